//! Finds the cheapest cutoff, mesh and window of one mesh method for a target error.
//!
//! In units of the cutoff, the error depends on the shape of the split, the window and the mesh spacing. The split
//! gets a fixed share of the error. For each width, the window is fitted once; each mesh then has a least cutoff that
//! meets the target, and the cost model picks among those.

use std::f64::consts::PI;

use pme_core::bisect::least_passing;
use pme_core::{Error, Grid, Kernel, MAX_WIDTH, Result, Split, WindowShape};
use pme_direct::Goal;
use pme_reciprocal::{SplitSpectrum, WindowSpectrum};
use pme_spread::Window;

use super::cost::{Machine, PER_NEW_BYTE, PairCost};
use super::design::{Accuracy, Design, MeshScheme, Scheme, Target};
use super::geometry::{Layout, Region};
use super::survey::Survey;
use crate::{Method, Options, Precision};

/// Shares of the squared error. Each part gets more the more it costs to lower it.
const SPLIT_SHARE: f64 = 0.25;
const PAIR_FIT_SHARE: f64 = 0.1;
/// The window's fit, the kernel's fit and rounding.
const SMALL_SHARES: f64 = 0.03;
/// Beyond this αr the short part is below rounding, and no polynomial would follow the long one.
const LARGEST_ALPHA_R: f64 = 6.4;
/// Widths whose best design costs more than this many times the best of all are not reported.
const RUNNER_UP: f64 = 1.25;

pub(crate) struct MeshSearch<'a> {
    survey: &'a Survey,
    options: &'a Options,
    /// The system as the Gaussian split's tails see it.
    goal: Goal<'a>,
    method: Method,
    target: Target,
    region: Region,
    /// The range of cutoffs, which is one value if the user fixed it.
    cutoffs: [f64; 2],
    /// The least error that was seen, for the case that fixed values put the target out of reach.
    least_error: std::cell::Cell<f64>,
}

/// A split in units of its cutoff.
struct UnitSplit {
    split: Split,
    spectrum: SplitSpectrum,
}

struct RatedWindow {
    width: usize,
    window: Window,
    spectrum: WindowSpectrum,
}

/// A mesh with the least cutoff that meets the target on it.
#[derive(Clone, Copy)]
struct Choice {
    layout: Layout,
    cutoff: f64,
    error: f64,
    cost: f64,
    bytes: f64,
}

impl<'a> MeshSearch<'a> {
    pub fn new(goal: Goal<'a>, survey: &'a Survey, options: &'a Options, method: Method, target: Target) -> Self {
        // The search scales one split to all cutoffs, which would scale a screening length too. Screening only lowers
        // the errors, so those of the Coulomb kernel stand in.
        let goal =
            if matches!(goal.kernel, Kernel::Yukawa { .. }) { Goal { kernel: Kernel::Coulomb, ..goal } } else { goal };
        let region = Region::new(&goal.cell, survey, options.mesh.is_some(), target.open_growth);
        let cutoffs = [goal.cloud_cutoff(), region.longest_cutoff()];
        let mut search =
            Self { survey, options, goal, method, target, region, cutoffs, least_error: f64::INFINITY.into() };
        let for_alpha = |alpha: f64| {
            options
                .cutoff
                .unwrap_or_else(|| search.split_goal().least_cutoff(alpha).max(2.0 / alpha))
                .min(LARGEST_ALPHA_R / alpha)
        };
        search.cutoffs = options.alpha.map(for_alpha).or(options.cutoff).map_or(cutoffs, |cutoff| [cutoff; 2]);
        search
    }

    /// One design for each width that has any which comes near the cost of `rival`.
    pub fn run(mut self, rival: f64) -> Result<Vec<Design>> {
        let fits_to = self.target;
        loop {
            let mut cutoff = self.rough_cutoff();
            let machine = self.machine(cutoff);
            if let Some(layout) = self.fixed_layout() {
                let bytes = machine.mesh_bytes(layout.sizes(MAX_WIDTH, cutoff));
                Error::check_limit("the memory for the mesh, in bytes,", bytes, self.options.memory_limit as f64)?;
            }
            let mut designs: Vec<Design> = Vec::new();
            for width in self.widths() {
                let best = designs.iter().map(|design| design.cost).fold(rival, f64::min);
                if let Some((choice, split, window)) = self.best_for_width(width, cutoff, &machine, RUNNER_UP * best)? {
                    cutoff = if choice.cost < best { choice.cutoff } else { cutoff };
                    designs.push(self.design(choice, &split, window, &machine, fits_to)?);
                }
            }
            let least_error = self.least_error.replace(f64::INFINITY);
            if !designs.is_empty() || rival.is_finite() || !least_error.is_finite() {
                return Ok(designs);
            }
            self.target = self.target.times((1.05 * least_error / self.target.force).clamp(1.3, 30.0));
        }
    }

    fn has_prolate_split(&self) -> bool {
        self.method == Method::Prolate && self.options.kernel == Kernel::Coulomb
    }

    fn digits(&self) -> f64 {
        -(self.target.force / self.survey.unit_force()).log10()
    }

    fn widths(&self) -> std::ops::RangeInclusive<usize> {
        let digits = self.digits();
        let [least, most] = match (self.options.width, self.method) {
            (Some(width), _) => [width as f64; 2],
            _ if self.options.mesh.is_some() => [3.0, MAX_WIDTH as f64],
            _ if self.options.kernel != Kernel::Coulomb => [0.6 * digits, 1.2 * digits + 4.0],
            (_, Method::Prolate) => [digits + 0.5, 1.1 * digits + 3.0],
            _ => [0.8 * digits + 1.0, 1.2 * digits + 4.0],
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
        let is_enough = epsilon * self.rounding_per_epsilon(cutoff) < 0.25 * self.target.force
            && 10.0 * epsilon * self.survey.unit_energy() < self.target.energy;
        match self.options.precision {
            Precision::Single => Machine::single(self.options.instructions),
            Precision::Auto if is_enough && !self.is_textbook() => Machine::single(self.options.instructions),
            _ => Machine::double(self.options.instructions),
        }
    }

    /// A position is off by a part of its block's size, and the force changes by about its own size for each spacing.
    fn rounding_per_epsilon(&self, cutoff: f64) -> f64 {
        let (blocks, lengths) = (
            Grid::new(&self.region.cell, self.survey.atoms, self.survey.density(cutoff), cutoff).blocks,
            self.region.lengths(),
        );
        let size = (0..3).map(|axis| lengths[axis] / blocks[axis] as f64).fold(cutoff, f64::max);
        0.5 * size / self.survey.close_spacing * self.survey.unit_force() * f64::from(self.survey.power)
    }

    /// With α, mesh and order given, the user expects the numbers that any other SPME code gives.
    fn is_textbook(&self) -> bool {
        self.options.alpha.is_some() && self.options.mesh.is_some() && self.options.width.is_some()
    }

    /// The goal whose real-space half is the split's share.
    fn split_goal(&self) -> Goal<'a> {
        let force_error = (2.0 * SPLIT_SHARE).sqrt() * self.target.force.min(self.target.split_force);
        Goal { force_error, energy_error: self.target.energy, ..self.goal }
    }

    fn unit_split(&self, cutoff: f64) -> Result<UnitSplit> {
        let split = if self.has_prolate_split() {
            let allowed = 0.5 * self.split_goal().force_error.powi(2) * cutoff / self.survey.charge_density(cutoff);
            let improved = |c: f64| (0.5 * (16.0 * PI * c / allowed).ln()).max(self.bandwidth_for_virial(c, cutoff));
            let least = || (0..4).fold(12.0, |c: f64, _| improved(c).clamp(5.0, 45.0));
            Split::prolate(self.options.bandwidth.unwrap_or_else(least), 1.0)?
        } else {
            let alpha = self.options.alpha.unwrap_or_else(|| self.split_goal().least_alpha(cutoff));
            Split::gaussian_for(self.goal.kernel, alpha * cutoff, 1.0)?
        };
        Ok(UnitSplit {
            spectrum: SplitSpectrum::new(&split, |k| self.survey.bonds.structure_factor(k / cutoff)),
            split,
        })
    }

    /// The kernel's slope is c²ψ(1)/2 in a thin layer at the band limit, so the virial spikes as a strain moves wave
    /// vectors through it. They come in shells of up to 48, and a large cell has some 0.2cV/r_c³ in it at any time.
    /// From a guess `c`, this gives the bandwidth that keeps those spikes within the target. It binds in small cells.
    fn bandwidth_for_virial(&self, c: f64, cutoff: f64) -> f64 {
        const SHELL: f64 = 48.0;
        let (volume, edge) = (self.region.cell.volume(), 2.0 * (PI * c).sqrt());
        let in_layer = 0.2 * c * volume / cutoff.powi(3);
        let spike = (SHELL * (SHELL + in_layer)).sqrt() * PI * cutoff * cutoff / (3.0 * volume);
        // ψ(1) is `edge` times e^(−c).
        (spike * edge / self.target.energy).ln()
    }

    /// Where pairs and mesh would balance if the mesh just held the band of the split.
    fn rough_cutoff(&self) -> f64 {
        let (machine, [shortest, longest]) = (Machine::double(self.options.instructions), self.cutoffs);
        let band = (2.3 * self.digits() + 3.5) * if self.has_prolate_split() { 1.3 } else { 2.2 };
        let cost = |cutoff: f64| {
            let points = |axis: usize| {
                let points = (self.region.lengths()[axis] * band / (PI * cutoff)).max(4.0);
                if self.region.cell.periodic()[axis] { points } else { 1.6 * points + 0.5 * band }
            };
            self.pair_cost(cutoff, &machine).step(cutoff) + 5.0 * points(0) * points(1) * points(2)
        };
        let cutoff = match self.fixed_layout() {
            Some(layout) => band * layout.mean_spacing() / PI,
            None => {
                let steps = std::iter::successors(Some(0.3 * self.survey.spacing), |cutoff| Some(1.2 * cutoff));
                steps
                    .take_while(|&cutoff| cutoff < longest)
                    .min_by(|&a, &b| cost(a).total_cmp(&cost(b)))
                    .unwrap_or(longest)
            }
        };
        cutoff.min(longest).max(shortest)
    }

    /// The estimate, with the shares of the fits included.
    fn error(&self, split: &UnitSplit, window: &RatedWindow, spacings: &[[f64; 2]], cutoff: f64) -> f64 {
        let mut scaled = [[0.0; 2]; 3];
        scaled.iter_mut().zip(spacings).for_each(|(scaled, spacing)| *scaled = spacing.map(|length| length / cutoff));
        let density = self.survey.charge_density(cutoff) * cutoff.powi(3);
        let error = split.spectrum.error(&window.spectrum, &scaled[..spacings.len()], density, 1.0).total();
        error / cutoff.powi(self.survey.power + 1) / (1.0 - PAIR_FIT_SHARE - SMALL_SHARES).sqrt()
    }

    /// The window for a mesh of this `spacing`, in cutoffs.
    fn window(&self, width: usize, split: &UnitSplit, spacing: f64) -> Result<RatedWindow> {
        let window = match self.method {
            Method::Prolate => Window::fitted(&split.spectrum.best_window(spacing, width))?,
            _ => Window::b_spline(width)?,
        };
        Ok(RatedWindow { width, spectrum: WindowSpectrum::new(&window), window })
    }

    /// The window that is fitted to the coarsest mesh on which it meets the target at this `cutoff`.
    fn nominal_window(&self, width: usize, split: &UnitSplit, cutoff: f64) -> Result<RatedWindow> {
        if self.method == Method::Spme {
            return self.window(width, split, 0.0);
        }
        let bandwidth = split.split.band_limit(0.1f64.powf(self.digits().max(1.0)));
        if let Some(layout) = self.fixed_layout().filter(|_| self.options.cutoff.is_some()) {
            return self.window(width, split, layout.mean_spacing() / cutoff);
        }
        let (critical, mut spacing) = (PI / bandwidth, 0.8 * PI / bandwidth);
        for _ in 0..2 {
            let error = self.error(split, &self.window(width, split, spacing)?, &[[spacing * cutoff; 2]], cutoff);
            let [found, allowed] = [(error / self.target.force).powi(2) - SPLIT_SHARE, 1.0 - SPLIT_SHARE];
            // The aliasing of a fitted window goes about as the spacing to the power of the width.
            spacing = (spacing * (allowed / found.max(0.01)).powf(0.5 / (width as f64 + 1.0)))
                .clamp(0.3 * critical, 1.1 * critical);
        }
        self.window(width, split, spacing)
    }

    fn best_for_width(
        &self,
        width: usize,
        nominal: f64,
        machine: &Machine,
        rival: f64,
    ) -> Result<Option<(Choice, UnitSplit, Window)>> {
        let stencils = machine.stencil_cost(self.survey.atoms, width);
        if stencils > rival {
            return Ok(None);
        }
        let split = self.unit_split(nominal)?;
        let (window, mut best) = (self.nominal_window(width, &split, nominal)?, None::<Choice>);
        for layout in
            self.fixed_layout().into_iter().chain(self.region.ladder().take_while(|_| self.options.mesh.is_none()))
        {
            let (to_beat, sizes) = (best.map_or(rival, |best| best.cost), layout.sizes(width, 0.0));
            if stencils + 0.6 * machine.mesh_cost(sizes, [0.5; 3]) > to_beat
                || machine.mesh_bytes(sizes) > self.options.memory_limit as f64
            {
                break;
            }
            best =
                self.choice(layout, &split, &window, machine, to_beat).filter(|choice| choice.cost < to_beat).or(best);
        }
        let Some(best) = best else { return Ok(None) };
        // Split and window were shaped for the nominal cutoff, so shape them again for the one that won.
        let reshaped = self.unit_split(best.cutoff)?;
        let refitted = self.window(width, &reshaped, best.layout.mean_spacing() / best.cutoff)?;
        Ok(Some(match self.choice(best.layout, &reshaped, &refitted, machine, f64::INFINITY) {
            // Only the Coulomb kernel keeps its shape exactly as the cutoff changes.
            Some(again) if again.cost < best.cost || self.goal.kernel != Kernel::Coulomb => {
                (again, reshaped, refitted.window)
            }
            _ => (best, split, window.window),
        }))
    }

    /// The least cutoff that meets the target on a mesh, unless its pairs alone cost more than `to_beat`.
    fn choice(
        &self,
        layout: Layout,
        split: &UnitSplit,
        window: &RatedWindow,
        machine: &Machine,
        to_beat: f64,
    ) -> Option<Choice> {
        let spacings = layout.spacings();
        let distinct = if spacings.iter().all(|spacing| *spacing == spacings[0]) { &spacings[..1] } else { &spacings };
        let error = |cutoff: f64| self.error(split, window, distinct, cutoff);
        let (band, pair_cost) =
            (split.split.band_limit(1e-6), |cutoff: f64| self.pair_cost(cutoff, machine).step(cutoff));
        let critical = band * spacings.iter().map(|spacing| spacing[0]).fold(0.0, f64::max) / PI;
        let [shortest, longest] =
            [0.45 * critical, 12.0 * critical].map(|cutoff| cutoff.min(self.cutoffs[1]).max(self.cutoffs[0]));
        if pair_cost(shortest) > to_beat {
            return None;
        }
        let cutoff = least_passing(shortest, longest, |cutoff| error(cutoff) <= self.target.force);
        let sizes = layout.sizes(window.width, cutoff);
        let (list_bytes, mesh_bytes) =
            (4.0 * self.pair_cost(cutoff, machine).listed(cutoff), machine.mesh_bytes(sizes));
        if list_bytes.max(mesh_bytes) > self.options.memory_limit as f64 {
            return None;
        }
        if f64::EPSILON * self.rounding_per_epsilon(cutoff) > self.target.rounding {
            return None;
        }
        let error = error(cutoff);
        self.least_error.set(self.least_error.get().min(error));
        let kept = spacings.map(|spacing| (band / cutoff * spacing[0] / PI).min(1.0));
        let setup = if self.target.is_single_use { PER_NEW_BYTE * (list_bytes + mesh_bytes) } else { 0.0 };
        let cost = pair_cost(cutoff)
            + machine.stencil_cost(self.survey.atoms, window.width)
            + machine.mesh_cost(sizes, kept)
            + setup;
        (error <= 1.02 * self.target.force).then_some(Choice {
            layout,
            cutoff,
            error,
            cost,
            bytes: list_bytes + mesh_bytes,
        })
    }

    fn pair_cost(&self, cutoff: f64, machine: &Machine) -> PairCost {
        let polynomials = if self.goal.cloud_width > 0.0 {
            4.0
        } else if self.options.kernel == Kernel::Coulomb {
            1.0
        } else {
            1.7
        };
        let terms = polynomials * (2.0 * self.digits().max(1.0) + 1.0);
        PairCost { atoms: self.survey.atoms as f64, density: self.survey.density(cutoff), machine: *machine, terms }
    }

    fn design(
        &self,
        choice: Choice,
        unit: &UnitSplit,
        window: Window,
        machine: &Machine,
        target: Target,
    ) -> Result<Design> {
        let Choice { layout, cutoff, error, cost, bytes } = choice;
        // In units of the cutoff: the allowed force error over the root of the number of neighbours.
        let neighbours = 4.2 * self.survey.charge_density(cutoff) * cutoff.powi(3) + 4.0;
        let allowed = target.force * cutoff.powi(self.survey.power + 1) / neighbours.sqrt();
        // The mesh's fits err in proportion to the long-range force, for which 1/r has a strength near 25.
        let on_mesh = allowed / (unit.spectrum.strength() / 25.0).sqrt().max(1.0);
        let accuracy = Accuracy {
            pairs: 1.8 * PAIR_FIT_SHARE.sqrt() * allowed,
            window: (0.05 * on_mesh).min(1e-3),
            kernel: (0.01 * on_mesh).min(1e-4),
        };
        let split = match unit.split.alpha() {
            Some(alpha) => {
                Split::gaussian_for(self.options.kernel, self.options.alpha.unwrap_or(alpha / cutoff), cutoff)?
            }
            None => unit.split.scaled(cutoff),
        };
        let sizes = layout.sizes(window.width(), cutoff);
        let scheme = MeshScheme {
            method: self.method,
            split,
            window,
            layout,
            sizes,
            precision: machine.precision,
            accuracy: if self.is_textbook() { Accuracy::default() } else { accuracy },
            grid: Grid::new(
                &layout.mesh_cell(&self.goal.cell, sizes.shape),
                self.survey.atoms,
                self.survey.density(cutoff),
                cutoff,
            ),
            pair_cost: self.pair_cost(cutoff, machine),
        };
        Ok(Design { scheme: Scheme::Mesh(Box::new(scheme)), cost, error, bytes })
    }
}
