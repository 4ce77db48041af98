//! The checked laws of all pairs of types.

use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

use pme::ranks::Label;
use pme::{Options, Precision};
use pme_core::communicator::Communicator;
use pme_core::{Error, Real, Result};

use super::table::{Design, MOST_FITTED, Table};
use super::types::Types;
use crate::sum::{AnyKernel, Batch, ExactPair, Model, Physics, Sensitivity, Tail};

/// Where forces cancel, their scale is what moving the atoms by this part of the cutoff would cause.
const LEAST_DISPLACEMENT: f64 = 1e-4;
/// What the estimate of the fit's error comes to in a liquid, in single precision.
const FIT_ERROR_IN_SINGLE: f64 = 1e-5;
/// The error of the tail's integrals over the tolerance.
const TAIL_SHARE: f64 = 0.01;
/// The part of all pairs of atoms that may have laws beyond the most that are fitted.
const MOST_UNFITTED: f64 = 0.2;
const MAX_CUTOFF_RATIO: f64 = 1e4;
/// So many distances stay in the cache with their results.
const LARGEST_BATCH: usize = 1024;

pub(super) struct Laws {
    types: Types,
    design: Design,
    /// The square of the unit of the labels' factors.
    factor_unit: f64,
    /// Each is fitted when it is first needed.
    single: OnceLock<Arc<Table<f32>>>,
    double: OnceLock<Arc<Table<f64>>>,
}

impl Laws {
    /// There has to be a law. `greatest_factor` is the unit of the labels' factors, if they have any.
    pub fn new(types: Types, greatest_factor: Option<f64>, options: &Options) -> Result<Self> {
        let fixed = types.laws.iter().zip(&types.pairs).filter(|(law, _)| !law.form.is_varying()).map(|both| both.1);
        if fixed.clone().skip(MOST_FITTED).sum::<f64>() > MOST_UNFITTED * fixed.clone().sum::<f64>() {
            let what = "too many pairs of atoms have laws that are too rare to be fitted: the number of laws";
            Error::check_limit(what, fixed.count() as f64, MOST_FITTED as f64)?;
        }
        let cutoffs = types.laws.iter().map(|law| law.cutoff);
        let [shortest, cutoff] = [cutoffs.clone().fold(f64::INFINITY, f64::min), cutoffs.fold(0.0, f64::max)];
        Error::check_limit("the ratio of two cutoffs of pair laws", cutoff / shortest, MAX_CUTOFF_RATIO)?;
        // The unit only has to keep the numbers in the range of single precision.
        let energies = types.laws.iter().flat_map(|law| [0.3, 0.6, 0.9].map(|r| law.energy(r * law.cutoff).abs()));
        let energy_unit = energies.filter(|energy| (1e-100..1e100).contains(energy)).reduce(f64::max).unwrap_or(1.0);
        let (tolerance, _, is_continuous, _) = options.for_pairs();
        let design = Design { cutoff, energy_unit, tolerance, is_continuous, has_factors: greatest_factor.is_some() };
        let (factor_unit, single, double) = (greatest_factor.unwrap_or(1.0).powi(2), OnceLock::new(), OnceLock::new());
        Ok(Self { types, design, factor_unit, single, double })
    }

    pub fn into_model(self, tail: Option<Tail>) -> Model {
        Model {
            count: self.types.atoms() as usize,
            listed_share: 1.0 - self.types.passive_share().powi(2),
            cutoff: self.design.cutoff,
            energy_unit: self.design.energy_unit * self.factor_unit,
            error_in_single_precision: FIT_ERROR_IN_SINGLE,
            tail,
            physics: Box::new(self),
        }
    }

    /// From the `labels` of this rank's atoms.
    pub fn tail(&self, labels: &[Label], ranks: &dyn Communicator) -> Result<Tail> {
        let (types, members) = (&self.types, labels.iter().filter(|label| label[3] > 0.0));
        let integrals = types.laws.iter().map(|law| law.tail(TAIL_SHARE * self.design.tolerance));
        let (integrals, mut factors) = (ranks.agree(integrals.collect::<Result<Vec<_>>>())?, vec![0.0; types.rows()]);
        members.clone().for_each(|label| factors[label[0] as usize] += label[1]);
        ranks.sum(&mut factors);
        let with_all = |row: usize| {
            let met =
                (0..types.rows()).filter_map(|other| Some((integrals[types.law_of([row, other])?], factors[other])));
            [0, 1].map(|kind| TAU * self.factor_unit * met.clone().map(|(law, sum)| law[kind] * sum).sum::<f64>())
        };
        let by_row: Vec<[f64; 2]> = (0..types.rows()).map(with_all).collect();
        Ok(Tail::new(Box::new(move |label| by_row[label[0] as usize].map(|sum| label[1] * sum)), members, ranks))
    }

    /// Only the first table may refuse a law, so that no step fails for a flaw.
    fn table<T: Real>(&self, kept: &OnceLock<Arc<Table<T>>>) -> Result<Arc<Table<T>>> {
        if let Some(table) = kept.get() {
            return Ok(table.clone());
        }
        let table = Table::new(&self.types, self.design, self.single.get().is_none() && self.double.get().is_none())?;
        Ok(kept.get_or_init(|| Arc::new(table)).clone())
    }
}

impl Physics for Laws {
    fn kernel(&self, precision: Precision) -> Result<AnyKernel> {
        Ok(match precision {
            Precision::Single => AnyKernel::Single(self.table(&self.single)?),
            _ => AnyKernel::Double(self.table(&self.double)?),
        })
    }

    fn evaluate(&self, labels: &[Label], pairs: &mut [ExactPair], batch: &mut Batch) {
        let Batch { order, distances, energies, forces } = batch;
        order.extend(pairs.iter().zip(0..).filter_map(|(pair, index)| {
            let law = self.types.law_of(pair.atoms.map(|atom| labels[atom][0] as usize))?;
            (pair.distance < self.types.laws[law].cutoff).then_some([law as u32, index])
        }));
        order.sort_unstable_by_key(|entry| entry[0]);
        for values in [&mut *distances, energies, forces] {
            values.resize(LARGEST_BATCH, 0.0);
        }
        for entries in order.chunk_by(|a, b| a[0] == b[0]).flat_map(|of_law| of_law.chunks(LARGEST_BATCH)) {
            let (law, count) = (&self.types.laws[entries[0][0] as usize], entries.len());
            distances.iter_mut().zip(entries).for_each(|(r, entry)| *r = pairs[entry[1] as usize].distance);
            let found = law.at_all(&distances[..count], &mut energies[..count], &mut forces[..count]);
            for (entry, found) in entries.iter().zip(found) {
                let pair = &mut pairs[entry[1] as usize];
                pair.law = found.times(self.factor_unit * labels[pair.atoms[0]][1] * labels[pair.atoms[1]][1]);
            }
        }
    }

    fn sensitivity(&self, curvature: f64) -> Sensitivity {
        Sensitivity { curvature, least_force: LEAST_DISPLACEMENT * curvature }
    }
}
