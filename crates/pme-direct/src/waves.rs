//! The sum over wave vectors in bulk: E = (1/2V) Σₖ ĝ(k) |S(k)|², with S(k) = Σ qⱼ e^(ik·rⱼ).

use pme_core::linalg::{self, IDENTITY};
use pme_core::{AtomVirials, Atoms, Cell, Field, InstructionSet, Result, Split, Sums, Wanted};
use pme_threads::parallel::{self, *};

use crate::structure::{AddFields, AddStructure, Phases, TILE};
use crate::wave_vectors::Waves;

const MAX_TASKS: usize = 16;
/// The entries of all tasks' structure factors together, which bounds their memory at 1 GiB.
const MAX_PARTIAL_ENTRIES: usize = 1 << 25;

#[derive(Debug, Default)]
pub(crate) struct WaveSum {
    pub instructions: InstructionSet,
    /// The cell that the waves were listed for.
    pub cell: Option<Cell>,
    waves: Waves,
    /// Each task's sums for each entry. The first ends up with the amplitudes of the potential.
    partials: Vec<Vec<[f64; 4]>>,
    phases: PerThread<Phases>,
    /// For the virials of the atoms: the amplitudes of one moment, and its fields.
    moments: Vec<[f64; 4]>,
    column: Vec<Field>,
}

impl WaveSum {
    pub fn add(
        &mut self,
        atoms: &Atoms,
        split: &Split,
        limit: f64,
        wanted: Wanted,
        fields: &mut [Field],
        virials: &mut AtomVirials,
    ) -> Result<Sums> {
        if self.cell != Some(atoms.cell) {
            self.cell = None;
            self.waves.list(&atoms.cell, split, limit)?;
            self.cell = Some(atoms.cell);
        }
        let (instructions, waves, tiles) = (self.instructions, &self.waves, atoms.len().div_ceil(TILE));
        let tasks = tiles.min(MAX_PARTIAL_ENTRIES / waves.kernels.len().max(1)).clamp(1, MAX_TASKS);
        self.partials.resize_with(tasks, Vec::new);
        self.phases.prepare(|phases| phases.fit(waves));
        parallel::for_each(self.partials.par_iter_mut().enumerate(), |(task, sums)| {
            sums.clear();
            sums.resize(waves.kernels.len(), [0.0; 4]);
            for tile in (task..tiles).step_by(tasks) {
                instructions.run(AddStructure { atoms, tile, waves, phases: &mut self.phases.get(), sums });
            }
        });
        let (amplitudes, others) = self.partials.split_first_mut().expect("there is at least one task");
        for other in others {
            amplitudes.as_flattened_mut().iter_mut().zip(other.as_flattened()).for_each(|(sum, term)| *sum += term);
        }
        let add_fields = |amplitudes: &[[f64; 4]], fields: &mut [Field]| {
            parallel::for_each(fields.par_chunks_mut(TILE).enumerate(), |(tile, fields)| {
                instructions.run(AddFields { atoms, tile, waves, phases: &mut self.phases.get(), amplitudes, fields });
            });
        };
        // A kernel g has the tensor g δ − ∇(r g), so each column is the field of a first moment of the kernel.
        for direction in IDENTITY.into_iter().filter(|_| wanted.atom_virials) {
            self.moments.clone_from(amplitudes);
            waves.weigh_moment(&atoms.cell, direction, &mut self.moments);
            self.column.clear();
            self.column.resize(atoms.len(), [0.0; 4]);
            add_fields(&self.moments, &mut self.column);
            for (atom, &[x, y, z, _]) in self.column.iter().enumerate() {
                virials.add(atom, 1.0, &direction.map(|along| linalg::scale([x, y, z], along)));
            }
        }
        let sums = waves.weigh(&atoms.cell, wanted.virial, amplitudes);
        // The fields hold the short-range part already, which has no share in g δ.
        (0..virials.len()).for_each(|atom| virials.add(atom, -fields[atom][3], &IDENTITY));
        if wanted.fields || wanted.potentials {
            add_fields(amplitudes, fields);
        }
        (0..virials.len()).for_each(|atom| virials.add(atom, fields[atom][3], &IDENTITY));
        Ok(sums)
    }
}
