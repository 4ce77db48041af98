//! Fits a law piece by piece in x = (r/r꜀)², which needs no root. Each octave of x has equal pieces, so the leading bits
//! of x name its piece.
//!
//! A piece takes the Chebyshev series through a few more samples than it keeps terms. The rest bounds its error. The
//! samples include both ends, so a jump anywhere in the piece shows.

use std::array::from_fn;
use std::f64::consts::PI;

use pme_math::Radial;

use crate::sum::VIRIAL_PER_ENERGY;

/// An octave has 2 to this power of pieces. The force of r⁻¹² is then within 2e-6 with four terms, and 1e-13 with eight.
pub(super) const PIECE_BITS: u32 = 5;
/// The pieces begin at an eighth of the cutoff, which leaves 0.2% of the pairs of an ideal gas to the law itself.
pub(super) const LEAST_SQUARE: f64 = 1.0 / 64.0;
pub(super) const PIECES: usize = 6 << PIECE_BITS;
pub(super) const MOST_TERMS: usize = 8;
const DROPPED_TERMS: usize = 4;
/// The weights in the error of the first dropped term, which rules for a smooth law, and of the later ones. A kink or a
/// jump at the worst place in a piece needs 21 for those.
const ERROR_WEIGHTS: [f64; 2] = [2.0, 22.0];
const MOST_SAMPLES: usize = MOST_TERMS + DROPPED_TERMS;
/// The samples reach this part of a piece beyond it, since rounding may assign it a pair from there.
const OVERLAP: f64 = 0.01;

/// Lengths are in the law's cutoff.
pub(super) struct Piece {
    /// Where it starts and ends.
    pub range: [f64; 2],
    /// The energy and the force over r, in rising powers of x less its value at the start.
    pub energy: [f64; MOST_TERMS],
    pub force_over_r: [f64; MOST_TERMS],
    /// Bounds the error of the force, and 12/r times that of the energy. It is not finite unless the law is.
    pub error: f64,
    /// The least and the greatest force.
    pub forces: [f64; 2],
    /// The fall of the energy over the length, which has to be between those.
    pub mean_force: f64,
}

impl Piece {
    pub fn greatest_force(&self) -> f64 {
        self.forces[1].max(-self.forces[0])
    }
}

pub(super) struct Fitter {
    inner: Rule,
    /// The last piece has no samples beyond the cutoff.
    last: Rule,
    /// Where a law has to be sampled, in its cutoff.
    pub distances: Vec<f64>,
}

impl Fitter {
    pub fn new(terms: usize) -> Self {
        let rules = Self { inner: Rule::new(terms, 1.0 + OVERLAP), last: Rule::new(terms, 1.0), distances: Vec::new() };
        let nodes = rules.pieces().flat_map(|(rule, start, width)| rule.nodes.iter().map(move |v| start + width * v));
        Self { distances: nodes.map(f64::sqrt).collect(), ..rules }
    }

    /// The rule, the start and the width of each piece, from the inside out.
    fn pieces(&self) -> impl Iterator<Item = (&Rule, f64, f64)> {
        let per_octave = 1 << PIECE_BITS;
        (0..PIECES).map(move |index| {
            let width = LEAST_SQUARE * f64::from(1 << (index / per_octave)) / per_octave as f64;
            let rule = if index + 1 < PIECES { &self.inner } else { &self.last };
            (rule, width * (per_octave + index % per_octave) as f64, width)
        })
    }

    /// The pieces of a law whose cutoff is one, from its `samples` at the [distances](Self::distances).
    pub fn fit(&self, samples: &[Radial]) -> Vec<Piece> {
        let by_piece = self.distances.chunks(self.inner.nodes.len()).zip(samples.chunks(self.inner.nodes.len()));
        self.pieces().zip(by_piece).map(|((rule, _, width), (r, samples))| rule.fit(width, r, samples)).collect()
    }
}

/// From samples to coefficients, in a variable v that runs from zero to one over a piece.
struct Rule {
    terms: usize,
    nodes: Vec<f64>,
    /// The weight of each sample in each term of the series.
    weights: Vec<[f64; MOST_SAMPLES]>,
    /// Each Chebyshev polynomial in rising powers of v.
    polynomials: [[f64; MOST_TERMS]; MOST_TERMS],
}

impl Rule {
    fn new(terms: usize, end: f64) -> Self {
        let (last, middle, half) = (terms + DROPPED_TERMS - 1, 0.5 * (end - OVERLAP), 0.5 * (end + OVERLAP));
        let angle = |node: usize| PI * (last - node) as f64 / last as f64;
        let halved_at_ends = |index: usize| if index.is_multiple_of(last) { 0.5 } else { 1.0 };
        let weight = |term: usize, node: usize| {
            2.0 / last as f64 * halved_at_ends(term) * halved_at_ends(node) * (term as f64 * angle(node)).cos()
        };
        let mut polynomials = [[0.0; MOST_TERMS]; MOST_TERMS];
        (polynomials[0][0], polynomials[1][0], polynomials[1][1]) = (1.0, -middle / half, 1.0 / half);
        for term in 2..MOST_TERMS {
            let [below, at] = [polynomials[term - 2], polynomials[term - 1]];
            let raised = |power: usize| if power > 0 { at[power - 1] } else { 0.0 };
            polynomials[term] = from_fn(|power| 2.0 * (raised(power) - middle * at[power]) / half - below[power]);
        }
        Self {
            terms,
            nodes: (0..=last).map(|node| middle + half * angle(node).cos()).collect(),
            weights: (0..=last).map(|term| from_fn(|node| weight(term, node.min(last)))).collect(),
            polynomials,
        }
    }

    fn fit(&self, width: f64, r: &[f64], samples: &[Radial]) -> Piece {
        let last = samples.len() - 1;
        let energies: [f64; MOST_SAMPLES] = from_fn(|node| samples[node.min(last)].potential);
        let over_r: [f64; MOST_SAMPLES] = from_fn(|node| samples[node.min(last)].field_over_r);
        let [(energy, energy_error), (force_over_r, force_error)] =
            [&energies, &over_r].map(|samples| self.polynomial(&samples[..=last], width));
        let forces = (0..=last).map(|node| r[node] * over_r[node]);
        let errors = [force_error * r[last], VIRIAL_PER_ENERGY * energy_error / r[0]];
        Piece {
            range: [r[0], r[last]],
            energy,
            force_over_r,
            error: if (errors[0] + errors[1]).is_finite() { errors[0].max(errors[1]) } else { f64::INFINITY },
            forces: forces.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], f| [low.min(f), high.max(f)]),
            mean_force: (energies[0] - energies[last]) / (r[last] - r[0]),
        }
    }

    /// The coefficients for a piece of this `width`, and a bound on their error.
    fn polynomial(&self, samples: &[f64], width: f64) -> ([f64; MOST_TERMS], f64) {
        // Taking out one sample makes a constant exact.
        let (mut coefficients, mut error) = ([0.0; MOST_TERMS], 0.0);
        for (term, weights) in self.weights.iter().enumerate().rev() {
            let value: f64 = samples.iter().zip(weights).map(|(sample, weight)| (sample - samples[0]) * weight).sum();
            if term < self.terms {
                coefficients.iter_mut().zip(self.polynomials[term]).for_each(|(sum, power)| *sum += value * power);
            } else {
                error += ERROR_WEIGHTS[usize::from(term > self.terms)] * value.abs();
            }
        }
        coefficients[0] += samples[0];
        coefficients.iter_mut().fold(1.0, |unit, coefficient| {
            *coefficient *= unit;
            unit / width
        });
        (coefficients, error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_piece_bounds_its_error_also_across_kinks_and_jumps() {
        for edge in (0..60).map(|step| 0.5 + 0.000_31 * f64::from(step)) {
            let laws: [&dyn Fn(f64) -> Radial; 3] = [
                &|r| Radial::new(r.powi(-12), 12.0 * r.powi(-14)),
                &|r| Radial::new((edge - r).max(0.0).powi(2), 2.0 * (edge - r).max(0.0) / r),
                &|r| Radial::new((edge - r).max(0.0), f64::from(r < edge) / r),
            ];
            for (law, terms) in laws.iter().flat_map(|law| [(law, 4), (law, 8)]) {
                let (mut start, fitter) = (LEAST_SQUARE, Fitter::new(terms));
                for piece in fitter.fit(&fitter.distances.iter().map(|&r| law(r)).collect::<Vec<_>>()) {
                    let width = start.log2().floor().exp2() / f64::from(1 << PIECE_BITS);
                    for offset in (0..40).map(|step| width * f64::from(step) / 40.0) {
                        let at = |powers: &[f64]| powers.iter().rfold(0.0, |sum, power| sum * offset + power);
                        let (r, allowed) = ((start + offset).sqrt(), piece.error + 2e-14 * piece.greatest_force());
                        assert!(r * (at(&piece.force_over_r) - law(r).field_over_r).abs() <= allowed, "{edge} {r}");
                        assert!(12.0 / r * (at(&piece.energy) - law(r).potential).abs() <= allowed, "{edge} {r}");
                    }
                    start += width;
                }
                assert_eq!(start, 1.0);
            }
        }
    }
}
