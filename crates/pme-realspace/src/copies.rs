//! Returns what the blocks have found at their local atoms to the blocks that own those.

use pme_simd::{Real, Vector, Vectorized};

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
        for copies in self.copies {
            let source =
                &(self.local_fields)(copies.holder as usize)[4 * copies.local as usize..][..4 * copies.len as usize];
            for (field, source) in self.fields[copies.slot as usize..].iter_mut().zip(source.chunks_exact(4)) {
                V::Quad::load(isa, source).add_to(isa, field);
            }
        }
    }
}
