//! The derivatives of a pair law that dipoles and second derivatives need.

use std::f64::consts::FRAC_2_SQRT_PI;

use crate::Radial;
use crate::radial::{SERIES_BELOW, gaussian_series};

/// Bₙ = (−d/r dr)ⁿ u(r), so that ∇Bₙ = −**r** Bₙ₊₁. Sources of rank l need them up to n = 2l + 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RadialDerivatives(pub [f64; 4]);

impl From<Radial> for RadialDerivatives {
    /// B₂ and B₃ are left at zero.
    #[inline]
    fn from(plain: Radial) -> Self {
        Self([plain.potential, plain.field_over_r, 0.0, 0.0])
    }
}

impl RadialDerivatives {
    /// B₀ and B₁
    #[inline]
    pub fn plain(self) -> Radial {
        Radial::new(self.0[0], self.0[1])
    }

    /// B₂ and B₃, which are to each other as B₀ and B₁ are.
    pub fn higher(self) -> Radial {
        Radial::new(self.0[2], self.0[3])
    }

    /// Each derivative times `factor`.
    #[inline]
    pub fn times(self, factor: f64) -> Self {
        Self(self.0.map(|value| factor * value))
    }

    /// The difference of two laws.
    #[inline]
    pub fn minus(self, other: Self) -> Self {
        Self(std::array::from_fn(|n| self.0[n] - other.0[n]))
    }

    /// The derivatives of erf(αr)/r.
    pub fn gaussian_cloud(alpha: f64, r: f64) -> Self {
        if alpha * r < SERIES_BELOW {
            return Self::of_series(gaussian_series(|n| alpha * FRAC_2_SQRT_PI / (2.0 * n + 1.0)), 1.0 / alpha, r);
        }
        let (cloud, rate) = (alpha * FRAC_2_SQRT_PI * (-(alpha * r).powi(2)).exp(), 2.0 * alpha * alpha);
        Self::continued(Radial::gaussian_cloud(alpha, r), r, [1.0, 0.0], [-rate * cloud, -rate * rate * cloud])
    }

    /// From r²Bₙ₊₁ = (2n + `power`) Bₙ + κ²Bₙ₋₁ + `sources`, which all the laws here obey.
    #[inline]
    pub fn continued(plain: Radial, r: f64, [power, kappa]: [f64; 2], sources: [f64; 2]) -> Self {
        let (Self(mut values), per_square) = (Self::from(plain), (r * r).recip());
        for n in 1..3 {
            let sum = (2.0 * n as f64 + power) * values[n] + kappa * kappa * values[n - 1] + sources[n - 1];
            values[n + 1] = sum * per_square;
        }
        Self(values)
    }

    /// The derivatives of Σ aₙ (r/`length`)²ⁿ.
    pub fn of_series(coefficients: impl Iterator<Item = f64>, length: f64, r: f64) -> Self {
        // The power of (r/length)² that a term has, and its derivatives.
        let (square, mut powers, mut sums) = ((r / length).powi(2), [1.0, 0.0, 0.0, 0.0], [0.0; 4]);
        for coefficient in coefficients {
            sums = std::array::from_fn(|n| sums[n] + coefficient * powers[n]);
            powers = std::array::from_fn(|n| square * powers[n] + n as f64 * powers[n.saturating_sub(1)]);
        }
        Self(std::array::from_fn(|n| sums[n] * (-2.0 / (length * length)).powi(n as i32)))
    }
}
