//! What a user can read of a plan.

use pme_core::InstructionSet;
use pme_math::linalg::Mat3;

use crate::{Method, Precision};

/// The parameters of a sum, in the solver's units. Those that its method lacks are `None`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Parameters {
    /// Never [`Method::Auto`].
    pub method: Method,
    /// Never [`Precision::Auto`].
    pub precision: Precision,
    /// The cutoff of the pair sum, which is infinite for the plain sum in open space.
    pub cutoff: f64,
    /// The α of a Gaussian split.
    pub alpha: Option<f64>,
    /// The bandwidth c of a prolate split.
    pub bandwidth: Option<f64>,
    /// The largest |k| of a direct sum.
    pub wave_number_cutoff: Option<f64>,
    /// The mesh points along each axis. Unless the mesh was fixed, the axes are the shortest basis of the lattice.
    /// Along an open axis, they are those across the atoms, without the padding.
    pub mesh: Option<[usize; 3]>,
    /// The width of the window, or the order of the B-spline.
    pub width: Option<usize>,
    /// The levels of meshes. A system with much empty space has more than one: a coarse mesh over all of it, and finer
    /// ones around its dense parts. The other parameters are then those of the finest mesh of the largest part.
    pub levels: Option<usize>,
}

impl Parameters {
    /// The parameters of a system without charges, which needs no sum.
    pub(crate) const NONE: Self = Self {
        method: Method::Direct,
        precision: Precision::Double,
        cutoff: 0.0,
        alpha: None,
        bandwidth: None,
        wave_number_cutoff: None,
        mesh: None,
        width: None,
        levels: None,
    };
}

/// Errors, each divided by its scale in the definition of the tolerance.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Errors {
    /// The rms error of the forces.
    pub forces: f64,
    /// The rms error of the potentials.
    pub potentials: f64,
    /// The error of the energy.
    pub energy: f64,
    /// The largest error of a component of the virial.
    pub virial: f64,
}

impl Errors {
    /// The largest of the four: the least tolerance that they keep.
    pub fn largest(&self) -> f64 {
        [self.forces, self.potentials, self.energy, self.virial].into_iter().fold(0.0, f64::max)
    }
}

/// What the tolerance multiplies.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Scales {
    /// For the rms error of the forces.
    pub force: f64,
    /// For the rms error of the potentials.
    pub potential: f64,
    /// For the error of the energy.
    pub energy: f64,
    /// For the errors of the virial's components.
    pub virial: f64,
}

impl Scales {
    /// From two rms errors, and two sums with their exact values. A result that is not finite has an infinite error.
    pub(crate) fn relative(&self, forces: f64, potentials: f64, energies: [f64; 2], virials: [&Mat3; 2]) -> Errors {
        let relative = |error: f64, scale: f64| {
            if error.is_nan() { f64::INFINITY } else { error.abs() / scale.max(f64::MIN_POSITIVE) }
        };
        let components = virials[0].as_flattened().iter().zip(virials[1].as_flattened());
        Errors {
            forces: relative(forces, self.force),
            potentials: relative(potentials, self.potential),
            energy: relative(energies[0] - energies[1], self.energy),
            virial: components.map(|(found, exact)| relative(found - exact, self.virial)).fold(0.0, f64::max),
        }
    }
}

/// Parameters that the planner weighed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// The parameters.
    pub parameters: Parameters,
    /// What the cost model expects of a step on one thread of its reference processor.
    pub modelled_seconds: f64,
}

/// How a solver computes, how well, and why.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The parameters in use.
    pub parameters: Parameters,
    /// The vector instructions in use.
    pub instructions: InstructionSet,
    /// The tolerance that was asked for, or that the plan has derived from a [force error](crate::Options::force_error).
    pub tolerance: f64,
    /// The relative rms force error that is estimated for disordered charges.
    pub expected_error: f64,
    /// The errors against a tighter plan, on the configuration that was planned for. Where [`compute`](crate::compute)
    /// takes a direct sum that needs no measurement, they are its strict upper bounds.
    pub measured_errors: Option<Errors>,
    /// The planner's upper bound on d, the mean distance from a charge to its fourth-nearest neighbour.
    pub spacing: f64,
    /// What the tolerance multiplies, for the configuration that was planned for.
    pub scales: Scales,
    /// The best candidate of each method and width that came close, with the chosen one first.
    pub candidates: Vec<Candidate>,
    /// How many plans the solver has had before this one.
    pub revision: u64,
    /// Whether the plan was made with [`Options::smooth`](crate::Options::smooth).
    pub smooth: bool,
    /// Whether the solver keeps this plan whatever the system does. See [`Solver::freeze`](crate::Solver::freeze).
    pub frozen: bool,
    /// Whether the last step would have needed another plan.
    pub(crate) is_outgrown: bool,
}

impl Plan {
    /// Whether the last step kept the tolerance, or before any step the configuration that was planned for. Only fixed
    /// parameters, a frozen plan and [a derivative](crate::Derivative::keeps_tolerance) can make this false.
    pub fn keeps_tolerance(&self) -> bool {
        !self.is_outgrown && self.was_within_tolerance()
    }

    /// For the configuration that was planned for.
    pub(crate) fn was_within_tolerance(&self) -> bool {
        self.measured_errors.map_or(self.expected_error, |errors| errors.largest()) <= self.tolerance
    }
}
