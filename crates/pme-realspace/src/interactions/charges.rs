//! A charge q has the potential qB₀ and the field qB₁**r**, where Bₙ are the radial derivatives of the law.

use pme_core::{Outputs, SourceColumns};
use pme_simd::Vector;

use super::interface::{Atom, Interaction, Quads, Shares, scaled, vector};

/// The values of the law start at the derivative `FIRST`. So it gives potentials, fields or both.
pub(crate) struct Charges<const FIRST: usize>;

impl<const FIRST: usize, const N: usize> Interaction<0, N, 1> for Charges<FIRST> {
    #[inline(always)]
    fn inputs<C>(_: &SourceColumns<C>) -> [&C; 0] {
        []
    }

    #[inline(always)]
    fn outputs<C>(all: &mut Outputs<C>) -> [&mut C; 1] {
        [&mut all.fields]
    }

    #[inline(always)]
    fn add<V: Vector>(law: [V; N], r: [V; 3], [a, b]: [&Atom<V, 0>; 2], [[on_a], [on_b]]: [&mut Quads<V, 1>; 2]) {
        if FIRST + N == 2 {
            let (action, reaction) = (law[N - 1] * b.site[3], law[N - 1] * a.site[3]);
            for k in 0..3 {
                on_a[k] = (-r[k]).mul_add(action, on_a[k]);
                on_b[k] = r[k].mul_add(reaction, on_b[k]);
            }
        }
        if FIRST == 0 {
            on_a[3] = law[0].mul_add(b.site[3], on_a[3]);
            on_b[3] = law[0].mul_add(a.site[3], on_b[3]);
        }
    }

    #[inline(always)]
    fn force<V: Vector>(atom: &Atom<V, 0>, &[field]: &Quads<V, 1>) -> [V; 3] {
        scaled(vector(field), atom.site[3])
    }

    #[inline(always)]
    fn add_shares<V: Vector>(atom: &Atom<V, 0>, [field]: &Quads<V, 1>, [sums, _]: &mut [Shares<V>; 2]) {
        sums.twice_energy = atom.site[3].mul_add(field[3], sums.twice_energy);
    }
}
