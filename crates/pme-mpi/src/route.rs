//! Which atoms go to which ranks. A route has a margin, so it lasts through many steps and neighbour lists.
//!
//! While no atom has moved by more than the margin m, one that is sorted into a domain started within m of it, and any
//! that is within the cutoff of that one started within the cutoff plus 3m. Pairs are found from their lower side along
//! the first axis, so there the halo is only above the domain.

use std::array::from_fn;
use std::ops::{Range, RangeInclusive};

use pme::ranks::Need;
use pme_core::linalg::{Vec3, dot};
use pme_core::team::Division;
use pme_core::{PairTable, Result, ScaledPair};
use rustc_hash::FxHashMap;

use crate::directory::Directory;
use crate::ranks::Ranks;

/// In cutoffs.
const MARGIN: f64 = 0.2;
/// The cell may shrink by this factor before the halo is too thin, and grow as much before it is wasteful.
const STRAIN: f64 = 1.03;
/// Covers the rounding of fractional coordinates to `f32`.
const ROUNDING: f64 = 2e-7;

pub(crate) struct Route {
    pub division: Division,
    /// Along the first two axes, as a fraction of the cell.
    reach: [f64; 2],
    /// The fractional coordinates of the host's atoms when the route was made.
    anchors: Vec<[f32; 2]>,
    /// For each rank, the host's atoms that go to it.
    pub sends: Vec<Vec<u32>>,
    /// For each rank, the visitors that come from it: those near the domain, and then distant scaled partners.
    pub arrivals: Vec<[Range<usize>; 2]>,
    /// Of the visitors.
    pub ids: Vec<usize>,
    pub pairs: PairTable,
}

impl Route {
    pub fn new(ranks: &Ranks, directory: &Directory, need: &Need, positions: &[Vec3], ids: &[usize]) -> Result<Self> {
        let reach = fractional_reach(need).map(|reach| STRAIN * reach);
        let fractions = positions.iter().map(|&position| need.cell.fractional(position));
        let anchors = fractions.map(|[x, y, _]| [x, y].map(|s| (s - s.floor()) as f32)).collect();
        let (sends, arrivals, pairs) = (ranks.parcels(), Vec::new(), PairTable::default());
        let mut route = Self { division: need.division, reach, anchors, sends, arrivals, ids: Vec::new(), pairs };

        let arrived = ranks.scatter(route.address(ranks, ids));
        for parcel in &arrived {
            route.arrivals.push([route.ids.len()..route.ids.len() + parcel.len(), 0..0]);
            route.ids.extend(parcel.iter().map(|tag| (tag >> 1) as usize));
        }
        if directory.has_pairs {
            let residents = arrived.into_iter().flatten().enumerate().filter(|(_, tag)| tag & 1 == 1);
            let partners = directory.partners(ranks, residents.map(|(atom, tag)| [(tag >> 1) as usize, atom]));
            let mut visitors: FxHashMap<usize, usize> = route.ids.iter().copied().zip(0..).collect();
            if need.reach > 0.0 {
                let missing =
                    partners.iter().map(|partner| partner.id).filter(|id| !visitors.contains_key(id)).collect();
                route.fetch(ranks, directory, missing, ids);
                visitors.extend(route.ids.iter().copied().zip(0..).skip(visitors.len()));
            }
            let pairs = partners
                .into_iter()
                .filter_map(|partner| Some(ScaledPair::new(partner.atom, *visitors.get(&partner.id)?, partner.scale)));
            route.pairs = ranks.team().agree(PairTable::new(route.ids.len(), &pairs.collect::<Vec<_>>()))?;
        }
        route.ids.shrink_to_fit();
        route.sends.iter_mut().for_each(Vec::shrink_to_fit);
        Ok(route)
    }

    /// Whether the route serves `need` for these positions of the same atoms.
    pub fn serves(&self, need: &Need, positions: &[Vec3]) -> bool {
        let needed = fractional_reach(need);
        let holds_along = |axis: usize| {
            let (dual, margin) = (need.cell.dual()[axis], MARGIN * self.reach[axis] - ROUNDING);
            // Adding and removing 1.5 × 2⁵² rounds to a whole number, with no call into the maths library.
            const WHOLE: f64 = 1.5 * (1u64 << 52) as f64;
            let is_near = |(&position, anchor): (&Vec3, &[f32; 2])| {
                let moved = dot(position, dual) - f64::from(anchor[axis]);
                (moved - (moved + WHOLE - WHOLE)).abs() <= margin
            };
            (needed[axis]..=STRAIN * STRAIN * needed[axis]).contains(&self.reach[axis])
                && positions.iter().zip(&self.anchors).all(is_near)
        };
        self.division == need.division
            && need.reach > 0.0
            && self.reach[0] > 0.0
            && (0..2).all(|axis| self.division.0[axis] == 1 || holds_along(axis))
    }

    /// Fills `sends`, and returns for each rank the ids that go to it, doubled, plus one if they may be in its domain.
    fn address(&mut self, ranks: &Ranks, ids: &[usize]) -> Vec<Vec<u64>> {
        let (mut tags, counts) = (ranks.parcels(), self.division.0.map(|count| count as i64));
        let margin = self.reach.map(|reach| MARGIN * reach);
        let halo: [f64; 2] = from_fn(|axis| self.reach[axis] + 3.0 * margin[axis]);
        for ((anchor, &id), index) in self.anchors.iter().zip(ids).zip(0..) {
            // The domains, not yet wrapped, that the atom is at most `above` beyond or `below` short of.
            let domains = |axis: usize, above: f64, below: f64| {
                if counts[axis] == 1 {
                    return 0..=0;
                }
                let [first, last] = [-above, below]
                    .map(|shift| ((f64::from(anchor[axis]) + shift) * counts[axis] as f64).floor() as i64);
                first..=last.min(first + counts[axis] - 1)
            };
            let near = [domains(0, halo[0], margin[0]), domains(1, halo[1], halo[1])];
            let within: [RangeInclusive<i64>; 2] = from_fn(|axis| domains(axis, margin[axis], margin[axis]));
            for place in near[0].clone().flat_map(|x| near[1].clone().map(move |y| [x, y])) {
                let is_within = |axis: usize| {
                    within[axis].start() + (place[axis] - within[axis].start()).rem_euclid(counts[axis])
                        <= *within[axis].end()
                };
                let rank = self.division.rank_at(from_fn(|axis| place[axis].rem_euclid(counts[axis]) as usize));
                self.sends[rank].push(index);
                tags[rank].push((id as u64) << 1 | u64::from(is_within(0) && is_within(1)));
            }
        }
        tags
    }

    /// Has the `missing` atoms sent here too. `ids` are those of the host's atoms.
    fn fetch(&mut self, ranks: &Ranks, directory: &Directory, mut missing: Vec<usize>, ids: &[usize]) {
        missing.sort_unstable();
        missing.dedup();
        let mut promised = ranks.parcels();
        for [asker, index] in directory.order(ranks, &missing) {
            self.sends[asker as usize].push(index);
            promised[asker as usize].push(ids[index as usize]);
        }
        for (parcel, [_, partners]) in ranks.scatter(promised).into_iter().zip(&mut self.arrivals) {
            *partners = self.ids.len()..self.ids.len() + parcel.len();
            self.ids.extend(parcel);
        }
    }
}

fn fractional_reach(need: &Need) -> [f64; 2] {
    from_fn(|axis| need.reach / need.cell.heights()[axis])
}
