//! The pair kernel for any [`Interaction`]. A pair has enough arithmetic here that one loop keeps the processor busy.

use std::array::from_fn;

use pme_core::{Attached, SortedAtoms, Sums, Wanted};
use pme_math::linalg;
use pme_simd::{AlignedVec, Real, Vector, Vectorized};

use crate::clusters::{BlockList, CLUSTER, Cluster, beyond_own};
use crate::higher_law::HigherLaw;
use crate::interactions::{DipoleGradients, DipolePulls, Inputs, Interaction, Outputs, VariedCharges, apart};
use crate::law::{Law, PerMember};

/// One thread's copy of the local atoms.
#[derive(Debug, Default)]
pub(crate) struct Locals<T> {
    inputs: [AlignedVec<T>; 2],
    variances: Vec<T>,
}

impl<T: Real> Locals<T> {
    pub fn fit(&mut self, list: &BlockList<T>) {
        self.inputs.iter_mut().for_each(|values| values.set_len(values.len().max(4 * list.halo.padded_len())));
        self.variances.resize(self.variances.len().max(list.halo.padded_len()), T::zero());
    }
}

/// Computes the outputs at the local atoms of one block, and returns its sums with their changes.
pub(crate) struct RankedPairs<'a, T> {
    pub list: &'a BlockList<T>,
    pub atoms: &'a SortedAtoms<T>,
    pub law: (&'a Law<T>, &'a HigherLaw<T>),
    pub wanted: Wanted,
    pub locals: &'a mut Locals<T>,
    pub outputs: [&'a mut AlignedVec<T>; 3],
}

pme_simd::compile!(RankedPairs -> [Sums; 2]);

impl<T: Real> Vectorized<T> for RankedPairs<'_, T> {
    type Output = [Sums; 2];

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) -> [Sums; 2] {
        let (halo, Locals { inputs, variances }) = (&self.list.halo, &mut *self.locals);
        let [sites, attached] = inputs.each_mut().map(|values| &mut values.as_chunks_mut().0[..halo.padded_len()]);
        halo.fill::<V>(isa, self.atoms, sites);
        halo.fill_attached(self.atoms, attached);
        if self.law.0.has_clouds() {
            halo.fill_variances(self.atoms, variances);
        }
        // Steps of dynamics get a loop without the potentials and the other laws.
        let is_plain = self.law.0.is_coulomb() && !(self.wanted.potentials || self.wanted.energy);
        let strain = match self.atoms.attached() {
            Attached::Variation(strain) => strain,
            _ if self.wanted.gradients => return self.sum::<V, DipoleGradients, false>(isa),
            _ if is_plain => return self.sum::<V, DipolePulls, true>(isa),
            _ => return self.sum::<V, DipolePulls, false>(isa),
        };
        // Each image is a local atom of its own, so the strain is one more displacement.
        let strain = strain.map(|row| row.map(T::of));
        for (attached, &[x, y, z, _]) in attached[..halo.len].iter_mut().zip(&*sites) {
            (0..3).for_each(|k| attached[k] += x * strain[0][k] + y * strain[1][k] + z * strain[2][k]);
        }
        self.sum::<V, VariedCharges, false>(isa)
    }
}

impl<T: Real> RankedPairs<'_, T> {
    #[inline(always)]
    fn sum<V: Vector<Scalar = T>, I: Interaction, const PLAIN: bool>(self, isa: V::Isa) -> [Sums; 2] {
        let Self { list, law, wanted, locals, mut outputs, .. } = self;
        for values in &mut outputs[..I::OUTPUTS] {
            values.set_len(4 * list.halo.padded_len());
            V::clear(isa, values);
        }
        let (inputs, mut outputs) = (
            locals.inputs.each_ref().map(|values| values.as_chunks().0),
            outputs.map(|values| values.as_chunks_mut().0),
        );
        let block = Block::<V, PLAIN> {
            isa,
            law,
            own: [0, 1].map(|rung| T::of(law.1.own.0[rung])),
            inputs,
            variances: &locals.variances,
        };
        let mut members = ([[[V::zero(isa); 4]; 2]; CLUSTER], [[[V::zero(isa); 4]; 3]; CLUSTER]);
        for cluster in list.clusters(V::LANES) {
            block.add_cluster::<I>(&cluster, &mut members, &mut outputs);
        }
        let mut sums = [Sums::default(); 2];
        for atom in 0..if wanted.energy || wanted.virial { list.halo.len } else { 0 } {
            let results =
                from_fn(|group| if group < I::OUTPUTS { outputs[group][atom].map(T::wide) } else { [0.0; 4] });
            I::add_sums(inputs.map(|values| values[atom].map(T::wide)), results, &mut sums);
        }
        sums.map(|sums| Sums::new(sums.energy, linalg::symmetric_part(&sums.virial)))
    }
}

/// The inputs of a cluster's members in every lane, and their sums, which are zero between clusters.
type Members<V> = (PerMember<Inputs<V>>, PerMember<Outputs<V>>);

/// A `PLAIN` one has the law 1/r, and gives no potentials.
struct Block<'a, V: Vector, const PLAIN: bool> {
    isa: V::Isa,
    law: (&'a Law<V::Scalar>, &'a HigherLaw<V::Scalar>),
    own: [V::Scalar; 2],
    inputs: [&'a [[V::Scalar; 4]]; 2],
    variances: &'a [V::Scalar],
}

impl<V: Vector, const PLAIN: bool> Block<'_, V, PLAIN> {
    #[inline(always)]
    fn add_cluster<I: Interaction>(
        &self,
        cluster: &Cluster<V::Scalar>,
        (members, sums): &mut Members<V>,
        outputs: &mut [&mut [[V::Scalar; 4]]; 3],
    ) {
        let (isa, zero) = (self.isa, V::zero(self.isa));
        for member in 0..CLUSTER {
            for k in 0..8 {
                members[member][k / 4][k % 4] = V::splat(isa, self.inputs[k / 4][cluster.local(member)][k % 4]);
            }
        }
        for vector in 0..cluster.entries() / V::LANES {
            let others =
                [cluster.gather::<V>(isa, vector, self.inputs[0]), cluster.gather(isa, vector, self.inputs[1])];
            let (rungs, mut reactions) = (self.ladders::<I>(cluster, vector, members, &others), [[zero; 4]; 3]);
            for member in 0..CLUSTER {
                let rungs = [rungs[0][member], rungs[1][member], rungs[2][member], rungs[3][member]];
                I::add((rungs, !PLAIN), [&members[member], &others], [&mut sums[member], &mut reactions]);
            }
            for group in 0..I::OUTPUTS {
                cluster.scatter(isa, vector, reactions[group], outputs[group]);
            }
        }
        for member in 0..CLUSTER {
            let local = cluster.local(member);
            let own = I::of_itself([self.inputs[0][local], self.inputs[1][local]], self.own);
            for group in 0..I::OUTPUTS {
                (V::sum4(std::mem::replace(&mut sums[member][group], [zero; 4])) + V::Quad::load(isa, &own[group]))
                    .add_to(isa, &mut outputs[group][local]);
            }
        }
    }

    #[inline(always)]
    fn ladders<I: Interaction>(
        &self,
        cluster: &Cluster<V::Scalar>,
        vector: usize,
        members: &PerMember<Inputs<V>>,
        others: &Inputs<V>,
    ) -> [PerMember<V>; 4] {
        let (isa, (law, higher)) = (self.isa, self.law);
        let [mut squared, mut squared_widths] = [[V::zero(isa); CLUSTER]; 2];
        for member in 0..CLUSTER {
            let ([x, y, z], start) = (
                apart(members[member][0], others[0]),
                if vector == 0 { beyond_own(isa, member) } else { V::zero(isa) },
            );
            squared[member] = z.mul_add(z, y.mul_add(y, x.mul_add(x, start)));
        }
        if !PLAIN && law.has_clouds() {
            squared_widths = cluster.squared_widths(isa, vector, self.variances);
        }
        law.ladder::<V, PLAIN>(
            isa,
            (higher, I::RUNGS),
            [squared, squared_widths],
            #[inline(always)]
            |bare| cluster.scale(isa, vector, bare),
        )
    }
}
