//! The pass along x for one z mode: forward transform, influence function, sums, and back, while it is in cache.
//!
//! With G the influence function, E = ½ Σₖ G |Q(k)|², and the virial is E δ + Σₖ (∂G/∂k²) |Q(k)|² k ⊗ k.

use ndarray::ArrayViewMut2;
use num_complex::Complex;
use pme_math::linalg::{self, Mat3, Vec3};
use pme_simd::{AlignedVec, Real, Vector, Vectorized, prefetch_all};

use crate::band::Band;
use crate::fft::{Fft, LineBuffers};
use crate::influence::Sheet;
use crate::planes::{load, store};
use crate::power::{PowerSums, PowerWeights};
use crate::role::ModeRole;

/// The sums over some modes, with the virial's still in mode numbers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ModeSums {
    /// In the unit of the weights, apart from the energy.
    pub power: PowerSums,
    /// Σ (∂G/∂k²) |Q|² m ⊗ m
    pub moments: Mat3,
}

pub(crate) struct Columns<'a, T> {
    pub fft: &'a Fft<T>,
    pub band: &'a Band,
    pub lines: &'a mut LineBuffers<T>,
    pub influence: &'a Sheet<T>,
    pub weights: &'a PowerWeights<T>,
    /// The kept z mode.
    pub kept: usize,
    /// The rows of that mode, one for each plane.
    pub rows: ArrayViewMut2<'a, T>,
    pub virial: bool,
    /// Whether to transform back.
    pub potentials: bool,
    pub role: ModeRole,
    /// The modes of the unchanged charges, by group and kept x mode, if the role has to do with those.
    pub unchanged: &'a mut AlignedVec<T>,
}

pme_simd::compile!(Columns -> ModeSums);

impl<T: Real> Vectorized<T> for Columns<'_, T> {
    type Output = ModeSums;

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(mut self, isa: V::Isa) -> ModeSums {
        let (band, planes, mut lines) = (self.band, self.rows.nrows(), self.lines.lines::<V>(isa));
        let zero = Complex::new(V::zero(isa), V::zero(isa));
        let mut sums = ModeSums::default();
        (0..planes).for_each(|plane| prefetch_all(row_of(&mut self.rows, plane)));
        for group in 0..band.groups() {
            let Some(tables @ [values, slopes, _]) = self.influence.column(band, group) else {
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

            let column = Column { isa, band, y_mode: band.held_y_modes().start + group * V::LANES, kept_z: self.kept };
            // In bulk, k = 0 has no share in the sum, and a net charge must not count as a peak.
            if column.y_mode == 0 && self.kept == 0 && values[0] == T::zero() {
                (lines.current[0].re.lanes_mut()[0], lines.current[0].im.lanes_mut()[0]) = (T::zero(), T::zero());
            }
            let unchanged = V::complex_mut(isa, self.unchanged).get_mut(group * band.kept[0]..).unwrap_or_default();
            if let ModeRole::Moment(per_mode) = self.role {
                column.weigh_by_moment(lines.current, slopes, per_mode, self.weights);
            } else if let ModeRole::Change { dilation, stretch } = self.role {
                column.weigh_change(&mut sums, (lines.current, unchanged), tables, (dilation, &stretch), self.weights);
            } else {
                for kept in 0..if let ModeRole::Unchanged = self.role { band.kept[0] } else { 0 } {
                    unchanged[kept] = lines.current[band.point(0, kept)];
                }
                column.add_power(&mut sums.power, lines.current, values, self.weights);
                if self.virial {
                    column.add_moments(&mut sums.moments, lines.current, slopes, self.weights);
                }
                column.weigh(lines.current, values);
            }
            if self.potentials {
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

/// The modes along x for one z mode, and for one y mode in each lane.
struct Column<'a, V: Vector> {
    isa: V::Isa,
    band: &'a Band,
    /// The y mode of the first lane.
    y_mode: usize,
    kept_z: usize,
}

impl<V: Vector> Column<'_, V> {
    /// Multiplies by G. It swaps the real and imaginary parts, which makes the next transform the inverse one.
    #[inline(always)]
    fn weigh(&self, spectrum: &mut [Complex<V>], values: &[V::Scalar]) {
        for (kept, values) in values.chunks_exact(V::LANES).enumerate() {
            let (point, value) = (&mut spectrum[self.band.point(0, kept)], V::load(self.isa, values));
            *point = Complex::new(point.im * value, point.re * value);
        }
    }

    /// Multiplies by i ∂G/∂k, which is the transform of **r** times the kernel.
    #[inline(always)]
    fn weigh_by_moment(
        &self,
        spectrum: &mut [Complex<V>],
        slopes: &[V::Scalar],
        [per_x, per_y, per_z]: Vec3,
        weights: &PowerWeights<V::Scalar>,
    ) {
        let (isa, band) = (self.isa, self.band);
        let of_z = V::constant(isa, per_z * f64::from(band.mode(2, self.kept_z)));
        let across = V::load(isa, &weights.y_modes[self.y_mode..]).mul_add(V::constant(isa, per_y), of_z);
        for (kept, slopes) in slopes.chunks_exact(V::LANES).enumerate() {
            let value = V::load(isa, slopes) * (across + V::constant(isa, per_x * f64::from(band.mode(0, kept))));
            let point = &mut spectrum[band.point(0, kept)];
            *point = Complex::new(point.re * value, -point.im * value);
        }
    }

    /// Weighs the change of the charges by G and the `unchanged` ones by its change, and adds the change of the sums.
    #[inline(always)]
    fn weigh_change(
        &self,
        sums: &mut ModeSums,
        (spectrum, unchanged): (&mut [Complex<V>], &[Complex<V>]),
        tables: [&[V::Scalar]; 3],
        (dilation, form): (f64, &Mat3),
        weights: &PowerWeights<V::Scalar>,
    ) {
        let (isa, band, zero) = (self.isa, self.band, V::zero(self.isa));
        let (y, z) = (V::load(isa, &weights.y_modes[self.y_mode..]), f64::from(band.mode(2, self.kept_z)));
        let linear = y.mul_add(V::constant(isa, 2.0 * form[0][1]), V::constant(isa, 2.0 * form[0][2] * z));
        let constant = y.mul_add(V::constant(isa, form[1][1]), V::constant(isa, 2.0 * form[1][2] * z));
        let constant = y.mul_add(constant, V::constant(isa, form[2][2] * z * z));
        let (shrinkage, mut energy, mut by_power) = (V::constant(isa, -dilation), zero, [zero; 3]);
        for (kept, own) in unchanged[..band.kept[0]].iter().enumerate() {
            let mut entries = [zero; 3];
            for (entry, table) in entries.iter_mut().zip(tables) {
                *entry = if table.is_empty() { zero } else { V::load(isa, &table[kept * V::LANES..]) };
            }
            let ([value, slope, curvature], mode) = (entries, V::constant(isa, band.mode(0, kept).into()));
            let stretch = mode.mul_add(mode.mul_add(V::constant(isa, form[0][0]), linear), constant);
            let (value_change, slope_change) =
                (stretch.mul_add(slope, shrinkage * value), stretch.mul_add(curvature, shrinkage * slope));
            let point = &mut spectrum[band.point(0, kept)];
            let (power, cross) = (own.re.mul_add(own.re, own.im * own.im), own.re.mul_add(point.re, own.im * point.im));
            energy = (cross + cross).mul_add(value, power.mul_add(value_change, energy));
            add_by_power(&mut by_power, (cross + cross).mul_add(slope, power * slope_change), mode);
            *point = Complex::new(
                point.im.mul_add(value, own.im * value_change),
                point.re.mul_add(value, own.re * value_change),
            );
        }
        sums.power.energy += 0.5 * (energy * V::load(isa, &weights.multiplicities[self.y_mode..])).sum().wide();
        self.add_lane_moments(&mut sums.moments, by_power, weights);
    }

    #[inline(always)]
    fn add_power(
        &self,
        sums: &mut PowerSums,
        spectrum: &[Complex<V>],
        values: &[V::Scalar],
        weights: &PowerWeights<V::Scalar>,
    ) {
        let (isa, band, [along_x, along_y, along_z]) = (self.isa, self.band, &weights.axes);
        let [mut energy, mut first, mut second] = [V::zero(isa); 3];
        let ((upper, lower), gap) = (values.split_at(band.upper(0) * V::LANES), band.gap(0));
        for (values, start) in [(upper, 0), (lower, gap.end)] {
            for ((values, point), &weight) in
                values.chunks_exact(V::LANES).zip(&spectrum[start..]).zip(&along_x[start..])
            {
                let power = point.re.mul_add(point.re, point.im * point.im);
                let weighted = power * V::splat(isa, weight);
                energy = power.mul_add(V::load(isa, values), energy);
                (first, second) = (first + weighted, weighted.mul_add(weighted, second));
            }
        }
        // Lanes past the band repeat its last mode.
        let (y_modes, end) = (V::load(isa, &weights.y_modes[self.y_mode..]), band.held_y_modes().end as f64);
        let mut across = V::load(isa, &along_y[self.y_mode..]).where_less(y_modes, V::constant(isa, end));
        across = across * V::splat(isa, along_z[band.mode(2, self.kept_z).unsigned_abs() as usize]);
        energy = energy * V::load(isa, &weights.multiplicities[self.y_mode..]);
        let second = second * across * across;
        let totals = V::sum4([
            energy,
            first * across,
            second,
            second * V::load(isa, weights.scrambled(self.y_mode, self.kept_z)),
        ]);
        let x_modes = band.kept[0].min(2 * PowerWeights::<V::Scalar>::highest(band.lengths[0]) + 1);
        sums.modes += (x_modes * V::zero(isa).bits_below(across).count_ones() as usize) as f64;
        // The spectrum is 2Q and the table G/2.
        sums.energy += 0.5 * totals.lanes()[0].wide();
        sums.first += totals.lanes()[1].wide();
        sums.second += totals.lanes()[2].wide();
        sums.scrambled += totals.lanes()[3].wide();
    }

    #[inline(always)]
    fn add_moments(
        &self,
        moments: &mut Mat3,
        spectrum: &[Complex<V>],
        slopes: &[V::Scalar],
        weights: &PowerWeights<V::Scalar>,
    ) {
        let (isa, band) = (self.isa, self.band);
        let mut by_power = [V::zero(isa); 3];
        for (kept, slopes) in slopes.chunks_exact(V::LANES).enumerate() {
            let point = spectrum[band.point(0, kept)];
            let (term, mode) = (
                point.re.mul_add(point.re, point.im * point.im) * V::load(isa, slopes),
                V::constant(isa, band.mode(0, kept).into()),
            );
            add_by_power(&mut by_power, term, mode);
        }
        self.add_lane_moments(moments, by_power, weights);
    }

    /// From the sums of the terms times the powers of the x mode.
    #[inline(always)]
    fn add_lane_moments(&self, moments: &mut Mat3, by_power: [V; 3], weights: &PowerWeights<V::Scalar>) {
        for lane in 0..V::LANES {
            let [plain, first, second] = [0, 1, 2]
                .map(|power| (weights.multiplicities[self.y_mode + lane] * by_power[power].lanes()[lane]).wide());
            let (across, along) =
                ([0.0, (self.y_mode + lane) as f64, self.band.mode(2, self.kept_z).into()], linalg::IDENTITY[0]);
            linalg::add_outer(moments, plain, across, across);
            linalg::add_outer(moments, 2.0 * first, along, across);
            moments[0][0] += second;
        }
    }
}

#[inline(always)]
fn add_by_power<V: Vector>(sums: &mut [V; 3], term: V, mode: V) {
    *sums = [sums[0] + term, term.mul_add(mode, sums[1]), (term * mode).mul_add(mode, sums[2])];
}
