//! Yukawa, dispersion and Gaussian charges against their definitions.

use pme::{Kernel, Method, Options};
use pme_core::linalg::{self, norm};
use pme_workspace::sample::{Sample, cubic};

use crate::{METHODS, SKEWED, assert_close, assert_within, exact, options};

/// ½ Σ qᵢqⱼ u(i, j, r) over the nearest images, which is enough for a law that decays fast.
fn image_sum(sample: &Sample, law: impl Fn(usize, usize, f64) -> f64) -> f64 {
    let count = sample.charges.len();
    let images = (0..729).map(|n| sample.cell.cartesian([n / 81, n / 9 % 9, n % 9].map(|n| f64::from(n - 4))));
    let terms = images.flat_map(|image| (0..count * count).map(move |pair| (pair / count, pair % count, image)));
    let term = |(i, j, image): (usize, usize, [f64; 3])| match norm(linalg::add(
        linalg::sub(sample.positions[i], sample.positions[j]),
        image,
    )) {
        0.0 => 0.0,
        r => 0.5 * sample.charges[i] * sample.charges[j] * law(i, j, r),
    };
    terms.map(term).sum()
}

#[test]
fn yukawa_is_its_sum_over_images() {
    let sample = Sample::melt(15, SKEWED, 1);
    for (method, kappa) in METHODS.into_iter().flat_map(|method| [(method, 0.8), (method, 30.0)]) {
        let expected = image_sum(&sample, |_, _, r| (-kappa * r).exp() / r);
        assert_close(sample.compute(&options(method, 1e-10).kernel(Kernel::Yukawa { kappa })).energy, expected, 1e-9);
    }
}

#[test]
fn yukawa_tends_to_coulomb() {
    let (sample, kappa) = (Sample::melt(16, SKEWED, 2), 1e-7);
    let coulomb = exact(&sample, &Options::new());
    for method in METHODS {
        let mut yukawa = sample.compute(&options(method, 1e-10).kernel(Kernel::Yukawa { kappa }));
        // To first order, every pair loses κ qᵢqⱼ, which a neutral system turns into κ/2 Σq².
        yukawa.energy -= 0.5 * kappa * 16.0;
        yukawa.potentials.iter_mut().zip(&sample.charges).for_each(|(potential, charge)| *potential -= kappa * charge);
        assert_within(&yukawa, &coulomb, 1e-9);
    }
}

#[test]
fn gaussian_charges_differ_from_points_by_a_sum_over_images() {
    let (points, widths) =
        (Sample::melt(15, SKEWED, 3), (0..15).map(|atom| 0.5 * f64::from(atom % 5)).collect::<Vec<_>>());
    let overlap =
        image_sum(&points, |i, j, r| libm::erfc(r / (2.0 * (widths[i].powi(2) + widths[j].powi(2))).sqrt()) / r);
    let expected = exact(&points, &Options::new()).energy - overlap;
    let clouds = Sample { widths: Some(widths), ..points };
    METHODS.into_iter().for_each(|method| assert_close(clouds.compute(&options(method, 1e-10)).energy, expected, 1e-9));
}

#[test]
fn gaussian_charges_may_coincide() {
    let dipole = Sample {
        widths: Some(vec![0.3, 0.4]),
        ..Sample::new([[1.0; 3]; 2], [1.0, -1.0], pme::Cell::new(SKEWED).unwrap())
    };
    for method in METHODS {
        assert_close(dipole.compute(&options(method, 1e-9)).energy, -(2.0 / std::f64::consts::PI).sqrt() / 0.5, 1e-8);
    }
}

#[test]
fn unmeasured_yukawa_plans_keep_the_tolerance() {
    let salt = Sample::melt(192, *cubic(12.0).vectors(), 1);
    for kappa in [0.2, 0.7, 2.0] {
        let options = Options::new().kernel(Kernel::Yukawa { kappa });
        let exact = salt.compute(&options.clone().method(Method::Direct).tolerance(1e-10));
        for tolerance in (0..24).map(|step| 1e-3 * 0.65f64.powi(step)) {
            let found = salt.compute(&options.clone().method(Method::Prolate).tolerance(tolerance).measure(false));
            assert!(found.errors_against(&exact).unwrap().forces <= tolerance, "{kappa} {:?}", found.plan);
        }
    }
}
