//! Where the two sums stop.

use pme_core::{Atoms, Error, Kernel, Result, Tolerance, linalg};

use crate::{Given, Goal};

/// The splitting parameter α, and where the two sums stop. Open space needs none of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cutoffs {
    pub(crate) alpha: f64,
    pub(crate) real: f64,
    pub(crate) wave_number: f64,
}

impl Cutoffs {
    /// Those of the plain pair sum.
    pub(crate) const NONE: Self = Self { alpha: 0.0, real: f64::INFINITY, wave_number: 0.0 };

    /// Keeps the pairs closer than `real`, and the wave vectors with |k| up to `wave_number`.
    pub fn new(alpha: f64, real: f64, wave_number: f64) -> Result<Self> {
        Error::check_positive("alpha", alpha)?;
        Error::check_positive("cutoff", real)?;
        Error::check_positive("wave number cutoff", wave_number)?;
        Ok(Self { alpha, real, wave_number })
    }

    /// The cutoffs of least work for `tolerance`, with a margin for crystals.
    pub fn for_tolerance(atoms: &Atoms, kernel: Kernel, tolerance: Tolerance) -> Self {
        Self::for_tolerance_with_alpha(atoms, kernel, tolerance, None)
    }

    #[doc(hidden)]
    pub fn for_tolerance_with_alpha(atoms: &Atoms, kernel: Kernel, tolerance: Tolerance, alpha: Option<f64>) -> Self {
        const MARGIN: f64 = 0.05;
        let (bounds, period) = (
            atoms.open_bounds(&pme_core::team::Alone),
            atoms.cell.volume().powf(1.0 / atoms.cell.dimensions().max(1) as f64),
        );
        let density = |radius: f64| atoms.len().max(1) as f64 / atoms.cell.filled_volume(&bounds, radius);
        let per_spacing = density(period).cbrt();
        let energy_error = MARGIN * tolerance.get() * per_spacing.powi(kernel.power());
        let (count, net): (usize, f64) = (atoms.len().max(1), atoms.charges.iter().sum());
        let goal = Goal {
            kernel,
            cell: atoms.cell,
            atoms: count,
            density: &density,
            imbalance: net * net / (count as f64 * linalg::sum_of_squares(atoms.charges)).max(f64::MIN_POSITIVE),
            cloud_width: atoms.widest_pair(),
            force_error: 0.1 * energy_error * per_spacing,
            energy_error,
        };
        goal.cutoffs(Given { alpha, ..Given::default() })
    }

    /// The splitting parameter.
    pub fn alpha(&self) -> f64 {
        self.alpha
    }

    /// The cutoff of the pair sum.
    pub fn real(&self) -> f64 {
        self.real
    }

    /// The cutoff of the sum over wave vectors.
    pub fn wave_number(&self) -> f64 {
        self.wave_number
    }
}
