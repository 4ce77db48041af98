//! A value whose replacement can be taken back until a call has succeeded.
#![allow(missing_docs, reason = "plumbing")]

use std::ops::{Deref, DerefMut};

#[derive(Debug, Default)]
pub struct Undoable<X> {
    present: X,
    /// The value at the last commit, if it has been replaced since.
    committed: Option<X>,
}

impl<X> Undoable<X> {
    pub fn new(value: X) -> Self {
        Self { present: value, committed: None }
    }

    pub fn replace(&mut self, value: X) {
        let before = std::mem::replace(&mut self.present, value);
        self.committed.get_or_insert(before);
    }

    pub fn commit(&mut self) {
        self.committed = None;
    }

    /// Brings back the committed value, with whatever was changed within it.
    pub fn roll_back(&mut self) {
        if let Some(value) = self.committed.take() {
            self.present = value;
        }
    }
}

impl<X> Deref for Undoable<X> {
    type Target = X;

    fn deref(&self) -> &X {
        &self.present
    }
}

impl<X> DerefMut for Undoable<X> {
    fn deref_mut(&mut self) -> &mut X {
        &mut self.present
    }
}
