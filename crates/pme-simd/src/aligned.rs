//! A buffer that starts on a cache line, so that whole vectors never straddle two.

use std::ops::{Deref, DerefMut};

use pme_error::{Error, Result};

const CACHE_LINE: usize = 64;

/// A resizable slice of numbers, aligned for any vector.
#[derive(Debug, Default)]
pub struct AlignedVec<T> {
    storage: Vec<T>,
    start: usize,
    len: usize,
}

impl<T: Copy + Default> AlignedVec<T> {
    const SLACK: usize = CACHE_LINE / size_of::<T>();

    /// Like [`Self::set_len`] for a large buffer: it leaves no headroom, and fails if the system has no memory.
    pub fn try_set_len(&mut self, len: usize) -> Result<()> {
        if self.start.saturating_add(len) > self.storage.len() {
            let (mut storage, padded) = (Vec::new(), len.saturating_add(Self::SLACK));
            storage
                .try_reserve_exact(padded)
                .map_err(|_| Error::out_of_memory(padded.saturating_mul(size_of::<T>())))?;
            advise_huge_pages(storage.spare_capacity_mut());
            storage.resize(padded, T::default());
            *self = Self::over(storage, len);
        }
        self.len = len;
        Ok(())
    }

    /// Sets the length, and leaves the contents unspecified. It grows with headroom, so that it soon stops growing.
    pub fn set_len(&mut self, len: usize) {
        self.set_len_with_room(len, len + len / 8);
    }

    /// [`Self::set_len`], with room for `capacity` entries if it has to grow.
    pub fn set_len_with_room(&mut self, len: usize, capacity: usize) {
        if self.start + len > self.storage.len() {
            *self = Self::over(vec![T::default(); capacity.max(len) + Self::SLACK], len);
        }
        self.len = len;
    }

    /// Sets the length and every entry to zero.
    #[inline]
    pub fn reset(&mut self, len: usize) {
        self.set_len(len);
        self.fill(T::default());
    }

    fn over(storage: Vec<T>, len: usize) -> Self {
        let start = storage.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        Self { storage, start, len }
    }
}

/// A stencil touches a page for each of its rows in a large mesh, and so does a transform across the planes.
fn advise_huge_pages<T>(#[allow(unused_variables)] memory: &mut [T]) {
    #[cfg(target_os = "linux")]
    {
        #[repr(align(2097152))]
        struct HugePage(#[expect(dead_code)] std::mem::MaybeUninit<u8>);
        // SAFETY: any bytes are a valid `HugePage`, and the advice changes no contents. It may fail harmlessly.
        unsafe {
            let pages = memory.align_to_mut::<HugePage>().1;
            if pages.len() > 1 {
                libc::madvise(pages.as_mut_ptr().cast(), size_of_val(pages), libc::MADV_HUGEPAGE);
            }
        }
    }
}

impl<T> Deref for AlignedVec<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl<T> DerefMut for AlignedVec<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..self.start + self.len]
    }
}
