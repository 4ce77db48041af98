//! What the estimates need to know of a configuration before any sum.

use pme_core::{Kernel, Result};
use pme_direct::Estimator;

use super::bonds::Bonds;
use super::overlaps::Overlaps;
use super::packing::{Packing, PackingScratch, scatter_of};
use crate::engine::Sources;
use crate::ranks::Ranks;
use crate::scheme::Scheme;

/// The independent waves within the band limit, for each r_c³ of volume: c³/12π² at a usual bandwidth.
const WAVES_PER_CUBED_CUTOFF: f64 = 15.0;

#[derive(Clone, Debug)]
pub(crate) struct Statistics {
    pub packing: Packing,
    pub bonds: Bonds,
    /// See [`Sources::imbalance`].
    pub imbalance: f64,
    /// The kernel's.
    pub power: i32,
}

impl Statistics {
    /// Also finds the atoms that share a spot, and fails if two of them are charged. Statistics `for_any_charges` count
    /// neither on neutral molecules nor on a neutral system.
    pub fn new(sources: &Sources, kernel: Kernel, for_any_charges: bool, ranks: Ranks) -> Result<(Self, Overlaps)> {
        let communicator = ranks.communicator();
        ranks.by_domain(&sources.atoms, |atoms, pairs, ids| {
            let overlaps = Overlaps::find(atoms, pairs, ids, communicator)?;
            let packing = Packing::new(atoms, sources, communicator, &mut PackingScratch::default());
            let bonds = (!for_any_charges).then(|| Bonds::new(atoms, pairs, packing.spacing, communicator));
            let imbalance = if for_any_charges { 1.0 } else { sources.imbalance() };
            let (bonds, power) = (bonds.unwrap_or_default(), kernel.power());
            Ok((Self { packing, bonds, imbalance, power }, overlaps))
        })
    }

    /// The system as the estimates of the Gaussian split see it, for point charges with this `density` around them.
    pub fn estimator<'a>(
        &self,
        kernel: Kernel,
        density: &'a dyn Fn(f64) -> f64,
        [force_error, energy_error]: [f64; 2],
    ) -> Estimator<'a> {
        let (Packing { cell, atoms, .. }, imbalance) = (self.packing, self.imbalance);
        Estimator { kernel, cell, atoms, density, imbalance, cloud_width: 0.0, force_error, energy_error }
    }

    /// The energy of two unit charges one spacing apart, which is q²/d in the tolerance.
    pub fn unit_energy(&self) -> f64 {
        self.packing.spacing.powi(-self.power)
    }

    /// The q²/d² of the tolerance, for unit charges.
    pub fn unit_force(&self) -> f64 {
        self.unit_energy() / self.packing.spacing
    }

    /// [`Packing::scatter`] for one scheme. The errors of a mesh are smooth, so a long cutoff leaves fewer independent ones than
    /// there are atoms.
    pub fn scatter_with(&self, scheme: &Scheme) -> f64 {
        let Some(mesh) = scheme.mesh() else { return self.packing.scatter() };
        let waves = WAVES_PER_CUBED_CUTOFF * mesh.layout.region.cell.volume() / mesh.split.cutoff().powi(3);
        scatter_of(waves).max(self.packing.scatter())
    }
}

#[cfg(test)]
impl Statistics {
    /// Those of `side`³ unit charges on a lattice of this `spacing`, in a cube of `side` times 1.
    pub fn example(side: usize, spacing: f64) -> Self {
        let site = |atom: usize| [atom / side / side, atom / side % side, atom % side].map(|n| spacing * n as f64);
        let (positions, charges): (Vec<_>, Vec<_>) =
            (0..side.pow(3)).map(|atom| (site(atom), if atom % 2 == 0 { 1.0 } else { -1.0 })).unzip();
        let atoms = pme_core::Atoms::new(&positions, &charges, &pme_core::Cell::cubic(side as f64).unwrap()).unwrap();
        let pairs = Default::default();
        let ranks = Ranks::One(&pairs);
        Self::new(&Sources::new(&atoms, ranks.communicator()).unwrap(), Kernel::Coulomb, false, ranks).unwrap().0
    }
}
