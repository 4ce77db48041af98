//! The sums of slabs and wires, where no structure factor exists and every pair is taken by itself.

use std::array::from_fn;

use pme_core::{Atoms, Cell, Field, OpenAxes, Outputs, Result, Sums, Variation};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, ZERO, dot};

use crate::jet::Jet;
use crate::tasks::{Task, Tasks};

/// The most wave vectors for each pair.
pub(crate) const MAX_WAVES: f64 = 1e6;

/// The potential of a unit charge and all its images at one point.
pub(crate) struct PairTerm {
    pub potential: f64,
    pub field: Vec3,
    /// Only a slab's in-plane components are needed; the others follow from the forces.
    pub virial: Mat3,
}

/// The long-range part of a slab or a wire.
pub(crate) trait LatticePotential: Sync {
    fn prepare(&mut self, cell: &Cell, alpha: f64, wave_number_limit: f64) -> Result<()>;
    fn at(&self, separation: Vec3) -> PairTerm;
    /// Visits the potential in parts, each with its wave vector and its two derivatives by k². Each of those has one
    /// order less in position. A wire needs neither, since its virial follows from the trace.
    fn expand(&self, separation: Vec3, visit: impl FnMut(Vec3, [Jet; 3]));
}

/// Adds ½ Σᵢⱼ qᵢqⱼ u(rᵢ − rⱼ), with i = j included.
pub(crate) fn add_lattice_sum(
    lattice: &impl LatticePotential,
    atoms: &Atoms,
    tasks: &mut Tasks,
    outputs: &mut Outputs,
) -> Result<Sums> {
    let axes = OpenAxes::of(&atoms.cell);
    if atoms.needs_higher_derivatives() {
        return tasks.run(outputs, |i, task| {
            for j in (0..=i).filter(|&j| atoms.is_source(i) || atoms.is_source(j)) {
                add_expanded_pair(lattice, atoms, &axes, [i, j], task);
            }
        });
    }
    let own = lattice.at([0.0; 3]);
    tasks.run(outputs, |i, task| {
        let charge = atoms.charges[i];
        task.outputs.fields[i][3] += charge * own.potential;
        task.sums.add_scaled(0.5 * charge * charge, &Sums::new(own.potential, own.virial));
        if !task.outputs.virials.is_empty() {
            task.outputs.virials.add(i, 0.5 * charge * charge, &axes.virial(&own.virial, &ZERO));
        }
        for (j, &other) in atoms.charges[..i].iter().enumerate().filter(|&(_, &other)| charge != 0.0 || other != 0.0) {
            let separation = atoms.cell.centred(linalg::sub(atoms.positions[i], atoms.positions[j]));
            let term = lattice.at(separation);
            if !task.outputs.virials.is_empty() {
                let tensor = axes.virial(&term.virial, &linalg::outer(separation, term.field));
                task.outputs.virials.share([i, j], &linalg::sum_of([(charge * other, &tensor)]));
            }
            for (atom, source, sign) in [(i, other, 1.0), (j, charge, -1.0)] {
                task.outputs.fields[atom] = from_fn(|k| {
                    task.outputs.fields[atom][k] + source * if k < 3 { sign * term.field[k] } else { term.potential }
                });
            }
            task.sums.add_scaled(charge * other, &Sums::new(term.potential, term.virial));
        }
    })
}

/// Adds a pair whose atoms have dipoles or a variation.
fn add_expanded_pair(
    lattice: &impl LatticePotential,
    atoms: &Atoms,
    axes: &OpenAxes,
    [i, j]: [usize; 2],
    task: &mut Task,
) {
    let (separation, share) =
        (atoms.cell.centred(linalg::sub(atoms.positions[i], atoms.positions[j])), if i == j { 0.5 } else { 1.0 });
    let energy_of = |jet: &Jet| {
        let ([x, y, z, potential], _) = jet.of_source(atoms.charges[j], atoms.dipole(j));
        atoms.charges[i] * potential - dot(atoms.dipole(i), [x, y, z])
    };
    let (mut potential, mut sums) = (Jet::default(), Sums::default());
    let mut varied = atoms.variation.map(|variation| VariedPair::new(atoms, variation, [i, j]));
    lattice.expand(separation, |wave, jets| {
        potential.add_scaled(share, &jets[0]);
        linalg::add_outer(&mut sums.virial, 2.0 * share * energy_of(&jets[1]), wave, wave);
        varied.iter_mut().for_each(|varied| varied.add_wave(share, wave, &jets));
    });
    sums.add_scaled(energy_of(&potential), &Sums::new(1.0, IDENTITY));
    task.sums.add_scaled(1.0, &sums);
    let mut moments = ZERO;
    for (target, source, jet, side) in [(i, j, potential, 0.5), (j, i, potential.mirrored(), -0.5)] {
        let (field, gradient) = jet.of_source(atoms.charges[source], atoms.dipole(source));
        task.outputs.fields[target] = from_fn(|k| task.outputs.fields[target][k] + field[k]);
        if !atoms.dipoles.is_empty() {
            task.outputs.gradients.add(target, 1.0, &gradient);
        }
        if !task.outputs.virials.is_empty() {
            let (field, dipole) = ([field[0], field[1], field[2]], atoms.dipole(target));
            let force = linalg::add(linalg::scale(field, atoms.charges[target]), linalg::combine(dipole, &gradient));
            linalg::add_outer(&mut moments, side, separation, force);
            linalg::add_outer(&mut moments, 1.0, dipole, field);
        }
    }
    if !task.outputs.virials.is_empty() {
        task.outputs.virials.share([i, j], &axes.virial(&sums.virial, &moments));
    }
    varied.into_iter().for_each(|varied| varied.add_to(atoms, [i, j], &potential, &sums, task));
}

/// Collects what the waves add to the change of one pair.
struct VariedPair<'a> {
    variation: Variation<'a>,
    displacement: Vec3,
    /// The product of the charges, and its change.
    product: [f64; 2],
    /// The change of the potential under the strain.
    strained: Jet,
    /// The change of the virial's Σ w **k** ⊗ **k**, through w.
    moments: Mat3,
}

impl<'a> VariedPair<'a> {
    fn new(atoms: &Atoms, variation: Variation<'a>, [i, j]: [usize; 2]) -> Self {
        let (first, second) = (atoms.charges[i], atoms.charges[j]);
        let product = [first * second, variation.charge(i) * second + first * variation.charge(j)];
        let displacement = linalg::sub(variation.displacement(i), variation.displacement(j));
        Self { variation, displacement, product, strained: Jet::default(), moments: ZERO }
    }

    fn add_wave(&mut self, share: f64, wave: Vec3, [value, slope, curvature]: &[Jet; 3]) {
        let (dilation, stretch) =
            (self.variation.dilation(), -2.0 * dot(linalg::combine(wave, &self.variation.strain), wave));
        self.strained.add_scaled(-share * dilation, value);
        self.strained.add_scaled(share * stretch, slope);
        let change = dot(slope.first, self.displacement) - dilation * slope.value + stretch * curvature.value;
        let weight = self.product[1] * slope.value + self.product[0] * change;
        linalg::add_outer(&mut self.moments, 2.0 * share * weight, wave, wave);
    }

    /// The unchanged pair has this `potential` and these `sums`.
    fn add_to(self, atoms: &Atoms, [i, j]: [usize; 2], potential: &Jet, sums: &Sums, task: &mut Task) {
        let ((field, gradient), (strained, _)) =
            (potential.of_source(1.0, [0.0; 3]), self.strained.of_source(1.0, [0.0; 3]));
        let moved = Outputs::change_by_motion(field, &gradient, self.displacement, &self.variation.strain);
        let change: Field = from_fn(|k| moved[k] + strained[k]);
        for (target, source, sign) in [(i, j, 1.0), (j, i, -1.0)] {
            for (k, sum) in task.outputs.changes[target].iter_mut().enumerate() {
                let term = self.variation.charge(source) * field[k] + atoms.charges[source] * change[k];
                *sum += if k < 3 { sign * term } else { term };
            }
        }
        let energy = self.product[1] * field[3] + self.product[0] * change[3];
        let mut sums_change = Sums::new(energy, linalg::sum_of([(1.0, &self.moments), (energy, &IDENTITY)]));
        sums_change.add_strain_of_waves(sums, &self.variation.strain);
        task.outputs.change.add_scaled(1.0, &sums_change);
    }
}
