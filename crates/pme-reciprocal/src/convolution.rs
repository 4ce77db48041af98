//! The real-to-complex 3D FFT solver: φ = FFT⁻¹(G · FFT(Q)).

use std::f64::consts::TAU;

use ndarray::{ArrayViewMut3, Axis};
use pme_core::communicator::Decomposition;
use pme_core::{Cell, Error, InstructionSet, Mesh, Real, Result, Split, Sums, Wanted, WindowShape};
use pme_math::linalg::{self, IDENTITY, ZERO};
use pme_simd::AlignedVec;
use pme_threads::parallel::{self, *};

use crate::band::Band;
use crate::columns::{Columns, ModeSums};
use crate::fft::Fft;
use crate::influence::Influence;
use crate::open::Padded;
use crate::planes::{Backward, Forward, Scratch, Slab};
use crate::power::PowerSums;
use crate::role::Role;

/// Convolves a mesh of charges with the long-range kernel, less its k = 0 term. Lines outside the kernel's band limit are skipped.
pub struct Convolution<T> {
    pub(crate) instructions: InstructionSet,
    pub(crate) shape: [usize; 3],
    split: Split,
    outer: Option<Split>,
    width: usize,
    pub(crate) ffts: [Fft<T>; 3],
    influence: Influence<T>,
    /// The cell of the table, and the number of its derivatives.
    tabulated: Option<(Cell, usize)>,
    pub(crate) band: Band,
    /// By plane, kept z mode and row.
    pub(crate) spectrum: AlignedVec<T>,
    sums: Vec<ModeSums>,
    pub(crate) scratch: PerThread<Scratch<T>>,
    /// The ranks among which the spectrum is divided, and this one.
    pub(crate) share: (Decomposition, usize),
    role: Role,
    /// The modes of the unchanged charges, for each z mode.
    unchanged: Vec<AlignedVec<T>>,
}

impl<T: Real> Convolution<T> {
    /// A solver for meshes like `mesh`, spread with `window`. The kernel is kept to `accuracy`; zero asks for the most.
    pub fn new(mesh: &Mesh<T>, split: &Split, window: &impl WindowShape, accuracy: f64) -> Self {
        Self::padded(mesh, mesh.shape(), split, window, accuracy, false)
    }

    /// A solver whose transforms have these `lengths`. Along an open axis, atoms keep to the mesh cells whose stencils
    /// do not wrap, and the length is twice their number plus two screening clouds. The virial is then incomplete.
    #[doc(hidden)]
    pub fn padded(
        mesh: &Mesh<T>,
        lengths: [usize; 3],
        split: &Split,
        window: &impl WindowShape,
        accuracy: f64,
        is_smooth: bool,
    ) -> Self {
        Self {
            instructions: InstructionSet::default(),
            shape: mesh.whole(),
            share: (Decomposition::WHOLE, 0),
            role: Role::Plain,
            unchanged: Vec::new(),
            split: split.clone(),
            outer: None,
            width: window.width(),
            ffts: lengths.map(Fft::new),
            influence: Influence::new(split, window, lengths, accuracy.max(0.1 * T::epsilon().wide()), is_smooth),
            tabulated: None,
            band: Band::default(),
            spectrum: AlignedVec::default(),
            sums: Vec::new(),
            scratch: PerThread::default(),
        }
    }

    /// Runs on these instructions instead of the widest.
    pub fn with_instructions(self, instructions: InstructionSet) -> Self {
        Self { instructions, tabulated: None, ..self }
    }

    /// Subtracts the long-range part of an `outer` split with a longer cutoff. The cell must have an open axis.
    #[doc(hidden)]
    pub fn less(self, outer: Option<Split>) -> Self {
        Self { outer, tabulated: None, ..self }
    }

    /// Whether the virial takes the slopes of the kernel. That of a whole wire follows from its trace.
    fn needs_slopes(&self, cell: &Cell, wanted: Wanted) -> bool {
        wanted.virial && cell.dimensions() > usize::from(self.outer.is_none())
    }

    /// Returns the energy and virial if they are wanted. If fields or potentials are, it replaces the charges in
    /// `mesh` by the potentials that gathering interpolates.
    pub fn apply(&mut self, mesh: &mut Mesh<T>, cell: &Cell, wanted: Wanted) -> Result<Sums> {
        (0..3).try_for_each(|axis| Error::check_length("a side of the mesh", self.shape[axis], mesh.shape()[axis]))?;
        self.prepare(cell, wanted)?;
        let (shape, pitch, spectrum_len) = (self.shape, mesh.pitch(), 2 * self.band.kept[2] * self.band.row_len());
        let slabs = mesh.padded().par_chunks(2 * mesh.plane_len()).zip(self.spectrum.par_chunks_mut(spectrum_len));
        parallel::for_each(slabs, |(mesh, spectrum)| {
            let scratch = &mut *self.scratch.get();
            Forward { slab: Slab::new(&self.ffts, &self.band, shape, pitch, scratch), mesh, spectrum }
                .run_on(self.instructions);
        });
        let sums = self.filter(wanted);
        if wanted.fields || wanted.potentials {
            mesh.write_slabs(2, true, |index, mesh| {
                let spectrum = self.spectrum.chunks(spectrum_len).nth(index).expect("each slab has a spectrum");
                let scratch = &mut *self.scratch.get();
                Backward { slab: Slab::new(&self.ffts, &self.band, shape, pitch, scratch), spectrum, mesh }
                    .run_on(self.instructions);
            });
        }
        Ok(sums)
    }

    /// Sets what the following calls do. For any but the plain role, they have to want the virial.
    #[doc(hidden)]
    pub fn set_role(&mut self, role: Role) {
        self.role = role;
    }

    /// Of the charges that were last convolved. On one of several ranks, they are its share.
    #[doc(hidden)]
    pub fn power(&self) -> PowerSums {
        let sum = |k: usize| self.sums.iter().map(|sums| sums.power.as_array()[k]).sum::<f64>();
        let (sums, unit) = (PowerSums::from_array(std::array::from_fn(sum)), self.influence.power_weights.unit);
        let [first, second, scrambled] = [unit * sums.first, unit * unit * sums.second, unit * unit * sums.scrambled];
        PowerSums { first, second, scrambled, ..sums }
    }

    /// The pass along x, with the influence function and the sums.
    pub(crate) fn filter(&mut self, wanted: Wanted) -> Sums {
        let (cell, _) = self.tabulated.expect("the convolution was prepared");
        let (instructions, fft, band, scratch) = (self.instructions, &self.ffts[0], &self.band, &self.scratch);
        let (virial, potentials) = (self.needs_slopes(&cell, wanted), wanted.fields || wanted.potentials);
        let (weights, limit) = (&self.influence.power_weights, self.influence.limit);
        let role = self.role.in_modes(&cell.dual().map(|row| linalg::scale(row, TAU / limit)), limit);
        let mut spectrum =
            ArrayViewMut3::from_shape([self.shape[0], band.held_z_modes().len(), band.row_len()], &mut self.spectrum)
                .expect("the spectrum was sized for the band");
        let sheets = spectrum.axis_iter_mut(Axis(1)).into_par_iter().zip(&self.influence.sheets).zip(&mut self.sums);
        let sheets = sheets.zip(&mut self.unchanged).zip(band.held_z_modes());
        parallel::for_each(sheets, |((((mut rows, influence), sums), unchanged), kept)| {
            let (lines, rows) = (&mut scratch.get().lines, rows.view_mut());
            *sums = Columns { fft, band, lines, influence, weights, kept, rows, virial, potentials, role, unchanged }
                .run_on(instructions);
        });
        self.total(&cell)
    }

    /// Tabulates the influence function, unless that of the last call still serves.
    pub(crate) fn prepare(&mut self, cell: &Cell, wanted: Wanted) -> Result<()> {
        let lengths = self.ffts.each_ref().map(Fft::len);
        let padded = |axis: usize| linalg::norm(cell.vectors()[axis]) * lengths[axis] as f64 / self.shape[axis] as f64;
        let (cell, slopes) = (&cell.with_open_lengths(std::array::from_fn(padded)), self.needs_slopes(cell, wanted));
        let derivatives = usize::from(slopes) + usize::from(self.role.strain().is_some_and(|strain| strain != ZERO));
        if !self.tabulated.is_some_and(|(known, held)| known == *cell && held >= derivatives) {
            if (0..3).any(|axis| cell.periodic()[axis] != (lengths[axis] == self.shape[axis])) {
                return Err(Error::unsupported("a convolution whose padding does not match the open axes of the cell"));
            }
            self.tabulated = None;
            self.band = Band::new(cell, lengths, self.influence.limit, self.instructions.lanes::<T>())
                .shared(self.share.0, self.share.1);
            let sheets = self.band.held_z_modes().len();
            self.spectrum.try_set_len(self.shape[0] * sheets * self.band.row_len())?;
            self.sums.resize(sheets, ModeSums::default());
            self.influence.tabulate(self.instructions, cell, &self.band, derivatives);
            let spans = self.shape.map(|side| side.saturating_sub(self.width));
            Padded {
                cell,
                band: &self.band,
                split: &self.split,
                outer: self.outer.as_ref(),
                has_slopes: slopes,
                spans,
            }
            .correct(&mut self.influence);
            self.tabulated = Some((*cell, derivatives));
        }
        self.unchanged.resize_with(self.sums.len(), AlignedVec::default);
        if self.role.strain().is_some() {
            let len = self.band.kept[0] * self.band.row_len();
            self.unchanged.iter_mut().try_for_each(|modes| modes.try_set_len(len))?;
        }
        self.scratch.prepare(|scratch| scratch.fit(&self.ffts, &self.band, self.shape));
        Ok(())
    }

    fn total(&self, cell: &Cell) -> Sums {
        let modes: Sums = self.sums.iter().map(|sums| Sums::new(sums.power.energy, sums.moments)).sum();
        let waves = cell.dual().map(|row| linalg::scale(row, TAU / self.influence.limit));
        let moments = linalg::symmetric_part(&modes.virial);
        let mut virial = linalg::product(&linalg::transpose(&waves), &linalg::product(&moments, &waves));
        linalg::add_scaled(&mut virial, modes.energy, &IDENTITY);
        Sums::new(modes.energy, virial)
    }
}
