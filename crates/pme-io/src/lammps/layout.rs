//! The header of a data file, and the rows of a section.

use crate::number::parse_real;
use crate::{Error, Result, Text};

#[derive(Default)]
pub(super) struct Header {
    pub atoms: usize,
    pub bonds: usize,
    pub types: usize,
    /// Whether it counts ellipsoids, lines, triangles or bodies.
    pub has_shapes: bool,
    pub lattice: [[f64; 3]; 3],
}

pub(super) fn starts_with_number(row: &str) -> bool {
    row.split_ascii_whitespace().next().and_then(parse_real).is_some()
}

/// Every other line has a number.
pub(super) fn is_section_name(text: &Text) -> bool {
    text.data().split_ascii_whitespace().all(|word| parse_real(word).is_none())
}

pub(super) fn read_header_line(text: &Text, header: &mut Header) -> Result<()> {
    let line = text.data().to_ascii_lowercase();
    let number = |word: &str| text.length(word, "a size of the box");
    match line.split_ascii_whitespace().collect::<Vec<_>>()[..] {
        [count, "atoms"] => header.atoms = text.atom_count(count, "the number of atoms")?,
        [count, "bonds"] => header.bonds = text.count(count, "the number of bonds")?,
        [count, "atom", "types"] => header.types = text.count(count, "the number of types")?,
        [count, "ellipsoids" | "lines" | "triangles" | "bodies"] => header.has_shapes |= count != "0",
        [low, high, name @ ("xlo" | "ylo" | "zlo"), _] => {
            let axis = usize::from(name.as_bytes()[0] - b'x');
            header.lattice[axis][axis] = number(high)? - number(low)?;
        }
        [xy, xz, yz, "xy", "xz", "yz"] => {
            [header.lattice[1][0], header.lattice[2][0], header.lattice[2][1]] = [number(xy)?, number(xz)?, number(yz)?]
        }
        [x, y, z, name @ ("avec" | "bvec" | "cvec")] => {
            header.lattice[usize::from(name.as_bytes()[0] - b'a')] = [number(x)?, number(y)?, number(z)?]
        }
        [.., "atoms" | "bonds" | "xhi" | "yhi" | "zhi" | "yz" | "avec" | "bvec" | "cvec"] => {
            return Err(text.error("this line of the header has the wrong number of values"));
        }
        _ => {}
    }
    Ok(())
}

/// Reads the `count` rows of the section whose name is the present line, and stops on the next name.
///
/// LAMMPS skips the line after the name, whatever it holds. Other programs leave that line out, so it is a row if the
/// section would lack one otherwise.
pub(super) fn read_section<T>(
    text: &mut Text,
    count: usize,
    what: &str,
    mut read_row: impl FnMut(&Text, &str, usize) -> Result<T>,
) -> Result<Vec<T>> {
    text.advance()?;
    let (doubtful, doubtful_line, mut rows) = (text.data().to_owned(), text.line_number(), Vec::new());
    if count == 0 && !doubtful.is_empty() && is_section_name(text) {
        return Ok(rows);
    }
    while text.advance_to_data()? && !is_section_name(text) {
        if rows.len() == count {
            return Err(text.error("the section has more lines than the header counts"));
        }
        rows.push(read_row(text, text.data(), text.line_number())?);
    }
    if rows.len() < count && starts_with_number(&doubtful) {
        let row =
            read_row(text, &doubtful, doubtful_line).map_err(|error| Error { line: Some(doubtful_line), ..error })?;
        rows.insert(0, row);
    }
    match rows.len() {
        done if done == count => Ok(rows),
        done => Err(text.error(format!("the section ends after {done} of the {count} {what} that the header counts"))),
    }
}
