//! An allocator that counts what the present thread asks of it.
#![allow(
    unsafe_code,
    dead_code,
    reason = "an allocator is unsafe, and tests and benchmarks each use one of its counts"
)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    /// The bytes now, and the most so far.
    static BYTES: Cell<[isize; 2]> = const { Cell::new([0; 2]) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn record(change: isize) {
    let [now, most] = BYTES.get();
    BYTES.set([now + change, most.max(now + change)]);
    CALLS.set(CALLS.get() + usize::from(change > 0));
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        record(-(layout.size() as isize));
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The allocations of this thread so far.
pub fn calls() -> usize {
    CALLS.get()
}

/// The most bytes that `work` holds at once.
pub fn peak_bytes(work: impl FnOnce()) -> isize {
    BYTES.set([0; 2]);
    work();
    BYTES.get()[1]
}
