//! Without MPI, asking for a communicator fails, so these types have no values.

use pme::{AddedTerms, Arguments, Error, Options, Plan, Result, ShortRangeFunction, Summary, System};

pub enum Host {}

pub enum Solver {}

impl Host {
    pub fn new(_: i32) -> Result<Self> {
        Err(Error::unsupported("MPI, since the library was built without `--features mpi`"))
    }

    pub fn agree<T>(&self, _: Result<T>) -> Result<T> {
        match *self {}
    }

    pub fn solver(&self, _: &[usize], _: &System, _: &Options) -> Result<Solver> {
        match *self {}
    }

    pub fn group_energies(&self, _: &[usize], _: &System, _: (&[usize], usize), _: &Options) -> Result<Vec<f64>> {
        match *self {}
    }
}

impl Solver {
    pub fn agree<T>(&self, _: Result<T>) -> Result<T> {
        match *self {}
    }

    pub fn replace_system(&mut self, _: &[usize], _: &System) -> Result<()> {
        match *self {}
    }

    pub fn add(&mut self, _: &[usize], _: &impl AddedTerms) -> Result<()> {
        match *self {}
    }

    pub fn set_term_positions(&mut self, _: &str, _: &[[f64; 3]]) -> Result<()> {
        match *self {}
    }

    pub fn term_forces(&self, _: &str) -> Result<&[[f64; 3]]> {
        match *self {}
    }

    pub fn short_range(&self) -> Option<&ShortRangeFunction> {
        match *self {}
    }

    pub fn compute_if_valid(&mut self, _: &[usize], _: Result<Arguments>) -> Result<Summary> {
        match *self {}
    }

    pub fn freeze(&mut self, _: bool) {
        match *self {}
    }

    pub fn plan(&self) -> &Plan {
        match *self {}
    }
}
