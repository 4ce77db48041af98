//! The short-range function, for a host that runs its own pair loop.

use pme_core::Split;
use pme_math::Radial;
use pme_math::polynomial::Chebyshev;

/// The part u(r) of the pair energy that a solver leaves to its host, for two unit charges in the solver's units.
#[derive(Clone, Debug)]
pub struct ShortRangeFunction {
    split: Split,
    constant: f64,
    /// Of the fits, relative to the kernel at the cutoff.
    pub(crate) accuracy: f64,
    /// The long-range potential and field, for 2(r/cutoff)² − 1.
    fits: [Chebyshev; 2],
}

impl ShortRangeFunction {
    pub(crate) fn new(split: &Split, constant: f64, accuracy: f64) -> Self {
        let (cutoff, scale) = (
            split.cutoff(),
            Radial::new(1.0, split.cutoff().powi(-2))
                .times(0.1 * accuracy * split.cutoff().powi(-split.kernel().power())),
        );
        let long = |u: f64| split.long(cutoff * (0.5 * (u + 1.0)).sqrt());
        let fits = [
            Chebyshev::fit(scale.potential, |u| long(u).potential),
            Chebyshev::fit(scale.field_over_r, |u| long(u).field_over_r),
        ];
        Self { split: split.clone(), constant, accuracy, fits }
    }

    /// The distance from which the function is zero.
    pub fn cutoff(&self) -> f64 {
        self.split.cutoff()
    }

    /// u(r) and −u′(r)/r, for r > 0. The force on atom i from atom j is qᵢqⱼ `field_over_r` (**r**ᵢ − **r**ⱼ).
    #[inline]
    pub fn at(&self, r: f64) -> Radial {
        if r < self.cutoff() {
            self.split.kernel().at(r).minus(self.long(r)).times(self.constant)
        } else {
            Radial::default()
        }
    }

    pub(crate) fn split(&self) -> &Split {
        &self.split
    }

    /// The long-range part at any distance, in reduced units.
    #[inline]
    pub(crate) fn long(&self, r: f64) -> Radial {
        let u = 2.0 * (r / self.cutoff()).powi(2) - 1.0;
        if u < 1.0 { Radial::new(self.fits[0].at(u), self.fits[1].at(u)) } else { self.split.long(r) }
    }
}
