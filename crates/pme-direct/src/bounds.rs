//! Cutoffs that keep an error for any positions and charges, so that a sum needs no check.
//!
//! Every term that is left out is taken at its largest and with one sign. The images of one atom, or the wave vectors,
//! within a radius number at most Π (1 + 2 radius / height). The terms beyond a cutoff fall so fast that their sum is
//! below that number at the cutoff, times the term there, times a small factor. The bounds are for point charges with the
//! Coulomb kernel. Its two parts also bound those of the Yukawa kernel, and of Gaussian charges no wider than 1/α.

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

use pme_math::linalg::norm;

use crate::cutoffs::Cutoffs;
use crate::estimate::Estimator;

/// The least αr and k/2α, and the factor 1/(1 − 5/2x²) that covers the growing number of terms from there on.
const LEAST_EXPONENT_ROOT: f64 = 3.0;
const TAIL_FACTOR: f64 = 1.4;

#[doc(hidden)]
impl Estimator<'_> {
    /// The cheapest cutoffs that are sure to keep the field within `force_error`, and both the potential and each
    /// atom's share of energy and virial within `energy_error`. They also meet the estimates of `further`.
    pub fn strict_cutoffs(&self, further: Option<&Self>) -> Cutoffs {
        if self.cell.dimensions() == 0 {
            return Cutoffs::NONE;
        }
        let cutoffs = |alpha: f64| {
            let real = self.least_root(|root| self.pair_tail(alpha, root)) / alpha;
            let wave_number = 2.0 * alpha * self.least_root(|root| self.wave_tail(alpha, root));
            let estimated =
                further.map_or([0.0; 2], |further| [further.least_cutoff(alpha), further.least_wave_number(alpha)]);
            [real.max(estimated[0]), wave_number.max(estimated[1])]
        };
        let alpha = self.balanced_alpha(cutoffs).min(1.0 / self.cloud_width);
        let [real, wave_number] = cutoffs(alpha);
        self.or_without_pairs(Cutoffs { alpha, real, wave_number }, |alpha| cutoffs(alpha)[1])
    }

    /// The x at which e^(−x²) times the `tail` of each atom takes half of the errors.
    fn least_root(&self, tail: impl Fn(f64) -> [f64; 2]) -> f64 {
        /// The iteration converges to a thousandth in its rounds, which this addition to the exponent covers.
        const SPARE: f64 = 0.05;
        (0..3).fold(LEAST_EXPONENT_ROOT, |root, _| {
            let [field, virial] = tail(root);
            // Σ|q| is at most the number of atoms, for a mean square of one.
            let excess =
                2.0 * TAIL_FACTOR * self.atoms as f64 * (field / self.force_error).max(virial / self.energy_error);
            (excess.ln() + SPARE).max(LEAST_EXPONENT_ROOT.powi(2)).sqrt()
        })
    }

    /// Over e^(−x²), for x = αr: the field of one atom's images beyond r, and half of their virial.
    fn pair_tail(&self, alpha: f64, root: f64) -> [f64; 2] {
        let radius = root / alpha;
        // erfc x is below e^(−x²)/x√π.
        let field = self.cell.images_within(radius) * FRAC_2_SQRT_PI * (root + 0.5 / root) / (radius * radius);
        [field, 0.5 * radius * field]
    }

    /// Over e^(−x²), for x = k/2α: the field and half the virial of the waves beyond k.
    /// Along each open axis, the integral over k gives α/√π.
    fn wave_tail(&self, alpha: f64, root: f64) -> [f64; 2] {
        let (k, cell) = (2.0 * alpha * root, &self.cell);
        let along = |axis: usize| match cell.periodic()[axis] {
            true => 1.0 + k * norm(cell.vectors()[axis]) / PI,
            false => 0.5 * FRAC_2_SQRT_PI * alpha,
        };
        let potential = along(0) * along(1) * along(2) * 4.0 * PI / (cell.volume() * k * k);
        [k * potential, (root * root + 2.5) * potential]
    }
}
