//! The long-range potential of a unit charge and its images on a line, at a distance ρ from it and z along it:
//!
//! (4/L) Σ_{k>0} cos(kz) ∫₀^α exp(−t²ρ² − k²/4t²) dt/t − (Ein(α²ρ²) − γ − ln α²L²) / L,
//!
//! with Ein(x) = γ + ln x + E₁(x). Far away it tends to −(2/L) ln(ρ/L).

use std::f64::consts::TAU;

use pme_core::{Cell, Error, Result};
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, IDENTITY, Vec3, ZERO, dot};
use pme_math::quadrature::GAUSS_16;
use pme_math::special::{EULER_MASCHERONI, exponential_integral};

use crate::jet::Jet;
use crate::open::{LatticePotential, PairTerm};

/// Below t = k/(2 · this), the integrand is under 1e-17.
const NEGLIGIBLE_EXPONENT_ROOT: f64 = 6.3;
/// The width in ln t of a panel, which resolves the narrowest peak that is above rounding.
const PANEL: f64 = 0.45;
const MAX_MODES: f64 = 1e4;

#[derive(Debug, Default)]
pub(crate) struct Wire {
    alpha: f64,
    period: f64,
    axis: Vec3,
    modes: usize,
    /// t² at each node of the quadrature, which all modes share.
    nodes: Vec<f64>,
    /// By node and mode: its weight times exp(−k²/4t²).
    weights: Vec<f64>,
}

impl LatticePotential for Wire {
    fn prepare(&mut self, cell: &Cell, alpha: f64, limit: f64) -> Result<()> {
        let (period, along) = (cell.volume(), (0..3).find(|&axis| cell.periodic()[axis]).unwrap_or(2));
        Error::check_limit("the number of wave vectors", limit * period / TAU, MAX_MODES)?;
        (self.alpha, self.period, self.axis) = (alpha, period, linalg::unit(cell.vectors()[along]));
        self.modes = (limit * period / TAU) as usize;
        let panels = ((2.0 * NEGLIGIBLE_EXPONENT_ROOT * alpha * period / TAU).ln() / PANEL).ceil() as usize;
        self.nodes.clear();
        self.weights.clear();
        for (panel, node) in (0..panels).flat_map(|panel| GAUSS_16.iter().map(move |node| (panel, node))) {
            let squared = (alpha * (-PANEL * (panel as f64 + node.at)).exp()).powi(2);
            self.nodes.push(squared);
            self.weights.extend(
                (1..=self.modes)
                    .map(|mode| PANEL * node.weight * (-(TAU * mode as f64 / period).powi(2) / (4.0 * squared)).exp()),
            );
        }
        Ok(())
    }

    fn at(&self, separation: Vec3) -> PairTerm {
        let along = dot(separation, self.axis);
        let across = linalg::sub(separation, linalg::scale(self.axis, along));
        let (rho_squared, alpha_squared) = (dot(across, across), self.alpha * self.alpha);
        let [ein, ein_slope] = entire_exponential_integral(alpha_squared * rho_squared);
        let mut potential = EULER_MASCHERONI + (alpha_squared * self.period.powi(2)).ln() - ein;
        let (mut radial, mut axial) = (2.0 * alpha_squared * ein_slope, 0.0);

        let (step_sin, step_cos) = (TAU * along / self.period).sin_cos();
        for (&squared, weights) in self.nodes.iter().zip(self.weights.chunks(self.modes.max(1))) {
            let (mut sin, mut cos, mut value, mut slope) = (step_sin, step_cos, 0.0, 0.0);
            for (weight, mode) in weights.iter().zip(1..) {
                (value, slope) = (value + weight * cos, slope + weight * sin * f64::from(mode));
                (sin, cos) = (sin * step_cos + cos * step_sin, cos * step_cos - sin * step_sin);
            }
            let gaussian = 4.0 * (-squared * rho_squared).exp();
            potential += gaussian * value;
            radial += gaussian * value * 2.0 * squared;
            axial += gaussian * slope * TAU / self.period;
        }
        let field = linalg::add(linalg::scale(across, radial), linalg::scale(self.axis, axial));
        PairTerm { potential: potential / self.period, field: linalg::scale(field, 1.0 / self.period), virial: ZERO }
    }

    fn expand(&self, separation: Vec3, mut visit: impl FnMut(Vec3, [Jet; 3])) {
        let mut projector = IDENTITY;
        linalg::add_outer(&mut projector, -1.0, self.axis, self.axis);
        let (along, across) = (dot(separation, self.axis), linalg::project(&projector, separation));
        let (rho_squared, rate) = (dot(across, across), 2.0 * self.alpha * self.alpha);
        let ([ein, slope], x) = (entire_exponential_integral(0.5 * rate * rho_squared), 0.5 * rate * rho_squared);
        let constant = EULER_MASCHERONI + (self.alpha * self.period).powi(2).ln();
        let line =
            [constant - ein, rate * slope, rate.powi(2) * damped_moment(1, x), rate.powi(3) * damped_moment(2, x)];
        let mut sum = Jet::radial(&projector, across, RadialDerivatives(line).times(1.0 / self.period));

        let (step_sin, step_cos) = (TAU * along / self.period).sin_cos();
        for (&squared, weights) in self.nodes.iter().zip(self.weights.chunks(self.modes.max(1))) {
            let (mut sin, mut cos, mut axial) = (step_sin, step_cos, [0.0; 4]);
            for (weight, mode) in weights.iter().zip(1..) {
                let k = TAU * f64::from(mode) / self.period;
                let terms = [cos, -k * sin, -k * k * cos, k * k * k * sin];
                axial = std::array::from_fn(|n| axial[n] + weight * terms[n]);
                (sin, cos) = (sin * step_cos + cos * step_sin, cos * step_cos - sin * step_sin);
            }
            let gaussian =
                Jet::radial(&projector, across, RadialDerivatives([0, 1, 2, 3].map(|n| (2.0 * squared).powi(n))));
            let height = 4.0 * (-squared * rho_squared).exp() / self.period;
            sum.add_scaled(height, &gaussian.times(&Jet::along(self.axis, axial)));
        }
        visit([0.0; 3], [sum, Jet::default(), Jet::default()]);
    }
}

/// ∫₀¹ tⁿ e^(−xt) dt
fn damped_moment(n: i32, x: f64) -> f64 {
    if x > 2.0 {
        return (1..=n).fold(-(-x).exp_m1() / x, |below, n| (f64::from(n) * below - (-x).exp()) / x);
    }
    (1..28).rfold(1.0, |sum, term| 1.0 + sum * x / f64::from(n + 1 + term)) * (-x).exp() / f64::from(n + 1)
}

/// Ein(x) = ∫₀ˣ (1 − e^(−t)) dt/t, and its derivative.
fn entire_exponential_integral(x: f64) -> [f64; 2] {
    let slope = if x > 0.0 { -(-x).exp_m1() / x } else { 1.0 };
    if x > 1.5 {
        return [EULER_MASCHERONI + x.ln() + exponential_integral(x), slope];
    }
    let terms = (1..24).map(f64::from).scan(-1.0, |power, n| {
        *power *= -x / n;
        Some(*power / n)
    });
    [terms.sum(), slope]
}
