//! The long-range part of the changes along a variation.
//!
//! Moving a charge q by δr adds a dipole q δr, and takes it to where the field is another.

use std::array::from_fn;

use pme_core::communicator::Communicator;
use pme_core::{Outputs, Real, Result, SortedOutputs, Sums, Tensors, Variation};
use pme_reciprocal::Role;
use pme_threads::parallel::{self, *};

use super::far::Far;
use super::interface::{Step, timed};

impl<T: Real> Far<T> {
    /// Overwrites the changes, if the atoms have a variation. The `outputs` and `sums` are those of the mesh so far.
    pub fn add_changes(
        &mut self,
        step: &Step<T>,
        sums: &Sums,
        ranks: &dyn Communicator,
        outputs: &mut SortedOutputs<T>,
    ) -> Result<()> {
        let (Some(Variation { strain, .. }), sorted) = (step.atoms.variation, step.sorted) else { return Ok(()) };
        self.spread_derived(sorted, true, |block| {
            let block = &sorted.blocks()[block];
            move |slot| {
                let ([x, y, z, gain], charge) = (block.columns.variations[slot], block.sites[slot][3]);
                [charge * x, charge * y, charge * z, gain]
            }
        });
        outputs.change = self.convolve_as(Role::Change(strain), step, ranks)?;
        outputs.change.add_strain_of_waves(sums, &strain);
        timed(&mut self.times.gather, || {
            let (Outputs { fields, gradients: Tensors(gradients), changes, .. }, wide) =
                (outputs, |quad: [T; 4]| quad.map(T::wide));
            self.spreader.gather_scaled(sorted, &mut self.mesh, 1.0, true, changes);
            parallel::for_each(changes.par_iter_mut().enumerate(), |(block, changes)| {
                for (slot, change) in changes.iter_mut().enumerate() {
                    let gradient = Tensors::unpack([0, 1].map(|part| wide(gradients[part][block][slot])));
                    let [x, y, z, _] = wide(sorted.blocks()[block].columns.variations[slot]);
                    let moved = Outputs::change_by_motion(wide(fields[block][slot]), &gradient, [x, y, z], &strain);
                    *change = from_fn(|k| change[k] + T::of(moved[k]));
                }
            });
        });
        Ok(())
    }
}
