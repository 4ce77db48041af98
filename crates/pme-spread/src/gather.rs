//! Interpolates the mesh and its gradient at the atoms of one block.

use pme_core::simd::{Kernel, Real, Vector};

use crate::footprint::Footprint;
use crate::weights::{BATCH, Pieces, Stencils};

pub(crate) struct Gather<'a, T> {
    pub sites: &'a [[T; 4]],
    pub pieces: &'a Pieces<T>,
    pub footprint: &'a Footprint,
    /// The padded mesh, with its rows wrapped.
    pub mesh: &'a [T],
    /// Multiplies the mesh.
    pub factor: f64,
    pub slopes: bool,
    pub fields: &'a mut [[T; 4]],
}

impl<T: Real> Kernel<T> for Gather<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { sites, pieces, footprint, mesh, factor, slopes, fields } = self;
        // Row k turns the derivative by mesh coordinate k into a field; the last one passes the potential on.
        let mut to_field = [V::Quad::load(isa, &[0.0, 0.0, 0.0, factor].map(T::of)); 4];
        for (row, [x, y, z]) in to_field.iter_mut().zip(footprint.to_mesh) {
            *row = V::Quad::load(isa, &[x, y, z, 0.0].map(|entry| T::of(-factor * entry)));
        }
        let farthest = |axis: usize| footprint.offsets[axis].iter().max().copied().unwrap_or(0);
        assert!(
            farthest(0) + farthest(1) + farthest(2) + pme_core::MAX_WIDTH <= mesh.len(),
            "the footprint fits the mesh"
        );

        let mut stencils = Stencils::new();
        for (sites, fields) in sites.chunks(BATCH).zip(fields.chunks_mut(BATCH)) {
            stencils.compute::<V>(isa, pieces, footprint, sites, slopes);
            if slopes {
                crate::with_width!(pieces.width(), interpolate::<V, true>(isa, &stencils, footprint, mesh, fields));
            } else {
                crate::with_width!(pieces.width(), interpolate::<V, false>(isa, &stencils, footprint, mesh, fields));
            }
            for field in fields {
                let mut sum = V::Quad::zero(isa);
                for k in 0..4 {
                    sum = V::Quad::splat(isa, field[k]).mul_add(to_field[k], sum);
                }
                sum.store(field);
            }
        }
    }
}

/// Gives each atom the derivatives by its three mesh coordinates, and the value.
#[inline(always)]
fn interpolate<V: Vector, const SLOPES: bool, const P: usize>(
    isa: V::Isa,
    stencils: &Stencils<V::Scalar>,
    footprint: &Footprint,
    mesh: &[V::Scalar],
    results: &mut [[V::Scalar; 4]],
) {
    let (weights, slopes) = (&stencils.weights, &stencils.slopes);
    let zero = V::Row::zero(isa);
    for (atom, result) in results.iter_mut().enumerate().take(BATCH) {
        let [x, y, z] = stencils.cell(atom);
        let (planes, rows) = (&footprint.offsets[0][x..][..P], &footprint.offsets[1][y..][..P]);
        let mut totals = [zero; 4];
        for part in (0..P).step_by(V::Row::LANES) {
            let first_point = footprint.offsets[2][z] + part;
            let (mut value, mut by_x, mut by_y) = (zero, zero, zero);
            for a in 0..P {
                let (mut plane, mut plane_by_y) = (zero, zero);
                for b in 0..P {
                    let start = planes[a] + first_point + rows[b];
                    // SAFETY: the caller has checked that the largest offsets leave room for the widest row.
                    #[allow(unsafe_code)]
                    let row = V::Row::load(isa, unsafe { mesh.get_unchecked(start..start + V::Row::LANES) });
                    let (weight, slope) = (
                        V::Row::splat(isa, weights.by_point[1][b][atom]),
                        V::Row::splat(isa, slopes.by_point[1][b][atom]),
                    );
                    plane = if b == 0 { row * weight } else { row.mul_add(weight, plane) };
                    plane_by_y = if b == 0 { row * slope } else { row.mul_add(slope, plane_by_y) };
                }
                let weight = V::Row::splat(isa, weights.by_point[0][a][atom]);
                value = plane.mul_add(weight, value);
                by_x = plane.mul_add(V::Row::splat(isa, slopes.by_point[0][a][atom]), by_x);
                by_y = plane_by_y.mul_add(weight, by_y);
            }
            let weight = V::Row::load(isa, &weights.rows[atom][part..]);
            totals[3] = value.mul_add(weight, totals[3]);
            if SLOPES {
                totals[0] = by_x.mul_add(weight, totals[0]);
                totals[1] = by_y.mul_add(weight, totals[1]);
                totals[2] = value.mul_add(V::Row::load(isa, &slopes.rows[atom][part..]), totals[2]);
            }
        }
        V::Row::sum4(totals).store(result);
    }
}
