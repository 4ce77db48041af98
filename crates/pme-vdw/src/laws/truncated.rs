//! The checked law of two types, with its cutoff and its modifier.

use std::f64::consts::LN_2;

use pme_core::{Error, Result};
use pme_math::Radial;
use pme_math::quadrature::{integrate, integrate_adaptively};

use super::law::{Form, Law};
use crate::Modifier;
use crate::sum::check_cutoff;

/// The tail's integral has to converge within so many doublings of the distance. That of r^−3.3 needs 150 at most.
const MOST_DOUBLINGS: usize = 200;

pub(super) struct Truncated {
    /// As the user counts them.
    pub types: [usize; 2],
    pub form: Form,
    pub cutoff: f64,
    /// In this cutoff.
    modifier: Modifier,
    /// The energy at the cutoff, if the modifier takes it away.
    shift: f64,
}

impl Truncated {
    pub fn new(types: [usize; 2], law: &Law, cutoff: f64, modifier: Modifier) -> Result<Self> {
        let form = law.form().map_err(|reason| flaw(types, reason))?.clone();
        check_cutoff("cutoff of a pair law", cutoff)?;
        if let Form::Table(spline) = &form
            && spline.end() < cutoff
        {
            return Err(flaw(
                types,
                &format!("has a table that ends at {}, before its cutoff of {cutoff}", spline.end()),
            ));
        }
        let shift = if modifier == Modifier::Shift { form.at(cutoff.next_down()).0 } else { 0.0 };
        Ok(Self { types, form, cutoff, modifier: modifier.in_cutoffs(cutoff)?, shift })
    }

    /// The modified law at `distances` below the cutoff, with two buffers of their length. At no distance it has no force.
    pub fn at_all(&self, distances: &[f64], energies: &mut [f64], forces: &mut [f64]) -> impl Iterator<Item = Radial> {
        self.form.at_all(distances, energies, forces);
        let (cutoff, per_cutoff) = (self.cutoff, self.cutoff.recip());
        let is_shifted_anew = self.modifier == Modifier::Shift && self.form.is_varying();
        let shift = if is_shifted_anew { self.form.at(cutoff.next_down()).0 } else { self.shift };
        distances.iter().zip(&*energies).zip(&*forces).map(move |((&r, &energy), &force)| {
            let in_cutoffs = Radial::new(energy, if r > 0.0 { force * cutoff * cutoff / r } else { 0.0 });
            let law = self.modifier.applied_to(in_cutoffs, shift, r * per_cutoff);
            Radial::new(law.potential, law.field_over_r * per_cutoff * per_cutoff)
        })
    }

    /// The modified energy below the cutoff.
    pub fn energy(&self, r: f64) -> f64 {
        self.at_all(&[r], &mut [0.0], &mut [0.0]).map(|law| law.potential).sum()
    }

    /// ∫ r² ΔU dr, and −⅓ ∫ r³ ΔU′ dr without the jump at the cutoff, where ΔU is what the cutoff and the modifier take.
    pub fn tail(&self, relative_error: f64) -> Result<[f64; 2]> {
        let (cutoff, plain) = (self.cutoff, |r: f64| self.form.at(r).0);
        let over_log = |low: f64, high: f64, law: &dyn Fn(f64) -> f64| {
            let integrand = |log: f64| (3.0 * log).exp() * law(cutoff * log.exp());
            let size = integrate(low, high, 1, |log| integrand(log).abs());
            (integrate_adaptively(low, high, relative_error * size, integrand), size)
        };
        let switched = |start: f64| over_log(start.ln(), 0.0, &|r| plain(r) - self.energy(r)).0;
        let (mut sum, mut largest) = (self.shift / 3.0 + self.modifier.start().map_or(0.0, switched), 0.0f64);
        for low in (0..MOST_DOUBLINGS).map(|doubling| doubling as f64 * LN_2) {
            let (part, size) = over_log(low, low + LN_2, &plain);
            (sum, largest) = (sum + part, largest.max(size));
            if !sum.is_finite() {
                let reason = format!("has no tail correction, as it is not finite beyond r = {:e}", cutoff * low.exp());
                return Err(flaw(self.types, &reason));
            } else if size <= relative_error * largest {
                return Ok([sum, sum + self.energy(cutoff.next_down()) / 3.0].map(|sum| sum * cutoff.powi(3)));
            }
        }
        Err(flaw(self.types, "has no tail correction, as it does not fall clearly faster than r⁻³"))
    }
}

/// The `reason` is a predicate for the law of these `types`.
pub(super) fn flaw([a, b]: [usize; 2], reason: &str) -> Error {
    Error::invalid("pair law", format!("that of types {a} and {b} {reason}"))
}
