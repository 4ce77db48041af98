//! The atoms that have terms, and the coefficients of their pairs. Lengths are in cutoffs, and energies in mean depths.

use std::array::from_fn;
use std::fmt::Debug;

use pme::domain::ACTIVE;
use pme::ranks::Label;
use pme_core::communicator::Communicator;
use pme_core::{Error, Result};

use super::description::{Indexing, LennardJones, Mixing};
use crate::modifier::Coefficients;

/// Within this, every coefficient stays in the range of `f64`.
const MAX_SIGMA_IN_CUTOFFS: f64 = 1e6;
const MAX_EPSILON: f64 = 1e60;

/// How the coefficients of a pair follow from the values of its atoms.
#[derive(Debug)]
pub(crate) enum Rule {
    /// The values are σ/2 and 2√ε.
    LorentzBerthelot,
    /// The values are √c₁₂ and √c₆.
    Geometric,
    /// The first value is the atom's row in this square table.
    Table { rows: usize, entries: Vec<Coefficients> },
}

#[derive(Debug)]
pub(crate) struct Parameters {
    /// The host's index of each atom, in ascending order.
    pub atoms: Vec<usize>,
    /// The number of those on all ranks.
    pub count: usize,
    /// The two values of the rule, the atom's coefficient c on the mesh, which has c₁c₂ of each pair's c₆, and [`ACTIVE`].
    pub values: Vec<Label>,
    pub rule: Rule,
    /// The mean ε, which is the unit of energy.
    pub depth: f64,
    /// The mean σ, weighted by ε.
    pub diameter: f64,
    pub suits_single_precision: bool,
}

/// σ and ε.
type Well = [f64; 2];

fn coefficients([sigma, epsilon]: Well) -> Coefficients {
    [4.0 * epsilon * sigma.powi(12), 4.0 * epsilon * sigma.powi(6)]
}

/// Checks the σ and ε of `owner`, and returns them with σ in cutoffs.
pub(crate) fn checked_well(owner: impl Fn() -> String, sigma: f64, epsilon: f64, cutoff: f64) -> Result<Well> {
    for (name, value, limit) in [("sigma", sigma, MAX_SIGMA_IN_CUTOFFS * cutoff), ("epsilon", epsilon, MAX_EPSILON)] {
        if !(0.0..=limit).contains(&value) {
            let reason = format!("that of {} is {value:e}, outside the range from 0 to {limit:e}", owner());
            return Err(Error::invalid(name, reason));
        }
    }
    Ok([sigma / cutoff, epsilon])
}

/// The checked wells of one rank's atoms.
pub(crate) enum Wells<'a> {
    ByAtom(Vec<Well>, Mixing),
    /// With the type of each atom.
    ByTypePair(Vec<Well>, &'a [usize]),
}

impl<'a> Wells<'a> {
    pub fn new(terms: &'a LennardJones, atoms: usize) -> Result<Self> {
        match &terms.indexing {
            Indexing::ByAtom(mixing) => Ok(Self::ByAtom(wells_by_atom(terms, atoms)?, *mixing)),
            Indexing::ByTypePair(types) => {
                Error::check_length("types", atoms, types.len())?;
                Ok(Self::ByTypePair(wells_by_type_pair(terms, types)?, types))
            }
        }
    }

    /// What all ranks have to agree on: the mixing rule, or a checksum of the table.
    pub fn shared(&self) -> impl Debug {
        let mix = |sum: u64, value: &f64| sum.rotate_left(7).wrapping_add(value.to_bits());
        match self {
            Self::ByAtom(_, mixing) => Ok(*mixing),
            Self::ByTypePair(table, _) => Err(table.as_flattened().iter().fold(0, mix)),
        }
    }
}

/// The rule by which a square `table` follows from its diagonal, if any. Mixing is faster than looking up.
fn mixing_of(table: &[Well]) -> Option<Mixing> {
    /// A table that was computed from a rule is this close to it.
    const ROUNDING: f64 = 1e-14;
    let rows = table.len().isqrt();
    [Mixing::Geometric, Mixing::LorentzBerthelot].into_iter().find(|&mixing| {
        table.iter().enumerate().all(|(entry, &well)| {
            let [[own_sigma, own_epsilon], [sigma, epsilon]] =
                [entry / rows, entry % rows].map(|row| table[row * (rows + 1)]);
            let sigma =
                if mixing == Mixing::Geometric { (own_sigma * sigma).sqrt() } else { 0.5 * (own_sigma + sigma) };
            let [mixed, given] = [[sigma, (own_epsilon * epsilon).sqrt()], well].map(zero_if_flat);
            mixed[1] + given[1] == 0.0 || (0..2).all(|k| (mixed[k] - given[k]).abs() <= ROUNDING * given[k])
        })
    })
}

impl Parameters {
    pub fn new(wells: &Wells, has_mesh: bool, ranks: &dyn Communicator) -> Self {
        let mut parameters = match wells {
            Wells::ByAtom(wells, mixing) => Self::mixed(wells, *mixing, has_mesh, ranks),
            Wells::ByTypePair(table, types) => match mixing_of(table) {
                Some(mixing) => {
                    let own = |&row: &usize| table[row * (table.len().isqrt() + 1)];
                    Self::mixed(&types.iter().map(own).collect::<Vec<_>>(), mixing, has_mesh, ranks)
                }
                None => Self::tabulated(types, table, has_mesh, ranks),
            },
        };
        parameters.suits_single_precision = !ranks.any(!parameters.fits_single_precision());
        parameters
    }

    /// Takes the atoms whose well has a depth, and leaves their values to be filled in.
    fn with_atoms(wells: impl Iterator<Item = Well>, rule: Rule, ranks: &dyn Communicator) -> Self {
        let (mut atoms, mut depths, mut moments) = (Vec::new(), 0.0, 0.0);
        for (atom, [sigma, epsilon]) in wells.enumerate().filter(|(_, well)| well[1] > 0.0) {
            atoms.push(atom);
            (depths, moments) = (depths + epsilon, moments + epsilon * sigma);
        }
        let [count, depths, moments] = ranks.summed([atoms.len() as f64, depths, moments]);
        let (atoms, count, depth, diameter) = if moments > 0.0 {
            (atoms, count as usize, depths / count, moments / depths)
        } else {
            (Vec::new(), 0, 1.0, 1.0)
        };
        Self { atoms, count, values: Vec::new(), rule, depth, diameter, suits_single_precision: false }
    }

    fn mixed(wells: &[Well], mixing: Mixing, has_mesh: bool, ranks: &dyn Communicator) -> Self {
        // An atom with no diameter still meets others under the arithmetic mean.
        let mut parameters = match mixing {
            Mixing::LorentzBerthelot => Self::with_atoms(wells.iter().copied(), Rule::LorentzBerthelot, ranks),
            Mixing::Geometric => Self::with_atoms(wells.iter().map(|&well| zero_if_flat(well)), Rule::Geometric, ranks),
        };
        let values = |&atom: &usize| {
            let (sigma, epsilon) = (wells[atom][0], wells[atom][1] / parameters.depth);
            let roots = coefficients([sigma, epsilon]).map(f64::sqrt);
            let on_mesh = if has_mesh { roots[1] } else { 0.0 };
            match mixing {
                Mixing::LorentzBerthelot => [0.5 * sigma, 2.0 * epsilon.sqrt(), on_mesh, ACTIVE],
                Mixing::Geometric => [roots[0], roots[1], on_mesh, ACTIVE],
            }
        };
        parameters.values = parameters.atoms.iter().map(values).collect();
        parameters
    }

    fn tabulated(types: &[usize], wells: &[Well], has_mesh: bool, ranks: &dyn Communicator) -> Self {
        let (rows, mut is_used) = (wells.len().isqrt(), vec![0.0; wells.len().isqrt()]);
        types.iter().for_each(|&row| is_used[row] = 1.0);
        ranks.max(&mut is_used);
        let deepest = |row: usize| {
            let met = (0..rows)
                .filter(|&column| is_used[column] > 0.0)
                .map(|column| zero_if_flat(wells[row * rows + column]));
            met.max_by(|a, b| a[1].total_cmp(&b[1])).unwrap_or_default()
        };
        // A type that meets only others has its deepest well in place of its own.
        let own = |row: usize| Some(zero_if_flat(wells[row * (rows + 1)])).filter(|well| well[1] > 0.0);
        let by_type: Vec<Well> = (0..rows).map(|row| own(row).unwrap_or_else(|| deepest(row))).collect();
        let with_atoms = Self::with_atoms(types.iter().map(|&row| by_type[row]), Rule::Geometric, ranks);
        let entries: Vec<_> =
            wells.iter().map(|&[sigma, epsilon]| coefficients([sigma, epsilon / with_atoms.depth])).collect();
        let on_mesh = |row: usize| if has_mesh { entries[row * (rows + 1)][1].sqrt() } else { 0.0 };
        let values =
            with_atoms.atoms.iter().map(|&atom| [types[atom] as f64, 0.0, on_mesh(types[atom]), ACTIVE]).collect();
        Self { values, rule: Rule::Table { rows, entries }, ..with_atoms }
    }

    /// The values of so many `atoms` of the host, with zeros for those without terms.
    pub fn labels(&self, atoms: usize) -> Vec<Label> {
        let mut labels = vec![[0.0; 4]; atoms];
        self.atoms.iter().zip(&self.values).for_each(|(&atom, &values)| labels[atom] = values);
        labels
    }

    /// The coefficients of two atoms within the cutoff, less what the mesh has.
    pub fn between(&self, [own, other]: [&Label; 2]) -> Coefficients {
        let [c12, c6] = match &self.rule {
            Rule::LorentzBerthelot => coefficients([own[0] + other[0], 0.25 * own[1] * other[1]]),
            Rule::Geometric => [own[0] * other[0], own[1] * other[1]],
            Rule::Table { rows, entries } => entries[own[0] as usize * rows + other[0] as usize],
        };
        [c12, c6 - own[2] * other[2]]
    }

    /// A function that gives the sums of an atom's coefficients with all N atoms, itself included, in O(1).
    pub fn with_all(&self, ranks: &dyn Communicator) -> Box<dyn Fn(&Label) -> Coefficients + Send + Sync> {
        let sum = |term: &dyn Fn(&Label) -> f64| self.values.iter().map(term).sum::<f64>();
        match &self.rule {
            // The binomial theorem splits (σ₁/2 + σ₂/2)ⁿ into sums over single atoms.
            Rule::LorentzBerthelot => {
                let moments: [f64; 13] =
                    ranks.summed(from_fn(|power| sum(&|values| values[1] * values[0].powi(power as i32))));
                let binomial =
                    |n: usize, k: usize| (0..k).fold(1.0, |value, i| value * (n - i) as f64 / (i + 1) as f64);
                let polynomials = [12, 6].map(|n| (0..=n).map(|k| binomial(n, k) * moments[k]).collect::<Vec<_>>());
                Box::new(move |own| {
                    polynomials.each_ref().map(|terms| own[1] * terms.iter().fold(0.0, |sum, term| sum * own[0] + term))
                })
            }
            Rule::Geometric => {
                let sums = ranks.summed([0, 1].map(|kind| sum(&|values| values[kind])));
                Box::new(move |own| [own[0] * sums[0], own[1] * sums[1]])
            }
            Rule::Table { rows, entries } => {
                let mut counts = vec![0.0; *rows];
                self.values.iter().for_each(|values| counts[values[0] as usize] += 1.0);
                ranks.sum(&mut counts);
                let of_row = |row: &[Coefficients]| {
                    [0, 1].map(|kind| row.iter().zip(&counts).map(|(entry, count)| count * entry[kind]).sum())
                };
                let by_row: Vec<Coefficients> = entries.chunks((*rows).max(1)).map(of_row).collect();
                Box::new(move |own| by_row[own[0] as usize])
            }
        }
    }

    /// Whether single precision has the range for each c₁₂, which is the first to leave it.
    fn fits_single_precision(&self) -> bool {
        let is_in_range = |c12: f64| c12 == 0.0 || (1e-30..1e20).contains(&c12);
        match &self.rule {
            Rule::Table { entries, .. } => entries.iter().all(|entry| is_in_range(entry[0])),
            _ => self.values.iter().all(|atom| is_in_range(self.between([atom, atom])[0])),
        }
    }
}

fn zero_if_flat(well: Well) -> Well {
    if well[0] > 0.0 { well } else { [0.0; 2] }
}

fn wells_by_atom(terms: &LennardJones, atoms: usize) -> Result<Vec<Well>> {
    Error::check_length("sigmas", atoms, terms.sigmas.len())?;
    Error::check_length("epsilons", atoms, terms.epsilons.len())?;
    let well = |atom| checked_well(|| format!("atom {atom}"), terms.sigmas[atom], terms.epsilons[atom], terms.cutoff);
    (0..atoms).map(well).collect()
}

fn wells_by_type_pair(terms: &LennardJones, types: &[usize]) -> Result<Vec<Well>> {
    let (entries, rows) = (terms.sigmas.len(), terms.sigmas.len().isqrt());
    if rows * rows != entries {
        return Err(Error::invalid("sigmas", format!("{entries} entries do not make a square table")));
    }
    Error::check_length("epsilons", entries, terms.epsilons.len())?;
    if let Some(atom) = types.iter().position(|&row| row >= rows) {
        let reason =
            format!("that of atom {atom} is {}, but the tables have {rows} types, counted from 0", types[atom]);
        return Err(Error::invalid("type", reason));
    }
    let well = |entry: usize| {
        let owner = || format!("types {} and {}", entry / rows, entry % rows);
        let well = checked_well(owner, terms.sigmas[entry], terms.epsilons[entry], terms.cutoff)?;
        // Tables that were computed from a mixing rule may be symmetric only to rounding.
        let mirror = entry % rows * rows + entry / rows;
        let differs = |table: &[f64]| (table[entry] - table[mirror]).abs() > 1e-14 * table[entry];
        if differs(&terms.sigmas) || differs(&terms.epsilons) {
            return Err(Error::invalid("table", format!("it is not symmetric in {}", owner())));
        }
        Ok(well)
    };
    (0..entries).map(well).collect()
}
