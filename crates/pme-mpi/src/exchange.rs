//! Keeps track of where the host has its atoms, and renews the route when they have moved.

use std::cell::RefCell;

use pme::ranks::{AtomExchange, Domains, Route, Table};
use pme_core::communicator::Communicator;
use pme_core::{Result, ScaledPair};
use pme_math::linalg::Vec3;
use rustc_hash::FxHashMap;

use crate::communicator::MpiCommunicator;
use crate::directory::Directory;
use crate::route;

/// The tables of the charges and of the added terms.
pub(crate) struct Registry {
    charges: Listing,
    /// By the slot of the terms.
    added: FxHashMap<usize, Listing>,
    /// How often the host has dealt its atoms anew, or replaced a table.
    registrations: u64,
}

struct Listing {
    directory: Directory,
    /// The host's atoms as the directory knows them, unless it has refused the last ones.
    registered: Option<Vec<usize>>,
    /// The count of the registry at that time.
    registration: u64,
}

impl Listing {
    fn new(directory: Directory, ids: &[usize], registration: u64) -> Self {
        Self { directory, registered: Some(ids.to_vec()), registration }
    }
}

impl Registry {
    /// No route of an `earlier` registry serves this one.
    pub fn new(ranks: &MpiCommunicator, ids: &[usize], pairs: &[ScaledPair], earlier: Option<&Self>) -> Result<Self> {
        let registrations = earlier.map_or(0, |earlier| earlier.registrations + 1);
        let charges = Listing::new(Directory::new(ranks, ids, pairs)?, ids, registrations);
        Ok(Self { charges, added: FxHashMap::default(), registrations })
    }

    /// The table for added terms, with their own `pairs` or those of the charges. It still lacks its labels.
    pub fn directory_for(
        &self,
        ranks: &MpiCommunicator,
        ids: &[usize],
        pairs: Option<&[ScaledPair]>,
    ) -> Result<Directory> {
        // This also checks that the ids are those of the solver's atoms.
        let mut directory = self.charges.directory.clone();
        directory.register(ranks, ids)?;
        if ranks.as_dyn().any(pairs.is_some()) {
            Directory::new(ranks, ids, pairs.unwrap_or_default())
        } else {
            Ok(directory)
        }
    }

    pub fn set_added(&mut self, slot: usize, directory: Directory, ids: &[usize]) {
        self.registrations += 1;
        self.added.insert(slot, Listing::new(directory, ids, self.registrations));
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
        let Registry { charges, added, registrations } = &mut **self.registry.borrow_mut();
        let Listing { directory, registered, registration } = match domains.table {
            Table::Charges => charges,
            Table::Term(slot) => added.get_mut(&slot).expect("terms are added together with their table"),
        };
        let is_same = registered.as_deref() == Some(self.ids);
        let known = route.as_ref().filter(|route| is_same && route.registration == *registration);
        let serves = known.is_some_and(|route| route::serves(route, domains, positions));
        let [have_changed, is_stale] = self.communicator().greatest([!is_same, !serves].map(f64::from));
        if is_stale > 0.0 {
            *route = None;
            if have_changed > 0.0 {
                *registrations += 1;
                (*registered, *registration) = (None, *registrations);
                directory.register(self.ranks, self.ids)?;
                *registered = Some(self.ids.to_vec());
            }
            *route = Some(Route {
                registration: *registration,
                ..route::find(self.ranks, directory, domains, positions, self.ids)?
            });
        }
        Ok(is_stale > 0.0)
    }
}
