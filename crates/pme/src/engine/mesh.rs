//! The engine of the mesh methods, on one machine or many. It runs the stages on the atoms of its domain.

use pme_core::communicator::Decomposition;
use pme_core::{Error, Geometry, Kernel, Occupancy, Outputs, Real, Result, Totals, Wanted};
use pme_reciprocal::PowerSums;

use super::corrections::Corrections;
use super::far::Far;
use super::frame::MeshFrame;
use super::interface::{Engine, Evaluation, Level, StageTimes, Step, timed};
use super::moments::Directions;
use super::near::Near;
use super::sources::Sources;
use super::stages::Stages;
use crate::domain::{Domain, Frame, LocalAtoms};
use crate::ranks::Ranks;
use crate::scheme::MeshScheme;
use crate::{Options, ShortRangeFunction};

/// No list is built for atoms whose occupancy has grown by this factor since the first geometry, as it would cost more
/// than a new plan. Below the least occupancy, any list takes only milliseconds.
const MAX_CROWDING: f64 = 4.0;
const LEAST_CROWDED_OCCUPANCY: f64 = 1e7;

pub(super) struct MeshEngine<T> {
    domain: Domain<T, MeshFrame>,
    stages: Stages<T>,
    corrections: Corrections,
    /// Whether it has the kernel 1/r up to the longest range, and so is no patch.
    is_whole_coulomb: bool,
    memory_limit: u64,
    /// This rank's share of the occupancy, and the sort that it is for.
    occupancy: (Occupancy, u64),
    /// The occupancy of all ranks at the first geometry.
    planned_occupancy: Option<f64>,
    /// The geometry stamp of the last charges, and whether pair values and weights are kept for it.
    last_applied: (u64, bool),
    /// On several ranks, the outputs of the local atoms.
    local_outputs: Outputs,
    times: StageTimes,
}

impl<T: Real> MeshEngine<T> {
    pub fn new(scheme: &MeshScheme, level: Level, options: &Options, ranks: Ranks) -> Result<Self> {
        let (split, communicator) = (&scheme.split, ranks.communicator());
        let frame = MeshFrame::new(scheme, options, communicator.size())?;
        let far = communicator.agree(Far::new(scheme, level.outer, &frame, options, communicator))?;
        let (near, mut domain) =
            (Near::new(scheme, level.has_pairs), Domain::new(LocalAtoms::all(ranks), frame, split.cutoff(), options));
        if !near.is_own() {
            domain.drop_list();
        }
        Ok(Self {
            domain,
            stages: Stages { near, far, power: split.kernel().power(), sorted: Default::default() },
            corrections: Corrections::new(scheme, level),
            is_whole_coulomb: level.outer.is_none() && split.kernel() == Kernel::Coulomb,
            memory_limit: options.memory_limit,
            occupancy: Default::default(),
            planned_occupancy: None,
            last_applied: (0, false),
            local_outputs: Outputs::default(),
            times: StageTimes::default(),
        })
    }

    /// Brings the sources into the sorted atoms. Returns whether the charges differ from the last ones.
    fn load(&mut self, sources: &Sources, ranks: Ranks) -> bool {
        let Domain { local, sorted, .. } = &mut self.domain;
        local.receive_sources(&sources.atoms, ranks);
        timed(&mut self.times.sort, || {
            let atoms = local.atoms(&sources.atoms);
            let have_changed = sorted.update_charges(atoms.charges, sources.rms);
            sorted.update_columns(&atoms);
            if have_changed || self.occupancy.1 != sorted.generation() {
                self.occupancy = (sorted.occupancy(), sorted.generation());
            }
            have_changed
        })
    }

    fn check_crowding(&self) -> Result<()> {
        let limit = self.planned_occupancy.filter(|_| !self.domain.is_frozen).map(|planned| MAX_CROWDING * planned);
        let limit = limit.map_or(f64::INFINITY, |limit| limit.max(LEAST_CROWDED_OCCUPANCY));
        Error::check_limit("the crowding of the atoms", self.occupancy.0.atoms, limit)
    }

    /// Pair values are kept from the second set of charges at one geometry on, if they fit the memory limit.
    fn keeps_values(&mut self, has_new_charges: bool) -> bool {
        /// A field and a potential for each member of a cluster.
        const VALUES_PER_ENTRY: usize = 8;
        let (stamp, (last_stamp, kept)) = (self.domain.sorted.geometry_stamp(), self.last_applied);
        let bytes = || (size_of::<T>() * VALUES_PER_ENTRY * self.domain.neighbours.list.entries()) as u64;
        let keeps = stamp == last_stamp && (kept || has_new_charges) && bytes() <= self.memory_limit;
        self.last_applied = (stamp, keeps);
        keeps
    }

    /// Sums the ranks' shares of the `totals`, of the spectrum and of the occupancy.
    fn sum_ranks(&mut self, Totals { terms, virial, .. }: &mut Totals, ranks: Ranks) -> Occupancy {
        let (mut power, Occupancy { atoms, charges }) = (self.stages.far.power.as_array(), self.occupancy.0);
        let mut sums = [terms.real, terms.reciprocal, terms.excluded, atoms, charges];
        ranks.communicator().sum_parts(&mut [&mut sums, virial.as_flattened_mut(), &mut power]);
        let [real, reciprocal, excluded, atoms, charges] = sums;
        (terms.real, terms.reciprocal, terms.excluded) = (real, reciprocal, excluded);
        self.stages.far.power = PowerSums::from_array(power);
        self.planned_occupancy.get_or_insert(atoms);
        Occupancy { atoms, charges }
    }
}

impl<T: Real> Engine for MeshEngine<T> {
    fn set_geometry(&mut self, geometry: &Geometry, ranks: Ranks) -> Result<()> {
        self.times = StageTimes::default();
        timed(&mut self.times.sort, || self.domain.set_geometry(geometry, ranks))
    }

    fn apply(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted, outputs: &mut Outputs) -> Result<Evaluation> {
        let (hosted, wanted, has_own_pairs) =
            (&sources.atoms, wanted.for_atoms(&sources.atoms), self.stages.near.is_own());
        let has_new_charges = self.load(sources, ranks) && !wanted.forgets_pairs;
        let keeps_values = self.keeps_values(has_new_charges) && !hosted.needs_higher_derivatives();
        // The component along a wire is set from the trace of the whole sum, whatever it is here.
        let knows_trace =
            self.is_whole_coulomb && (hosted.cell.dimensions() == 1 || (has_own_pairs && hosted.widths.is_empty()));
        self.stages.far.knows_trace = knows_trace;

        let (crowding, Domain { local, sorted, neighbours, .. }) = (self.check_crowding(), &mut self.domain);
        let step =
            Step { atoms: local.atoms(hosted), pairs: local.pairs(ranks), sorted, wanted, keeps_values, crowding };
        let found = if local.is_shared() { &mut self.local_outputs } else { &mut *outputs };
        let mut totals = self.stages.run(&step, neighbours, ranks.communicator(), found, &mut self.times)?;
        local.return_outputs(&self.local_outputs, wanted, ranks, hosted.len(), outputs);
        let occupancy = self.sum_ranks(&mut totals, ranks);

        timed(&mut self.times.collect, || {
            self.corrections.apply(sources, wanted, has_own_pairs, outputs, &mut totals);
            if wanted.virial {
                hosted.complete_open_virial(ranks.communicator(), outputs, &mut totals);
            }
            if wanted.atom_virials
                && let Some(last) = Directions::new(&hosted.cell, knows_trace).left_to_trace()
            {
                outputs.complete_by_trace(hosted, last);
            }
        });
        Ok(Evaluation { totals, occupancy: Some(occupancy), ..Evaluation::default() })
    }

    fn visit_spectra(&self, visit: &mut dyn FnMut(&PowerSums)) {
        let power = self.stages.far.power;
        visit(&PowerSums { energy: power.energy / self.domain.sorted.length_unit().powi(self.stages.power), ..power });
    }

    fn visit_frames(&mut self, visit: &mut dyn FnMut(&mut MeshFrame)) {
        visit(&mut self.domain.frame);
    }

    fn commit(&mut self, geometry: &Geometry) {
        self.domain.commit(geometry);
    }

    fn roll_back(&mut self, ranks: Ranks) {
        self.domain.roll_back(ranks);
    }

    fn discard_neighbours(&mut self) {
        self.domain.discard_neighbours();
    }

    fn freeze(&mut self, frozen: bool) {
        self.domain.is_frozen = frozen;
    }

    fn leave_pairs_to_host(&mut self, function: &ShortRangeFunction, scales_pairs: bool) {
        self.stages.near = Near::Host { function: Box::new(function.clone()), scales_pairs };
        self.domain.drop_list();
    }

    fn stage_times(&self) -> Option<StageTimes> {
        Some(self.times)
    }

    fn decomposition(&self) -> Decomposition {
        self.domain.frame.decomposition()
    }
}
