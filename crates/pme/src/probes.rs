//! The potential and the field at points without charge.

use std::f64::consts::{FRAC_2_SQRT_PI, SQRT_2, TAU};

use pme_core::{Error, Feature, Result};
use pme_math::linalg;
use pme_math::special::erfcx;

use crate::{Options, Precision, Request, Solver, System};

/// Points join the atoms this many at a time at least.
const LEAST_BATCH: usize = 128;
/// A plan's measurement does not see the fields at the points, and a few points scatter more than many atoms.
const MARGIN: f64 = 0.2;
/// From this many standard deviations on, a Gaussian sheet acts as a thin one, to rounding.
const SHEET_REACH: f64 = 9.0;

/// The results at some points, in their order.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Probes {
    /// The potential φ.
    pub potentials: Vec<f64>,
    /// The field −∇φ.
    pub fields: Vec<[f64; 3]>,
}

/// Computes the potential and the field of `system` at `points`, in time proportional to their number.
///
/// A point on a point charge is an error. For probes that move with the atoms, give a [`Solver`] atoms without charge
/// and ask for [`Request::fields`].
pub fn probe(system: &System, points: &[[f64; 3]], options: &Options) -> Result<Probes> {
    let count = system.positions.len();
    options.check_for(Feature::Probes, &system.atoms()?)?;
    if let Some(point) = points.iter().position(|point| !point.iter().all(|x| x.is_finite())) {
        return Err(Error::invalid("probes", format!("point {point} is not finite")));
    }
    // Points are atoms without charge. A batch takes every nth, so that it is no denser than the atoms are.
    let batches = points.len().div_ceil(count.max(LEAST_BATCH));
    let batch = |first: usize| (first..points.len()).step_by(batches.max(1));
    let total = count + batch(0).len();
    let padded = |values: &[f64]| values.iter().copied().chain(std::iter::repeat(0.0)).take(total).collect::<Vec<_>>();
    let (charges, widths) = (padded(system.charges), system.widths.map(padded));
    let dipoles = system.dipoles.map(|dipoles| [dipoles, &vec![[0.0; 3]; total - count]].concat());
    let mut positions: Vec<_> = system.positions.iter().copied().chain(batch(0).map(|point| points[point])).collect();
    let name_point = |first: usize, error: Error| match error {
        Error::Coincident { first: atom, second, .. } if atom < count && second >= count => {
            Error::invalid("probes", format!("point {} lies on atom {atom}", first + (second - count) * batches))
        }
        other => other,
    };

    let precision = if options.precision == Precision::Auto { Precision::Double } else { options.precision };
    let options = options.clone().tolerance((MARGIN * options.tolerance).max(1e-12)).precision(precision).skin(0.0);
    pme_core::PairTable::new(count, system.pairs)?;
    let joined = System {
        positions: &positions,
        charges: &charges,
        widths: widths.as_deref(),
        dipoles: dipoles.as_deref(),
        ..*system
    };
    let mut solver = Solver::new(&joined, &options).map_err(|error| name_point(0, error))?;
    let (mut potentials, mut fields) = (vec![0.0; total], vec![[0.0; 3]; total]);
    let mut probes = Probes { potentials: vec![0.0; points.len()], fields: vec![[0.0; 3]; points.len()] };
    for first in 0..batches {
        batch(first).zip(&mut positions[count..]).for_each(|(point, position)| *position = points[point]);
        let request = Request::new().potentials(&mut potentials).fields(&mut fields);
        solver.compute(&positions, &charges, &system.cell, request).map_err(|error| name_point(first, error))?;
        for (point, slot) in batch(first).zip(count..) {
            (probes.potentials[point], probes.fields[point]) = (potentials[slot], fields[slot]);
        }
    }
    Ok(probes)
}

/// The exact mean of the potential over planes that are spanned by the two cell vectors other than `axis`.
///
/// Each of `heights` is a plane's distance from the origin, positive on the side of the cell vector `axis`. The two
/// vectors must be periodic, and the system must have Coulomb charges and no surface term. An external field
/// must be normal to the planes.
pub fn planar_average(system: &System, axis: usize, heights: &[f64], options: &Options) -> Result<Vec<f64>> {
    let (atoms, periodic) = (system.atoms()?, system.cell.periodic());
    options.check_for(Feature::PlanarAverage, &atoms)?;
    atoms.check_values()?;
    if axis > 2 || !heights.iter().all(|height| height.is_finite()) {
        return Err(Error::invalid("planes", "the axis must be 0, 1 or 2, and the heights finite"));
    } else if (0..3).any(|other| other != axis && !periodic[other]) {
        return Err(Error::unsupported("an exact average over planes that are not periodic"));
    }
    let (normal, period) = (linalg::unit(atoms.cell.dual()[axis]), atoms.cell.heights()[axis]);
    let field = options.external_field.map_or([0.0; 3], |field| field.0);
    if linalg::norm(linalg::cross(field, normal)) > 1e-12 * linalg::norm(field) {
        return Err(Error::unsupported("a planar average in an external field that is not normal to the planes"));
    }
    let reach = SHEET_REACH * 0.5 * atoms.widest_pair();
    let images = if periodic[axis] { (reach / period).ceil() } else { 0.0 };
    Error::check_limit("the number of periods within the widest Gaussian charge", images, 1e4)?;
    // The potential of a sheet of charge, with its images and their background in bulk.
    let sheet = |distance: f64, width: f64| {
        let fraction = (distance / period).rem_euclid(1.0);
        if !periodic[axis] {
            return -distance.abs() - smoothing(distance, width);
        }
        let nearby =
            (-images as i32..images as i32).map(|image| smoothing((fraction + f64::from(image)) * period, width));
        period * (fraction * (fraction - 1.0) + 1.0 / 6.0) - nearby.sum::<f64>()
    };
    let factor = options.coulomb_constant() * TAU * period / atoms.cell.volume();
    let average = |&height: &f64| {
        let of_atom = |atom: usize| {
            let width = atoms.widths.get(atom).copied().unwrap_or_default();
            atoms.charges[atom] * sheet(height - linalg::dot(atoms.positions[atom], normal), width)
        };
        factor * (0..atoms.len()).map(of_atom).sum::<f64>() - height * linalg::dot(field, normal)
    };
    Ok(heights.iter().map(average).collect())
}

/// What the mean of |z| gains if z has a normal distribution of this `width` around the `distance`.
fn smoothing(distance: f64, width: f64) -> f64 {
    if distance.abs() >= SHEET_REACH * width {
        return 0.0;
    }
    let x = distance.abs() / (SQRT_2 * width);
    SQRT_2 * width * (-x * x).exp() * (0.5 * FRAC_2_SQRT_PI - x * erfcx(x))
}
