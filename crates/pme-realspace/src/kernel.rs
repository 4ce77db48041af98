//! The pair kernel: the four atoms of a cluster against one vector of their neighbours at a time.
//!
//! A batch of clusters takes three passes through buffers in the first-level cache: the neighbours, the pair law, and
//! the sums. In one loop, the chain from a neighbour's index to its force would be longer than the processor looks ahead.

use std::ops::Range;

use pme_core::{Result, SortedAtoms, Sums, Wanted};
use pme_simd::{AlignedVec, MAX_LANES, Real, Vector, Vectorized};

use crate::clusters::{BlockList, CLUSTER, Cluster, beyond_own};
use crate::law::{Law, PerMember};
use crate::local_sums::local_sums;

/// A batch ends with the cluster that brings it to this many vectors of neighbours.
const BATCH: usize = 12;

/// One thread's buffers.
#[derive(Debug, Default)]
pub(crate) struct Scratch<T> {
    sites: AlignedVec<T>,
    variances: Vec<T>,
    meetings: [AlignedVec<T>; 3],
}

impl<T: Real> Scratch<T> {
    pub fn fit(&mut self, list: &BlockList<T>, law: &Law<T>) {
        if law.has_clouds() {
            self.variances.resize(self.variances.len().max(list.halo.padded_len()), T::zero());
        }
        self.sites.set_len(self.sites.len().max(4 * list.halo.padded_len()));
        let len = CLUSTER * MAX_LANES * (BATCH + list.most_vectors);
        self.meetings.iter_mut().for_each(|buffer| buffer.set_len(buffer.len().max(len)));
    }
}

/// The pair values of one block, kept for other charges at the same positions.
#[derive(Debug, Default)]
pub(crate) struct PairValues<T> {
    /// The fields over r, and the potentials, in the order of the batches. Either may be empty.
    values: [AlignedVec<T>; 2],
    /// The stamp of the geometry that they belong to.
    stamp: u64,
}

impl<T: Real> PairValues<T> {
    /// Makes room for the kinds of value that are `needed`, and returns whether it already holds them.
    fn prepare(&mut self, stamp: u64, len: usize, needed: [bool; 2]) -> Result<bool> {
        let has_all = (0..2).all(|kind| !needed[kind] || self.values[kind].len() == len);
        if std::mem::take(&mut self.stamp) != stamp || !has_all {
            (0..2).try_for_each(|kind| self.values[kind].try_set_len(if needed[kind] { len } else { 0 }))?;
            self.stamp = stamp;
            return Ok(false);
        }
        self.stamp = stamp;
        Ok(true)
    }
}

/// Computes the fields and potentials at the local atoms of one block.
pub(crate) struct BlockPairs<'a, T> {
    pub list: &'a BlockList<T>,
    pub atoms: &'a SortedAtoms<T>,
    pub law: &'a Law<T>,
    pub wanted: Wanted,
    pub scratch: &'a mut Scratch<T>,
    pub fields: &'a mut AlignedVec<T>,
    /// The two parts of the atoms' virials, if those are wanted.
    pub virials: &'a mut [AlignedVec<T>; 2],
    pub kept: Option<&'a mut PairValues<T>>,
}

pme_simd::compile!(BlockPairs -> Sums);

impl<T: Real> Vectorized<T> for BlockPairs<'_, T> {
    type Output = Sums;

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) -> Sums {
        let Self { list, law, wanted, scratch, .. } = self;
        self.fields.set_len(4 * list.halo.padded_len());
        V::clear(isa, self.fields);
        let (sites, fields) =
            (&mut scratch.sites.as_chunks_mut().0[..list.halo.padded_len()], self.fields.as_chunks_mut().0);
        list.halo.fill::<V>(isa, self.atoms, sites);
        if law.has_clouds() {
            list.halo.fill_variances(self.atoms, &mut scratch.variances);
        }
        let needed = [wanted.fields || wanted.virial, wanted.potentials || wanted.energy];
        let needed = [needed[0], needed[1] || !needed[0]];
        let [others, first, second] = &mut scratch.meetings;
        let virials = wanted.atom_virials.then(|| {
            self.virials.each_mut().map(|part| {
                part.reset(4 * list.halo.padded_len());
                part.as_chunks_mut().0
            })
        });
        let mut batch = Batch {
            isa,
            sites,
            variances: &scratch.variances,
            others: V::groups_mut(isa, others),
            first: V::groups_mut(isa, first),
            second: V::groups_mut(isa, second),
            is_kept: [false; 2],
            is_known: false,
            virials,
        };
        // Without the memory to keep them, the values are computed as usual.
        if let Some(kept) = self.kept
            && let Ok(is_known) = kept.prepare(self.atoms.geometry_stamp(), CLUSTER * list.neighbours.len(), needed)
        {
            let [first, second] = &mut kept.values;
            (batch.is_kept, batch.is_known) = (needed, is_known);
            batch.first = if needed[0] { V::groups_mut(isa, first) } else { batch.first };
            batch.second = if needed[1] { V::groups_mut(isa, second) } else { batch.second };
        }
        // Steps of dynamics get a loop without the other laws, whose code would take its registers.
        match (needed, law.is_coulomb()) {
            ([true, false], true) => batch.run::<true, false, true>(list, law, fields),
            ([true, false], false) => batch.run::<true, false, false>(list, law, fields),
            ([true, true], _) => batch.run::<true, true, false>(list, law, fields),
            ([false, _], _) => batch.run::<false, true, false>(list, law, fields),
        }
        if wanted.energy || wanted.virial {
            fields[list.halo.len] = [T::zero(); 4];
            local_sums::<V>(isa, sites, fields)
        } else {
            Sums::default()
        }
    }
}

/// One entry for each vector of neighbours in the batch.
struct Batch<'a, V: Vector> {
    isa: V::Isa,
    sites: &'a [[V::Scalar; 4]],
    variances: &'a [V::Scalar],
    /// The neighbours' positions and charges.
    others: &'a mut [[V; 4]],
    /// The fields over r.
    first: &'a mut [PerMember<V>],
    /// For Gaussian charges the pair's squared width, and then the potential.
    second: &'a mut [PerMember<V>],
    /// Whether each of the two is a part of the [`PairValues`], and so moves on from batch to batch.
    is_kept: [bool; 2],
    /// Whether they hold their final values from the start.
    is_known: bool,
    virials: Option<[&'a mut [[V::Scalar; 4]]; 2]>,
}

impl<V: Vector> Batch<'_, V> {
    #[inline(always)]
    fn run<const FIELDS: bool, const POTENTIALS: bool, const COULOMB: bool>(
        mut self,
        list: &BlockList<V::Scalar>,
        law: &Law<V::Scalar>,
        fields: &mut [[V::Scalar; 4]],
    ) {
        let mut clusters = list.clusters(V::LANES);
        let Some(first) = clusters.clone().next() else { return };
        let mut batch = [Group { cluster: first, start: 0 }; BATCH];
        loop {
            let (mut count, mut vectors) = (0, 0);
            while vectors < BATCH
                && let Some(cluster) = clusters.next()
            {
                batch[count] = Group { cluster, start: vectors };
                for (vector, others) in self.others[batch[count].entries::<V>()].iter_mut().enumerate() {
                    *others = cluster.gather(self.isa, vector, self.sites);
                }
                (vectors, count) = (batch[count].entries::<V>().end, count + 1);
            }
            if count == 0 {
                return;
            }
            for group in &batch[..if self.is_known { 0 } else { count }] {
                if !COULOMB && law.has_clouds() {
                    self.sum_variances(group);
                }
                self.evaluate::<FIELDS, POTENTIALS, COULOMB>(group, law);
            }
            for group in &batch[..count] {
                self.add::<FIELDS, POTENTIALS>(group, law.own_potential, fields);
                if FIELDS && POTENTIALS && self.virials.is_some() {
                    self.add_virials::<0>(group);
                    self.add_virials::<1>(group);
                }
            }
            for (values, is_kept) in [(&mut self.first, self.is_kept[0]), (&mut self.second, self.is_kept[1])] {
                *values = &mut std::mem::take(values)[if is_kept { vectors } else { 0 }..];
            }
        }
    }

    /// Applies the law to all pairs of a cluster.
    #[inline(always)]
    fn evaluate<const FIELDS: bool, const POTENTIALS: bool, const COULOMB: bool>(
        &mut self,
        group: &Group<V::Scalar>,
        law: &Law<V::Scalar>,
    ) {
        let (isa, others) = (self.isa, &self.others[group.entries::<V>()]);
        let (members, mut squared) = (members(isa, &others[0]), [V::zero(isa); CLUSTER]);
        for member in 0..CLUSTER {
            squared[member] = beyond_own(isa, member);
        }
        let values = self.first[group.entries::<V>()].iter_mut().zip(&mut self.second[group.entries::<V>()]);
        for (vector, (others, (first, second))) in others.iter().zip(values).enumerate() {
            for member in 0..CLUSTER {
                let [dx, dy, dz] = separation(&members[member], others);
                squared[member] = dz.mul_add(dz, dy.mul_add(dy, dx.mul_add(dx, squared[member])));
            }
            let [potentials, fields] = law.at::<V, FIELDS, POTENTIALS, COULOMB>(
                isa,
                std::mem::replace(&mut squared, [V::zero(isa); CLUSTER]),
                second,
                #[inline(always)]
                |bare| group.cluster.scale(isa, vector, bare),
            );
            if FIELDS {
                *first = fields;
            }
            if POTENTIALS {
                *second = potentials;
            }
        }
    }

    #[inline(always)]
    fn sum_variances(&mut self, group: &Group<V::Scalar>) {
        for (vector, widths) in self.second[group.entries::<V>()].iter_mut().enumerate() {
            *widths = group.cluster.squared_widths(self.isa, vector, self.variances);
        }
    }

    /// Adds the fields and potentials of a cluster's pairs to both sides.
    #[inline(always)]
    fn add<const FIELDS: bool, const POTENTIALS: bool>(
        &self,
        group: &Group<V::Scalar>,
        own_potential: V::Scalar,
        fields: &mut [[V::Scalar; 4]],
    ) {
        let (isa, others) = (self.isa, &self.others[group.entries::<V>()]);
        let (members, mut sums) = (members(isa, &others[0]), [[V::zero(isa); 4]; CLUSTER]);
        let values = self.first[group.entries::<V>()].iter().zip(&self.second[group.entries::<V>()]);
        for (vector, (others, (first, second))) in others.iter().zip(values).enumerate() {
            let mut reactions = [V::zero(isa); 4];
            for member in 0..CLUSTER {
                if FIELDS {
                    let (action, reaction) = (first[member] * others[3], first[member] * members[member][3]);
                    for (k, separation) in separation(&members[member], others).into_iter().enumerate() {
                        sums[member][k] = (-separation).mul_add(action, sums[member][k]);
                        reactions[k] = if member == 0 {
                            separation * reaction
                        } else {
                            separation.mul_add(reaction, reactions[k])
                        };
                    }
                }
                if POTENTIALS {
                    sums[member][3] = second[member].mul_add(others[3], sums[member][3]);
                    reactions[3] = second[member].mul_add(members[member][3], reactions[3]);
                }
            }
            group.cluster.scatter(isa, vector, reactions, fields);
        }
        for member in 0..CLUSTER {
            if POTENTIALS {
                let share = V::splat(isa, own_potential) * V::constant(isa, 1.0 / V::LANES as f64);
                sums[member][3] = members[member][3].mul_add(share, sums[member][3]);
            }
            V::sum4(sums[member]).add_to(isa, &mut fields[group.cluster.local(member)]);
        }
    }

    /// Adds one part of q **r** ⊗ **E** of a cluster's pairs to both sides. Both at once would not fit the registers.
    #[inline(always)]
    fn add_virials<const PART: usize>(&mut self, group: &Group<V::Scalar>) {
        let (isa, others) = (self.isa, &self.others[group.entries::<V>()]);
        let Some(virials) = self.virials.as_mut().map(|parts| &mut *parts[PART]) else { return };
        let (members, mut sums) = (members(isa, &others[0]), [[V::zero(isa); 4]; CLUSTER]);
        for (vector, (others, first)) in others.iter().zip(&self.first[group.entries::<V>()]).enumerate() {
            let mut reactions = [V::zero(isa); 4];
            for member in 0..CLUSTER {
                let [x, y, z] = separation(&members[member], others);
                let (action, reaction) = (first[member] * others[3], first[member] * members[member][3]);
                let products = if PART == 0 { [x * x, y * y, z * z] } else { [x * y, x * z, y * z] };
                for k in 0..3 {
                    sums[member][k] = products[k].mul_add(action, sums[member][k]);
                    reactions[k] = products[k].mul_add(reaction, reactions[k]);
                }
            }
            group.cluster.scatter(isa, vector, reactions, virials);
        }
        for member in 0..CLUSTER {
            V::sum4(sums[member]).add_to(isa, &mut virials[group.cluster.local(member)]);
        }
    }
}

/// A cluster, and where its vectors start in the batch.
#[derive(Clone, Copy)]
struct Group<'a, T> {
    cluster: Cluster<'a, T>,
    start: usize,
}

impl<T: Real> Group<'_, T> {
    #[inline(always)]
    fn entries<V: Vector>(&self) -> Range<usize> {
        self.start..self.start + self.cluster.entries() / V::LANES
    }
}

/// The members of a cluster, each in every lane, from its `first` vector.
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
fn separation<V: Vector>(own: &[V; 4], others: &[V; 4]) -> [V; 3] {
    [others[0] - own[0], others[1] - own[1], others[2] - own[2]]
}
