//! Predicts the next solution from the last ones, by Newton's backward differences.

use super::conjugate_gradients::rms;

/// The solutions that are kept. The prediction is at most cubic, and the last difference tells whether that pays.
const KEPT: usize = 5;

#[derive(Default)]
pub(crate) struct Extrapolation {
    /// The last solution, and its differences of rising order.
    differences: Vec<Vec<f64>>,
}

impl Extrapolation {
    /// Each difference is the error that the lower ones made in predicting the last solution, so the sum ends before
    /// the least. Jumps and Monte Carlo moves thus get the last solution itself.
    pub fn predict(&self) -> Option<Vec<f64>> {
        let errors = self.differences.iter().map(|difference| rms(difference)).enumerate().skip(1);
        let terms = errors.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |least| least.0);
        let mut sum = self.differences.first()?.clone();
        for difference in &self.differences[1..terms] {
            sum.iter_mut().zip(difference).for_each(|(sum, term)| *sum += term);
        }
        Some(sum)
    }

    pub fn record(&mut self, mut next: Vec<f64>) {
        for difference in &mut self.differences {
            for (old, new) in difference.iter_mut().zip(&mut next) {
                (*old, *new) = (*new, *new - *old);
            }
        }
        self.differences.push(next);
        self.differences.truncate(KEPT);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(solutions: impl IntoIterator<Item = f64>) -> f64 {
        let mut history = Extrapolation::default();
        solutions.into_iter().for_each(|solution| history.record(vec![solution]));
        history.predict().unwrap()[0]
    }

    #[test]
    fn a_cubic_is_continued_exactly_and_noise_is_not_amplified() {
        assert_eq!(after((0..7).map(|t| f64::from(t * t * t - 2 * t))), 329.0);
        assert_eq!(after([1.0, -1.0, 1.0, -1.0, 1.0]), 1.0);
    }
}
