//! The sum over orders for a lattice that fills its space: Σ exp(i **κ**·**r** − γ²/4α²) / (V γ²).

use std::f64::consts::TAU;

use num_complex::Complex64;
use pme_math::linalg::{Vec3, norm};

use crate::cutoffs::Cutoffs;
use crate::medium::Medium;
use crate::wave::Wave;
use crate::{Result, lattice};

/// Orders that differ in their first index alone. Indices count from the lowest.
#[derive(Clone, Copy, Debug)]
struct Row {
    first: [usize; 3],
    len: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Crystal {
    highest: [i32; 3],
    rows: Vec<Row>,
    amplitudes: Vec<Complex64>,
}

/// The phase of each index along each axis, at one point.
pub(crate) type Phases = [Vec<Complex64>; 3];

impl Crystal {
    pub fn new(medium: &Medium, cutoffs: &Cutoffs) -> Result<Self> {
        let highest = medium.lattice.highest_orders(cutoffs.wave_number)?;
        let mut crystal = Self { highest, rows: Vec::new(), amplitudes: Vec::new() };
        for indices in lattice::indices(highest) {
            let ((wave, squared), first) =
                (medium.order(indices)?, std::array::from_fn(|axis| (indices[axis] + highest[axis]) as usize));
            if norm(wave) <= cutoffs.wave_number {
                crystal.amplitudes.push(
                    (-squared / (4.0 * cutoffs.alpha.powi(2))).exp() * squared.finv() / medium.lattice.cell.volume(),
                );
                match crystal.rows.last_mut() {
                    Some(row) if row.first[1..] == first[1..] && row.first[0] + row.len == first[0] => row.len += 1,
                    _ => crystal.rows.push(Row { first, len: 1 }),
                }
            }
        }
        Ok(crystal)
    }

    pub fn sum(&self, medium: &Medium, point: Vec3, phases: &mut Phases) -> Wave {
        let fraction = medium.lattice.cell.fractional(point);
        (0..3).for_each(|axis| {
            fill_phases(&mut phases[axis], TAU * fraction[axis], medium.turns[axis], self.highest[axis])
        });
        let turns = |axis: usize, index: usize| medium.turns[axis] + index as f64 - f64::from(self.highest[axis]);
        let (mut value, mut by_axis, mut amplitudes) = (Complex64::ZERO, [Complex64::ZERO; 3], &self.amplitudes[..]);
        for &Row { first, len } in &self.rows {
            // Summing the partial sums weighs each term by its distance from the end of the row.
            let (mut sum, mut from_end) = (Complex64::ZERO, Complex64::ZERO);
            for (amplitude, phase) in amplitudes[..len].iter().zip(&phases[0][first[0]..]) {
                sum += amplitude * phase;
                from_end += sum;
            }
            amplitudes = &amplitudes[len..];
            let across = phases[1][first[1]] * phases[2][first[2]];
            let term = across * sum;
            value += term;
            by_axis[0] += term * turns(0, first[0] + len) - across * from_end;
            by_axis[1] += term * turns(1, first[1]);
            by_axis[2] += term * turns(2, first[2]);
        }
        let mut sum = Wave { value, ..Wave::default() };
        (0..medium.lattice.rank())
            .for_each(|axis| sum.add_gradient(Complex64::I * TAU * by_axis[axis], medium.lattice.cell.dual()[axis]));
        sum
    }
}

/// exp(i `angle` (`offset` + n)) for n from −`highest` to `highest`.
pub(crate) fn fill_phases(phases: &mut Vec<Complex64>, angle: f64, offset: f64, highest: i32) {
    /// Steps between two phases that are computed anew, which bounds the rounding of the recurrence.
    const RESTART: i32 = 32;
    let (step, mut phase) = (Complex64::cis(angle), Complex64::ONE);
    phases.clear();
    phases.extend((0..=2 * highest).map(|index| {
        phase = if index % RESTART == 0 {
            Complex64::cis(angle * (offset + f64::from(index - highest)))
        } else {
            phase * step
        };
        phase
    }));
}
