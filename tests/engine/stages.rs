//! Each stage crate by itself.

use fastrand::Rng;
use pme_core::linalg::{self, norm};
use pme_core::{Atoms, Cell, Mesh, PairTable, Real, SortedAtoms, Split, Wanted, WindowShape};
use pme_realspace::{NeighbourList, ShortRange};
use pme_reciprocal::{Convolution, ErrorModel, fit_window, nyquist};
use pme_spread::{Spreader, Window};
use pme_workspace::sample::{Sample, cubic, signed};

use crate::{SKEWED, assert_close, exact};

fn atoms(sample: &Sample) -> Atoms<'_> {
    Atoms::new(&sample.positions, &sample.charges, &sample.cell).unwrap()
}

fn windows(width: usize) -> [Window; 3] {
    let fitted = Window::fitted(&fit_window(&Split::prolate(15.0, 1.0).unwrap(), 0.17, width).unwrap());
    [Window::b_spline(width), Window::prolate(width, 1.4), fitted].map(Result::unwrap)
}

fn spreading_matches_the_window_and_gathering_is_its_adjoint<T: Real>(error: f64) {
    let (sample, mut rng, shape) = (Sample::melt(45, SKEWED, 1), Rng::with_seed(1), [7, 20, 13]);
    let sorted = SortedAtoms::<T>::new(&atoms(&sample), 3.0).unwrap();
    for window in (3..=16).flat_map(windows) {
        let (mut spreader, mut charges, mut potentials) =
            (Spreader::new(&window, 0.0), Mesh::new(shape).unwrap(), Mesh::<T>::new(shape).unwrap());
        potentials.view_mut().map_inplace(|value| *value = T::of(signed(&mut rng)));
        let mut fields = vec![[0.0; 4]; 45];
        spreader.spread(&sorted, &mut charges);
        spreader.gather(&sorted, &mut potentials, &mut fields).unwrap();

        let on_mesh: f64 = charges
            .view()
            .iter()
            .zip(potentials.view())
            .map(|(charge, potential)| charge.wide() * potential.wide())
            .sum();
        assert_close(
            on_mesh,
            sample.charges.iter().zip(&fields).map(|(charge, field)| charge * field[3]).sum(),
            10.0 * error,
        );
        let interpolate = |position: [f64; 3]| {
            let u: [f64; 3] =
                std::array::from_fn(|axis| sample.cell.fractional(position)[axis].rem_euclid(1.0) * shape[axis] as f64);
            let (stencils, width) = (u.map(|u| window.stencil(u.fract()).weights), window.width());
            let term = |point: [usize; 3]| {
                let value = potentials.view()
                    [std::array::from_fn::<_, 3, _>(|axis| (u[axis] as usize + point[axis]) % shape[axis])];
                value.wide() * (0..3).map(|axis| stencils[axis][point[axis]]).product::<f64>()
            };
            (0..width.pow(3)).map(|n| term([n / width / width, n / width % width, n % width])).sum::<f64>()
        };
        let [ahead, behind] =
            [1e-5, -1e-5].map(|step| interpolate(linalg::add(sample.positions[44], [0.0, step, 0.0])));
        assert_close(fields[44][3], interpolate(sample.positions[44]), error);
        assert_close(fields[44][1], (behind - ahead) / 2e-5, error.max(1e-8));
    }
}

#[test]
fn spreading_and_gathering() {
    spreading_matches_the_window_and_gathering_is_its_adjoint::<f32>(1e-5);
    spreading_matches_the_window_and_gathering_is_its_adjoint::<f64>(1e-13);
}

#[test]
fn the_list_holds_exactly_the_pairs_within_the_cutoff_as_atoms_move() {
    let mut rng = Rng::with_seed(2);
    let cells = [
        (SKEWED, 60, 4.0),
        (SKEWED, 5, 19.0),
        ([[3.0, 0.0, 0.0], [9.0, 4.0, 0.0], [0.0, 1.0, 90.0]], 100, 5.0),
        (*cubic(42.0).vectors(), 3500, 4.0),
    ];
    for (vectors, count, cutoff) in cells {
        let mut sample = Sample::melt(count, vectors, 2);
        let (mut sorted, mut list) =
            (SortedAtoms::<f64>::new(&atoms(&sample), cutoff).unwrap(), NeighbourList::new(0.4).unwrap());
        let mut rebuilds = 0;
        for _ in 0..8 {
            sample = sample.scaled(0.997);
            sample.positions.iter_mut().for_each(|position| *position = position.map(|x| x + 0.03 * signed(&mut rng)));
            rebuilds += usize::from(list.update(&mut sorted, &atoms(&sample), &PairTable::default()).unwrap());
            let mut found = Vec::new();
            list.for_each_pair(&sorted, |pair| found.push(norm(pair.separation))).unwrap();

            let cell = sample.cell.reduced();
            let [x, y, z] = cell.heights().map(|height| (cutoff / height + 0.5) as i32);
            let images: Vec<_> = (-x..=x)
                .flat_map(|x| {
                    (-y..=y).flat_map(move |y| (-z..=z).map(move |z| cell.cartesian([x, y, z].map(f64::from))))
                })
                .collect();
            let (mut pairs, mut total) = (0.0, 0.0);
            for (i, j) in (0..count).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let (nearest, weight) = (
                    cell.centred(linalg::sub(sample.positions[i], sample.positions[j])),
                    if i == j { 0.5 } else { 1.0 },
                );
                for r in
                    images.iter().map(|&image| norm(linalg::add(nearest, image))).filter(|&r| r > 0.0 && r < cutoff)
                {
                    (pairs, total) = (pairs + weight, total + weight * r);
                }
            }
            assert_eq!(found.len() as f64, pairs);
            assert_close(found.iter().sum(), total, 1e-7);
        }
        assert!((2..8).contains(&rebuilds), "{rebuilds} rebuilds");
    }
}

/// The rms force error of the stages put together by hand.
fn measured_error(
    sample: &Sample,
    exact_forces: &[[f64; 3]],
    split: &Split,
    window: &Window,
    shape: [usize; 3],
) -> f64 {
    let (atoms, mut mesh, mut spreader) = (atoms(sample), Mesh::new(shape).unwrap(), Spreader::new(window, 0.0));
    let (mut sorted, mut list) =
        (SortedAtoms::<f64>::new(&atoms, split.cutoff()).unwrap(), NeighbourList::new(0.0).unwrap());
    let (mut near, mut far) = (vec![[0.0; 4]; atoms.len()], vec![[0.0; 4]; atoms.len()]);
    list.update(&mut sorted, &atoms, &PairTable::default()).unwrap();
    ShortRange::new(split, 0.0).compute(&list, &sorted, &atoms, Wanted::FIELDS, &mut near).unwrap();
    spreader.spread(&sorted, &mut mesh);
    Convolution::new(&mesh, split, window, 0.0).apply(&mut mesh, &sample.cell, Wanted::FIELDS).unwrap();
    spreader.gather(&sorted, &mut mesh, &mut far).unwrap();
    let squares = (0..3 * atoms.len()).map(|n| {
        (sample.charges[n / 3] * (near[n / 3][n % 3] + far[n / 3][n % 3]) - exact_forces[n / 3][n % 3]).powi(2)
    });
    (squares.sum::<f64>() / atoms.len() as f64).sqrt()
}

#[test]
fn each_part_of_the_estimate_matches_the_measured_error() {
    let mut rng = Rng::with_seed(3);
    let mut gas = Sample::melt(1000, *cubic(25.0).vectors(), 3);
    gas.positions.iter_mut().for_each(|position| *position = position.map(|_| 25.0 * rng.f64()));
    let (forces, prolate) = (exact(&gas, &pme::Options::new()).forces, Split::prolate(14.0, 7.0).unwrap());
    let (gaussian, spline) =
        (|alpha, cutoff| Split::gaussian(alpha, cutoff).unwrap(), |order| Window::b_spline(order).unwrap());
    let cases = [
        ("real space", gaussian(0.35, 8.0), spline(10), 40),
        ("aliasing", gaussian(0.4, 12.0), spline(4), 33),
        ("aliasing", gaussian(0.4, 12.0), spline(7), 32),
        ("aliasing", prolate.clone(), Window::prolate(5, 1.5).unwrap(), 24),
        ("aliasing", prolate.clone(), Window::fitted(&fit_window(&prolate, 25.0 / 24.0, 5).unwrap()).unwrap(), 24),
        ("truncation", prolate.clone(), spline(12), 36),
        ("truncation", gaussian(0.6, 9.0), Window::prolate(12, 1.2).unwrap(), 15),
    ];
    for (part, split, window, side) in cases {
        let estimate =
            ErrorModel::new(&split, &window).force_error(&gas.cell, [side; 3], 1000.0 / gas.cell.volume(), 1.0);
        let parts =
            [("real space", estimate.real_space), ("aliasing", estimate.aliasing), ("truncation", estimate.truncation)];
        assert_eq!(parts.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0, part);
        let ratio = measured_error(&gas, &forces, &split, &window, [side; 3]) / estimate.total();
        assert!((0.7..1.3).contains(&ratio), "{part} on {side} points: measured over estimated is {ratio}");
    }
}

#[test]
fn the_nyquist_rule_relates_alpha_and_mesh() {
    let (cell, level) = (Cell::orthorhombic([20.0, 30.0, 41.0]).unwrap(), 1e-6);
    let alpha = nyquist::largest_alpha(&cell, [20, 36, 48], level).unwrap();
    assert_close((-(std::f64::consts::PI / (2.0 * alpha)).powi(2)).exp(), level, 1e-15);
    assert_eq!(nyquist::mesh_for_alpha(&cell, 0.999 * alpha, level, 1.0).unwrap(), [20, 30, 42]);
    let finer = nyquist::mesh_for_alpha(&cell, 0.999 * alpha, level, 2.0).unwrap();
    assert_close(nyquist::oversampling(&cell, finer, alpha, level).unwrap(), 2.0, 1e-12);
    assert_close(libm::erfc(9.0 * nyquist::alpha_for_cutoff(9.0, level).unwrap()), level, 1e-14);
    assert!(nyquist::largest_alpha(&cell, [8; 3], 1.5).is_err());
}
