//! The transforms along y and z, for two planes of the mesh at a time.
//!
//! The two real planes A and B go through the y pass as one complex plane Z = A + iB, and are then told apart by
//! 2A(k) = Z(k) + Z*(−k) and 2iB(k) = Z(k) − Z*(−k). The influence function makes up for the factor 2.

use num_complex::Complex;
use pme_simd::{AlignedVec, MAX_LANES, Real, Vector, Vectorized, prefetch_all};

use crate::band::Band;
use crate::fft::{Fft, LineBuffers};

/// What one thread needs for its transforms.
#[derive(Default)]
pub(crate) struct Scratch<T> {
    pub lines: LineBuffers<T>,
    /// Both planes between their two passes, by y mode, part and z.
    between: AlignedVec<T>,
}

impl<T: Real> Scratch<T> {
    pub fn fit(&mut self, ffts: &[Fft<T>; 3], band: &Band, shape: [usize; 3]) {
        self.lines.fit(ffts);
        self.between.set_len(band.kept[1] * PARTS * part_len(shape));
    }
}

/// The real and imaginary parts of two planes.
pub(crate) const PARTS: usize = 4;

pub(crate) fn part_len(shape: [usize; 3]) -> usize {
    shape[2].next_multiple_of(MAX_LANES)
}

/// What both directions need to know of a slab.
pub(crate) struct Slab<'a, T> {
    ffts: &'a [Fft<T>; 3],
    band: &'a Band,
    shape: [usize; 3],
    pitch: usize,
    lines: &'a mut LineBuffers<T>,
    between: &'a mut [T],
}

impl<'a, T: Real> Slab<'a, T> {
    pub fn new(
        ffts: &'a [Fft<T>; 3],
        band: &'a Band,
        shape: [usize; 3],
        pitch: usize,
        scratch: &'a mut Scratch<T>,
    ) -> Self {
        Self { ffts, band, shape, pitch, lines: &mut scratch.lines, between: &mut scratch.between }
    }

    /// Keeps the planes between their passes in the caller's array. An empty mesh or spectrum then skips its pass.
    pub fn through(self, between: Option<&'a mut [T]>) -> Self {
        Self { between: between.unwrap_or(self.between), ..self }
    }
}

/// From one or two planes of the mesh to their spectra.
pub(crate) struct Forward<'a, T> {
    pub slab: Slab<'a, T>,
    pub mesh: &'a [T],
    pub spectrum: &'a mut [T],
}

pme_simd::compile!(Forward);

impl<T: Real> Vectorized<T> for Forward<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Slab { ffts, band, shape, pitch, lines, between } = self.slab;
        let (mut lines, part_len) = (lines.lines::<V>(isa), part_len(shape));
        let (plane_len, points) = if self.mesh.is_empty() { (0, 0) } else { (shape[1] * pitch, shape[2]) };
        let zero = Complex::new(V::zero(isa), V::zero(isa));

        prefetch_all(self.mesh);
        prefetch_all(self.spectrum);
        // An odd plane at the end is paired with itself.
        let (first, second) = (&self.mesh[..plane_len], &self.mesh[self.mesh.len() - plane_len..]);
        for z in (0..points).step_by(V::LANES) {
            for ((point, a), b) in
                lines.current.iter_mut().zip(first.chunks_exact(pitch)).zip(second.chunks_exact(pitch))
            {
                *point = Complex::new(V::load(isa, &a[z..]), V::load(isa, &b[z..]));
            }
            lines.current[shape[1]..ffts[1].len()].fill(zero);
            ffts[1].transform(isa, &mut lines);
            for (mode, parts) in between.chunks_exact_mut(PARTS * part_len).enumerate() {
                let (here, mirror) =
                    (lines.current[mode], lines.current[if mode == 0 { 0 } else { ffts[1].len() - mode }]);
                (here.re + mirror.re).store(&mut parts[z..]);
                (here.im - mirror.im).store(&mut parts[part_len + z..]);
                (here.im + mirror.im).store(&mut parts[2 * part_len + z..]);
                (mirror.re - here.re).store(&mut parts[3 * part_len + z..]);
            }
        }

        for (plane, spectrum) in self.spectrum.chunks_exact_mut((band.kept[2] * band.row_len()).max(1)).enumerate() {
            for group in 0..band.groups() {
                let rows = Rows::of_group::<V>(band, group, plane, part_len);
                for (quad, points) in lines.current[..shape[2].next_multiple_of(4)].chunks_exact_mut(4).enumerate() {
                    let (re, im) = (
                        rows.gather::<V>(isa, &between[4 * quad..]),
                        rows.gather::<V>(isa, &between[part_len + 4 * quad..]),
                    );
                    for k in 0..4 {
                        points[k] = Complex::new(re[k], im[k]);
                    }
                }
                lines.current[shape[2]..ffts[2].len()].fill(zero);
                ffts[2].transform(isa, &mut lines);
                for (kept, row) in spectrum.chunks_exact_mut(band.row_len()).enumerate() {
                    store(lines.current[band.point(2, kept)], row, group);
                }
            }
        }
    }
}

/// From the spectra of one or two planes to the mesh.
pub(crate) struct Backward<'a, T> {
    pub slab: Slab<'a, T>,
    pub spectrum: &'a [T],
    pub mesh: &'a mut [T],
}

pme_simd::compile!(Backward);

impl<T: Real> Vectorized<T> for Backward<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Slab { ffts, band, shape, pitch, lines, between } = self.slab;
        let (mut lines, part_len) = (lines.lines::<V>(isa), part_len(shape));
        let (plane_len, points) = if self.mesh.is_empty() { (0, 0) } else { (shape[1] * pitch, shape[2]) };
        let zero = Complex::new(V::zero(isa), V::zero(isa));

        prefetch_all(self.spectrum);
        prefetch_all(self.mesh);
        // The lines hold real and imaginary parts swapped, which turns the forward transform into the inverse.
        let spectra = self.spectrum.chunks_exact((band.kept[2] * band.row_len()).max(1));
        for (plane, spectrum) in spectra.cycle().take(2).enumerate() {
            for group in 0..band.groups() {
                for (kept, row) in spectrum.chunks_exact(band.row_len()).enumerate() {
                    let point = load::<V>(isa, row, group);
                    lines.current[band.point(2, kept)] = Complex::new(point.im, point.re);
                }
                lines.current[band.gap(2)].fill(zero);
                ffts[2].transform(isa, &mut lines);
                let rows = Rows::of_group::<V>(band, group, plane, part_len);
                for (quad, points) in lines.current[..shape[2].next_multiple_of(4)].chunks_exact(4).enumerate() {
                    rows.scatter([points[0].im, points[1].im, points[2].im, points[3].im], &mut between[4 * quad..]);
                    rows.scatter(
                        [points[0].re, points[1].re, points[2].re, points[3].re],
                        &mut between[part_len + 4 * quad..],
                    );
                }
            }
        }

        let (first, second) = self.mesh.split_at_mut(plane_len);
        for z in (0..points).step_by(V::LANES) {
            lines.current[band.kept[1]..(ffts[1].len() + 1 - band.kept[1]).max(band.kept[1])].fill(zero);
            for (mode, parts) in between.chunks_exact(PARTS * part_len).enumerate() {
                let a = Complex::new(V::load(isa, &parts[z..]), V::load(isa, &parts[part_len + z..]));
                let b =
                    Complex::new(V::load(isa, &parts[2 * part_len + z..]), V::load(isa, &parts[3 * part_len + z..]));
                if band.is_real(mode) {
                    lines.current[mode] = Complex::new(b.re, a.re);
                } else {
                    lines.current[mode] = Complex::new(b.re + a.im, a.re - b.im);
                    lines.current[ffts[1].len() - mode] = Complex::new(b.re - a.im, a.re + b.im);
                }
            }
            ffts[1].transform(isa, &mut lines);
            for (point, row) in lines.current.iter().zip(first.chunks_exact_mut(pitch)) {
                point.im.store(&mut row[z..]);
            }
            for (point, row) in lines.current.iter().zip(second.chunks_exact_mut(pitch)) {
                point.re.store(&mut row[z..]);
            }
        }
    }
}

/// Where the real part of each lane's y mode starts between the passes.
struct Rows {
    /// In ascending order. Lanes past the band repeat its last mode.
    starts: [usize; MAX_LANES],
    modes: usize,
}

#[allow(unsafe_code)]
impl Rows {
    #[inline(always)]
    fn of_group<V: Vector>(band: &Band, group: usize, plane: usize, part_len: usize) -> Self {
        let (first, held) = (group * V::LANES, band.held_y_modes().len());
        let starts = std::array::from_fn(|lane| (PARTS * (first + lane).min(held - 1) + 2 * plane) * part_len);
        Self { starts, modes: held - first }
    }

    /// Four points of each row.
    #[inline(always)]
    fn gather<V: Vector>(&self, isa: V::Isa, values: &[V::Scalar]) -> [V; 4] {
        assert!(self.starts[V::LANES - 1] + 4 <= values.len());
        V::from_quads(
            #[inline(always)]
            // SAFETY: no row starts after the last.
            |lane| V::Quad::load(isa, unsafe { values.get_unchecked(self.starts[lane]..self.starts[lane] + 4) }),
        )
    }

    #[inline(always)]
    fn scatter<V: Vector>(&self, points: [V; 4], values: &mut [V::Scalar]) {
        assert!(self.starts[V::LANES - 1] + 4 <= values.len());
        V::into_quads(
            points,
            #[inline(always)]
            |lane, points| {
                if lane < self.modes {
                    // SAFETY: as in `gather`.
                    points.store(unsafe { values.get_unchecked_mut(self.starts[lane]..self.starts[lane] + 4) });
                }
            },
        );
    }
}

/// Reads one group of a row of the spectrum.
#[inline(always)]
pub(crate) fn load<V: Vector>(isa: V::Isa, row: &[V::Scalar], group: usize) -> Complex<V> {
    let parts = &row[2 * V::LANES * group..][..2 * V::LANES];
    Complex::new(V::load(isa, parts), V::load(isa, &parts[V::LANES..]))
}

/// Writes one group of a row of the spectrum.
#[inline(always)]
pub(crate) fn store<V: Vector>(point: Complex<V>, row: &mut [V::Scalar], group: usize) {
    let parts = &mut row[2 * V::LANES * group..][..2 * V::LANES];
    point.re.store(parts);
    point.im.store(&mut parts[V::LANES..]);
}
