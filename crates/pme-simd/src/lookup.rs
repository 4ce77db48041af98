//! Reads another row of a table into each lane.

use crate::{Real, Vector};

/// Single precision counts no further from 1/ε.
const MOST_ROWS: usize = 1 << 23;

/// The row of each lane, known to be within its table. Making several before reading any hides their latency.
#[derive(Clone, Copy)]
pub struct Lookup<'a, V: Vector> {
    values: &'a [V::Scalar],
    /// The bits of each lane are the index of its first value.
    starts: V,
}

impl<'a, V: Vector> Lookup<'a, V> {
    /// Each lane of `rows` names one by a whole number. Any other value gives some row of the table.
    #[inline(always)]
    pub fn new(table: &'a [[V::Scalar; 4]], rows: V) -> Self {
        let last = table.len().min(MOST_ROWS).checked_sub(1).expect("the table has rows");
        Self { values: table.as_flattened(), starts: rows.starts_of_rows(V::constant(rows.isa(), last as f64)) }
    }

    /// The four components of the rows.
    #[inline(always)]
    pub fn read(&self) -> [V; 4] {
        // Loading the lanes from memory is faster than extracting them from a register.
        let (starts, values, isa) = (std::hint::black_box(&self.starts).lanes(), self.values, self.starts.isa());
        V::from_quads(
            #[inline(always)]
            |lane| {
                let start = starts[lane].bits();
                // SAFETY: `new` lets no row be beyond the last.
                V::Quad::load(isa, unsafe { values.get_unchecked(start..start + 4) })
            },
        )
    }
}
