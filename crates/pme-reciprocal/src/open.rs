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
use pme_core::linalg::{self, norm};
use pme_core::polynomial::Chebyshev;
use pme_core::prolate::Prolate;
use pme_core::quadrature::GAUSS_16;
use pme_core::special::macdonald;
use pme_core::{Cell, Real, Split};

use crate::band::Band;
use crate::fft::of_any_size;
use crate::influence::Influence;

/// exp(−this) is below rounding.
const NEGLIGIBLE_EXPONENT: f64 = 40.0;

/// The periodic cell of the transform, with the flags of the system's own.
pub(crate) struct Padded<'a> {
    pub cell: &'a Cell,
    pub band: &'a Band,
    pub split: &'a Split,
    /// How many mesh spacings two atoms can be apart along each open axis.
    pub spans: [usize; 3],
}

impl Padded<'_> {
    /// Turns the table of the periodic kernel into that of the open one.
    pub fn correct<T: Real>(&self, influence: &mut Influence<T>) {
        match self.cell.dimensions() {
            3 => {}
            2 => self.truncate_slab(influence),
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
                let tail = (-k * radius).exp() * if band.modes(kept)[open] % 2 == 0 { 1.0 } else { -1.0 };
                let tail_slope = if k > 0.0 { 0.5 * tail * radius * limit * limit / k } else { 0.0 };
                influence.change(band, kept, |[value, slope]| {
                    [value * (1.0 - tail), slope * (1.0 - tail) + value * tail_slope]
                });
            }
        }
        let at_zero = influence.entry_for(self.cell, [0; 3], -TAU * radius * radius);
        influence.change(band, [0; 3], |_| [at_zero, 0.0]);
    }

    fn tabulate_tapered<T: Real>(&self, influence: &mut Influence<T>) {
        let (band, periodic) = (self.band, self.cell.periodic());
        let spacings: [f64; 3] = from_fn(|axis| norm(self.cell.vectors()[axis]) / band.lengths[axis] as f64);
        let tapers: [Vec<f64>; 3] = from_fn(|axis| match periodic[axis] {
            true => vec![1.0; band.highest(axis) + 1],
            false => {
                taper(self.spans[axis], band.lengths[axis], (influence.limit * spacings[axis]).min(PI), spacings[axis])
            }
        });
        let distance = |point: [usize; 3]| {
            norm(from_fn(|axis| if periodic[axis] { 0.0 } else { point[axis] as f64 * spacings[axis] }))
        };
        let shape: [usize; 3] = from_fn(|axis| tapers[axis].len());

        // Along its own axis, a wire's kernel is held by mode from the start.
        let mut samples = match (0..3).find(|&axis| periodic[axis]) {
            None => Array3::from_shape_fn(shape, |(x, y, z)| self.split.long(distance([x, y, z])).potential),
            Some(along) => {
                let wire = WireKernel::new(self.split, influence.limit, norm(self.cell.vectors()[along]), shape[along]);
                Array3::from_shape_fn(shape, |(x, y, z)| wire.at(distance([x, y, z]), [x, y, z][along]))
            }
        };
        for axis in (0..3).filter(|&axis| !periodic[axis]) {
            samples = cosine_transform(&samples, axis, &tapers[axis], band.lengths[axis], band.highest(axis) + 1);
        }
        for kept in (0..band.kept[2])
            .flat_map(|z| (0..band.kept[0]).flat_map(move |x| (0..band.kept[1]).map(move |y| [x, y, z])))
        {
            let modes = band.modes(kept).map(|mode| mode.unsigned_abs() as usize);
            // Beyond the band limit there is only rounding, which the deconvolution would blow up.
            let is_inside = norm(self.wave_vector(band.modes(kept))) < influence.limit;
            let entry = if is_inside { influence.entry_for(self.cell, modes, samples[modes]) } else { 0.0 };
            influence.change(band, kept, |_| [entry, 0.0]);
        }
    }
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

/// The long-range kernel transformed along a wire: 2K₀(kρ), or −2 ln(ρ/L) at k = 0, outside the screening cloud.
/// Within it, the difference from its edge is the Hankel transform ∫ ĝ (J₀(κρ) − J₀(κρ₀)) κ dκ/2π.
struct WireKernel {
    period: f64,
    /// The radius ρ₀ of the cloud.
    edge: f64,
    /// For each mode: the kernel within the cloud, as a function of 2(ρ/ρ₀)² − 1.
    inside: Vec<Chebyshev>,
}

impl WireKernel {
    fn new(split: &Split, limit: f64, period: f64, modes: usize) -> Self {
        const RADII: usize = 56;
        let edge = split.alpha().map_or(split.cutoff(), |alpha| 0.5 * limit / (alpha * alpha));
        // Panels halve toward κ = 0, where ĝ has a pole at κ = ±ik, and are short against the period of J₀ elsewhere.
        let even_panels = (0.15 * limit * edge).ceil() as i32;
        let bound = |panel: i32| {
            limit / f64::from(even_panels) * if panel > 0 { f64::from(panel) } else { 2f64.powi(panel - 1) }
        };
        let panels = (-24..even_panels).map(|panel| [bound(panel), bound(panel + 1)]);
        let nodes: Vec<[f64; 2]> = panels
            .flat_map(|[low, high]| GAUSS_16.map(|node| [low + (high - low) * node.at, (high - low) * node.weight]))
            .collect();
        let profile = |u: f64| -> Vec<f64> {
            let rho = edge * (0.5 * (u + 1.0)).sqrt();
            nodes
                .iter()
                .map(|&[kappa, weight]| weight * kappa / TAU * (libm::j0(kappa * rho) - libm::j0(kappa * edge)))
                .collect()
        };
        let profiles: Vec<Vec<f64>> = Chebyshev::nodes(RADII).map(profile).collect();
        let mut kernel = Self { period, edge, inside: Vec::new() };
        for mode in 0..modes {
            let spectrum: Vec<f64> =
                nodes.iter().map(|[kappa, _]| split.transform(kappa.hypot(TAU * mode as f64 / period))).collect();
            let at_edge = kernel.outside(edge, mode);
            let samples =
                profiles.iter().map(|profile| at_edge + profile.iter().zip(&spectrum).map(|(a, b)| a * b).sum::<f64>());
            kernel.inside.push(Chebyshev::through(&samples.collect::<Vec<_>>()));
        }
        kernel
    }

    fn at(&self, rho: f64, mode: usize) -> f64 {
        if rho < self.edge {
            self.inside[mode].at(2.0 * (rho / self.edge).powi(2) - 1.0)
        } else {
            self.outside(rho, mode)
        }
    }

    fn outside(&self, rho: f64, mode: usize) -> f64 {
        match TAU * mode as f64 * rho / self.period {
            0.0 => -2.0 * (rho / self.period).ln(),
            phase if phase > NEGLIGIBLE_EXPONENT => 0.0,
            phase => 2.0 * macdonald(phase)[0],
        }
    }
}
