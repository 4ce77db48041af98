//! The neighbour list, and when it has to be built again.

use std::sync::OnceLock;

use pme_core::{Atoms, BlockFields, Cell, Error, PairTable, Real, Result, ScaledPair, SortedAtoms};
use pme_math::linalg::{self, norm};
use pme_threads::parallel::{self, *};

use crate::clusters::{BlockList, CLUSTER};
use crate::copies::{AddCopies, Copies};
use crate::reach::Reach;
use crate::search::{Budget, Scratch, Search};

/// The most pairs of atoms that may share a bin. Beyond it the atoms lie in a heap, and the list would take gigabytes.
const MAX_PAIRS_IN_BINS: f64 = 1e9;

/// Two atoms within the cutoff. In a small cell, they may appear once for each of several images, or be one atom.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pair {
    /// The two atoms.
    pub atoms: [usize; 2],
    /// From the image of the second atom to the first, in the precision of the list.
    pub separation: [f64; 3],
}

/// The state of the atoms when the list was built. Lengths are in cutoffs.
#[derive(Clone, Copy, Debug)]
struct Built {
    generation: u64,
    cell: Cell,
    /// How far the distance of a pair may change.
    slack: f64,
    drift: f64,
    has_pairs: bool,
}

/// Lists the pairs within the cutoff of some [`SortedAtoms`] plus a skin, in O(N), for any cell.
#[derive(Default)]
pub struct NeighbourList<T> {
    skin: f64,
    memory_limit: Option<u64>,
    built: Option<Built>,
    reach: Reach,
    pub(crate) blocks: Vec<BlockList<T>>,
    /// For each block, everywhere that its atoms are held, in a fixed order.
    copies: Vec<Vec<Copies>>,
    scratch: PerThread<Scratch<T>>,
}

impl<T: Real> NeighbourList<T> {
    /// An empty list. With a thicker `skin`, it lasts longer and costs more to run through.
    pub fn new(skin: f64) -> Result<Self> {
        let mut list = Self::default();
        list.set_skin(skin)?;
        Ok(list)
    }

    /// Sets the skin of the next build.
    #[doc(hidden)]
    pub fn set_skin(&mut self, skin: f64) -> Result<()> {
        if !(0.0..f64::INFINITY).contains(&skin) {
            return Err(Error::invalid("skin", format!("{skin} is not a length of zero or more")));
        }
        self.skin = skin;
        Ok(())
    }

    /// Reads `atoms` into `sorted`. If the list no longer holds for them, it sorts and builds again, and returns true.
    /// The `pairs` must be the same in every call.
    pub fn update(&mut self, sorted: &mut SortedAtoms<T>, atoms: &Atoms, pairs: &PairTable) -> Result<bool> {
        sorted.update(atoms)?;
        let stale = self.is_stale(sorted);
        if stale {
            sorted.sort(atoms)?;
            self.build(sorted, pairs)?;
        }
        Ok(stale)
    }

    /// Whether motion or strain may have brought an unlisted pair within the cutoff.
    pub fn is_stale(&self, atoms: &SortedAtoms<T>) -> bool {
        self.built.zip(self.skin_needed(atoms)).is_none_or(|(built, needed)| needed > built.slack * atoms.length_unit())
    }

    /// Visits each pair within the cutoff once, scaled ones included.
    pub fn for_each_pair(&self, atoms: &SortedAtoms<T>, mut visit: impl FnMut(Pair)) -> Result<()> {
        self.check_fresh(atoms)?;
        let (lanes, mut local) = (atoms.instructions().lanes::<T>(), Vec::new());
        for list in &self.blocks {
            local.clear();
            local.extend(list.halo.atoms(atoms));
            for cluster in list.clusters(lanes) {
                let atom = |entry: usize| local.get(cluster.local(entry));
                for member in 0..CLUSTER {
                    let Some(&(i, here)) = atom(member) else { continue };
                    for &(j, there) in (member + 1..cluster.entries()).filter_map(atom) {
                        let separation = linalg::sub(here, there);
                        if norm(separation) < 1.0 {
                            visit(Pair { atoms: [i, j], separation: linalg::scale(separation, atoms.length_unit()) });
                        }
                    }
                }
            }
        }
        Ok(())
    }

    pub(crate) fn check_fresh(&self, atoms: &SortedAtoms<T>) -> Result<()> {
        if self.is_stale(atoms) {
            Err(Error::invalid("neighbour list", "it is stale; update it first"))
        } else {
            Ok(())
        }
    }
}

#[doc(hidden)]
impl<T: Real> NeighbourList<T> {
    /// Makes a build fail instead of listing more than so many bytes.
    pub fn with_memory_limit(self, bytes: u64) -> Self {
        Self { memory_limit: Some(bytes), ..self }
    }

    /// Builds the list for atoms that have just been sorted.
    pub fn build(&mut self, atoms: &SortedAtoms<T>, pairs: &PairTable) -> Result<()> {
        self.build_sparse(atoms, pairs, &[])
    }

    /// Like [`Self::build`], but it may leave out any pair of two `passive` atoms. They have one flag each, or none at all.
    pub fn build_sparse(&mut self, atoms: &SortedAtoms<T>, pairs: &PairTable, passive: &[bool]) -> Result<()> {
        self.built = None;
        pairs.check_atoms(atoms.len())?;
        Error::check_limit(
            "the atoms lie in a heap that is tiny for their cell or extent: the number of pairs in it",
            atoms.pairs_in_bins(),
            MAX_PAIRS_IN_BINS,
        )?;
        let (cell, drift) = (*atoms.cell(), atoms.drift());
        // Scaled pairs beyond their radius must stay well apart, since their 1/r is added and then taken out again.
        let skin = (self.skin / atoms.length_unit()).min(0.3 * nearest_radius(&cell));
        let block_size: f64 = (0..3).map(|axis| norm(cell.vectors()[axis]) / atoms.grid().blocks[axis] as f64).sum();
        let slack = skin + 4.5 * drift + 1e-12;
        let rounding = 4.0 * T::epsilon().wide() * (block_size + 2.0);
        let scaled_radius = nearest_radius(&cell) - slack;
        self.reach.measure(atoms.grid(), &cell, 1.0 + slack + 2.0 * drift)?;

        self.blocks.resize_with(atoms.blocks().len(), BlockList::default);
        self.scratch.prepare(|_| {});
        let (reach, radius) = (&self.reach, 1.0 + slack + rounding);
        let (budget, failure) = (&Budget::new(self.memory_limit.unwrap_or(u64::MAX)), OnceLock::new());
        parallel::for_each(self.blocks.par_iter_mut().enumerate(), |(block, list)| {
            list.clear();
            if !atoms.blocks()[block].own_sites().is_empty() && failure.get().is_none() {
                let scratch = &mut self.scratch.get();
                let search =
                    Search { list, scratch, atoms, pairs, passive, block, reach, radius, scaled_radius, budget };
                if let Err(error) = search.run_on(atoms.instructions()) {
                    *list = BlockList::default();
                    failure.get_or_init(|| error);
                }
            }
        });
        if let Some(error) = failure.into_inner() {
            self.blocks.clear();
            return Err(error);
        }

        self.copies.resize_with(self.blocks.len(), Vec::new);
        self.copies.iter_mut().for_each(Vec::clear);
        for (holder, list) in self.blocks.iter().enumerate() {
            for run in &list.halo.runs {
                self.copies[run.block as usize].push(Copies {
                    holder: holder as u32,
                    local: run.local,
                    slot: run.slot,
                    len: run.len,
                });
            }
        }
        self.built = Some(Built { generation: atoms.generation(), cell, slack, drift, has_pairs: !pairs.is_empty() });
        Ok(())
    }

    /// The skin with which the list would just hold for the present atoms, unless they were sorted since.
    pub fn skin_needed(&self, atoms: &SortedAtoms<T>) -> Option<f64> {
        let built = self.built.filter(|built| built.generation == atoms.generation())?;
        let [least, most] = atoms.cell().stretch_from(&built.cell);
        let motion = 2.0 * (atoms.drift() + most * built.drift);
        // No unlisted pair may come within the cutoff, and no scaled partner may leave it or meet a nearer image.
        let mut needed = ((1.0 + motion) / least - 1.0).max(0.5 * motion);
        if built.has_pairs {
            needed = needed.max(nearest_radius(&built.cell) - (nearest_radius(atoms.cell()) - motion) / most);
        }
        Some(needed * atoms.length_unit())
    }

    /// The scaled pairs that the kernel treats as ordinary ones.
    pub fn distant_pairs(&self) -> impl Iterator<Item = ScaledPair> {
        self.blocks.iter().flat_map(|list| &list.distant).copied()
    }

    /// Adds the fields at every copy of each atom. `local_fields` gives those at the local atoms of a block.
    pub(crate) fn add_copies<'a>(
        &self,
        atoms: &SortedAtoms<T>,
        local_fields: &(dyn Fn(usize) -> &'a [T] + Sync),
        fields: &mut [BlockFields<T>],
    ) {
        parallel::for_each(fields.par_iter_mut().zip(&self.copies), |(fields, copies)| {
            AddCopies { local_fields: &|block| local_fields(block), copies, fields }.run_on(atoms.instructions());
        });
    }

    /// The listed neighbours of all clusters.
    pub fn entries(&self) -> usize {
        self.blocks.iter().map(|list| list.neighbours.len()).sum()
    }
}

/// Within this distance, in cutoffs, an image is both the nearest one and inside the cutoff.
fn nearest_radius(cell: &Cell) -> f64 {
    (0.5 * cell.least_height()).min(1.0)
}
