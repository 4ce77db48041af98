//! A text for each atom, of which few are distinct.

use std::collections::HashMap;

/// The distinct names in the order in which they first appear, and that of each atom.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Labels {
    pub names: Vec<String>,
    /// For each atom, an index into `names`.
    pub indices: Vec<u32>,
    known: HashMap<String, u32>,
}

impl Labels {
    /// Records the name of the next atom.
    pub fn push(&mut self, name: &str) {
        let index = self.index_of(name);
        self.indices.push(index);
    }

    /// Adds the name if it is new.
    pub fn index_of(&mut self, name: &str) -> u32 {
        // Most files have a handful of names, for which a scan beats hashing.
        let few = self.names.iter().take(8).position(|known| known == name).map(|index| index as u32);
        few.or_else(|| self.known.get(name).copied()).unwrap_or_else(|| {
            self.names.push(name.to_owned());
            *self.known.entry(name.to_owned()).or_insert(self.names.len() as u32 - 1)
        })
    }

    pub fn of(&self, atom: usize) -> Option<&str> {
        Some(self.names.get(*self.indices.get(atom)? as usize)?)
    }
}
