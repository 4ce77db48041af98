//! The sums with open axes, where no structure factor exists and every pair is taken by itself.

use std::array::from_fn;

use pme_core::linalg::{self, Mat3, Vec3};
use pme_core::{Atoms, Cell, Field, OpenAxes, PairTable, Radial, Result, Sums};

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

/// Adds Σ sᵢⱼ qᵢqⱼ/r over all pairs. The virial is summed by pairs too, so it keeps its digits however far apart they are.
pub(crate) fn add_plain_sum<const VIRIAL: bool>(
    atoms: &Atoms,
    pairs: &PairTable,
    tasks: &mut Tasks,
    fields: &mut [Field],
) -> Result<Sums> {
    tasks.run(fields, |i, task| {
        let (position, charge, mut own) = (atoms.positions[i], atoms.charges[i], [0.0; 4]);
        let mut virial = linalg::ZERO;
        let mut scaled = pairs.entries_of(i).map(|entry| pairs.entry(entry)).peekable();
        for (j, (&there, field)) in atoms.positions[..i].iter().zip(&mut task.fields).enumerate() {
            let (scale, other) =
                (scaled.next_if(|&(partner, _)| partner == j).map_or(1.0, |(_, scale)| scale), atoms.charges[j]);
            let separation = linalg::sub(position, there);
            let r = linalg::norm(separation);
            if scale == 0.0 || (charge == 0.0 && other == 0.0) {
                continue;
            } else if r == 0.0 {
                task.coincident = Some([i, j]);
            }
            let law = Radial::coulomb(r).times(scale);
            let [x, y, z] = linalg::scale(separation, law.field_over_r);
            own = from_fn(|k| own[k] + other * [x, y, z, law.potential][k]);
            *field = from_fn(|k| field[k] + charge * [-x, -y, -z, law.potential][k]);
            if VIRIAL {
                linalg::add_outer(&mut virial, charge * other * law.field_over_r, separation, separation);
                task.virials.add_pair(atoms, [i, j], separation, law);
            }
        }
        task.fields[i] = from_fn(|k| task.fields[i][k] + own[k]);
        task.sums.add_scaled(1.0, &Sums::new(charge * own[3], virial));
    })
}
