//! The long-range part of the atoms' virials.
//!
//! An atom's virial times a unit vector **u** is ½ Σⱼ (**r**·**u**) **F**ⱼ, so each column takes one more convolution. Along a
//! periodic direction, it is the atom's energy times **u**, plus half the force from the kernel (**r**·**u**) g. Along an open one,
//! where the atoms have heights h, it is half of h times the force, less half the force from the sources times their heights.

use std::array::from_fn;

use pme_core::communicator::Communicator;
use pme_core::{Cell, Real, Result, SortedAtoms, SortedOutputs, Tensors};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3};
use pme_reciprocal::Role;
use pme_threads::parallel::{self, *};

use super::far::Far;
use super::interface::{Step, timed};

/// Three orthogonal unit vectors, of which those along open axes come first.
#[derive(Clone, Copy, Debug)]
pub(super) struct Directions {
    vectors: Mat3,
    open: usize,
    /// The columns that the mesh computes: all, or two if the trace gives the last.
    computed: usize,
}

impl Directions {
    pub fn new(cell: &Cell, knows_trace: bool) -> Self {
        let mut axes = [0, 1, 2];
        axes.sort_by_key(|&axis| cell.periodic()[axis]);
        let [first, second, _] = axes.map(|axis| linalg::unit(cell.vectors()[axis]));
        let vectors = if cell.dimensions() == 3 { IDENTITY } else { [first, second, linalg::cross(first, second)] };
        Self { vectors, open: 3 - cell.dimensions(), computed: if knows_trace { 2 } else { 3 } }
    }

    pub fn left_to_trace(&self) -> Option<Vec3> {
        self.vectors.get(self.computed).copied()
    }

    fn open(&self) -> &[Vec3] {
        &self.vectors[..self.open.min(self.computed)]
    }

    fn periodic(&self) -> &[Vec3] {
        &self.vectors[self.open.min(self.computed)..self.computed]
    }

    /// What each component of twice the column along `direction` adds to the two parts of a tensor. The column is also the
    /// row along the direction that is left out.
    fn shares<T: Real>(&self, direction: Vec3) -> [[[T; 4]; 2]; 3] {
        let left_out = self.left_to_trace().unwrap_or_default();
        IDENTITY.map(|component| {
            let column = linalg::add(component, linalg::scale(left_out, linalg::dot(component, left_out)));
            Tensors::pack(&linalg::outer(column, direction))
                .map(|[a, b, c]| [0.5 * a, 0.5 * b, 0.5 * c, 0.0].map(T::of))
        })
    }
}

impl<T: Real> Far<T> {
    /// Overwrites the virials of the atoms, if they are wanted. The `outputs` are those of the mesh so far.
    pub fn add_atom_virials(
        &mut self,
        step: &Step<T>,
        ranks: &dyn Communicator,
        outputs: &mut SortedOutputs<T>,
    ) -> Result<()> {
        if !step.wanted.atom_virials {
            return Ok(());
        }
        let (sorted, directions) = (step.sorted, Directions::new(&step.atoms.cell, self.knows_trace));
        let mut further = std::mem::take(&mut self.further);
        outputs.virials.0.iter_mut().for_each(|part| sorted.clear_column(part));
        // The periodic directions come first, while the spreader still has the sources themselves.
        for &direction in directions.periodic().iter().chain(directions.open()) {
            if directions.open().contains(&direction) {
                self.spread_derived(sorted, sorted.has_columns().dipoles, |block| {
                    times_height(sorted, block, direction)
                });
                self.convolve_as(Role::Plain, step, ranks)?;
            } else {
                timed(&mut self.times.spread, || self.spreader.add_tiles(sorted, &mut self.mesh, 1.0));
                self.convolve_as(Role::Moment(direction), step, ranks)?;
            }
            self.gather(step, &mut further);
            timed(&mut self.times.gather, || add_column(sorted, &directions, direction, &further, outputs));
        }
        self.further = further;
        Ok(())
    }
}

/// The dipole and the charge of a block's atoms times their heights, which differ between the two ends of a dipole.
fn times_height<T: Real>(atoms: &SortedAtoms<T>, block: usize, direction: Vec3) -> impl Fn(usize) -> [T; 4] {
    let (height, block, along) = (height_along(atoms, block, direction), &atoms.blocks()[block], direction.map(T::of));
    move |slot| {
        let ([x, y, z, _], site) = (block.columns.dipoles.get(slot).copied().unwrap_or_default(), block.sites[slot]);
        [height(site) * x, height(site) * y, height(site) * z, height(site) * site[3] + dot([x, y, z, x], along)]
    }
}

/// Adds the column along a `direction` to the virials, from the `further` outputs of its convolution.
fn add_column<T: Real>(
    atoms: &SortedAtoms<T>,
    directions: &Directions,
    direction: Vec3,
    further: &SortedOutputs<T>,
    outputs: &mut SortedOutputs<T>,
) {
    let (shares, is_open, along) =
        (directions.shares::<T>(direction), directions.open().contains(&direction), direction.map(T::of));
    let (Tensors([diagonals, others]), plain) = (&mut outputs.virials, [&outputs.fields, &outputs.dipole_forces]);
    parallel::for_each(diagonals.par_iter_mut().zip(others).enumerate(), |(index, (diagonals, others))| {
        let (height, block) = (height_along(atoms, index, direction), &atoms.blocks()[index]);
        for (slot, ((diagonal, other), &site)) in diagonals.iter_mut().zip(others).zip(&block.sites).enumerate() {
            let (dipole, field) = (block.columns.dipoles.get(slot), plain[0][index][slot]);
            let force = |[fields, on_dipoles]: [&Vec<Vec<[T; 4]>>; 2]| -> [T; 3] {
                let on_dipole = dipole.map_or_else(Default::default, |_| on_dipoles[index][slot]);
                from_fn(|k| site[3] * fields[index][slot][k] + on_dipole[k])
            };
            let (moment, dipole) =
                (force([&further.fields, &further.dipole_forces]), dipole.copied().unwrap_or_default());
            let [x, y, z] = if is_open {
                let force = force(plain);
                from_fn(|k| height(site) * force[k] + dot(dipole, along) * field[k] - moment[k])
            } else {
                let twice_energy = site[3] * field[3] - dot(dipole, [field[0], field[1], field[2]]);
                from_fn(|k| along[k] * twice_energy + moment[k])
            };
            for (part, sum) in [diagonal, other].into_iter().enumerate() {
                *sum = from_fn(|k| sum[k] + x * shares[0][part][k] + y * shares[1][part][k] + z * shares[2][part][k]);
            }
        }
    });
}

fn dot<T: Real>([x, y, z, _]: [T; 4], [a, b, c]: [T; 3]) -> T {
    a * x + b * y + c * z
}

/// The height of a block's site over the middle of the mesh, which all ranks share.
fn height_along<T: Real>(atoms: &SortedAtoms<T>, block: usize, direction: Vec3) -> impl Fn([T; 4]) -> T {
    let centre = atoms.cell().cartesian(atoms.grid().centre(block).map(|fraction| fraction - 0.5));
    let (base, along) = (T::of(linalg::dot(centre, direction)), direction.map(T::of));
    move |site| base + dot(site, along)
}
