//! The sum over wave vectors in bulk: E = (1/2V) Σₖ ĝ(k) |S(k)|², with S(k) = Σ (qⱼ + ik·μⱼ) e^(ik·rⱼ).

use std::array::from_fn;
use std::f64::consts::TAU;

use pme_core::{Atoms, Cell, Field, InstructionSet, Outputs, Result, Split, Sums, Tensors, Variation, Wanted};
use pme_math::linalg::{self, IDENTITY, Vec3};
use pme_threads::parallel::{self, *};

use crate::structure::{AddFields, AddStructure, Phases, TILE, Tile};
use crate::wave_vectors::Waves;

const MAX_TASKS: usize = 16;
/// The entries of all tasks' structure factors together, which bounds their memory at 1 GiB.
const MAX_PARTIAL_ENTRIES: usize = 1 << 25;

/// Four numbers for each pair of modes ±n in a row: the sums of `AddStructure`, or the amplitudes of `AddFields`.
type Entries = Vec<[f64; 4]>;

#[derive(Debug, Default)]
pub(crate) struct WaveSum {
    pub transforms: Transforms,
    /// The cell that the waves were listed for.
    pub cell: Option<Cell>,
    entries: Entries,
    /// The entries of a moment of the kernel, or of the variation.
    further: Entries,
    /// Results that are needed apart from those of the pairs.
    apart: Outputs,
}

/// The passes from the atoms to the waves and back.
#[derive(Debug, Default)]
pub(crate) struct Transforms {
    pub instructions: InstructionSet,
    waves: Waves,
    tiles: Vec<Tile>,
    phases: PerThread<Phases>,
    /// The sums of each task.
    partials: Vec<Entries>,
    /// For each axis and atom: the dipole times the wave vector of the first mode.
    tilts: [Vec<f64>; 3],
    third_tilt: Entries,
}

impl WaveSum {
    pub fn add(
        &mut self,
        atoms: &Atoms,
        split: &Split,
        limit: f64,
        wanted: Wanted,
        outputs: &mut Outputs,
    ) -> Result<Sums> {
        if self.cell != Some(atoms.cell) {
            self.cell = None;
            self.transforms.waves.list(&atoms.cell, split, limit)?;
            self.cell = Some(atoms.cell);
        }
        let Self { transforms, entries, .. } = self;
        transforms.phases.prepare(|phases| phases.fit(&transforms.waves));
        transforms.tiles.resize(atoms.len().div_ceil(TILE), Tile::EMPTY);
        parallel::for_each(transforms.tiles.par_iter_mut().enumerate(), |(index, tile)| tile.fill(atoms, index));
        if atoms.dipoles.is_empty() {
            transforms.sum_charges(atoms.charges, None, entries);
        } else {
            transforms.sum_multipoles(atoms, atoms.charges, |atom| atoms.dipoles[atom], entries);
        }
        if let Some(variation) = atoms.variation {
            return Ok(self.add_varied(atoms, &variation, split, outputs));
        }
        // A kernel g has the tensor g δ − ∇(r g), so each column is the force from a first moment of the kernel.
        for direction in IDENTITY.into_iter().filter(|_| wanted.atom_virials) {
            self.further.clone_from(entries);
            transforms.waves.weigh_moment(&atoms.cell, direction, &mut self.further);
            self.apart.reset(atoms.len(), wanted);
            transforms.add_outputs(atoms, &self.further, &mut self.apart);
            for atom in 0..atoms.len() {
                outputs.virials.add(atom, 0.5, &linalg::outer(direction, self.apart.force(atoms, atom)));
            }
        }
        let sums = transforms.waves.weigh(&atoms.cell, wanted.virial, entries);
        if wanted.atom_virials {
            self.apart.reset(atoms.len(), wanted);
            transforms.add_outputs(atoms, entries, &mut self.apart);
            (0..atoms.len()).for_each(|atom| outputs.virials.add(atom, self.apart.energy(atoms, atom), &IDENTITY));
            outputs.add(&self.apart);
        } else if wanted.fields || wanted.potentials {
            transforms.add_outputs(atoms, entries, outputs);
        }
        Ok(sums)
    }

    /// Moving a charge q by δr adds a dipole q δr, and takes it to where the field is another.
    fn add_varied(&mut self, atoms: &Atoms, variation: &Variation, split: &Split, outputs: &mut Outputs) -> Sums {
        let Self { transforms, entries, further, apart, .. } = self;
        let gains: Vec<f64> = (0..atoms.len()).map(|atom| variation.charge(atom)).collect();
        transforms.sum_multipoles(
            atoms,
            &gains,
            |atom| linalg::scale(variation.displacement(atom), atoms.charges[atom]),
            further,
        );
        let mut change = transforms.waves.weigh_change(&atoms.cell, (split, &variation.strain), entries, further);
        let sums = transforms.waves.weigh(&atoms.cell, true, entries);
        change.add_strain_of_waves(&sums, &variation.strain);
        outputs.change.add_scaled(1.0, &change);

        let mut with_gradients = Wanted::FIELDS;
        with_gradients.gradients = true;
        apart.reset(atoms.len(), with_gradients);
        transforms.add_outputs(atoms, entries, apart);
        transforms.add_fields(atoms, further, &mut outputs.changes);
        for (atom, change) in outputs.changes.iter_mut().enumerate() {
            let (gradient, displacement) = (apart.gradients.tensor(atom), variation.displacement(atom));
            let moved = Outputs::change_by_motion(apart.fields[atom], &gradient, displacement, &variation.strain);
            *change = from_fn(|k| change[k] + moved[k]);
        }
        outputs.add(apart);
        sums
    }
}

impl Transforms {
    fn sum_charges(&mut self, charges: &[f64], tilts: Option<[&[f64]; 2]>, total: &mut Entries) {
        let (instructions, waves, tiles) = (self.instructions, &self.waves, &self.tiles);
        let tasks = tiles.len().min(MAX_PARTIAL_ENTRIES / waves.kernels.len().max(1)).clamp(1, MAX_TASKS);
        self.partials.resize_with(tasks, Vec::new);
        std::mem::swap(&mut self.partials[0], total);
        parallel::for_each(self.partials.par_iter_mut().enumerate(), |(task, sums)| {
            sums.clear();
            sums.resize(waves.kernels.len(), [0.0; 4]);
            for tile in tiles.iter().skip(task).step_by(tasks) {
                instructions.run(AddStructure { charges, tilts, tile, waves, phases: &mut self.phases.get(), sums });
            }
        });
        std::mem::swap(&mut self.partials[0], total);
        for other in &self.partials[1..] {
            total.as_flattened_mut().iter_mut().zip(other.as_flattened()).for_each(|(sum, term)| *sum += term);
        }
    }

    fn sum_multipoles(&mut self, atoms: &Atoms, charges: &[f64], dipole: impl Fn(usize) -> Vec3, total: &mut Entries) {
        let (mut tilts, mut third) = (std::mem::take(&mut self.tilts), std::mem::take(&mut self.third_tilt));
        for (tilts, &dual) in tilts.iter_mut().zip(atoms.cell.dual()) {
            tilts.clear();
            tilts.extend((0..atoms.len()).map(|atom| TAU * linalg::dot(dipole(atom), dual)));
        }
        self.sum_charges(charges, Some([&tilts[0], &tilts[1]]), total);
        self.sum_charges(&tilts[2], None, &mut third);
        self.waves.add_third_tilt(&third, total);
        (self.tilts, self.third_tilt) = (tilts, third);
    }

    /// Adds the fields, and their gradients if `outputs` has those.
    fn add_outputs(&self, atoms: &Atoms, amplitudes: &[[f64; 4]], outputs: &mut Outputs) {
        match outputs.gradients.is_empty() {
            true => self.add_fields(atoms, amplitudes, &mut outputs.fields),
            false => self.add_gradients(atoms, amplitudes, &mut outputs.fields, &mut outputs.gradients),
        }
    }

    fn add_fields(&self, atoms: &Atoms, amplitudes: &[[f64; 4]], fields: &mut [Field]) {
        parallel::for_each(fields.par_chunks_mut(TILE).zip(&self.tiles), |(fields, tile)| {
            let (waves, phases, gradients) = (&self.waves, &mut self.phases.get(), Default::default());
            self.instructions.run(AddFields::<false> {
                cell: &atoms.cell,
                tile,
                waves,
                phases,
                amplitudes,
                fields,
                gradients,
            });
        });
    }

    fn add_gradients(&self, atoms: &Atoms, amplitudes: &[[f64; 4]], fields: &mut [Field], gradients: &mut Tensors) {
        let [diagonals, others] = gradients.0.each_mut().map(|part| part.par_chunks_mut(TILE));
        let tiles = fields.par_chunks_mut(TILE).zip(diagonals.zip(others));
        parallel::for_each(tiles.zip(&self.tiles), |((fields, gradients), tile)| {
            let (waves, phases, gradients) = (&self.waves, &mut self.phases.get(), gradients.into());
            self.instructions.run(AddFields::<true> {
                cell: &atoms.cell,
                tile,
                waves,
                phases,
                amplitudes,
                fields,
                gradients,
            });
        });
    }
}
