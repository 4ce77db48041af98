//! The pair kernel: the four atoms of a cluster against one vector of their neighbours at a time.
//!
//! In units of the cutoff, a pair has the potential s/r − L(r²) and the field (s/r³ − F(r²)) **r**, where L and F are
//! polynomials for the long-range part. An atom meets itself with s = 0, which yields the self term.

use pme_core::polynomial::Polynomial;
use pme_core::simd::{AlignedVec, Kernel, MAX_LANES, Real, Vector};
use pme_core::{SortedAtoms, Sums, Wanted};

use crate::CLUSTER;
use crate::search::BlockList;

/// The long-range part within the cutoff, as functions of r².
#[derive(Debug)]
pub(crate) struct LongRangeFit<T> {
    pub potential: Polynomial<T>,
    pub field_over_r: Polynomial<T>,
}

/// Computes the fields and potentials at the local atoms of one block.
pub(crate) struct BlockPairs<'a, T> {
    pub list: &'a BlockList<T>,
    pub atoms: &'a SortedAtoms<T>,
    pub fit: &'a LongRangeFit<T>,
    pub wanted: Wanted,
    pub sites: &'a mut AlignedVec<T>,
    pub fields: &'a mut AlignedVec<T>,
}

impl<T: Real> Kernel<T> for BlockPairs<'_, T> {
    type Output = Sums;

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) -> Sums {
        let Self { list, fit, wanted, .. } = self;
        let len = padded_len(list);
        self.sites.set_len(4 * len);
        self.fields.reset(4 * len);
        let (sites, fields) = (self.sites.as_chunks_mut().0, self.fields.as_chunks_mut().0);
        list.halo.fill::<V>(isa, self.atoms, sites);
        match (wanted.fields || wanted.virial, wanted.potentials || wanted.energy) {
            (true, true) => clusters::<V, true, true>(isa, list, fit, sites, fields),
            (true, false) => clusters::<V, true, false>(isa, list, fit, sites, fields),
            (false, _) => clusters::<V, false, true>(isa, list, fit, sites, fields),
        }
        if wanted.energy || wanted.virial {
            fields[list.halo.len] = [T::zero(); 4];
            local_sums::<V>(isa, sites, fields)
        } else {
            Sums::default()
        }
    }
}

/// The local atoms, the padding atom, and more of those up to a whole vector.
pub(crate) fn padded_len<T>(list: &BlockList<T>) -> usize {
    (list.halo.len + 1).next_multiple_of(MAX_LANES)
}

/// What a member of a cluster counts of its pair with each of the first lanes: later members fully, earlier ones not
/// at all, and itself half, since it is on both sides.
const OWN_WEIGHTS: [[f64; CLUSTER]; CLUSTER] =
    [[0.5, 1.0, 1.0, 1.0], [0.0, 0.5, 1.0, 1.0], [0.0, 0.0, 0.5, 1.0], [0.0, 0.0, 0.0, 0.5]];

/// One value for each member of a cluster, against a vector of neighbours.
type PerMember<V> = [V; CLUSTER];

#[inline(always)]
fn clusters<V: Vector, const FIELDS: bool, const POTENTIALS: bool>(
    isa: V::Isa,
    list: &BlockList<V::Scalar>,
    fit: &LongRangeFit<V::Scalar>,
    sites: &[[V::Scalar; 4]],
    fields: &mut [[V::Scalar; 4]],
) {
    assert!(list.halo.len < sites.len().min(fields.len()), "every listed index is in range");
    let whole = [V::constant(isa, 1.0); CLUSTER];
    let mut own_weights = whole;
    for member in 0..CLUSTER {
        own_weights[member].lanes_mut()[..CLUSTER].copy_from_slice(&OWN_WEIGHTS[member].map(Real::of));
    }
    let (mut neighbours, mut scales) = (&list.neighbours[..], list.scales.chunks_exact(CLUSTER * V::LANES));
    for cluster in &list.clusters {
        let listed;
        (listed, neighbours) = neighbours.split_at(cluster.vectors as usize * V::LANES);
        let mut members = Members::<V, FIELDS, POTENTIALS>::new(isa, &listed[..CLUSTER], sites);
        let (scaled, plain) = listed.split_at(cluster.scaled as usize * V::LANES);
        for (vector, (indices, scales)) in scaled.chunks_exact(V::LANES).zip(&mut scales).enumerate() {
            let mut loaded = whole;
            for member in 0..CLUSTER {
                loaded[member] = V::load(isa, &scales[member * V::LANES..]);
            }
            members.meet(indices, Some((&loaded, if vector == 0 { &own_weights } else { &whole })), fit, sites, fields);
        }
        for indices in plain.chunks_exact(V::LANES) {
            members.meet(indices, None, fit, sites, fields);
        }
        for member in 0..CLUSTER {
            V::sum4(members.sums[member]).add_to(isa, &mut fields[listed[member] as usize]);
        }
    }
}

/// The atoms of a cluster in every lane, and their running sums.
struct Members<V: Vector, const FIELDS: bool, const POTENTIALS: bool> {
    isa: V::Isa,
    sites: PerMember<[V; 4]>,
    sums: PerMember<[V; 4]>,
}

impl<V: Vector, const FIELDS: bool, const POTENTIALS: bool> Members<V, FIELDS, POTENTIALS> {
    #[inline(always)]
    fn new(isa: V::Isa, indices: &[u32], sites: &[[V::Scalar; 4]]) -> Self {
        let zeros = [[V::zero(isa); 4]; CLUSTER];
        let mut members = Self { isa, sites: zeros, sums: zeros };
        for member in 0..CLUSTER {
            for k in 0..4 {
                members.sites[member][k] = V::splat(isa, sites[indices[member] as usize][k]);
            }
        }
        members
    }

    /// Adds the pairs with one vector of neighbours to both sides. `scaled` holds their scales and weights.
    #[inline(always)]
    #[allow(unsafe_code)]
    fn meet(
        &mut self,
        indices: &[u32],
        scaled: Option<(&PerMember<V>, &PerMember<V>)>,
        fit: &LongRangeFit<V::Scalar>,
        sites: &[[V::Scalar; 4]],
        fields: &mut [[V::Scalar; 4]],
    ) {
        let isa = self.isa;
        let (zero, one) = (V::zero(isa), V::constant(isa, 1.0));
        // SAFETY: the list holds indices up to that of the padding atom, which the caller has checked.
        let others = V::from_quads(
            #[inline(always)]
            |lane| V::Quad::load(isa, unsafe { sites.get_unchecked(indices[lane] as usize) }),
        );

        let mut squared = [zero; CLUSTER];
        for member in 0..CLUSTER {
            let [dx, dy, dz] = separation(&self.sites[member], &others);
            squared[member] = dz.mul_add(dz, dy.mul_add(dy, dx * dx));
        }
        let mut inverse_cubed = squared;
        for member in 0..CLUSTER {
            let cubed = squared[member] * squared[member].sqrt();
            inverse_cubed[member] = match scaled {
                Some((scales, _)) => (scales[member] / cubed).where_less(zero, scales[member] * scales[member]),
                None => one / cubed,
            };
        }
        let long_fields = if FIELDS { fit.field_over_r.at(isa, squared) } else { squared };
        let long_potentials = if POTENTIALS { fit.potential.at(isa, squared) } else { squared };

        let mut reactions = [zero; 4];
        for member in 0..CLUSTER {
            let (own, sums) = (&self.sites[member], &mut self.sums[member]);
            let weight = scaled.map(|(_, weights)| weights[member]);
            if FIELDS {
                let field_over_r = counted(isa, inverse_cubed[member] - long_fields[member], squared[member], weight);
                let (action, reaction) = (field_over_r * others[3], -field_over_r * own[3]);
                let separation = separation(own, &others);
                for k in 0..3 {
                    sums[k] = separation[k].mul_add(action, sums[k]);
                    reactions[k] = separation[k].mul_add(reaction, reactions[k]);
                }
            }
            if POTENTIALS {
                let potential = counted(
                    isa,
                    inverse_cubed[member].mul_add(squared[member], -long_potentials[member]),
                    squared[member],
                    weight,
                );
                sums[3] = potential.mul_add(others[3], sums[3]);
                reactions[3] = potential.mul_add(own[3], reactions[3]);
            }
        }
        // SAFETY: as above.
        V::into_quads(
            reactions,
            #[inline(always)]
            |lane, reaction| reaction.add_to(isa, unsafe { fields.get_unchecked_mut(indices[lane] as usize) }),
        );
    }
}

#[inline(always)]
fn counted<V: Vector>(isa: V::Isa, value: V, squared: V, weight: Option<V>) -> V {
    let within = value.where_less(squared, V::constant(isa, 1.0));
    if let Some(weight) = weight { within * weight } else { within }
}

#[inline(always)]
fn separation<V: Vector>(own: &[V; 4], others: &[V; 4]) -> [V; 3] {
    [own[0] - others[0], own[1] - others[1], own[2] - others[2]]
}

/// The energy ½ Σ qφ and the virial Σ **r** ⊗ q**E**. As images are local atoms too, the kernel need not sum them.
#[inline(always)]
fn local_sums<V: Vector>(isa: V::Isa, sites: &[[V::Scalar; 4]], fields: &[[V::Scalar; 4]]) -> Sums {
    /// Vectors that are summed in the working precision before the sum moves on to `f64`.
    const STRETCH: usize = 64;
    let mut sums = Sums::default();
    for (sites, fields) in sites.chunks(STRETCH * V::LANES).zip(fields.chunks(STRETCH * V::LANES)) {
        let (mut energy, mut virial) = (V::zero(isa), [[V::zero(isa); 3]; 3]);
        for (sites, fields) in sites.chunks_exact(V::LANES).zip(fields.chunks_exact(V::LANES)) {
            let site = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &sites[lane]),
            );
            let field = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &fields[lane]),
            );
            energy = site[3].mul_add(field[3], energy);
            for row in 0..3 {
                for column in 0..=row {
                    virial[row][column] = (site[3] * site[row]).mul_add(field[column], virial[row][column]);
                }
            }
        }
        sums.energy += 0.5 * energy.sum().wide();
        for row in 0..3 {
            for column in 0..=row {
                sums.virial[row][column] += virial[row][column].sum().wide();
                sums.virial[column][row] = sums.virial[row][column];
            }
        }
    }
    sums
}
