//! What the terms need besides, to be summed on several ranks.
//!
//! They have routes of their own, since their cutoff is not that of the charges. Each atom's parameters follow it as a label.

use pme::ranks::{AtomExchange, Domains, Label, Messages, Route, Table};
use pme_core::communicator::{Communicator, Decomposition};
use pme_core::{Cell, Field, Result};
use pme_math::linalg::{Mat3, Vec3};

use crate::model::Model;
use crate::parameters::Parameters;

/// The domains are laid out anew when their basis of the lattice is this much flatter than the shortest one.
const LEAST_HEIGHT: f64 = 0.7;

/// How the cell is divided among the ranks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Division {
    /// The integer combinations of the caller's cell vectors.
    pub basis: Mat3,
    pub decomposition: Decomposition,
    periodic: [bool; 3],
}

#[derive(Default)]
pub(crate) struct Domain {
    pub division: Option<Division>,
    route: Option<Route>,
    messages: Messages,
    /// Of the local and ghost atoms, with terms or without.
    pub positions: Vec<Vec3>,
    forces: Vec<Field>,
    /// Of the atoms that the host has on this rank.
    pub hosted_forces: Vec<Field>,
}

/// For each of so many `atoms`: its values, and one if it has terms.
pub(crate) fn labels(parameters: &Parameters, atoms: usize) -> Vec<Label> {
    let mut labels = vec![[0.0; 4]; atoms];
    parameters.atoms.iter().zip(&parameters.values).for_each(|(&atom, &[a, b, c])| labels[atom] = [a, b, c, 1.0]);
    labels
}

impl Domain {
    /// Brings the positions of the domain's atoms here. If they are other atoms than before, it makes them those of
    /// `model`, and returns true.
    pub fn receive(
        &mut self,
        model: &mut Model,
        hosted: &[Vec3],
        cell: &Cell,
        exchange: &dyn AtomExchange,
    ) -> Result<bool> {
        let (ranks, reduced) = (exchange.communicator(), cell.reduced());
        let suits = |division: &Division| {
            division.periodic == cell.periodic()
                && cell.recombined(&division.basis).least_height() > LEAST_HEIGHT * reduced.least_height()
        };
        let Division { basis, decomposition, .. } = *match self.division.as_mut().filter(|division| suits(division)) {
            Some(division) => division,
            None => {
                let decomposition = Decomposition::new(&reduced, model.cutoff, ranks.size());
                self.route = None;
                self.division.insert(Division { basis: cell.reduction(), decomposition, periodic: cell.periodic() })
            }
        };
        let (cell, reach, table) = (cell.recombined(&basis), model.cutoff, Table::Addition);
        let domains = Domains { cell, origin: [0.0; 3], decomposition, reach, table };
        let is_new = exchange.update_route(&mut self.route, hosted, &domains)?;
        let route = self.route.as_ref().expect("the route was just updated");
        route.send(ranks, &mut self.messages, hosted, &mut self.positions);
        if is_new {
            let with_terms = route.labels.iter().enumerate().filter(|(_, label)| label[3] > 0.0);
            (model.parameters.atoms, model.parameters.values) =
                with_terms.map(|(atom, &[a, b, c, _])| (atom, [a, b, c])).unzip();
            model.pairs = route.pairs.among(&model.parameters.atoms);
        }
        self.hosted_forces.resize(hosted.len(), [0.0; 4]);
        Ok(is_new)
    }

    /// Sums the `forces` on the model's atoms into those on the host's.
    pub fn return_forces(&mut self, model: &Model, forces: &[Field], ranks: &dyn Communicator) {
        self.forces.clear();
        self.forces.resize(self.positions.len(), [0.0; 4]);
        model.parameters.atoms.iter().zip(forces).for_each(|(&atom, &force)| self.forces[atom] = force);
        let route = self.route.as_ref().expect("the positions came by a route");
        route.return_fields(ranks, &mut self.messages, &self.forces, &mut self.hosted_forces);
    }

    /// The id of one of the domain's atoms.
    pub fn id(&self, atom: usize) -> usize {
        self.route.as_ref().map_or(atom, |route| route.ids[atom])
    }
}
