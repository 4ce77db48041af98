//! The pass along x for one z mode: forward transform, influence function, sums, and back, while it is in cache.
//!
//! With G the influence function, E = ½ Σₖ G |Q(k)|², and the virial is E δ + Σₖ (∂G/∂k²) |Q(k)|² k ⊗ k.

use ndarray::ArrayViewMut2;
use num_complex::Complex;
use pme_core::linalg::{self, Mat3};
use pme_core::simd::{Real, Vector, Vectorized};

use crate::band::Band;
use crate::fft::{Fft, LineBuffers};
use crate::influence::Sheet;
use crate::planes::{load, store};

/// The sums over some modes, with the virial's still in mode numbers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ModeSums {
    pub energy: f64,
    /// Σ (∂G/∂k²) |Q|² m ⊗ m
    pub moments: Mat3,
}

pub(crate) struct Columns<'a, T> {
    pub fft: &'a Fft<T>,
    pub band: &'a Band,
    pub lines: &'a mut LineBuffers<T>,
    pub influence: &'a Sheet<T>,
    /// The kept z mode.
    pub kept: usize,
    /// The rows of that mode, one for each plane.
    pub rows: ArrayViewMut2<'a, T>,
    pub energy: bool,
    pub virial: bool,
    /// Whether to transform back.
    pub potentials: bool,
}

impl<T: Real> Vectorized<T> for Columns<'_, T> {
    type Output = ModeSums;

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(mut self, isa: V::Isa) -> ModeSums {
        let (band, planes, mut lines) = (self.band, self.rows.nrows(), self.lines.lines::<V>(isa));
        let zero = Complex::new(V::zero(isa), V::zero(isa));
        let mut sums = ModeSums::default();
        for group in 0..band.groups() {
            let Some((values, slopes)) = self.influence.column(band, group) else {
                (0..planes).for_each(
                    #[inline(always)]
                    |plane| store(zero, row_of(&mut self.rows, plane), group),
                );
                continue;
            };
            for (plane, point) in lines.current[..planes].iter_mut().enumerate() {
                *point = load(isa, row_of(&mut self.rows, plane), group);
            }
            lines.current[planes..self.fft.len()].fill(zero);
            self.fft.transform(isa, &mut lines);

            if self.energy || self.virial {
                let slopes = if self.virial { Some(slopes) } else { None };
                add_sums(isa, &mut sums, band, [group, self.kept], lines.current, values, slopes);
            }
            if self.potentials {
                for (kept, values) in values.chunks_exact(V::LANES).enumerate() {
                    let (point, value) = (&mut lines.current[band.point(0, kept)], V::load(isa, values));
                    *point = Complex::new(point.im * value, point.re * value);
                }
                lines.current[band.gap(0)].fill(zero);
                self.fft.transform(isa, &mut lines);
                for (plane, swapped) in lines.current[..planes].iter().enumerate() {
                    store(Complex::new(swapped.im, swapped.re), row_of(&mut self.rows, plane), group);
                }
            }
        }
        sums
    }
}

#[inline(always)]
fn row_of<'a, T>(rows: &'a mut ArrayViewMut2<T>, plane: usize) -> &'a mut [T] {
    rows.row_mut(plane).into_slice().expect("the rows of the spectrum are contiguous")
}

#[inline(always)]
fn add_sums<V: Vector>(
    isa: V::Isa,
    sums: &mut ModeSums,
    band: &Band,
    [group, kept_z]: [usize; 2],
    spectrum: &[Complex<V>],
    values: &[V::Scalar],
    slopes: Option<&[V::Scalar]>,
) {
    let (mut energy, mut by_power) = (V::zero(isa), [V::zero(isa); 3]);
    for (kept, values) in values.chunks_exact(V::LANES).enumerate() {
        let point = spectrum[band.point(0, kept)];
        let power = point.re.mul_add(point.re, point.im * point.im);
        energy = power.mul_add(V::load(isa, values), energy);
        if let Some(slopes) = slopes {
            let (term, mode) =
                (power * V::load(isa, &slopes[kept * V::LANES..]), V::constant(isa, band.mode(0, kept).into()));
            by_power = [by_power[0] + term, term.mul_add(mode, by_power[1]), (term * mode).mul_add(mode, by_power[2])];
        }
    }
    for lane in 0..V::LANES {
        // The spectrum is 2Q and the table G/2, and a mode stands for its mirror image too.
        let y_mode = band.held_y_modes().start + group * V::LANES + lane;
        let weight = if band.is_real(y_mode) { 0.5 } else { 1.0 };
        sums.energy += 0.5 * weight * energy.lanes()[lane].wide();
        if slopes.is_some() {
            let [plain, first, second] = [0, 1, 2].map(|power| weight * by_power[power].lanes()[lane].wide());
            let (across, along) = ([0.0, y_mode as f64, band.mode(2, kept_z).into()], linalg::IDENTITY[0]);
            linalg::add_outer(&mut sums.moments, plain, across, across);
            linalg::add_outer(&mut sums.moments, 2.0 * first, along, across);
            sums.moments[0][0] += second;
        }
    }
}
