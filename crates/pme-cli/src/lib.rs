//! The `pme` command, as a function, so that other front ends can offer it too.
#![forbid(unsafe_code)]

mod arguments;
mod backend;
mod commands;
mod failure;
mod free_job;
mod green_job;
mod hints;
mod input;
mod numbers;
mod output;
mod progress;
#[cfg(feature = "mpi")]
mod ranks;
mod report;
mod source;
mod species;
mod timing;
mod units;

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};

use clap::Parser;

use crate::arguments::{Arguments, Command};
use crate::backend::{Backend, OneProcess};
use crate::failure::{Failure, warn};

/// Runs the command with these arguments, the first being its name, and returns the exit status.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let arguments = Arguments::try_parse_from(arguments);
    #[cfg(feature = "mpi")]
    if let Some((universe, _)) = pme_mpi::mpi::initialize_with_threading(pme_mpi::mpi::Threading::Funneled) {
        use pme_mpi::mpi::traits::Communicator;
        let ranks = ranks::Ranks(universe.world());
        return match (ranks.0.size(), ranks.0.rank(), arguments) {
            (1, _, arguments) | (_, 0, arguments @ Err(_)) => execute(arguments, &OneProcess),
            (_, 0, arguments) => {
                let status = execute(arguments, &ranks);
                ranks.dismiss();
                status
            }
            (_, _, arguments) => {
                arguments.iter().for_each(|arguments| ranks.serve(&arguments.command));
                0
            }
        };
    }
    execute(arguments, &OneProcess)
}

fn execute(arguments: clap::error::Result<Arguments>, backend: &dyn Backend) -> u8 {
    let arguments = match arguments {
        Ok(arguments) => arguments,
        Err(usage) => {
            // If even this cannot be printed, the status still tells.
            let _ = usage.print();
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    let out = &mut BufWriter::new(io::stdout().lock());
    let outcome = match &arguments.command {
        Command::Compute(job) => commands::compute(job, backend, out),
        Command::Equilibrate(job) => commands::equilibrate(job, out),
        Command::Plan(job) => commands::plan(job, out),
        Command::Bench(bench) => commands::bench(bench, backend, out),
        Command::Compare(job) => commands::compare(job, out),
        Command::Map(map) => commands::map(map, out),
        Command::Green(job) => commands::green(job, out),
    };
    let flushed = out.flush();
    match outcome.and(flushed.map_err(Failure::from)) {
        Ok(()) => 0,
        // The reader, such as `head`, has all that it wants.
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => 0,
        Err(failure) => {
            warn(format_args!("error: {failure}"));
            1
        }
    }
}
