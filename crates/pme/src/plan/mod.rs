//! Planning, and the watch over a plan as the system changes.

mod bonds;
mod cost;
mod design;
mod digest;
mod geometry;
mod limits;
mod planner;
mod report;
mod scales;
mod search;
mod survey;

use pme_core::{Atoms, Cell, Error, Field, Kernel, PairTable, Result, Split, Wanted};

use self::bonds::BondWatch;
pub(crate) use self::cost::PairCost;
use self::design::StrainResponse;
pub(crate) use self::design::{Design, MeshScheme, Scheme};
pub(crate) use self::geometry::Layout;
pub(crate) use self::limits::check_room_for;
use self::planner::{Outcome, Planner};
pub use self::report::{Candidate, Errors, Parameters, Plan};
pub(crate) use self::scales::Magnitudes;
pub use self::scales::Scales;
use self::survey::Survey;
use crate::engine::Engine;
use crate::overlaps::Overlaps;
use crate::ranks::Site;
use crate::{Method, Options, ShortRangeFunction};

/// A plan is made anew when any distance in the cell has changed by more than this factor,
const MAX_STRETCH: f64 = 1.03;
/// when the mean squared charge has,
const MAX_CHARGE_CHANGE: f64 = 16.0;
/// when atoms have this many times more neighbours,
const MAX_CROWDING: f64 = 1.3;
/// or when forces or potentials have grown by this factor, which close pairs do before rounding spoils them.
const MAX_GROWTH: f64 = 4.0;
/// The part of the tolerance up to which the estimate may grow. The rest is for the estimate's own error.
const WATCHED_PART: f64 = 0.94;
/// A plan that starts near that part may still grow by this factor, so that it lasts more than a step.
const LEAST_HEADROOM: f64 = 1.04;
/// Forces below this part of the planned ones put the planned spacing in doubt.
const FADED: f64 = 0.3;

/// The room that the first mesh leaves along open axes, and that of later ones, whose atoms have shown that they spread.
const OPEN_GROWTH: [f64; 2] = [1.02, 1.2];

/// What later plans inherit from earlier ones.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    revision: u64,
    /// Set once forces have fallen below a plan, in units of q²/d². It keeps a vibrating solid from replanning forever.
    force_ceiling: Option<f64>,
    /// Set once molecules have changed their charges or shapes, after which no plan counts on their screening.
    distrusts_bonds: bool,
    pub short_range: Option<ShortRangeFunction>,
}

/// A plan with its engine.
pub(crate) struct Planned {
    pub plan: Plan,
    pub engine: Engine,
    pub history: History,
    pub overlaps: Overlaps,
    pub pairs_with_overlaps: Option<PairTable>,
    /// There is nothing to watch without charges.
    watch: Option<Watch>,
}

/// The system as it was planned for.
struct Watch {
    cell: Cell,
    atoms: usize,
    power: i32,
    mean_square: f64,
    rms_force: f64,
    scales: Scales,
    crowding: f64,
    /// The rms force error, over the mean squared charge and the strain response.
    force_error: f64,
    /// Relative to the force scale.
    allowed_error: f64,
    strain: StrainResponse,
    bonds: Option<BondWatch>,
    /// Whether steps return whole forces, to which the tolerance applies.
    answers_for_forces: bool,
    promised: bool,
}

impl Planned {
    /// `fields` is scratch space.
    pub fn new(
        atoms: &Atoms,
        site: Site,
        options: &Options,
        mut history: History,
        fields: &mut [Field],
    ) -> Result<Self> {
        atoms.check_values()?;
        options.kernel.check(atoms, options.surface)?;
        if options.long_range_only && (atoms.cell.dimensions() == 1 || !atoms.widths.is_empty()) {
            return Err(Error::unsupported("the long-range part alone of a wire, or of Gaussian charges"));
        }
        if !has_charges(atoms, site) {
            return Self::idle(options, history);
        }
        limits::check_aspect(&atoms.cell)?;
        let (kernel, trusts_bonds, no_pairs) = (options.kernel, !history.distrusts_bonds, PairTable::default());
        let (survey, overlaps, pairs_with_overlaps) = match site {
            Site::Whole(pairs) => {
                let overlaps = Overlaps::find(atoms, pairs)?;
                let pairs_with_overlaps = overlaps.added_to(pairs, atoms.len())?;
                let bonded = if trusts_bonds { pairs } else { &no_pairs };
                (Survey::new(atoms, kernel, bonded, site.team(), |atom| atom), overlaps, pairs_with_overlaps)
            }
            Site::Shared(courier) => {
                (Survey::of_ranks(atoms, kernel, trusts_bonds, courier, fields)?, Overlaps::default(), None)
            }
        };
        Error::check_limit("the inverse of the rms charge", survey.mean_square.sqrt().recip(), 1e40)?;

        let (promised, options) = (options.promises_tolerance(), &history.bind(options));
        let (site, force_ceiling) =
            (pairs_with_overlaps.as_ref().map_or(site, Site::Whole), history.force_ceiling.unwrap_or(f64::INFINITY));
        let outcome = Planner {
            atoms,
            site,
            survey: &survey,
            options,
            promised,
            force_ceiling,
            open_growth: OPEN_GROWTH[usize::from(history.revision > 0)],
        }
        .plan(fields)?;
        let Outcome { designs, mut engine, magnitudes, scales, measured } = outcome;
        magnitudes.check_finite()?;
        let design = &designs[0];
        if let (true, Scheme::Mesh(mesh)) = (options.long_range_only, &design.scheme) {
            let function =
                || ShortRangeFunction::new(&mesh.split, options.coulomb_constant(), 0.1 * mesh.accuracy.pairs);
            engine.leave_pairs_to_host(history.short_range.get_or_insert_with(function));
        }

        let expected_error = design.error * survey.mean_square / scales.force;
        let strain = StrainResponse::new(design, &atoms.cell, &survey);
        let error = measured.map_or(0.0, |errors| errors.forces).max(expected_error);
        let likely_error = error * design.scatter(&survey);
        // A step's rms force differs from the reference's by up to the tolerance, which must not end a plan.
        let headroom = (options.tolerance / error).clamp(1.0 + 2.0 * options.tolerance + 1e-6, LEAST_HEADROOM);
        let watch = Watch {
            cell: atoms.cell,
            atoms: survey.atoms,
            power: survey.power,
            mean_square: survey.mean_square,
            rms_force: magnitudes.rms_force,
            scales,
            crowding: engine.crowding(),
            force_error: likely_error * scales.force / (survey.mean_square * strain.at(&atoms.cell)),
            allowed_error: (WATCHED_PART * options.tolerance).max(headroom * likely_error),
            strain,
            bonds: BondWatch::new(&survey.bonds, atoms, site, survey.spacing),
            answers_for_forces: !options.long_range_only,
            promised,
        };
        let plan = Plan {
            parameters: design.parameters(),
            instructions: options.instructions,
            tolerance: options.tolerance,
            expected_error,
            measured_errors: measured,
            spacing: survey.spacing,
            scales: scales.times(options.coulomb_constant()),
            candidates: designs.iter().map(Design::candidate).collect(),
            revision: history.revision,
        };
        Ok(Self { plan, engine, history, overlaps, pairs_with_overlaps, watch: Some(watch) })
    }

    fn idle(options: &Options, mut history: History) -> Result<Self> {
        if let (true, Some(cutoff), None) = (options.long_range_only, options.cutoff, &history.short_range) {
            // With no system to go by, this split serves the tolerance at any density.
            let exponent = 8.0 - options.tolerance.ln();
            let split = if options.methods().next() == Some(Method::Prolate) && options.kernel == Kernel::Coulomb {
                Split::prolate(options.bandwidth.unwrap_or(exponent), cutoff)?
            } else {
                Split::gaussian_for(options.kernel, options.alpha.unwrap_or(exponent.sqrt() / cutoff), cutoff)?
            };
            history.short_range =
                Some(ShortRangeFunction::new(&split, options.coulomb_constant(), 1e-3 * options.tolerance));
        }
        let plan = Plan {
            parameters: Parameters::NONE,
            instructions: options.instructions,
            tolerance: options.tolerance,
            expected_error: 0.0,
            measured_errors: options.measure.then(Errors::default),
            spacing: 0.0,
            scales: Scales::default(),
            candidates: Vec::new(),
            revision: history.revision,
        };
        Ok(Self {
            plan,
            engine: Engine::Idle,
            history,
            overlaps: Overlaps::default(),
            pairs_with_overlaps: None,
            watch: None,
        })
    }

    /// The nanoseconds that a step should take.
    pub fn cost(&self) -> f64 {
        self.plan.candidates.first().map_or(0.0, |chosen| 1e9 * chosen.modelled_seconds)
    }

    /// What the next plan inherits.
    pub fn history(&self) -> History {
        History { revision: self.history.revision + 1, ..self.history.clone() }
    }

    /// Whether a step on this plan is worth trying.
    pub fn suits(&mut self, atoms: &Atoms, site: Site) -> bool {
        let Some(watch) = &self.watch else { return !has_charges(atoms, site) };
        if watch.bonds.as_ref().is_some_and(|bonds| !bonds.holds(atoms, site)) {
            self.history.distrusts_bonds = true;
            return false;
        }
        let [least, most] = atoms.cell.stretch_from(&watch.cell);
        atoms.cell.periodic() == watch.cell.periodic()
            && most.max(1.0 / least) <= MAX_STRETCH
            && self.overlaps.persist(atoms)
    }

    /// Whether a step, whose results were `seen`, kept the tolerance.
    pub fn holds(&mut self, cell: &Cell, seen: &Magnitudes, wanted: Wanted) -> bool {
        let Some(watch) = &self.watch else { return true };
        let (charge_change, shrinkage) =
            (seen.mean_square_charge / watch.mean_square, watch.cell.volume() / cell.volume());
        let mut spacing = self.plan.spacing / shrinkage.cbrt();
        if wanted.fields && seen.rms_force < FADED * charge_change * watch.rms_force {
            // The atoms may have flown apart, which lowers the floor under the force scale.
            spacing = if cell.dimensions() == 3 {
                spacing.max((cell.volume() / watch.atoms as f64).cbrt())
            } else {
                1e3 * spacing
            };
        }
        let scales = Scales::new(watch.atoms, spacing, watch.power, seen);
        let has_grown = (wanted.fields && scales.force > MAX_GROWTH * charge_change * watch.scales.force)
            || (!wanted.fields && scales.potential > MAX_GROWTH * charge_change.sqrt() * watch.scales.potential);
        let has_changed = charge_change.max(1.0 / charge_change) > MAX_CHARGE_CHANGE
            || self.engine.crowding() > MAX_CROWDING * shrinkage * watch.crowding;
        if !seen.is_finite() || has_changed || (has_grown && watch.answers_for_forces) {
            return false;
        }
        let knows_forces = wanted.fields && watch.answers_for_forces;
        let force_scale = if knows_forces {
            scales.force
        } else {
            watch.scales.force * charge_change * shrinkage.cbrt().powi(watch.power + 1)
        };
        let error = watch.force_error * seen.mean_square_charge * watch.strain.at(cell);
        if !watch.promised || error <= watch.allowed_error * force_scale {
            return true;
        }
        if force_scale < 0.9 * charge_change * watch.scales.force {
            self.history.force_ceiling =
                Some(0.75 * force_scale * self.plan.spacing.powi(watch.power + 1) / seen.mean_square_charge);
        }
        false
    }
}

fn has_charges(atoms: &Atoms, site: Site) -> bool {
    site.team().any(atoms.charges.iter().any(|&charge| charge != 0.0))
}

impl History {
    /// For a plan that must not count on the pattern of the charges.
    pub fn for_any_charges() -> Self {
        Self { distrusts_bonds: true, ..Self::default() }
    }

    /// `options`, with the split fixed to the one that the host already uses.
    fn bind(&self, options: &Options) -> Options {
        let Some(split) = self.short_range.as_ref().map(ShortRangeFunction::split) else { return options.clone() };
        Options { alpha: split.alpha(), bandwidth: split.bandwidth(), ..options.clone() }
    }
}
