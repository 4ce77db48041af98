//! Errors by the definition of the tolerance, with nothing taken from the solver's own scales.

use pme::{Method, Options, Request, Results, Solver};
use pme_core::linalg::{self, dot};
use pme_workspace::sample::Sample;

/// Forces, fields, potentials, energy and virial, each flattened. Those that were not asked for are empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Answers(pub [Vec<f64>; 5]);

pub type Asked = [bool; 5];

pub const EVERYTHING: Asked = [true; 5];
pub const FORCES: Asked = [true, false, false, false, false];
pub const POTENTIALS: Asked = [false, false, true, false, false];
pub const ENERGY: Asked = [false, false, false, true, false];

/// Everything, and each result alone.
pub fn requests() -> impl Iterator<Item = Asked> {
    (0..6).map(|alone| std::array::from_fn(|kind| alone == 5 || kind == alone))
}

impl Answers {
    pub fn of(results: &Results) -> Self {
        let Results { forces, potentials, energy, virial, .. } = results;
        Self([forces.concat(), Vec::new(), potentials.clone(), vec![*energy], virial.concat()])
    }

    pub fn step(solver: &mut Solver, sample: &Sample, asked: Asked) -> pme::Result<Self> {
        let atoms = |kind: usize| if asked[kind] { sample.charges.len() } else { 0 };
        let (mut forces, mut fields, mut potentials) =
            (vec![[0.0; 3]; atoms(0)], vec![[0.0; 3]; atoms(1)], vec![0.0; atoms(2)]);
        let mut request = Request::new();
        request = if asked[0] { request.forces(&mut forces) } else { request };
        request = if asked[1] { request.fields(&mut fields) } else { request };
        request = if asked[2] { request.potentials(&mut potentials) } else { request };
        request = if asked[3] { request.energy() } else { request };
        request = if asked[4] { request.virial() } else { request };
        let summary = solver.compute(&sample.positions, &sample.charges, &sample.cell, request)?;
        let virial = summary.virial.map_or(Vec::new(), |virial| virial.concat());
        Ok(Self([forces.concat(), fields.concat(), potentials, summary.energy.into_iter().collect(), virial]))
    }
}

/// The converged answers for one configuration, and the scales of their errors.
pub struct Truth {
    pub answers: Answers,
    atoms: f64,
    scales: [f64; 5],
}

impl Truth {
    /// For Coulomb charges in reduced units, from the direct sum.
    pub fn of(sample: &Sample, tolerance: f64) -> Self {
        let options = Options::new().method(Method::Direct).tolerance((0.01 * tolerance).max(1e-12)).measure(false);
        let answers = Answers::step(&mut Solver::new(&sample.system(), &options).unwrap(), sample, EVERYTHING);
        Self::new(sample, 1, answers.unwrap())
    }

    /// For a kernel of this `power`.
    pub fn new(sample: &Sample, power: i32, answers: Answers) -> Self {
        let (atoms, d) = (sample.charges.len() as f64, spacing(sample));
        let rms = |values: &[f64]| (linalg::sum_of_squares(values) / atoms).sqrt();
        let (q, unit, [forces, fields, potentials, energy, _]) = (rms(&sample.charges), d.powi(-power), &answers.0);
        let energy = energy[0].abs().max(atoms * q * q * unit);
        let (force, field) = (rms(forces).max(0.1 * q * q * unit / d), rms(fields).max(0.1 * q * unit / d));
        let scales = [force, field, rms(potentials).max(q * unit), energy, f64::from(power) * energy];
        Self { answers, atoms, scales }
    }

    /// The least tolerance that `found` keeps.
    pub fn largest_error(&self, found: &Answers) -> f64 {
        let error = |kind: usize| {
            let differences = found.0[kind].iter().zip(&self.answers.0[kind]).map(|(found, exact)| found - exact);
            let squares = differences.map(|x| if x.is_nan() { f64::INFINITY } else { x * x });
            let square = if kind < 3 { squares.sum::<f64>() / self.atoms } else { squares.fold(0.0, f64::max) };
            square.sqrt() / self.scales[kind]
        };
        (0..5).map(error).fold(0.0, f64::max)
    }
}

/// The mean distance to the fourth-nearest neighbour, by brute force.
fn spacing(sample: &Sample) -> f64 {
    let (cell, far) = (sample.cell.reduced(), if sample.positions.len() < 200 { 2 } else { 0 });
    let reach = |axis: usize| if cell.periodic()[axis] { -far..=far } else { 0..=0 };
    let images = reach(0).flat_map(|x| reach(1).flat_map(move |y| reach(2).map(move |z| [x, y, z].map(f64::from))));
    let images: Vec<_> = images.map(|image| cell.cartesian(image)).collect();
    let fourth = |&here: &[f64; 3]| {
        let nearest = sample.positions.iter().map(|&there| cell.centred(linalg::sub(there, here)));
        let separations = nearest.flat_map(|nearest| images.iter().map(move |&image| linalg::add(nearest, image)));
        let mut squares: Vec<f64> = separations.map(|r| dot(r, r)).collect();
        let rank = 4.min(squares.len() - 1);
        squares.select_nth_unstable_by(rank, f64::total_cmp).1.sqrt()
    };
    sample.positions.iter().map(fourth).sum::<f64>() / sample.positions.len() as f64
}
