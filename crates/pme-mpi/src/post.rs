//! Carries atoms along their route at each step, and their fields back.

use std::array::from_fn;
use std::cell::RefCell;

use pme::ranks::{Courier, Need, Visitors};
use pme_core::team::Team;
use pme_core::{Atoms, Field, Result, ScaledPair};

use crate::directory::Directory;
use crate::ranks::Ranks;
use crate::route::Route;

pub(crate) struct Post {
    directory: Directory,
    /// The host's atoms as the directory knows them, unless it has refused the last ones.
    registered: Option<Vec<usize>>,
    pub route: Option<Route>,
    routes_made: u64,
    buffers: Buffers,
}

#[derive(Default)]
struct Buffers {
    /// By rank, the messages on the side of the host and of the domain. They hold position and charge, and then fields.
    hosted: Vec<Vec<[f64; 4]>>,
    visiting: Vec<Vec<[f64; 4]>>,
    positions: Vec<[f64; 3]>,
    charges: Vec<f64>,
    fields: Vec<Field>,
}

impl Post {
    pub fn new(ranks: &Ranks, ids: &[usize], pairs: &[ScaledPair]) -> Result<Self> {
        let directory = Directory::new(ranks, ids, pairs)?;
        Ok(Self { directory, registered: Some(ids.to_vec()), route: None, routes_made: 0, buffers: Buffers::default() })
    }

    /// The courier for one call, in which the host has the atoms with these `ids`.
    pub fn courier<'a>(&'a mut self, ranks: &'a Ranks, ids: &'a [usize]) -> impl Courier + 'a {
        Call { ranks, ids, post: RefCell::new(self) }
    }

    fn update_route(&mut self, ranks: &Ranks, ids: &[usize], atoms: &Atoms, need: &Need) -> Result<()> {
        let is_same = self.registered.as_deref() == Some(ids);
        let serves = is_same && self.route.as_ref().is_some_and(|route| route.serves(need, atoms.positions));
        let [have_changed, is_stale] = ranks.team().greatest([!is_same, !serves].map(f64::from)).map(|flag| flag > 0.0);
        if is_stale {
            self.route = None;
            if have_changed {
                self.registered = None;
                self.directory.register(ranks, ids)?;
                self.registered = Some(ids.to_vec());
            }
            self.route = Some(Route::new(ranks, &self.directory, need, atoms.positions, ids)?);
            self.routes_made += 1;
        }
        Ok(())
    }
}

impl Buffers {
    fn send_atoms(&mut self, team: &dyn Team, route: &Route, atoms: &Atoms) {
        let site = |&index: &u32| {
            let [x, y, z] = atoms.positions[index as usize];
            [x, y, z, atoms.charges[index as usize]]
        };
        self.hosted.resize_with(team.size(), Vec::new);
        self.visiting.resize_with(team.size(), Vec::new);
        for rank in others(team) {
            fit(&mut self.hosted[rank], route.sends[rank].len());
            fit(&mut self.visiting[rank], route.arrivals[rank].iter().map(|range| range.len()).sum());
            self.hosted[rank].iter_mut().zip(&route.sends[rank]).for_each(|(slot, index)| *slot = site(index));
        }
        team.trade_vectors(&self.hosted, &mut self.visiting);

        fit(&mut self.positions, route.ids.len());
        fit(&mut self.charges, route.ids.len());
        fit(&mut self.fields, route.ids.len());
        let mut put =
            |atom: usize, [x, y, z, charge]: [f64; 4]| (self.positions[atom], self.charges[atom]) = ([x, y, z], charge);
        visitors_from(route, team.rank())
            .zip(&route.sends[team.rank()])
            .for_each(|(atom, index)| put(atom, site(index)));
        for rank in others(team) {
            visitors_from(route, rank).zip(&self.visiting[rank]).for_each(|(atom, &site)| put(atom, site));
        }
    }

    fn return_fields(&mut self, team: &dyn Team, route: &Route, fields: &mut [Field]) {
        for rank in others(team) {
            visitors_from(route, rank).zip(&mut self.visiting[rank]).for_each(|(atom, slot)| *slot = self.fields[atom]);
        }
        team.trade_vectors(&self.visiting, &mut self.hosted);
        fields.fill([0.0; 4]);
        let mut add =
            |index: u32, term: &Field| fields[index as usize] = from_fn(|k| fields[index as usize][k] + term[k]);
        visitors_from(route, team.rank())
            .zip(&route.sends[team.rank()])
            .for_each(|(atom, &index)| add(index, &self.fields[atom]));
        for rank in others(team) {
            route.sends[rank].iter().zip(&self.hosted[rank]).for_each(|(&index, term)| add(index, term));
        }
    }
}

fn others(team: &dyn Team) -> impl Iterator<Item = usize> {
    let own = team.rank();
    (0..team.size()).filter(move |&rank| rank != own)
}

fn visitors_from(route: &Route, rank: usize) -> impl Iterator<Item = usize> {
    let [near, partners] = route.arrivals[rank].clone();
    near.chain(partners)
}

/// Resizes without the doubling that would nearly double the solver's memory.
fn fit<X: Copy + Default>(values: &mut Vec<X>, len: usize) {
    values.reserve_exact(len.saturating_sub(values.len()));
    values.resize(len, X::default());
}

struct Call<'a> {
    ranks: &'a Ranks,
    ids: &'a [usize],
    post: RefCell<&'a mut Post>,
}

impl Courier for Call<'_> {
    fn team(&self) -> &dyn Team {
        self.ranks
    }

    fn ids(&self) -> &[usize] {
        self.ids
    }

    fn visit(
        &self,
        atoms: &Atoms,
        need: &Need,
        fields: &mut [Field],
        work: &mut dyn FnMut(Visitors) -> Result<()>,
    ) -> Result<()> {
        let post = &mut **self.post.borrow_mut();
        post.update_route(self.ranks, self.ids, atoms, need)?;
        let (route, buffers) = (post.route.as_ref().expect("the route was just updated"), &mut post.buffers);
        buffers.send_atoms(self.ranks, route, atoms);
        work(Visitors {
            positions: &buffers.positions,
            charges: &buffers.charges,
            ids: &route.ids,
            pairs: &route.pairs,
            route: post.routes_made,
            fields: &mut buffers.fields,
        })?;
        buffers.return_fields(self.ranks, route, fields);
        Ok(())
    }
}
