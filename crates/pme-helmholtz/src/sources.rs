//! The sum of the short-range part over the nearby sources.
//!
//! That part, (1/2) ∫ (t/√π)ⁿ exp(k²/4t² − t²r²) dt/t³ over t > α, depends on r alone. So the plan tabulates it once, as
//! a polynomial on each of some equal panels, and a point needs no special function unless it is close to a source.

use std::f64::consts::PI;

use num_complex::Complex64;
use pme_math::linalg::{self, Vec3, dot, norm};
use pme_math::polynomial::Chebyshev;
use pme_math::quadrature::GAUSS_16;

use crate::cutoffs::Cutoffs;
use crate::medium::Medium;
use crate::profile::{self, Series};
use crate::wave::Wave;
use crate::{Result, lattice};

/// The width of a panel, times α.
const PANEL: f64 = 0.125;
/// The panels start this many widths from the singularity, where each degree gains a factor of 18.
const INNER_PANELS: usize = 4;
const TERMS: usize = 13;

#[derive(Clone, Debug)]
pub(crate) struct Sources {
    /// Each source that can be within the cutoff of the cell around the origin, with its Bloch phase.
    sources: Vec<(Vec3, Complex64)>,
    radius: f64,
    panels_per_length: f64,
    /// Highest power first: the real and imaginary parts of the value, and of its derivative over r.
    panels: Vec<[[f64; 4]; TERMS]>,
    space: usize,
    gamma: Complex64,
    long: Series,
}

impl Sources {
    pub fn new(medium: &Medium, cutoffs: &Cutoffs) -> Result<Self> {
        let (&Medium { lattice, k, .. }, &Cutoffs { alpha, radius, .. }) = (medium, cutoffs);
        let corner = 0.5 * lattice.cell.vectors()[..lattice.rank()].iter().map(|&vector| norm(vector)).sum::<f64>();
        let all = lattice::indices(lattice.farthest_sources(radius)?).map(|indices| indices.map(f64::from));
        let sources = all
            .map(|indices| (lattice.cell.cartesian(indices), medium.bloch_phase(indices)))
            .filter(|source| norm(source.0) < radius + corner);
        let gamma = profile::decay_rate(-k * k);
        Ok(Self {
            sources: sources.collect(),
            radius,
            panels_per_length: alpha / PANEL,
            panels: tabulate(lattice.space, k, alpha, (radius * alpha / PANEL) as usize + 1),
            space: lattice.space,
            gamma,
            long: Series::new(lattice.space, gamma, alpha, INNER_PANELS as f64 * PANEL / alpha),
        })
    }

    /// Whether a source at this distance is too close for the table.
    #[inline]
    pub fn is_close(&self, r: f64) -> bool {
        r * self.panels_per_length < INNER_PANELS as f64
    }

    /// The whole field of one source.
    pub fn free(&self, r: f64) -> [Complex64; 2] {
        profile::whole(self.space, self.gamma, r)
    }

    /// Adds the sources around a `point` of the cell. With `regular`, the close one at the origin is left out whole.
    #[inline]
    pub fn add_to(&self, sum: &mut Wave, point: Vec3, regular: bool) {
        for &(source, phase) in &self.sources {
            let offset = linalg::sub(point, source);
            let squared = dot(offset, offset);
            if squared >= self.radius * self.radius {
                continue;
            }
            let r = squared.sqrt();
            let short = if self.is_close(r) {
                let (long, free) = (
                    self.long.at(squared),
                    if regular && source == [0.0; 3] { Default::default() } else { self.free(r) },
                );
                [free[0] - long[0], free[1] - long[1]]
            } else {
                self.interpolate(r * self.panels_per_length)
            };
            sum.add_radial(phase, short, offset);
        }
    }

    #[inline]
    fn interpolate(&self, place: f64) -> [Complex64; 2] {
        let panel = (place as usize).min(self.panels.len() + INNER_PANELS - 1);
        let v = place - panel as f64 - 0.5;
        let sums = self.panels[panel - INNER_PANELS]
            .iter()
            .fold([0.0; 4], |sums, term| std::array::from_fn(|k| sums[k] * v + term[k]));
        [Complex64::new(sums[0], sums[1]), Complex64::new(sums[2], sums[3])]
    }
}

fn tabulate(space: usize, k: Complex64, alpha: f64, end: usize) -> Vec<[[f64; 4]; TERMS]> {
    // Gauss's rule in ln t, up to where the integrand is below rounding at the innermost panel.
    const STEP: f64 = 0.3;
    let node = |step: i32, node: &pme_math::quadrature::Node| {
        let squared = (alpha * (STEP * (f64::from(step) + node.at)).exp()).powi(2);
        (
            squared,
            STEP * node.weight * (squared / PI).sqrt().powi(space as i32) / (2.0 * squared)
                * (k * k / (4.0 * squared)).exp(),
        )
    };
    let nodes: Vec<(f64, Complex64)> =
        (0..9).flat_map(|step| GAUSS_16.iter().map(move |each| node(step, each))).collect();
    let short = |r: f64| {
        let terms = nodes
            .iter()
            .take_while(|(squared, _)| squared * r * r < 80.0)
            .map(|&(squared, weight)| (weight * (-squared * r * r).exp(), squared));
        let [value, slope] = terms
            .fold([Complex64::ZERO; 2], |[value, slope], (term, squared)| [value + term, slope - 2.0 * squared * term]);
        [value.re, value.im, slope.re, slope.im]
    };
    let panel = |panel: usize| {
        let samples: Vec<[f64; 4]> =
            Chebyshev::nodes(TERMS).map(|u| short((panel as f64 + 0.5 * (u + 1.0)) * PANEL / alpha)).collect();
        let parts = [0, 1, 2, 3].map(|part| {
            Chebyshev::through(&samples.iter().map(|sample| sample[part]).collect::<Vec<_>>()).monomials(2.0)
        });
        std::array::from_fn(|term| parts.each_ref().map(|powers| powers[TERMS - 1 - term]))
    };
    (INNER_PANELS..end.max(INNER_PANELS + 1)).map(panel).collect()
}
