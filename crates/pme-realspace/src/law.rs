//! The short-range law, from squared distances to its radial derivatives Bₙ.
//!
//! In units of the cutoff, a pair of scale s has s uₙ(r) − Lₙ(r²), where uₙ belongs to the bare kernel, and Lₙ is a polynomial
//! for the long-range part. So every split costs the same, and an excluded pair is finite at r = 0.

use pme_core::{JUMP_PER_ERROR, SourceColumns, Split};
use pme_math::RadialDerivatives;
use pme_math::polynomial::Polynomial;
use pme_simd::{Real, Vector};

use crate::bare::{Bare, EvenFit};
use crate::clusters::{CLUSTER, PerMember};

/// How closely the short-range law is fitted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fit {
    /// Relative to the kernel at the cutoff. Zero asks for the most.
    pub accuracy: f64,
    /// Whether the potential and the field must not jump, at the cutoff or elsewhere.
    pub is_smooth: bool,
    /// The rms component of the dipoles over the rms charge, or zero.
    pub dipole_length: f64,
}

#[derive(Debug)]
pub(crate) struct Law<T> {
    pub split: Split,
    fit: Fit,
    /// The columns that it is fitted for.
    pub has_columns: SourceColumns<bool>,
    bare: Bare<T>,
    /// L₀ and L₁, and then L₂ and L₃.
    long: [EvenFit<T>; 2],
    /// B₂ and B₃ within a Gaussian cloud.
    higher_shape: Option<EvenFit<T>>,
    /// What the mesh gives an atom from itself, negated.
    pub own: [T; 4],
}

impl<T: Real> Law<T> {
    pub fn new(split: &Split, fit: Fit, has_columns: SourceColumns<bool>) -> Self {
        let (unit, accuracy) = (split.scaled(1.0 / split.cutoff()), fit.accuracy.max(T::epsilon().wide()));
        let fitted = |accuracy: f64, end, function: &dyn Fn(f64) -> _| match fit.is_smooth {
            true => EvenFit::fit_to_end(accuracy, end, function),
            false => EvenFit::fit(accuracy, function),
        };
        let long = fitted(accuracy, unit.kernel().at(1.0), &|r| unit.long(r));
        let jump = if fit.is_smooth { T::epsilon().wide().max(JUMP_PER_ERROR * accuracy) } else { accuracy };
        let bare = Bare::fit(unit.kernel(), has_columns.widths, fit.dipole_length > 0.0, jump);
        let cloud = if let Bare::Clouds { reach, shape } = &bare { Some((*reach, shape)) } else { None };
        let (higher, higher_shape) = if has_columns.dipoles {
            // B₃ is weighted by two dipoles, and B₂ by one and a few terms more.
            let length = fit.dipole_length / split.cutoff();
            let accuracy = accuracy / (length * length.max(0.7) * 2.0);
            let shape = |reach| {
                EvenFit::fit(JUMP_PER_ERROR * accuracy, |r| RadialDerivatives::gaussian_cloud(reach, r).higher())
            };
            let end = unit.kernel().derivatives(1.0).higher();
            (fitted(accuracy, end, &|r| unit.long_derivatives(r).higher()), cloud.map(|(reach, _)| shape(reach)))
        } else {
            // A variation needs the exact derivatives of the fits, which are accurate if those are smooth.
            (long.continued(), cloud.map(|(_, shape)| shape.continued()))
        };
        let own = unit.long_derivatives(0.0).0.map(|value| T::of(-value));
        Self { split: split.clone(), fit, has_columns, bare, long: [long, higher], higher_shape, own }
    }

    /// Fits anew if the atoms have gained or lost their widths or dipoles.
    pub fn adapt(&mut self, has_columns: SourceColumns<bool>) {
        if (has_columns.widths, has_columns.dipoles) != (self.has_columns.widths, self.has_columns.dipoles) {
            *self = Self::new(&self.split, self.fit, has_columns);
        }
    }

    pub fn is_smooth(&self) -> bool {
        self.fit.is_smooth
    }

    pub fn is_coulomb(&self) -> bool {
        matches!(self.bare, Bare::Coulomb)
    }

    /// The `N` derivatives from the `FIRST` on. `scale` is applied to their bare parts. The widths count only for Gaussian
    /// charges. With `COULOMB`, the caller knows that the law is 1/r.
    #[inline(always)]
    pub fn at<V: Vector<Scalar = T>, const FIRST: usize, const N: usize, const COULOMB: bool>(
        &self,
        isa: V::Isa,
        squared: PerMember<V>,
        squared_widths: &PerMember<V>,
        scale: impl Fn(&mut PerMember<V>),
    ) -> [PerMember<V>; N] {
        let bare = if COULOMB { &Bare::Coulomb } else { &self.bare };
        let [first, second] = bare.at(isa, squared, squared_widths);
        let (mut all, mut values) = ([first, second, squared, squared], [squared; N]);
        if FIRST + N > 2 {
            bare.continue_derivatives(isa, self.higher_shape.as_ref(), [squared, *squared_widths], &mut all);
        }
        // A loop over the orders would not be unrolled, and would keep them in memory.
        macro_rules! finish {
            ($($order:literal => $long:expr,)*) => {$(
                if let Some(value) = values.get_mut(usize::wrapping_sub($order, FIRST)) {
                    scale(&mut all[$order]);
                    *value = less_long(isa, all[$order], $long, squared);
                }
            )*};
        }
        finish! {
            0 => &self.long[0].potential,
            1 => &self.long[0].field_over_r,
            2 => &self.long[1].potential,
            3 => &self.long[1].field_over_r,
        }
        values
    }
}

/// Takes the `long` part from the `bare` one, and leaves zero beyond the cutoff.
#[inline(always)]
fn less_long<V: Vector>(
    isa: V::Isa,
    mut bare: PerMember<V>,
    long: &Polynomial<V::Scalar>,
    squared: PerMember<V>,
) -> PerMember<V> {
    let long = long.at(isa, squared);
    for member in 0..CLUSTER {
        bare[member] = (bare[member] - long[member]).where_less(squared[member], V::constant(isa, 1.0));
    }
    bare
}

/// 2σ₁² + 2σ₂² of each member with the `others`, from the standard deviations.
#[inline(always)]
pub(crate) fn squared_widths<V: Vector>(mut members: PerMember<V>, others: V) -> PerMember<V> {
    for width in &mut members {
        let sum = width.mul_add(*width, others * others);
        *width = sum + sum;
    }
    members
}

#[cfg(test)]
mod tests {
    use pme_simd::{InstructionSet, Vectorized};

    use super::*;

    fn fitted(alpha: f64, accuracy: f64, is_smooth: bool) -> Law<f64> {
        let fit = Fit { accuracy, is_smooth, dipole_length: 0.0 };
        Law::new(&Split::gaussian(alpha, 1.0).unwrap(), fit, SourceColumns::default())
    }

    /// The potential and the field over r of a pair at this distance.
    struct At<'a, T>(&'a Law<T>, f64);

    impl At<'_, f64> {
        fn evaluate(self) -> [f64; 2] {
            InstructionSet::default().run(self)
        }
    }

    impl<T: Real> Vectorized<T> for At<'_, T> {
        type Output = [f64; 2];

        fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) -> [f64; 2] {
            let squared = [V::constant(isa, self.1 * self.1); CLUSTER];
            self.0
                .at::<V, 0, 2, false>(isa, squared, &squared, |_| {})
                .map(|values| values[0].sum().wide() / V::LANES as f64)
        }
    }

    #[test]
    fn a_gaussian_split_leaves_the_complementary_error_function() {
        let law = fitted(4.0, 1e-12, false);
        let erfc_of_one = 0.15729920705028513;
        assert!((At(&law, 0.25).evaluate()[0] - 4.0 * erfc_of_one).abs() < 1e-10);
        assert_eq!(At(&law, 1.01).evaluate(), [0.0; 2]);
    }

    #[test]
    fn a_smooth_law_ends_at_zero_and_its_field_is_the_slope_of_its_potential() {
        let law = fitted(3.0, 1e-4, true);
        let at = |r: f64| At(&law, r).evaluate();
        assert!(at(1.0 - 1e-12).iter().all(|value| value.abs() < 1e-11));
        assert!(((at(0.6 - 1e-6)[0] - at(0.6 + 1e-6)[0]) / 2e-6 - 0.6 * at(0.6)[1]).abs() < 1e-8);
    }
}
