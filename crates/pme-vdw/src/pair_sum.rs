//! The sum over the pairs within the cutoff, in one precision, with its own sorted atoms and neighbour list.

use pme::Precision;
use pme::addition::{Settings, Skin};
use pme_core::communicator::Communicator;
use pme_core::{BlockFields, Cell, Field, Geometry, Grid, NearestImage, Real, Result, SortedAtoms, Sums};
use pme_math::Radial;
use pme_math::linalg::{self, Vec3, norm};
use pme_realspace::NeighbourList;
use pme_threads::parallel::{self, *};

use crate::domain::Division;
use crate::frame::{Frame, longest_edge};
use crate::kernel::{BlockPairs, BlockState, Scratch};
use crate::law::{FastRule, Law};
use crate::model::Model;

/// The grid is made anew when the atoms are denser or sparser than it assumes by this factor.
const DENSITY_MISMATCH: f64 = 3.0;
/// Each attempt refines the grid by the crowding that the last one has shown.
const MOST_SORTS: usize = 4;
/// Room for a block's borderline pairs, of which it usually has a few.
const BORDERLINE_ROOM: usize = 64;

/// The atoms with terms at one step.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub model: &'a Model,
    pub positions: &'a [Vec3],
    pub cell: &'a Cell,
    pub needs_sums: bool,
    pub ranks: &'a dyn Communicator,
    /// Set if this is one of several ranks.
    pub division: Option<Division>,
}

pub(crate) struct Outcome {
    pub sums: Sums,
    /// The sum of the squared stiffness over all pairs, in the units of the parameters.
    pub stiffness: f64,
    /// The size of the coordinates in a block, in cutoffs.
    pub extent: f64,
}

pub(crate) trait PairSum: Send + Sync {
    /// Overwrites the first three entries of each atom's `forces`. Many ranks call it together, and each gets its share.
    fn compute(&mut self, step: Step, forces: &mut [Field]) -> Result<Outcome>;
    /// The two atoms of the last step that are closest without being excluded, after their distance.
    fn closest_pair(&self, model: &Model) -> (f64, [usize; 2]);
    /// Makes the last step the one to which [`Self::roll_back`] returns.
    fn commit(&mut self, positions: &[Vec3], cell: &Cell);
    fn roll_back(&mut self, model: &Model);
    fn discard_neighbours(&mut self);
    /// Makes the next step sort anew, with what is known of the motion.
    fn expect_other_atoms(&mut self);
}

pub(crate) fn build(model: &Model, settings: &Settings, precision: Precision) -> Box<dyn PairSum> {
    match precision {
        Precision::Single => Box::new(Listed::<f32>::new(model, settings, precision)),
        _ => Box::new(Listed::<f64>::new(model, settings, precision)),
    }
}

/// What a sort and its list depend on, beside the positions and the cell.
#[derive(Clone, Copy, Debug)]
struct Layout {
    frame: Frame,
    grid: Grid,
    /// The density around the atoms, for which the grid and the skin were chosen.
    density: f64,
    skin: Skin,
}

/// The state after the last successful step. Sorting the same positions again gives the same order and list.
#[derive(Default)]
struct Checkpoint {
    layout: Option<(Layout, Cell)>,
    positions: Vec<Vec3>,
    generation: u64,
}

struct Listed<T> {
    settings: Settings,
    precision: Precision,
    rule: FastRule<T>,
    /// The unit of energy for each atom. As its charge, it makes each field a force.
    charges: Vec<f64>,
    /// There is none unless the atoms are sorted and the list is theirs.
    layout: Option<Layout>,
    has_other_atoms: bool,
    checkpoint: Checkpoint,
    atoms: SortedAtoms<T>,
    list: NeighbourList<T>,
    blocks: Vec<BlockState<T>>,
    forces: Vec<BlockFields<T>>,
    scratch: PerThread<Scratch<T>>,
}

impl<T: Real> Listed<T> {
    fn new(model: &Model, settings: &Settings, precision: Precision) -> Self {
        Self {
            settings: *settings,
            precision,
            rule: FastRule::new(&model.parameters.rule),
            charges: Vec::new(),
            layout: None,
            has_other_atoms: false,
            checkpoint: Checkpoint::default(),
            atoms: SortedAtoms::empty(Grid { blocks: [1; 3], bins: [1; 3] }, model.cutoff, settings.instructions),
            list: NeighbourList::default().with_memory_limit(settings.memory_limit),
            blocks: Vec::new(),
            forces: Vec::new(),
            scratch: PerThread::default(),
        }
    }

    /// Reads the positions, and sorts and lists them anew if the list no longer holds.
    fn load(&mut self, step @ Step { model, positions, cell, ranks, .. }: Step) -> Result<Layout> {
        let mut earlier = self.layout.take().filter(|layout| layout.frame.suits(cell));
        let has_same_atoms = !std::mem::take(&mut self.has_other_atoms);
        if let Some(layout) = &mut earlier {
            layout.skin.count_step();
            let (mut is_stale, mut needed) = (true, None);
            if has_same_atoms {
                self.atoms.update_positions(&layout.frame.view(positions, cell))?;
                (is_stale, needed) = (self.list.is_stale(&self.atoms), self.list.skin_needed(&self.atoms));
            }
            let needed = needed.filter(|needed| needed.is_finite()).unwrap_or(-1.0);
            let [any_stale, needed] = ranks.greatest([is_stale.into(), needed]);
            if any_stale == 0.0 {
                return Ok(*self.layout.insert(*layout));
            }
            layout.skin.renew((needed >= 0.0).then_some(needed));
        }
        let basis = step.division.map_or_else(|| cell.reduction(), |division| division.basis);
        let layout =
            self.sort_on_fitting_grid(step, Frame::around(positions, cell, basis, model.cutoff, ranks), earlier)?;
        ranks.agree(self.list_neighbours(model, layout))?;
        Ok(layout)
    }

    fn sort_on_fitting_grid(&mut self, step: Step, frame: Frame, earlier: Option<Layout>) -> Result<Layout> {
        let (model, count, geometry) =
            (step.model, step.model.parameters.count, &frame.view(step.positions, step.cell));
        let mut density = earlier.map_or(count as f64 / geometry.cell.volume(), |layout| layout.density);
        for attempt in 1.. {
            let grid = Grid::new(&geometry.cell, count, density, model.cutoff);
            self.sort(model, step.division.map_or(grid, |division| grid.divided(division.decomposition)), geometry)?;
            step.division.into_iter().for_each(|division| self.atoms.share(division.decomposition, step.ranks.rank()));
            let found = self.atoms.local_density(count, step.ranks);
            if attempt == MOST_SORTS || (found / density).max(density / found) < DENSITY_MISMATCH {
                break;
            }
            density = found;
        }
        let skin = earlier.filter(|layout| layout.density == density).map(|layout| layout.skin).unwrap_or_else(|| {
            let mut skin = self.settings.skin(model.cutoff, count, density, self.precision);
            skin.renew(None);
            skin
        });
        Ok(Layout { frame, grid: *self.atoms.grid(), density, skin })
    }

    fn sort(&mut self, model: &Model, grid: Grid, geometry: &Geometry) -> Result<()> {
        if grid != *self.atoms.grid() {
            self.atoms = SortedAtoms::empty(grid, model.cutoff, self.settings.instructions);
        }
        self.atoms.sort_positions(geometry)
    }

    fn list_neighbours(&mut self, model: &Model, layout: Layout) -> Result<()> {
        self.charges.resize(self.atoms.len(), model.parameters.depth);
        self.atoms.update_charges(&self.charges, model.parameters.depth);
        self.list.set_skin(layout.skin.thickness)?;
        self.list.build(&self.atoms, &model.pairs)?;
        self.blocks.resize_with(self.list.blocks().len(), BlockState::default);
        parallel::for_each(self.blocks.par_iter_mut().zip(self.list.blocks()), |(block, list)| {
            block.atoms.clear();
            block.atoms.extend(list.halo.atoms(&self.atoms).map(|(atom, _)| atom as u32));
            block.values.clear();
            let values = block.atoms.iter().map(|&atom| model.parameters.values[atom as usize]);
            block.values.extend(values.map(|[a, b, c]| [a, b, c, 0.0].map(T::of)));
            block.values.resize(list.halo.padded_len(), [T::zero(); 4]);
            block.borderline.reserve(BORDERLINE_ROOM);
        });
        self.layout = Some(layout);
        Ok(())
    }

    /// Takes out the pairs that are beyond the cutoff in double precision, and scales those that had no lane.
    fn correct(&self, Step { model, positions, cell, .. }: Step, forces: &mut [Field]) -> Sums {
        let mut sums = Sums::default();
        let mut add = |[i, j]: [usize; 2], separation: Vec3, factor: f64| {
            let Radial { potential, field_over_r, .. } = model.law([i, j], norm(separation)).times(factor);
            for k in 0..3 {
                forces[i][k] += field_over_r * separation[k];
                forces[j][k] -= field_over_r * separation[k];
            }
            sums.energy += potential;
            linalg::add_outer(&mut sums.virial, field_over_r, separation, separation);
        };
        let difference = |[i, j]: [usize; 2]| linalg::sub(positions[i], positions[j]);
        for pair in self.blocks.iter().flat_map(|block| &block.borderline) {
            let shift =
                cell.fractional(linalg::sub(linalg::scale(pair.separation, model.cutoff), difference(pair.atoms)));
            let lattice_point = [0, 1, 2].map(|axis| if cell.periodic()[axis] { shift[axis].round() } else { 0.0 });
            let separation = linalg::add(difference(pair.atoms), cell.cartesian(lattice_point));
            if norm(separation) >= model.cutoff {
                add(pair.atoms, separation, -pair.scale);
            }
        }
        let mut images = None;
        for pair in self.list.distant_pairs() {
            let separation = images.get_or_insert_with(|| NearestImage::new(cell)).of(difference(pair.atoms));
            if norm(separation) < model.cutoff {
                add(pair.atoms, separation, pair.scale - 1.0);
            }
        }
        sums
    }
}

impl<T: Real> PairSum for Listed<T> {
    fn compute(&mut self, step: Step, forces: &mut [Field]) -> Result<Outcome> {
        let (layout, model) = (self.load(step)?, step.model);
        let Self { atoms, list, rule, blocks, scratch, .. } = self;
        let extent = longest_edge(atoms.cell(), &layout.grid) + 1.0;
        // Each of the six coordinates of a pair is rounded twice, and is less than twice the extent.
        let (law, band) = (Law::new(model.modifier), 8.0 * T::epsilon().wide() * extent);
        scratch.prepare(|scratch| list.blocks().iter().for_each(|list| scratch.fit(list)));
        parallel::for_each(blocks.par_iter_mut().zip(list.blocks()), |(state, list)| {
            let (scratch, needs_sums) = (&mut scratch.get(), step.needs_sums);
            BlockPairs { list, atoms, rule, law, band, needs_sums, scratch, state }.run_on(atoms.instructions());
        });
        atoms.shape_fields(&mut self.forces);
        self.forces.iter_mut().for_each(|forces| forces.fill([T::zero(); 4]));
        list.add_copies(atoms, |block| &blocks[block].forces, &mut self.forces);
        atoms.unsort(&self.forces, 0, 0.0, forces);

        let mut sums = self.correct(step, forces);
        sums.add_scaled(model.parameters.depth, &self.blocks.iter().map(|block| block.sums).sum());
        Ok(Outcome { sums, stiffness: self.blocks.iter().map(|block| block.stiffness).sum(), extent })
    }

    fn closest_pair(&self, model: &Model) -> (f64, [usize; 2]) {
        let mut closest = (f64::INFINITY, [0; 2]);
        // The list has just served a step, so it is not stale.
        let _ = self.list.for_each_pair(&self.atoms, |pair| {
            if norm(pair.separation) < closest.0 && model.pairs.scale(pair.atoms[0], pair.atoms[1]) != Some(0.0) {
                closest = (norm(pair.separation), pair.atoms);
            }
        });
        closest
    }

    fn commit(&mut self, positions: &[Vec3], cell: &Cell) {
        let checkpoint = &mut self.checkpoint;
        let mut sorted_in = checkpoint.layout.map_or(*cell, |(_, cell)| cell);
        if std::mem::replace(&mut checkpoint.generation, self.atoms.generation()) != self.atoms.generation() {
            checkpoint.positions.clear();
            checkpoint.positions.extend_from_slice(positions);
            sorted_in = *cell;
        }
        checkpoint.layout = self.layout.map(|layout| (layout, sorted_in));
    }

    fn roll_back(&mut self, model: &Model) {
        let mut checkpoint = std::mem::take(&mut self.checkpoint);
        self.layout = checkpoint.layout.map(|(layout, _)| layout);
        if let Some((layout, cell)) = checkpoint.layout
            && checkpoint.generation != self.atoms.generation()
        {
            let sorted = self.sort(model, layout.grid, &layout.frame.view(&checkpoint.positions, &cell));
            if sorted.and_then(|()| self.list_neighbours(model, layout)).is_err() {
                return self.discard_neighbours();
            }
            checkpoint.generation = self.atoms.generation();
        }
        self.checkpoint = checkpoint;
    }

    fn discard_neighbours(&mut self) {
        (self.layout, self.checkpoint.layout) = (None, None);
    }

    fn expect_other_atoms(&mut self) {
        self.has_other_atoms = true;
    }
}
