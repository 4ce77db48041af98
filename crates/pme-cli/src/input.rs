//! Turns the files and options of a job into systems.

use std::collections::HashSet;
use std::fs::File;
use std::io::Seek;
use std::path::Path;

use pme::{Cell, ScaledPair, System, Units};
use pme_io::{Format, Frame, Reader, Text};

use crate::arguments::{Job, KernelName};
use crate::failure::{Failure, Result};
use crate::numbers::number;
use crate::progress::Progress;
use crate::source::is_standard_input;
use crate::species::by_name;
use crate::{hints, units};

/// A frame with all that a solver needs of it.
pub struct Configuration {
    pub frame: Frame,
    pub charges: Vec<f64>,
    pub widths: Option<Vec<f64>>,
    pub cell: Cell,
    /// What was assumed or is worth knowing, for the summary.
    pub notes: Vec<String>,
}

impl Configuration {
    pub fn system(&self) -> System<'_> {
        let system = System::new(&self.frame.positions, &self.charges, self.cell).with_pairs(&self.frame.pairs);
        let system = self.frame.dipoles.as_ref().map_or(system, |dipoles| system.with_dipoles(dipoles));
        self.widths.as_ref().map_or(system, |widths| system.with_widths(widths))
    }
}

/// The distinct values of a column, and the index of each atom's.
pub struct Groups {
    pub names: Vec<String>,
    pub indices: Vec<usize>,
}

/// The frames of a job's file, one at a time.
pub struct Configurations<'a> {
    job: &'a Job,
    reader: Reader,
    /// A second handle, which shares the position of the reader's.
    file: Option<File>,
    pairs: Vec<ScaledPair>,
    count: usize,
    /// Whether the charges are yet to be found, so that the file may have none.
    pub equilibrates: bool,
}

impl<'a> Configurations<'a> {
    pub fn open(job: &'a Job) -> Result<Self> {
        let input = &job.input;
        check_standard_input(input.files())?;
        let pairs =
            input.pairs.as_deref().map(|path| open(path).and_then(pme_io::read_pairs)).transpose()?.unwrap_or_default();
        let file = input.file.is_file().then(|| File::open(&input.file).ok()).flatten();
        let text = match file.as_ref().and_then(|file| file.try_clone().ok()) {
            Some(file) if !is_standard_input(&input.file) => Text::new(&name(&input.file), file)?,
            _ => open(&input.file)?,
        };
        let mut reader = match input.format {
            Some(format) => Reader::with_format(text, format.into()),
            None => Reader::new(text)?,
        };
        if let Some(style) = &input.atom_style {
            reader = reader.with_atom_style(style)?;
        }
        if let Some(path) = &input.coordinates {
            reader = reader.with_coordinates(open(path)?)?;
        } else if let Format::Amber | Format::Psf = reader.format() {
            let [kind, other] =
                if reader.format() == Format::Psf { ["PSF", "PDB"] } else { ["prmtop", "inpcrd or rst7"] };
            let cause = format!("a {kind} file has no positions; give its {other} file with --coordinates");
            return Err(Failure::Input(format!("{}: {cause}", name(&input.file))));
        }
        Ok(Self { job, reader, file, pairs, count: 0, equilibrates: false })
    }

    /// The bytes that have been read and the size of the file, unless it is a stream.
    pub fn position(&self) -> Option<[u64; 2]> {
        let mut file = self.file.as_ref()?;
        Some([file.stream_position().ok()?, file.metadata().ok()?.len()])
    }

    /// The first frame, and a progress line that names the `stage` to come.
    pub fn first(job: &'a Job, stage: &str) -> Result<(Configuration, Progress)> {
        let progress = Progress::start(&job.input);
        let configuration = Self::open(job)?.next()?.expect("a file without frames is an error");
        progress.stage(stage);
        Ok((configuration, progress))
    }

    pub fn next(&mut self) -> Result<Option<Configuration>> {
        let Some(mut frame) = self.reader.next_frame()? else {
            return if self.count == 0 { Err(self.failure("the file holds no frame")) } else { Ok(None) };
        };
        self.count += 1;
        let mut notes = std::mem::take(&mut frame.notes);
        self.add_pairs(&mut frame, &mut notes)?;
        let charge_unit = self.convert(&mut frame, &mut notes);
        frame.replace_boundary(self.job.input.cell, self.job.input.pbc);
        let (charges, cell) = (self.charges(&frame, charge_unit, &mut notes)?, self.cell(&frame, &mut notes)?);
        notes.extend(hints::split_molecules(&frame, &cell, &self.job.physics));
        let widths = match &self.job.input.widths[..] {
            [] => frame.column("width").map(<[f64]>::to_vec),
            given => Some(self.by_species(&frame, "widths", given, Some(0.0))?),
        };
        Ok(Some(Configuration { frame, charges, widths, cell, notes }))
    }

    /// The groups by the column with this `name`.
    pub fn groups(&self, frame: &Frame, name: &str) -> Result<Groups> {
        let lacking = || self.lacks(frame, &format!("there is no column named {name} to group by"), "--groups COLUMN");
        frame.groups(name).map(|(names, indices)| Groups { names, indices }).ok_or_else(lacking)
    }

    /// In the frame that was read last.
    pub fn failure(&self, cause: impl std::fmt::Display) -> Failure {
        failure_in_frame(self.job, self.count, cause)
    }

    /// Converts the `frame` to the chosen units, and returns the factor for its charges.
    fn convert(&self, frame: &mut Frame, notes: &mut Vec<String>) -> f64 {
        let (chosen, is_lammps) = (self.job.physics.units, self.reader.format() == Format::Lammps);
        // Reduced units take the numbers of a LAMMPS file as they are.
        let Some(own) = frame.units.filter(|_| !is_lammps || chosen != Units::Reduced) else { return 1.0 };
        if is_lammps && own.angstroms != units::angstroms(chosen) {
            notes.push(format!("the numbers are converted from the units in the file's title to {chosen}"));
        }
        units::convert(frame, own, chosen)
    }

    fn add_pairs(&self, frame: &mut Frame, notes: &mut Vec<String>) -> Result<()> {
        let input = &self.job.input;
        // The file's own exclusions hold whatever the bonds say.
        let in_order = |&ScaledPair { atoms: [i, j], .. }: &ScaledPair| [i.min(j), i.max(j)];
        let own: HashSet<_> = frame.pairs.iter().filter(|_| frame.has_bonds()).map(in_order).collect();
        frame.pairs.extend_from_slice(&self.pairs);
        if input.pairs.is_some() && self.pairs.is_empty() {
            notes.push("the file of --pairs has no rows".into());
        }
        let of_charmm = (self.reader.format() == Format::Psf && frame.has_bonds()).then_some([0.0, 0.0, 1.0]);
        if let Some(scales) = input.special_bonds.or(of_charmm) {
            if !frame.has_bonds() {
                notes.push("the file lists no bonds for --special-bonds to scale".into());
            } else if input.special_bonds.is_none() {
                notes.push("1-2 and 1-3 pairs are excluded, as in CHARMM; --special-bonds sets other scales".into());
            }
            let bonded = frame.bonded_pairs(scales).map_err(|error| self.failure(error))?;
            frame.pairs.extend(bonded.into_iter().filter(|pair| !own.contains(&pair.atoms)));
        }
        if let Some(name) = &input.exclude_molecules {
            let molecules = frame.column(name).ok_or_else(|| {
                self.lacks(frame, &format!("there is no column of numbers named {name}"), "--exclude-molecules=COLUMN")
            })?;
            frame.pairs.extend(frame.pairs_within(molecules).map_err(|error| self.failure(error))?);
        }
        if frame.has_bonds() && frame.pairs.is_empty() && input.special_bonds.is_none() {
            notes.push("bonded atoms interact in full; --special-bonds scales them".into());
        }
        Ok(())
    }

    fn lacks(&self, frame: &Frame, cause: &str, options: &str) -> Failure {
        let found: Vec<String> = frame.column_names().map(|name| name.escape_debug().to_string()).collect();
        let found = if found.is_empty() { "only types and positions".into() } else { found.join(", ") };
        self.failure(format!("{cause}; the columns are {found}. Use {options}"))
    }

    fn by_species(
        &self,
        frame: &Frame,
        option: &str,
        given: &[(String, f64)],
        default: Option<f64>,
    ) -> Result<Vec<f64>> {
        by_name(frame, option, given, 0..frame.positions.len(), default).map_err(|cause| self.failure(cause))
    }

    fn charges_from_column(&self, frame: &Frame, notes: &mut Vec<String>) -> Result<Vec<f64>> {
        let names = match &self.job.input.charge_column {
            Some(name) => &[name.as_str()],
            None if self.job.physics.kernel == KernelName::Dispersion => &["sqrt_c6"],
            None => Frame::CHARGE_COLUMNS,
        };
        let mut columns = names.iter().filter_map(|name| Some((name, frame.column(name)?)));
        let (name, charges) = match columns.next() {
            Some(column) => column,
            None if frame.dipoles.is_some() && self.job.input.charge_column.is_none() => {
                notes.push("the file has dipoles and no charges".into());
                return Ok(vec![0.0; frame.positions.len()]);
            }
            None if self.equilibrates && self.job.input.charge_column.is_none() => {
                notes.push("the file has no charges, so those that are not free are zero".into());
                return Ok(vec![0.0; frame.positions.len()]);
            }
            None => return Err(self.lacks(frame, "there are no charges", "--charge-column or --charges")),
        };
        if let Some((other, _)) = columns.find(|(_, others)| *others != charges) {
            return Err(self.failure(format!(
                "the columns {name} and {other} hold different charges; choose one with --charge-column"
            )));
        }
        if !self.equilibrates && !charges.is_empty() && charges.iter().all(|&charge| charge == 0.0) {
            notes.push("all charges are zero".into());
        }
        Ok(charges.to_vec())
    }

    fn charges(&self, frame: &Frame, unit: f64, notes: &mut Vec<String>) -> Result<Vec<f64>> {
        let is_dispersion = self.job.physics.kernel == KernelName::Dispersion;
        let charges = if self.job.input.charges.is_empty() {
            self.charges_from_column(frame, notes)?.into_iter().map(|charge| unit * charge).collect()
        } else {
            self.by_species(frame, "charges", &self.job.input.charges, None)?
        };
        if !is_dispersion && !self.equilibrates {
            note_net_charge(&charges, notes);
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

pub fn note_net_charge(charges: &[f64], notes: &mut Vec<String>) {
    let net: f64 = charges.iter().sum();
    if net.abs() > 1e-6 * charges.iter().fold(0.0, |largest, charge| charge.abs().max(largest)) {
        notes.push(format!("the net charge is {}", number(net, 6)));
    }
}

/// Names the file, and the frame by its `number` if it is not the first.
pub fn failure_in_frame(job: &Job, number: usize, cause: impl std::fmt::Display) -> Failure {
    let frame = if number > 1 { format!(", frame {number}") } else { String::new() };
    Failure::Input(format!("{}{frame}: {cause}", name(&job.input.file)))
}

/// A second reader of standard input would find it empty.
pub fn check_standard_input<'a>(files: impl Iterator<Item = &'a Path>) -> Result<()> {
    match files.filter(|path| is_standard_input(path)).count() {
        0 | 1 => Ok(()),
        _ => Err(Failure::Input("only one of the files can be standard input".into())),
    }
}

pub fn open(path: &Path) -> pme_io::Result<Text> {
    if is_standard_input(path) { Text::new(&name(path), std::io::stdin()) } else { Text::open(path) }
}

fn name(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { path.display().to_string() }
}
