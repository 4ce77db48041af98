//! What a mesh engine needs besides, to be one of several ranks.
//!
//! Each rank has a range of the blocks, and receives all atoms that can be in them or near them. All ranks sort at the
//! same steps, so each atom is in the blocks of exactly one. An atom's field is the sum over the ranks that have it.

use std::array::from_fn;

use pme_core::communicator::{Communicator, Decomposition};
use pme_core::{Cell, Extras, Field, Geometry, Mesh, Real, Result, Span, WindowShape};
use pme_math::linalg::Vec3;
use pme_reciprocal::Pencils;

use super::far::Far;
use crate::Options;
use crate::ranks::{AtomExchange, Domains, Messages, Route, Table};
use crate::scheme::MeshScheme;

/// Atoms are sorted again after this drift, in cutoffs. The thickest skin ends a list a little sooner.
const MAX_DRIFT: f64 = 0.16;
/// The mesh of a domain has room for this many times that drift, in the cell that was planned for.
const MESH_ROOM: f64 = 1.2;

pub(super) struct Domain<T> {
    pub decomposition: Decomposition,
    /// Of the planned cell, along the two axes that are divided.
    heights: [f64; 2],
    pub pencils: Pencils<T>,
    pub route: Option<Route>,
    pub messages: Messages,
    /// Of the local and ghost atoms.
    pub positions: Vec<Vec3>,
    pub charges: Vec<f64>,
    pub fields: Vec<Field>,
    pub extras: Extras,
}

impl<T: Real> Domain<T> {
    /// Also gives the long-range stages, on this rank's part of the mesh.
    pub fn new(scheme: &MeshScheme, options: &Options, ranks: &dyn Communicator) -> Result<(Self, Far<T>)> {
        let (cell, cutoff, whole) = (&scheme.layout.region.cell, scheme.split.cutoff(), scheme.sizes.shape);
        let decomposition = match options.domains {
            Some(counts) => Decomposition::checked(counts, cell, ranks.size())?,
            None => Decomposition::new(cell, cutoff, ranks.size()),
        };
        let span = |rank: usize, axis: usize| {
            let (side, index) = (whole[axis] as f64, decomposition.place_of(rank)[axis] as f64);
            // The two small terms cover the margin that a block's footprint leaves for rounding.
            let margin = (MESH_ROOM * MAX_DRIFT * cutoff / cell.heights()[axis] + 3e-6) * side + 0.01;
            let [low, high] = [index, index + 1.0].map(|edge| edge * side / decomposition.0[axis] as f64);
            let len = ((high + margin).floor() - (low - margin).floor()) as usize + scheme.window.width();
            Span::around((low - margin).floor().rem_euclid(side) as usize, len, whole[axis])
        };
        let spans: Vec<[Span; 2]> = (0..ranks.size()).map(|rank| from_fn(|axis| span(rank, axis))).collect();
        let mut far = Far::new(Mesh::part_of(whole, spans[ranks.rank()])?, scheme, None, options);
        let pencils = Pencils::new(&mut far.convolution, decomposition, ranks.rank(), spans);
        let (messages, positions, charges, fields, extras) = Default::default();
        let heights = from_fn(|axis| cell.heights()[axis]);
        Ok((Self { decomposition, heights, pencils, route: None, messages, positions, charges, fields, extras }, far))
    }

    /// The drift in cutoffs for which the mesh has room in this `cell`, which a frozen plan lets shrink without limit.
    pub fn max_drift(&self, cell: &Cell) -> f64 {
        let shrinkage = (0..2).map(|axis| cell.heights()[axis] / self.heights[axis]).fold(1.0, f64::min);
        MAX_DRIFT * (MESH_ROOM * shrinkage).min(1.0)
    }

    /// Brings the positions of the domain's atoms here. Returns whether they are other atoms than before.
    pub fn receive_positions(&mut self, hosted: &Geometry, reach: f64, exchange: &dyn AtomExchange) -> Result<bool> {
        let domains = Domains {
            cell: hosted.cell,
            origin: hosted.origin,
            decomposition: self.decomposition,
            reach,
            table: Table::Charges,
        };
        let is_new = exchange.update_route(&mut self.route, hosted.positions, &domains)?;
        let route = self.route.as_ref().expect("the route was just updated");
        route.send(exchange.communicator(), &mut self.messages, hosted.positions, &mut self.positions);
        Ok(is_new)
    }
}
