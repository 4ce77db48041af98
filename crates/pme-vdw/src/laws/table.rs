//! The fitted laws in the layout and the precision of the kernel.
//!
//! Each law has one entry for its core and one for each piece. An entry holds the coefficients of a polynomial: four in
//! single precision and eight in double. The highest one of the force carries the piece's error as its
//! [tag](Real::with_tag), which is negative if the piece is smooth, and infinite if there is no fit.

use pme_core::Result;
use pme_math::Radial;
use pme_simd::{AlignedVec, Real};

use super::fit::{Fitter, MOST_TERMS, PIECES, Piece};
use super::flaws;
use super::truncated::Truncated;
use super::types::Types;

/// Each takes 6 kB in single precision and 25 kB in double. Rarer laws are called for each of their pairs.
pub(super) const MOST_FITTED: usize = 4096;
/// The relative error up to which a piece is smooth in single precision. Four terms do no better for steep laws.
const SMOOTH_IN_SINGLE: f64 = 2e-5;
/// The error of a smooth piece in double precision over the tolerance, and the most that continuous forces allow.
const SMOOTH_IN_DOUBLE: f64 = 0.025;
const SMOOTH_FOR_CONTINUITY: f64 = 1e-11;

/// What a table is made for.
#[derive(Clone, Copy)]
pub(super) struct Design {
    /// The longest cutoff, which is the unit of length.
    pub cutoff: f64,
    pub energy_unit: f64,
    pub tolerance: f64,
    pub is_continuous: bool,
    pub has_factors: bool,
}

pub(super) struct Table<T> {
    pub types: usize,
    /// For each two types: the first row of their law, and x over r². It is empty if the laws have one cutoff and are
    /// [in order](place_in_order), which saves the kernel a read for each pair.
    pub directory: Vec<[T; 4]>,
    pub most_stretch: f64,
    pub has_factors: bool,
    pub forces: AlignedVec<T>,
    pub energies: AlignedVec<T>,
}

/// The rows of four coefficients that an entry has.
pub(super) const fn rows_per_entry<T>() -> usize {
    size_of::<T>() / size_of::<f32>()
}

/// The places that come before the fitted laws, where those are not in order.
const NO_LAW: usize = 0;
const NO_FIT: usize = 1;

/// The place of two types in the lower triangle of all, row by row.
fn place_in_order([a, b]: [usize; 2]) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}

/// The `law` at distances in its cutoff, which also becomes its unit of length.
fn samples(law: &Truncated, in_cutoffs: &[f64], energy_unit: f64) -> Vec<Radial> {
    let distances: Vec<f64> = in_cutoffs.iter().map(|r| (r * law.cutoff).min(law.cutoff.next_down())).collect();
    let (per_unit, mut energies, mut forces) = (energy_unit.recip(), distances.clone(), distances.clone());
    let scaled = |found: Radial| Radial::new(found.potential, found.field_over_r * law.cutoff.powi(2)).times(per_unit);
    law.at_all(&distances, &mut energies, &mut forces).map(scaled).collect()
}

impl<T: Real> Table<T> {
    const TERMS: usize = 4 * rows_per_entry::<T>();
    const PER_LAW: usize = Self::TERMS * (1 + PIECES);
    pub const ROWS_PER_LAW: usize = Self::PER_LAW / 4;

    /// If it `is_checked`, it fails for a law with a [flaw](flaws). Otherwise such pieces are left to the law itself.
    pub fn new(types: &Types, design: Design, is_checked: bool) -> Result<Self> {
        let is_fitted = |&index: &usize| !types.laws[index].form.is_varying();
        let fitted: Vec<usize> = (0..types.laws.len()).filter(is_fitted).take(MOST_FITTED).collect();
        let triangle = place_in_order([types.rows(), 0]);
        let has_one_cutoff = types.laws.iter().all(|law| law.cutoff == design.cutoff);
        let is_in_order = has_one_cutoff && triangle <= MOST_FITTED.min(2 * fitted.len());
        let mut table =
            Self::without_laws(types.rows(), if is_in_order { triangle } else { NO_FIT + 1 + fitted.len() }, design)?;

        let mut places = vec![NO_FIT; types.laws.len()];
        fitted.iter().zip(NO_FIT + 1..).for_each(|(&index, place)| places[index] = place);
        for pair in (0..types.rows()).flat_map(|a| (0..types.rows()).map(move |b| [a, b])) {
            if is_in_order {
                types.law_of(pair).into_iter().for_each(|index| places[index] = place_in_order(pair));
            } else {
                let of_law = |index: usize| (places[index], (design.cutoff / types.laws[index].cutoff).powi(2));
                let (place, stretch) = types.law_of(pair).map_or((NO_LAW, 1.0), of_law);
                table.directory.push([(place * Self::ROWS_PER_LAW) as f64, stretch, 0.0, 0.0].map(T::of));
                table.most_stretch = table.most_stretch.max(stretch);
            }
        }
        for place in &places {
            table.forces[place * Self::PER_LAW..][..Self::PER_LAW]
                .chunks_mut(Self::TERMS)
                .for_each(Self::mark_unfitted);
        }
        let fitter = Fitter::new(Self::TERMS);
        for (law, place) in fitted.into_iter().map(|index| (&types.laws[index], places[index])) {
            let pieces = fitter.fit(&samples(law, &fitter.distances, design.energy_unit));
            if is_checked {
                flaws::check(law, &pieces, design.tolerance)?;
            }
            for (piece, entry) in pieces.iter().zip(1..) {
                table.store(place * Self::PER_LAW + entry * Self::TERMS, piece, design.cutoff / law.cutoff, design);
            }
        }
        Ok(table)
    }

    /// All its `places` hold the law that is zero.
    fn without_laws(types: usize, places: usize, design: Design) -> Result<Self> {
        let (directory, mut forces, mut energies): (_, AlignedVec<T>, AlignedVec<T>) = Default::default();
        for values in [&mut forces, &mut energies] {
            values.try_set_len(Self::PER_LAW * places)?;
            values.fill(T::zero());
        }
        Ok(Self { types, directory, most_stretch: 1.0, has_factors: design.has_factors, forces, energies })
    }

    fn mark_unfitted(entry: &mut [T]) {
        entry[Self::TERMS - 1] = T::one().with_tag(f64::INFINITY);
    }

    /// Writes a `piece` at `start`, unless it leaves the range. `ratio` is the unit of length over the law's cutoff.
    fn store(&mut self, start: usize, piece: &Piece, ratio: f64, design: Design) {
        // The kernel sums squares, which must neither overflow nor become subnormal and slow.
        let tiny = 256.0 * T::min_positive_value().wide().sqrt();
        let force_over_r = piece.force_over_r.map(|coefficient| coefficient * ratio * ratio);
        if !piece.error.is_finite() || force_over_r.iter().chain(&piece.energy).any(|value| value.abs() > 1.0 / tiny) {
            return;
        }
        let smooth = match rows_per_entry::<T>() {
            1 => SMOOTH_IN_SINGLE,
            _ if design.is_continuous => SMOOTH_FOR_CONTINUITY.min(SMOOTH_IN_DOUBLE * design.tolerance),
            _ => SMOOTH_IN_DOUBLE * design.tolerance,
        };
        let is_zero = piece.error == 0.0 && force_over_r == [0.0; MOST_TERMS] && piece.energy == [0.0; MOST_TERMS];
        for (values, coefficients) in [(&mut self.forces, force_over_r), (&mut self.energies, piece.energy)] {
            for (value, coefficient) in values[start..][..Self::TERMS].iter_mut().zip(coefficients) {
                *value = T::of(if coefficient.abs() < tiny && !is_zero { tiny } else { coefficient });
            }
        }
        let error = if is_zero { 0.0 } else { ratio * piece.error + tiny };
        let is_smooth = error < smooth * ratio * piece.greatest_force();
        let highest = &mut self.forces[start + Self::TERMS - 1];
        *highest = highest.with_tag(if is_smooth { -error } else { error });
    }
}
