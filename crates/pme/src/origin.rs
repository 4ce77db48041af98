//! What a plan was made from, so that a copy of a solver can make the same one. This is plumbing for Python's pickles.
#![allow(missing_docs, reason = "plumbing")]

use std::collections::BTreeMap;

use pme_core::{AtomStore, Cell, ScaledPair};

#[derive(Clone, Debug)]
pub struct Origin {
    pub atoms: AtomStore,
    pub cell: Cell,
    pub pairs: Vec<ScaledPair>,
    /// What the solver had learnt from earlier plans, by name.
    pub history: BTreeMap<String, f64>,
    /// Where each mesh starts along its open axes by now.
    pub starts: Vec<Option<[f64; 3]>>,
}
