//! The short-range law, from squared distances to fields and potentials.
//!
//! In units of the cutoff, a pair of scale s has the potential s u(r) − L(r²) and the field (s f(r) − F(r²)) **r**, where
//! u and f are the bare kernel's, and L and F are polynomials for the long-range part. So every split costs the
//! same, and an excluded pair is finite at r = 0.

use pme_core::{JUMP_PER_ERROR, Kernel, Split};
use pme_math::Radial;
use pme_math::polynomial::Polynomial;
use pme_simd::{Real, Vector};

use crate::clusters::CLUSTER;

/// One value for each member of a cluster, against a vector of neighbours.
pub(crate) type PerMember<V> = [V; CLUSTER];

/// A smooth, even function of r up to one, as polynomials in r².
#[derive(Debug)]
pub(crate) struct EvenFit<T> {
    pub potential: Polynomial<T>,
    pub field_over_r: Polynomial<T>,
}

impl<T: Real> EvenFit<T> {
    pub fn fit(accuracy: f64, function: impl Fn(f64) -> Radial) -> Self {
        Self {
            // Relative to their scales, potentials gather more error than forces do.
            potential: Polynomial::fit(0.25 * accuracy, |squared| function(squared.sqrt()).potential),
            field_over_r: Polynomial::fit(accuracy, |squared| function(squared.sqrt()).field_over_r),
        }
    }

    /// The field is the exact derivative of the potential, and both have the values `end` at r = 1.
    pub fn fit_to_end(accuracy: f64, end: Radial, function: impl Fn(f64) -> Radial) -> Self {
        // The derivative by r² is −½ of the field over r.
        let [potential, slope] = Polynomial::fit_with_derivative(
            0.5 * accuracy,
            function(0.0).potential,
            [end.potential, -0.5 * end.field_over_r],
            3,
            |squared| -0.5 * function(squared.sqrt()).field_over_r,
        );
        Self { potential, field_over_r: slope.times(-2.0) }
    }
}

#[derive(Debug)]
pub(crate) enum Bare<T> {
    Coulomb,
    Dispersion,
    /// exp(−κr) is a polynomial in min(r/range, 1), squared some times.
    Yukawa {
        kappa: f64,
        range: f64,
        root: Polynomial<T>,
        squarings: i32,
    },
    /// erf(r/w)/r, which is 1/r from `reach` widths on.
    Clouds {
        reach: f64,
        shape: EvenFit<T>,
    },
}

#[derive(Debug)]
pub(crate) struct Law<T> {
    pub bare: Bare<T>,
    pub long: EvenFit<T>,
    /// What the mesh gives a unit charge from itself, negated.
    pub own_potential: T,
}

impl<T: Real> Law<T> {
    /// A law that `is_smooth` has no jump in its potential or field, at the cutoff or elsewhere.
    pub fn fit(split: &Split, [has_clouds, has_dipoles]: [bool; 2], accuracy: f64, is_smooth: bool) -> Self {
        let (split, accuracy) = (split.scaled(1.0 / split.cutoff()), accuracy.max(T::epsilon().wide()));
        let long = if is_smooth {
            EvenFit::fit_to_end(accuracy, split.kernel().at(1.0), |r| split.long(r))
        } else {
            EvenFit::fit(accuracy, |r| split.long(r))
        };
        // The bare laws of Yukawa and of clouds change their form at some distance, where the fit's error is a jump.
        let accuracy = if is_smooth { T::epsilon().wide().max(JUMP_PER_ERROR * accuracy) } else { accuracy };
        let exponent = -(0.01 * accuracy).max(0.1 * T::epsilon().wide()).min(1e-3).ln();
        let bare = match split.kernel() {
            Kernel::Yukawa { kappa } => {
                let range = (exponent / kappa).min(1.0);
                let squarings = (0.5 * kappa * range).log2().ceil().max(0.0) as i32;
                let rate = kappa * range / 2f64.powi(squarings);
                Bare::Yukawa {
                    kappa,
                    range,
                    root: Polynomial::fit(0.01 * accuracy / (1.0 + kappa), |t| (-rate * t).exp()),
                    squarings,
                }
            }
            Kernel::Dispersion => Bare::Dispersion,
            _ if has_clouds => {
                // Each of the two higher rungs has one more factor of the exponent in its tail.
                let reach = (exponent + if has_dipoles { 2.0 * exponent.ln() } else { 0.0 }).sqrt();
                Bare::Clouds { reach, shape: EvenFit::fit(0.1 * accuracy, |r| Radial::gaussian_cloud(reach, r)) }
            }
            _ => Bare::Coulomb,
        };
        Self { bare, long, own_potential: T::of(-split.long(0.0).potential) }
    }

    pub fn has_clouds(&self) -> bool {
        matches!(self.bare, Bare::Clouds { .. })
    }

    pub fn is_coulomb(&self) -> bool {
        matches!(self.bare, Bare::Coulomb)
    }

    /// The potentials and the fields over r, of which only those that are asked for have a meaning. `scale` is applied to
    /// the bare parts. The widths count only for Gaussian charges. With `COULOMB`, the caller knows that the law is 1/r.
    #[inline(always)]
    pub fn at<V: Vector<Scalar = T>, const FIELDS: bool, const POTENTIALS: bool, const COULOMB: bool>(
        &self,
        isa: V::Isa,
        squared: PerMember<V>,
        squared_widths: &PerMember<V>,
        scale: impl Fn(&mut PerMember<V>),
    ) -> [PerMember<V>; 2] {
        let mut results = if COULOMB { &Bare::Coulomb } else { &self.bare }.at(isa, squared, squared_widths);
        let [potentials, fields] = &mut results;
        if FIELDS {
            scale(fields);
            subtract(isa, fields, &self.long.field_over_r, squared);
        }
        if POTENTIALS {
            scale(potentials);
            subtract(isa, potentials, &self.long.potential, squared);
        }
        results
    }
}

/// Takes the `long` part from the `bare` one, and leaves zero beyond the cutoff.
#[inline(always)]
pub(crate) fn subtract<V: Vector>(
    isa: V::Isa,
    bare: &mut PerMember<V>,
    long: &Polynomial<V::Scalar>,
    squared: PerMember<V>,
) {
    let long = long.at(isa, squared);
    for member in 0..CLUSTER {
        bare[member] = (bare[member] - long[member]).where_less(squared[member], V::constant(isa, 1.0));
    }
}

impl<T: Real> Bare<T> {
    /// The potentials, and the fields over r.
    #[inline(always)]
    pub fn at<V: Vector<Scalar = T>>(
        &self,
        isa: V::Isa,
        squared: PerMember<V>,
        squared_widths: &PerMember<V>,
    ) -> [PerMember<V>; 2] {
        let (one, mut r, mut potentials, mut fields) = (V::constant(isa, 1.0), squared, squared, squared);
        for member in 0..CLUSTER {
            if let (Some(inverse), Some(cube)) =
                (squared[member].fast_inverse_root(), squared[member].fast_inverse_root_cubed())
            {
                r[member] = squared[member] * inverse;
                (potentials[member], fields[member]) = (inverse, cube);
            } else {
                // On narrower vectors the divider keeps up, and their estimates differ between makers of processors.
                r[member] = squared[member].sqrt();
                fields[member] = one / (squared[member] * r[member]);
                potentials[member] = fields[member] * squared[member];
            }
        }
        match self {
            Self::Coulomb => {}
            Self::Dispersion => {
                for member in 0..CLUSTER {
                    let (inverse, inverse_sixth) = (potentials[member], fields[member] * fields[member]);
                    potentials[member] = -inverse_sixth;
                    fields[member] = V::constant(isa, -6.0) * inverse_sixth * inverse * inverse;
                }
            }
            Self::Yukawa { kappa, range, root, squarings } => {
                let mut scaled = r;
                for member in 0..CLUSTER {
                    scaled[member] = (r[member] * V::constant(isa, 1.0 / range)).min(one);
                }
                for (member, mut decay) in root.at(isa, scaled).into_iter().enumerate() {
                    for _ in 0..*squarings {
                        decay = decay * decay;
                    }
                    potentials[member] = potentials[member] * decay;
                    fields[member] = fields[member] * decay * r[member].mul_add(V::constant(isa, *kappa), one);
                }
            }
            Self::Clouds { reach, shape } => {
                let (mut per_reach, mut scaled) = (squared, squared);
                for member in 0..CLUSTER {
                    per_reach[member] = V::constant(isa, 1.0 / reach) / squared_widths[member].sqrt();
                    scaled[member] = squared[member] * per_reach[member] * per_reach[member];
                }
                let (inner_potentials, inner_fields) =
                    (shape.potential.at(isa, scaled), shape.field_over_r.at(isa, scaled));
                for member in 0..CLUSTER {
                    let (unit, inside) = (per_reach[member], scaled[member]);
                    potentials[member] =
                        (inner_potentials[member] * unit).if_less_else(inside, one, potentials[member]);
                    fields[member] =
                        (inner_fields[member] * unit * unit * unit).if_less_else(inside, one, fields[member]);
                }
            }
        }
        [potentials, fields]
    }
}

#[cfg(test)]
mod tests {
    use pme_simd::{InstructionSet, Vectorized};

    use super::*;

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
                .at::<V, true, true, false>(isa, squared, &squared, |_| {})
                .map(|values| values[0].sum().wide() / V::LANES as f64)
        }
    }

    #[test]
    fn a_gaussian_split_leaves_the_complementary_error_function() {
        let law = Law::<f64>::fit(&Split::gaussian(4.0, 1.0).unwrap(), [false; 2], 1e-12, false);
        let erfc_of_one = 0.15729920705028513;
        assert!((At(&law, 0.25).evaluate()[0] - 4.0 * erfc_of_one).abs() < 1e-10);
        assert_eq!(At(&law, 1.01).evaluate(), [0.0; 2]);
    }

    #[test]
    fn a_smooth_law_ends_at_zero_and_its_field_is_the_slope_of_its_potential() {
        let law = Law::<f64>::fit(&Split::gaussian(3.0, 1.0).unwrap(), [false; 2], 1e-4, true);
        let at = |r: f64| At(&law, r).evaluate();
        assert!(at(1.0 - 1e-12).iter().all(|value| value.abs() < 1e-11));
        assert!(((at(0.6 - 1e-6)[0] - at(0.6 + 1e-6)[0]) / 2e-6 - 0.6 * at(0.6)[1]).abs() < 1e-8);
    }
}
