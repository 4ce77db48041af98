//! What the estimates need to know of a configuration before any sum.

use std::sync::Arc;

use pme_core::communicator::{Communicator, SingleRank};
use pme_core::{AtomStore, Atoms, Kernel, PairTable, Result};
use pme_direct::Estimator;
use pme_realspace::{OUTSIDE, OutsideWork};

use super::bonds::Bonds;
use super::clouds;
use super::overlaps::Overlaps;
use super::packing::{Packing, PackingScratch, scatter_of, sources_of};
use super::partition::{MAX_PATCH_CUTOFF, Partition};
use crate::engine::Sources;
use crate::ranks::Ranks;
use crate::scheme::{Algorithm, Clouds, MeshScheme, Patch, Patches, Scheme};
use crate::{Method, Options};

/// The independent waves within the band limit, for each r_c³ of volume: c³/12π² at a usual bandwidth.
const WAVES_PER_CUBED_CUTOFF: f64 = 15.0;
/// Each level shrinks the lengths some tenfold, so these span the range of positions.
const MAX_LEVELS: usize = 10;

#[derive(Clone, Debug)]
pub(crate) struct Statistics {
    pub packing: Packing,
    pub bonds: Bonds,
    /// See [`Sources::imbalance`].
    pub imbalance: f64,
    /// See [`Sources::mean_squares`] and [`Sources::polarity`].
    pub mean_squares: [f64; 2],
    pub polarity: f64,
    /// Whether all are Gaussian charges of one width.
    pub has_equal_clouds: bool,
    pub clouds: Clouds,
    /// The kernel's.
    pub power: i32,
    /// Set if the system has dense patches in much empty space.
    pub nest: Option<Nest>,
}

/// The patches of a system, for a coarse level with this `cutoff`.
#[derive(Clone, Debug)]
pub(crate) struct Nest {
    pub cutoff: f64,
    pub patches: Arc<Patches>,
    pub parts: Vec<Part>,
    pub outside_work: OutsideWork,
}

/// The atoms of one patch.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub statistics: Statistics,
    /// Their rms charge over that of the whole.
    pub charge: f64,
}

/// What statistics are taken for.
#[derive(Clone, Copy)]
struct Sampling<'a> {
    options: &'a Options,
    for_any_charges: bool,
    levels_left: usize,
    longest_cutoff: f64,
}

impl Sampling<'_> {
    /// Each rank has the `atoms` of one domain of the `sources`.
    fn of(self, atoms: &Atoms, sources: &Sources, pairs: &PairTable, ranks: &dyn Communicator) -> Result<Statistics> {
        let packing = Packing::new(atoms, sources, ranks, &mut PackingScratch::default());
        let bonds = (!self.for_any_charges).then(|| Bonds::new(atoms, pairs, packing.close_spacing, ranks));
        let imbalance = if self.for_any_charges { 1.0 } else { sources.imbalance() };
        let (bonds, power) = (bonds.unwrap_or_default(), self.options.kernel.power());
        let nest = if self.levels_left > 1 { self.nest(sources, pairs, &packing)? } else { None };
        let (mean_squares, polarity, has_equal_clouds) =
            (sources.mean_squares, sources.polarity(), atoms.has_equal_clouds());
        let clouds = clouds::choose(atoms, &packing, self.options);
        Ok(Statistics { packing, bonds, imbalance, mean_squares, polarity, has_equal_clouds, clouds, power, nest })
    }

    fn nest(self, sources: &Sources, pairs: &PairTable, packing: &Packing) -> Result<Option<Nest>> {
        let (atoms, is_coulomb) = (&sources.atoms, self.options.kernel == Kernel::Coulomb);
        let is_prolate = is_coulomb && self.options.method != Method::Spme;
        let Some(Partition { cutoff, patches, homes, work, .. }) =
            Partition::find(atoms.positions, packing, self.options.tolerance, is_prolate, self.longest_cutoff)
        else {
            return Ok(None);
        };
        // Only the Coulomb kernel has sums for slabs and wires.
        if !is_coulomb && patches.boxes.iter().any(|patch| patch.half.contains(&f64::INFINITY)) {
            return Ok(None);
        }
        let (cell, mut members, mut numbers) =
            (atoms.cell.reduced(), vec![Vec::new(); patches.boxes.len()], vec![0; homes.len()]);
        for (atom, &home) in homes.iter().enumerate().filter(|&(_, &home)| home != OUTSIDE) {
            numbers[atom] = members[home as usize].len() as u32;
            members[home as usize].push(atom);
        }
        let part = |(home, (patch, members)): (usize, (&Patch, Vec<usize>))| {
            let local = |&atom: &usize| patch.local(&cell, atoms.positions[atom], [f64::INFINITY; 3]);
            let (mut store, own_cell) = (AtomStore::default(), patch.cell_in(&cell));
            store.positions.extend(members.iter().filter_map(local));
            store.select_sources(atoms, &members);
            // The clouds are chosen for the whole system.
            store.columns.widths.clear();
            // A patch that has next to no charge may get some later.
            if sources_of(&store.in_cell(own_cell), &SingleRank, Some(packing.spacing))?.rms < 1e-30 * sources.rms {
                store.charges.fill(sources.rms);
            }
            let own = sources_of(&store.in_cell(own_cell), &SingleRank, None)?;
            let pairs = pairs.among_numbered(&members, |atom| (homes[atom] as usize == home).then_some(numbers[atom]));
            let sampling =
                Self { levels_left: self.levels_left - 1, longest_cutoff: MAX_PATCH_CUTOFF * cutoff, ..self };
            Ok(Part { statistics: sampling.of(&own.atoms, &own, &pairs, &SingleRank)?, charge: own.rms / sources.rms })
        };
        let parts = patches.boxes.iter().zip(members).enumerate().map(part).collect::<Result<_>>()?;
        Ok(Some(Nest { cutoff, patches: Arc::new(patches), parts, outside_work: work }))
    }
}

impl Statistics {
    /// Also finds the atoms that share a spot, and fails if two of them are charged. Statistics `for_any_charges` count
    /// neither on neutral molecules nor on a neutral system.
    pub fn new(sources: &Sources, options: &Options, for_any_charges: bool, ranks: Ranks) -> Result<(Self, Overlaps)> {
        let communicator = ranks.communicator();
        ranks.by_domain(&sources.atoms, |atoms, pairs, ids| {
            let overlaps = Overlaps::find(atoms, pairs, ids, communicator)?;
            let levels_left = if options.allows_levels() { MAX_LEVELS } else { 1 };
            let sampling = Sampling { options, for_any_charges, levels_left, longest_cutoff: f64::INFINITY };
            Ok((sampling.of(atoms, sources, pairs, communicator)?, overlaps))
        })
    }

    /// Visits each finest mesh of a `scheme` for these statistics, with those of its own atoms.
    pub fn visit_meshes<'a>(&'a self, scheme: &'a Scheme, visit: &mut dyn FnMut(&'a MeshScheme, &'a Self)) {
        match (&scheme.algorithm, &self.nest) {
            (Algorithm::Mesh(mesh), _) => visit(mesh, self),
            (Algorithm::Nested(nested), Some(nest)) => {
                nested
                    .parts
                    .iter()
                    .zip(&nest.parts)
                    .for_each(|(scheme, part)| part.statistics.visit_meshes(scheme, visit));
            }
            _ => {}
        }
    }

    /// The system as the estimates of the Gaussian split see it, for point charges with this `density` around them.
    pub fn estimator<'a>(
        &self,
        kernel: Kernel,
        density: &'a dyn Fn(f64) -> f64,
        [force_error, energy_error]: [f64; 2],
    ) -> Estimator<'a> {
        let (Packing { cell, atoms, .. }, &Self { imbalance, polarity, .. }) = (self.packing, self);
        let (cloud_width, has_equal_clouds) = (0.0, false);
        Estimator {
            kernel,
            cell,
            atoms,
            density,
            imbalance,
            cloud_width,
            has_equal_clouds,
            polarity,
            force_error,
            energy_error,
        }
    }

    /// The S(k) of the charges that the errors are estimated for. Dipoles that fade may leave their share to charges.
    pub fn structure_factor(&self, k: f64) -> f64 {
        self.mean_squares[0] * self.bonds.structure_factor(k) + (1.0 - self.mean_squares[0])
    }

    /// The S(k) that charges and dipoles have if they are disordered.
    pub fn expected_power(&self, k: f64) -> f64 {
        self.mean_squares[0] * self.bonds.structure_factor(k) + self.mean_squares[1] * k * k / 3.0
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
    /// The statistics of `side`³ unit charges on a lattice of this `spacing`, in a cube of `side` times 1.
    pub fn example(side: usize, spacing: f64) -> Self {
        let site = |atom: usize| [atom / side / side, atom / side % side, atom % side].map(|n| spacing * n as f64);
        let (positions, charges): (Vec<_>, Vec<_>) =
            (0..side.pow(3)).map(|atom| (site(atom), if atom % 2 == 0 { 1.0 } else { -1.0 })).unzip();
        let atoms = Atoms::new(&positions, &charges, &pme_core::Cell::cubic(side as f64).unwrap()).unwrap();
        let pairs = Default::default();
        let ranks = Ranks::One(&pairs);
        Self::new(&Sources::new(&atoms, ranks.communicator()).unwrap(), &Options::new(), false, ranks).unwrap().0
    }
}
