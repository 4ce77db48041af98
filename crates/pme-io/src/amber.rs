//! Amber: a prmtop file of flagged sections, and a text inpcrd or rst7 file. Both have fixed-width fields.

use std::collections::{BTreeMap, HashMap};

use pme_core::ScaledPair;

use crate::number::parse_real;
use crate::{FileUnits, Frame, Result, Text, elements, lattice_from_parameters};

/// Charges are stored times this, the root of Amber's Coulomb constant.
const CHARGE_UNIT: f64 = 18.2223;
/// Files that were converted from CHARMM use the root of its constant.
const CHARMM_CONSTANT: f64 = 332.0716;
/// 1-4 pairs are divided by this where the file has no factors of its own.
const DEFAULT_DIVISOR: f64 = 1.2;
/// Where POINTERS says what box the system has: 0 for none, 1 for a rectangular one, and more for an oblique one.
const IFBOX: usize = 27;
const DIHEDRALS: [&str; 2] = ["DIHEDRALS_INC_HYDROGEN", "DIHEDRALS_WITHOUT_HYDROGEN"];
const NUMERIC: [&str; 9] = [
    "POINTERS",
    "CHARGE",
    "ATOMIC_NUMBER",
    "RESIDUE_POINTER",
    "NUMBER_EXCLUDED_ATOMS",
    "EXCLUDED_ATOMS_LIST",
    "SCEE_SCALE_FACTOR",
    DIHEDRALS[0],
    DIHEDRALS[1],
];

/// Each section of a prmtop file by name, with its first line, and its numbers if they are needed.
struct Sections<'a>(HashMap<String, (usize, Vec<f64>)>, &'a Text);

impl Sections<'_> {
    fn get(&self, name: &str, len: f64) -> Result<&[f64]> {
        let (_, values) =
            self.0.get(name).ok_or_else(|| self.1.error(format!("the file ends without the section {name}")))?;
        if values.len() as f64 == len {
            Ok(values)
        } else {
            Err(self.error(name, &format!("has {} values, but needs {len}", values.len())))
        }
    }

    fn error(&self, name: &str, cause: &str) -> crate::Error {
        self.1.error_in_line(self.0.get(name).map_or(1, |section| section.0), format!("the section {name} {cause}"))
    }
}

pub(crate) fn read(topology: &mut Text, coordinates: &mut Text) -> Result<Frame> {
    let sections = Sections(read_sections(topology)?, topology);
    if sections.0.contains_key("AMOEBA_FORCEFIELD") {
        return Err(topology.error_in_file("an AMOEBA system has multipoles, which are not supported"));
    }
    if sections.0.keys().any(|name| name.starts_with("LES_")) {
        return Err(
            topology.error_in_file("an LES system has copies of atoms with scaled charges, which are not supported")
        );
    }
    let pointers = sections.0.get("POINTERS").map(|section| &section.1).filter(|pointers| pointers.len() > IFBOX);
    let pointers = pointers.ok_or_else(|| sections.error("POINTERS", "is missing or cut short"))?;
    let unit = if sections.0.contains_key("CTITLE") { CHARMM_CONSTANT.sqrt() } else { CHARGE_UNIT };
    let charges: Vec<f64> = sections.get("CHARGE", pointers[0])?.iter().map(|charge| charge / unit).collect();

    let mut frame = read_coordinates(coordinates, charges.len(), pointers[IFBOX])?;
    frame.pairs = scaled_pairs(&sections, pointers, charges.len())?;
    if let Ok(numbers) = sections.get("ATOMIC_NUMBER", pointers[0]) {
        numbers.iter().for_each(|&number| frame.species.push(elements::symbol(number as usize)));
        frame.species_are_elements = true;
    }
    let starts = sections.0.get("RESIDUE_POINTER").map(|section| &section.1).filter(|starts| starts.is_sorted());
    let atoms = 1..=charges.len();
    frame.push_column("charge", charges);
    if let Some(starts) = starts {
        frame.push_column(
            "residue",
            atoms.map(|atom| starts.partition_point(|&start| start <= atom as f64) as f64).collect(),
        );
    }
    Ok(frame)
}

fn read_sections(text: &mut Text) -> Result<HashMap<String, (usize, Vec<f64>)>> {
    let (mut sections, mut name, mut layout) = (HashMap::new(), String::new(), None);
    while text.advance_to_content()? {
        let line = text.line().trim_ascii();
        let after = |keyword: &str| {
            line.get(..keyword.len())
                .filter(|start| start.eq_ignore_ascii_case(keyword))
                .map(|_| line[keyword.len()..].trim_ascii().to_ascii_uppercase())
        };
        if let Some(flag) = after("%FLAG") {
            (name, layout) = (flag, None);
            sections.insert(name.clone(), (text.line_number(), Vec::new()));
        } else if let Some(format) = after("%FORMAT") {
            // As in (10I8) or (5E16.8).
            let width = format.split(['I', 'E', 'F', 'D', '.', ')']).nth(1).and_then(|width| width.parse().ok());
            layout = width.filter(|&width: &usize| width > 0).map(|width| (width, format.contains('I')));
        } else if let Some((_, values)) =
            sections.get_mut(&name).filter(|_| NUMERIC.contains(&name.as_str()) && !line.starts_with('%'))
        {
            let (width, is_whole) =
                layout.ok_or_else(|| text.error(format!("the section {name} has no %FORMAT of numbers")))?;
            push_fields(text, width, is_whole, values)?;
        }
    }
    Ok(sections)
}

/// Fields that fill their width run together.
fn push_fields(text: &Text, width: usize, is_whole: bool, values: &mut Vec<f64>) -> Result<()> {
    for word in text.line().split_ascii_whitespace() {
        let is_joined = word.is_ascii() && (is_whole || parse_real(word).is_none()) && word.len() > width;
        for field in word.as_bytes().rchunks(if is_joined { width } else { word.len() }).rev() {
            values.push(text.real(&String::from_utf8_lossy(field), "a value")?);
        }
    }
    Ok(())
}

/// The excluded pairs, of which the ends of a dihedral come back with their factor.
fn scaled_pairs(sections: &Sections, pointers: &[f64], atoms: usize) -> Result<Vec<ScaledPair>> {
    let index = |name: &str, value: f64, len: usize| match value as usize {
        index if index < len && index as f64 == value => Ok(index),
        _ => Err(sections.error(name, "has an index out of range")),
    };
    let (mut scales, counts) = (BTreeMap::new(), sections.get("NUMBER_EXCLUDED_ATOMS", pointers[0])?);
    let mut listed = sections.get("EXCLUDED_ATOMS_LIST", counts.iter().sum())?.iter();
    for (i, &count) in counts.iter().enumerate() {
        // An atom without exclusions lists a zero.
        for &number in listed.by_ref().take(count as usize).filter(|&&number| number != 0.0) {
            let j = index("EXCLUDED_ATOMS_LIST", number - 1.0, atoms)?;
            scales.insert([i.min(j), i.max(j)], 0.0);
        }
    }
    for (name, count) in DIHEDRALS.into_iter().zip([pointers[6], pointers[14]]) {
        // Atoms are given as three times their index. A negative one marks an improper, or ends that are counted elsewhere.
        for &[i, _, _, l, kind] in
            sections.get(name, 5.0 * count)?.as_chunks().0.iter().filter(|row| row[2] >= 0.0 && row[3] >= 0.0)
        {
            let (i, l) = (index(name, i / 3.0, atoms)?, index(name, l / 3.0, atoms)?);
            let divisor = match sections.0.get("SCEE_SCALE_FACTOR") {
                Some((_, divisors)) => divisors[index(name, kind - 1.0, divisors.len())?],
                None => DEFAULT_DIVISOR,
            };
            *scales.entry([i.min(l), i.max(l)]).or_default() += if divisor == 0.0 { 0.0 } else { 1.0 / divisor };
        }
    }
    Ok(scales.into_iter().map(|([i, j], scale)| ScaledPair::new(i, j, scale)).collect())
}

/// A title, the number of atoms, positions, perhaps velocities, and perhaps the box.
fn read_coordinates(text: &mut Text, atoms: usize, box_kind: f64) -> Result<Frame> {
    let is_periodic = box_kind > 0.0;
    // The title may be blank, and so may a line before it.
    text.advance_to_content()?;
    let starts_with_count = text.line().split_ascii_whitespace().next().is_some_and(|word| word.parse() == Ok(atoms));
    if (text.line_number() == 1 || !starts_with_count) && !text.advance_to_content()? {
        return Err(text.error("the file ends before its number of atoms"));
    }
    let count = text.count(text.line().split_ascii_whitespace().next().unwrap_or_default(), "the number of atoms")?;
    if count != atoms {
        return Err(text.error(format!("it has {count} atoms, but the prmtop file has {atoms}")));
    }
    let mut values = Vec::new();
    while text.advance_to_content()? {
        push_fields(text, 12, false, &mut values)?;
    }
    let (rows, rest) = values.as_chunks::<3>();
    // With one or two atoms, only the prmtop file tells a box from velocities.
    let box_rows = if is_periodic { [2, 1, 0] } else { [0, 2, 1] };
    let fits = |&box_rows: &usize| rest.is_empty() && [atoms, 2 * atoms].contains(&rows.len().wrapping_sub(box_rows));
    let miscount = || {
        text.error(format!("the file ends after {} numbers, which is not the positions of {atoms} atoms with or without velocities and a box", values.len()))
    };
    let lattice = match rows[rows.len() - box_rows.into_iter().find(fits).ok_or_else(miscount)?..] {
        [] => None,
        [_] if box_kind > 1.0 => {
            return Err(text.error("the box has no angles, but the prmtop file says it is oblique"));
        }
        [lengths, ref angles @ ..] => Some(
            lattice_from_parameters(lengths, angles.first().copied().unwrap_or([90.0; 3]))
                .ok_or_else(|| text.error("no box has these lengths and angles"))?,
        ),
    };
    Ok(Frame {
        positions: rows[..atoms].to_vec(),
        lattice,
        periodic: is_periodic.then_some([true; 3]),
        units: Some(FileUnits::ANGSTROMS),
        ..Frame::default()
    })
}
