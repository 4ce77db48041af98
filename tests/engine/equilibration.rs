//! Equilibrated charges against a dense solve, classical electrostatics and finite differences.

use std::f64::consts::PI;

use fastrand::Rng;
use pme::{Cell, Condition, Equilibrium, FreeCharges, Method, Options, Request, Results, Solver, Surface, Units};
use pme_core::linalg::{self, IDENTITY};
use pme_workspace::crystals::crystal;
use pme_workspace::sample::{Sample, normal, signed};

use crate::dipoles::{rms, rms_difference};
use crate::{METHODS, PERIODICITIES, SKEWED, assert_close, assert_within, exact, options};

#[derive(Clone)]
struct Case {
    sample: Sample,
    free: Vec<usize>,
    electronegativity: Vec<f64>,
    hardness: Vec<f64>,
    groups: Vec<usize>,
    conditions: Vec<Condition>,
    total: Option<f64>,
}

impl Case {
    /// Every `stride`th atom is a free Gaussian charge, in one of three groups.
    fn new(mut sample: Sample, stride: usize, rng: &mut Rng) -> Self {
        let (count, spacing) = (sample.charges.len(), sample.compute(&options(Method::Auto, 1e-2)).plan.spacing);
        let free: Vec<usize> = (0..count).step_by(stride).collect();
        let widths: Vec<f64> =
            (0..count).map(|atom| f64::from(atom % stride == 0) * spacing * (0.1 + 0.1 * rng.f64())).collect();
        let hardness = free.iter().map(|&atom| (1.0 + rng.f64()) / (widths[atom] * PI.sqrt())).collect();
        let electronegativity = free.iter().map(|_| normal(rng) / spacing).collect();
        let groups = (0..free.len()).map(|index| index % 3).collect();
        let conditions = vec![Condition::Potential(0.3 / spacing), Condition::Charge(0.7), Condition::Potential(0.0)];
        sample.widths = Some(widths);
        Self { sample, free, electronegativity, hardness, groups, conditions, total: Some(0.2) }
    }

    fn free_charges(&self) -> FreeCharges<'_> {
        let free = FreeCharges::new(&self.free).electronegativity(&self.electronegativity).hardness(&self.hardness);
        free.groups(&self.groups, &self.conditions).total(self.total)
    }

    fn solve_with(&self, solver: &mut Solver) -> pme::Result<(Vec<f64>, Results, Equilibrium)> {
        let (Sample { positions, cell, .. }, mut charges) = (&self.sample, self.sample.charges.clone());
        let (results, found) = solver.equilibrate_all(positions, &mut charges, cell, &self.free_charges())?;
        Ok((charges, results, found))
    }

    fn solver(&self, options: &Options) -> Solver {
        Solver::new(&self.sample.system(), options).unwrap()
    }

    /// By Gaussian elimination, with a Lagrange multiplier for each sum.
    fn dense(&self, physics: &Options) -> Vec<f64> {
        let (count, mut charges) = (self.free.len(), self.sample.charges.clone());
        let options = physics.clone().method(Method::Auto).tolerance(1e-11);
        let matrix = pme::interaction_matrix(&self.sample.system(), &options).unwrap();
        self.free.iter().for_each(|&atom| charges[atom] = 0.0);
        let fixed = exact(&Sample { charges: charges.clone(), ..self.sample.clone() }, physics).potentials;
        let mut sums: Vec<(Vec<f64>, f64)> = self.total.iter().map(|&total| (vec![1.0; count], total)).collect();
        let mut drive: Vec<f64> = (0..count).map(|i| -fixed[self.free[i]] - self.electronegativity[i]).collect();
        for (group, condition) in self.conditions.iter().enumerate() {
            let members: Vec<f64> = self.groups.iter().map(|&own| f64::from(own == group)).collect();
            match *condition {
                Condition::Charge(charge) => sums.push((members, charge)),
                Condition::Potential(potential) => {
                    drive.iter_mut().zip(members).for_each(|(sum, is)| *sum += is * potential)
                }
                _ => unreachable!(),
            }
        }
        let row = |i: usize| -> Vec<f64> {
            let entry =
                |j: usize| matrix[self.free[i] * charges.len() + self.free[j]] + f64::from(i == j) * self.hardness[i];
            (0..count).map(entry).chain(sums.iter().map(|sum| sum.0[i])).chain([drive[i]]).collect()
        };
        let of_sums = sums.iter().map(|(members, sum)| [members, &vec![0.0; sums.len()][..], &[*sum]].concat());
        let mut rows: Vec<Vec<f64>> = (0..count).map(row).chain(of_sums).collect();
        for pivot in 0..rows.len() {
            let largest = (pivot..rows.len()).max_by(|&a, &b| rows[a][pivot].abs().total_cmp(&rows[b][pivot].abs()));
            rows.swap(pivot, largest.unwrap());
            let unit: Vec<f64> = rows[pivot].iter().map(|entry| entry / rows[pivot][pivot]).collect();
            for row in &mut rows {
                let factor = row[pivot];
                row.iter_mut().zip(&unit).for_each(|(entry, term)| *entry -= factor * term);
            }
            rows[pivot] = unit;
        }
        self.free.iter().zip(rows).for_each(|(&atom, row)| charges[atom] = *row.last().unwrap());
        charges
    }

    /// Holds one solve to the `charges` of a dense one, and to the direct sum for those.
    #[track_caller]
    fn assert_keeps(&self, solver: &mut Solver, (charges, exact): &(Vec<f64>, Results), tolerance: f64) -> usize {
        let (found, mut results, equilibrium) = self.solve_with(solver).unwrap();
        let of_free = |all: &[f64]| self.free.iter().map(|&atom| all[atom]).collect::<Vec<_>>();
        let scale = rms(&of_free(charges), 1).max(0.1 * rms(charges, 1));
        assert_close(rms_difference(&of_free(&found), &of_free(charges), 1) / scale, 0.0, tolerance);
        let on_site = |(index, charge): (usize, f64)| {
            let applied =
                if let Condition::Potential(potential) = self.conditions[self.groups[index]] { potential } else { 0.0 };
            charge * (self.electronegativity[index] - applied + 0.5 * self.hardness[index] * charge)
        };
        results.energy -= of_free(charges).into_iter().enumerate().map(on_site).sum::<f64>();
        assert_within(&results, exact, tolerance);
        assert!(equilibrium.summary.keeps_tolerance);
        equilibrium.iterations
    }

    fn reference(&self, physics: &Options) -> (Vec<f64>, Results) {
        let charges = self.dense(physics);
        (charges.clone(), exact(&Sample { charges, ..self.sample.clone() }, physics))
    }
}

fn sweep(seeds: impl Iterator<Item = u64>) {
    for seed in seeds {
        let mut rng = Rng::with_seed(seed);
        let base = match rng.usize(..3) {
            0 => Sample::water(rng.usize(2..5), seed),
            1 => crystal(["wurtzite", "rutile"][rng.usize(..2)], [2, 3, rng.usize(1..4)]),
            _ => Sample::melt(rng.usize(21..200), SKEWED, seed),
        };
        let periodic = PERIODICITIES[rng.usize(..4)];
        let mut case = Case::new(base.with_periodicity(periodic), [1, 2, 7][rng.usize(..3)], &mut rng);
        case.total = case.total.filter(|_| periodic != [false; 3] || rng.bool());
        if rng.bool() {
            case.electronegativity.fill(0.0);
        }
        let mut physics = Options::new().external_field([0.0, 0.0, if rng.bool() { 0.01 } else { 0.0 }]);
        if periodic == [true; 3] && rng.bool() {
            physics = physics.surface(Surface::Planar);
        }
        let reference = case.reference(&physics);
        for method in METHODS {
            let tolerance = 0.1f64.powf(2.0 + 7.0 * rng.f64());
            println!("seed {seed}, {method:?}, {tolerance:e}");
            let options = physics.clone().method(method).tolerance(tolerance).smooth(rng.bool());
            case.assert_keeps(&mut case.solver(&options), &reference, tolerance);
        }
    }
}

#[test]
fn it_keeps_the_tolerance_against_a_dense_solve() {
    sweep(0..20);
}

#[test]
#[ignore = "takes minutes"]
fn many_more_systems() {
    sweep(crate::share_of(20..300));
}

#[test]
fn a_kept_solver_follows_moving_atoms_in_fewer_iterations() {
    let mut rng = Rng::with_seed(1);
    let mut case = Case::new(Sample::water(4, 1).with_periodicity(PERIODICITIES[1]), 2, &mut rng);
    let velocities: Vec<[f64; 3]> = (0..192).map(|_| [(); 3].map(|()| 0.005 * signed(&mut rng))).collect();
    let (mut solver, mut iterations) = (case.solver(&options(Method::Prolate, 1e-6)), Vec::new());
    for step in 0..40 {
        case.sample.positions.iter_mut().zip(&velocities).for_each(|(x, &v)| *x = linalg::add(*x, v));
        iterations.push(match step % 13 {
            0 => case.assert_keeps(&mut solver, &case.reference(&Options::new()), 1e-6),
            _ => case.solve_with(&mut solver).unwrap().2.iterations,
        });
    }
    assert!(3 * iterations[10..].iter().sum::<usize>() < 30 * iterations[0], "{iterations:?}");
    // A jump, other conditions, and then other free atoms.
    case.sample.positions.iter_mut().for_each(|x| x[0] += 0.3 * signed(&mut rng));
    case.conditions[1] = Condition::Potential(-1.0);
    case.assert_keeps(&mut solver, &case.reference(&Options::new()), 1e-6);
    case.free.reverse();
    case.hardness.reverse();
    case.assert_keeps(&mut solver, &case.reference(&Options::new()), 1e-6);
}

#[test]
fn forces_and_virial_are_derivatives_of_the_minimised_energy() {
    for periodic in PERIODICITIES {
        let mut case = Case::new(Sample::melt(30, SKEWED, 2).with_periodicity(periodic), 2, &mut Rng::with_seed(1));
        case.sample = case.sample.with_dipoles(if periodic == [true; 3] { 0.5 } else { 0.0 }, 1);
        let options =
            Options::new().tolerance(1e-9).smooth(true).units(Units::Atomic).external_field([0.01, 0.0, 0.02]);
        let mut solver = case.solver(&options);
        let results = case.solve_with(&mut solver).unwrap().1;
        let mut slope = |changed: &dyn Fn(f64) -> Sample| {
            let [low, high] =
                [-1e-4, 1e-4].map(|t| Case { sample: changed(t), ..case.clone() }.solve_with(&mut solver).unwrap());
            (high.1.energy - low.1.energy) / 2e-4
        };
        for atom in [0, 1] {
            let moved = |t: f64| {
                let mut sample = case.sample.clone();
                sample.positions[atom][2] += t;
                sample
            };
            assert_close(results.forces[atom][2], -slope(&moved), 1e-7);
        }
        let strain = [[0.3, 0.2, 0.0], [0.2, 1.0, 0.1], [0.0, 0.1, -0.4]];
        let work: f64 = (0..3).map(|row| linalg::dot(strain[row], results.virial[row])).sum();
        let strained = |t: f64| Sample {
            dipoles: case.sample.dipoles.clone(),
            ..case.sample.mapped(&linalg::sum_of([(1.0, &IDENTITY), (t, &strain)]))
        };
        assert_close(work, -slope(&strained), 1e-6);
    }
}

/// Square sheets of `side`² uncharged clouds of this `width` at unit spacing, one at each of the `heights`.
fn sheets(side: usize, width: f64, heights: &[f64]) -> Sample {
    let sheet = |&z: &f64| (0..side * side).map(move |site| [(site / side) as f64, (site % side) as f64, z]);
    let positions: Vec<_> = heights.iter().flat_map(sheet).collect();
    let cell = Cell::with_periodicity(linalg::sum_of([(side as f64, &IDENTITY)]), [true, true, false]).unwrap();
    Sample {
        widths: Some(vec![width; positions.len()]),
        ..Sample::new(positions.clone(), vec![0.0; positions.len()], cell)
    }
}

/// A smooth sheet of clouds has the energy 2π (1/k − 2σ/√π) for a long wave, so its surface lies σ/√π above it.
#[test]
fn a_plate_capacitor_has_the_classical_capacitance() {
    let (mut plates, gap) = (sheets(12, 0.6, &[0.0, 9.0]), 9.0 - 2.0 * 0.6 / PI.sqrt());
    let (free, groups): (Vec<usize>, Vec<usize>) = (0..288).map(|atom| (atom, atom / 144)).unzip();
    let options = Options::new().tolerance(1e-7).units(Units::EvAngstrom);
    // 1/4πε₀ in eV Å/e².
    let capacitance = 144.0 / (4.0 * PI * 14.399_645_47 * gap);
    let mut solver = Solver::new(&plates.system(), &options).unwrap();
    let mut solve = |conditions: [Condition; 2]| {
        let free = FreeCharges::new(&free).groups(&groups, &conditions);
        solver
            .equilibrate(&plates.positions, &mut plates.charges, &plates.cell, &free, Request::new().energy())
            .unwrap()
    };
    let driven = solve([Condition::Potential(3.0), Condition::Potential(1.0)]);
    assert_close(driven.group_charges[0] / capacitance, 2.0, 1e-6);
    assert_close(driven.summary.energy.unwrap() / capacitance, -2.0, 1e-6);
    assert_close(driven.group_potentials[0] - driven.group_potentials[1], 2.0, 1e-6);
    let charged = solve([Condition::Charge(0.5), Condition::Charge(-0.5)]);
    assert_close((charged.group_potentials[0] - charged.group_potentials[1]) * capacitance, 0.5, 1e-6);
    assert!(charged.residual < 1e-6);
}

#[test]
fn a_point_above_a_plane_is_pulled_by_its_image() {
    let (mut plane, free) = (sheets(40, 0.35, &[0.0]), Vec::from_iter(0..1600));
    plane.append(&Sample { widths: Some(vec![0.0]), ..Sample::new([[0.3, 0.1, 6.0]], [1.0], plane.cell) }, [0.0; 3]);
    plane.widths = Some((0..=1600).map(|atom| if atom < 1600 { 0.35 } else { 0.0 }).collect());
    let (mut solver, free) =
        (Solver::new(&plane.system(), &Options::new()).unwrap(), FreeCharges::new(&free).total(Some(-1.0)));
    let (results, _) = solver.equilibrate_all(&plane.positions, &mut plane.charges, &plane.cell, &free).unwrap();
    let image = Sample::new([[0.0; 3], [0.0, 0.0, 2.0 * (6.0 - 0.35 / PI.sqrt())]], [-1.0, 1.0], plane.cell);
    // The smoothness of the sheet adds a term of about 1.2 (σ/h)².
    assert_close(
        results.forces[1600][2] / exact(&image, &Options::new()).forces[1][2],
        1.0,
        2.0 * (0.35f64 / 6.0).powi(2),
    );
}

#[test]
fn the_iterations_do_not_grow_with_the_size_and_threads_change_no_bit() {
    let solve = |atoms: usize, threads: usize| {
        let melt = Sample::melt(atoms, linalg::sum_of([((atoms as f64).cbrt(), &IDENTITY)]), 1);
        let case =
            Case { conditions: vec![Condition::Potential(0.0); 3], ..Case::new(melt, 1, &mut Rng::with_seed(1)) };
        let (charges, _, found) = case.solve_with(&mut case.solver(&Options::new().threads(threads))).unwrap();
        (charges, found.iterations)
    };
    let [small, threaded, large] = [solve(1000, 1), solve(1000, 3), solve(10_000, 2)];
    assert!(small == threaded && 2 * large.1 <= 3 * small.1, "{} and {}", small.1, large.1);
}

#[test]
fn any_units_give_the_same_charges() {
    let solve = |units: Units, [length, volt, charge]: [f64; 3]| {
        let (mut plates, free) = (sheets(6, 0.4, &[0.0, 5.0]), Vec::from_iter(0..72));
        plates = Sample { widths: Some(vec![0.4 * length; 72]), ..plates.scaled(length) };
        let chi: Vec<f64> = (0..72).map(|atom| volt * f64::from(atom % 5)).collect();
        let mut solver = Solver::new(&plates.system(), &Options::new().units(units).tolerance(1e-7)).unwrap();
        let free = FreeCharges::new(&free).electronegativity(&chi);
        solver.equilibrate(&plates.positions, &mut plates.charges, &plates.cell, &free, Request::new()).unwrap();
        plates.charges[0] / charge
    };
    assert_close(solve(Units::Si, [1e-10, 1.0, 1.602176634e-19]) / solve(Units::EvAngstrom, [1.0; 3]), 1.0, 1e-6);
}

#[test]
fn charges_that_nothing_drives_are_zero_and_no_free_atoms_are_a_plain_step() {
    let mut case = Case::new(Sample::melt(30, SKEWED, 2), 1, &mut Rng::with_seed(1));
    (case.electronegativity, case.conditions, case.total) =
        (vec![0.1; 30], vec![Condition::Potential(0.7); 3], Some(0.0));
    let mut solver = case.solver(&Options::new());
    assert_eq!(case.solve_with(&mut solver).unwrap().0, [0.0; 30]);
    let Sample { positions, charges, cell, .. } = &case.sample;
    let (results, _) = solver.equilibrate_all(positions, &mut charges.clone(), cell, &FreeCharges::new(&[])).unwrap();
    assert_within(&results, &exact(&case.sample, &Options::new()), 1e-5);
}

#[test]
fn a_problem_without_a_solution_is_an_error_that_changes_nothing() {
    let good = Case::new(Sample::melt(30, SKEWED, 2).with_periodicity(PERIODICITIES[1]), 2, &mut Rng::with_seed(1));
    let (free, reference, mut solver) =
        (good.free_charges(), good.reference(&Options::new()), good.solver(&Options::new()));
    let fixed = [Condition::Charge(1.0); 3];
    let cases = [
        (free.total(None), "no minimum over its net charge"),
        (free.hardness(&[0.01; 15]), "too small, so the energy has no minimum"),
        (free.hardness(&[-1.0; 15]), "that of atom 0 is not positive"),
        (free.electronegativity(&[f64::NAN; 15]), "electronegativity of atom 0 is not a finite"),
        (free.hardness(&[1.0]), "hardness has 1 entries"),
        (free.groups(&good.groups, &fixed), "groups sum to 3"),
        (free.groups(&good.groups, &fixed[1..]), "that of atom 4 is 2, but there are 2 groups"),
        (free.groups(&[0; 15], &fixed), "group 1 has no atoms"),
        (free.electronegativity(&[5.0; 15]).max_iterations(0), "have not converged in 0 iterations"),
        (FreeCharges::new(&[0, 0]), "atom 0 is listed twice"),
        (FreeCharges::new(&[30]), "there are only 30"),
        (FreeCharges::new(&[0, 1]), "atom 1 is a point charge"),
    ];
    for (bad, words) in cases {
        let (Sample { positions, cell, .. }, mut charges, mut forces) =
            (&good.sample, good.sample.charges.clone(), [[7.0; 3]; 30]);
        let error =
            solver.equilibrate(positions, &mut charges, cell, &bad, Request::new().forces(&mut forces)).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
        assert!(charges == good.sample.charges && forces == [[7.0; 3]; 30]);
        good.assert_keeps(&mut solver, &reference, 1e-5);
    }
}

#[test]
fn a_failure_after_a_new_plan_changes_no_bit_of_later_calls() {
    let case = Case::new(Sample::melt(200, SKEWED, 2), 2, &mut Rng::with_seed(1));
    let mut solvers = [(); 2].map(|()| case.solver(&options(Method::Prolate, 1e-5)));
    solvers.iter_mut().for_each(|solver| drop(case.solve_with(solver).unwrap()));
    let Sample { positions, mut charges, cell, .. } = case.sample.scaled(1.7);
    let free = case.free_charges().max_iterations(1);
    assert!(solvers[0].equilibrate(&positions, &mut charges, &cell, &free, Request::new()).is_err());
    let [failed, other] = solvers.each_mut().map(|solver| case.solve_with(solver).unwrap());
    assert!(failed.0 == other.0 && failed.1.forces == other.1.forces);
    assert_eq!((failed.1.plan.revision, failed.2.iterations), (other.1.plan.revision, other.2.iterations));
}

#[test]
fn a_failure_gives_up_the_tighter_plan() {
    let case = Case::new(Sample::melt(60, SKEWED, 2), 1, &mut Rng::with_seed(1));
    let (Sample { positions, cell, .. }, mut charges) = (&case.sample, case.sample.charges.clone());
    let cost = |solver: &Solver| solver.plan().candidates[0].modelled_seconds;
    let mut costs = Vec::new();
    // The plan is tightened between two corrections, so the last of these failures come after that.
    for iterations in 1.. {
        let (mut solver, free) = (case.solver(&Options::new()), case.free_charges().max_iterations(iterations));
        let outcome = solver.equilibrate(positions, &mut charges, cell, &free, Request::new());
        costs.push(cost(&solver));
        if outcome.is_ok() {
            break;
        }
    }
    let (tightened, failed) = costs.split_last().unwrap();
    assert!(failed.iter().all(|&cost| cost == failed[0] && cost < *tightened), "{costs:?}");
}

/// A simple cubic lattice of unit spacing is stable from η = 1.7476 on, rock salt's Madelung constant, and with a free
/// net charge from η = 2.8373 on, Wigner's. With equal electronegativities, nothing points to either mode.
#[test]
fn a_saddle_point_is_not_taken_for_a_minimum() {
    let solve = |hardness: f64, total: Option<f64>| {
        let (mut lattice, free, hardness) =
            (Sample::rock_salt(6, 1.0, 0.0, 0), Vec::from_iter(0..216), [hardness; 216]);
        lattice.charges.fill(0.0);
        let free = FreeCharges::new(&free).hardness(&hardness).electronegativity(&[1.0; 216]).total(total);
        let mut solver = Solver::new(&lattice.system(), &Options::new())?;
        solver.equilibrate(&lattice.positions, &mut lattice.charges, &lattice.cell, &free, Request::new())?;
        Ok::<f64, pme::Error>(lattice.charges[0])
    };
    assert_close(solve(1.76, Some(21.6)).unwrap(), 0.1, 1e-6);
    assert!(solve(1.73, Some(21.6)).unwrap_err().to_string().contains("no minimum"));
    assert_close(solve(3.0, None).unwrap(), -1.0 / (3.0 - 2.837297479), 1e-4);
    assert!(solve(2.8, None).unwrap_err().to_string().contains("free net charge"));
}
