//! How another crate adds its terms to the steps of a solver. This is plumbing, and may change in any release.
#![allow(missing_docs, reason = "plumbing")]

use pme_core::{Features, Geometry, Result, ScaledPair, Sums, Wanted};
use pme_math::linalg::{Mat3, Vec3};

use crate::Options;
use crate::origin::Origin;
use crate::ranks::{Label, Ranks};

/// A part of the energy that depends on the positions and the cell, and not on the charges.
pub trait Term: Send + Sync {
    /// Computes what is `wanted` at checked positions, and returns the sums of all ranks. On many ranks it is collective.
    /// Either `commit` or `roll_back` has to follow, whether it succeeds or not.
    fn compute(&mut self, geometry: &Geometry, ranks: Ranks, wanted: Wanted) -> Result<Sums>;

    /// Adds the last results to those of the host's atoms. A buffer is empty if it was not wanted.
    fn add_results(&self, forces: &mut [Vec3], virials: &mut [Mat3]);

    /// The nanoseconds of a step, roughly.
    fn cost(&self) -> f64;

    /// Whether the last step kept the tolerance.
    fn keeps_tolerance(&self) -> bool {
        true
    }

    fn commit(&mut self, _geometry: &Geometry) {}

    fn roll_back(&mut self, _ranks: Ranks) {}

    fn freeze(&mut self, _frozen: bool) {}

    fn discard_neighbours(&mut self) {}

    /// The origin of its plan, if it has one.
    fn origin(&mut self) -> Option<Origin> {
        None
    }

    fn restore(&mut self, _origin: &Origin) -> Result<()> {
        Ok(())
    }
}

/// Terms that can be added to a solver. Only the crates of pme implement this.
pub trait AddedTerms {
    /// On many ranks it is collective.
    #[doc(hidden)]
    fn build(&self, host: Host) -> Result<Built>;

    /// Terms replace those of the same name.
    #[doc(hidden)]
    fn name(&self) -> &str;

    /// The scaled pairs that apply in place of the solver's.
    #[doc(hidden)]
    fn own_pairs(&self) -> Option<&[ScaledPair]>;
}

pub struct Built {
    pub terms: Vec<Box<dyn Term>>,
    /// On many ranks, one for each of this rank's atoms.
    pub labels: Vec<Label>,
    pub features: Features,
}

/// What terms learn of the solver that takes them.
#[derive(Clone, Copy)]
pub struct Host<'a> {
    /// The number of atoms on this rank.
    pub atoms: usize,
    pub ranks: Ranks<'a>,
    /// Their place among the added terms, which names their table on many ranks.
    pub slot: usize,
    pub options: &'a Options,
}
