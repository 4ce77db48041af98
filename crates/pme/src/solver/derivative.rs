//! A derivative is a step whose atoms have a variation. It is the exact derivative of what a smooth plan computes.

use std::f64::consts::TAU;

use pme_core::communicator::SingleRank;
use pme_core::{Atoms, ErrorKind, Result, Wanted};
use pme_math::linalg;

use super::state::{LazyState, State};
use super::variation::Decomposed;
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
/// The plans that it takes to get from the loosest tolerance to the tightest.
const LEVELS: usize = 11;
/// A result that a plan this many levels down cannot tell from zero is taken to vanish.
const VANISHING_LEVEL: i32 = 3;

/// Smooth plans of falling tolerance, for derivatives that the solver's own does not serve. Which of them a derivative
/// takes depends on that alone, so that it has the same bits whatever directions came before.
#[derive(Default)]
pub(super) struct Refined([LazyState; LEVELS]);

impl Refined {
    pub fn plans(&mut self) -> impl Iterator<Item = &mut LazyState> {
        self.0.iter_mut()
    }

    /// Also notes in the plan of the solver's `own` state whether the derivative keeps the tolerance.
    pub fn differentiate(
        &mut self,
        own: &mut State,
        atoms: &Atoms,
        ranks: Ranks,
        direction: &Direction,
    ) -> Result<Derivative> {
        atoms.check_values()?;
        let (parts, mut varied) = (Decomposed::new(atoms, direction, own.options.surface)?, *atoms);
        varied.variation = Some(parts.variation());
        let derivative = self.refine(own, &varied, &parts, ranks)?;
        own.present.plan.is_outgrown = !derivative.keeps_tolerance;
        Ok(derivative)
    }

    fn refine(&mut self, own: &mut State, varied: &Atoms, parts: &Decomposed, ranks: Ranks) -> Result<Derivative> {
        let (options, mut needed) = (own.options.clone(), own.options.tolerance);
        let is_within = |margin: f64, tolerance: f64| PROMISED * options.tolerance * margin >= tolerance;
        if options.smooth && own.plan().parameters.levels.is_none_or(|levels| levels == 1) {
            match differentiate(own, varied, parts, ranks) {
                // The plan has nested meshes by now, or sums wide Gaussian charges by themselves.
                Err(error) if error.kind() == ErrorKind::Unsupported => own.roll_back(ranks),
                Err(error) => return Err(error),
                Ok((derivative, [first, second])) => {
                    let is_precise = is_within(first.min(second), needed);
                    if is_precise || own.plan().frozen || !options.promises_tolerance() {
                        return Ok(Derivative {
                            keeps_tolerance: is_precise && own.plan().keeps_tolerance(),
                            ..derivative
                        });
                    }
                    needed *= PROMISED * first.min(second);
                }
            }
        }
        for (plan, level) in self.0.iter_mut().zip(0..) {
            let tolerance = (options.tolerance / TIGHTENING.powi(level)).max(TIGHTEST);
            let is_last = tolerance == TIGHTEST || level as usize + 1 == LEVELS;
            if tolerance > needed && level != VANISHING_LEVEL && !is_last {
                continue;
            }
            let tighter = Options { is_flat: true, ..options.unbound().tolerance(tolerance).smooth(true) };
            let (derivative, margins) =
                differentiate(plan.get_or_make(|| State::new(varied, ranks, tighter))?, varied, parts, ranks)?;
            let counts = |&margin: &f64| level < VANISHING_LEVEL || margin > tolerance;
            let least = margins.into_iter().filter(counts).fold(f64::INFINITY, f64::min);
            if is_within(least, tolerance) || is_last {
                return Ok(Derivative {
                    keeps_tolerance: is_within(margins[0].min(margins[1]), tolerance),
                    ..derivative
                });
            }
            needed = PROMISED * options.tolerance * least;
        }
        unreachable!("the last level returns")
    }
}

/// The derivative on one plan, with its [`margins`].
fn differentiate(state: &mut State, atoms: &Atoms, parts: &Decomposed, ranks: Ranks) -> Result<(Derivative, [f64; 2])> {
    let (mut wanted, constant) = (Wanted::ALL, state.options.coulomb_constant());
    (wanted.forces, wanted.fields) = (true, false);
    if atoms.charges.iter().all(|&charge| charge == 0.0) {
        // Only the potentials are linear in the charges.
        let gains: Vec<f64> = parts.variation().atoms.iter().map(|atom| atom[3]).collect();
        state.evaluate(&atoms.with_charges(&gains), ranks, wanted)?;
        let potentials = state.outputs.fields.iter().map(|field| constant * field[3]).collect();
        return Ok((
            Derivative { forces: vec![[0.0; 3]; atoms.len()], potentials, ..Derivative::default() },
            [f64::INFINITY; 2],
        ));
    }
    state.evaluate(atoms, ranks, wanted)?;
    let totals = state.trial.map(|trial| trial.found.totals).unwrap_or_default();
    let derivative = parts.assemble(atoms.charges, &state.outputs, &totals, &state.options)?;
    let margins = margins(&derivative, state, atoms, parts);
    Ok((derivative, margins))
}

/// For the forces and for the virial: the rms of the `derivative`, over its estimated error on a plan of unit tolerance.
///
/// The errors of a mesh vary over one of its spacings. A long wave of displacements, such as a strain along an open
/// axis, slides the atoms through those errors while it hardly changes the true forces. And the terms of the virial's
/// change may nearly cancel.
fn margins(derivative: &Derivative, state: &State, atoms: &Atoms, parts: &Decomposed) -> [f64; 2] {
    let Some(mesh_spacing) = state.present.planned.as_ref().and_then(|planned| planned.mesh_spacing) else {
        return [f64::INFINITY; 2];
    };
    let (spacing, power, displacement) =
        (state.plan().spacing, state.options.kernel.power(), parts.rms_displacement(atoms.charges));
    let rms = |values: &[f64]| (linalg::sum_of_squares(values) / atoms.len() as f64).sqrt();
    let unit_energy = state.options.coulomb_constant() * rms(atoms.charges).powi(2) / spacing.powi(power);
    // A smooth plan aims at a force of at most q²/d².
    let of_forces = unit_energy / spacing * TAU / mesh_spacing * displacement;
    let strain = linalg::sum_of_squares(parts.variation().strain.as_flattened()).sqrt();
    // Along open axes the virial is Σ r ⊗ F, in which the errors of the atoms add up at random.
    let arm = linalg::norm(atoms.geometry().open_bounds(&SingleRank).map(|[low, high]| high - low)) / 12f64.sqrt();
    let of_virial =
        unit_energy * (VIRIAL_ERRORS[0] * strain + VIRIAL_ERRORS[1] * displacement / spacing) + arm * of_forces;
    // The tails that a plan drops also bias the virial. They fall as e^(−x²), so a strain magnifies that by 2x².
    let (own, count) = (state.options.tolerance, atoms.len() as f64);
    let bias = state.plan().measured_errors.map_or(0.0, |errors| errors.virial / own * state.plan().scales.virial);
    let of_virial = of_virial - 2.0 * own.ln() * strain * BIAS_MARGIN * bias / count.sqrt();
    // A direction that leaves the engine nothing to do has no error.
    let over = |size: f64, error: f64| if error > 0.0 { size / error } else { f64::INFINITY };
    [over(rms(derivative.forces.as_flattened()), of_forces), over(rms(derivative.virial.as_flattened()), of_virial)]
}
