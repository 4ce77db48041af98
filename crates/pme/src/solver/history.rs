//! What later plans learn from the fate of earlier ones.

use std::collections::BTreeMap;

use pme_core::{Result, Split};

use crate::monitor::Reason;
use crate::tune::Assumptions;
use crate::{Options, ShortRangeFunction};

/// The room that the first mesh leaves along open axes, and that of later ones, whose atoms have shown that they spread.
const OPEN_GROWTH: [f64; 2] = [1.02, 1.2];
/// Once forces have faded under two plans in a row, later plans allow for this part of them. It keeps a vibrating solid from replanning forever.
const FADING: f64 = 0.75;
/// A plan costs about a dozen steps. A system that outgrows two in a row within this many steps counts as volatile.
const SHORT_LIFE: u64 = 30;
/// The margin for a volatile system, beyond that of a crystal. It covers any pattern of charges in the tests' sweeps.
const VOLATILE_MARGIN: f64 = 3.0;
/// The steps after which a needless margin is given up, and after which a volatile system gets another chance.
const PATIENCE: [u64; 2] = [100, 2000];

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    /// The plans before this one.
    pub revision: u64,
    /// The steps that this one has served.
    pub age: u64,
    /// In q²/d².
    force_ceiling: Option<f64>,
    /// Whether the last plan ended because its errors may have grown.
    was_outgrown: bool,
    /// Whether it ended because the forces had faded.
    has_faded: bool,
    /// Set for charges that keep changing their pattern, as in an iterative solve.
    pub is_volatile: bool,
    /// The host's function is made once, as the host may have tabulated it.
    pub short_range: Option<ShortRangeFunction>,
    /// A tighter tolerance than the user's, if equilibrated charges need that.
    pub tolerance: Option<f64>,
}

impl History {
    /// The history of the plan which follows for `reason`.
    pub fn next(&self, reason: Reason) -> Self {
        let was_outgrown = matches!(reason, Reason::Pattern | Reason::Error);
        let has_become_volatile = was_outgrown && self.was_outgrown && self.age < SHORT_LIFE;
        Self {
            revision: self.revision + 1,
            age: 0,
            force_ceiling: match reason {
                Reason::FadedForces(left) if self.has_faded || self.force_ceiling.is_some() => Some(FADING * left),
                _ => self.force_ceiling,
            },
            was_outgrown,
            has_faded: matches!(reason, Reason::FadedForces(_)),
            is_volatile: has_become_volatile || (self.is_volatile && reason != Reason::Slack),
            short_range: self.short_range.clone(),
            tolerance: self.tolerance,
        }
    }

    /// The history of a plan for a tighter `tolerance`. The plans that charges outgrew on their way there do not count.
    pub fn tightened(&self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), is_volatile: false, ..self.next(Reason::Geometry) }
    }

    pub fn tighten(&self, options: &Options) -> Options {
        options.clone().tolerance(self.tolerance.unwrap_or(options.tolerance))
    }

    /// The reason to plan anew now, if any, for a step of which the monitor gave this `verdict`.
    pub fn decide(&self, verdict: Option<Reason>, options: &Options) -> Option<Reason> {
        match verdict {
            Some(Reason::Slack) if self.age < PATIENCE[0] => None,
            None if self.is_volatile && self.age >= PATIENCE[1] && !options.smooth => Some(Reason::Slack),
            _ => verdict,
        }
    }

    pub fn assumptions(&self, options: &Options) -> Assumptions {
        Assumptions {
            is_promised: options.promises_tolerance(),
            force_ceiling: self.force_ceiling.unwrap_or(f64::INFINITY),
            open_growth: OPEN_GROWTH[usize::from(self.revision > 0)],
            coherence: if self.is_volatile { 1.0 } else { 0.0 },
            margin: if self.is_volatile { VOLATILE_MARGIN } else { 1.0 },
            is_single_use: false,
        }
    }

    /// All that a plan depends on. The names are a stored format, and an entry without a value is left out.
    pub fn by_name(&self) -> BTreeMap<String, f64> {
        let function = self.short_range.as_ref();
        let entries = [
            ("revision", Some(self.revision as f64)),
            ("force_ceiling", self.force_ceiling),
            ("volatile", self.is_volatile.then_some(1.0)),
            ("tolerance", self.tolerance),
            ("alpha", function.and_then(|function| function.split().alpha())),
            ("bandwidth", function.and_then(|function| function.split().bandwidth())),
            ("accuracy", function.map(|function| function.accuracy)),
        ];
        entries.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect()
    }

    pub fn from_names(entries: &BTreeMap<String, f64>, options: &Options) -> Result<Self> {
        let (get, cutoff) = (|name: &str| entries.get(name).copied(), options.cutoff.unwrap_or_default());
        let gaussian = get("alpha").map(|alpha| Split::gaussian_for(options.kernel, alpha, cutoff));
        let split = gaussian.or(get("bandwidth").map(|bandwidth| Split::prolate(bandwidth, cutoff))).transpose()?;
        let function = |(split, accuracy)| ShortRangeFunction::new(&split, options.coulomb_constant(), accuracy);
        Ok(Self {
            revision: get("revision").unwrap_or_default() as u64,
            force_ceiling: get("force_ceiling"),
            is_volatile: get("volatile").is_some(),
            short_range: split.zip(get("accuracy")).map(function),
            tolerance: get("tolerance"),
            ..Self::default()
        })
    }

    /// `options`, with the split fixed to the one that the host already uses.
    pub fn bind(&self, options: &Options) -> Options {
        let Some(split) = self.short_range.as_ref().map(ShortRangeFunction::split) else { return options.clone() };
        Options { alpha: split.alpha(), bandwidth: split.bandwidth(), ..options.clone() }
    }
}
