//! PQR: PDB records whose atoms end in x, y, z, charge and radius, between spaces.

use crate::number::parse_real;
use crate::{Frame, Result, Text, lattice_from_parameters};

/// What the frames so far say of the next.
#[derive(Default)]
pub(crate) struct Earlier {
    /// Of the last CRYST1 record, which later frames need not repeat.
    lattice: Option<[[f64; 3]; 3]>,
    atoms: usize,
}

/// Reads up to the next END or ENDMDL record.
pub(crate) fn read_frame(text: &mut Text, earlier: &mut Earlier) -> Result<Option<Frame>> {
    let (mut is_model, mut has_end, mut residues, mut last_residue) = (false, false, Vec::new(), String::new());
    let (mut frame, mut charges, mut looks_like_pdb) = (Frame::default(), Vec::new(), true);
    while !has_end && text.advance_to_content()? {
        let words = words(text.line());
        // A long serial number runs into HETATM.
        let record = words[0].to_ascii_uppercase();
        match record.trim_end_matches(|c: char| c.is_ascii_digit()) {
            "ATOM" | "HETATM" => {
                let (names, [x, y, z, charge]) = read_atom(text, &words)?;
                let name = if record.ends_with('M') { 2 } else { 1 };
                frame.positions.push([x, y, z]);
                frame.species.push(names[name]);
                // Numbers of residues repeat between chains and wrap around, so each run of atoms gets its own.
                let residue = names[name + 1..].join(" ");
                residues.push(residues.last().unwrap_or(&0.0) + f64::from(residue != last_residue));
                last_residue = residue;
                charges.push(charge);
                looks_like_pdb &= (0.0..=1.0).contains(&charge)
                    && [50, 57, 63].iter().all(|&at| text.line().as_bytes().get(at) == Some(&b'.'));
            }
            "CRYST" => earlier.lattice = read_cell(text, &words)?,
            "MODEL" if !charges.is_empty() => {
                return Err(text.error("a MODEL starts before the last one has its ENDMDL"));
            }
            "MODEL" => is_model = true,
            "END" | "ENDMDL" => has_end = !charges.is_empty(),
            _ => {}
        }
    }
    if charges.is_empty() {
        return Ok(None);
    } else if looks_like_pdb {
        return Err(text.error_in_file("this is a PDB file, with occupancies in place of charges; pdb2pqr converts it"));
    } else if !has_end && (is_model || charges.len() < earlier.atoms) {
        return Err(text.error(format!("the file ends within a frame, after {} atoms", charges.len())));
    }
    (frame.lattice, earlier.atoms) = (earlier.lattice, charges.len());
    frame.push_column("charge", charges);
    frame.push_column("residue", residues);
    Ok(Some(frame))
}

/// In PDB's fixed columns, a minus sign may be all that parts two numbers.
fn words(line: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for mut word in line.split_ascii_whitespace() {
        while let Some(end) = word.as_bytes().windows(2).position(|pair| pair[0].is_ascii_digit() && pair[1] == b'-') {
            words.push(&word[..=end]);
            word = &word[end + 1..];
        }
        words.push(word);
    }
    words
}

/// The words up to the residue number, and the position and charge.
fn read_atom<'a>(text: &Text, words: &'a [&'a str]) -> Result<(&'a [&'a str], [f64; 4])> {
    let is_element = |word: &&str| word.len() <= 2 && word.bytes().all(|byte| byte.is_ascii_alphabetic());
    let is_residue_number = |word: &str| word.contains(|c: char| c.is_ascii_digit()) && !word.contains('.');
    let words = if words.last().is_some_and(is_element) { &words[..words.len() - 1] } else { words };
    match *words {
        [_, _, _, .., residue, x, y, z, charge, radius]
            if is_residue_number(residue) && parse_real(radius).is_some() =>
        {
            let [x, y, z] = [x, y, z].map(|word| text.real(word, "a coordinate"));
            Ok((&words[..words.len() - 5], [x?, y?, z?, text.real(charge, "the charge")?]))
        }
        _ => Err(text.error("an atom has to end in its residue number, x, y, z, charge and radius, between spaces")),
    }
}

fn read_cell(text: &Text, words: &[&str]) -> Result<Option<[[f64; 3]; 3]>> {
    let number = |index: usize| text.real(words.get(index).unwrap_or(&""), "a length or angle of CRYST1");
    let (lengths, angles) = ([number(1)?, number(2)?, number(3)?], [number(4)?, number(5)?, number(6)?]);
    // These are what structures without a cell have.
    if lengths == [1.0; 3] || lengths == [0.0; 3] {
        return Ok(None);
    }
    lattice_from_parameters(lengths, angles).map(Some).ok_or_else(|| text.error("no cell has these lengths and angles"))
}
