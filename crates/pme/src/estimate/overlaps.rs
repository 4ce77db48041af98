//! Atoms on one spot.
//!
//! Two charges there are an error unless their pair is excluded. If one is uncharged, the energy and forces are
//! well defined, so the pair is left out for as long as that lasts; only the potential at the uncharged atom is not.

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Error, NearestImage, PairTable, Result, ScaledPair};
use pme_math::linalg;

use crate::ranks::Ranks;

/// Atoms whose fractional coordinates agree to this many bits coincide. It is a few roundings short of `f64`.
const BITS: i32 = 46;
const MAX_OVERLAPS: f64 = 1e6;
/// Excluded pairs and Gaussian charges may coincide, but all pairs on a spot have to be looked at.
const MAX_PAIRS_ON_SPOTS: f64 = 1e7;

/// The coincident pairs that are not excluded, and have an uncharged atom.
#[derive(Clone, Debug, Default)]
pub(crate) struct Overlaps {
    pairs: Vec<ScaledPair>,
    /// The system's scaled pairs with these excluded too, if there are any.
    table: Option<PairTable>,
}

impl Overlaps {
    /// Fails if two charges coincide. For the atoms of one domain, which have `ids`, any overlap with a charge fails.
    pub fn find(atoms: &Atoms, pairs: &PairTable, ids: Option<&[usize]>, ranks: &dyn Communicator) -> Result<Self> {
        let found = Self::among(atoms, pairs);
        let Some(ids) = ids else { return found };
        let by_id = |error| match error {
            Error::Coincident { first, second, .. } => Error::coincident(ids[first], ids[second]),
            other => other,
        };
        ranks.agree(found.and_then(|found| found.check_potentials(atoms)).map_err(by_id))?;
        Ok(Self::default())
    }

    fn among(atoms: &Atoms, pairs: &PairTable) -> Result<Self> {
        let atoms = atoms.in_cell(atoms.cell.reduced());
        let mut spots: Vec<_> = (0..atoms.len()).map(|atom| (spot(&atoms, atom), atom)).collect();
        spots.sort_unstable();
        let (mut overlaps, mut seen) = (Vec::new(), 0.0);
        for heap in spots.chunk_by(|a, b| a.0 == b.0) {
            for (index, &(_, j)) in heap.iter().enumerate() {
                for &(_, i) in heap[..index].iter().filter(|&&(_, i)| {
                    pairs.scale(i, j) != Some(0.0) && atoms.pair_width([i, j]) == 0.0 && coincide(&atoms, [i, j])
                }) {
                    if atoms.is_source(i) && atoms.is_source(j) {
                        return Err(Error::coincident(i, j));
                    }
                    overlaps.push(ScaledPair::excluded(i, j));
                }
                Error::check_limit(
                    "the number of coincident pairs with an uncharged atom",
                    overlaps.len() as f64,
                    MAX_OVERLAPS,
                )?;
                seen += index as f64;
                Error::check_limit("the number of pairs of atoms on the same spot", seen, MAX_PAIRS_ON_SPOTS)?;
            }
        }
        if overlaps.is_empty() {
            return Ok(Self::default());
        }
        let own = PairTable::new(atoms.len(), &overlaps)?;
        let others = pairs.iter().filter(|pair| own.scale(pair.atoms[0], pair.atoms[1]).is_none());
        let table = PairTable::new(atoms.len(), &others.chain(own.iter()).collect::<Vec<_>>())?;
        Ok(Self { pairs: overlaps, table: Some(table) })
    }

    /// `ranks`, with these pairs excluded.
    pub fn excluded_from<'a>(&'a self, ranks: Ranks<'a>) -> Ranks<'a> {
        self.table.as_ref().map_or(ranks, Ranks::One)
    }

    /// Whether all these pairs still coincide, and still have an uncharged atom.
    pub fn persist(&self, atoms: &Atoms) -> bool {
        self.pairs
            .iter()
            .all(|pair| pair.atoms.iter().any(|&atom| !atoms.is_source(atom)) && coincide(atoms, pair.atoms))
    }

    /// Fails if an uncharged atom sits on a charge, where the potential is infinite.
    pub fn check_potentials(&self, atoms: &Atoms) -> Result<()> {
        let on_charge = self.pairs.iter().find(|pair| pair.atoms.iter().any(|&atom| atoms.is_source(atom)));
        on_charge.map_or(Ok(()), |pair| Err(Error::uncharged_on_charge(pair.atoms[0], pair.atoms[1])))
    }
}

fn spot(atoms: &Atoms, atom: usize) -> [u64; 3] {
    let fraction = atoms.cell.fractional(atoms.positions[atom]);
    std::array::from_fn(|axis| match atoms.cell.periodic()[axis] {
        true => ((fraction[axis] - fraction[axis].floor()) * 2f64.powi(BITS)).round() as u64 % (1 << BITS),
        false => (fraction[axis] + 0.0).to_bits(),
    })
}

/// Whether the nearest images differ by no more than the rounding of the positions.
fn coincide(atoms: &Atoms, [i, j]: [usize; 2]) -> bool {
    let (first, second) = (atoms.positions[i], atoms.positions[j]);
    first == second || {
        let apart = linalg::norm(NearestImage::new(&atoms.cell).of(linalg::sub(first, second)));
        apart <= 8.0 * f64::EPSILON * linalg::norm(first).max(linalg::norm(second))
    }
}
