//! The short-range sum: Σ qᵢqⱼ (sᵢⱼ/r − long(r)) over the pairs within the cutoff.
//!
//! Each block of [`SortedAtoms`](pme_core::SortedAtoms) is extended by a halo of its neighbours' atoms and images,
//! on half of its sides. Its own atoms form clusters of four, and the [`NeighbourList`] holds, for each cluster, the
//! single atoms that are near any of the four. [`ShortRange`] packs those into vectors, so few lanes go to waste.
//!
//! ```
//! use pme_core::{Atoms, Cell, PairTable, SortedAtoms};
//! use pme_realspace::NeighbourList;
//!
//! let atoms = Atoms::new(&[[0.5, 0.0, 0.0], [9.0, 0.0, 0.0]], &[1.0, -1.0], &Cell::cubic(10.0)?)?;
//! let mut sorted = SortedAtoms::<f64>::new(&atoms, 3.0)?;
//! let mut list = NeighbourList::new(0.5)?;
//! list.update(&mut sorted, &atoms, &PairTable::default())?;
//! let mut distances = Vec::new();
//! list.for_each_pair(&sorted, |pair| distances.push(pair.separation[0].abs()))?;
//! assert!(distances.len() == 1 && (distances[0] - 1.5).abs() < 1e-14);
//! # Ok::<(), pme_core::Error>(())
//! ```

mod bare;
mod buffers;
mod cells;
mod clusters;
mod copies;
mod halo;
mod interactions;
mod kernel;
mod law;
mod list;
mod outside;
mod outside_kernel;
mod pair_loop;
mod pair_sums;
mod reach;
mod scaled;
mod search;
mod short_range;

#[doc(hidden)]
pub use cells::{Cells, Census, OutsideWork};
#[doc(hidden)]
pub use clusters::{CLUSTER, PerMember};
#[doc(hidden)]
pub use halo::FAR_AWAY;
#[doc(hidden)]
pub use interactions::{Atom, Interaction, Quads};
#[doc(hidden)]
pub use law::Fit;
pub use list::{NeighbourList, Pair};
#[doc(hidden)]
pub use outside::OutsidePairs;
#[doc(hidden)]
pub use outside_kernel::OUTSIDE;
#[doc(hidden)]
pub use pair_loop::{ClusterPairs, PairLaw, PairLoop};
#[doc(hidden)]
pub use pair_sums::PairSums;
pub use short_range::ShortRange;
