//! The charges of a step, with their sums over all ranks.

use std::array::from_fn;

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Result};

/// Above this Σq², some charge may be past its limit.
const PLAUSIBLE_SQUARES: f64 = 1e48;
/// Below this Σq², the fourth powers may have underflowed.
const PRECISE_SQUARES: f64 = 1e-100;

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
    /// ⟨q⁴⟩/⟨q²⟩², which is large if a few atoms have most of the charge.
    pub concentration: f64,
}

impl<'a> Sources<'a> {
    pub fn new(atoms: &Atoms<'a>, ranks: &dyn Communicator) -> Result<Self> {
        let [net, squares, fourths] = power_sums(atoms.charges, 1.0);
        if squares.is_nan() || squares > PLAUSIBLE_SQUARES {
            atoms.check_charges()?;
        }
        let ([count, net, mut squares, mut fourths], mut unit) =
            (ranks.summed([atoms.len() as f64, net, squares, fourths]), 1.0);
        if squares < PRECISE_SQUARES {
            [unit] = ranks.greatest([atoms.charges.iter().fold(f64::MIN_POSITIVE, |largest, q| q.abs().max(largest))]);
            [_, squares, fourths] = ranks.summed(power_sums(atoms.charges, unit.recip()));
        }
        let rms = if squares > 0.0 { (unit * (squares / count).sqrt()).max(f64::MIN_POSITIVE) } else { 0.0 };
        let concentration = (count * fourths / (squares * squares)).max(1.0);
        Ok(Self { atoms: *atoms, count: count as usize, net, rms, concentration })
    }

    /// (Σq)² / NΣq², which is one if all charges are equal.
    pub fn imbalance(&self) -> f64 {
        (self.net / self.rms / self.count as f64).powi(2)
    }
}

/// Σx, Σx² and Σx⁴ for x = `factor` times each charge. Blocks keep the rounding of a long sum small.
fn power_sums(charges: &[f64], factor: f64) -> [f64; 3] {
    let mut sums = [0.0; 3];
    for block in charges.chunks(1024) {
        let ((whole, rest), mut lanes) = (block.as_chunks::<4>(), [[0.0; 4]; 3]);
        let mut add = |charges: &[f64]| {
            for (lane, charge) in charges.iter().enumerate() {
                let x = factor * charge;
                lanes[0][lane] += x;
                lanes[1][lane] += x * x;
                lanes[2][lane] += (x * x) * (x * x);
            }
        };
        whole.iter().for_each(|charges| add(charges));
        add(rest);
        sums = from_fn(|power| sums[power] + lanes[power].iter().sum::<f64>());
    }
    sums
}
