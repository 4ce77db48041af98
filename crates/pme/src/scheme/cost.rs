//! The cost model: nanoseconds for one step of forces on one thread.
//!
//! The constants are fitted to the stage times of `pme bench`, over cutoffs, meshes and widths, on AMD Zen 3 and
//! Zen 4 cores. Only their ratios matter, and the optimum is flat. Plans never depend on a timing, so they are the same
//! from run to run.

use std::f64::consts::PI;

use pme_core::{Cell, InstructionSet};
use pme_realspace::OutsideWork;
use pme_reciprocal::passes_for;

use super::layout::Sizes;
use crate::Precision;

/// A step's calls and barriers.
const PER_STEP: f64 = 4000.0;
/// Reading an atom, placing its stencils and returning its results.
const PER_ATOM: f64 = 27.0;
/// Four atoms against one vector of neighbours, apart from the polynomial, and one term of that.
const PER_PAIR_VECTOR: f64 = 21.0;
const PER_PAIR_TERM: f64 = 0.85;
/// A cluster's own work and its share of the halo.
const PER_CLUSTER: f64 = 44.0;
/// Sorting an atom and finding its scaled partners, and listing one neighbour of a cluster.
const PER_SORTED_ATOM: f64 = 105.0;
const PER_LISTED: f64 = 1.9;
/// Spreading and gathering: one vector of a stencil's row, and one weight.
const PER_STENCIL_VECTOR: f64 = 1.5;
const PER_WEIGHT: f64 = 2.4;
/// A row of four points takes half a vector, which seldom straddles a cache line.
const NARROW_ROW: f64 = 0.8;
/// One vector of mesh points cleared, added from tiles, wrapped and fetched by the stencils, and one vector in one FFT pass.
const PER_MESH_VECTOR: f64 = 8.0;
const PER_FFT_PASS: f64 = 1.65;
/// Loading and storing a vector for a line transform, in passes.
const COPY_PASSES: f64 = 1.5;
/// Sizes with a large prime factor go lane by lane.
const SLOW_SIZE_PASSES: f64 = 25.0;
/// A vector of 512 bits over one of 256, on an AMD Zen 4 core: where arithmetic rules, and where moving the mesh does.
const WIDE_VECTOR: f64 = 1.5;
const WIDE_MESH_VECTOR: f64 = 2.1;

/// With dipoles: the factor on the stencils, and the factor on the terms of a pair with the terms that its sums add.
pub(crate) const DIPOLE_STENCILS: f64 = 1.8;
pub(crate) const DIPOLE_TERMS: [f64; 2] = [3.0, 45.0];

/// Touching a byte of new memory.
pub(crate) const PER_NEW_BYTE: f64 = 0.6;

/// Planning a mesh, measuring it and running it once. Open axes take a larger mesh and its table.
pub(crate) fn first_mesh_call_cost(atoms: usize, cell: &Cell) -> f64 {
    const BY_PERIODIC_AXES: [f64; 4] = [2.5, 3.0, 1.1, 1.0];
    (5e5 + 2e3 * atoms as f64) * BY_PERIODIC_AXES[cell.dimensions()]
}

/// The pairs with an atom outside the patches.
pub(crate) fn outside_cost(work: OutsideWork) -> f64 {
    15.0 * work.runs + 2.2 * work.pairs
}

/// What patches cost, as far as the choice among them needs to know.
pub(crate) struct PatchCost;

impl PatchCost {
    /// A patch's calls, and a share of its planning.
    pub const EACH: f64 = 1e5;
    /// An atom of a compact system with open axes.
    pub const PER_ATOM: f64 = 400.0;
    /// Copying an atom to its patch and back.
    pub const PER_COPY: f64 = 30.0;
    /// One more level for an atom, which shrinks the volume around it by about the second factor.
    pub const PER_LEVEL: [f64; 2] = [350.0, 12.0];
}

/// The arithmetic that a design would run on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Machine {
    pub precision: Precision,
    pub lanes: usize,
}

impl Machine {
    pub fn single(instructions: InstructionSet) -> Self {
        Self { precision: Precision::Single, lanes: instructions.lanes::<f32>() }
    }

    pub fn double(instructions: InstructionSet) -> Self {
        Self { precision: Precision::Double, lanes: instructions.lanes::<f64>() }
    }

    /// The factor on the costs of a whole vector, which is `wide` for one of 512 bits.
    fn per_vector(&self, wide: f64) -> f64 {
        if self.lanes * self.scalar_bytes() > 32 { wide } else { 1.0 }
    }

    /// The relative rounding error of its numbers.
    pub fn epsilon(&self) -> f64 {
        if self.precision == Precision::Single { f32::EPSILON.into() } else { f64::EPSILON }
    }

    fn scalar_bytes(&self) -> usize {
        if self.precision == Precision::Single { 4 } else { 8 }
    }

    /// What one lane bears of the arithmetic of a vector.
    fn per_lane(&self) -> f64 {
        self.per_vector(WIDE_VECTOR) / self.lanes as f64
    }

    /// Reading the atoms, spreading, gathering, and returning the results.
    pub fn stencil_cost(&self, atoms: usize, width: usize) -> f64 {
        let points = (width * width) as f64;
        let row_vectors = if width <= 4 { NARROW_ROW } else { width.div_ceil(self.lanes.min(8)) as f64 };
        // Rows of single precision never take more than 256 bits.
        let row_vectors = row_vectors
            * if self.precision == Precision::Single || width <= 4 { 1.0 } else { self.per_vector(WIDE_VECTOR) };
        PER_STEP
            + atoms as f64 * (PER_ATOM + points * (PER_WEIGHT * self.per_lane() + PER_STENCIL_VECTOR * row_vectors))
    }

    /// The passes over the mesh. `kept` is the share of each axis' modes that is within the band limit.
    pub fn mesh_cost(&self, sizes: Sizes, kept: [f64; 3]) -> f64 {
        let ([planes, rows, points], [x, y, z]) =
            (sizes.shape.map(|side| side as f64), sizes.lengths.map(|side| side as f64));
        let passes = sizes.lengths.map(|side| {
            COPY_PASSES + passes_for(side).map_or(SLOW_SIZE_PASSES, |radices| radices.iter().map(pass_cost).sum())
        });
        let (z_vectors, y_groups) =
            ((points / self.lanes as f64).ceil(), ((0.5 * y * kept[1] + 1.0).floor() / self.lanes as f64).ceil());
        let within_disc = if y_groups > 2.0 { 0.9 } else { 1.0 };
        let transforms = (0.5 * planes).ceil() * z_vectors * y * passes[1]
            + planes * y_groups * z * (passes[2] + 1.0)
            + within_disc * kept[2] * z * y_groups * x * passes[0];
        self.per_vector(WIDE_MESH_VECTOR)
            * (2.0 * PER_FFT_PASS * transforms + PER_MESH_VECTOR * planes * rows * (z_vectors + 2.0))
    }

    /// The mesh and its tiles, its spectrum, and the influence function.
    pub fn mesh_bytes(&self, sizes: Sizes) -> f64 {
        let ([planes, rows, points], [x, y, z]) =
            (sizes.shape.map(|side| side as f64), sizes.lengths.map(|side| side as f64));
        self.scalar_bytes() as f64 * (3.0 * planes * rows * (points + 16.0) + (planes + x) * (y + 16.0) * z)
    }
}

fn pass_cost(radix: &usize) -> f64 {
    0.45 + 0.11 * *radix as f64
}

/// The cost of the pairs within any radius.
#[derive(Clone, Copy, Debug)]
pub struct PairCost {
    pub(crate) atoms: f64,
    pub(crate) density: f64,
    pub(crate) machine: Machine,
    /// Terms of the polynomial.
    pub(crate) terms: f64,
}

impl PairCost {
    /// For so many `atoms` at this `density`, whose law has no polynomial.
    pub fn of_plain_law(atoms: usize, density: f64, is_single: bool, instructions: InstructionSet) -> Self {
        let machine = if is_single { Machine::single } else { Machine::double };
        Self { atoms: atoms as f64, density, machine: machine(instructions), terms: 0.0 }
    }

    /// The listed neighbours of all clusters: half of a sphere around the cluster, its own atoms, and padding.
    fn listed(&self, radius: f64) -> f64 {
        let cluster_radius = (0.55 / self.density.cbrt()).min(0.3 * radius);
        (0.25 * self.atoms).ceil()
            * (2.0 * PI / 3.0 * self.density * (radius + cluster_radius).powi(3)
                + 2.0
                + 0.5 * self.machine.lanes as f64)
    }

    pub(crate) fn list_bytes(&self, radius: f64) -> f64 {
        size_of::<u32>() as f64 * self.listed(radius)
    }

    pub(crate) fn step(&self, radius: f64) -> f64 {
        0.25 * self.atoms * PER_CLUSTER
            + self.listed(radius) * self.machine.per_lane() * (PER_PAIR_VECTOR + PER_PAIR_TERM * self.terms)
    }

    pub(crate) fn rebuild(&self, radius: f64) -> f64 {
        self.atoms * PER_SORTED_ATOM + self.listed(radius) * PER_LISTED * 8.0 * self.machine.per_lane()
    }
}
