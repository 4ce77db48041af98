//! `pme compare`

use std::io::Write;

use pme::{Method, Options, Results, Solver};
use serde_json::json;

use crate::arguments::Job;
use crate::failure::{Failure, Result};
use crate::input::{Configuration, Configurations};
use crate::report::{self, row};
use crate::timing::Stepper;

/// The direct sum that stands for the truth is this much tighter than the tolerance.
const REFERENCE_MARGIN: f64 = 1e-3;
/// Each method is timed for about this long.
const TIMING_MS: f64 = 300.0;

pub fn compare(job: &Job, out: &mut impl Write) -> Result<()> {
    let (configuration, progress) = Configurations::first(job, "timing the mesh")?;
    let mesh = match job.tuning.method {
        Method::Direct => {
            return Err(Failure::Input("compare needs a mesh method to set against the direct sum".into()));
        }
        Method::Auto => job.options()?.method(if job.tuning.alpha.is_some() { Method::Spme } else { Method::Prolate }),
        _ => job.options()?,
    };
    let direct = job.untuned_options()?.method(Method::Direct);
    let tight = direct.clone().tolerance((REFERENCE_MARGIN * job.physics.tol).max(1e-12)).measure(false);
    let on_mesh = run(&configuration, &mesh)?;
    progress.stage("timing the direct sum");
    let rows = [on_mesh, run(&configuration, &direct)?];
    progress.stage("computing the reference");
    let exact = pme::compute(&configuration.system(), &tight)?;
    let speed_up = rows[1].1 / rows[0].1;
    drop(progress);

    let mut value = json!({ "speed_up": speed_up });
    if !job.json {
        report::system(out, &configuration, job.physics.units)?;
    }
    for (name, (results, step_ms)) in ["mesh", "direct"].into_iter().zip(rows) {
        let errors = results.errors_against(&exact)?;
        value[name] = json!({ "parameters": report::plan_json(&results.plan), "errors": report::errors_json(&errors), "step_ms": step_ms });
        if !job.json {
            writeln!(out)?;
            row(out, name, report::parameters_text(&results.plan.parameters))?;
            row(out, "  errors", report::errors_text(&errors))?;
            row(out, "  step", format_args!("{step_ms:.3} ms"))?;
        }
    }
    if job.json {
        return Ok(report::json_line(out, &value)?);
    }
    writeln!(out)?;
    row(
        out,
        "speed-up",
        format_args!("{speed_up:.2}, with errors against a direct sum at {:.0e}", exact.plan.tolerance),
    )?;
    Ok(())
}

/// The results, and the milliseconds of a step. The direct sum keeps no list, so the mesh rebuilds its own.
fn run(configuration: &Configuration, options: &Options) -> Result<(Results, f64)> {
    let mut solver = Solver::new(&configuration.system(), options)?;
    let once = (&mut solver, configuration).time_steps(1, true)?.total;
    let steps = (TIMING_MS / once).min(1e4) as u32;
    let step_ms = if steps > 1 { (&mut solver, configuration).time_steps(steps, true)?.total } else { once };
    Ok((solver.compute_all(&configuration.frame.positions, &configuration.charges, &configuration.cell)?, step_ms))
}
