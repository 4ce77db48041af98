//! Finds the cheapest cutoff, mesh and window of one mesh method for a target error.
//!
//! In units of the cutoff, the error depends on the shape of the split, the window and the mesh spacing. The split
//! gets a fixed share of the error. For each width, the window is fitted once; each mesh then has a least cutoff that
//! meets the target, and the cost model picks among those.

use std::f64::consts::PI;
use std::rc::Rc;
use std::sync::Arc;

use pme_core::bisect::least_within;
use pme_core::{Error, Grid, Kernel, MAX_WIDTH, Result, Split, WindowShape};
use pme_direct::Estimator;
use pme_reciprocal::SplitSpectrum;
use pme_spread::Window;

use super::rules::{self, SPLIT_SHARE};
use super::statistics::Statistics;
use super::target::Target;
use super::windows::{RatedWindow, Usage};
use crate::scheme::{
    Accuracy, Algorithm, DIPOLE_STENCILS, DIPOLE_TERMS, Layout, Machine, MeshScheme, PER_NEW_BYTE, PairCost, Region,
    Scheme,
};
use crate::{Method, Options, Precision};

/// The least αr_c that a fixed α is given, below which the estimates do not hold, and the largest, beyond which the
/// short part is below rounding and no polynomial would follow the long one.
const ALPHA_R: [f64; 2] = [2.0, 6.4];
/// Widths whose best scheme costs more than this many times the best of all are not reported.
const RUNNER_UP: f64 = 1.25;
/// A thorough search fits split and window anew to so many of the best meshes, which may save up to this factor.
const REFITS: usize = 4;
const REFIT_GAIN: f64 = 1.08;
/// Room on an open axis for the atoms' thermal motion, in spacings.
const MOTION: f64 = 1.0;
/// The least and the most by which a target that fixed parameters put out of reach is loosened at a time.
const LOOSENING: [f64; 2] = [1.3, 30.0];
/// The cutoffs that are tried on a mesh, over the one whose band it just holds. The optimum lies well inside.
const CUTOFF_RANGE: [f64; 2] = [0.45, 12.0];
/// The spacings that a window is fitted for, over the one that just holds the band: the least, the first and the most.
const SPACING_RANGE: [f64; 3] = [0.3, 0.8, 1.1];
/// No band limit takes more than this part off the cost of a mesh that holds half of its modes.
const LEAST_MESH_COST: f64 = 0.6;
/// Single precision serves if rounding takes less than this part of the force error, and this many roundings of the self
/// term stay within the energy error. Found by comparing both precisions on water and salt.
const SINGLE_ROUNDING: [f64; 2] = [0.25, 10.0];

pub(super) struct MeshSearch<'a> {
    statistics: &'a Statistics,
    options: &'a Options,
    /// The system as the Gaussian split's tails see it.
    estimator: Estimator<'a>,
    method: Method,
    target: Target,
    region: Region,
    /// The range of cutoffs, which is one value if the user fixed it.
    cutoffs: [f64; 2],
    pairs: Pairs,
    /// The least error that was seen, for the case that fixed values put the target out of reach.
    least_error: std::cell::Cell<f64>,
}

/// What becomes of the pairs within the cutoff.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pairs {
    Summed,
    /// On the coarse level around patches.
    SplitAgain,
    /// The split is matched to equal Gaussian charges.
    Nothing,
}

/// A split in units of its cutoff.
struct UnitSplit {
    split: Split,
    spectrum: SplitSpectrum,
}

/// A mesh with the least cutoff that meets the target on it.
#[derive(Clone, Copy)]
struct Sizing {
    layout: Layout,
    cutoff: f64,
    error: f64,
    cost: f64,
    bytes: f64,
}

impl<'a> MeshSearch<'a> {
    pub fn new(
        estimator: Estimator<'a>,
        statistics: &'a Statistics,
        options: &'a Options,
        method: Method,
        target: Target,
        least_cutoff: f64,
    ) -> Self {
        // The search scales one split to all cutoffs, which would scale a screening length too. Screening only lowers
        // the errors, so those of the Coulomb kernel stand in.
        let estimator = if matches!(estimator.kernel, Kernel::Yukawa { .. }) {
            Estimator { kernel: Kernel::Coulomb, ..estimator }
        } else {
            estimator
        };
        let packing = &statistics.packing;
        let spans = packing.open_bounds.map(|[low, high]| target.open_growth * (high - low) + MOTION * packing.spacing);
        let region = Region::new(&estimator.cell, spans, options.mesh.is_some());
        let cutoffs = [least_cutoff, region.longest_cutoff().min(target.within.unwrap_or(f64::INFINITY))];
        let mut search = Self {
            statistics,
            options,
            estimator,
            method,
            target,
            region,
            cutoffs,
            pairs: Pairs::Summed,
            least_error: f64::INFINITY.into(),
        };
        let for_alpha = |alpha: f64| {
            options
                .cutoff
                .unwrap_or_else(|| search.split_estimator().least_cutoff(alpha).max(ALPHA_R[0] / alpha))
                .min(ALPHA_R[1] / alpha)
        };
        search.cutoffs = options.alpha.map(for_alpha).or(options.cutoff).map_or(cutoffs, |cutoff| [cutoff; 2]);
        search
    }

    pub fn with_pairs(self, pairs: Pairs) -> Self {
        Self { pairs, ..self }
    }

    /// One scheme for each width that has any which comes near the cost of `rival`.
    pub fn run(mut self, rival: f64) -> Result<Vec<Scheme>> {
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

    fn has_prolate_split(&self) -> bool {
        // The kernel of a wire is cut at the band limit after it has been transformed, where only a Gaussian one has faded.
        let would_jump = self.options.smooth && self.region.cell.dimensions() == 1 && self.options.bandwidth.is_none();
        self.method == Method::Prolate
            && self.options.kernel == Kernel::Coulomb
            && !would_jump
            && self.pairs != Pairs::Nothing
    }

    fn has_dipoles(&self) -> bool {
        self.statistics.polarity > 0.0
    }

    fn digits(&self) -> f64 {
        let (Statistics { packing, power, .. }, cutoff) = (self.statistics, self.cutoffs[0]);
        let coarse_force = || (1.0 + packing.charge_density(cutoff) * cutoff.powi(3)).sqrt() / cutoff.powi(power + 1);
        -(self.target.force
            / if self.pairs == Pairs::SplitAgain { coarse_force() } else { self.statistics.unit_force() })
        .log10()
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

    fn fixed_layout(&self) -> Option<Layout> {
        self.options.mesh.map(|counts| Layout { region: self.region, counts })
    }

    /// Single precision, if the rounding of positions within a block, and that of the self term, are well below the target.
    fn machine(&self, cutoff: f64) -> Machine {
        let epsilon = f64::from(f32::EPSILON);
        let is_enough = epsilon * self.rounding_per_epsilon(cutoff) < SINGLE_ROUNDING[0] * self.target.force
            && SINGLE_ROUNDING[1] * epsilon * self.statistics.unit_energy() < self.target.energy;
        match self.options.precision {
            Precision::Single => Machine::single(self.options.instructions),
            Precision::Auto if is_enough && !self.is_textbook() && !self.options.smooth => {
                Machine::single(self.options.instructions)
            }
            _ => Machine::double(self.options.instructions),
        }
    }

    /// Rounding moves an atom, and the force changes by about its own size for each spacing.
    fn rounding_per_epsilon(&self, cutoff: f64) -> f64 {
        let Statistics { packing, power, .. } = self.statistics;
        self.half_block(cutoff) / packing.close_spacing * self.statistics.unit_force() * f64::from(*power)
    }

    /// The largest coordinate of an atom within its block.
    fn half_block(&self, cutoff: f64) -> f64 {
        let (blocks, lengths) = (
            Grid::new(
                &self.region.cell,
                self.statistics.packing.atoms,
                self.statistics.packing.density(cutoff),
                cutoff,
            )
            .blocks,
            self.region.lengths(),
        );
        0.5 * (0..3).map(|axis| lengths[axis] / blocks[axis] as f64).fold(cutoff, f64::max)
    }

    /// With α, mesh and order given, the user expects the numbers that any other SPME code gives.
    fn is_textbook(&self) -> bool {
        self.options.alpha.is_some() && self.options.mesh.is_some() && self.options.width.is_some()
    }

    /// The estimator whose real-space half is the split's share.
    fn split_estimator(&self) -> Estimator<'a> {
        let share = if self.options.smooth { SPLIT_SHARE / rules::BENDING_ERROR } else { SPLIT_SHARE };
        let force_error = (2.0 * share).sqrt() * self.target.force.min(self.target.split_force);
        Estimator { force_error, energy_error: self.target.energy, ..self.estimator }
    }

    fn unit_split(&self, cutoff: f64) -> Result<Rc<UnitSplit>> {
        let polarity = self.statistics.polarity / (cutoff * cutoff);
        let split = if self.has_prolate_split() {
            let allowed = 0.5 * self.split_estimator().force_error.powi(2) * cutoff
                / self.statistics.packing.charge_density(cutoff);
            let least = || {
                let cubed_cutoffs = self.region.cell.volume() / cutoff.powi(3);
                let in_peaks = self.target.coherence * self.statistics.packing.charge_density(cutoff) * cutoff.powi(3);
                rules::least_bandwidth([allowed, self.target.energy * cutoff], cubed_cutoffs, in_peaks, polarity)
            };
            Split::prolate(self.options.bandwidth.unwrap_or_else(least), 1.0)?
        } else {
            let alpha = self.options.alpha.unwrap_or_else(|| self.split_estimator().least_alpha(cutoff));
            Split::gaussian_for(self.estimator.kernel, alpha * cutoff, 1.0)?
        };
        let spectrum = SplitSpectrum::with_dipoles(&split, |k| self.statistics.structure_factor(k / cutoff), polarity);
        Ok(Rc::new(UnitSplit { spectrum, split }))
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

    /// The estimate, with the shares of the fits included.
    fn error(&self, split: &UnitSplit, window: &RatedWindow, spacings: &[[f64; 2]], cutoff: f64) -> f64 {
        let mut scaled = [[0.0; 2]; 3];
        scaled.iter_mut().zip(spacings).for_each(|(scaled, spacing)| *scaled = spacing.map(|length| length / cutoff));
        let density = self.statistics.packing.charge_density(cutoff) * cutoff.powi(3);
        // The force of a charge on itself goes as the root of ⟨q⁴⟩, and that between two as ⟨q²⟩.
        let fourth = self.statistics.packing.concentration;
        let error = split.spectrum.error(&window.spectrum, &scaled[..spacings.len()], density / fourth, fourth.sqrt());
        rules::total_error(&error, self.options.smooth) / cutoff.powi(self.statistics.power + 1)
    }

    fn is_hasty(&self) -> bool {
        self.target.is_hasty(self.statistics.packing.atoms) || self.pairs == Pairs::SplitAgain
    }

    /// The window for a mesh of this `spacing`, in cutoffs.
    fn window(&self, width: usize, split: &UnitSplit, spacing: f64) -> Result<Arc<RatedWindow>> {
        let usage = Usage { is_smooth: self.options.smooth, has_dipoles: self.has_dipoles() };
        match self.method {
            Method::Prolate if self.is_hasty() => RatedWindow::nearest(width, &split.split, spacing, usage),
            Method::Prolate => RatedWindow::fitted(width, &split.spectrum, spacing, usage),
            _ => RatedWindow::b_spline(width, usage),
        }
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
    ) -> Result<Option<(Sizing, Rc<UnitSplit>, Arc<RatedWindow>)>> {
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
        let ladder = self.region.ladder().take_while(|_| self.options.mesh.is_none());
        for layout in self.fixed_layout().into_iter().chain(ladder) {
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

    /// The cost of a mesh and a cutoff, unless they take too much memory. The error is left open.
    fn priced(
        &self,
        layout: Layout,
        cutoff: f64,
        split: &UnitSplit,
        width: usize,
        machine: &Machine,
    ) -> Option<Sizing> {
        let (sizes, pairs) = (layout.sizes(width, cutoff), self.pair_cost(cutoff, machine));
        let (list_bytes, mesh_bytes) = (pairs.list_bytes(cutoff), machine.mesh_bytes(sizes));
        // A smooth Gaussian kernel is cut off so late that the mesh keeps every mode.
        let band =
            if self.options.smooth && !self.has_prolate_split() { f64::INFINITY } else { split.split.band_limit(1e-6) };
        let kept = layout.spacings().map(|spacing| (band / cutoff * spacing[0] / PI).min(1.0));
        let bytes = list_bytes + mesh_bytes;
        let cost = pairs.step(cutoff)
            + self.stencil_cost(machine, width)
            + machine.mesh_cost(sizes, kept)
            + if self.target.is_single_use { PER_NEW_BYTE * bytes } else { 0.0 };
        let fits = list_bytes.max(mesh_bytes) <= self.options.memory_limit as f64;
        fits.then_some(Sizing { layout, cutoff, error: f64::INFINITY, cost, bytes })
    }

    fn stencil_cost(&self, machine: &Machine, width: usize) -> f64 {
        machine.stencil_cost(self.statistics.packing.atoms, width)
            * if self.has_dipoles() { DIPOLE_STENCILS } else { 1.0 }
    }

    fn pair_cost(&self, cutoff: f64, machine: &Machine) -> PairCost {
        let terms = rules::pair_terms(self.digits(), self.options.kernel, self.estimator.cloud_width > 0.0);
        let terms = if self.has_dipoles() { DIPOLE_TERMS[0] * terms + DIPOLE_TERMS[1] } else { terms };
        PairCost {
            atoms: if self.pairs == Pairs::Summed { self.statistics.packing.atoms as f64 } else { 0.0 },
            density: self.statistics.packing.density_in_sphere(cutoff),
            machine: *machine,
            terms,
        }
    }

    fn scheme(
        &self,
        sizing: Sizing,
        unit: &UnitSplit,
        window: Window,
        machine: &Machine,
        target: Target,
    ) -> Result<Scheme> {
        let Sizing { layout, cutoff, error, cost, bytes } = sizing;
        let accuracy = rules::fit_accuracy(
            target.force * cutoff.powi(self.statistics.power + 1),
            self.statistics.packing.charge_density(cutoff) * cutoff.powi(3),
            unit.spectrum.strength(),
            [self.options.smooth, self.options.smooth && !self.has_prolate_split()],
            self.statistics.polarity / layout.mean_spacing().powi(2),
        );
        let split = match unit.split.alpha() {
            Some(alpha) => {
                Split::gaussian_for(self.options.kernel, self.options.alpha.unwrap_or(alpha / cutoff), cutoff)?
            }
            None => unit.split.scaled(cutoff),
        };
        let sizes = layout.sizes(window.width(), cutoff);
        let (cell, packing) = (layout.mesh_cell(&self.estimator.cell, sizes.shape), &self.statistics.packing);
        let grid = Grid::new(&cell, packing.atoms, packing.density(cutoff), cutoff);
        let scheme = MeshScheme {
            method: self.method,
            split,
            window,
            layout,
            sizes,
            precision: machine.precision,
            accuracy: if self.is_textbook() { Accuracy::default() } else { accuracy },
            is_smooth: self.options.smooth,
            is_whole_law: self.pairs == Pairs::Nothing,
            polarity: self.statistics.polarity,
            position_rounding: machine.epsilon() * self.half_block(cutoff),
            // Bins serve only the search for pairs.
            grid: if self.pairs == Pairs::SplitAgain { Grid { bins: [1; 3], ..grid } } else { grid },
            pair_cost: self.pair_cost(cutoff, machine),
        };
        Ok(Scheme { algorithm: Algorithm::Mesh(Box::new(scheme)), cost, error, bytes })
    }
}
