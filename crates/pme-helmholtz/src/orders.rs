//! The sum over diffraction orders for a lattice with open directions: Σ exp(i **κ**·**r**) P(ρ) / V.
//!
//! Near the lattice, P is the long-range profile. Far from it, P is the whole profile, the sum converges by itself,
//! and no source has to be added.

use std::f64::consts::TAU;

use num_complex::Complex64;
use pme_math::linalg::{self, Vec3, norm};

use crate::crystal::{Phases, fill_phases};
use crate::cutoffs::Cutoffs;
use crate::medium::Medium;
use crate::profile::{self, Series};
use crate::wave::Wave;
use crate::{Result, lattice};

/// The αρ from which the plain sum is taken, for one and for two open directions.
const FAR: [f64; 2] = [2.5, 1.6];

/// A diffraction order that carries power away from the lattice.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Order {
    /// The order's index along each lattice vector.
    pub indices: Vec<i64>,
    /// The wave vector along the lattice, **k**_B + **g**.
    pub along: [f64; 3],
    /// The wave number across the lattice, k_z = √(k² − |**k**_B + **g**|²), with Im k_z ≥ 0.
    pub across: Complex64,
}

#[derive(Clone, Debug)]
struct Term {
    /// Counted from the lowest.
    indices: [usize; 2],
    wave: Vec3,
    gamma: Complex64,
    near: Near,
}

#[derive(Clone, Debug)]
enum Near {
    /// Beyond the cutoff of the long-range part.
    Nothing,
    /// exp(−γ²/4α²)
    Plane(Complex64),
    Line(Series),
}

#[derive(Clone, Debug)]
pub(crate) struct Orders {
    cutoffs: Cutoffs,
    /// The distance from which the plain sum is taken.
    far: f64,
    highest: [i32; 3],
    /// By |κ|, and so by their decay.
    terms: Vec<Term>,
}

impl Orders {
    pub fn new(medium: &Medium, cutoffs: &Cutoffs) -> Result<Self> {
        let (lattice, alpha) = (&medium.lattice, cutoffs.alpha);
        let open = lattice.space - lattice.rank();
        let (far, least_decay) = (FAR[open - 1] / alpha, profile::decay_rate(medium.order([0; 3])?.1).re);
        let limit =
            ((least_decay + cutoffs.exponent / far).powi(2) + (medium.k * medium.k).re).sqrt().max(cutoffs.wave_number);
        let (highest, mut terms) = (lattice.highest_orders(limit)?, Vec::new());
        for indices in lattice::indices(highest) {
            let (wave, squared) = medium.order(indices)?;
            let gamma = profile::decay_rate(squared);
            let near = match open {
                _ if norm(wave) > limit => continue,
                _ if norm(wave) > cutoffs.wave_number => Near::Nothing,
                1 => Near::Plane((-squared / (4.0 * alpha * alpha)).exp()),
                _ => Near::Line(Series::new(2, gamma, alpha, far)),
            };
            terms.push(Term {
                indices: [0, 1].map(|axis| (indices[axis] + highest[axis]) as usize),
                wave,
                gamma,
                near,
            });
        }
        terms.sort_by(|a, b| norm(a.wave).total_cmp(&norm(b.wave)));
        Ok(Self { cutoffs: *cutoffs, far, highest, terms })
    }

    pub fn propagating(&self, medium: &Medium) -> Vec<Order> {
        let order = |term: &Term| Order {
            indices: medium.given_indices(term.wave),
            along: term.wave,
            across: Complex64::I * term.gamma + Complex64::ZERO,
        };
        self.terms.iter().take_while(|term| (term.gamma * term.gamma).re < 0.0).map(order).collect()
    }

    /// Returns the sum, and whether it is all of G.
    pub fn sum(&self, medium: &Medium, point: Vec3, phases: &mut Phases) -> (Wave, bool) {
        let (lattice, Cutoffs { alpha, exponent, .. }) = (&medium.lattice, self.cutoffs);
        let (fraction, across) = (lattice.cell.fractional(point), linalg::sub(point, lattice.along(point)));
        let angle = |axis: usize| if axis < lattice.rank() { TAU * fraction[axis] } else { 0.0 };
        (0..2).for_each(|axis| fill_phases(&mut phases[axis], angle(axis), medium.turns[axis], self.highest[axis]));
        let rho = norm(across);
        let (is_far, gaussian, mut sum) = (rho >= self.far, (-(alpha * rho).powi(2)).exp(), Wave::default());
        for term in &self.terms {
            let profile = match &term.near {
                _ if is_far && (term.gamma.re - self.terms[0].gamma.re) * rho > exponent => break,
                _ if is_far => profile::whole(lattice.space - lattice.rank(), term.gamma, rho),
                Near::Nothing => break,
                Near::Line(series) => series.at(rho * rho),
                Near::Plane(damping) => {
                    let [value, slope] = profile::across_plane(term.gamma, alpha, rho, damping * gaussian);
                    [value, slope / rho.max(1e-100 * self.far)]
                }
            };
            let phase = phases[0][term.indices[0]] * phases[1][term.indices[1]];
            sum.add_radial(phase, profile, across);
            sum.add_gradient(Complex64::I * phase * profile[0], term.wave);
        }
        (sum.times(lattice.cell.volume().recip().into()), is_far)
    }
}
