//! Status codes, the last error, and the guard that keeps panics from crossing into C.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use pme::{Error, ErrorKind};

/// The outcome of a call. Later releases may add codes.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(clippy::enum_variant_names, reason = "C has no namespaces")]
pub enum Status {
    /// The call succeeded.
    PmeOk = 0,
    /// A pointer that is needed is null.
    PmeNullPointer = 1,
    /// An atom, pair, cell or option is not valid.
    PmeInvalidInput = 2,
    /// No plan keeps the tolerance.
    PmeToleranceNotMet = 3,
    /// The options are valid one by one, but not together.
    PmeUnsupported = 4,
    /// The input is past a stated limit, or memory ran out.
    PmeLimitExceeded = 5,
    /// A fault in the library.
    PmeInternalError = 6,
}

pub struct Failure(pub Status, pub String);

pub type Outcome<T = ()> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::InvalidInput => Status::PmeInvalidInput,
            ErrorKind::ToleranceNotMet => Status::PmeToleranceNotMet,
            ErrorKind::Unsupported => Status::PmeUnsupported,
            ErrorKind::LimitExceeded => Status::PmeLimitExceeded,
            ErrorKind::NullPointer => Status::PmeNullPointer,
        };
        Self(status, error.to_string())
    }
}

pub fn invalid(message: impl Into<String>) -> Failure {
    Failure(Status::PmeInvalidInput, message.into())
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

pub fn guard(call: impl FnOnce() -> Outcome) -> Status {
    let outcome = catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Failure(Status::PmeInternalError, format!("internal error: {}", message.unwrap_or("a panic"))))
    });
    let Err(Failure(status, message)) = outcome else { return Status::PmeOk };
    // While the thread shuts down there is nowhere to keep the message, and the status has to do.
    let _ = LAST_ERROR.try_with(|last| last.replace(CString::new(message.replace('\0', " ")).unwrap_or_default()));
    status
}

/// The cause of the last failure on this thread. The text stays valid until the next one.
#[unsafe(no_mangle)]
pub extern "C" fn pme_last_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// The version of the library, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn pme_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
