//! Reads the files of molecular dynamics codes, as their users really save them.
#![forbid(unsafe_code)]

mod amber;
mod elements;
mod error;
mod frame;
mod lammps;
mod lattice;
mod pqr;
mod reader;
mod tables;
mod text;
mod topology;
mod volume;
mod xyz;

pub use error::{Error, Result};
pub use frame::{Column, Frame};
pub use lattice::lattice_from_parameters;
pub use reader::{Format, Reader};
pub use tables::{read_pairs, read_points};
pub use text::Text;
pub use topology::pairs_within_molecules;
pub use volume::{BOHR, Volume};
