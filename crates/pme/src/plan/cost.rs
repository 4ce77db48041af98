//! The cost model: nanoseconds for one step of forces on one thread.
//!
//! The constants are fitted to `cargo bench --bench stages` on an AMD Zen 3 core with AVX2. Only their ratios matter,
//! and the optimum is flat. Plans never depend on a timing, so they are the same from run to run.

use std::f64::consts::PI;

use pme_reciprocal::passes_for;

use crate::Precision;

/// A step's calls and barriers.
const PER_STEP: f64 = 4000.0;
/// Reading an atom and returning its results.
const PER_ATOM: f64 = 14.0;
/// Four atoms against one vector of neighbours, apart from the polynomial, and one term of that.
const PER_PAIR_VECTOR: f64 = 17.0;
const PER_PAIR_TERM: f64 = 0.7;
/// A cluster's own work and its share of the halo.
const PER_CLUSTER: f64 = 40.0;
/// Sorting an atom and finding its scaled partners, and listing one neighbour of a cluster.
const PER_SORTED_ATOM: f64 = 45.0;
const PER_LISTED: f64 = 2.0;
/// Spreading and gathering: one vector of a stencil's row, and one weight.
const PER_STENCIL_VECTOR: f64 = 1.3;
const PER_WEIGHT: f64 = 0.25;
/// One vector of mesh points cleared, added from tiles and wrapped, and one vector in one FFT pass.
const PER_MESH_VECTOR: f64 = 5.0;
const PER_FFT_PASS: f64 = 1.0;
/// Loading and storing a vector for a line transform, in passes.
const COPY_PASSES: f64 = 1.5;
/// Sizes with a large prime factor go lane by lane.
const SLOW_SIZE_PASSES: f64 = 25.0;

/// The arithmetic that a design would run on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Machine {
    pub precision: Precision,
    pub lanes: usize,
}

impl Machine {
    pub fn bytes(&self) -> f64 {
        if self.precision == Precision::Single { 4.0 } else { 8.0 }
    }

    /// Spreading, both FFTs and gathering. `kept` is the share of each axis' modes that is within the band limit.
    pub fn mesh_cost(&self, atoms: usize, mesh: [usize; 3], width: usize, kept: [f64; 3]) -> f64 {
        let row_vectors = width.div_ceil(self.lanes.min(8)) as f64;
        let weights = 3.0 * (width * width) as f64 * PER_WEIGHT * 4.0 / self.lanes as f64;
        let stencils = atoms as f64 * (PER_ATOM + weights + PER_STENCIL_VECTOR * (width * width) as f64 * row_vectors);

        let [x, y, z] = mesh.map(|side| side as f64);
        let passes = mesh.map(|side| {
            COPY_PASSES + passes_for(side).map_or(SLOW_SIZE_PASSES, |radices| radices.iter().map(pass_cost).sum())
        });
        let (z_vectors, y_groups) =
            ((z / self.lanes as f64).ceil(), ((0.5 * y * kept[1] + 1.0).floor() / self.lanes as f64).ceil());
        let disc = if kept[1].max(kept[2]) < 1.0 || y_groups > 2.0 { 0.9 } else { 1.0 };
        let transforms = (0.5 * x).ceil() * z_vectors * y * passes[1]
            + x * y_groups * z * (passes[2] + 1.0)
            + disc * kept[2] * z * y_groups * x * passes[0];
        PER_STEP + stencils + 2.0 * PER_FFT_PASS * transforms + PER_MESH_VECTOR * x * y * (z_vectors + 2.0)
    }

    /// The mesh, its tiles, its spectrum and the influence function.
    pub fn mesh_bytes(&self, mesh: [usize; 3]) -> f64 {
        4.5 * self.bytes() * mesh[0] as f64 * mesh[1] as f64 * (mesh[2] as f64 + 16.0)
    }
}

fn pass_cost(radix: &usize) -> f64 {
    0.45 + 0.11 * *radix as f64
}

/// The cost of the pairs within any radius.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PairCost {
    pub atoms: f64,
    pub density: f64,
    pub lanes: f64,
    /// Terms of the polynomial.
    pub terms: f64,
}

impl PairCost {
    /// The listed neighbours of all clusters: half of a sphere around the cluster, its own atoms, and padding.
    pub fn listed(&self, radius: f64) -> f64 {
        let cluster_radius = (0.55 / self.density.cbrt()).min(0.3 * radius);
        (0.25 * self.atoms).ceil()
            * (2.0 * PI / 3.0 * self.density * (radius + cluster_radius).powi(3) + 2.0 + 0.5 * self.lanes)
    }

    pub fn step(&self, radius: f64) -> f64 {
        0.25 * self.atoms * PER_CLUSTER
            + self.listed(radius) / self.lanes * (PER_PAIR_VECTOR + PER_PAIR_TERM * self.terms)
    }

    pub fn rebuild(&self, radius: f64) -> f64 {
        self.atoms * PER_SORTED_ATOM + self.listed(radius) * PER_LISTED * 8.0 / self.lanes
    }
}
