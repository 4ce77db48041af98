//! Runs a scheme: on a mesh in either precision, or as a direct sum. This layer never plans.

mod direct;
mod domain;
mod far;
mod frame;
mod interface;
mod mesh;
mod moments;
mod near;
mod skin;
mod sources;
mod stages;

use pme_core::Result;

pub(crate) use self::interface::{Engine, Evaluation};
pub use self::skin::Skin;
pub(crate) use self::sources::Sources;
use crate::ranks::Ranks;
use crate::scheme::{Algorithm, Scheme};
use crate::{Options, Precision};

pub(crate) fn build(scheme: &Scheme, options: &Options, ranks: Ranks) -> Result<Box<dyn Engine>> {
    Ok(match &scheme.algorithm {
        Algorithm::Direct(cutoffs) => Box::new(direct::DirectEngine::new(*cutoffs, options)),
        Algorithm::Mesh(scheme) if scheme.precision == Precision::Single => {
            Box::new(mesh::MeshEngine::<f32>::new(scheme, options, ranks)?)
        }
        Algorithm::Mesh(scheme) => Box::new(mesh::MeshEngine::<f64>::new(scheme, options, ranks)?),
    })
}
