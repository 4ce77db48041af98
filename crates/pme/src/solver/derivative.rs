//! A derivative is a step whose atoms have a variation. It is the exact derivative of what a smooth plan computes.

use std::f64::consts::TAU;

use pme_core::communicator::SingleRank;
use pme_core::{Atoms, ErrorKind, Result, Sums, linalg};

use super::planned::check_features;
use super::state::State;
use super::variation::Decomposed;
use crate::ranks::Ranks;
use crate::{Derivative, Direction, Options, Request};

/// The tolerances that the estimated error of a derivative may take, of the 30 that are promised.
const ALLOWED_ERROR: f64 = 15.0;
/// A derivative that is next to zero tightens the plan by no more than this factor.
const MOST_TIGHTENING: f64 = 1e3;

/// A second plan, for derivatives that the solver's own does not serve.
#[derive(Default)]
pub(super) struct Refined(Option<Box<State>>);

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
    let (options, mut tolerance) = (state.options.clone(), state.options.tolerance);
    state.added.check(&varied, &Default::default())?;
    check_features(&varied, &options)?;
    let finest = (tolerance / MOST_TIGHTENING).max(1e-12);
    let is_nested = |state: &State| state.plan.parameters.levels.is_some_and(|levels| levels > 1);
    if options.smooth && !is_nested(state) {
        match differentiate(state, &varied, &parts, ranks) {
            // The step has planned anew, for nested meshes.
            Err(error) if error.kind() == ErrorKind::Unsupported => {}
            Err(error) => return Err(error),
            Ok(derivative) => {
                let needed = tolerance_for(&derivative, state, &varied, &parts, options.tolerance).max(finest);
                if needed >= tolerance || state.plan.frozen || !options.promises_tolerance() {
                    return Ok(derivative);
                }
                tolerance = needed;
            }
        }
    }
    loop {
        let kept = refined.0.take().filter(|kept| kept.options.tolerance <= tolerance);
        let second = match kept {
            Some(kept) => refined.0.insert(kept),
            None => {
                let room = if tolerance < options.tolerance { 0.5 } else { 1.0 };
                let tighter = options.unbound().tolerance((room * tolerance).max(finest)).smooth(true);
                refined.0.insert(Box::new(State::new(atoms, ranks, Options { is_flat: true, ..tighter })?))
            }
        };
        let derivative = differentiate(second, &varied, &parts, ranks)?;
        tolerance = tolerance_for(&derivative, second, &varied, &parts, options.tolerance).max(finest);
        if tolerance >= second.options.tolerance {
            return Ok(derivative);
        }
    }
}

fn differentiate(state: &mut State, atoms: &Atoms, parts: &Decomposed, ranks: Ranks) -> Result<Derivative> {
    let (mut potentials, constant) = (vec![0.0; atoms.len()], state.options.coulomb_constant());
    let request = Request::new().potentials(&mut potentials).energy().virial();
    let mut asked = request.asked(atoms.len())?;
    asked.quantities.force = true;
    if atoms.charges.iter().all(|&charge| charge == 0.0) {
        // Only the potentials are linear in the charges.
        let gains: Vec<f64> = (0..atoms.len()).map(|atom| parts.variation.charge(atom)).collect();
        state.step(&atoms.geometry().with_charges(&gains), ranks, &asked, request)?;
        return Ok(Derivative { forces: vec![[0.0; 3]; atoms.len()], potentials, ..Derivative::default() });
    }
    let summary = state.step(atoms, ranks, &asked, request)?;
    let mut sums = Sums::default();
    sums.add_scaled(
        constant.recip(),
        &Sums::new(summary.energy.unwrap_or_default(), summary.virial.unwrap_or_default()),
    );
    let extras = state.planned.as_ref().expect("a step with charges leaves a plan").engine.extras();
    parts.assemble(atoms.charges, (&state.fields, sums), extras, constant)
}

/// The tolerance that the plan of `state` must have for its `derivative` to keep the `promised` one.
///
/// The errors of a mesh vary over one of its spacings. A long wave of displacements, such as a strain along an open
/// axis, slides the atoms through those errors while it hardly changes the true forces.
fn tolerance_for(derivative: &Derivative, state: &State, atoms: &Atoms, parts: &Decomposed, promised: f64) -> f64 {
    let Some(mesh_spacing) = state.planned.as_ref().and_then(|planned| planned.mesh_spacing) else { return promised };
    let squares = |values: &[f64]| linalg::sum_of_squares(values) / atoms.len() as f64;
    // A smooth plan aims at no larger a force than this.
    let unit_force = state.options.coulomb_constant() * squares(atoms.charges)
        / state.plan.spacing.powi(state.options.kernel.power() + 1);
    let error_per_tolerance = unit_force * TAU / mesh_spacing * parts.rms_displacement(atoms.charges) / 3f64.sqrt();
    let mut size = squares(derivative.forces.as_flattened()).sqrt();
    if atoms.cell.dimensions() < 3 {
        // Along open axes the virial is Σ r ⊗ F, in which the errors of the atoms add up at random.
        let extents = atoms.geometry().open_bounds(&SingleRank).map(|[low, high]| high - low);
        let arm = linalg::norm(extents) / 12f64.sqrt();
        size = size.min(squares(derivative.virial.as_flattened()).sqrt() / arm);
    }
    (ALLOWED_ERROR * promised * size / error_per_tolerance).min(promised)
}
