//! Reads ahead in a file of many frames, and computes them in batches.

use std::collections::VecDeque;

use pme::{Error, Options, Results};

use crate::arguments::Job;
use crate::failure::{Failure, Result};
use crate::input::{Configuration, Configurations, failure_in_frame};
use crate::progress::Progress;

/// A batch ends at this many frames, or at this many atoms if it has two frames.
const MOST_FRAMES: usize = 512;
const MOST_ATOMS: usize = 200_000;

pub struct Batches<'a> {
    job: &'a Job,
    /// Whether a batch gives all that the command asks for.
    is_enough: bool,
    ready: VecDeque<(Configuration, Option<Results>)>,
    /// It is reported after the frames before it.
    failure: Option<Failure>,
}

impl<'a> Batches<'a> {
    pub fn new(job: &'a Job, is_enough: bool) -> Self {
        Self { job, is_enough, ready: VecDeque::new(), failure: None }
    }

    /// The frame with this `index`, and its results if it was in a batch.
    pub fn next(
        &mut self,
        frames: &mut Configurations,
        options: &Options,
        progress: &Progress,
        index: usize,
    ) -> Result<Option<(Configuration, Option<Results>)>> {
        if self.ready.is_empty() && self.failure.is_none() {
            // Whoever writes to a stream may wait for the results of each frame.
            let is_batched = self.is_enough && frames.position().is_some();
            let batch = self.read(frames, if is_batched { MOST_FRAMES } else { 1 });
            progress.stage(format!("computing frame {}", index + 1));
            // A file of one frame gets the plan that `pme plan` and `pme bench` show.
            if is_batched && index + batch.len() > 1 {
                let results = self.compute(&batch, options, index)?;
                self.ready.extend(batch.into_iter().zip(results.into_iter().map(Some)));
            } else {
                self.ready.extend(batch.into_iter().map(|configuration| (configuration, None)));
            }
        }
        self.ready.pop_front().map(Ok).or_else(|| self.failure.take().map(Err)).transpose()
    }

    fn read(&mut self, frames: &mut Configurations, most: usize) -> Vec<Configuration> {
        let (mut batch, mut atoms) = (Vec::new(), 0);
        while batch.len() < most && (atoms < MOST_ATOMS || batch.len() < 2) {
            let Some(configuration) = frames.next().map_err(|failure| self.failure = Some(failure)).ok().flatten()
            else {
                break;
            };
            atoms += configuration.charges.len();
            batch.push(configuration);
        }
        batch
    }

    /// The results up to the first frame that fails.
    fn compute(&mut self, batch: &[Configuration], options: &Options, first: usize) -> Result<Vec<Results>> {
        let systems: Vec<_> = batch.iter().map(Configuration::system).collect();
        match pme::compute_batch(&systems, options) {
            Err(Error::InSystem { system, cause, .. }) => {
                self.failure = Some(failure_in_frame(self.job, first + system + 1, cause));
                self.compute(&batch[..system], options, first)
            }
            outcome => outcome.map_err(|error| failure_in_frame(self.job, 1, error)),
        }
    }
}
