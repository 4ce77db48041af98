//! The error and the cost of one mesh method on one system, for any cutoff, mesh and window.

use std::f64::consts::PI;
use std::rc::Rc;
use std::sync::Arc;

use pme_core::{Grid, Kernel, Result, Split, WindowShape};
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
/// Room on an open axis for the atoms' thermal motion, in spacings.
const MOTION: f64 = 1.0;
/// Single precision serves if rounding takes less than this part of the force error, and this many roundings of the self
/// term stay within the energy error. Found by comparing both precisions on water and salt.
const SINGLE_ROUNDING: [f64; 2] = [0.25, 10.0];

pub(super) struct MeshModel<'a> {
    pub statistics: &'a Statistics,
    pub options: &'a Options,
    /// The system as the Gaussian split's tails see it.
    pub estimator: Estimator<'a>,
    pub method: Method,
    pub target: Target,
    pub region: Region,
    /// The range of cutoffs, which is one value if the user fixed it.
    pub cutoffs: [f64; 2],
    pub pairs: Pairs,
    /// The least error that was seen, for the case that fixed values put the target out of reach.
    pub least_error: std::cell::Cell<f64>,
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
pub(super) struct UnitSplit {
    pub split: Split,
    pub spectrum: SplitSpectrum,
}

/// A mesh with the least cutoff that meets the target on it.
#[derive(Clone, Copy)]
pub(super) struct Sizing {
    pub layout: Layout,
    pub cutoff: f64,
    pub error: f64,
    pub cost: f64,
    pub bytes: f64,
}

impl<'a> MeshModel<'a> {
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

    pub fn has_prolate_split(&self) -> bool {
        // The kernel of a wire is cut at the band limit after it has been transformed, where only a Gaussian one has faded.
        let would_jump = self.options.smooth && self.region.cell.dimensions() == 1 && self.options.bandwidth.is_none();
        self.method == Method::Prolate
            && self.options.kernel == Kernel::Coulomb
            && !would_jump
            && self.pairs != Pairs::Nothing
    }

    pub fn has_dipoles(&self) -> bool {
        self.statistics.polarity > 0.0
    }

    pub fn digits(&self) -> f64 {
        let (Statistics { packing, power, .. }, cutoff) = (self.statistics, self.cutoffs[0]);
        let coarse_force = || (1.0 + packing.charge_density(cutoff) * cutoff.powi(3)).sqrt() / cutoff.powi(power + 1);
        -(self.target.force
            / if self.pairs == Pairs::SplitAgain { coarse_force() } else { self.statistics.unit_force() })
        .log10()
    }

    pub fn fixed_layout(&self) -> Option<Layout> {
        self.options.mesh.map(|counts| Layout { region: self.region, counts })
    }

    /// Single precision, if the rounding of positions within a block, and that of the self term, are well below the target.
    pub fn machine(&self, cutoff: f64) -> Machine {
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
    pub fn rounding_per_epsilon(&self, cutoff: f64) -> f64 {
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

    pub fn unit_split(&self, cutoff: f64) -> Result<Rc<UnitSplit>> {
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

    /// The estimate, with the shares of the fits included.
    pub fn error(&self, split: &UnitSplit, window: &RatedWindow, spacings: &[[f64; 2]], cutoff: f64) -> f64 {
        let mut scaled = [[0.0; 2]; 3];
        scaled.iter_mut().zip(spacings).for_each(|(scaled, spacing)| *scaled = spacing.map(|length| length / cutoff));
        let density = self.statistics.packing.charge_density(cutoff) * cutoff.powi(3);
        // The force of a charge on itself goes as the root of ⟨q⁴⟩, and that between two as ⟨q²⟩.
        let fourth = self.statistics.packing.concentration;
        let error = split.spectrum.error(&window.spectrum, &scaled[..spacings.len()], density / fourth, fourth.sqrt());
        rules::total_error(&error, self.options.smooth) / cutoff.powi(self.statistics.power + 1)
    }

    pub fn is_hasty(&self) -> bool {
        self.target.is_hasty(self.statistics.packing.atoms) || self.pairs == Pairs::SplitAgain
    }

    /// The window for a mesh of this `spacing`, in cutoffs.
    pub fn window(&self, width: usize, split: &UnitSplit, spacing: f64) -> Result<Arc<RatedWindow>> {
        let usage = Usage { is_smooth: self.options.smooth, has_dipoles: self.has_dipoles() };
        match self.method {
            Method::Prolate if self.is_hasty() => RatedWindow::nearest(width, &split.split, spacing, usage),
            Method::Prolate => RatedWindow::fitted(width, &split.spectrum, spacing, usage),
            _ => RatedWindow::b_spline(width, usage),
        }
    }

    /// The cost of a mesh and a cutoff, unless they take too much memory. The error is left open.
    pub fn priced(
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

    pub fn stencil_cost(&self, machine: &Machine, width: usize) -> f64 {
        machine.stencil_cost(self.statistics.packing.atoms, width)
            * if self.has_dipoles() { DIPOLE_STENCILS } else { 1.0 }
    }

    pub fn pair_cost(&self, cutoff: f64, machine: &Machine) -> PairCost {
        let terms = rules::pair_terms(self.digits(), self.options.kernel, self.estimator.cloud_width > 0.0);
        let terms = if self.has_dipoles() { DIPOLE_TERMS[0] * terms + DIPOLE_TERMS[1] } else { terms };
        PairCost {
            atoms: if self.pairs == Pairs::Summed { self.statistics.packing.atoms as f64 } else { 0.0 },
            density: self.statistics.packing.density_in_sphere(cutoff),
            machine: *machine,
            terms,
        }
    }

    pub fn scheme(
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
