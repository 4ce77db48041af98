//! An approximate inverse of the Hessian: multilevel additive Schwarz over neutral blocks.
//!
//! Each block of nearby atoms responds to a potential as an isolated, neutral cluster would. Such responses have no
//! monopole, so they stay bounded against the 1/k² of the Coulomb kernel, and the iterations do not grow with the size.
//! Three shifted partitions overlap. Coarser levels do the same with groups of atoms as Gaussian charges. They move
//! charge along a sheet or a wire, and between separate conductors.

use std::f64::consts::PI;

use pme_core::{Atoms, Cell, PairTable};
use pme_math::Radial;
use pme_math::linalg::{self, Vec3, dot};
use pme_threads::parallel::{self, *};

use super::bisection::Boxes;
use super::cholesky;

/// The most sites in a block, and in a site of the next level. With these, and the weight of all coarser levels,
/// liquids, clusters and graphite took 9 to 14 iterations for five digits.
const BLOCK: usize = 32;
const MERGED: usize = 16;
const COARSE_WEIGHT: f64 = 0.3;
const SHIFTS: [f64; 3] = [0.0, 1.0 / 3.0, 2.0 / 3.0];
/// Beyond this many of its widths, a pair of clouds counts as points.
const CLOUD_REACH: f64 = 3.5;

/// An atom, or a group of them with fixed shares of its charge.
#[derive(Clone, Copy)]
struct Site {
    position: Vec3,
    variance: f64,
    /// The curvature of its energy with itself.
    hardness: f64,
}

pub(crate) struct Preconditioner {
    levels: Vec<Level>,
}

struct Level {
    partitions: Vec<Partition>,
    /// For each site, the one of the next level that holds it, and its share there.
    parents: Vec<(u32, f64)>,
    /// The potentials at the sites of the next level.
    potentials: Vec<f64>,
    charges: Vec<f64>,
}

#[derive(Default)]
struct Partition {
    /// The sites in the order of the blocks, and the charges that those give them.
    order: Vec<u32>,
    charges: Vec<f32>,
    sizes: Vec<u8>,
    /// The response of each block, by rows, in the `unit`.
    matrices: Vec<f32>,
    unit: f64,
}

impl Preconditioner {
    /// `hardness` has all of each atom's energy with itself, and must be positive.
    pub fn new(atoms: &Atoms, pairs: &PairTable, hardness: &[f64]) -> Self {
        let (cell, no_pairs, mut levels) = (&atoms.cell.reduced(), PairTable::default(), Vec::new());
        let site = |(atom, (&position, &hardness)): (usize, (&Vec3, &f64))| Site {
            position,
            variance: atoms.widths.get(atom).map_or(0.0, |width| width * width),
            hardness,
        };
        let mut sites: Vec<Site> = atoms.positions.iter().zip(hardness).enumerate().map(site).collect();
        while !sites.is_empty() {
            let (pairs, weight) = if levels.is_empty() { (pairs, 1.0) } else { (&no_pairs, COARSE_WEIGHT) };
            let shifts = if sites.len() > BLOCK { &SHIFTS[..] } else { &SHIFTS[..1] };
            let mut partitions: Vec<Partition> = shifts.iter().map(|_| Partition::default()).collect();
            parallel::for_each(partitions.par_iter_mut().zip(shifts), |(partition, &shift)| {
                *partition = Partition::new(&sites, (cell, pairs), shift, weight / shifts.len() as f64);
            });
            let (parents, coarser) = if sites.len() > BLOCK { merge(&sites, cell) } else { Default::default() };
            levels.push(Level {
                partitions,
                parents,
                potentials: vec![0.0; coarser.len()],
                charges: vec![0.0; coarser.len()],
            });
            sites = coarser;
        }
        Self { levels }
    }

    /// Overwrites `charges` with the response to the `potentials`. They sum to zero, up to rounding.
    pub fn apply(&mut self, potentials: &[f64], charges: &mut [f64]) {
        respond(&mut self.levels, potentials, charges);
    }
}

fn respond(levels: &mut [Level], potentials: &[f64], charges: &mut [f64]) {
    let Some((level, coarser)) = levels.split_first_mut() else { return };
    level.potentials.fill(0.0);
    for (&(parent, share), potential) in level.parents.iter().zip(potentials) {
        level.potentials[parent as usize] += share * potential;
    }
    respond(coarser, &level.potentials, &mut level.charges);
    charges.fill(0.0);
    for (charge, &(parent, share)) in charges.iter_mut().zip(&level.parents) {
        *charge = share * level.charges[parent as usize];
    }
    let largest =
        potentials.iter().fold(f64::MIN_POSITIVE, |largest, x| if x.abs() > largest { x.abs() } else { largest });
    parallel::for_each(level.partitions.par_iter_mut(), |partition| partition.respond(potentials, largest.recip()));
    for Partition { order, charges: found, unit, .. } in &level.partitions {
        order
            .iter()
            .zip(found)
            .for_each(|(&site, &charge)| charges[site as usize] += unit * largest * f64::from(charge));
    }
}

impl Partition {
    fn new(sites: &[Site], (cell, pairs): (&Cell, &PairTable), shift: f64, weight: f64) -> Self {
        let boxes = Boxes::new(sites.iter().map(|site| site.position), cell, shift, BLOCK);
        let softest = sites.iter().map(|site| site.hardness).fold(f64::MAX, f64::min);
        let mut matrices = Vec::with_capacity(boxes.iter().map(|block| block.len().pow(2)).sum());
        for block in boxes.iter() {
            let response = neutral_response(hessian(sites, &boxes, block, pairs), block.len());
            matrices.extend(response.map(|entry| (softest * entry) as f32));
        }
        let sizes = boxes.iter().map(|block| block.len() as u8).collect();
        Self { order: boxes.order, charges: vec![0.0; sites.len()], sizes, matrices, unit: weight / softest }
    }

    /// For the `potentials` times a `factor` that keeps them in the range of single precision.
    fn respond(&mut self, potentials: &[f64], factor: f64) {
        let (mut start, mut rows) = (0, &self.matrices[..]);
        for size in self.sizes.iter().map(|&size| usize::from(size)) {
            let (block, charges) = (&self.order[start..][..size], &mut self.charges[start..][..size]);
            // A constant has no response, and would only cost digits.
            let base = potentials[block[0] as usize];
            charges.fill(0.0);
            for (row, &site) in rows.chunks_exact(size).zip(block) {
                let potential = (factor * (potentials[site as usize] - base)) as f32;
                charges.iter_mut().zip(row).for_each(|(charge, entry)| *charge += potential * entry);
            }
            (start, rows) = (start + size, &rows[size * size..]);
        }
    }
}

/// The Hessian of one `block` in open space, by rows.
fn hessian(sites: &[Site], boxes: &Boxes, block: &[u32], pairs: &PairTable) -> Vec<f64> {
    let (size, mut matrix) = (block.len(), vec![0.0; block.len().pow(2)]);
    for (row, i) in block.iter().map(|&site| site as usize).enumerate() {
        matrix[row * size + row] = sites[i].hardness;
        for (column, j) in block[..row].iter().map(|&site| site as usize).enumerate() {
            let r = linalg::norm(linalg::sub(boxes.positions[i], boxes.positions[j]));
            let width = (2.0 * (sites[i].variance + sites[j].variance)).sqrt();
            let law = if r < CLOUD_REACH * width { Radial::gaussian_cloud(1.0 / width, r).potential } else { 1.0 / r };
            let scale = if pairs.is_empty() { 1.0 } else { pairs.scale(i, j).unwrap_or(1.0) };
            // No definite matrix has a larger entry.
            let bound = (sites[i].hardness * sites[j].hardness).sqrt();
            let entry = (scale * law.min(f64::MAX)).clamp(-bound, bound);
            (matrix[row * size + column], matrix[column * size + row]) = (entry, entry);
        }
    }
    matrix
}

/// The inverse of a `hessian` among neutral charges. One that is not definite gets a larger diagonal, since only the
/// whole system can tell whether there is a minimum.
fn neutral_response(mut hessian: Vec<f64>, size: usize) -> impl Iterator<Item = f64> {
    let inverse = loop {
        match cholesky::inverse(&hessian, size) {
            Some(inverse) => break inverse,
            None => hessian.iter_mut().step_by(size + 1).for_each(|entry| *entry *= 1.2),
        }
    };
    let sums: Vec<f64> = inverse.chunks(size).map(|row| row.iter().sum()).collect();
    let total: f64 = sums.iter().sum();
    inverse.into_iter().enumerate().map(move |(index, entry)| entry - sums[index / size] * (sums[index % size] / total))
}

/// The parents of the `sites`, and the sites of the next level. Each of those lies within one block of the first
/// partition, so the levels together reach every neutral set of charges.
fn merge(sites: &[Site], cell: &Cell) -> (Vec<(u32, f64)>, Vec<Site>) {
    let boxes = Boxes::new(sites.iter().map(|site| site.position), cell, SHIFTS[0], MERGED);
    let mut parents = vec![(0, 0.0); sites.len()];
    let merged = |(members, parent): (&[u32], u32)| {
        let softness = members.iter().map(|&site| 1.0 / sites[site as usize].hardness);
        let total: f64 = softness.clone().sum();
        let shares: Vec<f64> = softness.map(|softness| softness / total).collect();
        let weighted = || members.iter().map(|&site| site as usize).zip(&shares);
        let position =
            weighted().map(|(site, &share)| linalg::scale(boxes.positions[site], share)).fold([0.0; 3], linalg::add);
        let mut variance = 0.0;
        for (site, &share) in weighted() {
            let offset = linalg::sub(boxes.positions[site], position);
            variance += share * (sites[site].variance + dot(offset, offset) / 3.0);
            parents[site] = (parent, share);
        }
        let matrix = hessian(sites, &boxes, members, &PairTable::default());
        let products = shares.iter().flat_map(|first| shares.iter().map(move |second| first * second));
        let hardness: f64 = matrix.iter().zip(products).map(|(entry, product)| entry * product).sum();
        // At least that of its own cloud, which keeps the blocks of the next level definite.
        let of_cloud = if variance > 0.0 { (PI * variance).sqrt().recip() } else { 0.0 };
        Site { position, variance, hardness: hardness.max(of_cloud) }
    };
    let coarser = boxes.iter().zip(0..).map(merged).collect();
    (parents, coarser)
}
