//! The atoms that have terms, and the coefficients of their pairs. Lengths are in cutoffs, and energies in mean depths.

use std::array::from_fn;

use pme_core::{Error, Result};

use crate::description::{Indexing, LennardJones, LongRange, Mixing};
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
    /// The solver's index of each atom, in ascending order.
    pub atoms: Vec<usize>,
    /// The two values of the rule, and the atom's coefficient c on the mesh, which has c₁c₂ of each pair's c₆.
    pub values: Vec<[f64; 3]>,
    pub rule: Rule,
    /// The mean ε, which is the unit of energy.
    pub depth: f64,
    /// The mean σ, weighted by ε.
    pub diameter: f64,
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

impl Parameters {
    pub fn new(terms: &LennardJones, atoms: usize) -> Result<Self> {
        let has_mesh = terms.long_range == LongRange::Mesh;
        match &terms.indexing {
            Indexing::ByAtom(mixing) => Ok(Self::mixed(&wells_by_atom(terms, atoms)?, *mixing, has_mesh)),
            Indexing::ByTypePair(types) => {
                Error::check_length("types", atoms, types.len())?;
                Ok(Self::tabulated(types, &wells_by_type_pair(terms, types)?, has_mesh))
            }
        }
    }

    /// Takes the atoms whose well has a depth, and leaves their values to be filled in.
    fn with_atoms(wells: impl Iterator<Item = Well>, rule: Rule) -> Self {
        let (mut atoms, mut depths, mut moments) = (Vec::new(), 0.0, 0.0);
        for (atom, [sigma, epsilon]) in wells.enumerate().filter(|(_, well)| well[1] > 0.0) {
            atoms.push(atom);
            (depths, moments) = (depths + epsilon, moments + epsilon * sigma);
        }
        if moments == 0.0 {
            return Self { atoms: Vec::new(), values: Vec::new(), rule, depth: 1.0, diameter: 1.0 };
        }
        Self { depth: depths / atoms.len() as f64, diameter: moments / depths, atoms, values: Vec::new(), rule }
    }

    fn mixed(wells: &[Well], mixing: Mixing, has_mesh: bool) -> Self {
        // An atom with no diameter still meets others under the arithmetic mean.
        let mut parameters = match mixing {
            Mixing::LorentzBerthelot => Self::with_atoms(wells.iter().copied(), Rule::LorentzBerthelot),
            Mixing::Geometric => Self::with_atoms(wells.iter().map(|&well| zero_if_flat(well)), Rule::Geometric),
        };
        let values = |&atom: &usize| {
            let (sigma, epsilon) = (wells[atom][0], wells[atom][1] / parameters.depth);
            let roots = coefficients([sigma, epsilon]).map(f64::sqrt);
            let on_mesh = if has_mesh { roots[1] } else { 0.0 };
            match mixing {
                Mixing::LorentzBerthelot => [0.5 * sigma, 2.0 * epsilon.sqrt(), on_mesh],
                Mixing::Geometric => [roots[0], roots[1], on_mesh],
            }
        };
        parameters.values = parameters.atoms.iter().map(values).collect();
        parameters
    }

    fn tabulated(types: &[usize], wells: &[Well], has_mesh: bool) -> Self {
        let (rows, mut is_used) = (wells.len().isqrt(), vec![false; wells.len().isqrt()]);
        types.iter().for_each(|&row| is_used[row] = true);
        let deepest = |row: usize| {
            let met =
                (0..rows).filter(|&column| is_used[column]).map(|column| zero_if_flat(wells[row * rows + column]));
            met.max_by(|a, b| a[1].total_cmp(&b[1])).unwrap_or_default()
        };
        // A type that meets only others has its deepest well in place of its own.
        let own = |row: usize| Some(zero_if_flat(wells[row * (rows + 1)])).filter(|well| well[1] > 0.0);
        let by_type: Vec<Well> = (0..rows).map(|row| own(row).unwrap_or_else(|| deepest(row))).collect();
        let Self { atoms, depth, diameter, .. } =
            Self::with_atoms(types.iter().map(|&row| by_type[row]), Rule::Geometric);
        let entries: Vec<_> = wells.iter().map(|&[sigma, epsilon]| coefficients([sigma, epsilon / depth])).collect();
        let on_mesh = |row: usize| if has_mesh { entries[row * (rows + 1)][1].sqrt() } else { 0.0 };
        let values = atoms.iter().map(|&atom| [types[atom] as f64, 0.0, on_mesh(types[atom])]).collect();
        Self { atoms, values, rule: Rule::Table { rows, entries }, depth, diameter }
    }

    /// The coefficients of two of the atoms within the cutoff, less what the mesh has.
    pub fn between(&self, pair: [usize; 2]) -> Coefficients {
        let [own, other] = pair.map(|atom| self.values[atom]);
        let [c12, c6] = match &self.rule {
            Rule::LorentzBerthelot => coefficients([own[0] + other[0], 0.25 * own[1] * other[1]]),
            Rule::Geometric => [own[0] * other[0], own[1] * other[1]],
            Rule::Table { rows, entries } => entries[own[0] as usize * rows + other[0] as usize],
        };
        [c12, c6 - own[2] * other[2]]
    }

    /// The sums of the coefficients over all N² ordered pairs, in O(N).
    pub fn summed(&self) -> Coefficients {
        let sum = |term: &dyn Fn(&[f64; 3]) -> f64| self.values.iter().map(term).sum::<f64>();
        match &self.rule {
            // The binomial theorem splits (σ₁/2 + σ₂/2)ⁿ into sums over single atoms.
            Rule::LorentzBerthelot => {
                let moments: [f64; 13] = from_fn(|power| sum(&|values| values[1] * values[0].powi(power as i32)));
                let binomial =
                    |n: usize, k: usize| (0..k).fold(1.0, |value, i| value * (n - i) as f64 / (i + 1) as f64);
                [12, 6].map(|n| (0..=n).map(|k| binomial(n, k) * moments[k] * moments[n - k]).sum())
            }
            Rule::Geometric => [0, 1].map(|kind| sum(&|values| values[kind]).powi(2)),
            Rule::Table { rows, entries } => {
                let mut counts = vec![0.0; *rows];
                self.values.iter().for_each(|values| counts[values[0] as usize] += 1.0);
                let pairs = |entry: usize| counts[entry / rows] * counts[entry % rows];
                [0, 1].map(|kind| (0..entries.len()).map(|entry| pairs(entry) * entries[entry][kind]).sum())
            }
        }
    }

    /// Whether single precision has the range for each c₁₂, which is the first to leave it.
    pub fn suits_single_precision(&self) -> bool {
        let is_in_range = |c12: f64| c12 == 0.0 || (1e-30..1e20).contains(&c12);
        match &self.rule {
            Rule::Table { entries, .. } => entries.iter().all(|entry| is_in_range(entry[0])),
            _ => (0..self.atoms.len()).all(|atom| is_in_range(self.between([atom, atom])[0])),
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
