//! The list of one block: clusters of atoms, each with its neighbours.

use pme_core::ScaledPair;
use pme_simd::{Real, Vector, prefetch};

use crate::halo::Halo;

/// The atoms in a cluster.
pub const CLUSTER: usize = 4;
/// One value for each member of a cluster.
pub type PerMember<V> = [V; CLUSTER];
/// A neighbour is listed as this times its local index. That is where its four values start in an array of numbers, so
/// the processor forms their address within the load.
pub(crate) const STRIDE: u32 = 4;

/// The vectors of neighbours that belong to one cluster.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Counts {
    pub vectors: u32,
    /// The leading vectors that have scaled partners. There is always one.
    pub scaled: u32,
    /// Whether any of those is not excluded, so that the scales are held as numbers too.
    pub has_factors: bool,
}

/// The pairs that one block computes.
#[derive(Debug, Default)]
pub struct BlockList<T> {
    /// The local atoms.
    pub halo: Halo,
    /// In the order of their neighbours.
    pub(crate) clusters: Vec<Counts>,
    /// Padded to whole vectors: each cluster's own four, its scaled partners, and then the rest. The unchecked loads
    /// rely on all of their local indices being at most `halo.len`.
    pub(crate) neighbours: Vec<u32>,
    /// The most vectors that any cluster has.
    pub most_vectors: usize,
    /// By scaled vector and member: one bit for each lane that is not excluded.
    pub(crate) included: Vec<[u16; CLUSTER]>,
    /// By scaled vector, member and lane, for the clusters that have them.
    pub(crate) factors: Vec<T>,
    /// Scaled pairs that have no lane of their own.
    pub distant: Vec<ScaledPair>,
}

/// One cluster with its neighbours, of which the members are the first.
#[derive(Clone, Copy)]
pub struct Cluster<'a, T> {
    listed: &'a [u32],
    /// The local index of the padding atom, which is the highest.
    padding: usize,
    /// See [`BlockList`]. The factors may be empty.
    pub included: &'a [[u16; CLUSTER]],
    /// The scales that go with them.
    pub factors: &'a [T],
}

impl<T> BlockList<T> {
    pub(crate) fn clear(&mut self) {
        self.halo.runs.clear();
        self.halo.len = 0;
        self.most_vectors = 0;
        self.clusters.clear();
        self.neighbours.clear();
        self.included.clear();
        self.factors.clear();
        self.distant.clear();
    }

    /// For the `lanes` that the list was built for.
    #[inline(always)]
    pub fn clusters(&self, lanes: usize) -> impl Iterator<Item = Cluster<'_, T>> + Clone {
        let (mut neighbours, mut included, mut factors) = (&self.neighbours[..], &self.included[..], &self.factors[..]);
        self.clusters.iter().map(
            #[inline(always)]
            move |counts| {
                let scaled = counts.scaled as usize;
                Cluster {
                    listed: take(&mut neighbours, counts.vectors as usize * lanes),
                    padding: self.halo.len,
                    included: take(&mut included, scaled),
                    factors: take(&mut factors, usize::from(counts.has_factors) * scaled * CLUSTER * lanes),
                }
            },
        )
    }
}

#[inline(always)]
fn take<'a, X>(values: &mut &'a [X], count: usize) -> &'a [X] {
    let taken;
    (taken, *values) = values.split_at(count);
    taken
}

impl<T: Real> Cluster<'_, T> {
    /// The number of listed atoms, padding included.
    #[inline(always)]
    pub fn entries(&self) -> usize {
        self.listed.len()
    }

    /// The local index of a listed atom.
    #[inline(always)]
    pub fn local(&self, entry: usize) -> usize {
        (self.listed[entry] / STRIDE) as usize
    }

    /// Whether a member only fills up the cluster.
    #[inline(always)]
    pub fn is_padding(&self, member: usize) -> bool {
        self.local(member) == self.padding
    }

    /// The `rows` of one vector of neighbours, by component.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn gather<V: Vector<Scalar = T>>(&self, isa: V::Isa, vector: usize, rows: &[[T; 4]]) -> [V; 4] {
        /// Entries between asking for a part of the list from memory and reading it.
        const LOOKAHEAD: usize = 512;
        let (listed, values) = (&self.listed[vector * V::LANES..][..V::LANES], rows[..=self.padding].as_flattened());
        prefetch(listed, LOOKAHEAD);
        V::from_quads(
            #[inline(always)]
            |lane| {
                // SAFETY: the list holds indices up to that of the padding atom, which `values` reaches.
                V::Quad::load(isa, unsafe { values.get_unchecked(listed[lane] as usize..listed[lane] as usize + 4) })
            },
        )
    }

    /// Adds `terms` to those rows.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn scatter<V: Vector<Scalar = T>>(&self, isa: V::Isa, vector: usize, terms: [V; 4], rows: &mut [[T; 4]]) {
        let (listed, values) =
            (&self.listed[vector * V::LANES..][..V::LANES], rows[..=self.padding].as_flattened_mut());
        V::into_quads(
            terms,
            #[inline(always)]
            |lane, term| {
                // SAFETY: as in `gather`.
                term.add_to(isa, unsafe { values.get_unchecked_mut(listed[lane] as usize..listed[lane] as usize + 4) })
            },
        );
    }

    /// Multiplies the `values` of each member with one vector of neighbours by their scales. Those of excluded pairs
    /// become zero even if they were not finite.
    #[inline(always)]
    pub fn scale<V: Vector<Scalar = T>>(&self, isa: V::Isa, vector: usize, values: &mut PerMember<V>) {
        let Some(included) = self.included.get(vector) else { return };
        for member in 0..CLUSTER {
            values[member] = values[member].if_bits_else(included[member], V::zero(isa));
        }
        if let Some(factors) = self.factors.get(vector * CLUSTER * V::LANES..(vector + 1) * CLUSTER * V::LANES) {
            for member in 0..CLUSTER {
                values[member] = values[member] * V::load(isa, &factors[member * V::LANES..]);
            }
        }
    }
}
