//! The checked terms, and those parts of their sum that need no neighbour list.

use std::borrow::Cow;
use std::f64::consts::TAU;

use pme::addition::Host;
use pme::ranks::Ranks;
use pme_core::{Cell, Error, NearestImage, PairTable, Result, ScaledPair, Sums};
use pme_math::Radial;
use pme_math::linalg::{self, IDENTITY, Vec3, norm};

use crate::Modifier;
use crate::description::{Exception, LennardJones, LongRange};
use crate::parameters::{Parameters, Wells, checked_well};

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
        let (cutoff, long_range, ranks) = (terms.cutoff, terms.long_range, host.ranks.communicator());
        let (modifier, wells, mut exceptions) = ranks.agree(check(terms, host))?;
        if !ranks.is_same(&(cutoff, modifier, long_range, wells.shared())) {
            return Err(Error::invalid("Lennard-Jones terms", "their law or their tables differ between the ranks"));
        }
        let parameters = Parameters::new(&wells, long_range == LongRange::Mesh, ranks);
        // Many ranks get their pairs with each route.
        let pairs = match (host.ranks, &terms.pairs) {
            (Ranks::Many(_), _) => PairTable::default(),
            (_, Some(own)) => {
                without(&PairTable::new(host.atoms, own)?, &exceptions, host.atoms)?.among(&parameters.atoms)
            }
            (Ranks::One(pairs), None) => without(pairs, &exceptions, host.atoms)?.among(&parameters.atoms),
        };
        exceptions.retain(|exception| exception.epsilon > 0.0 && exception.sigma > 0.0);
        let tail = if long_range == LongRange::Tail { modifier.tail(parameters.summed(ranks)) } else { [0.0; 2] };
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
        let (mut sums, mut images) = (Sums::default(), None);
        forces.clear();
        for &Exception { atoms: [i, j], sigma, epsilon } in &self.exceptions {
            let separation =
                images.get_or_insert_with(|| NearestImage::new(cell)).of(linalg::sub(positions[i], positions[j]));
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

/// All that can fail on one rank alone. The modifier is in cutoffs.
fn check<'a>(terms: &'a LennardJones, host: Host) -> Result<(Modifier, Wells<'a>, Vec<Exception>)> {
    let (cutoff, has_mesh) = (terms.cutoff, terms.long_range == LongRange::Mesh);
    Error::check_positive("Lennard-Jones cutoff", cutoff)?;
    Error::check_limit("the Lennard-Jones cutoff or its inverse", cutoff.max(1.0 / cutoff), CUTOFF_LIMIT)?;
    let (modifier, wells) = (terms.modifier.in_cutoffs(cutoff)?, Wells::new(terms, host.atoms)?);
    if has_mesh && modifier.start().is_some() {
        Err(Error::unsupported("a switch with the long-range attraction on a mesh"))
    } else if terms.long_range == LongRange::Tail && matches!(modifier, Modifier::LammpsForceSwitch { .. }) {
        Err(Error::unsupported("a tail correction with LAMMPS's force switch"))
    } else if matches!(host.ranks, Ranks::Many(_)) && (has_mesh || !terms.exceptions.is_empty()) {
        Err(Error::unsupported("Lennard-Jones exceptions, or the attraction on a mesh, over MPI"))
    } else {
        Ok((modifier, wells, checked_exceptions(terms, host.atoms)?))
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

/// The scaled pairs of so many `atoms`, with the `exceptions` excluded.
fn without<'a>(pairs: &'a PairTable, exceptions: &[Exception], atoms: usize) -> Result<Cow<'a, PairTable>> {
    if exceptions.is_empty() {
        return Ok(Cow::Borrowed(pairs));
    }
    let is_plain =
        |pair: &ScaledPair| exceptions.binary_search_by_key(&pair.atoms, |exception| exception.atoms).is_err();
    let excluded = exceptions.iter().map(|&Exception { atoms: [i, j], .. }| ScaledPair::excluded(i, j));
    PairTable::new(atoms, &pairs.iter().filter(is_plain).chain(excluded).collect::<Vec<_>>()).map(Cow::Owned)
}
