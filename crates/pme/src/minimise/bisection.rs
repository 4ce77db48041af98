//! Divides points into small boxes, by halving the longest edge of any box that holds too many.

use std::array::from_fn;

use pme_core::Cell;
use pme_math::linalg::Vec3;

/// Points on one spot never come apart, so their box is halved only this often before they are.
const MAX_DEPTH: usize = 150;

/// The points in the order of their boxes, and where each box ends.
pub(super) struct Boxes {
    pub order: Vec<u32>,
    ends: Vec<usize>,
    /// By point, wrapped so that no box is cut by a face of the cell.
    pub positions: Vec<Vec3>,
}

impl Boxes {
    /// The first box starts `shift` of its size early. A third or two thirds shift the boxes of every size by as much.
    pub fn new(points: impl Iterator<Item = Vec3>, cell: &Cell, shift: f64, most: usize) -> Self {
        let (mut fractions, periodic): (Vec<Vec3>, _) =
            (points.map(|point| cell.fractional(point)).collect(), cell.periodic());
        let [mut corner, mut edges] = [[-shift; 3], [1.0; 3]];
        for axis in 0..3 {
            if periodic[axis] {
                fractions.iter_mut().for_each(|fraction| fraction[axis] -= (fraction[axis] + shift).floor());
            } else {
                let heights = fractions.iter().map(|fraction| fraction[axis]);
                let (low, high) = (heights.clone().fold(f64::MAX, f64::min), heights.fold(f64::MIN, f64::max));
                (corner[axis], edges[axis]) = (low - 0.75 * shift * (high - low), 1.5 * (high - low));
            }
        }
        let (mut order, mut ends): (Vec<u32>, _) = ((0..fractions.len() as u32).collect(), Vec::new());
        let halving = Halving { fractions: &fractions, heights: cell.heights(), most };
        halving.run(&mut order, [corner, edges], 0, &mut ends);
        Self { order, ends, positions: fractions.into_iter().map(|fraction| cell.cartesian(fraction)).collect() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.order[start..end])
    }
}

struct Halving<'a> {
    fractions: &'a [Vec3],
    heights: Vec3,
    most: usize,
}

impl Halving<'_> {
    fn run(&self, points: &mut [u32], [mut corner, mut edges]: [Vec3; 2], depth: usize, ends: &mut Vec<usize>) {
        if points.len() <= self.most {
            return ends.extend((!points.is_empty()).then(|| ends.last().unwrap_or(&0) + points.len()));
        }
        let lengths: Vec3 = from_fn(|axis| edges[axis] * self.heights[axis]);
        let axis = (1..3).fold(0, |longest, axis| if lengths[axis] > lengths[longest] { axis } else { longest });
        edges[axis] *= 0.5;
        let mut below = 0;
        for index in 0..points.len() {
            if self.fractions[points[index] as usize][axis] < corner[axis] + edges[axis] {
                points.swap(index, below);
                below += 1;
            }
        }
        let (lower, upper) = points.split_at_mut(if depth < MAX_DEPTH { below } else { points.len() / 2 });
        self.run(lower, [corner, edges], depth + 1, ends);
        corner[axis] += edges[axis];
        self.run(upper, [corner, edges], depth + 1, ends);
    }
}
