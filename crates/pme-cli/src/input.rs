//! Turns the files and options of a job into systems.

use std::path::Path;

use pme::{Cell, ScaledPair, System};
use pme_io::{Frame, Reader, Text};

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
    reader: Reader,
    pairs: Vec<ScaledPair>,
    count: usize,
}

impl<'a> Configurations<'a> {
    pub fn open(job: &'a Job) -> Result<Self> {
        let input = &job.input;
        let pairs =
            input.pairs.as_deref().map(|path| open(path).and_then(pme_io::read_pairs)).transpose()?.unwrap_or_default();
        let mut reader = match input.format {
            Some(format) => Reader::with_format(open(&input.file)?, format.into()),
            None => Reader::new(open(&input.file)?)?,
        };
        if let Some(path) = &input.coordinates {
            reader = reader.with_coordinates(open(path)?)?;
        }
        Ok(Self { job, reader, pairs, count: 0 })
    }

    pub fn first(job: &'a Job) -> Result<Configuration> {
        let mut configurations = Self::open(job)?;
        configurations.next()?.ok_or_else(|| configurations.failure("the file holds no frame"))
    }

    pub fn next(&mut self) -> Result<Option<Configuration>> {
        let Some(mut frame) = self.reader.next_frame()? else {
            return if self.count == 0 { Err(self.failure("the file holds no frame")) } else { Ok(None) };
        };
        self.count += 1;
        let mut notes = Vec::new();
        self.add_pairs(&mut frame, &mut notes)?;
        (frame.lattice, frame.periodic) =
            (self.job.input.cell.or(frame.lattice), self.job.input.pbc.or(frame.periodic));
        let (charges, cell) = (self.charges(&frame, &mut notes)?, self.cell(&frame, &mut notes)?);
        Ok(Some(Configuration { frame, charges, cell, notes }))
    }

    /// Names the file, and the frame if it is not the first.
    pub fn failure(&self, cause: impl std::fmt::Display) -> Failure {
        let frame = if self.count > 1 { format!(", frame {}", self.count) } else { String::new() };
        Failure::Input(format!("{}{frame}: {cause}", self.job.input.file.display()))
    }

    fn add_pairs(&self, frame: &mut Frame, notes: &mut Vec<String>) -> Result<()> {
        let input = &self.job.input;
        frame.pairs.extend_from_slice(&self.pairs);
        if let Some(scales) = input.special_bonds {
            if frame.bonds.is_empty() {
                notes.push("the file lists no bonds for --special-bonds to scale".into());
            }
            frame.pairs.extend(frame.bonded_pairs(scales).map_err(|error| self.failure(error))?);
        }
        if let Some(name) = &input.exclude_molecules {
            let molecules = frame.column(&name.to_ascii_lowercase()).ok_or_else(|| {
                self.lacks(frame, &format!("there is no column of numbers named {name}"), "--exclude-molecules=COLUMN")
            })?;
            frame.pairs.extend(pme_io::pairs_within_molecules(molecules).map_err(|error| self.failure(error))?);
        }
        if !frame.bonds.is_empty() && frame.pairs.is_empty() && input.special_bonds.is_none() {
            notes.push("bonded atoms interact in full; --special-bonds scales them".into());
        }
        Ok(())
    }

    fn lacks(&self, frame: &Frame, cause: &str, options: &str) -> Failure {
        let found: Vec<&str> = frame.columns.iter().map(|column| column.name.as_str()).collect();
        let found = if found.is_empty() { "only types and positions".into() } else { found.join(", ") };
        self.failure(format!("{cause}; the columns are {found}. Use {options}"))
    }

    fn charges_by_species(&self, frame: &Frame) -> Result<Vec<f64>> {
        let given = &self.job.input.charges;
        let charge_of = |name: &String| {
            let mut matches = given.iter().filter(|(species, _)| species.eq_ignore_ascii_case(name));
            match (matches.next(), matches.next()) {
                (Some(&(_, charge)), None) => Ok(charge),
                _ => Err(self.failure(format!("--charges has to give exactly one charge for {name:?}"))),
            }
        };
        let charges = frame.species_names.iter().map(charge_of).collect::<Result<Vec<f64>>>()?;
        if frame.species.len() != frame.positions.len() {
            return Err(self.failure("the file names no species for --charges"));
        }
        Ok(frame.species.iter().map(|&species| charges[species as usize]).collect())
    }

    fn charges_from_column(&self, frame: &Frame, notes: &mut Vec<String>) -> Result<Vec<f64>> {
        let chosen = self.job.input.charge_column.as_ref().map(|name| name.to_ascii_lowercase());
        let names = match &chosen {
            Some(name) => &[name.as_str()],
            None if self.job.physics.kernel == KernelName::Dispersion => &["sqrt_c6"],
            None => Frame::CHARGE_COLUMNS,
        };
        let mut columns = names.iter().filter_map(|name| Some((name, frame.column(name)?)));
        let (name, charges) =
            columns.next().ok_or_else(|| self.lacks(frame, "there are no charges", "--charge-column or --charges"))?;
        if let Some((other, _)) = columns.find(|(_, others)| *others != charges) {
            return Err(self.failure(format!(
                "the columns {name} and {other} hold different charges; choose one with --charge-column"
            )));
        }
        if !charges.is_empty() && charges.iter().all(|&charge| charge == 0.0) {
            notes.push("all charges are zero".into());
        }
        Ok(charges.to_vec())
    }

    fn charges(&self, frame: &Frame, notes: &mut Vec<String>) -> Result<Vec<f64>> {
        let is_dispersion = self.job.physics.kernel == KernelName::Dispersion;
        let charges = if self.job.input.charges.is_empty() {
            self.charges_from_column(frame, notes)?
        } else {
            self.charges_by_species(frame)?
        };
        let net: f64 = charges.iter().sum();
        if !is_dispersion && net.abs() > 1e-6 * charges.iter().fold(0.0, |largest, charge| charge.abs().max(largest)) {
            notes.push(format!("the net charge is {net:.6}"));
        }
        Ok(charges)
    }

    fn cell(&self, frame: &Frame, notes: &mut Vec<String>) -> Result<Cell> {
        let Some(lattice) = frame.lattice else {
            match frame.periodic {
                None => notes.push("the file gives no cell, so the system is taken to be in open space".into()),
                Some([false, false, false]) => {}
                Some(_) => return Err(self.failure("the system has periodic axes but no cell; give one with --cell")),
            }
            return Ok(Cell::open());
        };
        if frame.periodic.is_none() {
            notes.push("the file gives no boundary, so all three axes are taken as periodic".into());
        }
        Cell::with_periodicity(lattice, frame.periodic.unwrap_or([true; 3])).map_err(|error| self.failure(error))
    }
}

pub fn open(path: &Path) -> pme_io::Result<Text> {
    if path == Path::new("-") { Text::new("standard input", std::io::stdin()) } else { Text::open(path) }
}
