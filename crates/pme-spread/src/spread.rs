//! Spreads each block into a tile of its own, and then adds the tiles to the mesh in a fixed order.

use pme_core::MAX_WIDTH;
use pme_simd::{AlignedVec, Real, Vector, Vectorized, prefetch_all};

use crate::footprint::{DRIFT_POINTS, Footprint};
use crate::weights::{BATCH, KeptStencils, Pieces, Placement, Rows, Stencils, column, whole_batch, with_width};

/// Atoms take their turns this many places apart. A row that overlaps one which was just stored has to wait for it.
const SCATTER: usize = 11;

/// The charge of one block on the points of its footprint.
#[derive(Debug, Default)]
pub(crate) struct Tile<T> {
    pub footprint: Footprint,
    values: AlignedVec<T>,
    pitch: usize,
    pub kept: KeptStencils<T>,
}

pub(crate) struct Spread<'a, T> {
    pub tile: &'a mut Tile<T>,
    pub sites: &'a [[T; 4]],
    /// A dipole and a charge for each site, in place of its own charge.
    pub dipoles: Option<&'a [[T; 4]]>,
    pub pieces: &'a Pieces<T>,
    /// The stamp of the geometry, if the stencils are to be kept.
    pub stamp: Option<u64>,
}

pme_simd::compile!(Spread);

impl<T: Real> Vectorized<T> for Spread<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { tile, sites, dipoles, pieces, stamp } = self;
        let [planes, rows, points] = tile.footprint.shape();
        // With an odd number of vectors, the rows of a stencil fall into different sets of the cache.
        let pitch = |points: usize| ((points + V::Row::LANES - 1).div_ceil(V::Row::LANES) | 1) * V::Row::LANES;
        tile.pitch = pitch(points);
        let room = (planes + DRIFT_POINTS) * (rows + DRIFT_POINTS) * pitch(points + DRIFT_POINTS);
        tile.values.set_len_with_room(planes * rows * tile.pitch, room);
        V::clear(isa, &mut tile.values);
        let strides = [rows * tile.pitch, tile.pitch];
        let (placement, mut spare) = (Placement::of(&tile.footprint), [[T::zero(); 4]; BATCH]);
        let outdated = stamp.map_or(&mut [][..], |stamp| tile.kept.outdated(stamp, sites.len()));
        for (stencils, sites) in outdated.iter_mut().zip(sites.chunks(BATCH)) {
            stencils.compute::<V>(isa, pieces, &placement, whole_batch(sites, &mut spare), 2);
        }
        let kept = stamp.map_or(&[][..], |stamp| tile.kept.of(stamp));
        let to_mesh = tile.footprint.to_mesh.map(|row| row.map(T::of));
        let block = Block { sites, pieces, placement, to_mesh, kept, strides };
        match dipoles {
            None => block.add::<V, 1>(isa, sites, &mut tile.values),
            Some(dipoles) => V::outlined(
                isa,
                #[inline(always)]
                || block.add::<V, 2>(isa, dipoles, &mut tile.values),
            ),
        }
    }
}

/// The stencil of each atom summed over z, for each [`column`] of derivatives by x and y.
type Columns<T> = [Rows<T>; 3];

struct Block<'a, T> {
    sites: &'a [[T; 4]],
    pieces: &'a Pieces<T>,
    placement: Placement<T>,
    to_mesh: [[T; 3]; 3],
    kept: &'a [Stencils<T>],
    strides: [usize; 2],
}

impl<T: Real> Block<'_, T> {
    /// With one order of the window it spreads the charges, and with two also the `dipoles`.
    #[inline(always)]
    fn add<V: Vector<Scalar = T>, const N: usize>(&self, isa: V::Isa, dipoles: &[[T; 4]], tile: &mut [T]) {
        let (mut scratch, [mut spare, mut spare_dipoles]) = (Stencils::new(), [[[T::zero(); 4]; BATCH]; 2]);
        let mut columns = [Rows::new(), Rows::new(), Rows::new()];
        for (batch, (sites, dipoles)) in self.sites.chunks(BATCH).zip(dipoles.chunks(BATCH)).enumerate() {
            if self.kept.is_empty() {
                scratch.compute::<V>(isa, self.pieces, &self.placement, whole_batch(sites, &mut spare), N);
            }
            let stencils = self.kept.get(batch).unwrap_or(&scratch);
            let whole = whole_batch(sites, &mut spare);
            let dipoles = if N > 1 { whole_batch(dipoles, &mut spare_dipoles) } else { whole };
            self.fill_columns::<V, N>(isa, stencils, [whole, dipoles], &mut columns);
            with_width!(
                self.pieces.width(),
                add_stencils::<V, N>(isa, stencils, &columns, sites.len(), tile, self.strides)
            );
        }
    }

    /// Turns the weights along the last axis into rows for each atom, times its charge and dipole.
    #[inline(always)]
    fn fill_columns<V: Vector<Scalar = T>, const N: usize>(
        &self,
        isa: V::Isa,
        stencils: &Stencils<T>,
        [sites, dipoles]: [&[[T; 4]; BATCH]; 2],
        columns: &mut Columns<T>,
    ) {
        for first in (0..BATCH).step_by(V::LANES) {
            let ([.., charges], [x, y, z, _]) =
                (V::load_quads(isa, &sites[first..]), V::load_quads(isa, &dipoles[first..]));
            let mut dipoles = [x; 3];
            for (dipoles, [a, b, c]) in dipoles.iter_mut().zip(self.to_mesh) {
                *dipoles = x.mul_add(V::splat(isa, a), y.mul_add(V::splat(isa, b), z * V::splat(isa, c)));
            }
            // By column, and by the order along z.
            let amounts = [[charges, dipoles[2]], [dipoles[0]; 2], [dipoles[1]; 2]];
            for quad in 0..self.pieces.width().div_ceil(4).min(MAX_WIDTH / 4) {
                for index in 0..column(N, 0) {
                    let mut points = [charges; 4];
                    for k in 0..4 {
                        points[k] = amounts[index][0] * V::load(isa, &stencils.orders[0].0[2][4 * quad + k][first..]);
                        if N > 1 && index == 0 {
                            let slopes = V::load(isa, &stencils.orders[1].0[2][4 * quad + k][first..]);
                            points[k] = amounts[index][1].mul_add(slopes, points[k]);
                        }
                    }
                    V::into_quads(
                        points,
                        #[inline(always)]
                        |lane, points| points.store(&mut columns[index].0[first + lane][4 * quad..]),
                    );
                }
            }
        }
    }
}

#[inline(always)]
fn add_stencils<V: Vector, const N: usize, const P: usize>(
    isa: V::Isa,
    stencils: &Stencils<V::Scalar>,
    columns: &Columns<V::Scalar>,
    atoms: usize,
    tile: &mut [V::Scalar],
    strides: [usize; 2],
) {
    if const { P == 3 || P == 4 } {
        add_rows::<V::Quad, N, P>(isa, stencils, columns, atoms, tile, strides)
    } else {
        add_rows::<V::Row, N, P>(isa, stencils, columns, atoms, tile, strides)
    }
}

#[inline(always)]
fn add_rows<R: Vector, const N: usize, const P: usize>(
    isa: R::Isa,
    stencils: &Stencils<R::Scalar>,
    columns: &Columns<R::Scalar>,
    atoms: usize,
    tile: &mut [R::Scalar],
    [plane_len, pitch]: [usize; 2],
) {
    let width = if P > 0 { P } else { stencils.width.min(MAX_WIDTH) };
    let row_len = width.next_multiple_of(R::LANES);
    for atom in (0..BATCH).map(|turn| turn * SCATTER % BATCH).filter(|&atom| atom < atoms) {
        let [x, y, z] = stencils.cell(atom);
        let corner = &mut tile[x * plane_len + y * pitch + z..][..(width - 1) * (plane_len + pitch) + row_len];
        for part in (0..row_len).step_by(R::LANES) {
            // By the order along x.
            let mut rows = [[R::zero(isa); MAX_WIDTH]; N];
            for by_x in 0..N {
                for by_y in 0..N - by_x {
                    let along_z = R::load(isa, &columns[column(by_x, by_y)].0[atom][part..]);
                    for b in 0..width {
                        let weight = R::splat(isa, stencils.orders[by_y].0[1][b][atom]);
                        rows[by_x][b] =
                            if by_y == 0 { along_z * weight } else { along_z.mul_add(weight, rows[by_x][b]) };
                    }
                }
            }
            for a in 0..width {
                let mut weights = [R::zero(isa); N];
                for by_x in 0..N {
                    weights[by_x] = R::splat(isa, stencils.orders[by_x].0[0][a][atom]);
                }
                for b in 0..width {
                    let start = a * plane_len + b * pitch + part;
                    // SAFETY: `corner` was cut to reach the end of the last row.
                    #[allow(unsafe_code)]
                    let row = unsafe { corner.get_unchecked_mut(start..start + R::LANES) };
                    let mut sum = R::load(isa, row);
                    for by_x in 0..N {
                        sum = weights[by_x].mul_add(rows[by_x][b], sum);
                    }
                    sum.store(row);
                }
            }
        }
    }
}

/// Sets plane `x` of the mesh to the sum of the tiles that cross it.
pub(crate) struct AddTiles<'a, T> {
    pub tiles: &'a [Tile<T>],
    pub x: usize,
    pub plane: &'a mut [T],
    /// Multiplies the tiles.
    pub factor: T,
}

pme_simd::compile!(AddTiles);

impl<T: Real> Vectorized<T> for AddTiles<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        const { assert!(V::Row::LANES <= MAX_WIDTH, "whole vectors must fit the room at the end of a mesh row") };
        let factor = V::Row::splat(isa, self.factor);
        V::clear(isa, self.plane);
        for tile in self.tiles {
            let Footprint { offsets, mesh_shape, first_point, .. } = &tile.footprint;
            let [planes, rows, points] = tile.footprint.shape();
            let first_plane = if self.x >= first_point[0] { 0 } else { mesh_shape[0] } + self.x - first_point[0];
            // A tile may wrap around a small mesh more than once.
            for plane in (first_plane..planes).step_by(mesh_shape[0].max(1)) {
                let source = &tile.values[plane * rows * tile.pitch..][..rows * tile.pitch];
                prefetch_all(
                    tile.values
                        .get((plane + 1) * rows * tile.pitch..(plane + 2) * rows * tile.pitch)
                        .unwrap_or_default(),
                );
                let mut done = 0;
                while done < points {
                    // Whole vectors run over into the room at the end of the mesh row, or add the tile's zeros.
                    let len = (points - done).min(mesh_shape[2] - offsets[2][done]);
                    let padded = len.next_multiple_of(V::Row::LANES);
                    for (source, row) in source.chunks_exact(tile.pitch).zip(&offsets[1]) {
                        let target = self.plane[row + offsets[2][done]..][..padded].chunks_exact_mut(V::Row::LANES);
                        for (target, source) in target.zip(source[done..][..padded].chunks_exact(V::Row::LANES)) {
                            V::Row::load(isa, source).mul_add(factor, V::Row::load(isa, target)).store(target);
                        }
                    }
                    done += len;
                }
            }
        }
    }
}
