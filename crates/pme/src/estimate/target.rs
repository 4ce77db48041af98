//! What a scheme has to achieve.

/// The error of the potential over that of the field, in cutoffs, as measured on water and salt.
pub(crate) const POTENTIAL_PER_FIELD_ERROR: f64 = 0.15;

/// The errors that a scheme may have, for a mean squared charge of one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    /// The rms force error.
    pub force: f64,
    /// The error in the energy for each atom.
    pub energy: f64,
    /// The force error that the split by itself must keep to, if that is less.
    pub split_force: f64,
    /// The force error that rounding may cause in double precision, which no tighter scheme lowers.
    pub rounding: f64,
    /// How far the errors add up as in a crystal, from 0 to 1.
    pub coherence: f64,
    /// The factor by which the atoms may spread along open axes.
    pub open_growth: f64,
    /// Whether the scheme runs only once, so that setting up its memory counts too.
    pub is_single_use: bool,
    /// The error relative to the results themselves, which is what charges of one sign need.
    pub relative: f64,
    /// Within a patch: the longest cutoff that the coarser level leaves room for.
    pub within: Option<f64>,
}

impl Target {
    /// Whether a short search for a scheme saves more time than the few percent by which a thorough one is cheaper.
    pub fn is_hasty(&self, atoms: usize) -> bool {
        /// A thorough search takes about ten steps of this many atoms.
        const FEW_ATOMS: usize = 2000;
        self.is_single_use || atoms < FEW_ATOMS
    }

    /// The force error up to which the target counts as met, given how finely cutoffs are searched.
    pub fn met(&self) -> f64 {
        1.05 * self.force
    }

    pub fn times(self, factor: f64) -> Self {
        Self {
            force: factor * self.force,
            energy: factor * self.energy,
            split_force: factor * self.split_force,
            relative: factor * self.relative,
            ..self
        }
    }
}

/// The error of the virial in Nq²/d for a force error of q²/d²: a bias, and a part that averages out over the atoms.
/// Both numbers are envelopes of the measured errors of random systems.
pub(crate) fn virial_per_force_error(atoms: usize) -> f64 {
    0.25 + 5.0 / (atoms as f64).sqrt()
}

#[cfg(test)]
impl Target {
    /// For disordered charges at a spacing of one.
    pub fn example(force: f64) -> Self {
        let (split_force, rounding, coherence, open_growth) = (f64::INFINITY, f64::INFINITY, 0.0, 1.0);
        Self {
            force,
            energy: force,
            split_force,
            rounding,
            coherence,
            open_growth,
            is_single_use: false,
            relative: force,
            within: None,
        }
    }
}
