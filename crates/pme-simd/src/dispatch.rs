//! Chooses the instruction set at run time.

use std::fmt::{self, Debug};

use fearless_simd::{Level, Simd, f32x4, f64x4};
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
use fearless_simd::{f32x8, f32x16, f64x8};
use pme_error::{Error, Result};

use crate::real::Real;
use crate::vector::{Vector, enter};

/// A computation on vectors of `T`, of whichever width the processor has.
pub trait Vectorized<T> {
    /// What it returns.
    type Output;

    /// The body. Mark it `#[inline(always)]`.
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) -> Self::Output;
}

/// A set of vector instructions that this processor has. The default is the widest.
#[derive(Clone, Copy)]
pub struct InstructionSet(Available);

#[derive(Clone, Copy)]
enum Available {
    Baseline,
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    Avx2(fearless_simd::Avx2),
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    Avx512(fearless_simd::Avx512),
}

impl InstructionSet {
    /// Every set that this processor has, from the baseline to the widest.
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let detected = [Level::new().as_avx2().map(Available::Avx2), Level::new().as_avx512().map(Available::Avx512)];
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let detected: [Option<Available>; 0] = [];
        [Available::Baseline].into_iter().chain(detected.into_iter().flatten()).map(Self)
    }

    /// `"avx512"`, `"avx2"`, `"neon"` or `"baseline"`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Available::Baseline if cfg!(target_arch = "aarch64") => "neon",
            Available::Baseline => "baseline",
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Available::Avx2(_) => "avx2",
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Available::Avx512(_) => "avx512",
        }
    }

    /// Runs `kernel` compiled for this set.
    #[doc(hidden)]
    #[inline]
    pub fn run<T: Dispatch, K: Vectorized<T>>(self, kernel: K) -> K::Output {
        T::dispatch(self, kernel)
    }

    /// The lanes of the vectors that [`Self::run`] uses.
    #[doc(hidden)]
    pub fn lanes<T: Real>(self) -> usize {
        let bytes = match self.0 {
            Available::Baseline => 16,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Available::Avx2(_) => 32,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Available::Avx512(_) => 64,
        };
        (bytes / size_of::<T>()).max(4)
    }
}

impl Default for InstructionSet {
    fn default() -> Self {
        Self::available().last().unwrap_or(Self(Available::Baseline))
    }
}

impl std::str::FromStr for InstructionSet {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::available().find(|set| set.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let names: Vec<_> = Self::available().map(Self::name).collect();
            Error::invalid("instructions", format!("this processor has {}, but not {name:?}", names.join(", ")))
        })
    }
}

impl PartialEq for InstructionSet {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Debug for InstructionSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// Gives a kernel `Name<'_, T>` the method `run_on(instructions)`, and compiles it here for both precisions.
#[doc(hidden)]
#[macro_export]
macro_rules! compile {
    ($kernel:ident) => {
        $crate::compile!($kernel -> ());
    };
    ($kernel:ident -> $output:ty) => {
        impl<T: $crate::Real> $kernel<'_, T> {
            #[inline]
            pub(crate) fn run_on(self, instructions: $crate::InstructionSet) -> $output {
                struct Compiled;
                impl $crate::ByPrecision for Compiled {
                    type Input<'a, T: $crate::Real> = ($crate::InstructionSet, $kernel<'a, T>);
                    type Output<T: $crate::Real> = $output;

                    #[inline(never)]
                    fn single((instructions, kernel): Self::Input<'_, f32>) -> $output {
                        instructions.run(kernel)
                    }

                    #[inline(never)]
                    fn double((instructions, kernel): Self::Input<'_, f64>) -> $output {
                        instructions.run(kernel)
                    }
                }
                T::call::<Compiled>((instructions, self))
            }
        }
    };
}

/// The vectors that each instruction set has for one precision.
pub trait Dispatch: Real {
    fn dispatch<K: Vectorized<Self>>(set: InstructionSet, kernel: K) -> K::Output;
}

#[inline(always)]
fn run_on<S: Simd, V: Vector<Isa = S>, K: Vectorized<V::Scalar>>(isa: S, kernel: K) -> K::Output {
    enter(
        isa,
        #[inline(always)]
        || kernel.run::<V>(isa),
    )
}

/// What every processor of the target has.
#[cfg(target_arch = "aarch64")]
fn baseline() -> impl Simd {
    Level::baseline().as_neon().expect("NEON is part of AArch64")
}

#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
fn baseline() -> impl Simd {
    Level::baseline().as_sse2().expect("Rust's x86 targets have SSE2")
}

#[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
fn baseline() -> impl Simd {
    fearless_simd::Fallback::new()
}

macro_rules! dispatch {
    ($scalar:ty, $baseline:ident, $avx2:ident, $avx512:ident) => {
        impl Dispatch for $scalar {
            #[inline]
            fn dispatch<K: Vectorized<Self>>(set: InstructionSet, kernel: K) -> K::Output {
                match set.0 {
                    Available::Baseline => run_on::<_, $baseline<_>, K>(baseline(), kernel),
                    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
                    Available::Avx2(isa) => run_on::<_, $avx2<_>, K>(isa, kernel),
                    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
                    Available::Avx512(isa) => run_on::<_, $avx512<_>, K>(isa, kernel),
                }
            }
        }
    };
}

dispatch!(f32, f32x4, f32x8, f32x16);
dispatch!(f64, f64x4, f64x4, f64x8);
