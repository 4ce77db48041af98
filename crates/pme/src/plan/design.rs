//! A design: everything that an engine is built from, with its modelled cost and error.

use pme_core::{Atoms, Cell, Error, Grid, Result, Split, WindowShape};
use pme_direct::{Cutoffs, Given, Goal};
use pme_reciprocal::ErrorModel;
use pme_spread::Window;

use super::geometry::{Layout, Sizes};
use super::limits::A_MINUTE;
use super::search::MeshSearch;
use super::survey::{Survey, scatter_of};
use super::{Candidate, PairCost, Parameters};
use crate::{Method, Options, Precision};

/// No mesh step is faster than this many nanoseconds, so a direct sum that is needs no rival.
const FASTEST_MESH_STEP: f64 = 8e3;
/// The independent waves within the band limit, for each r_c³ of volume: c³/12π² at a usual bandwidth.
const WAVES_PER_CUBED_CUTOFF: f64 = 15.0;

/// The errors that a design may have, for a mean squared charge of one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    /// The rms force error.
    pub force: f64,
    /// The error in the energy for each atom.
    pub energy: f64,
    /// The force error that the split by itself must keep to, if that is less.
    pub split_force: f64,
    /// The force error that rounding may cause in double precision, which no tighter plan lowers.
    pub rounding: f64,
    /// The factor by which the atoms may spread along open axes.
    pub open_growth: f64,
    /// Whether the design runs only once, so that setting up its memory counts too.
    pub is_single_use: bool,
}

impl Target {
    pub fn times(self, factor: f64) -> Self {
        Self {
            force: factor * self.force,
            energy: factor * self.energy,
            split_force: factor * self.split_force,
            ..self
        }
    }
}

/// How closely the polynomials follow their functions. Zero is as close as they can.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Accuracy {
    pub pairs: f64,
    pub window: f64,
    pub kernel: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct MeshScheme {
    pub method: Method,
    pub split: Split,
    pub window: Window,
    pub layout: Layout,
    pub sizes: Sizes,
    pub precision: Precision,
    pub accuracy: Accuracy,
    pub grid: Grid,
    pub pair_cost: PairCost,
}

#[derive(Clone, Debug)]
pub(crate) enum Scheme {
    Direct(Cutoffs),
    Mesh(Box<MeshScheme>),
}

#[derive(Clone, Debug)]
pub(crate) struct Design {
    pub scheme: Scheme,
    /// Nanoseconds for a step.
    pub cost: f64,
    /// The estimated rms force error for a mean squared charge of one.
    pub error: f64,
    /// Of the mesh and the neighbour list.
    pub bytes: f64,
}

impl Design {
    /// The best design of each method and width, cheapest first. Those that meet `target` come before any that do not.
    pub fn ranked(atoms: &Atoms, survey: &Survey, options: &Options, target: Target) -> Result<Vec<Self>> {
        let (mut designs, mut refusal) = (Vec::<Self>::new(), None);
        let density = |radius: f64| survey.charge_density(radius);
        let goal = Goal {
            kernel: options.kernel,
            cell: atoms.cell,
            atoms: survey.atoms,
            density: &density,
            imbalance: survey.imbalance,
            cloud_width: atoms.widest_pair(),
            force_error: target.force,
            energy_error: target.energy,
        };
        if options.cutoff.is_some_and(|cutoff| cutoff < 0.9 * goal.cloud_cutoff()) && options.promises_tolerance() {
            let reason = format!("the widest Gaussian charges need a cutoff of {:.3}", goal.cloud_cutoff());
            return Err(Error::tolerance_not_met(options.tolerance, reason));
        }
        let misses = |design: &Self| (design.error / (1.05 * target.force)).max(1.0);
        for method in options.methods() {
            let rival = designs
                .iter()
                .filter(|design| misses(design) == 1.0)
                .map(|design| design.cost)
                .fold(f64::INFINITY, f64::min);
            if method == Method::Direct {
                designs.push(Self::direct(&goal, options));
            } else if rival > FASTEST_MESH_STEP {
                match MeshSearch::new(goal, survey, options, method, target).run(rival) {
                    Ok(found) => designs.extend(found),
                    Err(error) => refusal = refusal.or(Some(error)),
                }
            }
        }
        designs.sort_by(|a, b| misses(a).total_cmp(&misses(b)).then(a.cost.total_cmp(&b.cost)));
        let nothing_fits =
            || Error::tolerance_not_met(options.tolerance, "no mesh and cutoff within the memory limit reach it");
        if designs.is_empty() { Err(refusal.unwrap_or_else(nothing_fits)) } else { Ok(designs) }
    }

    fn direct(goal: &Goal, options: &Options) -> Self {
        let given = Given { alpha: options.alpha, real: options.cutoff, wave_number: options.wave_number_cutoff };
        let cutoffs = goal.cutoffs(given);
        Self {
            scheme: Scheme::Direct(cutoffs),
            cost: goal.cost(&cutoffs),
            error: goal.force_error(&cutoffs),
            bytes: 0.0,
        }
    }

    /// The factor by which the errors of one configuration may exceed the estimate, or those of another. The errors of
    /// a mesh are smooth, so a long cutoff leaves fewer independent ones than there are atoms.
    pub fn scatter(&self, survey: &Survey) -> f64 {
        let Scheme::Mesh(mesh) = &self.scheme else { return survey.scatter() };
        let waves = WAVES_PER_CUBED_CUTOFF * mesh.layout.region.cell.volume() / mesh.split.cutoff().powi(3);
        scatter_of(waves.max(1.0)).max(survey.scatter())
    }

    pub fn is_affordable_direct_sum(&self) -> bool {
        self.is_direct() && self.cost < A_MINUTE
    }

    pub fn is_direct(&self) -> bool {
        matches!(self.scheme, Scheme::Direct(_))
    }

    pub fn is_single(&self) -> bool {
        matches!(&self.scheme, Scheme::Mesh(mesh) if mesh.precision == Precision::Single)
    }

    pub fn candidate(&self) -> Candidate {
        Candidate { parameters: self.parameters(), modelled_seconds: 1e-9 * self.cost }
    }

    pub fn parameters(&self) -> Parameters {
        match &self.scheme {
            Scheme::Direct(cutoffs) => Parameters {
                cutoff: cutoffs.real(),
                alpha: Some(cutoffs.alpha()).filter(|_| cutoffs.real().is_finite()),
                wave_number_cutoff: Some(cutoffs.wave_number()).filter(|_| cutoffs.real().is_finite()),
                ..Parameters::NONE
            },
            Scheme::Mesh(mesh) => Parameters {
                method: mesh.method,
                precision: mesh.precision,
                cutoff: mesh.split.cutoff(),
                alpha: mesh.split.alpha(),
                bandwidth: mesh.split.bandwidth(),
                wave_number_cutoff: None,
                mesh: Some(mesh.layout.counts),
                width: Some(mesh.window.width()),
            },
        }
    }
}

/// Tells how a design's error changes with the cell.
#[derive(Debug)]
pub(crate) struct StrainResponse {
    mesh: Option<(ErrorModel, Layout)>,
    /// The atoms that the cell would hold at the density around them.
    atoms: f64,
}

impl StrainResponse {
    pub fn new(design: &Design, cell: &Cell, survey: &Survey) -> Self {
        let mesh = match &design.scheme {
            Scheme::Direct(_) => None,
            Scheme::Mesh(mesh) => {
                let model = ErrorModel::with_structure(&mesh.split, &mesh.window, |k| survey.bonds.structure_factor(k));
                Some((model, mesh.layout))
            }
        };
        Self {
            mesh,
            atoms: survey.charge_density(design.parameters().cutoff.min(100.0 * survey.spacing)) * cell.volume(),
        }
    }

    /// Proportional to the error in `cell`.
    pub fn at(&self, cell: &Cell) -> f64 {
        let density = self.atoms / cell.volume();
        match &self.mesh {
            Some((model, layout)) => {
                model.force_error(&layout.region.following(cell).cell, layout.counts, density, 1.0).total()
            }
            None => density.sqrt(),
        }
    }
}
