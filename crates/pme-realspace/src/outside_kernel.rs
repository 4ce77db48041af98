//! The kernel for pairs with an outside atom: the atoms of one cell against a buffer of those around them.
//!
//! It has no list, but takes the laws and interactions of the pair loop. Each pair is computed from both sides, so no two
//! tasks write to the same atom. Positions are in the caller's unit, and all other lengths in cutoffs.

use std::array::from_fn;

use pme_core::{Atoms, Column, NearestImage, Outputs, PairTable, SourceColumns, Wanted};
use pme_math::linalg::{self, Vec3};
use pme_simd::{AlignedVec, Vector, Vectorized};

use crate::buffers::MAX_VALUES;
use crate::cells::{Cells, Census};
use crate::clusters::{CLUSTER, PerMember};
use crate::interactions::{Atom, AtomVirials, Charges, DipoleGradients, Interaction};
use crate::law::{Law, squared_widths};
use crate::pair_loop::separation;

/// The patch of an atom that has none.
pub const OUTSIDE: u32 = u32::MAX;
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
    /// The key of the [`Census`].
    pub key: u32,
}

/// Tells which scaled pairs get their scale in the kernel, which then never forms the 1/r of an excluded one.
pub(crate) struct ScaledLanes {
    images: NearestImage,
    /// Pairs that are closer than this get a lane. Any other image of such a pair is more than twice as far.
    radius: f64,
}

impl ScaledLanes {
    pub fn new(atoms: &Atoms, cutoff: f64) -> Self {
        Self { images: NearestImage::new(&atoms.cell), radius: (0.45 * cutoff).min(0.3 * atoms.cell.least_height()) }
    }

    pub fn has_lane(&self, atoms: &Atoms, [i, j]: [usize; 2]) -> bool {
        linalg::norm(self.images.of(linalg::sub(atoms.positions[i.min(j)], atoms.positions[i.max(j)]))) < self.radius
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
    pub columns: SourceColumns<Column<'a>>,
    pub lanes: ScaledLanes,
    pub wanted: Wanted,
}

/// Four buffers, for the four numbers that each source has in a column.
type Components = [AlignedVec<f64>; 4];

#[derive(Debug, Default)]
pub(crate) struct Scratch {
    /// Of the sources.
    sites: Components,
    columns: SourceColumns<Components>,
    atoms: AlignedVec<f64>,
    /// By vector of sources and target: the values of the law, and r² with the scale.
    values: AlignedVec<f64>,
    meetings: AlignedVec<f64>,
}

impl Scratch {
    pub fn fit(&mut self) {
        let sources = self.columns.iter_mut().flatten().chain(&mut self.sites).chain([&mut self.atoms]);
        sources.for_each(|buffer| buffer.set_len(SOURCES));
        self.values.set_len(MAX_VALUES * CLUSTER * SOURCES);
        self.meetings.set_len(2 * CLUSTER * SOURCES);
    }

    /// Fills the columns of the first `count` sources, and pads those to whole vectors.
    fn complete(&mut self, count: usize, columns: &SourceColumns<Column>) {
        let padding = count..count.next_multiple_of(8);
        for (buffers, column) in self.columns.iter_mut().zip(columns.iter()).filter(|(_, column)| !column.is_empty()) {
            for (source, &atom) in self.atoms[..count].iter().enumerate() {
                buffers.iter_mut().zip(column.quad(atom as usize)).for_each(|(buffer, value)| buffer[source] = value);
            }
            buffers.iter_mut().for_each(|buffer| buffer[padding.clone()].fill(0.0));
        }
        let buffers = self.sites.iter_mut().chain([&mut self.atoms]);
        buffers.zip([NOWHERE, 0.0, 0.0, 0.0, -1.0]).for_each(|(buffer, value)| buffer[padding.clone()].fill(value));
    }
}

pub(crate) struct OutsideSums<'a> {
    pub surroundings: &'a Surroundings<'a>,
    pub targets: &'a [Site],
    /// Of the targets, and zero at first.
    pub outputs: &'a mut Outputs,
    pub scratch: &'a mut Scratch,
}

impl Vectorized<f64> for OutsideSums<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = f64>>(self, isa: V::Isa) {
        let (Self { surroundings, targets, outputs, scratch }, mut first) = (self, 0);
        for targets in targets.chunk_by(|a, b| a.key == b.key) {
            surroundings.gather(targets, scratch, &mut |scratch, count| {
                scratch.complete(count, &surroundings.columns);
                V::outlined(
                    isa,
                    #[inline(always)]
                    || {
                        for (targets, first) in targets.chunks(CLUSTER).zip((first..).step_by(CLUSTER)) {
                            let meeting =
                                Meeting::<V> { isa, surroundings, targets, first, vectors: count.div_ceil(V::LANES) };
                            meeting.measure(scratch);
                            if surroundings.wanted.gradients {
                                meeting.run::<DipoleGradients, 1, 4, 3>(scratch, outputs);
                            } else {
                                meeting.run::<Charges<0>, 0, 2, 1>(scratch, outputs);
                            }
                        }
                    },
                );
            });
            first += targets.len();
        }
    }
}

impl Surroundings<'_> {
    /// Hands `meet` buffers with all sources that may be within the cutoff of the `targets`, which share a cell.
    #[inline(never)]
    fn gather(&self, targets: &[Site], scratch: &mut Scratch, meet: &mut dyn FnMut(&mut Scratch, usize)) {
        let (Self { atoms, cells, census, .. }, cutoff) = (self, self.law.split.cutoff());
        let corner = |pick: fn(f64, f64) -> f64| {
            targets.iter().fold(targets[0].position, |corner, site| from_fn(|k| pick(corner[k], site.position[k])))
        };
        let (low, high, key, mut count) = (corner(f64::min), corner(f64::max), targets[0].key as usize, 0);
        let [middle, half] = [linalg::add(high, low), linalg::sub(high, low)].map(|twice| linalg::scale(twice, 0.5));
        // Outside atoms meet all atoms, and members only the outside atoms.
        let kinds = &[0, cells.count()][..if key < cells.count() { 2 } else { 1 }];
        cells.for_each_run(key % cells.count(), cells.reach(&atoms.cell, cutoff), |run, image| {
            let shift = atoms.cell.cartesian(image);
            for site in kinds.iter().flat_map(|kind| &self.sites[census.slots(kind + run.start..kind + run.end)]) {
                let position = linalg::add(site.position, shift);
                let outside = |k: usize| (position[k] - middle[k]).abs() - half[k];
                // Twice the distance from the box around the targets.
                let gap: Vec3 = from_fn(|k| outside(k) + outside(k).abs());
                if linalg::dot(gap, gap) < 4.0 * cutoff * cutoff {
                    let [x, y, z] = position;
                    let buffers = scratch.sites.iter_mut().chain([&mut scratch.atoms]);
                    buffers
                        .zip([x, y, z, site.charge, site.atom.into()])
                        .for_each(|(buffer, value)| buffer[count] = value);
                    count += 1;
                    if count == SOURCES {
                        meet(scratch, std::mem::take(&mut count));
                    }
                }
            }
        });
        if count > 0 {
            meet(scratch, count);
        }
    }

    /// The atoms whose nearest image has a scale for this `atom`. An outside atom excludes itself, which gives the self term.
    #[inline]
    fn partners(&self, atom: usize) -> impl Iterator<Item = (usize, f64)> {
        let is_outside = self.homes[atom] == OUTSIDE;
        let listed = self.pairs.entries_of(atom).map(|entry| self.pairs.entry(entry));
        listed
            .filter(move |&(other, _)| {
                (is_outside || self.homes[other] == OUTSIDE) && self.lanes.has_lane(self.atoms, [atom, other])
            })
            .chain(is_outside.then_some((atom, 0.0)))
    }
}

/// At most four `targets` against the sources in a [`Scratch`].
struct Meeting<'a, V: Vector> {
    isa: V::Isa,
    surroundings: &'a Surroundings<'a>,
    targets: &'a [Site],
    /// The place of the first target in the outputs.
    first: usize,
    vectors: usize,
}

impl<V: Vector<Scalar = f64>> Meeting<'_, V> {
    #[inline(always)]
    fn run<X: Interaction<IN, N, OUT>, const IN: usize, const N: usize, const OUT: usize>(
        &self,
        scratch: &mut Scratch,
        outputs: &mut Outputs,
    ) {
        let Scratch { sites, columns, values, meetings, .. } = scratch;
        let meetings = &mut V::groups_mut::<CLUSTER>(self.isa, meetings).as_chunks_mut().0[..self.vectors];
        let values = &mut V::groups_mut::<CLUSTER>(self.isa, values).as_chunks_mut::<N>().0[..self.vectors];
        self.evaluate(&columns.widths[0], meetings, values);
        self.add::<X, IN, N, OUT>(sites, columns, values, outputs);
        if self.surroundings.wanted.atom_virials {
            self.add::<AtomVirials<X, OUT>, IN, N, 2>(sites, columns, values, outputs);
        }
    }

    /// Finds the squared distances and the scales.
    #[inline(always)]
    fn measure(&self, Scratch { sites, atoms, meetings, .. }: &mut Scratch) {
        let meetings: &mut [[_; 2]] =
            &mut V::groups_mut::<CLUSTER>(self.isa, meetings).as_chunks_mut().0[..self.vectors];
        let (isa, Surroundings { law, lanes, .. }) = (self.isa, self.surroundings);
        let per_square = law.split.cutoff().powi(-2);
        meetings.fill([[V::splat(isa, 1.0); CLUSTER]; 2]);
        for (member, target) in self.targets.iter().enumerate() {
            let own = self.site(target);
            for (vector, [squared, _]) in meetings.iter_mut().enumerate() {
                let [x, y, z] = separation(&own, &self.load(sites, vector));
                squared[member] = x.mul_add(x, y.mul_add(y, z * z)) * V::splat(isa, per_square);
            }
            let nearest = V::splat(isa, (2.0 * lanes.radius).powi(2) * per_square);
            for (partner, scale) in self.surroundings.partners(target.atom as usize) {
                for (vector, [squared, scales]) in meetings.iter_mut().enumerate() {
                    let apart = V::load(isa, &atoms[vector * V::LANES..]) - V::splat(isa, partner as f64);
                    scales[member] = V::splat(isa, scale).if_less_else(
                        apart.mul_add(apart, squared[member]),
                        nearest,
                        scales[member],
                    );
                }
            }
        }
    }

    #[inline(always)]
    fn evaluate<const N: usize>(
        &self,
        widths: &[f64],
        meetings: &[[PerMember<V>; 2]],
        values: &mut [[PerMember<V>; N]],
    ) {
        let (isa, Surroundings { law, columns, .. }) = (self.isa, self.surroundings);
        let mut own_widths = [V::zero(isa); CLUSTER];
        for (width, target) in own_widths.iter_mut().zip(self.targets).filter(|_| law.has_columns.widths) {
            *width = V::splat(isa, columns.widths.quad(target.atom as usize)[0]);
        }
        for (vector, (values, [squared, scales])) in values.iter_mut().zip(meetings).enumerate() {
            *values = law.at::<V, 0, N, false>(
                isa,
                *squared,
                &squared_widths(own_widths, V::load(isa, &widths[vector * V::LANES..])),
                #[inline(always)]
                |bare| {
                    for (bare, &scale) in bare.iter_mut().zip(scales) {
                        *bare = (*bare * scale).where_less(V::zero(isa), scale * scale);
                    }
                },
            );
        }
    }

    /// Adds to the targets alone.
    #[inline(always)]
    fn add<X: Interaction<IN, N, OUT>, const IN: usize, const N: usize, const OUT: usize>(
        &self,
        sites: &Components,
        columns: &SourceColumns<Components>,
        values: &[[PerMember<V>; N]],
        outputs: &mut Outputs,
    ) {
        let (isa, zero, rows) = (self.isa, V::zero(self.isa), X::outputs(outputs));
        let per_cutoff = V::splat(isa, self.surroundings.law.split.cutoff().recip());
        for (member, target) in self.targets.iter().enumerate() {
            let (mut own, mut sums) = (Atom { site: self.site(target), columns: [[zero; 4]; IN] }, [[zero; 4]; OUT]);
            for (own, column) in own.columns.iter_mut().zip(X::inputs(&self.surroundings.columns)) {
                *own = self.splat(column.quad(target.atom as usize));
            }
            for (vector, values) in values.iter().enumerate() {
                let (mut sources, mut law) = (Atom { site: self.load(sites, vector), ..own }, [zero; N]);
                for input in 0..IN {
                    sources.columns[input] = self.load(X::inputs(columns)[input], vector);
                }
                for n in 0..N {
                    law[n] = values[n][member];
                }
                let [x, y, z] = separation(&own.site, &sources.site);
                let r = [x * per_cutoff, y * per_cutoff, z * per_cutoff];
                X::add(law, r, [&own, &sources], [&mut sums, &mut [[zero; 4]; OUT]]);
            }
            for output in 0..OUT {
                V::sum4(sums[output]).add_to(isa, &mut rows[output][self.first + member]);
            }
        }
    }

    #[inline(always)]
    fn site(&self, &Site { position: [x, y, z], charge, .. }: &Site) -> [V; 4] {
        self.splat([x, y, z, charge])
    }

    #[inline(always)]
    fn splat(&self, [a, b, c, d]: [f64; 4]) -> [V; 4] {
        [V::splat(self.isa, a), V::splat(self.isa, b), V::splat(self.isa, c), V::splat(self.isa, d)]
    }

    #[inline(always)]
    fn load(&self, buffers: &Components, vector: usize) -> [V; 4] {
        let mut quad = [V::zero(self.isa); 4];
        for k in 0..4 {
            quad[k] = V::load(self.isa, &buffers[k][vector * V::LANES..]);
        }
        quad
    }
}
