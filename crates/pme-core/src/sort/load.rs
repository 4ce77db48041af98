//! The two passes that read the caller's arrays: one finds each atom's bin, and one fills a block.

use super::{Block, Grid, Place, Slot};
use crate::Atoms;
use crate::linalg::{Mat3, Vec3, transpose};
use crate::simd::{Real, Vector, Vectorized, prefetch};

/// Atoms that are staged at once. Short loops over them overlap better than one long one.
const BATCH: usize = 64;

#[repr(align(64))]
struct Staged([[f64; 4]; BATCH]);

impl Staged {
    #[inline(always)]
    fn load<V: Vector<Scalar = f64>>(&self, isa: V::Isa, first: usize) -> [V; 4] {
        let rows = &self.0[first..][..V::LANES];
        V::from_quads(
            #[inline(always)]
            |lane| V::Quad::load(isa, &rows[lane]),
        )
    }

    #[inline(always)]
    fn store<V: Vector<Scalar = f64>>(&mut self, first: usize, vectors: [V; 4]) {
        let rows = &mut self.0[first..][..V::LANES];
        V::into_quads(
            vectors,
            #[inline(always)]
            |lane, quad| quad.store(&mut rows[lane]),
        );
    }
}

/// Finds the places, blocks and bins of consecutive atoms. Atoms beyond the ends of an open axis go to its last bins.
pub(super) struct Locate<'a> {
    pub positions: &'a [[f64; 3]],
    pub atoms: &'a Atoms<'a>,
    pub grid: &'a Grid,
    pub places: &'a mut [Place],
    pub slots: &'a mut [Slot],
}

impl Vectorized<f64> for Locate<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let (Atoms { cell, origin, .. }, grid) = (self.atoms, self.grid);
        let (to_fractions, total, steps) = (transpose(cell.dual()), grid.total_bins(), grid.steps_per_bin());
        let (zero, mut staged, mut indices) = (V::zero(isa), Staged([[0.0; 4]; BATCH]), Staged([[0.0; 4]; BATCH]));
        for ((positions, places), slots) in
            self.positions.chunks(BATCH).zip(self.places.chunks_mut(BATCH)).zip(self.slots.chunks_mut(BATCH))
        {
            staged
                .0
                .iter_mut()
                .zip(positions)
                .for_each(|(row, &[x, y, z])| *row = [x - origin[0], y - origin[1], z - origin[2], 0.0]);
            for first in (0..positions.len()).step_by(V::LANES) {
                let [x, y, z, _] = staged.load::<V>(isa, first);
                let (mut place, mut block, mut bin) =
                    (add_product(isa, [zero; 3], [x, y, z], &to_fractions), zero, zero);
                for axis in 0..3 {
                    let fraction = if cell.periodic()[axis] { place[axis] - place[axis].floor() } else { place[axis] };
                    let (all_steps, bins) =
                        (total[axis] as f64 * steps[axis], V::constant(isa, grid.bins[axis] as f64));
                    let step = (fraction * V::splat(isa, all_steps)).floor();
                    let step = step.where_less(zero, step).min(V::splat(isa, all_steps - 1.0));
                    place[axis] = step * V::splat(isa, 1.0 / steps[axis]);
                    let whole = place[axis].floor();
                    let coordinate =
                        ((whole + V::splat(isa, 0.5)) * V::splat(isa, 1.0 / grid.bins[axis] as f64)).floor();
                    block = block.mul_add(V::splat(isa, grid.blocks[axis] as f64), coordinate);
                    bin = (bin - coordinate).mul_add(bins, whole);
                }
                staged.store(first, [place[2], place[1], place[0], zero]);
                indices.store(first, [block, bin, zero, zero]);
            }
            for (((place, slot), row), index) in places.iter_mut().zip(slots).zip(&staged.0).zip(&indices.0) {
                place.bins = [row[0] as f32, row[1] as f32, row[2] as f32];
                (slot.block, *slot.index.get_mut()) = (index[0].whole() as u32, index[1].whole() as u32);
            }
        }
    }
}

/// What a pass over the atoms learns of them, in the caller's units.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub charge: f64,
    pub charge_squared: f64,
    pub drift_squared: f64,
    /// Σ |s|² over the fractional coordinates. Unlike a maximum, it keeps a NaN.
    fraction_squared: f64,
}

impl Totals {
    pub fn merged(&self, other: &Self) -> Self {
        Self {
            charge: self.charge + other.charge,
            charge_squared: self.charge_squared + other.charge_squared,
            drift_squared: self.drift_squared.max(other.drift_squared),
            fraction_squared: self.fraction_squared + other.fraction_squared,
        }
    }

    /// False if any atom might fail [`Atoms::check_values`].
    pub fn is_plausible(&self) -> bool {
        self.fraction_squared < 1e14 && self.charge_squared < 1e48
    }
}

/// Moves each atom to the periodic image that is nearest to its anchor, so hosts may wrap positions at will.
pub(super) struct Load<'a, T> {
    pub block: &'a mut Block<T>,
    pub centre: Vec3,
    pub atoms: &'a Atoms<'a>,
    /// The units of length and charge.
    pub units: [f64; 2],
}

impl<T: Real> Vectorized<f64> for Load<'_, T> {
    type Output = Totals;

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) -> Totals {
        let Self { block, centre, atoms, units } = self;
        let (vectors, to_fractions) = (*atoms.cell.vectors(), transpose(atoms.cell.dual()));
        let origin = V::Quad::load(isa, &[atoms.origin[0], atoms.origin[1], atoms.origin[2], 0.0]);
        let (middle, periodic) = (atoms.cell.cartesian(centre), atoms.cell.periodic().map(f64::from));
        let per_unit = V::Quad::load(isa, &[units[0], units[0], units[0], units[1]].map(f64::recip));
        let zero = V::zero(isa);
        let (mut charge, mut charge_squared, mut drift_squared, mut fraction_squared) = (zero, zero, zero, zero);
        let (mut staged, mut staged_anchors) = (Staged([[0.0; 4]; BATCH]), Staged([[0.0; 4]; BATCH]));

        let mut upcoming = block.atoms.get(BATCH..).unwrap_or_default().chunks(V::LANES);
        for ((indices, anchors), sites) in
            block.atoms.chunks(BATCH).zip(block.anchors.chunks(BATCH)).zip(block.sites.chunks_mut(BATCH))
        {
            for (row, &atom) in staged.0.iter_mut().zip(indices) {
                let [x, y, z] = atoms.positions[atom as usize];
                (V::Quad::load(isa, &[x, y, z, atoms.charges[atom as usize]]) - origin).store(row);
            }
            staged_anchors.0.iter_mut().zip(anchors).for_each(|(row, anchor)| *row = anchor.map(f64::from));
            // Lanes past the end repeat the first atom, without its charge.
            for lane in indices.len()..indices.len().next_multiple_of(V::LANES) {
                (staged.0[lane], staged_anchors.0[lane]) = (staged.0[0], staged_anchors.0[0]);
                staged.0[lane][3] = 0.0;
            }
            for first in (0..indices.len()).step_by(V::LANES) {
                for &atom in upcoming.next().unwrap_or_default() {
                    prefetch(atoms.positions, atom as usize);
                    prefetch(atoms.charges, atom as usize);
                }
                let ([x, y, z, q], [a, b, c, _]) = (staged.load::<V>(isa, first), staged_anchors.load::<V>(isa, first));
                let mut shift = add_product(isa, [zero; 3], [x, y, z], &to_fractions);
                fraction_squared += squared_norm(shift);
                for (axis, anchor) in [a, b, c].into_iter().enumerate() {
                    shift[axis] =
                        (anchor + V::splat(isa, centre[axis]) - shift[axis]).round() * V::splat(isa, periodic[axis]);
                }
                let mut site = add_product(isa, [x, y, z], shift, &vectors);
                for axis in 0..3 {
                    site[axis] -= V::splat(isa, middle[axis]);
                }
                drift_squared = drift_squared.max(squared_norm(add_product(isa, site, [-a, -b, -c], &vectors)));
                (charge, charge_squared) = (charge + q, q.mul_add(q, charge_squared));
                staged.store(first, [site[0], site[1], site[2], q]);
            }
            for (site, row) in sites.iter_mut().zip(&staged.0) {
                let scaled = V::Quad::load(isa, row) * per_unit;
                *site = std::array::from_fn(|k| T::of(scaled.lanes()[k]));
            }
        }
        Totals {
            charge: charge.sum(),
            charge_squared: charge_squared.sum(),
            drift_squared: drift_squared.lanes().iter().fold(0.0, |most, &lane| lane.max(most)),
            fraction_squared: fraction_squared.sum(),
        }
    }
}

#[inline(always)]
fn squared_norm<V: Vector>([x, y, z]: [V; 3]) -> V {
    x.mul_add(x, y.mul_add(y, z * z))
}

/// `sum + Σ weightₐ rowₐ`
#[inline(always)]
fn add_product<V: Vector>(isa: V::Isa, mut sum: [V; 3], weights: [V; 3], rows: &Mat3) -> [V; 3] {
    for axis in 0..3 {
        for k in 0..3 {
            sum[k] = weights[axis].mul_add(V::constant(isa, rows[axis][k]), sum[k]);
        }
    }
    sum
}
