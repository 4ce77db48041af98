//! The sums of slabs and wires, where no structure factor exists and every pair is taken by itself.

use std::array::from_fn;

use pme_core::linalg::{self, Mat3, Vec3};
use pme_core::{Atoms, Cell, Field, OpenAxes, Result, Sums};

use crate::tasks::Tasks;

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
}

/// Adds ½ Σᵢⱼ qᵢqⱼ u(rᵢ − rⱼ), with i = j included.
pub(crate) fn add_lattice_sum(
    lattice: &impl LatticePotential,
    atoms: &Atoms,
    tasks: &mut Tasks,
    fields: &mut [Field],
) -> Result<Sums> {
    let (own, axes) = (lattice.at([0.0; 3]), OpenAxes::of(&atoms.cell));
    tasks.run(fields, |i, task| {
        let charge = atoms.charges[i];
        task.fields[i][3] += charge * own.potential;
        task.sums.add_scaled(0.5 * charge * charge, &Sums::new(own.potential, own.virial));
        if !task.virials.is_empty() {
            task.virials.add(i, charge, &axes.virial(&own.virial, &linalg::ZERO));
        }
        for (j, &other) in atoms.charges[..i].iter().enumerate().filter(|&(_, &other)| charge != 0.0 || other != 0.0) {
            let separation = atoms.cell.centred(linalg::sub(atoms.positions[i], atoms.positions[j]));
            let term = lattice.at(separation);
            if !task.virials.is_empty() {
                let tensor = axes.virial(&term.virial, &separation.map(|x| linalg::scale(term.field, x)));
                task.virials.add(i, other, &tensor);
                task.virials.add(j, charge, &tensor);
            }
            for (atom, source, sign) in [(i, other, 1.0), (j, charge, -1.0)] {
                task.fields[atom] = from_fn(|k| {
                    task.fields[atom][k] + source * if k < 3 { sign * term.field[k] } else { term.potential }
                });
            }
            task.sums.add_scaled(charge * other, &Sums::new(term.potential, term.virial));
        }
    })
}
