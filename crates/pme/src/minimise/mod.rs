//! The linear algebra of charge equilibration. It sees the sum only as a function from charges to potentials.

mod bisection;
mod cholesky;
mod conjugate_gradients;
mod extrapolation;
mod preconditioner;
mod problem;

pub(crate) use conjugate_gradients::{ConjugateGradients, Outcome, Quadratic, rms};
pub(crate) use extrapolation::Extrapolation;
pub(crate) use preconditioner::Preconditioner;
pub(crate) use problem::Problem;
