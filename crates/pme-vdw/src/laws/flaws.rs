//! Tells from the pieces of a law whether it cannot be fitted, and where and why.

use pme_core::Result;

use super::fit::Piece;
use super::law::Form;
use super::truncated::{Truncated, flaw};

/// Pieces that miss the tolerance may fill this part of the sphere within the cutoff. Each of their pairs may cost a call.
const MOST_ROUGH_VOLUME: f64 = 0.25;
/// Errors are negligible beside the forces from this part of the cutoff on.
const OUTER_PART: f64 = 0.25;
/// A force may differ from the slope of its energy by this part, as that of a coarse table does.
const MISMATCH: f64 = 0.1;

pub(super) fn check(law: &Truncated, pieces: &[Piece], tolerance: f64) -> Result<()> {
    let fail = |what: &str, [first, last]: [&Piece; 2], advice: &str| {
        let [low, high] = [first.range[0], last.range[1]].map(|r| r * law.cutoff);
        Err(flaw(law.types, &format!("{what} between r = {low:.3e} and {high:.3e}{advice}")))
    };
    // A core in which the law is not finite is allowed.
    let core = pieces.iter().position(|piece| piece.error.is_finite()).unwrap_or(0);
    if let Some((ends, _)) = span(&pieces[core..], |piece| !piece.error.is_finite()) {
        return fail("is not finite", ends, "");
    }
    let (pieces, is_table) = (&pieces[core..], matches!(law.form, Form::Table(_)));
    let outer = pieces.iter().filter(|piece| piece.range[0] >= OUTER_PART);
    let negligible = tolerance * outer.map(Piece::greatest_force).fold(0.0, f64::max);

    // Sign errors and missing factors are the usual faults of a function, and show wherever it has a force.
    let has_force = |piece: &Piece| {
        piece.greatest_force().max(piece.mean_force.abs()) > 1e-6 * piece.energy[0].abs() + f64::MIN_POSITIVE.sqrt()
    };
    let mismatches = |piece: &Piece| {
        let room = MISMATCH * piece.greatest_force();
        has_force(piece) && !(piece.forces[0] - room..=piece.forces[1] + room).contains(&piece.mean_force)
    };
    if let Some((ends, volume)) = span(pieces, mismatches)
        && span(pieces, has_force).is_some_and(|(_, whole)| volume > 0.5 * whole)
    {
        return fail("has a force that is not the negative slope of its energy", ends, "");
    }
    // A spline is rough at each of its points if the tolerance is tight, but it is cheap to call.
    match span(pieces, |piece| piece.error > negligible.max(tolerance * piece.greatest_force())) {
        Some((ends, volume)) if volume > MOST_ROUGH_VOLUME && !is_table => fail(
            &format!("cannot be fitted within {tolerance:e}, as it is noisy or has many kinks"),
            ends,
            "; a varying law needs no fit",
        ),
        _ => Ok(()),
    }
}

/// The first and the last piece that meet a `condition`, and the part of the sphere that all such pieces fill.
fn span(pieces: &[Piece], condition: impl Fn(&Piece) -> bool) -> Option<([&Piece; 2], f64)> {
    pieces.iter().filter(|piece| condition(piece)).fold(None, |found, piece| {
        let (first, volume) = found.map_or((piece, 0.0), |([first, _], volume)| (first, volume));
        Some(([first, piece], volume + piece.range[1].powi(3) - piece.range[0].powi(3)))
    })
}
