//! The instance of the pair loop for fitted laws.

use pme_realspace::{CLUSTER, ClusterPairs, PairLaw, PairLoop, PerMember};
use pme_simd::{Lookup, Real, Vector, Vectorized};

use super::fit::{LEAST_SQUARE, PIECE_BITS};
use super::table::{Table, rows_per_entry};
use crate::sum::{
    Findings, Kernel, Limits, Tally, WIDEST_BAND, list_left_out, run_pairs, separate_padding, squared_distances,
};

/// A limit on the error that only pieces without a fit reach.
const LOOSEST_FIT: f64 = 1e30;

impl<T: Real> Kernel<T> for Table<T> {
    fn run(&self, pairs: PairLoop<T>, limits: Limits, findings: &mut Findings) {
        let instructions = pairs.atoms.instructions();
        TableKernel { pairs, table: self, limits, findings }.run_on(instructions);
    }
}

struct TableKernel<'a, T> {
    pairs: PairLoop<'a, T>,
    table: &'a Table<T>,
    limits: Limits,
    findings: &'a mut Findings,
}

pme_simd::compile!(TableKernel);

impl<T: Real> Vectorized<T> for TableKernel<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
        let Self { mut pairs, table, limits, findings } = self;
        let band = (limits.band * table.most_stretch.sqrt()).min(WIDEST_BAND);
        let mut evaluator = Evaluator {
            table,
            bounds: [V::constant(isa, 1.0 - band), V::constant(isa, 1.0 + band)],
            // Any limit lets a law that is exactly zero count.
            fit_limit: V::constant(isa, limits.fit_error.min(LOOSEST_FIT) + T::min_positive_value().wide()),
            needs_energy: pairs.wanted.energy,
            squares: [V::zero(isa); 2],
            findings,
        };
        pairs.load::<V>(isa);
        pairs.put_first_parameter_in_sites();
        run_pairs(isa, pairs, &mut evaluator, |evaluator| evaluator.findings);
        let Evaluator { squares, findings: Findings { tally, .. }, .. } = evaluator;
        (tally.stiffness, tally.squared_fit_error) = (squares[0].sum().wide(), squares[1].sum().wide());
    }
}

struct Evaluator<'a, V: Vector> {
    table: &'a Table<V::Scalar>,
    /// Pairs count up to the first x, and are left out from there to the second.
    bounds: [V; 2],
    fit_limit: V,
    needs_energy: bool,
    /// Σ U″² and Σ δ².
    squares: [V; 2],
    findings: &'a mut Findings,
}

impl<V: Vector> PairLaw<V, 2> for Evaluator<'_, V> {
    #[inline(always)]
    fn evaluate(&mut self, mut pairs: ClusterPairs<V>, values: &mut [[PerMember<V>; 2]]) {
        separate_padding(&mut pairs);
        self.locate(&pairs, values);
        let is_plain = !self.table.has_factors && pairs.cluster.factors.is_empty() && !self.needs_energy;
        let worst = match is_plain && !V::IS_FALLBACK {
            true => self.apply::<true>(&pairs, values),
            false => self.apply::<false>(&pairs, values),
        };
        let (zero, all) = (V::zero(pairs.isa), (1 << V::LANES) - 1);
        if worst.bits_below(zero) != all {
            for (vector, [_, marks]) in values.iter().enumerate() {
                for member in 0..CLUSTER {
                    list_left_out(&pairs, [vector, member], all & !marks[member].bits_below(zero), self.findings);
                }
            }
        }
    }
}

impl<V: Vector> Evaluator<'_, V> {
    /// Makes the values of each pair its x and the row of its entry. In the loop that reads the entries, this would
    /// make a longer chain than the processor looks ahead.
    #[inline(always)]
    fn locate(&self, pairs: &ClusterPairs<V>, values: &mut [[PerMember<V>; 2]]) {
        let (Table { types, directory, .. }, isa, parameters) = (self.table, pairs.isa, pairs.columns.parameters);
        let own: PerMember<_> = std::array::from_fn(|member| parameters[pairs.cluster.local(member)][0]);
        let (mut start, per_entry) = (pairs.beyond_own(), V::constant(isa, rows_per_entry::<V::Scalar>() as f64));
        let core = self.clamped(V::zero(isa)).interval(PIECE_BITS)[1];
        for (vector, [x, rows]) in values.iter_mut().enumerate() {
            let others = pairs.others[vector][3];
            *x = squared_distances(pairs, vector, &mut start);
            if directory.is_empty() {
                let [as_row, as_column] = in_triangle(others);
                for member in 0..CLUSTER {
                    let [own_row, own_column] = in_triangle(V::splat(isa, own[member]));
                    rows[member] = (own_row + as_column).max(as_row + own_column);
                }
            } else {
                for member in 0..CLUSTER {
                    let [first_row, stretch, ..] =
                        Lookup::new(&directory[own[member].whole() * types..][..*types], others).read();
                    (x[member], rows[member]) = (x[member] * stretch, first_row);
                }
            }
            for member in 0..CLUSTER {
                rows[member] =
                    (self.clamped(x[member]).interval(PIECE_BITS)[1] - core).mul_add(per_entry, rows[member]);
            }
        }
    }

    /// An x within the law's entries.
    #[inline(always)]
    fn clamped(&self, x: V) -> V {
        x.max(V::constant(x.isa(), 0.999 * LEAST_SQUARE)).min(self.bounds[0])
    }

    /// Makes the values of each pair its force over r, and a mark that is negative unless the pair is left out. Returns
    /// the greatest mark. A `PLAIN` cluster has neither factors nor scales, and no energy is wanted.
    #[inline(always)]
    fn apply<const PLAIN: bool>(&mut self, pairs: &ClusterPairs<V>, values: &mut [[PerMember<V>; 2]]) -> V {
        let (isa, [least, limit], table) = (pairs.isa, self.bounds, self.table);
        let (zero, minus_one, forces) = (V::zero(isa), V::constant(isa, -1.0), table.forces.as_chunks().0);
        let energies = table.energies.as_chunks().0;
        let ([mut stiffness, mut fit_error], mut worst, mut linear) = (self.squares, minus_one, [zero; 4]);
        for (vector, [first, second]) in values.iter_mut().enumerate() {
            let weights = if PLAIN { [zero; CLUSTER] } else { weights(pairs, vector) };
            let mut lookups = [Lookup::new(forces, second[0]); CLUSTER];
            for member in 1..CLUSTER {
                lookups[member] = Lookup::new(forces, second[member]);
            }
            for member in 0..CLUSTER {
                let (x, within, row) = (first[member], self.clamped(first[member]), second[member]);
                let offset = within - within.interval(PIECE_BITS)[0];
                let Polynomial { value, constant, slope, highest } =
                    Polynomial::at(&lookups[member], forces, row, offset);
                let excess = (highest.tag() - self.fit_limit).max(x - least);
                let weight = weights[member];
                let counted = |value: V| if PLAIN { value } else { value * weight }.where_less(excess, zero);
                (first[member], second[member]) = (counted(value), excess.if_less_else(x, limit, minus_one));
                worst = worst.max(second[member]);
                // −U″ = g + 2x dg/dx, where g is the force over r.
                let (curvature, error) = (counted((within + within).mul_add(slope, constant)), counted(highest.tag()));
                (stiffness, fit_error) = (curvature.mul_add(curvature, stiffness), error.mul_add(error, fit_error));
                if !PLAIN && self.needs_energy {
                    let energy = counted(Polynomial::at(&Lookup::new(energies, row), energies, row, offset).value);
                    let squared = pairs.squared_distances(&pairs.others[vector], &mut [zero; CLUSTER])[member];
                    // r² + ¼ bounds r.
                    let terms = [error.abs() * (squared + V::constant(isa, 0.25)), first[member].abs() * squared];
                    linear = [linear[0] + energy, linear[1] + energy.abs(), linear[2] + terms[0], linear[3] + terms[1]];
                }
            }
        }
        self.squares = [stiffness, fit_error];
        if !PLAIN && self.needs_energy {
            let sums = V::sum4(linear);
            let [energy, energy_size, virial_fit_error, virial_size] = std::array::from_fn(|k| sums.lanes()[k].wide());
            let own = Tally { energy, energy_size, virial_fit_error, virial_size, ..Tally::default() };
            self.findings.tally = self.findings.tally.plus(own);
        }
        worst
    }
}

/// What a type adds to the first row of a law that is in order, if it is the higher of the two, and if it is the lower.
#[inline(always)]
fn in_triangle<V: Vector>(kind: V) -> [V; 2] {
    let (half, rows) = (V::constant(kind.isa(), 0.5), V::constant(kind.isa(), Table::<V::Scalar>::ROWS_PER_LAW as f64));
    [kind * rows * kind.mul_add(half, half), kind * rows]
}

/// The factors of both atoms times the scale of their pair.
#[inline(always)]
fn weights<V: Vector>(pairs: &ClusterPairs<V>, vector: usize) -> PerMember<V> {
    let (isa, cluster, parameters) = (pairs.isa, pairs.cluster, pairs.columns.parameters);
    let mut weights = [cluster.gather::<V>(isa, vector, parameters)[1]; CLUSTER];
    for member in 0..CLUSTER {
        weights[member] = weights[member] * V::splat(isa, parameters[cluster.local(member)][1]);
    }
    cluster.scale(isa, vector, &mut weights);
    weights
}

/// The value of each lane's polynomial, and some of its coefficients.
struct Polynomial<V> {
    value: V,
    constant: V,
    slope: V,
    highest: V,
}

impl<V: Vector> Polynomial<V> {
    /// The `lookup` is that of the entry's first `row` in the `table`.
    #[inline(always)]
    fn at(lookup: &Lookup<V>, table: &[[V::Scalar; 4]], row: V, offset: V) -> Self {
        let [constant, slope, square, cube] = lookup.read();
        let (mut value, mut highest) = (cube, cube);
        if rows_per_entry::<V::Scalar>() > 1 {
            let [a, b, c, d] = Lookup::new(&table[1..], row).read();
            (value, highest) = (d.mul_add(offset, c).mul_add(offset, b).mul_add(offset, a).mul_add(offset, cube), d);
        }
        Self {
            value: value.mul_add(offset, square).mul_add(offset, slope).mul_add(offset, constant),
            constant,
            slope,
            highest,
        }
    }
}
