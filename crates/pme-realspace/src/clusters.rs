//! The list of one block: clusters of atoms, each with its neighbours.

use pme_core::ScaledPair;

use crate::halo::Halo;

/// The atoms in a cluster.
pub const CLUSTER: usize = 4;

/// The vectors of neighbours that belong to one cluster.
#[derive(Clone, Copy, Debug)]
pub struct Cluster {
    /// How many there are.
    pub vectors: u32,
    /// The leading vectors that have scales. There is always one.
    pub scaled: u32,
}

/// The pairs that one block computes.
#[derive(Debug, Default)]
pub struct BlockList<T> {
    /// The local atoms.
    pub halo: Halo,
    /// In the order of their neighbours.
    pub clusters: Vec<Cluster>,
    /// Local indices, padded to whole vectors: each cluster's own four, its scaled partners, and then the rest.
    /// The kernel relies on all of them being at most `halo.len`.
    pub neighbours: Vec<u32>,
    /// The most vectors that any cluster has.
    pub most_vectors: usize,
    /// By scaled vector, member of the cluster, and lane.
    pub scales: Vec<T>,
    /// Scaled pairs that have no lane of their own.
    pub distant: Vec<ScaledPair>,
}

impl<T> BlockList<T> {
    pub(crate) fn clear(&mut self) {
        self.halo.runs.clear();
        self.halo.len = 0;
        self.most_vectors = 0;
        self.clusters.clear();
        self.neighbours.clear();
        self.scales.clear();
        self.distant.clear();
    }
}
