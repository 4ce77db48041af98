//! The instance of the pair loop for Lennard-Jones terms.

use pme_core::{Outputs, SourceColumns};
use pme_math::linalg::Vec3;
use pme_realspace::{Atom, CLUSTER, ClusterPairs, FAR_AWAY, Interaction, PairLaw, PairLoop, PerMember, Quads};
use pme_simd::{Real, Vector, Vectorized};

use crate::law::{FastRule, Law};

/// Room for a block's borderline pairs, of which it usually has a few.
const BORDERLINE_ROOM: usize = 64;

/// A pair that the loop has counted, and that rounding may have moved across the cutoff.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Borderline {
    pub atoms: [usize; 2],
    /// From the second to the first, in cutoffs. It is precise enough to tell the image.
    pub separation: Vec3,
    pub scale: f64,
}

/// What the law finds in one block beside the forces, in the units of the parameters.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    pub energy: f64,
    /// Σ(6c₁₂/r¹⁴)², for the rounding estimate.
    pub stiffness: f64,
    pub borderline: Vec<Borderline>,
}

pub(crate) struct LennardJonesKernel<'a, T> {
    pub pairs: PairLoop<'a, T>,
    pub rule: &'a FastRule<T>,
    pub law: Law<T>,
    /// A bound on the rounding error of r² at the cutoff.
    pub band: f64,
    pub findings: &'a mut Findings,
}

pme_simd::compile!(LennardJonesKernel);

impl<T: Real> Vectorized<T> for LennardJonesKernel<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { mut pairs, rule, law, band, findings } = self;
        let (halo, atoms, needs_energy) = (&pairs.list.halo, pairs.atoms, pairs.wanted.energy);
        findings.energy = 0.0;
        findings.borderline.clear();
        findings.borderline.reserve(BORDERLINE_ROOM);
        let bounds = [V::constant(isa, 1.0 - band), V::constant(isa, 1.0 + band)];
        let mut evaluator = Evaluator { rule, law, bounds, needs_energy, stiffness: V::zero(isa), findings };
        pairs.load::<V>(isa);
        pairs.run::<V, _, _, _, _, true>(isa, CentralForces, &mut evaluator);
        let Evaluator { stiffness, findings, .. } = evaluator;
        findings.stiffness = stiffness.sum().wide();
        findings.borderline.iter_mut().for_each(|pair| pair.atoms = pair.atoms.map(|local| halo.atom(atoms, local)));
    }
}

/// The first value of a pair is its force over r, and the field of an atom is the force on it.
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

struct Evaluator<'a, V: Vector> {
    rule: &'a FastRule<V::Scalar>,
    law: Law<V::Scalar>,
    /// Pairs count up to the second r², and are borderline from the first.
    bounds: [V; 2],
    needs_energy: bool,
    stiffness: V,
    findings: &'a mut Findings,
}

impl<V: Vector> PairLaw<V, 2> for Evaluator<'_, V> {
    /// The values are c₁₂ and c₆ until the force over r replaces the first.
    #[inline(always)]
    fn evaluate(&mut self, mut pairs: ClusterPairs<V>, values: &mut [[PerMember<V>; 2]]) {
        let (isa, cluster, parameters) = (pairs.isa, pairs.cluster, pairs.columns.parameters);
        let own = std::array::from_fn(|member| parameters[cluster.local(member)]);
        for (vector, values) in values.iter_mut().enumerate() {
            *values = self.rule.between(isa, &own, &cluster.gather(isa, vector, parameters));
        }
        for vector in 0..if cluster.factors.is_empty() { 0 } else { cluster.included.len() } {
            cluster.scale(isa, vector, &mut values[vector][0]);
            cluster.scale(isa, vector, &mut values[vector][1]);
        }
        // A missing member must not coincide with the atoms that fill up the vectors.
        for member in 1..CLUSTER {
            if cluster.is_padding(member) {
                pairs.members[member][0] = V::constant(isa, -FAR_AWAY);
            }
        }
        // The laws of Amber and CHARMM get loops of their own, without a jump for each vector.
        let farthest = match (self.law, self.needs_energy) {
            (Law::Plain, false) if !V::IS_FALLBACK => self.apply::<false>(Law::Plain, &pairs, values),
            (Law::CharmmSwitch { start, per_width }, false) if !V::IS_FALLBACK => {
                self.apply::<false>(Law::CharmmSwitch { start, per_width }, &pairs, values)
            }
            (Law::CharmmSwitch { start, per_width }, true) if !V::IS_FALLBACK => {
                self.apply::<true>(Law::CharmmSwitch { start, per_width }, &pairs, values)
            }
            (law, false) => self.apply::<false>(law, &pairs, values),
            (law, true) => self.apply::<true>(law, &pairs, values),
        };
        if self.bounds[0].bits_below(farthest) != 0 {
            self.find_borderline(&pairs);
        }
    }
}

impl<V: Vector> Evaluator<'_, V> {
    /// Returns the greatest r² that counts, lane by lane.
    #[inline(always)]
    fn apply<const ENERGY: bool>(
        &mut self,
        law: Law<V::Scalar>,
        pairs: &ClusterPairs<V>,
        values: &mut [[PerMember<V>; 2]],
    ) -> V {
        let (isa, limit, mut start) = (pairs.isa, self.bounds[1], pairs.beyond_own());
        let (one, [mut energy, mut stiffness, mut farthest]) = (V::constant(isa, 1.0), [V::zero(isa); 3]);
        for (vector, [first, second]) in values.iter_mut().enumerate() {
            for (member, squared) in squared_distances(pairs, vector, &mut start).into_iter().enumerate() {
                let (counted, inverse) =
                    (squared.where_less(squared, limit), (one / squared).where_less(squared, limit));
                let found = law.at(isa, [first[member], second[member]], counted, inverse);
                first[member] = found.force_over_r;
                if ENERGY {
                    energy += if law.is_shifted() { found.energy.where_less(squared, limit) } else { found.energy };
                }
                stiffness = found.stiffness.mul_add(found.stiffness, stiffness);
                farthest = farthest.max(counted);
            }
        }
        self.stiffness += stiffness;
        if ENERGY {
            self.findings.energy += energy.sum().wide();
        }
        farthest
    }

    /// Lists the pairs whose r² is between the bounds, by their local atoms.
    #[inline(always)]
    fn find_borderline(&mut self, pairs: &ClusterPairs<V>) {
        let ([least, limit], cluster, mut start) = (self.bounds, pairs.cluster, pairs.beyond_own());
        for (vector, others) in pairs.others.iter().enumerate() {
            for (member, squared) in squared_distances(pairs, vector, &mut start).into_iter().enumerate() {
                let (bits, entry) = (least.bits_below(squared) & squared.bits_below(limit), vector * CLUSTER + member);
                for lane in (0..V::LANES).take_while(|lane| bits >> lane != 0).filter(|lane| bits >> lane & 1 == 1) {
                    self.findings.borderline.push(Borderline {
                        atoms: [member, vector * V::LANES + lane].map(|entry| cluster.local(entry)),
                        separation: [0, 1, 2]
                            .map(|k| (pairs.members[member][k].lanes()[0] - others[k].lanes()[lane]).wide()),
                        scale: cluster.factors.get(entry * V::LANES + lane).map_or(1.0, |scale| scale.wide()),
                    });
                }
            }
        }
    }
}

/// Excluded pairs move beyond the cutoff, since they may coincide.
#[inline(always)]
fn squared_distances<V: Vector>(pairs: &ClusterPairs<V>, vector: usize, start: &mut PerMember<V>) -> PerMember<V> {
    let mut squared = pairs.squared_distances(&pairs.others[vector], start);
    if let Some(included) = pairs.cluster.included.get(vector) {
        for member in 0..CLUSTER {
            squared[member] = squared[member].if_bits_else(included[member], V::constant(pairs.isa, 2.0));
        }
    }
    squared
}
