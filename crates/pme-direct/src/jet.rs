//! A function of position with its Cartesian derivatives, as far as dipoles need them.

use std::array::from_fn;

use pme_core::Field;
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, Mat3, Vec3, dot};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Jet {
    pub value: f64,
    pub first: Vec3,
    second: Mat3,
    third: [Mat3; 3],
}

fn third_order(entry: impl Fn(usize, usize, usize) -> f64) -> [Mat3; 3] {
    from_fn(|a| from_fn(|b| from_fn(|c| entry(a, b, c))))
}

impl Jet {
    /// Of f(**v**·**r**), from f and its derivatives.
    pub fn along(v: Vec3, [value, first, second, third]: [f64; 4]) -> Self {
        Self {
            value,
            first: linalg::scale(v, first),
            second: v.map(|x| linalg::scale(v, second * x)),
            third: third_order(|a, b, c| third * v[a] * v[b] * v[c]),
        }
    }

    /// Of a function of |**r**|, where **r** is what the `projector` leaves of the position.
    pub fn radial(
        projector: &Mat3,
        r: Vec3,
        RadialDerivatives([value, first, second, third]): RadialDerivatives,
    ) -> Self {
        let mixed = |a: usize, b: usize, c: usize| projector[a][b] * r[c];
        Self {
            value,
            first: linalg::scale(r, -first),
            second: from_fn(|a| from_fn(|b| second * r[a] * r[b] - first * projector[a][b])),
            third: third_order(|a, b, c| {
                second * (mixed(a, b, c) + mixed(b, c, a) + mixed(c, a, b)) - third * r[a] * r[b] * r[c]
            }),
        }
    }

    /// The product, by Leibniz's rule.
    pub fn times(&self, other: &Self) -> Self {
        let second = |f: &Self, g: &Self, a: usize, b: usize| f.second[a][b] * g.value + f.first[a] * g.first[b];
        let mixed =
            |a: usize, b: usize, c: usize| self.second[a][b] * other.first[c] + other.second[a][b] * self.first[c];
        Self {
            value: self.value * other.value,
            first: from_fn(|a| self.first[a] * other.value + self.value * other.first[a]),
            second: from_fn(|a| from_fn(|b| second(self, other, a, b) + second(other, self, a, b))),
            third: third_order(|a, b, c| {
                let unmixed = self.third[a][b][c] * other.value + self.value * other.third[a][b][c];
                unmixed + mixed(a, b, c) + mixed(b, c, a) + mixed(c, a, b)
            }),
        }
    }

    /// `self += factor · term`
    pub fn add_scaled(&mut self, factor: f64, term: &Self) {
        self.value += factor * term.value;
        self.first = linalg::add(self.first, linalg::scale(term.first, factor));
        linalg::add_scaled(&mut self.second, factor, &term.second);
        self.third.iter_mut().zip(&term.third).for_each(|(sum, term)| linalg::add_scaled(sum, factor, term));
    }

    /// The jet of an even function at the opposite point.
    pub fn mirrored(&self) -> Self {
        Self { first: linalg::scale(self.first, -1.0), third: third_order(|a, b, c| -self.third[a][b][c]), ..*self }
    }

    /// The field and its gradient from a charge and a dipole, if this is the potential of a unit charge.
    pub fn of_source(&self, charge: f64, dipole: Vec3) -> (Field, Mat3) {
        let [x, y, z] = from_fn(|a| dot(self.second[a], dipole) - charge * self.first[a]);
        let gradient = from_fn(|a| from_fn(|b| dot(self.third[a][b], dipole) - charge * self.second[a][b]));
        ([x, y, z, charge * self.value - dot(self.first, dipole)], gradient)
    }
}
