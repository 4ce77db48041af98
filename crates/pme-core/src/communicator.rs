//! The ranks that share a system, as the stages see them. One machine by itself is a single rank.
//!
//! Every method of [`Communicator`] is collective: all ranks call it, in the same order. So a branch around one may depend
//! only on values that all ranks have, and a failure of one rank has to pass through `agree`.
#![allow(missing_docs, reason = "plumbing")]

use std::fmt::Debug;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;

use bytemuck::Pod;

use crate::{Cell, Error, Result};

pub trait Communicator {
    fn rank(&self) -> usize;

    fn size(&self) -> usize;

    /// Replaces each value by its sum over the ranks, with the same bits on all.
    fn sum(&self, values: &mut [f64]);

    /// Replaces each value, which is never NaN, by the greatest over the ranks.
    fn max(&self, values: &mut [f64]);

    /// The error of the lowest rank that has one.
    fn first_error(&self, own: Option<Error>) -> Option<Error>;

    /// Sends one buffer to each other rank, and fills one from each. Both sides know the lengths.
    fn exchange(&self, sends: Vec<&[u8]>, receives: Vec<&mut [u8]>);
}

impl dyn Communicator + '_ {
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        self.first_error(result.as_ref().err().cloned()).map_or(result, Err)
    }

    pub fn summed<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.sum(&mut values);
        values
    }

    /// Sums several arrays in one call.
    pub fn sum_parts(&self, parts: &mut [&mut [f64]]) {
        if self.size() > 1 {
            let mut values: Vec<f64> = parts.iter().flat_map(|part| part.iter().copied()).collect();
            self.sum(&mut values);
            parts.iter_mut().flat_map(|part| part.iter_mut()).zip(values).for_each(|(part, sum)| *part = sum);
        }
    }

    pub fn greatest<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.max(&mut values);
        values
    }

    pub fn any(&self, condition: bool) -> bool {
        self.greatest([condition.into()])[0] > 0.0
    }

    /// Whether `value` prints the same on all ranks.
    pub fn is_same(&self, value: &impl Debug) -> bool {
        if self.size() == 1 {
            return true;
        }
        // Twelve bits are dropped, so that the hash is exact as a number.
        let hash = (BuildHasherDefault::<DefaultHasher>::default().hash_one(format!("{value:?}")) >> 12) as f64;
        let [greatest, negated_least] = self.greatest([hash, -hash]);
        greatest == -negated_least
    }

    /// [`Communicator::exchange`] for typed buffers.
    pub fn trade<'a, X: Pod>(&self, sends: impl Iterator<Item = &'a [X]>, receives: impl Iterator<Item = &'a mut [X]>) {
        self.exchange(sends.map(bytemuck::cast_slice).collect(), receives.map(bytemuck::cast_slice_mut).collect());
    }

    /// [`Communicator::exchange`] for one whole vector to and from each rank.
    pub fn trade_vectors<X: Pod>(&self, sends: &[Vec<X>], receives: &mut [Vec<X>]) {
        self.trade(sends.iter().map(Vec::as_slice), receives.iter_mut().map(Vec::as_mut_slice));
    }
}

pub struct SingleRank;

impl Communicator for SingleRank {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn sum(&self, _: &mut [f64]) {}

    fn max(&self, _: &mut [f64]) {}

    fn first_error(&self, own: Option<Error>) -> Option<Error> {
        own
    }

    fn exchange(&self, _: Vec<&[u8]>, _: Vec<&mut [u8]>) {}
}

/// Ranks on a grid across the first two cell vectors. Each has a domain that spans the third.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decomposition(pub [usize; 2]);

impl Decomposition {
    pub const WHOLE: Self = Self([1, 1]);

    /// The decomposition of a bulk cell or slab with the least halo, for pairs up to `reach`. Open axes stay whole.
    pub fn new(cell: &Cell, reach: f64, ranks: usize) -> Self {
        /// Dividing the second axis costs one more transpose of the mesh.
        const SECOND_TRANSPOSE: f64 = 1.15;
        let reach = reach.max(1e-3 * cell.least_height());
        let growth = |axis: usize, count: usize| match count {
            1 => 1.0,
            _ if !cell.periodic()[axis] => f64::INFINITY,
            // The halo lies on one side along the first axis, and on both along the second.
            _ => 1.0 + [1.8, 3.2][axis] * reach * count as f64 / cell.heights()[axis],
        };
        let cost = |&[x, y]: &[usize; 2]| growth(0, x) * growth(1, y) * if y > 1 { SECOND_TRANSPOSE } else { 1.0 };
        let grids = (1..=ranks).filter(|&y| ranks.is_multiple_of(y)).map(|y| [ranks / y, y]);
        Self(grids.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or([1, 1]))
    }

    /// A decomposition that the user chose.
    pub fn checked(counts: [usize; 2], cell: &Cell, ranks: usize) -> Result<Self> {
        if counts[0].checked_mul(counts[1]) != Some(ranks)
            || (0..2).any(|axis| counts[axis] > 1 && !cell.periodic()[axis])
        {
            return Err(Error::invalid(
                "domains",
                format!("{counts:?} must multiply to the {ranks} ranks, with 1 on an open axis"),
            ));
        }
        Ok(Self(counts))
    }

    pub fn rank_at(self, [x, y]: [usize; 2]) -> usize {
        x * self.0[1] + y
    }

    pub fn place_of(self, rank: usize) -> [usize; 2] {
        [rank / self.0[1], rank % self.0[1]]
    }

    /// The share that `rank` has of `len` things which are divided like `axis`.
    pub fn part(self, rank: usize, axis: usize, len: usize) -> Range<usize> {
        let index = self.place_of(rank)[axis];
        index * len / self.0[axis]..(index + 1) * len / self.0[axis]
    }
}
