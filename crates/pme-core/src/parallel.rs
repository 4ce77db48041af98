//! Runs independent tasks in the caller's rayon pool.
//!
//! Tasks are cut by the input alone and never add into shared memory, so results do not depend on the thread count.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rayon::ThreadPool;
use rayon::iter::plumbing::{Producer, ProducerCallback};
pub use rayon::prelude::*;

thread_local! {
    static SERIAL: Cell<bool> = const { Cell::new(false) };
    static HELPERS: RefCell<Option<Arc<ThreadPool>>> = const { RefCell::new(None) };
}

/// Runs `work` with all of its tasks on this thread, and without waking any pool.
pub fn serially<R>(work: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            SERIAL.set(self.0);
        }
    }
    let _restore = Restore(SERIAL.replace(true));
    work()
}

/// Runs `work` on this thread, as MPI asks of its callers, and only the tasks of [`for_each`] in `pool`.
pub fn with_helpers<R>(pool: &Arc<ThreadPool>, work: impl FnOnce() -> R) -> R {
    struct Restore(Option<Arc<ThreadPool>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            HELPERS.set(self.0.take());
        }
    }
    let _restore = Restore(HELPERS.replace(Some(pool.clone())));
    work()
}

fn helpers() -> Option<Arc<ThreadPool>> {
    HELPERS.try_with(|pool| pool.borrow().clone()).ok().flatten()
}

/// The number of threads that tasks would run on.
pub fn threads() -> usize {
    if SERIAL.get() { 1 } else { helpers().map_or_else(rayon::current_num_threads, |pool| pool.current_num_threads()) }
}

/// Runs `task` on each item.
pub fn for_each<I: IndexedParallelIterator>(items: I, task: impl Fn(I::Item) + Send + Sync) {
    struct InOrder<F>(F);
    impl<T, F: Fn(T)> ProducerCallback<T> for InOrder<F> {
        type Output = ();
        fn callback<P: Producer<Item = T>>(self, producer: P) {
            producer.into_iter().for_each(self.0);
        }
    }
    if items.len() < 2 || threads() == 1 {
        items.with_producer(InOrder(task));
    } else {
        let run = || items.with_max_len(1).for_each(task);
        match helpers() {
            Some(pool) => pool.install(run),
            None => run(),
        }
    }
}

/// Runs two tasks, side by side if there are threads for it.
pub fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    if threads() == 1 { (first(), second()) } else { rayon::join(first, second) }
}

/// Scratch space with one copy for each thread. A task that holds its copy must not start other tasks.
#[derive(Debug)]
pub struct PerThread<T>(Vec<Mutex<T>>);

impl<T> Default for PerThread<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Default> PerThread<T> {
    /// Sizes every copy now, so that a thread which joins in a later step allocates nothing.
    pub fn prepare(&mut self, size: impl Fn(&mut T)) {
        self.0.resize_with(threads().max(self.0.len()), Mutex::default);
        self.0.iter_mut().for_each(|copy| size(copy.get_mut().unwrap_or_else(PoisonError::into_inner)));
    }

    /// This thread's copy.
    pub fn get(&self) -> MutexGuard<'_, T> {
        let index = rayon::current_thread_index().unwrap_or(0) % self.0.len();
        self.0[index].lock().unwrap_or_else(PoisonError::into_inner)
    }
}
