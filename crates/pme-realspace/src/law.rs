//! The short-range law, from squared distances to fields and potentials.
//!
//! In units of the cutoff, a pair of scale s has the potential s u(r) − L(r²) and the field (s f(r) − F(r²)) **r**, where
//! u and f are the bare kernel's, and L and F are polynomials for the long-range part. So every split costs the
//! same, and an excluded pair is finite at r = 0.

use pme_core::polynomial::Polynomial;
use pme_core::simd::{Real, Vector};
use pme_core::{Kernel, Radial, Split};

use crate::CLUSTER;

/// One value for each member of a cluster, against a vector of neighbours.
pub(crate) type PerMember<V> = [V; CLUSTER];

/// A smooth, even function of r up to one, as polynomials in r².
#[derive(Debug)]
struct Smooth<T> {
    potential: Polynomial<T>,
    field_over_r: Polynomial<T>,
}

impl<T: Real> Smooth<T> {
    fn fit(accuracy: f64, function: impl Fn(f64) -> Radial) -> Self {
        Self {
            // Relative to their scales, potentials gather more error than forces do.
            potential: Polynomial::fit(0.25 * accuracy, |squared| function(squared.sqrt()).potential),
            field_over_r: Polynomial::fit(accuracy, |squared| function(squared.sqrt()).field_over_r),
        }
    }
}

#[derive(Debug)]
enum Bare<T> {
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
        shape: Smooth<T>,
    },
}

#[derive(Debug)]
pub(crate) struct Law<T> {
    bare: Bare<T>,
    long: Smooth<T>,
    /// What the mesh gives a unit charge from itself, negated.
    pub own_potential: T,
}

impl<T: Real> Law<T> {
    pub fn fit(split: &Split, has_clouds: bool, accuracy: f64) -> Self {
        let (split, accuracy) = (split.scaled(1.0 / split.cutoff()), accuracy.max(T::epsilon().wide()));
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
                let reach = exponent.sqrt();
                Bare::Clouds { reach, shape: Smooth::fit(0.1 * accuracy, |r| Radial::gaussian_cloud(reach, r)) }
            }
            _ => Bare::Coulomb,
        };
        Self { bare, long: Smooth::fit(accuracy, |r| split.long(r)), own_potential: T::of(-split.long(0.0).potential) }
    }

    pub fn has_clouds(&self) -> bool {
        matches!(self.bare, Bare::Clouds { .. })
    }

    /// Replaces the squared distances in `first` by fields over r, and the squared widths in `second`, if there are
    /// any, by potentials. The leading entries have `scales`.
    #[inline(always)]
    pub fn apply<V: Vector<Scalar = T>, const FIELDS: bool, const POTENTIALS: bool>(
        &self,
        isa: V::Isa,
        scales: &[T],
        first: &mut [PerMember<V>],
        second: &mut [PerMember<V>],
    ) {
        let (zero, one) = (V::zero(isa), V::constant(isa, 1.0));
        let mut scales = scales.chunks_exact(CLUSTER * V::LANES);
        for (first, second) in first.iter_mut().zip(second) {
            let squared = *first;
            let [mut potentials, mut fields] = self.bare.at(isa, squared, second);
            if let Some(scales) = scales.next() {
                for member in 0..CLUSTER {
                    let scale = V::load(isa, &scales[member * V::LANES..]);
                    potentials[member] = (scale * potentials[member]).where_less(zero, scale * scale);
                    fields[member] = (scale * fields[member]).where_less(zero, scale * scale);
                }
            }
            if FIELDS {
                let long = self.long.field_over_r.at(isa, squared);
                for member in 0..CLUSTER {
                    first[member] = (fields[member] - long[member]).where_less(squared[member], one);
                }
            }
            if POTENTIALS {
                let long = self.long.potential.at(isa, squared);
                for member in 0..CLUSTER {
                    second[member] = (potentials[member] - long[member]).where_less(squared[member], one);
                }
            }
        }
    }
}

impl<T: Real> Bare<T> {
    /// The potentials, and the fields over r.
    #[inline(always)]
    fn at<V: Vector<Scalar = T>>(
        &self,
        isa: V::Isa,
        squared: PerMember<V>,
        squared_widths: &PerMember<V>,
    ) -> [PerMember<V>; 2] {
        let (one, mut r, mut potentials, mut fields) = (V::constant(isa, 1.0), squared, squared, squared);
        for member in 0..CLUSTER {
            if let Some(inverse) = squared[member].fast_inverse_root() {
                r[member] = squared[member] * inverse;
                (potentials[member], fields[member]) = (inverse, inverse * inverse * inverse);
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
