//! Interpolates the mesh and its derivatives at the atoms of one block.
//!
//! The sums over x and y have a stencil's row across the lanes. The sum over z then has the atoms across them.

use pme_core::MAX_WIDTH;
use pme_simd::{Real, Vector, Vectorized, prefetch};

use crate::footprint::Footprint;
use crate::weights::{BATCH, ORDERS, Pieces, Placement, Rows, Stencils, column, whole_batch, with_width};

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
    /// The two parts of the field gradients, which are empty unless they are wanted.
    pub gradients: [&'a mut [[T; 4]]; 2],
}

/// The mesh summed over x and y, for each [`column`] of derivatives by those two mesh coordinates.
type Columns<T> = [Rows<T>; column(ORDERS, 0)];
/// The derivatives of the mesh, by column and by their order along z.
type Derivatives<V> = [[V; ORDERS]; column(ORDERS, 0)];

pme_simd::compile!(Gather);

impl<T: Real> Vectorized<T> for Gather<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { footprint, mesh, .. } = self;
        let farthest = |axis: usize| footprint.offsets[axis].iter().max().copied().unwrap_or(0);
        assert!(farthest(0) + farthest(1) + farthest(2) + MAX_WIDTH <= mesh.len(), "the footprint fits the mesh");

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
        if !self.gradients[0].is_empty() {
            V::outlined(
                isa,
                #[inline(always)]
                || Self { kept: &[], ..self }.interpolate::<V, 3>(isa),
            );
        } else if self.slopes {
            self.interpolate::<V, 2>(isa);
        } else {
            self.interpolate::<V, 1>(isa);
        }
    }
}

impl<T: Real> Gather<'_, T> {
    /// With `N` orders of the window: the potentials, with two also the fields, and with three their gradients.
    #[inline(always)]
    fn interpolate<V: Vector<Scalar = T>, const N: usize>(self, isa: V::Isa) {
        let Self { sites, pieces, footprint, kept, mesh, factor, fields, gradients: [diagonals, others], .. } = self;
        let (to_mesh, to_field) = (footprint.to_mesh.map(|row| row.map(T::of)), V::constant(isa, -factor));
        let (placement, mut spare) = (Placement::of(footprint), [[T::zero(); 4]; BATCH]);
        let (mut scratch, mut columns): (_, Columns<T>) = (Stencils::new(), std::array::from_fn(|_| Rows::new()));
        for (batch, sites) in sites.chunks(BATCH).enumerate() {
            if kept.is_empty() {
                scratch.compute::<V>(isa, pieces, &placement, whole_batch(sites, &mut spare), N);
            }
            let stencils = kept.get(batch).unwrap_or(&scratch);
            with_width!(pieces.width(), sum_planes::<V, N>(isa, stencils, footprint, mesh, sites.len(), &mut columns));
            for first in (0..sites.len()).step_by(V::LANES) {
                let ([plain, by_x, by_y, by_xx, by_xy, by_yy], atom) =
                    (sum_columns::<V, N>(isa, stencils, &columns, pieces.width(), first), batch * BATCH + first);
                let [x, y, z] = cartesian(isa, &to_mesh, [by_x[0], by_y[0], plain[1]]);
                store([x, y, z, -plain[0]], to_field, &mut fields[atom..]);
                if N > 2 {
                    let rows = [
                        cartesian(isa, &to_mesh, [by_xx[0], by_xy[0], by_x[1]]),
                        cartesian(isa, &to_mesh, [by_xy[0], by_yy[0], by_y[1]]),
                        cartesian(isa, &to_mesh, [by_x[1], by_y[1], plain[2]]),
                    ];
                    let [xx, xy, xz] = cartesian(isa, &to_mesh, [rows[0][0], rows[1][0], rows[2][0]]);
                    let [_, yy, yz] = cartesian(isa, &to_mesh, [rows[0][1], rows[1][1], rows[2][1]]);
                    let [_, _, zz] = cartesian(isa, &to_mesh, [rows[0][2], rows[1][2], rows[2][2]]);
                    store([xx, yy, zz, V::zero(isa)], to_field, &mut diagonals[atom..]);
                    store([xy, xz, yz, V::zero(isa)], to_field, &mut others[atom..]);
                }
            }
        }
    }
}

/// Turns derivatives by the mesh coordinates into Cartesian ones.
#[inline(always)]
fn cartesian<V: Vector>(isa: V::Isa, to_mesh: &[[V::Scalar; 3]; 3], [a, b, c]: [V; 3]) -> [V; 3] {
    let mut sums = [a; 3];
    for k in 0..3 {
        let along = [V::splat(isa, to_mesh[0][k]), V::splat(isa, to_mesh[1][k]), V::splat(isa, to_mesh[2][k])];
        sums[k] = a.mul_add(along[0], b.mul_add(along[1], c * along[2]));
    }
    sums
}

/// Writes four `values` times `factor` for each lane, as far as there are `atoms`.
#[inline(always)]
fn store<V: Vector>([a, b, c, d]: [V; 4], factor: V, atoms: &mut [[V::Scalar; 4]]) {
    V::into_quads(
        [a * factor, b * factor, c * factor, d * factor],
        #[inline(always)]
        |lane, values| {
            if let Some(atom) = atoms.get_mut(lane) {
                values.store(atom);
            }
        },
    );
}

#[inline(always)]
fn sum_planes<V: Vector, const N: usize, const P: usize>(
    isa: V::Isa,
    stencils: &Stencils<V::Scalar>,
    footprint: &Footprint,
    mesh: &[V::Scalar],
    atoms: usize,
    columns: &mut Columns<V::Scalar>,
) {
    if const { P == 3 || P == 4 } {
        sum_rows::<V::Quad, N, P>(isa, stencils, footprint, mesh, atoms, columns);
    } else if const { N == 1 } {
        sum_rows::<V::Row, N, P>(isa, stencils, footprint, mesh, atoms, columns);
    } else {
        sum_rows::<V, N, P>(isa, stencils, footprint, mesh, atoms, columns);
    }
}

/// A vector that has room for two rows holds the same one twice: for two orders of the window along y.
#[inline(always)]
fn sum_rows<R: Vector, const N: usize, const P: usize>(
    isa: R::Isa,
    stencils: &Stencils<R::Scalar>,
    footprint: &Footprint,
    mesh: &[R::Scalar],
    atoms: usize,
    columns: &mut Columns<R::Scalar>,
) {
    let (width, orders) = (if P > 0 { P } else { stencils.width.min(MAX_WIDTH) }, &stencils.orders);
    let [x_offsets, y_offsets, z_offsets] = [0, 1, 2].map(|axis| &footprint.offsets[axis][..]);
    // With a mask that it can see, the compiler turns a masked load into three shuffles.
    let (parts, first_part) = (R::LANES / R::Row::LANES, std::hint::black_box(0xff));
    let vectors = N.div_ceil(parts);
    for atom in 0..atoms.min(BATCH) {
        let [x, y, z] = stencils.cell(atom);
        let (planes, rows, first_point) = (&x_offsets[x..][..width], &y_offsets[y..][..width], z_offsets[z]);
        let mut along_y = [[R::zero(isa); MAX_WIDTH]; N];
        for vector in 0..vectors {
            for b in 0..width {
                along_y[vector][b] = R::splat(isa, orders[vector * parts].0[1][b][atom]);
                if parts > 1 && vector * parts + 1 < N {
                    let next = R::splat(isa, orders[vector * parts + 1].0[1][b][atom]);
                    along_y[vector][b] = along_y[vector][b].if_bits_else(first_part, next);
                }
            }
        }
        for part in (0..width).step_by(R::Row::LANES) {
            // By the order along x, and by vector. Those that are never stored are not computed.
            let mut sums = [[R::zero(isa); N]; N];
            for a in 0..width {
                let mut plane = [R::zero(isa); N];
                for b in 0..width {
                    let start = planes[a] + first_point + part + rows[b];
                    // SAFETY: the caller has checked that the largest offsets leave room for the widest row.
                    #[allow(unsafe_code)]
                    let row =
                        R::repeated(R::Row::load(isa, unsafe { mesh.get_unchecked(start..start + R::Row::LANES) }));
                    for vector in 0..vectors {
                        plane[vector] = row.mul_add(along_y[vector][b], plane[vector]);
                    }
                }
                for by_x in 0..N {
                    let weight = R::splat(isa, orders[by_x].0[0][a][atom]);
                    for vector in 0..vectors {
                        sums[by_x][vector] = plane[vector].mul_add(weight, sums[by_x][vector]);
                    }
                }
            }
            for by_x in 0..N {
                for by_y in 0..N {
                    if by_x + by_y < N {
                        let sum = sums[by_x][by_y / parts].rows()[by_y % parts];
                        sum.store(&mut columns[column(by_x, by_y)].0[atom][part..]);
                    }
                }
            }
        }
    }
}

/// For the atoms from `first` on.
#[inline(always)]
fn sum_columns<V: Vector, const N: usize>(
    isa: V::Isa,
    stencils: &Stencils<V::Scalar>,
    columns: &Columns<V::Scalar>,
    width: usize,
    first: usize,
) -> Derivatives<V> {
    let mut sums = [[V::zero(isa); ORDERS]; column(ORDERS, 0)];
    for index in 0..column(N, 0) {
        let (rows, mut by_z) = (&columns[index].0[first..][..V::LANES], [V::zero(isa); ORDERS]);
        for quad in 0..width.div_ceil(4).min(MAX_WIDTH / 4) {
            let points = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &rows[lane][4 * quad..]),
            );
            for order in 0..N {
                for k in 0..4 {
                    let weights = V::load(isa, &stencils.orders[order].0[2][4 * quad + k][first..]);
                    by_z[order] = points[k].mul_add(weights, by_z[order]);
                }
            }
        }
        sums[index] = by_z;
    }
    sums
}
