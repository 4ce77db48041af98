//! The screening of charges by their own molecules.
//!
//! A water molecule is neutral, so it scatters long waves far less than three independent charges do, and a mesh
//! makes a third of the error. Scaled pairs tell which atoms are bonded, which no melting undoes. They give the
//! structure factor S(k) = 1 + Σ 2qᵢqⱼ sinc(k rᵢⱼ) / Σq², by which the estimates weigh each wave.

use pme_core::communicator::Communicator;
use pme_core::{Atoms, NearestImage, PairTable};
use pme_math::linalg::{self, norm};

const BINS: usize = 64;
/// Pairs beyond this many spacings do not count as bonded.
const LONGEST_BOND: f64 = 2.0;
/// Ions, surfaces and dipoles always leave some of the long waves.
const LEAST_FACTOR: f64 = 0.04;

/// Σ 2qᵢqⱼ / Σq² of the scaled pairs, by distance.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bonds {
    lengths_and_weights: Vec<[f64; 2]>,
}

impl Bonds {
    pub fn new(atoms: &Atoms, pairs: &PairTable, spacing: f64, ranks: &dyn Communicator) -> Self {
        let (images, bin_width) = (NearestImage::new(&atoms.cell), LONGEST_BOND * spacing / BINS as f64);
        let (mut histogram, mut total) = ([[0.0; 3]; BINS], [linalg::sum_of_squares(atoms.charges)]);
        for [i, j] in pairs.iter().map(|pair| pair.atoms) {
            let length = norm(images.of(linalg::sub(atoms.positions[i], atoms.positions[j])));
            if let Some(bin) = histogram.get_mut((length / bin_width) as usize) {
                *bin = linalg::add(*bin, [1.0, length, 2.0 * atoms.charges[i] * atoms.charges[j]]);
            }
        }
        ranks.sum_parts(&mut [histogram.as_flattened_mut(), &mut total]);
        let mean = |[count, lengths, products]: [f64; 3]| [lengths / count, products / total[0]];
        Self { lengths_and_weights: histogram.into_iter().filter(|bin| bin[0] > 0.0).map(mean).collect() }
    }

    /// S(k)
    pub fn structure_factor(&self, k: f64) -> f64 {
        let term = |&[length, weight]: &[f64; 2]| {
            weight * if k * length > 1e-8 { (k * length).sin() / (k * length) } else { 1.0 }
        };
        (1.0 + self.lengths_and_weights.iter().map(term).sum::<f64>()).max(LEAST_FACTOR)
    }
}

#[cfg(test)]
mod tests {
    use pme_core::communicator::SingleRank;
    use pme_core::{Cell, ScaledPair};

    use super::*;

    #[test]
    fn a_dipole_has_the_structure_factor_of_debye() {
        let positions = [[0.2, 0.0, 0.0], [9.2, 0.0, 0.0]];
        let atoms = Atoms::new(&positions, &[3.0, -3.0], &Cell::cubic(10.0).unwrap()).unwrap();
        let pairs = PairTable::new(2, &[ScaledPair::excluded(0, 1)]).unwrap();
        let bonds = Bonds::new(&atoms, &pairs, 2.0, &SingleRank);
        assert!((bonds.structure_factor(2.0) - (1.0 - 2f64.sin() / 2.0)).abs() < 1e-12);
        assert_eq!(bonds.structure_factor(0.0), LEAST_FACTOR);
        assert_eq!(Bonds::new(&atoms, &pairs, 0.4, &SingleRank).structure_factor(2.0), 1.0);
    }
}
