//! Fits the skin of the neighbour list to how fast the atoms move.
//!
//! A skin for n further steps costs (pairs(skin) + rebuild(skin) / (n + 1)) at each step. The choice rests on the
//! cost model and the motion alone, never on a timing, so it is the same on any number of threads.

use crate::scheme::PairCost;

/// In steps. A longer life saves less than the cost model can tell.
const LONGEST_LIFE: u32 = 40;
/// The thickest skin that the list uses, and the most that one step is taken to use up, in cutoffs.
const MAX_SKIN: f64 = 0.3;
const MAX_RATE: f64 = 0.2;
/// The part of the memory limit that the modelled list may take. The rest is for the error of that model.
const MEMORY_SHARE: f64 = 0.7;
/// Room for the steps in which the fastest atom is faster than usual.
const MARGIN: f64 = 1.12;

/// The skin of one list, with what is known of the motion.
#[derive(Clone, Copy, Debug)]
pub(super) struct Skin {
    fixed: Option<f64>,
    cutoff: f64,
    memory_limit: f64,
    /// The skin of the present list.
    pub thickness: f64,
    /// Steps since the list was built.
    age: u32,
    /// The skin that one step uses up, averaged over the last few lists.
    rate: Option<f64>,
}

impl Skin {
    pub fn new(fixed: Option<f64>, cutoff: f64, memory_limit: u64) -> Self {
        Self { fixed, cutoff, memory_limit: memory_limit as f64, thickness: 0.0, age: 0, rate: None }
    }

    /// Notes one more step with the present list.
    pub fn count_step(&mut self) {
        self.age = self.age.saturating_add(1);
    }

    /// Chooses the skin of the next list. `needed` is the one with which the last would still have held.
    pub fn renew(&mut self, needed: Option<f64>, pairs: PairCost) {
        if let Some(needed) = needed {
            // A jump to an unrelated configuration says little of the steps that follow.
            let rate = (needed / f64::from(self.age.max(1))).min(MAX_RATE * self.cutoff);
            self.rate = Some(self.rate.map_or(rate, |before| 0.5 * (before + rate)));
        }
        self.age = 0;
        self.thickness = self.fixed.unwrap_or_else(|| {
            let skin = |life: u32| MARGIN * self.rate.unwrap_or(0.0) * f64::from(life);
            let cost = |&life: &u32| {
                let radius = self.cutoff + skin(life);
                pairs.step(radius) + pairs.rebuild(radius) / f64::from(life + 1)
            };
            let lives = (0..=LONGEST_LIFE).take_while(|&life| {
                skin(life) <= MAX_SKIN * self.cutoff
                    && pairs.list_bytes(self.cutoff + skin(life)) <= MEMORY_SHARE * self.memory_limit
            });
            skin(lives.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(0))
        });
    }
}
