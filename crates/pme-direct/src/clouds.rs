//! Pair sums that concern Gaussian charges alone. Their laws fade as e^(−r²/w²), where w is the width of the pair.

use std::array::from_fn;
use std::f64::consts::FRAC_2_SQRT_PI;

use pme_core::{Atoms, Error, Kernel, OpenAxes, Outputs, PairTable, Result, Sums, Totals, Variation, Wanted};
use pme_math::{RadialDerivatives, linalg};

use crate::around::Surroundings;
use crate::real::{MAX_IMAGES, PairScales};

/// In widths. The laws are below rounding from here on.
const WHOLE_REACH: f64 = 6.5;

#[derive(Debug)]
#[allow(missing_docs, reason = "plumbing for the engines")]
pub struct CloudSums {
    reach: f64,
    self_term: bool,
    surroundings: Surroundings,
    /// For the law w ∂u/∂w.
    widening: Outputs,
}

#[doc(hidden)]
impl CloudSums {
    /// Sums the pairs within `reach` of their widths, or all that matter. With `self_term`, each cloud meets itself.
    pub fn new(reach: Option<f64>, self_term: bool) -> Self {
        let (surroundings, widening) = Default::default();
        Self { reach: reach.unwrap_or(WHOLE_REACH), self_term, surroundings, widening }
    }

    /// Adds the energy of each cloud with itself, if that counts.
    pub fn add_own(&self, atoms: &Atoms, outputs: &mut Outputs, totals: &mut Totals) {
        if self.self_term {
            let unit = RadialDerivatives::gaussian_cloud(1.0, 0.0).0;
            let sums = outputs.add_own(atoms, |atom| match atoms.pair_width([atom; 2]) {
                0.0 => RadialDerivatives::default(),
                width => RadialDerivatives(from_fn(|n| unit[n] / width.powi(2 * n as i32 + 1))),
            });
            totals.add_to(|terms| &mut terms.self_energy, sums);
        }
    }

    /// Adds what the `atoms` differ by from the `narrowed` ones, whose standard deviations end at `limit`.
    pub fn add_wide(
        &mut self,
        [atoms, narrowed]: [&Atoms; 2],
        limit: f64,
        pairs: &PairTable,
        outputs: &mut Outputs,
    ) -> Result<Sums> {
        let cloud = |atoms: &Atoms, pair: [usize; 2], r: f64| Kernel::Coulomb.derivatives_for(atoms, pair, r);
        self.add(atoms, pairs, limit, |pair, r| cloud(atoms, pair, r).minus(cloud(narrowed, pair, r)), outputs)
    }

    /// Sets the components of the virials along a wire from their traces. For point charges, the trace is the energy.
    ///
    /// A pair of clouds has the trace −r ∂u/∂r = u + w ∂u/∂w, so the rest is the energy for the law w ∂u/∂w. That law
    /// also gives the change of all results as the clouds widen.
    pub fn complete_wire(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        wanted: Wanted,
        outputs: &mut Outputs,
        totals: &mut Totals,
    ) -> Result<()> {
        let axis = (0..3).find(|&axis| atoms.cell.periodic()[axis]);
        let Some(axis) = axis.filter(|_| atoms.cell.dimensions() == 1 && wanted.virial) else { return Ok(()) };
        let [_, axial] = OpenAxes::of(&atoms.cell).projectors();
        for (virial, energy) in
            [(&mut totals.virial, totals.terms.total()), (&mut outputs.change.virial, outputs.change.energy)]
        {
            let lack = energy - linalg::trace(virial);
            linalg::add_scaled(virial, lack, &axial);
        }
        outputs.complete_by_trace(atoms, linalg::unit(atoms.cell.vectors()[axis]));
        if atoms.widths.is_empty() {
            return Ok(());
        }
        let law = |pair: [usize; 2], r: f64| {
            let width = atoms.pair_width(pair);
            let value = -FRAC_2_SQRT_PI / width * (-(r / width).powi(2)).exp();
            RadialDerivatives(from_fn(|n| value * (2.0 / (width * width)).powi(n as i32)))
        };
        let mut rest = std::mem::take(&mut self.widening);
        rest.reset(atoms.len(), wanted);
        let sums = self.add(atoms, pairs, 0.0, law, &mut rest)?;
        linalg::add_scaled(&mut totals.virial, sums.energy, &axial);
        (0..outputs.virials.len()).for_each(|atom| outputs.virials.add(atom, rest.energy(atoms, atom), &axial));
        if let Some(Variation { widening, .. }) = atoms.variation {
            linalg::add_scaled(&mut outputs.change.virial, rest.change.energy, &axial);
            outputs.change.add_scaled(widening, &sums);
            for (change, field) in outputs.changes.iter_mut().zip(&rest.fields) {
                *change = from_fn(|k| change[k] + widening * field[k]);
            }
        }
        self.widening = rest;
        Ok(())
    }

    /// Adds the pairs that have a cloud wider than `least`.
    fn add(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        least: f64,
        law: impl Fn([usize; 2], f64) -> RadialDerivatives,
        outputs: &mut Outputs,
    ) -> Result<Sums> {
        let Self { reach, self_term, surroundings, .. } = self;
        let (atoms, widths, mut sums) = (&atoms.in_cell(atoms.cell.reduced()), atoms.widths, Sums::default());
        let clouds = (0..widths.len()).filter(|&atom| widths[atom] > least);
        let Some(narrowest) = clouds.clone().map(|atom| widths[atom]).reduce(f64::min) else { return Ok(sums) };
        let spanned = atoms.cell.images_within(*reach * atoms.widest_pair());
        Error::check_limit("the number of images of the cell within the widest Gaussian charge", spanned, MAX_IMAGES)?;
        surroundings.sort(atoms, *reach * narrowest);
        let scales = PairScales::new(atoms, pairs);
        for i in clouds {
            let mut own = Sums::default();
            // Each pair belongs to its wider cloud.
            surroundings.visit(atoms, i, *reach * 2.0 * widths[i], |j, separation| {
                let (r, pair) = (linalg::norm(separation), [i, j]);
                if (widths[j], j) > (widths[i], i) || r > *reach * atoms.pair_width(pair) {
                    return;
                }
                let scale = if i == j { 0.5 } else { scales.of(pair, separation) };
                outputs.add_pair(atoms, &mut own, pair, separation, law(pair, r).times(scale));
            });
            if *self_term {
                outputs.add_pair(atoms, &mut own, [i; 2], [0.0; 3], law([i; 2], 0.0).times(0.5));
            }
            sums.add_scaled(1.0, &own);
        }
        Ok(sums)
    }
}
