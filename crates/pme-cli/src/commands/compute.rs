//! `pme compute`

use std::fmt::Display;
use std::io::Write;

use super::batches::Batches;
use super::frames::{Frames, Report};
use crate::arguments::Compute;
use crate::backend::{Backend, Computed};
use crate::failure::{Failure, Result};
use crate::input::{self, Configurations, failure_in_frame};
use crate::progress::Progress;

pub fn compute(command: &Compute, backend: &dyn Backend, out: &mut impl Write) -> Result<()> {
    let Compute { job, probes, groups, atom_virials, output } = command;
    if *atom_virials && !job.json && output.is_none() {
        return Err(Failure::Input("--atom-virials needs --json or --output to report them".into()));
    }
    let progress = Progress::start(&job.input);
    let inputs = || job.input.files().chain(probes.as_deref());
    input::check_standard_input(inputs())?;
    let points = probes.as_deref().map(|path| input::open(path).and_then(pme_io::read_points)).transpose()?;
    let (mut configurations, options, mut index) = (Configurations::open(job)?, job.options()?, 0);
    let mut frames = Frames::new(job, output.as_deref(), inputs())?;
    let mut batches = Batches::new(job, backend.is_one_process() && !atom_virials && groups.is_none());
    while let Some((configuration, results)) = batches.next(&mut configurations, &options, &progress, index)? {
        let failure = |error: &dyn Display| failure_in_frame(job, index + 1, error);
        // Frames may be unrelated, so each gets a plan of its own.
        let groups = groups.as_deref().map(|name| configurations.groups(&configuration.frame, name)).transpose()?;
        let computed = match results {
            Some(results) => Computed { results, atom_virials: None, group_energies: Vec::new() },
            None => backend.compute(command, &configuration, groups.as_ref()).map_err(|error| failure(&error))?,
        };
        let probes = points.as_deref().map(|points| pme::probe(&configuration.system(), points, &options));
        let probes = probes.transpose().map_err(|error| failure(&error))?;
        let report = Report { configuration: &configuration, computed: &computed, probes, groups, equilibrated: None };
        frames.write(out, &progress, index, &report)?;
        index += 1;
        if let Some(position) = configurations.position() {
            progress.advance_to(position);
        }
    }
    frames.finish()
}
