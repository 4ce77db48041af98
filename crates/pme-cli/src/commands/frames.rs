//! Prints the results of each frame, and writes them to the output file.

use std::io::{self, Write};
use std::path::Path;

use pme::{Equilibrium, Probes, Results, Units};
use serde_json::{Map, Value};

use super::table::Table;
use crate::arguments::Job;
use crate::backend::Computed;
use crate::failure::{Result, warn};
use crate::free_job::Free;
use crate::input::{Configuration, Groups, failure_in_frame};
use crate::numbers::number;
use crate::output::Output;
use crate::progress::Progress;
use crate::report::{self, row};

/// All that is printed of one frame.
pub struct Report<'a> {
    pub configuration: &'a Configuration,
    pub computed: &'a Computed,
    pub probes: Option<Probes>,
    pub groups: Option<Groups>,
    pub equilibrated: Option<(Free, Equilibrium)>,
}

pub struct Frames<'a> {
    job: &'a Job,
    file: Option<(Table, Output)>,
    first_has_dipoles: Option<bool>,
}

impl<'a> Frames<'a> {
    pub fn new<'b>(job: &'a Job, output: Option<&Path>, inputs: impl Iterator<Item = &'b Path>) -> Result<Self> {
        let open = |path| -> Result<_> { Ok((Table::for_path(path)?, Output::create(path, inputs)?)) };
        Ok(Self { job, file: output.map(open).transpose()?, first_has_dipoles: None })
    }

    /// Frames are counted from 0.
    pub fn write(&mut self, out: &mut impl Write, progress: &Progress, index: usize, report: &Report) -> Result<()> {
        if let Some((table, file)) = &mut self.file {
            let has_dipoles = report.configuration.frame.dipoles.is_some();
            if matches!(table, Table::Csv) && *self.first_has_dipoles.get_or_insert(has_dipoles) != has_dipoles {
                let cause = "only some frames have dipoles, which one CSV table cannot hold; write .xyz";
                return Err(failure_in_frame(self.job, index + 1, cause));
            }
            table.write(file.writer(), index, report.configuration, report.computed)?;
        }
        match progress.suspend(|| print_frame(out, self.job, index, report)) {
            // A reader that has left is no reason to lose the file.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.file.is_some() => Ok(()),
            printed => Ok(printed?),
        }
    }

    pub fn finish(self) -> Result<()> {
        self.file.map_or(Ok(()), |(_, file)| file.finish())
    }
}

fn print_frame(out: &mut impl Write, job: &Job, index: usize, report: &Report) -> io::Result<()> {
    let (Report { configuration, probes, groups, .. }, results) = (report, &report.computed.results);
    if job.json {
        write_json(out, job.physics.units, report)?;
        if !results.plan.keeps_tolerance() {
            warn(format_args!("warning: the fixed parameters do not keep the tolerance; `parameters` has the error"));
        }
    } else {
        if index > 0 {
            writeln!(out, "\nframe {}", index + 1)?;
        }
        write_summary(out, configuration, job.physics.units, results)?;
        probes.iter().try_for_each(|probes| write_probes(out, probes))?;
        groups.iter().try_for_each(|groups| write_groups(out, &groups.names, &report.computed.group_energies))?;
        report
            .equilibrated
            .iter()
            .try_for_each(|(free, found)| write_equilibrium(out, job.physics.units, free, found))?;
    }
    out.flush()
}

/// The arrays are streamed, since a tree of values for a million atoms would outweigh the solver.
fn write_json(
    out: &mut impl Write,
    units: Units,
    Report { configuration, computed, probes, groups, equilibrated }: &Report,
) -> io::Result<()> {
    let Computed { results, atom_virials, group_energies } = computed;
    macro_rules! members {
        ($($before:literal $name:literal: $value:expr,)*) => {$(
            write!(out, "{}\"{}\":", $before, $name)?;
            serde_json::to_writer(&mut *out, &$value)?;
        )*};
    }
    members! {
        '{' "energy": results.energy,
        ',' "forces": results.forces,
        ',' "potentials": results.potentials,
        ',' "virial": results.virial,
        ',' "terms": results.terms.named().map(|(name, value)| (name.into(), value.into())).collect::<Map<String, Value>>(),
        ',' "parameters": report::plan_json(&results.plan),
        ',' "units": units.name(),
        ',' "notes": configuration.notes,
    }
    if results.fields.is_some() {
        members! {
            ',' "fields": results.fields,
            ',' "torques": results.torques,
            ',' "field_gradients": results.field_gradients,
        }
    }
    if let Some(probes) = probes {
        members! {
            ',' "probe_potentials": probes.potentials,
            ',' "probe_fields": probes.fields,
        }
    }
    if let Some(virials) = atom_virials {
        members! {
            ',' "atom_virials": virials,
        }
    }
    if let Some(Groups { names, .. }) = groups {
        members! {
            ',' "groups": names,
            ',' "group_energies": group_energies.chunks(names.len().max(1)).collect::<Vec<_>>(),
        }
    }
    if let Some((free, found)) = equilibrated {
        members! {
            ',' "charges": configuration.charges,
            ',' "iterations": found.iterations,
            ',' "residual": found.residual,
            ',' "groups": free.group_names,
            ',' "group_charges": found.group_charges,
            ',' "group_potentials": found.group_potentials,
        }
    }
    writeln!(out, "}}")
}

fn write_summary(
    out: &mut impl Write,
    configuration: &Configuration,
    units: Units,
    results: &Results,
) -> io::Result<()> {
    let [energy, length, charge] = units.symbols();
    let rms = |values: &[f64]| (values.iter().map(|x| x * x).sum::<f64>() / results.forces.len().max(1) as f64).sqrt();
    report::system(out, configuration, units)?;
    report::plan(out, &results.plan)?;
    writeln!(out)?;
    row(out, "energy", format_args!("{:>20} {energy}", number(results.energy, 13)))?;
    for (name, value) in results.terms.named().filter(|&(_, value)| value != 0.0) {
        row(out, &format!("  {name}"), format_args!("{:>20}", number(value, 13)))?;
    }
    row(out, "rms force", format_args!("{:>20} {energy} per {length}", number(rms(results.forces.as_flattened()), 7)))?;
    row(out, "rms potential", format_args!("{:>20} {energy} per {charge}", number(rms(&results.potentials), 7)))?;
    if let Some(torques) = &results.torques {
        row(out, "rms torque", format_args!("{:>20} {energy}", number(rms(torques.as_flattened()), 7)))?;
    }
    for (index, components) in results.virial.iter().enumerate() {
        let [x, y, z] = components.map(|component| number(component, 7));
        let (label, unit) = if index == 0 { ("virial", energy) } else { ("", "") };
        row(out, label, format!("{x:>20}{y:>16}{z:>16} {unit}").trim_end())?;
    }
    Ok(())
}

fn write_probes(out: &mut impl Write, probes: &Probes) -> io::Result<()> {
    writeln!(out)?;
    row(out, "probe", format_args!("{:>20}{:>16}{:>16}{:>16}", "potential", "field x", "field y", "field z"))?;
    for (index, (&potential, field)) in probes.potentials.iter().zip(&probes.fields).enumerate() {
        let [x, y, z] = field.map(|component| number(component, 7));
        row(out, &index.to_string(), format_args!("{:>20}{x:>16}{y:>16}{z:>16}", number(potential, 7)))?;
    }
    Ok(())
}

/// One line for each pair of groups, so that the lines sum to the energy.
fn write_groups(out: &mut impl Write, names: &[String], energies: &[f64]) -> io::Result<()> {
    writeln!(out)?;
    row(out, "group", format_args!("{:<18}{:>20}", "with group", "energy"))?;
    let names: Vec<_> = names.iter().map(|name| name.escape_debug().to_string()).collect();
    for (a, b) in (0..names.len()).flat_map(|a| (a..names.len()).map(move |b| (a, b))) {
        writeln!(out, "{:<17} {:<17} {:>20}", names[a], names[b], number(energies[a * names.len() + b], 10))?;
    }
    Ok(())
}

fn write_equilibrium(out: &mut impl Write, units: Units, free: &Free, found: &Equilibrium) -> io::Result<()> {
    let [energy, _, charge] = units.symbols();
    writeln!(out)?;
    row(out, "free atoms", format_args!("{:>20}", free.len()))?;
    row(out, "iterations", format_args!("{:>20}", found.iterations))?;
    row(out, "residual", format_args!("{:>20.1e} {energy} per {charge}", found.residual))?;
    row(out, "group", format_args!("{:>20}{:>16}", "charge", "potential"))?;
    for ((name, &sum), &potential) in free.group_names.iter().zip(&found.group_charges).zip(&found.group_potentials) {
        writeln!(out, "{:<17} {:>20}{:>16}", name.escape_debug().to_string(), number(sum, 7), number(potential, 7))?;
    }
    Ok(())
}
