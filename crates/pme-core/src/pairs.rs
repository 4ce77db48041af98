//! Pairs of atoms whose interaction is scaled or excluded.

use crate::{Error, Result};

/// Multiplies the interaction of the nearest image of two atoms by a factor, at any distance.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ScaledPair {
    /// The two atoms, counted from 0, in either order.
    pub atoms: [usize; 2],
    /// The factor. Zero excludes the pair.
    pub scale: f64,
}

impl ScaledPair {
    /// Atoms `i` and `j` interact with the factor `scale`.
    pub fn new(i: usize, j: usize, scale: f64) -> Self {
        Self { atoms: [i, j], scale }
    }

    /// Atoms `i` and `j` do not interact, and may coincide.
    pub fn excluded(i: usize, j: usize) -> Self {
        Self::new(i, j, 0.0)
    }
}

/// Checked scaled pairs, each held once and listed under both of its atoms.
#[derive(Clone, Debug, Default)]
pub struct PairTable {
    starts: Vec<u32>,
    partners: Vec<u32>,
    scales: Vec<f64>,
}

impl PairTable {
    /// Checks `pairs` for a system of `atoms` atoms. A pair that is listed twice counts once.
    pub fn new(atoms: usize, pairs: &[ScaledPair]) -> Result<Self> {
        Error::check_limit("the number of scaled pairs", pairs.len() as f64, f64::from(u32::MAX / 2))?;
        if pairs.is_empty() {
            return Ok(Self::default());
        }
        let mut ends = vec![0usize; atoms];
        for (pair, &ScaledPair { atoms: [first, second], scale }) in pairs.iter().enumerate() {
            if first.max(second) >= atoms {
                return Err(Error::pair_out_of_range(pair, first.max(second), atoms));
            } else if first == second {
                return Err(Error::invalid_pair(first, second, "joins an atom to itself"));
            } else if !scale.is_finite() {
                return Err(Error::invalid_pair(first, second, "has a scale that is not finite"));
            }
            ends[first] += 1;
            ends[second] += 1;
        }
        // Counts become starts here, and ends once the entries are in.
        ends.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        let mut entries = vec![(0u32, 0.0); 2 * pairs.len()];
        for &ScaledPair { atoms: [i, j], scale } in pairs {
            for (atom, partner) in [(i, j), (j, i)] {
                entries[ends[atom]] = (partner as u32, scale);
                ends[atom] += 1;
            }
        }
        let (partners, scales) = (Vec::with_capacity(entries.len()), Vec::with_capacity(entries.len()));
        let mut table = Self { starts: vec![0; atoms + 1], partners, scales };
        for atom in 0..atoms {
            let row = &mut entries[if atom == 0 { 0 } else { ends[atom - 1] }..ends[atom]];
            row.sort_unstable_by_key(|entry| entry.0);
            for listings in row.chunk_by(|a, b| a.0 == b.0) {
                let (partner, scale) = listings[0];
                if listings.iter().any(|listing| listing.1 != scale) {
                    return Err(Error::invalid_pair(atom, partner as usize, "is listed with two different scales"));
                }
                table.partners.push(partner);
                table.scales.push(scale);
            }
            table.starts[atom + 1] = table.partners.len() as u32;
        }
        Ok(table)
    }

    /// The number of distinct pairs.
    pub fn len(&self) -> usize {
        self.partners.len() / 2
    }

    /// Whether no pair is scaled.
    pub fn is_empty(&self) -> bool {
        self.partners.is_empty()
    }

    /// Each pair once, with the lower atom first.
    pub fn iter(&self) -> impl Iterator<Item = ScaledPair> {
        (0..self.starts.len().saturating_sub(1)).flat_map(move |i| {
            let (partners, scales) = self.of(i);
            let pairs = partners.iter().zip(scales).map(move |(&j, &scale)| ScaledPair::new(i, j as usize, scale));
            pairs.filter(|pair| pair.atoms[0] < pair.atoms[1])
        })
    }

    /// The scale of a pair, if it is listed.
    #[inline]
    pub fn scale(&self, i: usize, j: usize) -> Option<f64> {
        let (partners, scales) = self.of(i);
        partners.binary_search(&(j as u32)).ok().map(|entry| scales[entry])
    }

    /// The lowest partner of `atom` that is not below `start`.
    #[doc(hidden)]
    #[inline]
    pub fn first_partner_from(&self, atom: usize, start: usize) -> Option<usize> {
        let partners = self.of(atom).0;
        partners.get(partners.partition_point(|&partner| (partner as usize) < start)).map(|&partner| partner as usize)
    }

    /// The partners of `atom` in ascending order, and their scales.
    #[inline]
    fn of(&self, atom: usize) -> (&[u32], &[f64]) {
        (&self.partners[self.entries_of(atom)], &self.scales[self.entries_of(atom)])
    }

    /// Where the listings of `atom` are.
    #[doc(hidden)]
    #[inline]
    pub fn entries_of(&self, atom: usize) -> std::ops::Range<usize> {
        self.starts.get(atom..atom + 2).map_or(0..0, |bounds| bounds[0] as usize..bounds[1] as usize)
    }

    /// The partner and scale of one listing.
    #[doc(hidden)]
    #[inline]
    pub fn entry(&self, entry: usize) -> (usize, f64) {
        (self.partners[entry] as usize, self.scales[entry])
    }

    /// Starts loading one listing into the cache.
    #[doc(hidden)]
    #[inline(always)]
    pub fn prefetch(&self, entry: usize) {
        pme_simd::prefetch(&self.partners, entry);
        pme_simd::prefetch(&self.scales, entry);
    }

    /// The pairs among the atoms that are `kept`, by their places in that ascending list.
    #[doc(hidden)]
    pub fn among(&self, kept: &[usize]) -> Self {
        let mut numbers = vec![None; self.starts.len()];
        kept.iter().zip(0..).filter(|_| !self.is_empty()).for_each(|(&atom, number)| numbers[atom] = Some(number));
        self.among_numbered(kept, |atom| numbers[atom])
    }

    /// [`Self::among`], for a caller that knows the `number` of each atom among those that are `kept`.
    #[doc(hidden)]
    pub fn among_numbered(&self, kept: &[usize], number: impl Fn(usize) -> Option<u32>) -> Self {
        let mut table = Self::default();
        if self.is_empty() {
            return table;
        }
        table.starts.push(0);
        for (partners, scales) in kept.iter().map(|&atom| self.of(atom)) {
            for (number, &scale) in
                partners.iter().zip(scales).filter_map(|(&j, scale)| Some((number(j as usize)?, scale)))
            {
                table.partners.push(number);
                table.scales.push(scale);
            }
            table.starts.push(table.partners.len() as u32);
        }
        table
    }

    /// Fails unless the table was made for `atoms` atoms.
    #[doc(hidden)]
    pub fn check_atoms(&self, atoms: usize) -> Result<()> {
        self.starts.len().checked_sub(1).map_or(Ok(()), |own| Error::check_length("the pair table", atoms, own))
    }
}
