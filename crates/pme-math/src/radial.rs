//! A function of distance with its derivative.

use std::f64::consts::FRAC_2_SQRT_PI;

/// A function of distance, at one distance.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Radial {
    /// The value u(r).
    pub potential: f64,
    /// −u′(r)/r, which gives the field when it multiplies the separation vector.
    pub field_over_r: f64,
}

#[doc(hidden)]
impl Radial {
    #[inline]
    pub fn new(potential: f64, field_over_r: f64) -> Self {
        Self { potential, field_over_r }
    }

    /// 1/r
    #[inline]
    pub fn coulomb(r: f64) -> Self {
        let inverse = 1.0 / r;
        Self::new(inverse, inverse * inverse * inverse)
    }

    /// erf(αr)/r, which is finite at r = 0.
    pub fn gaussian_cloud(alpha: f64, r: f64) -> Self {
        let x = alpha * r;
        if x < SERIES_BELOW {
            return Self::of_series(gaussian_series(|n| alpha * FRAC_2_SQRT_PI / (2.0 * n + 1.0)), 1.0 / alpha, r);
        }
        let potential = libm::erf(x) / r;
        Self::new(potential, (potential - alpha * FRAC_2_SQRT_PI * (-x * x).exp()) / (r * r))
    }

    #[inline]
    pub fn times(self, factor: f64) -> Self {
        Self::new(factor * self.potential, factor * self.field_over_r)
    }

    #[inline]
    pub fn minus(self, other: Self) -> Self {
        Self::new(self.potential - other.potential, self.field_over_r - other.field_over_r)
    }

    /// Σ aₙ (r/`length`)²ⁿ
    pub fn of_series(coefficients: impl Iterator<Item = f64>, length: f64, r: f64) -> Self {
        let (mut sum, mut power, mut power_below) = (Self::default(), 1.0, 0.0);
        for (n, coefficient) in coefficients.enumerate() {
            sum.potential += coefficient * power;
            sum.field_over_r -= coefficient * (2 * n) as f64 * power_below / (length * length);
            (power_below, power) = (power, power * (r / length).powi(2));
        }
        sum
    }
}

/// The coefficients of (αr)²ⁿ in ∫₀^α w(t) exp(−t²r²) dt, for αr up to 1. They follow from the moments ∫ w (t/α)²ⁿ dt,
/// which are asked for in order.
pub fn gaussian_series(mut moment: impl FnMut(f64) -> f64) -> impl Iterator<Item = f64> {
    (0..20).map(f64::from).scan(1.0, move |next, n| Some(moment(n) * std::mem::replace(next, -*next / (n + 1.0))))
}

/// Below this αr the closed forms of smooth kernels cancel, and their series serve.
pub const SERIES_BELOW: f64 = 0.9;
