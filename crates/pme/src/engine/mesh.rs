//! The engine of the mesh methods, on one machine or many. It keeps the atoms sorted, and runs the stages on them.

use pme_core::communicator::{Communicator, Decomposition};
use pme_core::{
    AtomTensors, Cell, Extras, Field, Geometry, Grid, Kernel, Mesh, Real, Result, SortedAtoms, Surface, Wanted,
};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3};
use pme_reciprocal::PowerSums;

use super::domain::Domain;
use super::far::Far;
use super::frame::Frame;
use super::interface::{Engine, Evaluation, Level, StageTimes, timed};
use super::moments::Directions;
use super::near::Near;
use super::skin::Skin;
use super::sources::Sources;
use super::stages::{Part, Stages};
use crate::ranks::{Ranks, resize_exactly};
use crate::scheme::MeshScheme;
use crate::{Options, ShortRangeFunction};

/// Without a list, atoms are sorted again after this drift in cutoffs, before their tiles grow large.
const DRIFT_WITHOUT_LIST: f64 = 0.2;

pub(super) struct MeshEngine<T> {
    stages: Stages<T>,
    /// Set if this is one of several ranks.
    domain: Option<Box<Domain<T>>>,
    kernel: Kernel,
    surface: Surface,
    self_term: bool,
    /// Whether it has the whole kernel up to the longest range, and so is no patch.
    is_outermost: bool,
    frame: Frame,
    /// Whether the atoms have an order that the next geometry may keep.
    is_sorted: bool,
    checkpoint: Checkpoint,
    extras: Extras,
}

/// The state after the last successful step. Sorting the same positions again gives the same order and list.
struct Checkpoint {
    frame: Frame,
    skin: Option<Skin>,
    /// The cell and the generation of the last sort, unless it is not to be restored.
    sort: Option<(Cell, u64)>,
    positions: Vec<Vec3>,
}

impl<T: Real> MeshEngine<T> {
    pub fn new(scheme: &MeshScheme, level: Level, options: &Options, ranks: Ranks) -> Result<Self> {
        let (split, communicator, frame) = (&scheme.split, ranks.communicator(), Frame::new(scheme));
        let sorted = |grid: Grid| SortedAtoms::empty(grid, split.cutoff(), options.instructions);
        let (atoms, far, domain) = match ranks {
            Ranks::One(_) => {
                (sorted(scheme.grid), Far::new(Mesh::new(scheme.sizes.shape)?, scheme, level.outer, options), None)
            }
            Ranks::Many(_) => {
                let (domain, far) = communicator.agree(Domain::new(scheme, options, communicator))?;
                let mut atoms = sorted(Grid::divided(scheme.grid, domain.decomposition));
                atoms.share(domain.decomposition, communicator.rank());
                (atoms, far, Some(Box::new(domain)))
            }
        };
        let stages = Stages::new(atoms, far, scheme, level, options);
        let checkpoint = Checkpoint { frame, skin: None, sort: None, positions: Vec::new() };
        let (&Options { kernel, surface, self_term, .. }, extras) = (options, Extras::default());
        let is_outermost = level.outer.is_none();
        Ok(Self {
            stages,
            domain,
            kernel,
            surface,
            self_term,
            is_outermost,
            frame,
            is_sorted: false,
            checkpoint,
            extras,
        })
    }

    pub fn is_outermost(&self) -> bool {
        self.is_outermost
    }

    fn load(&mut self, hosted: &Geometry, ranks: Ranks) -> Result<()> {
        let (Stages { atoms, near, is_frozen, .. }, communicator) = (&mut self.stages, ranks.communicator());
        let mut max_drift = if near.own().is_some() { f64::INFINITY } else { DRIFT_WITHOUT_LIST };
        let mut geometry = *hosted;
        if let (Some(domain), Ranks::Many(exchange)) = (&mut self.domain, ranks) {
            let (view, was_sorted) = (self.frame.view(hosted), std::mem::take(&mut self.is_sorted));
            self.is_sorted = !domain.receive_positions(&view, atoms.length_unit(), exchange)? && was_sorted;
            (geometry.positions, max_drift) = (&domain.positions, domain.max_drift(&view.cell).min(max_drift));
        }
        let (mut is_stale, mut skin_needed) = (true, None);
        if self.is_sorted {
            atoms.update_positions(&self.frame.view(&geometry))?;
            is_stale = !self.frame.holds(atoms) || atoms.drift() > max_drift;
            if let Some(own) = near.own() {
                is_stale |= own.list.is_stale(atoms);
                skin_needed = own.list.skin_needed(atoms).filter(|needed| needed.is_finite());
            }
        }
        let [any_stale, skin_needed] = communicator.greatest([is_stale.into(), skin_needed.unwrap_or(-1.0)]);
        near.own().into_iter().for_each(|own| own.skin.count_step());
        if any_stale > 0.0 {
            near.own().into_iter().for_each(|own| own.skin.renew((skin_needed >= 0.0).then_some(skin_needed)));
            self.is_sorted = false;
            self.frame.centre_on(&geometry, communicator, *is_frozen)?;
            atoms.sort_positions(&self.frame.view(&geometry))?;
            (self.is_sorted, self.stages.occupancy) = (true, None);
        }
        Ok(())
    }
}

impl<T: Real> Engine for MeshEngine<T> {
    fn set_geometry(&mut self, geometry: &Geometry, ranks: Ranks) -> Result<()> {
        let mut times = StageTimes::default();
        let outcome = timed(&mut times.sort, || self.load(geometry, ranks));
        self.stages.times = times;
        outcome
    }

    fn apply(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted, fields: &mut [Field]) -> Result<Evaluation> {
        let (hosted, communicator) = (&sources.atoms, ranks.communicator());
        let (wanted, uniform_potential) = (wanted.for_atoms(hosted), self.stages.uniform_potential(sources));
        let is_whole_wire = self.is_outermost && hosted.cell.dimensions() == 1;
        let is_plain = self.kernel == Kernel::Coulomb && hosted.widths.is_empty() && self.stages.near.own().is_some();
        // The coarse level of a wire has only a part of the trace, and its component along the axis is set again later.
        let knows_trace = is_whole_wire || (is_plain && self.is_outermost);
        let directions = wanted.atom_virials.then(|| Directions::new(&hosted.cell, knows_trace));
        let (charge_unit, extras) = (sources.rms, &mut self.extras);
        let own = match (ranks, self.domain.as_deref_mut()) {
            (Ranks::One(pairs), _) => {
                let part = Part { atoms: *hosted, pairs, charge_unit, uniform_potential, directions };
                self.stages.run(&part, None, wanted, fields, extras)?
            }
            (
                _,
                Some(Domain {
                    route: Some(route),
                    pencils,
                    messages,
                    positions,
                    charges,
                    fields: found,
                    extras: own_extras,
                    ..
                }),
            ) => {
                route.send(communicator, messages, hosted.charges, charges);
                resize_exactly(found, positions.len());
                let atoms = Geometry { positions, ..hosted.geometry() }.with_charges(charges);
                let part = Part { atoms, pairs: &route.pairs, charge_unit, uniform_potential: 0.0, directions };
                let own = self.stages.run(&part, Some((pencils, communicator)), wanted, found, own_extras)?;
                route.return_fields(communicator, messages, found, fields);
                fields.iter_mut().filter(|_| wanted.potentials).for_each(|field| field[3] += uniform_potential);
                let virials = &mut extras.virials;
                virials.reset(if wanted.atom_virials { hosted.len() } else { 0 });
                for (found, hosted) in
                    own_extras.virials.parts.iter().zip(&mut virials.parts).filter(|_| wanted.atom_virials)
                {
                    route.return_fields(communicator, messages, found, hosted);
                }
                (0..virials.len()).for_each(|atom| virials.add(atom, uniform_potential, &IDENTITY));
                own
            }
            _ => unreachable!("the engine was built for these ranks, and its geometry was set"),
        };
        let mut evaluation = self.stages.complete(own, sources, communicator);
        timed(&mut self.stages.times.collect, || {
            if self.self_term {
                hosted.add_own_clouds(fields, extras, &mut evaluation.totals);
            }
            hosted.add_boundary(communicator, self.surface, wanted, fields, extras, &mut evaluation.totals);
            if is_whole_wire {
                evaluation.totals.complete_by_trace(&hosted.cell);
                extras.change.complete_by_trace(&hosted.cell);
            }
            if wanted.virial {
                hosted.hold_dipoles(fields, &mut evaluation.totals);
            }
            if let (Some(directions), virials) = (directions, &mut extras.virials) {
                // The area of a slab does not change with a strain along its normal.
                for &normal in directions.open().iter().filter(|_| uniform_potential != 0.0) {
                    let projector = normal.map(|x| linalg::scale(normal, x));
                    (0..virials.len()).for_each(|atom| virials.add(atom, -uniform_potential, &projector));
                }
                directions.left_to_trace().into_iter().for_each(|last| virials.complete_by_trace(last, fields));
                balance(virials, sources, evaluation.totals.virial, communicator);
            }
        });
        Ok(evaluation)
    }

    fn extras(&self) -> &Extras {
        &self.extras
    }

    fn visit_spectra(&self, visit: &mut dyn FnMut(&PowerSums)) {
        visit(&self.stages.power());
    }

    fn commit(&mut self, geometry: &Geometry) {
        let (checkpoint, generation) = (&mut self.checkpoint, self.stages.atoms.generation());
        (checkpoint.frame, checkpoint.skin) = (self.frame, self.stages.near.own().map(|own| own.skin));
        if self.domain.is_none() && self.is_sorted && checkpoint.sort.is_none_or(|sort| sort.1 != generation) {
            checkpoint.sort = Some((geometry.cell, generation));
            checkpoint.positions.clear();
            checkpoint.positions.extend_from_slice(geometry.positions);
        }
    }

    fn roll_back(&mut self, widths: &[f64], ranks: Ranks) {
        let (Stages { atoms, near, occupancy, times, .. }, checkpoint) = (&mut self.stages, &mut self.checkpoint);
        self.frame = checkpoint.frame;
        near.own().zip(checkpoint.skin).into_iter().for_each(|(own, skin)| own.skin = skin);
        // Many ranks may have changed their routes, so they sort anew.
        let (Some((cell, generation)), Ranks::One(pairs)) = (checkpoint.sort, ranks) else {
            return self.discard_neighbours();
        };
        if generation != atoms.generation() {
            let geometry =
                self.frame.view(&Geometry { positions: &checkpoint.positions, cell, widths, origin: [0.0; 3] });
            let restored =
                atoms.sort_positions(&geometry).and_then(|()| near.update_list(atoms, pairs, &mut times.list));
            (checkpoint.sort, *occupancy) = (restored.ok().map(|()| (cell, atoms.generation())), None);
        }
        self.is_sorted = checkpoint.sort.is_some();
    }

    fn discard_neighbours(&mut self) {
        (self.is_sorted, self.checkpoint.sort) = (false, None);
    }

    fn shift_mesh(&mut self, offset: Vec3) {
        self.frame.shift(offset);
        self.discard_neighbours();
    }

    fn freeze(&mut self, frozen: bool) {
        self.stages.is_frozen = frozen;
    }

    fn leave_pairs_to_host(&mut self, function: &ShortRangeFunction, scales_pairs: bool) {
        self.stages.near = Near::Host { function: Box::new(function.clone()), scales_pairs };
    }

    fn stage_times(&self) -> Option<StageTimes> {
        Some(self.stages.times)
    }

    fn decomposition(&self) -> Decomposition {
        self.domain.as_ref().map_or(Decomposition::WHOLE, |domain| domain.decomposition)
    }
}

/// Makes the virials of the atoms sum to the `total`. They lack the term of the band limit, which goes as each q², and
/// have other aliases.
fn balance(virials: &mut AtomTensors, sources: &Sources, mut total: Mat3, ranks: &dyn Communicator) {
    let mut sum = virials.sum(sources.atoms.charges);
    ranks.sum(sum.as_flattened_mut());
    linalg::add_scaled(&mut total, -1.0, &sum);
    let share = 2.0 / (sources.count as f64 * sources.rms);
    for (atom, charge) in sources.atoms.charges.iter().enumerate() {
        virials.add(atom, share * (charge / sources.rms), &total);
    }
}
