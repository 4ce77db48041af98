//! Sums over pairs on several threads, with the same bits on any number.

use pme_core::{Error, Outputs, Result, Sums, Wanted};
use pme_threads::parallel::{self, *};

/// Each task adds into outputs of its own, so their number is bounded, and set by the input alone.
const MAX_TASKS: usize = 16;
const ATOMS_PER_TASK: usize = 24;

/// What the pairs of some atoms add up to.
#[derive(Debug, Default)]
pub(crate) struct Task {
    pub outputs: Outputs,
    /// Of the present atom alone, which keeps the rounding of millions of pairs small.
    pub sums: Sums,
    /// Two charges on one spot.
    pub coincident: Option<[usize; 2]>,
    total: Sums,
}

#[derive(Debug, Default)]
pub(crate) struct Tasks {
    tasks: Vec<Task>,
    pub wanted: Wanted,
}

impl Tasks {
    /// Runs `pairs_of` once for each atom, and adds the results to `outputs`.
    pub fn run(&mut self, outputs: &mut Outputs, pairs_of: impl Fn(usize, &mut Task) + Send + Sync) -> Result<Sums> {
        let (atoms, count) = (outputs.fields.len(), outputs.fields.len().div_ceil(ATOMS_PER_TASK).clamp(1, MAX_TASKS));
        self.tasks.resize_with(count, Task::default);
        parallel::for_each(self.tasks.par_iter_mut().enumerate(), |(index, task)| {
            task.outputs.reset(atoms, self.wanted);
            (task.total, task.coincident) = (Sums::default(), None);
            for atom in (index..atoms).step_by(count) {
                task.sums = Sums::default();
                pairs_of(atom, task);
                task.total.add_scaled(1.0, &task.sums);
            }
        });
        if let Some([i, j]) = self.tasks.iter().find_map(|task| task.coincident) {
            return Err(Error::coincident(i, j));
        }
        self.tasks.iter().for_each(|task| outputs.add(&task.outputs));
        Ok(self.tasks.iter().map(|task| task.total).sum())
    }
}
