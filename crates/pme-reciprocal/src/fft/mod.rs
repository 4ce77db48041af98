//! One-dimensional FFTs of many lines at once, with one line in each lane.
//!
//! Mesh lines are short, and there are thousands of them, so lanes across lines need no shuffles and no remainder
//! loops. Sizes with factors up to 7 take Stockham's passes here; all other sizes go to RustFFT, lane by lane.

mod butterflies;

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex;
use pme_simd::{AlignedVec, MAX_LANES, Real, Vector};

/// The radices of the passes for `len` points, if its factors are all 7 or less.
pub fn passes_for(mut len: usize) -> Option<Vec<usize>> {
    let mut radices = Vec::new();
    while len > 1 {
        // Taking 8 out of 16 would leave a pass of 2, which does little for its loads and stores.
        let leaves_two = |radix: usize| radix == 8 && len % 32 == 16 && !len.is_multiple_of(3);
        let radix = [8, 6, 4, 5, 7, 3, 2].into_iter().find(|&radix| len.is_multiple_of(radix) && !leaves_two(radix))?;
        radices.push(radix);
        len /= radix;
    }
    Some(radices)
}

/// The least size from `len` on that has no prime factor above 7.
pub fn next_fast_size(len: usize) -> usize {
    let is_smooth = |size: &usize| {
        let strip = |mut rest: usize, prime: usize| {
            while rest.is_multiple_of(prime) {
                rest /= prime;
            }
            rest
        };
        [2, 3, 5, 7].into_iter().fold(*size, strip) == 1
    };
    (len.max(1)..usize::MAX).find(is_smooth).unwrap_or(len)
}

struct Pass<T> {
    radix: usize,
    /// The product of the earlier radices.
    stride: usize,
    roots: [[T; 2]; 8],
    /// Cosine and sine for each group of butterflies and each of its outputs.
    twiddles: Vec<[T; 2]>,
}

enum Algorithm<T> {
    Passes(Vec<Pass<T>>),
    LaneByLane(Arc<dyn rustfft::Fft<f64>>),
}

/// RustFFT's transform. It serves both precisions, so that it is compiled only once.
#[inline(never)]
pub(crate) fn of_any_size(len: usize) -> Arc<dyn rustfft::Fft<f64>> {
    rustfft::FftPlannerScalar::new().plan_fft_forward(len)
}

/// The forward transform Σₙ xₙ e^(−2πikn/N). With real and imaginary parts swapped on both sides, it is the inverse.
pub(crate) struct Fft<T> {
    len: usize,
    algorithm: Algorithm<T>,
}

impl<T: Real> Fft<T> {
    pub fn new(len: usize) -> Self {
        let root = |step: usize, of: usize| {
            let (sin, cos) = (TAU * step as f64 / of as f64).sin_cos();
            [T::of(cos), T::of(sin)]
        };
        let mut stride = 1;
        let pass = |radix: usize| {
            let rest = len / stride;
            let twiddles = (0..rest).map(|entry| root(entry / radix * (entry % radix), rest)).collect();
            let pass = Pass { radix, stride, roots: std::array::from_fn(|n| root(n, radix)), twiddles };
            stride *= radix;
            pass
        };
        let algorithm = match passes_for(len) {
            Some(radices) => Algorithm::Passes(radices.into_iter().map(pass).collect()),
            None => Algorithm::LaneByLane(of_any_size(len)),
        };
        Self { len, algorithm }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Transforms `lines.current` in place, as far as the caller can tell.
    #[inline(always)]
    pub fn transform<V: Vector<Scalar = T>>(&self, isa: V::Isa, lines: &mut Lines<V>) {
        V::outlined(
            isa,
            #[inline(always)]
            || match &self.algorithm {
                Algorithm::Passes(passes) => {
                    for pass in passes {
                        let (input, output) = (&lines.current[..self.len], &mut lines.spare[..self.len]);
                        match pass.radix {
                            2 => pass.run::<V, 2>(isa, input, output),
                            3 => pass.run::<V, 3>(isa, input, output),
                            4 => pass.run::<V, 4>(isa, input, output),
                            5 => pass.run::<V, 5>(isa, input, output),
                            6 => pass.run::<V, 6>(isa, input, output),
                            7 => pass.run::<V, 7>(isa, input, output),
                            _ => pass.run::<V, 8>(isa, input, output),
                        }
                        std::mem::swap(&mut lines.current, &mut lines.spare);
                    }
                }
                Algorithm::LaneByLane(fft) => {
                    let (line, scratch) = lines.scalar.split_at_mut(self.len);
                    for lane in 0..V::LANES {
                        for (point, vector) in line.iter_mut().zip(&*lines.current) {
                            *point = Complex::new(vector.re.lanes()[lane].wide(), vector.im.lanes()[lane].wide());
                        }
                        fft.process_with_scratch(line, scratch);
                        for (point, vector) in line.iter().zip(&mut *lines.current) {
                            (vector.re.lanes_mut()[lane], vector.im.lanes_mut()[lane]) =
                                (T::of(point.re), T::of(point.im));
                        }
                    }
                }
            },
        );
    }
}

impl<T: Real> Pass<T> {
    #[inline(always)]
    #[allow(unsafe_code)]
    fn run<V: Vector<Scalar = T>, const R: usize>(&self, isa: V::Isa, input: &[Complex<V>], output: &mut [Complex<V>]) {
        let (stride, part) = (self.stride, input.len() / R);
        assert!(input.len() == self.twiddles.len() * stride && output.len() == input.len());
        for (group, twiddles) in self.twiddles.chunks_exact(R).enumerate() {
            for line in 0..stride {
                let mut points = [input[0]; R];
                for n in 0..R {
                    // SAFETY: group · stride + line is less than a part, and there are R parts.
                    points[n] = unsafe { *input.get_unchecked(n * part + group * stride + line) };
                }
                points = butterflies::transform(isa, points, &self.roots);
                if group > 0 {
                    for k in 1..R {
                        points[k] = butterflies::rotate(
                            points[k],
                            V::splat(isa, twiddles[k][0]),
                            V::splat(isa, twiddles[k][1]),
                        );
                    }
                }
                for k in 0..R {
                    // SAFETY: R · group + k indexes the twiddles, and the output has `stride` points for each.
                    unsafe { *output.get_unchecked_mut((R * group + k) * stride + line) = points[k] };
                }
            }
        }
    }
}

/// The lines that are being transformed, and room to do it.
pub(crate) struct Lines<'a, V: Vector> {
    pub current: &'a mut [Complex<V>],
    spare: &'a mut [Complex<V>],
    scalar: &'a mut [Complex<f64>],
}

/// The memory behind [`Lines`].
#[derive(Default)]
pub(crate) struct LineBuffers<T> {
    vectors: [AlignedVec<T>; 2],
    scalar: Vec<Complex<f64>>,
}

impl<T: Real> LineBuffers<T> {
    pub fn fit(&mut self, ffts: &[Fft<T>; 3]) {
        // Transposes fill four points at a time.
        let longest = ffts.iter().map(|fft| fft.len.next_multiple_of(4)).max().unwrap_or(0);
        self.vectors.iter_mut().for_each(|buffer| buffer.set_len(2 * MAX_LANES * longest));
        let scalar_len = |fft: &Fft<T>| match &fft.algorithm {
            Algorithm::Passes(_) => 0,
            Algorithm::LaneByLane(inner) => fft.len + inner.get_inplace_scratch_len(),
        };
        self.scalar.resize(ffts.iter().map(scalar_len).max().unwrap_or(0), Complex::default());
    }

    #[inline(always)]
    pub fn lines<V: Vector<Scalar = T>>(&mut self, isa: V::Isa) -> Lines<'_, V> {
        let [current, spare] = &mut self.vectors;
        Lines { current: V::complex_mut(isa, current), spare: V::complex_mut(isa, spare), scalar: &mut self.scalar }
    }
}

#[cfg(test)]
mod tests {
    use pme_core::InstructionSet;
    use pme_simd::Vectorized;

    use super::*;

    struct AgainstDefinition(usize);

    impl Vectorized<f64> for AgainstDefinition {
        type Output = ();

        fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
            let (len, mut buffers) = (self.0, LineBuffers::default());
            let ffts = [len, 1, 1].map(Fft::new);
            buffers.fit(&ffts);
            let mut lines = buffers.lines::<V>(isa);
            let signal =
                |n: usize, lane: usize| Complex::new(((n * n + lane) as f64).sin(), ((3 * n + 7 * lane) as f64).cos());
            for (n, lane) in (0..len).flat_map(|n| (0..V::LANES).map(move |lane| (n, lane))) {
                lines.current[n].re.lanes_mut()[lane] = signal(n, lane).re;
                lines.current[n].im.lanes_mut()[lane] = signal(n, lane).im;
            }
            ffts[0].transform(isa, &mut lines);
            for (k, lane) in (0..len).flat_map(|k| [(k, 0), (k, V::LANES - 1)]) {
                let wave = |n: usize| Complex::cis(-TAU * (k * n % len) as f64 / len as f64);
                let expected: Complex<f64> = (0..len).map(|n| signal(n, lane) * wave(n)).sum();
                let found = Complex::new(lines.current[k].re.lanes()[lane], lines.current[k].im.lanes()[lane]);
                assert!((found - expected).norm() < 1e-12, "size {len}, mode {k}");
            }
        }
    }

    #[test]
    fn every_size_matches_the_definition() {
        for instructions in InstructionSet::available() {
            (1..=100).for_each(|len| instructions.run(AgainstDefinition(len)));
        }
    }
}
