//! One machine or many: reductions, and the exchange of local and ghost atoms. `pme-mpi` supplies the messages.
#![allow(missing_docs, reason = "plumbing")]

mod exchange;
mod route;

pub(crate) use exchange::Ranks;
pub use exchange::{AtomExchange, Domains};
pub use route::Route;
pub(crate) use route::{Messages, resize_exactly};
