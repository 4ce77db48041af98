//! The simulation cell, its reduced basis, and nearest images.

use std::array::from_fn;

use crate::{Error, Result};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, add, combine, cross, dot, norm, project, scale, sub, unit};

/// Below this volume of the three unit vectors, a cell counts as singular.
const LEAST_UNIT_VOLUME: f64 = 1e-9;
/// Lengths whose eighth power, the highest that any kernel takes, stays far inside the range of `f64`.
const LENGTH_RANGE: std::ops::RangeInclusive<f64> = 1e-25..=1e25;

/// Three cell vectors in any orientation, handedness or skew, each periodic or not. It is never singular.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    basis: Mat3,
    dual: Mat3,
    periodic: [bool; 3],
}

impl Cell {
    /// A cell that is periodic along all three `vectors`, given as rows.
    pub fn new(vectors: [[f64; 3]; 3]) -> Result<Self> {
        Self::with_periodicity(vectors, [true; 3])
    }

    /// A periodic box with its edges along x, y and z.
    pub fn orthorhombic(edges: [f64; 3]) -> Result<Self> {
        Self::new(from_fn(|axis| scale(IDENTITY[axis], edges[axis])))
    }

    /// A periodic cube.
    pub fn cubic(edge: f64) -> Result<Self> {
        Self::orthorhombic([edge; 3])
    }

    /// Open space, with no periodic axis.
    pub fn open() -> Self {
        Self { basis: IDENTITY, dual: IDENTITY, periodic: [false; 3] }
    }

    /// A cell that is periodic along the flagged `vectors`. The others are ignored and may be zero.
    pub fn with_periodicity(vectors: [[f64; 3]; 3], periodic: [bool; 3]) -> Result<Self> {
        let invalid = |reason| Err(Error::invalid_cell(reason));
        for vector in (0..3).filter(|&axis| periodic[axis]).map(|axis| vectors[axis]) {
            if !vector.iter().all(|x| x.is_finite()) {
                return invalid("a periodic vector is not finite");
            } else if vector == [0.0; 3] {
                return invalid("it is singular, because a periodic vector is zero");
            } else if !LENGTH_RANGE.contains(&norm(vector)) {
                return invalid("the length of a periodic vector is outside the limits of 1e-25 and 1e25");
            }
        }
        let basis = completed(vectors, periodic);
        let unit_volume = linalg::determinant(&basis.map(unit)).abs();
        if unit_volume.is_nan() || unit_volume < LEAST_UNIT_VOLUME {
            return invalid("it is singular, because its periodic vectors are linearly dependent");
        }
        Ok(Self::from_basis(basis, periodic))
    }

    /// A cell from three vectors that are known to be independent, open ones included.
    #[doc(hidden)]
    pub fn from_basis(basis: Mat3, periodic: [bool; 3]) -> Self {
        let volume = linalg::determinant(&basis);
        let dual = from_fn(|axis| cross(basis[(axis + 1) % 3], basis[(axis + 2) % 3]).map(|x| x / volume));
        Self { basis, dual, periodic }
    }

    /// The cell vectors as rows. An open axis has a unit vector normal to the other two.
    #[inline]
    pub fn vectors(&self) -> &[[f64; 3]; 3] {
        &self.basis
    }

    /// Which vectors are periodic.
    #[inline]
    pub fn periodic(&self) -> [bool; 3] {
        self.periodic
    }

    /// The volume of a bulk cell, the area of a slab's, or the period of a wire.
    pub fn volume(&self) -> f64 {
        linalg::determinant(&self.basis).abs()
    }
}

#[doc(hidden)]
impl Cell {
    /// The reciprocal vectors without their factor 2π: bᵢ·aⱼ = δᵢⱼ.
    #[inline]
    pub fn dual(&self) -> &Mat3 {
        &self.dual
    }

    /// The number of periodic axes.
    pub fn dimensions(&self) -> usize {
        self.periodic.iter().filter(|&&flag| flag).count()
    }

    /// The distances between opposite faces.
    pub fn heights(&self) -> Vec3 {
        self.dual.map(|row| 1.0 / norm(row))
    }

    /// The least of the heights along periodic axes; infinite in open space.
    pub fn least_height(&self) -> f64 {
        (0..3).filter(|&axis| self.periodic[axis]).map(|axis| self.heights()[axis]).fold(f64::INFINITY, f64::min)
    }

    #[inline]
    pub fn fractional(&self, position: Vec3) -> Vec3 {
        project(&self.dual, position)
    }

    #[inline]
    pub fn cartesian(&self, fraction: Vec3) -> Vec3 {
        combine(fraction, &self.basis)
    }

    /// The image of `vector` whose periodic fractions lie within ±½.
    #[inline]
    pub fn centred(&self, vector: Vec3) -> Vec3 {
        let fraction = self.fractional(vector);
        sub(
            vector,
            self.cartesian(from_fn(|axis| if self.periodic[axis] { linalg::round(fraction[axis]) } else { 0.0 })),
        )
    }

    /// The same cell with every length multiplied by `factor`.
    pub fn scaled(&self, factor: f64) -> Self {
        let (basis, dual) = (self.basis.map(|row| scale(row, factor)), self.dual.map(|row| scale(row, 1.0 / factor)));
        Self { basis, dual, periodic: self.periodic }
    }

    /// The same cell with each open vector given a length.
    pub fn with_open_lengths(&self, lengths: Vec3) -> Self {
        let vector = |axis: usize| {
            if self.periodic[axis] { self.basis[axis] } else { scale(unit(self.basis[axis]), lengths[axis]) }
        };
        if self.dimensions() == 3 { *self } else { Self::from_basis(from_fn(vector), self.periodic) }
    }

    /// The volume of the cell with its open axes between `bounds`, blurred by `radius`.
    pub fn filled_volume(&self, bounds: &[[f64; 2]; 3], radius: f64) -> f64 {
        self.with_open_lengths(bounds.map(|[low, high]| (high - low).max(4.0 / 3.0 * radius))).volume()
    }

    /// How many images of the cell a sphere of `radius` around it reaches.
    pub fn images_within(&self, radius: f64) -> f64 {
        (0..3).filter(|&axis| self.periodic[axis]).map(|axis| 1.0 + 2.0 * radius * norm(self.dual[axis])).product()
    }

    /// The cell whose vectors are the integer `combinations` of these.
    pub fn recombined(&self, combinations: &Mat3) -> Self {
        Self::from_basis(linalg::product(combinations, &self.basis), self.periodic)
    }

    /// The integer combinations of the periodic vectors that give the shortest basis of the lattice (Minkowski).
    pub fn reduction(&self) -> Mat3 {
        let mut combinations = IDENTITY;
        while (0..3).any(|axis| self.periodic[axis] && self.shorten(&mut combinations, axis)) {}
        combinations
    }

    pub fn reduced(&self) -> Self {
        self.recombined(&self.reduction())
    }

    /// Tries to shorten one vector by multiples of the other two. Ties leave it alone.
    fn shorten(&self, combinations: &mut Mat3, axis: usize) -> bool {
        let others = [(axis + 1) % 3, (axis + 2) % 3];
        let [u, v] = others.map(|other| if self.periodic[other] { combinations[other] } else { [0.0; 3] });
        let vector = self.cartesian(combinations[axis]);
        let projection = |step: Vec3| {
            let along = self.cartesian(step);
            scale(step, -(dot(vector, along) / dot(along, along).max(f64::MIN_POSITIVE)).round())
        };
        let steps = [projection(u), projection(v), add(u, v), sub(u, v), sub(v, u), scale(add(u, v), -1.0)];
        let shorter = |candidate: &Vec3| norm(self.cartesian(*candidate)) < norm(vector) * (1.0 - 1e-6);
        let found = steps.into_iter().map(|step| add(combinations[axis], step)).find(shorter);
        combinations[axis] = found.unwrap_or(combinations[axis]);
        found.is_some()
    }

    /// Bounds on the factor by which any distance changes under the affine map from `earlier` to this cell.
    pub fn stretch_from(&self, earlier: &Self) -> [f64; 2] {
        if self == earlier {
            return [1.0; 2];
        }
        let map = linalg::product(&linalg::transpose(&earlier.dual), &self.basis);
        let metric = map.map(|row| project(&map, row));
        // Gershgorin's discs hold the eigenvalues of the metric.
        (0..3).fold([f64::INFINITY, 0.0], |[least, most], row| {
            let radius = metric[row][(row + 1) % 3].abs() + metric[row][(row + 2) % 3].abs();
            [least.min((metric[row][row] - radius).max(0.0).sqrt()), most.max((metric[row][row] + radius).sqrt())]
        })
    }
}

/// Replaces the open vectors by unit vectors normal to all the others.
fn completed(mut basis: Mat3, periodic: [bool; 3]) -> Mat3 {
    let Some(known) = (0..3).find(|&axis| periodic[axis]) else { return IDENTITY };
    let (next, last) = ((known + 1) % 3, (known + 2) % 3);
    if !periodic[next] && !periodic[last] {
        let along = unit(basis[known]);
        let across = if along[next].abs() < 0.9 { IDENTITY[next] } else { IDENTITY[last] };
        basis[next] = unit(sub(across, scale(along, dot(across, along))));
    } else if !periodic[next] {
        basis[next] = unit(cross(basis[last], basis[known]));
    }
    if !periodic[last] {
        basis[last] = unit(cross(basis[known], basis[next]));
    }
    basis
}

/// Finds the shortest of the periodic images of a vector, in a cell of any skew.
#[derive(Clone, Copy, Debug)]
pub struct NearestImage {
    reduced: Cell,
    surely_nearest_squared: f64,
}

impl NearestImage {
    /// Prepares the search for one cell.
    pub fn new(cell: &Cell) -> Self {
        let reduced = cell.reduced();
        Self { reduced, surely_nearest_squared: (0.5 * reduced.least_height()).powi(2) }
    }

    /// The shortest image of `vector`.
    #[inline]
    pub fn of(&self, vector: [f64; 3]) -> [f64; 3] {
        let mut nearest = self.reduced.centred(vector);
        // In a reduced basis, the faces of the Voronoi cell lie among the 26 neighbouring lattice points.
        while dot(nearest, nearest) > self.surely_nearest_squared {
            let start = nearest;
            for neighbour in 0..27 {
                let step = |axis: usize| {
                    f64::from(neighbour / [9, 3, 1][axis] % 3 - 1) * f64::from(self.reduced.periodic[axis])
                };
                let image = add(start, self.reduced.cartesian(from_fn(step)));
                if dot(image, image) < dot(nearest, nearest) * (1.0 - 1e-14) {
                    nearest = image;
                }
            }
            if nearest == start {
                break;
            }
        }
        nearest
    }
}
