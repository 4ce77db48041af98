//! Finds the dense patches of a system with much empty space, and the cutoff of the coarse level around them.
//!
//! For each of a series of cutoffs, the crowded cells of a grid are joined into boxes that are well apart. A longer cutoff
//! makes the coarse mesh cheaper, but the boxes looser and the pairs outside them more.

use std::array::from_fn;

use pme_core::Cell;
use pme_math::linalg::{self, Vec3};
use pme_realspace::{Cells, Census, OUTSIDE, OutsideWork};

use super::packing::Packing;
use super::rules;
use crate::scheme::{PATCH_ROOM, PATCH_STRAIN, Patch, PatchCost, Patches, Region, outside_cost};

/// A system is looked at if its atoms would fit this many times into their volume, at the density around them.
const LEAST_EMPTINESS: f64 = 3.0;
/// The atoms that make a cell crowded. With the first number, its pairs cost about as much as a finer level would. Higher
/// ones give tighter boxes where the density falls off gradually.
const CROWDED: [usize; 5] = [8, 32, 128, 512, 2048];
/// Fewer atoms do not repay an engine of their own.
const LEAST_PATCH: usize = 400;
/// The shortest cutoff is that whose mesh takes about this many nanoseconds, and the second for each atom.
const DEAREST_MESH: [f64; 2] = [2e6, 300.0];
/// The ratio of one cutoff to the last.
const CUTOFF_RATIO: f64 = 1.5;
/// The cutoff within a patch over that around it.
pub(super) const MAX_PATCH_CUTOFF: f64 = 0.6;
/// The series ends after so many cutoffs that are no better, or when a cutoff spans so many images of the cell.
const PATIENCE: usize = 3;
const MAX_IMAGES: f64 = 2000.0;
/// The least gap between boxes, in cutoffs.
const CLEARANCE: f64 = PATCH_STRAIN + 2.0 * PATCH_ROOM + 0.01;
/// A box that fills more of a periodic axis than this would gain nothing from being open along it.
const MAX_OPEN_FRACTION: f64 = 0.5;

pub(super) struct Partition {
    pub cutoff: f64,
    pub patches: Patches,
    /// The patch of each atom.
    pub homes: Vec<u32>,
    pub work: OutsideWork,
    cost: f64,
}

/// The atoms of one crowded cell.
struct Crowd {
    index: usize,
    atoms: usize,
    bounds: [[f64; 2]; 3],
}

struct Search<'a> {
    packing: &'a Packing,
    /// The shortest basis of the lattice.
    cell: Cell,
    fractions: Vec<Vec3>,
}

impl Partition {
    /// `is_prolate` tells the split of the coarse level, whose cutoff is below `longest`.
    pub fn find(positions: &[Vec3], packing: &Packing, tolerance: f64, is_prolate: bool, longest: f64) -> Option<Self> {
        let (atoms, spacing) = (packing.atoms as f64, packing.close_spacing);
        let volume = packing.cell.filled_volume(&packing.open_bounds, spacing);
        if packing.atoms < LEAST_PATCH || volume * packing.density(0.0) < LEAST_EMPTINESS * atoms {
            return None;
        }
        let region = Region::new(&packing.cell, packing.open_bounds.map(|[low, high]| high - low + spacing), false);
        let band = rules::resolved_band(-tolerance.log10(), is_prolate);
        // The coarse level has double precision.
        let mesh_cost = |cutoff: f64| 2.0 * rules::rough_mesh_cost(&region, band, cutoff);
        let (cell, longest) = (packing.cell.reduced(), region.lengths().into_iter().fold(0.0, f64::max).min(longest));
        let search =
            Search { packing, cell, fractions: positions.iter().map(|&position| cell.fractional(position)).collect() };
        let cutoffs = std::iter::successors(Some(4.0 * spacing), |cutoff| Some(CUTOFF_RATIO * cutoff))
            .take_while(|&cutoff| cutoff < longest && cell.images_within(cutoff) < MAX_IMAGES);
        let (cutoffs, affordable): (Vec<f64>, _) = (cutoffs.collect(), DEAREST_MESH[0] + DEAREST_MESH[1] * atoms);
        // Across a thin slab or wire, even the longest cutoff may leave a large mesh.
        let affordable = affordable.max(mesh_cost(*cutoffs.last()?).min(30.0 * affordable));
        let (mut best, mut worse) = (None::<Self>, 0);
        for cutoff in cutoffs.into_iter().filter(|&cutoff| mesh_cost(cutoff) <= affordable) {
            let found = search.at(cutoff).map(|found| Self { cost: found.cost + mesh_cost(cutoff), ..found });
            match found.filter(|found| best.as_ref().is_none_or(|best| found.cost < best.cost)) {
                Some(better) => (best, worse) = (Some(better), 0),
                None if worse + 1 == PATIENCE => break,
                None => worse += usize::from(best.is_some()),
            }
        }
        best
    }
}

impl Search<'_> {
    /// The best patches for one `cutoff`, unless one would be most of the whole. The cost lacks the coarse mesh.
    fn at(&self, cutoff: f64) -> Option<Partition> {
        let cells = Cells::new(&self.cell, &self.packing.open_bounds, cutoff);
        let keys: Vec<u32> = self.fractions.iter().map(|&fraction| cells.locate(fraction).0 as u32).collect();
        let (mut crowds, mut best) = (self.crowds(&cells, &keys), None::<Partition>);
        for least in CROWDED {
            let before = crowds.len();
            crowds.retain(|crowd| crowd.atoms >= least);
            if crowds.len() == before && least > CROWDED[0] {
                continue;
            }
            match self.around(self.separate(connected(&cells, &crowds), cutoff), cells, keys.clone(), cutoff) {
                Some(found) if best.as_ref().is_some_and(|best| best.cost < found.cost) => break,
                found => best = found.or(best),
            }
        }
        best
    }

    /// The partition into these `boxes`. `keys` has the cell of each atom.
    fn around(&self, boxes: Vec<Patch>, cells: Cells, mut keys: Vec<u32>, cutoff: f64) -> Option<Partition> {
        let cell = &self.cell;
        let whole = cell.filled_volume(&self.packing.open_bounds, self.packing.close_spacing);
        if boxes.is_empty() || boxes.iter().any(|patch| self.volume(patch) > 0.5 * whole) {
            return None;
        }
        let (patches, mut census) = (Patches::new(cells, boxes), Census::default());
        let homes: Vec<u32> = self
            .fractions
            .iter()
            .zip(&keys)
            .map(|(&fraction, &key)| patches.home(cell, fraction, key as usize))
            .collect();
        let mut sizes = vec![0.0; patches.boxes.len()];
        for (key, &home) in keys.iter_mut().zip(&homes).filter(|&(_, &home)| home != OUTSIDE) {
            *key += cells.count() as u32;
            sizes[home as usize] += 1.0;
        }
        census.take(&cells, keys.into_iter());
        let (work, [per_level, shrinkage]) = (census.work(&cells, cells.reach(cell, cutoff)), PatchCost::PER_LEVEL);
        let of_patch = |(patch, atoms): (&Patch, f64)| {
            let levels = (self.volume(patch) * self.packing.density(0.0) / atoms).log(shrinkage).max(0.0);
            PatchCost::EACH + atoms * (PatchCost::PER_ATOM + per_level * levels)
        };
        let cost = outside_cost(work) + patches.boxes.iter().zip(sizes).map(of_patch).sum::<f64>();
        Some(Partition { cutoff, patches, homes, work, cost })
    }

    fn volume(&self, patch: &Patch) -> f64 {
        let edge = |half: f64| if half.is_finite() { 2.0 * half } else { 1.0 };
        self.cell.volume() * patch.half.map(edge).iter().product::<f64>()
    }

    /// In the order of their cells.
    fn crowds(&self, cells: &Cells, keys: &[u32]) -> Vec<Crowd> {
        let (mut numbers, mut crowds) = (vec![0; cells.count()], Vec::new());
        keys.iter().for_each(|&key| numbers[key as usize] += 1);
        for (index, number) in numbers.iter_mut().enumerate() {
            let atoms = std::mem::replace(number, u32::MAX);
            if atoms as usize >= CROWDED[0] {
                *number = crowds.len() as u32;
                crowds.push(Crowd { index, atoms: atoms as usize, bounds: [[f64::INFINITY, f64::NEG_INFINITY]; 3] });
            }
        }
        for (&fraction, &key) in self.fractions.iter().zip(keys) {
            if let Some(Crowd { bounds, .. }) = crowds.get_mut(numbers[key as usize] as usize) {
                let place = linalg::sub(fraction, cells.locate(fraction).1);
                *bounds = from_fn(|axis| [bounds[axis][0].min(place[axis]), bounds[axis][1].max(place[axis])]);
            }
        }
        crowds
    }

    /// Joins `groups` until their boxes are all well apart.
    fn separate(&self, mut groups: Vec<Vec<&Crowd>>, cutoff: f64) -> Vec<Patch> {
        groups.retain(|group| group.iter().map(|crowd| crowd.atoms).sum::<usize>() >= LEAST_PATCH);
        let mut settled: Vec<(Patch, Vec<&Crowd>)> = Vec::new();
        while let Some(mut group) = groups.pop() {
            let (patch, size) = (self.enclose(&group, cutoff), group.len());
            let is_near = |(other, _): &mut (Patch, _)| {
                let offset = patch.offset(&self.cell, other.centre).0;
                let gap = |axis: usize| {
                    (offset[axis].abs() - patch.half[axis] - other.half[axis]) * self.cell.heights()[axis]
                };
                (0..3).all(|axis| gap(axis) < CLEARANCE * cutoff)
            };
            group.extend(settled.extract_if(.., is_near).flat_map(|(_, crowds)| crowds));
            if group.len() > size { groups.push(group) } else { settled.push((patch, group)) }
        }
        settled.into_iter().map(|(patch, _)| patch).collect()
    }

    /// The least box around the `crowds`, with a spacing to spare for their thermal motion.
    fn enclose(&self, crowds: &[&Crowd], cutoff: f64) -> Patch {
        let along = |axis: usize| {
            let mut spans: Vec<[f64; 2]> = crowds.iter().map(|crowd| crowd.bounds[axis]).collect();
            spans.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]));
            let (height, is_periodic) = (self.cell.heights()[axis], self.cell.periodic()[axis]);
            let (mut bounds, mut reached) =
                ([spans[0][0], spans.iter().map(|span| span[1]).fold(f64::MIN, f64::max)], spans[0][1]);
            // Along a periodic axis, the box lies opposite the widest gap.
            for &[low, high] in spans.iter().filter(|_| is_periodic) {
                if reached + 1.0 - low < bounds[1] - bounds[0] {
                    bounds = [low, reached + 1.0];
                }
                reached = reached.max(high);
            }
            let width = bounds[1] - bounds[0] + 2.0 * self.packing.close_spacing / height;
            let is_open = !is_periodic || (width < MAX_OPEN_FRACTION && (1.0 - width) * height > CLEARANCE * cutoff);
            if is_open { [0.5 * (bounds[0] + bounds[1]), 0.5 * width] } else { [0.0, f64::INFINITY] }
        };
        let axes: [[f64; 2]; 3] = from_fn(along);
        Patch { centre: axes.map(|axis| axis[0]), half: axes.map(|axis| axis[1]) }
    }
}

/// The sets of `crowds` whose cells touch.
fn connected<'a>(cells: &Cells, crowds: &'a [Crowd]) -> Vec<Vec<&'a Crowd>> {
    let (mut unseen, mut groups) = (vec![None; cells.count()], Vec::new());
    crowds.iter().for_each(|crowd| unseen[crowd.index] = Some(crowd));
    for crowd in crowds {
        let (mut group, mut next): (Vec<&Crowd>, _) = (unseen[crowd.index].take().into_iter().collect(), 0);
        while let Some(index) = group.get(next).map(|crowd| crowd.index) {
            cells.for_each_run(index, [1; 3], |run, _| group.extend(unseen[run].iter_mut().filter_map(Option::take)));
            next += 1;
        }
        groups.extend((!group.is_empty()).then_some(group));
    }
    groups
}
