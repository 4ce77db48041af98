//! Which atoms go to which ranks. A route has a margin, so it lasts through many steps and neighbour lists.
//!
//! While no atom has moved by more than the margin m, one that is sorted into a domain started within m of it, and any
//! that is within the cutoff of that one started within the cutoff plus 3m. Pairs are found from their lower side along
//! the first axis, so there the halo is only above the domain.

use std::array::from_fn;
use std::ops::RangeInclusive;

use pme::ranks::{Domains, Route};
use pme_core::{PairTable, Result, ScaledPair};
use pme_math::linalg::{self, Vec3, dot};
use rustc_hash::FxHashMap;

use crate::communicator::MpiCommunicator;
use crate::directory::Directory;

/// In cutoffs.
const MARGIN: f64 = 0.2;
/// The cell may shrink by this factor before the halo is too thin, and grow as much before it is wasteful.
const STRAIN: f64 = 1.03;
/// Covers the rounding of fractional coordinates to `f32`.
const ROUNDING: f64 = 2e-7;

pub(crate) fn find(
    ranks: &MpiCommunicator,
    directory: &Directory,
    domains: &Domains,
    positions: &[Vec3],
    ids: &[usize],
) -> Result<Route> {
    let reach = fractional_reach(domains).map(|reach| STRAIN * reach);
    let fractions = positions.iter().map(|&position| domains.cell.fractional(linalg::sub(position, domains.origin)));
    let anchors = fractions.map(|[x, y, _]| [x, y].map(|s| (s - s.floor()) as f32)).collect();
    let (sends, arrivals, pairs) = (ranks.parcels(), Vec::new(), PairTable::default());
    let mut route = Route {
        registration: 0,
        decomposition: domains.decomposition,
        reach,
        anchors,
        sends,
        arrivals,
        ids: Vec::new(),
        pairs,
        labels: Vec::new(),
    };

    let arrived = ranks.scatter(address(&mut route, ranks, ids));
    for parcel in &arrived {
        route.arrivals.push([route.ids.len()..route.ids.len() + parcel.len(), 0..0]);
        route.ids.extend(parcel.iter().map(|tag| (tag >> 1) as usize));
    }
    if directory.has_pairs {
        let is_resident: Vec<bool> = arrived.iter().flatten().map(|tag| tag & 1 == 1).collect();
        let residents = route.ids.iter().enumerate().filter(|&(atom, _)| is_resident[atom]);
        let partners = directory.partners(ranks, residents.map(|(atom, &id)| [id, atom]));
        let mut indices: FxHashMap<usize, usize> = route.ids.iter().copied().zip(0..).collect();
        let (mut pairs, mut absent) = (Vec::with_capacity(partners.len()), Vec::new());
        for partner in &partners {
            match indices.get(&partner.id) {
                // A pair of two residents has come from both.
                Some(&other) if other < partner.atom && is_resident[other] => {}
                Some(&other) => pairs.push(ScaledPair::new(partner.atom, other, partner.scale)),
                None => absent.push(partner),
            }
        }
        if domains.reach > 0.0 {
            let missing = absent.iter().map(|partner| partner.id).collect();
            fetch(&mut route, ranks, directory, missing, ids);
            indices.extend(route.ids.iter().copied().zip(0..).skip(indices.len()));
            pairs.extend(
                absent.iter().filter_map(|partner| {
                    Some(ScaledPair::new(partner.atom, *indices.get(&partner.id)?, partner.scale))
                }),
            );
        }
        route.pairs = ranks.as_dyn().agree(PairTable::new(route.ids.len(), &pairs))?;
    }
    route.labels = directory.labels(ranks, &route.ids);
    route.ids.shrink_to_fit();
    route.sends.iter_mut().for_each(Vec::shrink_to_fit);
    Ok(route)
}

/// Whether the route serves `domains` for these positions of the same atoms.
pub(crate) fn serves(route: &Route, domains: &Domains, positions: &[Vec3]) -> bool {
    let needed = fractional_reach(domains);
    let holds_along = |axis: usize| {
        let (dual, margin) = (domains.cell.dual()[axis], MARGIN * route.reach[axis] - ROUNDING);
        let corner = dot(domains.origin, dual);
        let is_near = |(&position, anchor): (&Vec3, &[f32; 2])| {
            let moved = dot(position, dual) - corner - f64::from(anchor[axis]);
            (moved - linalg::round(moved)).abs() <= margin
        };
        (needed[axis]..=STRAIN * STRAIN * needed[axis]).contains(&route.reach[axis])
            && positions.iter().zip(&route.anchors).all(is_near)
    };
    route.decomposition == domains.decomposition
        && domains.reach > 0.0
        && route.reach[0] > 0.0
        && (0..2).all(|axis| route.decomposition.0[axis] == 1 || holds_along(axis))
}

/// Fills `sends`, and returns for each rank the ids that go to it, doubled, plus one if they may be in its domain.
fn address(route: &mut Route, ranks: &MpiCommunicator, ids: &[usize]) -> Vec<Vec<u64>> {
    let (mut tags, counts) = (ranks.parcels(), route.decomposition.0.map(|count| count as i64));
    let margin = route.reach.map(|reach| MARGIN * reach);
    let halo: [f64; 2] = from_fn(|axis| route.reach[axis] + 3.0 * margin[axis]);
    for ((anchor, &id), index) in route.anchors.iter().zip(ids).zip(0..) {
        // The domains, not yet wrapped, that the atom is at most `above` beyond or `below` short of.
        let reached = |axis: usize, above: f64, below: f64| {
            if counts[axis] == 1 {
                return 0..=0;
            }
            let [first, last] =
                [-above, below].map(|shift| ((f64::from(anchor[axis]) + shift) * counts[axis] as f64).floor() as i64);
            first..=last.min(first + counts[axis] - 1)
        };
        let near = [reached(0, halo[0], margin[0]), reached(1, halo[1], halo[1])];
        let within: [RangeInclusive<i64>; 2] = from_fn(|axis| reached(axis, margin[axis], margin[axis]));
        for place in near[0].clone().flat_map(|x| near[1].clone().map(move |y| [x, y])) {
            let is_within = |axis: usize| {
                within[axis].start() + (place[axis] - within[axis].start()).rem_euclid(counts[axis])
                    <= *within[axis].end()
            };
            let rank = route.decomposition.rank_at(from_fn(|axis| place[axis].rem_euclid(counts[axis]) as usize));
            route.sends[rank].push(index);
            tags[rank].push((id as u64) << 1 | u64::from(is_within(0) && is_within(1)));
        }
    }
    tags
}

/// Has the `missing` atoms sent here too. `ids` are those of the host's atoms.
fn fetch(route: &mut Route, ranks: &MpiCommunicator, directory: &Directory, mut missing: Vec<usize>, ids: &[usize]) {
    missing.sort_unstable();
    missing.dedup();
    let mut promised = ranks.parcels();
    for [asker, index] in directory.order(ranks, &missing) {
        route.sends[asker as usize].push(index);
        promised[asker as usize].push(ids[index as usize]);
    }
    for (parcel, [_, partners]) in ranks.scatter(promised).into_iter().zip(&mut route.arrivals) {
        *partners = route.ids.len()..route.ids.len() + parcel.len();
        route.ids.extend(parcel);
    }
}

fn fractional_reach(domains: &Domains) -> [f64; 2] {
    from_fn(|axis| domains.reach / domains.cell.heights()[axis])
}
