//! Extended XYZ: a count, a line of `key=value` pairs, and one line for each atom, frame after frame.

use crate::frame::Column;
use crate::key_values::{Pair, key_values};
use crate::number::{parse_real, quoted};
use crate::{Frame, Result, Text, elements};

const MAX_COLUMNS: usize = 10_000;
const MAX_UNNAMED_COLUMNS: usize = 16;

/// What a word of an atom's line is.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Species,
    Position(usize),
    Dipole(usize),
    /// An index into the frame's columns.
    Value(usize),
    Text(usize),
    Ignored,
}

/// Reads the next frame, or nothing at the end of the file.
pub(crate) fn read_frame(text: &mut Text) -> Result<Option<Frame>> {
    if !text.advance_to_content()? {
        return Ok(None);
    }
    let count = text.atom_count(text.line().trim_ascii(), "the number of atoms that starts a frame")?;
    if !text.advance()? {
        return Err(text.error("the file ends before the comment line of this frame"));
    }
    // The comment line may be blank. If a header follows, the blank line was only spacing.
    let mut at_first_atom = false;
    if text.line().trim_ascii().is_empty() && count > 0 {
        at_first_atom = text.advance_to_content()? && !text.line().contains('=');
    }
    let mut frame = Frame { species_are_elements: true, ..Frame::default() };
    let (mut roles, declared) = read_header(text, if at_first_atom { "" } else { text.line() }, &mut frame)?;

    // The arrays grow with the lines that are really there, whatever the count claims.
    for atom in 0..count {
        if !std::mem::take(&mut at_first_atom) && !text.advance_to_content()? {
            return Err(text.error(format!("the file ends after {atom} of the frame's {count} atoms")));
        }
        if atom == 0 && !declared {
            add_unnamed_columns(text.data(), &mut roles, &mut frame);
        }
        read_atom(text, &roles, declared, &mut frame)?;
    }
    name_atomic_numbers(&mut frame);
    Ok(Some(frame))
}

/// Atomic numbers may stand in a column Z, or in place of the symbols.
fn name_atomic_numbers(frame: &mut Frame) {
    let symbol = |number: f64| elements::symbol(if number.fract() == 0.0 { number as usize } else { 0 });
    let numbers =
        ["z", "numbers"].into_iter().find_map(|name| frame.column(name)).filter(|_| frame.species.indices.is_empty());
    if let Some(numbers) = numbers.map(<[f64]>::to_vec) {
        numbers.into_iter().for_each(|number| frame.species.push(symbol(number)));
    }
    let alias =
        |name: &String| parse_real(name).map(symbol).filter(|&symbol| symbol != "X").unwrap_or_default().to_owned();
    frame.aliases = frame.species.names.iter().map(alias).collect();
}

/// Plain XYZ does not name what follows the position, so those columns go by their place, counted from 1.
fn add_unnamed_columns(line: &str, roles: &mut Vec<Role>, frame: &mut Frame) {
    for place in roles.len()..line.split_ascii_whitespace().count().min(MAX_UNNAMED_COLUMNS) {
        roles.push(Role::Value(frame.columns.len()));
        frame.push_column(&(place + 1).to_string(), Vec::new());
    }
}

fn read_atom(text: &Text, roles: &[Role], declared: bool, frame: &mut Frame) -> Result<()> {
    let (mut words, mut position, mut dipole) = (text.line().split_ascii_whitespace(), [0.0; 3], [0.0; 3]);
    let miscount = || {
        let found = text.line().split_ascii_whitespace().count();
        let needed = if declared { roles.len() } else { 4 };
        text.error(format!("an atom needs {needed} values, but this line has {found}"))
    };
    for role in roles {
        let is_optional = !declared && matches!(role, Role::Value(_));
        let word = words.next().or(is_optional.then_some("")).ok_or_else(miscount)?;
        match *role {
            Role::Species => frame.species.push(word.trim_matches('"')),
            Role::Position(axis) => position[axis] = text.real(word, "a coordinate")?,
            Role::Dipole(axis) => dipole[axis] = text.real(word, "a component of a dipole")?,
            Role::Value(column) => {
                let Column { name, values, .. } = &mut frame.columns[column];
                match parse_real(word) {
                    Some(value) => values.iter_mut().for_each(|values| values.push(value)),
                    None if is_used(name) => return text.real(word, &format!("the value in column {name}")).map(drop),
                    None => *values = None,
                }
            }
            Role::Text(column) => frame.columns[column].texts.push(word.trim_matches('"')),
            Role::Ignored => {}
        }
    }
    if declared && words.next().is_some_and(|word| !word.starts_with('#')) {
        return Err(miscount());
    }
    frame.positions.push(position);
    frame.dipoles.iter_mut().for_each(|dipoles| dipoles.push(dipole));
    Ok(())
}

/// Whether the sum may depend on a column. Others may hold anything, as files from failed calculations do.
fn is_used(name: &str) -> bool {
    Frame::CHARGE_COLUMNS.contains(&name) || ["width", "sqrt_c6"].contains(&name)
}

/// Returns the role of each word of an atom's line, and whether the file declared them.
fn read_header(text: &Text, line: &str, frame: &mut Frame) -> Result<(Vec<Role>, bool)> {
    let pairs: Vec<Pair> = key_values(line).collect();
    if let Some((key, rest)) = pairs.iter().find_map(|&(key, value)| Some((key, value.err()?))) {
        let lost = format!("{key} {rest}").to_ascii_lowercase();
        if ["lattice", "pbc", "properties"].iter().any(|name| lost.contains(name)) {
            return Err(text.error(format!("the value of {} has no closing quote or bracket", quoted(key))));
        }
    }
    // Other letter cases count too, but not beside the proper one.
    let find = |name: &str| {
        let has_proper = pairs.iter().any(|pair| pair.0 == name);
        let mut found =
            pairs.iter().filter(|pair| if has_proper { pair.0 == name } else { pair.0.eq_ignore_ascii_case(name) });
        match (found.next(), found.next()) {
            (first, None) => Ok(first.and_then(|pair| pair.1.ok()).map(|value| (value, has_proper))),
            _ => Err(text.error(format!("{} is given twice", name.to_ascii_lowercase()))),
        }
    };
    match find("Lattice")? {
        Some((value, false)) if items(value).len() == 1 => {
            frame.notes.push(format!("the lattice {} has no vectors, and is not the cell", quoted(value)));
        }
        found => frame.lattice = found.map(|(value, _)| read_lattice(text, &items(value))).transpose()?,
    }
    frame.periodic = find("pbc")?.map(|(value, _)| read_flags(text, &items(value))).transpose()?;
    let properties = find("Properties")?.map(|(value, _)| value);
    Ok((read_properties(text, properties.unwrap_or("species:S:1:pos:R:3"), frame)?, properties.is_some()))
}

/// Of an array in any of its spellings.
fn items(value: &str) -> Vec<&str> {
    value.split(|c: char| c.is_ascii_whitespace() || ",[]\"".contains(c)).filter(|item| !item.is_empty()).collect()
}

/// Three vectors, or the edges of a rectangular cell.
fn read_lattice(text: &Text, items: &[&str]) -> Result<[[f64; 3]; 3]> {
    let stride = match items.len() {
        9 => 1,
        3 => 4,
        count => return Err(text.error(format!("Lattice needs nine numbers in quotes, but has {count}"))),
    };
    let mut lattice = [[0.0; 3]; 3];
    for (entry, item) in lattice.as_flattened_mut().iter_mut().step_by(stride).zip(items) {
        *entry = text.real(item, "an entry of Lattice")?;
    }
    Ok(lattice)
}

fn read_flags(text: &Text, items: &[&str]) -> Result<[bool; 3]> {
    let flag = |item: &&str| match item.trim_matches('.').to_ascii_lowercase().as_str() {
        "t" | "true" | "1" => Some(true),
        "f" | "false" | "0" => Some(false),
        _ => None,
    };
    let flags: Option<Vec<bool>> = items.iter().map(flag).collect();
    flags
        .and_then(|flags| if let [all] = flags[..] { Some([all; 3]) } else { flags.try_into().ok() })
        .ok_or_else(|| text.error("pbc needs three flags in quotes, each T or F"))
}

fn read_properties(text: &Text, properties: &str, frame: &mut Frame) -> Result<Vec<Role>> {
    let (fields, mut roles): (Vec<&str>, _) = (properties.split(':').collect(), Vec::new());
    for property in fields.chunks(3) {
        let &[name, kind, width] = property else {
            return Err(text.error(format!(
                "Properties needs name:type:count for each column, but ends in {}",
                quoted(&property.join(":"))
            )));
        };
        let (name, kind, width) =
            (name.to_ascii_lowercase(), kind.to_ascii_uppercase(), text.count(width, "a count in Properties")?);
        if width.max(frame.columns.len()) + roles.len() > MAX_COLUMNS {
            return Err(text.error(format!("Properties has more columns than the limit of {MAX_COLUMNS}")));
        } else if frame.columns.iter().any(|column| column.name == name) {
            return Err(text.error(format!("Properties names the column {} twice", quoted(&name))));
        }
        let is_value = matches!((kind.as_str(), width), ("R" | "I", 1));
        match (name.as_str(), width) {
            ("pos" | "positions", 3) if !roles.contains(&Role::Position(0)) => {
                roles.extend([0, 1, 2].map(Role::Position))
            }
            ("dipoles", 3) => {
                frame.dipoles = Some(Vec::new());
                roles.extend([0, 1, 2].map(Role::Dipole))
            }
            ("species" | "symbols" | "element", 1) if !roles.contains(&Role::Species) => roles.push(Role::Species),
            _ if is_value => roles.push(Role::Value(frame.columns.len())),
            (_, 1) => roles.push(Role::Text(frame.columns.len())),
            _ => roles.extend(std::iter::repeat_n(Role::Ignored, width)),
        }
        let holds_values = roles.last() == Some(&Role::Value(frame.columns.len()));
        frame.columns.push(Column { name, values: holds_values.then(Vec::new), texts: Default::default() });
    }
    if roles.contains(&Role::Position(0)) {
        Ok(roles)
    } else {
        Err(text.error("Properties has no positions: it needs pos:R:3"))
    }
}
