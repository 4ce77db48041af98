//! Values that an option gives by species.

use std::collections::{HashMap, HashSet};

use pme_io::Frame;

/// For each of the `atoms`, the value that an `option` has `given` its species, or else the `default`. With a default, a
/// misspelt name would go unnoticed, so each has to occur.
///
/// A name may have another letter case than in the file, unless that has two species which differ only in case.
pub fn by_name(
    frame: &Frame,
    option: &str,
    given: &[(String, f64)],
    atoms: impl Iterator<Item = usize>,
    default: Option<f64>,
) -> Result<Vec<f64>, String> {
    if let Some((_, (name, _))) =
        given.iter().enumerate().find(|(index, (name, _))| given[..*index].iter().any(|other| other.0 == *name))
    {
        return Err(format!("--{option} names {name:?} twice"));
    }
    let names_of = |atom: usize| frame.species_name(atom).into_iter().chain(frame.species_alias(atom));
    let (mut seen, mut spellings) = (HashSet::new(), HashMap::<String, usize>::new());
    for name in (0..frame.positions.len()).flat_map(names_of).filter(|&name| seen.insert(name)) {
        *spellings.entry(name.to_ascii_lowercase()).or_default() += 1;
    }
    let entry_for = |atom: usize, name: &str| {
        let exact = names_of(atom).find_map(|name| given.iter().position(|entry| entry.0 == name));
        let is_clear = |name: &&str| spellings[&name.to_ascii_lowercase()] == 1 || frame.element(atom) != "X";
        let is_similar =
            |&index: &usize| names_of(atom).filter(is_clear).any(|name| given[index].0.eq_ignore_ascii_case(name));
        match (exact, &(0..given.len()).filter(is_similar).collect::<Vec<_>>()[..]) {
            (_, [_, _, ..]) => Err(format!("--{option} names {name:?} twice")),
            (_, similar) => Ok(exact.or(similar.first().copied())),
        }
    };
    let (mut entries, kind) = (HashMap::new(), if option == "charges" { "charge" } else { "value" });
    let value_of = |atom: usize| {
        let name = frame.species_name(atom).ok_or_else(|| format!("the file names no species for --{option}"))?;
        if !entries.contains_key(name) {
            entries.insert(name, entry_for(atom, name)?);
        }
        let alias = || frame.species_alias(atom).map(|alias| format!(", which is {alias:?}")).unwrap_or_default();
        let value = entries[name].map(|index: usize| given[index].1).or(default);
        value.ok_or_else(|| format!("--{option} gives no {kind} for {name:?}{}", alias()))
    };
    let found = atoms.map(value_of).collect::<Result<_, _>>()?;
    match (0..given.len()).find(|&index| default.is_some() && !entries.values().any(|&entry| entry == Some(index))) {
        Some(unused) => Err(format!("--{option} names {:?}, which no atom is", given[unused].0)),
        None => Ok(found),
    }
}
