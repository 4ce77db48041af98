//! The choice of α and of both cutoffs, from bounds on the tails of the two sums.
//!
//! Each tail is at most its first term, times the terms within one decay length and a few at the edge. Both sums have
//! terms as large as exp(k²/4α²), which cancel, so α grows with k until that costs no digit of the tolerance.

use std::f64::consts::{PI, TAU};

use pme_math::bisect::{cheapest, least_passing};

use crate::medium::Medium;

/// Nanoseconds for a source, and for an order with no, one and two directions across the lattice.
const SOURCE_COST: f64 = 22.0;
const ORDER_COST: [f64; 3] = [1.6, 60.0, 45.0];
/// The size of the unit sphere and of the unit ball, for lattices of one, two and three vectors.
const SPHERE: [f64; 3] = [2.0, TAU, 2.0 * TAU];
const BALL: [f64; 3] = [2.0, PI, 2.0 * TAU / 3.0];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Cutoffs {
    pub alpha: f64,
    /// Sources are summed within this distance,
    pub radius: f64,
    /// and orders up to this |κ|.
    pub wave_number: f64,
    /// A term that is exp(−this) of the largest may be left out.
    pub exponent: f64,
}

impl Cutoffs {
    /// The cheapest that keep `tolerance`.
    pub fn new(medium: &Medium, tolerance: f64) -> Self {
        let (least, spacing, rank) =
            (Self::least_alpha(medium, tolerance), medium.lattice.spacing(), medium.lattice.rank());
        let cost = |alpha: f64| {
            let Self { radius, wave_number, .. } = Self::with_alpha(medium, tolerance, alpha);
            let count = |extents: [f64; 3]| {
                BALL[rank - 1] * extents[..rank].iter().map(|extent| extent.max(0.5)).product::<f64>()
            };
            let sources = count(medium.lattice.cell.heights().map(|height| radius / height));
            let orders = count(medium.lattice.cell.heights().map(|height| wave_number * height / TAU));
            SOURCE_COST * sources + ORDER_COST[medium.lattice.space - rank] * orders
        };
        Self::with_alpha(medium, tolerance, cheapest(least.max(0.3 / spacing), least.max(12.0 / spacing), cost))
    }

    /// Below this, the cancellation between the two sums would spoil the tolerance.
    pub fn least_alpha(medium: &Medium, tolerance: f64) -> f64 {
        let k = medium.k.norm();
        0.5 * k / (tolerance / (2e-15 * (1.0 + k * medium.lattice.spacing()))).ln().clamp(1.0, 9.0).sqrt()
    }

    pub fn with_alpha(medium: &Medium, tolerance: f64, alpha: f64) -> Self {
        let Medium { lattice, k, .. } = medium;
        let (rank, space, volume, spacing) =
            (lattice.rank() as i32, lattice.space as i32, lattice.cell.volume(), lattice.spacing());
        // The tolerance refers to about one source's lossless field at a lattice spacing, and to that times the rate.
        let scale =
            if space == 3 { 1.0 / (2.0 * TAU * spacing) } else { 1.0 / (TAU * (1.0 + k.norm() * spacing).sqrt()) };
        let (allowed, rate, growth) =
            (0.1 * tolerance * scale, k.norm() + 1.0 / spacing, (k * k).re / (4.0 * alpha * alpha));
        let (sphere, at_edge) = (SPHERE[rank as usize - 1], 2.0 * f64::from(rank));

        let sources_beyond = |s: f64| {
            let term =
                (growth.max(0.0) - s * s).exp() * (alpha / PI.sqrt()).powi(space) / (4.0 * alpha * alpha * s * s);
            term * (at_edge + sphere * (s / alpha).powi(rank - 1) / (2.0 * alpha * s * volume))
                * (1.0 + 2.0 * alpha * s / rate)
        };
        let wave_number = |x: f64| (4.0 * alpha * alpha * (x + growth.max(0.0))).sqrt();
        let orders_beyond = |x: f64| {
            let term = (-x).exp() * (alpha / PI.sqrt()).powi(space - rank) / (4.0 * alpha * alpha * x * volume);
            let count =
                at_edge + sphere * wave_number(x).powi(rank - 2) * 2.0 * alpha * alpha * volume / TAU.powi(rank);
            term * count * (1.0 + wave_number(x) / rate)
        };
        Self {
            alpha,
            radius: least_passing(1.5, 9.0, |s| sources_beyond(s) < allowed) / alpha,
            wave_number: wave_number(least_passing(2.0, 70.0, |x| orders_beyond(x) < allowed)),
            exponent: (300.0 * (1.0 + alpha * spacing) / tolerance).ln(),
        }
    }
}
