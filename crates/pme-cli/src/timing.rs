//! Times steps through the public call.

use std::time::{Duration, Instant};

use pme::{Plan, Request, Solver, Stage};

use crate::failure::Result;
use crate::input::Configuration;

/// Mean milliseconds for a step of forces, and for each of its stages.
pub struct Timing {
    pub total: f64,
    pub stages: Vec<(Stage, f64)>,
}

pub struct Benchmark {
    pub plan: Plan,
    pub plan_ms: f64,
    pub kept: Timing,
    pub fresh: Timing,
}

/// A solver with its atoms.
pub trait Stepper {
    fn atoms(&self) -> usize;

    fn plan(&self) -> &Plan;

    /// A `fresh` step sorts the atoms and builds the list again.
    fn step(&mut self, request: Request, fresh: bool) -> pme::Result<()>;

    fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)>;

    fn time_steps(&mut self, steps: u32, fresh: bool) -> Result<Timing> {
        let mut forces = vec![[0.0; 3]; self.atoms()];
        self.step(Request::new().forces(&mut forces), false)?;
        let mut stages: Vec<_> = self.stage_times().map(|(stage, _)| (stage, 0.0)).collect();
        let (start, per_step) = (Instant::now(), 1e3 / f64::from(steps));
        for _ in 0..steps {
            self.step(Request::new().forces(&mut forces), fresh)?;
            stages
                .iter_mut()
                .zip(self.stage_times())
                .for_each(|((_, mean), (_, time))| *mean += per_step * time.as_secs_f64());
        }
        Ok(Timing { total: per_step * start.elapsed().as_secs_f64(), stages })
    }

    fn benchmark(&mut self, planning: Duration, steps: u32) -> Result<Benchmark> {
        let (kept, fresh) = (self.time_steps(steps, false)?, self.time_steps(steps, true)?);
        Ok(Benchmark { plan: self.plan().clone(), plan_ms: 1e3 * planning.as_secs_f64(), kept, fresh })
    }
}

impl Stepper for (&mut Solver, &Configuration) {
    fn atoms(&self) -> usize {
        self.1.charges.len()
    }

    fn plan(&self) -> &Plan {
        self.0.plan()
    }

    fn step(&mut self, request: Request, fresh: bool) -> pme::Result<()> {
        let (solver, Configuration { frame, charges, cell, .. }) = self;
        if fresh {
            solver.discard_neighbours();
        }
        solver.compute(&frame.positions, charges, cell, request).map(drop)
    }

    fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.0.stage_times()
    }
}
