//! The parameters of a method, and their modelled cost. This layer holds data only.

mod cost;
mod layout;
mod parameters;

pub(crate) use cost::{Machine, PER_NEW_BYTE, PairCost, first_mesh_call_cost};
pub(crate) use layout::{Layout, Region};
pub(crate) use parameters::{Accuracy, Algorithm, MeshScheme, Scheme};
