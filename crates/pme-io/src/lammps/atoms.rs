//! The Atoms section of a data file, in a style that is given or guessed.

use pme_math::linalg::{self, Vec3};

use super::layout::{Header, read_section};
use super::style::Style;
use crate::number::{parse_real, quoted};
use crate::{Frame, Result, Text};

const NAME_THE_STYLE: &str = "name the atom style, by a comment such as `Atoms # sphere` or by an option";

struct Atom {
    id: i64,
    molecule: f64,
    species: u32,
    charge: f64,
    position: Vec3,
    image: Vec3,
    dipole: Vec3,
}

pub(super) struct AtomsSection {
    atoms: Vec<Atom>,
    line: usize,
    /// Once there is an atom, there is a style.
    style: Option<Style>,
    is_guessed: bool,
    has_image_flags: Option<bool>,
    /// Whether the third value of every atom could be a type, and whether the second could.
    may_be_types: [bool; 2],
    /// The first type that the header does not count.
    stray_type: Option<String>,
}

impl AtomsSection {
    pub fn is_empty(&self) -> bool {
        self.atoms.is_empty()
    }

    pub fn read(text: &mut Text, header: &Header, given: Option<Style>, frame: &mut Frame) -> Result<Self> {
        let declared = || Style::in_comment(text.line().split_once('#')?.1);
        let style = given.map(Ok).or_else(declared).transpose().map_err(|cause| text.error(cause))?;
        let (line, is_guessed) = (text.line_number(), style.is_none());
        let mut section = Self {
            atoms: Vec::new(),
            line,
            style,
            is_guessed,
            has_image_flags: None,
            may_be_types: [true; 2],
            stray_type: None,
        };
        let atoms =
            read_section(text, header.atoms, "atoms", |text, row, _| section.read_atom(text, row, header, frame))?;
        Ok(Self { atoms, ..section })
    }

    fn read_atom(&mut self, text: &Text, row: &str, header: &Header, frame: &mut Frame) -> Result<Atom> {
        let words: Vec<&str> = row.split_ascii_whitespace().collect();
        let (is_guessed, style) =
            (self.is_guessed, &*self.style.get_or_insert_with(|| Style::guess(words.len(), header.bonds > 0)));
        let misfit = |cause: String| match is_guessed {
            true => text.error(format!("{cause}, so the style is not {}; {NAME_THE_STYLE}", style.name)),
            false => text.error(format!("{cause}, which does not fit the style {}", style.name)),
        };
        let has_flags = words.len() == style.width + 3;
        if !has_flags && words.len() != style.width {
            let needed = format!("an atom needs {} values, and three more if atoms have image flags", style.width);
            return Err(misfit(format!("{needed}, but this line has {}", words.len())));
        } else if *self.has_image_flags.get_or_insert(has_flags) != has_flags {
            let [here, there] = if has_flags { ["", "none"] } else { ["no ", "them"] };
            return Err(text.error(format!("this atom has {here}image flags, but an earlier one has {there}")));
        }
        let is_counted = |number: f64| number >= 1.0 && number <= header.types as f64;
        match parse_real(words[style.kind]) {
            Some(number) if number.fract() != 0.0 => {
                return Err(misfit(format!("the type is {}", quoted(words[style.kind]))));
            }
            Some(number) if header.types > 0 && !is_counted(number) && is_guessed => {
                return Err(misfit(format!(
                    "the type is {}, but the header counts {} types",
                    quoted(words[style.kind]),
                    header.types
                )));
            }
            Some(number) if header.types > 0 && !is_counted(number) => {
                self.stray_type.get_or_insert_with(|| quoted(words[style.kind]));
            }
            _ => {}
        }
        for (may_be, word) in self.may_be_types.iter_mut().zip([words[2], words[1]]) {
            *may_be &= word.parse().is_ok_and(|number: u32| is_counted(number.into()));
        }
        let vector = |start: usize, what: &str| -> Result<Vec3> {
            let [x, y, z] = [0, 1, 2].map(|axis| text.length(words[start + axis], what));
            Ok([x?, y?, z?])
        };
        let (flags, mut image) = (&words[style.width..], [0.0; 3]);
        for (flag, word) in image.iter_mut().zip(flags) {
            // A program that writes flags as reals writes ids so too. Else they are a dipole, or another style's columns.
            let is_whole = parse_real(word).is_some_and(|flag| flag.fract() == 0.0)
                && (!is_guessed || !word.contains('.') || words[0].contains('.'));
            *flag = text
                .whole(word, "")
                .ok()
                .filter(|_| is_whole)
                .ok_or_else(|| misfit(format!("an image flag is {}", quoted(word))))? as f64;
        }
        Ok(Atom {
            id: text.whole(words[0], "the id")?,
            molecule: style.molecule.map_or(Ok(0), |column| text.whole(words[column], "the molecule"))? as f64,
            species: frame.species.index_of(words[style.kind]),
            charge: style.charge.map_or(Ok(0.0), |column| text.real(words[column], "the charge"))?,
            position: linalg::add(vector(style.position, "a coordinate")?, linalg::combine(image, &header.lattice)),
            dipole: style.dipole.map_or(Ok([0.0; 3]), |column| vector(column, "a component of the dipole"))?,
            image,
        })
    }

    /// Says which style was guessed, and refuses the guess where another fits as well.
    pub fn explain(&self, text: &Text, header: &Header, has_masses: bool, notes: &mut Vec<String>) -> Result<()> {
        let Some(style) = &self.style else { return Ok(()) };
        let name = &style.name;
        notes.extend(style.left_out().map(|what| format!("the {what} of the style {name} are left out")));
        notes.extend(
            self.stray_type
                .as_ref()
                .map(|number| format!("an atom has the type {number}, but the header counts {} types", header.types)),
        );
        if !self.is_guessed {
            return Ok(());
        }
        let is_positive = style.charge.is_some() && self.atoms.iter().all(|atom| atom.charge > 0.0);
        // Spheres and other shapes have a type, a size and a density, and no section of masses.
        let may_be_shapes = name == "full" && is_positive && self.may_be_types[1] && !has_masses && header.bonds == 0;
        let refusal = |cause: &str| Err(text.error_in_line(self.line, cause));
        if name == "charge" && self.may_be_types[0] {
            return refusal("the third column may be charges or types; write Atoms # charge, or Atoms # molecular");
        } else if may_be_shapes || header.has_shapes {
            return refusal(&format!("the atoms may have densities or masses in place of charges; {NAME_THE_STYLE}"));
        }
        let doubt = if is_positive { "; all its charges are positive, and may be another quantity" } else { "" };
        notes.push(format!("the file names no atom style, so it is taken to be {name}{doubt}"));
        Ok(())
    }

    /// Puts the atoms into the `frame`, in the order of their ids.
    pub fn fill(self, text: &Text, bonds: Vec<(usize, [i64; 2])>, frame: &mut Frame) -> Result<()> {
        let (mut atoms, Some(style)) = (self.atoms, self.style) else { return Ok(()) };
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
        frame.dipoles = style.dipole.map(|_| atoms.iter().map(|atom| atom.dipole).collect());
        if style.molecule.is_some() {
            frame.push_column("molecule", atoms.iter().map(|atom| atom.molecule).collect());
        }
        if style.charge.is_some() {
            frame.push_column("charge", atoms.iter().map(|atom| atom.charge).collect());
        }
        Ok(())
    }
}
