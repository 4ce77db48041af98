//! Lennard-Jones terms summed pair by pair, from the published formulas. Forces come from a complex step.

use fastrand::Rng;
use num_complex::Complex64;
use pme::{Results, ScaledPair};
use pme_core::NearestImage;
use pme_core::linalg::{self, Mat3, Vec3, norm};
use pme_vdw::{Exception, LennardJones, Mixing, Modifier};
use pme_workspace::sample::Sample;

#[derive(Clone, Debug)]
pub struct Fluid {
    pub types: Vec<usize>,
    /// σ and ε of each type.
    pub wells: Vec<[f64; 2]>,
    /// Without one, the terms are given as a table, whose unlike pairs follow neither rule.
    pub mixing: Option<Mixing>,
    pub cutoff: f64,
    pub modifier: Modifier,
    pub pairs: Vec<ScaledPair>,
    pub exceptions: Vec<Exception>,
}

#[derive(Debug, Default)]
pub struct Sum {
    pub energy: f64,
    pub forces: Vec<Vec3>,
    pub virial: Mat3,
    pub atom_virials: Vec<Mat3>,
}

impl Fluid {
    /// Four types around this `sigma`, one of which has no terms.
    pub fn mixture(atoms: usize, sigma: f64, cutoff: f64, rng: &mut Rng) -> Self {
        let wells = vec![[sigma, 0.6], [0.8 * sigma, 1.5], [0.3 * sigma, 0.2], [sigma, 0.0]];
        Self { types: (0..atoms).map(|_| rng.usize(..4)).collect(), wells, ..Self::pure(atoms, sigma, cutoff) }
    }

    pub fn pure(atoms: usize, sigma: f64, cutoff: f64) -> Self {
        let (modifier, pairs, exceptions) = Default::default();
        Self {
            types: vec![0; atoms],
            wells: vec![[sigma, 1.0]],
            mixing: Some(Mixing::LorentzBerthelot),
            cutoff,
            modifier,
            pairs,
            exceptions,
        }
    }

    pub fn well(&self, types: [usize; 2]) -> [f64; 2] {
        let [[first, first_depth], [second, second_depth]] = types.map(|row| self.wells[row]);
        match self.mixing {
            Some(Mixing::Geometric) => [(first * second).sqrt(), (first_depth * second_depth).sqrt()],
            Some(_) => [0.5 * (first + second), (first_depth * second_depth).sqrt()],
            None => [first.max(second), first_depth.min(second_depth)],
        }
    }

    pub fn terms(&self) -> LennardJones {
        let (rows, cutoff) = (self.wells.len(), self.cutoff);
        let by_atom = |kind: usize| self.types.iter().map(|&row| self.wells[row][kind]).collect::<Vec<_>>();
        let table = |kind: usize| {
            (0..rows * rows).map(|entry| self.well([entry / rows, entry % rows])[kind]).collect::<Vec<_>>()
        };
        let terms = match self.mixing {
            Some(mixing) => LennardJones::per_atom(&by_atom(0), &by_atom(1), mixing, cutoff),
            None => LennardJones::by_type(&self.types, &table(0), &table(1), cutoff),
        };
        terms.modifier(self.modifier).scaled_pairs(&self.pairs).exceptions(&self.exceptions)
    }

    /// The modified law within the cutoff.
    pub fn law(&self, [sigma, epsilon]: [f64; 2], r: Complex64) -> Complex64 {
        let (end, plain) = (self.cutoff, plain([sigma, epsilon], r));
        match self.modifier {
            Modifier::Shift => plain - self::plain([sigma, epsilon], end.into()),
            Modifier::Switch { start } if r.re > start => {
                let x = (r - start) / (end - start);
                plain * (1.0 - 6.0 * x.powi(5) + 15.0 * x.powi(4) - 10.0 * x.powi(3))
            }
            Modifier::CharmmSwitch { start } if r.re > start => {
                let (on, off) = (start * start, end * end);
                plain * (off - r * r).powi(2) * (off + 2.0 * r * r - 3.0 * on) / (off - on).powi(3)
            }
            Modifier::CharmmForceSwitch { start } => {
                let power = |n: i32| match r.re > start {
                    true => end.powi(n) / (end.powi(n) - start.powi(n)) * (r.powi(-n) - end.powi(-n)).powi(2),
                    false => r.powi(-2 * n) - (start * end).powi(-n),
                };
                4.0 * epsilon * (sigma.powi(12) * power(6) - sigma.powi(6) * power(3))
            }
            _ => plain,
        }
    }

    pub fn sum(&self, sample: &Sample) -> Sum {
        self.sum_of(sample, |types, r| self.law(self.well(types), r))
    }

    /// Any `law` of two types within the cutoff, and the exceptions.
    pub fn sum_of(&self, sample: &Sample, law: impl Fn([usize; 2], Complex64) -> Complex64) -> Sum {
        let (atoms, cell, images) = (self.types.len(), sample.cell.reduced(), NearestImage::new(&sample.cell));
        let mut sum = Sum { forces: vec![[0.0; 3]; atoms], atom_virials: vec![linalg::ZERO; atoms], ..Sum::default() };
        let reach = |axis: usize| i32::from(cell.periodic()[axis]) * (self.cutoff / cell.heights()[axis] + 0.5) as i32;
        let along = |axis: usize| (-reach(axis)..=reach(axis)).map(f64::from);
        let shifts: Vec<Vec3> = along(0)
            .flat_map(|x| along(1).flat_map(move |y| along(2).map(move |z| cell.cartesian([x, y, z]))))
            .collect();
        let excluded = self.exceptions.iter().map(|exception| (exception.atoms, 0.0));
        let scales: std::collections::HashMap<_, _> =
            (self.pairs.iter().map(|pair| (pair.atoms, pair.scale)).chain(excluded))
                .map(|([i, j], scale)| ([i.min(j), i.max(j)], scale))
                .collect();
        let difference = |[i, j]: [usize; 2]| linalg::sub(sample.positions[i], sample.positions[j]);
        for pair in (0..atoms).flat_map(|i| (i..atoms).map(move |j| [i, j])) {
            let centred = cell.centred(difference(pair));
            for separation in shifts.iter().map(|&shift| linalg::add(centred, shift)) {
                if norm(separation) < self.cutoff && norm(separation) > 0.0 {
                    let is_nearest = norm(linalg::sub(separation, images.of(centred))) < 1e-6;
                    let scale = if pair[0] == pair[1] {
                        0.5
                    } else {
                        *scales.get(&pair).filter(|_| is_nearest).unwrap_or(&1.0)
                    };
                    sum.add(pair, separation, |r| scale * law(pair.map(|atom| self.types[atom]), r));
                }
            }
        }
        for &Exception { atoms, sigma, epsilon, .. } in &self.exceptions {
            sum.add(atoms, images.of(difference(atoms)), |r| plain([sigma, epsilon], r));
        }
        sum
    }

    /// The largest error of forces, energy and virial, on the scales that the crate documents.
    pub fn error(&self, found: &Results, exact: &Sum) -> f64 {
        let wells: Vec<_> = self.types.iter().map(|&row| self.wells[row]).filter(|well| well[1] > 0.0).collect();
        let depths: f64 = wells.iter().map(|well| well[1]).sum();
        let (count, diameter) = (wells.len() as f64, wells.iter().map(|well| well[0] * well[1]).sum::<f64>() / depths);
        let rms = |values: Vec<f64>| (linalg::sum_of_squares(&values) / count).sqrt();
        let differences = |a: &[Vec3], b: &[Vec3]| {
            a.as_flattened().iter().zip(b.as_flattened()).map(|(a, b)| (a - b).abs()).collect::<Vec<_>>()
        };
        let force_scale = rms(exact.forces.as_flattened().to_vec()).max(0.1 * depths / count / diameter);
        let energy_scale = exact.energy.abs().max(depths);
        let virial = differences(&found.virial, &exact.virial).into_iter().map(|error| error / (12.0 * energy_scale));
        let others = [
            rms(differences(&found.forces, &exact.forces)) / force_scale,
            (found.energy - exact.energy).abs() / energy_scale,
        ];
        virial.chain(others).max_by(f64::total_cmp).unwrap()
    }
}

pub fn plain([sigma, epsilon]: [f64; 2], r: Complex64) -> Complex64 {
    4.0 * epsilon * ((sigma / r).powi(12) - (sigma / r).powi(6))
}

impl Sum {
    fn add(&mut self, [i, j]: [usize; 2], separation: Vec3, law: impl Fn(Complex64) -> Complex64) {
        const STEP: f64 = 1e-30;
        let value = law(Complex64::new(norm(separation), STEP));
        let force = linalg::scale(separation, -value.im / STEP / norm(separation));
        self.forces[i] = linalg::add(self.forces[i], force);
        self.forces[j] = linalg::sub(self.forces[j], force);
        self.energy += value.re;
        linalg::add_outer(&mut self.virial, 1.0, separation, force);
        [i, j].into_iter().for_each(|atom| linalg::add_outer(&mut self.atom_virials[atom], 0.5, separation, force));
    }

    pub fn plus(mut self, other: &Results) -> Self {
        self.forces.iter_mut().zip(&other.forces).for_each(|(own, &other)| *own = linalg::add(*own, other));
        linalg::add_scaled(&mut self.virial, 1.0, &other.virial);
        Self { energy: self.energy + other.energy, ..self }
    }
}
