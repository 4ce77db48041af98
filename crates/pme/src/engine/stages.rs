//! The stages for sorted atoms: pairs, spread, convolve, gather, corrections.

use pme_core::communicator::Communicator;
use pme_core::{
    Atoms, Error, Extras, Field, Occupancy, PairTable, Real, Result, SortedAtoms, Split, Sums, Terms, Totals, Wanted,
};
use pme_math::linalg::{self, IDENTITY};
use pme_reciprocal::{Pencils, PowerSums};
use pme_spread::Spreader;
use pme_threads::parallel;

use super::far::Far;
use super::interface::{Evaluation, Level, StageTimes, timed};
use super::moments::Directions;
use super::near::{Near, remove_scaled_pairs};
use super::sources::Sources;
use crate::Options;
use crate::scheme::MeshScheme;

/// No list is built for atoms whose occupancy has grown by this factor since the first geometry, as it would cost more
/// than a new plan. Below the least occupancy, any list takes only milliseconds.
const MAX_CROWDING: f64 = 4.0;
/// In bytes. Weights that leave the second-level cache take longer to read than to compute: a third of a step longer
/// for 24,000 atoms.
const MAX_KEPT_WEIGHTS: usize = 256 << 10;
const LEAST_CROWDED_OCCUPANCY: f64 = 1e7;

/// What computes the atoms of one rank.
pub(super) struct Stages<T> {
    pub atoms: SortedAtoms<T>,
    pub near: Near<T>,
    far: Far<T>,
    constants: Constants,
    memory_limit: u64,
    pub is_frozen: bool,
    /// This rank's share, unless the atoms were sorted since.
    pub occupancy: Option<Occupancy>,
    /// That of all ranks at the first geometry.
    planned_occupancy: Option<f64>,
    /// The geometry stamp of the last charges, and whether pair values and weights are kept for it.
    last_applied: (u64, bool),
    pub times: StageTimes,
}

/// What the split adds for Σq, Σq² and Σμ².
#[derive(Clone, Copy)]
struct Constants {
    /// The kernel's, which sets the units of the sorted results.
    power: i32,
    own_potential: f64,
    /// The field of a unit dipole at itself that the self term takes out.
    own_field: f64,
    /// Of the k = 0 term in bulk, and of the constant that the mesh of a slab leaves out of the outer kernel.
    background: f64,
    band_edge_virial: f64,
    /// The wave number there.
    band_edge: f64,
}

/// The atoms that one rank computes, with their ghosts.
pub(super) struct Part<'a> {
    pub atoms: Atoms<'a>,
    pub pairs: &'a PairTable,
    pub charge_unit: f64,
    /// Added to every potential.
    pub uniform_potential: f64,
    /// Set if the virials of the atoms are wanted.
    pub directions: Option<Directions>,
}

impl<T: Real> Stages<T> {
    pub fn new(atoms: SortedAtoms<T>, far: Far<T>, scheme: &MeshScheme, level: Level, options: &Options) -> Self {
        let split = &scheme.split;
        let own = if level.has_pairs { split.long(0.0).times(-1.0) } else { Default::default() };
        let constants = Constants {
            power: split.kernel().power(),
            own_potential: own.potential,
            own_field: own.field_over_r,
            band_edge: split.bandwidth().unwrap_or_default() / split.cutoff(),
            background: match scheme.layout.region.cell.dimensions() {
                3 => split.background(),
                2 => -level.outer.map_or(0.0, Split::in_plane_potential),
                _ => 0.0,
            },
            band_edge_virial: if scheme.is_smooth {
                0.0
            } else {
                split.band_edge_virial() - level.outer.map_or(0.0, Split::band_edge_virial)
            },
        };
        Self {
            atoms,
            near: if level.has_pairs { Near::new(scheme, options) } else { Near::SplitAgain },
            far,
            constants,
            memory_limit: options.memory_limit,
            is_frozen: false,
            occupancy: None,
            planned_occupancy: None,
            last_applied: (0, false),
            times: StageTimes::default(),
        }
    }

    /// Overwrites the `fields` of the part and its `extras`, and returns its share of the sums over pairs and waves.
    pub fn run(
        &mut self,
        part: &Part,
        distributed: Option<(&mut Pencils<T>, &dyn Communicator)>,
        wanted: Wanted,
        fields: &mut [Field],
        extras: &mut Extras,
    ) -> Result<Totals> {
        let mut times = self.times;
        let has_new_charges = timed(&mut times.sort, || self.load_charges(part));
        let (has_room, keeps) = (
            self.check_crowding(),
            self.keeps_values(has_new_charges && !wanted.forgets_pairs) && !part.atoms.needs_higher_derivatives(),
        );
        let keeps_weights = keeps && Spreader::<T>::KEPT_BYTES_PER_ATOM * self.atoms.len() <= MAX_KEPT_WEIGHTS;
        let (atoms, near, far, mut far_times) = (&self.atoms, &mut self.near, &mut self.far, times);
        let mut sum_pairs = || {
            has_room.clone().and_then(|()| near.update_list(atoms, part.pairs, &mut times.list))?;
            timed(&mut times.pairs, || near.sum(atoms, wanted, keeps))
        };
        let (long, short) = match distributed {
            // The pairs fill the waits at the barriers of the mesh.
            None => parallel::join(
                || {
                    far.sum(atoms, wanted, part.directions, keeps_weights, &mut far_times, |convolution, mesh| {
                        convolution.apply(mesh, atoms.cell(), wanted)
                    })
                },
                sum_pairs,
            ),
            // All that can fail comes before the ranks exchange the mesh.
            Some((pencils, ranks)) => {
                let prepared = pencils.prepare(&mut far.convolution, &far.mesh, atoms.cell(), wanted);
                let short = ranks.agree(prepared.and_then(|()| sum_pairs()))?;
                let long =
                    far.sum(atoms, wanted, part.directions, keeps_weights, &mut far_times, |convolution, mesh| {
                        Ok(pencils.apply(ranks, convolution, mesh, wanted))
                    });
                (long, Ok(short))
            }
        };
        let sums = [short?, long?];
        let totals = timed(&mut far_times.collect, || self.collect(part, wanted, sums, fields, extras));
        self.times = StageTimes { list: times.list, pairs: times.pairs, ..far_times };
        Ok(totals)
    }

    /// Sums the ranks' shares, and adds what depends on the whole system.
    pub fn complete(&mut self, mut totals: Totals, sources: &Sources, ranks: &dyn Communicator) -> Evaluation {
        let (Totals { terms, virial, .. }, constants) = (&mut totals, self.constants);
        let (mut power, occupancy) = (self.far.power.as_array(), self.occupancy);
        let Occupancy { atoms, charges } = occupancy.unwrap_or_default();
        let mut sums = [terms.real, terms.reciprocal, terms.excluded, atoms, charges];
        ranks.sum_parts(&mut [&mut sums, virial.as_flattened_mut(), &mut power]);
        let [real, reciprocal, excluded, atoms, charges] = sums;
        (terms.real, terms.reciprocal, terms.excluded) = (real, reciprocal, excluded);
        self.planned_occupancy.get_or_insert(atoms);

        let [squares, of_dipoles] =
            sources.mean_squares.map(|mean| sources.count as f64 * sources.rms * sources.rms * mean);
        terms.self_energy = 0.5 * (constants.own_potential * squares + constants.own_field * of_dipoles);
        // The pair kernel adds the self term along with the pairs.
        terms.real -= if matches!(self.near, Near::Own(_)) { terms.self_energy } else { 0.0 };
        let at_band_edge = squares + of_dipoles * constants.band_edge.powi(2) / 3.0;
        linalg::add_scaled(virial, constants.band_edge_virial * at_band_edge, &IDENTITY);
        totals.add_background(0.5 * sources.net * self.uniform_potential(sources));

        self.far.power = PowerSums::from_array(power);
        Evaluation { totals, occupancy: Some(Occupancy { atoms, charges }), has_wanderers: false }
    }

    /// Of the last charges on all ranks, with the energy in the caller's unit of length.
    pub fn power(&self) -> PowerSums {
        let power = self.far.power;
        PowerSums { energy: power.energy / self.atoms.length_unit().powi(self.constants.power), ..power }
    }

    /// The potential of the k = 0 term.
    pub fn uniform_potential(&self, sources: &Sources) -> f64 {
        sources.net * self.constants.background / sources.atoms.cell.volume()
    }

    /// Returns whether they differ from the last ones.
    fn load_charges(&mut self, part: &Part) -> bool {
        let have_changed = self.atoms.update_charges(part.atoms.charges, part.charge_unit);
        self.atoms.attach(&part.atoms);
        if have_changed || self.occupancy.is_none() {
            self.occupancy = Some(self.atoms.occupancy());
        }
        have_changed
    }

    fn check_crowding(&self) -> Result<()> {
        let limit = self.planned_occupancy.filter(|_| !self.is_frozen).map(|planned| MAX_CROWDING * planned);
        let limit = limit.map_or(f64::INFINITY, |limit| limit.max(LEAST_CROWDED_OCCUPANCY));
        Error::check_limit("the crowding of the atoms", self.occupancy.unwrap_or_default().atoms, limit)
    }

    /// Pair values are kept from the second set of charges at one geometry on, if they fit the memory limit.
    fn keeps_values(&mut self, has_new_charges: bool) -> bool {
        /// A field and a potential for each member of a cluster.
        const VALUES_PER_ENTRY: usize = 8;
        let (stamp, (last_stamp, kept)) = (self.atoms.geometry_stamp(), self.last_applied);
        let keeps = stamp == last_stamp && (kept || has_new_charges) && {
            let values = VALUES_PER_ENTRY * self.near.own().map_or(0, |own| own.list.entries());
            (size_of::<T>() * values) as u64 <= self.memory_limit
        };
        self.last_applied = (stamp, keeps);
        keeps
    }

    /// Adds the short-range and long-range parts and the scaled pairs, in the order and units of the caller.
    fn collect(
        &mut self,
        part: &Part,
        wanted: Wanted,
        [short, long]: [Sums; 2],
        fields: &mut [Field],
        extras: &mut Extras,
    ) -> Totals {
        let (Constants { power, own_potential, .. }, mut terms) = (self.constants, Terms::default());
        let unit = self.atoms.energy_unit(power);
        if let Near::Own(own) = &self.near {
            own.kernel.add_fields(&own.list, &self.atoms, &mut self.far.fields);
        }
        self.atoms.unsort(&self.far.fields, power, part.uniform_potential, fields);
        self.collect_extras(part, wanted, extras);
        let mut sums = Sums::default();
        match &self.near {
            Near::Own(own) => {
                sums = own.kernel.add_distant_pairs(&own.list, &part.atoms, fields, extras);
                sums.add_scaled(unit, &short);
                terms.real = sums.energy;
            }
            Near::Host { function, scales_pairs } => {
                let is_own = |atom: usize| self.atoms.is_own(atom);
                for atom in (0..fields.len()).filter(|&atom| is_own(atom)) {
                    fields[atom][3] += own_potential * part.atoms.charges[atom];
                }
                if !scales_pairs {
                    sums = remove_scaled_pairs(
                        |r| function.long(r).into(),
                        &part.atoms,
                        part.pairs,
                        is_own,
                        fields,
                        extras,
                    );
                }
                terms.excluded = sums.energy;
            }
            Near::SplitAgain => {}
            Near::Nothing(split) => {
                let (long, atoms) = (|r: f64| split.long_for(&part.atoms, r), &part.atoms);
                sums = remove_scaled_pairs(long, atoms, part.pairs, |_| true, fields, extras);
                let own = long(0.0).times(-1.0);
                linalg::add_scaled(&mut sums.virial, 1.0, &extras.add_own(atoms, fields, |_| own).virial);
                terms.excluded = sums.energy;
            }
        }
        terms.reciprocal = unit * long.energy;
        sums.add_scaled(unit, &long);
        Totals::new(terms, sums.virial)
    }

    /// Overwrites `extras` with those of the mesh and the listed pairs.
    fn collect_extras(&mut self, part: &Part, wanted: Wanted, extras: &mut Extras) {
        let Self { atoms, near, far, constants, .. } = self;
        let (power, has_dipoles, is_varied) =
            (constants.power, !part.atoms.dipoles.is_empty(), part.atoms.variation.is_some());
        let (has_gradients, has_pulls) = (has_dipoles && wanted.gradients, has_dipoles && !wanted.gradients);
        let parts = if wanted.atom_virials || has_gradients { 2 } else { usize::from(has_pulls || is_varied) };
        near.own().into_iter().for_each(|own| own.kernel.add_extras(&own.list, atoms, &mut far.extras[..parts]));

        let tensors = [
            (&mut extras.virials, wanted.atom_virials, power, part.uniform_potential),
            (&mut extras.gradients, has_gradients, power + 2, 0.0),
        ];
        for (tensors, is_there, order, constant) in tensors {
            if is_there { atoms.unsort_tensors(&far.extras, order, constant, tensors) } else { tensors.reset(0) }
        }
        for (values, is_there, unit) in
            [(&mut extras.pulls, has_pulls, part.charge_unit), (&mut extras.changes, is_varied, 1.0)]
        {
            values.resize(if is_there { atoms.len() } else { 0 }, [0.0; 4]);
            atoms.unsort_scaled(&far.extras[0], (power, unit), 0.0, values);
        }
        extras.change = Sums::default();
        if is_varied {
            let changes = near.own().map(|own| own.kernel.change()).into_iter().chain([far.change]);
            extras.change.add_scaled(atoms.energy_unit(power), &changes.sum());
            extras.vary_background(&part.atoms, constants.background / part.atoms.cell.volume());
        }
    }
}
