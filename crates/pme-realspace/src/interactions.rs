//! What two atoms do to each other, where each has four more numbers than its site.
//!
//! Bₙ is the [`RadialDerivatives`](pme_core::RadialDerivatives) of the law, and **r** leads from a source to a target. With cₙ = qBₙ + (**μ**·**r**)Bₙ₊₁,
//! a charge with a dipole has the potential c₀, the field c₁**r** − B₁**μ**, and the field gradient
//! c₁δ − c₂ **r** ⊗ **r** + B₂(**r** ⊗ **μ** + **μ** ⊗ **r**). A source of another rank is one more implementation here.

use std::array::from_fn;

use pme_core::{AtomTensors, Sums};
use pme_math::linalg::{self, Vec3, dot};
use pme_simd::{Real, Vector};

/// The site of an atom, and what is [attached](pme_core::Attached) to it.
pub(crate) type Inputs<X> = [[X; 4]; 2];
/// Its field and potential, and then further results.
pub(crate) type Outputs<X> = [[X; 4]; 3];
/// The rungs of a ladder, and whether the first is there.
pub(crate) type Rungs<V> = ([V; 4], bool);

pub(crate) trait Interaction {
    /// The rungs of the ladder that it takes.
    const RUNGS: usize;
    /// The groups of outputs that it gives.
    const OUTPUTS: usize;

    /// Adds to the `sums` of both `atoms`.
    fn add<V: Vector>(law: Rungs<V>, atoms: [&Inputs<V>; 2], sums: [&mut Outputs<V>; 2]);

    /// The sums of an atom with itself, whose law has the first two rungs `own` there.
    fn of_itself<T: Real>(atom: Inputs<T>, own: [T; 2]) -> Outputs<T>;

    /// Adds the share of one local atom to the energy and virial, and to their changes.
    fn add_sums(atom: Inputs<f64>, results: Outputs<f64>, sums: &mut [Sums; 2]);
}

#[inline(always)]
pub(crate) fn apart<V: Vector>(from: [V; 4], to: [V; 4]) -> [V; 3] {
    [to[0] - from[0], to[1] - from[1], to[2] - from[2]]
}

#[inline(always)]
fn dot3<V: Vector>(a: [V; 3], b: [V; 3]) -> V {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2]))
}

#[inline(always)]
fn vector<X: Copy>([x, y, z, _]: [X; 4]) -> [X; 3] {
    [x, y, z]
}

/// Adds the field and potential of a `source` with a dipole. Returns **μ**·**r**, c₁ and c₂.
#[inline(always)]
fn add_dipole_field<V: Vector>((rungs, has_first): Rungs<V>, source: [V; 4], r: [V; 3], field: &mut [V; 4]) -> [V; 3] {
    let (charge, along) = (source[3], dot3(vector(source), r));
    let first = along.mul_add(rungs[2], charge * rungs[1]);
    for k in 0..3 {
        field[k] = first.mul_add(r[k], source[k].mul_add(-rungs[1], field[k]));
    }
    if has_first {
        field[3] = along.mul_add(rungs[1], charge.mul_add(rungs[0], field[3]));
    }
    [along, first, along.mul_add(rungs[3], charge * rungs[2])]
}

/// Dipoles, with the pull (**μ**·∇)**E** on each.
pub(crate) struct DipolePulls;

impl Interaction for DipolePulls {
    const RUNGS: usize = 4;
    const OUTPUTS: usize = 2;

    #[inline(always)]
    fn add<V: Vector>(
        law: Rungs<V>,
        [&[a_site, a], &[b_site, b]]: [&Inputs<V>; 2],
        [on_a, on_b]: [&mut Outputs<V>; 2],
    ) {
        let (to_a, to_b, second) = (apart(b_site, a_site), apart(a_site, b_site), law.0[2]);
        let [b_along, b_first, b_second] = add_dipole_field(law, b, to_a, &mut on_a[0]);
        let [a_along, a_first, a_second] = add_dipole_field(law, a, to_b, &mut on_b[0]);
        // The product of a target's dipole and r is minus the one that it has as a source.
        let product = second * dot3(vector(a), vector(b));
        let (radial, mixed) = (
            [b_second.mul_add(a_along, product), a_second.mul_add(b_along, product)],
            [-second * a_along, -second * b_along],
        );
        for k in 0..3 {
            on_a[1][k] = b_first.mul_add(a[k], radial[0].mul_add(to_a[k], mixed[0].mul_add(b[k], on_a[1][k])));
            on_b[1][k] = a_first.mul_add(b[k], radial[1].mul_add(to_b[k], mixed[1].mul_add(a[k], on_b[1][k])));
        }
    }

    #[inline(always)]
    fn of_itself<T: Real>([_, [x, y, z, charge]]: Inputs<T>, [potential, first]: [T; 2]) -> Outputs<T> {
        let field = [-first * x, -first * y, -first * z, potential * charge];
        [field, [x, y, z, T::zero()].map(|component| first * charge * component), [T::zero(); 4]]
    }

    #[inline(always)]
    fn add_sums([site, dipole]: Inputs<f64>, [field, pull, _]: Outputs<f64>, [sums, _]: &mut [Sums; 2]) {
        sums.energy += 0.5 * (site[3] * field[3] - dot(vector(dipole), vector(field)));
        linalg::add_outer(&mut sums.virial, 1.0, vector(site), from_fn(|k| site[3] * field[k] + pull[k]));
        linalg::add_outer(&mut sums.virial, 1.0, vector(dipole), vector(field));
    }
}

/// Dipoles, with the two parts of the field gradient at each.
pub(crate) struct DipoleGradients;

impl DipoleGradients {
    #[inline(always)]
    fn add_from<V: Vector>(law: Rungs<V>, &[site, source]: &Inputs<V>, target: &Inputs<V>, sums: &mut Outputs<V>) {
        let (r, [field, diagonal, others]) = (apart(site, target[0]), sums);
        let [_, first, second] = add_dipole_field(law, source, r, field);
        // The gradient is c₁δ + r ⊗ u + v ⊗ r.
        let (mut u, mut v) = (r, r);
        for k in 0..3 {
            v[k] = law.0[2] * source[k];
            u[k] = r[k].mul_add(-second, v[k]);
            diagonal[k] = r[k].mul_add(u[k] + v[k], diagonal[k] + first);
        }
        for (k, [a, b]) in [[0, 1], [0, 2], [1, 2]].into_iter().enumerate() {
            others[k] = r[a].mul_add(u[b], v[a].mul_add(r[b], others[k]));
        }
    }
}

impl Interaction for DipoleGradients {
    const RUNGS: usize = 4;
    const OUTPUTS: usize = 3;

    #[inline(always)]
    fn add<V: Vector>(law: Rungs<V>, [a, b]: [&Inputs<V>; 2], [on_a, on_b]: [&mut Outputs<V>; 2]) {
        Self::add_from(law, b, a, on_a);
        Self::add_from(law, a, b, on_b);
    }

    #[inline(always)]
    fn of_itself<T: Real>(atom: Inputs<T>, own: [T; 2]) -> Outputs<T> {
        [DipolePulls::of_itself(atom, own)[0], [own[1] * atom[0][3]; 4], [T::zero(); 4]]
    }

    #[inline(always)]
    fn add_sums(atom: Inputs<f64>, [field, diagonal, others]: Outputs<f64>, sums: &mut [Sums; 2]) {
        let [x, y, z] = linalg::combine(vector(atom[1]), &AtomTensors::unpack([diagonal, others]));
        DipolePulls::add_sums(atom, [field, [x, y, z, 0.0], others], sums);
    }
}

/// Charges with their variation. If **r** changes by **s**, the potential qB₀ changes by δq B₀ − qB₁(**r**·**s**), and the field
/// qB₁**r** by (δq B₁ − qB₂(**r**·**s**))**r** + qB₁**s**.
pub(crate) struct VariedCharges;

impl VariedCharges {
    #[inline(always)]
    fn add_from<V: Vector>(rungs: [V; 4], along: V, source: &Inputs<V>, target: &Inputs<V>, sums: &mut Outputs<V>) {
        let (charge, gain, [field, change, _]) = (source[0][3], source[1][3], sums);
        let (r, shift, first) = (apart(source[0], target[0]), apart(source[1], target[1]), charge * rungs[1]);
        let first_change = (along * rungs[2]).mul_add(-charge, gain * rungs[1]);
        for k in 0..3 {
            field[k] = first.mul_add(r[k], field[k]);
            change[k] = first_change.mul_add(r[k], first.mul_add(shift[k], change[k]));
        }
        field[3] = charge.mul_add(rungs[0], field[3]);
        change[3] = gain.mul_add(rungs[0], along.mul_add(-first, change[3]));
    }
}

impl Interaction for VariedCharges {
    const RUNGS: usize = 3;
    const OUTPUTS: usize = 2;

    #[inline(always)]
    fn add<V: Vector>((rungs, _): Rungs<V>, [a, b]: [&Inputs<V>; 2], [on_a, on_b]: [&mut Outputs<V>; 2]) {
        let along = dot3(apart(a[0], b[0]), apart(a[1], b[1]));
        Self::add_from(rungs, along, b, a, on_a);
        Self::add_from(rungs, along, a, b, on_b);
    }

    #[inline(always)]
    fn of_itself<T: Real>([[.., charge], [.., gain]]: Inputs<T>, [potential, _]: [T; 2]) -> Outputs<T> {
        [charge, gain, T::zero()].map(|amount| [T::zero(), T::zero(), T::zero(), potential * amount])
    }

    #[inline(always)]
    fn add_sums([site, variation]: Inputs<f64>, [field, change, _]: Outputs<f64>, [sums, changes]: &mut [Sums; 2]) {
        let (charge, gain) = (site[3], variation[3]);
        sums.energy += 0.5 * charge * field[3];
        changes.energy += 0.5 * (gain * field[3] + charge * change[3]);
        let force_change: Vec3 = from_fn(|k| gain * field[k] + charge * change[k]);
        linalg::add_outer(&mut sums.virial, charge, vector(site), vector(field));
        linalg::add_outer(&mut changes.virial, charge, vector(variation), vector(field));
        linalg::add_outer(&mut changes.virial, 1.0, vector(site), force_change);
    }
}
