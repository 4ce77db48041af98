//! The sum over wave vectors in bulk: E = (1/2V) Σₖ ĝ(k) |S(k)|², with S(k) = Σ (qⱼ + ik·μⱼ) e^(ik·rⱼ).

use std::array::from_fn;
use std::f64::consts::TAU;

use pme_core::{AtomTensors, Atoms, Cell, Extras, Field, InstructionSet, Result, Split, Sums, Variation, Wanted};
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
    /// Those of a moment of the kernel, or of the variation.
    further: Entries,
    /// Results that are needed apart from those of the pairs.
    fields: Vec<Field>,
    gradients: AtomTensors,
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
        fields: &mut [Field],
        extras: &mut Extras,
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
            return Ok(self.add_varied(atoms, variation, split, fields, extras));
        }
        let Extras { virials, gradients, .. } = extras;
        // A kernel g has the tensor g δ − ∇(r g), so each column is the field of a first moment of the kernel.
        for direction in IDENTITY.into_iter().filter(|_| wanted.atom_virials) {
            self.further.clone_from(entries);
            transforms.waves.weigh_moment(&atoms.cell, direction, &mut self.further);
            self.fields.clear();
            self.fields.resize(atoms.len(), [0.0; 4]);
            transforms.add_fields(atoms, &self.further, &mut self.fields);
            for (atom, &[x, y, z, _]) in self.fields.iter().enumerate() {
                virials.add(atom, 1.0, &direction.map(|along| linalg::scale([x, y, z], along)));
            }
        }
        let sums = transforms.waves.weigh(&atoms.cell, wanted.virial, entries);
        // The fields hold the short-range part already, which has no share in g δ.
        (0..virials.len()).for_each(|atom| virials.add(atom, -fields[atom][3], &IDENTITY));
        if !gradients.is_empty() {
            transforms.add_gradients(atoms, entries, fields, gradients);
        } else if wanted.fields || wanted.potentials {
            transforms.add_fields(atoms, entries, fields);
        }
        (0..virials.len()).for_each(|atom| virials.add(atom, fields[atom][3], &IDENTITY));
        Ok(sums)
    }

    /// Moving a charge q by δr adds a dipole q δr, and takes it to where the field is another.
    fn add_varied(
        &mut self,
        atoms: &Atoms,
        variation: &Variation,
        split: &Split,
        fields: &mut [Field],
        extras: &mut Extras,
    ) -> Sums {
        let Self { transforms, entries, further, .. } = self;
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
        extras.change.add_scaled(1.0, &change);

        self.fields.clear();
        self.fields.resize(atoms.len(), [0.0; 4]);
        self.gradients.reset(atoms.len());
        transforms.add_gradients(atoms, entries, &mut self.fields, &mut self.gradients);
        transforms.add_fields(atoms, further, &mut extras.changes);
        for (atom, &field) in self.fields.iter().enumerate() {
            let moved = Extras::change_by_motion(
                field,
                &self.gradients.tensor(atom),
                variation.displacement(atom),
                &variation.strain,
            );
            extras.changes[atom] = from_fn(|k| extras.changes[atom][k] + moved[k]);
            fields[atom] = from_fn(|k| fields[atom][k] + field[k]);
        }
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

    fn add_gradients(&self, atoms: &Atoms, amplitudes: &[[f64; 4]], fields: &mut [Field], gradients: &mut AtomTensors) {
        let [diagonals, others] = gradients.parts.each_mut().map(|part| part.par_chunks_mut(TILE));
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
