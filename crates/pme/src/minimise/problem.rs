//! The checked terms and constraints of the free atoms.

use std::f64::consts::PI;

use pme_core::{Atoms, Error, Result};

use crate::{Condition, FreeCharges, Options};

const MAX_MAGNITUDE: f64 = 1e60;

/// Each array has one entry for each free atom. Potentials are in reduced units.
pub(crate) struct Problem<'a> {
    pub atoms: &'a [usize],
    /// χ, less the potential of the atom's group.
    pub electronegativity: Vec<f64>,
    pub hardness: Vec<f64>,
    /// The place among the `sums` of the one that the atom counts in. Past their end, it counts in none.
    pub constraints: Vec<usize>,
    sums: Vec<f64>,
    /// The atoms in each of the sums.
    counts: Vec<f64>,
    groups: Option<&'a [usize]>,
    /// The potential that was set for each group, or zero.
    applied: Vec<f64>,
}

impl<'a> Problem<'a> {
    pub fn new(free: &FreeCharges<'a>, atoms: &Atoms, options: &Options) -> Result<Self> {
        check_indices(free.atoms, atoms.len())?;
        let (count, constant) = (free.atoms.len(), options.coulomb_constant());
        let (groups, conditions) = (free.groups.map(|groups| groups.0), free.groups.map(|groups| groups.1));
        let conditions = conditions.unwrap_or(&[Condition::Potential(0.0)][..count.min(1)]);
        let sizes = group_sizes(free, conditions)?;
        let (sums, counts, by_group) = constraints(conditions, &sizes, free.total)?;
        if counts.iter().sum::<f64>() < count as f64 && matches!(atoms.cell.dimensions(), 1 | 2) {
            let reason =
                "the energy of a slab or a wire has no minimum over its net charge, so fix the sum of the free charges";
            return Err(Error::invalid("total", reason));
        }
        let applied: Vec<f64> = conditions
            .iter()
            .map(|condition| if let Condition::Potential(potential) = condition { potential / constant } else { 0.0 })
            .collect();
        let group_of = |index: usize| groups.map_or(0, |groups| groups[index]);
        let given = reduced("electronegativity", free.electronegativity, free.atoms, constant)?;
        let electronegativity = (0..count)
            .map(|index| given.as_ref().map_or(0.0, |given| given[index]) - applied[group_of(index)])
            .collect();
        let hardness = match reduced("hardness", free.hardness, free.atoms, constant)? {
            Some(hardness) => hardness,
            None => free.atoms.iter().map(|&atom| conductor_hardness(atoms, atom, options)).collect::<Result<_>>()?,
        };
        let constraints = (0..count).map(|index| by_group[group_of(index)]).collect();
        Ok(Self { atoms: free.atoms, electronegativity, hardness, constraints, sums, counts, groups, applied })
    }

    /// Makes a change of the charges keep all sums, by the least that it takes. For a gradient, this takes out the
    /// Lagrange multipliers.
    pub fn project(&self, values: &mut [f64]) {
        self.shift(values, 0.0);
    }

    /// Gives the `charges` their sums.
    pub fn impose(&self, charges: &mut [f64]) {
        self.shift(charges, 1.0);
    }

    fn shift(&self, values: &mut [f64], part_of_sums: f64) {
        let mut shifts: Vec<f64> = self.sums.iter().map(|sum| part_of_sums * sum).chain([0.0]).collect();
        let mut rest = &*values;
        for run in self.constraints.chunk_by(|a, b| a == b) {
            shifts[run[0]] -= rest.split_off(..run.len()).unwrap_or_default().iter().sum::<f64>();
        }
        shifts.iter_mut().zip(self.counts.iter().chain([&f64::INFINITY])).for_each(|(shift, count)| *shift /= count);
        values.iter_mut().zip(&self.constraints).for_each(|(value, &sum)| *value += shifts[sum]);
    }

    /// Whether some atoms count in no sum.
    pub fn has_free_total(&self) -> bool {
        self.constraints.contains(&self.sums.len())
    }

    /// Whether all sums are zero.
    pub fn is_neutral(&self) -> bool {
        self.sums.iter().all(|&sum| sum == 0.0)
    }

    /// Σ (χq + ½ηq²)
    pub fn on_site_energy(&self, charges: &[f64]) -> f64 {
        let terms = charges.iter().zip(&self.electronegativity).zip(&self.hardness);
        terms.map(|((charge, chi), eta)| charge * (chi + 0.5 * eta * charge)).sum()
    }

    /// The charge and the potential of each group, from the `gradient` of the energy.
    pub fn by_group(&self, charges: &[f64], gradient: &[f64]) -> [Vec<f64>; 2] {
        let mut sums = vec![[0.0; 3]; self.applied.len()];
        for (index, (charge, slope)) in charges.iter().zip(gradient).enumerate() {
            let [size, sum, slopes] = &mut sums[self.groups.map_or(0, |groups| groups[index])];
            (*size, *sum, *slopes) = (*size + 1.0, *sum + charge, *slopes + slope);
        }
        let potentials = sums.iter().zip(&self.applied).map(|([size, _, slopes], applied)| applied + slopes / size);
        [sums.iter().map(|sums| sums[1]).collect(), potentials.collect()]
    }
}

fn check_indices(free: &[usize], atoms: usize) -> Result<()> {
    let mut is_free = vec![false; atoms];
    free.iter().try_for_each(|&atom| match is_free.get_mut(atom).map(|seen| std::mem::replace(seen, true)) {
        Some(false) => Ok(()),
        Some(true) => Err(Error::invalid("free atoms", format!("atom {atom} is listed twice"))),
        None => Err(Error::invalid(
            "free atoms",
            format!("atom {atom} is listed, but there are only {atoms}, counted from 0"),
        )),
    })
}

fn group_sizes(free: &FreeCharges, conditions: &[Condition]) -> Result<Vec<f64>> {
    let Some((groups, _)) = free.groups else { return Ok(vec![free.atoms.len() as f64; conditions.len()]) };
    Error::check_length("groups", free.atoms.len(), groups.len())?;
    let mut sizes = vec![0.0; conditions.len()];
    for (atom, &group) in free.atoms.iter().zip(groups) {
        let reason =
            || format!("that of atom {atom} is {group}, but there are {} groups, counted from 0", conditions.len());
        *sizes.get_mut(group).ok_or_else(|| Error::invalid("group", reason()))? += 1.0;
    }
    match sizes.iter().position(|&size| size == 0.0) {
        Some(group) => Err(Error::invalid("group", format!("group {group} has no atoms"))),
        None => Ok(sizes),
    }
}

/// The fixed sums, their numbers of atoms, and the sum that each group counts in.
fn constraints(
    conditions: &[Condition],
    sizes: &[f64],
    total: Option<f64>,
) -> Result<(Vec<f64>, Vec<f64>, Vec<usize>)> {
    let values = conditions.iter().map(|&(Condition::Potential(value) | Condition::Charge(value))| value);
    if !values.chain(total).all(|value| value.abs() <= MAX_MAGNITUDE) {
        return Err(Error::invalid("condition", "a potential or a sum of charges is not finite, or is above 1e60"));
    }
    let fixed = |group: usize| if let Condition::Charge(charge) = conditions[group] { Some(charge) } else { None };
    let last = (0..conditions.len()).filter_map(fixed).count();
    let (mut sums, mut counts, mut by_group) = (Vec::new(), Vec::new(), vec![last; conditions.len()]);
    for (group, charge) in (0..conditions.len()).filter_map(|group| Some((group, fixed(group)?))) {
        by_group[group] = sums.len();
        sums.push(charge);
        counts.push(sizes[group]);
    }
    let (of_fixed, others): (f64, f64) = (sums.iter().sum(), sizes.iter().sum::<f64>() - counts.iter().sum::<f64>());
    match total {
        Some(total) if others > 0.0 => {
            sums.push(total - of_fixed);
            counts.push(others);
        }
        Some(total) if (total - of_fixed).abs() > 1e-9 * sums.iter().map(|sum| sum.abs()).sum::<f64>() => {
            let reason = format!(
                "it is {total}, but the fixed charges of the groups sum to {}; give that, or no total",
                of_fixed + 0.0
            );
            return Err(Error::invalid("total", reason));
        }
        _ => {}
    }
    Ok((sums, counts, by_group))
}

/// Checked `values` over the Coulomb `constant`.
fn reduced(name: &'static str, values: Option<&[f64]>, atoms: &[usize], constant: f64) -> Result<Option<Vec<f64>>> {
    let Some(values) = values else { return Ok(None) };
    Error::check_length(name, atoms.len(), values.len())?;
    let checked = values.iter().zip(atoms).map(|(&value, &atom)| {
        if !value.is_finite() {
            return Err(Error::not_finite(name, atom));
        }
        Error::check_limit(format_args!("the {name} of atom {atom}"), value.abs(), MAX_MAGNITUDE)?;
        Ok(value / constant)
    });
    checked.collect::<Result<_>>().map(Some)
}

/// The curvature of a cloud's energy with itself, unless the sum has that already.
fn conductor_hardness(atoms: &Atoms, atom: usize, options: &Options) -> Result<f64> {
    match atoms.widths.get(atom) {
        Some(&width) if width > 0.0 => Ok(if options.self_term { 0.0 } else { 1.0 / (width * PI.sqrt()) }),
        _ => Err(Error::invalid(
            "hardness",
            format!("atom {atom} is a point charge, so it needs one; give hardnesses or widths"),
        )),
    }
}
