//! How the atoms are packed: their spacing, and their density at every scale.
//!
//! Both come from one sort along a Morton curve, so droplets and interfaces cost no more than a uniform fluid.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

use pme_core::communicator::Communicator;
use pme_core::nearest::for_each_fourth_distance;
use pme_core::{Atoms, Cell, Result};
use pme_math::linalg::{self, Vec3, norm};
use pme_math::quantile;
use pme_threads::parallel::{self, *};

use crate::engine::Sources;

/// Bits of the Morton key for each axis.
const LEVELS: usize = 21;
/// Neighbours are sought among this many atoms before and after each along the curve.
const WINDOW: usize = 16;
const CHUNK: usize = 1024;
/// An rms error exceeds its expectation by this many standard deviations once in a thousand systems.
static DEVIATIONS: LazyLock<f64> = LazyLock::new(|| quantile::upper(1e-3));

#[derive(Clone, Copy, Debug)]
pub(crate) struct Packing {
    pub atoms: usize,
    /// An upper bound on the d of the tolerance, which can only make the promise stricter.
    pub spacing: f64,
    /// The distance over which forces change. It is the spacing, unless a few stray atoms make up most of that.
    pub close_spacing: f64,
    /// See [`Sources::concentration`].
    pub concentration: f64,
    /// The least and greatest coordinate along each open axis.
    pub open_bounds: [[f64; 2]; 3],
    /// As the caller gave it.
    pub cell: Cell,
    reduced: Cell,
    finest_cube: f64,
    /// For cubes of each size: the number of other atoms in an atom's cube, and the same weighted by q².
    neighbours: [[f64; 2]; LEVELS + 1],
}

/// Buffers for measuring a [`Packing`] again and again.
#[derive(Default)]
pub(crate) struct PackingScratch {
    /// The Morton key and index of each atom.
    curve: Vec<(u64, usize)>,
    positions: Vec<Vec3>,
    sums: Vec<Vec3>,
}

impl Packing {
    /// Each rank has the `atoms` of one domain of the `sources`.
    pub fn new(atoms: &Atoms, sources: &Sources, ranks: &dyn Communicator, scratch: &mut PackingScratch) -> Self {
        let (cell, PackingScratch { curve, positions, sums }) = (atoms.cell.reduced(), scratch);
        let wrapped = |atom: usize| cell.centred(atoms.positions[atom]);
        let widen = |bounds: [f64; 6], position: Vec3| {
            from_fn(|k| bounds[k].max(if k < 3 { -position[k] } else { position[k - 3] }))
        };
        let bounds = ranks.greatest((0..atoms.len()).map(wrapped).fold([f64::NEG_INFINITY; 6], widen));
        let extent = (0..3).map(|k| bounds[k] + bounds[3 + k]).fold(f64::MIN_POSITIVE.cbrt(), f64::max);
        let finest_cube = extent / ((1 << LEVELS) - 1) as f64;
        let key =
            |position: Vec3| (0..3).map(|k| interleaved(((position[k] + bounds[k]) / finest_cube) as u64) << k).sum();
        curve.clear();
        curve.extend((0..atoms.len()).map(|atom| (key(wrapped(atom)), atom)));
        curve.sort_unstable();
        positions.clear();
        positions.extend(curve.iter().map(|&(_, atom)| wrapped(atom)));

        let weight = |atom: usize| sources.weight(atoms, atom);
        let (mut distances, mut neighbours) =
            (sum_fourth_distances(positions, &cell, sums), count_pairs(curve, weight));
        ranks.sum_parts(&mut [&mut distances, neighbours.as_flattened_mut()]);
        let (count, [distances, logarithms, apart]) = (sources.count as f64, distances);
        let spacing = Some(distances / count).filter(|&spacing| spacing > 0.0);
        let spacing = spacing.unwrap_or(cell.volume().powf(1.0 / cell.dimensions().max(1) as f64));
        Self {
            atoms: sources.count,
            spacing,
            close_spacing: if apart > 0.0 { spacing.min(2.0 * (logarithms / apart).exp()) } else { spacing },
            concentration: sources.concentration,
            open_bounds: atoms.geometry().open_bounds(ranks),
            cell: atoms.cell,
            reduced: cell,
            finest_cube,
            neighbours: neighbours.map(|pairs| pairs.map(|pairs| pairs / count)),
        }
    }

    /// The least factor by which the errors of one configuration may exceed the estimate, or those of another.
    pub fn scatter(&self) -> f64 {
        scatter_of(self.atoms as f64 / self.concentration)
    }

    /// A radius that stands in for a `cutoff`, which is infinite for the plain sum in open space and zero without pairs.
    pub fn finite(&self, cutoff: f64) -> f64 {
        if cutoff.is_normal() { cutoff } else { self.spacing }
    }

    /// The number density within about `radius` of a typical atom.
    pub fn density(&self, radius: f64) -> f64 {
        self.density_of(0, radius)
    }

    /// The density for counting the pairs within `radius`. A cluster that is smaller has all of its atoms in the sphere,
    /// whose volume is half that of the cube around it.
    pub fn density_in_sphere(&self, radius: f64) -> f64 {
        /// Half the edge of a cube that fits the sphere, in radii.
        const INSCRIBED: f64 = 0.58;
        self.density(radius).max(self.density(INSCRIBED * radius) * 6.0 / PI * INSCRIBED.powi(3))
    }

    /// The density with each atom weighted by q², as errors are.
    pub fn charge_density(&self, radius: f64) -> f64 {
        self.density_of(1, radius)
    }

    fn density_of(&self, weighting: usize, radius: f64) -> f64 {
        // Cubes smaller than a few spacings would show the structure of molecules.
        let edge = (2.0 * radius).max(3.0 * self.close_spacing);
        let level = (edge / self.finest_cube).log2().clamp(0.0, LEVELS as f64);
        let (below, part) = ((level as usize).min(LEVELS - 1), level - (level as usize).min(LEVELS - 1) as f64);
        let neighbours =
            self.neighbours[below][weighting].powf(1.0 - part) * self.neighbours[below + 1][weighting].powf(part);
        // A cube that is longer than a period holds images too.
        let side =
            |axis: usize| if self.cell.periodic()[axis] { edge.min(norm(self.reduced.vectors()[axis])) } else { edge };
        (neighbours / (side(0) * side(1) * side(2)))
            .max(self.atoms as f64 / self.cell.filled_volume(&self.open_bounds, 0.5 * edge))
    }
}

/// The sources of `atoms`. Dipoles are weighed by a `spacing` that a plan knows, or else by the present one.
pub(crate) fn sources_of<'a>(atoms: &Atoms<'a>, ranks: &dyn Communicator, spacing: Option<f64>) -> Result<Sources<'a>> {
    let charges = Sources::new(atoms, ranks)?;
    if spacing.is_none() && !atoms.dipoles.is_empty() {
        atoms.geometry().check_values()?;
    }
    let measured = || Packing::new(atoms, &charges, ranks, &mut PackingScratch::default()).spacing;
    Ok(charges.weighing_dipoles(|| spacing.unwrap_or_else(measured)))
}

pub(super) fn scatter_of(independent_samples: f64) -> f64 {
    1.0 + *DEVIATIONS / independent_samples.max(1.0).sqrt()
}

/// Moves bit n to bit 3n.
fn interleaved(coordinate: u64) -> u64 {
    const STEPS: [(u32, u64); 5] = {
        let mut steps = [(0, 0); 5];
        let mut entry = 0;
        while entry < 5 * LEVELS {
            let (step, bit) = (entry / LEVELS, entry % LEVELS);
            let group = 16 >> step;
            steps[step] = (2 * group as u32, steps[step].1 | 1 << (3 * group * (bit / group) + bit % group));
            entry += 1;
        }
        steps
    };
    STEPS.iter().fold(coordinate.min((1 << LEVELS) - 1), |bits, &(shift, mask)| (bits | bits << shift) & mask)
}

/// For cubes of each size: twice the number of pairs that share one, and the same with each atom given a `weight`.
fn count_pairs(curve: &[(u64, usize)], weight: impl Fn(usize) -> f64) -> [[f64; 2]; LEVELS + 1] {
    // `open[level]` holds the finished cubes of the level below within the present cube of this one.
    let (mut open, mut pairs) = ([[0.0; 2]; LEVELS + 2], [[0.0; 2]; LEVELS + 1]);
    for (index, &(key, atom)) in curve.iter().enumerate() {
        let ending =
            curve.get(index + 1).map_or(LEVELS + 1, |next| (64 - (key ^ next.0).leading_zeros()).div_ceil(3) as usize);
        let mut finished = [1.0, weight(atom)];
        for level in 0..=ending.min(LEVELS) {
            for kind in 0..2 {
                pairs[level][kind] += 2.0 * open[level][kind] * finished[kind];
                finished[kind] += open[level][kind];
            }
            open[level] = if level < ending { [0.0; 2] } else { finished };
        }
    }
    let mut total = [0.0; 2];
    pairs.map(|new| {
        total = from_fn(|kind| total[kind] + new[kind]);
        total
    })
}

/// Of the distances to the fourth-nearest neighbours that are not zero: the sum, the sum of logarithms, and the number.
fn sum_fourth_distances(positions: &[Vec3], cell: &Cell, sums: &mut Vec<Vec3>) -> [f64; 3] {
    // Along the curve of a large system, the neighbours that matter are never across a face.
    let window = if positions.len() <= 16 * WINDOW { None } else { Some(WINDOW) };
    sums.clear();
    sums.resize(positions.len().div_ceil(CHUNK), [0.0; 3]);
    parallel::for_each(sums.par_iter_mut().enumerate(), |(chunk, sums)| {
        let atoms = chunk * CHUNK..positions.len().min((chunk + 1) * CHUNK);
        for_each_fourth_distance(positions, atoms, window, cell, &mut |distance| {
            if distance > 0.0 {
                *sums = linalg::add(*sums, [distance, distance.ln(), 1.0]);
            }
        });
    });
    from_fn(|kind| sums.iter().map(|sums| sums[kind]).sum())
}

#[cfg(test)]
mod tests {
    use pme_core::communicator::SingleRank;

    use super::*;

    fn lattice(side: usize, edge: f64, charge: impl Fn(usize) -> f64) -> Packing {
        let site = |atom: usize| [atom / side / side, atom / side % side, atom % side].map(|n| 2.0 * n as f64 + 0.3);
        let (positions, charges): (Vec<_>, Vec<_>) = (0..side.pow(3)).map(|atom| (site(atom), charge(atom))).unzip();
        let atoms = Atoms::new(&positions, &charges, &Cell::cubic(edge).unwrap()).unwrap();
        Packing::new(&atoms, &Sources::new(&atoms, &SingleRank).unwrap(), &SingleRank, &mut PackingScratch::default())
    }

    #[test]
    fn the_spacing_is_a_close_upper_bound() {
        assert!((lattice(4, 8.0, |_| 1.0).spacing - 2.0).abs() < 1e-12);
        assert!((2.0..2.5).contains(&lattice(12, 24.0, |_| 1.0).spacing));
    }

    #[test]
    fn the_density_is_that_around_the_atoms_and_not_that_of_the_cell() {
        let droplet = lattice(16, 1000.0, |_| 1.0);
        assert!((0.8..1.2).contains(&(8.0 * droplet.density(4.0))));
        assert!(droplet.density(100.0) < 0.01 * droplet.density(4.0));
    }

    #[test]
    fn charges_in_a_part_of_the_atoms_are_denser_by_its_inverse() {
        let layer = lattice(16, 32.0, |atom| if atom < 1024 { 1e-3 } else { 0.0 });
        assert!((layer.concentration - 4.0).abs() < 1e-12);
        assert!((3.5..4.5).contains(&(layer.charge_density(3.8) / layer.density(3.8))));
    }
}
