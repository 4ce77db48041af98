//! The window as one polynomial for each mesh cell, evaluated for a batch of atoms across the lanes.
//!
//! With v the offset from the middle of the cell, point j has the weight E(v²) + v O(v²). The window is even, so its
//! mirror image P − 1 − j has E(v²) − v O(v²), and half of the polynomials serve the whole stencil.

use pme_core::{MAX_WIDTH, WindowShape};
use pme_math::polynomial::Chebyshev;
use pme_simd::{Real, Vector};

use crate::footprint::Footprint;
use crate::window::Window;

/// Calls a function whose last generic parameter is the width, so that its loops over a stencil unroll. Each instance
/// takes long to compile, so the widths that a precision seldom needs share one, in which the parameter is zero.
macro_rules! with_width {
    ($width:expr, $function:ident::<$vector:tt $(, $generic:tt)*> $arguments:tt) => {
        if const { $vector::IS_FALLBACK } {
            with_width!(@call $function, [$vector $(, $generic)*], 0, $arguments)
        } else if const { size_of::<$vector::Scalar>() == size_of::<f32>() } {
            with_width!(@arms $width, $function, [$vector $(, $generic)*], $arguments, 3 4 5 6 7 8)
        } else {
            with_width!(@arms $width, $function, [$vector $(, $generic)*], $arguments, 4 5 6 7 8 9 10 11 12)
        }
    };
    (@arms $width:expr, $function:ident, $generics:tt, $arguments:tt, $($each:literal)*) => {
        match $width {
            $($each => with_width!(@call $function, $generics, $each, $arguments),)*
            _ => with_width!(@call $function, $generics, 0, $arguments),
        }
    };
    (@call $function:ident, [$($generic:tt),*], $width:literal, $arguments:tt) => {
        $function::<$($generic,)* $width> $arguments
    };
}
pub(crate) use with_width;

/// Atoms whose weights are made at once: enough that the stores have landed before the stencils load them.
pub(crate) const BATCH: usize = 32;
const FIT_NODES: usize = 24;

/// Coefficients of E and O, highest first, for each point of the first half of a stencil.
#[derive(Debug)]
struct HalfStencil<T> {
    terms: usize,
    coefficients: Vec<[T; 2]>,
}

impl<T: Real> HalfStencil<T> {
    fn new(monomials: &[Vec<f64>]) -> Self {
        let terms = monomials[0].len().div_ceil(2);
        let pair = |powers: &[f64]| [T::of(powers[0]), T::of(powers.get(1).copied().unwrap_or(0.0))];
        Self { terms, coefficients: monomials.iter().flat_map(|point| point.chunks(2).rev().map(pair)).collect() }
    }

    /// Fills `table[axis][point][first..]`. The slopes of mirrored points have opposite signs.
    #[inline(always)]
    fn evaluate<V: Vector<Scalar = T>, const SLOPE: bool>(
        &self,
        isa: V::Isa,
        v: [V; 3],
        width: usize,
        table: &mut Table<T>,
        first: usize,
    ) {
        let squares = [v[0] * v[0], v[1] * v[1], v[2] * v[2]];
        for point in 0..width.div_ceil(2) {
            let coefficients = &self.coefficients[point * self.terms..][..self.terms];
            let (mut even, mut odd) = ([V::splat(isa, coefficients[0][0]); 3], [V::splat(isa, coefficients[0][1]); 3]);
            for &[next_even, next_odd] in &coefficients[1..] {
                for axis in 0..3 {
                    even[axis] = even[axis].mul_add(squares[axis], V::splat(isa, next_even));
                    odd[axis] = odd[axis].mul_add(squares[axis], V::splat(isa, next_odd));
                }
            }
            for axis in 0..3 {
                let mirrored = if SLOPE {
                    odd[axis].mul_add(v[axis], -even[axis])
                } else {
                    odd[axis].mul_add(-v[axis], even[axis])
                };
                mirrored.store(&mut table.0[axis][width - 1 - point][first..]);
                odd[axis].mul_add(v[axis], even[axis]).store(&mut table.0[axis][point][first..]);
            }
        }
    }
}

/// The weights and their derivatives. Sources of rank l are spread with l + 1 of them, and gathered with one more.
pub(crate) const ORDERS: usize = 3;

/// The place of the derivatives by x and y in a list that is ordered by their total.
#[inline(always)]
pub(crate) const fn column(by_x: usize, by_y: usize) -> usize {
    (by_x + by_y) * (by_x + by_y + 1) / 2 + by_y
}

/// The fitted window. Its derivatives are the exact ones of the weights, so forces are conservative.
#[derive(Debug)]
pub(crate) struct Pieces<T> {
    width: usize,
    orders: [HalfStencil<T>; ORDERS],
}

impl<T: Real> Pieces<T> {
    pub fn fit(window: &Window, accuracy: f64) -> Self {
        let width = window.width();
        let stencils: Vec<_> = Chebyshev::nodes(FIT_NODES).map(|u| window.stencil(0.5 * (u + 1.0))).collect();
        let through =
            |sample: &dyn Fn(usize) -> f64| Chebyshev::through(&(0..FIT_NODES).map(sample).collect::<Vec<_>>());
        let points = 0..width.div_ceil(2);
        // The slopes converge last. One degree for all points keeps their sum at one.
        let slope_terms = |point: usize| through(&|node| stencils[node].slopes[point]).terms_for(accuracy.max(1e-15));
        let degree = points.clone().map(slope_terms).max().unwrap_or(1).max(ORDERS - 1);
        let mut monomials: Vec<Vec<f64>> = points
            .map(|point| through(&|node| stencils[node].weights[point]).truncated(degree + 1).monomials(2.0))
            .collect();
        let orders = std::array::from_fn(|_| {
            let order = HalfStencil::new(&monomials);
            for powers in &mut monomials {
                powers.remove(0);
                powers.iter_mut().zip(1..).for_each(|(coefficient, power)| *coefficient *= f64::from(power));
            }
            order
        });
        Self { width, orders }
    }

    pub fn width(&self) -> usize {
        self.width
    }
}

/// Weights or one of their derivatives by axis, point and atom, with zeros past the width.
#[repr(align(64))]
pub(crate) struct Table<T>(pub [[[T; BATCH]; MAX_WIDTH]; 3]);

/// One row along the last axis for each atom of a batch.
#[repr(align(64))]
pub(crate) struct Rows<T>(pub [[T; MAX_WIDTH]; BATCH]);

impl<T: Real> Table<T> {
    fn new() -> Self {
        Self([[[T::zero(); BATCH]; MAX_WIDTH]; 3])
    }
}

impl<T: Real> Rows<T> {
    pub fn new() -> Self {
        Self([[T::zero(); MAX_WIDTH]; BATCH])
    }
}

/// What a [`Footprint`] says of each axis, in the working precision: its row of `to_mesh`, its centre and its first cell,
/// and the number of its last cell.
pub(crate) struct Placement<T>([[T; 6]; 3]);

impl<T: Real> Placement<T> {
    pub fn of(footprint: &Footprint) -> Self {
        Self(std::array::from_fn(|axis| {
            let [x, y, z] = footprint.to_mesh[axis];
            [x, y, z, footprint.centre[axis], footprint.first_cell[axis], (footprint.cells[axis] - 1) as f64].map(T::of)
        }))
    }
}

/// The `sites`, or if they are too few a copy in `spare` whose further entries are left as they were.
#[inline(always)]
pub(crate) fn whole_batch<'a, T: Real>(sites: &'a [[T; 4]], spare: &'a mut [[T; 4]; BATCH]) -> &'a [[T; 4]; BATCH] {
    sites.first_chunk().unwrap_or_else(|| {
        spare[..sites.len()].copy_from_slice(sites);
        spare
    })
}

/// The stencils of a batch of atoms.
pub(crate) struct Stencils<T> {
    /// The mesh cell of each atom within the footprint, by axis. It is in range whatever the coordinates are.
    cells: [[T; BATCH]; 3],
    /// The weights, their slopes and their curvatures, as far as they were asked for.
    pub orders: [Table<T>; ORDERS],
    pub width: usize,
}

/// The weights and slopes of one block, kept for other charges at the same positions.
#[derive(Default)]
pub(crate) struct KeptStencils<T> {
    batches: Vec<Stencils<T>>,
    /// The stamp of the geometry that they belong to.
    stamp: u64,
}

impl<T> std::fmt::Debug for KeptStencils<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} batches", self.batches.len())
    }
}

impl<T: Real> KeptStencils<T> {
    /// All batches if they belong to the geometry with this `stamp`, and otherwise none.
    pub fn of(&self, stamp: u64) -> &[Stencils<T>] {
        if self.stamp == stamp { &self.batches } else { &[] }
    }

    /// The batches that have to be computed before they can serve `stamp`. Without the memory, none are kept.
    pub fn outdated(&mut self, stamp: u64, atoms: usize) -> &mut [Stencils<T>] {
        let count = atoms.div_ceil(BATCH);
        if self.stamp == stamp || self.batches.try_reserve_exact(count.saturating_sub(self.batches.len())).is_err() {
            return &mut [];
        }
        self.batches.resize_with(count, Stencils::new);
        self.stamp = stamp;
        &mut self.batches
    }
}

impl<T: Real> Stencils<T> {
    pub fn new() -> Self {
        Self { cells: [[T::zero(); BATCH]; 3], orders: std::array::from_fn(|_| Table::new()), width: 0 }
    }

    #[inline(always)]
    pub fn cell(&self, atom: usize) -> [usize; 3] {
        [self.cells[0][atom].whole(), self.cells[1][atom].whole(), self.cells[2][atom].whole()]
    }

    /// Computes so many `orders` of the stencils of a batch of sites.
    #[inline(always)]
    pub fn compute<V: Vector<Scalar = T>>(
        &mut self,
        isa: V::Isa,
        pieces: &Pieces<T>,
        placement: &Placement<T>,
        sites: &[[T; 4]; BATCH],
        orders: usize,
    ) {
        self.width = pieces.width;
        for first in (0..BATCH).step_by(V::LANES) {
            let [x, y, z, _] = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &sites[first + lane]),
            );
            let mut from_middle = [V::zero(isa); 3];
            for axis in 0..3 {
                let [along_x, along_y, along_z, centre, first_cell, last_cell] = placement.0[axis];
                let u = x.mul_add(V::splat(isa, along_x), V::splat(isa, centre));
                let u = z.mul_add(V::splat(isa, along_z), y.mul_add(V::splat(isa, along_y), u));
                from_middle[axis] = u - u.floor() - V::constant(isa, 0.5);
                let cell = u.floor() - V::splat(isa, first_cell);
                cell.max(V::zero(isa)).min(V::splat(isa, last_cell)).store(&mut self.cells[axis][first..]);
            }
            let [weights, slopes, curvatures] = &mut self.orders;
            pieces.orders[0].evaluate::<V, false>(isa, from_middle, pieces.width, weights, first);
            if orders > 1 {
                pieces.orders[1].evaluate::<V, true>(isa, from_middle, pieces.width, slopes, first);
            }
            if orders > 2 {
                pieces.orders[2].evaluate::<V, false>(isa, from_middle, pieces.width, curvatures, first);
            }
        }
    }
}
