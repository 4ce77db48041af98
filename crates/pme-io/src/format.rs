//! Tells the format of a file from its content.

use crate::number::parse_real;

const FROM_CIF: &str = "this is a CIF file; `ase convert FILE.cif FILE.xyz` converts it, and applies its symmetry";
const FROM_GROMACS: &str = "this is a GROMACS file; `python -c \"import parmed; s = parmed.load_file('topol.top', \
    xyz='conf.gro'); s.save('system.prmtop'); s.save('system.rst7')\"` converts a topology with its coordinates";

/// A kind of file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Extended XYZ, with any number of frames.
    Xyz,
    /// A LAMMPS data file.
    Lammps,
    /// An Amber prmtop file, which needs coordinates beside it.
    Amber,
    /// PQR, with any number of frames.
    Pqr,
    /// A PSF file of CHARMM or NAMD, which needs a PDB file beside it.
    Psf,
    /// VASP's POSCAR or CONTCAR.
    Poscar,
}

impl Format {
    /// From the `head` of a file. For one that is not read, the error says how to convert it.
    pub(crate) fn of(head: &str) -> Result<Self, &'static str> {
        let head = head.to_ascii_lowercase();
        let lines: Vec<&str> = head.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty()).collect();
        let any_starts = |starts: &[&str]| lines.iter().any(|line| starts.iter().any(|start| line.starts_with(start)));
        let is_header_line = |keyword: &str| {
            lines.iter().any(|line| {
                let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
                words.next().and_then(parse_real).is_some() && words.next_back() == Some(keyword)
            })
        };
        let first = lines.first().copied().unwrap_or("0");
        if first.starts_with("%version") || first.starts_with("%flag") {
            Ok(Self::Amber)
        } else if first.starts_with("psf") && head.contains("!n") {
            Ok(Self::Psf)
        } else if is_header_line("atoms") && ["types", "xhi", "avec"].into_iter().any(is_header_line) {
            Ok(Self::Lammps)
        } else if is_poscar(&lines) {
            Ok(Self::Poscar)
        } else if parse_real(first).is_some() {
            Ok(Self::Xyz)
        } else if any_starts(&["data_"]) && any_starts(&["_", "loop_"]) {
            Err(FROM_CIF)
        } else if any_starts(&["atom", "hetatm", "cryst1", "remark"]) && !is_gromacs(&lines) {
            Ok(Self::Pqr)
        } else if is_gromacs(&lines) {
            Err(FROM_GROMACS)
        } else {
            Err("this is not extended XYZ, a LAMMPS data file, an Amber prmtop file, PQR, PSF or POSCAR")
        }
    }
}

/// The numbers with which a line starts.
pub(crate) fn leading_numbers(line: &str) -> impl Iterator<Item = f64> {
    line.split(['!', '#']).next().unwrap_or_default().split_ascii_whitespace().map_while(parse_real)
}

/// After a title, which may be blank, come the scale, three vectors, perhaps the species, their counts and a word.
fn is_poscar(lines: &[&str]) -> bool {
    let counts: Vec<usize> = lines.iter().take(12).map(|line| leading_numbers(line).count()).collect();
    let has_mode = lines.iter().take(12).skip(5).any(|line| line.starts_with(['s', 'd', 'c', 'k']));
    has_mode && (0..2).any(|title| matches!(counts.get(title..), Some([1 | 3, 3, 3, 3, ..])))
}

/// A topology has directives, a .gro file a count below its title, and a .tpr file its version after two numbers.
fn is_gromacs(lines: &[&str]) -> bool {
    let is_directive = |line: &&str| {
        let name = line.strip_prefix('[').and_then(|rest| rest.split_once(']')).map(|(name, _)| name.trim());
        matches!(name, Some("defaults" | "moleculetype" | "system" | "molecules")) || line.starts_with("#include \"")
    };
    let is_gro = matches!(lines, [_, count, atom, ..]
        if count.parse::<usize>().is_ok() && atom.starts_with(|c: char| c.is_ascii_digit()) && atom.matches('.').count() >= 3);
    is_gro
        || lines.iter().any(is_directive)
        || lines.iter().take(3).any(|line| line.contains('\0') && line.contains("version"))
}
