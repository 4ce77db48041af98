//! What a kernel finds in one block beside the forces.

use pme_math::linalg::Vec3;

/// A block usually leaves out fewer pairs than this.
const FEW: usize = 64;

#[derive(Debug, Default)]
pub(crate) struct Findings {
    pub tally: Tally,
    pub left_out: Vec<LeftOut>,
    /// The index of each local atom, if there are many pairs to look up.
    indices: Vec<usize>,
}

impl Findings {
    pub(super) fn clear(&mut self) {
        self.tally = Tally::default();
        self.left_out.clear();
        self.left_out.reserve(FEW);
    }

    /// Replaces the local atoms of the pairs by their indices, for which it can `search`, or take `all` in order.
    pub(super) fn name_atoms(&mut self, search: impl Fn(usize) -> usize, all: impl Iterator<Item = usize>) {
        self.indices.clear();
        if self.left_out.len() > FEW {
            all.for_each(|index| self.indices.push(index));
        }
        let index = |local: usize| self.indices.get(local).copied().unwrap_or_else(|| search(local));
        self.left_out.iter_mut().for_each(|pair| pair.atoms = pair.atoms.map(index));
    }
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
