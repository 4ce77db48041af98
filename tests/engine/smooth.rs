//! With the option `smooth`, differences of results are derivatives.

use pme::{Kernel, Method, Options, Results, Solver};
use pme_workspace::crystals::crystal;
use pme_workspace::sample::{Sample, cubic};

use crate::{METHODS, options};

/// Central differences over `step` spacings: rows of the force constants in q²/d³, and the virial's response to a
/// strain in Nq²/d.
fn differences(solver: &mut Solver, sample: &Sample, spacing: f64, step: f64) -> Vec<f64> {
    let mut difference = |change: &dyn Fn(f64) -> Sample, read: fn(Results) -> Vec<f64>, unit: f64| {
        let [ahead, behind] =
            [step, -step].map(change).map(|s| read(solver.compute_all(&s.positions, &s.charges, &s.cell).unwrap()));
        ahead.iter().zip(behind).map(|(ahead, behind)| (ahead - behind) / (2.0 * step * unit)).collect::<Vec<_>>()
    };
    let squares = pme_core::linalg::sum_of_squares(&sample.charges);
    let strained = |by: f64| sample.mapped(&[[1.0 + by, 0.0, 0.0], [0.5 * by, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    let mut rows = difference(&strained, |results| results.virial.concat(), squares / spacing);
    for atom in [0, 1, 5] {
        let displaced = |by: f64| {
            let mut sample = sample.clone();
            sample.positions[atom][atom % 3] += by * spacing;
            sample
        };
        let unit = squares / sample.charges.len() as f64 / spacing.powi(2);
        rows.extend(difference(&displaced, |results| results.forces.concat(), unit));
    }
    rows
}

#[test]
fn differences_of_forces_and_virials_are_those_of_the_converged_sum() {
    let samples = [
        (crystal("rock salt", [3; 3]), 2.8),
        (crystal("perovskite", [2; 3]), 2.6),
        (Sample::rock_salt(8, 2.8, 0.4, 1), 2.9),
        (Sample::water(4, 1), 2.2),
        (crystal("rock salt", [2; 3]).with_periodicity([true, true, false]), 2.8),
        (Sample::rock_salt(4, 2.8, 0.4, 2).with_periodicity([false; 3]), 3.2),
    ];
    for ((sample, spacing), step) in samples.iter().flat_map(|sample| [3e-3, 3e-7].map(|step| (sample, step))) {
        let mut direct = Solver::new(&sample.system(), &options(Method::Direct, 1e-12)).unwrap();
        let expected = differences(&mut direct, sample, *spacing, f64::max(step, 2e-5));
        for (method, tolerance) in METHODS.into_iter().flat_map(|method| [(method, 1e-3), (method, 1e-6)]) {
            let mut solver = Solver::new(&sample.system(), &options(method, tolerance).smooth(true)).unwrap();
            let found = differences(&mut solver, sample, *spacing, step);
            let error = found.iter().zip(&expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
            assert!(error <= 30.0 * tolerance && solver.plan().revision == 0, "{error:e} at {step:e} with {solver:?}");
        }
    }
}

/// The changes in the force and in the energy of a pair over a tiny move across `distance`, less those over the next
/// such move. The slope is steep where the distance puts the atom beside an image of the other.
fn jumps(options: &Options, has_widths: bool, distance: impl Fn(&Solver) -> f64) -> [f64; 2] {
    let mut pair = Sample::new([[0.0; 3], [2.0, 0.0, 0.0]], [1.0, 1.0], cubic(24.0));
    pair.widths = has_widths.then(|| vec![0.9; 2]);
    let mut solver = Solver::new(&pair.system(), options).unwrap();
    solver.freeze(true);
    let results = [-1e-11, 1e-11, 3e-11].map(|by| {
        pair.positions[1][0] = distance(&solver) + by;
        solver.compute_all(&pair.positions, &pair.charges, &pair.cell).unwrap()
    });
    let jump = |[inside, outside, further]: [f64; 3]| ((outside - inside) - (further - outside)).abs();
    [jump(results.each_ref().map(|at| at.forces[1][0])), jump(results.each_ref().map(|at| at.energy))]
}

#[test]
fn nothing_jumps_at_the_cutoff_or_at_a_mesh_point() {
    let at_cutoff = |solver: &Solver| solver.plan().parameters.cutoff;
    let at_mesh_point = |solver: &Solver| 48.0 / solver.plan().parameters.mesh.unwrap()[0] as f64;
    let kernels = [
        (Kernel::Coulomb, false),
        (Kernel::Coulomb, true),
        (Kernel::Yukawa { kappa: 0.1 }, false),
        (Kernel::Dispersion, false),
    ];
    for ((kernel, has_widths), width) in kernels.into_iter().flat_map(|kernel| [4, 5, 6].map(|width| (kernel, width))) {
        let options = options(Method::Prolate, 1e-2).kernel(kernel).width(width).smooth(true);
        let found = [jumps(&options, has_widths, at_cutoff), jumps(&options, has_widths, at_mesh_point)];
        assert!(found.as_flattened().iter().all(|&jump| jump < 1e-9), "{found:?} with {options:?}");
    }
    let plain = Options::new().bandwidth(8.0).cutoff(7.0).precision(pme::Precision::Double);
    assert!(jumps(&plain, false, at_cutoff)[0] > 1e-5);
}
