//! The energy and virial of a block.

use pme_core::Sums;
use pme_simd::{Real, Vector};

/// The energy ½ Σ qφ and the virial Σ **r** ⊗ q**E**. As images are local atoms too, the kernel need not sum them.
#[inline(always)]
pub fn local_sums<V: Vector>(isa: V::Isa, sites: &[[V::Scalar; 4]], fields: &[[V::Scalar; 4]]) -> Sums {
    /// Vectors that are summed in the working precision before the sum moves on to `f64`.
    const STRETCH: usize = 64;
    let mut sums = Sums::default();
    for (sites, fields) in sites.chunks(STRETCH * V::LANES).zip(fields.chunks(STRETCH * V::LANES)) {
        let (mut energy, mut virial) = (V::zero(isa), [[V::zero(isa); 3]; 3]);
        for (sites, fields) in sites.chunks_exact(V::LANES).zip(fields.chunks_exact(V::LANES)) {
            let site = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &sites[lane]),
            );
            let field = V::from_quads(
                #[inline(always)]
                |lane| V::Quad::load(isa, &fields[lane]),
            );
            energy = site[3].mul_add(field[3], energy);
            for row in 0..3 {
                for column in 0..=row {
                    virial[row][column] = (site[3] * site[row]).mul_add(field[column], virial[row][column]);
                }
            }
        }
        sums.energy += 0.5 * energy.sum().wide();
        for row in 0..3 {
            for column in 0..=row {
                sums.virial[row][column] += virial[row][column].sum().wide();
                sums.virial[column][row] = sums.virial[row][column];
            }
        }
    }
    sums
}
