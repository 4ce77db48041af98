//! Keeps track of where the host has its atoms, and renews the route when they have moved.

use std::cell::RefCell;

use pme::ranks::{AtomExchange, Domains, Route};
use pme_core::communicator::Communicator;
use pme_core::linalg::Vec3;
use pme_core::{Result, ScaledPair};

use crate::communicator::MpiCommunicator;
use crate::directory::Directory;
use crate::route;

pub(crate) struct Registry {
    directory: Directory,
    /// The host's atoms as the directory knows them, unless it has refused the last ones.
    registered: Option<Vec<usize>>,
    /// How often the host has dealt its atoms anew.
    registrations: u64,
}

impl Registry {
    pub fn new(ranks: &MpiCommunicator, ids: &[usize], pairs: &[ScaledPair]) -> Result<Self> {
        Ok(Self { directory: Directory::new(ranks, ids, pairs)?, registered: Some(ids.to_vec()), registrations: 0 })
    }

    /// For one call, in which the host has the atoms with these `ids`.
    pub fn exchange<'a>(&'a mut self, ranks: &'a MpiCommunicator, ids: &'a [usize]) -> impl AtomExchange + 'a {
        Exchange { ranks, ids, registry: RefCell::new(self) }
    }
}

struct Exchange<'a> {
    ranks: &'a MpiCommunicator,
    ids: &'a [usize],
    registry: RefCell<&'a mut Registry>,
}

impl AtomExchange for Exchange<'_> {
    fn communicator(&self) -> &dyn Communicator {
        self.ranks
    }

    fn atoms(&self) -> usize {
        self.ids.len()
    }

    fn update_route(&self, route: &mut Option<Route>, positions: &[Vec3], domains: &Domains) -> Result<bool> {
        let Registry { directory, registered, registrations } = &mut **self.registry.borrow_mut();
        let is_same = registered.as_deref() == Some(self.ids);
        let known = route.as_ref().filter(|route| is_same && route.registration == *registrations);
        let serves = known.is_some_and(|route| route::serves(route, domains, positions));
        let [have_changed, is_stale] = self.communicator().greatest([!is_same, !serves].map(f64::from));
        if is_stale > 0.0 {
            *route = None;
            if have_changed > 0.0 {
                (*registered, *registrations) = (None, *registrations + 1);
                directory.register(self.ranks, self.ids)?;
                *registered = Some(self.ids.to_vec());
            }
            *route = Some(Route {
                registration: *registrations,
                ..route::find(self.ranks, directory, domains, positions, self.ids)?
            });
        }
        Ok(is_stale > 0.0)
    }
}
