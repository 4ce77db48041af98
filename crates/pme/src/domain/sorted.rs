//! Keeps the local atoms sorted and listed as they move, and can return to the last successful call.

use pme_core::{Cell, Geometry, Real, Result, SortedAtoms};
use pme_math::linalg::Vec3;
use pme_realspace::NeighbourList;

use super::frame::Frame;
use super::local::LocalAtoms;
use super::neighbours::Neighbours;
use super::skin::Skin;
use crate::Options;
use crate::ranks::Ranks;

/// Without a list, atoms are sorted again after this drift in cutoffs, before their tiles on a mesh grow large.
const DRIFT_WITHOUT_LIST: f64 = 0.2;
/// Each attempt refines the grid by the crowding that the last one has shown.
const MOST_SORTS: usize = 4;

pub struct Domain<T, F> {
    pub local: LocalAtoms,
    pub sorted: SortedAtoms<T>,
    pub neighbours: Neighbours<T>,
    pub frame: F,
    pub is_frozen: bool,
    /// Whether the atoms have an order that the next geometry may keep.
    is_sorted: bool,
    checkpoint: Checkpoint<F>,
}

/// The state at the last commit. Sorting the same positions again gives the same order and list.
struct Checkpoint<F> {
    frame: F,
    skin: Option<Skin>,
    /// The cell and the generation of the last sort, unless it is not to be restored.
    sort: Option<(Cell, u64)>,
    positions: Vec<Vec3>,
}

impl<T: Real, F: Frame> Domain<T, F> {
    /// For pairs up to `cutoff`, which is the unit of length of the sorted atoms.
    pub fn new(local: LocalAtoms, frame: F, cutoff: f64, options: &Options) -> Self {
        let skin = Some(Skin::new(options.skin, cutoff, options.memory_limit));
        Self {
            local,
            sorted: SortedAtoms::empty(frame.grid(), cutoff, options.instructions),
            neighbours: Neighbours { list: NeighbourList::default().with_memory_limit(options.memory_limit), skin },
            frame,
            is_frozen: false,
            is_sorted: false,
            checkpoint: Checkpoint { frame, skin, sort: None, positions: Vec::new() },
        }
    }

    /// From now on, it lists no pairs.
    pub(crate) fn drop_list(&mut self) {
        (self.neighbours.skin, self.checkpoint.skin) = (None, None);
    }

    /// Reads the positions and the cell, and sorts the atoms if their order or their list no longer serves on any rank.
    pub fn set_geometry(&mut self, hosted: &Geometry, ranks: Ranks) -> Result<()> {
        let Self { local, sorted, neighbours: Neighbours { list, skin }, frame, .. } = self;
        let all = ranks.communicator();
        let suits = std::mem::take(&mut self.is_sorted) & frame.follow(&hosted.cell, all.size());
        let are_others =
            local.receive_positions(&frame.view(hosted), (frame.decomposition(), sorted.length_unit()), ranks)?;
        let (geometry, mut is_stale, mut needed) = (local.geometry(hosted), true, None);
        if suits && !are_others {
            sorted.update_positions(&frame.view(&geometry))?;
            let has_drifted = if skin.is_some() { list.is_stale(sorted) } else { sorted.drift() > DRIFT_WITHOUT_LIST };
            is_stale = has_drifted || !frame.holds(sorted);
            needed = skin.and(list.skin_needed(sorted)).filter(|needed| needed.is_finite());
        }
        let [any_stale, needed] = all.greatest([is_stale.into(), needed.unwrap_or(-1.0)]);
        skin.iter_mut().for_each(Skin::count_step);
        if any_stale > 0.0 {
            frame.centre_on(&geometry, all, self.is_frozen)?;
            for attempt in 1..=MOST_SORTS {
                sort(sorted, frame, &geometry, all.rank())?;
                if attempt == MOST_SORTS || !frame.refit(sorted, all) {
                    break;
                }
            }
            skin.iter_mut().for_each(|skin| skin.renew((needed >= 0.0).then_some(needed), frame.pair_cost()));
        }
        self.is_sorted = true;
        Ok(())
    }

    /// Marks the present state as the one to return to. Any sort since the last commit was of the `hosted` geometry.
    pub fn commit(&mut self, hosted: &Geometry) {
        let (checkpoint, generation) = (&mut self.checkpoint, self.sorted.generation());
        (checkpoint.frame, checkpoint.skin) = (self.frame, self.neighbours.skin);
        // Many ranks may change their routes, so after a failure they sort anew.
        if self.is_sorted && !self.local.is_shared() && checkpoint.sort.is_none_or(|sort| sort.1 != generation) {
            checkpoint.sort = Some((hosted.cell, generation));
            self.local.geometry(hosted).positions.clone_into(&mut checkpoint.positions);
        }
    }

    /// Undoes everything since the last commit. It does not communicate.
    pub fn roll_back(&mut self, ranks: Ranks) {
        let Self { local, sorted, neighbours, frame, checkpoint, .. } = self;
        (*frame, neighbours.skin) = (checkpoint.frame, checkpoint.skin);
        if let Some((cell, _)) = checkpoint.sort.filter(|sort| sort.1 != sorted.generation()) {
            let restored = sort(sorted, frame, &Geometry::new(&checkpoint.positions, cell), 0)
                .and_then(|()| neighbours.update(sorted, local.pairs(ranks), local.passive()));
            checkpoint.sort = restored.ok().map(|()| (cell, sorted.generation()));
        }
        self.is_sorted = checkpoint.sort.is_some();
    }

    /// Makes the next geometry sort the atoms anew.
    pub fn discard_neighbours(&mut self) {
        (self.is_sorted, self.checkpoint.sort) = (false, None);
    }
}

fn sort<T: Real>(sorted: &mut SortedAtoms<T>, frame: &impl Frame, geometry: &Geometry, rank: usize) -> Result<()> {
    if frame.grid() != *sorted.grid() {
        *sorted = SortedAtoms::empty(frame.grid(), sorted.length_unit(), sorted.instructions());
    }
    sorted.share(frame.decomposition(), rank);
    sorted.sort_positions(&frame.view(geometry))
}
