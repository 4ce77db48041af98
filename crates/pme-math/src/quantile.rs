//! Quantiles of a standard normal variable z, which turn an accepted risk into a safety factor.

use statrs::distribution::{ContinuousCDF, Normal};

/// The value that z exceeds with the probability `risk`.
pub fn upper(risk: f64) -> f64 {
    -Normal::standard().inverse_cdf(risk)
}

/// The value that z² exceeds with the probability `risk`.
pub fn upper_square(risk: f64) -> f64 {
    upper(0.5 * risk).powi(2)
}

/// The value that |z| stays below with the probability `risk`.
pub fn lower_magnitude(risk: f64) -> f64 {
    upper(0.5 * (1.0 - risk))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::SQRT_2;

    use super::*;

    #[test]
    fn quantiles_invert_the_normal_distribution() {
        for risk in [1e-6, 1e-3, 0.3] {
            let risks = [
                0.5 * libm::erfc(upper(risk) / SQRT_2),
                libm::erfc((0.5 * upper_square(risk)).sqrt()),
                libm::erf(lower_magnitude(risk) / SQRT_2),
            ];
            assert!(risks.iter().all(|found| (found / risk - 1.0).abs() < 1e-8), "{risk}: {risks:?}");
        }
    }
}
