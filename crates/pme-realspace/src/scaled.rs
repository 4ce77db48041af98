//! Finds the scaled partners of a block's atoms among its local atoms.
//!
//! A partner that is sure to stay the nearest image, and within the cutoff, while the list lasts gets a lane with its
//! scale. The kernel then never forms the 1/r of an excluded pair. Any other pair is corrected afterwards.
//!
//! Each step is a flat loop over the whole block, so that the cache misses of one atom overlap those of the next.

use pme_core::{PairTable, ScaledPair, SortedAtoms};
use pme_simd::{Real, Vector};

use crate::reach::Reach;

/// Listings between asking for their data from memory and reading it.
const LOOKAHEAD: usize = 16;

/// A scaled pair that is computed in a lane of the kernel.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Partner<T> {
    /// The local indices of the block's own atom and of its partner.
    pub locals: [u32; 2],
    pub scale: T,
}

/// One of the two listings of a scaled pair.
#[derive(Clone, Copy, Debug, Default)]
struct Listing {
    atom: u32,
    local: u32,
    /// Where the partner and the scale are in the table.
    entry: u32,
}

#[derive(Debug, Default)]
pub(crate) struct PartnerSearch<T> {
    listings: Vec<Listing>,
    /// The listings that this block computes, each with the place of the partner's nearest image in the local bins.
    ahead: Vec<(u32, [T; 4])>,
    /// Ordered by the own atom.
    pub partners: Vec<Partner<T>>,
}

/// The local atoms of one block.
pub(crate) struct Locals<'a, T> {
    pub block: usize,
    pub reach: &'a Reach,
    pub starts: &'a [u32],
    pub sites: &'a [[T; 4]],
}

impl<T: Real> PartnerSearch<T> {
    /// Finds the partners within `radius`, and adds the other pairs of this block to `distant`.
    #[inline(always)]
    pub fn run<V: Vector<Scalar = T>>(
        &mut self,
        isa: V::Isa,
        atoms: &SortedAtoms<T>,
        pairs: &PairTable,
        locals: &Locals<T>,
        radius: f64,
        distant: &mut Vec<ScaledPair>,
    ) {
        self.partners.clear();
        if pairs.is_empty() {
            return;
        }
        let listed = self.list(atoms, pairs, locals);
        let ahead = self.find_those_ahead::<V>(isa, atoms, pairs, locals, listed);

        let (&Locals { reach, starts, sites, .. }, limit) = (locals, T::of(radius * radius.abs()));
        let [x_bins, y_bins, z_bins] = reach.extent;
        let ends = V::Quad::load(isa, &[f64::MAX, z_bins as f64, y_bins as f64, x_bins as f64].map(T::of));
        for &(index, place) in &self.ahead[..ahead] {
            let (listing, vector) = (self.listings[index as usize], V::Quad::load(isa, &place));
            let (partner, scale) = pairs.entry(listing.entry as usize);
            if vector.bits_below(ends) & !vector.bits_below(V::Quad::zero(isa)) == 0b1111 {
                let bin = (place[3].whole() * y_bins + place[2].whole()) * (z_bins + 1) + place[1].whole();
                let other = starts[bin] + place[0].whole() as u32;
                if other < starts[bin + 1]
                    && squared_distance(&sites[listing.local as usize], &sites[other as usize]) < limit
                {
                    self.partners.push(Partner { locals: [listing.local, other], scale: T::of(scale) });
                    continue;
                }
            }
            distant.push(ScaledPair::new(listing.atom as usize, partner, scale));
        }
    }

    /// Collects the listings of the block's own atoms, and returns their number.
    #[inline(always)]
    fn list(&mut self, atoms: &SortedAtoms<T>, pairs: &PairTable, locals: &Locals<T>) -> usize {
        /// Listings that are written for every atom whether it has them or not, which saves a mispredicted branch.
        const USUAL: usize = 4;
        let members = &atoms.blocks()[locals.block].atoms;
        let total: usize = members.iter().map(|&atom| pairs.entries_of(atom as usize).len()).sum();
        self.listings.resize(self.listings.len().max(total + USUAL), Listing::default());
        self.ahead.resize(self.listings.len(), Default::default());
        let (listings, mut count) = (&mut self.listings[..], 0);
        for (base, members) in locals.reach.own_columns(atoms, locals.block) {
            for (&atom, local) in members.iter().zip(locals.starts[base]..) {
                let entries = pairs.entries_of(atom as usize);
                let listing = |index: usize| Listing { atom, local, entry: (entries.start + index) as u32 };
                listings[count..count + USUAL].copy_from_slice(&std::array::from_fn::<_, USUAL, _>(listing));
                (USUAL..entries.len()).for_each(|index| listings[count + index] = listing(index));
                count += entries.len();
            }
        }
        total
    }

    /// Finds the listings whose partner comes later in the order of the search, and returns their number.
    #[inline(always)]
    fn find_those_ahead<V: Vector<Scalar = T>>(
        &mut self,
        isa: V::Isa,
        atoms: &SortedAtoms<T>,
        pairs: &PairTable,
        locals: &Locals<T>,
        listed: usize,
    ) -> usize {
        let (grid, periodic) = (atoms.grid(), atoms.cell().periodic());
        let like_a_place = |value: &dyn Fn(usize) -> f64| [0.0, value(2), value(1), value(0)].map(T::of);
        let (total, home) = (grid.total_bins(), grid.block_coordinates(locals.block));
        let period = V::Quad::load(isa, &like_a_place(&|axis| total[axis] as f64));
        let per_period = V::Quad::load(isa, &like_a_place(&|axis| f64::from(periodic[axis]) / total[axis] as f64));
        let corner = V::Quad::load(
            isa,
            &like_a_place(&|axis| (home[axis] * grid.bins[axis]) as f64 - f64::from(locals.reach.below[axis])),
        );
        let (ahead, mut count) = (&mut self.ahead[..listed], 0);
        for (index, listing) in self.listings[..listed].iter().enumerate() {
            if let Some(far) = self.listings.get(index + 2 * LOOKAHEAD).filter(|_| index + 2 * LOOKAHEAD < listed) {
                pairs.prefetch(far.entry as usize);
                atoms.prefetch_place(far.atom as usize);
                atoms.prefetch_place(pairs.entry(self.listings[index + LOOKAHEAD].entry as usize).0);
            }
            let own = V::Quad::load(isa, &atoms.place(listing.atom as usize).map(|x| T::of(x.into())));
            let other =
                V::Quad::load(isa, &atoms.place(pairs.entry(listing.entry as usize).0).map(|x| T::of(x.into())));
            // Rounding is odd, so the two listings of a pair agree on the image even half a cell apart.
            let (here, there) = (own.floor(), ((own - other) * per_period).round().mul_add(period, other.floor()));
            // Writing first and counting later avoids a branch that goes either way at random.
            ahead[count].0 = index as u32;
            (there - corner).store(&mut ahead[count].1);
            count += usize::from(here.bits_below(there) > there.bits_below(here));
        }
        count
    }
}

#[inline(always)]
fn squared_distance<T: Real>(a: &[T; 4], b: &[T; 4]) -> T {
    (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) + (a[2] - b[2]).powi(2)
}
