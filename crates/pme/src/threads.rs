//! Where a solver's work runs.

use pme_core::{Error, Result, parallel};

/// Work of fewer nanoseconds than this is done before other threads would have woken.
const WORTH_SHARING: f64 = 1e5;

#[derive(Debug)]
pub(crate) enum Threads {
    One,
    CallersPool,
    OwnPool(rayon::ThreadPool),
}

impl Threads {
    pub fn new(count: Option<usize>) -> Result<Self> {
        match count {
            None => Ok(Self::CallersPool),
            Some(1) => Ok(Self::One),
            Some(count) => {
                let builder =
                    rayon::ThreadPoolBuilder::new().num_threads(count).thread_name(|index| format!("pme-{index}"));
                builder.build().map(Self::OwnPool).map_err(|error| Error::invalid("threads", error.to_string()))
            }
        }
    }

    /// Runs `work`, which is expected to take `cost` nanoseconds. It enters the pool once, not once for each stage.
    pub fn run<R: Send>(&self, cost: f64, work: impl FnOnce() -> R + Send) -> R {
        match self {
            Self::OwnPool(pool) if cost > WORTH_SHARING => pool.install(work),
            Self::CallersPool if cost > WORTH_SHARING => parallel::join(work, || ()).0,
            _ => parallel::serially(work),
        }
    }
}
