//! The engine for systems with much empty space.
//!
//! A coarse mesh sums the long-range part L_R of a split with a long cutoff R over all atoms. Within each dense patch,
//! the rest 1/r − L_R is split again, by an engine whose mesh has the kernel L_r − L_R and covers only the patch. That
//! engine may be nested in turn. The few pairs within R that have an atom outside the patches are summed one by one.

use std::sync::Arc;

use pme_core::{Cell, Error, Geometry, Kernel, Occupancy, Outputs, PairTable, Result, ScaledPair, Wanted};
use pme_math::linalg::{self, Mat3, Vec3};
use pme_realspace::{OUTSIDE, OutsidePairs};
use pme_reciprocal::PowerSums;
use pme_threads::parallel::{self, *};

use super::frame::MeshFrame;
use super::interface::{Engine, Evaluation, StageTimes, timed};
use super::mesh::MeshEngine;
use super::patch::PatchEngine;
use super::sources::Sources;
use crate::Options;
use crate::ranks::Ranks;
use crate::scheme::{NestedScheme, PATCH_ROOM, PATCH_STRAIN, Patches, outside_cost};

/// The pairs of the outside atoms may come to cost this many planned steps before a new plan pays, and this many nanoseconds
/// under a frozen one.
const MAX_OUTSIDE_COST: [f64; 2] = [2.0, 6e11];
/// The spacing is measured again once the outside atoms have moved by this part of it, on average over all atoms.
const REARRANGEMENT: f64 = 0.05;

pub(super) struct NestedEngine {
    coarse: MeshEngine<f64>,
    outside_pairs: OutsidePairs,
    parts: Vec<PatchEngine>,
    patches: Arc<Patches>,
    /// The combinations of the caller's cell vectors along which the patches lie, and the planned cell along those.
    basis: Mat3,
    planned_cell: Cell,
    /// How far members may be outside their boxes, in fractions.
    room: Vec3,
    kernel: Kernel,
    cost: f64,
    spacing: f64,
    is_frozen: bool,
    /// The patch of each atom, and whether the next geometry may keep that.
    homes: Vec<u32>,
    is_grouped: bool,
    /// Whether they have changed since the last commit.
    has_new_homes: bool,
    /// The scaled pairs that are not within one patch.
    loose_pairs: Vec<ScaledPair>,
    /// The outside atoms' positions when the spacing was last measured, and whether they have moved far since.
    anchors: Vec<Vec3>,
    has_rearranged: bool,
    times: StageTimes,
}

impl NestedEngine {
    /// There is one of the `engines` for each patch. `cost` is that of a step.
    pub fn new(
        scheme: &NestedScheme,
        cost: f64,
        coarse: MeshEngine<f64>,
        engines: Vec<Box<dyn Engine>>,
        options: &Options,
    ) -> Self {
        let NestedScheme { coarse: mesh, patches, contents, spacing, .. } = scheme;
        let planned_cell = mesh.layout.region.cell.with_open_lengths([1.0; 3]);
        let parts = engines.into_iter().zip(&patches.boxes).zip(contents);
        Self {
            coarse,
            outside_pairs: OutsidePairs::new(&mesh.split, mesh.pair_fit(), patches.cells, options.instructions),
            parts: parts.map(|((engine, &patch), &contents)| PatchEngine::new(engine, patch, contents)).collect(),
            patches: patches.clone(),
            basis: mesh.layout.region.basis,
            planned_cell,
            room: planned_cell.heights().map(|height| PATCH_ROOM * mesh.split.cutoff() / height),
            kernel: options.kernel,
            cost,
            spacing: *spacing,
            is_frozen: false,
            homes: Vec::new(),
            is_grouped: false,
            has_new_homes: false,
            loose_pairs: Vec::new(),
            anchors: Vec::new(),
            has_rearranged: true,
            times: StageTimes::default(),
        }
    }

    /// Gives each atom to the patch whose box holds it. Under a frozen plan this is done at every step, so that the
    /// results depend on the positions alone.
    fn group(&mut self, geometry: &Geometry, cell: &Cell, pairs: &PairTable, are_apart: bool) {
        let mut has_changed = !self.is_grouped;
        self.homes.resize(geometry.positions.len(), OUTSIDE);
        for (home, &position) in self.homes.iter_mut().zip(geometry.positions) {
            let fraction = cell.fractional(position);
            let found = self.patches.home(cell, fraction, self.patches.cells.locate(fraction).0);
            let fits = are_apart
                && found != OUTSIDE
                && (!self.is_frozen || self.parts[found as usize].has_room_for(cell, position));
            let found = if fits { found } else { OUTSIDE };
            has_changed |= std::mem::replace(home, found) != found;
        }
        if !has_changed {
            return;
        }
        self.parts.iter_mut().for_each(|part| part.members.clear());
        let mut numbers = vec![0; self.homes.len()];
        for (atom, &home) in self.homes.iter().enumerate().filter(|&(_, &home)| home != OUTSIDE) {
            numbers[atom] = self.parts[home as usize].members.len() as u32;
            self.parts[home as usize].members.push(atom);
        }
        let homes = &self.homes;
        parallel::for_each(self.parts.par_iter_mut().enumerate(), |(index, part)| {
            part.members.shrink_to_fit();
            part.set_members(pairs, |atom| (homes[atom] as usize == index).then_some(numbers[atom]));
        });
        let is_loose = |&ScaledPair { atoms: [i, j], .. }: &ScaledPair| homes[i] == OUTSIDE || homes[i] != homes[j];
        self.loose_pairs = pairs.iter().filter(is_loose).collect();
        (self.is_grouped, self.has_new_homes) = (true, true);
    }

    fn outside_positions<'a>(homes: &'a [u32], positions: &'a [Vec3]) -> impl Iterator<Item = Vec3> + Clone + 'a {
        positions.iter().zip(homes).filter(|&(_, &home)| home == OUTSIDE).map(|(&position, _)| position)
    }

    fn watch_outside_atoms(&mut self, geometry: &Geometry, cell: &Cell) {
        let positions = Self::outside_positions(&self.homes, geometry.positions);
        let moves =
            positions.clone().zip(&self.anchors).map(|(now, &then)| linalg::norm(cell.centred(linalg::sub(now, then))));
        self.has_rearranged = positions.count() != self.anchors.len()
            || moves.sum::<f64>() > REARRANGEMENT * self.spacing * self.homes.len() as f64;
    }

    /// Adds the patches and the pairs of the outside atoms to the results of the coarse mesh.
    fn collect(&mut self, sources: &Sources, mut sum: Evaluation, outputs: &mut Outputs) -> Result<Evaluation> {
        let (atoms, mut occupancy) =
            (&sources.atoms.in_cell(sources.atoms.cell.recombined(&self.basis)), Occupancy::default());
        sum.totals
            .add_to(|terms| &mut terms.real, self.outside_pairs.add_to(atoms, &self.homes, &self.loose_pairs, outputs));
        sum.has_rearranged = self.has_rearranged;
        for part in &self.parts {
            let Some((evaluation, rms)) = part.outcome.clone()? else { continue };
            outputs.add_at(part.members.iter().copied(), &part.outputs);
            sum.totals.add(&evaluation.totals);
            sum.totals.add_to(|terms| &mut terms.real, part.correct_far_pairs(self.kernel, atoms, outputs));
            sum.has_rearranged |= evaluation.has_rearranged;
            let own = evaluation.occupancy.unwrap_or_default();
            occupancy.atoms += own.atoms;
            occupancy.charges += own.charges * (rms / sources.rms).powi(4);
        }
        Ok(Evaluation { occupancy: Some(occupancy), ..sum })
    }
}

impl Engine for NestedEngine {
    fn set_geometry(&mut self, geometry: &Geometry, ranks: Ranks) -> Result<()> {
        self.coarse.set_geometry(geometry, ranks)?;
        let (cell, mut times) = (&geometry.cell.recombined(&self.basis), StageTimes::default());
        let are_apart = PATCH_STRAIN * cell.stretch_from(&self.planned_cell)[0] >= 1.0;
        self.parts.iter_mut().for_each(|part| part.set_cell(cell));
        let work = timed(&mut times.sort, || {
            if self.is_frozen || !self.is_grouped || !are_apart {
                self.group(geometry, cell, ranks.pairs_of_one(), are_apart);
            }
            self.watch_outside_atoms(geometry, cell);
            self.outside_pairs.sort(geometry.positions, cell, &self.homes)
        });
        self.times = times;
        let limit = if self.is_frozen { MAX_OUTSIDE_COST[1] } else { MAX_OUTSIDE_COST[0] * self.cost };
        let what = "the atoms have left the meshes of their plan: the modelled time of a step, in seconds,";
        Error::check_limit(what, 1e-9 * outside_cost(work), 1e-9 * limit)?;
        parallel::for_each(self.parts.par_iter_mut(), |part| {
            part.outcome = part.set_geometry(geometry.positions, cell, self.room).map(|()| None);
        });
        self.parts.iter().try_for_each(|part| part.outcome.clone().map(drop))
    }

    fn apply(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted, outputs: &mut Outputs) -> Result<Evaluation> {
        if wanted.changes {
            return Err(Error::unsupported("a derivative on nested meshes"));
        }
        let (atoms, pairs) = (&sources.atoms.in_cell(sources.atoms.cell.recombined(&self.basis)), ranks.pairs_of_one());
        let (mut times, Self { coarse, outside_pairs, parts, homes, .. }) = (self.times, &mut *self);
        let (sum, ()) = parallel::join(
            || {
                timed(&mut times.pairs, || outside_pairs.sum(atoms, homes, pairs, wanted));
                coarse.apply(sources, Ranks::One(pairs), wanted, outputs)
            },
            || parallel::for_each(parts.par_iter_mut(), |part| part.outcome = part.apply(atoms, wanted)),
        );
        let outcome = timed(&mut times.collect, || self.collect(sources, sum?, outputs));
        self.times = times;
        outcome
    }

    fn visit_spectra(&self, visit: &mut dyn FnMut(&PowerSums)) {
        self.parts.iter().for_each(|part| part.engine.visit_spectra(visit));
    }

    fn commit(&mut self, geometry: &Geometry) {
        self.coarse.commit(geometry);
        self.parts.iter_mut().for_each(PatchEngine::commit);
        self.has_new_homes = false;
        if self.has_rearranged {
            self.anchors.clear();
            self.anchors.extend(Self::outside_positions(&self.homes, geometry.positions));
        }
    }

    fn roll_back(&mut self, ranks: Ranks) {
        self.coarse.roll_back(ranks);
        self.parts.iter_mut().for_each(PatchEngine::roll_back);
        self.is_grouped &= !self.has_new_homes;
    }

    fn discard_neighbours(&mut self) {
        self.coarse.discard_neighbours();
        self.parts.iter_mut().for_each(|part| part.engine.discard_neighbours());
        self.is_grouped = false;
    }

    fn visit_frames(&mut self, visit: &mut dyn FnMut(&mut MeshFrame)) {
        self.coarse.visit_frames(visit);
        self.parts.iter_mut().for_each(|part| part.engine.visit_frames(visit));
    }

    fn freeze(&mut self, frozen: bool) {
        self.is_frozen = frozen;
        self.coarse.freeze(frozen);
        self.parts.iter_mut().for_each(|part| part.engine.freeze(frozen));
    }

    fn stage_times(&self) -> Option<StageTimes> {
        let (mut sum, parts) = (self.times, self.parts.iter().map(|part| part.engine.stage_times()));
        parts.chain([self.coarse.stage_times()]).flatten().for_each(|times| sum.add(times));
        Some(sum)
    }
}
