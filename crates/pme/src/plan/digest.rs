//! What all ranks can learn of the atoms at each step, whichever of them has which.

use pme_core::Atoms;
use pme_core::linalg::Vec3;

use crate::ranks::Courier;

/// The top `bits` of a hash. Its middle step keeps a regular pattern of charges from cancelling.
fn hashed(id: usize, bits: u32) -> usize {
    /// 2⁶⁴ over the golden ratio.
    const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
    let product = (id as u64).wrapping_mul(SPREAD);
    ((product ^ product >> 32).wrapping_mul(SPREAD) >> (64 - bits)) as usize
}

/// A count sketch: 64 sums of charges with random signs. It keeps a small angle between two patterns to about a tenth.
pub(super) fn charges(atoms: &Atoms, courier: &dyn Courier) -> Vec<f64> {
    let mut sums = [0.0; 128];
    courier.ids().iter().zip(atoms.charges).for_each(|(&id, charge)| sums[hashed(id, 7)] += charge);
    let mut sketch: Vec<f64> = sums.chunks(2).map(|signs| signs[0] - signs[1]).collect();
    courier.team().sum(&mut sketch);
    sketch
}

/// The positions of a few atoms.
pub(super) fn positions(atoms: &Atoms, courier: &dyn Courier, ids: &[usize]) -> Vec<Vec3> {
    let mut may_be_sought = vec![false; 1 << 15];
    ids.iter().for_each(|&id| may_be_sought[hashed(id, 15)] = true);
    let mut found = vec![[0.0; 3]; ids.len()];
    for (id, position) in courier.ids().iter().zip(atoms.positions).filter(|(id, _)| may_be_sought[hashed(**id, 15)]) {
        found.iter_mut().zip(ids).filter(|(_, sought)| *sought == id).for_each(|(found, _)| *found = *position);
    }
    courier.team().sum(found.as_flattened_mut());
    found
}
