//! Where the work of a call runs.
#![allow(missing_docs, reason = "plumbing")]

use std::error::Error as _;
use std::process;
use std::sync::{Arc, LazyLock, OnceLock};

use pme_error::{Error, Result};

use crate::awake::SpinWait;
use crate::parallel;

const MAX_THREADS: usize = 4097;
/// Work of fewer nanoseconds than this is done before other threads would have woken.
const WORTH_SHARING: f64 = 1e5;

#[derive(Debug)]
pub enum Threads {
    One,
    CallersPool,
    /// With the process that started it.
    OwnPool(Arc<rayon::ThreadPool>, u32, Arc<SpinWait>),
}

impl Threads {
    pub fn new(count: Option<usize>) -> Result<Self> {
        match count {
            None => Ok(Self::CallersPool),
            Some(1) => Ok(Self::One),
            Some(0 | MAX_THREADS..) => {
                Err(Error::invalid("threads", format!("the number must be from 1 to {}", MAX_THREADS - 1)))
            }
            Some(count) => {
                let builder =
                    rayon::ThreadPoolBuilder::new().num_threads(count).thread_name(|index| format!("pme-{index}"));
                builder
                    .build()
                    .map(|pool| Self::OwnPool(Arc::new(pool), process::id(), Arc::default()))
                    .map_err(|error| Error::invalid("threads", error.to_string()))
            }
        }
    }

    /// Runs `work` on the calling thread, with an own pool for its parallel loops alone.
    pub fn run_here<R>(&self, work: impl FnOnce() -> R) -> R {
        match self {
            Self::OwnPool(pool, ..) => parallel::with_helpers(pool, work),
            _ => parallel::serially(work),
        }
    }

    /// Runs `work`, which is expected to take `cost` nanoseconds. It enters the pool once, not once for each stage.
    pub fn run<R: Send>(&self, cost: f64, work: impl FnOnce() -> R + Send) -> R {
        static GLOBAL: LazyLock<Arc<SpinWait>> = LazyLock::new(Arc::default);
        match self {
            _ if cost <= WORTH_SHARING => parallel::serially(work),
            Self::OwnPool(pool, owner, spin_wait) if *owner == process::id() => spin_wait.run(Some(pool), work),
            // A solver within a serial call of another must not start the global pool.
            Self::CallersPool if !parallel::is_serial() && callers_pool_runs() => match rayon::current_thread_index() {
                Some(_) => work(),
                None => GLOBAL.run(None, work),
            },
            _ => parallel::serially(work),
        }
    }
}

fn callers_pool_runs() -> bool {
    // A forked child, as Python's multiprocessing makes, has none of its parent's threads and would wait forever.
    static FIRST_USER: OnceLock<u32> = OnceLock::new();
    // Where the system refuses more threads, rayon would panic on first use. An error without a source says that the
    // global pool is there already.
    static HAS_STARTED: OnceLock<bool> = OnceLock::new();
    let start = || rayon::ThreadPoolBuilder::new().build_global().err().is_none_or(|error| error.source().is_none());
    *FIRST_USER.get_or_init(process::id) == process::id()
        && (rayon::current_thread_index().is_some() || *HAS_STARTED.get_or_init(start))
}
