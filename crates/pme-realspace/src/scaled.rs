//! Finds the scaled partners of a cluster among the local atoms.
//!
//! A partner that is sure to stay the nearest image, and within the cutoff, while the list lasts gets a lane with its
//! scale. The kernel then never forms the 1/r of an excluded pair. Any other pair is corrected afterwards.

use std::array::from_fn;

use pme_core::linalg::{dot, sub};
use pme_core::{PairTable, Real, ScaledPair, SortedAtoms};

use crate::reach::Reach;

/// A scaled pair that is seen from this side.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Partner {
    /// The atom of the cluster, from 0 to 3.
    pub member: u32,
    pub atoms: [u32; 2],
    pub scale: f64,
    /// The local bin of the partner's nearest image, which may be out of reach.
    bin: [i32; 3],
    rank_in_bin: u32,
}

pub(crate) struct PartnerSearch<'a, T> {
    atoms: &'a SortedAtoms<T>,
    pairs: &'a PairTable,
    total_bins: [i64; 3],
    first_bin: [i64; 3],
    periodic: [bool; 3],
}

impl<'a, T: Real> PartnerSearch<'a, T> {
    pub fn new(atoms: &'a SortedAtoms<T>, pairs: &'a PairTable, block: usize) -> Self {
        let grid = atoms.grid();
        let first_bin = from_fn(|axis| (grid.block_coordinates(block)[axis] * grid.bins[axis]) as i64);
        Self {
            atoms,
            pairs,
            total_bins: grid.total_bins().map(|bins| bins as i64),
            first_bin,
            periodic: atoms.cell().periodic(),
        }
    }

    /// The local bin of a point, from its fractional coordinates in units of 2⁻³².
    #[inline(always)]
    fn bin(&self, fraction: [i64; 3]) -> [i64; 3] {
        from_fn(|axis| ((fraction[axis] * self.total_bins[axis]) >> 32) - self.first_bin[axis])
    }

    /// The place along its column of one of the block's atoms.
    #[inline(always)]
    pub fn height_of(&self, atom: u32) -> i32 {
        self.bin(self.atoms.place(atom as usize).0.map(i64::from))[2] as i32
    }

    /// The partners of `members` that come after them in the order of the search.
    #[inline(always)]
    pub fn ahead_of<'b>(&self, members: &[u32], found: &'b mut Vec<Partner>) -> &'b [Partner] {
        let mut count = 0;
        for (member, &atom) in members.iter().enumerate() {
            let (partners, scales) = self.pairs.of(atom as usize);
            if found.len() < count + partners.len() {
                found.resize(2 * (count + partners.len()), Partner::default());
            }
            let own = self.atoms.place(atom as usize).0.map(i64::from);
            let own_bin = self.bin(own);
            for (&partner, &scale) in partners.iter().zip(scales) {
                let (fraction, rank_in_bin) = self.atoms.place(partner as usize);
                // Half a cell apart, both sides must pick the same image. Within a bin, atoms are in the caller's order.
                let later = i64::from(partner > atom);
                let bin = self.bin(from_fn(|axis| {
                    let step = i64::from(fraction[axis]) - own[axis];
                    own[axis] + if self.periodic[axis] { i64::from((step - later) as i32) + later } else { step }
                }));
                let order = (0..3).fold(0i64, |order, axis| (order << 20).wrapping_add(bin[axis] - own_bin[axis]));
                // Writing first and counting later avoids a branch that goes either way at random.
                found[count] = Partner {
                    member: member as u32,
                    atoms: [atom, partner],
                    scale,
                    bin: bin.map(|bin| bin as i32),
                    rank_in_bin,
                };
                count += usize::from(order + later > 0);
            }
        }
        &found[..count]
    }
}

impl Partner {
    /// The local index of the partner, if it is within `radius` of the local atom `own`.
    #[inline(always)]
    pub fn local_within<T: Real>(
        &self,
        radius: f64,
        own: usize,
        reach: &Reach,
        starts: &[u32],
        sites: &[[T; 4]],
    ) -> Option<usize> {
        let bin = reach.contains(self.bin).then(|| reach.index(self.bin))?;
        let local = Some(starts[bin] + self.rank_in_bin).filter(|&local| local < starts[bin + 1])? as usize;
        let position = |site: [T; 4]| [site[0].wide(), site[1].wide(), site[2].wide()];
        let separation = sub(position(sites[local]), position(sites[own]));
        (dot(separation, separation).sqrt() < radius).then_some(local)
    }

    pub fn pair(&self) -> ScaledPair {
        ScaledPair::new(self.atoms[0] as usize, self.atoms[1] as usize, self.scale)
    }
}
