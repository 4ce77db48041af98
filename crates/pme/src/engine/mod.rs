//! Runs a design: on a mesh in either precision, or as a direct sum.

mod domain;
mod frame;
mod mesh;
mod skin;

use std::time::{Duration, Instant};

use pme_core::{Atoms, Field, Result, Totals, Wanted};
use pme_direct::Ewald;

use self::mesh::MeshEngine;
use crate::options::named_choice;
use crate::plan::{Design, Scheme};
use crate::ranks::Site;
use crate::{Options, Precision, ShortRangeFunction};

named_choice! {
    /// A stage of a step on a mesh.
    Stage as "stage" {
        /// Reading the atoms into blocks, and sorting them if the list is stale.
        #[default]
        Sort = "sort",
        /// Building the neighbour list.
        List = "list",
        /// The short-range pairs.
        Pairs = "pairs",
        /// Charges to mesh.
        Spread = "spread",
        /// The two FFTs and the influence function.
        Convolve = "convolve",
        /// Mesh to charges.
        Gather = "gather",
        /// Adding the parts, back in the caller's order.
        Collect = "collect",
    }
}

const STAGES: [Stage; 7] =
    [Stage::Sort, Stage::List, Stage::Pairs, Stage::Spread, Stage::Convolve, Stage::Gather, Stage::Collect];

/// The time of each stage, in the order of `STAGES`.
type StageTimes = [Duration; STAGES.len()];

fn timed<R>(time: &mut Duration, work: impl FnOnce() -> R) -> R {
    let start = Instant::now();
    let result = work();
    *time = start.elapsed();
    result
}

pub(crate) enum Engine {
    /// For a system without any charge.
    Idle,
    Direct(Box<Ewald>),
    Single(Box<MeshEngine<f32>>),
    Double(Box<MeshEngine<f64>>),
}

impl Engine {
    pub fn new(design: &Design, options: &Options, site: Site) -> Result<Self> {
        Ok(match &design.scheme {
            Scheme::Direct(cutoffs) => Self::Direct(Box::new(
                Ewald::new(*cutoffs)
                    .with_kernel(options.kernel)
                    .with_surface(options.surface)
                    .with_instructions(options.instructions),
            )),
            Scheme::Mesh(mesh) if mesh.precision == Precision::Single => {
                Self::Single(Box::new(MeshEngine::new(mesh, options, site)?))
            }
            Scheme::Mesh(mesh) => Self::Double(Box::new(MeshEngine::new(mesh, options, site)?)),
        })
    }

    /// Overwrites `fields`. Everything is in reduced units.
    pub fn evaluate(&mut self, atoms: &Atoms, site: Site, wanted: Wanted, fields: &mut [Field]) -> Result<Totals> {
        match (self, site) {
            (Self::Idle, _) => {
                fields.fill([0.0; 4]);
                atoms.check_values().map(|()| Totals::default())
            }
            (Self::Direct(ewald), Site::Whole(pairs)) => ewald.compute(atoms, pairs, wanted, fields),
            (Self::Direct(_), Site::Shared(_)) => unreachable!("ranks plan only mesh methods"),
            (Self::Single(engine), Site::Whole(pairs)) => engine.evaluate(atoms, pairs, wanted, fields),
            (Self::Double(engine), Site::Whole(pairs)) => engine.evaluate(atoms, pairs, wanted, fields),
            (Self::Single(engine), Site::Shared(courier)) => engine.evaluate_shared(atoms, courier, wanted, fields),
            (Self::Double(engine), Site::Shared(courier)) => engine.evaluate_shared(atoms, courier, wanted, fields),
        }
    }

    /// From now on, leaves the pairs within the cutoff to the host.
    pub fn leave_pairs_to_host(&mut self, function: &ShortRangeFunction) {
        match self {
            Self::Single(engine) => engine.leave_pairs_to_host(function),
            Self::Double(engine) => engine.leave_pairs_to_host(function),
            Self::Idle | Self::Direct(_) => {}
        }
    }

    pub fn discard_neighbours(&mut self) {
        if let Some(status) = self.status_mut() {
            status.sorted = false;
        }
    }

    /// Grows with the number of neighbours that atoms have.
    pub fn crowding(&self) -> f64 {
        self.status().map_or(0.0, |status| status.crowding)
    }

    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.status().into_iter().flat_map(|status| STAGES.into_iter().zip(status.times))
    }

    fn status(&self) -> Option<&Status> {
        match self {
            Self::Single(engine) => Some(&engine.status),
            Self::Double(engine) => Some(&engine.status),
            Self::Idle | Self::Direct(_) => None,
        }
    }

    fn status_mut(&mut self) -> Option<&mut Status> {
        match self {
            Self::Single(engine) => Some(&mut engine.status),
            Self::Double(engine) => Some(&mut engine.status),
            Self::Idle | Self::Direct(_) => None,
        }
    }
}

/// What a mesh engine of either precision tells of itself.
#[derive(Debug, Default)]
pub(crate) struct Status {
    /// Whether the atoms have an order that a step may keep.
    sorted: bool,
    crowding: f64,
    times: StageTimes,
}
