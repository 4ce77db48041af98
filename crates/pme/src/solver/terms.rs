//! The terms that other crates have added to the steps of a solver.

use pme_core::{Atoms, Cell, Error, Features, Geometry, Result, Sums, Wanted};
use pme_math::linalg::Vec3;

use crate::ranks::Ranks;
use crate::term::{Built, Term};
use crate::{Request, Summary};

#[derive(Default)]
pub(super) struct Terms {
    slots: Vec<Slot>,
    /// The sums of the running call, if it has begun to compute the terms.
    sums: Option<Sums>,
}

/// The terms that were added under one name.
struct Slot {
    name: String,
    terms: Vec<Box<dyn Term>>,
    features: Features,
    /// Set if they are for the atoms of an earlier system. A step without them would be quietly wrong.
    is_outdated: bool,
    /// Set if they have positions of their own.
    sites: Option<Sites>,
}

#[derive(Default)]
struct Sites {
    positions: Vec<Vec3>,
    /// Whether the last step has computed the `forces`.
    has_forces: bool,
    forces: Vec<Vec3>,
}

fn geometry_of<'a>(sites: &'a Option<Sites>, host: &Geometry<'a>) -> Geometry<'a> {
    sites.as_ref().map_or(*host, |sites| Geometry::new(&sites.positions, host.cell))
}

impl Terms {
    /// The slot that terms of this `name` have, or would get.
    pub fn slot_of(&self, name: &str) -> usize {
        self.slots.iter().position(|slot| slot.name == name).unwrap_or(self.slots.len())
    }

    pub fn insert(&mut self, name: &str, Built { terms, features, .. }: Built) {
        let (index, slot) =
            (self.slot_of(name), Slot { name: name.into(), terms, features, is_outdated: false, sites: None });
        if index == self.slots.len() { self.slots.push(slot) } else { self.slots[index] = slot }
    }

    pub fn each(&mut self) -> impl Iterator<Item = &mut dyn Term> {
        self.slots.iter_mut().flat_map(|slot| &mut slot.terms).map(|term| &mut **term as _)
    }

    pub fn outdate(&mut self) {
        self.slots.iter_mut().for_each(|slot| (slot.is_outdated, slot.terms) = (true, Vec::new()));
    }

    pub fn features(&self) -> Features {
        self.slots.iter().fold(Features::default(), |all, slot| all | slot.features)
    }

    fn find(&self, name: &str) -> Result<usize> {
        let unknown = || Error::invalid("terms", format!("none have been added under the name {name:?}"));
        Some(self.slot_of(name)).filter(|&index| index < self.slots.len()).ok_or_else(unknown)
    }

    pub fn set_positions(&mut self, name: &str, positions: &[Vec3]) -> Result<()> {
        let index = self.find(name)?;
        pme_core::check_magnitudes("position", positions.as_flattened(), 3)?;
        positions.clone_into(&mut self.slots[index].sites.get_or_insert_default().positions);
        Ok(())
    }

    pub fn forces(&self, name: &str) -> Result<&[Vec3]> {
        let sites = self.slots[self.find(name)?].sites.as_ref().filter(|sites| sites.has_forces);
        let reason = || format!("the last step has computed no forces at positions of their own for {name:?}");
        sites.map(|sites| &sites.forces[..]).ok_or_else(|| Error::invalid("terms", reason()))
    }

    /// Refuses a step of so many `atoms` on this rank before anything is computed.
    pub fn check(&self, atoms: usize, cell: &Cell) -> Result<()> {
        if self.slots.iter().any(|slot| slot.is_outdated) {
            return Err(Error::invalid(
                "solver",
                "its system was replaced, so its pair laws or Lennard-Jones terms must be added again",
            ));
        }
        self.slots.iter().filter_map(|slot| slot.sites.as_ref()).try_for_each(|sites| {
            Error::check_length("the positions of the terms", atoms, sites.positions.len())?;
            Geometry::new(&sites.positions, *cell).check_values()
        })
    }

    /// Returns whether they keep the tolerance.
    pub fn compute(&mut self, atoms: &Atoms, ranks: Ranks, mut wanted: Wanted) -> Result<bool> {
        // Potentials and fields are electrostatic.
        (wanted.fields, wanted.potentials, wanted.gradients, wanted.forgets_pairs) = Default::default();
        if self.slots.is_empty() || wanted == Wanted::default() {
            return Ok(true);
        }
        let sums = self.sums.insert(Sums::default());
        for Slot { terms, sites, .. } in &mut self.slots {
            for term in terms {
                sums.add_scaled(1.0, &term.compute(&geometry_of(sites, &atoms.geometry()), ranks, wanted)?);
            }
        }
        Ok(self.each().all(|term| term.keeps_tolerance()))
    }

    pub fn deliver(&mut self, request: &mut Request, summary: &mut Summary) {
        for Slot { terms, sites, .. } in &mut self.slots {
            let mut forces = request.forces.as_deref_mut();
            if let Some(Sites { positions, has_forces, forces: own }) = sites {
                own.clear();
                own.resize(positions.len(), [0.0; 3]);
                (*has_forces, forces) = (forces.is_some(), forces.and(Some(&mut own[..])));
            }
            let (forces, virials) =
                (forces.unwrap_or_default(), request.atom_virials.as_deref_mut().unwrap_or_default());
            terms.iter().filter(|_| self.sums.is_some()).for_each(|term| term.add_results(forces, virials));
        }
        self.sums.into_iter().for_each(|sums| summary.add(|terms| &mut terms.van_der_waals, sums));
    }

    pub fn commit(&mut self, geometry: &Geometry) {
        if self.sums.take().is_some() {
            for Slot { terms, sites, .. } in &mut self.slots {
                terms.iter_mut().for_each(|term| term.commit(&geometry_of(sites, geometry)));
            }
        }
    }

    pub fn roll_back(&mut self, ranks: Ranks) {
        if self.sums.take().is_some() {
            self.each().for_each(|term| term.roll_back(ranks));
        }
    }
}
