//! Interpolates the mesh and its gradient at the atoms of one block.
//!
//! The sums over x and y have a stencil's row across the lanes. The sum over z then has the atoms across them.

use pme_core::MAX_WIDTH;
use pme_simd::{Real, Vector, Vectorized, prefetch};

use crate::footprint::Footprint;
use crate::weights::{BATCH, Pieces, Placement, Rows, Stencils, whole_batch, with_width};

/// A smaller mesh is still in the second-level cache from the transform.
const CACHED_MESH_BYTES: usize = 1 << 19;

pub(crate) struct Gather<'a, T> {
    pub sites: &'a [[T; 4]],
    pub pieces: &'a Pieces<T>,
    pub footprint: &'a Footprint,
    /// The stencils of all batches, or of none.
    pub kept: &'a [Stencils<T>],
    /// The padded mesh, with its rows wrapped.
    pub mesh: &'a [T],
    /// Multiplies the mesh.
    pub factor: f64,
    pub slopes: bool,
    pub fields: &'a mut [[T; 4]],
}

/// The mesh summed over x and y: its value, and its derivatives by those two mesh coordinates.
type Columns<T> = [Rows<T>; 3];

pme_simd::compile!(Gather);

impl<T: Real> Vectorized<T> for Gather<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { sites, pieces, footprint, kept, mesh, factor, slopes, fields } = self;
        let farthest = |axis: usize| footprint.offsets[axis].iter().max().copied().unwrap_or(0);
        assert!(farthest(0) + farthest(1) + farthest(2) + MAX_WIDTH <= mesh.len(), "the footprint fits the mesh");
        let to_field = footprint.to_mesh.map(|row| row.map(|entry| T::of(-factor * entry)));

        // Stencils walk across the rows of a large mesh, which no hardware prefetcher foresees.
        if size_of_val(mesh) > CACHED_MESH_BYTES {
            let [planes, rows, points] = &footprint.offsets;
            for row in planes.iter().flat_map(|plane| rows.iter().map(move |row| plane + row)) {
                points
                    .iter()
                    .step_by(64 / size_of::<T>())
                    .chain(points.last())
                    .for_each(|point| prefetch(mesh, row + point));
            }
        }
        let (placement, mut spare) = (Placement::of(footprint), [[T::zero(); 4]; BATCH]);
        let (mut scratch, mut columns) = (Stencils::new(), [Rows::new(), Rows::new(), Rows::new()]);
        for (batch, (sites, fields)) in sites.chunks(BATCH).zip(fields.chunks_mut(BATCH)).enumerate() {
            if kept.is_empty() {
                scratch.compute::<V>(isa, pieces, &placement, whole_batch(sites, &mut spare), slopes);
            }
            let stencils = kept.get(batch).unwrap_or(&scratch);
            if slopes {
                with_width!(
                    pieces.width(),
                    sum_planes::<V, true>(isa, stencils, footprint, mesh, sites.len(), &mut columns)
                );
            } else {
                with_width!(
                    pieces.width(),
                    sum_planes::<V, false>(isa, stencils, footprint, mesh, sites.len(), &mut columns)
                );
            }
            for (vector, fields) in fields.chunks_mut(V::LANES).enumerate() {
                let [by_x, by_y, by_z, value] =
                    sum_columns::<V>(isa, stencils, &columns, pieces.width(), vector * V::LANES);
                let mut results = [value * V::constant(isa, factor); 4];
                for k in 0..3 {
                    let along =
                        [V::splat(isa, to_field[0][k]), V::splat(isa, to_field[1][k]), V::splat(isa, to_field[2][k])];
                    results[k] = by_x.mul_add(along[0], by_y.mul_add(along[1], by_z * along[2]));
                }
                V::into_quads(
                    results,
                    #[inline(always)]
                    |lane, result| {
                        if let Some(field) = fields.get_mut(lane) {
                            result.store(field);
                        }
                    },
                );
            }
        }
    }
}

#[inline(always)]
fn sum_planes<V: Vector, const SLOPES: bool, const P: usize>(
    isa: V::Isa,
    stencils: &Stencils<V::Scalar>,
    footprint: &Footprint,
    mesh: &[V::Scalar],
    atoms: usize,
    columns: &mut Columns<V::Scalar>,
) {
    if const { P == 3 || P == 4 } {
        sum_rows::<V::Quad, SLOPES, P>(isa, stencils, footprint, mesh, atoms, columns);
    } else if const { !SLOPES } {
        sum_rows::<V::Row, SLOPES, P>(isa, stencils, footprint, mesh, atoms, columns);
    } else {
        sum_rows::<V, SLOPES, P>(isa, stencils, footprint, mesh, atoms, columns);
    }
}

/// A vector that has room for two rows holds the same one twice: for the weight along y, and for its slope.
#[inline(always)]
fn sum_rows<R: Vector, const SLOPES: bool, const P: usize>(
    isa: R::Isa,
    stencils: &Stencils<R::Scalar>,
    footprint: &Footprint,
    mesh: &[R::Scalar],
    atoms: usize,
    columns: &mut Columns<R::Scalar>,
) {
    let width = if P > 0 { P } else { stencils.width.min(MAX_WIDTH) };
    let (weights, slopes) = (&stencils.weights.0, &stencils.slopes.0);
    let [x_offsets, y_offsets, z_offsets] = [0, 1, 2].map(|axis| &footprint.offsets[axis][..]);
    // With a mask that it can see, the compiler turns a masked load into three shuffles.
    let (is_double, first_part) = (R::LANES > R::Row::LANES, std::hint::black_box(0xff));
    for atom in 0..atoms.min(BATCH) {
        let [x, y, z] = stencils.cell(atom);
        let (planes, rows, first_point) = (&x_offsets[x..][..width], &y_offsets[y..][..width], z_offsets[z]);
        // Its parts hold the weight of each row and then its slope, if it has two.
        let mut along_y = [R::zero(isa); MAX_WIDTH];
        for b in 0..width {
            along_y[b] = R::splat(isa, weights[1][b][atom]);
            if is_double {
                along_y[b] = along_y[b].if_bits_else(first_part, R::splat(isa, slopes[1][b][atom]));
            }
        }
        for part in (0..width).step_by(R::Row::LANES) {
            let mut sums = [R::zero(isa); 3];
            for a in 0..width {
                let (mut plane, mut plane_by_y) = (R::zero(isa), R::zero(isa));
                for b in 0..width {
                    let start = planes[a] + first_point + part + rows[b];
                    // SAFETY: the caller has checked that the largest offsets leave room for the widest row.
                    #[allow(unsafe_code)]
                    let row =
                        R::repeated(R::Row::load(isa, unsafe { mesh.get_unchecked(start..start + R::Row::LANES) }));
                    plane = row.mul_add(along_y[b], plane);
                    plane_by_y = row.mul_add(R::splat(isa, slopes[1][b][atom]), plane_by_y);
                }
                let (weight, slope) = (R::splat(isa, weights[0][a][atom]), R::splat(isa, slopes[0][a][atom]));
                sums = [
                    plane.mul_add(weight, sums[0]),
                    plane.mul_add(slope, sums[1]),
                    plane_by_y.mul_add(weight, sums[2]),
                ];
            }
            let by_y = if is_double { sums[0].rows()[1] } else { sums[2].rows()[0] };
            let sums = [sums[0].rows()[0], sums[1].rows()[0], by_y];
            for kind in 0..if SLOPES { 3 } else { 1 } {
                sums[kind].store(&mut columns[kind].0[atom][part..]);
            }
        }
    }
}

/// The derivatives by the three mesh coordinates, and the value, for the atoms from `first` on.
#[inline(always)]
fn sum_columns<V: Vector>(
    isa: V::Isa,
    stencils: &Stencils<V::Scalar>,
    columns: &Columns<V::Scalar>,
    width: usize,
    first: usize,
) -> [V; 4] {
    let mut sums = [V::zero(isa); 4];
    for quad in 0..width.div_ceil(4).min(MAX_WIDTH / 4) {
        for (rows, sum) in columns.iter().zip([3, 0, 1]) {
            let rows = &rows.0[first..][..V::LANES];
            let points = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &rows[lane][4 * quad..]),
            );
            for k in 0..4 {
                sums[sum] = points[k].mul_add(V::load(isa, &stencils.weights.0[2][4 * quad + k][first..]), sums[sum]);
                if sum == 3 {
                    sums[2] = points[k].mul_add(V::load(isa, &stencils.slopes.0[2][4 * quad + k][first..]), sums[2]);
                }
            }
        }
    }
    sums
}
