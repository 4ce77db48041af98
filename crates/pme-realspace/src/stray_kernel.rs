//! The kernel for pairs with a stray: the atoms of one cell against a buffer of those around them.
//!
//! Each pair is computed from both sides, so no two tasks write to the same atom.

use std::array::from_fn;

use pme_core::{Atoms, Field, NearestImage, PairTable, Split};
use pme_math::linalg::{self, Vec3};
use pme_simd::{AlignedVec, Vector, Vectorized};

use crate::cells::{Cells, Census};
use crate::clusters::CLUSTER;
use crate::law::{Law, PerMember};

/// The patch of an atom that has none.
pub const STRAY: u32 = u32::MAX;
/// The sources that are met at once. Their buffers fit the first-level cache.
const SOURCES: usize = 192;
/// A coordinate beyond every atom and cutoff.
const NOWHERE: f64 = 1e40;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Site {
    /// Within the first image of the system.
    pub position: Vec3,
    pub charge: f64,
    pub atom: u32,
    /// That of the [`Census`].
    pub key: u32,
}

/// Tells which scaled pairs get their scale in the kernel, which then never forms the 1/r of an excluded one.
pub(crate) struct ScaledLanes {
    images: NearestImage,
    /// Those closer than this do. Any other image of such a pair is more than twice as far.
    radius: f64,
}

impl ScaledLanes {
    pub fn new(atoms: &Atoms, cutoff: f64) -> Self {
        Self { images: NearestImage::new(&atoms.cell), radius: (0.45 * cutoff).min(0.3 * atoms.cell.least_height()) }
    }

    pub fn separation(&self, atoms: &Atoms, [i, j]: [usize; 2]) -> Vec3 {
        self.images.of(linalg::sub(atoms.positions[i], atoms.positions[j]))
    }

    pub fn has_lane(&self, atoms: &Atoms, [i, j]: [usize; 2]) -> bool {
        linalg::norm(self.separation(atoms, [i.min(j), i.max(j)])) < self.radius
    }
}

/// What all tasks of a sum read.
pub(crate) struct Surroundings<'a> {
    pub atoms: &'a Atoms<'a>,
    pub homes: &'a [u32],
    pub pairs: &'a PairTable,
    pub cells: &'a Cells,
    pub census: &'a Census,
    pub sites: &'a [Site],
    pub law: &'a Law<f64>,
    pub split: &'a Split,
    pub lanes: ScaledLanes,
    pub virial: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Scratch {
    /// The x, y and z of the sources, their charges, their atoms, and their 2σ².
    sources: [AlignedVec<f64>; 6],
    /// By vector of sources and target: r² and then the field over r, the squared width and then the potential, and
    /// the scale.
    meetings: [AlignedVec<f64>; 3],
}

impl Scratch {
    pub fn fit(&mut self) {
        self.sources.iter_mut().for_each(|buffer| buffer.set_len(SOURCES));
        self.meetings.iter_mut().for_each(|buffer| buffer.set_len(CLUSTER * SOURCES));
    }
}

pub(crate) struct StraySums<'a> {
    pub surroundings: &'a Surroundings<'a>,
    pub targets: &'a [Site],
    pub results: &'a mut [[Field; 3]],
    pub scratch: &'a mut Scratch,
}

impl Vectorized<f64> for StraySums<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let Self { surroundings, targets, mut results, scratch } = self;
        for targets in targets.chunk_by(|a, b| a.key == b.key) {
            let results = results.split_off_mut(..targets.len()).unwrap_or_default();
            surroundings.gather(targets, scratch, &mut |scratch, count| {
                V::outlined(
                    isa,
                    #[inline(always)]
                    || {
                        for (targets, results) in targets.chunks(CLUSTER).zip(results.chunks_mut(CLUSTER)) {
                            surroundings.meet::<V>(isa, targets, scratch, count, results);
                        }
                    },
                );
            });
        }
    }
}

impl Surroundings<'_> {
    /// Hands `meet` buffers with all sources that may be within the cutoff of the `targets`, which share a cell.
    #[inline(never)]
    fn gather(&self, targets: &[Site], scratch: &mut Scratch, meet: &mut dyn FnMut(&mut Scratch, usize)) {
        let (Self { atoms, cells, census, .. }, cutoff) = (self, self.split.cutoff());
        let corner = |pick: fn(f64, f64) -> f64| {
            targets.iter().fold(targets[0].position, |corner, site| from_fn(|k| pick(corner[k], site.position[k])))
        };
        let (low, high, key, mut count) = (corner(f64::min), corner(f64::max), targets[0].key as usize, 0);
        let [middle, half] = [linalg::add(high, low), linalg::sub(high, low)].map(|twice| linalg::scale(twice, 0.5));
        // Strays meet all atoms, and members only the strays.
        let kinds = &[0, cells.count()][..if key < cells.count() { 2 } else { 1 }];
        cells.for_each_run(key % cells.count(), cells.reach(&atoms.cell, cutoff), |run, image| {
            let shift = atoms.cell.cartesian(image);
            for site in kinds.iter().flat_map(|kind| &self.sites[census.slots(kind + run.start..kind + run.end)]) {
                let (position, atom) = (linalg::add(site.position, shift), site.atom as usize);
                let outside = |k: usize| (position[k] - middle[k]).abs() - half[k];
                // Twice the distance from the box around the targets.
                let gap: Vec3 = from_fn(|k| outside(k) + outside(k).abs());
                if linalg::dot(gap, gap) < 4.0 * cutoff * cutoff {
                    let [x, y, z] = position;
                    let values = [x, y, z, site.charge, site.atom.into(), self.variance(atom)];
                    scratch.sources.iter_mut().zip(values).for_each(|(buffer, value)| buffer[count] = value);
                    count += 1;
                    if count == SOURCES {
                        meet(scratch, std::mem::take(&mut count));
                    }
                }
            }
        });
        if count > 0 {
            let padding = [NOWHERE, 0.0, 0.0, 0.0, -1.0, 0.0];
            scratch
                .sources
                .iter_mut()
                .zip(padding)
                .for_each(|(buffer, value)| buffer[count..count.next_multiple_of(8)].fill(value));
            meet(scratch, count);
        }
    }

    /// 2σ², in squared cutoffs.
    #[inline]
    fn variance(&self, atom: usize) -> f64 {
        self.atoms.widths.get(atom).map_or(0.0, |width| 2.0 * (width / self.split.cutoff()).powi(2))
    }

    /// The atoms whose nearest image has a scale for this `atom`. A stray excludes itself, which gives the self term.
    #[inline]
    fn partners(&self, atom: usize) -> impl Iterator<Item = (usize, f64)> {
        let is_stray = self.homes[atom] == STRAY;
        let listed = self.pairs.entries_of(atom).map(|entry| self.pairs.entry(entry));
        listed
            .filter(move |&(other, _)| {
                (is_stray || self.homes[other] == STRAY) && self.lanes.has_lane(self.atoms, [atom, other])
            })
            .chain(is_stray.then_some((atom, 0.0)))
    }

    /// Adds what `count` sources give to at most four `targets`.
    #[inline(always)]
    fn meet<V: Vector<Scalar = f64>>(
        &self,
        isa: V::Isa,
        targets: &[Site],
        scratch: &mut Scratch,
        count: usize,
        results: &mut [[Field; 3]],
    ) {
        let (vectors, per_cutoff, one) = (count.div_ceil(V::LANES), self.split.cutoff().recip(), V::splat(isa, 1.0));
        let (sources, [first, second, scales]) = (&scratch.sources, &mut scratch.meetings);
        let first: &mut [PerMember<V>] = &mut V::groups_mut(isa, first)[..vectors];
        let second: &mut [PerMember<V>] = &mut V::groups_mut(isa, second)[..vectors];
        let scaled: &mut [PerMember<V>] = &mut V::groups_mut(isa, scales)[..vectors];
        scaled.fill([one; CLUSTER]);
        first.fill([one; CLUSTER]);
        for (member, target) in targets.iter().enumerate() {
            let variance = V::splat(isa, self.variance(target.atom as usize));
            for vector in 0..vectors {
                let [x, y, z] = separation::<V>(isa, target, sources, vector);
                first[vector][member] = x.mul_add(x, y.mul_add(y, z * z)) * V::splat(isa, per_cutoff * per_cutoff);
                second[vector][member] = variance + V::load(isa, &sources[5][vector * V::LANES..]);
            }
            let nearest = V::splat(isa, (2.0 * self.lanes.radius * per_cutoff).powi(2));
            for (partner, scale) in self.partners(target.atom as usize) {
                for vector in 0..vectors {
                    let apart = V::load(isa, &sources[4][vector * V::LANES..]) - V::splat(isa, partner as f64);
                    let squared = apart.mul_add(apart, first[vector][member]);
                    scaled[vector][member] =
                        V::splat(isa, scale).if_less_else(squared, nearest, scaled[vector][member]);
                }
            }
        }
        for ((first, second), scales) in first.iter_mut().zip(&mut *second).zip(&*scaled) {
            [*second, *first] = self.law.at::<V, true, true, false>(
                isa,
                *first,
                second,
                #[inline(always)]
                |bare| {
                    for (bare, &scale) in bare.iter_mut().zip(scales) {
                        *bare = (*bare * scale).where_less(V::zero(isa), scale * scale);
                    }
                },
            );
        }

        let potential_unit = per_cutoff.powi(self.split.kernel().power());
        let field_unit = potential_unit * per_cutoff * per_cutoff;
        for (member, (target, result)) in targets.iter().zip(results).enumerate() {
            let mut sums = [[V::zero(isa); 4]; 3];
            for vector in 0..vectors {
                let (separation, charge) =
                    (separation::<V>(isa, target, sources, vector), V::load(isa, &sources[3][vector * V::LANES..]));
                sums[0][3] = second[vector][member].mul_add(charge, sums[0][3]);
                for k in 0..3 {
                    let field = first[vector][member] * charge * separation[k];
                    sums[0][k] += field;
                    if self.virial {
                        // The entries xy, xz and yz.
                        sums[1][k] = field.mul_add(separation[k], sums[1][k]);
                        sums[2][[0, 2, 1][k]] = field.mul_add(separation[(k + 1) % 3], sums[2][[0, 2, 1][k]]);
                    }
                }
            }
            let units = V::Quad::load(isa, &[field_unit, field_unit, field_unit, potential_unit]);
            for part in 0..if self.virial { 3 } else { 1 } {
                (V::sum4(sums[part]) * units).add_to(isa, &mut result[part]);
            }
        }
    }
}

/// From a vector of sources to a target.
#[inline(always)]
fn separation<V: Vector<Scalar = f64>>(
    isa: V::Isa,
    target: &Site,
    sources: &[AlignedVec<f64>; 6],
    vector: usize,
) -> [V; 3] {
    let mut separation = [V::zero(isa); 3];
    for k in 0..3 {
        separation[k] = V::splat(isa, target.position[k]) - V::load(isa, &sources[k][vector * V::LANES..]);
    }
    separation
}
