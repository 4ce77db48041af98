//! What one atom does to another, where each has four more numbers than its site.
//!
//! With the [`Ladder`](pme_core::Ladder) Bₙ of the law, and **r** from the source to the target. A source of another
//! rank is one more implementation here.

use std::array::from_fn;

use pme_core::linalg::{self, Vec3, dot};
use pme_core::{AtomTensors, Sums};
use pme_simd::Vector;

/// The site of an atom, and what is [attached](pme_core::Attached) to it.
pub(crate) type Inputs<X> = [[X; 4]; 2];
/// Its field and potential, and then further results.
pub(crate) type Outputs<X> = [[X; 4]; 3];

pub(crate) trait Interaction {
    /// The rungs of the ladder that it takes.
    const RUNGS: usize;
    /// The groups of outputs that it gives.
    const OUTPUTS: usize;

    /// Adds to the `sums` of the target.
    fn add<V: Vector>(r: [V; 3], rungs: [V; 4], source: &Inputs<V>, target: &Inputs<V>, sums: &mut Outputs<V>);

    /// Adds the share of one local atom to the energy and virial, and to their changes.
    fn add_sums(atom: Inputs<f64>, results: Outputs<f64>, sums: &mut [Sums; 2]);
}

#[inline(always)]
fn dot3<V: Vector>(a: [V; 3], b: [V; 3]) -> V {
    a[0].mul_add(b[0], a[1].mul_add(b[1], a[2] * b[2]))
}

#[inline(always)]
fn vector<X: Copy>([x, y, z, _]: [X; 4]) -> [X; 3] {
    [x, y, z]
}

/// A charge with a dipole. With cₙ = qBₙ + (**μ**·**r**)Bₙ₊₁, it has the potential c₀, the field c₁**r** − B₁**μ**, and the
/// field gradient c₁δ − c₂ **r** ⊗ **r** + B₂(**r** ⊗ **μ** + **μ** ⊗ **r**).
pub(crate) struct Dipoles;

impl Interaction for Dipoles {
    const RUNGS: usize = 4;
    const OUTPUTS: usize = 3;

    #[inline(always)]
    fn add<V: Vector>(r: [V; 3], rungs: [V; 4], source: &Inputs<V>, _: &Inputs<V>, sums: &mut Outputs<V>) {
        let (charge, dipole, [field, diagonal, others]) = (source[0][3], vector(source[1]), sums);
        let along = dot3(dipole, r);
        let (first, second) = (along.mul_add(rungs[2], charge * rungs[1]), along.mul_add(rungs[3], charge * rungs[2]));
        field[3] = along.mul_add(rungs[1], charge.mul_add(rungs[0], field[3]));
        // The gradient is c₁δ + r ⊗ u + v ⊗ r.
        let (mut u, mut v) = (r, r);
        for k in 0..3 {
            field[k] = first.mul_add(r[k], dipole[k].mul_add(-rungs[1], field[k]));
            v[k] = rungs[2] * dipole[k];
            u[k] = r[k].mul_add(-second, v[k]);
            diagonal[k] = r[k].mul_add(u[k] + v[k], diagonal[k] + first);
        }
        for (k, [a, b]) in [[0, 1], [0, 2], [1, 2]].into_iter().enumerate() {
            others[k] = r[a].mul_add(u[b], v[a].mul_add(r[b], others[k]));
        }
    }

    #[inline(always)]
    fn add_sums([site, dipole]: Inputs<f64>, [field, diagonal, others]: Outputs<f64>, [sums, _]: &mut [Sums; 2]) {
        let on_dipole = linalg::combine(vector(dipole), &AtomTensors::unpack([diagonal, others]));
        sums.energy += 0.5 * (site[3] * field[3] - dot(vector(dipole), vector(field)));
        linalg::add_outer(
            &mut sums.virial,
            1.0,
            vector(site),
            linalg::add(linalg::scale(vector(field), site[3]), on_dipole),
        );
        linalg::add_outer(&mut sums.virial, 1.0, vector(dipole), vector(field));
    }
}

/// A charge with its variation. If **r** changes by **s**, the potential qB₀ changes by δq B₀ − qB₁(**r**·**s**), and the field
/// qB₁**r** by (δq B₁ − qB₂(**r**·**s**))**r** + qB₁**s**.
pub(crate) struct VariedCharges;

impl Interaction for VariedCharges {
    const RUNGS: usize = 3;
    const OUTPUTS: usize = 2;

    #[inline(always)]
    fn add<V: Vector>(r: [V; 3], rungs: [V; 4], source: &Inputs<V>, target: &Inputs<V>, sums: &mut Outputs<V>) {
        let (charge, gain, [field, change, _]) = (source[0][3], source[1][3], sums);
        let shift = [target[1][0] - source[1][0], target[1][1] - source[1][1], target[1][2] - source[1][2]];
        let (along, first) = (dot3(r, shift), charge * rungs[1]);
        let first_change = (along * rungs[2]).mul_add(-charge, gain * rungs[1]);
        for k in 0..3 {
            field[k] = first.mul_add(r[k], field[k]);
            change[k] = first_change.mul_add(r[k], first.mul_add(shift[k], change[k]));
        }
        field[3] = charge.mul_add(rungs[0], field[3]);
        change[3] = gain.mul_add(rungs[0], along.mul_add(-first, change[3]));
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
