//! The short-range law, from squared distances to fields and potentials.
//!
//! In units of the cutoff, a pair of scale s has the potential s/r − L(r²) and the field (s/r³ − F(r²)) **r**, where L
//! and F are polynomials for the long-range part. So every split costs the same, and an excluded pair is finite at r = 0.

use pme_core::Split;
use pme_core::polynomial::Polynomial;
use pme_core::simd::{Real, Vector};

use crate::CLUSTER;

/// One value for each member of a cluster, against a vector of neighbours.
pub(crate) type PerMember<V> = [V; CLUSTER];

#[derive(Debug)]
pub(crate) struct Law<T> {
    pub long_potential: Polynomial<T>,
    pub long_field_over_r: Polynomial<T>,
    /// What the mesh gives a unit charge from itself, negated.
    pub own_potential: T,
}

impl<T: Real> Law<T> {
    pub fn fit(split: &Split, accuracy: f64) -> Self {
        let (split, accuracy) = (split.scaled(1.0 / split.cutoff()), accuracy.max(T::epsilon().wide()));
        Self {
            // Relative to their scales, potentials gather more error than forces do.
            long_potential: Polynomial::fit(0.25 * accuracy, |squared| split.long(squared.sqrt()).potential),
            long_field_over_r: Polynomial::fit(accuracy, |squared| split.long(squared.sqrt()).field_over_r),
            own_potential: T::of(-split.long(0.0).potential),
        }
    }

    /// Replaces the squared distances in `first` by fields over r, and puts the potentials in `second`.
    /// The leading entries have `scales`.
    #[inline(always)]
    pub fn apply<V: Vector<Scalar = T>, const FIELDS: bool, const POTENTIALS: bool>(
        &self,
        isa: V::Isa,
        scales: &[T],
        first: &mut [PerMember<V>],
        second: &mut [PerMember<V>],
    ) {
        let mut entries = first.iter_mut().zip(second);
        for (scales, (first, second)) in scales.chunks_exact(CLUSTER * V::LANES).zip(&mut entries) {
            self.evaluate::<V, FIELDS, POTENTIALS>(isa, Some(scales), first, second);
        }
        for (first, second) in entries {
            self.evaluate::<V, FIELDS, POTENTIALS>(isa, None, first, second);
        }
    }

    #[inline(always)]
    fn evaluate<V: Vector<Scalar = T>, const FIELDS: bool, const POTENTIALS: bool>(
        &self,
        isa: V::Isa,
        scales: Option<&[T]>,
        first: &mut PerMember<V>,
        second: &mut PerMember<V>,
    ) {
        let (squared, one) = (*first, V::constant(isa, 1.0));
        // The divider is otherwise idle, and unlike an estimated root it gives the same bits on every processor.
        let mut bare = squared;
        for member in 0..CLUSTER {
            let cubed = squared[member] * squared[member].sqrt();
            bare[member] = match scales {
                Some(scales) => {
                    let scale = V::load(isa, &scales[member * V::LANES..]);
                    (scale / cubed).where_less(V::zero(isa), scale * scale)
                }
                None => one / cubed,
            };
        }
        if FIELDS {
            let long = self.long_field_over_r.at(isa, squared);
            for member in 0..CLUSTER {
                first[member] = (bare[member] - long[member]).where_less(squared[member], one);
            }
        }
        if POTENTIALS {
            let long = self.long_potential.at(isa, squared);
            for member in 0..CLUSTER {
                second[member] = bare[member].mul_add(squared[member], -long[member]).where_less(squared[member], one);
            }
        }
    }
}
