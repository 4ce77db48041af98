//! The distance from an atom to its fourth-nearest neighbour, whose mean is the d of the tolerance.

use std::ops::Range;

use pme_simd::{InstructionSet, Vector, Vectorized};

use crate::Cell;
use pme_math::linalg::{Vec3, dot};

/// Visits an upper bound on that distance for each of the `atoms`, or that to the farthest of fewer neighbours.
///
/// With a `window`, neighbours are sought only so many places before and after an atom, and not across faces. No
/// multiply-add is fused, so the distances have the same bits on any instructions.
pub fn for_each_fourth_distance(
    positions: &[Vec3],
    atoms: Range<usize>,
    window: Option<usize>,
    cell: &Cell,
    visit: &mut dyn FnMut(f64),
) {
    InstructionSet::default().run(Search { positions, atoms, window, cell, visit });
}

struct Search<'a> {
    positions: &'a [Vec3],
    atoms: Range<usize>,
    window: Option<usize>,
    cell: &'a Cell,
    visit: &'a mut dyn FnMut(f64),
}

impl Vectorized<f64> for Search<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let Self { positions, atoms, window, cell, visit } = self;
        let (infinity, reach) = (V::splat(isa, f64::INFINITY), window.unwrap_or(positions.len()));
        let mut own_images = [infinity; 4];
        for axis in (0..3).filter(|&axis| cell.periodic()[axis]) {
            for multiple in [1.0, 1.0, 4.0, 4.0] {
                keep_least(&mut own_images, V::splat(isa, multiple * dot(cell.vectors()[axis], cell.vectors()[axis])));
            }
        }
        for first in atoms.clone().step_by(V::LANES) {
            let (mut own, mut indices, mut nearest) = ([V::zero(isa); 3], V::zero(isa), own_images);
            for lane in 0..V::LANES {
                indices.lanes_mut()[lane] = (first + lane) as f64;
                for k in 0..3 {
                    own[k].lanes_mut()[lane] = positions[(first + lane).min(atoms.end - 1)][k];
                }
            }
            for other in first.saturating_sub(reach)..positions.len().min(first + V::LANES + reach) {
                let mut separation = own;
                for k in 0..3 {
                    separation[k] -= V::splat(isa, positions[other][k]);
                }
                let [x, y, z] = if window.is_some() { separation } else { centred(isa, cell, separation) };
                let places = indices - V::splat(isa, other as f64);
                let squared = infinity.if_less_else(places * places, V::splat(isa, 1.0), x * x + y * y + z * z);
                keep_least(
                    &mut nearest,
                    infinity.if_less_else(V::splat(isa, reach as f64), places.max(-places), squared),
                );
            }
            for lane in 0..V::LANES.min(atoms.end - first) {
                let mut squares = nearest.iter().map(|squared| squared.lanes()[lane]);
                visit(squares.rfind(|squared| squared.is_finite()).map_or(0.0, f64::sqrt));
            }
        }
    }
}

/// [`Cell::centred`], for a separation in each lane.
#[inline(always)]
fn centred<V: Vector<Scalar = f64>>(isa: V::Isa, cell: &Cell, [x, y, z]: [V; 3]) -> [V; 3] {
    let mut centred = [x, y, z];
    for axis in (0..3).filter(|&axis| cell.periodic()[axis]) {
        let [a, b, c] = cell.dual()[axis];
        let periods = (x * V::splat(isa, a) + y * V::splat(isa, b) + z * V::splat(isa, c)).round();
        for k in 0..3 {
            centred[k] -= periods * V::splat(isa, cell.vectors()[axis][k]);
        }
    }
    centred
}

/// Inserts into four ascending values.
#[inline(always)]
fn keep_least<V: Vector>(least: &mut [V; 4], mut value: V) {
    for kept in least {
        (*kept, value) = (kept.min(value), kept.max(value));
    }
}
