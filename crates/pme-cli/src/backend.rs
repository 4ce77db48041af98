//! Where `compute` and `bench` run: in this process, or on the ranks of an MPI job.

use std::time::Instant;

use pme::{Results, Solver};

use crate::arguments::Job;
use crate::failure::Result;
use crate::input::Configuration;
use crate::timing::{Benchmark, Stepper};

pub trait Backend {
    fn compute(&self, job: &Job, configuration: &Configuration) -> Result<Results>;

    fn bench(&self, job: &Job, configuration: &Configuration, steps: u32) -> Result<Benchmark>;
}

pub struct OneProcess;

impl Backend for OneProcess {
    fn compute(&self, job: &Job, configuration: &Configuration) -> Result<Results> {
        Ok(pme::compute(&configuration.system(), &job.options()?)?)
    }

    fn bench(&self, job: &Job, configuration: &Configuration, steps: u32) -> Result<Benchmark> {
        let start = Instant::now();
        let mut solver = Solver::new(&configuration.system(), &job.options()?.skin(0.0))?;
        (&mut solver, configuration).benchmark(start.elapsed(), steps)
    }
}
