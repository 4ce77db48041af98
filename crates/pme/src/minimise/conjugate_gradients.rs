//! Preconditioned conjugate gradients for A x = r, among the changes of the charges that keep their sums.

use pme_core::Result;
use pme_math::linalg;

/// The Hessian A of the energy, and an approximation B of its inverse. Both give results that keep the sums.
pub(crate) trait Quadratic {
    fn hessian_times(&mut self, charges: &[f64], potentials: &mut [f64]) -> Result<()>;
    fn precondition(&mut self, potentials: &[f64], charges: &mut [f64]);
}

pub(crate) enum Outcome {
    Converged,
    OutOfIterations,
    /// The energy does not rise along the `direction`. This is its curvature there, for a unit vector.
    NoMinimum(f64),
}

pub(crate) struct ConjugateGradients {
    pub solution: Vec<f64>,
    pub residual: Vec<f64>,
    /// B times the residual, which is about the error of the solution.
    pub preconditioned: Vec<f64>,
    pub direction: Vec<f64>,
    /// The step length α and the weight β of the last direction, for each iteration.
    steps: Vec<[f64; 2]>,
}

impl ConjugateGradients {
    /// Starts from zero.
    pub fn new(quadratic: &mut impl Quadratic, residual: Vec<f64>) -> Self {
        let (solution, mut preconditioned) = (vec![0.0; residual.len()], vec![0.0; residual.len()]);
        quadratic.precondition(&residual, &mut preconditioned);
        Self { solution, residual, direction: preconditioned.clone(), preconditioned, steps: Vec::new() }
    }

    pub fn iterations(&self) -> usize {
        self.steps.len()
    }

    pub fn run(
        &mut self,
        quadratic: &mut impl Quadratic,
        limit: usize,
        is_done: impl Fn(&Self) -> bool,
    ) -> Result<Outcome> {
        let (mut product, mut size) = (vec![0.0; self.residual.len()], dot(&self.residual, &self.preconditioned));
        while size > 0.0 && !is_done(self) {
            if self.steps.len() >= limit {
                return Ok(Outcome::OutOfIterations);
            }
            quadratic.hessian_times(&self.direction, &mut product)?;
            let curvature = dot(&self.direction, &product);
            if curvature <= 0.0 {
                return Ok(Outcome::NoMinimum(curvature / linalg::sum_of_squares(&self.direction)));
            }
            let alpha = size / curvature;
            self.solution.iter_mut().zip(&self.direction).for_each(|(sum, term)| *sum += alpha * term);
            self.residual.iter_mut().zip(&product).for_each(|(sum, term)| *sum -= alpha * term);
            quadratic.precondition(&self.residual, &mut self.preconditioned);
            let before = std::mem::replace(&mut size, dot(&self.residual, &self.preconditioned));
            let beta = size / before;
            self.direction.iter_mut().zip(&self.preconditioned).for_each(|(old, new)| *old = new + beta * *old);
            self.steps.push([alpha, beta]);
        }
        Ok(Outcome::Converged)
    }

    /// The least eigenvalue of BA that the iterations have shown, or `known` if that is less.
    ///
    /// It is that of the Lanczos matrix, which stays positive definite for any lesser shift of its diagonal.
    pub fn least_eigenvalue(&self, known: f64) -> f64 {
        let is_below = |shift: f64| {
            let mut carried = 0.0;
            self.steps.iter().all(|&[alpha, beta]| {
                let pivot = 1.0 / alpha - shift + carried;
                carried = beta / alpha * (1.0 - 1.0 / (alpha * pivot));
                pivot > 0.0
            })
        };
        std::iter::successors(Some(known), |shift| Some(0.9 * shift))
            .take(400)
            .find(|&shift| is_below(shift))
            .unwrap_or(0.0)
    }
}

fn dot(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

pub(crate) fn rms(values: &[f64]) -> f64 {
    (linalg::sum_of_squares(values) / values.len().max(1) as f64).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Diagonal([f64; 4]);

    impl Quadratic for Diagonal {
        fn hessian_times(&mut self, charges: &[f64], potentials: &mut [f64]) -> Result<()> {
            (0..4).for_each(|k| potentials[k] = self.0[k] * charges[k]);
            Ok(())
        }

        fn precondition(&mut self, potentials: &[f64], charges: &mut [f64]) {
            charges.copy_from_slice(potentials);
        }
    }

    fn solve(mut matrix: Diagonal) -> (Outcome, ConjugateGradients) {
        let mut solver = ConjugateGradients::new(&mut matrix, vec![1.0; 4]);
        (solver.run(&mut matrix, 4, |solver| rms(&solver.residual) < 1e-12).unwrap(), solver)
    }

    #[test]
    fn it_finds_the_solution_and_the_least_eigenvalue_or_a_way_down() {
        let (outcome, solver) = solve(Diagonal([4.0, 0.1, 2.0, 1.0]));
        assert!(matches!(outcome, Outcome::Converged) && (solver.solution[1] - 10.0).abs() < 1e-10);
        assert!((0.09..=0.1).contains(&solver.least_eigenvalue(1.0)) && solver.least_eigenvalue(0.05) == 0.05);
        assert!(matches!(solve(Diagonal([4.0, -0.1, 2.0, 1.0])).0, Outcome::NoMinimum(_)));
    }
}
