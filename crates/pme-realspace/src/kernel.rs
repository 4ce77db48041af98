//! The pair kernel: the four atoms of a cluster against one vector of their neighbours at a time.
//!
//! A batch of clusters takes three passes through buffers in the first-level cache: distances, the pair law, and the
//! sums. In one loop, the chain from a neighbour's index to its force would be longer than the processor looks ahead.

use pme_core::{Result, SortedAtoms, Sums, Wanted};
use pme_simd::{AlignedVec, MAX_LANES, Real, Vector, Vectorized};

use crate::clusters::{BlockList, CLUSTER, Cluster};
use crate::law::{Law, PerMember};
use crate::local_sums::local_sums;

/// A batch ends with the cluster that brings it to this many vectors of neighbours.
const BATCH: usize = 24;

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
        self.fields.reset(4 * list.halo.padded_len());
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
        match needed {
            [true, true] => batch.run::<true, true>(list, law, fields),
            [true, false] => batch.run::<true, false>(list, law, fields),
            [false, _] => batch.run::<false, true>(list, law, fields),
        }
        if wanted.energy || wanted.virial {
            fields[list.halo.len] = [T::zero(); 4];
            local_sums::<V>(isa, sites, fields)
        } else {
            Sums::default()
        }
    }
}

/// One entry for each vector of neighbours in the batch. The scaled ones of all clusters come first.
struct Batch<'a, V: Vector> {
    isa: V::Isa,
    sites: &'a [[V::Scalar; 4]],
    variances: &'a [V::Scalar],
    /// The neighbours' positions and charges.
    others: &'a mut [[V; 4]],
    /// r², and then the field over r.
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
    fn run<const FIELDS: bool, const POTENTIALS: bool>(
        mut self,
        list: &BlockList<V::Scalar>,
        law: &Law<V::Scalar>,
        fields: &mut [[V::Scalar; 4]],
    ) {
        assert!(list.halo.len < self.sites.len().min(fields.len()), "every listed index is in range");
        let (mut clusters, mut neighbours, mut scales) = (&list.clusters[..], &list.neighbours[..], &list.scales[..]);
        while !clusters.is_empty() {
            let (mut count, mut vectors, mut scaled) = (0, 0, 0);
            while vectors < BATCH && count < clusters.len() {
                (vectors, scaled) =
                    (vectors + clusters[count].vectors as usize, scaled + clusters[count].scaled as usize);
                count += 1;
            }
            let (batch, listed, batch_scales);
            (batch, clusters) = clusters.split_at(count);
            (listed, neighbours) = neighbours.split_at(vectors * V::LANES);
            (batch_scales, scales) = scales.split_at(scaled * CLUSTER * V::LANES);

            for group in groups(batch, listed, scaled, V::LANES) {
                self.measure(&group);
                if law.has_clouds() && !self.is_known {
                    self.sum_variances(&group);
                }
            }
            if !self.is_known {
                let (first, second) = (&mut self.first[..vectors], &mut self.second[..vectors]);
                law.apply::<V, FIELDS, POTENTIALS>(self.isa, batch_scales, first, second);
            }
            for group in groups(batch, listed, scaled, V::LANES) {
                self.add::<FIELDS, POTENTIALS>(&group, law.own_potential, fields);
                if FIELDS && POTENTIALS && self.virials.is_some() {
                    self.add_virials::<0>(&group);
                    self.add_virials::<1>(&group);
                }
            }
            for (values, is_kept) in [(&mut self.first, self.is_kept[0]), (&mut self.second, self.is_kept[1])] {
                *values = &mut std::mem::take(values)[if is_kept { vectors } else { 0 }..];
            }
        }
    }

    /// The members of a cluster, each in every lane.
    #[inline(always)]
    fn members(&self, group: &Group) -> PerMember<[V; 4]> {
        let mut members = [[V::zero(self.isa); 4]; CLUSTER];
        for member in 0..CLUSTER {
            let site = self.sites[group.listed[member] as usize];
            for k in 0..4 {
                members[member][k] = V::splat(self.isa, site[k]);
            }
        }
        members
    }

    /// Packs a cluster's neighbours into vectors, and finds their squared distances from its members.
    #[inline(always)]
    #[allow(unsafe_code)]
    fn measure(&mut self, group: &Group) {
        let (isa, sites, members) = (self.isa, self.sites, self.members(group));
        for (vector, indices) in group.listed.chunks_exact(V::LANES).enumerate() {
            let others = V::from_quads(
                #[inline(always)]
                // SAFETY: the list holds indices up to that of the padding atom, which `run` has checked.
                |lane| V::Quad::load(isa, unsafe { sites.get_unchecked(indices[lane] as usize) }),
            );
            self.others[group.entry(vector)] = others;
            if self.is_known {
                continue;
            }
            for (squared, member) in self.first[group.entry(vector)].iter_mut().zip(&members) {
                let [dx, dy, dz] = separation(member, &others);
                *squared = dz.mul_add(dz, dy.mul_add(dy, dx * dx));
            }
        }
        if self.is_known {
            return;
        }
        // The members fill the first lanes. Each meets only the later ones, so the rest move beyond the cutoff.
        for (member, squared) in self.first[group.entry(0)].iter_mut().enumerate() {
            let mut beyond = V::zero(isa);
            beyond.lanes_mut()[..=member].fill(Real::of(2.0));
            *squared += beyond;
        }
    }

    #[inline(always)]
    fn sum_variances(&mut self, group: &Group) {
        for (vector, indices) in group.listed.chunks_exact(V::LANES).enumerate() {
            let mut others = V::zero(self.isa);
            others
                .lanes_mut()
                .iter_mut()
                .zip(indices)
                .for_each(|(lane, &index)| *lane = self.variances[index as usize]);
            for member in 0..CLUSTER {
                self.second[group.entry(vector)][member] =
                    others + V::splat(self.isa, self.variances[group.listed[member] as usize]);
            }
        }
    }

    /// Adds the fields and potentials of a cluster's pairs to both sides.
    #[inline(always)]
    #[allow(unsafe_code)]
    fn add<const FIELDS: bool, const POTENTIALS: bool>(
        &self,
        group: &Group,
        own_potential: V::Scalar,
        fields: &mut [[V::Scalar; 4]],
    ) {
        let (isa, members) = (self.isa, self.members(group));
        let mut sums = [[V::zero(isa); 4]; CLUSTER];
        for (vector, indices) in group.listed.chunks_exact(V::LANES).enumerate() {
            let (entry, mut reactions) = (group.entry(vector), [V::zero(isa); 4]);
            let others = &self.others[entry];
            for member in 0..CLUSTER {
                if FIELDS {
                    let (field_over_r, separation) = (self.first[entry][member], separation(&members[member], others));
                    let (action, reaction) = (field_over_r * others[3], field_over_r * members[member][3]);
                    for k in 0..3 {
                        sums[member][k] = separation[k].mul_add(action, sums[member][k]);
                        reactions[k] = (-separation[k]).mul_add(reaction, reactions[k]);
                    }
                }
                if POTENTIALS {
                    sums[member][3] = self.second[entry][member].mul_add(others[3], sums[member][3]);
                    reactions[3] = self.second[entry][member].mul_add(members[member][3], reactions[3]);
                }
            }
            V::into_quads(
                reactions,
                #[inline(always)]
                // SAFETY: as in `measure`.
                |lane, reaction| reaction.add_to(isa, unsafe { fields.get_unchecked_mut(indices[lane] as usize) }),
            );
        }
        for member in 0..CLUSTER {
            if POTENTIALS {
                let share = V::splat(isa, own_potential) * V::constant(isa, 1.0 / V::LANES as f64);
                sums[member][3] = members[member][3].mul_add(share, sums[member][3]);
            }
            V::sum4(sums[member]).add_to(isa, &mut fields[group.listed[member] as usize]);
        }
    }

    /// Adds one part of q **r** ⊗ **E** of a cluster's pairs to both sides. Both at once would not fit the registers.
    #[inline(always)]
    fn add_virials<const PART: usize>(&mut self, group: &Group) {
        let (isa, members) = (self.isa, self.members(group));
        let Some(virials) = self.virials.as_mut().map(|parts| &mut *parts[PART]) else { return };
        let mut sums = [[V::zero(isa); 4]; CLUSTER];
        for (vector, indices) in group.listed.chunks_exact(V::LANES).enumerate() {
            let (entry, mut reactions) = (group.entry(vector), [V::zero(isa); 4]);
            let others = &self.others[entry];
            for member in 0..CLUSTER {
                let (field_over_r, [x, y, z]) = (self.first[entry][member], separation(&members[member], others));
                let (action, reaction) = (field_over_r * others[3], field_over_r * members[member][3]);
                let products = if PART == 0 { [x * x, y * y, z * z] } else { [x * y, x * z, y * z] };
                for k in 0..3 {
                    sums[member][k] = products[k].mul_add(action, sums[member][k]);
                    reactions[k] = products[k].mul_add(reaction, reactions[k]);
                }
            }
            V::into_quads(
                reactions,
                #[inline(always)]
                |lane, reaction| reaction.add_to(isa, &mut virials[indices[lane] as usize]),
            );
        }
        for member in 0..CLUSTER {
            V::sum4(sums[member]).add_to(isa, &mut virials[group.listed[member] as usize]);
        }
    }
}

/// A cluster's neighbours, and where their vectors are in the batch.
struct Group<'a> {
    listed: &'a [u32],
    scaled: usize,
    /// The entries of its first scaled vector and of its first plain one.
    starts: [usize; 2],
}

impl Group<'_> {
    #[inline(always)]
    fn entry(&self, vector: usize) -> usize {
        vector + if vector < self.scaled { self.starts[0] } else { self.starts[1] - self.scaled }
    }
}

#[inline(always)]
fn groups<'a>(
    clusters: &[Cluster],
    mut neighbours: &'a [u32],
    scaled_in_all: usize,
    lanes: usize,
) -> impl Iterator<Item = Group<'a>> {
    let mut next = [0, scaled_in_all];
    clusters.iter().map(move |cluster| {
        let (vectors, scaled, starts, listed) = (cluster.vectors as usize, cluster.scaled as usize, next, neighbours);
        (next, neighbours) = ([next[0] + scaled, next[1] + vectors - scaled], &neighbours[vectors * lanes..]);
        Group { listed: &listed[..vectors * lanes], scaled, starts }
    })
}

#[inline(always)]
fn separation<V: Vector>(own: &[V; 4], others: &[V; 4]) -> [V; 3] {
    [own[0] - others[0], own[1] - others[1], own[2] - others[2]]
}
