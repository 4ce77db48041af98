//! The options of `pme equilibrate` that describe the free atoms.

use clap::Args;
use pme::Condition;
use pme_io::Frame;

use crate::source::name_and_value;
use crate::species::by_name;

#[derive(Args)]
#[command(next_help_heading = "Free atoms")]
pub struct FreeJob {
    /// The species whose charges are free [default: where a column `free` is 1, or those in --potential and
    /// --group-charge, or all].
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    pub free: Vec<String>,
    /// The χ of each free species [default: a column `electronegativity`, or zero].
    #[arg(long, value_name = "NAME=CHI,…", value_delimiter = ',', value_parser = name_and_value)]
    pub electronegativity: Vec<(String, f64)>,
    /// The η of each free species, with that of its own cloud [default: a column `hardness`, or a perfect conductor's].
    #[arg(long, value_name = "NAME=ETA,…", value_delimiter = ',', value_parser = name_and_value)]
    pub hardness: Vec<(String, f64)>,
    /// The column that divides the free atoms into groups, such as molecule or species.
    #[arg(long, value_name = "COLUMN")]
    pub groups: Option<String>,
    /// The potential that each group is held at [default: zero].
    #[arg(long, value_name = "GROUP=V,…", value_delimiter = ',', value_parser = name_and_value, requires = "groups")]
    pub potential: Vec<(String, f64)>,
    /// The fixed sum of each group's charges.
    #[arg(long, value_name = "GROUP=Q,…", value_delimiter = ',', value_parser = name_and_value, requires = "groups")]
    pub group_charge: Vec<(String, f64)>,
    /// The sum of all free charges.
    #[arg(long, value_name = "Q", default_value_t = 0.0)]
    pub total: f64,
    /// Leave that sum free, in bulk or open space.
    #[arg(long, conflicts_with = "total")]
    pub no_total: bool,
    /// The iterations after which to give up.
    #[arg(long, value_name = "N", default_value_t = 500)]
    pub max_iterations: usize,
}

/// The free atoms of one frame.
pub struct Free {
    atoms: Vec<usize>,
    electronegativity: Option<Vec<f64>>,
    hardness: Option<Vec<f64>>,
    groups: Vec<usize>,
    conditions: Vec<Condition>,
    pub group_names: Vec<String>,
}

impl FreeJob {
    /// `groups` has the names of all groups of the `frame`, and that of each atom.
    pub fn select(&self, frame: &Frame, (names, indices): (&[String], &[usize])) -> Result<Free, String> {
        let mut set = vec![None; names.len()];
        let potentials = self.potential.iter().map(|(name, value)| (name, Condition::Potential(*value)));
        for (name, condition) in
            potentials.chain(self.group_charge.iter().map(|(name, value)| (name, Condition::Charge(*value))))
        {
            let group =
                names.iter().position(|known| known == name).ok_or(format!("there is no group named {name:?}"))?;
            if set[group].replace(condition).is_some() {
                return Err(format!("the group {name:?} has two conditions"));
            }
        }
        let atoms = self.free_atoms(frame, |atom| set[indices[atom]].is_some())?;
        let mut used: Vec<usize> = atoms.iter().map(|&atom| indices[atom]).collect();
        used.sort_unstable();
        used.dedup();
        if let Some(group) = (0..names.len()).find(|group| set[*group].is_some() && used.binary_search(group).is_err())
        {
            return Err(format!("the group {:?} has no free atoms", names[group]));
        }
        let values = |name: &str, given: &[(String, f64)]| match given {
            [] => Ok(frame.column(name).map(|values| atoms.iter().map(|&atom| values[atom]).collect())),
            _ => by_name(frame, name, given, atoms.iter().copied(), None).map(Some),
        };
        Ok(Free {
            electronegativity: values("electronegativity", &self.electronegativity)?,
            hardness: values("hardness", &self.hardness)?,
            groups: atoms.iter().map(|&atom| used.partition_point(|&group| group < indices[atom])).collect(),
            conditions: used.iter().map(|&group| set[group].unwrap_or(Condition::Potential(0.0))).collect(),
            group_names: used.iter().map(|&group| names[group].clone()).collect(),
            atoms,
        })
    }

    fn free_atoms(&self, frame: &Frame, has_condition: impl Fn(usize) -> bool) -> Result<Vec<usize>, String> {
        let all = 0..frame.positions.len();
        if !self.free.is_empty() {
            let marked: Vec<_> = self.free.iter().map(|name| (name.clone(), 1.0)).collect();
            let flags = by_name(frame, "free", &marked, all.clone(), Some(0.0))?;
            return Ok(all.filter(|&atom| flags[atom] != 0.0).collect());
        }
        Ok(match frame.groups("free") {
            Some((values, indices)) => {
                let flag = |value: &String| match value.to_ascii_lowercase().as_str() {
                    "1" | "t" | "true" => Ok(true),
                    "0" | "f" | "false" => Ok(false),
                    _ => Err(format!("the column free holds {value:?}, but needs 0 or 1, or F or T")),
                };
                let flags = values.iter().map(flag).collect::<Result<Vec<_>, _>>()?;
                all.filter(|&atom| flags[indices[atom]]).collect()
            }
            None if self.potential.is_empty() && self.group_charge.is_empty() => all.collect(),
            None => all.filter(|&atom| has_condition(atom)).collect(),
        })
    }
}

impl Free {
    pub fn len(&self) -> usize {
        self.atoms.len()
    }

    pub fn view(&self, job: &FreeJob) -> pme::FreeCharges<'_> {
        let free = pme::FreeCharges::new(&self.atoms).groups(&self.groups, &self.conditions);
        let free = self.electronegativity.iter().fold(free, |free, values| free.electronegativity(values));
        let free = self.hardness.iter().fold(free, |free, values| free.hardness(values));
        free.total((!job.no_total).then_some(job.total)).max_iterations(job.max_iterations)
    }
}
