//! Windows with their errors, and a store of those on a grid of shapes.
//!
//! Fitting a window takes longer than a step of a small system. The fit depends only on numbers without dimension, so
//! those are rounded to a grid, and each point is fitted once. A stored window is the one that would be fitted again.

use std::collections::BTreeMap;
use std::sync::{Arc, RwLock};

use pme_core::{Kernel, Result, Split};
use pme_reciprocal::{SplitSpectrum, WindowSpectrum};
use pme_spread::Window;

/// The ratio of neighbouring mesh spacings on the grid. Half of it costs a window a few percent in error.
const SPACING_STEP: f64 = 1.07;
/// Stored windows for dipoles are fitted for this mean square of a component, in squared cutoffs.
const USUAL_POLARITY: f64 = 0.005;
/// The store is emptied at this size, which is about 2 MB.
const MOST_STORED: usize = 400;

pub(super) struct RatedWindow {
    pub window: Window,
    pub spectrum: WindowSpectrum,
}

/// What a window has to be good for. Each of the two takes one more continuous derivative.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Usage {
    pub is_smooth: bool,
    pub has_dipoles: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Shape {
    BSpline,
    Fitted {
        split: SplitKind,
        /// The c or (αr_c)² of the split, whose error is about e to minus that.
        exponent: u32,
        /// The mesh spacing times that exponent, as a power of the grid's step.
        spacing: i32,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum SplitKind {
    Prolate,
    Gaussian,
    Dispersion,
}

impl RatedWindow {
    /// The best window for this `spectrum` on a mesh of this `spacing`.
    pub fn fitted(width: usize, spectrum: &SplitSpectrum, spacing: f64, usage: Usage) -> Result<Arc<Self>> {
        let smoothness = usize::from(usage.is_smooth) + usize::from(usage.has_dipoles);
        Ok(Self::rated(Window::fitted(&spectrum.best_window(spacing, width, smoothness))?, usage))
    }

    /// The stored window that is nearest to the best for a `split` with a cutoff of one.
    pub fn nearest(width: usize, split: &Split, spacing: f64, usage: Usage) -> Result<Arc<Self>> {
        let (kind, exponent) = match (split.bandwidth(), split.alpha().unwrap_or_default()) {
            (Some(bandwidth), _) => (SplitKind::Prolate, bandwidth),
            (_, alpha) if split.kernel() == Kernel::Dispersion => (SplitKind::Dispersion, alpha * alpha),
            (_, alpha) => (SplitKind::Gaussian, alpha * alpha),
        };
        let spacing = (spacing * exponent).log(SPACING_STEP).round() as i32;
        Self::stored(width, Shape::Fitted { split: kind, exponent: (exponent.round() as u32).max(1), spacing }, usage)
    }

    pub fn b_spline(width: usize, usage: Usage) -> Result<Arc<Self>> {
        Self::stored(width, Shape::BSpline, usage)
    }

    /// No thread waits for the store, since in a forked process its holder may be gone.
    fn stored(width: usize, shape: Shape, usage: Usage) -> Result<Arc<Self>> {
        static STORE: RwLock<BTreeMap<(usize, Shape, Usage), Arc<RatedWindow>>> = RwLock::new(BTreeMap::new());
        if let Some(window) = STORE.try_read().ok().and_then(|store| store.get(&(width, shape, usage)).cloned()) {
            return Ok(window);
        }
        let window = Self::of_shape(width, shape, usage)?;
        if let Ok(mut store) = STORE.try_write() {
            if store.len() >= MOST_STORED {
                store.clear();
            }
            store.insert((width, shape, usage), window.clone());
        }
        Ok(window)
    }

    fn of_shape(width: usize, shape: Shape, usage: Usage) -> Result<Arc<Self>> {
        let Shape::Fitted { split, exponent, spacing } = shape else {
            return Ok(Self::rated(Window::b_spline(width)?, usage));
        };
        let exponent = f64::from(exponent);
        let split = match split {
            SplitKind::Prolate => Split::prolate(exponent, 1.0),
            SplitKind::Gaussian => Split::gaussian(exponent.sqrt(), 1.0),
            SplitKind::Dispersion => Split::gaussian_for(Kernel::Dispersion, exponent.sqrt(), 1.0),
        }?;
        let spectrum =
            SplitSpectrum::with_dipoles(&split, |_| 1.0, if usage.has_dipoles { USUAL_POLARITY } else { 0.0 });
        Self::fitted(width, &spectrum, SPACING_STEP.powi(spacing) / exponent, usage)
    }

    fn rated(window: Window, usage: Usage) -> Arc<Self> {
        let spectrum = WindowSpectrum::new(&window);
        Arc::new(Self {
            spectrum: if usage.has_dipoles { spectrum.with_curvatures(&window) } else { spectrum },
            window,
        })
    }
}
