//! The lattice of sources.

use std::array::from_fn;
use std::f64::consts::TAU;

use pme_core::Cell;
use pme_math::linalg::{self, Vec3, dot, norm};

use crate::Result;

/// The most lattice points that a search may go through.
const MAX_POINTS: f64 = 5e7;

/// Sources on a lattice, in any orientation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lattice {
    given: Cell,
    /// The shortest basis.
    pub(crate) cell: Cell,
    /// 3 for point sources, and 2 for line sources.
    pub(crate) space: usize,
}

impl Lattice {
    /// Point sources in space, on a lattice of one, two or three vectors.
    pub fn of_points(vectors: &[[f64; 3]]) -> Result<Self> {
        Self::new(vectors, 3)
    }

    /// Line sources along z, on a lattice of one or two vectors in the xy plane. Every z is then ignored.
    pub fn of_lines(vectors: &[[f64; 2]]) -> Result<Self> {
        Self::new(&vectors.iter().map(|&[x, y]| [x, y, 0.0]).collect::<Vec<_>>(), 2)
    }

    fn new(vectors: &[Vec3], space: usize) -> Result<Self> {
        if !(1..=space).contains(&vectors.len()) {
            return Err(pme_core::Error::invalid(
                "lattice",
                format!("it needs from 1 to {space} vectors, but has {}", vectors.len()),
            )
            .into());
        }
        let given = Cell::with_periodicity(
            from_fn(|axis| vectors.get(axis).copied().unwrap_or_default()),
            from_fn(|axis| axis < vectors.len()),
        )?;
        Ok(Self { given, cell: given.reduced(), space })
    }

    /// The number of lattice vectors.
    pub(crate) fn rank(&self) -> usize {
        self.cell.dimensions()
    }

    /// The side of a cube with the volume of the cell.
    pub(crate) fn spacing(&self) -> f64 {
        self.cell.volume().powf(1.0 / self.rank() as f64)
    }

    /// The part of `vector` that lies along the lattice.
    pub(crate) fn along(&self, vector: Vec3) -> Vec3 {
        let fraction = self.cell.fractional(vector);
        self.cell.cartesian(from_fn(|axis| if axis < self.rank() { fraction[axis] } else { 0.0 }))
    }

    /// The phase of a `wave` vector along each reduced lattice vector, in turns.
    pub(crate) fn turns(&self, wave: Vec3) -> Vec3 {
        from_fn(|axis| if axis < self.rank() { dot(wave, self.cell.vectors()[axis]) / TAU } else { 0.0 })
    }

    /// The wave vector with these turns.
    pub(crate) fn wave(&self, turns: Vec3) -> Vec3 {
        linalg::scale(linalg::combine(turns, self.cell.dual()), TAU)
    }

    /// A lattice vector in the basis as given.
    pub(crate) fn source_indices(&self, source: Vec3) -> Vec<i64> {
        self.given.fractional(source)[..self.rank()].iter().map(|index| index.round() as i64).collect()
    }

    /// A reciprocal lattice vector in the basis that is dual to the given one.
    pub(crate) fn order_indices(&self, reciprocal: Vec3) -> Vec<i64> {
        self.given.vectors()[..self.rank()]
            .iter()
            .map(|&vector| (dot(reciprocal, vector) / TAU).round() as i64)
            .collect()
    }

    /// The largest index along each axis of the orders up to `limit`, for a Bloch vector within half a turn.
    pub(crate) fn highest_orders(&self, limit: f64) -> Result<[i32; 3]> {
        self.bounded(self.cell.vectors().map(|vector| limit * norm(vector) / TAU))
    }

    /// The largest index along each axis of the sources within `radius` of the cell around the origin.
    pub(crate) fn farthest_sources(&self, radius: f64) -> Result<[i32; 3]> {
        self.bounded(self.cell.heights().map(|height| radius / height))
    }

    fn bounded(&self, extents: Vec3) -> Result<[i32; 3]> {
        let highest: Vec3 = from_fn(|axis| if axis < self.rank() { (extents[axis] + 0.5).floor() } else { 0.0 });
        let count = highest.iter().map(|n| 2.0 * n + 1.0).product();
        pme_core::Error::check_limit("the number of terms, for a lattice of this shape,", count, MAX_POINTS)?;
        Ok(highest.map(|n| n as i32))
    }
}

/// All indices up to `highest` in magnitude, with the first running fastest.
pub(crate) fn indices([first, second, third]: [i32; 3]) -> impl Iterator<Item = [i32; 3]> {
    (-third..=third).flat_map(move |z| (-second..=second).flat_map(move |y| (-first..=first).map(move |x| [x, y, z])))
}
