//! The parameters of a method, and their modelled cost. This layer holds data only.

mod cost;
mod layout;
mod parameters;
mod patch;

pub use cost::PairCost;
pub(crate) use cost::{
    DIPOLE_STENCILS, DIPOLE_TERMS, Machine, PER_NEW_BYTE, PatchCost, first_mesh_call_cost, outside_cost,
};
pub(crate) use layout::{Layout, Region};
pub(crate) use parameters::{Accuracy, Algorithm, Clouds, MeshScheme, NestedScheme, PatchContents, Scheme};
pub(crate) use patch::{PATCH_ROOM, PATCH_STRAIN, Patch, Patches};
