//! Runs a scheme: on a mesh in either precision, on nested meshes, or as a direct sum. This layer never plans.

mod corrections;
mod direct;
mod far;
mod frame;
mod interface;
mod mesh;
mod moments;
mod near;
mod nested;
mod patch;
mod sources;
mod stages;
mod variation;
mod whole;

use pme_core::{Result, Split};

use self::interface::Level;
pub(crate) use self::interface::{Engine, Evaluation};
use self::mesh::MeshEngine;
use self::nested::NestedEngine;
pub(crate) use self::sources::Sources;
pub(crate) use self::whole::WholeSum;
use crate::ranks::Ranks;
use crate::scheme::{Algorithm, Clouds, Scheme};
use crate::{Options, Precision};

pub(crate) fn build(scheme: &Scheme, clouds: Clouds, options: &Options, ranks: Ranks) -> Result<WholeSum> {
    Ok(WholeSum::new(build_within(None, scheme, options, ranks)?, scheme, clouds, options))
}

/// The engine of a patch leaves out the long-range part of the `outer` split, which the coarser levels sum.
fn build_within(outer: Option<&Split>, scheme: &Scheme, options: &Options, ranks: Ranks) -> Result<Box<dyn Engine>> {
    let level = Level { outer, has_pairs: true };
    Ok(match &scheme.algorithm {
        Algorithm::Direct(cutoffs) => Box::new(options.ewald(*cutoffs)),
        Algorithm::Mesh(scheme) if scheme.precision == Precision::Single => {
            Box::new(MeshEngine::<f32>::new(scheme, level, options, ranks)?)
        }
        Algorithm::Mesh(scheme) => Box::new(MeshEngine::<f64>::new(scheme, level, options, ranks)?),
        Algorithm::Nested(nested) => {
            let parts = nested.parts.iter().map(|part| build_within(Some(&nested.coarse.split), part, options, ranks));
            let coarse = MeshEngine::new(&nested.coarse, Level { has_pairs: false, ..level }, options, ranks)?;
            Box::new(NestedEngine::new(nested, scheme.cost, coarse, parts.collect::<Result<_>>()?, options))
        }
    })
}
