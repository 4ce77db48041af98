//! The influence function G(k) = ĝ(k) / (V R(k)): the transform ĝ of the long-range kernel, over the volume and over
//! the response R of the window. It is tabulated in vectors from a polynomial fit, so a changing cell costs little.

use std::f64::consts::TAU;

use pme_core::{Cell, InstructionSet, Kernel, Split, WindowShape};
use pme_math::linalg::{self, Mat3};
use pme_math::polynomial::Polynomial;
use pme_simd::{AlignedVec, Real, Vector, Vectorized};
use pme_threads::parallel::{self, *};

use crate::band::Band;
use crate::power::PowerWeights;

/// A higher power confines the bend of a smooth kernel closer to the band limit, which lowers the error of the forces and
/// raises that of the elastic constants. At this one, its curvature is about that of the prolate function itself.
const BEND_DEGREE: usize = 24;

/// G/2 and its derivatives by (k/limit)² for one z mode, by group of y modes and x mode.
#[derive(Default)]
pub(crate) struct Sheet<T> {
    values: AlignedVec<T>,
    slopes: AlignedVec<T>,
    curvatures: AlignedVec<T>,
    /// For each group, whether any of its modes is inside the band limit.
    active: Vec<bool>,
}

impl<T> Sheet<T> {
    /// The values, slopes and curvatures of a group, unless they are all zero. Those not asked for are empty.
    #[inline]
    pub fn column(&self, band: &Band, group: usize) -> Option<[&[T]; 3]> {
        let len = band.kept[0] * band.lanes;
        let range = group * len..(group + 1) * len;
        self.active[group].then(|| {
            [&self.values, &self.slopes, &self.curvatures].map(|table| table.get(range.clone()).unwrap_or(&[]))
        })
    }
}

/// The transform of the kernel as a function of x = (k/limit)².
struct Form<T> {
    /// The form factor, its derivative by x, and the derivative of that by the argument of the fits.
    fits: [Polynomial<T>; 3],
    /// Whether the fits are in √x, because the form factor has odd powers of k.
    is_in_root: bool,
    /// The form factor is divided by ax + b, where the larger of the two is one, and by `scale`.
    denominator: [f64; 2],
    scale: f64,
}

pub(crate) struct Influence<T> {
    /// The wave number beyond which G is zero.
    pub limit: f64,
    /// The level of the form factor there.
    pub accuracy: f64,
    form: Form<T>,
    /// 1/R along each axis, by the magnitude of the mode number.
    deconvolution: [Vec<f64>; 3],
    pub power_weights: PowerWeights<T>,
    pub sheets: Vec<Sheet<T>>,
}

impl<T: Real> Influence<T> {
    /// If it `is_smooth`, a prolate kernel and its slope are bent to zero at the band limit, where they would jump.
    pub fn new(split: &Split, window: &impl WindowShape, lengths: [usize; 3], accuracy: f64, is_smooth: bool) -> Self {
        let limit = split.band_limit(accuracy.max(1e-17));
        let (is_in_root, [a, b]) = (split.kernel() == Kernel::Dispersion, split.denominator());
        let form = |x: f64| split.form_factor(limit * if is_in_root { x } else { x.sqrt() });
        let slope = |x: f64| form(x)[1] * limit * limit;
        let [value, slope] = match is_smooth && split.bandwidth().is_some() {
            true => Polynomial::fit_with_derivative(accuracy, 1.0, [0.0; 2], BEND_DEGREE, slope),
            false => [Polynomial::fit(accuracy, |x| form(x)[0]), Polynomial::fit(accuracy, slope)],
        };
        let fits = [value, slope.clone(), slope.derivative()];
        let scale = if b.abs() > a * limit * limit { b } else { a * limit * limit };
        let deconvolution = lengths.map(|len| deconvolution(window, len));
        Self {
            limit,
            accuracy: accuracy.max(1e-17),
            power_weights: PowerWeights::new(&deconvolution, lengths),
            form: Form { fits, is_in_root, denominator: [a * limit * limit / scale, b / scale], scale },
            deconvolution,
            sheets: Vec::new(),
        }
    }

    /// Fills the table for the periodic `cell` of the transform, with so many `derivatives`.
    pub fn tabulate(&mut self, instructions: InstructionSet, cell: &Cell, band: &Band, derivatives: usize) {
        self.sheets.resize_with(band.held_z_modes().len(), Sheet::default);
        let waves = cell.dual().map(|row| linalg::scale(row, TAU / self.limit));
        let factor = 0.5 / (cell.volume() * self.form.scale);
        let (form, deconvolution) = (&self.form, &self.deconvolution);
        parallel::for_each(self.sheets.par_iter_mut().enumerate(), |(kept, sheet)| {
            let len = band.groups() * band.kept[0] * band.lanes;
            sheet.values.set_len(len);
            sheet.slopes.set_len(if derivatives > 0 { len } else { 0 });
            sheet.curvatures.set_len(if derivatives > 1 { len } else { 0 });
            sheet.active.resize(band.groups(), false);
            Tabulate {
                sheet,
                z_mode: band.mode(2, band.held_z_modes().start + kept),
                band,
                waves: &waves,
                factor,
                form,
                deconvolution,
            }
            .run_on(instructions);
        });
    }

    /// What the table holds where the transform of the kernel is `kernel`, for these magnitudes of mode numbers.
    #[inline]
    pub fn entry_for(&self, cell: &Cell, modes: [usize; 3], kernel: f64) -> f64 {
        0.5 * kernel / cell.volume() * (0..3).map(|axis| self.deconvolution[axis][modes[axis]]).product::<f64>()
    }

    /// Replaces the entries of a kept mode, unless it is not held or its column is outside the band limit.
    #[inline]
    pub fn change(&mut self, band: &Band, [x, y, z]: [usize; 3], new: impl Fn([f64; 3]) -> [f64; 3]) {
        if !band.held_y_modes().contains(&y) || !band.held_z_modes().contains(&z) {
            return;
        }
        let (y, z) = (y - band.held_y_modes().start, z - band.held_z_modes().start);
        let (sheet, group) = (&mut self.sheets[z], y / band.lanes);
        if sheet.active[group] {
            let entry = (group * band.kept[0] + x) * band.lanes + y % band.lanes;
            let entries =
                [&mut sheet.values, &mut sheet.slopes, &mut sheet.curvatures].map(|table| table.get_mut(entry));
            let changed = new(entries.each_ref().map(|entry| entry.as_ref().map_or(0.0, |entry| entry.wide())));
            entries
                .into_iter()
                .zip(changed)
                .for_each(|(entry, new)| entry.into_iter().for_each(|entry| *entry = T::of(new)));
        }
    }
}

fn deconvolution(window: &impl WindowShape, len: usize) -> Vec<f64> {
    let mut responses: Vec<f64> = (0..=len / 2).map(|mode| window.response(TAU * mode as f64 / len as f64)).collect();
    // A spline of odd order does not respond at the Nyquist frequency. Its neighbours stand in, as is customary.
    if let [.., neighbour, last] = &mut responses[..]
        && *last < 1e-20
    {
        *last = *neighbour;
    }
    responses.into_iter().map(f64::recip).collect()
}

struct Tabulate<'a, T> {
    sheet: &'a mut Sheet<T>,
    z_mode: i32,
    band: &'a Band,
    /// The wave vector of each axis' first mode, in units of the band limit.
    waves: &'a Mat3,
    factor: f64,
    form: &'a Form<T>,
    deconvolution: &'a [Vec<f64>; 3],
}

pme_simd::compile!(Tabulate);

impl<T: Real> Vectorized<T> for Tabulate<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        /// Modes that are evaluated together.
        const UNROLL: usize = 6;
        let Self { sheet, z_mode, band, waves, factor, form, deconvolution } = self;
        let (zero, one, along_squared) = (V::zero(isa), V::constant(isa, 1.0), linalg::dot(waves[0], waves[0]));
        for group in 0..band.groups() {
            // Along x, k² = least + |b|² (mode − nearest)², which loses no digits in a skewed cell.
            let (mut least, mut nearest, mut weight) = (one, zero, zero);
            for (lane, y_mode) in band.held_y_modes().skip(group * V::LANES).enumerate().take(V::LANES) {
                let across = linalg::combine([0.0, y_mode as f64, z_mode.into()], waves);
                let shift = -linalg::dot(across, waves[0]) / along_squared;
                let normal = linalg::add(across, linalg::scale(waves[0], shift));
                (least.lanes_mut()[lane], nearest.lanes_mut()[lane]) =
                    (T::of(linalg::dot(normal, normal)), T::of(shift));
                weight.lanes_mut()[lane] =
                    T::of(factor * deconvolution[1][y_mode] * deconvolution[2][z_mode.unsigned_abs() as usize]);
            }
            sheet.active[group] = least.bits_below(one) != 0;
            if !sheet.active[group] {
                continue;
            }
            for first in (0..band.kept[0]).step_by(UNROLL) {
                let (mut squares, mut kernels) = ([zero; UNROLL], [zero; UNROLL]);
                for n in 0..UNROLL {
                    let mode = band.mode(0, (first + n).min(band.kept[0] - 1));
                    let offset = V::constant(isa, mode.into()) - nearest;
                    squares[n] = (offset * offset).mul_add(V::constant(isa, along_squared), least);
                    kernels[n] = weight * V::constant(isa, deconvolution[0][mode.unsigned_abs() as usize]);
                }
                let mut arguments = squares;
                for n in 0..if form.is_in_root { UNROLL } else { 0 } {
                    arguments[n] = squares[n].sqrt();
                }
                let forms = form.fits[0].at(isa, arguments);
                let form_slopes = if sheet.slopes.is_empty() { forms } else { form.fits[1].at(isa, arguments) };
                let form_curvatures = if sheet.curvatures.is_empty() { forms } else { form.fits[2].at(isa, arguments) };
                let [a, b] = [V::constant(isa, form.denominator[0]), V::constant(isa, form.denominator[1])];
                for n in 0..UNROLL.min(band.kept[0] - first) {
                    let (square, start) = (squares[n], (group * band.kept[0] + first + n) * V::LANES);
                    // The mode k = 0 is added apart, in full precision.
                    let inverse = (one / square.mul_add(a, b)).where_less(zero, square);
                    (kernels[n] * forms[n] * inverse).where_less(square, one).store(&mut sheet.values[start..]);
                    if !sheet.slopes.is_empty() {
                        let slope = kernels[n] * inverse * (form_slopes[n] - a * forms[n] * inverse);
                        slope.where_less(square, one).store(&mut sheet.slopes[start..]);
                        if !sheet.curvatures.is_empty() {
                            let per_argument = if form.is_in_root { V::constant(isa, 0.5) / arguments[n] } else { one };
                            let curvature =
                                inverse * (kernels[n] * form_curvatures[n] * per_argument - (a + a) * slope);
                            curvature
                                .where_less(zero, square)
                                .where_less(square, one)
                                .store(&mut sheet.curvatures[start..]);
                        }
                    }
                }
            }
        }
    }
}
