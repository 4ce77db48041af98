//! PQR: PDB records whose atoms end in x, y, z, charge and radius, in fixed columns or between spaces.

use crate::number::parse_real;
use crate::pdb::{Models, Residues, field, position_in_columns, words};
use crate::{Frame, Result, Text};

const IS_PDB: &str = "this is a PDB file, with occupancies in place of charges; pdb2pqr converts it, or it can be the \
    coordinates of a PSF file. If those columns are charges and radii, give the format as pqr";
/// No atom is larger, in ångströms, but many temperature factors are.
const LARGEST_RADIUS: f64 = 5.0;

struct Atom<'a> {
    /// The atom's name, and then the words that name its residue.
    names: Vec<&'a str>,
    position: [f64; 3],
    charge: f64,
    radius: f64,
}

/// Reads the next model. If the format `is_guessed`, it refuses what may be a PDB file.
pub(crate) fn read_frame(text: &mut Text, models: &mut Models, is_guessed: bool) -> Result<Option<Frame>> {
    let (mut frame, mut charges, mut residues) = (Frame::default(), Vec::new(), Residues::default());
    let (mut has_pdb_columns, mut largest_radius) = (is_guessed, 0f64);
    models.read(text, &mut frame, |text, record, frame| {
        // The occupancy and the temperature factor have two decimals each, or are left out.
        let fits = |start: usize| {
            record.as_bytes().get(start + 3) == Some(&b'.') || field(record, start..start + 6).is_empty()
        };
        let is_like_pdb = fits(54) && fits(60);
        let atom = in_columns(record).map_or_else(|| between_spaces(text, record), Ok).map_err(|error| {
            if is_guessed && is_like_pdb && position_in_columns(record).is_some() { text.error(IS_PDB) } else { error }
        })?;
        frame.positions.push(atom.position);
        frame.species.push(atom.names[0]);
        residues.push(&atom.names[1..]);
        charges.push(atom.charge);
        has_pdb_columns &= [50, 57, 63].map(|at| record.as_bytes().get(at)) == [Some(&b'.'); 3];
        largest_radius = largest_radius.max(atom.radius);
        Ok(())
    })?;
    if charges.is_empty() {
        return Ok(None);
    } else if has_pdb_columns && (largest_radius > LARGEST_RADIUS || charges.iter().all(|&charge| charge >= 0.0)) {
        return Err(text.error_in_file(IS_PDB));
    } else if has_pdb_columns {
        frame.notes.push(
            "the file has the columns of PDB; since some occupancies are negative, they are taken as charges".into(),
        );
    }
    frame.push_column("charge", charges);
    frame.push_column("residue", residues.numbers);
    Ok(Some(frame))
}

fn is_element(word: &&str) -> bool {
    word.len() <= 2 && word.bytes().all(|byte| byte.is_ascii_alphabetic())
}

/// Here names, serial numbers and coordinates may run together.
fn in_columns(record: &str) -> Option<Atom<'_>> {
    let (position, bytes) = (position_in_columns(record)?, record.as_bytes());
    let [charge, radius] = match words(record.get(54..)?)[..] {
        [charge, radius, ref rest @ ..] if rest.iter().all(is_element) => [charge, radius],
        // The columns of PDB, with a segment after them.
        _ if [57, 63].map(|at| bytes.get(at)) == [Some(&b'.'); 2] => [field(record, 54..60), field(record, 60..66)],
        _ => return None,
    };
    let start = if bytes[11].is_ascii_alphabetic() && bytes[10] == b' ' { 11 } else { 12 };
    let is_fused = !bytes[15..19].contains(&b' ');
    let mut names = record.get(start..if is_fused { 16 } else { 30 })?.split_ascii_whitespace().collect::<Vec<_>>();
    names.extend(record.get(16..30).filter(|_| is_fused).unwrap_or_default().split_ascii_whitespace());
    // A serial number that is out of its columns would be taken for the name.
    names
        .first()
        .filter(|name| name.parse::<u64>().is_err() || bytes[11] == b' ' && !field(record, 6..11).is_empty())?;
    Some(Atom { names, position, charge: parse_real(charge)?, radius: parse_real(radius)? })
}

fn between_spaces<'a>(text: &Text, record: &'a str) -> Result<Atom<'a>> {
    let is_residue_number = |word: &str| word.contains(|c: char| c.is_ascii_digit()) && !word.contains('.');
    let mut words = words(record);
    words.pop_if(|word| is_element(&&**word));
    // A long serial number runs into the name of the record.
    let name =
        if ["ATOM", "HETATM"].iter().any(|name| words.first().is_some_and(|first| name.eq_ignore_ascii_case(first))) {
            2
        } else {
            1
        };
    match words[..] {
        [_, _, _, .., residue, x, y, z, charge, radius]
            if is_residue_number(residue) && parse_real(radius).is_some() =>
        {
            let [x, y, z] = [x, y, z].map(|word| text.real(word, "a coordinate"));
            let (position, charge, radius) =
                ([x?, y?, z?], text.real(charge, "the charge")?, text.real(radius, "the radius")?);
            Ok(Atom { names: words[name..words.len() - 5].to_vec(), position, charge, radius })
        }
        _ => Err(text.error("an atom has to end in its residue number, x, y, z, charge and radius, between spaces")),
    }
}
