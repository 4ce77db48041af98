//! What two atoms do to each other, once the radial law of their pair is known. A new kind of source is one more file here.

mod charges;
mod dipoles;
mod interface;
mod variation;

pub(crate) use charges::Charges;
pub(crate) use dipoles::{DipoleForces, DipoleGradients};
pub use interface::{Atom, Interaction, Quads};
pub(crate) use interface::{AtomVirials, Shares};
pub(crate) use variation::VariedCharges;
