//! Result codes, each thread's last message, and the guard that keeps panics out of C.

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, c_char, c_int};
use std::panic::{self, AssertUnwindSafe};

use crate::{Error, ErrorKind};

/// Success.
pub const MOCKET_OK: c_int = 0;
/// An argument is null, malformed or out of range.
pub const MOCKET_ERROR_INVALID_ARGUMENT: c_int = -1;
/// The call does not fit the handle's state, such as a send before connecting.
pub const MOCKET_ERROR_WRONG_STATE: c_int = -2;
/// The time-out passed. With a time-out of 0: the call would have had to wait.
pub const MOCKET_ERROR_TIMED_OUT: c_int = -3;
/// The connection or listener is closing, or has closed in good order.
pub const MOCKET_ERROR_CLOSED: c_int = -4;
/// This side aborted the connection.
pub const MOCKET_ERROR_ABORTED: c_int = -5;
/// The connection ended without an orderly close.
pub const MOCKET_ERROR_CONNECTION_LOST: c_int = -6;
/// The host name has no address.
pub const MOCKET_ERROR_UNRESOLVED: c_int = -7;
/// The local address or port cannot be had.
pub const MOCKET_ERROR_BIND: c_int = -8;
/// The peer never answered.
pub const MOCKET_ERROR_NO_ANSWER: c_int = -9;
/// The peer answered the first handshake packet, but not the second.
pub const MOCKET_ERROR_HANDSHAKE_INCOMPLETE: c_int = -10;
/// The message is larger than this side or the peer allows.
pub const MOCKET_ERROR_MESSAGE_TOO_LARGE: c_int = -11;
/// A setting or a configuration file cannot be read.
pub const MOCKET_ERROR_CONFIG: c_int = -12;
/// A security setting cannot be met.
pub const MOCKET_ERROR_SECURITY: c_int = -13;
/// The operating system refused a resource, such as memory, a descriptor or a thread.
pub const MOCKET_ERROR_SYSTEM: c_int = -14;
/// The peer, the carrier or this build cannot do what was asked.
pub const MOCKET_ERROR_UNSUPPORTED: c_int = -15;
/// The buffer is too small; nothing was consumed.
pub const MOCKET_ERROR_BUFFER_TOO_SMALL: c_int = -16;
/// A bug in the library. Free the handle.
pub const MOCKET_ERROR_INTERNAL: c_int = -17;
/// This side or the peer has suspended the connection.
pub const MOCKET_ERROR_SUSPENDED: c_int = -18;
/// A saved state is cut, altered, or not one that this library can read.
pub const MOCKET_ERROR_BAD_STATE: c_int = -19;
/// The peer refused a saved state that has been resumed before.
pub const MOCKET_ERROR_REFUSED: c_int = -20;
/// The peer has reset or stopped this direction of a lane.
pub const MOCKET_ERROR_LANE_RESET: c_int = -21;
/// As many lanes are open as the two ends allow.
pub const MOCKET_ERROR_TOO_MANY_LANES: c_int = -22;

fn code(kind: ErrorKind) -> c_int {
    match kind {
        ErrorKind::InvalidArgument => MOCKET_ERROR_INVALID_ARGUMENT,
        ErrorKind::WrongState => MOCKET_ERROR_WRONG_STATE,
        ErrorKind::TimedOut => MOCKET_ERROR_TIMED_OUT,
        ErrorKind::Closed => MOCKET_ERROR_CLOSED,
        ErrorKind::Aborted => MOCKET_ERROR_ABORTED,
        ErrorKind::ConnectionLost => MOCKET_ERROR_CONNECTION_LOST,
        ErrorKind::Unresolved => MOCKET_ERROR_UNRESOLVED,
        ErrorKind::Bind => MOCKET_ERROR_BIND,
        ErrorKind::NoAnswer => MOCKET_ERROR_NO_ANSWER,
        ErrorKind::HandshakeIncomplete => MOCKET_ERROR_HANDSHAKE_INCOMPLETE,
        ErrorKind::MessageTooLarge => MOCKET_ERROR_MESSAGE_TOO_LARGE,
        ErrorKind::Config => MOCKET_ERROR_CONFIG,
        ErrorKind::Security => MOCKET_ERROR_SECURITY,
        ErrorKind::System => MOCKET_ERROR_SYSTEM,
        ErrorKind::Unsupported => MOCKET_ERROR_UNSUPPORTED,
        ErrorKind::Suspended => MOCKET_ERROR_SUSPENDED,
        ErrorKind::BadState => MOCKET_ERROR_BAD_STATE,
        ErrorKind::Refused => MOCKET_ERROR_REFUSED,
        ErrorKind::LaneReset => MOCKET_ERROR_LANE_RESET,
        ErrorKind::TooManyLanes => MOCKET_ERROR_TOO_MANY_LANES,
    }
}

/// A short text for a result code. The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn mocket_strerror(code: c_int) -> *const c_char {
    let text: &CStr = match code {
        MOCKET_OK.. => c"success",
        MOCKET_ERROR_INVALID_ARGUMENT => c"invalid argument",
        MOCKET_ERROR_WRONG_STATE => c"not possible in this state",
        MOCKET_ERROR_TIMED_OUT => c"timed out",
        MOCKET_ERROR_CLOSED => c"closed",
        MOCKET_ERROR_ABORTED => c"aborted",
        MOCKET_ERROR_CONNECTION_LOST => c"connection lost",
        MOCKET_ERROR_UNRESOLVED => c"host name not found",
        MOCKET_ERROR_BIND => c"local address not available",
        MOCKET_ERROR_NO_ANSWER => c"no answer from the peer",
        MOCKET_ERROR_HANDSHAKE_INCOMPLETE => c"handshake incomplete",
        MOCKET_ERROR_MESSAGE_TOO_LARGE => c"message too large",
        MOCKET_ERROR_CONFIG => c"bad configuration",
        MOCKET_ERROR_SECURITY => c"security setting cannot be met",
        MOCKET_ERROR_SYSTEM => c"system resource not available",
        MOCKET_ERROR_UNSUPPORTED => c"not supported",
        MOCKET_ERROR_BUFFER_TOO_SMALL => c"buffer too small",
        MOCKET_ERROR_SUSPENDED => c"suspended",
        MOCKET_ERROR_BAD_STATE => c"unreadable saved state",
        MOCKET_ERROR_REFUSED => c"refused by the peer",
        MOCKET_ERROR_LANE_RESET => c"lane reset by the peer",
        MOCKET_ERROR_TOO_MANY_LANES => c"too many lanes",
        MOCKET_ERROR_INTERNAL => c"internal error",
        _ => c"unknown error",
    };
    text.as_ptr()
}

thread_local! {
    /// NUL-terminated. The buffer is reused, since polling fails millions of times.
    static LAST_MESSAGE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    static LAST_RESET_CODE: Cell<u32> = const { Cell::new(0) };
}

/// The detailed message of this thread's last failed call, or "" if there was none. The library
/// owns the string, which lasts until the thread's next call into the library.
#[unsafe(no_mangle)]
pub extern "C" fn mocket_last_error() -> *const c_char {
    LAST_MESSAGE
        .try_with(|message| message.borrow().first().map(|_| message.borrow().as_ptr().cast()))
        .ok()
        .flatten()
        .unwrap_or(c"".as_ptr())
}

/// The code that the peer gave, for this thread's last MOCKET_ERROR_LANE_RESET.
#[unsafe(no_mangle)]
pub extern "C" fn mocket_last_reset_code() -> u32 {
    LAST_RESET_CODE.get()
}

/// A failed call: its code, with the message already stored for [`mocket_last_error`]. `?` makes
/// one from an [`Error`].
#[derive(Debug, PartialEq)]
pub(super) struct Failure(pub(super) c_int);

/// The result of an exported function's body.
pub(super) type Outcome<T> = Result<T, Failure>;

impl Failure {
    #[cold]
    pub(super) fn new(code: c_int, message: &str) -> Self {
        // The storage is gone while a thread exits; then only the code is reported.
        let _ = LAST_MESSAGE.try_with(|last| {
            let mut last = last.borrow_mut();
            last.clear();
            last.extend_from_slice(message.as_bytes());
            last.push(0);
        });
        Self(code)
    }

    #[cold]
    pub(super) fn invalid(message: &str) -> Self {
        Self::new(MOCKET_ERROR_INVALID_ARGUMENT, message)
    }

    #[cold]
    pub(super) fn too_small(capacity: usize, needed: usize) -> Self {
        let message = format!("the buffer has {capacity} bytes, but needs {needed}");
        Self::new(MOCKET_ERROR_BUFFER_TOO_SMALL, &message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        if let Some(code) = error.reset_code() {
            LAST_RESET_CODE.set(code);
        }
        Self::new(code(error.kind()), error.message())
    }
}

/// A C return type, with its way of saying that a call failed.
pub(super) trait Returned {
    fn failed(code: c_int) -> Self;
}

impl Returned for c_int {
    fn failed(code: c_int) -> Self {
        code
    }
}

impl Returned for i64 {
    fn failed(code: c_int) -> Self {
        code.into()
    }
}

impl<T> Returned for *mut T {
    fn failed(_: c_int) -> Self {
        std::ptr::null_mut()
    }
}

impl Returned for () {
    fn failed(_: c_int) {}
}

/// Runs an exported function's body, and turns a failure or a panic into its return value.
/// The panic hook is left alone, since a Rust host may own it.
#[inline]
pub(super) fn guard<T: Returned>(body: impl FnOnce() -> Outcome<T>) -> T {
    panic::catch_unwind(AssertUnwindSafe(body))
        .unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("panic");
            let message = format!("internal error: {text}");
            log::error!("{message}");
            Err(Failure::new(MOCKET_ERROR_INTERNAL, &message))
        })
        .unwrap_or_else(|Failure(code)| T::failed(code))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn last_error() -> String {
        // SAFETY: the string lasts until this thread's next call.
        unsafe { CStr::from_ptr(mocket_last_error()) }.to_string_lossy().into_owned()
    }

    #[test]
    fn a_panic_becomes_a_code_and_a_message_on_its_own_thread() {
        assert_eq!(guard::<c_int>(|| panic!("bad {}", 7)), MOCKET_ERROR_INTERNAL);
        assert_eq!(last_error(), "internal error: bad 7");
        assert_eq!(std::thread::spawn(last_error).join().unwrap(), "");
    }
}
