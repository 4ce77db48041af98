//! The long-range stages: spread, convolve, gather. They work in the units of the sorted atoms.

use pme_core::{BlockFields, Mesh, Real, Result, SortedAtoms, Sums, Wanted};
use pme_reciprocal::Convolution;
use pme_spread::Spreader;

use super::interface::{StageTimes, timed};
use crate::Options;
use crate::scheme::MeshScheme;

pub(super) struct Far<T> {
    spreader: Spreader<T>,
    pub mesh: Mesh<T>,
    pub convolution: Convolution<T>,
    pub fields: Vec<BlockFields<T>>,
}

impl<T: Real> Far<T> {
    pub fn new(mesh: Mesh<T>, scheme: &MeshScheme, options: &Options) -> Self {
        let MeshScheme { split, window, accuracy, sizes, .. } = scheme;
        let unit_split = split.scaled(1.0 / split.cutoff());
        let convolution =
            Convolution::padded(&mesh, sizes.lengths, &unit_split, window, accuracy.kernel, scheme.is_smooth)
                .with_instructions(options.instructions);
        Self { spreader: Spreader::new(window, accuracy.window), mesh, convolution, fields: Vec::new() }
    }

    /// Overwrites the fields. `convolve` is all that differs between one machine and many.
    pub fn sum(
        &mut self,
        atoms: &SortedAtoms<T>,
        wanted: Wanted,
        keeps_weights: bool,
        times: &mut StageTimes,
        convolve: impl FnOnce(&mut Convolution<T>, &mut Mesh<T>) -> Result<Sums>,
    ) -> Result<Sums> {
        timed(&mut times.spread, || self.spreader.spread_scaled(atoms, &mut self.mesh, 1.0, keeps_weights));
        let sums = timed(&mut times.convolve, || convolve(&mut self.convolution, &mut self.mesh))?;
        timed(&mut times.gather, || {
            if wanted.fields || wanted.potentials {
                self.spreader.gather_scaled(atoms, &mut self.mesh, 1.0, wanted.fields, &mut self.fields);
            } else {
                atoms.shape_fields(&mut self.fields);
                self.fields.iter_mut().for_each(|fields| fields.fill([T::zero(); 4]));
            }
        });
        Ok(sums)
    }
}
