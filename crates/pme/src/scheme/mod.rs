//! The parameters of a method, and their modelled cost. This layer holds data only.

mod cost;
mod layout;
mod parameters;
mod patch;

pub(crate) use cost::{
    DIPOLE_STENCILS, DIPOLE_TERMS, Machine, PER_NEW_BYTE, PairCost, PatchCost, first_mesh_call_cost, stray_cost,
};
pub(crate) use layout::{Layout, Region};
pub(crate) use parameters::{Accuracy, Algorithm, Clouds, MeshScheme, NestedScheme, Scheme};
pub(crate) use patch::{PATCH_ROOM, PATCH_STRAIN, Patch, Patches};
