//! The rules of thumb by which the search for a mesh divides the error and narrows its choices.
//!
//! Lengths are in cutoffs, and `digits` is −log₁₀ of the force error in q²/d². The shares and the first guesses affect
//! only the speed of a plan: its error is estimated in full, and then measured.

use std::f64::consts::{LN_10, PI};

use pme_core::{JUMP_PER_ERROR, Kernel};
use pme_reciprocal::{ErrorEstimate, dipole_truncation};

use crate::Method;
use crate::scheme::{Accuracy, Region};

/// Shares of the squared error. Each part gets more the more it costs to lower it.
pub(super) const SPLIT_SHARE: f64 = 0.25;
const PAIR_FIT_SHARE: f64 = 0.1;
/// The window's fit, the kernel's fit and rounding.
const SMALL_SHARES: f64 = 0.03;
/// A smooth split is bent to zero at the cutoff and at the band limit, which adds to the error of the dropped tails. This
/// is the resulting factor on the squared error, as measured on water.
pub(super) const BENDING_ERROR: f64 = 8.0;

/// The estimate, with the shares of the fits included.
pub(super) fn total_error(parts: &ErrorEstimate, is_smooth: bool) -> f64 {
    let bending =
        if is_smooth { (BENDING_ERROR - 1.0) * parts.real_space.hypot(parts.truncation).powi(2) } else { 0.0 };
    ((parts.total().powi(2) + bending) / (1.0 - PAIR_FIT_SHARE - SMALL_SHARES)).sqrt()
}

/// The least and the greatest width that can be the cheapest. Each point gains about a digit, and dipoles take up to
/// two more derivatives.
pub(super) fn widths(digits: f64, kernel: Kernel, method: Method, has_dipoles: bool) -> [f64; 2] {
    let [least, most] = match (kernel, method) {
        (Kernel::Coulomb, Method::Prolate) => [digits + 0.5, 1.1 * digits + 3.0],
        (Kernel::Coulomb, _) => [0.8 * digits + 1.0, 1.2 * digits + 4.0],
        _ => [0.6 * digits, 1.2 * digits + 4.0],
    };
    if has_dipoles { [(least + 1.0).max(4.0), most + 3.0] } else { [least, most] }
}

/// A first guess at the Nyquist wave number: the bandwidth c, for an error of e^(−c), times the usual oversampling.
/// A Gaussian split needs nearly twice the band.
pub(super) fn resolved_band(digits: f64, is_prolate: bool) -> f64 {
    (LN_10 * digits + 3.5) * if is_prolate { 1.3 } else { 2.2 }
}

/// A first guess at the nanoseconds for the passes over a mesh that resolves `band` for this `cutoff`.
pub(super) fn rough_mesh_cost(region: &Region, band: f64, cutoff: f64) -> f64 {
    const PER_POINT: f64 = 5.0;
    /// An open axis is padded to twice its length, but most passes skip the padding.
    const PADDING: f64 = 1.6;
    let points = |axis: usize| {
        let points = (region.lengths()[axis] * band / (PI * cutoff)).max(4.0);
        if region.cell.periodic()[axis] { points } else { PADDING * points + 0.5 * band }
    };
    PER_POINT * points(0) * points(1) * points(2)
}

/// The terms of polynomials that the pair kernel evaluates: two for each digit, and more for a bare law that is not 1/r.
pub(super) fn pair_terms(digits: f64, kernel: Kernel, has_clouds: bool) -> f64 {
    let polynomials = match (has_clouds, kernel) {
        (true, _) => 4.0,
        (_, Kernel::Coulomb) => 1.0,
        _ => 1.7,
    };
    polynomials * (2.0 * digits.max(1.0) + 1.0)
}

/// The least bandwidth c of a prolate split whose truncation 16πc e^(−2c) is below `squared_force`, and whose virial
/// for each atom is within `energy`.
///
/// The kernel's slope is c²ψ(1)/2 in a thin layer at the band limit, so the virial spikes as a strain moves wave vectors
/// through it. They come in shells of up to 48, and a cell of this `volume` has some 0.2cV in the layer at any time.
/// That binds in small cells. In a crystal, one shell may hold Bragg peaks of the whole `density`, which binds at any size.
pub(super) fn least_bandwidth([squared_force, energy]: [f64; 2], volume: f64, density: f64, polarity: f64) -> f64 {
    const SHELL: f64 = 48.0;
    /// The range over which the estimates were compared with measurements, and where the iteration starts.
    const BANDWIDTHS: [f64; 3] = [5.0, 12.0, 45.0];
    let improved = |c: f64| {
        let in_layer = ((SHELL * (SHELL + 0.2 * c * volume)).sqrt() / volume).max(0.5 * SHELL * density);
        // ψ(1) is 2√(πc) e^(−c).
        let for_virial = (in_layer * PI / 3.0 * 2.0 * (PI * c).sqrt() * (1.0 + polarity * c * c) / energy).ln();
        for_virial.max(0.5 * (16.0 * PI * c * (1.0 + dipole_truncation(c, polarity)) / squared_force).ln())
    };
    (0..4).fold(BANDWIDTHS[1], |c, _| improved(c).clamp(BANDWIDTHS[0], BANDWIDTHS[2]))
}

/// How closely the polynomials have to follow their functions for an rms `force` error, at this `density` of charges.
/// `strength` is ∫ F² d³r of the long-range force. The window's fit jumps between mesh cells, and the kernel's at the
/// band limit, each by its error, unless it `must_not_jump`. The `polarity` of dipoles is in squared mesh spacings.
pub(super) fn fit_accuracy(
    force: f64,
    density: f64,
    strength: f64,
    must_not_jump: [bool; 2],
    polarity: f64,
) -> Accuracy {
    /// The strength for 1/r at a usual bandwidth.
    const COULOMB_STRENGTH: f64 = 25.0;
    /// The largest error of a Chebyshev fit over the rms force error that it causes for one pair.
    const PEAK_OVER_RMS: f64 = 1.8;
    /// For the window and the kernel: the part of a pair's error that keeps each within the small shares, and the
    /// loosest fit that is worth its saving.
    const MESH_FITS: [[f64; 2]; 2] = [[0.05, 1e-3], [0.01, 1e-4]];
    /// The rms slope of the first term that a fit of the window drops, over its height and for each mesh spacing.
    const STEEPEST_FIT: f64 = 20.0;
    // Errors add in quadrature over the neighbours, of which even a lone atom is allowed a few.
    let per_pair = force / (4.0 / 3.0 * PI * density + 4.0).sqrt();
    let on_mesh = per_pair / (strength / COULOMB_STRENGTH).sqrt().max(1.0);
    let [window, kernel] = [0, 1].map(|fit| {
        let [part, loosest] = MESH_FITS[fit];
        (on_mesh * if must_not_jump[fit] { JUMP_PER_ERROR } else { part }).min(loosest)
    });
    // Dipoles weigh the short waves more, and take a derivative of the window's fit, which magnifies its error.
    let power = 1.0 + polarity * PI * PI;
    let (window, kernel) = (window / (power * (1.0 + STEEPEST_FIT * polarity.sqrt())), kernel / (power * power));
    Accuracy { pairs: PEAK_OVER_RMS * PAIR_FIT_SHARE.sqrt() * per_pair, window, kernel }
}
