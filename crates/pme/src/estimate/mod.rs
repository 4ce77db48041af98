//! Statistics of a system, error estimates, and the search for the cheapest scheme. Nothing here runs an engine.

mod bonds;
mod clouds;
mod force_bound;
mod limits;
mod magnitudes;
mod mesh_model;
mod mesh_search;
mod order;
mod overlaps;
mod packing;
mod partition;
mod rules;
mod search;
mod statistics;
mod strain;
mod target;
mod windows;

pub(crate) use force_bound::ForceBound;
pub(crate) use limits::{A_MINUTE, check_aspect, check_room_for, check_scheme};
pub(crate) use magnitudes::{FORCE_FLOOR, Magnitudes};
pub(crate) use order::{ExpectedPower, Order, coherence_margin};
pub(crate) use overlaps::Overlaps;
pub(crate) use packing::{Packing, PackingScratch, sources_of};
pub(crate) use search::{rank_schemes, strict_sum};
pub(crate) use statistics::Statistics;
pub(crate) use strain::StrainResponse;
pub(crate) use target::{POTENTIAL_PER_FIELD_ERROR, Target, virial_per_force_error};
