//! Why a command stops, and what it says.

use std::io::{self, Write};

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Engine(#[from] pme::Error),
    #[error(transparent)]
    Green(#[from] pme_helmholtz::Error),
    #[error(transparent)]
    File(#[from] pme_io::Error),
    #[error("cannot write the results: {0}")]
    Output(#[from] io::Error),
    #[error("{0}")]
    Input(String),
}

pub type Result<T> = std::result::Result<T, Failure>;

/// Writes a line to standard error, which may be closed.
pub fn warn(message: std::fmt::Arguments) {
    let _ = writeln!(io::stderr(), "pme: {message}");
}
