//! The PSF files of CHARMM, NAMD and X-PLOR: sections that each start with a count and `!NAME`. A PDB file has the positions.

use pme_core::ScaledPair;

use crate::number::{parse_real, quoted};
use crate::pdb::{Models, Residues, field, position_in_columns, words};
use crate::{Frame, Result, Text};

/// A frame without positions.
pub(crate) fn read(text: &mut Text) -> Result<Frame> {
    text.advance_to_content()?;
    if text.line().to_ascii_uppercase().contains("DRUDE") {
        return Err(text.error("a Drude system has screened pairs, which are not supported"));
    }
    let (mut frame, mut atoms, mut has_bonds) = (Frame::default(), None, false);
    while text.advance_to_content()? {
        let Some((counts, name)) = text.line().split_once('!') else { continue };
        let name = name.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default().to_ascii_uppercase();
        let Some(count) = counts.split_ascii_whitespace().next().filter(|count| parse_real(count).is_some()) else {
            continue;
        };
        let count = text.atom_count(count, "the count of a section")?;
        match (name.as_str(), atoms) {
            ("NATOM", None) => atoms = Some(read_atoms(text, count, &mut frame)?),
            ("NATOM", _) => return Err(text.error("there are two sections of atoms")),
            ("NBOND", Some(atoms)) => {
                let ends = read_indices(text, 2 * count, [1, atoms], "bonds")?;
                (frame.bonds, has_bonds) = (ends.as_chunks().0.iter().map(|&[i, j]| [i - 1, j - 1]).collect(), true);
            }
            ("NNB", Some(atoms)) if count > 0 => frame.pairs = read_exclusions(text, count, atoms)?,
            ("NUMLP", _) if count > 0 => {
                return Err(
                    text.error("the file has lone pairs, whose exclusions differ between programs and are not read")
                );
            }
            _ => {}
        }
    }
    if has_bonds { Ok(frame) } else { Err(text.error("the file ends without its sections !NATOM and !NBOND")) }
}

/// Returns their number.
fn read_atoms(text: &mut Text, count: usize, frame: &mut Frame) -> Result<usize> {
    let (mut charges, mut residues) = (Vec::new(), Residues::default());
    while charges.len() < count {
        if !text.advance_to_content()? || text.line().contains("!N") {
            return Err(text.error(format!("the section ends after {} of its {count} atoms", charges.len())));
        }
        let words: Vec<&str> = text.line().split_ascii_whitespace().collect();
        // The segment may be blank. A type never has a decimal point, and a charge always has.
        let is_charge = |word: &&str| word.contains('.') && parse_real(word).is_some();
        let charge = if words.get(5).is_some_and(is_charge) { 5 } else { 6 };
        if words.len() < charge + 2
            || text.count(words[0], "the number of an atom").is_ok_and(|number| number != charges.len() + 1)
        {
            return Err(text.error(format!(
                "atom {} has to follow, with its segment, residue number, residue, name, type, charge and mass",
                charges.len() + 1
            )));
        }
        text.real(words[charge + 1], "the mass")?;
        charges.push(text.real(words[charge], "the charge")?);
        frame.species.push(words[charge - 2]);
        residues.push(&words[1..charge - 2]);
    }
    frame.push_column("charge", charges);
    frame.push_column("residue", residues.numbers);
    Ok(count)
}

/// So many whole numbers from `least` to `most`, on whole lines.
fn read_indices(text: &mut Text, count: usize, [least, most]: [usize; 2], what: &str) -> Result<Vec<usize>> {
    let mut indices = Vec::new();
    while indices.len() < count {
        if !text.advance_to_content()? || text.line().contains('!') {
            return Err(text.error(format!("the {what} end after {} of their {count} numbers", indices.len())));
        }
        for word in text.line().split_ascii_whitespace() {
            match text.count(word, "an index")? {
                index if (least..=most).contains(&index) && indices.len() < count => indices.push(index),
                index => {
                    return Err(text
                        .error(format!("the {what} have the number {index}, which is out of range or one too many")));
                }
            }
        }
    }
    Ok(indices)
}

/// The partners of all atoms, and then where those of each atom end.
fn read_exclusions(text: &mut Text, count: usize, atoms: usize) -> Result<Vec<ScaledPair>> {
    let numbers = read_indices(text, count + atoms, [0, count.max(atoms)], "exclusions")?;
    let (partners, ends) = numbers.split_at(count);
    if !ends.is_sorted() || ends.last() != Some(&count) || !partners.iter().all(|partner| (1..=atoms).contains(partner))
    {
        return Err(text.error("the exclusions do not fit the atoms"));
    }
    let pair = |(index, partner): (usize, &usize)| {
        ScaledPair::excluded(ends.partition_point(|&end| end <= index), partner - 1)
    };
    Ok(partners.iter().enumerate().map(pair).collect())
}

/// The `topology` with the positions of the next model.
pub(crate) fn place(topology: &Frame, text: &mut Text, models: &mut Models) -> Result<Option<Frame>> {
    let (mut frame, mut other_name, is_first) = (topology.clone(), None, text.line_number() == 0);
    models.read(text, &mut frame, |text, record, frame| {
        let own = frame.species_name(frame.positions.len()).unwrap_or_default();
        let (name, position) = match position_in_columns(record) {
            Some(position) => (field(record, 12..16), position),
            None => between_spaces(text, record)?,
        };
        // PDB has four columns for a name, and may move its last digit to the front.
        let letters = |name: &str| {
            name.bytes().filter(u8::is_ascii_alphabetic).map(|byte| byte.to_ascii_uppercase()).collect::<Vec<_>>()
        };
        if other_name.is_none() && !letters(own).starts_with(&letters(name)) {
            let cause = format!("this atom is {}, but the PSF file has {} in its place", quoted(name), quoted(own));
            other_name = Some(text.error(cause).to_string());
        }
        frame.positions.push(position);
        Ok(())
    })?;
    frame.notes.extend(other_name);
    match (frame.positions.len(), topology.species.indices.len()) {
        (0, _) if !is_first => Ok(None),
        (found, needed) if found == needed => Ok(Some(frame)),
        (found, needed) => Err(text.error(format!("it has {found} atoms, but the PSF file has {needed}"))),
    }
}

/// The name, and the first three numbers with a decimal point.
fn between_spaces<'a>(text: &Text, record: &'a str) -> Result<(&'a str, [f64; 3])> {
    let words = words(record);
    match words[words.iter().position(|word| word.contains('.')).unwrap_or_default()..] {
        [x, y, z, ..] => {
            let [x, y, z] = [x, y, z].map(|word| text.real(word, "a coordinate"));
            Ok((words[2], [x?, y?, z?]))
        }
        _ => Err(text.error("an atom needs x, y and z")),
    }
}
