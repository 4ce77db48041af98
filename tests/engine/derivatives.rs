//! Forces, potentials and virial against finite differences of the energy.

use pme::{Kernel, Options, Request, ScaledPair, Solver, Surface};
use pme_core::linalg::IDENTITY;
use pme_workspace::sample::Sample;

use crate::{METHODS, PERIODICITIES, SKEWED, assert_close};

/// A charged system, with near and far scaled pairs.
pub fn sample() -> Sample {
    let mut sample = Sample::melt(21, SKEWED, 3);
    sample.charges.iter_mut().zip(0..).for_each(|(charge, atom)| *charge *= 0.5 + 0.05 * f64::from(atom));
    sample.positions[1] = pme_core::linalg::add(sample.positions[0], [0.7, 0.4, -0.5]);
    sample.pairs = vec![ScaledPair::excluded(0, 1), ScaledPair::new(2, 9, 0.5), ScaledPair::new(0, 20, -0.3)];
    sample
}

pub fn assert_derivatives(sample: &Sample, options: &Options) {
    assert_derivatives_at(sample, options, 1e-11);
}

pub fn assert_derivatives_at(sample: &Sample, options: &Options, tolerance: f64) {
    for method in METHODS {
        let mut solver = Solver::new(&sample.system(), &options.clone().method(method).tolerance(tolerance)).unwrap();
        let results = solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
        let mut slope = |change: &dyn Fn(f64) -> Sample| {
            const STEP: f64 = 1e-3;
            let [a, b, c, d] = [-2.0, -1.0, 1.0, 2.0].map(|steps| {
                let Sample { positions, charges, cell, .. } = change(steps * STEP);
                solver.compute(&positions, &charges, &cell, Request::new().energy()).unwrap().energy.unwrap()
            });
            (a - 8.0 * b + 8.0 * c - d) / (12.0 * STEP)
        };
        let edited = |edit: &dyn Fn(&mut Sample)| {
            let mut sample = sample.clone();
            edit(&mut sample);
            sample
        };
        let scales = results.plan.scales;
        for (atom, axis) in [(0, 0), (1, 1), (9, 2), (20, 0)] {
            assert_close(
                results.forces[atom][axis],
                -slope(&|step| edited(&|s| s.positions[atom][axis] += step)),
                1e-6 * scales.force,
            );
            assert_close(
                results.potentials[atom],
                slope(&|step| edited(&|s| s.charges[atom] += step)),
                1e-6 * scales.potential,
            );
        }
        for (row, column) in [(0, 0), (1, 1), (2, 2), (0, 1), (2, 0), (1, 2)] {
            let strained = |step: f64| {
                let mut map = IDENTITY;
                map[row][column] += 0.5 * step;
                map[column][row] += 0.5 * step;
                sample.mapped(&map)
            };
            assert_close(results.virial[row][column], -slope(&strained), 1e-7 * scales.virial);
        }
    }
}

#[test]
fn in_every_periodicity() {
    PERIODICITIES
        .into_iter()
        .for_each(|periodic| assert_derivatives(&sample().with_periodicity(periodic), &Options::new()));
}

#[test]
fn of_surface_terms() {
    assert_derivatives(&sample(), &Options::new().surface(Surface::Sphere { dielectric: 3.0 }));
    assert_derivatives(&sample(), &Options::new().surface(Surface::Planar));
}

#[test]
fn of_other_kernels() {
    assert_derivatives(&sample(), &Options::new().kernel(Kernel::Yukawa { kappa: 0.3 }));
    assert_derivatives(&sample(), &Options::new().kernel(Kernel::Dispersion));
    let widths = (0..21).map(|atom| 0.3 * f64::from(atom % 4)).collect();
    assert_derivatives(&Sample { widths: Some(widths), ..sample() }, &Options::new());
}
