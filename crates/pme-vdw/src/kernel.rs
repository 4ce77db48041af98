//! The pair kernel: the four atoms of a cluster against one vector of their neighbours at a time.

use pme_core::linalg::Vec3;
use pme_core::{SortedAtoms, Sums};
use pme_realspace::{BlockList, CLUSTER, FAR_AWAY, local_sums};
use pme_simd::{AlignedVec, Real, Vector, Vectorized};

use crate::law::{FastRule, Law};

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

/// Computes the forces on the local atoms of one block.
pub(crate) struct BlockPairs<'a, T> {
    pub list: &'a BlockList<T>,
    pub atoms: &'a SortedAtoms<T>,
    pub rule: &'a FastRule<T>,
    pub law: Law<T>,
    /// A bound on the rounding error of r² at the cutoff.
    pub band: f64,
    pub needs_sums: bool,
    pub sites: &'a mut AlignedVec<T>,
    pub state: &'a mut BlockState<T>,
}

pme_simd::compile!(BlockPairs);

impl<T: Real> Vectorized<T> for BlockPairs<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { list, rule, law, band, state, .. } = self;
        let len = list.halo.padded_len();
        state.forces.reset(4 * len);
        state.borderline.clear();
        let (sites, forces) = (&mut self.sites.as_chunks_mut().0[..len], state.forces.as_chunks_mut().0);
        list.halo.fill::<V>(isa, self.atoms, sites);
        let (values, limit) = (&state.values[..len], V::constant(isa, 1.0 + band));

        let (mut neighbours, mut scales, mut stiffness) = (&list.neighbours[..], &list.scales[..], V::zero(isa));
        for cluster in &list.clusters {
            let (listed, own_scales);
            (listed, neighbours) = neighbours.split_at(cluster.vectors as usize * V::LANES);
            (own_scales, scales) = scales.split_at(cluster.scaled as usize * CLUSTER * V::LANES);
            let group = Group::<V>::new(isa, &sites[..], listed, own_scales, list.halo.len, limit);
            let farthest = if self.needs_sums {
                group.add::<true>(values, rule, law, forces, &mut stiffness)
            } else {
                group.add::<false>(values, rule, law, forces, &mut stiffness)
            };
            if V::constant(isa, 1.0 - band).bits_below(farthest) != 0 {
                group.find_borderline(T::of(1.0 - band), &state.atoms, &mut state.borderline);
            }
        }
        state.stiffness = stiffness.sum().wide();
        forces[list.halo.len] = [T::zero(); 4];
        state.sums = if self.needs_sums { local_sums::<V>(isa, sites, forces) } else { Sums::default() };
    }
}

/// A cluster with its neighbours.
struct Group<'a, V: Vector> {
    isa: V::Isa,
    sites: &'a [[V::Scalar; 4]],
    members: [[V::Scalar; 4]; CLUSTER],
    listed: &'a [u32],
    scales: &'a [V::Scalar],
    /// Pairs count if their r² is below this.
    limit: V,
}

/// One member against one vector of neighbours.
struct Meeting<V> {
    separation: [V; 3],
    /// It is beyond the limit for excluded pairs.
    squared: V,
    scale: Option<V>,
}

impl<'a, V: Vector> Group<'a, V> {
    #[inline(always)]
    fn new(
        isa: V::Isa,
        sites: &'a [[V::Scalar; 4]],
        listed: &'a [u32],
        scales: &'a [V::Scalar],
        padding: usize,
        limit: V,
    ) -> Self {
        // A missing member must not coincide with the atom that pads the vectors.
        let mut members = [[Real::of(-FAR_AWAY); 4]; CLUSTER];
        for (member, &local) in members.iter_mut().zip(listed).filter(|(_, local)| **local as usize != padding) {
            *member = sites[local as usize];
        }
        Self { isa, sites, members, listed, scales, limit }
    }

    #[inline(always)]
    fn gather(&self, rows: &[[V::Scalar; 4]], indices: &[u32]) -> [V; 4] {
        V::from_quads(
            #[inline(always)]
            |lane| V::Quad::load(self.isa, &rows[indices[lane] as usize]),
        )
    }

    #[inline(always)]
    fn meet(&self, member: usize, vector: usize, others: &[V; 4]) -> Meeting<V> {
        let (isa, own) = (self.isa, &self.members[member]);
        let [dx, dy, dz] =
            [V::splat(isa, own[0]) - others[0], V::splat(isa, own[1]) - others[1], V::splat(isa, own[2]) - others[2]];
        let mut meeting =
            Meeting { separation: [dx, dy, dz], squared: dz.mul_add(dz, dy.mul_add(dy, dx * dx)), scale: None };
        if vector * CLUSTER * V::LANES < self.scales.len() {
            let mut scale = V::load(isa, &self.scales[(vector * CLUSTER + member) * V::LANES..]);
            if vector == 0 {
                // The members fill the first lanes, and each meets only the later ones.
                let mut later = V::constant(isa, 1.0);
                later.lanes_mut()[..=member].fill(Real::of(0.0));
                scale = scale * later;
            }
            meeting.squared = meeting.squared.if_less_else(V::zero(isa), scale * scale, V::constant(isa, 2.0));
            meeting.scale = Some(scale);
        }
        meeting
    }

    /// Adds the forces to both sides, and twice the energy to the first member. Returns the greatest r² that counted.
    #[inline(always)]
    fn add<const ENERGY: bool>(
        &self,
        values: &[[V::Scalar; 4]],
        rule: &FastRule<V::Scalar>,
        law: Law<V::Scalar>,
        forces: &mut [[V::Scalar; 4]],
        stiffness: &mut V,
    ) -> V {
        let (isa, zero) = (self.isa, V::zero(self.isa));
        let (mut sums, mut energy, mut farthest) = ([[zero; 3]; CLUSTER], zero, zero);
        let own_values: [_; CLUSTER] = std::array::from_fn(|member| values[self.listed[member] as usize]);
        for (vector, indices) in self.listed.chunks_exact(V::LANES).enumerate() {
            let (others, other_values) = (self.gather(self.sites, indices), self.gather(values, indices));
            let mut reactions = [zero; 4];
            for member in 0..CLUSTER {
                let Meeting { separation, squared, scale } = self.meet(member, vector, &others);
                let mut coefficients = rule.between(isa, &own_values[member], &other_values);
                if let Some(scale) = scale {
                    coefficients = [coefficients[0] * scale, coefficients[1] * scale];
                }
                let inverse = (V::constant(isa, 1.0) / squared).where_less(squared, self.limit);
                let counted = squared.where_less(squared, self.limit);
                let pairs = law.at(isa, coefficients, counted, inverse);
                for k in 0..3 {
                    sums[member][k] = separation[k].mul_add(pairs.force_over_r, sums[member][k]);
                    reactions[k] = (-separation[k]).mul_add(pairs.force_over_r, reactions[k]);
                }
                if ENERGY {
                    energy += pairs.energy.where_less(squared, self.limit);
                }
                *stiffness = pairs.stiffness.mul_add(pairs.stiffness, *stiffness);
                farthest = farthest.max(counted);
            }
            V::into_quads(
                reactions,
                #[inline(always)]
                |lane, reaction| reaction.add_to(isa, &mut forces[indices[lane] as usize]),
            );
        }
        for (member, [x, y, z]) in sums.into_iter().enumerate() {
            let potential = if member == 0 { energy + energy } else { zero };
            V::sum4([x, y, z, potential]).add_to(isa, &mut forces[self.listed[member] as usize]);
        }
        farthest
    }

    /// Repeats the arithmetic of [`Self::add`], and lists the pairs that counted with an r² above `least`.
    #[inline(always)]
    fn find_borderline(&self, least: V::Scalar, atoms: &[u32], found: &mut Vec<Borderline>) {
        for (vector, indices) in self.listed.chunks_exact(V::LANES).enumerate() {
            let others = self.gather(self.sites, indices);
            for member in 0..CLUSTER {
                let Meeting { separation, squared, scale } = self.meet(member, vector, &others);
                let bits = V::splat(self.isa, least).bits_below(squared) & squared.bits_below(self.limit);
                for lane in (0..V::LANES).take_while(|lane| bits >> lane != 0).filter(|lane| bits >> lane & 1 == 1) {
                    found.push(Borderline {
                        atoms: [self.listed[member], indices[lane]].map(|local| atoms[local as usize] as usize),
                        separation: separation.map(|component| component.lanes()[lane].wide()),
                        scale: scale.map_or(1.0, |scale| scale.lanes()[lane].wide()),
                    });
                }
            }
        }
    }
}
