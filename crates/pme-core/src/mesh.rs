//! A periodic mesh of real numbers.

use ndarray::{ArrayView3, ArrayViewMut3, s};

use crate::{Error, MAX_WIDTH, Result};
use pme_simd::{AlignedVec, Real};
use pme_threads::parallel::{self, *};

/// The most points along one axis.
const MAX_SIDE: usize = 1 << 20;

/// Consecutive points along one axis of a periodic mesh.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    first: usize,
    len: usize,
}

#[doc(hidden)]
impl Span {
    /// At most the whole axis, which has `side` points.
    pub fn around(first: usize, len: usize, side: usize) -> Self {
        if len < side { Self { first, len } } else { Self { first: 0, len: side } }
    }

    /// The index of each point within the span, and along the whole axis.
    pub fn points(self, side: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..self.len).map(move |index| (index, (self.first + index) % side))
    }
}

/// Values on the points of a periodic mesh, with one axis along each cell vector.
#[derive(Debug)]
pub struct Mesh<T> {
    shape: [usize; 3],
    /// The shape of the mesh that this is a part of, and where in it this starts.
    whole: [usize; 3],
    origin: [usize; 3],
    pitch: usize,
    values: AlignedVec<T>,
    /// Whether the room at the end of each row repeats its start.
    wrapped: bool,
}

impl<T: Real> Mesh<T> {
    /// A mesh of zeros.
    pub fn new(shape: [usize; 3]) -> Result<Self> {
        if shape.iter().any(|side| !(1..=MAX_SIDE).contains(side)) {
            return Err(Error::invalid("mesh", format!("each side of {shape:?} must be from 1 to {MAX_SIDE}")));
        }
        // A row ends in room for a stencil that wraps around, and for whole vectors.
        // With an odd number of cache lines, the rows of a stencil fall into different sets of the cache.
        let per_line = 64 / size_of::<T>();
        let pitch = ((shape[2] + MAX_WIDTH).div_ceil(per_line) | 1) * per_line;
        let mut values = AlignedVec::default();
        values.try_set_len((shape[0] * shape[1]).saturating_mul(pitch))?;
        Ok(Self { shape, whole: shape, origin: [0; 3], pitch, values, wrapped: true })
    }

    /// The number of points along each axis.
    pub fn shape(&self) -> [usize; 3] {
        self.shape
    }

    /// The values.
    pub fn view(&self) -> ArrayView3<'_, T> {
        let padded = ArrayView3::from_shape([self.shape[0], self.shape[1], self.pitch], &self.values);
        padded.expect("the shape is that of the allocation").slice_move(s![.., .., ..self.shape[2]])
    }

    /// The values, to be changed.
    pub fn view_mut(&mut self) -> ArrayViewMut3<'_, T> {
        let padded = ArrayViewMut3::from_shape([self.shape[0], self.shape[1], self.pitch], &mut self.values);
        self.wrapped = false;
        padded.expect("the shape is that of the allocation").slice_move(s![.., .., ..self.shape[2]])
    }
}

#[doc(hidden)]
impl<T: Real> Mesh<T> {
    /// Some of the planes and rows of a mesh.
    pub fn part_of(whole: [usize; 3], [x, y]: [Span; 2]) -> Result<Self> {
        Ok(Self { whole, origin: [x.first, y.first, 0], ..Self::new([x.len, y.len, whole[2]])? })
    }

    pub fn whole(&self) -> [usize; 3] {
        self.whole
    }

    pub fn origin(&self) -> [usize; 3] {
        self.origin
    }

    pub fn padded_mut(&mut self) -> &mut [T] {
        self.wrapped = false;
        &mut self.values
    }

    /// The distance in memory from one row to the next.
    pub fn pitch(&self) -> usize {
        self.pitch
    }

    /// The distance in memory from one plane to the next.
    pub fn plane_len(&self) -> usize {
        self.pitch * self.shape[1]
    }

    /// The values with the room at the end of each row.
    pub fn padded(&self) -> &[T] {
        &self.values
    }

    /// Continues each row periodically, so that a stencil can read past its end.
    pub fn wrap(&mut self) {
        if !self.wrapped {
            self.write_slabs(1, true, |_, _| {});
        }
    }

    /// Runs `write` on each slab of `planes` padded planes in parallel, and wraps the rows if asked, while in cache.
    pub fn write_slabs(&mut self, planes: usize, wrap: bool, write: impl Fn(usize, &mut [T]) + Send + Sync) {
        let (len, pitch, slab_len) = (self.shape[2], self.pitch, planes * self.plane_len());
        parallel::for_each(self.values.par_chunks_mut(slab_len).enumerate(), |(index, slab)| {
            write(index, slab);
            if wrap {
                slab.chunks_exact_mut(pitch).for_each(|row| wrap_row(row, len));
            }
        });
        self.wrapped = wrap;
    }
}

#[inline]
fn wrap_row<T: Real>(row: &mut [T], len: usize) {
    if len >= MAX_WIDTH {
        let (start, room) = row.split_at_mut(len);
        room[..MAX_WIDTH].copy_from_slice(&start[..MAX_WIDTH]);
    } else {
        (0..MAX_WIDTH).for_each(|point| row[len + point] = row[point]);
    }
}
