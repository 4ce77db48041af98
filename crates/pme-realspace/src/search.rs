//! Builds the list of one block.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pme_core::{Error, PairTable, Result, SortedAtoms};
use pme_simd::{AlignedVec, MAX_LANES, Real, Vector, Vectorized};

use crate::clusters::{BlockList, CLUSTER, Counts, STRIDE};
use crate::halo::FAR_AWAY;
use crate::reach::Reach;
use crate::scaled::{Locals, PartnerSearch};

#[derive(Default)]
pub(crate) struct Scratch<T> {
    starts: Vec<u32>,
    sites: AlignedVec<T>,
    coordinates: [Vec<T>; 3],
    /// The lane of each local atom among the current cluster's scaled ones, or `NO_LANE`.
    lanes: Vec<u32>,
    scaled: PartnerSearch<T>,
    /// For each neighbouring column, what leads from a cluster's first and last bins to the ends of its range.
    steps: Vec<[usize; 2]>,
    /// The first candidate of each vector, and the end of its range.
    candidates: Vec<[u32; 2]>,
    /// For each of those, the lanes that are near the cluster.
    near: Vec<u32>,
    found: Vec<u32>,
    /// One for each local atom that is not passive, and zero for the others. It is empty if none is passive.
    active: Vec<T>,
}

const NO_LANE: u32 = u32::MAX;
/// Their listed numbers have to fit 32 bits.
const MAX_LOCAL_ATOMS: f64 = 1e9;

pub(crate) struct Search<'a, T> {
    pub list: &'a mut BlockList<T>,
    pub scratch: &'a mut Scratch<T>,
    pub atoms: &'a SortedAtoms<T>,
    pub pairs: &'a PairTable,
    /// See [`NeighbourList::build_sparse`](crate::NeighbourList::build_sparse).
    pub passive: &'a [bool],
    pub block: usize,
    pub reach: &'a Reach,
    /// Atoms this close to a member of a cluster are listed.
    pub radius: f64,
    /// Scaled partners this close get a lane with their scale.
    pub scaled_radius: f64,
    pub budget: &'a Budget,
}

/// The memory that the lists of all blocks may take together.
pub(crate) struct Budget {
    limit: u64,
    used: AtomicU64,
}

impl Budget {
    pub fn new(limit: u64) -> Self {
        Self { limit, used: AtomicU64::new(0) }
    }

    fn spend(&self, bytes: usize) -> Result<()> {
        // Threads stop at different sums, so the message names only that the limit was passed.
        let is_within = self.used.fetch_add(bytes as u64, Relaxed) + bytes as u64 <= self.limit;
        let at_least = if is_within { 0.0 } else { self.limit as f64 + 1.0 };
        Error::check_limit("a lower bound on the memory for the neighbour list, in bytes,", at_least, self.limit as f64)
    }

    /// Makes room for `more` neighbours. The capacity doubles, but stops where the budget would end the search.
    #[cold]
    fn grow(&self, neighbours: &mut Vec<u32>, more: usize) -> Result<()> {
        let most = self.limit / size_of::<u32>() as u64 + 2 * UNCHECKED_ENTRIES as u64;
        let capacity = (most.min(2 * neighbours.capacity() as u64) as usize).max(neighbours.len() + more);
        let room = neighbours.try_reserve_exact(capacity - neighbours.len());
        room.map_err(|_| Error::out_of_memory(size_of::<u32>() * capacity))
    }
}

/// Listed neighbours between two looks at the budget.
const UNCHECKED_ENTRIES: usize = 1 << 14;

pme_simd::compile!(Search -> Result<()>);

impl<T: Real> Vectorized<T> for Search<'_, T> {
    type Output = Result<()>;

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(mut self, isa: V::Isa) -> Result<()> {
        self.prepare::<V>(isa)?;
        let (atoms, reach, mut next_partner, mut paid) = (self.atoms, self.reach, 0, 0);
        let first_height = atoms.grid().block_coordinates(self.block)[2] * atoms.grid().bins[2];
        for (base, column) in reach.own_columns(atoms, self.block) {
            for (cluster, members) in column.chunks(CLUSTER).enumerate() {
                let first = self.scratch.starts[base] as usize + cluster * CLUSTER;
                let span = [members[0], members[members.len() - 1]]
                    .map(|atom| base + self.atoms.place(atom as usize)[1] as u32 as usize - first_height);
                let before = [self.list.included.len(), self.list.factors.len()];
                let (scaled, has_factors) = self.list_scaled::<V>(&mut next_partner, first, members.len());
                let mut vectors = self.list_candidates::<V>(span, first + members.len());
                let is_passive = self.begins_passive(CLUSTER);
                if is_passive {
                    vectors = self.keep_active_candidates::<V>(isa, vectors);
                }
                let found = self.list_near::<V>(isa, first, members.len(), scaled, vectors);
                self.release_partners(scaled);
                if is_passive && self.begins_passive(found) {
                    self.list.included.truncate(before[0]);
                    self.list.factors.truncate(before[1]);
                    continue;
                }
                let listed = self.list.neighbours.len();
                if listed + found > paid + UNCHECKED_ENTRIES {
                    self.budget.spend(size_of::<u32>() * (listed - std::mem::replace(&mut paid, listed)))?;
                }
                if listed + found + V::LANES > self.list.neighbours.capacity() {
                    self.budget.grow(&mut self.list.neighbours, found + V::LANES)?;
                }
                self.finish_cluster::<V>(scaled, found, has_factors);
            }
        }
        trim(&mut self.list.neighbours);
        trim(&mut self.list.factors);
        self.budget.spend(size_of::<u32>() * (self.list.neighbours.len() - paid))
    }
}

impl<T: Real> Search<'_, T> {
    #[inline(always)]
    fn prepare<V: Vector<Scalar = T>>(&mut self, isa: V::Isa) -> Result<()> {
        let Self { list, scratch, reach, .. } = self;
        list.halo.gather(self.atoms, self.block, reach, &mut scratch.starts);
        Error::check_limit(
            "the number of atoms and images within reach of a block",
            list.halo.len as f64,
            MAX_LOCAL_ATOMS,
        )?;
        let len = (list.halo.len + MAX_LANES).next_multiple_of(MAX_LANES);
        scratch.sites.set_len(4 * len);
        let sites = scratch.sites.as_chunks_mut().0;
        list.halo.fill::<V>(isa, self.atoms, sites);
        scratch.coordinates.iter_mut().for_each(|axis| axis.resize(len, T::zero()));
        for (batch, sites) in sites.chunks_exact(V::LANES).enumerate() {
            let components = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &sites[lane]),
            );
            for axis in 0..3 {
                components[axis].store(&mut scratch.coordinates[axis][batch * V::LANES..]);
            }
        }
        let locals = Locals { block: self.block, reach, starts: &scratch.starts, sites };
        scratch.scaled.run::<V>(isa, self.atoms, self.pairs, &locals, self.scaled_radius, &mut list.distant);

        scratch.active.clear();
        if !self.passive.is_empty() {
            scratch.active.extend(list.halo.indices(self.atoms).map(|atom| T::of((!self.passive[atom]).into())));
            scratch.active.resize(len, T::zero());
        }
        scratch.lanes.clear();
        scratch.lanes.resize(len, NO_LANE);
        scratch.found.resize(len + 2 * MAX_LANES, 0);
        scratch.candidates.resize(len / V::LANES + reach.neighbours.len() + USUAL_VECTORS, [0; 2]);
        scratch.near.resize(scratch.candidates.len(), 0);
        scratch.steps.clear();
        scratch.steps.extend(reach.neighbours.iter().map(|column| {
            [column.bins.start, column.bins.end].map(|bin| reach.step([column.offset[0], column.offset[1], bin]))
        }));
        Ok(())
    }

    /// Starts the cluster's neighbours with its own atoms and its scaled partners, and returns their number and whether
    /// they have factors.
    #[inline(always)]
    fn list_scaled<V: Vector>(&mut self, next_partner: &mut usize, first: usize, members: usize) -> (usize, bool) {
        let Self { list, scratch: Scratch { lanes, scaled, found, .. }, .. } = self;
        let own = scaled.partners[*next_partner..]
            .iter()
            .take_while(|partner| (partner.locals[0] as usize) < first + members);
        let partners = &scaled.partners[*next_partner..][..own.count()];
        let (has_factors, first_vector) =
            (partners.iter().any(|partner| partner.scale != T::zero()), list.included.len());
        *next_partner += partners.len();
        list.included.push([u16::MAX; CLUSTER]);
        for member in 0..CLUSTER {
            let local = if member < members { first + member } else { list.halo.len };
            (found[member], lanes[local]) = (STRIDE * local as u32, member as u32);
        }
        let mut count = CLUSTER;
        for partner in partners {
            let (member, local) = (partner.locals[0] as usize - first, partner.locals[1]);
            let lane = (lanes[local as usize] as usize).min(count);
            (found[lane], lanes[local as usize]) = (STRIDE * local, lane as u32);
            count += usize::from(lane == count);
            if first_vector + lane / V::LANES == list.included.len() {
                list.included.push([u16::MAX; CLUSTER]);
            }
            list.included[first_vector + lane / V::LANES][member] &=
                !(u16::from(partner.scale == T::zero()) << (lane % V::LANES));
        }
        if has_factors {
            let start = list.factors.len();
            list.factors.resize(start + CLUSTER * count.next_multiple_of(V::LANES), T::one());
            for partner in partners {
                let (member, lane) = (partner.locals[0] as usize - first, lanes[partner.locals[1] as usize] as usize);
                list.factors[start + (lane / V::LANES * CLUSTER + member) * V::LANES + lane % V::LANES] = partner.scale;
            }
        }
        // The search that follows must not find the partners again.
        for &listed in &found[CLUSTER..count] {
            self.scratch.coordinates[0][(listed / STRIDE) as usize] = T::of(FAR_AWAY);
        }
        (count, has_factors)
    }

    /// Cuts the ranges of all neighbouring columns into vectors, so that one loop can test them all.
    #[inline(always)]
    fn list_candidates<V: Vector>(&mut self, span: [usize; 2], after_own: usize) -> usize {
        let (starts, steps, candidates) =
            (&self.scratch.starts[..], &self.scratch.steps[..], &mut self.scratch.candidates[..]);
        let mut count = 0;
        for (column, step) in steps.iter().enumerate() {
            let start = if column == 0 { after_own as u32 } else { starts[span[0].wrapping_add(step[0])] };
            let end = starts[span[1].wrapping_add(step[1])];
            let vectors = (end - start).div_ceil(V::LANES as u32) as usize;
            let entry = |vector: usize| [start + (vector * V::LANES) as u32, end];
            candidates[count..count + USUAL_VECTORS]
                .copy_from_slice(&std::array::from_fn::<_, USUAL_VECTORS, _>(entry));
            for vector in USUAL_VECTORS..vectors {
                candidates[count + vector] = entry(vector);
            }
            count += vectors;
        }
        count
    }

    /// Whether the cluster's first `count` neighbours, of which its members are the first, are all passive.
    #[inline(always)]
    fn begins_passive(&self, count: usize) -> bool {
        let Scratch { active, found, .. } = &*self.scratch;
        !active.is_empty() && found[..count].iter().all(|listed| active[(listed / STRIDE) as usize] == T::zero())
    }

    /// Drops the vectors of candidates that are all passive, and returns the number of the others.
    #[inline(always)]
    fn keep_active_candidates<V: Vector<Scalar = T>>(&mut self, isa: V::Isa, vectors: usize) -> usize {
        let (Scratch { active, candidates, .. }, mut count) = (&mut *self.scratch, 0);
        for vector in 0..vectors {
            candidates[count] = candidates[vector];
            count += usize::from(V::zero(isa).bits_below(V::load(isa, &active[candidates[vector][0] as usize..])) != 0);
        }
        count
    }

    /// Appends the candidates that are near any member to the first `count` neighbours, and returns the new count.
    #[inline(always)]
    fn list_near<V: Vector<Scalar = T>>(
        &mut self,
        isa: V::Isa,
        first: usize,
        members: usize,
        mut count: usize,
        vectors: usize,
    ) -> usize {
        let Scratch { sites, coordinates: [xs, ys, zs], candidates, near, found, .. } = &mut *self.scratch;
        let (xs, ys, zs, found) = (&xs[..], &ys[..xs.len()], &zs[..xs.len()], &mut found[..]);
        let mut own = [[V::zero(isa); 3]; CLUSTER];
        for (member, own) in own.iter_mut().enumerate() {
            let site = &sites[4 * (first + member.min(members - 1))..][..3];
            *own = [V::splat(isa, site[0]), V::splat(isa, site[1]), V::splat(isa, site[2])];
        }
        let limit = V::constant(isa, self.radius * self.radius);
        for (&[start, _], near) in candidates[..vectors].iter().zip(&mut *near) {
            let lanes = start as usize..start as usize + V::LANES;
            let (x, y, z) =
                (V::load(isa, &xs[lanes.clone()]), V::load(isa, &ys[lanes.clone()]), V::load(isa, &zs[lanes]));
            let mut squared = [limit; CLUSTER];
            for member in 0..CLUSTER {
                let (dx, dy, dz) = (x - own[member][0], y - own[member][1], z - own[member][2]);
                squared[member] = dz.mul_add(dz, dy.mul_add(dy, dx * dx));
            }
            *near = squared[0].min(squared[1]).min(squared[2].min(squared[3])).bits_below(limit);
        }
        for (&[start, end], near) in candidates[..vectors].iter().zip(&*near) {
            let near = near & ((1 << (end - start).min(V::LANES as u32)) - 1);
            V::list_bits(isa, near, STRIDE * start, STRIDE, &mut found[count..]);
            count += near.count_ones() as usize;
        }
        count
    }

    /// Lets the next cluster find the first `scaled` neighbours again.
    #[inline(always)]
    fn release_partners(&mut self, scaled: usize) {
        let scratch = &mut *self.scratch;
        for local in scratch.found[..scaled].iter().map(|listed| (listed / STRIDE) as usize) {
            scratch.lanes[local] = NO_LANE;
            scratch.coordinates[0][local] = scratch.sites[4 * local];
        }
    }

    #[inline(always)]
    fn finish_cluster<V: Vector>(&mut self, scaled: usize, count: usize, has_factors: bool) {
        let Self { list, scratch, .. } = self;
        scratch.found[count..count + V::LANES].fill(STRIDE * list.halo.len as u32);
        list.neighbours.extend_from_slice(&scratch.found[..count.next_multiple_of(V::LANES)]);
        let [vectors, scaled] = [count, scaled].map(|entries| entries.div_ceil(V::LANES) as u32);
        list.most_vectors = list.most_vectors.max(vectors as usize);
        list.clusters.push(Counts { vectors, scaled, has_factors });
    }
}

/// Gives back what doubling has left unused, apart from room for the next list to be a little longer.
fn trim<X>(values: &mut Vec<X>) {
    if values.capacity() > values.len() + values.len() / 6 {
        values.shrink_to(values.len() + values.len() / 16);
    }
}

/// Vectors that are written for every column whether it needs them or not, which saves a mispredicted branch.
const USUAL_VECTORS: usize = 4;
