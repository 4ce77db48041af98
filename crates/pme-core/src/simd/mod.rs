//! A thin layer over `fearless_simd`, so that each kernel has one source for all precisions and instruction sets.
//!
//! A kernel implements [`Vectorized`], and [`InstructionSet::run`] compiles it once for each set. Everything that the
//! kernel calls on vectors must be `#[inline(always)]`, or it is compiled for the baseline alone.
#![allow(unsafe_code, reason = "casts and unchecked loads for the kernels")]

mod aligned;
mod dispatch;
mod roots;
mod transpose;
mod vector;

pub use aligned::AlignedVec;
pub use dispatch::{InstructionSet, Real, Vectorized};
pub use vector::Vector;

/// The lanes of the widest vector.
pub const MAX_LANES: usize = 16;

/// Starts loading `values[index]` into the cache, where the processor has a way. Any index is allowed.
#[inline(always)]
pub fn prefetch<T>(#[allow(unused_variables)] values: &[T], #[allow(unused_variables)] index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(
            values.as_ptr().wrapping_add(index).cast(),
        );
    }
}
