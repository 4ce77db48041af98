//! The coefficients and the modified law on vectors. `parameters` and `modifier` have them written plainly.

use pme_realspace::{CLUSTER, PerMember};
use pme_simd::{Real, Vector};

use super::parameters::Rule;
use crate::Modifier;

/// What a vector of pairs gives.
pub(crate) struct PairValues<V> {
    /// Beyond the cutoff it is zero, unless the law is shifted.
    pub energy: V,
    pub force_over_r: V,
    /// 6 c₁₂/r¹⁴, from which the rounding error follows.
    pub stiffness: V,
}

#[derive(Debug)]
pub(crate) enum FastRule<T> {
    LorentzBerthelot,
    Geometric,
    Table { rows: usize, entries: Vec<[T; 4]> },
}

impl<T: Real> FastRule<T> {
    pub fn new(rule: &Rule) -> Self {
        match rule {
            Rule::LorentzBerthelot => Self::LorentzBerthelot,
            Rule::Geometric => Self::Geometric,
            Rule::Table { rows, entries } => Self::Table {
                rows: *rows,
                entries: entries.iter().map(|&[c12, c6]| [c12, c6, 0.0, 0.0].map(T::of)).collect(),
            },
        }
    }

    /// c₁₂ and c₆ of a cluster's members with a vector of others, from the values of both.
    #[inline(always)]
    pub fn between<V: Vector<Scalar = T>>(
        &self,
        isa: V::Isa,
        own: &PerMember<[T; 4]>,
        others: &[V; 4],
    ) -> [PerMember<V>; 2] {
        let [mut c12, mut c6] = [[V::zero(isa); CLUSTER]; 2];
        match self {
            Self::LorentzBerthelot => {
                for member in 0..CLUSTER {
                    let sigma = V::splat(isa, own[member][0]) + others[0];
                    let cube = sigma * sigma * sigma;
                    c6[member] = V::splat(isa, own[member][1]) * others[1] * (cube * cube);
                    c12[member] = c6[member] * (cube * cube);
                }
            }
            Self::Geometric => {
                for member in 0..CLUSTER {
                    c12[member] = V::splat(isa, own[member][0]) * others[0];
                    c6[member] = V::splat(isa, own[member][1]) * others[1];
                }
            }
            Self::Table { rows, entries } => {
                for member in 0..CLUSTER {
                    let row = &entries[own[member][0].whole() * rows..][..*rows];
                    [c12[member], c6[member], ..] = V::from_quads(
                        #[inline(always)]
                        |lane| V::Quad::load(isa, &row[others[0].lanes()[lane].whole()]),
                    );
                }
            }
        }
        for member in 0..CLUSTER {
            c6[member] = (-V::splat(isa, own[member][2])).mul_add(others[2], c6[member]);
        }
        [c12, c6]
    }
}

/// A modifier with its constants.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Law<T> {
    Plain,
    Shift,
    Switch {
        start: T,
        per_width: T,
    },
    /// A switch whose start and width are in r².
    CharmmSwitch {
        start: T,
        per_width: T,
    },
    /// For the repulsion and the attraction: the factor beyond the start, and the shift below it.
    ForceSwitch {
        start_squared: T,
        factors: [T; 2],
        shifts: [T; 2],
        /// Set if the force is LAMMPS's: the inverse of the switch's width in r².
        per_width: Option<T>,
    },
}

impl<T: Real> Law<T> {
    pub fn new(modifier: Modifier) -> Self {
        match modifier {
            Modifier::None => Self::Plain,
            Modifier::Shift => Self::Shift,
            Modifier::Switch { start } => Self::Switch { start: T::of(start), per_width: T::of(1.0 / (1.0 - start)) },
            Modifier::CharmmSwitch { start } => {
                Self::CharmmSwitch { start: T::of(start * start), per_width: T::of(1.0 / (1.0 - start * start)) }
            }
            Modifier::CharmmForceSwitch { start } | Modifier::LammpsForceSwitch { start } => Self::ForceSwitch {
                start_squared: T::of(start * start),
                factors: [6, 3].map(|n| T::of(1.0 / (1.0 - start.powi(n)))),
                shifts: [6, 3].map(|n| T::of(start.powi(-n))),
                per_width: matches!(modifier, Modifier::LammpsForceSwitch { .. })
                    .then(|| T::of(1.0 / (1.0 - start * start))),
            },
        }
    }

    #[inline(always)]
    pub fn is_shifted(&self) -> bool {
        matches!(self, Self::Shift | Self::ForceSwitch { .. })
    }

    /// For a pair that does not count, the `inverse` of r² must be zero, and r² about one at most. The force is then zero.
    #[inline(always)]
    pub fn at<V: Vector<Scalar = T>>(&self, isa: V::Isa, [c12, c6]: [V; 2], squared: V, inverse: V) -> PairValues<V> {
        let (zero, one, sixth) = (V::zero(isa), V::constant(isa, 1.0), inverse * inverse * inverse);
        let (repulsion, six_over_r2) = (c12 * sixth, V::constant(isa, 6.0) * inverse);
        let (net, to_force) = (c12.mul_add(sixth, -c6), six_over_r2 * sixth);
        let (energy, force_over_r) = (net * sixth, (repulsion + net) * to_force);
        let [energy, force_over_r] = match *self {
            Self::Plain => [energy, force_over_r],
            Self::Shift => [energy - (c12 - c6), force_over_r],
            Self::Switch { start, per_width } => {
                let (per_r, per_width) = (inverse.sqrt(), V::splat(isa, per_width));
                let x = squared.mul_add(per_r, V::splat(isa, -start)).max(zero) * per_width;
                let cubic =
                    V::constant(isa, -6.0).mul_add(x, V::constant(isa, 15.0)).mul_add(x, V::constant(isa, -10.0));
                let (switch, hump) = ((x * x * x).mul_add(cubic, one), (-x).mul_add(x, x));
                let fall = V::constant(isa, 30.0) * per_width * per_r * (hump * hump);
                [energy * switch, energy.mul_add(fall, force_over_r * switch)]
            }
            Self::CharmmSwitch { start, per_width } => {
                let y = squared.mul_add(V::splat(isa, per_width), V::splat(isa, -start * per_width)).max(zero);
                let switch = charmm_switch(isa, y);
                let fall = V::splat(isa, T::of(12.0) * per_width) * (-y).mul_add(y, y);
                [energy * switch, energy.mul_add(fall, force_over_r * switch)]
            }
            Self::ForceSwitch { start_squared, factors, shifts, per_width } => {
                let (third, start_squared) = (sixth.sqrt(), V::splat(isa, start_squared));
                let repulsion = c12 * V::splat(isa, factors[0]) * (sixth - one);
                let attraction = c6 * V::splat(isa, factors[1]) * (third - one);
                let inner = energy - c12 * V::splat(isa, shifts[0]) + c6 * V::splat(isa, shifts[1]);
                let outer = repulsion * (sixth - one) - attraction * (third - one);
                let outer_force = match per_width {
                    Some(per_width) => {
                        force_over_r * charmm_switch(isa, (squared - start_squared) * V::splat(isa, per_width))
                    }
                    None => ((repulsion + repulsion) * sixth - attraction * third) * six_over_r2,
                };
                [
                    inner.if_less_else(squared, start_squared, outer),
                    force_over_r.if_less_else(squared, start_squared, outer_force),
                ]
            }
        };
        PairValues { energy, force_over_r, stiffness: repulsion * to_force }
    }
}

/// 1 − 3y² + 2y³
#[inline(always)]
fn charmm_switch<V: Vector>(isa: V::Isa, y: V) -> V {
    (y * y).mul_add(y.mul_add(V::constant(isa, 2.0), V::constant(isa, -3.0)), V::constant(isa, 1.0))
}
