//! The checked terms, and those parts of their sum that need no neighbour list.

use std::f64::consts::TAU;

use pme::addition::Host;
use pme_core::linalg::{self, IDENTITY, Vec3, norm};
use pme_core::{Cell, Error, NearestImage, PairTable, Radial, Result, ScaledPair, Sums};

use crate::Modifier;
use crate::description::{Exception, LennardJones, LongRange};
use crate::parameters::{Parameters, checked_well};

/// Lengths in the sum are in cutoffs, and this keeps their powers in range.
const CUTOFF_LIMIT: f64 = 1e25;

#[derive(Debug)]
pub(crate) struct Model {
    pub parameters: Parameters,
    pub cutoff: f64,
    /// In cutoffs.
    pub modifier: Modifier,
    pub long_range: LongRange,
    /// Between the atoms with terms, by their own numbers. Exceptions are excluded here.
    pub pairs: PairTable,
    /// Those with a well, each once, by the solver's numbers.
    pub exceptions: Vec<Exception>,
    /// The tail's energy, and each diagonal entry of its virial, times the volume.
    tail: [f64; 2],
}

impl Model {
    pub fn new(terms: &LennardJones, host: Host) -> Result<Self> {
        let (cutoff, long_range) = (terms.cutoff, terms.long_range);
        Error::check_positive("Lennard-Jones cutoff", cutoff)?;
        Error::check_limit("the Lennard-Jones cutoff or its inverse", cutoff.max(1.0 / cutoff), CUTOFF_LIMIT)?;
        let (modifier, parameters) = (terms.modifier.in_cutoffs(cutoff)?, Parameters::new(terms, host.atoms)?);
        if long_range == LongRange::Mesh && modifier.start().is_some() {
            return Err(Error::unsupported("a switch with the long-range attraction on a mesh"));
        }
        let mut exceptions = checked_exceptions(terms, host.atoms)?;
        let own_pairs = terms.pairs.as_ref().map(|pairs| PairTable::new(host.atoms, pairs)).transpose()?;
        let pairs = renumbered(own_pairs.as_ref().unwrap_or(host.pairs), &exceptions, &parameters.atoms, host.atoms)?;
        exceptions.retain(|exception| exception.epsilon > 0.0 && exception.sigma > 0.0);
        let tail = if long_range == LongRange::Tail { modifier.tail(parameters.summed()) } else { [0.0; 2] };
        let tail = tail.map(|integral| TAU * parameters.depth * cutoff.powi(3) * integral);
        Ok(Self { parameters, cutoff, modifier, long_range, pairs, exceptions, tail })
    }

    /// The law of two atoms with terms in the solver's units, continued past the cutoff.
    pub fn law(&self, pair: [usize; 2], r: f64) -> Radial {
        let law = self.modifier.at(self.parameters.between(pair), r / self.cutoff).times(self.parameters.depth);
        Radial::new(law.potential, law.field_over_r / (self.cutoff * self.cutoff))
    }

    pub fn tail(&self, cell: &Cell) -> Result<Sums> {
        if self.long_range != LongRange::None && cell.dimensions() < 3 {
            return Err(Error::unsupported(format!("the Lennard-Jones {} with an open axis", self.long_range)));
        }
        let [energy, pressure] = self.tail.map(|value| value / cell.volume());
        Ok(Sums::new(energy, IDENTITY.map(|row| linalg::scale(row, pressure))))
    }

    /// Overwrites `forces` with the force on the first atom of each exception.
    pub fn sum_exceptions(&self, positions: &[Vec3], cell: &Cell, forces: &mut Vec<Vec3>) -> Result<Sums> {
        let (mut sums, images) = (Sums::default(), NearestImage::new(cell));
        forces.clear();
        for &Exception { atoms: [i, j], sigma, epsilon } in &self.exceptions {
            let separation = images.of(linalg::sub(positions[i], positions[j]));
            let law = Modifier::None.at([4.0 * epsilon; 2], norm(separation) / sigma);
            if !law.field_over_r.is_finite() {
                return Err(Error::coincident(i, j));
            }
            let force = linalg::scale(separation, law.field_over_r / (sigma * sigma));
            sums.energy += law.potential;
            linalg::add_outer(&mut sums.virial, 1.0, separation, force);
            forces.push(force);
        }
        Ok(sums)
    }
}

/// Each exception once, with its lower atom first, in ascending order.
fn checked_exceptions(terms: &LennardJones, atoms: usize) -> Result<Vec<Exception>> {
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

/// The scaled pairs among the `kept` of all `atoms`, with the `exceptions` excluded.
fn renumbered(pairs: &PairTable, exceptions: &[Exception], kept: &[usize], atoms: usize) -> Result<PairTable> {
    let mut numbers = vec![None; atoms];
    kept.iter().enumerate().for_each(|(number, &atom)| numbers[atom] = Some(number));
    let is_plain =
        |pair: &ScaledPair| exceptions.binary_search_by_key(&pair.atoms, |exception| exception.atoms).is_err();
    let excluded = exceptions.iter().map(|&Exception { atoms: [i, j], .. }| ScaledPair::excluded(i, j));
    let among_kept =
        |pair: ScaledPair| Some(ScaledPair::new(numbers[pair.atoms[0]]?, numbers[pair.atoms[1]]?, pair.scale));
    PairTable::new(
        kept.len(),
        &pairs.iter().filter(is_plain).chain(excluded).filter_map(among_kept).collect::<Vec<_>>(),
    )
}
