//! erfc(αr)/r and its derivatives for a batch of pairs, precise to rounding. A call of the library for each pair takes ten
//! times as long.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG2_E};
use std::sync::LazyLock;

use pme_math::RadialDerivatives;
use pme_math::polynomial::Polynomial;
use pme_math::special::erfcx;
use pme_simd::{Vector, Vectorized};

/// Vectors that are evaluated together, so that their chains of multiply-adds overlap.
const UNROLL: usize = 4;
/// (x + this) erfcx(x) is smooth in x/(x + this), up to infinity.
const KNEE: f64 = 3.75;
/// Beyond this αr the Gaussian would underflow.
const LARGEST: f64 = 26.0;

/// Fits of (x + KNEE) erfcx(x), and of 2^(x − ½).
static FITS: LazyLock<[Polynomial<f64>; 2]> = LazyLock::new(|| {
    let scaled = |u: f64| KNEE / (1.0 - u) * erfcx(KNEE * u / (1.0 - u));
    [Polynomial::fit(0.0, scaled), Polynomial::fit(0.0, |x| (x - 0.5).exp2())]
});

pub(crate) struct Screened<'a> {
    pub alpha: f64,
    /// The squared distances, and further numbers up to a multiple of 32.
    pub squares: &'a [f64],
    pub laws: &'a mut [RadialDerivatives],
}

impl Vectorized<f64> for Screened<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let ([scaled, power], splat) = (&*FITS, |value: f64| V::splat(isa, value));
        let rate = 2.0 * self.alpha * self.alpha;
        for (laws, squares) in self.laws.chunks_mut(UNROLL * V::LANES).zip(self.squares.chunks(UNROLL * V::LANES)) {
            let [mut inverses, mut weights, mut places, mut fractions, mut octaves] = [[splat(0.0); UNROLL]; 5];
            for n in 0..UNROLL {
                let r = V::load(isa, &squares[n * V::LANES..]).sqrt();
                let x = (r * splat(self.alpha)).min(splat(LARGEST));
                (inverses[n], weights[n]) = (splat(1.0) / r, splat(1.0) / (x + splat(KNEE)));
                let exponent = x * x * splat(LOG2_E);
                (places[n], fractions[n], octaves[n]) =
                    (x * weights[n], exponent.round() - exponent + splat(0.5), exponent.round());
                octaves[n].lanes_mut().iter_mut().for_each(|octave| *octave = half_to_the(*octave));
            }
            let (scaled, power) = (scaled.at(isa, places), power.at(isa, fractions));
            for (n, laws) in laws.chunks_mut(V::LANES).enumerate().take(UNROLL) {
                let (gaussian, per_square) = (power[n] * octaves[n], inverses[n] * inverses[n]);
                let (mut values, mut cloud) = (
                    [gaussian * scaled[n] * weights[n] * inverses[n]; 4],
                    gaussian * splat(self.alpha * FRAC_2_SQRT_PI),
                );
                for order in 1..4 {
                    values[order] = values[order - 1].mul_add(splat(2.0 * order as f64 - 1.0), cloud) * per_square;
                    cloud = cloud * splat(rate);
                }
                V::into_quads(
                    values,
                    #[inline(always)]
                    |lane, values| laws.get_mut(lane).into_iter().for_each(|law| values.store(&mut law.0)),
                );
            }
        }
    }
}

/// 2⁻ⁿ for a whole n from 0 to 1022. The sum holds the biased exponent in its lowest bits.
#[inline(always)]
fn half_to_the(n: f64) -> f64 {
    f64::from_bits((((1u64 << 52) + 1023) as f64 - n).to_bits() << 52)
}

#[cfg(test)]
mod tests {
    use pme_core::InstructionSet;

    use super::*;

    #[test]
    fn it_agrees_with_the_library_to_rounding() {
        let squares: Vec<f64> = (1..=640).map(|step| (f64::from(step) / 160.0).powi(2)).collect();
        for instructions in InstructionSet::available() {
            let mut laws = vec![RadialDerivatives::default(); squares.len()];
            instructions.run(Screened { alpha: 2.0, squares: &squares, laws: &mut laws });
            for (RadialDerivatives([found, ..]), r) in laws.into_iter().zip(squares.iter().map(|square| square.sqrt()))
            {
                let error = found * r / libm::erfc(2.0 * r) - 1.0;
                assert!(error.abs() < 2e-15 * (1.0 + 4.0 * r * r), "{error:e} at {r}");
            }
        }
    }
}
