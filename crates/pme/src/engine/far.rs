//! The long-range stages: spread, convolve, gather. They work in the units of the sorted atoms.

use pme_core::{BlockFields, Mesh, Real, Result, SortedAtoms, Split, Sums, Wanted};
use pme_reciprocal::{Convolution, PowerSums};
use pme_spread::Spreader;

use super::interface::{StageTimes, timed};
use super::moments::{Directions, Moments};
use crate::Options;
use crate::scheme::MeshScheme;

pub(super) struct Far<T> {
    spreader: Spreader<T>,
    pub mesh: Mesh<T>,
    pub convolution: Convolution<T>,
    pub fields: Vec<BlockFields<T>>,
    /// Of the last charges. It is that of all ranks once their sums are complete.
    pub power: PowerSums,
    pub moments: Moments<T>,
}

impl<T: Real> Far<T> {
    pub fn new(mesh: Mesh<T>, scheme: &MeshScheme, outer: Option<&Split>, options: &Options) -> Self {
        let MeshScheme { split, window, accuracy, sizes, .. } = scheme;
        let unit_split = split.scaled(1.0 / split.cutoff());
        let convolution =
            Convolution::padded(&mesh, sizes.lengths, &unit_split, window, accuracy.kernel, scheme.is_smooth)
                .less(outer.map(|outer| outer.scaled(1.0 / split.cutoff())))
                .with_instructions(options.instructions);
        let (fields, power, moments) = Default::default();
        Self { spreader: Spreader::new(window, accuracy.window), mesh, convolution, fields, power, moments }
    }

    /// Overwrites the fields, and with `directions` the virials of the atoms. `convolve` is all that differs between one machine and many.
    pub fn sum(
        &mut self,
        atoms: &SortedAtoms<T>,
        wanted: Wanted,
        directions: Option<Directions>,
        keeps_weights: bool,
        times: &mut StageTimes,
        mut convolve: impl FnMut(&mut Convolution<T>, &mut Mesh<T>) -> Result<Sums>,
    ) -> Result<Sums> {
        timed(&mut times.spread, || self.spreader.spread_scaled(atoms, &mut self.mesh, 1.0, keeps_weights));
        let sums = timed(&mut times.convolve, || convolve(&mut self.convolution, &mut self.mesh))?;
        self.power = self.convolution.power();
        timed(&mut times.gather, || {
            if wanted.fields || wanted.potentials {
                self.spreader.gather_scaled(atoms, &mut self.mesh, 1.0, wanted.fields, &mut self.fields);
            } else {
                atoms.shape_fields(&mut self.fields);
                self.fields.iter_mut().for_each(|fields| fields.fill([T::zero(); 4]));
            }
        });
        if let Some(directions) = directions {
            self.sum_moments(atoms, &directions, times, convolve)?;
        }
        Ok(sums)
    }

    fn sum_moments(
        &mut self,
        atoms: &SortedAtoms<T>,
        directions: &Directions,
        times: &mut StageTimes,
        mut convolve: impl FnMut(&mut Convolution<T>, &mut Mesh<T>) -> Result<Sums>,
    ) -> Result<()> {
        let Self { spreader, mesh, convolution, fields, moments, .. } = self;
        moments.reset(atoms);
        // The periodic directions come first, while the spreader still has the charges themselves.
        let periodic = directions.periodic().iter().map(|&direction| (direction, true));
        for (direction, is_periodic) in periodic.chain(directions.open().iter().map(|&direction| (direction, false))) {
            timed(&mut times.spread, || {
                if is_periodic {
                    spreader.spread_again(atoms, mesh, 1.0);
                } else {
                    moments.weigh_by_height(atoms, direction);
                    spreader.spread_sites(atoms, &moments.sites, mesh);
                }
            });
            convolution.set_moment(is_periodic.then_some(direction));
            let outcome = timed(&mut times.convolve, || convolve(convolution, mesh));
            convolution.set_moment(None);
            outcome?;
            timed(&mut times.gather, || {
                spreader.gather_scaled(atoms, mesh, 1.0, true, &mut moments.fields);
                moments.add_column(atoms, fields, directions, direction);
            });
        }
        Ok(())
    }
}
