//! The pairs that the kernel does not finish: those that it has left out, and the scaled ones that had no lane.

use pme_core::{Atoms, NearestImage, Outputs, ScaledPair, Sums};
use pme_math::Radial;
use pme_math::linalg::{self, Vec3, norm};

use super::findings::{Findings, Tally};
use super::model::{Batch, ExactPair, Model};

#[derive(Default)]
pub(super) struct ExactPairs {
    pairs: Vec<ExactPair>,
    batch: Batch,
}

impl ExactPairs {
    pub fn collect<'a>(
        &mut self,
        atoms: &Atoms,
        cutoff: f64,
        distant: impl Iterator<Item = ScaledPair>,
        blocks: impl Iterator<Item = &'a Findings> + Clone,
    ) {
        let (pairs, cell, mut images) = (&mut self.pairs, &atoms.cell, None);
        let difference = |[i, j]: [usize; 2]| linalg::sub(atoms.positions[i], atoms.positions[j]);
        let pair = |atoms: [usize; 2], separation: Vec3, scale: f64| ExactPair {
            atoms,
            separation,
            distance: norm(separation),
            scale,
            law: Radial::default(),
        };
        pairs.clear();
        pairs.extend(distant.map(|scaled| {
            let nearest = images.get_or_insert_with(|| NearestImage::new(cell)).of(difference(scaled.atoms));
            pair(scaled.atoms, nearest, scaled.scale - 1.0)
        }));
        // With the room of the blocks, steps soon stop allocating.
        pairs.reserve(blocks.clone().map(|findings| findings.left_out.capacity()).sum());
        pairs.extend(blocks.flat_map(|findings| &findings.left_out).map(|found| {
            let given = difference(found.atoms);
            let shift = cell.fractional(linalg::sub(linalg::scale(found.separation, cutoff), given));
            // On x86-64, `round` would be a call.
            let whole = |axis: usize| {
                if cell.periodic()[axis] { (shift[axis] + 0.5f64.copysign(shift[axis])) as i64 as f64 } else { 0.0 }
            };
            pair(found.atoms, linalg::add(given, cell.cartesian([0, 1, 2].map(whole))), found.scale)
        }));
        self.batch.order.clear();
        self.batch.order.reserve(pairs.capacity());
    }

    /// Adds them, and returns their sums. Fails with the first pair whose law is not finite.
    pub fn add(
        &mut self,
        model: &Model,
        atoms: &Atoms,
        outputs: &mut Outputs,
        tally: &mut Tally,
    ) -> Result<Sums, &ExactPair> {
        model.physics.evaluate(atoms.parameters, &mut self.pairs, &mut self.batch);
        let (mut sums, per_unit) = (Sums::default(), model.energy_unit.recip());
        for pair in &self.pairs {
            let law = pair.law.times(pair.scale);
            if !(law.potential + law.field_over_r).is_finite() {
                return Err(pair);
            }
            tally.energy_size += per_unit * law.potential.abs();
            tally.virial_size += per_unit * pair.distance.powi(2) * law.field_over_r.abs();
            outputs.add_pair(atoms, &mut sums, pair.atoms, pair.separation, law.into());
        }
        Ok(sums)
    }
}
