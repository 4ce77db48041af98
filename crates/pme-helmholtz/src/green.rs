//! The plan, and its evaluation at points.

use num_complex::Complex64;
use pme_core::Tolerance;
use pme_math::linalg::{self, Vec3, norm};
use pme_threads::parallel::{self, *};

use crate::crystal::{Crystal, Phases};
use crate::cutoffs::Cutoffs;
use crate::medium::Medium;
use crate::orders::Orders;
use crate::sources::Sources;
use crate::wave::Wave;
use crate::{Error, Lattice, Order, Result};

/// Points for one task.
const CHUNK: usize = 128;
/// A point this many lattice spacings away has only a few digits left for its place in the cell.
const MAX_DISTANCE: f64 = 1e12;

/// Which sources count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Part {
    /// All of them.
    #[default]
    Whole,
    /// All but the one at the origin, so that the origin is a valid point.
    Regular,
}

#[derive(Clone, Debug)]
enum Spectrum {
    Crystal(Crystal),
    Open(Orders),
}

/// A Green's function, planned for one lattice, wave number, Bloch vector and tolerance.
#[derive(Clone, Debug)]
pub struct Green {
    medium: Medium,
    alpha: f64,
    sources: Sources,
    spectrum: Spectrum,
}

impl Green {
    /// Plans the sum for a wave number `k` that is real, lossy or imaginary.
    ///
    /// With a the lattice spacing, errors are at most `tolerance` times the larger of |G| and 1/4πa for points, or
    /// 1/(2π√(1 + |k|a)) for lines. Those of the gradient have a further factor |k| + 1/a.
    pub fn new(lattice: &Lattice, k: Complex64, bloch: [f64; 3], tolerance: f64) -> Result<Self> {
        let medium = Medium::new(lattice, k, bloch)?;
        Self::with_cutoffs(medium, Cutoffs::new(&medium, Tolerance::new(tolerance)?.get()))
    }

    /// [`Self::new`] with a given splitting parameter, on which no result depends.
    pub fn with_alpha(lattice: &Lattice, k: Complex64, bloch: [f64; 3], tolerance: f64, alpha: f64) -> Result<Self> {
        let (medium, tolerance) = (Medium::new(lattice, k, bloch)?, Tolerance::new(tolerance)?.get());
        let least = Cutoffs::least_alpha(&medium, tolerance).max(1e-3 / lattice.spacing());
        if !(least..f64::INFINITY).contains(&alpha) {
            return Err(pme_core::Error::invalid(
                "alpha",
                format!("{alpha} is not finite, or below the {least:.3e} that the tolerance needs"),
            )
            .into());
        }
        Self::with_cutoffs(medium, Cutoffs::with_alpha(&medium, tolerance, alpha))
    }

    fn with_cutoffs(medium: Medium, cutoffs: Cutoffs) -> Result<Self> {
        let spectrum = match medium.lattice.rank() == medium.lattice.space {
            true => Spectrum::Crystal(Crystal::new(&medium, &cutoffs)?),
            false => Spectrum::Open(Orders::new(&medium, &cutoffs)?),
        };
        Ok(Self { medium, alpha: cutoffs.alpha, sources: Sources::new(&medium, &cutoffs)?, spectrum })
    }

    /// The splitting parameter.
    pub fn alpha(&self) -> f64 {
        self.alpha
    }

    /// The orders with |**k**_B + **g**|² < Re k², from the steepest on. A lattice that fills its space has none.
    pub fn propagating_orders(&self) -> Vec<Order> {
        if let Spectrum::Open(orders) = &self.spectrum { orders.propagating(&self.medium) } else { Vec::new() }
    }

    /// The value and the gradient at one point.
    pub fn at(&self, point: [f64; 3], part: Part) -> Result<(Complex64, [Complex64; 3])> {
        let wave = self.sum(self.locate(0, point, part)?, part, &mut Phases::default());
        Ok((wave.value, wave.gradient))
    }

    /// Writes the values and gradients at many points, in the caller's rayon pool. On an error it writes nothing.
    pub fn evaluate(
        &self,
        points: &[[f64; 3]],
        part: Part,
        values: &mut [Complex64],
        gradients: &mut [[Complex64; 3]],
    ) -> Result<()> {
        pme_core::Error::check_length("values", points.len(), values.len())?;
        pme_core::Error::check_length("gradients", points.len(), gradients.len())?;
        let places: Vec<Place> =
            points.iter().enumerate().map(|(index, &point)| self.locate(index, point, part)).collect::<Result<_>>()?;
        let chunks = places.par_chunks(CHUNK).zip(values.par_chunks_mut(CHUNK)).zip(gradients.par_chunks_mut(CHUNK));
        parallel::for_each(chunks, |((places, values), gradients)| {
            let mut phases = Phases::default();
            for ((&place, value), gradient) in places.iter().zip(values).zip(gradients) {
                Wave { value: *value, gradient: *gradient } = self.sum(place, part, &mut phases);
            }
        });
        Ok(())
    }

    fn locate(&self, index: usize, [x, y, z]: Vec3, part: Part) -> Result<Place> {
        let lattice = &self.medium.lattice;
        let point = [x, y, if lattice.space == 3 { z } else { 0.0 }];
        if !point.iter().all(|x| x.is_finite()) {
            return Err(pme_core::Error::invalid("point", format!("number {index} is not finite")).into());
        }
        pme_core::Error::check_limit(
            format_args!("the distance of point {index}"),
            norm(point),
            MAX_DISTANCE * lattice.spacing(),
        )?;
        let cell = std::array::from_fn(|axis| {
            if axis < lattice.rank() { linalg::round(lattice.cell.fractional(point)[axis]) } else { 0.0 }
        });
        let within = linalg::sub(point, lattice.cell.cartesian(cell));
        let is_on_source = norm(within) <= (4.0 * f64::EPSILON * norm(point)).max(1e-50 * lattice.spacing());
        if is_on_source && !(part == Part::Regular && cell == [0.0; 3]) {
            return Err(Error::OnSource { point: index, indices: lattice.source_indices(point) });
        }
        Ok(Place { point, cell, within })
    }

    fn sum(&self, Place { point, cell, within }: Place, part: Part, phases: &mut Phases) -> Wave {
        let (mut sum, is_whole) = match &self.spectrum {
            Spectrum::Crystal(crystal) => (crystal.sum(&self.medium, within, phases), false),
            Spectrum::Open(orders) => orders.sum(&self.medium, within, phases),
        };
        // Close to the origin its source must never be added, as taking it out again would cost every digit.
        let skips_origin = part == Part::Regular && cell == [0.0; 3] && self.sources.is_close(norm(point));
        if !is_whole {
            self.sources.add_to(&mut sum, within, skips_origin);
        }
        let mut sum = sum.times(self.medium.bloch_phase(cell));
        if part == Part::Regular && !skips_origin {
            sum.add_radial(-Complex64::ONE, self.sources.free(norm(point)), point);
        }
        sum
    }
}

/// A point, as the indices of its cell and its offset from that cell's source.
#[derive(Clone, Copy)]
struct Place {
    point: Vec3,
    cell: Vec3,
    within: Vec3,
}
