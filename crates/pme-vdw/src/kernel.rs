//! The pair kernel: the four atoms of a cluster against one vector of their neighbours at a time.
//!
//! A cluster takes several short passes through buffers in the first-level cache. In one loop, the chain from a
//! neighbour's index to its force would be longer than the processor looks ahead.

use pme_core::{SortedAtoms, Sums};
use pme_math::linalg::Vec3;
use pme_realspace::{BlockList, CLUSTER, Cluster, FAR_AWAY, beyond_own, local_sums};
use pme_simd::{AlignedVec, MAX_LANES, Real, Vector, Vectorized};

use crate::law::{FastRule, Law, PerMember};

/// A pair that the kernel has counted, and that rounding may have moved across the cutoff.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Borderline {
    pub atoms: [usize; 2],
    /// From the second to the first, in cutoffs. It is precise enough to tell the image.
    pub separation: Vec3,
    pub scale: f64,
}

/// What a block keeps from step to step, and its results in the units of the sorted atoms.
#[derive(Debug, Default)]
pub(crate) struct BlockState<T> {
    /// The number and the values of each local atom.
    pub atoms: Vec<u32>,
    pub values: Vec<[T; 4]>,
    pub forces: AlignedVec<T>,
    pub sums: Sums,
    /// The sum of its square over all pairs.
    pub stiffness: f64,
    pub borderline: Vec<Borderline>,
}

/// One thread's buffers.
#[derive(Debug, Default)]
pub(crate) struct Scratch<T> {
    sites: AlignedVec<T>,
    passes: [AlignedVec<T>; 4],
}

impl<T: Real> Scratch<T> {
    pub fn fit(&mut self, list: &BlockList<T>) {
        self.sites.set_len(self.sites.len().max(4 * list.halo.padded_len()));
        let len = CLUSTER * MAX_LANES * list.most_vectors;
        self.passes.iter_mut().for_each(|buffer| buffer.set_len(buffer.len().max(len)));
    }
}

/// Computes the forces on the local atoms of one block.
pub(crate) struct BlockPairs<'a, T> {
    pub list: &'a BlockList<T>,
    pub atoms: &'a SortedAtoms<T>,
    pub rule: &'a FastRule<T>,
    pub law: Law<T>,
    /// A bound on the rounding error of r² at the cutoff.
    pub band: f64,
    pub needs_sums: bool,
    pub scratch: &'a mut Scratch<T>,
    pub state: &'a mut BlockState<T>,
}

pme_simd::compile!(BlockPairs);

impl<T: Real> Vectorized<T> for BlockPairs<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { list, rule, law, band, needs_sums, scratch, state, .. } = self;
        let len = list.halo.padded_len();
        state.forces.set_len(4 * len);
        V::clear(isa, &mut state.forces);
        state.borderline.clear();
        let (sites, forces) = (&mut scratch.sites.as_chunks_mut().0[..len], state.forces.as_chunks_mut().0);
        list.halo.fill::<V>(isa, self.atoms, sites);
        let [others, squared, first, second] = &mut scratch.passes;
        let (others, squared) = (V::groups_mut(isa, others), V::groups_mut(isa, squared));
        let (first, second) = (V::groups_mut(isa, first), V::groups_mut(isa, second));
        let (least, limit) = (V::constant(isa, 1.0 - band), V::constant(isa, 1.0 + band));

        let mut stiffness = V::zero(isa);
        for cluster in list.clusters(V::LANES) {
            let vectors = cluster.entries() / V::LANES;
            let mut group = Group {
                isa,
                members: members(sites, &cluster, list.halo.len),
                cluster,
                others: &mut others[..vectors],
                squared: &mut squared[..vectors],
                first: &mut first[..vectors],
                second: &mut second[..vectors],
            };
            group.measure(sites);
            group.mix(rule, &state.values);
            group.scale();
            let totals = if needs_sums { group.apply::<true>(law, limit) } else { group.apply::<false>(law, limit) };
            group.add(totals.energy, forces);
            stiffness += totals.stiffness;
            if least.bits_below(totals.farthest) != 0 {
                group.find_borderline([least, limit], &state.atoms, &mut state.borderline);
            }
        }
        state.stiffness = stiffness.sum().wide();
        forces[list.halo.len] = [T::zero(); 4];
        state.sums = if needs_sums { local_sums::<V>(isa, sites, forces) } else { Sums::default() };
    }
}

/// The sites of a cluster. A missing one must not coincide with the atom at `padding`, which fills up the vectors.
#[inline(always)]
fn members<T: Real>(sites: &[[T; 4]], cluster: &Cluster<T>, padding: usize) -> [[T; 4]; CLUSTER] {
    let mut members = [[T::of(-FAR_AWAY); 4]; CLUSTER];
    for member in (0..CLUSTER).filter(|&member| cluster.local(member) != padding) {
        members[member] = sites[cluster.local(member)];
    }
    members
}

/// A cluster, with one entry in each buffer for each vector of its neighbours.
struct Group<'a, V: Vector> {
    isa: V::Isa,
    members: [[V::Scalar; 4]; CLUSTER],
    cluster: Cluster<'a, V::Scalar>,
    /// The neighbours' positions.
    others: &'a mut [[V; 4]],
    /// r², which is beyond the cutoff for pairs that do not count.
    squared: &'a mut [PerMember<V>],
    /// c₁₂, and then the force over r.
    first: &'a mut [PerMember<V>],
    /// c₆
    second: &'a mut [PerMember<V>],
}

/// Over the pairs of a cluster that count, lane by lane.
struct Totals<V> {
    energy: V,
    /// The sum of its square.
    stiffness: V,
    /// The greatest r².
    farthest: V,
}

impl<V: Vector> Group<'_, V> {
    /// From a member to the others.
    #[inline(always)]
    fn separation(&self, member: usize, others: &[V; 4]) -> [V; 3] {
        let [x, y, z, _] = self.members[member];
        [others[0] - V::splat(self.isa, x), others[1] - V::splat(self.isa, y), others[2] - V::splat(self.isa, z)]
    }

    /// Packs the neighbours into vectors, and finds their squared distances from the members.
    #[inline(always)]
    fn measure(&mut self, sites: &[[V::Scalar; 4]]) {
        for vector in 0..self.others.len() {
            let others = self.cluster.gather(self.isa, vector, sites);
            self.others[vector] = others;
            for member in 0..CLUSTER {
                let [dx, dy, dz] = self.separation(member, &others);
                self.squared[vector][member] = dz.mul_add(dz, dy.mul_add(dy, dx * dx));
            }
        }
        for (member, squared) in self.squared[0].iter_mut().enumerate() {
            *squared += beyond_own(self.isa, member);
        }
    }

    #[inline(always)]
    fn mix(&mut self, rule: &FastRule<V::Scalar>, values: &[[V::Scalar; 4]]) {
        let own = std::array::from_fn(|member| values[self.cluster.local(member)]);
        for vector in 0..self.others.len() {
            [self.first[vector], self.second[vector]] =
                rule.between(self.isa, &own, &self.cluster.gather(self.isa, vector, values));
        }
    }

    /// Excluded pairs move beyond the cutoff, since they may coincide.
    #[inline(always)]
    fn scale(&mut self) {
        for (vector, included) in self.cluster.included.iter().enumerate() {
            for (squared, &included) in self.squared[vector].iter_mut().zip(included) {
                *squared = squared.if_bits_else(included, V::constant(self.isa, 2.0));
            }
            if !self.cluster.factors.is_empty() {
                self.cluster.scale(self.isa, vector, &mut self.first[vector]);
                self.cluster.scale(self.isa, vector, &mut self.second[vector]);
            }
        }
    }

    /// Applies the law to the pairs whose r² is below `limit`.
    #[inline(always)]
    fn apply<const ENERGY: bool>(&mut self, law: Law<V::Scalar>, limit: V) -> Totals<V> {
        // The laws of Amber and CHARMM get loops of their own, without a jump for each vector.
        match law {
            Law::Plain if !ENERGY => self.apply_any::<false>(Law::Plain, limit),
            Law::CharmmSwitch { start, per_width } => {
                self.apply_any::<ENERGY>(Law::CharmmSwitch { start, per_width }, limit)
            }
            _ => self.apply_any::<ENERGY>(law, limit),
        }
    }

    #[inline(always)]
    fn apply_any<const ENERGY: bool>(&mut self, law: Law<V::Scalar>, limit: V) -> Totals<V> {
        let (zero, one) = (V::zero(self.isa), V::constant(self.isa, 1.0));
        let mut totals = Totals { energy: zero, stiffness: zero, farthest: zero };
        let coefficients = self.first.as_flattened_mut().iter_mut().zip(self.second.as_flattened());
        for ((first, &c6), &squared) in coefficients.zip(self.squared.as_flattened()) {
            let (counted, inverse) = (squared.where_less(squared, limit), (one / squared).where_less(squared, limit));
            let pairs = law.at(self.isa, [*first, c6], counted, inverse);
            *first = pairs.force_over_r;
            if ENERGY {
                totals.energy += if law.is_shifted() { pairs.energy.where_less(squared, limit) } else { pairs.energy };
            }
            totals.stiffness = pairs.stiffness.mul_add(pairs.stiffness, totals.stiffness);
            totals.farthest = totals.farthest.max(counted);
        }
        totals
    }

    /// Adds the forces to both sides. The first member also gets twice the `energy`, as a potential.
    #[inline(always)]
    fn add(&self, energy: V, forces: &mut [[V::Scalar; 4]]) {
        let (isa, mut sums) = (self.isa, [[V::zero(self.isa); 4]; CLUSTER]);
        for vector in 0..self.others.len() {
            let mut reactions = [V::zero(isa); 4];
            for member in 0..CLUSTER {
                let (separation, force_over_r) =
                    (self.separation(member, &self.others[vector]), self.first[vector][member]);
                for k in 0..3 {
                    sums[member][k] = (-separation[k]).mul_add(force_over_r, sums[member][k]);
                    reactions[k] = separation[k].mul_add(force_over_r, reactions[k]);
                }
            }
            self.cluster.scatter(isa, vector, reactions, forces);
        }
        sums[0][3] = energy + energy;
        for member in 0..CLUSTER {
            V::sum4(sums[member]).add_to(isa, &mut forces[self.cluster.local(member)]);
        }
    }

    /// Lists the pairs whose r² is between two bounds.
    #[inline(always)]
    fn find_borderline(&self, [least, limit]: [V; 2], atoms: &[u32], found: &mut Vec<Borderline>) {
        for (entry, &squared) in self.squared.as_flattened().iter().enumerate() {
            let (bits, vector, member) =
                (least.bits_below(squared) & squared.bits_below(limit), entry / CLUSTER, entry % CLUSTER);
            for lane in (0..V::LANES).take_while(|lane| bits >> lane != 0).filter(|lane| bits >> lane & 1 == 1) {
                let locals = [member, vector * V::LANES + lane].map(|entry| self.cluster.local(entry));
                found.push(Borderline {
                    atoms: locals.map(|local| atoms[local] as usize),
                    separation: [0, 1, 2]
                        .map(|k| (self.members[member][k] - self.others[vector][k].lanes()[lane]).wide()),
                    scale: self.cluster.factors.get(entry * V::LANES + lane).map_or(1.0, |scale| scale.wide()),
                });
            }
        }
    }
}
