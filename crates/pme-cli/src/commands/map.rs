//! `pme map`

use std::array::from_fn;
use std::io::Write;

use pme::Options;
use pme_io::Volume;
use pme_math::linalg::{self, Mat3, Vec3, norm};

use crate::arguments::Map;
use crate::failure::{Failure, Result, warn};
use crate::hints;
use crate::input::{Configuration, Configurations};
use crate::output::{self, Output};
use crate::report::{self, row};
use crate::units::angstroms;

/// The most points of a grid, which then takes a few gigabytes.
const MAX_POINTS: f64 = 5e7;
/// The grid is shifted by this part of a step, which no lattice of atoms shares, so that no point lies on a charge.
const SHIFT: f64 = std::f64::consts::SQRT_2 - 1.0;
/// The defaults, in ångströms.
const SPACING: f64 = 0.5;
const PADDING: f64 = 5.0;

struct Grid {
    origin: Vec3,
    steps: Mat3,
    shape: [usize; 3],
}

pub fn map(map: &Map, out: &mut impl Write) -> Result<()> {
    let (job, format) = (&map.job, output::extension(&map.output));
    if !matches!((format.as_str(), map.axis), ("cube" | "cub" | "dx", None) | ("csv", Some(_))) {
        return Err(Failure::Input(
            "--output must end in .cube or .dx for a grid, or in .csv together with --axis".into(),
        ));
    }
    let (configuration, progress) = Configurations::first(job, "computing the map")?;
    let (options, units) = (job.options()?, job.physics.units);
    let mut file = Output::create(&map.output, job.input.files())?;
    let grid = Grid::around(&configuration, map, angstroms(units))?;
    let [energy, length, charge] = units.symbols();

    if let Some(axis) = map.axis {
        writeln!(file.writer(), "height ({length}),potential ({energy} per {charge})")?;
        for (height, potential) in profile(&configuration, &grid, axis as usize, &options)? {
            writeln!(file.writer(), "{height:e},{potential:e}")?;
        }
    } else {
        let (potentials, scale) = (grid.potentials(&configuration, &options)?, angstroms(units));
        let (origin, steps) = (linalg::scale(grid.origin, scale), grid.steps.map(|step| linalg::scale(step, scale)));
        let volume =
            Volume::new(origin, steps, grid.shape, &potentials).expect("the grid has one potential for each point");
        let title = format!("Potential from pme, in {units} units");
        match format.as_str() {
            "dx" => volume.write_dx(file.writer(), &title)?,
            _ => volume.write_cube(file.writer(), &title, &configuration.frame, scale)?,
        }
    }
    file.finish()?;
    drop(progress);
    if let Some(hint) = hints::oblique_map(&grid.steps).filter(|_| format == "dx") {
        warn(format_args!("warning: {hint}"));
    }

    if job.json {
        return Ok(report::json_line(
            out,
            &serde_json::json!({ "origin": grid.origin, "steps": grid.steps, "shape": grid.shape }),
        )?);
    }
    let [x, y, z] = grid.shape;
    report::system(out, &configuration, units)?;
    row(out, "grid", format_args!("{x}×{y}×{z} points"))?;
    Ok(row(out, "written", map.output.display())?)
}

/// The height of each plane of the grid, and the mean potential on it: exact where that is defined.
fn profile(configuration: &Configuration, grid: &Grid, axis: usize, options: &Options) -> Result<Vec<(f64, f64)>> {
    let normal = linalg::unit(configuration.cell.dual()[axis]);
    let height =
        |plane: usize| linalg::dot(normal, linalg::add(grid.origin, linalg::scale(grid.steps[axis], plane as f64)));
    let heights: Vec<f64> = (0..grid.shape[axis]).map(height).collect();
    let means = match pme::planar_average(&configuration.system(), axis, &heights, options) {
        Err(pme::Error::Unsupported { .. }) => {
            let (potentials, mut means) = (grid.potentials(configuration, options)?, vec![0.0; heights.len()]);
            let weight = heights.len() as f64 / potentials.len() as f64;
            grid.indices().zip(&potentials).for_each(|(index, potential)| means[index[axis]] += weight * potential);
            means
        }
        exact => exact?,
    };
    Ok(heights.into_iter().zip(means).collect())
}

impl Grid {
    /// One cell along each periodic axis, and the atoms with some padding along each open one.
    fn around(configuration: &Configuration, map: &Map, angstroms: f64) -> Result<Self> {
        let (cell, spacing, padding) = (
            &configuration.cell,
            map.spacing.unwrap_or(SPACING / angstroms),
            map.padding.unwrap_or(PADDING / angstroms),
        );
        if !(spacing > 0.0 && spacing.is_finite() && padding >= 0.0 && padding.is_finite()) {
            return Err(Failure::Input(
                "--spacing must be a positive length, and --padding a length of zero or more".into(),
            ));
        }
        let ranges: [[f64; 2]; 3] = from_fn(|axis| {
            let fractions = configuration.frame.positions.iter().map(|&position| cell.fractional(position)[axis]);
            let [low, high] =
                fractions.map(|s| [s; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or_default();
            match cell.periodic()[axis] {
                true if (0.3..0.7).contains(&(0.5 * (low + high))) || (low >= 0.0 && high <= 1.0) => [0.0, 1.0],
                true => [0.5 * (low + high - 1.0), 1.0],
                false => [low - padding, (high - low + 2.0 * padding).max(spacing)],
            }
        });
        let counts: Vec3 =
            from_fn(|axis| (ranges[axis][1] * norm(cell.vectors()[axis]) / spacing - 1e-9).ceil().max(1.0));
        pme::Error::check_limit(
            "the number of points along an axis",
            counts.into_iter().fold(0.0, f64::max),
            MAX_POINTS,
        )?;
        let steps = from_fn(|axis| linalg::scale(cell.vectors()[axis], ranges[axis][1] / counts[axis]));
        let origin = linalg::add(cell.cartesian(ranges.map(|[start, _]| start)), linalg::combine([SHIFT; 3], &steps));
        Ok(Self { origin, steps, shape: counts.map(|count| count as usize) })
    }

    fn indices(&self) -> impl Iterator<Item = [usize; 3]> {
        let [xs, ys, zs] = self.shape;
        (0..xs).flat_map(move |x| (0..ys).flat_map(move |y| (0..zs).map(move |z| [x, y, z])))
    }

    fn potentials(&self, configuration: &Configuration, options: &Options) -> Result<Vec<f64>> {
        let count = self.shape.iter().map(|&side| side as f64).product();
        pme::Error::check_limit("the number of grid points, which --spacing sets,", count, MAX_POINTS)?;
        let point =
            |index: [usize; 3]| linalg::add(self.origin, linalg::combine(index.map(|index| index as f64), &self.steps));
        Ok(pme::probe(&configuration.system(), &self.indices().map(point).collect::<Vec<_>>(), options)?.potentials)
    }
}
