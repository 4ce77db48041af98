//! Runs independent tasks in the caller's rayon pool.
//!
//! Tasks are cut by the input alone and never add into shared memory, so results do not depend on the thread count.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rayon::ThreadPool;
use rayon::iter::plumbing::{Producer, ProducerCallback};
pub use rayon::prelude::*;

use crate::awake;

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

pub(crate) fn is_serial() -> bool {
    SERIAL.get()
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
    struct Each<F>(usize, F);
    impl<T, F: Fn(T) + Sync> ProducerCallback<T> for Each<F> {
        type Output = ();
        fn callback<P: Producer<Item = T>>(self, producer: P) {
            halve(producer, if threads() == 1 { 1 } else { self.0 }, &self.1);
        }
    }
    let len = items.len();
    items.with_producer(Each(len, task));
}

/// Splits `producer` into so many `tasks`.
fn halve<P: Producer>(producer: P, tasks: usize, task: &(impl Fn(P::Item) + Sync)) {
    if tasks < 2 {
        producer.into_iter().for_each(task);
    } else {
        let (first, second) = producer.split_at(tasks / 2);
        join(|| halve(first, tasks / 2, task), || halve(second, tasks - tasks / 2, task));
    }
}

/// Runs two tasks, side by side if there are threads for it.
pub fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    let (mut first, mut second, mut a, mut b) = (Some(first), Some(second), None, None);
    join_erased(&mut || a = first.take().map(|first| first()), &mut || b = second.take().map(|second| second()));
    a.zip(b).expect("both tasks have run")
}

/// Without type parameters, rayon's machinery is compiled once and not for each loop.
fn join_erased(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    match helpers() {
        _ if threads() == 1 => _ = (first(), second()),
        Some(pool) => pool.install(|| awake::join(first, second)),
        None => awake::join(first, second),
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_item_is_visited_once_on_any_threads() {
        let pool = Arc::new(rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap());
        for len in [0, 1, 2, 37] {
            let mut visits = vec![0; len];
            let mut visit = || for_each(visits.par_iter_mut().enumerate(), |(index, count)| *count += index + 1);
            serially(&mut visit);
            with_helpers(&pool, &mut visit);
            pool.install(&mut visit);
            assert!(visits.iter().enumerate().all(|(index, &count)| count == 3 * (index + 1)));
        }
    }
}
