//! The records that PDB and PQR files share: models, the cell, and the fixed columns of an atom.

use std::ops::Range;

use crate::number::{parse_real, quoted};
use crate::{FileUnits, Frame, Result, Text, lattice_from_parameters};

/// The records that say nothing of the atoms, by their first letters.
const OTHER_RECORDS: &str = "# ANISOU AUTHOR CAVEAT CISPEP COMPND CONECT DBREF EXPDTA FORMUL HEADER HELIX HET JRNL KEYWDS \
    LINK MASTER MDLTYP MODRES MTRIX NUMMDL OBSLTE ORIGX REMARK REVDAT SCALE SEQADV SEQRES SHEET SIGATM SIGUIJ SITE SOURCE \
    SPLIT SPRSDE SSBOND TER TITLE TURN USER";
/// The records that may end a file without a line end, and so run into the first record of the next file.
const LAST_RECORDS: [&str; 3] = ["ENDMDL", "END", "TER"];
const FIRST_RECORDS: [&str; 7] = ["ATOM", "HETATM", "MODEL", "CRYST1", "REMARK", "HEADER", "TITLE"];
/// A line with this many decimal numbers is an atom, whatever it starts with.
const NUMBERS_OF_AN_ATOM: usize = 3;

/// What the models so far say of the next.
#[derive(Default)]
pub(crate) struct Models {
    /// Of the last CRYST1 record, which later models need not repeat.
    lattice: Option<[[f64; 3]; 3]>,
    space_group: Option<String>,
    atoms: usize,
    /// Where the next record starts, if that is within the present line.
    resume: Option<usize>,
}

impl Models {
    /// Reads up to the next END or ENDMDL record into `frame`. `read_atom` gets each atom's record, and adds its position.
    pub fn read(
        &mut self,
        text: &mut Text,
        frame: &mut Frame,
        mut read_atom: impl FnMut(&Text, &str, &mut Frame) -> Result<()>,
    ) -> Result<()> {
        let (mut is_model, mut has_end, mut skipped) = (false, false, Vec::new());
        while !has_end {
            let start = match self.resume.take() {
                Some(start) => start,
                None if text.advance_to_content()? => 0,
                None => break,
            };
            let (record, has_atoms) = (text.line()[start..].trim_ascii_start(), !frame.positions.is_empty());
            if starts_with(record, "ATOM") || starts_with(record, "HETATM") {
                read_atom(text, record, frame)?;
            } else if let Some(last) = LAST_RECORDS.into_iter().find(|name| starts_with(record, name)) {
                let rest = record[last.len()..].trim_ascii_start();
                let next = (0..rest.len()).find(|&at| {
                    FIRST_RECORDS.iter().any(|name| rest.get(at..).is_some_and(|rest| starts_with(rest, name)))
                });
                self.resume = next.map(|at| text.line().len() - rest.len() + at);
                has_end = has_atoms
                    && last != "TER"
                    && !(next != Some(0) && record[last.len()..].starts_with(char::is_alphabetic));
            } else if starts_with(record, "CRYST1") {
                self.read_cell(text, record)?;
            } else if starts_with(record, "MODEL") {
                if has_atoms {
                    return Err(text.error("a MODEL starts before the last one has its ENDMDL"));
                }
                is_model = true;
            } else if !OTHER_RECORDS.split_ascii_whitespace().any(|name| starts_with(record, name)) {
                let name = quoted(record.split_ascii_whitespace().next().unwrap_or_default());
                if record.as_bytes().windows(2).filter(|pair| pair[0] == b'.' && pair[1].is_ascii_digit()).count()
                    >= NUMBERS_OF_AN_ATOM
                {
                    return Err(
                        text.error(format!("this looks like an atom, but starts with {name} and not ATOM or HETATM"))
                    );
                }
                skipped.push(text.line_number());
            }
        }
        let atoms = frame.positions.len();
        if !has_end && atoms > 0 && (is_model || atoms < self.atoms) {
            return Err(text.error(format!("the file ends within a frame, after {atoms} atoms")));
        }
        (frame.lattice, frame.units, self.atoms) = (self.lattice, Some(FileUnits::ANGSTROMS), atoms);
        if let Some(&first) = skipped.first() {
            let cause = format!("this line is no known record, and was skipped ({} in all)", skipped.len());
            frame.notes.push(text.error_in_line(first, cause).to_string());
        }
        let note =
            |group| format!("the space group {group} is not applied: the cell holds only the atoms that are listed");
        frame.notes.extend(self.space_group.as_ref().map(note));
        Ok(())
    }

    fn read_cell(&mut self, text: &Text, record: &str) -> Result<()> {
        let columns = [6..15, 15..24, 24..33, 33..40, 40..47, 47..54].map(|columns| field(record, columns));
        let mut words: Vec<&str> = record.split_ascii_whitespace().skip(1).collect();
        // Lengths from 10,000 Å on run together.
        if words.iter().take(6).any(|word| parse_real(word).is_none())
            && columns.iter().all(|word| parse_real(word).is_some())
        {
            words = columns.into_iter().chain(field(record, 54..record.len()).split_ascii_whitespace()).collect();
        }
        let number = |index: usize| text.real(words.get(index).unwrap_or(&""), "a length or angle of CRYST1");
        let (lengths, angles) = ([number(0)?, number(1)?, number(2)?], [number(3)?, number(4)?, number(5)?]);
        (self.lattice, self.space_group) = (None, None);
        // These are what structures without a cell have.
        if lengths != [1.0; 3] && lengths != [0.0; 3] {
            self.lattice = Some(
                lattice_from_parameters(lengths, angles)
                    .ok_or_else(|| text.error("no cell has these lengths and angles"))?,
            );
            // The number of molecules in the cell may follow, which is one for P 1.
            let group = words[6..].concat().to_ascii_uppercase();
            let in_columns = Some(field(record, 55..66)).filter(|name| name.starts_with(char::is_alphabetic));
            let name = in_columns.map_or(words[6..].join(" "), str::to_owned);
            let is_trivial = !group.starts_with(char::is_alphabetic)
                || ["P1", "P11"].contains(&group.as_str())
                || name.replace(' ', "").eq_ignore_ascii_case("P1");
            self.space_group = (!is_trivial).then(|| quoted(&name));
        }
        Ok(())
    }
}

fn starts_with(record: &str, name: &str) -> bool {
    record.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
}

/// What a record has in these columns, counted from 0.
pub(crate) fn field(record: &str, columns: Range<usize>) -> &str {
    record.get(columns.start..columns.end.min(record.len())).unwrap_or_default().trim_ascii()
}

/// The position of an atom, if that is in the fixed columns of PDB.
pub(crate) fn position_in_columns(record: &str) -> Option<[f64; 3]> {
    let bytes = record.as_bytes();
    let is_aligned = bytes.get(29) == Some(&b' ') && [34, 42, 50].iter().all(|&at| bytes.get(at) == Some(&b'.'));
    // A fourth decimal of z, unless an occupancy of 100 or more starts there.
    let goes_on = bytes.get(54).is_some_and(|byte| !b" -".contains(byte)) && bytes.get(57) != Some(&b'.');
    let [x, y, z] = [30..38, 38..46, 46..54].map(|columns| parse_real(field(record, columns)));
    Some([x?, y?, z?]).filter(|_| is_aligned && !goes_on)
}

/// In fixed columns, a minus sign may be all that parts two numbers.
pub(crate) fn words(line: &str) -> Vec<&str> {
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

/// Gives each run of atoms in one residue its own number, since those of files repeat between chains and wrap around.
#[derive(Default)]
pub(crate) struct Residues {
    pub numbers: Vec<f64>,
    last: String,
}

impl Residues {
    /// For the next atom, whose residue these `words` name.
    pub fn push(&mut self, words: &[&str]) {
        let name = words.concat();
        self.numbers.push(self.numbers.last().unwrap_or(&0.0) + f64::from(name != self.last));
        self.last = name;
    }
}
