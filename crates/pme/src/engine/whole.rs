//! The whole sum: the lattice sum of an engine, and the exact terms that are the same for every engine.

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Error, Outputs, Result, Surface, Wanted};
use pme_direct::CloudSums;
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3};

use super::interface::{Engine, Evaluation};
use super::sources::Sources;
use crate::Options;
use crate::ranks::Ranks;
use crate::scheme::{Clouds, Scheme};

pub(crate) struct WholeSum {
    pub engine: Box<dyn Engine>,
    surface: Surface,
    clouds: CloudSums,
    /// The largest standard deviation that the engine sees, and the widths of all atoms there.
    limit: Option<f64>,
    narrowed: Vec<f64>,
    held: HeldDipoles,
}

/// What turns the virials of the atoms into those of dipoles that stay as they are under a strain.
#[derive(Default)]
struct HeldDipoles {
    /// Σ **μ** ⊗ **E** over both ends of each atom's pairs.
    moments: Vec<Mat3>,
    /// One component of each dipole, and no dipoles.
    charges: Vec<f64>,
    zeros: Vec<Vec3>,
}

impl WholeSum {
    pub(super) fn new(engine: Box<dyn Engine>, scheme: &Scheme, clouds: Clouds, options: &Options) -> Self {
        let limit = clouds.has_wider.then_some(0.5 * clouds.widest_pair);
        let clouds = CloudSums::new((!scheme.is_direct()).then_some(clouds.reach), options.self_term);
        Self { engine, surface: options.surface, clouds, limit, narrowed: Vec::new(), held: HeldDipoles::default() }
    }

    /// Overwrites `outputs` with what is `wanted` of `sources`, which must lie at the engine's last geometry.
    pub fn apply(
        &mut self,
        sources: &Sources,
        ranks: Ranks,
        wanted: Wanted,
        outputs: &mut Outputs,
    ) -> Result<Evaluation> {
        let (atoms, wanted) = (&sources.atoms, wanted.for_atoms(&sources.atoms));
        let holds_by_atom = wanted.atom_virials && !atoms.dipoles.is_empty();
        // These sums come first, so that the engine is left with the spectrum of the real sources.
        if holds_by_atom {
            self.sum_fields_at_partners(sources, ranks, outputs)?;
        }
        let mut evaluation = self.sum_pairs(sources, ranks, wanted, outputs)?;
        let totals = &mut evaluation.totals;
        if wanted.virial {
            linalg::add_scaled(&mut totals.virial, -1.0, &atoms.dipole_moments(outputs));
            totals.virial = linalg::symmetric_part(&totals.virial);
        }
        for (atom, moments) in self.held.moments.iter_mut().enumerate().filter(|_| holds_by_atom) {
            linalg::add_outer(moments, 1.0, atoms.dipoles[atom], outputs.field(atom));
            outputs.virials.add(atom, -0.5, moments);
        }
        evaluation.net_force = self.surface.add_to(ranks.communicator(), atoms, outputs, totals);
        if wanted.atom_virials {
            balance(outputs, sources, totals.virial, ranks.communicator());
        }
        Ok(evaluation)
    }

    /// All terms that depend only on the separations of the atoms, for dipoles that follow the strain.
    fn sum_pairs(
        &mut self,
        sources: &Sources,
        ranks: Ranks,
        wanted: Wanted,
        outputs: &mut Outputs,
    ) -> Result<Evaluation> {
        let (atoms, mut narrowed) = (&sources.atoms, *sources);
        if let Some(limit) = self.limit {
            if atoms.variation.is_some_and(|variation| variation.widening != 0.0) {
                return Err(Error::unsupported(
                    "a derivative by the period of a wire with a few wide Gaussian charges",
                ));
            }
            self.narrowed.clear();
            self.narrowed.extend(atoms.widths.iter().map(|width| width.min(limit)));
            narrowed.atoms.widths = &self.narrowed;
        }
        let mut evaluation = self.engine.apply(&narrowed, ranks, wanted, outputs)?;
        if let Ranks::One(pairs) = ranks {
            let totals = &mut evaluation.totals;
            self.clouds.add_own(&narrowed.atoms, outputs, totals);
            self.clouds.complete_wire(&narrowed.atoms, pairs, wanted, outputs, totals)?;
            if let Some(limit) = self.limit {
                totals.add_to(
                    |terms| &mut terms.real,
                    self.clouds.add_wide([atoms, &narrowed.atoms], limit, pairs, outputs)?,
                );
            }
        }
        Ok(evaluation)
    }

    /// For each atom, Σ **μ**ⱼ ⊗ **E**ⱼ over the other ends of its pairs, where **E**ⱼ is its own field there. By Newton's third
    /// law, each row is minus the force on the atom from charges that are one component of the dipoles.
    fn sum_fields_at_partners(&mut self, sources: &Sources, ranks: Ranks, outputs: &mut Outputs) -> Result<()> {
        let (atoms, mut held, mut wanted) = (&sources.atoms, std::mem::take(&mut self.held), Wanted::FIELDS);
        wanted.gradients = true;
        held.zeros.resize(atoms.len(), [0.0; 3]);
        held.moments.clear();
        held.moments.resize(atoms.len(), linalg::ZERO);
        for (row, direction) in IDENTITY.into_iter().enumerate() {
            held.charges.clear();
            held.charges.extend(atoms.dipoles.iter().map(|dipole| dipole[row]));
            let mut components: Atoms = atoms.with_charges(&held.charges);
            components.dipoles = &held.zeros;
            let components = Sources::new(&components, ranks.communicator())?;
            if components.rms > 0.0 {
                self.sum_pairs(&components, ranks, wanted, outputs)?;
                for (atom, moments) in held.moments.iter_mut().enumerate() {
                    linalg::add_outer(moments, -1.0, direction, outputs.force(atoms, atom));
                }
            }
        }
        self.held = held;
        Ok(())
    }
}

/// Makes the virials of the atoms sum to the `total`. On a mesh they lack the term of the band limit, which goes as each
/// q², and have other aliases.
fn balance(outputs: &mut Outputs, sources: &Sources, mut total: Mat3, ranks: &dyn Communicator) {
    let (virials, mut sum) = (&mut outputs.virials, linalg::ZERO);
    (0..virials.len()).for_each(|atom| linalg::add_scaled(&mut sum, 1.0, &virials.tensor(atom)));
    ranks.sum(sum.as_flattened_mut());
    linalg::add_scaled(&mut total, -1.0, &sum);
    for atom in 0..virials.len() {
        virials.add(atom, sources.weight(&sources.atoms, atom) / sources.count as f64, &total);
    }
}
