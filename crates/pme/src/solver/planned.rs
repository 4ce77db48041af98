//! One plan, with its engine and its monitor.

use pme_core::{AtomStore, Geometry, Occupancy, Outputs, Result, Wanted};

use super::delivery::Found;
use super::history::History;
use super::planner::{Planner, describe};
use crate::engine::{Evaluation, Sources, WholeSum};
use crate::estimate::{ExpectedPower, ForceBound, Magnitudes, Overlaps, Packing, PackingScratch};
use crate::monitor::{Baseline, Evidence, Observation, Outlook, Reason};
use crate::origin::Origin;
use crate::quantity::PerQuantity;
use crate::ranks::Ranks;
use crate::tune::Tuned;
use crate::undoable::Undoable;
use crate::{Options, Plan, ShortRangeFunction};

/// The packing is measured again when the occupancy or the concentration has changed by this part, plus this over the root of the atoms,
/// which is its noise.
const OCCUPANCY_CHANGE: [f64; 2] = [0.08, 2.0];
/// With a cutoff of this many spacings, the sort's bins are too coarse to show the spacing. The packing is then measured
/// at each step, of which it takes less than a fifth.
const LONG_CUTOFF: f64 = 6.0;
/// The short-range function is fitted this much more closely than the pair kernel would be, at no cost for a step.
const HOST_FIT: f64 = 0.1;

/// A plan that computes: there are charges.
pub(super) struct Planned {
    pub sum: WholeSum,
    pub overlaps: Undoable<Overlaps>,
    pub baseline: Baseline,
    /// The width of every pair, if the plan has no pair sum and so serves no other.
    pub only_width: Option<f64>,
    pub mesh_spacing: Option<f64>,
    /// Set if the options ask for it.
    origin: Option<Origin>,
    /// The power of the kernel.
    power: i32,
    expected: ExpectedPower,
    /// The last packing that was measured, and the occupancy at that time.
    packing: Undoable<(Packing, Option<Occupancy>)>,
    /// Set if the packing is measured at each step.
    scratch: Option<PackingScratch>,
}

/// A step that has been computed, and what the monitor says of it.
#[derive(Clone, Copy)]
pub(super) struct Trial {
    pub found: Found,
    pub magnitudes: Magnitudes,
    pub verdict: Option<Reason>,
    pub outlook: Outlook,
}

impl Planned {
    /// `outputs` are scratch space. For a host that has no short-range function yet, `history` gains one.
    pub fn new(
        sources: &Sources,
        ranks: Ranks,
        options: &Options,
        history: &mut History,
        outputs: &mut Outputs,
    ) -> Result<(Self, Plan)> {
        let sources = &sources.unvaried();
        let options = &ForceBound::convert(options, sources, ranks)?;
        let tightened = &history.tighten(options);
        let planner = Planner::new(sources, ranks, tightened, history.is_volatile)?;
        let origin = options.keeps_origin.then(|| Origin {
            atoms: AtomStore::copy_of(&sources.atoms),
            cell: sources.atoms.cell,
            pairs: ranks.pairs_of_one().iter().collect(),
            history: history.by_name(),
            starts: Vec::new(),
        });
        let (tolerance, assumptions, options) =
            (options.tolerance, history.assumptions(options), &history.bind(tightened));
        let tuner = planner.tuner(options, assumptions);
        let tuned = tuner.tune(outputs)?;
        let plan = Plan { revision: history.revision, tolerance, ..describe(&tuner, &tuned)? };
        let Tuned { schemes, mut sum, evaluation, order, magnitudes, likely_errors, .. } = tuned;
        let Planner { statistics, overlaps, .. } = planner;
        let (scheme, packing) = (&schemes[0], statistics.packing);
        if let Some(mesh) = scheme.mesh().filter(|_| options.long_range_only) {
            let function =
                || ShortRangeFunction::new(&mesh.split, options.coulomb_constant(), HOST_FIT * mesh.accuracy.pairs);
            sum.engine.leave_pairs_to_host(history.short_range.get_or_insert_with(function), options.host_scales_pairs);
        }
        sum.engine.commit(&sources.atoms.geometry());

        let seen = Observation {
            cell: &packing.cell,
            atoms: packing.atoms,
            charge: sources.rms,
            packing: &packing,
            imbalance: statistics.imbalance,
            polarity: statistics.polarity,
            order,
            magnitudes,
        };
        let evidence = Evidence { margin: assumptions.margin, measured: likely_errors };
        let has_long_cutoff = scheme.is_direct() || scheme.cutoff() > LONG_CUTOFF * packing.spacing;
        let mut planned = Self {
            sum,
            origin,
            overlaps: Undoable::new(overlaps),
            baseline: Baseline::new(scheme, &statistics, &seen, &evidence, options),
            mesh_spacing: scheme.mesh().map(|mesh| mesh.layout.mean_spacing()),
            only_width: (scheme.cutoff() == 0.0).then(|| sources.atoms.widest_pair()),
            power: statistics.power,
            expected: ExpectedPower::new(scheme, &statistics),
            packing: Undoable::new((packing, evaluation.occupancy)),
            // The plain sum in open space is exact for any packing.
            scratch: (has_long_cutoff && scheme.cutoff().is_finite()).then(PackingScratch::default),
        };
        // This sizes the buffers, so that no step has to.
        planned.measure_packing(sources, ranks, &Evaluation { has_rearranged: false, ..evaluation })?;
        planned.packing.roll_back();
        Ok((planned, plan))
    }

    /// Overwrites `outputs`.
    pub fn try_step(
        &mut self,
        sources: &Sources,
        ranks: Ranks,
        (wanted, options): (Wanted, &Options),
        outputs: &mut Outputs,
    ) -> Result<Trial> {
        let (atoms, engine_ranks) = (&sources.atoms, self.overlaps.excluded_from(ranks));
        self.sum.engine.set_geometry(&atoms.geometry(), engine_ranks)?;
        let evaluation = self.sum.apply(sources, engine_ranks, wanted, outputs)?;

        let magnitudes = Magnitudes::of(sources, outputs, &evaluation.totals, self.power, ranks.communicator());
        self.measure_packing(sources, ranks, &evaluation)?;
        let seen = Observation {
            cell: &atoms.cell,
            packing: &self.packing.0,
            atoms: sources.count,
            charge: sources.rms,
            imbalance: sources.imbalance(),
            polarity: sources.polarity(),
            order: self.expected.order_in(&*self.sum.engine),
            magnitudes,
        };
        let (verdict, outlook) =
            (self.baseline.check(&seen, &PerQuantity::watched(wanted)), self.baseline.outlook(&seen));
        Ok(Trial { found: Found::new(sources, &evaluation, &magnitudes, options), magnitudes, verdict, outlook })
    }

    pub fn commit(&mut self, geometry: &Geometry) {
        self.sum.engine.commit(geometry);
        self.packing.commit();
        self.overlaps.commit();
    }

    pub fn roll_back(&mut self, ranks: Ranks) {
        self.packing.roll_back();
        self.overlaps.roll_back();
        self.sum.engine.roll_back(self.overlaps.excluded_from(ranks));
    }

    /// Prepares for other atoms or scaled pairs. The monitor decides at their first step whether the plan suits them.
    pub fn forget_atoms(&mut self) {
        self.sum.engine.discard_neighbours();
        self.overlaps = Undoable::default();
    }

    pub fn origin(&mut self) -> Option<Origin> {
        let mut origin = self.origin.clone()?;
        self.sum.engine.visit_frames(&mut |frame| origin.starts.push(frame.starts));
        Some(origin)
    }

    /// Moves the meshes to where those of an `origin` were.
    pub fn follow(&mut self, origin: &Origin) {
        let mut starts = origin.starts.iter().copied();
        self.sum.engine.visit_frames(&mut |frame| frame.starts = starts.next().unwrap_or(frame.starts));
        self.sum.engine.commit(&origin.atoms.in_cell(origin.cell).geometry());
        self.forget_atoms();
    }

    /// Measures the packing, unless the last one still stands.
    fn measure_packing(&mut self, sources: &Sources, ranks: Ranks, evaluation: &Evaluation) -> Result<()> {
        let limit = 1.0 + OCCUPANCY_CHANGE[0] + OCCUPANCY_CHANGE[1] / (sources.count as f64).sqrt();
        let differs = |now: f64, before: f64| now > limit * before || before > limit * now;
        let has_changed = evaluation.has_rearranged
            || evaluation
                .occupancy
                .zip(self.packing.1)
                .is_some_and(|(now, before)| differs(now.atoms, before.atoms) || differs(now.charges, before.charges));
        if !has_changed && !differs(sources.concentration, self.packing.0.concentration) && self.scratch.is_none() {
            return Ok(());
        }
        let packing = ranks.by_domain(&sources.atoms, |atoms, _, _| {
            let scratch = &mut PackingScratch::default();
            Ok(Packing::new(atoms, sources, ranks.communicator(), self.scratch.as_mut().unwrap_or(scratch)))
        })?;
        self.packing.replace((packing, evaluation.occupancy));
        Ok(())
    }
}
