//! The options that say where a system comes from, and supply what its file lacks.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use crate::numbers::list;

#[derive(Args)]
pub struct Input {
    /// The system: extended XYZ, a LAMMPS data file, an Amber prmtop file, PQR, PSF or POSCAR, perhaps gzipped; - reads standard input.
    pub file: PathBuf,
    /// The format of the file [default: told from its content].
    #[arg(long, value_enum, ignore_case = true)]
    pub format: Option<FormatName>,
    /// The inpcrd or rst7 file that goes with a prmtop file, or the PDB file that goes with a PSF file.
    #[arg(long, value_name = "FILE")]
    pub coordinates: Option<PathBuf>,
    /// The atom style of a LAMMPS data file, such as full or "hybrid sphere charge" [default: its comment, or a guess].
    #[arg(long, value_name = "STYLE")]
    pub atom_style: Option<String>,
    /// The cell: one edge, three edges, three edges and three angles, or three vectors.
    #[arg(long, value_name = "A[,B,C,…]", value_parser = cell, allow_hyphen_values = true)]
    pub cell: Option<[[f64; 3]; 3]>,
    /// The periodic axes, such as TTF.
    #[arg(long, value_name = "FLAGS", value_parser = flags)]
    pub pbc: Option<[bool; 3]>,
    /// The charge of each species or atom type.
    #[arg(long, value_name = "NAME=Q,…", value_delimiter = ',', value_parser = name_and_value)]
    pub charges: Vec<(String, f64)>,
    /// The standard deviation of the Gaussian charges of each species. Other species are points.
    #[arg(long, value_name = "NAME=SIGMA,…", value_delimiter = ',', value_parser = name_and_value)]
    pub widths: Vec<(String, f64)>,
    /// The column that holds the charges.
    #[arg(long, value_name = "NAME", conflicts_with = "charges")]
    pub charge_column: Option<String>,
    /// Scaled pairs, as rows of `i j scale` with atoms counted from 0.
    #[arg(long, value_name = "FILE")]
    pub pairs: Option<PathBuf>,
    /// The scales of the 1-2, 1-3 and 1-4 pairs of a LAMMPS data file [default: 1,1,1] or a PSF file [default: 0,0,1].
    #[arg(long, value_name = "S,S,S", value_parser = three_scales)]
    pub special_bonds: Option<[f64; 3]>,
    /// Exclude all pairs within a molecule, by this column.
    #[arg(long, value_name = "COLUMN", num_args = 0..=1, require_equals = true, default_missing_value = "molecule")]
    pub exclude_molecules: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum FormatName {
    #[value(alias = "extxyz")]
    Xyz,
    Lammps,
    #[value(alias = "prmtop")]
    Amber,
    Pqr,
    Psf,
    #[value(alias = "vasp")]
    Poscar,
}

impl From<FormatName> for pme_io::Format {
    fn from(name: FormatName) -> Self {
        match name {
            FormatName::Xyz => Self::Xyz,
            FormatName::Lammps => Self::Lammps,
            FormatName::Amber => Self::Amber,
            FormatName::Pqr => Self::Pqr,
            FormatName::Psf => Self::Psf,
            FormatName::Poscar => Self::Poscar,
        }
    }
}

impl Input {
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        [Some(&self.file), self.coordinates.as_ref(), self.pairs.as_ref()].into_iter().flatten().map(PathBuf::as_path)
    }
}

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

fn cell(text: &str) -> Result<[[f64; 3]; 3], String> {
    let (lengths, angles) = match list(text)?[..] {
        [edge] => ([edge; 3], [90.0; 3]),
        [a, b, c] => ([a, b, c], [90.0; 3]),
        [a, b, c, alpha, beta, gamma] => ([a, b, c], [alpha, beta, gamma]),
        [ax, ay, az, bx, by, bz, cx, cy, cz] => return Ok([[ax, ay, az], [bx, by, bz], [cx, cy, cz]]),
        _ => return Err("give 1, 3, 6 or 9 numbers between commas".into()),
    };
    pme_io::lattice_from_parameters(lengths, angles).ok_or("no cell has these lengths and angles".into())
}

/// It takes LAMMPS's p and f too.
fn flags(text: &str) -> Result<[bool; 3], String> {
    let flag = |letter: char| match letter.to_ascii_uppercase() {
        'T' | 'P' | '1' => Some(true),
        'F' | '0' => Some(false),
        _ => None,
    };
    let flags: Option<Vec<bool>> = text.chars().filter(|letter| !", ".contains(*letter)).map(flag).collect();
    flags.and_then(|flags| flags.try_into().ok()).ok_or("give three flags, each T or F".into())
}

pub fn name_and_value(text: &str) -> Result<(String, f64), String> {
    let (name, value) = text.rsplit_once('=').ok_or("give each as NAME=VALUE")?;
    let value =
        value.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or("the value is not a finite number")?;
    Ok((name.trim().to_owned(), value))
}

fn three_scales(text: &str) -> Result<[f64; 3], String> {
    list(text)?.try_into().map_err(|_| "give three scales between commas".into())
}
