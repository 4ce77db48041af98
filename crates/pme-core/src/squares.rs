//! The sums and the maxima of the squared results of many atoms.

use pme_simd::{InstructionSet, MAX_LANES, Vector, Vectorized};

use crate::Field;

/// Of qE, E, qφ and φ: the sums of their squares, and the largest squares. Then the sum of qE.
/// Charges and fields are taken times `factor`.
/// Each atom goes to one of a fixed number of partial sums, so the bits do not depend on the instructions.
pub fn of_results(charges: &[f64], fields: &[Field], factor: f64) -> [[f64; 4]; 3] {
    InstructionSet::default().run(Squares { charges, fields, factor })
}

const PARTIALS: usize = MAX_LANES / 2;

struct Squares<'a> {
    charges: &'a [f64],
    fields: &'a [Field],
    factor: f64,
}

impl Vectorized<f64> for Squares<'_> {
    type Output = [[f64; 4]; 3];

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) -> Self::Output {
        let ((charges, last_charges), (fields, last_fields)) =
            (self.charges.as_chunks::<PARTIALS>(), self.fields.as_chunks::<PARTIALS>());
        let (factor, mut last) = (V::splat(isa, self.factor), ([0.0; PARTIALS], [[0.0; 4]; PARTIALS]));
        last.0[..last_charges.len()].copy_from_slice(last_charges);
        last.1[..last_fields.len()].copy_from_slice(last_fields);
        let [mut sums, mut peaks, mut net] = [[0.0; 4]; 3];
        for first in (0..PARTIALS).step_by(V::LANES) {
            let [mut partials, mut largest, mut forces] = [[V::zero(isa); 4]; 3];
            for (charges, fields) in charges.iter().zip(fields).chain([(&last.0, &last.1)]) {
                let [x, y, z, potential] = V::load_quads(isa, &fields[first..]);
                let (x, y, z, potential) = (x * factor, y * factor, z * factor, potential * factor);
                let (field, charge) = (x * x + y * y + z * z, V::load(isa, &charges[first..]) * factor);
                let terms =
                    [charge * charge * field, field, charge * charge * (potential * potential), potential * potential];
                forces = [forces[0] + charge * x, forces[1] + charge * y, forces[2] + charge * z, forces[3]];
                for kind in 0..4 {
                    (partials[kind], largest[kind]) = (partials[kind] + terms[kind], largest[kind].max(terms[kind]));
                }
            }
            for (kind, lane) in (0..4).flat_map(|kind| (0..V::LANES).map(move |lane| (kind, lane))) {
                sums[kind] += partials[kind].lanes()[lane];
                net[kind] += forces[kind].lanes()[lane];
                peaks[kind] = largest[kind].lanes()[lane].max(peaks[kind]);
            }
        }
        [sums, peaks, net]
    }
}
