//! `pme bench`

use std::io::Write;

use serde_json::{Map, Value, json};

use crate::arguments::Bench;
use crate::backend::Backend;
use crate::failure::Result;
use crate::input::Configurations;
use crate::report::{self, row};
use crate::timing::{Benchmark, Timing};

pub fn bench(Bench { job, steps }: &Bench, backend: &dyn Backend, out: &mut impl Write) -> Result<()> {
    let (configuration, progress) = Configurations::first(job, "timing")?;
    let Benchmark { plan, plan_ms, kept, fresh } = backend.bench(job, &configuration, *steps)?;
    drop(progress);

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
            "parameters": report::plan_json(&plan),
        });
        return Ok(report::json_line(out, &value)?);
    }
    report::system(out, &configuration, job.physics.units)?;
    report::plan(out, &plan)?;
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
