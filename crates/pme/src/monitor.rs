//! The accuracy monitor: a pure function from what was planned and what a step shows to the reason for a new plan.
//!
//! It carries each error of the planned system over to the present one, and compares it with the present scale. All
//! sizes are for a mean squared charge of one, so a common factor on the charges matters only to an absolute force error.

use std::sync::LazyLock;

use pme_core::Cell;
use pme_math::quantile;

use crate::Options;
use crate::estimate::{
    ForceBound, Magnitudes, Order, POTENTIAL_PER_FIELD_ERROR, Packing, Statistics, StrainResponse, coherence_margin,
    virial_per_force_error,
};
use crate::quantity::PerQuantity;
use crate::scheme::Scheme;

/// A measurement speaks for cells in which no distance has changed by more than this factor. In small cells, the
/// virial missed the tolerance from about twice this strain on.
const MAX_STRETCH: f64 = 1.03;
/// Beyond this factor and this amount in the number of atoms, the costs balance so differently that a new plan pays.
const MAX_RESIZE: [f64; 2] = [2.0, 30.0];
/// The part of the tolerance up to which an error may grow. The rest is for the estimate's own error.
const WATCHED_PART: f64 = 0.94;
/// An error that starts near that part may still grow by up to this factor, so that its plan lasts more than a step.
const HEADROOM: f64 = 1.04;
/// The part of the tolerance that rounding may take, and the factor by which it may exceed that of the plan.
const ROUNDING: [f64; 2] = [0.35, 2.0];
/// Potentials, energy and virial have no estimates of their own. Those that follow from the force error are envelopes,
/// and count for at most this part of the tolerance.
const MAX_DERIVED: f64 = 0.6;
/// The reciprocal energy rests on few long waves, and fluctuates by this factor in a large liquid.
const POWER_NOISE: f64 = 1.2;
/// A net charge adds a bias that only a measurement shows. The imbalance may grow by this factor and this amount.
const IMBALANCE_GROWTH: [f64; 2] = [1.5, 0.03];
/// The imbalance of N charges of random signs is z²/N, with z normal. Three draws in a thousand exceed this over N.
static RANDOM_IMBALANCE: LazyLock<f64> = LazyLock::new(|| quantile::upper_square(3e-3));
/// Where the charge gathers on few atoms, their forces on themselves rule, which peak at mesh points. Their
/// concentration may grow by this factor.
const MAX_CONCENTRATION: f64 = 8.0;
/// From this margin on, the errors belong to the pattern of the peaks, and another pattern needs another measurement.
const PATTERNED_MARGIN: f64 = 2.5;
/// A plan that has a margin of the first size, for a system that now needs only the second, is needlessly slow.
const SLACK_MARGINS: [f64; 2] = [2.0, 1.2];
/// Once the scale of the forces has fallen to this part, a plan counts as made for a clash that is over.
const AFTER_CLASH: f64 = 0.25;

/// Why a plan no longer serves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reason {
    /// The cell or the number of atoms has changed too much, or the engine could not run.
    Geometry,
    /// Two atoms are too close for the precision.
    Rounding,
    /// The charges have another pattern.
    Pattern,
    /// An error may have passed the tolerance, because it has grown.
    Error,
    /// An error may have passed the tolerance, because the forces have faded to this part of q²/d².
    FadedForces(f64),
    /// The tolerance holds, but the plan was made for far larger forces, and may be in double precision for their sake.
    ClashIsOver,
    /// The tolerance holds, but a crystal has melted and a cheaper plan would do.
    Slack,
}

/// What a step shows of the system.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation<'a> {
    pub cell: &'a Cell,
    pub atoms: usize,
    /// The rms of the charges.
    pub charge: f64,
    /// It may be from an earlier step, if the atoms have not been rearranged since.
    pub packing: &'a Packing,
    pub imbalance: f64,
    pub polarity: f64,
    pub order: Order,
    pub magnitudes: Magnitudes,
}

/// What the monitor expects of a step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outlook {
    pub errors: PerQuantity,
    pub scales: PerQuantity,
    pub spacing: f64,
}

/// What was known of the errors when a plan was made.
pub(crate) struct Evidence {
    /// The margin that the estimate was given, beyond that for coherence.
    pub margin: f64,
    /// The largest errors that the measurement leads to expect, or zeros.
    pub measured: PerQuantity,
}

/// The system as it was planned for.
#[derive(Debug)]
pub(crate) struct Baseline {
    cell: Cell,
    packing: Packing,
    imbalance: f64,
    polarity: f64,
    order: Order,
    rms_force: f64,
    /// The scale of the forces below which a clash is over. It is zero for a smooth plan, which stays.
    force_after_clash: f64,
    force_bound: ForceBound,
    /// The kernel's.
    power: i32,
    cutoff: f64,
    strain: StrainResponse,
    /// The factor by which a statistic may differ from one configuration to the next.
    scatter: f64,
    /// The estimated errors for disordered charges, with their scatter, and the most that they count for.
    estimated: PerQuantity,
    ceilings: PerQuantity,
    measured: PerQuantity,
    /// Each error over its scale may grow up to this.
    limits: PerQuantity,
    position_rounding: f64,
    rounding_limits: PerQuantity,
    /// Whether steps return whole results, whose sizes are the scales of the tolerance.
    sees_sizes: bool,
    /// Whether the plan has the margin for any pattern of charges.
    serves_any_pattern: bool,
}

impl Baseline {
    pub fn new(
        scheme: &Scheme,
        statistics: &Statistics,
        seen: &Observation,
        evidence: &Evidence,
        options: &Options,
    ) -> Self {
        let (packing, scatter, tolerance) = (statistics.packing, statistics.scatter_with(scheme), options.tolerance);
        let (force, cutoff) = (scheme.error * scatter, packing.finite(scheme.cutoff()));
        let energy = force * packing.spacing * packing.atoms as f64 * virial_per_force_error(packing.atoms);
        let energy = energy / f64::from(statistics.power);
        let potential = force * POTENTIAL_PER_FIELD_ERROR * cutoff;
        let mut baseline = Self {
            cell: *seen.cell,
            packing,
            imbalance: seen.imbalance,
            polarity: seen.polarity,
            order: seen.order,
            rms_force: seen.magnitudes.sizes.force,
            force_after_clash: if options.smooth { 0.0 } else { AFTER_CLASH * seen.magnitudes.sizes.force },
            force_bound: ForceBound::of(options),
            power: statistics.power,
            cutoff,
            strain: StrainResponse::new(scheme, statistics),
            scatter,
            estimated: PerQuantity { force, field: force, potential, energy, virial: energy },
            ceilings: PerQuantity::default(),
            measured: evidence.measured,
            limits: PerQuantity::default(),
            position_rounding: scheme.position_rounding(),
            rounding_limits: PerQuantity::default(),
            sees_sizes: !options.long_range_only,
            serves_any_pattern: evidence.margin > 1.0,
        };
        let floors = Magnitudes::default().scales(packing.atoms, packing.spacing, statistics.power);
        let ceilings = floors.map(|floor| MAX_DERIVED * tolerance * floor);
        baseline.ceilings = PerQuantity { force: f64::INFINITY, field: f64::INFINITY, ..ceilings };
        let (errors, scales) = (baseline.errors(seen), baseline.scales(seen));
        // A step's scales differ from the reference's by up to the tolerance, which must not end a plan.
        let limit = |error: f64| error * (scatter * tolerance / error).clamp(1.0 + 2.0 * tolerance + 1e-6, HEADROOM);
        baseline.limits = errors.over(&scales).map(|error| (WATCHED_PART * tolerance).max(limit(error)));
        let rounding = baseline.rounding(seen).over(&scales);
        baseline.rounding_limits = rounding.map(|error| (ROUNDING[0] * tolerance).max(ROUNDING[1] * error));
        baseline
    }

    /// Whether a step in `cell` is worth trying.
    pub fn suits(&self, cell: &Cell) -> bool {
        let [least, most] = cell.stretch_from(&self.cell);
        self.has_periodicity_of(cell) && most.max(1.0 / least) <= MAX_STRETCH
    }

    pub fn has_periodicity_of(&self, cell: &Cell) -> bool {
        cell.periodic() == self.cell.periodic()
    }

    pub fn has_dipoles(&self) -> bool {
        self.polarity > 0.0
    }

    /// The d by which dipoles are weighed against charges.
    pub fn planned_spacing(&self) -> f64 {
        self.packing.spacing
    }

    /// Why the plan does not serve a step that was `asked` for these results.
    pub fn check(&self, seen: &Observation, asked: &PerQuantity<bool>) -> Option<Reason> {
        let [fewer, more] = [seen.atoms.min(self.packing.atoms), seen.atoms.max(self.packing.atoms)].map(|n| n as f64);
        if !self.suits(seen.cell) || more > MAX_RESIZE[0] * fewer + MAX_RESIZE[1] {
            return Some(Reason::Geometry);
        }
        let scales = self.scales(seen);
        let exceeding = |errors: PerQuantity, limits: &PerQuantity| {
            errors.over(&scales).zip(limits, |error, limit| error > limit).zip(asked, |exceeds, asked| exceeds && asked)
        };
        let (margin, planned_margin) = (coherence_margin(seen.order.coherence), coherence_margin(self.order.coherence));
        let too_large = exceeding(self.errors(seen), &self.limits);
        let follows_forces = self.sees_sizes && !self.force_bound.is_set();

        if !seen.magnitudes.is_finite
            || exceeding(self.rounding(seen), &self.rounding_limits).as_array().contains(&true)
        {
            Some(Reason::Rounding)
        } else if too_large.force && follows_forces && seen.magnitudes.sizes.force < WATCHED_PART * self.rms_force {
            Some(Reason::FadedForces(scales.force * self.spacing(seen).powi(self.power + 1)))
        } else if self.has_other_pattern(seen) {
            Some(Reason::Pattern)
        } else if too_large.as_array().contains(&true) {
            Some(Reason::Error)
        } else if asked.force && self.sees_sizes && self.relative_scales(seen).force < self.force_after_clash {
            Some(Reason::ClashIsOver)
        } else {
            let has_melted = planned_margin > SLACK_MARGINS[0] && margin < SLACK_MARGINS[1];
            (has_melted && !self.serves_any_pattern).then_some(Reason::Slack)
        }
    }

    /// The errors that a step is expected to have, and what the tolerance multiplies there.
    pub fn outlook(&self, seen: &Observation) -> Outlook {
        Outlook { errors: self.errors(seen), scales: self.scales(seen), spacing: self.spacing(seen) }
    }

    /// Whether the charges have changed in a way whose errors only a measurement shows.
    fn has_other_pattern(&self, seen: &Observation) -> bool {
        let ([factor, amount], planned) = (IMBALANCE_GROWTH, &self.packing);
        let by_chance = *RANDOM_IMBALANCE / planned.atoms as f64;
        let has_net_charge = seen.imbalance > factor * self.imbalance + amount + by_chance;
        let is_patterned = coherence_margin(seen.order.coherence) >= PATTERNED_MARGIN;
        let has_other_peaks = (is_patterned && seen.order.has_other_peaks_than(&self.order))
            || seen.order.has_more_power_than(&self.order);
        seen.packing.concentration > MAX_CONCENTRATION * planned.concentration
            || (!self.serves_any_pattern && (has_net_charge || has_other_peaks))
    }

    fn errors(&self, seen: &Observation) -> PerQuantity {
        // Statistics of few atoms are noisy, and the errors already have that much room.
        let beyond_noise = |ratio: f64, noise: f64| (ratio / noise).max(1.0).sqrt();
        let (now, planned, noise) = (seen.packing, &self.packing, self.scatter.powi(2));
        let crowding = |packing: &Packing| packing.charge_density(self.cutoff) * packing.cell.volume();
        let crowding = (crowding(now) / crowding(planned)).max(now.concentration / planned.concentration);
        // Each dipole of a pair magnifies the error, and a wider spacing lowers their share of the scales.
        let of_dipoles =
            || (seen.polarity / self.polarity).max(1.0) * (self.spacing(seen) / planned.spacing).max(1.0).powi(2);
        let growth = self.strain.growth(seen.cell)
            * if seen.polarity > 0.0 { of_dipoles() } else { 1.0 }
            * (now.scatter() / self.scatter).max(1.0)
            * beyond_noise(crowding, noise)
            * beyond_noise(seen.order.energy / self.order.energy.max(1.0), noise.max(POWER_NOISE));

        let (margin, planned_margin) = (coherence_margin(seen.order.coherence), coherence_margin(self.order.coherence));
        let estimated = self
            .estimated
            .zip(&self.ceilings, |error, ceiling| (margin * error).min(ceiling * (margin / planned_margin).max(1.0)));
        let errors = estimated.zip(&self.measured, |estimated, measured| growth * estimated.max(measured));
        // The error of a sum over the atoms has a bias that goes as their number, and a part that goes as its root.
        let resized = seen.atoms as f64 / planned.atoms as f64;
        let of_sums = resized.max(resized.sqrt());
        PerQuantity { energy: of_sums * errors.energy, virial: of_sums * errors.virial, ..errors }
    }

    fn rounding(&self, seen: &Observation) -> PerQuantity {
        // A host computes the close pairs itself.
        seen.magnitudes.sensitivities.map(|slope| if self.sees_sizes { self.position_rounding * slope } else { 0.0 })
    }

    fn spacing(&self, seen: &Observation) -> f64 {
        let strain = |packing: &Packing| (seen.cell.volume() / packing.cell.volume()).cbrt();
        let [now, planned] = [seen.packing, &self.packing].map(|packing| packing.spacing * strain(packing));
        // A change within the noise leaves the planned spacing, which is an upper bound.
        (now / self.scatter.sqrt()).max(planned.min(now))
    }

    fn scales(&self, seen: &Observation) -> PerQuantity {
        self.force_bound.scales(self.relative_scales(seen), seen.charge)
    }

    fn relative_scales(&self, seen: &Observation) -> PerQuantity {
        let magnitudes = if self.sees_sizes { seen.magnitudes } else { Magnitudes::default() };
        magnitudes.scales(seen.atoms, self.spacing(seen), self.power)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::{Target, rank_schemes};

    const TOLERANCE: f64 = 1e-4;
    const NOTHING: PerQuantity<bool> =
        PerQuantity { force: false, field: false, potential: false, energy: false, virial: false };
    const FORCES: PerQuantity<bool> = PerQuantity { force: true, ..NOTHING };
    const POTENTIALS: PerQuantity<bool> = PerQuantity { potential: true, ..NOTHING };
    const ENERGY: PerQuantity<bool> = PerQuantity { energy: true, ..NOTHING };

    /// What the monitor says of 1,000 atoms with this `order`, once `change` has been made to what a step shows.
    fn verdict(
        order: Order,
        asked: PerQuantity<bool>,
        change: impl Fn(&mut Observation, &mut Packing),
    ) -> Option<Reason> {
        let (statistics, options) = (Statistics::example(10, 1.0), Options::new().tolerance(TOLERANCE));
        let target = Target::example(0.65 * TOLERANCE / coherence_margin(order.coherence));
        let scheme = &rank_schemes(&statistics, 0.0, &options, target).unwrap()[0];
        let ones = PerQuantity::from_array([1.0; 5]);
        let magnitudes = Magnitudes { sizes: ones, sensitivities: ones, net_force: [0.0; 3], is_finite: true };
        let (mut packing, planned) = (statistics.packing, &statistics.packing);
        let mut seen = Observation {
            cell: &planned.cell,
            atoms: planned.atoms,
            charge: 1.0,
            packing: planned,
            imbalance: 0.0,
            polarity: 0.0,
            order,
            magnitudes,
        };
        let evidence = Evidence { margin: 1.0, measured: PerQuantity::default() };
        let baseline = Baseline::new(scheme, &statistics, &seen, &evidence, &options);
        assert_eq!(baseline.check(&seen, &PerQuantity::from_array([true; 5])), None);
        change(&mut seen, &mut packing);
        baseline.check(&Observation { cell: &packing.cell, packing: &packing, ..seen }, &asked)
    }

    fn liquid() -> Order {
        Order::example(0.0, 0.5, 1.0)
    }

    #[test]
    fn a_cell_may_change_a_little() {
        let with_edge = |edge| verdict(liquid(), FORCES, |_, packing| packing.cell = Cell::cubic(edge).unwrap());
        assert_eq!(
            [with_edge(10.05), with_edge(10.4), with_edge(9.6)],
            [None, Some(Reason::Geometry), Some(Reason::Geometry)]
        );
    }

    #[test]
    fn atoms_that_spread_or_crowd_end_a_plan_without_any_forces_being_seen() {
        assert_eq!(verdict(liquid(), ENERGY, |_, packing| packing.spacing *= 8.0), Some(Reason::Error));
        assert_eq!(verdict(liquid(), POTENTIALS, |_, packing| packing.concentration *= 100.0), Some(Reason::Pattern));
        assert_eq!(verdict(liquid(), ENERGY, |_, packing| *packing = Statistics::example(10, 0.2).packing), None);
        assert_eq!(
            verdict(liquid(), FORCES, |_, packing| *packing = Statistics::example(10, 0.3).packing),
            Some(Reason::Error)
        );
    }

    #[test]
    fn only_the_results_that_are_asked_for_count() {
        let faded = |asked| verdict(liquid(), asked, |seen, _| seen.magnitudes.sizes.force = 0.5);
        assert!(matches!(faded(FORCES), Some(Reason::FadedForces(part)) if (0.5..0.8).contains(&part)));
        let close = |asked| verdict(liquid(), asked, |seen, _| seen.magnitudes.sensitivities.potential = 1e4);
        assert_eq!([faded(POTENTIALS), close(POTENTIALS), close(FORCES)], [None, Some(Reason::Rounding), None]);
    }

    #[test]
    fn other_patterns_of_charge_end_a_plan() {
        let crystal = Order::example(8.0, 0.4, 1.0);
        let becomes = |before, after| verdict(before, FORCES, |seen, _| seen.order = after);
        assert_eq!(becomes(liquid(), crystal), Some(Reason::Pattern));
        assert_eq!(becomes(crystal, Order::example(8.0, 0.7, 1.0)), Some(Reason::Pattern));
        assert_eq!(becomes(liquid(), Order::example(0.0, 0.5, 4.0)), Some(Reason::Error));
        assert_eq!(becomes(liquid(), Order::example(0.0, 0.5, 9.0)), Some(Reason::Pattern));
        assert_eq!(becomes(crystal, liquid()), Some(Reason::Slack));
        assert_eq!(verdict(liquid(), ENERGY, |seen, _| seen.imbalance = 0.5), Some(Reason::Pattern));
    }
}
