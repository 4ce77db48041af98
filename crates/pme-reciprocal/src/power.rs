//! What the spectrum of the mesh shows of the order among the charges.
//!
//! For disordered charges, the power |S(k)|² of each mode has an exponential distribution, whose second moment is twice
//! its squared mean. A crystal has all of its power in a few Bragg peaks.

use std::f64::consts::SQRT_2;

use pme_simd::{MAX_LANES, Real};

/// Modes beyond this part of the Nyquist frequency are left out, since aliases are as strong there as the mode itself.
const HIGHEST_FREQUENCY: f64 = 0.8;

/// Sums over the modes of a mesh, with P = |S(k)|². Those of several parts of the spectrum add up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PowerSums {
    /// The number of modes.
    pub modes: f64,
    /// Σ P
    pub first: f64,
    /// Σ P²
    pub second: f64,
    /// Σ rP², with a fixed scrambled r from 0 to 1 for each column. It changes when the peaks move to other modes.
    pub scrambled: f64,
    /// The reciprocal energy.
    pub energy: f64,
}

impl PowerSums {
    /// Each sum, for adding them up.
    pub fn as_array(&self) -> [f64; 5] {
        [self.modes, self.first, self.second, self.scrambled, self.energy]
    }

    /// The inverse of [`Self::as_array`].
    pub fn from_array([modes, first, second, scrambled, energy]: [f64; 5]) -> Self {
        Self { modes, first, second, scrambled, energy }
    }
}

/// What turns the squared spectrum of the mesh into P: one factor for each axis, by the point of its transform.
pub(crate) struct PowerWeights<T> {
    /// Each ends in a vector of zeros.
    pub axes: [Vec<T>; 3],
    /// The numbers of the y modes, and the share of each in a sum. A mode stands for its mirror image too, unless it is
    /// its own.
    pub y_modes: Vec<T>,
    pub multiplicities: Vec<T>,
    /// The r of [`PowerSums::scrambled`], by the sum of the y mode and a multiple of the z mode.
    scrambled: Vec<T>,
    /// The weights give P over this, which keeps P² within the range of `f32`.
    pub unit: f64,
}

impl<T: Real> PowerWeights<T> {
    const SCRAMBLED: usize = 1021;

    pub fn new(deconvolution: &[Vec<f64>; 3], lengths: [usize; 3]) -> Self {
        let axes = std::array::from_fn(|axis| {
            let len = lengths[axis];
            let weight =
                |mode: usize| if mode <= Self::highest(len) { deconvolution[axis][mode] / len as f64 } else { 0.0 };
            (0..len).map(|point| weight(point.min(len - point))).chain([0.0; MAX_LANES]).map(T::of).collect()
        });
        let along_y = |value: &dyn Fn(usize) -> f64| (0..=lengths[1] / 2 + MAX_LANES).map(value).map(T::of).collect();
        let y_modes = along_y(&|mode| mode as f64);
        let multiplicities = along_y(&|mode| if mode == 0 || 2 * mode == lengths[1] { 0.5 } else { 1.0 });
        let scrambled = (0..Self::SCRAMBLED + MAX_LANES).map(|n| T::of(((n * n) as f64 * SQRT_2).fract())).collect();
        // The spectrum of the mesh is 2Q.
        Self {
            axes,
            y_modes,
            multiplicities,
            scrambled,
            unit: 0.25 * lengths.iter().map(|&len| len as f64).product::<f64>(),
        }
    }

    /// The highest mode that counts in a transform of `len` points.
    pub fn highest(len: usize) -> usize {
        (0.5 * HIGHEST_FREQUENCY * len as f64) as usize
    }

    /// The r of the columns from `y_mode` on.
    #[inline(always)]
    pub fn scrambled(&self, y_mode: usize, kept_z: usize) -> &[T] {
        &self.scrambled[(y_mode + 97 * kept_z) % Self::SCRAMBLED..]
    }
}
