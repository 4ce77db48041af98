//! The short-range sum of a system with empty space, less the pairs within its dense patches.
//!
//! An atom outside the patches is a stray. No two patches are within the cutoff, so every pair that is left has one. Those
//! are few, and their cutoff may be long, so they are found anew at each step and summed in double precision.

use std::array::from_fn;

use pme_core::{AtomTensors, Atoms, Cell, Field, InstructionSet, PairTable, ScaledPair, Split, Sums};
use pme_math::linalg::{self, Vec3};
use pme_threads::parallel::{self, *};

use crate::cells::{Cells, Census, StrayWork};
use crate::law::Law;
use crate::stray_kernel::{STRAY, ScaledLanes, Scratch, Site, StraySums, Surroundings};

/// The key of a member of a patch that has no stray within reach.
const REMOTE: u32 = u32::MAX;
/// Atoms for one task.
const CHUNK: usize = 128;

/// Sums the pairs with a stray, and the self term of each stray.
#[derive(Debug)]
pub struct StrayPairs {
    split: Split,
    accuracy: f64,
    is_smooth: bool,
    law: Law<f64>,
    instructions: InstructionSet,
    cells: Cells,
    census: Census,
    /// By atom.
    keys: Vec<u32>,
    /// By cell: whether a stray is within reach.
    is_near: Vec<bool>,
    /// By key: how many atoms have been placed.
    placed: Vec<u32>,
    sites: Vec<Site>,
    /// By site: the field and potential, and the two parts of the virial.
    results: Vec<[Field; 3]>,
    scratch: PerThread<Scratch>,
}

impl StrayPairs {
    /// The `accuracy` is that of [`ShortRange`](crate::ShortRange).
    pub fn new(split: &Split, accuracy: f64, is_smooth: bool, cells: Cells, instructions: InstructionSet) -> Self {
        let (census, keys, is_near, placed, sites, results, scratch) = Default::default();
        let (law, split) = (Law::fit(split, [false; 2], accuracy, is_smooth), split.clone());
        Self {
            split,
            accuracy,
            is_smooth,
            law,
            instructions,
            cells,
            census,
            keys,
            is_near,
            placed,
            sites,
            results,
            scratch,
        }
    }

    /// Sorts the atoms that have any such pair. `homes` has the patch of each, and `cell` is that of the grid.
    pub fn sort(&mut self, positions: &[Vec3], cell: &Cell, homes: &[u32]) -> StrayWork {
        let Self { cells, census, keys, is_near, placed, sites, .. } = self;
        let (count, reach) = (cells.count(), cells.reach(cell, self.split.cutoff()));
        keys.clear();
        is_near.clear();
        is_near.resize(count, false);
        placed.clear();
        placed.resize(2 * count, 0);
        if homes.contains(&STRAY) {
            keys.extend(positions.iter().map(|&position| cells.locate(cell.fractional(position)).0 as u32));
        }
        for (&key, _) in keys.iter().zip(homes).filter(|&(_, &home)| home == STRAY) {
            if std::mem::replace(&mut placed[key as usize], 1) == 0 {
                cells.for_each_run(key as usize, reach, |run, _| is_near[run].fill(true));
            }
        }
        for (key, _) in keys.iter_mut().zip(homes).filter(|&(_, &home)| home != STRAY) {
            *key = if is_near[*key as usize] { *key + count as u32 } else { REMOTE };
        }
        census.take(cells, keys.iter().copied().filter(|&key| key != REMOTE));
        placed.fill(0);
        sites.resize(census.slots(0..2 * count).len(), Site::default());
        for (atom, &key) in keys.iter().enumerate().filter(|&(_, &key)| key != REMOTE) {
            let (image, next) = (cells.locate(cell.fractional(positions[atom])).1, &mut placed[key as usize]);
            let position = linalg::sub(positions[atom], cell.cartesian(image));
            sites[census.slots(key as usize..key as usize).start + *next as usize] =
                Site { position, charge: 0.0, atom: atom as u32, key };
            *next += 1;
        }
        census.work(cells, reach)
    }

    /// For `atoms` at the positions that were sorted, in the cell of the grid.
    pub fn sum(&mut self, atoms: &Atoms, homes: &[u32], pairs: &PairTable, virial: bool) {
        if atoms.widths.is_empty() == self.law.has_clouds() {
            self.law = Law::fit(&self.split, [!atoms.widths.is_empty(), false], self.accuracy, self.is_smooth);
        }
        self.sites.iter_mut().for_each(|site| site.charge = atoms.charges[site.atom as usize]);
        let surroundings = Surroundings {
            atoms,
            homes,
            pairs,
            cells: &self.cells,
            census: &self.census,
            sites: &self.sites,
            law: &self.law,
            split: &self.split,
            lanes: ScaledLanes::new(atoms, self.split.cutoff()),
            virial,
        };
        self.results.clear();
        self.results.resize(self.sites.len(), Default::default());
        self.scratch.prepare(Scratch::fit);
        parallel::for_each(
            self.results.par_chunks_mut(CHUNK).zip(self.sites.par_chunks(CHUNK)),
            |(results, targets)| {
                let (surroundings, scratch) = (&surroundings, &mut *self.scratch.get());
                self.instructions.run(StraySums { surroundings, targets, results, scratch });
            },
        );
    }

    /// Adds what [`Self::sum`] found, and corrects those of the `loose` pairs that it took for ordinary ones.
    /// These are all scaled pairs that are not within one patch.
    pub fn add_to(
        &self,
        atoms: &Atoms,
        homes: &[u32],
        loose: &[ScaledPair],
        fields: &mut [Field],
        virials: &mut AtomTensors,
    ) -> Sums {
        let mut sums = Sums::default();
        for (site, [field, [xx, yy, zz, _], [xy, xz, yz, _]]) in self.sites.iter().zip(self.results.iter().copied()) {
            let (atom, tensor) = (site.atom as usize, [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]);
            fields[atom] = from_fn(|k| fields[atom][k] + field[k]);
            sums.add_scaled(0.5 * atoms.charges[atom], &Sums::new(field[3], tensor));
            if !virials.is_empty() {
                virials.add(atom, 1.0, &tensor);
            }
        }
        let lanes = ScaledLanes::new(atoms, self.split.cutoff());
        let has_stray = |pair: [usize; 2]| pair.iter().any(|&atom| homes[atom] == STRAY);
        for pair in loose.iter().filter(|pair| !(has_stray(pair.atoms) && lanes.has_lane(atoms, pair.atoms))) {
            let separation = lanes.separation(atoms, pair.atoms);
            let law = self.split.kernel().between(atoms, pair.atoms, linalg::norm(separation)).times(pair.scale - 1.0);
            sums.add_pair(atoms, fields, pair.atoms, separation, law);
            virials.add_pair(atoms, pair.atoms, separation, law);
        }
        sums
    }
}
