//! Reads the files of molecular dynamics codes, as their users really save them.
//!
//! ```
//! use pme_io::{Reader, Text};
//!
//! let file = "2\r\nProperties=species:S:1:pos:R:3:q:R:1\r\nNa 0 0 0 1\r\nCl 2.8D0 0 0 -1\r\n";
//! let mut reader = Reader::new(Text::new("salt.xyz", file.as_bytes())?)?;
//! while let Some(frame) = reader.next_frame()? {
//!     assert_eq!((frame.positions[1][0], frame.column("q")), (2.8, Some(&[1.0, -1.0][..])));
//! }
//! # Ok::<(), pme_io::Error>(())
//! ```
#![forbid(unsafe_code)]

mod amber;
mod elements;
mod error;
mod format;
mod frame;
mod key_values;
mod labels;
mod lammps;
mod lattice;
mod number;
mod pdb;
mod poscar;
mod pqr;
mod psf;
mod reader;
mod tables;
mod text;
mod topology;
mod volume;
mod xyz;

pub use error::{Error, Result};
pub use format::Format;
pub use frame::{FileUnits, Frame};
pub use lattice::lattice_from_parameters;
pub use reader::Reader;
pub use tables::{read_pairs, read_points};
pub use text::Text;

#[doc(hidden)]
pub use volume::{BOHR, Volume};
