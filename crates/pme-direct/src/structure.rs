//! The two O(N K) loops of the sum over wave vectors, for a tile of atoms across the lanes.
//!
//! e^(ik·r) is a product of one tabulated phase for each axis. Along a row it is p (cos nθ ± i sin nθ), so the same
//! four real products serve the modes +n and −n.

use std::f64::consts::TAU;

use pme_core::{Atoms, Cell, Field, Tensors};
use pme_math::linalg;
use pme_simd::{AlignedVec, Vector, Vectorized};

use crate::wave_vectors::{Row, Waves};

pub(crate) const TILE: usize = 64;
/// Modes between two phases that are computed anew, which bounds the rounding of the recurrence.
const RESTART: usize = 32;

/// The cosines and sines of nθ for the atoms of one tile, by axis and n.
#[derive(Debug, Default)]
pub(crate) struct Phases([AlignedVec<f64>; 3]);

type Phase = [[f64; TILE]; 2];

/// The angles θ of consecutive atoms along each axis, with their cosines and sines.
#[derive(Clone, Debug)]
pub(crate) struct Tile {
    first: usize,
    atoms: usize,
    angles: [[f64; TILE]; 3],
    steps: [Phase; 3],
}

impl Tile {
    pub const EMPTY: Self = Self { first: 0, atoms: 0, angles: [[0.0; TILE]; 3], steps: [[[0.0; TILE]; 2]; 3] };

    pub fn fill(&mut self, atoms: &Atoms, index: usize) {
        (self.first, self.atoms) = (index * TILE, TILE.min(atoms.len() - index * TILE));
        for (atom, &position) in atoms.positions[self.first..][..self.atoms].iter().enumerate() {
            for (axis, fraction) in atoms.cell.fractional(atoms.cell.centred(position)).into_iter().enumerate() {
                self.angles[axis][atom] = TAU * fraction;
                (self.steps[axis][1][atom], self.steps[axis][0][atom]) = (TAU * fraction).sin_cos();
            }
        }
    }

    /// This tile's part of the `values` of all atoms, and zeros.
    #[inline(always)]
    fn part_of(&self, values: &[f64]) -> [f64; TILE] {
        let mut part = [0.0; TILE];
        part[..self.atoms].copy_from_slice(&values[self.first..][..self.atoms]);
        part
    }
}

impl Phases {
    pub fn fit(&mut self, waves: &Waves) {
        (0..3).for_each(|axis| self.0[axis].set_len((waves.highest[axis] + 1) * 2 * TILE));
    }

    #[inline(always)]
    fn along(&self, axis: usize) -> &[Phase] {
        self.0[axis].as_chunks().0.as_chunks().0
    }

    /// Returns the number of atoms in the tile, rounded up to whole vectors.
    #[inline(always)]
    fn tabulate<V: Vector>(&mut self, tile: &Tile) -> usize {
        let padded = tile.atoms.next_multiple_of(V::LANES).min(TILE);
        for (axis, (angles, step)) in tile.angles.iter().zip(&tile.steps).enumerate() {
            let table: &mut [Phase] = self.0[axis].as_chunks_mut().0.as_chunks_mut().0;
            table[0] = [[1.0; TILE], [0.0; TILE]];
            for n in 1..table.len() {
                let ([.., [cos, sin]], [next, ..]) = table.split_at_mut(n) else {
                    unreachable!("n is inside the table")
                };
                for atom in 0..padded {
                    next[0][atom] = cos[atom] * step[0][atom] - sin[atom] * step[1][atom];
                    next[1][atom] = sin[atom] * step[0][atom] + cos[atom] * step[1][atom];
                }
                for atom in 0..if n % RESTART == 0 { padded } else { 0 } {
                    (next[1][atom], next[0][atom]) = (n as f64 * angles[atom]).sin_cos();
                }
            }
        }
        padded
    }

    /// The product p of the phases of the first two axes, for the atoms from `first` on.
    #[inline(always)]
    fn of_row<V: Vector<Scalar = f64>>(&self, isa: V::Isa, row: &Row, first: usize) -> [V; 2] {
        let [x_cos, x_sin] = load::<V>(isa, &self.along(0)[row.modes[0] as usize], first);
        let [y_cos, y_sin] = load::<V>(isa, &self.along(1)[row.modes[1].unsigned_abs() as usize], first);
        let y_sin = if row.modes[1] < 0 { -y_sin } else { y_sin };
        [x_cos.mul_add(y_cos, -(x_sin * y_sin)), x_sin.mul_add(y_cos, x_cos * y_sin)]
    }
}

#[inline(always)]
fn load<V: Vector<Scalar = f64>>(isa: V::Isa, phase: &Phase, first: usize) -> [V; 2] {
    [V::load(isa, &phase[0][first..]), V::load(isa, &phase[1][first..])]
}

/// Adds Σ q (Re p cos, Re p sin, Im p cos, Im p sin) of one tile to each entry.
pub(crate) struct AddStructure<'a> {
    pub charges: &'a [f64],
    /// For dipoles: **k**·**μ** for the first mode of the first two axes, which adds i**k**·**μ** to q.
    pub tilts: Option<[&'a [f64]; 2]>,
    pub tile: &'a Tile,
    pub waves: &'a Waves,
    pub phases: &'a mut Phases,
    pub sums: &'a mut [[f64; 4]],
}

impl Vectorized<f64> for AddStructure<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let vectors = (self.phases.tabulate::<V>(self.tile) / V::LANES).min(TILE / V::LANES);
        let charges = self.tile.part_of(self.charges);
        let tilts = self.tilts.map(|[first, second]| [self.tile.part_of(first), self.tile.part_of(second)]);
        let (mut weighted, mut entries) = ([[V::zero(isa); 2]; TILE / 4], self.sums.iter_mut());
        for row in &self.waves.rows {
            for vector in 0..vectors {
                let ([re, im], charge) =
                    (self.phases.of_row::<V>(isa, row, vector * V::LANES), V::load(isa, &charges[vector * V::LANES..]));
                weighted[vector] = [re * charge, im * charge];
                if let Some(tilts) = &tilts {
                    let [first, second] = load::<V>(isa, tilts, vector * V::LANES);
                    let tilt =
                        first.mul_add(V::splat(isa, row.modes[0].into()), second * V::splat(isa, row.modes[1].into()));
                    weighted[vector] = [im.mul_add(-tilt, re * charge), re.mul_add(tilt, im * charge)];
                }
            }
            for (phase, entry) in self.phases.along(2)[..row.len].iter().zip(&mut entries) {
                let mut sums = [V::zero(isa); 4];
                for vector in 0..vectors {
                    let ([re, im], [cos, sin]) = (weighted[vector], load::<V>(isa, phase, vector * V::LANES));
                    sums = [
                        re.mul_add(cos, sums[0]),
                        re.mul_add(sin, sums[1]),
                        im.mul_add(cos, sums[2]),
                        im.mul_add(sin, sums[3]),
                    ];
                }
                V::sum4(sums).add_to(isa, entry);
            }
        }
    }
}

/// Adds the potential Σ Re p (U cos nθ + W sin nθ) and its field to one tile. Each entry holds the complex U and W.
pub(crate) struct AddFields<'a, const GRADIENTS: bool> {
    pub cell: &'a Cell,
    pub tile: &'a Tile,
    pub waves: &'a Waves,
    pub phases: &'a mut Phases,
    pub amplitudes: &'a [[f64; 4]],
    pub fields: &'a mut [Field],
    /// The two parts of the field gradients, which are added to with `GRADIENTS`.
    pub gradients: [&'a mut [Field]; 2],
}

impl<const GRADIENTS: bool> Vectorized<f64> for AddFields<'_, GRADIENTS> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        self.phases.tabulate::<V>(self.tile);
        let (zero, one, mut gradients) = (V::zero(isa), V::constant(isa, 1.0), self.gradients);
        for (vector, fields) in self.fields.chunks_mut(V::LANES).enumerate().take(TILE / V::LANES) {
            // The negative first and second derivatives by the three angles. The potential follows the first.
            let (mut sums, mut seconds, mut amplitudes) = ([zero; 4], [[zero; 3]; 3], self.amplitudes.iter());
            for row in &self.waves.rows {
                let (mut value, mut slope, mut curvature, mut mode) = ([zero; 2], [zero; 2], [zero; 2], zero);
                for (phase, amplitude) in self.phases.along(2)[..row.len].iter().zip(&mut amplitudes) {
                    let [cos, sin] = load::<V>(isa, phase, vector * V::LANES);
                    for part in 0..2 {
                        let (even, odd) = (V::splat(isa, amplitude[part]), V::splat(isa, amplitude[2 + part]));
                        let term = even.mul_add(cos, odd * sin);
                        value[part] += term;
                        slope[part] = even.mul_add(sin, -(odd * cos)).mul_add(mode, slope[part]);
                        curvature[part] = term.mul_add(mode * mode, curvature[part]);
                    }
                    mode += one;
                }
                let (phase, modes) = (self.phases.of_row::<V>(isa, row, vector * V::LANES), row.modes);
                let (value, slope) = (product(phase, value), product(phase, slope));
                for a in 0..2 {
                    sums[a] = value[1].mul_add(V::splat(isa, modes[a].into()), sums[a]);
                    for b in 0..if GRADIENTS { a + 1 } else { 0 } {
                        let squared = f64::from(modes[a]) * f64::from(modes[b]);
                        seconds[a][b] = value[0].mul_add(V::splat(isa, squared), seconds[a][b]);
                    }
                    seconds[2][a] = slope[1].mul_add(V::splat(isa, (-modes[a]).into()), seconds[2][a]);
                }
                seconds[2][2] += product(phase, curvature)[0];
                sums[2] += slope[0];
                sums[3] += value[0];
            }
            let waves = self.cell.dual().map(|row| linalg::scale(row, TAU));
            for (lane, field) in fields.iter_mut().enumerate() {
                let [x, y, z] = linalg::combine([0, 1, 2].map(|axis| sums[axis].lanes()[lane]), &waves);
                *field = [field[0] + x, field[1] + y, field[2] + z, field[3] + sums[3].lanes()[lane]];
                if GRADIENTS {
                    let by_angles =
                        [0, 1, 2].map(|a: usize| [0, 1, 2].map(|b| seconds[a.max(b)][a.min(b)].lanes()[lane]));
                    let gradient = linalg::product(&linalg::transpose(&waves), &linalg::product(&by_angles, &waves));
                    for (part, terms) in gradients.iter_mut().zip(Tensors::pack(&gradient)) {
                        (0..3).for_each(|k| part[vector * V::LANES + lane][k] += terms[k]);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn product<V: Vector>([a, b]: [V; 2], [c, d]: [V; 2]) -> [V; 2] {
    [a.mul_add(c, -(b * d)), a.mul_add(d, b * c)]
}
