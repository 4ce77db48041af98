//! Charges to mesh, and mesh to charges.
//!
//! Spreading forms Q(m) = Σᵢ qᵢ W(m − uᵢ), where uᵢ is the position of atom i in mesh spacings and W is the product
//! of one [`Window`] along each axis. Gathering is its adjoint, φᵢ = Σₘ φ(m) W(m − uᵢ), with the field −∇φᵢ from the
//! derivative of the window. Both place the first point of a stencil at ⌊u⌋, a shift that a convolution does not see.
//!
//! ```
//! use pme_core::{Atoms, Cell, Mesh, SortedAtoms};
//! use pme_spread::{Spreader, Window};
//!
//! let atoms = Atoms::new(&[[1.0, 2.0, 3.0]], &[-2.0], &Cell::cubic(10.0)?)?;
//! let sorted = SortedAtoms::<f64>::new(&atoms, 4.0)?;
//! let mut mesh = Mesh::new([16; 3])?;
//! Spreader::new(&Window::b_spline(5)?, 0.0).spread(&sorted, &mut mesh);
//! assert!((mesh.view().sum() + 2.0).abs() < 1e-14);
//! # Ok::<(), pme_core::Error>(())
//! ```

mod footprint;
mod gather;
mod spline;
mod spread;
mod spreader;
mod weights;
mod window;

pub use crate::spreader::Spreader;
pub use crate::window::Window;
