//! One value of the Green's function.

use num_complex::Complex64;

/// A value and its gradient.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wave {
    pub value: Complex64,
    pub gradient: [Complex64; 3],
}

impl Wave {
    /// Adds `factor` times a function of distance, given as its value and its derivative over the distance.
    #[inline]
    pub fn add_radial(&mut self, factor: Complex64, [value, slope_over_r]: [Complex64; 2], offset: [f64; 3]) {
        self.value += factor * value;
        self.add_gradient(factor * slope_over_r, offset);
    }

    #[inline]
    pub fn add_gradient(&mut self, factor: Complex64, direction: [f64; 3]) {
        self.gradient = std::array::from_fn(|k| self.gradient[k] + factor * direction[k]);
    }

    #[inline]
    pub fn times(self, factor: Complex64) -> Self {
        Self { value: factor * self.value, gradient: self.gradient.map(|component| factor * component) }
    }
}
