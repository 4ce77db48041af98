//! The charges and dipoles of a step, with their sums over all ranks.

use std::array::from_fn;

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Result};
use pme_math::linalg::dot;

/// Above this Σq², some charge may be past its limit.
const PLAUSIBLE_SQUARES: f64 = 1e48;
/// Below this Σq², the fourth powers may have underflowed.
const PRECISE_SQUARES: f64 = 1e-100;

/// Atoms with dipoles are planned for as if those had at least this rms component, in charges times spacings. That
/// keeps the field gradients accurate even where the dipoles vanish, and leaves room for induced ones.
const LEAST_DIPOLE: f64 = 0.05;

/// Checked charges at their positions. With dipoles, each q² here stands for q² + μ²/d².
#[derive(Clone, Copy)]
pub(crate) struct Sources<'a> {
    /// The atoms of this rank.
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
    /// The means of the squared charges alone and of the squared dipoles, over the squared `rms`.
    pub mean_squares: [f64; 2],
    /// The d by which the dipoles were weighed.
    pub spacing: f64,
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
        Ok(Self {
            atoms: *atoms,
            count: count as usize,
            net,
            rms,
            concentration,
            mean_squares: [1.0, 0.0],
            spacing: 1.0,
        })
    }

    /// Counts the dipoles in, if there are any, for atoms at this `spacing`. Dipoles are never on several ranks.
    pub fn weighing_dipoles(&self, spacing: impl FnOnce() -> f64) -> Self {
        let Atoms { charges, dipoles, .. } = self.atoms;
        if dipoles.is_empty() {
            return *self;
        }
        let largest =
            |values: &[f64]| values.iter().fold(0.0, |largest, x| if x.abs() > largest { x.abs() } else { largest });
        let spacing = spacing();
        let unit = largest(charges).max(largest(dipoles.as_flattened()) / spacing).max(f64::MIN_POSITIVE);
        let (per_unit, per_dipole_unit) = (unit.recip(), (unit * spacing).recip());
        let mut sums = [0.0; 3];
        for (charges, dipoles) in charges.chunks(1024).zip(dipoles.chunks(1024)) {
            let block = charges.iter().zip(dipoles).fold([0.0; 3], |sums, (charge, dipole)| {
                let dipole = dipole.map(|x| x * per_dipole_unit);
                let (of_charge, of_dipole) = ((charge * per_unit).powi(2), dot(dipole, dipole));
                [sums[0] + of_charge, sums[1] + of_dipole, sums[2] + (of_charge + of_dipole).powi(2)]
            });
            sums = from_fn(|kind| sums[kind] + block[kind]);
        }
        let (squares, count) = (sums[0] + sums[1], self.count as f64);
        if squares == 0.0 {
            return *self;
        }
        Self {
            rms: (unit * (squares / count).sqrt()).max(f64::MIN_POSITIVE),
            concentration: (count * sums[2] / (squares * squares)).max(1.0),
            mean_squares: [sums[0] / squares, sums[1] / squares * spacing * spacing],
            spacing,
            ..*self
        }
    }

    /// An atom's q² over the mean.
    #[inline]
    pub fn weight(&self, atoms: &Atoms, atom: usize) -> f64 {
        let of_dipole = atoms.dipoles.get(atom).map(|dipole| dipole.map(|x| x / (self.rms * self.spacing)));
        (atoms.charges[atom] / self.rms).powi(2) + of_dipole.map_or(0.0, |dipole| dot(dipole, dipole))
    }

    /// The mean square of a dipole's component that the errors are estimated for, over the squared `rms`.
    pub fn polarity(&self) -> f64 {
        let least = if self.atoms.dipoles.is_empty() { 0.0 } else { (LEAST_DIPOLE * self.spacing).powi(2) };
        least.max(self.mean_squares[1] / 3.0)
    }

    /// Without the variation, which plays no part in planning.
    pub fn unvaried(mut self) -> Self {
        self.atoms.variation = None;
        self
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
