//! The short-range sum of a system with empty space, less the pairs within its dense patches.
//!
//! No two patches are within the cutoff, so every pair that is left has an atom outside the patches. Such pairs are few,
//! and their cutoff may be long, so they are found anew at each step and summed in double precision.

use pme_core::{Atoms, Cell, InstructionSet, Outputs, PairTable, ScaledPair, SourceColumns, Split, Sums, Wanted};
use pme_math::linalg::{self, Vec3};
use pme_threads::parallel::{self, *};

use crate::cells::{Cells, Census, OutsideWork};
use crate::law::{Fit, Law};
use crate::outside_kernel::{OUTSIDE, OutsideSums, ScaledLanes, Scratch, Site, Surroundings};

/// The key of a member of a patch that has no outside atom within reach.
const REMOTE: u32 = u32::MAX;
/// Atoms for one task.
const CHUNK: usize = 128;

/// Sums the pairs with an outside atom, and the self term of each outside atom.
#[derive(Debug)]
pub struct OutsidePairs {
    law: Law<f64>,
    instructions: InstructionSet,
    cells: Cells,
    census: Census,
    /// By atom.
    keys: Vec<u32>,
    /// By cell: whether an outside atom is within reach.
    is_near: Vec<bool>,
    /// By key: how many atoms have been placed.
    placed: Vec<u32>,
    sites: Vec<Site>,
    /// For each chunk of the sites.
    results: Vec<Outputs>,
    scratch: PerThread<Scratch>,
}

impl OutsidePairs {
    /// For the law of a `split`, on a grid of `cells`.
    pub fn new(split: &Split, fit: Fit, cells: Cells, instructions: InstructionSet) -> Self {
        let (census, keys, is_near, placed, sites, results, scratch) = Default::default();
        let law = Law::new(split, fit, SourceColumns::default());
        Self { law, instructions, cells, census, keys, is_near, placed, sites, results, scratch }
    }

    /// Sorts the atoms that have any such pair. `homes` has the patch of each, and `cell` is that of the grid.
    pub fn sort(&mut self, positions: &[Vec3], cell: &Cell, homes: &[u32]) -> OutsideWork {
        let Self { cells, census, keys, is_near, placed, sites, .. } = self;
        let (count, reach) = (cells.count(), cells.reach(cell, self.law.split.cutoff()));
        keys.clear();
        is_near.clear();
        is_near.resize(count, false);
        placed.clear();
        placed.resize(2 * count, 0);
        if homes.contains(&OUTSIDE) {
            keys.extend(positions.iter().map(|&position| cells.locate(cell.fractional(position)).0 as u32));
        }
        for (&key, _) in keys.iter().zip(homes).filter(|&(_, &home)| home == OUTSIDE) {
            if std::mem::replace(&mut placed[key as usize], 1) == 0 {
                cells.for_each_run(key as usize, reach, |run, _| is_near[run].fill(true));
            }
        }
        for (key, _) in keys.iter_mut().zip(homes).filter(|&(_, &home)| home != OUTSIDE) {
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
    pub fn sum(&mut self, atoms: &Atoms, homes: &[u32], pairs: &PairTable, mut wanted: Wanted) {
        let cutoff = self.law.split.cutoff();
        let (columns, lanes) = (atoms.columns_in(1.0, cutoff), ScaledLanes::new(atoms, cutoff));
        self.law.adapt(columns.map(|column| !column.is_empty()));
        self.sites.iter_mut().for_each(|site| site.charge = atoms.charges[site.atom as usize]);
        // The whole virial is the sum of those of the atoms, and the forces on dipoles come from the gradients.
        (wanted.atom_virials, wanted.gradients) = (wanted.atom_virials || wanted.virial, !atoms.dipoles.is_empty());
        let (cells, census, sites, law) = (&self.cells, &self.census, &self.sites, &self.law);
        let surroundings = &Surroundings { atoms, homes, pairs, cells, census, sites, law, columns, lanes, wanted };
        let units = Outputs::units(1.0, cutoff, cutoff.powi(-law.split.kernel().power()));
        self.results.resize_with(self.results.len().max(sites.len().div_ceil(CHUNK)), Outputs::default);
        self.scratch.prepare(Scratch::fit);
        parallel::for_each(self.results.par_iter_mut().zip(sites.par_chunks(CHUNK)), |(outputs, targets)| {
            outputs.reset(targets.len(), wanted);
            self.instructions.run(OutsideSums { surroundings, targets, outputs, scratch: &mut self.scratch.get() });
            for (column, units) in outputs.columns_mut().into_iter().zip(units.columns()) {
                column.iter_mut().for_each(|quad| *quad = std::array::from_fn(|k| quad[k] * units[k]));
            }
            for (index, (force, site)) in outputs.dipole_forces.iter_mut().zip(targets).enumerate() {
                let [x, y, z] = linalg::combine(atoms.dipole(site.atom as usize), &outputs.gradients.tensor(index));
                *force = [x, y, z, 0.0];
            }
        });
    }

    /// Adds what [`Self::sum`] found, and corrects those of the `loose` pairs that it took for ordinary ones.
    /// These are all scaled pairs that are not within one patch.
    pub fn add_to(&self, atoms: &Atoms, homes: &[u32], loose: &[ScaledPair], outputs: &mut Outputs) -> Sums {
        let (split, lanes) = (&self.law.split, ScaledLanes::new(atoms, self.law.split.cutoff()));
        let has_lane =
            |pair: [usize; 2]| pair.iter().any(|&atom| homes[atom] == OUTSIDE) && lanes.has_lane(atoms, pair);
        let mut sums =
            outputs.add_nearest_images(atoms, loose.iter().copied().filter(|pair| !has_lane(pair.atoms)), |pair, r| {
                split.kernel().derivatives_for(atoms, pair.atoms, r).times(pair.scale - 1.0)
            });
        for (found, sites) in self.results.iter().zip(self.sites.chunks(CHUNK)) {
            outputs.add_at(sites.iter().map(|site| site.atom as usize), found);
            for (index, site) in sites.iter().enumerate() {
                let polarization = linalg::dot(atoms.dipole(site.atom as usize), found.field(index));
                sums.energy += 0.5 * (site.charge * found.fields[index][3] - polarization);
            }
            (0..found.virials.len())
                .for_each(|index| linalg::add_scaled(&mut sums.virial, 1.0, &found.virials.tensor(index)));
        }
        sums
    }
}
