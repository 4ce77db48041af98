//! The errors of every stage of the [pme](https://docs.rs/pme) engine. The other crates export them again.
#![forbid(unsafe_code)]

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

const UNCHARGED: &str = "; one has no charge, so energy and forces are finite, but its potential is not. Exclude the pair, or \
    leave that atom out";

/// Why an input was refused. Atoms are counted from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields hold")]
pub enum Error {
    /// A position, charge or other value of an atom is NaN or infinite.
    #[error("the {quantity} of atom {atom} is not a finite number")]
    #[non_exhaustive]
    NotFinite { quantity: &'static str, atom: usize },

    /// An array does not have one entry for each atom.
    #[error("{array} has {found} entries, but {expected} are needed")]
    #[non_exhaustive]
    LengthMismatch { array: &'static str, expected: usize, found: usize },

    /// The periodic cell vectors are not finite or not independent.
    #[error("the cell is not valid: {reason}")]
    #[non_exhaustive]
    InvalidCell { reason: &'static str },

    /// A scaled pair names an atom that does not exist.
    #[error("scaled pair {pair} names atom {atom}, but there are only {atoms} atoms, counted from 0")]
    #[non_exhaustive]
    PairOutOfRange { pair: usize, atom: usize, atoms: usize },

    /// A scaled pair joins an atom to itself, or has no single finite scale.
    #[error("the scaled pair of atoms {first} and {second} {reason}")]
    #[non_exhaustive]
    InvalidPair { first: usize, second: usize, reason: &'static str },

    /// Two charges lie on one spot, and their pair is not excluded.
    #[error("atoms {first} and {second} coincide, and their pair is not excluded{}", if *has_uncharged { UNCHARGED } else { "" })]
    #[non_exhaustive]
    Coincident {
        first: usize,
        second: usize,
        #[doc(hidden)]
        has_uncharged: bool,
    },

    /// The tolerance is outside the supported range.
    #[error("the tolerance {tolerance:e} is outside the range from 1e-12 to 1e-2")]
    #[non_exhaustive]
    ToleranceOutOfRange { tolerance: f64 },

    /// No plan keeps the tolerance.
    #[error("the tolerance {tolerance:e} cannot be met: {reason}")]
    #[non_exhaustive]
    ToleranceNotMet { tolerance: f64, reason: String },

    /// An option has a value that it cannot take.
    #[error("invalid {name}: {reason}")]
    #[non_exhaustive]
    InvalidOption { name: &'static str, reason: String },

    /// The options are valid one by one, but not together.
    #[error("not supported: {combination}")]
    #[non_exhaustive]
    Unsupported { combination: String },

    /// The input is past one of the stated limits.
    #[error("{what} is {found:.3e}, past the limit of {limit:.3e}")]
    #[non_exhaustive]
    LimitExceeded { what: String, found: f64, limit: f64 },

    /// The system refused a large allocation.
    #[error("out of memory: {bytes} bytes could not be allocated")]
    #[non_exhaustive]
    OutOfMemory { bytes: usize },

    /// One system of a batch failed. Systems are counted from 0.
    #[error("system {system}: {cause}")]
    #[non_exhaustive]
    InSystem { system: usize, cause: Box<Error> },

    /// One rank of an MPI job failed, and all ranks return this. It counts atoms within that rank's arrays.
    #[error("rank {rank}: {cause}")]
    #[non_exhaustive]
    OnRank {
        rank: usize,
        cause: String,
        #[doc(hidden)]
        kind: Kind,
    },
}

/// The classes of error that other languages tell apart.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    InvalidInput,
    ToleranceNotMet,
    Unsupported,
    LimitExceeded,
    NullPointer,
}

#[doc(hidden)]
impl Kind {
    /// In the order of their discriminants.
    pub const ALL: [Self; 5] =
        [Self::InvalidInput, Self::ToleranceNotMet, Self::Unsupported, Self::LimitExceeded, Self::NullPointer];
}

/// Constructors for the other crates, which cannot write out a variant that may gain fields.
#[doc(hidden)]
impl Error {
    pub fn not_finite(quantity: &'static str, atom: usize) -> Self {
        Self::NotFinite { quantity, atom }
    }

    pub fn coincident(a: usize, b: usize) -> Self {
        Self::Coincident { first: a.min(b), second: a.max(b), has_uncharged: false }
    }

    pub fn uncharged_on_charge(a: usize, b: usize) -> Self {
        Self::Coincident { first: a.min(b), second: a.max(b), has_uncharged: true }
    }

    pub fn out_of_memory(bytes: usize) -> Self {
        Self::OutOfMemory { bytes }
    }

    pub fn in_system(system: usize, cause: Self) -> Self {
        Self::InSystem { system, cause: Box::new(cause) }
    }

    pub fn on_rank(rank: usize, cause: String, kind: Kind) -> Self {
        Self::OnRank { rank, cause, kind }
    }

    pub fn invalid_cell(reason: &'static str) -> Self {
        Self::InvalidCell { reason }
    }

    pub fn pair_out_of_range(pair: usize, atom: usize, atoms: usize) -> Self {
        Self::PairOutOfRange { pair, atom, atoms }
    }

    pub fn invalid_pair(first: usize, second: usize, reason: &'static str) -> Self {
        Self::InvalidPair { first, second, reason }
    }

    pub fn tolerance_out_of_range(tolerance: f64) -> Self {
        Self::ToleranceOutOfRange { tolerance }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::ToleranceNotMet { .. } => Kind::ToleranceNotMet,
            Self::Unsupported { .. } => Kind::Unsupported,
            Self::LimitExceeded { .. } | Self::OutOfMemory { .. } => Kind::LimitExceeded,
            Self::OnRank { kind, .. } => *kind,
            Self::InSystem { cause, .. } => cause.kind(),
            _ => Kind::InvalidInput,
        }
    }

    pub fn tolerance_not_met(tolerance: f64, reason: impl Into<String>) -> Self {
        Self::ToleranceNotMet { tolerance, reason: reason.into() }
    }

    pub fn invalid(name: &'static str, reason: impl Into<String>) -> Self {
        Self::InvalidOption { name, reason: reason.into() }
    }

    pub fn unsupported(combination: impl Into<String>) -> Self {
        Self::Unsupported { combination: combination.into() }
    }

    pub fn check_length(array: &'static str, expected: usize, found: usize) -> Result<()> {
        if found == expected { Ok(()) } else { Err(Self::LengthMismatch { array, expected, found }) }
    }

    pub fn check_limit(what: impl std::fmt::Display, found: f64, limit: f64) -> Result<()> {
        if found <= limit { Ok(()) } else { Err(Self::LimitExceeded { what: what.to_string(), found, limit }) }
    }

    pub fn check_positive(name: &'static str, value: f64) -> Result<()> {
        if value > 0.0 && value.is_finite() {
            Ok(())
        } else {
            Err(Self::invalid(name, format!("{value} is not a positive number")))
        }
    }
}
