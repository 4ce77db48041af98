//! The long-range kernel of a wire, by its distance from the axis and its mode along it.

use std::f64::consts::TAU;

use pme_core::Split;
use pme_math::polynomial::Chebyshev;
use pme_math::quadrature::GAUSS_16;
use pme_math::special::macdonald;

/// exp(−this) is below rounding.
pub(crate) const NEGLIGIBLE_EXPONENT: f64 = 40.0;

/// Where the screening cloud has fallen as far as its transform has at the band `limit`.
pub(crate) fn cloud_radius(split: &Split, limit: f64) -> f64 {
    split.alpha().map_or(split.cutoff(), |alpha| 0.5 * limit / (alpha * alpha))
}

/// The long-range kernel transformed along a wire: 2K₀(kρ), or −2 ln(ρ/L) at k = 0, outside the screening cloud.
/// Within it, the difference from its edge is the Hankel transform ∫ ĝ (J₀(κρ) − J₀(κρ₀)) κ dκ/2π.
pub(crate) struct WireKernel {
    /// Whether it holds the derivative by k² instead. That of k = 0 is never needed, and is left at zero.
    is_slope: bool,
    period: f64,
    /// The radius ρ₀ of the cloud.
    edge: f64,
    /// For each mode: the kernel within the cloud, as a function of 2(ρ/ρ₀)² − 1.
    inside: Vec<Chebyshev>,
}

impl WireKernel {
    pub fn new(split: &Split, limit: f64, period: f64, modes: usize, is_slope: bool) -> Self {
        const RADII: usize = 56;
        let edge = cloud_radius(split, limit);
        // Panels halve toward κ = 0, where ĝ has a pole at κ = ±ik, and are short against the period of J₀ elsewhere.
        let even_panels = (0.15 * limit * edge).ceil() as i32;
        let bound = |panel: i32| {
            limit / f64::from(even_panels) * if panel > 0 { f64::from(panel) } else { 2f64.powi(panel - 1) }
        };
        let panels = (-24..even_panels).map(|panel| [bound(panel), bound(panel + 1)]);
        let nodes: Vec<[f64; 2]> = panels
            .flat_map(|[low, high]| GAUSS_16.map(|node| [low + (high - low) * node.at, (high - low) * node.weight]))
            .collect();
        let profile = |u: f64| -> Vec<f64> {
            let rho = edge * (0.5 * (u + 1.0)).sqrt();
            nodes
                .iter()
                .map(|&[kappa, weight]| weight * kappa / TAU * (libm::j0(kappa * rho) - libm::j0(kappa * edge)))
                .collect()
        };
        let profiles: Vec<Vec<f64>> = Chebyshev::nodes(RADII).map(profile).collect();
        let mut kernel = Self { is_slope, period, edge, inside: Vec::new() };
        for mode in 0..modes {
            let transform =
                |k: f64| if is_slope && mode == 0 { 0.0 } else { split.transform_and_slope(k)[usize::from(is_slope)] };
            let spectrum: Vec<f64> =
                nodes.iter().map(|[kappa, _]| transform(kappa.hypot(TAU * mode as f64 / period))).collect();
            let at_edge = kernel.outside(edge, mode);
            let samples =
                profiles.iter().map(|profile| at_edge + profile.iter().zip(&spectrum).map(|(a, b)| a * b).sum::<f64>());
            kernel.inside.push(Chebyshev::through(&samples.collect::<Vec<_>>()));
        }
        kernel
    }

    pub fn at(&self, rho: f64, mode: usize) -> f64 {
        if rho < self.edge {
            self.inside[mode].at(2.0 * (rho / self.edge).powi(2) - 1.0)
        } else {
            self.outside(rho, mode)
        }
    }

    fn outside(&self, rho: f64, mode: usize) -> f64 {
        match TAU * mode as f64 * rho / self.period {
            0.0 if self.is_slope => 0.0,
            0.0 => -2.0 * (rho / self.period).ln(),
            phase if phase > NEGLIGIBLE_EXPONENT => 0.0,
            phase if self.is_slope => -rho * rho * macdonald(phase)[1] / phase,
            phase => 2.0 * macdonald(phase)[0],
        }
    }
}
