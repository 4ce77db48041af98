//! The term of the pairs with their own parameters, which have the plain law at any distance.

use std::borrow::Cow;

use pme::ranks::Ranks;
use pme::term::Term;
use pme_core::{Error, Geometry, NearestImage, PairTable, Result, ScaledPair, Sums, Wanted};
use pme_math::linalg::{self, Mat3, Vec3, norm};

use super::description::{Exception, LennardJones};
use super::parameters::checked_well;
use crate::Modifier;

/// Nanoseconds for each exception, roughly.
const COST_PER_PAIR: f64 = 20.0;

pub(crate) struct ExceptionTerm {
    /// The exceptions that have a well.
    exceptions: Vec<Exception>,
    /// For each: the separation, and the force on its first atom.
    found: Vec<[Vec3; 2]>,
}

impl ExceptionTerm {
    pub fn new(mut exceptions: Vec<Exception>) -> Self {
        exceptions.retain(|exception| exception.epsilon > 0.0 && exception.sigma > 0.0);
        Self { exceptions, found: Vec::new() }
    }
}

impl Term for ExceptionTerm {
    fn compute(&mut self, &Geometry { positions, ref cell, .. }: &Geometry, _: Ranks, _: Wanted) -> Result<Sums> {
        let (mut sums, mut images) = (Sums::default(), None);
        self.found.clear();
        for &Exception { atoms: [i, j], sigma, epsilon } in &self.exceptions {
            let separation =
                images.get_or_insert_with(|| NearestImage::new(cell)).of(linalg::sub(positions[i], positions[j]));
            let law = Modifier::None.at([4.0 * epsilon; 2], norm(separation) / sigma);
            if !law.field_over_r.is_finite() {
                return Err(Error::coincident(i, j));
            }
            let force = linalg::scale(separation, law.field_over_r / (sigma * sigma));
            sums.add_scaled(1.0, &Sums::new(law.potential, linalg::outer(separation, force)));
            self.found.push([separation, force]);
        }
        Ok(sums)
    }

    fn add_results(&self, forces: &mut [Vec3], virials: &mut [Mat3]) {
        for (&Exception { atoms: [i, j], .. }, &[separation, force]) in self.exceptions.iter().zip(&self.found) {
            if !forces.is_empty() {
                (forces[i], forces[j]) = (linalg::add(forces[i], force), linalg::sub(forces[j], force));
            }
            if !virials.is_empty() {
                [i, j].into_iter().for_each(|atom| linalg::add_outer(&mut virials[atom], 0.5, separation, force));
            }
        }
    }

    fn cost(&self) -> f64 {
        COST_PER_PAIR * self.exceptions.len() as f64
    }
}

/// Each exception once, with its lower atom first, in ascending order.
pub(crate) fn checked(terms: &LennardJones, atoms: usize) -> Result<Vec<Exception>> {
    let mut exceptions = terms.exceptions.clone();
    let invalid =
        |[i, j]: [usize; 2], reason: &str| Error::invalid("exception", format!("that of atoms {i} and {j} {reason}"));
    for exception in &mut exceptions {
        let [i, j] = exception.atoms;
        if i.max(j) >= atoms {
            return Err(invalid([i, j], &format!("is out of range: there are {atoms} atoms, counted from 0")));
        } else if i == j {
            return Err(invalid([i, j], "joins an atom to itself"));
        }
        checked_well(
            || format!("the exception of atoms {i} and {j}"),
            exception.sigma,
            exception.epsilon,
            terms.cutoff,
        )?;
        exception.atoms.sort_unstable();
    }
    exceptions.sort_by_key(|exception| exception.atoms);
    exceptions.dedup();
    match exceptions.windows(2).find(|both| both[0].atoms == both[1].atoms) {
        Some(both) => Err(invalid(both[0].atoms, "is listed with two different sets of parameters")),
        None => Ok(exceptions),
    }
}

/// The scaled pairs of so many `atoms`, with the `exceptions` excluded.
pub(crate) fn excluded_from<'a>(
    pairs: &'a PairTable,
    exceptions: &[Exception],
    atoms: usize,
) -> Result<Cow<'a, PairTable>> {
    if exceptions.is_empty() {
        return Ok(Cow::Borrowed(pairs));
    }
    let is_plain =
        |pair: &ScaledPair| exceptions.binary_search_by_key(&pair.atoms, |exception| exception.atoms).is_err();
    let excluded = exceptions.iter().map(|&Exception { atoms: [i, j], .. }| ScaledPair::excluded(i, j));
    PairTable::new(atoms, &pairs.iter().filter(is_plain).chain(excluded).collect::<Vec<_>>()).map(Cow::Owned)
}
