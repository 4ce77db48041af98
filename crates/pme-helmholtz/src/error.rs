//! Why a Green's function cannot be computed.

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an input was refused. Orders and sources are counted along the lattice vectors as given.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields hold")]
pub enum Error {
    /// A diffraction order runs along the lattice, and G diverges.
    #[error("G diverges at this Wood anomaly: the order {order:?} grazes the lattice, with |k_B + g| = k")]
    #[non_exhaustive]
    WoodAnomaly { order: Vec<i64> },

    /// A plane wave of a lattice that fills the space has the wave number k, and G diverges.
    #[error("G diverges at this lattice resonance: the order {order:?} has |k_B + g| = k")]
    #[non_exhaustive]
    Resonance { order: Vec<i64> },

    /// A point lies on a source.
    #[error(
        "point {point} lies on the source {indices:?}, where G is infinite; only the regular part is finite at the origin"
    )]
    #[non_exhaustive]
    OnSource { point: usize, indices: Vec<i64> },

    /// The wave number has a negative imaginary part.
    #[error("the wave number has the imaginary part {imaginary:e}: in a gain medium the sum over sources diverges")]
    #[non_exhaustive]
    Gain { imaginary: f64 },

    /// A lattice, number or buffer is not valid, or is past a stated limit.
    #[error(transparent)]
    Input(#[from] pme_core::Error),
}
