//! The long-range stages: spread, convolve, gather. They work in the units of the sorted atoms.

use pme_core::communicator::Communicator;
use pme_core::{BlockFields, Mesh, Real, Result, SortedAtoms, SortedOutputs, Split, Sums, Tensors};
use pme_reciprocal::{Convolution, Pencils, PowerSums, Role};
use pme_spread::Spreader;
use pme_threads::parallel::{self, *};

use super::frame::MeshFrame;
use super::interface::{StageTimes, Step, timed};
use crate::Options;
use crate::domain::Frame;
use crate::scheme::MeshScheme;

/// In bytes. Weights that leave the second-level cache take longer to read than to compute: a third of a step longer
/// for 24,000 atoms.
const MAX_KEPT_WEIGHTS: usize = 256 << 10;

pub(super) struct Far<T> {
    pub spreader: Spreader<T>,
    pub mesh: Mesh<T>,
    convolution: Convolution<T>,
    /// Set if this is one of several ranks, each with a part of the mesh.
    pencils: Option<Pencils<T>>,
    /// The spectrum of the last sources. It is that of all ranks once their sums are complete.
    pub power: PowerSums,
    /// Whether the trace of each atom's virial is known, so that the mesh need not give all of its columns.
    pub knows_trace: bool,
    /// For a further convolution: the sites and the dipoles that it spreads, and what it gathers.
    derived: Vec<[BlockFields<T>; 2]>,
    pub further: SortedOutputs<T>,
    pub times: StageTimes,
}

impl<T: Real> Far<T> {
    pub fn new(
        scheme: &MeshScheme,
        outer: Option<&Split>,
        frame: &MeshFrame,
        options: &Options,
        ranks: &dyn Communicator,
    ) -> Result<Self> {
        let MeshScheme { split, window, accuracy, sizes, .. } = scheme;
        let spans =
            options.is_shared.then(|| (0..ranks.size()).map(|rank| frame.spans(scheme, rank)).collect::<Vec<_>>());
        let mesh = spans
            .as_ref()
            .map_or_else(|| Mesh::new(sizes.shape), |spans| Mesh::part_of(sizes.shape, spans[ranks.rank()]))?;
        let unit_split = split.scaled(1.0 / split.cutoff());
        let mut convolution =
            Convolution::padded(&mesh, sizes.lengths, &unit_split, window, accuracy.kernel, scheme.is_smooth)
                .less(outer.map(|outer| outer.scaled(1.0 / split.cutoff())))
                .with_instructions(options.instructions);
        let pencils = spans.map(|spans| Pencils::new(&mut convolution, frame.decomposition(), ranks.rank(), spans));
        let (spreader, (power, knows_trace, derived, further, times)) =
            (Spreader::new(window, accuracy.window), Default::default());
        Ok(Self { spreader, mesh, convolution, pencils, power, knows_trace, derived, further, times })
    }

    pub fn is_shared(&self) -> bool {
        self.pencils.is_some()
    }

    /// On several ranks, this is all of the mesh stages that can fail.
    pub fn prepare(&mut self, step: &Step<T>) -> Result<()> {
        let Some(pencils) = &mut self.pencils else { return Ok(()) };
        pencils.prepare(&mut self.convolution, &self.mesh, step.sorted.cell(), step.wanted)
    }

    pub fn spread(&mut self, &Step { sorted, keeps_values, .. }: &Step<T>) {
        let keeps = keeps_values && Spreader::<T>::KEPT_BYTES_PER_ATOM * sorted.len() <= MAX_KEPT_WEIGHTS;
        timed(&mut self.times.spread, || {
            let sources = |block: usize| {
                let block = &sorted.blocks()[block];
                (&block.sites[..], sorted.has_columns().dipoles.then_some(&block.columns.dipoles[..]))
            };
            self.spreader.fill_tiles(sorted, sources, &self.mesh, keeps);
            self.spreader.add_tiles(sorted, &mut self.mesh, 1.0);
        });
    }

    pub fn convolve(&mut self, step: &Step<T>, ranks: &dyn Communicator) -> Result<Sums> {
        let role = step.atoms.variation.map_or(Role::Plain, |variation| Role::Unchanged(variation.strain));
        let sums = self.convolve_as(role, step, ranks)?;
        self.power = self.convolution.power();
        Ok(sums)
    }

    /// Overwrites the fields. For atoms with dipoles or a variation it also gives their gradients, and the dipoles' forces.
    pub fn gather(&mut self, &Step { sorted, wanted, .. }: &Step<T>, outputs: &mut SortedOutputs<T>) {
        let (spreader, mesh, has) = (&mut self.spreader, &mut self.mesh, sorted.has_columns());
        timed(&mut self.times.gather, || {
            if has.dipoles || has.variations {
                spreader.gather_gradients(sorted, mesh, &mut outputs.fields, &mut outputs.gradients);
            } else if wanted.fields || wanted.potentials {
                spreader.gather_scaled(sorted, mesh, 1.0, wanted.fields, &mut outputs.fields);
            } else {
                sorted.clear_column(&mut outputs.fields);
            }
            if has.dipoles {
                find_dipole_forces(sorted, outputs);
            }
        });
        outputs.change = Sums::default();
    }

    /// Spreads other sources at the same sites. For a block and a slot in it, `source` gives a dipole and a charge.
    pub fn spread_derived<F: Fn(usize) -> [T; 4]>(
        &mut self,
        sorted: &SortedAtoms<T>,
        has_dipoles: bool,
        source: impl Fn(usize) -> F + Sync,
    ) {
        timed(&mut self.times.spread, || {
            self.derived.resize_with(sorted.blocks().len(), Default::default);
            parallel::for_each(self.derived.par_iter_mut().enumerate(), |(block, [sites, dipoles])| {
                sites.clone_from(&sorted.blocks()[block].sites);
                dipoles.clear();
                dipoles.extend((0..sites.len()).map(source(block)));
                sites.iter_mut().zip(dipoles).for_each(|(site, dipole)| site[3] = dipole[3]);
            });
            let sources =
                |block: usize| (&self.derived[block][0][..], has_dipoles.then_some(&self.derived[block][1][..]));
            self.spreader.fill_tiles(sorted, sources, &self.mesh, false);
            self.spreader.add_tiles(sorted, &mut self.mesh, 1.0);
        });
    }

    pub fn convolve_as(
        &mut self,
        role: Role,
        &Step { sorted, wanted, .. }: &Step<T>,
        ranks: &dyn Communicator,
    ) -> Result<Sums> {
        self.convolution.set_role(role);
        let sums = timed(&mut self.times.convolve, || match &mut self.pencils {
            Some(pencils) => Ok(pencils.apply(ranks, &mut self.convolution, &mut self.mesh, wanted)),
            None => self.convolution.apply(&mut self.mesh, sorted.cell(), wanted),
        });
        self.convolution.set_role(Role::Plain);
        sums
    }
}

/// (**μ**·∇)**E** from the gradients.
fn find_dipole_forces<T: Real>(sorted: &SortedAtoms<T>, outputs: &mut SortedOutputs<T>) {
    let Tensors([diagonals, others]) = &outputs.gradients;
    sorted.shape_fields(&mut outputs.dipole_forces);
    parallel::for_each(outputs.dipole_forces.par_iter_mut().enumerate(), |(block, forces)| {
        let gradients = diagonals[block].iter().zip(&others[block]);
        for ((force, (&diagonal, &other)), &[x, y, z, _]) in
            forces.iter_mut().zip(gradients).zip(&sorted.blocks()[block].columns.dipoles)
        {
            let [a, b, c] = Tensors::unpack([diagonal, other]).map(|row| row[0] * x + row[1] * y + row[2] * z);
            *force = [a, b, c, T::zero()];
        }
    });
}
