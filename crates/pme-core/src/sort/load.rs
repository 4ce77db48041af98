//! The two passes that read the caller's positions: one finds each atom's bin, and one fills a block.

use super::block::{Block, Motion, Place, Slot};
use super::grid::Grid;
use crate::Geometry;
use pme_math::linalg::{Mat3, Vec3, transpose};
use pme_simd::{InstructionSet, Real, Vector, Vectorized, prefetch};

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
    pub geometry: &'a Geometry<'a>,
    pub grid: &'a Grid,
    pub places: &'a mut [Place],
    pub slots: &'a mut [Slot],
}

impl Locate<'_> {
    #[inline(never)]
    pub fn run_on(self, instructions: InstructionSet) {
        instructions.run(self);
    }
}

impl Vectorized<f64> for Locate<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let (Geometry { cell, origin, .. }, grid) = (self.geometry, self.grid);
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

/// Moves each atom to the periodic image that is nearest to its anchor, so hosts may wrap positions at will.
pub(super) struct Load<'a, T> {
    pub block: &'a mut Block<T>,
    pub centre: Vec3,
    pub geometry: &'a Geometry<'a>,
    pub length_unit: f64,
}

pme_simd::compile!(Load -> Motion);

impl<T: Real> Vectorized<f64> for Load<'_, T> {
    type Output = Motion;

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) -> Motion {
        let Self { block, centre, geometry, length_unit } = self;
        let (vectors, to_fractions) = (*geometry.cell.vectors(), transpose(geometry.cell.dual()));
        let origin = V::Quad::load(isa, &[geometry.origin[0], geometry.origin[1], geometry.origin[2], 0.0]);
        let (middle, periodic) = (geometry.cell.cartesian(centre), geometry.cell.periodic().map(f64::from));
        let per_unit = V::splat(isa, length_unit.recip());
        let zero = V::zero(isa);
        let (mut drift_squared, mut fraction_squared, mut changes) = (zero, zero, [T::zero(); 4]);
        let (mut staged, mut staged_anchors) = (Staged([[0.0; 4]; BATCH]), Staged([[0.0; 4]; BATCH]));

        let mut upcoming = block.atoms.get(BATCH..).unwrap_or_default().chunks(V::LANES);
        for ((indices, anchors), sites) in
            block.atoms.chunks(BATCH).zip(block.anchors.chunks(BATCH)).zip(block.sites.chunks_mut(BATCH))
        {
            for (row, &atom) in staged.0.iter_mut().zip(indices) {
                let [x, y, z] = geometry.positions[atom as usize];
                (V::Quad::load(isa, &[x, y, z, 0.0]) - origin).store(row);
            }
            staged_anchors.0.iter_mut().zip(anchors).for_each(|(row, anchor)| *row = anchor.map(f64::from));
            // Lanes past the end repeat the first atom.
            for lane in indices.len()..indices.len().next_multiple_of(V::LANES) {
                (staged.0[lane], staged_anchors.0[lane]) = (staged.0[0], staged_anchors.0[0]);
            }
            for first in (0..indices.len()).step_by(V::LANES) {
                for &atom in upcoming.next().unwrap_or_default() {
                    // A position may straddle two cache lines.
                    prefetch(geometry.positions.as_flattened(), 3 * atom as usize);
                    prefetch(geometry.positions.as_flattened(), 3 * atom as usize + 2);
                }
                let ([x, y, z, _], [a, b, c, _]) = (staged.load::<V>(isa, first), staged_anchors.load::<V>(isa, first));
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
                staged.store(first, [site[0] * per_unit, site[1] * per_unit, site[2] * per_unit, zero]);
            }
            for (site, row) in sites.iter_mut().zip(&staged.0) {
                let old = *site;
                for k in 0..4 {
                    site[k] = if k < 3 { T::of(row[k]) } else { old[k] };
                    changes[k] += (site[k] - old[k]).abs();
                }
            }
        }
        Motion {
            has_moved: changes != [T::zero(); 4],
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
