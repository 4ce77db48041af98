//! Finds all atoms and images around single atoms, each with a radius of its own.

use std::array::from_fn;

use pme_core::Atoms;
use pme_core::communicator::SingleRank;
use pme_math::linalg::{self, Vec3, dot};

#[derive(Debug, Default)]
pub(crate) struct Surroundings {
    bins: [i64; 3],
    /// In fractions of the cell: where the bins start, and how many there are in a unit.
    origin: Vec3,
    densities: Vec3,
    starts: Vec<usize>,
    /// The atoms by bin, with their positions wrapped into the cell.
    entries: Vec<(Vec3, usize)>,
}

impl Surroundings {
    /// Sorts the atoms into bins of about this `edge`.
    pub fn sort(&mut self, atoms: &Atoms, mut edge: f64) {
        let (cell, bounds) = (&atoms.cell, atoms.geometry().open_bounds(&SingleRank));
        let heights = cell.heights();
        let lengths: Vec3 =
            from_fn(|axis| if cell.periodic()[axis] { heights[axis] } else { bounds[axis][1] - bounds[axis][0] });
        let bins_for = |edge: f64| lengths.map(|length| (length / edge).floor().max(1.0));
        while bins_for(edge).iter().product::<f64>() > 1.0 + atoms.len() as f64 {
            edge *= 1.3;
        }
        self.bins = bins_for(edge).map(|bins| bins as i64);
        self.origin = from_fn(|axis| if cell.periodic()[axis] { -0.5 } else { bounds[axis][0] / heights[axis] });
        let span = |axis: usize| if cell.periodic()[axis] { lengths[axis] } else { lengths[axis].max(edge) };
        self.densities = from_fn(|axis| self.bins[axis] as f64 * heights[axis] / span(axis));

        let (bins, origin, densities) = (self.bins, self.origin, self.densities);
        let binned = atoms.positions.iter().map(|&position| {
            let wrapped = cell.centred(position);
            let fraction = cell.fractional(wrapped);
            let bin = |axis: usize| (((fraction[axis] - origin[axis]) * densities[axis]) as i64).min(bins[axis] - 1);
            (wrapped, ((bin(0) * bins[1] + bin(1)) * bins[2] + bin(2)) as usize)
        });
        self.starts.clear();
        self.starts.resize(bins.iter().product::<i64>() as usize + 2, 0);
        binned.clone().for_each(|(_, bin)| self.starts[bin + 2] += 1);
        (1..self.starts.len()).for_each(|bin| self.starts[bin] += self.starts[bin - 1]);
        self.entries.resize(atoms.len(), Default::default());
        for (atom, (wrapped, bin)) in binned.enumerate() {
            self.entries[self.starts[bin + 1]] = (wrapped, atom);
            self.starts[bin + 1] += 1;
        }
    }

    /// Visits each atom or image within `radius` of the `centre` atom, with the vector from there to the centre. The
    /// centre itself is left out, and its images are not.
    pub fn visit(&self, atoms: &Atoms, centre: usize, radius: f64, mut visit: impl FnMut(usize, Vec3)) {
        let (cell, bins) = (&atoms.cell, self.bins);
        let (own, heights) = (cell.centred(atoms.positions[centre]), cell.heights());
        let fraction = cell.fractional(own);
        let along = |axis: usize| {
            let [low, high] = [-radius, radius].map(|reach| {
                let bin = ((fraction[axis] + reach / heights[axis] - self.origin[axis]) * self.densities[axis]).floor();
                if cell.periodic()[axis] { bin as i64 } else { (bin as i64).clamp(0, bins[axis] - 1) }
            });
            (low..=high).map(move |bin| (bin.div_euclid(bins[axis]) as f64, bin.rem_euclid(bins[axis])))
        };
        let columns = along(0).flat_map(|x| along(1).map(move |y| (x, y)));
        for ((x, y), z) in columns.flat_map(|column| along(2).map(move |z| (column, z))) {
            let (image, bin) = ([x.0, y.0, z.0], ((x.1 * bins[1] + y.1) * bins[2] + z.1) as usize);
            let shifted = linalg::sub(own, cell.cartesian(image));
            for &(position, atom) in &self.entries[self.starts[bin]..self.starts[bin + 1]] {
                let separation = linalg::sub(shifted, position);
                if dot(separation, separation) < radius * radius && (atom != centre || image != [0.0; 3]) {
                    visit(atom, separation);
                }
            }
        }
    }
}
