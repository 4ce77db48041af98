//! Perfect ionic crystals with formal charges, in Å.

use pme::Cell;
use pme_core::linalg::{self, Mat3, Vec3};

use crate::sample::Sample;

/// The structures that [`crystal`] knows.
pub const STRUCTURES: [&str; 7] =
    ["rock salt", "caesium chloride", "zincblende", "fluorite", "perovskite", "wurtzite", "rutile"];

/// A supercell with so many `copies` of the conventional cell along each of its vectors.
pub fn crystal(structure: &str, copies: [usize; 3]) -> Sample {
    let (vectors, basis) = unit_cell(structure);
    let [xs, ys, zs] = copies;
    let corners = (0..xs * ys * zs).map(|n| [n / (ys * zs), n / zs % ys, n % zs].map(|index| index as f64));
    let sites = corners.flat_map(|corner| basis.iter().map(move |&(site, charge)| (linalg::add(corner, site), charge)));
    let (positions, charges): (Vec<_>, Vec<_>) = sites.map(|(site, q)| (linalg::combine(site, &vectors), q)).unzip();
    let supercell = std::array::from_fn(|axis| linalg::scale(vectors[axis], copies[axis] as f64));
    Sample::new(positions, charges, Cell::new(supercell).expect("the vectors are independent"))
}

/// The vectors, and the fractional coordinates and charge of each ion.
fn unit_cell(structure: &str) -> (Mat3, Vec<(Vec3, f64)>) {
    let tetragonal = |a: f64, c: f64| [[a, 0.0, 0.0], [0.0, a, 0.0], [0.0, 0.0, c]];
    let faces = [[0.0, 0.5, 0.5], [0.5, 0.0, 0.5], [0.5, 0.5, 0.0]];
    let face_centred = |edge: f64, ions: &[(Vec3, f64)]| {
        let copies = |&(site, charge): &(Vec3, f64)| {
            faces.into_iter().chain([[0.0; 3]]).map(move |shift| (linalg::add(site, shift), charge))
        };
        (tetragonal(edge, edge), ions.iter().flat_map(copies).collect())
    };
    match structure {
        "rock salt" => face_centred(5.6, &[([0.0; 3], 1.0), ([0.5, 0.0, 0.0], -1.0)]),
        "caesium chloride" => (tetragonal(4.1, 4.1), vec![([0.0; 3], 1.0), ([0.5; 3], -1.0)]),
        "zincblende" => face_centred(5.4, &[([0.0; 3], 2.0), ([0.25; 3], -2.0)]),
        "fluorite" => face_centred(5.5, &[([0.0; 3], 2.0), ([0.25; 3], -1.0), ([0.75; 3], -1.0)]),
        "perovskite" => {
            let oxygens = faces.map(|site| (site, -2.0));
            (tetragonal(3.9, 3.9), [([0.0; 3], 2.0), ([0.5; 3], 4.0)].into_iter().chain(oxygens).collect())
        }
        "wurtzite" => {
            let (a, c, third) = (3.25, 5.2, 1.0 / 3.0);
            let cations = [[third, 2.0 * third, 0.0], [2.0 * third, third, 0.5]];
            let ions = cations.into_iter().flat_map(|site| [(site, 2.0), (linalg::add(site, [0.0, 0.0, 0.38]), -2.0)]);
            ([[a, 0.0, 0.0], [-0.5 * a, 0.75f64.sqrt() * a, 0.0], [0.0, 0.0, c]], ions.collect())
        }
        "rutile" => {
            let oxygens = [[0.3, 0.3, 0.0], [0.7, 0.7, 0.0], [0.8, 0.2, 0.5], [0.2, 0.8, 0.5]].map(|site| (site, -2.0));
            (tetragonal(4.6, 2.96), [([0.0; 3], 4.0), ([0.5; 3], 4.0)].into_iter().chain(oxygens).collect())
        }
        _ => panic!("{structure} is not one of {STRUCTURES:?}"),
    }
}
