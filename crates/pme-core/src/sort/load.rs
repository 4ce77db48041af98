//! Reads the caller's arrays into one block.

use super::Block;
use crate::Atoms;
use crate::linalg::{Mat3, Vec3, transpose};
use crate::simd::{Kernel, Real, Vector};

/// What a pass over the atoms learns of them, in the caller's units.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub charge: f64,
    pub charge_squared: f64,
    pub drift_squared: f64,
    /// Σ |s|² over the fractional coordinates. Unlike a maximum, it keeps a NaN.
    fraction_squared: f64,
}

impl Totals {
    pub fn merged(&self, other: &Self) -> Self {
        Self {
            charge: self.charge + other.charge,
            charge_squared: self.charge_squared + other.charge_squared,
            drift_squared: self.drift_squared.max(other.drift_squared),
            fraction_squared: self.fraction_squared + other.fraction_squared,
        }
    }

    /// False if any atom might fail [`Atoms::check_values`].
    pub fn is_plausible(&self) -> bool {
        self.fraction_squared < 1e14 && self.charge_squared < 1e48
    }
}

/// Moves each atom to the periodic image that is nearest to its anchor, so hosts may wrap positions at will.
pub(super) struct Load<'a, T> {
    pub block: &'a mut Block<T>,
    pub centre: Vec3,
    pub atoms: &'a Atoms<'a>,
    /// The units of length and charge.
    pub units: [f64; 2],
}

impl<T: Real> Kernel<f64> for Load<'_, T> {
    type Output = Totals;

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) -> Totals {
        let Self { block, centre, atoms, units } = self;
        let (vectors, to_fractions) = (atoms.cell.vectors(), transpose(atoms.cell.dual()));
        let (origin, periodic) = (atoms.cell.cartesian(centre), atoms.cell.periodic());
        let [per_length, per_charge] = [V::splat(isa, 1.0 / units[0]), V::splat(isa, 1.0 / units[1])];
        let zero = V::zero(isa);
        let (mut charge, mut charge_squared, mut drift_squared, mut fraction_squared) = (zero, zero, zero, zero);

        let batches = block.atoms.chunks(V::LANES).zip(block.anchors.chunks(V::LANES));
        for ((indices, anchors), sites) in batches.zip(block.sites.chunks_mut(V::LANES)) {
            // Lanes past the end repeat the last atom, without its charge.
            let last = indices.len() - 1;
            let [x, y, z, q] = V::from_quads(
                #[inline(always)]
                |lane| {
                    let atom = indices[lane.min(last)] as usize;
                    let [x, y, z] = atoms.positions[atom];
                    V::Quad::load(isa, &[x, y, z, if lane <= last { atoms.charges[atom] } else { 0.0 }])
                },
            );
            let [a, b, c, _] = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &anchors[lane.min(last)].map(f64::from)),
            );
            let anchor = [a, b, c];
            let fraction = add_product(isa, [zero; 3], [x, y, z], &to_fractions);
            let mut shift = [zero; 3];
            for axis in 0..3 {
                if periodic[axis] {
                    shift[axis] = (anchor[axis] + V::splat(isa, centre[axis]) - fraction[axis]).round();
                }
                fraction_squared = fraction[axis].mul_add(fraction[axis], fraction_squared);
            }
            let mut site = add_product(isa, [x, y, z], shift, vectors);
            for axis in 0..3 {
                site[axis] -= V::splat(isa, origin[axis]);
            }
            let [dx, dy, dz] = add_product(isa, site, [-a, -b, -c], vectors);
            drift_squared = drift_squared.max(dx.mul_add(dx, dy.mul_add(dy, dz * dz)));
            charge += q;
            charge_squared = q.mul_add(q, charge_squared);
            V::into_quads(
                [site[0] * per_length, site[1] * per_length, site[2] * per_length, q * per_charge],
                #[inline(always)]
                |lane, quad| {
                    if let Some(site) = sites.get_mut(lane) {
                        let values = quad.lanes();
                        *site = [T::of(values[0]), T::of(values[1]), T::of(values[2]), T::of(values[3])];
                    }
                },
            );
        }
        Totals {
            charge: charge.sum(),
            charge_squared: charge_squared.sum(),
            drift_squared: drift_squared.lanes().iter().fold(0.0, |most, &lane| lane.max(most)),
            fraction_squared: fraction_squared.sum(),
        }
    }
}

/// `sum + Σ weightₐ rowₐ`
#[inline(always)]
fn add_product<V: Vector>(isa: V::Isa, mut sum: [V; 3], weights: [V; 3], rows: &Mat3) -> [V; 3] {
    for axis in 0..3 {
        for k in 0..3 {
            sum[k] = weights[axis].mul_add(V::constant(isa, rows[axis][k]), sum[k]);
        }
    }
    sum
}
