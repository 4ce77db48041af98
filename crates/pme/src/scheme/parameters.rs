//! A scheme: everything that an engine is built from, with its modelled cost and error.

use std::sync::Arc;

use pme_core::{Grid, Split, WindowShape};
use pme_direct::Cutoffs;
use pme_realspace::Fit;
use pme_spread::Window;

use super::cost::PairCost;
use super::layout::{Layout, Sizes};
use super::patch::Patches;
use crate::{Candidate, Method, Parameters, Precision};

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
    /// Whether the forces have to be continuous.
    pub is_smooth: bool,
    /// Whether the long-range part is the whole law of equal Gaussian charges, so that there is no pair sum.
    pub is_whole_law: bool,
    /// The mean square of a dipole's component that it was made for, over that of the charges.
    pub polarity: f64,
    pub grid: Grid,
    pub pair_cost: PairCost,
    /// The length by which rounding moves an atom within its block.
    pub position_rounding: f64,
}

impl MeshScheme {
    pub fn pair_fit(&self) -> Fit {
        Fit { accuracy: self.accuracy.pairs, is_smooth: self.is_smooth, dipole_length: self.polarity.sqrt() }
    }
}

/// The atoms that the scheme of a patch was made for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PatchContents {
    /// Along the patch's open axes, with some room. Its mesh is sure to hold the atoms within them.
    pub bounds: [[f64; 2]; 3],
    /// The d by which its dipoles are weighed.
    pub spacing: f64,
}

/// A coarse mesh over all atoms, whose pair sum is split again within each dense patch.
#[derive(Clone, Debug)]
pub(crate) struct NestedScheme {
    pub coarse: MeshScheme,
    pub patches: Arc<Patches>,
    /// One for each patch.
    pub parts: Vec<Scheme>,
    pub contents: Vec<PatchContents>,
    /// The part with the most atoms, which stands for all in a plan's parameters.
    pub main: usize,
    /// The d of the tolerance.
    pub spacing: f64,
}

/// How Gaussian charges are summed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clouds {
    /// The width of the widest pair that the scheme itself sees, or zero for point charges.
    pub widest_pair: f64,
    /// Whether some are wider. The scheme sees those narrowed, and what they differ by is summed pair by pair.
    pub has_wider: bool,
    /// The distance, in the widths of a pair, at which sums beside the scheme end.
    pub reach: f64,
}

#[derive(Clone, Debug)]
pub(crate) enum Algorithm {
    Direct(Cutoffs),
    Mesh(Box<MeshScheme>),
    Nested(Box<NestedScheme>),
}

#[derive(Clone, Debug)]
pub(crate) struct Scheme {
    pub algorithm: Algorithm,
    /// Nanoseconds for a step.
    pub cost: f64,
    /// The estimated rms force error, for disordered charges with a mean square of one.
    pub error: f64,
    /// Of the mesh and the neighbour list.
    pub bytes: f64,
}

impl Scheme {
    /// Of a nested scheme, the finest mesh of its main part.
    pub fn mesh(&self) -> Option<&MeshScheme> {
        match &self.algorithm {
            Algorithm::Direct(_) => None,
            Algorithm::Mesh(mesh) => Some(mesh),
            Algorithm::Nested(nested) => nested.parts[nested.main].mesh(),
        }
    }

    /// The schemes of its patches, if it is nested.
    pub fn parts(&self) -> &[Scheme] {
        if let Algorithm::Nested(nested) = &self.algorithm { &nested.parts } else { &[] }
    }

    pub fn is_direct(&self) -> bool {
        self.mesh().is_none()
    }

    pub fn is_single(&self) -> bool {
        self.mesh().is_some_and(|mesh| mesh.precision == Precision::Single) || self.parts().iter().any(Self::is_single)
    }

    pub fn cutoff(&self) -> f64 {
        self.parameters().cutoff
    }

    /// The direct sum rounds no more than the input itself is rounded.
    pub fn position_rounding(&self) -> f64 {
        let own = self.mesh().map_or(0.0, |mesh| mesh.position_rounding);
        self.parts().iter().map(Self::position_rounding).fold(own, f64::max)
    }

    pub fn candidate(&self) -> Candidate {
        Candidate { parameters: self.parameters(), modelled_seconds: 1e-9 * self.cost }
    }

    pub fn parameters(&self) -> Parameters {
        match &self.algorithm {
            Algorithm::Direct(cutoffs) => Parameters {
                cutoff: cutoffs.real(),
                alpha: Some(cutoffs.alpha()).filter(|_| cutoffs.real().is_finite()),
                wave_number_cutoff: Some(cutoffs.wave_number()).filter(|_| cutoffs.real().is_finite()),
                ..Parameters::NONE
            },
            Algorithm::Mesh(mesh) => Parameters {
                method: mesh.method,
                precision: mesh.precision,
                cutoff: if mesh.is_whole_law { 0.0 } else { mesh.split.cutoff() },
                alpha: mesh.split.alpha(),
                bandwidth: mesh.split.bandwidth(),
                wave_number_cutoff: None,
                mesh: Some(mesh.layout.counts),
                width: Some(mesh.window.width()),
                levels: Some(1),
            },
            Algorithm::Nested(nested) => {
                let deepest = nested.parts.iter().filter_map(|part| part.parameters().levels).max();
                Parameters { levels: deepest.map(|levels| levels + 1), ..nested.parts[nested.main].parameters() }
            }
        }
    }
}
