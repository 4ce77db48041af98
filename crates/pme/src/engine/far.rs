//! The long-range stages: spread, convolve, gather. They work in the units of the sorted atoms.

use std::time::Duration;

use pme_core::{AtomTensors, Attached, BlockFields, Extras, Mesh, Real, Result, SortedAtoms, Split, Sums, Wanted};
use pme_math::linalg::Mat3;
use pme_reciprocal::{Convolution, PowerSums, Role};
use pme_spread::Spreader;
use pme_threads::parallel::{self, *};

use super::interface::{StageTimes, timed};
use super::moments::{Directions, Moments};
use crate::Options;
use crate::scheme::MeshScheme;

pub(super) struct Far<T> {
    spreader: Spreader<T>,
    pub mesh: Mesh<T>,
    pub convolution: Convolution<T>,
    pub fields: Vec<BlockFields<T>>,
    /// Of the last charges. It is that of all ranks once their sums are complete.
    pub power: PowerSums,
    /// The two parts of the atoms' virials or field gradients, or in the first their pulls or changes.
    pub extras: [Vec<BlockFields<T>>; 2],
    /// That of the sums, if the atoms have a variation.
    pub change: Sums,
    moments: Moments<T>,
    /// The dipoles and charges that the variation adds, and then their fields.
    varied: Vec<BlockFields<T>>,
}

impl<T: Real> Far<T> {
    pub fn new(mesh: Mesh<T>, scheme: &MeshScheme, outer: Option<&Split>, options: &Options) -> Self {
        let MeshScheme { split, window, accuracy, sizes, .. } = scheme;
        let unit_split = split.scaled(1.0 / split.cutoff());
        let convolution =
            Convolution::padded(&mesh, sizes.lengths, &unit_split, window, accuracy.kernel, scheme.is_smooth)
                .less(outer.map(|outer| outer.scaled(1.0 / split.cutoff())))
                .with_instructions(options.instructions);
        let (spreader, (fields, power, extras, change, moments, varied)) =
            (Spreader::new(window, accuracy.window), Default::default());
        Self { spreader, mesh, convolution, fields, power, extras, change, moments, varied }
    }

    /// Overwrites the fields, and the extras that `directions` or the atoms call for. `convolve` is all that differs
    /// between one machine and many.
    pub fn sum(
        &mut self,
        atoms: &SortedAtoms<T>,
        wanted: Wanted,
        directions: Option<Directions>,
        keeps_weights: bool,
        times: &mut StageTimes,
        mut convolve: impl FnMut(&mut Convolution<T>, &mut Mesh<T>) -> Result<Sums>,
    ) -> Result<Sums> {
        let (attached, mut convolve) = (atoms.attached(), |far: &mut Self, role: Role, time: &mut Duration| {
            far.convolution.set_role(role);
            let outcome = timed(time, || convolve(&mut far.convolution, &mut far.mesh));
            far.convolution.set_role(Role::Plain);
            outcome
        });
        timed(&mut times.spread, || match attached {
            Attached::Dipoles => {
                self.spreader.spread_multipoles(atoms, |block| &atoms.blocks()[block].attached, &mut self.mesh)
            }
            _ => self.spreader.spread_scaled(atoms, &mut self.mesh, 1.0, keeps_weights),
        });
        let role = if let Attached::Variation(strain) = attached { Role::Unchanged(strain) } else { Role::Plain };
        let sums = convolve(self, role, &mut times.convolve)?;
        self.power = self.convolution.power();
        timed(&mut times.gather, || self.gather(atoms, wanted));

        if let Attached::Variation(strain) = attached {
            timed(&mut times.spread, || self.spread_variation(atoms));
            self.change = convolve(self, Role::Change(strain), &mut times.convolve)?;
            self.change.add_strain_of_waves(&sums, &strain);
            timed(&mut times.gather, || self.gather_changes(atoms, &strain));
        }
        if let Some(directions) = directions {
            self.sum_moments(atoms, &directions, times, convolve)?;
        }
        Ok(sums)
    }

    fn gather(&mut self, atoms: &SortedAtoms<T>, wanted: Wanted) {
        if atoms.attached() != Attached::Nothing {
            self.spreader.gather_gradients(atoms, &mut self.mesh, &mut self.fields, &mut self.extras);
            if atoms.attached() == Attached::Dipoles && !wanted.gradients {
                self.contract_gradients(atoms);
            }
        } else if wanted.fields || wanted.potentials {
            self.spreader.gather_scaled(atoms, &mut self.mesh, 1.0, wanted.fields, &mut self.fields);
        } else {
            clear(atoms, &mut self.fields);
        }
    }

    /// Replaces the first part of the field gradients by the pulls on the dipoles.
    fn contract_gradients(&mut self, atoms: &SortedAtoms<T>) {
        let [first, second] = &mut self.extras;
        parallel::for_each(first.par_iter_mut().zip(&*second).zip(atoms.blocks()), |((first, second), block)| {
            for ((first, &[xy, xz, yz, _]), &[x, y, z, _]) in first.iter_mut().zip(second).zip(&block.attached) {
                let [xx, yy, zz, zero] = *first;
                *first = [xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z, zero];
            }
        });
    }

    /// Moving a charge q by δr adds a dipole q δr.
    fn spread_variation(&mut self, atoms: &SortedAtoms<T>) {
        atoms.shape_fields(&mut self.varied);
        parallel::for_each(self.varied.par_iter_mut().zip(atoms.blocks()), |(varied, block)| {
            for (varied, (&[x, y, z, gain], &[.., charge])) in
                varied.iter_mut().zip(block.attached.iter().zip(&block.sites))
            {
                *varied = [charge * x, charge * y, charge * z, gain];
            }
        });
        self.spreader.spread_multipoles(atoms, |block| &self.varied[block], &mut self.mesh);
    }

    /// Replaces the first part of the field gradients by the changes.
    fn gather_changes(&mut self, atoms: &SortedAtoms<T>, strain: &Mat3) {
        self.spreader.gather_scaled(atoms, &mut self.mesh, 1.0, true, &mut self.varied);
        let ([first, second], wide) = (&mut self.extras, |values: [T; 4]| values.map(T::wide));
        parallel::for_each(first.par_iter_mut().zip(&*second).enumerate(), |(block, (first, second))| {
            for (atom, (first, &second)) in first.iter_mut().zip(second).enumerate() {
                let (gradient, [x, y, z, _]) =
                    (AtomTensors::unpack([*first, second].map(wide)), wide(atoms.blocks()[block].attached[atom]));
                let moved = Extras::change_by_motion(wide(self.fields[block][atom]), &gradient, [x, y, z], strain);
                *first = std::array::from_fn(|k| self.varied[block][atom][k] + T::of(moved[k]));
            }
        });
    }

    fn sum_moments(
        &mut self,
        atoms: &SortedAtoms<T>,
        directions: &Directions,
        times: &mut StageTimes,
        mut convolve: impl FnMut(&mut Self, Role, &mut Duration) -> Result<Sums>,
    ) -> Result<()> {
        self.extras.iter_mut().for_each(|part| clear(atoms, part));
        // The periodic directions come first, while the spreader still has the charges themselves.
        let periodic = directions.periodic().iter().map(|&direction| (direction, true));
        for (direction, is_periodic) in periodic.chain(directions.open().iter().map(|&direction| (direction, false))) {
            timed(&mut times.spread, || {
                if is_periodic {
                    self.spreader.spread_again(atoms, &mut self.mesh, 1.0);
                } else {
                    self.moments.weigh_by_height(atoms, direction);
                    self.spreader.spread_sites(atoms, &self.moments.sites, &mut self.mesh);
                }
            });
            convolve(self, if is_periodic { Role::Moment(direction) } else { Role::Plain }, &mut times.convolve)?;
            timed(&mut times.gather, || {
                self.spreader.gather_scaled(atoms, &mut self.mesh, 1.0, true, &mut self.moments.fields);
                self.moments.add_column(atoms, &self.fields, (directions, direction), &mut self.extras);
            });
        }
        Ok(())
    }
}

fn clear<T: Real>(atoms: &SortedAtoms<T>, values: &mut Vec<BlockFields<T>>) {
    atoms.shape_fields(values);
    values.iter_mut().for_each(|block| block.fill([T::zero(); 4]));
}
