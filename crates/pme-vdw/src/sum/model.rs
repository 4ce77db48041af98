//! What the sum needs to know of a law. In its kernels, lengths are in cutoffs and energies in the model's unit.

use std::sync::Arc;

use pme::Precision;
use pme::ranks::Label;
use pme_core::{Error, Result};
use pme_math::Radial;
use pme_math::linalg::Vec3;
use pme_realspace::PairLoop;

use super::findings::Findings;
use super::tail::Tail;

/// This keeps the powers of a cutoff in range.
const CUTOFF_LIMIT: f64 = 1e25;
/// Excluded pairs are moved to r² = 2, which has to stay outside the [band](Limits::band).
pub(crate) const WIDEST_BAND: f64 = 0.5;

pub(crate) struct Model {
    pub physics: Box<dyn Physics>,
    /// The atoms of all ranks that take part.
    pub count: usize,
    /// The part of their pairs that is not of two passive atoms.
    pub listed_share: f64,
    /// The longest cutoff.
    pub cutoff: f64,
    pub energy_unit: f64,
    /// The relative error that the law itself has in single precision. It is infinite if the law leaves that range.
    pub error_in_single_precision: f64,
    pub tail: Option<Tail>,
}

pub(crate) trait Physics: Send + Sync {
    fn kernel(&self, precision: Precision) -> Result<AnyKernel>;

    /// Sets the law of those `pairs` that are within their cutoff.
    fn evaluate(&self, labels: &[Label], pairs: &mut [ExactPair], batch: &mut Batch);

    /// From the rms over the atoms of the kernel's [stiffness](super::Tally::stiffness).
    fn sensitivity(&self, stiffness: f64) -> Sensitivity;
}

/// A pair that gets the law itself, in double precision and in the solver's units.
pub(crate) struct ExactPair {
    pub atoms: [usize; 2],
    /// From the second to the first.
    pub separation: Vec3,
    pub distance: f64,
    pub scale: f64,
    pub law: Radial,
}

/// Buffers for a law that takes many distances in one call.
#[derive(Default)]
pub(crate) struct Batch {
    /// The index of a law and that of a pair.
    pub order: Vec<[u32; 2]>,
    pub distances: Vec<f64>,
    pub energies: Vec<f64>,
    pub forces: Vec<f64>,
}

pub(crate) struct Sensitivity {
    /// The rms over the atoms of √Σ U″², with the sum over their pairs.
    pub curvature: f64,
    /// The scale of the forces where they cancel.
    pub least_force: f64,
}

/// An instance of the pair loop.
pub(crate) trait Kernel<T>: Send + Sync {
    fn run(&self, pairs: PairLoop<T>, limits: Limits, findings: &mut Findings);
}

pub(crate) enum AnyKernel {
    Single(Arc<dyn Kernel<f32>>),
    Double(Arc<dyn Kernel<f64>>),
}

/// Which pairs a kernel leaves to [`Physics::evaluate`].
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// Pairs whose r² is this close to the cutoff's, since rounding may have moved them across it.
    pub band: f64,
    /// Pairs in a rough piece of a fit, if the force there may be off by this much. −∞ leaves out every fitted pair.
    pub fit_error: f64,
}

pub(crate) fn check_cutoff(name: &'static str, cutoff: f64) -> Result<()> {
    Error::check_positive(name, cutoff)?;
    Error::check_limit(format_args!("the {name} or its inverse"), cutoff.max(1.0 / cutoff), CUTOFF_LIMIT)
}
