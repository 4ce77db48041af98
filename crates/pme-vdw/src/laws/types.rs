//! The types that take part, the law of each two, and the labels of their atoms.

use pme::domain::{ACTIVE, PASSIVE};
use pme::ranks::Label;
use pme_core::communicator::Communicator;
use pme_core::{Error, Result};

use super::truncated::Truncated;

/// The kernel has a square table of all.
const MAX_TYPES: f64 = 2048.0;

pub(super) struct Types {
    /// The laws that have atoms of both their types, the most frequent pairs first.
    pub laws: Vec<Truncated>,
    /// The number of pairs of atoms that each law has, at any distance.
    pub pairs: Vec<f64>,
    /// The user's number of the type in each row, in ascending order.
    numbers: Vec<usize>,
    /// The atoms of all ranks in each row.
    counts: Vec<f64>,
    /// Flags rows that have no law among each other.
    passive: Vec<bool>,
    /// The index of the law of each two rows.
    square: Vec<Option<u32>>,
}

impl Types {
    /// `types` has that of each of this rank's atoms, unless its factor is zero.
    pub fn new(mut laws: Vec<Truncated>, types: &[Option<usize>], ranks: &dyn Communicator) -> Result<Self> {
        let named = numbers_in(&laws);
        let (mut counts, place) = (vec![0.0; named.len()], |number: usize| named.binary_search(&number));
        types.iter().flatten().filter_map(|&number| place(number).ok()).for_each(|place| counts[place] += 1.0);
        ranks.sum(&mut counts);
        let count = |number: usize| place(number).map_or(0.0, |place| counts[place]);
        let pairs_of =
            |&Truncated { types: [a, b], .. }: &Truncated| count(a) * count(b) * if a == b { 0.5 } else { 1.0 };
        laws.retain(|law| pairs_of(law) > 0.0);
        laws.sort_by(|a, b| pairs_of(b).total_cmp(&pairs_of(a)));

        let numbers = numbers_in(&laws);
        Error::check_limit("the number of types that have atoms and pair laws", numbers.len() as f64, MAX_TYPES)?;
        let mut square = vec![None; numbers.len().pow(2)];
        for (law, index) in laws.iter().zip(0..) {
            let [a, b] = law.types.map(|number| numbers.partition_point(|&other| other < number));
            (square[a * numbers.len() + b], square[b * numbers.len() + a]) = (Some(index), Some(index));
        }
        let (pairs, counts) = (laws.iter().map(pairs_of).collect(), numbers.iter().copied().map(count).collect());
        let types = Self { laws, pairs, numbers, counts, passive: Vec::new(), square };
        Ok(Self { passive: types.passive_rows(), ..types })
    }

    pub fn rows(&self) -> usize {
        self.numbers.len()
    }

    pub fn atoms(&self) -> f64 {
        self.counts.iter().sum()
    }

    pub fn passive_share(&self) -> f64 {
        self.counts.iter().zip(&self.passive).filter(|row| *row.1).map(|row| row.0).sum::<f64>() / self.atoms()
    }

    /// The index of the law of two rows.
    pub fn law_of(&self, [a, b]: [usize; 2]) -> Option<usize> {
        self.square[a * self.rows() + b].map(|index| index as usize)
    }

    /// For each atom: its row, its `factor`, zero, and whether it is active or passive. Atoms without laws get zeros.
    pub fn labels(&self, types: &[Option<usize>], factor: impl Fn(usize) -> f64) -> Vec<Label> {
        let label = |(atom, number): (usize, &Option<usize>)| {
            let row = self.numbers.binary_search(number.as_ref()?).ok()?;
            Some([row as f64, factor(atom), 0.0, if self.passive[row] { PASSIVE } else { ACTIVE }])
        };
        types.iter().enumerate().map(|atom| label(atom).unwrap_or_default()).collect()
    }

    /// The rows with the most atoms are tried first.
    fn passive_rows(&self) -> Vec<bool> {
        let (mut passive, mut order) = (vec![false; self.rows()], Vec::from_iter(0..self.rows()));
        order.sort_by(|&a, &b| self.counts[b].total_cmp(&self.counts[a]));
        for row in order {
            let is_met = |other: usize| (passive[other] || other == row) && self.law_of([row, other]).is_some();
            passive[row] = !(0..self.rows()).any(is_met);
        }
        passive
    }
}

fn numbers_in(laws: &[Truncated]) -> Vec<usize> {
    let mut numbers: Vec<usize> = laws.iter().flat_map(|law| law.types).collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}
