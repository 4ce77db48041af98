//! Charges with dipoles.
//!
//! Bₙ are the radial derivatives of the law, and **r** leads from a source to a target. With cₙ = qBₙ + (**μ**·**r**)Bₙ₊₁, a source
//! has the potential c₀, the field c₁**r** − B₁**μ**, and the field gradient c₁δ − c₂ **r** ⊗ **r** + B₂(**r** ⊗ **μ** + **μ** ⊗ **r**).

use pme_core::{Outputs, SourceColumns, TENSOR_ENTRIES, Tensors};
use pme_simd::Vector;

use super::interface::{Atom, Interaction, Quads, Shares, dot, opposite, vector};

/// Adds the field of a `source`, and its potential if the `law` starts at B₀ and not at B₁. Returns **μ**·**r**, c₁ and c₂.
#[inline(always)]
fn add_field<V: Vector, const N: usize>(law: [V; N], source: &Atom<V, 1>, r: [V; 3], field: &mut [V; 4]) -> [V; 3] {
    let (charge, dipole, [b1, b2, b3]) =
        (source.site[3], vector(source.columns[0]), [law[N - 3], law[N - 2], law[N - 1]]);
    let along = dot(dipole, r);
    let first = along.mul_add(b2, charge * b1);
    for k in 0..3 {
        field[k] = first.mul_add(r[k], dipole[k].mul_add(-b1, field[k]));
    }
    if N == 4 {
        field[3] = along.mul_add(b1, charge.mul_add(law[0], field[3]));
    }
    [along, first, along.mul_add(b3, charge * b2)]
}

/// Adds qφ − **μ**·**E** and **μ** ⊗ **E**.
#[inline(always)]
fn add_shares<V: Vector>(atom: &Atom<V, 1>, field: [V; 4], sums: &mut Shares<V>) {
    sums.twice_energy += atom.site[3] * field[3] - dot(vector(atom.columns[0]), vector(field));
    sums.add_outer(vector(atom.columns[0]), vector(field));
}

/// Gives the fields, and the force (**μ**·∇)**E** on each dipole.
pub(crate) struct DipoleForces;

impl<const N: usize> Interaction<1, N, 2> for DipoleForces {
    #[inline(always)]
    fn inputs<C>(all: &SourceColumns<C>) -> [&C; 1] {
        [&all.dipoles]
    }

    #[inline(always)]
    fn outputs<C>(all: &mut Outputs<C>) -> [&mut C; 2] {
        [&mut all.fields, &mut all.dipole_forces]
    }

    #[inline(always)]
    fn add<V: Vector>(law: [V; N], to_b: [V; 3], atoms: [&Atom<V, 1>; 2], [on_a, on_b]: [&mut Quads<V, 2>; 2]) {
        let (to_a, b2, a, b) = (opposite(to_b), law[N - 2], atoms[0].columns[0], atoms[1].columns[0]);
        let [b_along, b_first, b_second] = add_field(law, atoms[1], to_a, &mut on_a[0]);
        let [a_along, a_first, a_second] = add_field(law, atoms[0], to_b, &mut on_b[0]);
        // The product of a target's dipole and r is minus the one that it has as a source.
        let product = b2 * dot(vector(a), vector(b));
        let radial = [b_second.mul_add(a_along, product), a_second.mul_add(b_along, product)];
        let mixed = [-b2 * a_along, -b2 * b_along];
        for k in 0..3 {
            on_a[1][k] = b_first.mul_add(a[k], radial[0].mul_add(to_a[k], mixed[0].mul_add(b[k], on_a[1][k])));
            on_b[1][k] = a_first.mul_add(b[k], radial[1].mul_add(to_b[k], mixed[1].mul_add(a[k], on_b[1][k])));
        }
    }

    #[inline(always)]
    fn force<V: Vector>(&Atom { site: [.., q], .. }: &Atom<V, 1>, &[field, on_dipole]: &Quads<V, 2>) -> [V; 3] {
        [q.mul_add(field[0], on_dipole[0]), q.mul_add(field[1], on_dipole[1]), q.mul_add(field[2], on_dipole[2])]
    }

    #[inline(always)]
    fn add_shares<V: Vector>(atom: &Atom<V, 1>, results: &Quads<V, 2>, sums: &mut [Shares<V>; 2]) {
        add_shares(atom, results[0], &mut sums[0]);
    }
}

/// Gives the fields and their gradients.
pub(crate) struct DipoleGradients;

impl DipoleGradients {
    #[inline(always)]
    fn add_from<V: Vector>(law: [V; 4], source: &Atom<V, 1>, r: [V; 3], [field, diagonal, others]: &mut Quads<V, 3>) {
        let [_, first, second] = add_field(law, source, r, field);
        // The gradient is c₁δ + r ⊗ u + v ⊗ r.
        let (mut u, mut v) = (r, r);
        for k in 0..3 {
            v[k] = law[2] * source.columns[0][k];
            u[k] = r[k].mul_add(-second, v[k]);
            diagonal[k] = r[k].mul_add(u[k] + v[k], diagonal[k] + first);
        }
        for k in 0..3 {
            let [a, b] = TENSOR_ENTRIES[1][k];
            others[k] = r[a].mul_add(u[b], v[a].mul_add(r[b], others[k]));
        }
    }
}

impl Interaction<1, 4, 3> for DipoleGradients {
    #[inline(always)]
    fn inputs<C>(all: &SourceColumns<C>) -> [&C; 1] {
        [&all.dipoles]
    }

    #[inline(always)]
    fn outputs<C>(Outputs { fields, gradients: Tensors([diagonal, others]), .. }: &mut Outputs<C>) -> [&mut C; 3] {
        [fields, diagonal, others]
    }

    #[inline(always)]
    fn add<V: Vector>(law: [V; 4], r: [V; 3], [a, b]: [&Atom<V, 1>; 2], [on_a, on_b]: [&mut Quads<V, 3>; 2]) {
        Self::add_from(law, b, opposite(r), on_a);
        Self::add_from(law, a, r, on_b);
    }

    #[inline(always)]
    fn force<V: Vector>(atom: &Atom<V, 1>, &[field, diagonal, others]: &Quads<V, 3>) -> [V; 3] {
        let (gradient, mut force) = (Tensors::unpack([diagonal, others]), vector(field));
        for k in 0..3 {
            force[k] = atom.site[3].mul_add(field[k], dot(gradient[k], vector(atom.columns[0])));
        }
        force
    }

    #[inline(always)]
    fn add_shares<V: Vector>(atom: &Atom<V, 1>, results: &Quads<V, 3>, sums: &mut [Shares<V>; 2]) {
        add_shares(atom, results[0], &mut sums[0]);
    }
}
