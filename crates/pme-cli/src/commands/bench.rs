//! `pme bench`

use std::io::Write;
use std::time::Instant;

use pme::{Request, Solver, Stage};
use serde_json::{Map, Value, json};

use crate::Result;
use crate::arguments::Bench;
use crate::input::{Configuration, Configurations};
use crate::report::{self, row};

/// Mean milliseconds for a step of forces, and for each of its stages.
pub struct Timing {
    pub total: f64,
    stages: Vec<(Stage, f64)>,
}

/// Times steps through the public call. A `fresh` one sorts the atoms and builds the list again.
pub fn time_steps(solver: &mut Solver, configuration: &Configuration, steps: u32, fresh: bool) -> Result<Timing> {
    let (positions, charges) = (&configuration.frame.positions, &configuration.charges);
    let mut forces = vec![[0.0; 3]; charges.len()];
    solver.compute(positions, charges, &configuration.cell, Request::new().forces(&mut forces))?;
    let mut stages: Vec<_> = solver.stage_times().map(|(stage, _)| (stage, 0.0)).collect();
    let (start, per_step) = (Instant::now(), 1e3 / f64::from(steps));
    for _ in 0..steps {
        if fresh {
            solver.discard_neighbours();
        }
        solver.compute(positions, charges, &configuration.cell, Request::new().forces(&mut forces))?;
        stages
            .iter_mut()
            .zip(solver.stage_times())
            .for_each(|((_, mean), (_, time))| *mean += per_step * time.as_secs_f64());
    }
    Ok(Timing { total: per_step * start.elapsed().as_secs_f64(), stages })
}

pub fn bench(Bench { job, steps }: &Bench, out: &mut impl Write) -> Result<()> {
    let configuration = Configurations::first(job)?;
    let start = Instant::now();
    let mut solver = Solver::new(&configuration.system(), &job.options()?.skin(0.0))?;
    let plan_ms = 1e3 * start.elapsed().as_secs_f64();
    let kept = time_steps(&mut solver, &configuration, *steps, false)?;
    let fresh = time_steps(&mut solver, &configuration, *steps, true)?;

    if job.json {
        let stages = |timing: &Timing| -> Map<String, Value> {
            timing.stages.iter().map(|&(stage, ms)| (stage.name().into(), ms.into())).collect()
        };
        let value = json!({
            "atoms": configuration.charges.len(),
            "plan_ms": plan_ms,
            "step_ms": kept.total,
            "fresh_ms": fresh.total,
            "step_stages_ms": stages(&kept),
            "fresh_stages_ms": stages(&fresh),
            "parameters": report::plan_json(solver.plan()),
        });
        return Ok(report::json_line(out, &value)?);
    }
    report::system(out, &configuration, job.physics.units)?;
    report::plan(out, solver.plan())?;
    row(out, "planning", format_args!("{plan_ms:.3} ms"))?;
    writeln!(out)?;
    row(out, "mean ms", format_args!("{:>10}{:>10}", "list kept", "fresh"))?;
    row(out, "step", format_args!("{:>10.3}{:>10.3}", kept.total, fresh.total))?;
    for ((stage, kept), (_, fresh)) in kept.stages.iter().zip(&fresh.stages) {
        row(out, &format!("  {stage}"), format_args!("{kept:>10.3}{fresh:>10.3}"))?;
    }
    if job.tuning.threads != Some(1) && !kept.stages.is_empty() {
        writeln!(out, "\nOn several threads the stages overlap; --threads 1 times each alone.")?;
    }
    Ok(())
}
