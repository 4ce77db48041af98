//! The parts that the commands' reports share, as text and as JSON.

use std::io::{self, Write};

use pme::{Errors, Parameters, Plan, Units};
use serde_json::{Value, json};

use crate::input::Configuration;
use crate::numbers::number;

/// Writes one labelled line of a summary.
pub fn row(out: &mut impl Write, label: &str, value: impl std::fmt::Display) -> io::Result<()> {
    writeln!(out, "{label:<18}{value}")
}

pub fn json_line(out: &mut impl Write, value: &Value) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}

pub fn system(out: &mut impl Write, configuration: &Configuration, units: Units) -> io::Result<()> {
    let (atoms, pairs) = (configuration.charges.len(), configuration.frame.pairs.len());
    let [energy, length, charge] = units.symbols();
    let shape =
        ["open space", "wire", "slab", "bulk"][configuration.cell.periodic().iter().filter(|&&flag| flag).count()];
    let with_dipoles = if configuration.frame.dipoles.is_some() { " with dipoles" } else { "" };
    row(out, "system", format_args!("{atoms} atoms{with_dipoles}, {pairs} scaled pairs, {shape}"))?;
    row(out, "units", format_args!("{units}: energy in {energy}, length in {length}, charge in {charge}"))?;
    configuration.notes.iter().try_for_each(|note| row(out, "note", note))
}

pub fn parameters_text(parameters: &Parameters) -> String {
    let values = [
        Some(if parameters.cutoff == 0.0 {
            "no pair sum".into()
        } else if parameters.cutoff.is_finite() {
            format!("cutoff {}", number(parameters.cutoff, 4))
        } else {
            "all pairs".into()
        }),
        parameters.alpha.map(|alpha| format!("alpha {}", number(alpha, 4))),
        parameters.bandwidth.map(|bandwidth| format!("bandwidth {bandwidth:.2}")),
        parameters.wave_number_cutoff.map(|limit| format!("kcut {}", number(limit, 4))),
        parameters.mesh.map(|[x, y, z]| format!("mesh {x}×{y}×{z}")),
        parameters.width.map(|width| format!("width {width}")),
        parameters.levels.filter(|&levels| levels > 1).map(|levels| format!("the finest of {levels} levels")),
        Some(format!("{} precision", parameters.precision)),
    ];
    format!("{}: {}", parameters.method, values.into_iter().flatten().collect::<Vec<_>>().join(", "))
}

pub fn errors_text(errors: &Errors) -> String {
    let Errors { forces, potentials, energy, virial, .. } = errors;
    format!("forces {forces:.1e}, potentials {potentials:.1e}, energy {energy:.1e}, virial {virial:.1e}")
}

pub fn plan(out: &mut impl Write, plan: &Plan) -> io::Result<()> {
    row(out, "method", format_args!("{}, on {}", parameters_text(&plan.parameters), plan.instructions.name()))?;
    let verdict = if plan.keeps_tolerance() { "" } else { ", which the fixed parameters do not keep" };
    row(out, "tolerance", format_args!("{:e}{verdict}", plan.tolerance))?;
    row(out, "expected error", format_args!("forces {:.1e}", plan.expected_error))?;
    row(out, "measured error", plan.measured_errors.as_ref().map_or("not measured".into(), errors_text))
}

pub fn errors_json(errors: &Errors) -> Value {
    json!({ "forces": errors.forces, "potentials": errors.potentials, "energy": errors.energy, "virial": errors.virial })
}

pub fn parameters_json(parameters: &Parameters) -> Value {
    json!({
        "method": parameters.method.name(),
        "precision": parameters.precision.name(),
        "cutoff": parameters.cutoff,
        "alpha": parameters.alpha,
        "bandwidth": parameters.bandwidth,
        "kcut": parameters.wave_number_cutoff,
        "mesh": parameters.mesh,
        "width": parameters.width,
        "levels": parameters.levels,
    })
}

pub fn plan_json(plan: &Plan) -> Value {
    let mut value = parameters_json(&plan.parameters);
    value["instructions"] = plan.instructions.name().into();
    value["smooth"] = plan.smooth.into();
    value["tolerance"] = plan.tolerance.into();
    value["expected_error"] = plan.expected_error.into();
    value["measured_errors"] = plan.measured_errors.as_ref().map(errors_json).into();
    value
}
