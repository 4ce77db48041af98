//! Forces whose exact sum is zero sum to zero.

use pme::{Kernel, Method, Options, Results, Surface};
use pme_core::linalg::{self, Vec3};
use pme_vdw::LongRange;
use pme_workspace::sample::Sample;

use crate::dipoles::rms;
use crate::lennard_jones::{solver, step, water_terms};
use crate::{PERIODICITIES, SKEWED, assert_close, assert_within, exact, options};

/// The net force beyond the `expected` one, over what errors of the forces' own size would add up to.
fn drift(results: &Results, expected: Vec3) -> f64 {
    let net = results.forces.iter().copied().fold([0.0; 3], linalg::add);
    linalg::norm(linalg::sub(net, expected)) / rms(results.forces.as_flattened(), 1)
}

#[test]
fn the_forces_of_every_mesh_sum_to_zero_and_keep_the_tolerance() {
    let (water, melt) = (Sample::water(7, 1), Sample::melt(400, SKEWED, 1));
    let mut cases = PERIODICITIES.map(|periodic| (water.with_periodicity(periodic), Options::new())).to_vec();
    cases.extend([
        (melt.with_dipoles(0.5, 1), Options::new()),
        (Sample { charges: vec![0.0; 400], ..melt.with_dipoles(0.5, 1) }, Options::new()),
        (melt.clone(), Options::new().kernel(Kernel::Yukawa { kappa: 0.2 })),
        (melt.clone(), Options::new().surface(Surface::Planar)),
        (Sample::plummer(3000, 1), Options::new()),
    ]);
    for (index, (sample, physics)) in cases.into_iter().enumerate() {
        let exact = exact(&sample, &physics);
        for method in [Method::Spme, Method::Prolate] {
            let options = physics.clone().method(method).tolerance(1e-3);
            for found in [sample.compute(&options), pme::compute(&sample.system(), &options).unwrap()] {
                assert!(drift(&found, [0.0; 3]) < 1e-12, "case {index}, {method}: {:e}", drift(&found, [0.0; 3]));
                assert_within(&found, &exact, 1e-3);
            }
            assert!(drift(&sample.compute(&options.conserve_momentum(false)), [0.0; 3]) > 1e-9, "case {index}");
        }
    }
}

#[test]
fn a_net_charge_keeps_the_force_of_a_field_or_a_surface() {
    let mut ions = Sample::melt(300, SKEWED, 2);
    ions.charges[0] += 2.0;
    let mesh = options(Method::Prolate, 1e-3);
    assert_close(drift(&ions.compute(&mesh.clone().external_field([0.1, 0.0, -0.3])), [0.2, 0.0, -0.6]), 0.0, 1e-12);
    for surface in [Surface::Planar, Surface::Sphere { dielectric: 1.0 }] {
        let options = mesh.clone().surface(surface);
        let expected = exact(&ions, &options).forces.into_iter().fold([0.0; 3], linalg::add);
        assert_close(drift(&ions.compute(&options), expected), 0.0, 1e-10);
    }
}

#[test]
fn the_mesh_of_lennard_jones_terms_conserves_momentum_too() {
    let water = Sample::water(7, 1);
    let terms = water_terms(&water).long_range(LongRange::Mesh);
    let options = options(Method::Prolate, 1e-3).precision(pme::Precision::Double);
    assert_close(drift(&step(&mut solver(&water, &terms, &options), &water).unwrap(), [0.0; 3]), 0.0, 1e-12);
}

#[test]
fn smooth_plans_and_textbook_spme_keep_their_gradients_unless_asked() {
    let melt = Sample::melt(300, SKEWED, 3);
    let textbook = Options::new().method(Method::Spme).alpha(0.5).cutoff(5.0).mesh([12; 3]).width(4);
    for options in [options(Method::Prolate, 1e-3).smooth(true), textbook] {
        assert_eq!(melt.compute(&options).forces, melt.compute(&options.clone().conserve_momentum(false)).forces);
        assert!(drift(&melt.compute(&options), [0.0; 3]) > 1e-9);
        assert_close(drift(&melt.compute(&options.conserve_momentum(true)), [0.0; 3]), 0.0, 1e-12);
    }
}
