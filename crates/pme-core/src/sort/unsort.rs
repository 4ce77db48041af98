//! The pass that brings results from the blocks back into the caller's order and units.

use std::array::from_fn;
use std::sync::atomic::Ordering::Relaxed;

use pme_simd::{Real, Vector, Vectorized, prefetch};

use super::block::{BlockFields, Slot};
use crate::Field;

/// Atoms between asking for a result from memory and reading it.
const LOOKAHEAD: usize = 48;

/// For consecutive atoms: each value times its unit.
pub(super) struct Unsort<'a, T> {
    pub sorted: &'a [BlockFields<T>],
    pub slots: &'a [Slot],
    pub units: Field,
    pub fields: &'a mut [Field],
}

pme_simd::compile!(Unsort);

impl<T: Real> Vectorized<f64> for Unsort<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let Self { sorted, slots, units, fields } = self;
        let units = V::Quad::load(isa, &units);
        for (atom, slot) in slots.iter().enumerate().take(fields.len()) {
            if let Some(ahead) = slots.get(atom + LOOKAHEAD) {
                prefetch(&sorted[ahead.block as usize], ahead.index.load(Relaxed) as usize);
                prefetch(fields, atom + LOOKAHEAD);
            }
            let value = sorted[slot.block as usize][slot.index.load(Relaxed) as usize];
            (V::Quad::load(isa, &from_fn::<_, 4, _>(|k| value[k].wide())) * units).store(&mut fields[atom]);
        }
    }
}
