//! The further derivatives of the short-range law, which dipoles and second derivatives need.

use pme_core::{JUMP_PER_ERROR, Split};
use pme_math::RadialDerivatives;
use pme_simd::{Real, Vector};

use crate::clusters::CLUSTER;
use crate::law::{Bare, EvenFit, Law, PerMember, subtract};

/// The rungs B₂ and B₃ of a [`Law`].
#[derive(Debug)]
pub(crate) struct HigherLaw<T> {
    long: EvenFit<T>,
    /// That of Gaussian charges.
    shape: Option<EvenFit<T>>,
    /// What the mesh gives an atom from itself, negated.
    pub own: RadialDerivatives,
}

impl<T: Real> HigherLaw<T> {
    /// The exact derivatives of the `law` of this `split`. They are accurate only if that is smooth.
    pub fn derived(law: &Law<T>, split: &Split) -> Self {
        let shape = if let Bare::Clouds { shape, .. } = &law.bare { Some(shape.derivatives()) } else { None };
        Self {
            long: law.long.derivatives(),
            shape,
            own: split.scaled(1.0 / split.cutoff()).long_derivatives(0.0).times(-1.0),
        }
    }

    /// Fitted such that dipoles of this rms `length` keep the `accuracy` of charges.
    pub fn fit(law: &Law<T>, split: &Split, length: f64, accuracy: f64, is_smooth: bool) -> Self {
        let (split, length) = (split.scaled(1.0 / split.cutoff()), length / split.cutoff());
        // B₃ is weighted by two dipoles, and B₂ by one and a few terms more.
        let accuracy = accuracy.max(T::epsilon().wide()) / (length * length.max(0.7) * 2.0);
        let long = |r: f64| split.long_derivatives(r).higher();
        let long = match is_smooth {
            true => EvenFit::fit_to_end(accuracy, split.kernel().derivatives(1.0).higher(), long),
            false => EvenFit::fit(accuracy, long),
        };
        let shape = |reach: f64| {
            EvenFit::fit(JUMP_PER_ERROR * accuracy, |r| RadialDerivatives::gaussian_cloud(reach, r).higher())
        };
        let shape = if let Bare::Clouds { reach, .. } = law.bare { Some(shape(reach)) } else { None };
        Self { long, shape, own: split.long_derivatives(0.0).times(-1.0) }
    }
}

impl<T: Real> EvenFit<T> {
    /// The next two rungs of its ladder.
    fn derivatives(&self) -> Self {
        let potential = self.field_over_r.derivative().times(-2.0);
        Self { field_over_r: potential.derivative().times(-2.0), potential }
    }
}

impl<T: Real> Law<T> {
    /// Like [`Self::at`], for so many rungs of the ladder. With `PLAIN`, the law is 1/r and the first rung has no meaning.
    #[inline(always)]
    pub fn ladder<V: Vector<Scalar = T>, const PLAIN: bool>(
        &self,
        isa: V::Isa,
        (higher, count): (&HigherLaw<T>, usize),
        [squared, squared_widths]: [PerMember<V>; 2],
        scale: impl Fn(&mut PerMember<V>),
    ) -> [PerMember<V>; 4] {
        let bare = if PLAIN { &Bare::Coulomb } else { &self.bare };
        let [first, second] = bare.at(isa, squared, &squared_widths);
        let mut rungs = [first, second, squared, squared];
        bare.climb(isa, higher, [squared, squared_widths], &mut rungs);
        let [zeroth, first, second, third] = &mut rungs;
        // A loop over the rungs would not be unrolled, and would keep them in memory.
        macro_rules! finish {
            ($($rung:ident if $is_needed:expr => $long:expr,)*) => {$(
                if $is_needed {
                    scale($rung);
                    subtract(isa, $rung, $long, squared);
                }
            )*};
        }
        finish! {
            zeroth if !PLAIN => &self.long.potential,
            first if count > 1 => &self.long.field_over_r,
            second if count > 2 => &higher.long.potential,
            third if count > 3 => &higher.long.field_over_r,
        }
        rungs
    }
}

impl<T: Real> Bare<T> {
    /// Fills the higher rungs by r²Bₙ₊₁ = (2n + power) Bₙ + κ²Bₙ₋₁, or within a cloud from its shape.
    #[inline(always)]
    fn climb<V: Vector<Scalar = T>>(
        &self,
        isa: V::Isa,
        higher: &HigherLaw<T>,
        [squared, squared_widths]: [PerMember<V>; 2],
        rungs: &mut [PerMember<V>; 4],
    ) {
        let (one, power) = (V::constant(isa, 1.0), if let Self::Dispersion = self { 6.0 } else { 1.0 });
        for member in 0..CLUSTER {
            let per_square = match squared[member].fast_inverse_root() {
                Some(inverse) => inverse * inverse,
                None if matches!(self, Self::Coulomb) => rungs[0][member] * rungs[0][member],
                None => one / squared[member],
            };
            // Far beyond the cutoff the higher powers would underflow, which is slow.
            let per_square = per_square.where_less(squared[member], one);
            for n in 1..3 {
                let mut sum = rungs[n][member] * V::constant(isa, 2.0 * n as f64 + power);
                if let Self::Yukawa { kappa, .. } = self {
                    sum = rungs[n - 1][member].mul_add(V::constant(isa, kappa * kappa), sum);
                }
                rungs[n + 1][member] = sum * per_square;
            }
        }
        let (Self::Clouds { reach, .. }, Some(shape)) = (self, &higher.shape) else { return };
        let (mut per_square, mut scaled) = (squared, squared);
        for member in 0..CLUSTER {
            per_square[member] = V::constant(isa, reach.powi(-2)) / squared_widths[member];
            scaled[member] = squared[member] * per_square[member];
        }
        let inner = [shape.potential.at(isa, scaled), shape.field_over_r.at(isa, scaled)];
        for member in 0..CLUSTER {
            let mut unit = per_square[member].sqrt() * per_square[member];
            for n in 0..2 {
                unit = unit * per_square[member];
                rungs[n + 2][member] =
                    (inner[n][member] * unit).if_less_else(scaled[member], one, rungs[n + 2][member]);
            }
        }
    }
}
