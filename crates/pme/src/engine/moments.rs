//! The long-range part of the atoms' virials.
//!
//! For a kernel g, the tensor −∂φ/∂ε times a unit vector **u** is −Σⱼ qⱼ (**r**·**u**) ∇g, so each column takes one
//! more convolution. Along a periodic direction, it is φ**u** plus the field of the kernel (**r**·**u**) g. Along an open
//! one, where the atoms have heights h, it is h times the field less the field of the charges qh.

use std::array::from_fn;

use pme_core::{AtomTensors, BlockFields, Cell, Real, SortedAtoms};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3};
use pme_threads::parallel::{self, *};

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

    pub fn open(&self) -> &[Vec3] {
        &self.vectors[..self.open.min(self.computed)]
    }

    pub fn periodic(&self) -> &[Vec3] {
        &self.vectors[self.open.min(self.computed)..self.computed]
    }

    /// What each component of the column along `direction` adds to the two parts of a tensor. The column is also the
    /// row along the direction that is left out.
    fn shares<T: Real>(&self, direction: Vec3) -> [[[T; 4]; 2]; 3] {
        let left_out = self.left_to_trace().unwrap_or_default();
        IDENTITY.map(|component| {
            let column = linalg::add(component, linalg::scale(left_out, linalg::dot(component, left_out)));
            AtomTensors::pack(&column.map(|x| linalg::scale(direction, x))).map(|[a, b, c]| [a, b, c, 0.0].map(T::of))
        })
    }
}

/// What the columns of the sorted atoms' tensors are made from.
#[derive(Default)]
pub(super) struct Moments<T> {
    /// Of the last convolution.
    pub fields: Vec<BlockFields<T>>,
    /// The sites, with each charge times its height.
    pub sites: Vec<Vec<[T; 4]>>,
}

impl<T: Real> Moments<T> {
    pub fn weigh_by_height(&mut self, atoms: &SortedAtoms<T>, direction: Vec3) {
        atoms.shape_fields(&mut self.sites);
        parallel::for_each(self.sites.par_iter_mut().zip(atoms.blocks()).enumerate(), |(index, (sites, block))| {
            let height = height_along(atoms, index, direction);
            for (weighted, &[x, y, z, charge]) in sites.iter_mut().zip(&block.sites) {
                *weighted = [x, y, z, charge * height([x, y, z, charge])];
            }
        });
    }

    /// Adds the column of the last convolution to the tensors. `plain` has the fields and potentials of the charges themselves.
    pub fn add_column(
        &self,
        atoms: &SortedAtoms<T>,
        plain: &[BlockFields<T>],
        (frame, direction): (&Directions, Vec3),
        [diagonals, others]: &mut [Vec<BlockFields<T>>; 2],
    ) {
        let (shares, is_open, along) =
            (frame.shares::<T>(direction), frame.open().contains(&direction), direction.map(T::of));
        parallel::for_each(diagonals.par_iter_mut().zip(others).enumerate(), |(index, (diagonals, others))| {
            let height = height_along(atoms, index, direction);
            let results = self.fields[index].iter().zip(&plain[index]).zip(&atoms.blocks()[index].sites);
            for ((diagonal, other), ((moment, plain), &site)) in diagonals.iter_mut().zip(others).zip(results) {
                let [x, y, z] = match is_open {
                    true => from_fn(|k| height(site) * plain[k] - moment[k]),
                    false => from_fn(|k| along[k] * plain[3] + moment[k]),
                };
                for (part, sum) in [diagonal, other].into_iter().enumerate() {
                    *sum =
                        from_fn(|k| sum[k] + x * shares[0][part][k] + y * shares[1][part][k] + z * shares[2][part][k]);
                }
            }
        });
    }
}

/// The height of a block's site over the middle of the mesh, which all ranks share.
fn height_along<T: Real>(atoms: &SortedAtoms<T>, block: usize, direction: Vec3) -> impl Fn([T; 4]) -> T {
    let centre = atoms.cell().cartesian(atoms.grid().centre(block).map(|fraction| fraction - 0.5));
    let (base, [a, b, c]) = (T::of(linalg::dot(centre, direction)), direction.map(T::of));
    move |[x, y, z, _]| base + (a * x + b * y + c * z)
}
