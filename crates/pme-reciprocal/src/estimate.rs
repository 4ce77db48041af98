//! The rms force error of a mesh sum, for charges at random positions.
//!
//! For a density ρ of charges with the mean square q², ΔF² = q⁴ (ρ Q + S). Q is the squared error of the force between
//! two unit charges, integrated over their separation (Hockney and Eastwood), and S is the mean squared force of one
//! on itself. To first order the aliases of the three axes add up, and each is a one-dimensional integral of the
//! window's error at a wave number κ against the kernel's weight in the plane k·â = κ.

use std::f64::consts::{PI, TAU};

use num_complex::Complex;
use pme_core::{Cell, Error, MAX_WIDTH, Result, SplineZeros, Split, WindowShape};
use pme_math::linalg::norm;
use pme_math::quadrature::{Node, gauss_legendre, integrate};

use crate::window_fit::{self, WaveWeight};

const PHASES: usize = 32;
const SHELLS: usize = 96;
/// Offsets within a mesh cell. The window is even, so only the first half is evaluated.
const OFFSETS: usize = 12;
/// The form factor below which a Gaussian kernel has no weight left.
const NEGLIGIBLE: f64 = 1e-18;

/// The parts of an rms force error, in reduced units.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ErrorEstimate {
    /// From the pairs beyond the cutoff.
    pub real_space: f64,
    /// From the wave vectors beyond the band limit or the mesh.
    pub truncation: f64,
    /// From the window, which lets a wave appear at other wave vectors.
    pub aliasing: f64,
}

impl ErrorEstimate {
    /// The three parts added in quadrature.
    pub fn total(&self) -> f64 {
        norm([self.real_space, self.truncation, self.aliasing])
    }
}

/// The zeros of the window of this `width` that has the least force error for `split` on a mesh of this `spacing`.
pub fn fit_window(split: &Split, spacing: f64, width: usize) -> Result<SplineZeros> {
    Error::check_positive("spacing", spacing)?;
    if !(3..=MAX_WIDTH).contains(&width) {
        return Err(Error::invalid("width", format!("{width} is outside the range from 3 to {MAX_WIDTH}")));
    }
    Ok(SplitSpectrum::new(split, |_| 1.0).best_window(spacing, width, 0))
}

/// Estimates the error of one split and window on any mesh.
#[derive(Clone, Debug)]
pub struct ErrorModel {
    split: SplitSpectrum,
    window: WindowSpectrum,
}

impl ErrorModel {
    /// Tabulates the spectra of `split` and `window`.
    pub fn new(split: &Split, window: &impl WindowShape) -> Self {
        Self::with_structure(split, window, |_| 1.0)
    }

    /// [`Self::new`] for correlated charges, with the `structure_factor` S(k) = ⟨|Σ q e^(ik·r)|²⟩ / Σq².
    #[doc(hidden)]
    pub fn with_structure(split: &Split, window: &impl WindowShape, structure_factor: impl Fn(f64) -> f64) -> Self {
        Self { split: SplitSpectrum::new(split, structure_factor), window: WindowSpectrum::new(window) }
    }

    /// The error for a number `density` of charges with the `mean_square` q².
    pub fn force_error(&self, cell: &Cell, mesh: [usize; 3], density: f64, mean_square: f64) -> ErrorEstimate {
        let (vectors, heights) = (cell.vectors(), cell.heights());
        let spacings =
            [0, 1, 2].map(|axis| [norm(vectors[axis]), heights[axis]].map(|extent| extent / mesh[axis] as f64));
        self.split.error(&self.window, &spacings, density, mean_square)
    }
}

/// How well a window carries a wave of one phase for each mesh spacing.
#[derive(Clone, Copy, Debug, Default)]
struct WaveError {
    /// The mean squared error of its value.
    value: f64,
    /// The mean squared error of its slope.
    slope: f64,
    /// The mean squared error of its second derivative, if that was asked for.
    curvature: f64,
    /// Half the derivative of its squared magnitude by the offset, times the root of each offset's weight.
    ripple: [f64; OFFSETS / 2],
}

static NODES: std::sync::LazyLock<[Node; OFFSETS]> = std::sync::LazyLock::new(gauss_legendre);

/// The errors of a window at evenly spaced phases from 0 to π.
#[derive(Clone, Debug)]
pub struct WindowSpectrum(Box<[WaveError; PHASES]>);

impl WindowSpectrum {
    /// Compares the interpolated wave with the true one, which counts all aliases at once.
    pub fn new(window: &impl WindowShape) -> Self {
        let stencils: Vec<_> = NODES[..OFFSETS / 2].iter().map(|node| (node, window.stencil(node.at))).collect();
        let width = window.width();
        Self(Box::new(std::array::from_fn(|index| {
            let phase = phase_of(index);
            let (step, gain) = (Complex::cis(phase), window.response(phase).sqrt().recip());
            let (mut error, mut bias) = (WaveError::default(), 0.0);
            for ((node, stencil), ripple) in stencils.iter().zip(&mut error.ripple) {
                let first = gain * Complex::cis(phase * (1.0 - 0.5 * width as f64 - node.at));
                let sum = |weights: &[f64]| {
                    first * weights[..width].iter().rfold(Complex::ZERO, |sum, weight| sum * step + weight)
                };
                let (value, slope, ideal) = (sum(&stencil.weights), sum(&stencil.slopes), Complex::new(0.0, phase));
                error.value += 2.0 * node.weight * (value - 1.0).norm_sqr();
                error.slope += 2.0 * node.weight * (slope - ideal).norm_sqr();
                bias += 2.0 * node.weight * (value.re - 1.0);
                *ripple = (2.0 * node.weight).sqrt() * (value.conj() * slope).re;
            }
            // The biases of spreading and gathering add before they are squared.
            error.value += bias * bias;
            error
        })))
    }

    /// Adds the errors of the second derivative, which dipoles feel. They come from differences of the slope's error.
    pub fn with_curvatures(mut self, window: &impl WindowShape) -> Self {
        const STEP: f64 = 5e-3;
        let width = window.width();
        for node in &NODES[..OFFSETS / 2] {
            let slopes = [node.at - STEP, node.at + STEP].map(|offset| (offset, window.stencil(offset).slopes));
            for (index, error) in self.0.iter_mut().enumerate() {
                let phase = phase_of(index);
                let (step, gain) = (Complex::cis(phase), window.response(phase).sqrt().recip());
                let [below, above] = slopes.map(|(offset, slopes)| {
                    let sum = slopes[..width].iter().rfold(Complex::ZERO, |sum, slope| sum * step + slope);
                    gain * Complex::cis(phase * (1.0 - 0.5 * width as f64)) * sum
                        - Complex::new(0.0, phase) * Complex::cis(phase * offset)
                });
                error.curvature += 2.0 * node.weight * ((above - below) / (2.0 * STEP)).norm_sqr();
            }
        }
        self
    }
}

/// What dipoles add to the squared error of a prolate split of bandwidth `c`, relative to charges. The `polarity` is in
/// squared cutoffs. That error is ψ beyond the cutoff, where it goes as J₀(c√(x² − 1)) and so has steep derivatives.
pub fn dipole_truncation(c: f64, polarity: f64) -> f64 {
    polarity * c.powi(3) * (2.0 + polarity * c.powi(4) / 12.0)
}

fn phase_of(index: usize) -> f64 {
    PI * (index as f64 + 0.5) / PHASES as f64
}

/// The weight of the kernel ĝ in the plane at κ: ∫ d²k/(2π)³ of ĝ, ĝ², k²ĝ² and k⁴ĝ².
#[derive(Clone, Copy, Debug, Default)]
struct PlaneWeights {
    kernel: f64,
    potential: f64,
    field: f64,
    gradient: f64,
    /// The weight of the force, integrated over κ from this plane outward.
    field_beyond: f64,
}

/// The weights of a split's long-range kernel, and the Q of its two truncations.
#[derive(Clone, Debug)]
pub struct SplitSpectrum {
    spacing: f64,
    planes: Vec<PlaneWeights>,
    beyond_cutoff: f64,
    beyond_band: f64,
    polarity: f64,
}

impl SplitSpectrum {
    /// Integrates the kernel from its band limit inward.
    pub fn new(split: &Split, structure_factor: impl Fn(f64) -> f64) -> Self {
        Self::with_dipoles(split, structure_factor, 0.0)
    }

    /// For atoms that also have random dipoles, whose components have the mean square `polarity`.
    pub fn with_dipoles(split: &Split, structure_factor: impl Fn(f64) -> f64, polarity: f64) -> Self {
        let cutoff = split.cutoff();
        let (level, beyond_cutoff, beyond_band) = match (split.bandwidth(), split.alpha()) {
            // By Parseval's theorem the tail holds 1 − λ ≈ 4√(πc) e^(−2c) of the cloud's energy (Slepian).
            // It is spread evenly over the angle whose secant is k r_c / c.
            (Some(c), _) => {
                let structure = integrate(0.0, 1.0, 1, |part| structure_factor(c / cutoff / (0.5 * PI * part).cos()));
                let structure = structure + dipole_truncation(c, polarity / (cutoff * cutoff));
                (NEGLIGIBLE, 0.0, structure * 16.0 * PI * c * (-2.0 * c).exp() / cutoff)
            }
            (_, alpha) => {
                let level = 1e-4 * (-(alpha.unwrap_or(0.0) * cutoff).powi(2)).exp();
                // Each dipole's derivative brings down the rate 2α²r at which the tail falls.
                let power = 1.0 + polarity * (2.0 * alpha.unwrap_or(0.0).powi(2) * cutoff).powi(2);
                (level.max(NEGLIGIBLE), power * power * split.beyond_cutoff()[0], 0.0)
            }
        };
        let spacing = split.band_limit(level) / SHELLS as f64;
        let mut planes = vec![PlaneWeights::default(); SHELLS + 2];
        for shell in (0..SHELLS).rev() {
            let (k, outer) = (spacing * (shell as f64 + 0.5), planes[shell + 1]);
            let (kernel, ring) = (split.transform(k), k * spacing / (TAU * TAU));
            // The rest of its molecule screens the force of a charge on itself too.
            let screened = ring * kernel * (structure_factor(k) + polarity * k * k);
            let power = screened * kernel;
            let (field, gradient) = (outer.field + power * k * k, outer.gradient + power * k.powi(4));
            let force = field + outer.field + polarity * (gradient + outer.gradient);
            planes[shell] = PlaneWeights {
                kernel: outer.kernel + screened,
                potential: outer.potential + power,
                field,
                gradient,
                field_beyond: outer.field_beyond + 0.5 * spacing * force,
            };
        }
        Self { spacing, planes, beyond_cutoff, beyond_band, polarity }
    }

    /// ∫ F² d³r of the long-range force.
    pub fn strength(&self) -> f64 {
        2.0 * self.planes[0].field_beyond
    }

    fn plane(&self, wave_number: f64) -> PlaneWeights {
        let place = (wave_number / self.spacing).min(SHELLS as f64);
        let (inner, outer, part) =
            (self.planes[place as usize], self.planes[place as usize + 1], place - (place as usize) as f64);
        let between = |inner: f64, outer: f64| inner + part * (outer - inner);
        PlaneWeights {
            kernel: between(inner.kernel, outer.kernel),
            potential: between(inner.potential, outer.potential),
            field: between(inner.field, outer.field),
            gradient: between(inner.gradient, outer.gradient),
            field_beyond: between(inner.field_beyond, outer.field_beyond),
        }
    }

    /// How the errors of the window at one phase weigh in Q, for spacings `along` and `across` an axis.
    fn weight(&self, index: usize, [along, across]: [f64; 2]) -> (WaveWeight, f64) {
        let (phase, step) = (phase_of(index), TAU / (PHASES as f64 * along));
        let plane = self.plane(phase / along);
        let sideways = (plane.field - (phase / along).powi(2) * plane.potential).max(0.0);
        let mut weight = WaveWeight { phase, value: plane.field + sideways, slope: plane.potential, curvature: 0.0 };
        if self.polarity > 0.0 {
            // A dipole along the axis takes one more derivative of the window, and one across it a factor k⊥.
            let squared = (phase / along).powi(2);
            let fourth = (plane.gradient - squared * (plane.field + sideways)).max(0.0);
            weight.value += self.polarity * (squared * sideways + 2.0 * fourth);
            weight.slope += self.polarity * (plane.field + 2.0 * sideways);
            weight.curvature = step * self.polarity * plane.potential / across.powi(4);
        }
        let weight =
            WaveWeight { value: step * weight.value, slope: step * weight.slope / (across * across), ..weight };
        (weight, step * plane.kernel / across)
    }

    /// See [`fit_window`]. The window has at least `smoothness` continuous derivatives.
    pub fn best_window(&self, spacing: f64, width: usize, smoothness: usize) -> SplineZeros {
        // On a much finer mesh, too few phases would carry weight to place the zeros.
        let spacing =
            spacing.max(0.3 * PI / (self.spacing * SHELLS as f64)).min(3.0 * PI / (self.spacing * SHELLS as f64));
        let waves = (0..PHASES).map(|index| self.weight(index, [spacing; 2]).0).filter(|wave| wave.value > 0.0);
        window_fit::fit(width, smoothness, &waves.collect::<Vec<_>>())
    }

    /// Each of the `spacings` is that of the mesh points along an axis, and that of the mesh planes across it.
    /// A single one stands for all three axes.
    pub fn error(
        &self,
        window: &WindowSpectrum,
        spacings: &[[f64; 2]],
        density: f64,
        mean_square: f64,
    ) -> ErrorEstimate {
        let (mut aliased, mut self_force, mut beyond_mesh) = (0.0, 0.0, 0.0);
        for &[along, across] in spacings {
            let mut ripple = [0.0; OFFSETS / 2];
            for (index, error) in window.0.iter().enumerate() {
                let (weight, own_weight) = self.weight(index, [along, across]);
                aliased += weight.curvature * error.curvature + weight.slope * error.slope + weight.value * error.value;
                ripple.iter_mut().zip(error.ripple).for_each(|(sum, term)| *sum += own_weight * term);
            }
            self_force +=
                ripple.iter().map(|force| force * force).sum::<f64>() * (1.0 + self.polarity * (TAU / across).powi(2));
            beyond_mesh += 2.0 * self.plane(PI / along).field_beyond;
        }
        let axes = 3.0 / spacings.len() as f64;
        ErrorEstimate {
            real_space: mean_square * (density * self.beyond_cutoff).sqrt(),
            truncation: mean_square * (density * (self.beyond_band + axes * beyond_mesh)).sqrt(),
            aliasing: mean_square * (axes * (density * aliased + self_force)).sqrt(),
        }
    }
}
