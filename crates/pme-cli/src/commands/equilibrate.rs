//! `pme equilibrate`

use std::io::Write;

use pme::Solver;

use super::frames::{Frames, Report};
use crate::arguments::Equilibrate;
use crate::backend::Computed;
use crate::failure::Result;
use crate::input::{Configurations, Groups, note_net_charge};
use crate::progress::Progress;

pub fn equilibrate(command: &Equilibrate, out: &mut impl Write) -> Result<()> {
    let Equilibrate { job, output, free: free_job } = command;
    let (progress, options) = (Progress::start(&job.input), job.options()?);
    let mut configurations = Configurations::open(job)?;
    configurations.equilibrates = true;
    let mut frames = Frames::new(job, output.as_deref(), job.input.files())?;
    for index in 0.. {
        let Some(mut configuration) = configurations.next()? else { break };
        progress.stage("equilibrating");
        let frame = &configuration.frame;
        let Groups { names, indices } = match &free_job.groups {
            Some(column) => configurations.groups(frame, column)?,
            None => Groups { names: vec!["all".into()], indices: vec![0; frame.positions.len()] },
        };
        let free = free_job.select(frame, (&names, &indices)).map_err(|cause| configurations.failure(cause))?;
        // Frames may be unrelated, so each gets a solver of its own.
        let (results, found) = Solver::new(&configuration.system(), &options)
            .and_then(|mut solver| {
                solver.equilibrate_all(
                    &frame.positions,
                    &mut configuration.charges,
                    &configuration.cell,
                    &free.view(free_job),
                )
            })
            .map_err(|error| configurations.failure(error))?;
        note_net_charge(&configuration.charges, &mut configuration.notes);
        let computed = Computed { results, atom_virials: None, group_energies: Vec::new() };
        let equilibrated = Some((free, found));
        let report =
            Report { configuration: &configuration, computed: &computed, probes: None, groups: None, equilibrated };
        frames.write(out, &progress, index, &report)?;
        configurations.position().into_iter().for_each(|position| progress.advance_to(position));
    }
    frames.finish()
}
