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

impl PerQuantity<bool> {
    /// The quantities that have to keep the tolerance. The virials of the atoms are made from three of them.
    pub fn watched(wanted: Wanted) -> Self {
        Self {
            force: wanted.forces || wanted.atom_virials,
            field: wanted.fields || wanted.gradients,
            potential: wanted.potentials || wanted.atom_virials,
            energy: wanted.energy,
            virial: wanted.virial || wanted.atom_virials,
        }
    }
}
