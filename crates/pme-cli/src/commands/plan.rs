//! `pme plan`

use std::io::Write;

use pme::Solver;
use serde_json::json;

use crate::arguments::Job;
use crate::failure::Result;
use crate::input::Configurations;
use crate::numbers::number;
use crate::report::{self, row};

pub fn plan(job: &Job, out: &mut impl Write) -> Result<()> {
    let (configuration, progress) = Configurations::first(job, "planning")?;
    let solver = Solver::new(&configuration.system(), &job.options()?)?;
    drop(progress);
    let plan = solver.plan();
    if job.json {
        let candidate = |candidate: &pme::Candidate| json!({ "parameters": report::parameters_json(&candidate.parameters), "modelled_ms": 1e3 * candidate.modelled_seconds });
        let candidates: Vec<_> = plan.candidates.iter().map(candidate).collect();
        let value = json!({ "parameters": report::plan_json(plan), "spacing": plan.spacing, "force_scale": plan.scales.force, "candidates": candidates });
        return Ok(report::json_line(out, &value)?);
    }
    report::system(out, &configuration, job.physics.units)?;
    report::plan(out, plan)?;
    row(out, "spacing d", format_args!("{} at most, to the fourth-nearest neighbour", number(plan.spacing, 4)))?;
    row(out, "force scale", format_args!("{}, which the tolerance multiplies", number(plan.scales.force, 4)))?;
    writeln!(
        out,
        "\nEach candidate has the least cutoff that reaches the tolerance on its mesh. The cheapest is taken:"
    )?;
    writeln!(out, "{:>12}  parameters", "modelled ms")?;
    for candidate in &plan.candidates {
        writeln!(
            out,
            "{:>12}  {}",
            number(1e3 * candidate.modelled_seconds, 3),
            report::parameters_text(&candidate.parameters)
        )?;
    }
    Ok(())
}
