//! The terms as the user gives them.

use pme::ScaledPair;

use crate::Modifier;

pme::named_choice! {
    /// How a pair's parameters follow from those of its atoms. Both rules have ε = √(ε₁ε₂).
    Mixing as "mixing rule" {
        /// σ = (σ₁ + σ₂)/2, as in AMBER and CHARMM.
        #[default]
        LorentzBerthelot = "lorentz-berthelot",
        /// σ = √(σ₁σ₂), as in OPLS.
        Geometric = "geometric",
    }
}

pme::named_choice! {
    /// What stands for the pairs beyond the cutoff.
    LongRange as "long-range treatment" {
        /// Nothing.
        #[default]
        None = "none",
        /// The tail correction to energy and virial: all that the cutoff and the modifier take from a uniform fluid.
        Tail = "tail",
        /// LJ-PME: the lattice sum of the attraction, which mixes geometrically beyond the cutoff. A shift then applies
        /// to the rest of the law, and a switch is not supported.
        Mesh = "mesh",
    }
}

/// A pair with its own parameters. Its nearest image has the plain law at any distance, in place of the usual one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Exception {
    /// The two atoms, counted from 0, in either order.
    pub atoms: [usize; 2],
    /// The distance at which the energy is zero.
    pub sigma: f64,
    /// The depth of the well.
    pub epsilon: f64,
}

impl Exception {
    /// Atoms `i` and `j` interact with this `sigma` and `epsilon`.
    pub fn new(i: usize, j: usize, sigma: f64, epsilon: f64) -> Self {
        Self { atoms: [i, j], sigma, epsilon }
    }
}

/// How `sigmas` and `epsilons` are indexed.
#[derive(Clone, Debug)]
pub(crate) enum Indexing {
    ByAtom(Mixing),
    /// With the type of each atom.
    ByTypePair(Vec<usize>),
}

/// The terms 4ε ((σ/r)¹² − (σ/r)⁶) of all pairs and images within a cutoff. Atoms whose ε is zero cost nothing.
///
/// σ and ε are in the units of the solver's positions and energy. The permittivity does not change them.
#[derive(Clone, Debug)]
#[must_use]
pub struct LennardJones {
    pub(crate) name: String,
    pub(crate) indexing: Indexing,
    pub(crate) sigmas: Vec<f64>,
    pub(crate) epsilons: Vec<f64>,
    pub(crate) cutoff: f64,
    pub(crate) modifier: Modifier,
    pub(crate) long_range: LongRange,
    pub(crate) pairs: Option<Vec<ScaledPair>>,
    pub(crate) exceptions: Vec<Exception>,
}

impl LennardJones {
    /// One σ and ε for each atom.
    pub fn per_atom(sigmas: &[f64], epsilons: &[f64], mixing: Mixing, cutoff: f64) -> Self {
        Self::new(Indexing::ByAtom(mixing), sigmas, epsilons, cutoff)
    }

    /// One type for each atom, counted from 0. `sigmas` and `epsilons` are symmetric tables of all type pairs, row by row.
    pub fn by_type(types: &[usize], sigmas: &[f64], epsilons: &[f64], cutoff: f64) -> Self {
        Self::new(Indexing::ByTypePair(types.to_vec()), sigmas, epsilons, cutoff)
    }

    fn new(indexing: Indexing, sigmas: &[f64], epsilons: &[f64], cutoff: f64) -> Self {
        let (name, modifier, long_range, pairs, exceptions) = Default::default();
        Self {
            name,
            indexing,
            sigmas: sigmas.to_vec(),
            epsilons: epsilons.to_vec(),
            cutoff,
            modifier,
            long_range,
            pairs,
            exceptions,
        }
    }

    /// Terms of different names act side by side in one solver, and each may have
    /// [positions of its own](pme::Solver::set_term_positions). The default name is empty.
    pub fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// How the law ends at the cutoff. By default it is cut off as it is.
    pub fn modifier(self, modifier: Modifier) -> Self {
        Self { modifier, ..self }
    }

    /// What stands for the pairs beyond the cutoff. Anything but the default, nothing, needs a bulk cell.
    pub fn long_range(self, long_range: LongRange) -> Self {
        Self { long_range, ..self }
    }

    /// Scales or excludes these pairs. By default the scaled pairs of the solver's charges apply.
    pub fn scaled_pairs(self, pairs: &[ScaledPair]) -> Self {
        Self { pairs: Some(pairs.to_vec()), ..self }
    }

    /// Gives these pairs their own parameters, whatever their scale.
    pub fn exceptions(self, exceptions: &[Exception]) -> Self {
        Self { exceptions: exceptions.to_vec(), ..self }
    }
}
