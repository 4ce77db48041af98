//! One machine or many: reductions, and the exchange of local and ghost atoms. `pme-mpi` supplies the messages.
#![allow(missing_docs, reason = "plumbing")]

mod exchange;
mod route;

pub use exchange::{AtomExchange, Domains, Ranks, Table};
pub use route::{Label, Messages, Route};
