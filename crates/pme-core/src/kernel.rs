//! The law by which two atoms interact.

use crate::{Atoms, Error, Result};
use pme_math::{Radial, RadialDerivatives};

/// The energy of a pair, for "charges" q₁ and q₂ a distance r apart.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Kernel {
    /// q₁q₂/r
    #[default]
    Coulomb,
    /// q₁q₂ e^(−κr)/r, with its k = 0 term and no neutralising background. In bulk only.
    Yukawa {
        /// The inverse screening length κ.
        kappa: f64,
    },
    /// −q₁q₂/r⁶, where each q is the root of the atom's C₆. In bulk only.
    Dispersion,
}

impl Kernel {
    /// `"coulomb"`, `"yukawa"` or `"dispersion"`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Coulomb => "coulomb",
            Self::Yukawa { .. } => "yukawa",
            Self::Dispersion => "dispersion",
        }
    }
}

#[doc(hidden)]
impl Kernel {
    /// The n of its 1/rⁿ at short distances.
    #[inline]
    pub fn power(self) -> i32 {
        if self == Self::Dispersion { 6 } else { 1 }
    }

    #[inline]
    pub fn at(self, r: f64) -> Radial {
        let coulomb = Radial::coulomb(r);
        match self {
            Self::Coulomb => coulomb,
            Self::Yukawa { kappa } => {
                Radial::new(coulomb.potential, coulomb.field_over_r * (1.0 + kappa * r)).times((-kappa * r).exp())
            }
            Self::Dispersion => Radial::new(1.0, 6.0 * coulomb.potential.powi(2)).times(-coulomb.field_over_r.powi(2)),
        }
    }

    /// The law for two of `atoms`, which may be Gaussian clouds.
    #[inline]
    pub fn between(self, atoms: &Atoms, pair: [usize; 2], r: f64) -> Radial {
        match atoms.pair_width(pair) {
            0.0 => self.at(r),
            width => Radial::gaussian_cloud(1.0 / width, r),
        }
    }

    /// The power and the κ of the recurrence of its [`RadialDerivatives`].
    #[inline]
    pub fn recurrence(self) -> [f64; 2] {
        [self.power().into(), if let Self::Yukawa { kappa } = self { kappa } else { 0.0 }]
    }

    #[inline]
    pub fn derivatives(self, r: f64) -> RadialDerivatives {
        RadialDerivatives::continued(self.at(r), r, self.recurrence(), [0.0; 2])
    }

    /// As many derivatives of [`Self::between`] as `atoms` need.
    #[inline]
    pub fn derivatives_for(self, atoms: &Atoms, pair: [usize; 2], r: f64) -> RadialDerivatives {
        match atoms.pair_width(pair) {
            _ if !atoms.needs_higher_derivatives() => self.between(atoms, pair, r).into(),
            0.0 => self.derivatives(r),
            width => RadialDerivatives::gaussian_cloud(1.0 / width, r),
        }
    }

    /// The same kernel with every length multiplied by `factor`.
    pub fn scaled(self, factor: f64) -> Self {
        if let Self::Yukawa { kappa } = self { Self::Yukawa { kappa: kappa / factor } } else { self }
    }

    /// Fails for a κ that is out of range.
    pub fn check(self) -> Result<()> {
        let Self::Yukawa { kappa } = self else { return Ok(()) };
        Error::check_positive("kappa", kappa)?;
        Error::check_limit("kappa or its inverse", kappa.max(1.0 / kappa), 1e30)
    }
}
