//! The windows, written plainly. The fast form in `weights` is fitted to these.

use std::f64::consts::PI;

use pme_core::{Error, MAX_WIDTH, Result, SplineZeros, Stencil, WindowShape};
use pme_math::prolate::Prolate;
use pme_math::quadrature::GAUSS_16;

use crate::spline::ExponentialSpline;

const MIN_WIDTH: usize = 3;

/// The shape in which a charge is spread along one axis.
#[derive(Clone, Debug)]
pub struct Window {
    width: usize,
    kind: Kind,
}

#[derive(Clone, Debug)]
enum Kind {
    BSpline,
    Fitted(ExponentialSpline),
    Prolate { psi: Prolate, edge: f64, at_nodes: std::sync::OnceLock<Box<[Stencil; 16]>> },
}

impl Window {
    /// The cardinal B-spline of classic SPME, of an order from 3 to 16.
    pub fn b_spline(order: usize) -> Result<Self> {
        Ok(Self { width: checked_width(order)?, kind: Kind::BSpline })
    }

    /// ψ(2t/P) − ψ(1) for a width P from 3 to 16, with the bandwidth βπP/2 for a `beta` from 0.5 to 2.
    ///
    /// Each stencil is divided by its sum. A constant potential then has no field, which removes the aliasing of
    /// the longest waves, where the Coulomb kernel is largest.
    pub fn prolate(width: usize, beta: f64) -> Result<Self> {
        if !(0.5..=2.0).contains(&beta) {
            return Err(Error::invalid("beta", format!("{beta} is outside the range from 0.5 to 2")));
        }
        let psi = Prolate::new(0.5 * beta * PI * checked_width(width)? as f64);
        Ok(Self { width, kind: Kind::Prolate { edge: psi.at(1.0).value, psi, at_nodes: Default::default() } })
    }

    /// The exponential spline with these `zeros`, which `pme-reciprocal` fits to a split and a mesh.
    ///
    /// At equal width its force error is several times less than that of the prolate window.
    pub fn fitted(zeros: &SplineZeros) -> Result<Self> {
        let width = checked_width(zeros.width)?;
        let exact = zeros.exact.len() == width / 2 && zeros.exact.iter().all(|phase| (0.0..PI).contains(phase));
        if !exact || zeros.suppressed.len() >= width / 2 || !zeros.suppressed.iter().all(|&phase| phase > PI) {
            return Err(Error::invalid("window", "the zeros do not suit the width, or are out of their ranges"));
        }
        Ok(Self { width, kind: Kind::Fitted(ExponentialSpline::new(zeros)) })
    }

    /// The distance of point `j` from the centre of the window.
    fn distance(&self, j: usize, offset: f64) -> f64 {
        j as f64 + 1.0 - 0.5 * self.width as f64 - offset
    }

    /// |Σⱼ wⱼ e^(iθj)|² for a charge on a mesh point: the modulus of Essmann et al., J. Chem. Phys. 103, 8577.
    fn spline_modulus(&self, phase: f64) -> f64 {
        let weights = self.stencil(0.0).weights;
        (0..self.width).map(|j| weights[j] * (phase * self.distance(j, 0.0)).cos()).sum::<f64>().powi(2)
    }
}

fn checked_width(width: usize) -> Result<usize> {
    if (MIN_WIDTH..=MAX_WIDTH).contains(&width) {
        Ok(width)
    } else {
        Err(Error::invalid("width", format!("{width} is outside the range from {MIN_WIDTH} to {MAX_WIDTH}")))
    }
}

impl WindowShape for Window {
    fn width(&self) -> usize {
        self.width
    }

    fn stencil(&self, offset: f64) -> Stencil {
        let mut stencil = Stencil::default();
        let Stencil { weights, slopes, .. } = &mut stencil;
        match &self.kind {
            // Mₙ(x) = (x Mₙ₋₁(x) + (n − x) Mₙ₋₁(x − 1)) / (n − 1), and Mₙ′(x) = Mₙ₋₁(x) − Mₙ₋₁(x − 1).
            Kind::BSpline => {
                weights[0] = 1.0;
                for order in 2..=self.width {
                    for j in (0..order).rev() {
                        let (x, below) = (j as f64 + 1.0 - offset, if j > 0 { weights[j - 1] } else { 0.0 });
                        slopes[j] = below - weights[j];
                        weights[j] = (x * weights[j] + (order as f64 - x) * below) / (order - 1) as f64;
                    }
                }
            }
            Kind::Fitted(spline) => (0..self.width).for_each(|j| [weights[j], slopes[j]] = spline.point(j, offset)),
            Kind::Prolate { psi, edge, .. } => {
                let per_spacing = 2.0 / self.width as f64;
                for j in 0..self.width {
                    let at = psi.at(per_spacing * self.distance(j, offset));
                    (weights[j], slopes[j]) = (at.value - edge, -per_spacing * at.slope);
                }
                let (sum, sum_slope): (f64, f64) = (weights.iter().sum(), slopes.iter().sum());
                for j in 0..self.width {
                    weights[j] /= sum;
                    slopes[j] = (slopes[j] - weights[j] * sum_slope) / sum;
                }
            }
        }
        stencil
    }

    fn response(&self, phase: f64) -> f64 {
        let at_nodes = match &self.kind {
            Kind::BSpline => return self.spline_modulus(phase),
            Kind::Fitted(spline) => return spline.transform(phase).powi(2),
            Kind::Prolate { at_nodes, .. } => at_nodes,
        };
        let stencils = at_nodes.get_or_init(|| Box::new(GAUSS_16.map(|node| self.stencil(node.at))));
        let (step_sin, step_cos) = phase.sin_cos();
        // The window is even, so half of the nodes give half of its Fourier transform.
        let half = GAUSS_16.iter().zip(stencils.iter()).take(8).map(|(node, stencil)| {
            let (mut sin, mut cos) = (phase * self.distance(0, node.at)).sin_cos();
            let mut sum = 0.0;
            for weight in &stencil.weights[..self.width] {
                sum += weight * cos;
                (sin, cos) = (sin * step_cos + cos * step_sin, cos * step_cos - sin * step_sin);
            }
            node.weight * sum
        });
        (2.0 * half.sum::<f64>()).powi(2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cubic_spline_has_its_known_weights() {
        let weights = Window::b_spline(4).unwrap().stencil(0.5).weights;
        for (weight, known) in weights.iter().zip([1.0, 23.0, 23.0, 1.0]) {
            assert!((48.0 * weight - known).abs() < 1e-13, "{weights:?}");
        }
    }

    #[test]
    fn stencils_sum_to_one_and_have_the_slopes_of_their_weights() {
        for width in MIN_WIDTH..=MAX_WIDTH {
            for window in [Window::b_spline(width).unwrap(), Window::prolate(width, 1.1).unwrap()] {
                let [below, at, above] = [-1e-5, 0.0, 1e-5].map(|step| window.stencil(0.3 + step));
                assert!((at.weights.iter().sum::<f64>() - 1.0).abs() < 1e-13);
                for j in 0..width {
                    assert!(((above.weights[j] - below.weights[j]) / 2e-5 - at.slopes[j]).abs() < 1e-8, "{window:?}");
                }
            }
        }
    }
}
