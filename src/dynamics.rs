//! Molten sodium chloride by velocity Verlet, in eV, Å, atomic mass units and femtoseconds.
//!
//! The ions are unit charges with a soft core, ε (1 − r²/r₀²)⁴ within r₀, which the host sums itself.

use fastrand::Rng;
use pme::{Options, Request, Result, Solver, Units};
use pme_core::linalg::{self, Vec3, dot};

use crate::sample::{Sample, normal};

/// One eV in u Å²/fs².
const ELECTRONVOLT: f64 = 9.648_533e-3;
/// In eV per kelvin.
const BOLTZMANN: f64 = 8.617_333e-5;
const CORE_RADIUS: f64 = 3.6;
const CORE_ENERGY: f64 = 40.0;

/// A run at constant energy.
#[derive(Debug)]
pub struct MoltenSalt {
    /// The ions as they are now.
    pub ions: Sample,
    /// The solver, which keeps its plan and its neighbour list from step to step.
    pub solver: Solver,
    velocities: Vec<Vec3>,
    forces: Vec<Vec3>,
    potential_energy: f64,
}

impl MoltenSalt {
    /// A crystal of `side`³ ions at the density of the melt, with velocities for `temperature`.
    pub fn new(side: usize, temperature: f64, options: Options) -> Result<Self> {
        let (ions, mut rng) = (Sample::rock_salt(side, 3.15, 0.0, 0), Rng::with_seed(1));
        let solver = Solver::new(&ions.system(), &options.units(Units::EvAngstrom))?;
        let speed = |charge: f64| (BOLTZMANN * temperature * ELECTRONVOLT / mass(charge)).sqrt();
        let velocities: Vec<Vec3> =
            ions.charges.iter().map(|&charge| std::array::from_fn(|_| speed(charge) * normal(&mut rng))).collect();
        let mut salt = Self { forces: velocities.clone(), ions, solver, velocities, potential_energy: 0.0 };
        salt.update_forces()?;
        Ok(salt)
    }

    /// Advances by `time_step`.
    pub fn step(&mut self, time_step: f64) -> Result<()> {
        self.kick(0.5 * time_step);
        for (position, velocity) in self.ions.positions.iter_mut().zip(&self.velocities) {
            *position = linalg::add(*position, linalg::scale(*velocity, time_step));
        }
        self.update_forces()?;
        self.kick(0.5 * time_step);
        Ok(())
    }

    /// The conserved energy.
    pub fn total_energy(&self) -> f64 {
        self.potential_energy + self.kinetic_energy()
    }

    /// The kinetic energy.
    pub fn kinetic_energy(&self) -> f64 {
        self.velocities
            .iter()
            .zip(&self.ions.charges)
            .map(|(&v, &charge)| 0.5 * mass(charge) * dot(v, v) / ELECTRONVOLT)
            .sum()
    }

    /// In kelvin.
    pub fn temperature(&self) -> f64 {
        self.kinetic_energy() / (1.5 * BOLTZMANN * self.velocities.len() as f64)
    }

    fn kick(&mut self, time: f64) {
        for ((velocity, force), &charge) in self.velocities.iter_mut().zip(&self.forces).zip(&self.ions.charges) {
            *velocity = linalg::add(*velocity, linalg::scale(*force, time * ELECTRONVOLT / mass(charge)));
        }
    }

    fn update_forces(&mut self) -> Result<()> {
        let Sample { positions, charges, cell, .. } = &self.ions;
        let summary =
            self.solver.compute(positions, charges, cell, Request::new().forces(&mut self.forces).energy())?;
        self.potential_energy = summary.energy.unwrap_or_default();

        for (i, j) in (0..positions.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let separation = cell.centred(linalg::sub(positions[i], positions[j]));
            let overlap = 1.0 - dot(separation, separation) / CORE_RADIUS.powi(2);
            if overlap > 0.0 {
                let force = linalg::scale(separation, 8.0 * CORE_ENERGY * overlap.powi(3) / CORE_RADIUS.powi(2));
                (self.forces[i], self.forces[j]) =
                    (linalg::add(self.forces[i], force), linalg::sub(self.forces[j], force));
                self.potential_energy += CORE_ENERGY * overlap.powi(4);
            }
        }
        Ok(())
    }
}

fn mass(charge: f64) -> f64 {
    if charge > 0.0 { 22.99 } else { 35.45 }
}
