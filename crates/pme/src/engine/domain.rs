//! One step of a mesh method on one of several ranks.
//!
//! Each rank has a range of the blocks, and is visited by all atoms that can be in them or near them. All ranks sort at
//! the same steps, so each atom is in the blocks of exactly one. An atom's field is the sum over the ranks it visits.

use std::array::from_fn;

use pme_core::team::{Division, Team};
use pme_core::{Atoms, Field, Grid, Mesh, Real, Result, Span, Totals, Wanted, WindowShape};
use pme_reciprocal::Pencils;

use super::mesh::{MeshEngine, Near};
use super::{StageTimes, timed};
use crate::Options;
use crate::plan::MeshScheme;
use crate::ranks::{Courier, Need, Visitors};

/// Atoms are sorted again after this drift, in cutoffs. The thickest skin ends a list a little sooner.
const MAX_DRIFT: f64 = 0.16;
/// The mesh of a domain has room for that drift, also once the cell has shrunk as far as a plan lets it.
const MESH_MARGIN: f64 = 1.2 * MAX_DRIFT;

pub(super) struct Domain<T> {
    division: Division,
    pencils: Pencils<T>,
    /// The route by which the sorted atoms came.
    route: u64,
}

impl<T: Real> MeshEngine<T> {
    pub fn for_rank(scheme: &MeshScheme, options: &Options, team: &dyn Team) -> Result<Self> {
        let (cell, cutoff, whole) = (&scheme.layout.region.cell, scheme.split.cutoff(), scheme.sizes.shape);
        let division = match options.domains {
            Some(counts) => Division::checked(counts, cell, team.size())?,
            None => Division::new(cell, cutoff, team.size()),
        };
        let span = |rank: usize, axis: usize| {
            let (side, index) = (whole[axis] as f64, division.place_of(rank)[axis] as f64);
            let margin = (MESH_MARGIN * cutoff / cell.heights()[axis] + 3e-6) * side + 0.01;
            let [low, high] = [index, index + 1.0].map(|edge| edge * side / division.0[axis] as f64);
            let len = ((high + margin).floor() - (low - margin).floor()) as usize + scheme.window.width();
            Span::around((low - margin).floor().rem_euclid(side) as usize, len, whole[axis])
        };
        let spans: Vec<[Span; 2]> = (0..team.size()).map(|rank| from_fn(|axis| span(rank, axis))).collect();
        let mesh = Mesh::part_of(whole, spans[team.rank()])?;
        let mut engine = Self::on(mesh, Grid::divided(scheme.grid, division), scheme, options);
        engine.atoms.share(division, team.rank());
        engine.max_drift = MAX_DRIFT;
        let pencils = Pencils::new(&mut engine.far.convolution, division, team.rank(), spans);
        engine.domain = Some(Box::new(Domain { division, pencils, route: 0 }));
        Ok(engine)
    }

    /// `atoms` and `fields` are those that the host has on this rank.
    pub fn evaluate_shared(
        &mut self,
        atoms: &Atoms,
        courier: &dyn Courier,
        wanted: Wanted,
        fields: &mut [Field],
    ) -> Result<Totals> {
        let mut domain = self.domain.take().expect("the engine was built for a rank");
        let (team, wanted, mut totals) = (courier.team(), wanted.in_cell(&atoms.cell), Totals::default());
        let need =
            Need { cell: self.frame.view(atoms).cell, division: domain.division, reach: self.atoms.length_unit() };
        let outcome = courier.visit(atoms, &need, fields, &mut |visitors| {
            totals = self.evaluate_domain(&mut domain, team, atoms, visitors, wanted)?;
            Ok(())
        });
        self.domain = Some(domain);
        outcome?;

        let Totals { terms, virial, .. } = &mut totals;
        let mut sums = [terms.real, terms.reciprocal, terms.self_energy, self.atoms.charge_sums()[0]].to_vec();
        sums.extend_from_slice(virial.as_flattened());
        team.sum(&mut sums);
        (terms.real, terms.reciprocal, terms.self_energy) = (sums[0], sums[1], sums[2]);
        virial.as_flattened_mut().copy_from_slice(&sums[4..]);
        let uniform_potential = self.uniform_potential(sums[3], &atoms.cell);
        fields.iter_mut().filter(|_| wanted.potentials).for_each(|field| field[3] += uniform_potential);
        totals.add_background(0.5 * sums[3] * uniform_potential);
        atoms.add_boundary(team, self.surface, wanted, fields, &mut totals);
        Ok(totals)
    }

    /// Returns this rank's share of the totals, without the background.
    fn evaluate_domain(
        &mut self,
        domain: &mut Domain<T>,
        team: &dyn Team,
        hosted: &Atoms,
        visitors: Visitors,
        wanted: Wanted,
    ) -> Result<Totals> {
        let Visitors { positions, charges, pairs, route, fields, .. } = visitors;
        let mut atoms = *hosted;
        (atoms.positions, atoms.charges) = (positions, charges);
        let mut times = StageTimes::default();
        let [sort, list, near, spread, convolve, gather, collect] = &mut times;

        self.status.sorted &= std::mem::replace(&mut domain.route, route) == route;
        let resorted = timed(sort, || self.load(&atoms, team))?;
        let (sorted, far, Near::Own(own)) = (&self.atoms, &mut self.far, &mut self.near) else {
            unreachable!("ranks compute their own pairs")
        };
        let built = if resorted { timed(list, || own.list.build(sorted, pairs)) } else { Ok(()) };
        let short = built.and_then(|()| timed(near, || own.kernel.sum_pairs(&own.list, sorted, wanted)));
        timed(spread, || far.spreader.spread_scaled(sorted, &mut far.mesh, 1.0));
        let prepared = domain.pencils.prepare(&mut far.convolution, &far.mesh, sorted.cell(), wanted);
        let short = team.agree(prepared.and(short))?;
        if resorted {
            [self.status.crowding] = team.summed([own.list.entries_without_skin()]);
        }
        let long = timed(convolve, || domain.pencils.apply(team, &mut far.convolution, &mut far.mesh, wanted));
        timed(gather, || far.gather(sorted, wanted));
        let totals = timed(collect, || self.collect(&atoms, pairs, [short, long], 0.0, fields));
        self.status.times = times;
        Ok(totals)
    }
}
