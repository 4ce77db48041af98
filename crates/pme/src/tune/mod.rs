//! Measures a scheme against a tighter one, and tightens it.

mod reference;
mod tuner;

pub(crate) use tuner::{Assumptions, Tuned, Tuner};
