//! Polynomial fits on [−1, 1]: f(u) ≈ Σ cₙ Tₙ(u), interpolated at the Chebyshev nodes.
//!
//! Dropping the last terms gives a fit close to the best of its degree, with an error of at most Σ |cₙ| over the
//! terms dropped. The kernels evaluate what is left in the monomial basis, by Horner's rule.

use std::f64::consts::PI;

use pme_simd::{Real, Vector};

/// A Chebyshev series.
#[derive(Clone, Debug)]
pub struct Chebyshev(Vec<f64>);

impl Chebyshev {
    /// The `count` points at which [`Self::through`] takes its samples.
    pub fn nodes(count: usize) -> impl Iterator<Item = f64> {
        (0..count).map(move |node| (PI * (node as f64 + 0.5) / count as f64).cos())
    }

    /// The series through `samples` at the nodes.
    pub fn through(samples: &[f64]) -> Self {
        let count = samples.len();
        let quarter: Vec<f64> = (0..=count).map(|step| (0.5 * PI * step as f64 / count as f64).cos()).collect();
        let half = quarter.iter().copied().take(count).chain(quarter[1..].iter().rev().map(|cos| -cos));
        let cosines: Vec<f64> = half.clone().chain(half.map(|cos| -cos)).collect();
        let coefficient = |n: usize| {
            // The angle is n (2 node + 1) steps, less whole turns.
            let steps = std::iter::successors(Some(n), |step| {
                Some(step + 2 * n).map(|step| step.min(step.wrapping_sub(4 * count)))
            });
            let terms = samples.iter().zip(steps).map(|(f, step)| f * cosines[step]);
            terms.sum::<f64>() * if n == 0 { 1.0 } else { 2.0 } / count as f64
        };
        Self((0..count).map(coefficient).collect())
    }

    /// The shortest series that is within `error` of `f`, or as near as rounding allows.
    pub fn fit(error: f64, f: impl Fn(f64) -> f64) -> Self {
        let mut count = 16;
        loop {
            let series = Self::through(&Self::nodes(count).map(&f).collect::<Vec<_>>());
            let terms = series.terms_for(error);
            if terms + 4 <= count || count >= 128 {
                return series.truncated(terms);
            }
            count *= 2;
        }
    }

    /// How many terms keep the error below `error`. Terms at the level of rounding do not count.
    pub fn terms_for(&self, error: f64) -> usize {
        let rounding = 2.0 * f64::EPSILON * self.0.iter().map(|c| c.abs()).sum::<f64>();
        // Samples that are less precise leave a plateau in the last terms, which the monomials would magnify.
        let plateau = 2.0 * self.0[self.0.len() * 3 / 4..].iter().fold(0.0, |largest, c| c.abs().max(largest));
        let noise = if plateau < 30.0 * rounding { plateau.max(rounding) } else { rounding };
        let mut dropped = 0.0;
        let needed = |c: &f64| {
            dropped += if c.abs() > noise { c.abs() } else { 0.0 };
            dropped > error
        };
        self.0.iter().rposition(needed).map_or(1, |last| last + 1)
    }

    /// The first `terms` terms, padded with zeros if there are fewer.
    pub fn truncated(mut self, terms: usize) -> Self {
        self.0.resize(terms, 0.0);
        self
    }

    /// f(u), by Clenshaw's recurrence.
    #[inline]
    pub fn at(&self, u: f64) -> f64 {
        let (next, after) = self.0[1..].iter().rfold((0.0, 0.0), |(next, after), c| (c + 2.0 * u * next - after, next));
        self.0[0] + u * next - after
    }

    /// The coefficients of 1, v, v², … where u = `stretch` · v.
    pub fn monomials(&self, stretch: f64) -> Vec<f64> {
        let terms = self.0.len();
        let (mut sum, mut below, mut current) = (vec![0.0; terms], vec![0.0; terms + 1], vec![0.0; terms + 1]);
        current[0] = 1.0;
        for (n, c) in self.0.iter().enumerate() {
            sum.iter_mut().zip(&current).for_each(|(sum, power)| *sum += c * power);
            // T₁ = u T₀, and Tₙ₊₁ = 2u Tₙ − Tₙ₋₁ from then on.
            let factor = if n == 0 { stretch } else { 2.0 * stretch };
            for power in 0..=terms {
                below[power] = if power > 0 { factor * current[power - 1] } else { 0.0 } - below[power];
            }
            std::mem::swap(&mut below, &mut current);
        }
        sum
    }
}

/// A polynomial for x in [0, 1]. It is held in powers of x − ½, where its terms cancel least.
#[derive(Clone, Debug)]
pub struct Polynomial<T> {
    highest_first: Vec<T>,
}

impl<T: Real> Polynomial<T> {
    /// The polynomial of least degree that is within `error` of `f`.
    pub fn fit(error: f64, f: impl Fn(f64) -> f64) -> Self {
        Self::new(Chebyshev::fit(error, |u| f(0.5 * (u + 1.0))).monomials(2.0))
    }

    /// A polynomial p and its exact derivative, which is within `error` of `slope`. At x = 1, the two have the values
    /// `end`. The correction that achieves this falls off as x to the `degree` or more, so p(0) stays at `start`.
    pub fn fit_with_derivative(
        error: f64,
        start: f64,
        end: [f64; 2],
        degree: usize,
        slope: impl Fn(f64) -> f64,
    ) -> [Self; 2] {
        let slopes = Chebyshev::fit(error, |u| slope(0.5 * (u + 1.0))).monomials(2.0);
        let at = |powers: &[f64], x: f64| powers.iter().rfold(0.0, |sum, coefficient| sum * (x - 0.5) + coefficient);
        let mut values = vec![0.0];
        values.extend(slopes.iter().zip(1..).map(|(coefficient, power)| coefficient / f64::from(power)));
        values.resize(values.len().max(degree + 1), 0.0);
        values[0] = start - at(&values, 0.0);

        // The correction is xᵐ (a + b (x − 1)), of the same degree as p.
        let (m, a) = (values.len() - 2, end[0] - at(&values, 1.0));
        let b = end[1] - at(&slopes, 1.0) - m as f64 * a;
        let mut correction = vec![0.0; values.len()];
        correction[..2].copy_from_slice(&[a - 0.5 * b, b]);
        for _ in 0..m {
            for power in (0..correction.len()).rev() {
                correction[power] = 0.5 * correction[power] + if power > 0 { correction[power - 1] } else { 0.0 };
            }
        }
        values.iter_mut().zip(correction).for_each(|(value, term)| *value += term);
        let slopes = (1..values.len()).map(|power| power as f64 * values[power]).collect();
        [values, slopes].map(Self::new)
    }

    /// The derivative by x.
    pub fn derivative(&self) -> Self {
        let powers = (1..self.highest_first.len()).rev();
        let terms = self.highest_first.iter().zip(powers).map(|(&term, power)| term * T::of(power as f64));
        let highest_first: Vec<T> = terms.collect();
        Self { highest_first: if highest_first.is_empty() { vec![T::zero()] } else { highest_first } }
    }

    /// The same polynomial times `factor`.
    pub fn times(self, factor: f64) -> Self {
        Self { highest_first: self.highest_first.into_iter().map(|coefficient| coefficient * T::of(factor)).collect() }
    }

    fn new(lowest_first: Vec<f64>) -> Self {
        Self { highest_first: lowest_first.into_iter().rev().map(T::of).collect() }
    }

    /// Evaluates `N` vectors at once, so that their chains of multiply-adds overlap.
    #[inline(always)]
    pub fn at<V: Vector<Scalar = T>, const N: usize>(&self, isa: V::Isa, mut x: [V; N]) -> [V; N] {
        for x in &mut x {
            *x -= V::constant(isa, 0.5);
        }
        let mut sums = [V::splat(isa, self.highest_first[0]); N];
        for &coefficient in &self.highest_first[1..] {
            let coefficient = V::splat(isa, coefficient);
            for n in 0..N {
                sums[n] = sums[n].mul_add(x[n], coefficient);
            }
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fit_with_its_derivative_ends_on_the_given_values() {
        let end = [1f64.exp() + 1e-6, 1f64.exp() - 1e-5];
        let fits = Polynomial::<f64>::fit_with_derivative(1e-7, 1.0, end, 3, f64::exp);
        let at = |x: f64| fits.each_ref().map(|fit| fit.highest_first.iter().fold(0.0, |sum, c| sum * (x - 0.5) + c));
        assert!((0..2).all(|k| (at(1.0)[k] - end[k]).abs() < 1e-14));
        assert!((at(0.3)[0] - 0.3f64.exp()).abs() < 1e-7);
        assert!(((at(0.9 + 1e-5)[0] - at(0.9 - 1e-5)[0]) / 2e-5 - at(0.9)[1]).abs() < 1e-9);
    }
}
