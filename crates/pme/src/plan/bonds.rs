//! The screening of charges by their own molecules.
//!
//! A water molecule is neutral, so it scatters long waves far less than three independent charges do, and a mesh
//! makes a third of the error. Scaled pairs tell which atoms are bonded, which no melting undoes. They give the
//! structure factor S(k) = 1 + Σ 2qᵢqⱼ sinc(k rᵢⱼ) / Σq², by which the estimates weigh each wave.

use std::borrow::Cow;

use pme_core::linalg::{self, Vec3, norm};
use pme_core::team::Team;
use pme_core::{Atoms, NearestImage, PairTable};

use super::digest;
use crate::ranks::Site;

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
    pub fn new(atoms: &Atoms, pairs: &PairTable, spacing: f64, team: &dyn Team, id: impl Fn(usize) -> usize) -> Self {
        let (images, bin_width) = (NearestImage::new(&atoms.cell), LONGEST_BOND * spacing / BINS as f64);
        let (mut histogram, mut watched, stride) =
            ([[0.0; 3]; BINS], Vec::new(), pairs.len().div_ceil(WATCHED_PAIRS) | 1);
        for (index, pair) in pairs.iter().enumerate() {
            let length = length(&images, pair.atoms.map(|atom| atoms.positions[atom]));
            let Some([count, lengths, products]) = histogram.get_mut((length / bin_width) as usize) else { continue };
            (*count, *lengths) = (*count + 1.0, *lengths + length);
            *products += 2.0 * atoms.charges[pair.atoms[0]] * atoms.charges[pair.atoms[1]];
            if index % stride == 0 {
                watched.push((pair.atoms.map(&id), length));
            }
        }
        team.sum(histogram.as_flattened_mut());
        let [total] = team.summed([linalg::sum_of_squares(atoms.charges)]);
        let watched = if team.size() > 1 { pooled(&watched, team) } else { watched };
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

fn length(images: &NearestImage, [first, second]: [Vec3; 2]) -> f64 {
    norm(images.of(linalg::sub(first, second)))
}

/// Watched pairs that all ranks have in common. They take turns to name one.
fn pooled(own: &[([usize; 2], f64)], team: &dyn Team) -> Vec<([usize; 2], f64)> {
    let mut slots = [[0.0; 3]; WATCHED_PAIRS];
    for (index, slot) in slots.iter_mut().enumerate().skip(team.rank()).step_by(team.size()) {
        if let Some(&([i, j], length)) = own.get(index * own.len() / WATCHED_PAIRS) {
            *slot = [i as f64, j as f64, length];
        }
    }
    team.sum(slots.as_flattened_mut());
    slots.into_iter().filter(|[i, j, _]| i != j).map(|[i, j, length]| ([i as usize, j as usize], length)).collect()
}

/// The charges, or what stands for them where atoms change ranks.
fn pattern_of<'a>(atoms: &Atoms<'a>, site: Site) -> Cow<'a, [f64]> {
    match site {
        Site::Whole(_) => atoms.charges.into(),
        Site::Shared(courier) => digest::charges(atoms, courier).into(),
    }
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
    pub fn new(bonds: &Bonds, atoms: &Atoms, site: Site, spacing: f64) -> Option<Self> {
        let charges = (!bonds.is_empty()).then(|| pattern_of(atoms, site))?;
        let per_norm = linalg::sum_of_squares(&charges).sqrt().recip();
        let pattern = charges.iter().map(|charge| (charge * per_norm) as f32).collect();
        Some(Self { pairs: bonds.watched.clone(), pattern, spacing })
    }

    pub fn holds(&self, atoms: &Atoms, site: Site) -> bool {
        let images = NearestImage::new(&atoms.cell);
        let change_of = |ends: [Vec3; 2], before: f64| (length(&images, ends) - before).abs();
        let change: f64 = match site {
            Site::Whole(_) => {
                self.pairs.iter().map(|&(pair, before)| change_of(pair.map(|atom| atoms.positions[atom]), before)).sum()
            }
            Site::Shared(courier) => {
                let ids: Vec<usize> = self.pairs.iter().flat_map(|pair| pair.0).collect();
                let ends = digest::positions(atoms, courier, &ids);
                ends.as_chunks().0.iter().zip(&self.pairs).map(|(&ends, pair)| change_of(ends, pair.1)).sum()
            }
        };
        let total: f64 = self.pairs.iter().map(|(_, before)| before.max(0.3 * self.spacing)).sum();

        // Independent lanes let the compiler use vectors.
        let (mut along, mut squared, charges) = ([0.0; 8], [0.0; 8], pattern_of(atoms, site));
        let ((charges, last_charges), (pattern, last_pattern)) =
            (charges.as_chunks::<8>(), self.pattern.as_chunks::<8>());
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
