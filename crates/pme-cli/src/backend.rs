//! Where `compute` and `bench` run: in this process, or on the ranks of an MPI job.

use std::time::Instant;

use pme::{Request, Results, Solver};

use crate::arguments::{Compute, Job};
use crate::failure::Result;
use crate::input::{Configuration, Groups};
use crate::timing::{Benchmark, Stepper};

/// What `compute` reports of a frame, apart from the probes.
pub struct Computed {
    pub results: Results,
    pub atom_virials: Option<Vec<[[f64; 3]; 3]>>,
    /// Empty without groups.
    pub group_energies: Vec<f64>,
}

pub trait Backend {
    fn is_one_process(&self) -> bool {
        false
    }

    fn compute(&self, command: &Compute, configuration: &Configuration, groups: Option<&Groups>) -> Result<Computed>;

    fn bench(&self, job: &Job, configuration: &Configuration, steps: u32) -> Result<Benchmark>;
}

pub struct OneProcess;

impl Backend for OneProcess {
    fn is_one_process(&self) -> bool {
        true
    }

    fn compute(&self, command: &Compute, configuration: &Configuration, groups: Option<&Groups>) -> Result<Computed> {
        let (Configuration { frame, charges, cell, .. }, options) = (configuration, command.job.options()?);
        let mut solver = Solver::new(&configuration.system(), &options)?;
        let results = solver.compute_all(&frame.positions, charges, cell)?;
        let mut atom_virials = command.atom_virials.then(|| vec![Default::default(); charges.len()]);
        if let Some(virials) = &mut atom_virials {
            solver.compute(&frame.positions, charges, cell, Request::new().atom_virials(virials))?;
        }
        drop(solver);
        let between = |groups: &Groups| {
            pme::group_energies(&configuration.system(), &groups.indices, groups.names.len(), &options)
        };
        Ok(Computed { results, atom_virials, group_energies: groups.map(between).transpose()?.unwrap_or_default() })
    }

    fn bench(&self, job: &Job, configuration: &Configuration, steps: u32) -> Result<Benchmark> {
        let start = Instant::now();
        let mut solver = Solver::new(&configuration.system(), &job.options()?.skin(0.0))?;
        (&mut solver, configuration).benchmark(start.elapsed(), steps)
    }
}
