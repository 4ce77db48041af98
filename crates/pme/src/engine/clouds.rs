//! Adds to another engine what Gaussian charges need beside it: the rest of those that it sees narrowed, and the axial
//! virial of a wire.

use pme_core::{Error, Extras, Field, Geometry, Result, Wanted};
use pme_direct::CloudSums;
use pme_math::linalg::{self, Vec3};
use pme_reciprocal::PowerSums;

use super::interface::{Engine, Evaluation, StageTimes};
use super::sources::Sources;
use crate::ranks::Ranks;
use crate::scheme::Clouds;

pub(super) struct CloudEngine {
    inner: Box<dyn Engine>,
    /// Whether the inner engine has set the axial virial of a wire as if for point charges.
    completes_wire: bool,
    /// The largest standard deviation that the inner engine sees, and those of all atoms there.
    limit: Option<f64>,
    narrowed: Vec<f64>,
    sums: CloudSums,
    extras: Extras,
}

impl CloudEngine {
    pub fn new(inner: Box<dyn Engine>, clouds: Clouds, completes_wire: bool, self_term: bool) -> Self {
        let (limit, sums) =
            (clouds.has_wider.then_some(0.5 * clouds.widest_pair), CloudSums::new(Some(clouds.reach), self_term));
        Self { inner, completes_wire, limit, narrowed: Vec::new(), sums, extras: Extras::default() }
    }
}

impl Engine for CloudEngine {
    fn set_geometry(&mut self, geometry: &Geometry, ranks: Ranks) -> Result<()> {
        self.narrowed.clear();
        self.narrowed.extend(geometry.widths.iter().map(|&width| self.limit.map_or(width, |limit| width.min(limit))));
        self.inner.set_geometry(&Geometry { widths: &self.narrowed, ..*geometry }, ranks)
    }

    fn apply(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted, fields: &mut [Field]) -> Result<Evaluation> {
        let Ranks::One(pairs) = ranks else { unreachable!("many ranks refuse Gaussian charges") };
        let (atoms, mut narrowed) = (&sources.atoms, *sources);
        if self.limit.is_some() && atoms.variation.is_some_and(|variation| variation.widening != 0.0) {
            return Err(Error::unsupported("a derivative by the period of a wire with a few wide Gaussian charges"));
        }
        narrowed.atoms.widths = &self.narrowed;
        let mut evaluation = self.inner.apply(&narrowed, ranks, wanted, fields)?;
        let totals = &mut evaluation.totals;
        self.extras.copy_from(self.inner.extras());
        if self.completes_wire {
            self.sums.complete_wire(&narrowed.atoms, pairs, wanted, (&mut totals.virial, &mut self.extras))?;
        }
        if let Some(limit) = self.limit {
            let rest = self.sums.add_wide([atoms, &narrowed.atoms], limit, pairs, (fields, &mut self.extras))?;
            totals.terms.real += rest.energy;
            linalg::add_scaled(&mut totals.virial, 1.0, &rest.virial);
        }
        Ok(evaluation)
    }

    fn extras(&self) -> &Extras {
        &self.extras
    }

    fn visit_spectra(&self, visit: &mut dyn FnMut(&PowerSums)) {
        self.inner.visit_spectra(visit);
    }

    fn commit(&mut self, geometry: &Geometry) {
        self.inner.commit(&Geometry { widths: &self.narrowed, ..*geometry });
    }

    fn roll_back(&mut self, _: &[f64], ranks: Ranks) {
        self.inner.roll_back(&self.narrowed, ranks);
    }

    fn discard_neighbours(&mut self) {
        self.inner.discard_neighbours();
    }

    fn shift_mesh(&mut self, offset: Vec3) {
        self.inner.shift_mesh(offset);
    }

    fn freeze(&mut self, frozen: bool) {
        self.inner.freeze(frozen);
    }

    fn stage_times(&self) -> Option<StageTimes> {
        self.inner.stage_times()
    }
}
