//! The bare kernels on vectors: 1/r, Yukawa's, dispersion and the law of two Gaussian clouds, in units of the cutoff.

use pme_core::Kernel;
use pme_math::Radial;
use pme_math::polynomial::Polynomial;
use pme_simd::{Real, Vector};

use crate::clusters::{CLUSTER, PerMember};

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

    /// The next two radial derivatives.
    pub fn continued(&self) -> Self {
        let potential = self.field_over_r.derivative().times(-2.0);
        Self { field_over_r: potential.derivative().times(-2.0), potential }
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

impl<T: Real> Bare<T> {
    /// Yukawa's law and that of clouds change their form at some distance, where they jump by about the `accuracy`.
    pub fn fit(kernel: Kernel, has_clouds: bool, has_dipoles: bool, accuracy: f64) -> Self {
        let exponent = -(0.01 * accuracy).max(0.1 * T::epsilon().wide()).min(1e-3).ln();
        match kernel {
            Kernel::Yukawa { kappa } => {
                let range = (exponent / kappa).min(1.0);
                let squarings = (0.5 * kappa * range).log2().ceil().max(0.0) as i32;
                let rate = kappa * range / 2f64.powi(squarings);
                let root = Polynomial::fit(0.01 * accuracy / (1.0 + kappa), |t| (-rate * t).exp());
                Self::Yukawa { kappa, range, root, squarings }
            }
            Kernel::Dispersion => Self::Dispersion,
            _ if has_clouds => {
                // B₂ and B₃ each have one more factor of the exponent in their tails.
                let reach = (exponent + if has_dipoles { 2.0 * exponent.ln() } else { 0.0 }).sqrt();
                Self::Clouds { reach, shape: EvenFit::fit(0.1 * accuracy, |r| Radial::gaussian_cloud(reach, r)) }
            }
            _ => Self::Coulomb,
        }
    }

    /// B₀ and B₁: the potentials, and the fields over r.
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

    /// Fills B₂ and B₃ by r²Bₙ₊₁ = (2n + power) Bₙ + κ²Bₙ₋₁, or within a cloud from the fit of those, `higher`.
    #[inline(always)]
    pub fn continue_derivatives<V: Vector<Scalar = T>>(
        &self,
        isa: V::Isa,
        higher: Option<&EvenFit<T>>,
        [squared, squared_widths]: [PerMember<V>; 2],
        values: &mut [PerMember<V>; 4],
    ) {
        let (one, power) = (V::constant(isa, 1.0), if let Self::Dispersion = self { 6.0 } else { 1.0 });
        for member in 0..CLUSTER {
            let per_square = match squared[member].fast_inverse_root() {
                Some(inverse) => inverse * inverse,
                None if matches!(self, Self::Coulomb) => values[0][member] * values[0][member],
                None => one / squared[member],
            };
            // Far beyond the cutoff the higher powers would underflow, which is slow.
            let per_square = per_square.where_less(squared[member], one);
            for n in 1..3 {
                let mut sum = values[n][member] * V::constant(isa, 2.0 * n as f64 + power);
                if let Self::Yukawa { kappa, .. } = self {
                    sum = values[n - 1][member].mul_add(V::constant(isa, kappa * kappa), sum);
                }
                values[n + 1][member] = sum * per_square;
            }
        }
        let (Self::Clouds { reach, .. }, Some(shape)) = (self, higher) else { return };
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
                values[n + 2][member] =
                    (inner[n][member] * unit).if_less_else(scaled[member], one, values[n + 2][member]);
            }
        }
    }
}
