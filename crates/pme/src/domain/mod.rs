//! The atoms that one rank computes for one term, sorted and listed. The mesh engine and each added term have a [`Domain`].
#![allow(missing_docs, reason = "plumbing")]

mod frame;
mod local;
mod neighbours;
mod skin;
mod sorted;

pub use frame::Frame;
pub use local::{ACTIVE, LocalAtoms, PASSIVE};
pub use neighbours::Neighbours;
pub use sorted::Domain;

pub use crate::scheme::PairCost;
