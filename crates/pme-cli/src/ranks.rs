//! The command under `mpirun`. Rank 0 reads and prints, and deals the atoms of each frame out to all.

use std::time::{Duration, Instant};

use pme::{Cell, Method, Options, Plan, Request, ScaledPair, Stage, System};
use pme_mpi::Solver;
use pme_mpi::mpi::topology::SimpleCommunicator;
use pme_mpi::mpi::traits::{Communicator, Destination, Root, Source};

use crate::arguments::{Command, Compute, Job};
use crate::backend::{Backend, Computed, OneProcess};
use crate::failure::Result;
use crate::input::{Configuration, Groups};
use crate::timing::{Benchmark, Stepper};

/// Nine entries of the cell, three flags of its axes, one that is set if a frame follows, and the number of groups.
type Announcement = [f64; 14];

pub struct Ranks(pub SimpleCommunicator);

/// One rank's atoms.
struct Part {
    ids: Vec<usize>,
    positions: Vec<[f64; 3]>,
    charges: Vec<f64>,
    groups: Vec<usize>,
    group_count: usize,
    cell: Cell,
}

impl Part {
    /// From rows of an id, a position, a charge and a group.
    fn new(rows: &[f64], cell: Cell, group_count: usize) -> Self {
        let rows = rows.as_chunks::<6>().0;
        Self {
            ids: rows.iter().map(|row| row[0] as usize).collect(),
            positions: rows.iter().map(|&[_, x, y, z, ..]| [x, y, z]).collect(),
            charges: rows.iter().map(|row| row[4]).collect(),
            groups: rows.iter().map(|row| row[5] as usize).collect(),
            group_count,
            cell,
        }
    }

    fn system<'a>(&'a self, pairs: &'a [ScaledPair]) -> System<'a> {
        System::new(&self.positions, &self.charges, self.cell).with_pairs(pairs)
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
            let part = Part::new(&leader.receive_vec().0, cell, announcement[13] as usize);
            match command {
                Command::Bench(bench) => drop(self.bench_part(&bench.job, &part, &[], bench.steps)),
                Command::Compute(compute) => {
                    if let Ok(results) = self.compute_part(compute, &part, &[]) {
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
    fn deal(&self, configuration: &Configuration, groups: Option<&Groups>) -> Result<Part> {
        let Configuration { frame, charges, cell, .. } = configuration;
        if configuration.widths.is_some() || frame.dipoles.is_some() {
            return Err(pme::Error::unsupported("Gaussian charges or dipoles over MPI").into());
        }
        pme_core::Atoms::new(&frame.positions, charges, cell)?.check_values()?;
        let (ranks, reduced) = (self.0.size() as usize, cell.reduced());
        let mut rows = vec![Vec::new(); ranks];
        for (atom, (&[x, y, z], &charge)) in frame.positions.iter().zip(charges).enumerate() {
            let slice = (reduced.fractional([x, y, z])[0].rem_euclid(1.0) * ranks as f64) as usize;
            let group = groups.map_or(0, |groups| groups.indices[atom]);
            rows[slice.min(ranks - 1)].extend([atom as f64, x, y, z, charge, group as f64]);
        }
        let group_count = groups.map_or(0, |groups| groups.names.len());
        let mut announcement =
            [cell.vectors().as_flattened(), &cell.periodic().map(f64::from), &[1.0, group_count as f64]].concat();
        self.0.process_at_rank(0).broadcast_into(&mut announcement[..]);
        (1..ranks).for_each(|rank| self.0.process_at_rank(rank as i32).send(&rows[rank][..]));
        Ok(Part::new(&rows[0], Cell::from_basis(*cell.vectors(), cell.periodic()), group_count))
    }

    fn solver(&self, options: &Options, part: &Part, pairs: &[ScaledPair]) -> pme::Result<Solver> {
        Solver::new(&self.0, &part.ids, &part.system(pairs), options)
    }

    fn compute_part(&self, command: &Compute, part: &Part, pairs: &[ScaledPair]) -> Result<Computed> {
        let (Part { ids, positions, charges, groups, group_count, cell }, options) = (part, command.job.options()?);
        let mut solver = self.solver(&options, part, pairs)?;
        let results = solver.compute_all(ids, positions, charges, cell)?;
        let mut atom_virials = command.atom_virials.then(|| vec![Default::default(); ids.len()]);
        if let Some(virials) = &mut atom_virials {
            solver.compute(ids, positions, charges, cell, Request::new().atom_virials(virials))?;
        }
        drop(solver);
        let between = || pme_mpi::group_energies(&self.0, ids, &part.system(pairs), groups, *group_count, &options);
        let group_energies = (*group_count > 0).then(between).transpose()?.unwrap_or_default();
        Ok(Computed { results, atom_virials, group_energies })
    }

    fn bench_part(&self, job: &Job, part: &Part, pairs: &[ScaledPair], steps: u32) -> Result<Benchmark> {
        let start = Instant::now();
        let solver = self.solver(&job.options()?.skin(0.0), part, pairs)?;
        (solver, part).benchmark(start.elapsed(), steps)
    }
}

impl Backend for Ranks {
    fn compute(&self, command: &Compute, configuration: &Configuration, groups: Option<&Groups>) -> Result<Computed> {
        if is_direct(&command.job) {
            return OneProcess.compute(command, configuration, groups);
        }
        let part = self.deal(configuration, groups)?;
        let mut computed = self.compute_part(command, &part, &configuration.frame.pairs)?;
        let (own, atoms) = (result_rows(&part, &computed), configuration.charges.len());
        let Computed { results, atom_virials, .. } = &mut computed;
        (results.forces, results.potentials) = (vec![[0.0; 3]; atoms], vec![0.0; atoms]);
        atom_virials.iter_mut().for_each(|virials| virials.resize(atoms, Default::default()));
        for rows in (1..self.0.size()).map(|rank| self.0.process_at_rank(rank).receive_vec().0).chain([own]) {
            for row in rows.chunks_exact(if command.atom_virials { 14 } else { 5 }) {
                let atom = row[0] as usize;
                (results.forces[atom], results.potentials[atom]) = ([row[1], row[2], row[3]], row[4]);
                atom_virials.iter_mut().for_each(|virials| virials[atom].as_flattened_mut().copy_from_slice(&row[5..]));
            }
        }
        Ok(computed)
    }

    fn bench(&self, job: &Job, configuration: &Configuration, steps: u32) -> Result<Benchmark> {
        if is_direct(job) {
            return OneProcess.bench(job, configuration, steps);
        }
        self.bench_part(job, &self.deal(configuration, None)?, &configuration.frame.pairs, steps)
    }
}

fn is_direct(job: &Job) -> bool {
    job.tuning.method == Method::Direct || job.tuning.kcut.is_some()
}

/// Rows of an id, a force, a potential, and the atom's virial if there is one.
fn result_rows(part: &Part, Computed { results, atom_virials, .. }: &Computed) -> Vec<f64> {
    let row = |(atom, &id): (usize, &usize)| {
        let ([x, y, z], virial) = (results.forces[atom], atom_virials.as_ref().map(|virials| virials[atom]));
        [id as f64, x, y, z, results.potentials[atom]].into_iter().chain(virial.into_iter().flatten().flatten())
    };
    part.ids.iter().enumerate().flat_map(row).collect()
}

impl Stepper for (Solver, &Part) {
    fn atoms(&self) -> usize {
        self.1.ids.len()
    }

    fn plan(&self) -> &Plan {
        self.0.plan()
    }

    fn step(&mut self, request: Request, fresh: bool) -> pme::Result<()> {
        let (solver, Part { ids, positions, charges, cell, .. }) = self;
        if fresh {
            solver.discard_neighbours();
        }
        solver.compute(ids, positions, charges, cell, request).map(drop)
    }

    fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.0.stage_times()
    }
}
