//! Keeps the threads of a pool awake during a call and shortly after it, as OpenMP does.
//!
//! Rayon's threads sleep after some microseconds without work. A step has a dozen such pauses, and on a virtual machine
//! a processor that has halted may take milliseconds to come back. Waiting threads yield, so others lose little.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, Yield};

/// How long a thread stays awake after the last call.
const LINGERING: Duration = Duration::from_micros(200);
/// The longest that it stays awake at a stretch, since a task of the caller's may be waiting below it on its stack.
const LONGEST: Duration = Duration::from_millis(20);

thread_local! {
    /// Whether this thread is already waiting for work, or for a task.
    static IS_WAITING: Cell<bool> = const { Cell::new(false) };
}

/// The calls that are running in one pool, and its threads that wait for their tasks.
#[derive(Debug, Default)]
pub struct SpinWait {
    calls: AtomicUsize,
    watchers: AtomicUsize,
}

impl SpinWait {
    /// Runs `work` in a `pool` that this thread is no part of, or else in the global one.
    pub(crate) fn run<R: Send>(self: &Arc<Self>, pool: Option<&ThreadPool>, work: impl FnOnce() -> R + Send) -> R {
        self.calls.fetch_add(1, Relaxed);
        let _leave = OnDrop(|| _ = self.calls.fetch_sub(1, Relaxed));
        if self.watchers.load(Relaxed) < pool.map_or_else(rayon::current_num_threads, ThreadPool::current_num_threads) {
            let spin_wait = self.clone();
            match pool {
                Some(pool) => pool.spawn_broadcast(move |_| spin_wait.watch()),
                None => rayon::spawn_broadcast(move |_| spin_wait.watch()),
            }
        }
        match pool {
            Some(pool) => pool.install(work),
            None => rayon::scope(|_| work()),
        }
    }

    fn watch(&self) {
        if IS_WAITING.get() {
            return;
        }
        self.watchers.fetch_add(1, Relaxed);
        let start = Instant::now();
        let mut last_call = start;
        help_until(|| {
            let now = Instant::now();
            last_call = if self.calls.load(Relaxed) > 0 { now } else { last_call };
            now - last_call > LINGERING || now - start > LONGEST
        });
        self.watchers.fetch_sub(1, Relaxed);
    }
}

/// [`rayon::join`] for a thread of a pool, which stays awake while another runs the `second` task.
pub(crate) fn join(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    let (is_done, was_waiting) = (AtomicBool::new(false), IS_WAITING.replace(true));
    let _restore = OnDrop(|| IS_WAITING.set(was_waiting));
    rayon::join(
        || {
            first();
            let mut start = None;
            // The first task that it helps with is the second one itself, unless another thread has taken that.
            help_until(|| is_done.load(Acquire) || start.get_or_insert_with(Instant::now).elapsed() > LONGEST);
        },
        || {
            second();
            is_done.store(true, Release);
        },
    );
}

/// Runs the pool's tasks as they come.
fn help_until(mut is_over: impl FnMut() -> bool) {
    let was_waiting = IS_WAITING.replace(true);
    while !is_over() {
        if rayon::yield_now() != Some(Yield::Executed) {
            std::thread::yield_now();
        }
    }
    IS_WAITING.set(was_waiting);
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}
