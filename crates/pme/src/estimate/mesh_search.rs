//! Finds the cheapest cutoff, mesh and window of one mesh method for a target error.
//!
//! In units of the cutoff, the error depends on the shape of the split, the window and the mesh spacing. The split
//! gets a fixed share of the error. For each width, the window is fitted once; each mesh then has a least cutoff that
//! meets the target, and the cost model picks among those.

use std::f64::consts::PI;
use std::rc::Rc;
use std::sync::Arc;

use pme_core::{Error, Kernel, MAX_WIDTH, Result, WindowShape};
use pme_math::bisect::least_within;

use super::mesh_model::{MeshModel, Sizing, UnitSplit};
use super::rules::{self, SPLIT_SHARE};
use super::windows::RatedWindow;
use crate::scheme::{Layout, Machine, Scheme};

/// Widths whose best scheme costs more than this many times the best of all are not reported.
const RUNNER_UP: f64 = 1.25;
/// A thorough search fits split and window anew to so many of the best meshes, which may save up to this factor.
const REFITS: usize = 4;
const REFIT_GAIN: f64 = 1.08;
/// The least and the most by which a target that fixed parameters put out of reach is loosened at a time.
const LOOSENING: [f64; 2] = [1.3, 30.0];
/// The cutoffs that are tried on a mesh, over the one whose band it just holds. The optimum lies well inside.
const CUTOFF_RANGE: [f64; 2] = [0.45, 12.0];
/// The spacings that a window is fitted for, over the one that just holds the band: the least, the first and the most.
const SPACING_RANGE: [f64; 3] = [0.3, 0.8, 1.1];
/// No band limit takes more than this part off the cost of a mesh that holds half of its modes.
const LEAST_MESH_COST: f64 = 0.6;

/// A mesh and cutoff, with the split and window that were fitted to them.
type Fitted = (Sizing, Rc<UnitSplit>, Arc<RatedWindow>);

impl MeshModel<'_> {
    /// One scheme for each width that has any which comes near the cost of `rival`.
    pub fn search(mut self, rival: f64) -> Result<Vec<Scheme>> {
        let fits_to = self.target;
        loop {
            let mut cutoff = self.rough_cutoff();
            let machine = self.machine(cutoff);
            if let Some(layout) = self.fixed_layout() {
                let bytes = machine.mesh_bytes(layout.sizes(MAX_WIDTH, cutoff));
                Error::check_limit("the memory for the mesh, in bytes,", bytes, self.options.memory_limit as f64)?;
            }
            let mut schemes: Vec<Scheme> = Vec::new();
            let mut nominal = (cutoff, self.unit_split(cutoff)?);
            for width in self.widths() {
                if nominal.0 != cutoff && !self.is_hasty() {
                    nominal = (cutoff, self.unit_split(cutoff)?);
                }
                let best = schemes.iter().map(|scheme| scheme.cost).fold(rival, f64::min);
                let (found, had_any) =
                    (self.best_for_width(width, &nominal, &machine, RUNNER_UP * best)?, !schemes.is_empty());
                if let Some((sizing, split, rated)) = &found {
                    cutoff = if sizing.cost < best { sizing.cutoff } else { cutoff };
                    schemes.push(self.scheme(*sizing, split, rated.window.clone(), &machine, fits_to)?);
                }
                if self.is_hasty() && had_any && found.is_none_or(|(sizing, ..)| sizing.cost > best) {
                    break;
                }
            }
            let least_error = self.least_error.replace(f64::INFINITY);
            if !schemes.is_empty() || rival.is_finite() || !least_error.is_finite() {
                return Ok(schemes);
            }
            self.target = self
                .target
                .times((least_error * self.target.met() / self.target.force.powi(2)).clamp(LOOSENING[0], LOOSENING[1]));
        }
    }

    fn widths(&self) -> std::ops::RangeInclusive<usize> {
        let [least, most] = match self.options.width {
            Some(width) => [width as f64; 2],
            _ if self.options.mesh.is_some() => [3.0, MAX_WIDTH as f64],
            _ => rules::widths(self.digits(), self.options.kernel, self.method, self.has_dipoles()),
        };
        (least as usize).clamp(3, MAX_WIDTH)
            ..=(most as usize).clamp(4, MAX_WIDTH).min(self.options.width.unwrap_or(MAX_WIDTH))
    }

    /// Where pairs and mesh would balance if the mesh just held the band of the split.
    fn rough_cutoff(&self) -> f64 {
        let (machine, [shortest, longest]) = (Machine::double(self.options.instructions), self.cutoffs);
        let band = rules::resolved_band(self.digits(), self.has_prolate_split());
        let cost = |cutoff: f64| {
            self.pair_cost(cutoff, &machine).step(cutoff) + rules::rough_mesh_cost(&self.region, band, cutoff)
        };
        let cutoff = match self.fixed_layout() {
            Some(layout) => band * layout.mean_spacing() / PI,
            None => {
                let steps =
                    std::iter::successors(Some(0.3 * self.statistics.packing.spacing), |cutoff| Some(1.2 * cutoff));
                steps
                    .take_while(|&cutoff| cutoff < longest)
                    .map(|cutoff| (cutoff, cost(cutoff)))
                    .min_by(|a, b| a.1.total_cmp(&b.1))
                    .map_or(longest, |cheapest| cheapest.0)
            }
        };
        cutoff.min(longest).max(shortest)
    }

    /// About the coarsest spacing, in cutoffs, at which a window of this `width` meets the target at this `cutoff`.
    fn nominal_spacing(&self, width: usize, split: &UnitSplit, cutoff: f64) -> Result<f64> {
        if let Some(layout) = self.fixed_layout().filter(|_| self.options.cutoff.is_some()) {
            return Ok(layout.mean_spacing() / cutoff);
        }
        let critical = PI / split.split.band_limit(0.1f64.powf(self.digits().max(1.0)));
        (0..2).try_fold(SPACING_RANGE[1] * critical, |spacing, _| {
            let error = self.error(split, &*self.window(width, split, spacing)?, &[[spacing * cutoff; 2]], cutoff);
            let [found, allowed] = [(error / self.target.force).powi(2) - SPLIT_SHARE, 1.0 - SPLIT_SHARE];
            // The aliasing of a fitted window goes about as the spacing to the power of the width.
            let spacing = spacing * (allowed / found.max(0.01)).powf(0.5 / (width as f64 + 1.0));
            Ok(spacing.clamp(SPACING_RANGE[0] * critical, SPACING_RANGE[2] * critical))
        })
    }

    fn best_for_width(
        &self,
        width: usize,
        (nominal, split): &(f64, Rc<UnitSplit>),
        machine: &Machine,
        rival: f64,
    ) -> Result<Option<Fitted>> {
        if self.stencil_cost(machine, width) > rival {
            return Ok(None);
        }
        let mut spacing = self.nominal_spacing(width, split, *nominal)?;
        let window = self.window(width, split, spacing)?;
        // A hasty search takes the nominal spacing for granted, and works out the cutoff only on the mesh that wins.
        let presumed = |layout: Layout, _| {
            let cutoff = (layout.mean_spacing() / spacing).max(self.cutoffs[0]);
            self.priced(layout, cutoff, split, width, machine).filter(|_| cutoff <= self.cutoffs[1])
        };
        let likely = self.is_hasty().then(|| self.cheapest_layout(width, machine, f64::INFINITY, presumed)).flatten();
        let likely =
            likely.and_then(|likely| self.sizing(likely.layout, spacing, split, &window, machine, f64::INFINITY));
        let mut contenders = Vec::from_iter(likely);
        if likely.is_none() {
            self.cheapest_layout(width, machine, rival, |layout, to_beat| {
                let sizing = self.sizing(layout, spacing, split, &window, machine, REFIT_GAIN * to_beat)?;
                spacing = layout.mean_spacing() / sizing.cutoff;
                contenders.push(sizing);
                Some(sizing)
            });
        }
        contenders.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let Some(&first) = contenders.first().filter(|first| first.cost < rival) else { return Ok(None) };
        // Only the Coulomb kernel keeps its shape exactly as the cutoff changes.
        let (keeps_shape, mut best) = (self.estimator.kernel == Kernel::Coulomb, (first, split.clone(), window));
        let refits = if self.is_hasty() { usize::from(!keeps_shape) } else { REFITS };
        // Split and window were shaped for the nominal cutoff, so shape them again for those that come close.
        for (rank, near) in
            contenders.iter().take(refits).filter(|near| near.cost < REFIT_GAIN * first.cost).enumerate()
        {
            let (reshaped, spacing) = (self.unit_split(near.cutoff)?, near.layout.mean_spacing() / near.cutoff);
            let refitted = self.window(width, &reshaped, spacing)?;
            let again = self.sizing(near.layout, spacing, &reshaped, &refitted, machine, f64::INFINITY);
            if let Some(again) = again.filter(|again| again.cost < best.0.cost || (rank == 0 && !keeps_shape)) {
                best = (again, reshaped, refitted);
            }
        }
        Ok(Some(best))
    }

    /// Tries ever finer meshes, for as long as one can cost less than `rival`. `sizing` also gets the cost to beat.
    fn cheapest_layout(
        &self,
        width: usize,
        machine: &Machine,
        rival: f64,
        mut sizing: impl FnMut(Layout, f64) -> Option<Sizing>,
    ) -> Option<Sizing> {
        let (stencils, mut best) = (self.stencil_cost(machine, width), None::<Sizing>);
        let layouts = self.region.layouts().take_while(|_| self.options.mesh.is_none());
        for layout in self.fixed_layout().into_iter().chain(layouts) {
            let (to_beat, sizes) = (best.map_or(rival, |best| best.cost), layout.sizes(width, 0.0));
            if stencils + LEAST_MESH_COST * machine.mesh_cost(sizes, [0.5; 3]) > to_beat
                || machine.mesh_bytes(sizes) > self.options.memory_limit as f64
            {
                break;
            }
            best = sizing(layout, to_beat).filter(|sizing| sizing.cost < to_beat).or(best);
        }
        best
    }

    /// The least cutoff that meets the target on a mesh, unless its pairs alone cost more than `to_beat`. The search
    /// starts where the mesh has this `spacing` in cutoffs.
    fn sizing(
        &self,
        layout: Layout,
        spacing: f64,
        split: &UnitSplit,
        window: &RatedWindow,
        machine: &Machine,
        to_beat: f64,
    ) -> Option<Sizing> {
        let (spacings, width) = (layout.spacings(), window.window.width());
        let distinct = if spacings.iter().all(|spacing| *spacing == spacings[0]) { &spacings[..1] } else { &spacings };
        let error = |cutoff: f64| self.error(split, window, distinct, cutoff);
        let critical =
            split.split.band_limit(1e-6) * spacings.iter().map(|spacing| spacing[0]).fold(0.0, f64::max) / PI;
        let range = CUTOFF_RANGE.map(|factor| (factor * critical).min(self.cutoffs[1]).max(self.cutoffs[0]));
        if self.pair_cost(range[0], machine).step(range[0]) > to_beat {
            return None;
        }
        let excess = |cutoff: f64| error(cutoff) / self.target.force;
        let cutoff = least_within(range, layout.mean_spacing() / spacing, -(width as f64 + 1.0), excess);
        let sizing = self.priced(layout, cutoff, split, width, machine)?;
        if f64::EPSILON * self.rounding_per_epsilon(cutoff) > self.target.rounding {
            return None;
        }
        let error = error(cutoff);
        self.least_error.set(self.least_error.get().min(error));
        (error <= self.target.met()).then_some(Sizing { error, ..sizing })
    }
}
