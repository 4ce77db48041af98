//! Virials by atom and energies by group.

use pme::{Cell, Kernel, Method, Options, Request, ScaledPair, Solver, Surface, System, group_energies};
use pme_core::linalg::{self, IDENTITY, Mat3};
use pme_workspace::crystals::crystal;
use pme_workspace::sample::{Sample, cubic};

use crate::{METHODS, PERIODICITIES, SKEWED, assert_close, exact, options};

fn virials(sample: &Sample, options: &Options) -> (Vec<Mat3>, Mat3) {
    let mut virials = vec![linalg::ZERO; sample.charges.len()];
    let request = Request::new().atom_virials(&mut virials).virial();
    let summary = Solver::new(&sample.system(), options).unwrap().compute(
        &sample.positions,
        &sample.charges,
        &sample.cell,
        request,
    );
    (virials, summary.unwrap().virial.unwrap())
}

/// Every periodicity, kernel and surface, with a net charge and with near and distant scaled pairs.
fn cases(atoms: usize) -> Vec<(Sample, Options)> {
    let mut bulk = Sample::melt(atoms, SKEWED, 3);
    bulk.charges[1] += 0.7;
    let nearest = (1..atoms).min_by(|&a, &b| distance(&bulk, a).total_cmp(&distance(&bulk, b))).unwrap();
    bulk.pairs = vec![ScaledPair::new(0, nearest, 0.5), ScaledPair::excluded(2, 5)];
    let (mut clouds, mut attracting) = (bulk.clone(), bulk.clone());
    clouds.widths = Some((0..atoms).map(|atom| 0.15 * (atom % 4) as f64).collect());
    attracting.charges.iter_mut().for_each(|charge| *charge = charge.abs());
    let mut cases: Vec<_> = PERIODICITIES.iter().map(|&axes| (bulk.with_periodicity(axes), Options::new())).collect();
    cases.extend([
        (bulk.clone(), Options::new().surface(Surface::Planar)),
        (bulk.clone(), Options::new().surface(Surface::Sphere { dielectric: 2.0 })),
        (bulk, Options::new().kernel(Kernel::Yukawa { kappa: 0.3 })),
        (attracting, Options::new().kernel(Kernel::Dispersion)),
        (clouds.with_periodicity(PERIODICITIES[2]), Options::new()),
        (clouds, Options::new()),
    ]);
    cases
}

fn cases_and_dipoles(atoms: usize) -> Vec<(Sample, Options)> {
    let with_dipoles = |(sample, physics): (Sample, Options)| {
        let polar = sample.with_dipoles(0.7, 5);
        Solver::new(&polar.system(), &physics).is_ok().then_some((polar, physics))
    };
    let polar: Vec<_> = cases(atoms).into_iter().filter_map(with_dipoles).collect();
    assert_eq!(polar.len(), 8);
    [cases(atoms), polar].concat()
}

/// ½(qφ − μ·E) of each atom.
fn energies(sample: &Sample, physics: &Options) -> Vec<f64> {
    let results = exact(sample, physics);
    let of_dipole = |atom: usize| {
        sample
            .dipoles
            .iter()
            .zip(&results.fields)
            .map(|(dipoles, fields)| linalg::dot(dipoles[atom], fields[atom]))
            .sum::<f64>()
    };
    (0..sample.charges.len())
        .map(|atom| 0.5 * (sample.charges[atom] * results.potentials[atom] - of_dipole(atom)))
        .collect()
}

fn distance(sample: &Sample, atom: usize) -> f64 {
    linalg::norm(linalg::sub(sample.positions[atom], sample.positions[0]))
}

/// The rms error of the components, over the larger of their own rms and the virial's scale for one atom.
pub fn relative_error(found: &[Mat3], expected: &[Mat3], scale: f64) -> f64 {
    let [found, expected] = [found, expected].map(|virials| virials.as_flattened().as_flattened());
    let rms = |squares: f64| (squares / found.len() as f64).sqrt();
    let error = rms(found.iter().zip(expected).map(|(a, b)| (a - b).powi(2)).sum());
    error / rms(linalg::sum_of_squares(expected)).max(9.0 * scale / found.len() as f64)
}

#[test]
fn a_pair_in_open_space_shares_its_virial() {
    let sample = Sample::new([[0.0; 3], [3.0, 4.0, 0.0]], [2.0, -5.0], Cell::open());
    // Half of q₁q₂ r ⊗ r / r³.
    let half = [[-0.36, -0.48, 0.0], [-0.48, -0.64, 0.0], [0.0; 3]];
    for method in METHODS {
        assert!(relative_error(&virials(&sample, &options(method, 1e-9)).0, &[half; 2], 0.0) < 1e-8, "{method}");
    }
}

#[test]
fn each_ion_of_rock_salt_has_a_sixth_of_madelungs_energy_on_its_diagonal() {
    let salt = crystal("rock salt", [2, 2, 2]);
    let expected = vec![IDENTITY.map(|row| linalg::scale(row, -1.747564594633182 / 2.8 / 6.0)); salt.charges.len()];
    for method in METHODS {
        assert!(relative_error(&virials(&salt, &options(method, 1e-8)).0, &expected, 0.0) < 1e-7, "{method}");
    }
}

#[test]
fn the_direct_virials_are_the_strain_derivatives_of_the_atoms_energies() {
    const STRAIN: f64 = 1e-5;
    for (sample, physics) in cases_and_dipoles(12) {
        let found = virials(&sample, &physics.clone().method(Method::Direct).tolerance(1e-11)).0;
        for (row, column) in (0..3).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            let [less, more] = [-STRAIN, STRAIN].map(|strain| {
                let mut map = IDENTITY;
                map[row][column] += 0.5 * strain;
                map[column][row] += 0.5 * strain;
                energies(&sample.mapped(&map), &physics)
            });
            for (atom, found) in found.iter().enumerate() {
                let symmetric = 0.5 * (found[row][column] + found[column][row]);
                assert_close(symmetric, 0.5 * (less[atom] - more[atom]) / STRAIN, 1e-6);
            }
        }
    }
}

#[test]
fn every_method_gives_the_direct_virials_and_they_sum_to_the_total() {
    let water = Sample::water(4, 2);
    let more = [(water.with_periodicity([true, true, false]), Options::new()), (water, Options::new().smooth(true))];
    for (index, (sample, physics)) in cases_and_dipoles(60).into_iter().chain(more).enumerate() {
        let scale = exact(&sample, &physics).plan.scales.virial;
        let expected = virials(&sample, &physics.clone().method(Method::Direct).tolerance(1e-11)).0;
        for (method, tolerance) in
            METHODS.into_iter().flat_map(|method| [1e-3, 1e-5, 1e-8].map(|tolerance| (method, tolerance)))
        {
            let (found, mut total) = virials(&sample, &physics.clone().method(method).tolerance(tolerance));
            let error = relative_error(&found, &expected, scale);
            assert!(error <= tolerance, "case {index}, {method} at {tolerance:e}: {error:e}");
            found.iter().for_each(|virial| linalg::add_scaled(&mut total, -1.0, virial));
            let of_sum = if method == Method::Direct { tolerance } else { 1e-13 };
            assert!(
                total.as_flattened().iter().all(|left| left.abs() <= of_sum * scale),
                "case {index}, {method}: {total:?}"
            );
        }
    }
}

#[test]
fn a_host_completes_the_long_range_virials_with_its_pairs() {
    let (mut sample, cutoff) = (Sample::melt(40, *cubic(12.0).vectors(), 4), 5.0);
    sample.positions[1] = linalg::add(sample.positions[0], [0.8, 0.3, 0.0]);
    sample.pairs = vec![ScaledPair::new(0, 1, 0.25)];
    let (expected, images) =
        (virials(&sample, &options(Method::Direct, 1e-10)).0, pme_core::NearestImage::new(&sample.cell));
    for host_scales_pairs in [false, true] {
        let options = Options::new().tolerance(1e-7).long_range_only(cutoff).host_scales_pairs(host_scales_pairs);
        let (mut found, solver) = (virials(&sample, &options).0, Solver::new(&sample.system(), &options).unwrap());
        for (i, j) in (0..40).flat_map(|i| (0..40).map(move |j| (i, j))).filter(|(i, j)| i != j) {
            let separation = images.of(linalg::sub(sample.positions[i], sample.positions[j]));
            let (r, scale) = (linalg::norm(separation), if i + j == 1 { 0.25 } else { 1.0 });
            let short = solver.short_range().unwrap().at(r).field_over_r;
            let law = if host_scales_pairs { short - (1.0 - scale) / r.powi(3) } else { scale * short };
            linalg::add_outer(&mut found[i], 0.5 * sample.charges[i] * sample.charges[j] * law, separation, separation);
        }
        assert!(relative_error(&found, &expected, 0.0) < 1e-6);
    }
}

#[test]
fn virials_by_atom_leave_other_results_alone() {
    let water = Sample::water(5, 1);
    let mut solver = Solver::new(&water.system(), &Options::new()).unwrap();
    let (plain, count) =
        (solver.compute_all(&water.positions, &water.charges, &water.cell).unwrap(), water.charges.len());
    let (mut forces, mut virials) = (vec![[0.0; 3]; count], vec![IDENTITY; count]);
    let request = Request::new().forces(&mut forces).atom_virials(&mut virials).energy();
    assert_eq!(
        solver.compute(&water.positions, &water.charges, &water.cell, request).unwrap().energy,
        Some(plain.energy)
    );
    assert_eq!(forces, plain.forces);
    solver
        .compute(&water.positions, &vec![0.0; count], &water.cell, Request::new().atom_virials(&mut virials))
        .unwrap();
    assert!(virials.iter().all(|virial| *virial == linalg::ZERO));

    let request = Request::new().atom_virials(&mut virials[..3]);
    let error = solver.compute(&water.positions, &water.charges, &water.cell, request).unwrap_err();
    assert!(error.to_string().contains("atom virials"));
}

#[test]
fn group_energies_are_the_bilinear_terms_of_the_direct_sum() {
    let water = Sample::water(4, 2);
    // The groups of water are its oxygens and its two kinds of hydrogens, each with a large net charge.
    for (sample, physics) in cases(30).into_iter().chain([(water, Options::new())]) {
        let groups: Vec<usize> = (0..sample.charges.len()).map(|atom| atom % 3).collect();
        let energy_of = |members: &[usize]| {
            let kept = |(&charge, group): (&f64, &usize)| if members.contains(group) { charge } else { 0.0 };
            exact(
                &Sample { charges: sample.charges.iter().zip(&groups).map(kept).collect(), ..sample.clone() },
                &physics,
            )
            .energy
        };
        let (own, whole) = ([0, 1, 2].map(|group| energy_of(&[group])), exact(&sample, &physics));
        let between = [(0, 1), (0, 2), (1, 2)].map(|(a, b)| (a, b, energy_of(&[a, b]) - own[a] - own[b]));
        for (method, tolerance) in METHODS.into_iter().zip([1e-6, 1e-8, 1e-4]) {
            // The last group is empty.
            let found =
                group_energies(&sample.system(), &groups, 4, &physics.clone().method(method).tolerance(tolerance))
                    .unwrap();
            let allowed = tolerance * whole.plan.scales.energy;
            for (a, b, energy) in between.into_iter().chain([0, 1, 2].map(|a| (a, a, own[a]))).chain([(1, 3, 0.0)]) {
                assert_close(found[4 * a + b], energy, allowed);
                assert_eq!(found[4 * a + b], found[4 * b + a]);
            }
            assert_close((0..16).filter(|k| k / 4 <= k % 4).map(|k| found[k]).sum(), whole.energy, allowed);
        }
    }
}

#[test]
fn groups_are_checked_and_an_uncharged_site_may_lie_on_an_atom() {
    let positions = [[0.0; 3], [0.0; 3], [2.0, 0.0, 0.0]];
    let system = System::new(&positions, &[1.0, 0.0, 3.0], Cell::open());
    assert_eq!(group_energies(&system, &[0, 1, 1], 2, &Options::new()).unwrap(), [0.0, 1.5, 1.5, 0.0]);
    let refusal =
        |groups: &[usize], count| group_energies(&system, groups, count, &Options::new()).unwrap_err().to_string();
    assert!(refusal(&[0, 1], 2).contains("groups has") && refusal(&[0, 2, 1], 2).contains("atom 1"));
    assert!(refusal(&[0; 3], usize::MAX).contains("memory"));
}
