//! Pair sums that concern Gaussian charges alone. Their laws fade as e^(−r²/w²), where w is the width of the pair.

use std::array::from_fn;
use std::f64::consts::FRAC_2_SQRT_PI;

use pme_core::{Atoms, Error, Extras, Field, Kernel, OpenAxes, PairTable, Result, Sums, Totals, Variation, Wanted};
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, Mat3};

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
    fields: Vec<Field>,
    extras: Extras,
}

#[doc(hidden)]
impl CloudSums {
    /// Sums the pairs within `reach` of their widths, or all that matter. With `self_term`, each cloud meets itself.
    pub fn new(reach: Option<f64>, self_term: bool) -> Self {
        let (surroundings, fields, extras) = Default::default();
        Self { reach: reach.unwrap_or(WHOLE_REACH), self_term, surroundings, fields, extras }
    }

    /// Adds what the `atoms` differ by from the `narrowed` ones, whose standard deviations end at `limit`. The sums are
    /// for dipoles that stay as they are under a strain.
    pub fn add_wide(
        &mut self,
        [atoms, narrowed]: [&Atoms; 2],
        limit: f64,
        pairs: &PairTable,
        (fields, extras): (&mut [Field], &mut Extras),
    ) -> Result<Sums> {
        let cloud = |atoms: &Atoms, pair: [usize; 2], r: f64| Kernel::Coulomb.derivatives_for(atoms, pair, r);
        let law = |pair: [usize; 2], r: f64| cloud(atoms, pair, r).minus(cloud(narrowed, pair, r));
        std::mem::swap(&mut self.extras, extras);
        let sums = self.sum(atoms, pairs, limit, law);
        std::mem::swap(&mut self.extras, extras);
        let Sums { energy, virial, .. } = sums?;
        let mut totals = Totals::new(Default::default(), virial);
        atoms.hold_dipoles(&self.fields, &mut totals);
        fields.iter_mut().zip(&self.fields).for_each(|(sum, term)| *sum = from_fn(|k| sum[k] + term[k]));
        Ok(Sums::new(energy, totals.virial))
    }

    /// Mends the components along a wire that were set from the trace, which is the energy only for point charges.
    ///
    /// A pair's share of the trace is −r ∂u/∂r = u + w ∂u/∂w, so the rest is the energy for the law w ∂u/∂w. That law
    /// also gives the change of all results as the clouds widen.
    pub fn complete_wire(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        wanted: Wanted,
        (virial, extras): (&mut Mat3, &mut Extras),
    ) -> Result<()> {
        if atoms.cell.dimensions() != 1 || atoms.widths.is_empty() || !wanted.for_atoms(atoms).virial {
            return Ok(());
        }
        self.extras.reset(atoms, Wanted::ALL);
        let sums = self.sum(atoms, pairs, 0.0, |pair, r| {
            let width = atoms.pair_width(pair);
            let value = -FRAC_2_SQRT_PI / width * (-(r / width).powi(2)).exp();
            RadialDerivatives(from_fn(|n| value * (2.0 / (width * width)).powi(n as i32)))
        })?;
        let [_, axial] = OpenAxes::of(&atoms.cell).projectors();
        linalg::add_scaled(virial, sums.energy, &axial);
        (0..extras.virials.len()).for_each(|atom| extras.virials.add(atom, self.fields[atom][3], &axial));
        if let Some(&Variation { widening, .. }) = atoms.variation {
            linalg::add_scaled(&mut extras.change.virial, self.extras.change.energy, &axial);
            extras.change.add_scaled(widening, &sums);
            for (change, field) in extras.changes.iter_mut().zip(&self.fields) {
                *change = from_fn(|k| change[k] + widening * field[k]);
            }
        }
        Ok(())
    }

    /// Sums the pairs that have a cloud wider than `least`. It overwrites its own fields, and adds to its own extras.
    fn sum(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        least: f64,
        law: impl Fn([usize; 2], f64) -> RadialDerivatives,
    ) -> Result<Sums> {
        let Self { reach, self_term, surroundings, fields, extras } = self;
        let (atoms, widths, mut sums) = (&atoms.in_cell(atoms.cell.reduced()), atoms.widths, Sums::default());
        fields.clear();
        fields.resize(atoms.len(), [0.0; 4]);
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
                extras.add_pair(atoms, (fields, &mut own), pair, separation, law(pair, r).times(scale));
            });
            if *self_term {
                extras.add_pair(atoms, (fields, &mut own), [i; 2], [0.0; 3], law([i; 2], 0.0).times(0.5));
            }
            sums.add_scaled(1.0, &own);
        }
        Ok(sums)
    }
}
