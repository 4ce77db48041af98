//! Returns what the blocks have found at their local atoms to the blocks that own those.

use pme_simd::{Real, Vector, Vectorized, prefetch_all};

/// Local atoms of one block that stand for atoms of another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Copies {
    pub holder: u32,
    pub local: u32,
    pub slot: u32,
    pub len: u32,
}

pub(crate) struct AddCopies<'a, T> {
    /// The fields at the local atoms of any block.
    pub local_fields: &'a dyn Fn(usize) -> &'a [T],
    pub copies: &'a [Copies],
    pub fields: &'a mut [[T; 4]],
}

pme_simd::compile!(AddCopies);

impl<T: Real> Vectorized<T> for AddCopies<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        /// Runs between asking for one from memory and adding it.
        const LOOKAHEAD: usize = 4;
        let source_of = |copies: &Copies| {
            &(self.local_fields)(copies.holder as usize)[4 * copies.local as usize..][..4 * copies.len as usize]
        };
        for (index, copies) in self.copies.iter().enumerate() {
            self.copies.get(index + LOOKAHEAD).map(source_of).into_iter().for_each(prefetch_all);
            let source = source_of(copies);
            let fields = self.fields[copies.slot as usize..][..copies.len as usize].as_flattened_mut();
            let whole = source.len() / V::LANES * V::LANES;
            for (fields, source) in fields.chunks_exact_mut(V::LANES).zip(source.chunks_exact(V::LANES)) {
                V::load(isa, source).add_to(isa, fields);
            }
            for (field, source) in fields[whole..].chunks_exact_mut(4).zip(source[whole..].chunks_exact(4)) {
                V::Quad::load(isa, source).add_to(isa, field);
            }
        }
    }
}
