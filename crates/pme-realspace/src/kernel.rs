//! The instances of the pair loop for the short-range law of a split.

use pme_math::linalg::Mat3;
use pme_simd::{Real, Vector, Vectorized};

use crate::buffers::fields_and_potentials;
use crate::clusters::{CLUSTER, PerMember};
use crate::interactions::{Charges, DipoleForces, DipoleGradients, VariedCharges};
use crate::law::{Law, squared_widths};
use crate::pair_loop::{ClusterPairs, PairLaw, PairLoop};

pub(crate) struct ShortRangeKernel<'a, T> {
    pub pairs: PairLoop<'a, T>,
    pub law: &'a Law<T>,
    /// The strain of the atoms' variation, if they have one.
    pub strain: Option<Mat3>,
}

pme_simd::compile!(ShortRangeKernel);

impl<T: Real> Vectorized<T> for ShortRangeKernel<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { mut pairs, law, strain } = self;
        pairs.load::<V>(isa);
        if let Some(strain) = strain {
            add_strain(&mut pairs, &strain);
        }
        macro_rules! run {
            ($interaction:expr, $orders:expr, is_coulomb: $coulomb:literal, virials: $virials:literal) => {
                V::outlined(
                    isa,
                    #[inline(always)]
                    || {
                        let mut orders = Orders::<T, { $orders.start }, $coulomb>(law);
                        pairs.run::<V, _, _, { $orders.end - $orders.start }, _, $virials>(
                            isa,
                            $interaction,
                            &mut orders,
                        )
                    },
                )
            };
        }
        // Steps of dynamics get loops without the potentials and the other laws, whose code would take their registers.
        let (wanted, [fields, potentials]) = (pairs.wanted, fields_and_potentials(pairs.wanted));
        let is_plain = law.is_coulomb() && !potentials;
        match () {
            () if wanted.changes => run!(VariedCharges, (0..3), is_coulomb: false, virials: false),
            () if wanted.gradients => run!(DipoleGradients, (0..4), is_coulomb: false, virials: true),
            () if !V::IS_FALLBACK && wanted.dipole_forces && is_plain => {
                run!(DipoleForces, (1..4), is_coulomb: true, virials: false)
            }
            () if wanted.dipole_forces => run!(DipoleForces, (0..4), is_coulomb: false, virials: false),
            () if !fields => run!(Charges::<0>, (0..1), is_coulomb: false, virials: false),
            () if !V::IS_FALLBACK && is_plain => run!(Charges::<1>, (1..2), is_coulomb: true, virials: false),
            () if !potentials => run!(Charges::<1>, (1..2), is_coulomb: false, virials: false),
            () => run!(Charges::<0>, (0..2), is_coulomb: false, virials: true),
        }
    }
}

/// Each image is a local atom of its own, so a strain is one more displacement.
fn add_strain<T: Real>(pairs: &mut PairLoop<T>, strain: &Mat3) {
    let (strain, variations) =
        (strain.map(|row| row.map(T::of)), pairs.scratch.columns.variations.as_chunks_mut::<4>().0);
    for (variation, &[x, y, z, _]) in
        variations[..pairs.list.halo.len].iter_mut().zip(pairs.scratch.sites.as_chunks().0)
    {
        (0..3).for_each(|k| variation[k] += x * strain[0][k] + y * strain[1][k] + z * strain[2][k]);
    }
}

/// The radial derivatives of a law from the `FIRST` on. With `COULOMB`, that law is 1/r.
struct Orders<'a, T, const FIRST: usize, const COULOMB: bool>(&'a Law<T>);

impl<V: Vector, const FIRST: usize, const N: usize, const COULOMB: bool> PairLaw<V, N>
    for Orders<'_, V::Scalar, FIRST, COULOMB>
{
    #[inline(always)]
    fn evaluate(&mut self, pairs: ClusterPairs<V>, values: &mut [[PerMember<V>; N]]) {
        if N < 4 {
            return self.evaluate_inline(pairs, values);
        }
        // Both loops of dipoles take all orders, and share one copy of this long code.
        V::outlined(
            pairs.isa,
            #[inline(always)]
            || self.evaluate_inline(pairs, values),
        )
    }

    #[inline(always)]
    fn at_no_distance(&self) -> Option<[V::Scalar; N]> {
        // B₁ alone gives a charge no field at itself.
        (FIRST == 0 || N > 1).then(|| std::array::from_fn(|n| self.0.own[FIRST + n]))
    }
}

impl<T: Real, const FIRST: usize, const COULOMB: bool> Orders<'_, T, FIRST, COULOMB> {
    #[inline(always)]
    fn evaluate_inline<V: Vector<Scalar = T>, const N: usize>(
        &self,
        pairs: ClusterPairs<V>,
        values: &mut [[PerMember<V>; N]],
    ) {
        let ClusterPairs { isa, cluster, .. } = pairs;
        // The squared widths wait in the place of the first value.
        if !COULOMB && self.0.has_columns.widths {
            let (widths, mut members) = (pairs.columns.widths, [V::zero(isa); CLUSTER]);
            for member in 0..CLUSTER {
                members[member] = V::splat(isa, widths[cluster.local(member)][0]);
            }
            for (vector, values) in values.iter_mut().enumerate() {
                values[0] = squared_widths(members, cluster.gather::<V>(isa, vector, widths)[0]);
            }
        }
        let mut start = pairs.beyond_own();
        for (vector, (others, values)) in pairs.others.iter().zip(values).enumerate() {
            *values = self.0.at::<V, FIRST, N, COULOMB>(
                isa,
                pairs.squared_distances(others, &mut start),
                &values[0],
                #[inline(always)]
                |bare| cluster.scale(isa, vector, bare),
            );
        }
    }
}
