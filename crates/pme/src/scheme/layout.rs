//! Where a mesh lies: along a short basis of the lattice, and around the atoms on open axes.

use std::array::from_fn;

use pme_core::Cell;
use pme_math::bisect::least_passing;
use pme_math::linalg::{IDENTITY, Mat3, Vec3, norm};
use pme_reciprocal::next_fast_size;

/// The most images of the cell within a cutoff that the planner considers.
const MAX_IMAGES: f64 = 1e5;
const MAX_SIDE: usize = 1 << 17;
/// The padding of an open axis beyond twice its span, in cutoffs: two screening clouds, and their tails.
const CLOUD_PADDING: f64 = 2.3;
/// A shorter span, in cutoffs, is padded as this one. A taper within the cloud would leave waves beyond the band limit.
const LEAST_SPAN: f64 = 0.7;

/// The part of space that holds the atoms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Region {
    /// The integer combinations of the caller's cell vectors along which the mesh lies.
    pub basis: Mat3,
    /// Along those, with each open vector as long as the atoms may spread.
    pub cell: Cell,
}

impl Region {
    /// A mesh that the user fixed lies along the user's own vectors. Open axes have the lengths `spans`.
    pub fn new(cell: &Cell, spans: Vec3, is_mesh_fixed: bool) -> Self {
        let basis = if is_mesh_fixed { IDENTITY } else { cell.reduction() };
        Self { basis, cell: cell.recombined(&basis).with_open_lengths(spans) }
    }

    pub fn lengths(&self) -> Vec3 {
        self.cell.vectors().map(norm)
    }

    /// The same region for a caller's cell that has changed.
    pub fn following(&self, cell: &Cell) -> Self {
        Self { basis: self.basis, cell: cell.recombined(&self.basis).with_open_lengths(self.lengths()) }
    }

    pub fn longest_cutoff(&self) -> f64 {
        if self.cell.dimensions() == 0 {
            return 2.0 * norm(self.lengths());
        }
        let [shortest, longest] =
            [f64::min, f64::max].map(|pick| self.cell.heights().into_iter().reduce(pick).unwrap_or(1.0));
        least_passing(shortest, 100.0 * longest, |cutoff| self.cell.images_within(cutoff) > MAX_IMAGES)
    }

    /// Meshes of fast sizes with nearly equal spacings, from coarse to fine.
    pub fn layouts(self) -> impl Iterator<Item = Layout> {
        let (lengths, periodic) = (self.lengths(), self.cell.periodic());
        let leads = |axis: &usize| periodic[*axis] || self.cell.dimensions() == 0;
        let leading = (0..3).filter(leads).map(|axis| lengths[axis]).fold(0.0, f64::max);
        let sides = std::iter::successors(Some(1), |&side| Some(next_fast_size(side + 1 + side / 40)));
        sides.map_while(move |side| {
            let exact = lengths.map(|length| side as f64 * length / leading);
            exact.iter().all(|&count| count <= MAX_SIDE as f64).then(|| {
                let counts = from_fn(|axis| {
                    if periodic[axis] {
                        next_fast_size((exact[axis] - 0.3).ceil() as usize)
                    } else {
                        exact[axis].ceil() as usize
                    }
                });
                let spans = counts.map(|count| count as f64 * leading / side as f64);
                Layout { region: Self { cell: self.cell.with_open_lengths(spans), ..self }, counts }
            })
        })
    }
}

/// A region divided into mesh cells.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub region: Region,
    pub counts: [usize; 3],
}

/// The sizes of the arrays.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sizes {
    /// The points of the mesh. An open axis has more than the region, for the stencils of its last atoms.
    pub shape: [usize; 3],
    /// The lengths of the transforms.
    pub lengths: [usize; 3],
}

impl Layout {
    /// For each axis, the spacing of the points along it, and that of the planes across it.
    pub fn spacings(&self) -> [[f64; 2]; 3] {
        let (lengths, heights) = (self.region.lengths(), self.region.cell.heights());
        from_fn(|axis| [lengths[axis], heights[axis]].map(|extent| extent / self.counts[axis] as f64))
    }

    /// A mean that leans toward the coarsest axis, as the error does.
    pub fn mean_spacing(&self) -> f64 {
        self.spacings().iter().map(|spacing| spacing[0].powi(6) / 3.0).sum::<f64>().powf(1.0 / 6.0)
    }

    pub fn sizes(&self, width: usize, cutoff: f64) -> Sizes {
        let (periodic, counts) = (self.region.cell.periodic(), self.counts);
        let shape = from_fn(|axis| counts[axis].saturating_add(if periodic[axis] { 0 } else { width }));
        let padded = |axis: usize| {
            let cloud = cutoff / self.spacings()[axis][0];
            let length =
                (2.0 * counts[axis] as f64).max((2.0 * LEAST_SPAN * cloud).ceil()) + (CLOUD_PADDING * cloud).ceil();
            next_fast_size(length.max(shape[axis] as f64 + 1.0).min(1e7) as usize)
        };
        Sizes { shape, lengths: from_fn(|axis| if periodic[axis] { counts[axis] } else { padded(axis) }) }
    }

    /// The cell that a mesh of this `shape` covers, for the caller's present `cell`.
    pub fn mesh_cell(&self, cell: &Cell, shape: [usize; 3]) -> Cell {
        let lengths = self.region.lengths();
        cell.recombined(&self.region.basis)
            .with_open_lengths(from_fn(|axis| lengths[axis] * shape[axis] as f64 / self.counts[axis] as f64))
    }
}
