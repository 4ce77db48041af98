//! The one loop over the neighbour list: the four atoms of a cluster against one vector of their neighbours at a time.
//!
//! A [`PairLaw`] turns distances into a few values for each pair, and an [`Interaction`] adds those to the outputs of both
//! atoms. A batch of clusters takes three passes through buffers in the first-level cache: the neighbours, the law, and
//! the sums. In one pass, the chain from a neighbour's index to its force would be longer than the processor looks ahead.
#![allow(missing_docs, reason = "plumbing")]

use std::ops::Range;

use pme_core::{Outputs, SortedAtoms, SourceColumns, Sums, Tensors, Wanted};
use pme_simd::{Real, Vector};

use crate::buffers::{BATCH, BlockResults, Scratch};
use crate::clusters::{BlockList, CLUSTER, Cluster, PerMember};
use crate::interactions::{Atom, AtomVirials, Interaction, Shares};

/// Gives `N` values for each pair.
pub trait PairLaw<V: Vector, const N: usize> {
    /// Overwrites the `values` of each vector of neighbours, with zeros for the pairs that do not count.
    fn evaluate(&mut self, pairs: ClusterPairs<V>, values: &mut [[PerMember<V>; N]]);

    /// The values of an atom with itself, if it meets itself.
    #[inline(always)]
    fn at_no_distance(&self) -> Option<[V::Scalar; N]> {
        None
    }
}

/// A cluster with its neighbours.
pub struct ClusterPairs<'a, V: Vector> {
    pub isa: V::Isa,
    pub cluster: Cluster<'a, V::Scalar>,
    /// The site of each member, in every lane.
    pub members: PerMember<[V; 4]>,
    /// The sites of each vector of neighbours.
    pub others: &'a [[V; 4]],
    /// The columns of the local atoms.
    pub columns: &'a SourceColumns<&'a [[V::Scalar; 4]]>,
}

impl<V: Vector> ClusterPairs<'_, V> {
    /// What the squared distances to the first vector start from. The members fill its first lanes, and each meets only
    /// the later ones, so the rest move beyond the cutoff.
    #[inline(always)]
    pub fn beyond_own(&self) -> PerMember<V> {
        let mut squared = [V::zero(self.isa); CLUSTER];
        for member in 0..CLUSTER {
            squared[member] = V::constant(self.isa, 2.0).if_bits_else((2 << member) - 1, V::zero(self.isa));
        }
        squared
    }

    /// The squared distances to one vector of `others`, plus `start`, which becomes zero for the next vector.
    #[inline(always)]
    pub fn squared_distances(&self, others: &[V; 4], start: &mut PerMember<V>) -> PerMember<V> {
        let mut squared = std::mem::replace(start, [V::zero(self.isa); CLUSTER]);
        for member in 0..CLUSTER {
            let [dx, dy, dz] = separation(&self.members[member], others);
            squared[member] = dz.mul_add(dz, dy.mul_add(dy, dx.mul_add(dx, squared[member])));
        }
        squared
    }
}

/// The loop over the pairs of one block.
pub struct PairLoop<'a, T> {
    pub list: &'a BlockList<T>,
    pub atoms: &'a SortedAtoms<T>,
    pub wanted: Wanted,
    /// Whether later calls with the same law and positions may reuse the values of the pairs.
    pub(crate) keeps_values: bool,
    pub(crate) scratch: &'a mut Scratch<T>,
    pub(crate) results: &'a mut BlockResults<T>,
}

impl<T: Real> PairLoop<'_, T> {
    /// Copies the local atoms and clears their outputs, which has to precede [`Self::run`].
    #[inline(always)]
    pub fn load<V: Vector<Scalar = T>>(&mut self, isa: V::Isa) {
        let (halo, Scratch { sites, columns, .. }) = (&self.list.halo, &mut *self.scratch);
        halo.fill::<V>(isa, self.atoms, &mut sites.as_chunks_mut().0[..halo.padded_len()]);
        halo.fill_columns(self.atoms, columns);
        for (column, _) in
            self.results.outputs.columns_mut().into_iter().zip(self.wanted.columns()).filter(|both| both.1)
        {
            column.set_len(4 * halo.padded_len());
            V::clear(isa, column);
        }
    }

    /// Puts each atom's first parameter in place of its charge, for a law that then need not gather it.
    #[inline(always)]
    pub fn put_first_parameter_in_sites(&mut self) {
        let (Scratch { sites, columns, .. }, len) = (&mut *self.scratch, 4 * self.list.halo.padded_len());
        let parameters = columns.parameters[..len].as_chunks::<4>().0;
        sites.as_chunks_mut::<4>().0.iter_mut().zip(parameters).for_each(|(site, parameters)| site[3] = parameters[0]);
    }

    /// Sums the outputs of `X` at the local atoms, and with `VIRIALS` also their virials if those are wanted.
    #[inline(always)]
    pub fn run<V: Vector<Scalar = T>, X, const IN: usize, const N: usize, const OUT: usize, const VIRIALS: bool>(
        self,
        isa: V::Isa,
        _: X,
        law: &mut impl PairLaw<V, N>,
    ) where
        X: Interaction<IN, N, OUT>,
    {
        let Self { list, atoms, wanted, keeps_values, scratch, results: BlockResults { outputs, sums, kept } } = self;
        let (len, has_virials) = (list.halo.padded_len(), VIRIALS && wanted.atom_virials);
        let mut rows = outputs.map_mut(|column| column.as_chunks_mut().0);
        let (sites, columns) =
            (&scratch.sites.as_chunks().0[..len], scratch.columns.map(|column| column.as_chunks().0));
        // Without the memory to keep them, the values are computed as usual.
        let entries = N * CLUSTER * list.neighbours.len();
        let is_known = keeps_values.then(|| kept.prepare(atoms.geometry_stamp(), wanted, entries).ok()).flatten();
        let values = if is_known.is_some() { &mut kept.values } else { &mut scratch.values };
        let mut values = V::groups_mut::<CLUSTER>(isa, values).as_chunks_mut::<N>().0;
        let (others, mut clusters) = (V::groups_mut::<4>(isa, &mut scratch.others), list.clusters(V::LANES));

        let Some(first) = clusters.clone().next() else { return };
        let mut batch = [Group { cluster: first, start: 0 }; BATCH];
        loop {
            let (mut count, mut vectors) = (0, 0);
            // More values than two would not fit the cache for a whole batch.
            while vectors < if N > 2 { 1 } else { BATCH }
                && let Some(cluster) = clusters.next()
            {
                batch[count] = Group { cluster, start: vectors };
                for (vector, others) in others[batch[count].entries::<V>()].iter_mut().enumerate() {
                    *others = cluster.gather(isa, vector, sites);
                }
                (vectors, count) = (batch[count].entries::<V>().end, count + 1);
            }
            if count == 0 {
                break;
            }
            for group in &batch[..if is_known == Some(true) { 0 } else { count }] {
                law.evaluate(group.pairs(isa, others, &columns), &mut values[group.entries::<V>()]);
            }
            for group in &batch[..count] {
                let (values, own) = (&values[group.entries::<V>()], law.at_no_distance());
                add::<V, X, IN, N, OUT>(group.pairs(isa, others, &columns), values, own, &mut rows);
                if has_virials {
                    add::<V, AtomVirials<X, OUT>, IN, N, 2>(group.pairs(isa, others, &columns), values, own, &mut rows);
                }
            }
            values = &mut values[if is_known.is_some() { vectors } else { 0 }..];
        }

        let mut rows = X::outputs(&mut rows);
        rows.iter_mut().for_each(|rows| rows[list.halo.len] = [T::zero(); 4]);
        let atoms = if wanted.energy || wanted.virial { len } else { 0 };
        [*sums, outputs.change] = sum_atoms::<V, X, IN, N, OUT>(isa, &sites[..atoms], X::inputs(&columns), &rows);
    }
}

/// A cluster, and where its vectors start in the batch.
#[derive(Clone, Copy)]
struct Group<'a, T> {
    cluster: Cluster<'a, T>,
    start: usize,
}

impl<'a, T: Real> Group<'a, T> {
    #[inline(always)]
    fn entries<V: Vector>(&self) -> Range<usize> {
        self.start..self.start + self.cluster.entries() / V::LANES
    }

    #[inline(always)]
    fn pairs<V: Vector<Scalar = T>>(
        &self,
        isa: V::Isa,
        others: &'a [[V; 4]],
        columns: &'a SourceColumns<&'a [[T; 4]]>,
    ) -> ClusterPairs<'a, V> {
        let others = &others[self.entries::<V>()];
        ClusterPairs { isa, cluster: self.cluster, members: members(isa, &others[0]), others, columns }
    }
}

/// Adds the pairs of a cluster to the outputs of both sides, and each member with itself if it has `own` values.
#[inline(always)]
fn add<V: Vector, X: Interaction<IN, N, OUT>, const IN: usize, const N: usize, const OUT: usize>(
    ClusterPairs { isa, cluster, members: sites, others, columns }: ClusterPairs<V>,
    values: &[[PerMember<V>; N]],
    own: Option<[V::Scalar; N]>,
    rows: &mut Outputs<&mut [[V::Scalar; 4]]>,
) {
    let (inputs, rows, zero) = (X::inputs(columns), X::outputs(rows), V::zero(isa));
    let (first, mut law) = (neighbours(isa, &cluster, 0, others[0], inputs), [zero; N]);
    let (mut atoms, mut sums, mut reactions) = ([first; CLUSTER], [[[zero; 4]; OUT]; CLUSTER], [[zero; 4]; OUT]);
    for member in 0..CLUSTER {
        atoms[member].site = sites[member];
        for input in 0..IN {
            atoms[member].columns[input] = members(isa, &first.columns[input])[member];
        }
    }
    if let Some(own) = own {
        for n in 0..N {
            law[n] = V::splat(isa, own[n]).if_bits_else((1 << CLUSTER) - 1, zero);
        }
        X::add(law, [zero; 3], [&first, &first], [&mut [[zero; 4]; OUT], &mut reactions]);
    }
    for (vector, (&site, values)) in others.iter().zip(values).enumerate() {
        let others = neighbours(isa, &cluster, vector, site, inputs);
        for member in 0..CLUSTER {
            for n in 0..N {
                law[n] = values[n][member];
            }
            X::add(
                law,
                separation(&sites[member], &site),
                [&atoms[member], &others],
                [&mut sums[member], &mut reactions],
            );
        }
        for output in 0..OUT {
            cluster.scatter(isa, vector, std::mem::replace(&mut reactions[output], [zero; 4]), rows[output]);
        }
    }
    for member in 0..CLUSTER {
        for output in 0..OUT {
            V::sum4(sums[member][output]).add_to(isa, &mut rows[output][cluster.local(member)]);
        }
    }
}

/// One vector of neighbours, whose `site` is known.
#[inline(always)]
fn neighbours<V: Vector, const IN: usize>(
    isa: V::Isa,
    cluster: &Cluster<V::Scalar>,
    vector: usize,
    site: [V; 4],
    inputs: [&&[[V::Scalar; 4]]; IN],
) -> Atom<V, IN> {
    let mut columns = [site; IN];
    for input in 0..IN {
        columns[input] = cluster.gather(isa, vector, inputs[input]);
    }
    Atom { site, columns }
}

/// The energy and virial of the local atoms, and the changes of those. As images are local atoms too, the virial is
/// Σ **r** ⊗ **F**, and no pair has to add to it.
#[inline(always)]
fn sum_atoms<V: Vector, X: Interaction<IN, N, OUT>, const IN: usize, const N: usize, const OUT: usize>(
    isa: V::Isa,
    sites: &[[V::Scalar; 4]],
    inputs: [&&[[V::Scalar; 4]]; IN],
    rows: &[&mut &mut [[V::Scalar; 4]]; OUT],
) -> [Sums; 2] {
    /// Atoms that are summed in the working precision before the sum moves on to `f64`, in vectors.
    const STRETCH: usize = 64;
    let mut totals = [Sums::default(); 2];
    for start in (0..sites.len()).step_by(STRETCH * V::LANES) {
        let mut shares = [Shares::new(V::zero(isa)); 2];
        for first in (start..sites.len().min(start + STRETCH * V::LANES)).step_by(V::LANES) {
            let site = V::load_quads(isa, &sites[first..]);
            let (mut atom, mut results) = (Atom { site, columns: [site; IN] }, [site; OUT]);
            for input in 0..IN {
                atom.columns[input] = V::load_quads(isa, &inputs[input][first..]);
            }
            for output in 0..OUT {
                results[output] = V::load_quads(isa, &rows[output][first..]);
            }
            X::add_shares(&atom, &results, &mut shares);
            shares[0].add_outer([site[0], site[1], site[2]], X::force(&atom, &results));
        }
        for (total, Shares { twice_energy, virial }) in totals.iter_mut().zip(shares) {
            let mut entries = [[V::Scalar::of(0.0); 4]; 2];
            V::sum4(virial[0]).store(&mut entries[0]);
            V::sum4(virial[1]).store(&mut entries[1]);
            let virial = Tensors::unpack(entries.map(|part| part.map(Real::wide)));
            total.add_scaled(1.0, &Sums::new(0.5 * twice_energy.sum().wide(), virial));
        }
    }
    totals
}

/// The numbers of each member in every lane, from the `first` vector of its cluster.
#[inline(always)]
fn members<V: Vector>(isa: V::Isa, first: &[V; 4]) -> PerMember<[V; 4]> {
    let mut members = [[V::zero(isa); 4]; CLUSTER];
    for member in 0..CLUSTER {
        for k in 0..4 {
            members[member][k] = V::splat(isa, first[k].lanes()[member]);
        }
    }
    members
}

/// From a member to the others. In this order, a member that has no register is read within the subtraction.
#[inline(always)]
pub(crate) fn separation<V: Vector>(own: &[V; 4], others: &[V; 4]) -> [V; 3] {
    [others[0] - own[0], others[1] - own[1], others[2] - own[2]]
}
