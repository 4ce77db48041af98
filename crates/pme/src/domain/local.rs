//! The atoms that one rank computes: the host's own on one machine, and otherwise those of its domain with their ghosts.
//!
//! Each rank has a range of the blocks, and receives all atoms that can be in them or near them. All ranks sort at the
//! same steps, so each atom is in the blocks of exactly one. An atom's outputs are the sums over the ranks that have it.

use pme_core::communicator::Decomposition;
use pme_core::{AtomStore, Atoms, Cell, Field, Geometry, Outputs, PairTable, Result, Wanted};
use pme_math::linalg::Vec3;

use crate::ranks::{Domains, Label, Messages, Ranks, Route, Table};

/// The last number in the label of an atom that takes part. Two passive atoms do not interact, and are mostly not listed.
pub const ACTIVE: f64 = 1.0;
pub const PASSIVE: f64 = 2.0;

#[derive(Default)]
pub struct LocalAtoms {
    /// Set if only some atoms take part.
    selection: Option<Selection>,
    /// Set if this is one of several ranks.
    ghosts: Option<Box<Ghosts>>,
    /// Empty if the host's arrays serve as they are.
    store: AtomStore,
}

#[derive(Clone, Default)]
struct Selection {
    /// In ascending order, among the host's atoms or those of the route.
    members: Vec<usize>,
    pairs: PairTable,
    /// Empty if no member is passive.
    passive: Vec<bool>,
}

struct Ghosts {
    table: Table,
    route: Option<Route>,
    messages: Messages,
    /// The positions and one output of all atoms of the route, if only some take part.
    positions: Vec<Vec3>,
    column: Vec<Field>,
}

impl Ghosts {
    fn new(table: Table) -> Box<Self> {
        Box::new(Self { table, route: None, messages: Messages::default(), positions: Vec::new(), column: Vec::new() })
    }
}

impl LocalAtoms {
    /// All atoms, with the sources and the scaled pairs of the host.
    pub(crate) fn all(ranks: Ranks) -> Self {
        Self { ghosts: matches!(ranks, Ranks::Many(_)).then(|| Ghosts::new(Table::Charges)), ..Self::default() }
    }

    /// The atoms of one machine whose label does not end in zero. They have a unit charge, and it as their parameters.
    pub fn labelled(labels: &[Label], pairs: &PairTable) -> Self {
        let mut local = Self::default();
        local.select(labels, pairs);
        local
    }

    /// Like [`Self::labelled`] on several ranks, where the labels and the pairs come from the table of the term in this `slot`.
    pub fn labelled_on_ranks(slot: usize) -> Self {
        Self { selection: Some(Selection::default()), ghosts: Some(Ghosts::new(Table::Term(slot))), ..Self::default() }
    }

    /// A copy of this choice of atoms, for another domain.
    pub fn twin(&self) -> Self {
        let ghosts = self.ghosts.as_ref().map(|ghosts| Ghosts::new(ghosts.table));
        Self { selection: self.selection.clone(), ghosts, store: self.store.clone() }
    }

    fn select(&mut self, labels: &[Label], pairs: &PairTable) {
        let members: Vec<usize> = (0..labels.len()).filter(|&atom| labels[atom][3] > 0.0).collect();
        self.store.charges = vec![1.0; members.len()];
        self.store.columns.parameters = members.iter().flat_map(|&atom| labels[atom]).collect();
        let passive: Vec<bool> = members.iter().map(|&atom| labels[atom][3] == PASSIVE).collect();
        let passive = if passive.contains(&true) { passive } else { Vec::new() };
        self.selection = Some(Selection { pairs: pairs.among(&members), members, passive });
    }

    /// One flag for each local atom, or none if no atom is passive.
    pub fn passive(&self) -> &[bool] {
        self.selection.as_ref().map_or(&[], |selection| &selection.passive)
    }

    pub fn is_shared(&self) -> bool {
        self.ghosts.is_some()
    }

    fn route(&self) -> Option<&Route> {
        self.ghosts.as_ref()?.route.as_ref()
    }

    /// Reads the positions, which are `hosted` in the view of the frame. Returns whether other atoms have come than before.
    pub(super) fn receive_positions(
        &mut self,
        hosted: &Geometry,
        (decomposition, reach): (Decomposition, f64),
        ranks: Ranks,
    ) -> Result<bool> {
        let mut is_new = false;
        if let (Some(mut ghosts), Ranks::Many(exchange)) = (self.ghosts.take(), ranks) {
            let domains =
                Domains { cell: hosted.cell, origin: hosted.origin, decomposition, reach, table: ghosts.table };
            let updated = exchange.update_route(&mut ghosts.route, hosted.positions, &domains);
            if let (Ok(is_new), Ghosts { route: Some(route), messages, positions, .. }) = (&updated, &mut *ghosts) {
                let arrived = if self.selection.is_some() { positions } else { &mut self.store.positions };
                route.send(exchange.communicator(), messages, hosted.positions, arrived);
                if *is_new && self.selection.is_some() {
                    self.select(&route.labels, &route.pairs);
                }
            }
            self.ghosts = Some(ghosts);
            is_new = updated?;
        }
        if let Some(Selection { members, .. }) = &self.selection {
            let all = self.ghosts.as_ref().map_or(hosted.positions, |ghosts| &ghosts.positions);
            self.store.positions.clear();
            self.store.positions.extend(members.iter().map(|&atom| all[atom]));
        }
        Ok(is_new)
    }

    /// Reads the charges and columns, once the positions are in.
    pub(crate) fn receive_sources(&mut self, hosted: &Atoms, ranks: Ranks) {
        if let Some(Ghosts { route: Some(route), messages, .. }) = self.ghosts.as_deref_mut() {
            let ranks = ranks.communicator();
            self.store.carry_sources(hosted, |values, components, own| {
                route.send_numbers(ranks, messages, values, components, own);
            });
        }
    }

    fn has_own_arrays(&self) -> bool {
        self.selection.is_some() || self.ghosts.is_some()
    }

    pub fn geometry<'a>(&'a self, hosted: &Geometry<'a>) -> Geometry<'a> {
        if self.has_own_arrays() { Geometry { positions: &self.store.positions, ..*hosted } } else { *hosted }
    }

    /// The labelled atoms of a term.
    pub fn in_cell(&self, cell: Cell) -> Atoms<'_> {
        self.store.in_cell(cell)
    }

    pub(crate) fn atoms<'a>(&'a self, hosted: &Atoms<'a>) -> Atoms<'a> {
        if self.has_own_arrays() { self.store.in_cell(hosted.cell) } else { *hosted }
    }

    /// The scaled pairs among the local atoms.
    pub fn pairs<'a>(&'a self, ranks: Ranks<'a>) -> &'a PairTable {
        match (&self.selection, ranks) {
            (Some(selection), _) => &selection.pairs,
            (_, Ranks::One(pairs)) => pairs,
            _ => &self.route().expect("the positions came by a route").pairs,
        }
    }

    /// The index that the host has for a local atom, or on several ranks its id.
    pub fn id(&self, atom: usize) -> usize {
        let atom = self.selection.as_ref().map_or(atom, |selection| selection.members[atom]);
        self.route().map_or(atom, |route| route.ids[atom])
    }

    /// On several ranks: overwrites the outputs of the host's so many `atoms` with the sums of what all have `found`.
    pub fn return_outputs(
        &mut self,
        found: &Outputs,
        wanted: Wanted,
        ranks: Ranks,
        atoms: usize,
        hosted: &mut Outputs,
    ) {
        let Some(Ghosts { route: Some(route), messages, column, .. }) = self.ghosts.as_deref_mut() else { return };
        hosted.shape(atoms, wanted);
        let columns = found.columns().into_iter().zip(hosted.columns_mut()).zip(wanted.columns());
        for ((mut found, hosted), _) in columns.filter(|(_, is_wanted)| *is_wanted) {
            if let Some(Selection { members, .. }) = &self.selection {
                column.clear();
                column.resize(route.ids.len(), [0.0; 4]);
                members.iter().zip(found).for_each(|(&atom, &values)| column[atom] = values);
                found = column;
            }
            route.return_column(ranks.communicator(), messages, found, hosted);
        }
    }
}
