//! A thin layer over `fearless_simd`, so that each kernel of the [pme](https://docs.rs/pme) engine has one source for
//! all precisions and instruction sets. Apart from [`InstructionSet`] and [`Real`], it may change in any release.
//!
//! A kernel implements `Vectorized`, and `compile!` builds it in its own crate, once for each precision and set.
//! Everything that the kernel calls on vectors must be `#[inline(always)]`, or it is compiled for the baseline alone.
#![allow(unsafe_code, reason = "casts and unchecked loads for the kernels")]

mod aligned;
mod bits;
mod dispatch;
mod lookup;
mod real;
mod roots;
mod transpose;
mod vector;

#[doc(hidden)]
pub use aligned::AlignedVec;
pub use dispatch::InstructionSet;
#[doc(hidden)]
pub use dispatch::Vectorized;
#[doc(hidden)]
pub use lookup::Lookup;
#[doc(hidden)]
pub use real::ByPrecision;
pub use real::Real;
#[doc(hidden)]
pub use vector::Vector;

/// The lanes of the widest vector.
#[doc(hidden)]
pub const MAX_LANES: usize = 16;

/// Starts loading `values[index]` into the cache, where the processor has a way. Any index is allowed.
#[doc(hidden)]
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

/// Starts loading all of `values`, for a pass that walks across them in strides.
#[doc(hidden)]
#[inline(always)]
pub fn prefetch_all<T>(values: &[T]) {
    (0..values.len()).step_by((64 / size_of::<T>()).max(1)).for_each(|index| prefetch(values, index));
}
