//! LAMMPS data files: a title, a header of counts and box bounds, and named sections.

mod atoms;
mod layout;
mod style;

use std::collections::HashMap;

use pme_math::linalg;

use self::atoms::AtomsSection;
use self::layout::{Header, is_section_name, read_header_line, read_section, starts_with_number};
pub(crate) use self::style::Style;
use crate::volume::BOHR;
use crate::{FileUnits, Frame, Result, Text};

/// In coulombs, and in statcoulombs.
const ELEMENTARY_CHARGES: [f64; 2] = [1.602_176_634e-19, 1.602_176_634e-19 * 2.997_924_58e9];

/// The atom style is the `given` one, or that of the file's comment, or else a guess.
pub(crate) fn read(text: &mut Text, mut given: Option<Style>) -> Result<Frame> {
    text.advance_to_content()?;
    let mut frame = Frame { zero_is_no_molecule: true, units: units_in(text.line()), ..Frame::default() };
    // After a blank first line, a number starts the header, and anything else is the title.
    let (mut header, is_count) = (Header::default(), text.line_number() > 1 && starts_with_number(text.data()));
    let mut has_line = is_count || text.advance_to_data()?;
    while has_line && !is_section_name(text) {
        read_header_line(text, &mut header)?;
        has_line = text.advance_to_data()?;
    }
    let (mut found, mut bonds, mut labels, mut has_masses) = (None, Vec::new(), Vec::new(), false);
    while !text.data().is_empty() {
        match text.data().to_ascii_lowercase().split_ascii_whitespace().collect::<Vec<_>>()[..] {
            ["atoms"] if found.is_none() => found = Some(AtomsSection::read(text, &header, given.take(), &mut frame)?),
            ["atoms"] => return Err(text.error("there are two Atoms sections")),
            ["bonds"] => bonds = read_section(text, header.bonds, "bonds", read_bond)?,
            ["atom", "type", "labels"] => labels = read_section(text, header.types, "types", read_label)?,
            ref name => {
                has_masses |= name == ["masses"];
                while text.advance_to_data()? && !is_section_name(text) {}
            }
        }
    }
    let lacking = [(found.is_none() && header.atoms > 0, "Atoms"), (bonds.len() < header.bonds, "Bonds")];
    if let Some((_, name)) = lacking.into_iter().find(|section| section.0) {
        return Err(text.error(format!("the file ends without the {name} section that its header counts")));
    }
    match found.filter(|section| !section.is_empty()) {
        Some(section) => {
            section.explain(text, &header, has_masses, &mut frame.notes)?;
            section.fill(text, bonds, &mut frame)?;
        }
        None => frame.push_column("charge", Vec::new()),
    }
    let other_name: HashMap<_, _> =
        labels.iter().flat_map(|[number, label]| [(number, label), (label, number)]).collect();
    frame.aliases = frame
        .species
        .names
        .iter()
        .map(|name| other_name.get(name).map_or(String::new(), |&other| other.clone()))
        .collect();
    frame.lattice = Some(header.lattice).filter(|lattice| *lattice != linalg::ZERO);
    Ok(frame)
}

/// `write_data` names them in the title.
fn units_in(title: &str) -> Option<FileUnits> {
    let title = title.to_ascii_lowercase();
    let name = title.split_once("units")?.1.trim_ascii_start().strip_prefix('=')?.trim_ascii_start();
    let (angstroms, elementary_charges) = match name.split(|c: char| !c.is_ascii_alphabetic()).next()? {
        "real" | "metal" => (1.0, 1.0),
        "nano" => (10.0, 1.0),
        "electron" => (BOHR, 1.0),
        "micro" => (1e4, 1e-12 / ELEMENTARY_CHARGES[0]),
        "si" => (1e10, 1.0 / ELEMENTARY_CHARGES[0]),
        "cgs" => (1e8, 1.0 / ELEMENTARY_CHARGES[1]),
        _ => return None,
    };
    Some(FileUnits { angstroms, elementary_charges })
}

/// The bond's line, and the ids of its two atoms.
fn read_bond(text: &Text, row: &str, line: usize) -> Result<(usize, [i64; 2])> {
    let [_, _, i, j] = row.split_ascii_whitespace().collect::<Vec<_>>()[..] else {
        return Err(text.error("a bond needs four values: its id, its type and two atoms"));
    };
    Ok((line, [text.whole(i, "an atom")?, text.whole(j, "an atom")?]))
}

/// The number of a type, and its label.
fn read_label(text: &Text, row: &str, _: usize) -> Result<[String; 2]> {
    match row.split_ascii_whitespace().collect::<Vec<_>>()[..] {
        [number, label] => Ok([text.count(number, "the type")?.to_string(), label.to_owned()]),
        _ => Err(text.error("a label needs two values: the number of its type, and itself")),
    }
}
