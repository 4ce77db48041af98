//! What a plan is made from, once it has been checked.

use std::f64::consts::TAU;

use num_complex::Complex64;
use pme_math::linalg::{self, Vec3, dot};

use crate::{Error, Lattice, Result};

/// The largest |k|·a for lattices of one, two and three vectors. The work for a point grows as its power of the rank.
const MAX_SIZE: [f64; 3] = [1e5, 2000.0, 200.0];
/// An order whose κ² − k² is below this part of k² has lost all but a few digits to the rounding of the input.
const RESONANCE: f64 = 1e-11;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Medium {
    pub lattice: Lattice,
    pub k: Complex64,
    given_bloch: Vec3,
    /// The Bloch phase along each reduced lattice vector, within half a turn.
    pub turns: Vec3,
}

impl Medium {
    pub fn new(lattice: &Lattice, k: Complex64, bloch: Vec3) -> Result<Self> {
        let invalid = |name, reason: &str| Err(pme_core::Error::invalid(name, reason).into());
        if !k.is_finite() || k.re < 0.0 {
            return invalid("wave number", "it must be finite, and its real part must not be negative");
        } else if k.im < 0.0 {
            return Err(Error::Gain { imaginary: k.im });
        } else if lattice.space == 2 && k.norm() * lattice.spacing() < 1e-100 {
            return invalid("wave number", "the field of a line source has no limit at k = 0");
        } else if !bloch.iter().all(|x| x.is_finite()) {
            return invalid("Bloch vector", "it must be finite");
        }
        pme_core::Error::check_limit(
            "k·a, with a the lattice spacing,",
            k.norm() * lattice.spacing(),
            MAX_SIZE[lattice.rank() - 1],
        )?;
        let turns = lattice.turns(bloch);
        pme_core::Error::check_limit("the Bloch phase across one cell, in turns,", linalg::norm(turns), 1e9)?;
        // Adding zero turns −0 into +0, which keeps every branch on the outgoing side.
        Ok(Self {
            lattice: *lattice,
            k: k + Complex64::ZERO,
            given_bloch: bloch,
            turns: turns.map(|turn| turn - turn.round()),
        })
    }

    /// exp(i **k**_B·**R**) for these indices along the reduced vectors.
    pub fn bloch_phase(&self, indices: Vec3) -> Complex64 {
        Complex64::cis(TAU * (0..3).map(|axis| (indices[axis] * self.turns[axis]).fract()).sum::<f64>())
    }

    /// The wave vector **κ** of an order, and γ² = κ² − k².
    pub fn order(&self, indices: [i32; 3]) -> Result<(Vec3, Complex64)> {
        let wave = self.lattice.wave(linalg::add(self.turns, indices.map(f64::from)));
        let squared = dot(wave, wave) - self.k * self.k;
        if squared.norm() > RESONANCE * self.k.norm_sqr() + 1e-200 / self.lattice.spacing().powi(2) {
            return Ok((wave, squared));
        }
        let order = self.given_indices(wave);
        Err(if self.lattice.rank() == self.lattice.space {
            Error::Resonance { order }
        } else {
            Error::WoodAnomaly { order }
        })
    }

    /// The indices by which the user knows an order.
    pub fn given_indices(&self, wave: Vec3) -> Vec<i64> {
        self.lattice.order_indices(linalg::sub(wave, self.given_bloch))
    }
}
