//! LAMMPS data files: a title, a header of counts and box bounds, and named sections.

use pme_core::linalg;

use crate::number::{parse_real, quoted};
use crate::{Frame, Result, Text};

#[derive(Default)]
struct Header {
    atoms: usize,
    bonds: usize,
    types: usize,
    lattice: [[f64; 3]; 3],
}

/// The columns between an atom's id and its position.
#[derive(Clone, Copy)]
struct Style {
    has_molecule: bool,
    has_charge: bool,
}

impl Style {
    fn width(self) -> usize {
        5 + usize::from(self.has_molecule) + usize::from(self.has_charge)
    }
}

struct Atom {
    id: i64,
    molecule: f64,
    species: u32,
    charge: f64,
    position: [f64; 3],
    image: [f64; 3],
}

pub(crate) fn read(text: &mut Text) -> Result<Frame> {
    text.advance_to_content()?;
    let (mut header, mut frame) = (Header::default(), Frame { zero_is_no_molecule: true, ..Frame::default() });
    // After a blank first line, a number starts the header, and anything else is the title.
    let starts_with_number = text.data().split_ascii_whitespace().next().and_then(parse_real).is_some();
    let mut has_line = text.line_number() > 1 && starts_with_number || text.advance_to_data()?;
    while has_line && !is_section_name(text) {
        read_header_line(text, &mut header)?;
        has_line = text.advance_to_data()?;
    }
    let (mut atoms, mut style, mut bonds) = (Vec::new(), None, Vec::new());
    while has_line {
        match text.data().to_ascii_lowercase().as_str() {
            "atoms" if style.is_none() => (atoms, style) = read_atoms(text, &header, &mut frame)?,
            "atoms" => return Err(text.error("there are two Atoms sections")),
            "bonds" => bonds = read_bonds(text, header.bonds)?,
            _ => {
                while text.advance_to_data()? && !is_section_name(text) {}
                has_line = !text.data().is_empty();
                continue;
            }
        }
        has_line = text.advance_to_data()?;
        if has_line && !is_section_name(text) {
            return Err(text.error("the section has more lines than the header counts"));
        }
    }
    if let Some(name) =
        [(atoms.len() < header.atoms, "Atoms"), (bonds.len() < header.bonds, "Bonds")].iter().find(|section| section.0)
    {
        return Err(text.error(format!("the file ends without the {} section that its header counts", name.1)));
    }

    atoms.sort_by_key(|atom| atom.id);
    // Without ids, every atom has 0.
    if let Some(pair) = atoms.windows(2).find(|pair| pair[0].id == pair[1].id && pair[0].id != 0) {
        return Err(text.error_in_file(format!("two atoms have the id {}", pair[0].id)));
    }
    for (line, ids) in bonds {
        let [i, j] = ids.map(|id| {
            let missing =
                || text.error_in_line(line, format!("the bond names atom {id}, which the file does not have"));
            atoms.binary_search_by_key(&id, |atom| atom.id).map_err(|_| missing())
        });
        frame.bonds.push([i?, j?]);
    }
    (frame.positions, frame.species.indices) = atoms.iter().map(|atom| (atom.position, atom.species)).unzip();
    if atoms.iter().any(|atom| atom.image != [0.0; 3]) {
        frame.images = atoms.iter().map(|atom| atom.image).collect();
    }
    if style.is_some_and(|style| style.has_molecule) {
        frame.push_column("molecule", atoms.iter().map(|atom| atom.molecule).collect());
    }
    if style.is_none_or(|style| style.has_charge) {
        frame.push_column("charge", atoms.iter().map(|atom| atom.charge).collect());
    }
    frame.lattice = Some(header.lattice).filter(|lattice| *lattice != linalg::ZERO);
    Ok(frame)
}

/// Every other line has a number.
fn is_section_name(text: &Text) -> bool {
    text.data().split_ascii_whitespace().all(|word| parse_real(word).is_none())
}

fn read_header_line(text: &Text, header: &mut Header) -> Result<()> {
    let line = text.data().to_ascii_lowercase();
    let number = |word: &str| length(text, word, "a size of the box");
    match line.split_ascii_whitespace().collect::<Vec<_>>()[..] {
        [count, "atoms"] => header.atoms = text.atom_count(count, "the number of atoms")?,
        [count, "bonds"] => header.bonds = text.count(count, "the number of bonds")?,
        [count, "atom", "types"] => header.types = text.count(count, "the number of types")?,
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

/// A number so far within the range of `f64` that sums and multiples of such are finite.
fn length(text: &Text, word: &str, what: &str) -> Result<f64> {
    match text.real(word, what)? {
        length if length.abs() < 1e100 => Ok(length),
        length => Err(text.error(format!("{what} is {length:e}, which is out of range"))),
    }
}

fn next_row(text: &mut Text, done: usize, count: usize, what: &str) -> Result<()> {
    if text.advance_to_data()? && !is_section_name(text) {
        return Ok(());
    }
    Err(text.error(format!("the section ends after {done} of the {count} {what} that the header counts")))
}

/// The style in the comment of the Atoms line, if there is one.
fn declared_style(text: &Text) -> Result<Option<Style>> {
    let comment = text.line().split_once('#').and_then(|(_, comment)| comment.split_ascii_whitespace().next());
    // An accelerated style has a suffix, as in full/kk.
    let name = comment.and_then(|name| name.split('/').next()).unwrap_or_default().to_ascii_lowercase();
    let (has_molecule, has_charge) = match name.as_str() {
        "" => return Ok(None),
        "full" => (true, true),
        "charge" => (false, true),
        "molecular" | "bond" | "angle" => (true, false),
        "atomic" => (false, false),
        _ => {
            return Err(text.error(format!(
                "the atom style {} is not read; full, charge, molecular and atomic are",
                quoted(&name)
            )));
        }
    };
    Ok(Some(Style { has_molecule, has_charge }))
}

fn read_atoms(text: &mut Text, header: &Header, frame: &mut Frame) -> Result<(Vec<Atom>, Option<Style>)> {
    let (mut style, start) = (declared_style(text)?, text.line_number());
    let (mut atoms, mut may_be_molecular, mut width) = (Vec::new(), style.is_none(), None);
    while atoms.len() < header.atoms {
        next_row(text, atoms.len(), header.atoms, "atoms")?;
        let words: Vec<&str> = text.data().split_ascii_whitespace().collect();
        // Three image flags may follow, so each style has two widths. Only charge and molecular have the same.
        let columns = if words.len() > 7 { words.len() - 3 } else { words.len() };
        let style = *style.get_or_insert(Style {
            has_molecule: columns == 7 || (columns == 6 && header.bonds > 0),
            has_charge: columns == 7 || (columns == 6 && header.bonds == 0),
        });
        if columns != style.width() || *width.get_or_insert(words.len()) != words.len() {
            return Err(text.error(format!(
                "an atom needs {} values, and three more if atoms have image flags, but this line has {}",
                style.width(),
                words.len()
            )));
        }
        may_be_molecular &= !style.has_molecule
            && style.has_charge
            && words[2].parse().is_ok_and(|kind: usize| (1..=header.types).contains(&kind));
        let (mut position, mut image) = ([0.0; 3], [0.0; 3]);
        for axis in 0..3 {
            position[axis] = length(text, words[columns - 3 + axis], "a coordinate")?;
            image[axis] = words.get(columns + axis).map_or(Ok(0), |flag| text.whole(flag, "an image flag"))? as f64;
        }
        atoms.push(Atom {
            id: text.whole(words[0], "the id")?,
            molecule: if style.has_molecule { text.whole(words[1], "the molecule")? as f64 } else { 0.0 },
            species: frame.species.index_of(words[1 + usize::from(style.has_molecule)]),
            charge: if style.has_charge { text.real(words[columns - 4], "the charge")? } else { 0.0 },
            position: linalg::add(position, linalg::combine(image, &header.lattice)),
            image,
        });
    }
    if may_be_molecular && !atoms.is_empty() {
        return Err(text.error_in_line(
            start,
            "the third column may be charges or types; write Atoms # charge, or Atoms # molecular",
        ));
    }
    Ok((atoms, style))
}

/// The line and the two ids of each bond.
fn read_bonds(text: &mut Text, count: usize) -> Result<Vec<(usize, [i64; 2])>> {
    let mut bonds = Vec::new();
    while bonds.len() < count {
        next_row(text, bonds.len(), count, "bonds")?;
        let [_, _, i, j] = text.data().split_ascii_whitespace().collect::<Vec<_>>()[..] else {
            return Err(text.error("a bond needs four values: its id, its type and two atoms"));
        };
        bonds.push((text.line_number(), [text.whole(i, "an atom")?, text.whole(j, "an atom")?]));
    }
    Ok(bonds)
}
