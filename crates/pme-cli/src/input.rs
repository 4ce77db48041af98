//! Turns the files and options of a job into systems.

use std::path::Path;

use pme::{Cell, ScaledPair, System};
use pme_io::{Frame, Text};

use crate::arguments::{Job, KernelName};
use crate::{Failure, Result};

/// A frame with all that a solver needs of it.
pub struct Configuration {
    pub frame: Frame,
    pub charges: Vec<f64>,
    pub cell: Cell,
    /// What was assumed or is worth knowing, for the summary.
    pub notes: Vec<String>,
}

impl Configuration {
    pub fn system(&self) -> System<'_> {
        let system = System::new(&self.frame.positions, &self.charges, self.cell).with_pairs(&self.frame.pairs);
        self.frame.column("width").map_or(system, |widths| system.with_widths(widths))
    }
}

/// The frames of a job's file, one at a time.
pub struct Configurations<'a> {
    job: &'a Job,
    text: Text,
    pairs: Vec<ScaledPair>,
    count: usize,
}

impl<'a> Configurations<'a> {
    pub fn open(job: &'a Job) -> Result<Self> {
        let input = &job.input;
        let pairs =
            input.pairs.as_deref().map(|path| open(path).and_then(pme_io::read_pairs)).transpose()?.unwrap_or_default();
        Ok(Self { job, text: open(&input.file)?, pairs, count: 0 })
    }

    pub fn first(job: &'a Job) -> Result<Configuration> {
        let mut configurations = Self::open(job)?;
        configurations.next()?.ok_or_else(|| configurations.failure("the file holds no frame"))
    }

    pub fn next(&mut self) -> Result<Option<Configuration>> {
        let Some(mut frame) = pme_io::read_xyz_frame(&mut self.text)? else {
            return if self.count == 0 { Err(self.failure("the file holds no frame")) } else { Ok(None) };
        };
        self.count += 1;
        frame.pairs.extend_from_slice(&self.pairs);
        let mut notes = Vec::new();
        let (charges, cell) = (self.charges(&frame, &mut notes)?, self.cell(&frame, &mut notes)?);
        Ok(Some(Configuration { frame, charges, cell, notes }))
    }

    /// Names the file, and the frame if it is not the first.
    pub fn failure(&self, cause: impl std::fmt::Display) -> Failure {
        let frame = if self.count > 1 { format!(", frame {}", self.count) } else { String::new() };
        Failure::Input(format!("{}{frame}: {cause}", self.job.input.file.display()))
    }

    fn charges(&self, frame: &Frame, notes: &mut Vec<String>) -> Result<Vec<f64>> {
        let is_dispersion = self.job.physics.kernel == KernelName::Dispersion;
        let Some(charges) =
            if is_dispersion { &["sqrt_c6"] } else { Frame::CHARGE_COLUMNS }.iter().find_map(|name| frame.column(name))
        else {
            let found: Vec<&str> = frame.columns.iter().map(|column| column.name.as_str()).collect();
            return Err(self.failure(format!("there are no charges; the columns are {}", found.join(", "))));
        };
        let net: f64 = charges.iter().sum();
        if !is_dispersion && net.abs() > 1e-6 * charges.iter().fold(0.0, |largest, charge| charge.abs().max(largest)) {
            notes.push(format!("the net charge is {net:.6}"));
        }
        Ok(charges.to_vec())
    }

    fn cell(&self, frame: &Frame, notes: &mut Vec<String>) -> Result<Cell> {
        let Some(lattice) = frame.lattice else { return Ok(Cell::open()) };
        if frame.periodic.is_none() {
            notes.push("the file gives no boundary, so all three axes are taken as periodic".into());
        }
        Cell::with_periodicity(lattice, frame.periodic.unwrap_or([true; 3])).map_err(|error| self.failure(error))
    }
}

pub fn open(path: &Path) -> pme_io::Result<Text> {
    if path == Path::new("-") { Text::new("standard input", std::io::stdin()) } else { Text::open(path) }
}
