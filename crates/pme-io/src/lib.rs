//! Reads the files of molecular dynamics codes, as their users really save them.
#![forbid(unsafe_code)]

mod elements;
mod error;
mod frame;
mod tables;
mod text;
mod volume;
mod xyz;

pub use error::{Error, Result};
pub use frame::{Column, Frame};
pub use tables::{read_pairs, read_points};
pub use text::Text;
pub use volume::{BOHR, Volume};
pub use xyz::read_xyz_frame;
