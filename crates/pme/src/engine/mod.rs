//! Runs a scheme: on a mesh in either precision, on nested meshes, or as a direct sum. This layer never plans.

mod clouds;
mod direct;
mod domain;
mod far;
mod frame;
mod interface;
mod mesh;
mod moments;
mod near;
mod nested;
mod patch;
mod skin;
mod sources;
mod stages;

use pme_core::{Result, Split, Surface};

use self::interface::Level;
pub(crate) use self::interface::{Engine, Evaluation};
use self::mesh::MeshEngine;
pub use self::skin::Skin;
pub(crate) use self::sources::Sources;
use crate::ranks::Ranks;
use crate::scheme::{Algorithm, Clouds, Scheme};
use crate::{Options, Precision};

pub(crate) fn build(scheme: &Scheme, clouds: Clouds, options: &Options, ranks: Ranks) -> Result<Box<dyn Engine>> {
    let engine = build_within(None, scheme, options, ranks)?;
    let completes_wire = clouds.widest_pair > 0.0 && scheme.is_wire_on_a_mesh();
    Ok(match completes_wire || clouds.has_wider {
        true => Box::new(clouds::CloudEngine::new(engine, clouds, completes_wire, options.self_term)),
        false => engine,
    })
}

/// The engine of a patch leaves out the long-range part of the `outer` split, which the coarser levels sum.
fn build_within(outer: Option<&Split>, scheme: &Scheme, options: &Options, ranks: Ranks) -> Result<Box<dyn Engine>> {
    let level = Level { outer, has_pairs: true };
    Ok(match &scheme.algorithm {
        Algorithm::Direct(cutoffs) => Box::new(direct::DirectEngine::new(*cutoffs, options)),
        Algorithm::Mesh(scheme) if scheme.precision == Precision::Single => {
            Box::new(MeshEngine::<f32>::new(scheme, level, options, ranks)?)
        }
        Algorithm::Mesh(scheme) => Box::new(MeshEngine::<f64>::new(scheme, level, options, ranks)?),
        Algorithm::Nested(nested) => {
            let of_patches = Options { surface: Surface::Conducting, self_term: false, ..options.clone() };
            let parts =
                nested.parts.iter().map(|part| build_within(Some(&nested.coarse.split), part, &of_patches, ranks));
            let coarse = MeshEngine::new(&nested.coarse, Level { has_pairs: false, ..level }, options, ranks)?;
            Box::new(nested::NestedEngine::new(nested, scheme.cost, coarse, parts.collect::<Result<_>>()?, options))
        }
    })
}
