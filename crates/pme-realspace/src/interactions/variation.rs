//! Charges with their variation. If **r** changes by **s**, the potential qB₀ changes by δq B₀ − qB₁(**r**·**s**), and the field
//! qB₁**r** by (δq B₁ − qB₂(**r**·**s**))**r** + qB₁**s**.

use pme_core::{Outputs, SourceColumns};
use pme_simd::Vector;

use super::interface::{Atom, Interaction, Quads, Shares, dot, opposite, scaled, vector};

pub(crate) struct VariedCharges;

impl VariedCharges {
    /// `r` leads from the `source` to the target, and changes by `shift`.
    #[inline(always)]
    fn add_from<V: Vector>(
        law: [V; 3],
        source: &Atom<V, 1>,
        [r, shift]: [[V; 3]; 2],
        along: V,
        results: &mut Quads<V, 2>,
    ) {
        let (charge, gain, [field, change]) = (source.site[3], source.columns[0][3], results);
        let (first, first_change) = (charge * law[1], (along * law[2]).mul_add(-charge, gain * law[1]));
        for k in 0..3 {
            field[k] = first.mul_add(r[k], field[k]);
            change[k] = first_change.mul_add(r[k], first.mul_add(shift[k], change[k]));
        }
        field[3] = charge.mul_add(law[0], field[3]);
        change[3] = gain.mul_add(law[0], along.mul_add(-first, change[3]));
    }
}

impl Interaction<1, 3, 2> for VariedCharges {
    #[inline(always)]
    fn inputs<C>(all: &SourceColumns<C>) -> [&C; 1] {
        [&all.variations]
    }

    #[inline(always)]
    fn outputs<C>(all: &mut Outputs<C>) -> [&mut C; 2] {
        [&mut all.fields, &mut all.changes]
    }

    #[inline(always)]
    fn add<V: Vector>(law: [V; 3], r: [V; 3], [a, b]: [&Atom<V, 1>; 2], [on_a, on_b]: [&mut Quads<V, 2>; 2]) {
        let ([from], [to]) = (a.columns, b.columns);
        let shift = [to[0] - from[0], to[1] - from[1], to[2] - from[2]];
        Self::add_from(law, b, [opposite(r), opposite(shift)], dot(r, shift), on_a);
        Self::add_from(law, a, [r, shift], dot(r, shift), on_b);
    }

    #[inline(always)]
    fn force<V: Vector>(atom: &Atom<V, 1>, results: &Quads<V, 2>) -> [V; 3] {
        scaled(vector(results[0]), atom.site[3])
    }

    #[inline(always)]
    fn add_shares<V: Vector>(atom: &Atom<V, 1>, &[field, change]: &Quads<V, 2>, [sums, changes]: &mut [Shares<V>; 2]) {
        let (charge, [variation]) = (atom.site[3], atom.columns);
        sums.twice_energy += charge * field[3];
        changes.twice_energy += variation[3] * field[3] + charge * change[3];
        changes.add_outer(vector(variation), scaled(vector(field), charge));
        changes.add_outer(vector(atom.site), scaled(vector(field), variation[3]));
        changes.add_outer(vector(atom.site), scaled(vector(change), charge));
    }
}
