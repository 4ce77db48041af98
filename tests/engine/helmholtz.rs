//! The periodic Green's functions against identities that do not depend on their method.

use std::f64::consts::{PI, TAU};

use fastrand::Rng;
use pme::{Cell, Options, PairFunction};
use pme_core::linalg::{self, Vec3, dot, norm};
use pme_helmholtz::{Complex64, Error, Green, Lattice, Part};
use pme_workspace::sample::{rotation, signed};

const TOLERANCE: f64 = 1e-11;
const I: Complex64 = Complex64::I;

struct Geometry {
    lattice: Lattice,
    vectors: Vec<Vec3>,
    space: usize,
    bloch: Vec3,
    /// In the lattice's own plane or line, just off it, farther, and many cells away.
    points: Vec<Vec3>,
}

fn geometries() -> Vec<Geometry> {
    let mut rng = Rng::with_seed(1);
    let mut geometry = |(space, rank): (usize, usize)| {
        let turn = if space == 3 { rotation(&mut rng) } else { [[0.8, 0.6, 0.0], [-0.6, 0.8, 0.0], [0.0; 3]] };
        let vectors: Vec<Vec3> = [[1.0, 0.0, 0.0], [1.3, 1.1, 0.0], [-0.2, 0.4, 0.9]][..rank]
            .iter()
            .map(|&v| linalg::combine(v, &turn))
            .collect();
        let lines: Vec<_> = vectors.iter().map(|&[x, y, _]| [x, y]).collect();
        let lattice = if space == 3 { Lattice::of_points(&vectors) } else { Lattice::of_lines(&lines) }.unwrap();
        let mut random = |along: f64, across: f64| {
            linalg::combine(
                std::array::from_fn(|axis| signed(&mut rng) * if axis < rank { along } else { across }),
                &turn,
            )
        };
        let points = [(0.5, 0.0), (0.03, 0.0), (0.5, 0.02), (0.5, 0.15), (0.5, 0.6), (7.0, 2.0)]
            .map(|(along, across)| random(along, across))
            .to_vec();
        Geometry { lattice, vectors, space, bloch: random(9.0, 1.0), points }
    };
    [(3, 1), (3, 2), (3, 3), (2, 1), (2, 2)].map(&mut geometry).into()
}

fn for_all(check: impl Fn(&Geometry, Complex64, &Green)) {
    for geometry in geometries() {
        for k in [0.01, 4.1, 8.0, 50.0].map(Complex64::from).into_iter().chain([3.0 + I, 30.0 + 0.01 * I, 1.2 * I]) {
            check(&geometry, k, &Green::new(&geometry.lattice, k, geometry.bloch, TOLERANCE).unwrap());
        }
    }
}

fn value(green: &Green, point: Vec3) -> Complex64 {
    green.at(point, Part::Whole).unwrap().0
}

/// Within `error` of the larger of the value and the least scale of the tolerance.
#[track_caller]
fn assert_near(found: Complex64, expected: Complex64, error: f64) {
    assert!((found - expected).norm() <= error * expected.norm().max(0.05), "{found} is not {expected}");
}

fn free(space: usize, k: Complex64, r: f64) -> Complex64 {
    if space == 3 { (I * k * r).exp() / (4.0 * PI * r) } else { 0.25 * I * xsf::hankel_1(0.0, k * r) }
}

#[test]
fn the_splitting_parameter_does_not_matter() {
    for_all(|geometry, k, green| {
        let other = Green::with_alpha(&geometry.lattice, k, geometry.bloch, TOLERANCE, 1.6 * green.alpha()).unwrap();
        let points = geometry.points.iter().flat_map(|&point| [(point, Part::Whole), (point, Part::Regular)]);
        for (point, part) in points.chain([([0.0; 3], Part::Regular)]) {
            let ((value, gradient), (expected, expected_gradient)) =
                (other.at(point, part).unwrap(), green.at(point, part).unwrap());
            assert_near(value, expected, 2.0 * TOLERANCE);
            (0..3).for_each(|axis| {
                assert_near(
                    gradient[axis] / (k.norm() + 1.0),
                    expected_gradient[axis] / (k.norm() + 1.0),
                    2.0 * TOLERANCE,
                )
            });
        }
    });
}

#[test]
fn every_tolerance_is_kept() {
    for (geometry, k) in geometries().iter().flat_map(|geometry| [2.0, 21.0].map(|k| (geometry, Complex64::from(k)))) {
        let exact = Green::new(&geometry.lattice, k, geometry.bloch, 1e-12).unwrap();
        for tolerance in [1e-2, 1e-5, 1e-8] {
            let green = Green::new(&geometry.lattice, k, geometry.bloch, tolerance).unwrap();
            geometry
                .points
                .iter()
                .for_each(|&point| assert_near(value(&green, point), value(&exact, point), 0.6 * tolerance));
        }
    }
}

#[test]
fn bloch_periodicity_and_reciprocity() {
    for_all(|geometry, k, green| {
        let reversed = Green::new(&geometry.lattice, k, linalg::scale(geometry.bloch, -1.0), TOLERANCE).unwrap();
        let shift =
            linalg::add(linalg::scale(geometry.vectors[0], -300.0), geometry.vectors[geometry.vectors.len() - 1]);
        for &point in &geometry.points {
            assert_near(
                value(green, linalg::add(point, shift)),
                Complex64::cis(dot(geometry.bloch, shift)) * value(green, point),
                1e-9,
            );
            assert_near(value(&reversed, linalg::scale(point, -1.0)), value(green, point), 2.0 * TOLERANCE);
        }
    });
}

#[test]
fn the_gradient_and_the_helmholtz_equation_by_finite_differences() {
    for_all(|geometry, k, green| {
        let points = geometry.points.iter().map(|&point| (point, Part::Whole));
        for (point, part) in points.chain([([0.0; 3], Part::Regular), (geometry.points[1], Part::Regular)]) {
            // The rate at which the field varies, which is highest near a source.
            let rate = k.norm() + 30.0 + if part == Part::Whole { 1.0 / norm(point) } else { 0.0 };
            let step = 1e-3 / rate;
            let ((value, gradient), mut laplacian) = (green.at(point, part).unwrap(), Complex64::ZERO);
            for axis in 0..geometry.space {
                let [a, b, c, d] = [-2.0, -1.0, 1.0, 2.0].map(|n| {
                    green.at(linalg::add(point, linalg::scale(linalg::IDENTITY[axis], n * step)), part).unwrap()
                });
                let slope = |a, b, c, d: Complex64| (a - 8.0 * b + 8.0 * c - d) / (12.0 * step);
                assert_near(value + slope(a.0, b.0, c.0, d.0) / rate, value + gradient[axis] / rate, 1e-7);
                laplacian += slope(a.1[axis], b.1[axis], c.1[axis], d.1[axis]);
            }
            assert_near(value + (laplacian + k * k * value) / (rate * rate), value, 1e-7);
        }
    });
}

#[test]
fn lossy_media_give_the_defining_sum_and_its_regular_part() {
    for (geometry, k) in
        geometries().iter().flat_map(|geometry| [3.0 + 2.0 * I, 50.0 + 2.5 * I, 2.0 * I].map(|k| (geometry, k)))
    {
        let green = Green::new(&geometry.lattice, k, geometry.bloch, TOLERANCE).unwrap();
        let along = |axis: usize| {
            (if axis < geometry.vectors.len() { -26..=26 } else { 0..=0 })
                .map(move |n| linalg::scale(geometry.vectors[axis % geometry.vectors.len()], n.into()))
        };
        let sources: Vec<Vec3> = along(0)
            .flat_map(|a| along(1).flat_map(move |b| along(2).map(move |c| linalg::add(a, linalg::add(b, c)))))
            .collect();
        for point in [[0.0; 3], linalg::scale(geometry.points[2], 1e-9), geometry.points[1], geometry.points[4]] {
            let others = sources.iter().filter(|&&source| source != [0.0; 3] && norm(source) < 16.0);
            let regular: Complex64 = others
                .map(|&source| {
                    Complex64::cis(dot(geometry.bloch, source))
                        * free(geometry.space, k, norm(linalg::sub(point, source)))
                })
                .sum();
            assert_near(green.at(point, Part::Regular).unwrap().0, regular, TOLERANCE);
            if point != [0.0; 3] {
                assert_near(value(&green, point), regular + free(geometry.space, k, norm(point)), TOLERANCE);
            }
        }
    }
}

#[test]
fn the_static_limit_is_the_coulomb_pair_function() {
    for geometry in geometries().iter().filter(|geometry| geometry.space == 3) {
        let (rank, k) = (geometry.vectors.len(), 1e-4 * I);
        let vectors = std::array::from_fn(|axis| geometry.vectors[axis % rank]);
        let cell = Cell::with_periodicity(vectors, std::array::from_fn(|axis| axis < rank)).unwrap();
        let (mut nu, green) = (
            PairFunction::new(&cell, &Options::new().tolerance(1e-10)).unwrap(),
            Green::new(&geometry.lattice, k, [0.0; 3], 1e-12).unwrap(),
        );
        // The divergent constant drops out against the regular part at the origin. A sheet converges to first order.
        let at_origin = green.at([0.0; 3], Part::Regular).unwrap().0 + I * k / (4.0 * PI);
        for &point in &geometry.points[..5] {
            assert_near(
                4.0 * PI * (value(&green, point) - at_origin),
                nu.at(point).unwrap().0.into(),
                if rank == 2 { 2e-3 } else { 1e-5 },
            );
        }
    }
}

#[test]
fn the_optical_theorem_for_planar_lattices() {
    let imaginary_part = |green: &Green, k: f64| green.at([0.0; 3], Part::Regular).unwrap().0.im + k / (4.0 * PI);
    let square = Lattice::of_points(&[[1.5, 0.0, 0.0], [0.0, 1.5, 0.0]]).unwrap();
    for k in [0.3, 4.0] {
        assert_near(
            imaginary_part(&Green::new(&square, k.into(), [0.0; 3], TOLERANCE).unwrap(), k).into(),
            (0.5 / (1.5 * 1.5 * k)).into(),
            TOLERANCE,
        );
    }
    let (rectangle, bloch) = (Lattice::of_points(&[[1.0, 0.0, 0.0], [0.0, 1.2, 0.0]]).unwrap(), [7.4, -0.3, 0.0]);
    for k in [8.0, 50.0] {
        let orders = (-12..=12).flat_map(|m| (-12..=12).map(move |n| [m, n]));
        let across = orders.map(|[m, n]| {
            (vec![m, n], k * k - (bloch[0] + TAU * m as f64).powi(2) - (bloch[1] + TAU * n as f64 / 1.2).powi(2))
        });
        let propagating: Vec<(Vec<i64>, f64)> = across.filter(|order| order.1 > 0.0).collect();
        let green = Green::new(&rectangle, k.into(), bloch, TOLERANCE).unwrap();
        assert_near(
            imaginary_part(&green, k).into(),
            propagating.iter().map(|order| 0.5 / (1.2 * order.1.sqrt())).sum::<f64>().into(),
            TOLERANCE,
        );
        assert_eq!(green.propagating_orders().len(), propagating.len());
        for order in green.propagating_orders() {
            assert_near(
                order.across,
                propagating.iter().find(|known| known.0 == order.indices).unwrap().1.sqrt().into(),
                1e-10,
            );
        }
    }
}

#[test]
fn many_points_on_threads_give_the_bits_of_single_ones() {
    let (geometry, mut rng) = (&geometries()[1], Rng::with_seed(2));
    let green = Green::new(&geometry.lattice, 9.0.into(), geometry.bloch, 1e-8).unwrap();
    let points: Vec<Vec3> = (0..1000).map(|_| std::array::from_fn(|_| 3.0 * signed(&mut rng))).collect();
    let (mut values, mut gradients) = (vec![I; 1000], vec![[I; 3]; 1000]);
    green.evaluate(&points, Part::Whole, &mut values, &mut gradients).unwrap();
    assert!((0..1000).all(|index| green.at(points[index], Part::Whole).unwrap() == (values[index], gradients[index])));
}

#[test]
fn divergences_and_bad_input_are_named() {
    let (row, rods) =
        (Lattice::of_lines(&[[2.0, 0.0]]).unwrap(), Lattice::of_lines(&[[1.0, 0.0], [5.0, 1.0]]).unwrap());
    let plan = |lattice: &Lattice, k: Complex64, bloch: Vec3| Green::new(lattice, k, bloch, 1e-8);
    assert!(
        matches!(plan(&row, (3.0 * PI - 7.0).into(), [7.0, 0.0, 0.0]), Err(Error::WoodAnomaly { order, .. }) if order == [-3])
    );
    assert!(
        matches!(plan(&rods, (TAU - 0.5).into(), [0.5, 0.0, 0.0]), Err(Error::Resonance { order, .. }) if order == [-1, -5])
    );
    assert!(matches!(plan(&row, 1.0 - 1e-3 * I, [0.0; 3]), Err(Error::Gain { .. })));
    assert!(plan(&rods, 1e4.into(), [0.0; 3]).unwrap_err().to_string().contains("k·a"));
    assert!(plan(&row, f64::NAN.into(), [0.0; 3]).is_err() && plan(&row, 0.0.into(), [0.1; 3]).is_err());
    assert!(Lattice::of_points(&[[1.0, 0.0, 0.0], [2.0, 0.0, 0.0]]).is_err() && Lattice::of_lines(&[]).is_err());

    let green = plan(&rods, 1.0.into(), [0.0; 3]).unwrap();
    assert!(matches!(green.at([0.0; 3], Part::Whole), Err(Error::OnSource { indices, .. }) if indices == [0, 0]));
    assert!(
        matches!(green.at([3.0, 1.0, 9.0], Part::Regular), Err(Error::OnSource { indices, .. }) if indices == [-2, 1])
    );
    assert!(green.at([f64::NAN, 0.0, 0.0], Part::Whole).is_err() && green.at([1e300, 0.5, 0.0], Part::Whole).is_err());
}
