//! What the solver needs from the ranks that share a system.

use pme_core::communicator::{Communicator, Decomposition, SingleRank};
use pme_core::{Atoms, Cell, PairTable, Result};
use pme_math::linalg::Vec3;

use super::route::{Messages, Route};

/// Each rank needs the atoms within `reach` of its domain of `cell`, and the scaled partners of those in it.
/// With no reach, each atom goes to exactly one rank, and pairs between ranks are left out.
pub struct Domains {
    pub cell: Cell,
    /// The corner of the cell.
    pub origin: Vec3,
    pub decomposition: Decomposition,
    pub reach: f64,
    pub table: Table,
}

/// Whose scaled pairs and labels a route carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Charges,
    /// The added term in this slot of the solver.
    Term(usize),
}

/// Finds the routes from the ranks on which the host has its atoms to the ranks that compute them.
pub trait AtomExchange {
    fn communicator(&self) -> &dyn Communicator;

    /// The number of ids that the host has given on this rank.
    fn atoms(&self) -> usize;

    /// Replaces `route` on all ranks, unless it still serves on all. Returns whether it did.
    fn update_route(&self, route: &mut Option<Route>, positions: &[Vec3], domains: &Domains) -> Result<bool>;
}

/// Whether the system is on one machine or on many.
#[derive(Clone, Copy)]
pub enum Ranks<'a> {
    /// The atoms at hand are all of it, with these scaled pairs.
    One(&'a PairTable),
    Many(&'a dyn AtomExchange),
}

impl<'a> Ranks<'a> {
    pub fn communicator(self) -> &'a dyn Communicator {
        match self {
            Self::One(_) => &SingleRank,
            Self::Many(exchange) => exchange.communicator(),
        }
    }

    /// The scaled pairs, for a sum that is planned only on one machine.
    pub(crate) fn pairs_of_one(self) -> &'a PairTable {
        let Self::One(pairs) = self else { unreachable!("many ranks plan a single mesh for point charges") };
        pairs
    }

    /// Runs `work` on the atoms of one compact domain on each rank, so that neighbours meet. It also gets their scaled
    /// pairs and, on many ranks, their ids.
    pub(crate) fn by_domain<R>(
        self,
        hosted: &Atoms,
        work: impl FnOnce(&Atoms, &PairTable, Option<&[usize]>) -> Result<R>,
    ) -> Result<R> {
        let exchange = match self {
            Self::One(pairs) => return work(hosted, pairs, None),
            Self::Many(exchange) => exchange,
        };
        let (communicator, cell, mut route) = (exchange.communicator(), hosted.cell.reduced(), None);
        let decomposition = Decomposition::new(&cell, 0.0, communicator.size());
        exchange.update_route(
            &mut route,
            hosted.positions,
            &Domains { cell, origin: [0.0; 3], decomposition, reach: 0.0, table: Table::Charges },
        )?;
        let route = route.expect("the route was just made");
        let (mut messages, mut positions, mut charges) = (Messages::default(), Vec::new(), Vec::new());
        route.send(communicator, &mut messages, hosted.positions, &mut positions);
        route.send(communicator, &mut messages, hosted.charges, &mut charges);
        work(&Atoms::new(&positions, &charges, &hosted.cell)?, &route.pairs, Some(&route.ids))
    }
}
