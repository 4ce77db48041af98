//! The first prolate spheroidal wave function ψ of bandwidth c, scaled to ψ(0) = 1.
//!
//! It is the lowest eigenfunction of −((1 − x²) ψ′)′ + c²x² ψ = χ ψ on [−1, 1]. In the orthonormal Legendre
//! polynomials of even degree, that operator is a symmetric tridiagonal matrix.

/// ψ as a Legendre series.
#[derive(Clone, Debug)]
pub struct Prolate {
    bandwidth: f64,
    eigenvalue: f64,
    /// The coefficients of P₀, P₂, P₄, …
    legendre: Vec<f64>,
}

/// ψ and its neighbours in calculus, at one point.
#[derive(Clone, Copy, Debug, Default)]
pub struct ProlateValues {
    /// ∫₀ˣ ψ
    pub integral: f64,
    /// ψ(x)
    pub value: f64,
    /// ψ′(x)
    pub slope: f64,
}

impl Prolate {
    /// Solves for ψ, for a bandwidth from 1 to about 100.
    pub fn new(bandwidth: f64) -> Self {
        let terms = (0.5 * bandwidth) as usize + 18;
        let squared = bandwidth * bandwidth;
        let degrees = || (0..terms).map(|term| 2.0 * term as f64);
        let diagonal: Vec<f64> = degrees()
            .map(|n| n * (n + 1.0) + squared * (2.0 * n * (n + 1.0) - 1.0) / ((2.0 * n + 3.0) * (2.0 * n - 1.0)))
            .collect();
        let beside: Vec<f64> = degrees()
            .map(|n| squared * (n + 1.0) * (n + 2.0) / ((2.0 * n + 3.0) * ((2.0 * n + 1.0) * (2.0 * n + 5.0)).sqrt()))
            .collect();
        // χ tends to c − ¾ from below. A shift under it keeps the matrix positive, so no pivoting is needed.
        let shift = bandwidth - 0.75 - 0.5 / bandwidth;
        let (eigenvalue, mut legendre) = lowest_eigenpair(&diagonal, &beside, shift);
        legendre.iter_mut().zip(degrees()).for_each(|(coefficient, n)| *coefficient *= (n + 0.5).sqrt());
        let mut prolate = Self { bandwidth, eigenvalue, legendre };
        let centre = prolate.at(0.0).value;
        prolate.legendre.iter_mut().for_each(|coefficient| *coefficient /= centre);
        prolate
    }

    /// The bandwidth c.
    pub fn bandwidth(&self) -> f64 {
        self.bandwidth
    }

    /// ∫₀¹ ψ
    pub fn area(&self) -> f64 {
        self.legendre[0]
    }

    /// ∫₀¹ x² ψ
    pub fn second_moment(&self) -> f64 {
        self.legendre[0] / 3.0 + self.legendre[1] * 2.0 / 15.0
    }

    /// ψ at `x` in [−1, 1].
    pub fn at(&self, x: f64) -> ProlateValues {
        let mut sums = ProlateValues::default();
        let (mut odd, mut even, mut even_slope) = (0.0, 1.0, 0.0);
        for (term, coefficient) in self.legendre.iter().enumerate() {
            let n = 2.0 * term as f64;
            let next_odd = ((2.0 * n + 1.0) * x * even - n * odd) * (1.0 / (n + 1.0));
            sums.integral += coefficient / (2.0 * n + 1.0) * (next_odd - odd);
            sums.value += coefficient * even;
            sums.slope += coefficient * even_slope;
            even = ((2.0 * n + 3.0) * x * next_odd - (n + 1.0) * even) * (1.0 / (n + 2.0));
            even_slope += (2.0 * n + 3.0) * next_odd;
            odd = next_odd;
        }
        sums
    }

    /// ψ″ at `x` in [−1, 1].
    pub fn curvature(&self, x: f64) -> f64 {
        // Each Legendre polynomial comes with its two derivatives.
        let (mut below, mut current, mut sum) = ([0.0; 3], [1.0, 0.0, 0.0], 0.0);
        for degree in 0..2 * self.legendre.len() {
            let n = degree as f64;
            sum += if degree % 2 == 0 { self.legendre[degree / 2] * current[2] } else { 0.0 };
            let value = ((2.0 * n + 1.0) * x * current[0] - n * below[0]) / (n + 1.0);
            let next = [value, below[1] + (2.0 * n + 1.0) * current[0], below[2] + (2.0 * n + 1.0) * current[1]];
            below = std::mem::replace(&mut current, next);
        }
        sum
    }

    /// The Taylor coefficients of 1, x², x⁴, …, from the differential equation.
    pub fn taylor(&self) -> impl Iterator<Item = f64> {
        let (mut below, mut current) = (0.0, 1.0);
        (0..).map(move |term| {
            let n = 2.0 * f64::from(term);
            let next = ((n * (n + 1.0) - self.eigenvalue) * current + self.bandwidth.powi(2) * below)
                / ((n + 1.0) * (n + 2.0));
            below = std::mem::replace(&mut current, next);
            below
        })
    }
}

/// Inverse iteration on a symmetric tridiagonal matrix, with `shift` just below its lowest eigenvalue.
fn lowest_eigenpair(diagonal: &[f64], beside: &[f64], shift: f64) -> (f64, Vec<f64>) {
    let size = diagonal.len();
    let mut inverse_pivots = vec![1.0 / (diagonal[0] - shift); size];
    for row in 1..size {
        inverse_pivots[row] = 1.0 / (diagonal[row] - shift - beside[row - 1].powi(2) * inverse_pivots[row - 1]);
    }
    let mut vector = vec![0.0; size];
    vector[0] = 1.0;
    let mut growth = 1.0;
    // Each round damps the other eigenvectors by (χ − shift) / 4c, which is under a tenth.
    for _ in 0..16 {
        for row in 1..size {
            vector[row] -= beside[row - 1] * inverse_pivots[row - 1] * vector[row - 1];
        }
        vector[size - 1] *= inverse_pivots[size - 1];
        for row in (0..size - 1).rev() {
            vector[row] = (vector[row] - beside[row] * vector[row + 1]) * inverse_pivots[row];
        }
        growth = vector.iter().map(|x| x * x).sum::<f64>().sqrt();
        vector.iter_mut().for_each(|x| *x /= growth);
    }
    (shift + 1.0 / growth, vector)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::quadrature::integrate;

    #[test]
    fn is_its_own_fourier_transform() {
        for bandwidth in [1.0, 4.0, 12.2, 25.0, 45.0] {
            let psi = Prolate::new(bandwidth);
            for s in [0.1, 0.55, 1.0] {
                let transform = integrate(0.0, 1.0, 8, |x| psi.at(x).value * (bandwidth * s * x).cos()) / psi.area();
                assert!((transform - psi.at(s).value).abs() < 5e-15, "c = {bandwidth}, s = {s}");
            }
        }
    }

    #[test]
    fn taylor_series_agrees_with_legendre_series() {
        let psi = Prolate::new(20.0);
        let series: f64 = psi.taylor().zip(0..14).map(|(coefficient, n)| coefficient * 0.01f64.powi(n)).sum();
        assert!((series - psi.at(0.1).value).abs() < 1e-14);
    }
}
