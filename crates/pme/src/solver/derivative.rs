//! A derivative is a step whose atoms have a variation. It is the exact derivative of what a smooth plan computes.

use std::f64::consts::TAU;

use pme_core::communicator::SingleRank;
use pme_core::{Atoms, ErrorKind, Result, Sums};
use pme_math::linalg;

use super::planned::check_features;
use super::state::State;
use super::variation::Decomposed;
use crate::quantity::{Asked, PerQuantity};
use crate::ranks::Ranks;
use crate::{Derivative, Direction, Options};

/// The tolerances of its own rms that a derivative keeps.
const PROMISED: f64 = 30.0;
/// The error of the virial's change, over the tolerance and √N q²/d: for a unit strain, and for displacements of one
/// spacing. Both are envelopes of the measured errors of water, melts and crystals.
const VIRIAL_ERRORS: [f64; 2] = [160.0, 12.0];
/// The margin on the measured bias of the virial, which is only one sample of it.
const BIAS_MARGIN: f64 = 2.0;
/// Each further plan is tighter than the last by this factor.
const TIGHTENING: f64 = 10.0;
const TIGHTEST: f64 = 1e-12;

/// Smooth plans of falling tolerance, for derivatives that the solver's own does not serve. Which of them a derivative
/// takes depends on that alone, so that it has the same bits whatever directions came before.
#[derive(Default)]
pub(super) struct Refined([Option<Box<State>>; 4]);

pub(super) fn of_solver(
    state: &mut State,
    refined: &mut Refined,
    atoms: &Atoms,
    ranks: Ranks,
    direction: &Direction,
) -> Result<Derivative> {
    atoms.check_values()?;
    let (parts, mut varied) = (Decomposed::new(atoms, direction, state.options.surface)?, *atoms);
    varied.variation = Some(&parts.variation);
    let (options, mut needed) = (state.options.clone(), state.options.tolerance);
    state.added.check(&varied, &Default::default())?;
    check_features(&varied, &options)?;
    let is_nested = |state: &State| state.plan.parameters.levels.is_some_and(|levels| levels > 1);
    if options.smooth && !is_nested(state) {
        match differentiate(state, &varied, &parts, ranks) {
            // The plan has nested meshes by now, or sums wide Gaussian charges by themselves.
            Err(error) if error.kind() == ErrorKind::Unsupported => {}
            Err(error) => return Err(error),
            Ok(derivative) => {
                needed = tolerance_for(&derivative, state, &varied, &parts, options.tolerance).max(TIGHTEST);
                if needed >= options.tolerance || state.plan.frozen || !options.promises_tolerance() {
                    return Ok(derivative);
                }
            }
        }
    }
    let mut plans = refined.0.iter_mut().zip(0..).peekable();
    loop {
        let ((plan, level), is_last) = (plans.next().expect("the last plan returns"), plans.peek().is_none());
        let tolerance = (options.tolerance / TIGHTENING.powi(level)).max(TIGHTEST);
        if tolerance > needed && !is_last {
            continue;
        }
        let tighter = Options { is_flat: true, ..options.unbound().tolerance(tolerance).smooth(true) };
        let second = match plan {
            Some(kept) => kept,
            None => plan.insert(Box::new(State::new(atoms, ranks, tighter)?)),
        };
        let derivative = differentiate(second, &varied, &parts, ranks)?;
        needed = tolerance_for(&derivative, second, &varied, &parts, options.tolerance).max(TIGHTEST);
        if needed >= tolerance || is_last {
            return Ok(derivative);
        }
    }
}

fn differentiate(state: &mut State, atoms: &Atoms, parts: &Decomposed, ranks: Ranks) -> Result<Derivative> {
    let (mut asked, constant) = (Asked::default(), state.options.coulomb_constant());
    asked.quantities = PerQuantity { field: false, ..PerQuantity::from_array([true; 5]) };
    if atoms.charges.iter().all(|&charge| charge == 0.0) {
        // Only the potentials are linear in the charges.
        let gains: Vec<f64> = (0..atoms.len()).map(|atom| parts.variation.charge(atom)).collect();
        state.evaluate(&atoms.geometry().with_charges(&gains), ranks, &asked)?;
        let potentials = state.fields.iter().map(|field| constant * field[3]).collect();
        return Ok(Derivative { forces: vec![[0.0; 3]; atoms.len()], potentials, ..Derivative::default() });
    }
    let totals = state.evaluate(atoms, ranks, &asked)?.map(|trial| trial.totals).unwrap_or_default();
    let sums = Sums::new(totals.terms.total(), totals.virial);
    let extras = state.planned.as_ref().expect("a step with charges leaves a plan").engine.extras();
    parts.assemble(atoms.charges, (&state.fields, sums), extras, constant)
}

/// The tolerance that the plan of `state` must have for its `derivative` to keep the `promised` one.
///
/// The errors of a mesh vary over one of its spacings. A long wave of displacements, such as a strain along an open
/// axis, slides the atoms through those errors while it hardly changes the true forces. And the terms of the virial's
/// change may nearly cancel.
fn tolerance_for(derivative: &Derivative, state: &State, atoms: &Atoms, parts: &Decomposed, promised: f64) -> f64 {
    let Some(mesh_spacing) = state.planned.as_ref().and_then(|planned| planned.mesh_spacing) else { return promised };
    let (spacing, power, displacement) =
        (state.plan.spacing, state.options.kernel.power(), parts.rms_displacement(atoms.charges));
    let rms = |values: &[f64]| (linalg::sum_of_squares(values) / atoms.len() as f64).sqrt();
    let unit_energy = state.options.coulomb_constant() * rms(atoms.charges).powi(2) / spacing.powi(power);
    // A smooth plan aims at a force of at most q²/d².
    let of_forces = unit_energy / spacing * TAU / mesh_spacing * displacement;
    let strain = linalg::sum_of_squares(parts.variation.strain.as_flattened()).sqrt();
    // Along open axes the virial is Σ r ⊗ F, in which the errors of the atoms add up at random.
    let arm = linalg::norm(atoms.geometry().open_bounds(&SingleRank).map(|[low, high]| high - low)) / 12f64.sqrt();
    let of_virial =
        unit_energy * (VIRIAL_ERRORS[0] * strain + VIRIAL_ERRORS[1] * displacement / spacing) + arm * of_forces;
    // The tails that a plan drops also bias the virial. They fall as e^(−x²), so a strain magnifies that by 2x².
    let (own, count) = (state.options.tolerance, atoms.len() as f64);
    let bias = state.plan.measured_errors.map_or(0.0, |errors| errors.virial / own * state.plan.scales.virial);
    let of_virial = of_virial - 2.0 * own.ln() * strain * BIAS_MARGIN * bias / count.sqrt();
    let margins =
        [rms(derivative.forces.as_flattened()) / of_forces, rms(derivative.virial.as_flattened()) / of_virial];
    margins.into_iter().fold(promised, |tolerance, margin| tolerance.min(PROMISED * promised * margin))
}
