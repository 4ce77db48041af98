//! The influence function for open axes, along which the mesh is padded with zeros.
//!
//! The kernel may be changed at will beyond the farthest pair, so it is cut off there, before it meets its images.
//! A slab's is cut at |z| = R, half the padded length, which multiplies its transform by 1 − (−1)ᵐ exp(−k∥R) (Vico,
//! Greengard and Ferrando). For a wire or open space it is sampled in real space and tapered smoothly along each
//! axis. It then stays within the band limit, and each axis needs only twice its own extent, whatever the shape.

use std::array::from_fn;
use std::f64::consts::{PI, TAU};

use ndarray::{Array3, Axis};
use num_complex::Complex;
use pme_core::{Cell, Real, Split};
use pme_math::linalg::{self, norm};
use pme_math::prolate::Prolate;

use crate::band::Band;
use crate::fft::of_any_size;
use crate::influence::Influence;
use crate::wire::{NEGLIGIBLE_EXPONENT, WireKernel, cloud_radius};

/// The periodic cell of the transform, with the flags of the system's own.
pub(crate) struct Padded<'a> {
    pub cell: &'a Cell,
    pub band: &'a Band,
    pub split: &'a Split,
    /// A split with a longer cutoff, whose long-range part is subtracted.
    pub outer: Option<&'a Split>,
    pub has_slopes: bool,
    /// How many mesh spacings two atoms can be apart along each open axis.
    pub spans: [usize; 3],
}

impl Padded<'_> {
    /// Turns the table of the periodic kernel into that of the open one.
    pub fn correct<T: Real>(&self, influence: &mut Influence<T>) {
        match self.cell.dimensions() {
            3 => {}
            2 => {
                self.truncate_slab(influence);
                self.outer.into_iter().for_each(|outer| self.subtract_from_slab(outer, influence));
            }
            _ => self.tabulate_tapered(influence),
        }
    }

    fn wave_vector(&self, modes: [i32; 3]) -> linalg::Vec3 {
        linalg::scale(linalg::combine(modes.map(f64::from), self.cell.dual()), TAU)
    }

    fn truncate_slab<T: Real>(&self, influence: &mut Influence<T>) {
        let (band, limit) = (self.band, influence.limit);
        let open = (0..3).find(|&axis| !self.cell.periodic()[axis]).unwrap_or(2);
        let (first, second, radius) = ((open + 1) % 3, (open + 2) % 3, 0.5 * norm(self.cell.vectors()[open]));
        for in_plane in (0..band.kept[first]).flat_map(|a| (0..band.kept[second]).map(move |b| [a, b])) {
            let mut kept = [0; 3];
            [kept[first], kept[second]] = in_plane;
            let k = norm(self.wave_vector(band.modes(kept)));
            if k * radius > NEGLIGIBLE_EXPONENT {
                continue;
            }
            for across in 0..band.kept[open] {
                kept[open] = across;
                let is_even = band.modes(kept)[open] % 2 == 0;
                influence.change(band, kept, |entry| truncated(entry, k, radius, is_even, limit));
            }
        }
        let at_zero = influence.entry_for(self.cell, [0; 3], -TAU * radius * radius);
        influence.change(band, [0; 3], |_| [at_zero, 0.0, 0.0]);
    }

    /// The weights of the points along an open `axis`, and the spacing of the points.
    fn taper(&self, axis: usize, limit: f64) -> (Vec<f64>, f64) {
        let length = self.band.lengths[axis];
        let spacing = norm(self.cell.vectors()[axis]) / length as f64;
        (taper(self.spans[axis], length, (limit * spacing).min(PI), spacing), spacing)
    }

    /// The outer kernel may be wider than the padding, so it is sampled across the slab and tapered. Its value in the
    /// plane is left to the caller, since the window would turn so large a constant into a field. It has no curvatures.
    fn subtract_from_slab<T: Real>(&self, outer: &Split, influence: &mut Influence<T>) {
        let (band, limit, outer_limit) = (self.band, influence.limit, outer.band_limit(influence.accuracy));
        let open = (0..3).find(|&axis| !self.cell.periodic()[axis]).unwrap_or(2);
        let ((weights, spacing), first, second) = (self.taper(open, limit), (open + 1) % 3, (open + 2) % 3);
        // The samples come from the Fourier series of that kernel, cut off beyond the last of them and its cloud.
        let radius = weights.len() as f64 * spacing + cloud_radius(outer, outer_limit);
        let terms = (outer_limit * radius / PI) as usize + 1;
        let waves = Array3::from_shape_fn([1, terms, weights.len()], |(_, term, point)| {
            (PI * (term * point) as f64 * spacing / radius).cos() * if term == 0 { 0.5 } else { 1.0 } / radius
        });
        let spectra = cosine_transform(&waves, 2, &weights, band.lengths[open], band.highest(open) + 1);
        for in_plane in (0..band.kept[first]).flat_map(|a| (0..band.kept[second]).map(move |b| [a, b])) {
            let mut kept = [0; 3];
            [kept[first], kept[second]] = in_plane;
            let k = norm(self.wave_vector(band.modes(kept)));
            if k >= outer_limit {
                continue;
            }
            let coefficient = |term: usize| match k.hypot(PI * term as f64 / radius) {
                0.0 => [-TAU * radius * radius - 2.0 * radius * outer.in_plane_potential(), 0.0, 0.0],
                wave_number => {
                    let [value, slope] = outer.transform_and_slope(wave_number);
                    truncated([value, slope, 0.0], k, radius, term.is_multiple_of(2), 1.0)
                }
            };
            let series: Vec<[f64; 3]> = (0..terms).map(coefficient).collect();
            for across in 0..band.kept[open] {
                kept[open] = across;
                if norm(self.wave_vector(band.modes(kept))) < limit {
                    let modes = band.modes(kept).map(|mode| mode.unsigned_abs() as usize);
                    let [value, slope] = [0, 1].map(|kind| {
                        let terms = series
                            .iter()
                            .enumerate()
                            .map(|(term, series)| series[kind] * spectra[[0, term, modes[open]]]);
                        influence.entry_for(self.cell, modes, terms.sum())
                    });
                    influence.change(band, kept, |own| [own[0] - value, own[1] - limit * limit * slope, 0.0]);
                }
            }
        }
    }

    /// The transform of the tapered kernel by the magnitudes of the mode numbers, or for a wire its slope.
    fn tapered_spectrum<T: Real>(&self, influence: &Influence<T>, is_slope: bool) -> Array3<f64> {
        let (band, periodic) = (self.band, self.cell.periodic());
        let tapers: [(Vec<f64>, f64); 3] = from_fn(|axis| match periodic[axis] {
            true => (vec![1.0; band.highest(axis) + 1], 0.0),
            false => self.taper(axis, influence.limit),
        });
        let distance = |point: [usize; 3]| norm(from_fn(|axis| point[axis] as f64 * tapers[axis].1));
        let shape: [usize; 3] = from_fn(|axis| tapers[axis].0.len());
        // Along its own axis, a wire's kernel is held by mode from the start.
        let sampled = |split: &Split| match (0..3).find(|&axis| periodic[axis]) {
            None => Array3::from_shape_fn(shape, |(x, y, z)| split.long(distance([x, y, z])).potential),
            Some(along) => {
                let (limit, period) = (split.band_limit(influence.accuracy), norm(self.cell.vectors()[along]));
                let wire = WireKernel::new(split, limit, period, shape[along], is_slope);
                Array3::from_shape_fn(shape, |(x, y, z)| wire.at(distance([x, y, z]), [x, y, z][along]))
            }
        };
        let mut samples = sampled(self.split);
        self.outer.into_iter().for_each(|outer| samples -= &sampled(outer));
        (0..3).filter(|&axis| !periodic[axis]).fold(samples, |samples, axis| {
            cosine_transform(&samples, axis, &tapers[axis].0, band.lengths[axis], band.highest(axis) + 1)
        })
    }

    fn tabulate_tapered<T: Real>(&self, influence: &mut Influence<T>) {
        let (band, limit, values) = (self.band, influence.limit, self.tapered_spectrum(influence, false));
        let slopes = self.has_slopes.then(|| self.tapered_spectrum(influence, true));
        for kept in (0..band.kept[2])
            .flat_map(|z| (0..band.kept[0]).flat_map(move |x| (0..band.kept[1]).map(move |y| [x, y, z])))
        {
            let modes = band.modes(kept).map(|mode| mode.unsigned_abs() as usize);
            // Beyond the band limit there is only rounding, which the deconvolution would blow up.
            let is_inside = norm(self.wave_vector(band.modes(kept))) < limit;
            let unit = if is_inside { influence.entry_for(self.cell, modes, 1.0) } else { 0.0 };
            let slope = slopes.as_ref().map_or(0.0, |slopes| limit * limit * slopes[modes]);
            influence.change(band, kept, |_| [unit * values[modes], unit * slope, 0.0]);
        }
    }
}

/// The transform of a slab's kernel that is cut at |z| = `radius`, and its two derivatives by the in-plane (k/`unit`)².
fn truncated([value, slope, curvature]: [f64; 3], in_plane: f64, radius: f64, is_even: bool, unit: f64) -> [f64; 3] {
    let tail = (-in_plane * radius).exp() * if is_even { 1.0 } else { -1.0 };
    let (kept, stretch) = (1.0 - tail, if in_plane > 0.0 { 0.5 * unit * unit / in_plane } else { 0.0 });
    let kept_slope = tail * radius * stretch;
    let kept_curvature = -kept_slope * stretch * (radius + 2.0 * stretch / (unit * unit));
    [
        value * kept,
        slope * kept + value * kept_slope,
        curvature * kept + 2.0 * slope * kept_slope + value * kept_curvature,
    ]
}

/// Quadrature weights that are `spacing` up to `span` points, and fall to zero midway to an image's span.
/// The fall is the integral of a prolate function, which holds no phases above `highest_phase`.
fn taper(span: usize, length: usize, highest_phase: f64, spacing: f64) -> Vec<f64> {
    let width = (length.saturating_sub(2 * span) as f64).min(2.0 * NEGLIGIBLE_EXPONENT / highest_phase).max(1.0);
    let psi = Prolate::new((0.5 * highest_phase * width).max(1.0));
    let start = span.max(length.saturating_sub(width.ceil() as usize) / 2);
    let weight = |point: usize| {
        let place = (2.0 * point.saturating_sub(start) as f64 / width - 1.0).min(1.0);
        0.5 * spacing * (1.0 - psi.at(place).integral / psi.area())
    };
    (0..=start + width as usize).map(weight).collect()
}

/// The first `modes` Fourier coefficients along `axis` of an even function, for a period of `length` points.
fn cosine_transform(samples: &Array3<f64>, axis: usize, weights: &[f64], length: usize, modes: usize) -> Array3<f64> {
    let fft = of_any_size(length);
    let (mut line, mut scratch) = (vec![Complex::ZERO; length], vec![Complex::ZERO; fft.get_inplace_scratch_len()]);
    let mut shape = samples.raw_dim();
    shape[axis] = modes;
    let mut spectrum = Array3::zeros(shape);
    for (samples, mut spectrum) in samples.lanes(Axis(axis)).into_iter().zip(spectrum.lanes_mut(Axis(axis))) {
        // The real part of a one-sided transform is half of the two-sided one.
        line.fill(Complex::ZERO);
        for (point, (sample, weight)) in samples.iter().zip(weights).enumerate() {
            line[point % length].re += sample * weight * if point == 0 { 1.0 } else { 2.0 };
        }
        fft.process_with_scratch(&mut line, &mut scratch);
        spectrum.iter_mut().zip(&line).for_each(|(coefficient, mode)| *coefficient = mode.re);
    }
    spectrum
}
