//! What the planner needs to know of a configuration before any sum: its spacing, and its density at every scale.
//!
//! Both come from one sort along a Morton curve, so droplets and interfaces cost no more than a uniform fluid.

use std::array::from_fn;

use pme_core::linalg::{self, Vec3, dot, norm};
use pme_core::parallel::{self, *};
use pme_core::team::{Division, Team};
use pme_core::{Atoms, Cell, Error, Field, Kernel, PairTable, Result};

use super::bonds::Bonds;
use crate::overlaps::Overlaps;
use crate::ranks::{Courier, Need, Visitors};

/// Bits of the Morton key for each axis.
const LEVELS: usize = 21;
/// Neighbours are sought among this many atoms before and after each along the curve.
const WINDOW: usize = 16;
const CHUNK: usize = 1024;

#[derive(Clone, Debug)]
pub(crate) struct Survey {
    pub atoms: usize,
    /// q², the mean squared charge.
    pub mean_square: f64,
    /// (Σq)² / NΣq²
    pub imbalance: f64,
    /// An upper bound on the d of the tolerance, which can only make the promise stricter.
    pub spacing: f64,
    /// The distance over which forces change. It is the spacing, unless a few stray atoms make up most of that.
    pub close_spacing: f64,
    pub bonds: Bonds,
    /// The kernel's.
    pub power: i32,
    /// The least and greatest coordinate along each open axis.
    pub open_bounds: [[f64; 2]; 3],
    cell: Cell,
    finest_cube: f64,
    /// For cubes of each size: the number of other atoms in an atom's cube, and the same weighted by q².
    company: [[f64; 2]; LEVELS + 1],
}

/// The factor by which the rms of so many independent `samples` may exceed its expectation.
pub(super) fn scatter_of(samples: f64) -> f64 {
    1.0 + 3.0 / samples.sqrt()
}

impl Survey {
    /// Brings the host's atoms to their domains, since neighbours have to meet. Fails if any coincide.
    pub fn of_ranks(
        hosted: &Atoms,
        kernel: Kernel,
        trusts_bonds: bool,
        courier: &dyn Courier,
        scratch: &mut [Field],
    ) -> Result<Self> {
        let (team, cell, mut survey) = (courier.team(), hosted.cell.reduced(), None);
        let need = Need { cell, division: Division::new(&cell, 0.0, team.size()), reach: 0.0 };
        courier.visit(hosted, &need, scratch, &mut |Visitors { positions, charges, ids, pairs, .. }| {
            let (mut atoms, no_pairs) = (*hosted, PairTable::default());
            (atoms.positions, atoms.charges) = (positions, charges);
            let by_id = |error| match error {
                Error::Coincident { first, second, .. } => Error::coincident(ids[first], ids[second]),
                other => other,
            };
            team.agree(
                Overlaps::find(&atoms, pairs).and_then(|overlaps| overlaps.check_potentials(charges)).map_err(by_id),
            )?;
            survey =
                Some(Self::new(&atoms, kernel, if trusts_bonds { pairs } else { &no_pairs }, team, |atom| ids[atom]));
            Ok(())
        })?;
        Ok(survey.expect("the visit succeeded"))
    }

    /// `bonded` holds the pairs whose screening a plan may count on. Each rank has the atoms of one domain.
    pub fn new(
        atoms: &Atoms,
        kernel: Kernel,
        bonded: &PairTable,
        team: &dyn Team,
        id: impl Fn(usize) -> usize,
    ) -> Self {
        let cell = atoms.cell.reduced();
        let wrapped = |atom: usize| cell.centred(atoms.positions[atom]);
        let [low, high] = (0..atoms.len())
            .map(wrapped)
            .fold([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]], |[low, high], position| {
                [from_fn(|k| low[k].min(position[k])), from_fn(|k| high[k].max(position[k]))]
            });
        let (low, high) = (team.greatest(low.map(|x| -x)).map(|x| -x), team.greatest(high));
        let extent = linalg::sub(high, low).into_iter().fold(f64::MIN_POSITIVE.cbrt(), f64::max);
        let finest_cube = extent / ((1 << LEVELS) - 1) as f64;
        let key =
            |position: Vec3| (0..3).map(|k| interleaved(((position[k] - low[k]) / finest_cube) as u64) << k).sum();
        let mut curve: Vec<(u64, usize)> = (0..atoms.len()).map(|atom| (key(wrapped(atom)), atom)).collect();
        curve.sort_unstable();

        let positions: Vec<Vec3> = curve.iter().map(|&(_, atom)| wrapped(atom)).collect();
        let [distances, logarithms, apart] = sum_fourth_distances(&positions, &cell);
        let [count, net, squares, distances, logarithms, apart] = team.summed([
            atoms.len() as f64,
            atoms.charges.iter().sum(),
            linalg::sum_of_squares(atoms.charges),
            distances,
            logarithms,
            apart,
        ]);
        let mean_square = squares / count;
        let mut company =
            company(&curve, count, |atom| atoms.charges[atom].powi(2) / mean_square.max(f64::MIN_POSITIVE));
        team.sum(company.as_flattened_mut());
        let spacing = Some(distances / count).filter(|&spacing| spacing > 0.0);
        let spacing = spacing.unwrap_or(cell.volume().powf(1.0 / cell.dimensions().max(1) as f64));
        Self {
            atoms: count as usize,
            mean_square,
            imbalance: net * net / (count * squares).max(f64::MIN_POSITIVE),
            spacing,
            close_spacing: if apart > 0.0 { spacing.min(2.0 * (logarithms / apart).exp()) } else { spacing },
            bonds: Bonds::new(atoms, bonded, spacing, team, id),
            power: kernel.power(),
            open_bounds: atoms.open_bounds(team),
            cell,
            finest_cube,
            company,
        }
    }

    /// The energy of two unit charges one spacing apart.
    pub fn unit_energy(&self) -> f64 {
        self.spacing.powi(-self.power)
    }

    /// The least scatter of any design's errors.
    pub fn scatter(&self) -> f64 {
        scatter_of(self.atoms as f64)
    }

    /// That over the spacing.
    pub fn unit_force(&self) -> f64 {
        self.unit_energy() / self.spacing
    }

    /// The number density within about `radius` of a typical atom.
    pub fn density(&self, radius: f64) -> f64 {
        self.density_of(0, radius)
    }

    /// The same with each atom weighted by q², as errors are.
    pub fn charge_density(&self, radius: f64) -> f64 {
        self.density_of(1, radius)
    }

    fn density_of(&self, weighting: usize, radius: f64) -> f64 {
        // Cubes smaller than a few spacings would show the structure of molecules.
        let edge = (2.0 * radius).max(3.0 * self.spacing);
        let level = (edge / self.finest_cube).log2().clamp(0.0, LEVELS as f64);
        let (below, part) = ((level as usize).min(LEVELS - 1), level - (level as usize).min(LEVELS - 1) as f64);
        let company = self.company[below][weighting].powf(1.0 - part) * self.company[below + 1][weighting].powf(part);
        // A cube that is longer than a period holds images too.
        let side =
            |axis: usize| if self.cell.periodic()[axis] { edge.min(norm(self.cell.vectors()[axis])) } else { edge };
        (company / (side(0) * side(1) * side(2)))
            .max(self.atoms as f64 / self.cell.filled_volume(&self.open_bounds, 0.5 * edge))
    }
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

fn company(curve: &[(u64, usize)], atoms: f64, weight: impl Fn(usize) -> f64) -> [[f64; 2]; LEVELS + 1] {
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
        total = from_fn(|kind| total[kind] + new[kind] / atoms);
        total
    })
}

/// Of the distances to the fourth-nearest neighbours that are not zero: the sum, the sum of logarithms, and the number.
fn sum_fourth_distances(positions: &[Vec3], cell: &Cell) -> [f64; 3] {
    let mut own_images = [f64::INFINITY; 4];
    for vector in (0..3).filter(|&axis| cell.periodic()[axis]).map(|axis| cell.vectors()[axis]) {
        [1.0, 1.0, 4.0, 4.0]
            .into_iter()
            .for_each(|multiple| keep_least(&mut own_images, multiple * dot(vector, vector)));
    }
    // Along the curve of a large system, the neighbours that matter are never across a face.
    let is_small = positions.len() <= 16 * WINDOW;
    let mut sums = vec![[0.0; 3]; positions.len().div_ceil(CHUNK)];
    parallel::for_each(sums.par_iter_mut().enumerate(), |(chunk, sums)| {
        for (index, &position) in positions.iter().enumerate().skip(chunk * CHUNK).take(CHUNK) {
            let window = if is_small {
                0..positions.len()
            } else {
                index.saturating_sub(WINDOW)..positions.len().min(index + WINDOW + 1)
            };
            let mut nearest = own_images;
            for &other in positions[window.start..index].iter().chain(&positions[index + 1..window.end]) {
                let separation =
                    if is_small { cell.centred(linalg::sub(position, other)) } else { linalg::sub(position, other) };
                keep_least(&mut nearest, dot(separation, separation));
            }
            let distance = nearest.into_iter().rfind(|squared| squared.is_finite()).map_or(0.0, f64::sqrt);
            if distance > 0.0 {
                *sums = linalg::add(*sums, [distance, distance.ln(), 1.0]);
            }
        }
    });
    from_fn(|kind| sums.iter().map(|sums| sums[kind]).sum())
}

/// Inserts into four ascending values without a branch.
#[inline]
fn keep_least(least: &mut [f64; 4], mut value: f64) {
    for kept in least {
        (*kept, value) = (if value < *kept { value } else { *kept }, if value > *kept { value } else { *kept });
    }
}
