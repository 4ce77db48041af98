//! The screening of charges by their own molecules.
//!
//! A water molecule is neutral, so it scatters long waves far less than three independent charges do, and a mesh
//! makes a third of the error. Scaled pairs tell which atoms are bonded, which no melting undoes. They give the
//! structure factor S(k) = 1 + Σ 2qᵢqⱼ sinc(k rᵢⱼ) / Σq², by which the estimates weigh each wave.

use pme_core::linalg::{self, norm};
use pme_core::{Atoms, NearestImage, PairTable};

const BINS: usize = 64;
/// Pairs beyond this many spacings do not count as bonded.
const LONGEST_BOND: f64 = 2.0;
/// Ions, surfaces and dipoles always leave some of the long waves.
const LEAST_FACTOR: f64 = 0.04;
/// Pairs whose lengths are watched at each step, and the part of their total by which those may change.
const WATCHED_PAIRS: usize = 48;
const MAX_LENGTH_CHANGE: f64 = 0.2;
/// The part of Σq² that may leave the pattern of the planned charges.
const MAX_PATTERN_CHANGE: f64 = 0.01;

/// Σ 2qᵢqⱼ / Σq² of the scaled pairs, by distance.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bonds {
    lengths_and_weights: Vec<[f64; 2]>,
    /// Some of the pairs, with their lengths.
    watched: Vec<([usize; 2], f64)>,
}

impl Bonds {
    pub fn new(atoms: &Atoms, pairs: &PairTable, spacing: f64) -> Self {
        let (images, bin_width) = (NearestImage::new(&atoms.cell), LONGEST_BOND * spacing / BINS as f64);
        let (mut histogram, mut watched, stride) =
            ([[0.0; 3]; BINS], Vec::new(), pairs.len().div_ceil(WATCHED_PAIRS) | 1);
        for (index, pair) in pairs.iter().enumerate() {
            let length = length(atoms, &images, pair.atoms);
            let Some([count, lengths, products]) = histogram.get_mut((length / bin_width) as usize) else { continue };
            (*count, *lengths) = (*count + 1.0, *lengths + length);
            *products += 2.0 * atoms.charges[pair.atoms[0]] * atoms.charges[pair.atoms[1]];
            if index % stride == 0 {
                watched.push((pair.atoms, length));
            }
        }
        let total = linalg::sum_of_squares(atoms.charges);
        let filled = histogram.into_iter().filter(|bin| bin[0] > 0.0 && !watched.is_empty());
        Self {
            lengths_and_weights: filled.map(|[count, lengths, products]| [lengths / count, products / total]).collect(),
            watched,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.watched.is_empty()
    }

    /// S(k)
    pub fn structure_factor(&self, k: f64) -> f64 {
        let term = |&[length, weight]: &[f64; 2]| {
            weight * if k * length > 1e-8 { (k * length).sin() / (k * length) } else { 1.0 }
        };
        (1.0 + self.lengths_and_weights.iter().map(term).sum::<f64>()).max(LEAST_FACTOR)
    }
}

fn length(atoms: &Atoms, images: &NearestImage, [i, j]: [usize; 2]) -> f64 {
    norm(images.of(linalg::sub(atoms.positions[i], atoms.positions[j])))
}

/// Notices when the molecules that a plan counts on have come apart, or have been given other charges.
#[derive(Debug)]
pub(crate) struct BondWatch {
    pairs: Vec<([usize; 2], f64)>,
    /// The planned charges as a unit vector.
    pattern: Vec<f32>,
    spacing: f64,
}

impl BondWatch {
    pub fn new(bonds: &Bonds, charges: &[f64], spacing: f64) -> Option<Self> {
        let per_norm = linalg::sum_of_squares(charges).sqrt().recip();
        let pattern = || charges.iter().map(|charge| (charge * per_norm) as f32).collect();
        (!bonds.is_empty()).then(|| Self { pairs: bonds.watched.clone(), pattern: pattern(), spacing })
    }

    pub fn holds(&self, atoms: &Atoms) -> bool {
        let images = NearestImage::new(&atoms.cell);
        let change: f64 = self.pairs.iter().map(|&(pair, before)| (length(atoms, &images, pair) - before).abs()).sum();
        let total: f64 = self.pairs.iter().map(|(_, before)| before.max(0.3 * self.spacing)).sum();

        // Independent lanes let the compiler use vectors.
        let (mut along, mut squared) = ([0.0; 8], [0.0; 8]);
        let ((charges, last_charges), (pattern, last_pattern)) =
            (atoms.charges.as_chunks::<8>(), self.pattern.as_chunks::<8>());
        let mut add = |charges: &[f64], pattern: &[f32]| {
            for (lane, (charge, &planned)) in charges.iter().zip(pattern).enumerate() {
                along[lane] += charge * f64::from(planned);
                squared[lane] += charge * charge;
            }
        };
        charges.iter().zip(pattern).for_each(|(charges, pattern)| add(charges, pattern));
        add(last_charges, last_pattern);
        let [along, squared] = [along, squared].map(|lanes| lanes.iter().sum::<f64>());
        change <= MAX_LENGTH_CHANGE * total && along * along >= (1.0 - MAX_PATTERN_CHANGE) * squared
    }
}
