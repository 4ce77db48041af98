//! The convolution of a mesh that is divided among a grid of ranks.
//!
//! Each pass works on pencils that are whole along its own axis, and a transpose leads from each to the next:
//!
//! | Array | Divided like the first axis | Divided like the second |
//! |---|---|---|
//! | The domains, which overlap | x | y |
//! | `rows` and `by_points`, around the y pass | x | z |
//! | `by_modes` and `planes`, around the z pass | x | y modes |
//! | The convolution's spectrum, in the x pass | z modes | y modes |
//!
//! If the second axis is not divided, the y and z passes run as one, and on the planes of the domain itself.

use std::ops::Range;

use pme_core::communicator::{Communicator, Decomposition};
use pme_core::{Cell, Mesh, Real, Result, Span, Sums, Wanted};
use pme_simd::AlignedVec;
use pme_threads::parallel::{self, *};

use crate::band::Band;
use crate::convolution::Convolution;
use crate::planes::{Backward, Forward, PARTS, Slab, part_len};
use crate::transpose::{Mail, Transpose};

/// What a [`Convolution`] needs besides, to be one of several.
#[derive(Default)]
pub struct Pencils<T> {
    /// The points along x and y that each rank's domain has.
    domains: Vec<[Span; 2]>,
    /// The band that the arrays are laid out for.
    band: Band,
    /// The points of this rank's `rows`.
    shape: [usize; 3],
    pitch: usize,
    /// Where the rows are within the domain, if they need no array of their own.
    in_place: Option<Range<usize>>,
    rows: AlignedVec<T>,
    by_points: AlignedVec<T>,
    by_modes: AlignedVec<T>,
    planes: AlignedVec<T>,
    transposes: [Transpose; 3],
    mail: Mail<T>,
}

impl<T: Real> Pencils<T> {
    /// Makes `convolution` that of one rank.
    pub fn new(
        convolution: &mut Convolution<T>,
        decomposition: Decomposition,
        rank: usize,
        domains: Vec<[Span; 2]>,
    ) -> Self {
        convolution.share = (decomposition, rank);
        Self { domains, ..Self::default() }
    }

    /// All that can fail. It does not communicate.
    pub fn prepare(
        &mut self,
        convolution: &mut Convolution<T>,
        mesh: &Mesh<T>,
        cell: &Cell,
        wanted: Wanted,
    ) -> Result<()> {
        convolution.prepare(cell, wanted)?;
        if self.band != convolution.band {
            self.band = Band::default();
            self.lay_out(convolution, mesh)?;
            self.band = convolution.band;
        }
        Ok(())
    }

    /// Like [`Convolution::apply`] on this rank's domain. The sums are this rank's share.
    pub fn apply(
        &mut self,
        ranks: &dyn Communicator,
        convolution: &mut Convolution<T>,
        mesh: &mut Mesh<T>,
        wanted: Wanted,
    ) -> Sums {
        let (mut rows, in_place) = (std::mem::take(&mut self.rows), self.in_place.clone());
        match in_place {
            Some(_) => self.mail.add_forward(ranks, &self.transposes[0], None, mesh.padded_mut()),
            None => self.mail.add_forward(ranks, &self.transposes[0], Some(mesh.padded()), &mut rows),
        }
        self.forward(ranks, convolution, in_place.clone().map_or(&rows, |range| &mesh.padded()[range]));
        self.mail.forward(ranks, &self.transposes[2], Some(&self.planes), &mut convolution.spectrum);
        let sums = convolution.filter(wanted);
        if wanted.fields || wanted.potentials {
            self.mail.backward(ranks, &self.transposes[2], Some(&convolution.spectrum), &mut self.planes);
            self.backward(
                ranks,
                convolution,
                in_place.clone().map_or(&mut rows, |range| &mut mesh.padded_mut()[range]),
            );
            self.mail.backward(ranks, &self.transposes[0], in_place.is_none().then_some(&rows), mesh.padded_mut());
        }
        self.rows = rows;
        sums
    }

    /// The lengths of one slab of `rows`, `by_points`, `by_modes` and `planes`. An empty array has no slabs.
    fn slab_lens(&self, band: &Band, whole: [usize; 3]) -> [usize; 4] {
        [
            2 * self.shape[1] * self.pitch,
            band.kept[1] * PARTS * part_len(self.shape),
            band.held_y_modes().len() * PARTS * part_len(whole),
            2 * band.kept[2] * band.row_len(),
        ]
    }

    fn forward(&mut self, ranks: &dyn Communicator, convolution: &Convolution<T>, rows: &[T]) {
        let [rows_len, points_len, modes_len, planes_len] =
            self.slab_lens(&self.band, convolution.shape).map(|len| len.max(1));
        let run = |shape, mesh: &[T], between: Option<&mut [T]>, spectrum: &mut [T]| {
            let scratch = &mut *convolution.scratch.get();
            let slab = Slab::new(&convolution.ffts, &self.band, shape, self.pitch, scratch).through(between);
            Forward { slab, mesh, spectrum }.run_on(convolution.instructions);
        };
        let (rows, planes) = (rows.par_chunks(rows_len), self.planes.par_chunks_mut(planes_len));
        if self.in_place.is_some() {
            return parallel::for_each(rows.zip(planes), |(rows, planes)| run(self.shape, rows, None, planes));
        }
        let by_points = self.by_points.par_chunks_mut(points_len);
        parallel::for_each(rows.zip(by_points), |(rows, between)| run(self.shape, rows, Some(between), &mut []));
        self.mail.forward(ranks, &self.transposes[1], Some(&self.by_points), &mut self.by_modes);
        let by_modes = self.by_modes.par_chunks_mut(modes_len);
        parallel::for_each(by_modes.zip(planes), |(between, planes)| {
            run(convolution.shape, &[], Some(between), planes)
        });
    }

    fn backward(&mut self, ranks: &dyn Communicator, convolution: &Convolution<T>, rows: &mut [T]) {
        let [rows_len, points_len, modes_len, planes_len] =
            self.slab_lens(&self.band, convolution.shape).map(|len| len.max(1));
        let run = |shape, spectrum: &[T], between: Option<&mut [T]>, mesh: &mut [T]| {
            let scratch = &mut *convolution.scratch.get();
            let slab = Slab::new(&convolution.ffts, &self.band, shape, self.pitch, scratch).through(between);
            Backward { slab, spectrum, mesh }.run_on(convolution.instructions);
        };
        let (rows, planes) = (rows.par_chunks_mut(rows_len), self.planes.par_chunks(planes_len));
        if self.in_place.is_some() {
            return parallel::for_each(planes.zip(rows), |(planes, rows)| run(self.shape, planes, None, rows));
        }
        let by_modes = self.by_modes.par_chunks_mut(modes_len);
        parallel::for_each(planes.zip(by_modes), |(planes, between)| {
            run(convolution.shape, planes, Some(between), &mut [])
        });
        self.mail.backward(ranks, &self.transposes[1], Some(&self.by_modes), &mut self.by_points);
        let by_points = self.by_points.par_chunks_mut(points_len);
        parallel::for_each(by_points.zip(rows), |(between, rows)| run(self.shape, &[], Some(between), rows));
    }

    fn lay_out(&mut self, convolution: &Convolution<T>, mesh: &Mesh<T>) -> Result<()> {
        let (whole, band, (decomposition, own)) = (convolution.shape, convolution.band, convolution.share);
        let (xs, zs) = (|rank| decomposition.part(rank, 0, whole[0]), |rank| decomposition.part(rank, 1, whole[2]));
        self.shape = [xs(own).len(), whole[1], zs(own).len()];
        let in_place = decomposition.0[1] == 1;
        self.pitch = if in_place { mesh.pitch() } else { part_len(self.shape) };
        let first_plane = if in_place { (xs(own).start + whole[0] - mesh.origin()[0]) % whole[0] } else { 0 };
        self.in_place =
            in_place.then(|| first_plane * mesh.plane_len()..(first_plane + self.shape[0]) * mesh.plane_len());
        let [rows_len, points_len, modes_len, planes_len] = self.slab_lens(&band, whole);
        let slabs = if in_place { 0 } else { self.shape[0].div_ceil(2) };
        self.rows.try_set_len(if in_place { 0 } else { self.shape[0] * rows_len / 2 })?;
        self.by_points.try_set_len(slabs * points_len)?;
        self.by_modes.try_set_len(slabs * modes_len)?;
        self.planes.try_set_len(self.shape[0] * planes_len / 2)?;

        // The rows of a domain that lie in a rank's planes: their place in the domain, and in the whole mesh.
        let shared_rows = |domain: usize, pencil: usize| {
            let [along_x, along_y] = self.domains[domain];
            let planes = along_x.points(whole[0]).filter(move |(_, x)| xs(pencil).contains(x));
            planes.flat_map(move |(a, x)| along_y.points(whole[1]).map(move |(b, y)| ([a, b], [x, y])))
        };
        let run = |start: usize, len: usize| start..start + len;
        let mut transposes: [Transpose; 3] = Default::default();
        for other in 0..self.domains.len() {
            let [to_rows, to_modes, to_columns] = &mut transposes;
            let in_domain = |([a, b], _): ([usize; 2], _)| {
                run(a * mesh.plane_len() + b * mesh.pitch() + zs(other).start, zs(other).len())
            };
            let in_rows = |(_, [x, y]): (_, [usize; 2])| {
                run(((first_plane + x - xs(own).start) * whole[1] + y) * self.pitch, self.shape[2])
            };
            to_rows.before.push(shared_rows(own, other).map(in_domain).collect());
            to_rows.after.push(shared_rows(other, own).map(in_rows).collect());

            let [has_same_x, has_same_y] =
                [0, 1].map(|axis| decomposition.place_of(other)[axis] == decomposition.place_of(own)[axis]);
            let (theirs, slabs) = (band.shared(decomposition, other), if has_same_x { slabs } else { 0 });
            let parts = theirs.held_y_modes().start * PARTS..theirs.held_y_modes().end * PARTS;
            let lines = (0..slabs).flat_map(|slab| parts.clone().map(move |part| slab * band.kept[1] * PARTS + part));
            to_modes.before.push(lines.map(|line| run(line * part_len(self.shape), self.shape[2])).collect());
            let lines = 0..slabs * band.held_y_modes().len() * PARTS;
            to_modes
                .after
                .push(lines.map(|line| run(line * part_len(whole) + zs(other).start, zs(other).len())).collect());

            let (sheets, row_len) = (theirs.held_z_modes(), band.row_len());
            let in_planes = |x: usize| run((x * band.kept[2] + sheets.start) * row_len, sheets.len() * row_len);
            let in_spectrum =
                |x: usize| run(x * band.held_z_modes().len() * row_len, band.held_z_modes().len() * row_len);
            to_columns.before.push((0..self.shape[0]).filter(|_| has_same_y).map(in_planes).collect());
            to_columns.after.push(xs(other).filter(|_| has_same_y).map(in_spectrum).collect());
        }
        self.transposes = transposes;
        Ok(())
    }
}
