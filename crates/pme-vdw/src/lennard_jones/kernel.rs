//! The instance of the pair loop for Lennard-Jones terms.

use pme_realspace::{ClusterPairs, PairLaw, PairLoop, PerMember};
use pme_simd::{Real, Vector, Vectorized};

use super::law::{FastRule, Law};
use super::parameters::Rule;
use crate::Modifier;
use crate::sum::{Findings, Kernel, Limits, list_left_out, run_pairs, separate_padding, squared_distances};

pub(super) struct Formula<T> {
    rule: FastRule<T>,
    law: Law<T>,
}

impl<T: Real> Formula<T> {
    pub fn new(rule: &Rule, modifier: Modifier) -> Self {
        Self { rule: FastRule::new(rule), law: Law::new(modifier) }
    }
}

impl<T: Real> Kernel<T> for Formula<T> {
    fn run(&self, pairs: PairLoop<T>, limits: Limits, findings: &mut Findings) {
        let instructions = pairs.atoms.instructions();
        LennardJonesKernel { pairs, formula: self, band: limits.band, findings }.run_on(instructions);
    }
}

struct LennardJonesKernel<'a, T> {
    pairs: PairLoop<'a, T>,
    formula: &'a Formula<T>,
    band: f64,
    findings: &'a mut Findings,
}

pme_simd::compile!(LennardJonesKernel);

impl<T: Real> Vectorized<T> for LennardJonesKernel<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { mut pairs, formula: &Formula { ref rule, law }, band, findings } = self;
        let (bounds, needs_energy) =
            ([V::constant(isa, 1.0 - band), V::constant(isa, 1.0 + band)], pairs.wanted.energy);
        let mut evaluator = Evaluator { rule, law, bounds, needs_energy, stiffness: V::zero(isa), findings };
        pairs.load::<V>(isa);
        run_pairs(isa, pairs, &mut evaluator, |evaluator| evaluator.findings);
        evaluator.findings.tally.stiffness = evaluator.stiffness.sum().wide();
    }
}

struct Evaluator<'a, V: Vector> {
    rule: &'a FastRule<V::Scalar>,
    law: Law<V::Scalar>,
    /// Pairs count up to the first r², and are left out from there to the second.
    bounds: [V; 2],
    needs_energy: bool,
    /// Σ(6c₁₂/r¹⁴)², for the rounding estimate.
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
        separate_padding(&mut pairs);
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
        if farthest.bits_below(self.bounds[0]) != (1 << V::LANES) - 1 {
            self.find_borderline(&pairs);
        }
    }
}

impl<V: Vector> Evaluator<'_, V> {
    /// Returns the greatest r² below the second bound, lane by lane.
    #[inline(always)]
    fn apply<const ENERGY: bool>(
        &mut self,
        law: Law<V::Scalar>,
        pairs: &ClusterPairs<V>,
        values: &mut [[PerMember<V>; 2]],
    ) -> V {
        let (isa, [least, limit], mut start) = (pairs.isa, self.bounds, pairs.beyond_own());
        let (one, [mut energy, mut stiffness, mut farthest]) = (V::constant(isa, 1.0), [V::zero(isa); 3]);
        for (vector, [first, second]) in values.iter_mut().enumerate() {
            for (member, squared) in squared_distances(pairs, vector, &mut start).into_iter().enumerate() {
                let (near, inverse) = (squared.where_less(squared, limit), (one / squared).where_less(squared, least));
                let found = law.at(isa, [first[member], second[member]], near, inverse);
                first[member] = found.force_over_r;
                if ENERGY {
                    energy += if law.is_shifted() { found.energy.where_less(squared, least) } else { found.energy };
                }
                stiffness = found.stiffness.mul_add(found.stiffness, stiffness);
                farthest = farthest.max(near);
            }
        }
        self.stiffness += stiffness;
        if ENERGY {
            self.findings.tally.energy += energy.sum().wide();
        }
        farthest
    }

    /// Lists the pairs whose r² is between the bounds.
    #[inline(always)]
    fn find_borderline(&mut self, pairs: &ClusterPairs<V>) {
        let ([least, limit], mut start) = (self.bounds, pairs.beyond_own());
        for vector in 0..pairs.others.len() {
            for (member, squared) in squared_distances(pairs, vector, &mut start).into_iter().enumerate() {
                let lanes = !squared.bits_below(least) & squared.bits_below(limit);
                list_left_out(pairs, [vector, member], lanes, self.findings);
            }
        }
    }
}
