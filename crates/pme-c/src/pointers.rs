//! Turns the caller's pointers into references, with a clear error for a null one.
//!
//! # Safety
//!
//! A pointer has to be null, or valid for its count and for as long as the reference is used. No other reference may overlap
//! a mutable one.

use std::ffi::{CStr, c_char};

use pme::Error;

use crate::status::{Failure, Outcome, Status, invalid};

/// No system has more atoms or scaled pairs.
pub const MAX_ITEMS: f64 = i32::MAX as f64;

pub fn null(name: &str) -> Failure {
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
pub unsafe fn items<'a, Item, T>(pointer: *const T, count: usize, name: &str) -> Outcome<&'a [Item]> {
    if count == 0 {
        return Ok(&[]);
    }
    check(pointer.cast::<Item>(), count, name)?;
    Ok(std::slice::from_raw_parts(pointer.cast(), count))
}

/// [`items`] that are going to be copied. A count that is far too large then gets an error, where the copy would abort.
pub unsafe fn items_to_copy<'a, Item, T>(pointer: *const T, count: usize, name: &str) -> Outcome<&'a [Item]> {
    Error::check_limit(format_args!("the number of {name}"), count as f64, MAX_ITEMS)?;
    // A copy may be wider than its source.
    reserve(&mut Vec::<[Item; 2]>::new(), count)?;
    items(pointer, count, name)
}

/// Makes room for `len` values in all, or fails if the system has none.
pub fn reserve<T>(values: &mut Vec<T>, len: usize) -> Outcome {
    let room = values.try_reserve_exact(len.saturating_sub(values.len()));
    Ok(room.map_err(|_| Error::out_of_memory(len.saturating_mul(size_of::<T>())))?)
}

pub unsafe fn items_mut<'a, Item, T>(pointer: *mut T, count: usize, name: &str) -> Outcome<&'a mut [Item]> {
    if count == 0 {
        return Ok(&mut []);
    }
    check(pointer.cast::<Item>(), count, name)?;
    Ok(std::slice::from_raw_parts_mut(pointer.cast(), count))
}

/// A result that is not wanted if its pointer is null.
pub unsafe fn wanted<'a, Item, T>(pointer: *mut T, count: usize, name: &str) -> Outcome<Option<&'a mut [Item]>> {
    (!pointer.is_null()).then(|| items_mut(pointer, count, name)).transpose()
}

pub unsafe fn one<'a, Item, T>(pointer: *const T, name: &str) -> Outcome<&'a Item> {
    Ok(&items(pointer, 1, name)?[0])
}

pub unsafe fn object<'a, T>(pointer: *const T, name: &str) -> Outcome<&'a T> {
    one(pointer, name)
}

pub unsafe fn object_mut<'a, T>(pointer: *mut T, name: &str) -> Outcome<&'a mut T> {
    Ok(&mut items_mut(pointer, 1, name)?[0])
}

pub unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Outcome<&'a str> {
    check(pointer, 1, name)?;
    CStr::from_ptr(pointer).to_str().map_err(|_| invalid(format!("{name} is not UTF-8")))
}

/// Hands a new object to the caller, who gets a null pointer if `make` fails.
pub unsafe fn create<T>(out: *mut *mut T, name: &str, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    let out = object_mut(out, name)?;
    *out = std::ptr::null_mut();
    *out = Box::into_raw(Box::new(make()?));
    Ok(())
}

/// The `pointer` has to come from [`create`], and must not be used again.
pub unsafe fn destroy<T>(pointer: *mut T) {
    if !pointer.is_null() {
        drop(Box::from_raw(pointer));
    }
}
