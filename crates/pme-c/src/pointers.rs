//! Turns the caller's pointers into references, with a clear error for a null one.
//!
//! The functions here are safe to call only under the contract of the crate, which every exported function has.

use std::ffi::{CStr, c_char};

use crate::status::{Failure, Outcome, Status, invalid};

fn null(name: &str) -> Failure {
    Failure(Status::PmeNullPointer, format!("{name} is a null pointer"))
}

fn check<T>(pointer: *const T, count: usize, name: &str) -> Outcome {
    if pointer.is_null() {
        Err(null(name))
    } else if !pointer.is_aligned() || count > isize::MAX as usize / size_of::<T>().max(1) {
        Err(invalid(format!("{name} is misaligned, or its count of {count} is too large")))
    } else {
        Ok(())
    }
}

/// `count` items, each of which may be an array of the pointer's type.
pub fn items<'a, Item, T>(pointer: *const T, count: usize, name: &str) -> Outcome<&'a [Item]> {
    if count == 0 {
        return Ok(&[]);
    }
    check(pointer.cast::<Item>(), count, name)?;
    // SAFETY: the crate's contract.
    Ok(unsafe { std::slice::from_raw_parts(pointer.cast(), count) })
}

pub fn items_mut<'a, Item, T>(pointer: *mut T, count: usize, name: &str) -> Outcome<&'a mut [Item]> {
    if count == 0 {
        return Ok(&mut []);
    }
    check(pointer.cast::<Item>(), count, name)?;
    // SAFETY: the crate's contract.
    Ok(unsafe { std::slice::from_raw_parts_mut(pointer.cast(), count) })
}

/// A result that is not wanted if its pointer is null.
pub fn wanted<'a, Item, T>(pointer: *mut T, count: usize, name: &str) -> Outcome<Option<&'a mut [Item]>> {
    (!pointer.is_null()).then(|| items_mut(pointer, count, name)).transpose()
}

pub fn one<'a, Item, T>(pointer: *const T, name: &str) -> Outcome<&'a Item> {
    Ok(&items(pointer, 1, name)?[0])
}

pub fn object<'a, T>(pointer: *const T, name: &str) -> Outcome<&'a T> {
    one(pointer, name)
}

pub fn object_mut<'a, T>(pointer: *mut T, name: &str) -> Outcome<&'a mut T> {
    Ok(&mut items_mut(pointer, 1, name)?[0])
}

pub fn text<'a>(pointer: *const c_char, name: &str) -> Outcome<&'a str> {
    check(pointer, 1, name)?;
    // SAFETY: the crate's contract.
    unsafe { CStr::from_ptr(pointer) }.to_str().map_err(|_| invalid(format!("{name} is not UTF-8")))
}

/// Hands a new object to the caller, who gets a null pointer if `make` fails.
pub fn create<T>(out: *mut *mut T, name: &str, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    let out = object_mut(out, name)?;
    *out = std::ptr::null_mut();
    *out = Box::into_raw(Box::new(make()?));
    Ok(())
}

pub fn destroy<T>(pointer: *mut T) {
    if !pointer.is_null() {
        // SAFETY: the crate's contract says that it came from `create`, and is not used again.
        drop(unsafe { Box::from_raw(pointer) });
    }
}
