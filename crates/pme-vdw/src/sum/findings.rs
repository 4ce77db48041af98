//! What a kernel finds in one block beside the forces.

use pme_math::linalg::Vec3;

#[derive(Debug, Default)]
pub(crate) struct Findings {
    pub tally: Tally,
    pub left_out: Vec<LeftOut>,
}

/// A pair that the loop has not counted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LeftOut {
    pub atoms: [usize; 2],
    /// From the second to the first. It is precise enough to tell the image.
    pub separation: Vec3,
    pub scale: f64,
}

/// Sums over pairs. Those that only a fit needs stay zero without one, and the linear ones in a step without the energy.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub energy: f64,
    /// The sum of squares of U″, or of a quantity from which the law estimates U″.
    pub stiffness: f64,
    /// Σ δ² and Σ r δ, where δ bounds the error of a pair's fitted force.
    pub squared_fit_error: f64,
    pub virial_fit_error: f64,
    /// Σ |U| and Σ r |U′|.
    pub energy_size: f64,
    pub virial_size: f64,
}

impl Tally {
    pub fn numbers(self) -> [f64; 6] {
        let Self { energy, stiffness, squared_fit_error, virial_fit_error, energy_size, virial_size } = self;
        [energy, stiffness, squared_fit_error, virial_fit_error, energy_size, virial_size]
    }

    pub fn of([energy, stiffness, squared_fit_error, virial_fit_error, energy_size, virial_size]: [f64; 6]) -> Self {
        Self { energy, stiffness, squared_fit_error, virial_fit_error, energy_size, virial_size }
    }

    pub fn plus(self, other: Self) -> Self {
        let (own, other) = (self.numbers(), other.numbers());
        Self::of(std::array::from_fn(|k| own[k] + other[k]))
    }
}
