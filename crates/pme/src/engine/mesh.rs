//! One step of a mesh method: sort, pairs, spread, convolve, gather, corrections.

use pme_core::linalg::{self, IDENTITY};
use pme_core::team::{Alone, Team};
use pme_core::{
    Atoms, BlockFields, Cell, Field, Grid, Mesh, NearestImage, PairTable, Real, Result, SortedAtoms, Sums, Surface,
    Terms, Totals, Wanted, parallel,
};
use pme_realspace::{NeighbourList, ShortRange};
use pme_reciprocal::Convolution;
use pme_spread::Spreader;

use super::domain::Domain;
use super::frame::Frame;
use super::skin::Skin;
use super::{Status, timed};
use crate::plan::MeshScheme;
use crate::ranks::Site;
use crate::{Options, ShortRangeFunction};

/// Without a list, atoms are sorted again after this drift in cutoffs, before their tiles grow large.
const DRIFT_WITHOUT_LIST: f64 = 0.2;

pub(crate) struct MeshEngine<T> {
    pub status: Status,
    pub(super) frame: Frame,
    pub(super) surface: Surface,
    constants: Constants,
    pub(super) atoms: SortedAtoms<T>,
    /// Atoms are sorted again after this drift in cutoffs, whatever the list says.
    pub(super) max_drift: f64,
    pub(super) near: Near<T>,
    pub(super) far: Far<T>,
    /// Set if this is one of several ranks.
    pub(super) domain: Option<Box<Domain<T>>>,
}

/// What the split adds for Σq and Σq².
struct Constants {
    /// The kernel's, which sets the units of the sorted results.
    power: i32,
    own_potential: f64,
    background: f64,
    band_edge_virial: f64,
}

/// Who computes the pairs within the cutoff.
pub(super) enum Near<T> {
    Own(Box<OwnPairs<T>>),
    Host(ShortRangeFunction),
}

pub(super) struct OwnPairs<T> {
    pub list: NeighbourList<T>,
    pub kernel: ShortRange<T>,
    pub skin: Skin,
}

/// The long-range stages, which work in units of the cutoff.
pub(super) struct Far<T> {
    pub spreader: Spreader<T>,
    pub mesh: Mesh<T>,
    pub convolution: Convolution<T>,
    fields: Vec<BlockFields<T>>,
}

impl<T: Real> MeshEngine<T> {
    pub fn new(scheme: &MeshScheme, options: &Options, site: Site) -> Result<Self> {
        match site {
            Site::Whole(_) => Ok(Self::on(Mesh::new(scheme.sizes.shape)?, scheme.grid, scheme, options)),
            Site::Shared(courier) => courier.team().agree(Self::for_rank(scheme, options, courier.team())),
        }
    }

    pub(super) fn on(mesh: Mesh<T>, grid: Grid, scheme: &MeshScheme, options: &Options) -> Self {
        let MeshScheme { split, window, accuracy, .. } = scheme;
        let cutoff = split.cutoff();
        let convolution =
            Convolution::padded(&mesh, scheme.sizes.lengths, &split.scaled(1.0 / cutoff), window, accuracy.kernel)
                .with_instructions(options.instructions);
        let skin = Skin::new(options.skin, cutoff, scheme.pair_cost);
        Self {
            status: Status::default(),
            frame: Frame::new(scheme),
            surface: options.surface,
            constants: Constants {
                power: split.kernel().power(),
                own_potential: -split.long(0.0).potential,
                background: split.background(),
                band_edge_virial: split.band_edge_virial(),
            },
            atoms: SortedAtoms::empty(grid, cutoff, options.instructions),
            max_drift: f64::INFINITY,
            near: Near::Own(Box::new(OwnPairs {
                list: NeighbourList::default(),
                kernel: ShortRange::new(split, accuracy.pairs),
                skin,
            })),
            far: Far { spreader: Spreader::new(window, accuracy.window), mesh, convolution, fields: Vec::new() },
            domain: None,
        }
    }

    pub fn leave_pairs_to_host(&mut self, function: &ShortRangeFunction) {
        (self.near, self.max_drift) = (Near::Host(function.clone()), DRIFT_WITHOUT_LIST);
    }

    pub fn evaluate(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        wanted: Wanted,
        fields: &mut [Field],
    ) -> Result<Totals> {
        let wanted = wanted.in_cell(&atoms.cell);
        let mut times = super::StageTimes::default();
        let [sort, list, near, spread, convolve, gather, collect] = &mut times;

        let resorted = timed(sort, || self.load(atoms, &Alone))?;
        let sorted = &self.atoms;
        let (long, short) = parallel::join(
            || {
                let Far { spreader, mesh, convolution, .. } = &mut self.far;
                timed(spread, || spreader.spread_scaled(sorted, mesh, 1.0));
                let sums = timed(convolve, || convolution.apply(mesh, sorted.cell(), wanted))?;
                timed(gather, || self.far.gather(sorted, wanted));
                Ok(sums)
            },
            || {
                let Near::Own(own) = &mut self.near else { return Ok(Sums::default()) };
                if resorted {
                    timed(list, || own.list.build(sorted, pairs))?;
                    self.status.crowding = own.list.entries_without_skin();
                }
                timed(near, || own.kernel.sum_pairs(&own.list, sorted, wanted))
            },
        );
        let totals = timed(collect, || {
            let [net_charge, _] = self.atoms.charge_sums();
            let uniform_potential = self.uniform_potential(net_charge, &atoms.cell);
            let mut totals = self.collect(atoms, pairs, [short?, long?], uniform_potential, fields);
            totals.add_background(0.5 * net_charge * uniform_potential);
            atoms.add_boundary(&Alone, self.surface, wanted, fields, &mut totals);
            Ok(totals)
        });
        self.status.times = times;
        totals
    }

    /// Reads the atoms, and sorts them if the old order no longer serves any rank. Returns whether it did.
    pub(super) fn load(&mut self, atoms: &Atoms, team: &dyn Team) -> Result<bool> {
        // Values that cannot be read here fail again in the sort, on all ranks.
        let had_order = std::mem::take(&mut self.status.sorted) && self.atoms.update(&self.frame.view(atoms)).is_ok();
        let mut stale = !(had_order && self.frame.holds(&self.atoms) && self.atoms.drift() <= self.max_drift);
        if let Near::Own(own) = &mut self.near {
            own.skin.count_step();
            let needed = own.list.skin_needed(&self.atoms).filter(|needed| had_order && needed.is_finite());
            let [any_stale, needed] =
                team.greatest([(stale || own.list.is_stale(&self.atoms)).into(), needed.unwrap_or(-1.0)]);
            stale = any_stale > 0.0;
            if stale {
                own.list.set_skin(own.skin.next((needed >= 0.0).then_some(needed)))?;
            }
        }
        if stale {
            self.frame.centre_on(atoms, team)?;
            self.atoms.sort_with(&self.frame.view(atoms), team)?;
        }
        self.status.sorted = true;
        Ok(stale)
    }

    /// The potential of the k = 0 term.
    pub(super) fn uniform_potential(&self, net_charge: f64, cell: &Cell) -> f64 {
        if cell.dimensions() == 3 { net_charge * self.constants.background / cell.volume() } else { 0.0 }
    }

    /// Adds the short-range and long-range parts and the corrections, in the caller's order.
    pub(super) fn collect(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        [mut short, long]: [Sums; 2],
        uniform_potential: f64,
        fields: &mut [Field],
    ) -> Totals {
        let ([_, charge_squared], power) = (self.atoms.charge_sums(), self.constants.power);
        let mut terms = Terms::default();
        terms.self_energy = 0.5 * self.constants.own_potential * charge_squared;

        terms.reciprocal = self.atoms.energy_unit(power) * long.energy;
        match &self.near {
            Near::Own(own) => {
                own.kernel.add_fields(&own.list, &self.atoms, &mut self.far.fields);
                self.atoms.unsort(&self.far.fields, power, uniform_potential, fields);
                short.add_scaled(1.0, &own.kernel.add_distant_pairs(&own.list, atoms, fields));
                terms.real = short.energy - terms.self_energy;
            }
            Near::Host(function) => {
                self.atoms.unsort(&self.far.fields, power, uniform_potential, fields);
                fields
                    .iter_mut()
                    .zip(atoms.charges)
                    .for_each(|(field, charge)| field[3] += self.constants.own_potential * charge);
                short = remove_scaled_pairs(function, atoms, pairs, fields);
                terms.excluded = short.energy;
            }
        }
        let mut virial = short.virial;
        linalg::add_scaled(&mut virial, self.atoms.energy_unit(power), &long.virial);
        linalg::add_scaled(&mut virial, self.constants.band_edge_virial * charge_squared, &IDENTITY);
        Totals::new(terms, virial)
    }
}

impl<T: Real> Far<T> {
    pub(super) fn gather(&mut self, atoms: &SortedAtoms<T>, wanted: Wanted) {
        if wanted.fields || wanted.potentials {
            self.spreader.gather_scaled(atoms, &mut self.mesh, 1.0, wanted.fields, &mut self.fields);
        } else {
            atoms.shape_fields(&mut self.fields);
            self.fields.iter_mut().for_each(|fields| fields.fill([T::zero(); 4]));
        }
    }
}

/// Takes (1 − s) times the long-range part out for each scaled pair. The host scales the short-range part.
fn remove_scaled_pairs(function: &ShortRangeFunction, atoms: &Atoms, pairs: &PairTable, fields: &mut [Field]) -> Sums {
    let (mut sums, images) = (Sums::default(), NearestImage::new(&atoms.cell));
    for pair in pairs.iter() {
        let separation = images.of(linalg::sub(atoms.positions[pair.atoms[0]], atoms.positions[pair.atoms[1]]));
        sums.add_pair(
            atoms,
            fields,
            pair.atoms,
            separation,
            function.long(linalg::norm(separation)).times(pair.scale - 1.0),
        );
    }
    sums
}
