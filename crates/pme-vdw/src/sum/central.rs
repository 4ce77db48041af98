//! What the kernels of all central forces share.

use pme_core::{Outputs, SourceColumns};
use pme_realspace::{Atom, CLUSTER, ClusterPairs, FAR_AWAY, Interaction, PairLaw, PairLoop, PerMember, Quads};
use pme_simd::{Real, Vector};

use super::findings::{Findings, LeftOut};

/// Runs the loaded loop with a `law` whose first value is the force over r. It lists what it leaves out in its `findings`.
#[inline(always)]
pub(crate) fn run_pairs<V: Vector, Law: PairLaw<V, 2>>(
    isa: V::Isa,
    pairs: PairLoop<V::Scalar>,
    law: &mut Law,
    findings: impl Fn(&mut Law) -> &mut Findings,
) {
    let (halo, atoms) = (&pairs.list.halo, pairs.atoms);
    findings(law).clear();
    pairs.run::<V, _, _, _, _, true>(isa, CentralForces, law);
    findings(law).name_atoms(|local| halo.atom(atoms, local), halo.indices(atoms));
}

/// The field of an atom is the force on it.
struct CentralForces;

impl Interaction<0, 2, 1> for CentralForces {
    #[inline(always)]
    fn inputs<C>(_: &SourceColumns<C>) -> [&C; 0] {
        []
    }

    #[inline(always)]
    fn outputs<C>(all: &mut Outputs<C>) -> [&mut C; 1] {
        [&mut all.fields]
    }

    #[inline(always)]
    fn add<V: Vector>(law: [V; 2], r: [V; 3], _: [&Atom<V, 0>; 2], [[on_a], [on_b]]: [&mut Quads<V, 1>; 2]) {
        for k in 0..3 {
            on_a[k] = (-r[k]).mul_add(law[0], on_a[k]);
            on_b[k] = r[k].mul_add(law[0], on_b[k]);
        }
    }
}

/// Moves the missing members of a cluster away from the atoms that fill up the vectors.
#[inline(always)]
pub(crate) fn separate_padding<V: Vector>(pairs: &mut ClusterPairs<V>) {
    for member in 1..CLUSTER {
        if pairs.cluster.is_padding(member) {
            pairs.members[member][0] = V::constant(pairs.isa, -FAR_AWAY);
        }
    }
}

/// Excluded pairs move beyond the cutoff, since they may coincide.
#[inline(always)]
pub(crate) fn squared_distances<V: Vector>(
    pairs: &ClusterPairs<V>,
    vector: usize,
    start: &mut PerMember<V>,
) -> PerMember<V> {
    let mut squared = pairs.squared_distances(&pairs.others[vector], start);
    if let Some(included) = pairs.cluster.included.get(vector) {
        for member in 0..CLUSTER {
            squared[member] = squared[member].if_bits_else(included[member], V::constant(pairs.isa, 2.0));
        }
    }
    squared
}

/// Lists the pairs of a `member` with the `lanes` of one `vector` of neighbours, by their local atoms.
#[inline(always)]
pub(crate) fn list_left_out<V: Vector>(
    pairs: &ClusterPairs<V>,
    [vector, member]: [usize; 2],
    mut lanes: u32,
    findings: &mut Findings,
) {
    let (cluster, others) = (pairs.cluster, &pairs.others[vector]);
    while lanes != 0 {
        let lane = lanes.trailing_zeros() as usize;
        findings.left_out.push(LeftOut {
            atoms: [member, vector * V::LANES + lane].map(|entry| cluster.local(entry)),
            separation: [0, 1, 2].map(|k| (pairs.members[member][k].lanes()[0] - others[k].lanes()[lane]).wide()),
            scale: cluster.factors.get((vector * CLUSTER + member) * V::LANES + lane).map_or(1.0, |scale| scale.wide()),
        });
        lanes &= lanes - 1;
    }
}
