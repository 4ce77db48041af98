//! What the pair loop needs to know of an interaction. Each lane of a vector has another atom.
#![allow(missing_docs, reason = "plumbing")]

use std::marker::PhantomData;

use pme_core::{Outputs, SourceColumns, TENSOR_ENTRIES};
use pme_simd::Vector;

/// Four numbers from each of `N` columns.
pub type Quads<V, const N: usize> = [[V; 4]; N];

#[derive(Clone, Copy)]
pub struct Atom<V, const IN: usize> {
    /// The position and the charge.
    pub site: [V; 4],
    pub columns: Quads<V, IN>,
}

/// Reads `IN` columns of each atom and `N` values of each pair's law, and adds to `OUT` columns.
pub trait Interaction<const IN: usize, const N: usize, const OUT: usize> {
    fn inputs<C>(all: &SourceColumns<C>) -> [&C; IN];

    fn outputs<C>(all: &mut Outputs<C>) -> [&mut C; OUT];

    /// Adds a pair to the `results` of both `atoms`. `r` leads from the first to the second.
    fn add<V: Vector>(law: [V; N], r: [V; 3], atoms: [&Atom<V, IN>; 2], results: [&mut Quads<V, OUT>; 2]);

    /// The force on an atom with these `results`.
    #[inline(always)]
    fn force<V: Vector>(_atom: &Atom<V, IN>, results: &Quads<V, OUT>) -> [V; 3] {
        vector(results[0])
    }

    /// Adds twice the atom's energy, and what it gives to the virial beside **r** ⊗ **F**. The second sums are the changes.
    #[inline(always)]
    fn add_shares<V: Vector>(_atom: &Atom<V, IN>, _results: &Quads<V, OUT>, _sums: &mut [Shares<V>; 2]) {}
}

/// Sums for the energy and the virial.
#[derive(Clone, Copy)]
pub struct Shares<V> {
    pub twice_energy: V,
    /// In the layout of [`Tensors`](pme_core::Tensors).
    pub virial: Quads<V, 2>,
}

impl<V: Vector> Shares<V> {
    #[inline(always)]
    pub fn new(zero: V) -> Self {
        Self { twice_energy: zero, virial: [[zero; 4]; 2] }
    }

    /// Adds one triangle of a ⊗ b. That suffices, since the virial of a whole pair is symmetric.
    #[inline(always)]
    pub fn add_outer(&mut self, a: [V; 3], b: [V; 3]) {
        for part in 0..2 {
            for k in 0..3 {
                let [row, column] = TENSOR_ENTRIES[part][k];
                self.virial[part][k] = a[column].mul_add(b[row], self.virial[part][k]);
            }
        }
    }
}

/// Gives each atom half of the virial of its pairs under the interaction `X`, which has `OUT` outputs.
pub(crate) struct AtomVirials<X, const OUT: usize>(PhantomData<X>);

impl<X: Interaction<IN, N, OUT>, const IN: usize, const N: usize, const OUT: usize> Interaction<IN, N, 2>
    for AtomVirials<X, OUT>
{
    #[inline(always)]
    fn inputs<C>(all: &SourceColumns<C>) -> [&C; IN] {
        X::inputs(all)
    }

    #[inline(always)]
    fn outputs<C>(all: &mut Outputs<C>) -> [&mut C; 2] {
        all.virials.0.each_mut()
    }

    #[inline(always)]
    fn add<V: Vector>(law: [V; N], r: [V; 3], [a, b]: [&Atom<V, IN>; 2], [on_a, on_b]: [&mut Quads<V, 2>; 2]) {
        let (zero, half) = (V::zero(r[0].isa()), V::constant(r[0].isa(), 0.5));
        let ([mut of_a, mut of_b], mut sums) = ([[[zero; 4]; OUT]; 2], [Shares::new(zero); 2]);
        X::add(law, r, [a, b], [&mut of_a, &mut of_b]);
        X::add_shares(a, &of_a, &mut sums);
        X::add_shares(b, &of_b, &mut sums);
        sums[0].add_outer(r, X::force(b, &of_b));
        for part in 0..2 {
            for k in 0..3 {
                on_a[part][k] = half.mul_add(sums[0].virial[part][k], on_a[part][k]);
                on_b[part][k] = half.mul_add(sums[0].virial[part][k], on_b[part][k]);
            }
        }
    }
}

#[inline(always)]
pub(super) fn vector<X: Copy>([x, y, z, _]: [X; 4]) -> [X; 3] {
    [x, y, z]
}

#[inline(always)]
pub(super) fn dot<V: Vector>(a: [V; 3], b: [V; 3]) -> V {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2]))
}

#[inline(always)]
pub(super) fn scaled<V: Vector>([x, y, z]: [V; 3], factor: V) -> [V; 3] {
    [factor * x, factor * y, factor * z]
}

#[inline(always)]
pub(super) fn opposite<V: Vector>([x, y, z]: [V; 3]) -> [V; 3] {
    [-x, -y, -z]
}
