//! The sum of a central force over the pairs within a cutoff, whatever its law.

mod accuracy;
mod central;
mod exact;
mod findings;
mod frame;
mod model;
mod pair_sum;
mod tail;
mod term;

pub(crate) use accuracy::VIRIAL_PER_ENERGY;
pub(crate) use central::{list_left_out, run_pairs, separate_padding, squared_distances};
pub(crate) use findings::{Findings, Tally};
pub(crate) use model::{
    AnyKernel, Batch, ExactPair, Kernel, Limits, Model, Physics, Sensitivity, WIDEST_BAND, check_cutoff,
};
pub(crate) use tail::Tail;
pub(crate) use term::PairTerm;
