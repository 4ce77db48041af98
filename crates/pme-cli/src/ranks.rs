//! The command under `mpirun`. Rank 0 reads and prints, and deals the atoms of each frame out to all.

use std::time::{Duration, Instant};

use pme::{Cell, Method, Options, Plan, Request, Results, ScaledPair, Stage, System};
use pme_mpi::Solver;
use pme_mpi::mpi::topology::SimpleCommunicator;
use pme_mpi::mpi::traits::{Communicator, Destination, Root, Source};

use crate::arguments::{Command, Job};
use crate::backend::{Backend, OneProcess};
use crate::failure::Result;
use crate::input::Configuration;
use crate::timing::{Benchmark, Stepper};

/// Nine entries of the cell, three flags of its axes, and a last one that is set if a frame follows.
type Announcement = [f64; 13];

pub struct Ranks(pub SimpleCommunicator);

/// One rank's atoms.
struct Part {
    ids: Vec<usize>,
    positions: Vec<[f64; 3]>,
    charges: Vec<f64>,
    cell: Cell,
}

impl Part {
    /// From rows of an id, a position and a charge.
    fn new(rows: &[f64], cell: Cell) -> Self {
        let rows = rows.as_chunks::<5>().0;
        Self {
            ids: rows.iter().map(|row| row[0] as usize).collect(),
            positions: rows.iter().map(|&[_, x, y, z, _]| [x, y, z]).collect(),
            charges: rows.iter().map(|row| row[4]).collect(),
            cell,
        }
    }
}

impl Ranks {
    /// What the other ranks do, until rank 0 dismisses them. They leave it to report every error.
    pub fn serve(&self, command: &Command) {
        loop {
            let (leader, mut announcement) = (self.0.process_at_rank(0), Announcement::default());
            leader.broadcast_into(&mut announcement[..]);
            if announcement[12] == 0.0 {
                return;
            }
            let vectors = std::array::from_fn(|row| std::array::from_fn(|k| announcement[3 * row + k]));
            let cell = Cell::from_basis(vectors, std::array::from_fn(|axis| announcement[9 + axis] > 0.0));
            let part = Part::new(&leader.receive_vec().0, cell);
            match command {
                Command::Bench(bench) => drop(self.bench_part(&bench.job, &part, &[], bench.steps)),
                Command::Compute(compute) => {
                    if let Ok(results) = self.compute_part(&compute.job, &part, &[]) {
                        leader.send(&result_rows(&part, &results)[..]);
                    }
                }
                _ => unreachable!("other commands run on rank 0 alone"),
            }
        }
    }

    pub fn dismiss(&self) {
        self.0.process_at_rank(0).broadcast_into(&mut Announcement::default()[..]);
    }

    /// Deals out slices across the first cell vector, which are close to the solver's own domains.
    fn deal(&self, configuration: &Configuration) -> Result<Part> {
        let Configuration { frame, charges, cell, .. } = configuration;
        if frame.column("width").is_some() {
            return Err(pme::Error::unsupported("Gaussian charges over MPI").into());
        }
        pme_core::Atoms::new(&frame.positions, charges, cell)?.check_values()?;
        let (ranks, reduced) = (self.0.size() as usize, cell.reduced());
        let mut rows = vec![Vec::new(); ranks];
        for (atom, (&[x, y, z], &charge)) in frame.positions.iter().zip(charges).enumerate() {
            let slice = (reduced.fractional([x, y, z])[0].rem_euclid(1.0) * ranks as f64) as usize;
            rows[slice.min(ranks - 1)].extend([atom as f64, x, y, z, charge]);
        }
        let mut announcement = [cell.vectors().as_flattened(), &cell.periodic().map(f64::from), &[1.0]].concat();
        self.0.process_at_rank(0).broadcast_into(&mut announcement[..]);
        (1..ranks).for_each(|rank| self.0.process_at_rank(rank as i32).send(&rows[rank][..]));
        Ok(Part::new(&rows[0], Cell::from_basis(*cell.vectors(), cell.periodic())))
    }

    fn solver(&self, options: &Options, part: &Part, pairs: &[ScaledPair]) -> pme::Result<Solver> {
        Solver::new(
            &self.0,
            &part.ids,
            &System::new(&part.positions, &part.charges, part.cell).with_pairs(pairs),
            options,
        )
    }

    fn compute_part(&self, job: &Job, part: &Part, pairs: &[ScaledPair]) -> Result<Results> {
        Ok(self.solver(&job.options()?, part, pairs)?.compute_all(
            &part.ids,
            &part.positions,
            &part.charges,
            &part.cell,
        )?)
    }

    fn bench_part(&self, job: &Job, part: &Part, pairs: &[ScaledPair], steps: u32) -> Result<Benchmark> {
        let start = Instant::now();
        let solver = self.solver(&job.options()?.skin(0.0), part, pairs)?;
        (solver, part).benchmark(start.elapsed(), steps)
    }
}

impl Backend for Ranks {
    fn compute(&self, job: &Job, configuration: &Configuration) -> Result<Results> {
        if is_direct(job) {
            return OneProcess.compute(job, configuration);
        }
        let part = self.deal(configuration)?;
        let mut results = self.compute_part(job, &part, &configuration.frame.pairs)?;
        let (own, atoms) = (result_rows(&part, &results), configuration.charges.len());
        (results.forces, results.potentials) = (vec![[0.0; 3]; atoms], vec![0.0; atoms]);
        for rows in (1..self.0.size()).map(|rank| self.0.process_at_rank(rank).receive_vec().0).chain([own]) {
            for &[id, x, y, z, potential] in rows.as_chunks().0 {
                (results.forces[id as usize], results.potentials[id as usize]) = ([x, y, z], potential);
            }
        }
        Ok(results)
    }

    fn bench(&self, job: &Job, configuration: &Configuration, steps: u32) -> Result<Benchmark> {
        if is_direct(job) {
            return OneProcess.bench(job, configuration, steps);
        }
        self.bench_part(job, &self.deal(configuration)?, &configuration.frame.pairs, steps)
    }
}

fn is_direct(job: &Job) -> bool {
    job.tuning.method == Method::Direct || job.tuning.kcut.is_some()
}

/// Rows of an id, a force and a potential.
fn result_rows(part: &Part, results: &Results) -> Vec<f64> {
    let atoms = part.ids.iter().zip(&results.forces).zip(&results.potentials);
    atoms.flat_map(|((&id, &[x, y, z]), &potential)| [id as f64, x, y, z, potential]).collect()
}

impl Stepper for (Solver, &Part) {
    fn atoms(&self) -> usize {
        self.1.ids.len()
    }

    fn plan(&self) -> &Plan {
        self.0.plan()
    }

    fn step(&mut self, request: Request, fresh: bool) -> pme::Result<()> {
        let (solver, Part { ids, positions, charges, cell }) = self;
        if fresh {
            solver.discard_neighbours();
        }
        solver.compute(ids, positions, charges, cell, request).map(drop)
    }

    fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.0.stage_times()
    }
}
