//! Spreads each block into a tile of its own, and then adds the tiles to the mesh in a fixed order.

use pme_core::MAX_WIDTH;
use pme_simd::{AlignedVec, Real, Vector, Vectorized, prefetch_all};

use crate::footprint::{DRIFT_POINTS, Footprint};
use crate::weights::{BATCH, KeptStencils, Pieces, Placement, Rows, Stencils, whole_batch, with_width};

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
    pub pieces: &'a Pieces<T>,
    /// That of the geometry, if the stencils are to be kept.
    pub stamp: Option<u64>,
}

pme_simd::compile!(Spread);

impl<T: Real> Vectorized<T> for Spread<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { tile, sites, pieces, stamp } = self;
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
            stencils.compute::<V>(isa, pieces, &placement, whole_batch(sites, &mut spare), true);
        }
        let kept = stamp.map_or(&[][..], |stamp| tile.kept.of(stamp));
        let (mut scratch, mut rows) = (Stencils::new(), Rows::new());
        for (batch, sites) in sites.chunks(BATCH).enumerate() {
            let padded = whole_batch(sites, &mut spare);
            if kept.is_empty() {
                scratch.compute::<V>(isa, pieces, &placement, padded, false);
            }
            let stencils = kept.get(batch).unwrap_or(&scratch);
            charge_rows::<V>(isa, stencils, pieces.width(), padded, &mut rows);
            with_width!(
                pieces.width(),
                add_stencils::<V>(isa, stencils, &rows.0[..sites.len()], &mut tile.values, strides)
            );
        }
    }
}

/// Turns the weights along the last axis into one row for each atom, times its charge.
#[inline(always)]
fn charge_rows<V: Vector>(
    isa: V::Isa,
    stencils: &Stencils<V::Scalar>,
    width: usize,
    sites: &[[V::Scalar; 4]; BATCH],
    rows: &mut Rows<V::Scalar>,
) {
    for first in (0..BATCH).step_by(V::LANES) {
        let [.., charges] = V::from_quads(
            #[inline(always)]
            |lane| V::Quad::load(isa, &sites[first + lane]),
        );
        for (quad, points) in stencils.weights.0[2].chunks_exact(4).enumerate().take(width.div_ceil(4)) {
            let mut weights = [charges; 4];
            for k in 0..4 {
                weights[k] = charges * V::load(isa, &points[k][first..]);
            }
            V::into_quads(
                weights,
                #[inline(always)]
                |lane, weights| weights.store(&mut rows.0[first + lane][4 * quad..]),
            );
        }
    }
}

#[inline(always)]
fn add_stencils<V: Vector, const P: usize>(
    isa: V::Isa,
    stencils: &Stencils<V::Scalar>,
    rows: &[[V::Scalar; MAX_WIDTH]],
    tile: &mut [V::Scalar],
    strides: [usize; 2],
) {
    if const { P == 3 || P == 4 } {
        add_rows::<V::Quad, P>(isa, stencils, rows, tile, strides)
    } else {
        add_rows::<V::Row, P>(isa, stencils, rows, tile, strides)
    }
}

#[inline(always)]
fn add_rows<R: Vector, const P: usize>(
    isa: R::Isa,
    stencils: &Stencils<R::Scalar>,
    charged_rows: &[[R::Scalar; MAX_WIDTH]],
    tile: &mut [R::Scalar],
    [plane_len, pitch]: [usize; 2],
) {
    let [along_x, along_y, _] = &stencils.weights.0;
    let width = if P > 0 { P } else { stencils.width.min(MAX_WIDTH) };
    let row_len = width.next_multiple_of(R::LANES);
    for atom in (0..BATCH).map(|turn| turn * SCATTER % BATCH) {
        let Some(charged_row) = charged_rows.get(atom) else { continue };
        let [x, y, z] = stencils.cell(atom);
        let corner = &mut tile[x * plane_len + y * pitch + z..][..(width - 1) * (plane_len + pitch) + row_len];
        for part in (0..row_len).step_by(R::LANES) {
            let along_z = R::load(isa, &charged_row[part..]);
            let mut rows = [along_z; MAX_WIDTH];
            for b in 0..width {
                rows[b] = along_z * R::splat(isa, along_y[b][atom]);
            }
            for a in 0..width {
                let weight = R::splat(isa, along_x[a][atom]);
                for b in 0..width {
                    let start = a * plane_len + b * pitch + part;
                    // SAFETY: `corner` was cut to reach the end of the last row.
                    #[allow(unsafe_code)]
                    let row = unsafe { corner.get_unchecked_mut(start..start + R::LANES) };
                    weight.mul_add(rows[b], R::load(isa, row)).store(row);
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
