//! Finds the cheapest cutoff, mesh and window of one mesh method for a target error.
//!
//! In units of the cutoff, the error depends on the shape of the split, the window and the mesh spacing. The split
//! gets a fixed share of the error. For each width, the window is tuned once; each mesh then has a least cutoff that
//! meets the target, and the cost model picks among those.

use std::f64::consts::PI;

use pme_core::linalg::{IDENTITY, Mat3, norm};
use pme_core::{Cell, Error, Grid, MAX_WIDTH, Result, Split};
use pme_reciprocal::{SplitSpectrum, WindowSpectrum, next_fast_size};
use pme_spread::Window;

use super::cost::{Machine, PairCost};
use super::design::{Accuracy, Design, MeshScheme, Scheme, Target};
use super::survey::Survey;
use crate::{Method, Options, Precision};

/// Shares of the squared error. Each part gets more the more it costs to lower it.
const SPLIT_SHARE: f64 = 0.25;
const PAIR_FIT_SHARE: f64 = 0.1;
/// The window's fit, the kernel's fit and rounding.
const SMALL_SHARES: f64 = 0.03;
/// The most images of the cell within a cutoff that the planner considers.
const MAX_IMAGES: f64 = 1e5;
const MAX_SIDE: usize = 1 << 17;

pub(crate) struct MeshSearch<'a> {
    survey: &'a Survey,
    options: &'a Options,
    method: Method,
    target: Target,
    basis: Mat3,
    cell: Cell,
    cutoff: Option<f64>,
    /// The least error that was seen, for the case that fixed values put the target out of reach.
    least_error: std::cell::Cell<f64>,
}

/// A mesh with the least cutoff that meets the target on it.
#[derive(Clone, Copy)]
struct Choice {
    mesh: [usize; 3],
    cutoff: f64,
    error: f64,
    cost: f64,
}

/// A split in units of its cutoff.
struct UnitSplit {
    split: Split,
    spectrum: SplitSpectrum,
}

struct RatedWindow {
    window: Window,
    spectrum: WindowSpectrum,
}

impl<'a> MeshSearch<'a> {
    pub fn new(cell: &Cell, survey: &'a Survey, options: &'a Options, method: Method, target: Target) -> Self {
        // A mesh that the user fixed lies along the user's cell vectors.
        let basis = if options.mesh.is_some() { IDENTITY } else { cell.reduction() };
        let least_error = f64::INFINITY.into();
        let mut search = Self {
            survey,
            options,
            method,
            target,
            basis,
            cell: cell.recombined(&basis),
            cutoff: options.cutoff,
            least_error,
        };
        if let (None, Some(alpha)) = (options.cutoff, options.alpha) {
            search.cutoff = Some((0..3).fold(3.0 / alpha, |cutoff, _| search.shape_for_target(cutoff) / alpha));
        }
        search
    }

    /// One design for each width that has any which could be cheaper than `rival`.
    pub fn run(mut self, rival: f64) -> Result<Vec<Design>> {
        let fits_to = self.target;
        loop {
            let mut cutoff = self.cutoff.unwrap_or_else(|| self.rough_cutoff());
            let machine = self.machine(cutoff);
            if let Some(mesh) = self.options.mesh {
                Error::check_limit(
                    "the memory for the mesh, in bytes,",
                    machine.mesh_bytes(mesh),
                    self.options.memory_limit as f64,
                )?;
            }
            let mut designs: Vec<Design> = Vec::new();
            for width in self.widths() {
                let best = designs.iter().map(|design| design.cost).fold(rival, f64::min);
                if let Some((choice, split, window)) = self.best_for_width(width, cutoff, &machine, 1.25 * best)? {
                    cutoff = if choice.cost < best { choice.cutoff } else { cutoff };
                    designs.push(self.design(choice, &split.split, window, &machine, fits_to));
                }
            }
            let least_error = self.least_error.replace(f64::INFINITY);
            if !designs.is_empty() || rival.is_finite() || !least_error.is_finite() {
                return Ok(designs);
            }
            self.target = self.target.times((1.05 * least_error / self.target.force).clamp(1.3, 30.0));
        }
    }

    fn widths(&self) -> std::ops::RangeInclusive<usize> {
        let digits = -(self.target.force * self.survey.spacing.powi(2)).log10();
        let [least, most] = match (self.options.width, self.method) {
            (Some(width), _) => [width as f64; 2],
            _ if self.options.mesh.is_some() => [3.0, MAX_WIDTH as f64],
            (_, Method::Prolate) => [digits + 0.5, 1.1 * digits + 3.0],
            _ => [0.8 * digits + 1.0, 1.2 * digits + 4.0],
        };
        (least as usize).clamp(3, MAX_WIDTH)..=(most as usize).clamp(3, MAX_WIDTH)
    }

    /// Single precision, if the rounding of positions within a block is well below the target.
    fn machine(&self, cutoff: f64) -> Machine {
        let is_textbook = self.is_textbook() && self.options.precision == Precision::Auto;
        let rounding = f64::from(f32::EPSILON) * self.rounding_per_epsilon(cutoff);
        let single = Machine { precision: Precision::Single, lanes: self.options.instructions.lanes::<f32>() };
        match self.options.precision {
            Precision::Single => single,
            Precision::Auto if rounding < 0.25 * self.target.force && !is_textbook => single,
            _ => Machine { precision: Precision::Double, lanes: self.options.instructions.lanes::<f64>() },
        }
    }

    /// A position is off by a part of its block's size, and the force changes by about 1/d³ for each length.
    fn rounding_per_epsilon(&self, cutoff: f64) -> f64 {
        let blocks = self.grid(cutoff).blocks;
        let size = (0..3).map(|axis| norm(self.cell.vectors()[axis]) / blocks[axis] as f64).fold(cutoff, f64::max);
        0.5 * size / self.survey.spacing.powi(3)
    }

    /// With α, mesh and order given, the user expects the numbers that any other SPME code gives.
    fn is_textbook(&self) -> bool {
        self.options.alpha.is_some() && self.options.mesh.is_some() && self.options.width.is_some()
    }

    fn grid(&self, cutoff: f64) -> Grid {
        Grid::new(&self.cell, self.survey.atoms, self.survey.density(cutoff), cutoff)
    }

    /// The bandwidth c, or α r_c, at which the split's own error takes its share.
    fn shape_for_target(&self, cutoff: f64) -> f64 {
        let allowed = SPLIT_SHARE * self.target.force.min(self.target.split_force).powi(2) * cutoff
            / self.survey.charge_density(cutoff);
        match self.method {
            Method::Prolate => (0..4).fold(12.0, |c: f64, _| (0.5 * (16.0 * PI * c / allowed).ln()).clamp(5.0, 45.0)),
            _ => (0.5 * (4.5 / allowed).ln()).clamp(3.0, 42.0).sqrt(),
        }
    }

    fn unit_split(&self, cutoff: f64) -> Result<UnitSplit> {
        let split = match self.method {
            Method::Prolate => {
                Split::prolate(self.options.bandwidth.unwrap_or_else(|| self.shape_for_target(cutoff)), 1.0)?
            }
            _ => Split::gaussian(
                self.options.alpha.map_or_else(|| self.shape_for_target(cutoff), |alpha| alpha * cutoff),
                1.0,
            )?,
        };
        Ok(UnitSplit {
            spectrum: SplitSpectrum::new(&split, |k| self.survey.bonds.structure_factor(k / cutoff)),
            split,
        })
    }

    /// Where pairs and mesh would balance if the mesh just held the band of the split.
    fn rough_cutoff(&self) -> f64 {
        let machine = Machine { precision: Precision::Double, lanes: 4 };
        let cost = |&cutoff: &f64| {
            let shape = self.shape_for_target(cutoff);
            let spacing = PI * cutoff / if self.method == Method::Prolate { shape } else { 3.0 * shape * shape };
            match self.options.mesh {
                Some(mesh) => (spacing / self.spacings(mesh)[0][0]).ln().abs(),
                None => {
                    self.pair_cost(cutoff, &machine).step(cutoff)
                        + 6.0
                            * self
                                .cell
                                .vectors()
                                .map(|vector| (norm(vector) / spacing).max(4.0))
                                .iter()
                                .product::<f64>()
                }
            }
        };
        let cutoffs = (0..200)
            .map(|step| self.survey.spacing * 1.25f64.powi(step - 8))
            .take_while(|&cutoff| cutoff < self.longest_cutoff());
        cutoffs.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(self.longest_cutoff())
    }

    fn longest_cutoff(&self) -> f64 {
        let images =
            |cutoff: f64| self.cell.heights().iter().map(|height| 1.0 + 2.0 * cutoff / height).product::<f64>();
        let least_height = self.cell.least_height();
        least_passing(least_height, MAX_IMAGES * least_height, |cutoff| images(cutoff) > MAX_IMAGES)
    }

    fn spacings(&self, mesh: [usize; 3]) -> [[f64; 2]; 3] {
        let heights = self.cell.heights();
        std::array::from_fn(|axis| {
            [norm(self.cell.vectors()[axis]), heights[axis]].map(|extent| extent / mesh[axis] as f64)
        })
    }

    /// The estimate, with the shares of the fits included.
    fn error(&self, split: &UnitSplit, window: &WindowSpectrum, spacings: &[[f64; 2]], cutoff: f64) -> f64 {
        let mut scaled = [[0.0; 2]; 3];
        scaled.iter_mut().zip(spacings).for_each(|(scaled, spacing)| *scaled = spacing.map(|length| length / cutoff));
        let density = self.survey.charge_density(cutoff) * cutoff.powi(3);
        let error = split.spectrum.error(window, &scaled[..spacings.len()], density, 1.0).total() / (cutoff * cutoff);
        error / (1.0 - PAIR_FIT_SHARE - SMALL_SHARES).sqrt()
    }

    /// The window for a mesh of this `spacing`, in cutoffs.
    fn window(&self, width: usize, split: &UnitSplit, spacing: f64) -> Result<RatedWindow> {
        let window = match self.method {
            Method::Prolate => Window::fitted(&split.spectrum.best_window(spacing, width))?,
            _ => Window::b_spline(width)?,
        };
        Ok(RatedWindow { spectrum: WindowSpectrum::new(&window), window })
    }

    /// The window that is fitted to the coarsest mesh on which it meets the target at this `cutoff`.
    fn nominal_window(&self, width: usize, split: &UnitSplit, cutoff: f64) -> Result<RatedWindow> {
        let Some(bandwidth) = split.split.bandwidth() else { return self.window(width, split, 0.0) };
        if let (Some(mesh), Some(_)) = (self.options.mesh, self.cutoff) {
            return self.window(width, split, self.mean_spacing(mesh) / cutoff);
        }
        let (critical, mut spacing) = (PI / bandwidth, 0.8 * PI / bandwidth);
        for _ in 0..2 {
            let error =
                self.error(split, &self.window(width, split, spacing)?.spectrum, &[[spacing * cutoff; 2]], cutoff);
            let [found, allowed] = [(error / self.target.force).powi(2) - SPLIT_SHARE, 1.0 - SPLIT_SHARE];
            // The aliasing of a fitted window goes about as the spacing to the power of the width.
            spacing = (spacing * (allowed / found.max(0.01)).powf(0.5 / (width as f64 + 1.0)))
                .clamp(0.3 * critical, 1.1 * critical);
        }
        self.window(width, split, spacing)
    }

    fn mean_spacing(&self, mesh: [usize; 3]) -> f64 {
        self.spacings(mesh).iter().map(|spacing| spacing[0].powi(6) / 3.0).sum::<f64>().powf(1.0 / 6.0)
    }

    fn best_for_width(
        &self,
        width: usize,
        nominal: f64,
        machine: &Machine,
        rival: f64,
    ) -> Result<Option<(Choice, UnitSplit, Window)>> {
        if machine.mesh_cost(self.survey.atoms, [1; 3], width, [1.0; 3]) > rival {
            return Ok(None);
        }
        let split = self.unit_split(nominal)?;
        let RatedWindow { window, spectrum } = self.nominal_window(width, &split, nominal)?;
        let mut best: Option<Choice> = None;
        for mesh in self.meshes(machine) {
            let to_beat = best.map_or(rival, |best| best.cost);
            if machine.mesh_cost(self.survey.atoms, mesh, width, [0.0; 3]) > 1.5 * to_beat {
                break;
            }
            let choice = self.choice(mesh, width, &split, &spectrum, machine, to_beat);
            best = choice.filter(|choice| choice.cost < to_beat).or(best);
        }
        let Some(best) = best else { return Ok(None) };
        // Split and window were shaped for the nominal cutoff, so shape them again for the one that won.
        let reshaped = self.unit_split(best.cutoff)?;
        let refitted = self.window(width, &reshaped, self.mean_spacing(best.mesh) / best.cutoff)?;
        Ok(Some(match self.choice(best.mesh, width, &reshaped, &refitted.spectrum, machine, best.cost) {
            Some(better) if better.cost < best.cost => (better, reshaped, refitted.window),
            _ => (best, split, window),
        }))
    }

    /// Meshes of fast sizes with nearly equal spacings, from coarse to fine.
    fn meshes(&self, machine: &Machine) -> impl Iterator<Item = [usize; 3]> {
        let lengths = self.cell.vectors().map(norm);
        let longest = lengths.into_iter().fold(0.0, f64::max);
        let sides = std::iter::successors(Some(2), |&side| Some(next_fast_size(side + 1 + side / 40)))
            .take_while(|&side| side <= MAX_SIDE);
        let ladder = sides.map(move |side| {
            lengths.map(|length| next_fast_size((side as f64 * length / longest - 0.3).ceil() as usize))
        });
        let ladder = ladder.take_while(move |&mesh| {
            self.options.mesh.is_none() && machine.mesh_bytes(mesh) <= self.options.memory_limit as f64
        });
        self.options.mesh.into_iter().chain(ladder)
    }

    /// The least cutoff that meets the target on `mesh`, unless its pairs alone cost more than `to_beat`.
    fn choice(
        &self,
        mesh: [usize; 3],
        width: usize,
        split: &UnitSplit,
        window: &WindowSpectrum,
        machine: &Machine,
        to_beat: f64,
    ) -> Option<Choice> {
        let spacings = self.spacings(mesh);
        let distinct = if spacings.iter().all(|spacing| *spacing == spacings[0]) { &spacings[..1] } else { &spacings };
        let error = |cutoff: f64| self.error(split, window, distinct, cutoff);
        let band = split.split.band_limit(1e-6);
        let coarsest = spacings.iter().map(|spacing| spacing[0]).fold(0.0, f64::max);
        let [shortest, longest] = self.cutoff.map_or_else(
            || [0.15 * band * coarsest, (4.0 * band * coarsest).min(self.longest_cutoff())],
            |cutoff| [cutoff; 2],
        );
        let pair_cost = |cutoff: f64| self.pair_cost(cutoff, machine).step(cutoff);
        if shortest > longest || pair_cost(shortest) > to_beat {
            return None;
        }
        let cutoff = least_passing(shortest, longest, |cutoff| error(cutoff) <= self.target.force);
        if 4.0 * self.pair_cost(cutoff, machine).listed(cutoff) > self.options.memory_limit as f64 {
            return None;
        }
        let error = error(cutoff).hypot(f64::EPSILON * self.rounding_per_epsilon(cutoff));
        self.least_error.set(self.least_error.get().min(error));
        let kept = spacings.map(|spacing| (band / cutoff * spacing[0] / PI).min(1.0));
        let cost = pair_cost(cutoff) + machine.mesh_cost(self.survey.atoms, mesh, width, kept);
        (error <= 1.02 * self.target.force).then_some(Choice { mesh, cutoff, error, cost })
    }

    fn pair_cost(&self, cutoff: f64, machine: &Machine) -> PairCost {
        let digits = -(self.target.force * self.survey.spacing.powi(2)).log10();
        PairCost {
            atoms: self.survey.atoms as f64,
            density: self.survey.density(cutoff),
            lanes: machine.lanes as f64,
            terms: 2.0 * digits.max(1.0) + 1.0,
        }
    }

    fn design(&self, choice: Choice, unit_split: &Split, window: Window, machine: &Machine, target: Target) -> Design {
        let Choice { mesh, cutoff, error, cost } = choice;
        // In units of the cutoff: the allowed force error, and the root of the number of neighbours.
        let (allowed, crowd) =
            (target.force * cutoff * cutoff, (4.2 * self.survey.charge_density(cutoff) * cutoff.powi(3) + 4.0).sqrt());
        let accuracy = Accuracy {
            pairs: 1.8 * PAIR_FIT_SHARE.sqrt() * allowed / crowd,
            window: 0.05 * allowed / crowd,
            kernel: 0.01 * allowed / crowd,
        };
        let split = match self.options.alpha {
            Some(alpha) => Split::gaussian(alpha, cutoff).unwrap_or_else(|_| unit_split.scaled(cutoff)),
            None => unit_split.scaled(cutoff),
        };
        let scheme = MeshScheme {
            split,
            window,
            mesh,
            basis: self.basis,
            precision: machine.precision,
            accuracy: if self.is_textbook() { Accuracy::default() } else { accuracy },
            grid: self.grid(cutoff),
            pair_cost: self.pair_cost(cutoff, machine),
        };
        Design { scheme: Scheme::Mesh(Box::new(scheme)), cost, error }
    }
}

/// The least value from `low` to `high` that passes, to a part in a thousand, or `high` if none does.
fn least_passing(mut low: f64, mut high: f64, passes: impl Fn(f64) -> bool) -> f64 {
    while high > 1.001 * low {
        let middle = (low * high).sqrt();
        if passes(middle) { high = middle } else { low = middle }
    }
    high
}
