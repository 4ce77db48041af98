//! The charges of a step, with their sums over all ranks.

use std::array::from_fn;

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Result};

/// Above this Σq², some charge may be past its limit.
const PLAUSIBLE_SQUARES: f64 = 1e48;
/// Below this Σq², the squares may have underflowed.
const PRECISE_SQUARES: f64 = 1e-200;

/// Checked charges at their positions.
pub(crate) struct Sources<'a> {
    /// Those of this rank.
    pub atoms: Atoms<'a>,
    /// The number of atoms.
    pub count: usize,
    /// Σq
    pub net: f64,
    /// The unit in which the engine and the monitor see the charges, so that a common factor changes nothing for them.
    /// It is zero only if all charges are.
    pub rms: f64,
}

impl<'a> Sources<'a> {
    pub fn new(atoms: &Atoms<'a>, ranks: &dyn Communicator) -> Result<Self> {
        let [net, squares] = sums(atoms.charges, 1.0);
        if squares.is_nan() || squares > PLAUSIBLE_SQUARES {
            atoms.check_charges()?;
        }
        let [count, net, squares] = ranks.summed([atoms.len() as f64, net, squares]);
        let mut rms = (squares / count.max(1.0)).sqrt();
        if squares < PRECISE_SQUARES {
            let [largest] = ranks.greatest([atoms.charges.iter().fold(0.0, |largest, q| q.abs().max(largest))]);
            let unit = largest.max(f64::MIN_POSITIVE);
            let [squares] = ranks.summed([sums(atoms.charges, unit.recip())[1]]);
            rms = if largest > 0.0 { (unit * (squares / count).sqrt()).max(f64::MIN_POSITIVE) } else { 0.0 };
        }
        Ok(Self { atoms: *atoms, count: count as usize, net, rms })
    }

    /// (Σq)² / NΣq², which is one if all charges are equal.
    pub fn imbalance(&self) -> f64 {
        (self.net / self.rms / self.count as f64).powi(2)
    }
}

/// Σx and Σx² for x = `factor` times each charge. Blocks keep the rounding of a long sum small.
fn sums(charges: &[f64], factor: f64) -> [f64; 2] {
    let block = |charges: &[f64]| {
        let ((whole, rest), mut lanes) = (charges.as_chunks::<4>(), [[0.0; 4]; 2]);
        let last = from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0));
        for charges in whole.iter().chain([&last]) {
            let x: [f64; 4] = from_fn(|lane| factor * charges[lane]);
            lanes = [from_fn(|lane| lanes[0][lane] + x[lane]), from_fn(|lane| lanes[1][lane] + x[lane] * x[lane])];
        }
        lanes.map(|lanes| lanes.iter().sum::<f64>())
    };
    charges.chunks(1024).map(block).fold([0.0; 2], |total, part| from_fn(|k| total[k] + part[k]))
}
