//! A design: everything that an engine is built from, with its modelled cost and error.

use pme_core::linalg::Mat3;
use pme_core::{Atoms, Cell, Error, Grid, Result, Split, WindowShape};
use pme_direct::{Cutoffs, Given, Goal};
use pme_reciprocal::ErrorModel;
use pme_spread::Window;

use super::search::MeshSearch;
use super::survey::Survey;
use super::{Candidate, PairCost, Parameters};
use crate::{Method, Options, Precision};

/// No mesh step is faster than this many nanoseconds, so a direct sum that is needs no rival.
const FASTEST_MESH_STEP: f64 = 8e3;

/// The errors that a design may have, for a mean squared charge of one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    /// The rms force error.
    pub force: f64,
    /// The error in the energy for each atom.
    pub energy: f64,
    /// The force error that the split by itself must keep to, if that is less.
    pub split_force: f64,
}

impl Target {
    pub fn times(self, factor: f64) -> Self {
        Self { force: factor * self.force, energy: factor * self.energy, split_force: factor * self.split_force }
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
    pub split: Split,
    pub window: Window,
    pub mesh: [usize; 3],
    /// The integer combinations of the cell vectors along which the mesh lies.
    pub basis: Mat3,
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
}

impl Design {
    /// The best design of each method and width, cheapest first. Those that meet `target` come before any that do not.
    pub fn ranked(atoms: &Atoms, survey: &Survey, options: &Options, target: Target) -> Result<Vec<Self>> {
        let (mut designs, mut refusal) = (Vec::<Self>::new(), None);
        let misses = |design: &Self| (design.error / (1.05 * target.force)).max(1.0);
        for method in options.methods() {
            let rival = designs
                .iter()
                .filter(|design| misses(design) == 1.0)
                .map(|design| design.cost)
                .fold(f64::INFINITY, f64::min);
            if method == Method::Direct {
                designs.push(Self::direct(atoms, survey, options, target));
            } else if rival > FASTEST_MESH_STEP {
                match MeshSearch::new(&atoms.cell, survey, options, method, target).run(rival) {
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

    fn direct(atoms: &Atoms, survey: &Survey, options: &Options, target: Target) -> Self {
        let given = Given { alpha: options.alpha, real: options.cutoff, wave_number: options.wave_number_cutoff };
        let goal_within = |radius: f64| Goal::new(atoms, survey.charge_density(radius), target.force, target.energy);
        // The density depends on the cutoff, and the cutoff on the density.
        let goal = (0..2).fold(goal_within(f64::INFINITY), |goal, _| goal_within(goal.cutoffs(given).real()));
        let cutoffs = goal.cutoffs(given);
        Self { scheme: Scheme::Direct(cutoffs), cost: goal.cost(&cutoffs), error: goal.force_error(&cutoffs) }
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
                alpha: Some(cutoffs.alpha()),
                wave_number_cutoff: Some(cutoffs.wave_number()),
                ..Parameters::NONE
            },
            Scheme::Mesh(mesh) => Parameters {
                method: if mesh.split.alpha().is_some() { Method::Spme } else { Method::Prolate },
                precision: mesh.precision,
                cutoff: mesh.split.cutoff(),
                alpha: mesh.split.alpha(),
                bandwidth: mesh.split.bandwidth(),
                wave_number_cutoff: None,
                mesh: Some(mesh.mesh),
                width: Some(mesh.window.width()),
            },
        }
    }
}

/// Tells how a design's error changes with the cell.
#[derive(Debug)]
pub(crate) struct StrainResponse {
    mesh: Option<(ErrorModel, Mat3, [usize; 3])>,
    /// The atoms that the cell would hold at the density around them.
    atoms: f64,
}

impl StrainResponse {
    pub fn new(design: &Design, cell: &Cell, survey: &Survey) -> Self {
        let mesh = match &design.scheme {
            Scheme::Direct(_) => None,
            Scheme::Mesh(mesh) => {
                let model = ErrorModel::with_structure(&mesh.split, &mesh.window, |k| survey.bonds.structure_factor(k));
                Some((model, mesh.basis, mesh.mesh))
            }
        };
        Self { mesh, atoms: survey.charge_density(design.parameters().cutoff) * cell.volume() }
    }

    /// Proportional to the error in `cell`.
    pub fn at(&self, cell: &Cell) -> f64 {
        let density = self.atoms / cell.volume();
        match &self.mesh {
            Some((model, basis, mesh)) => model.force_error(&cell.recombined(basis), *mesh, density, 1.0).total(),
            None => density.sqrt(),
        }
    }
}
