//! The five results to which the tolerance applies.

use pme_core::Wanted;

/// One value for each kind of result.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct PerQuantity<T = f64> {
    pub force: T,
    pub field: T,
    pub potential: T,
    pub energy: T,
    pub virial: T,
}

impl<T: Copy> PerQuantity<T> {
    pub fn from_array([force, field, potential, energy, virial]: [T; 5]) -> Self {
        Self { force, field, potential, energy, virial }
    }

    pub fn as_array(&self) -> [T; 5] {
        [self.force, self.field, self.potential, self.energy, self.virial]
    }

    pub fn map<R: Copy>(&self, function: impl Fn(T) -> R) -> PerQuantity<R> {
        PerQuantity::from_array(self.as_array().map(function))
    }

    pub fn zip<U: Copy, R: Copy>(&self, other: &PerQuantity<U>, function: impl Fn(T, U) -> R) -> PerQuantity<R> {
        let (own, other) = (self.as_array(), other.as_array());
        PerQuantity::from_array(std::array::from_fn(|k| function(own[k], other[k])))
    }
}

impl PerQuantity {
    /// These errors over their `scales`. One that is not a number counts as infinite.
    pub fn over(&self, scales: &Self) -> Self {
        self.zip(
            scales,
            |error, scale| if error.is_nan() { f64::INFINITY } else { error / scale.max(f64::MIN_POSITIVE) },
        )
    }

    pub fn largest(&self) -> f64 {
        self.as_array().into_iter().fold(0.0, f64::max)
    }
}

/// The results that a step has to give.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Asked {
    pub quantities: PerQuantity<bool>,
    pub atom_virials: bool,
    pub field_gradients: bool,
    /// Whether the step is one of an equilibration, which needs to know its errors.
    pub is_equilibrating: bool,
}

impl Asked {
    /// What an engine has to compute. The scale of the virial's tolerance is the energy.
    pub fn wanted(&self) -> Wanted {
        let (mut wanted, asked) = (Wanted::default(), self.watched());
        (wanted.fields, wanted.potentials) = (asked.force || asked.field, asked.potential);
        (wanted.energy, wanted.virial) = (asked.energy || asked.virial, asked.virial);
        (wanted.atom_virials, wanted.gradients) = (self.atom_virials, self.field_gradients);
        wanted.forgets_pairs = self.is_equilibrating;
        wanted
    }

    /// The quantities that have to keep the tolerance. The virials of the atoms are made from three of them.
    pub fn watched(&self) -> PerQuantity<bool> {
        let made_from = PerQuantity { force: true, field: false, potential: true, energy: false, virial: true };
        self.quantities.zip(&made_from, |asked, needed| asked || (needed && self.atom_virials))
    }

    /// Whether any is infinite at an uncharged atom that lies on a charge.
    pub fn looks_at_uncharged_atoms(&self) -> bool {
        self.quantities.potential || self.quantities.field
    }
}
