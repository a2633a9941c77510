//! What belongs to no handle: the version and the log.

use std::ffi::{CString, c_char, c_int, c_void};

use log::{Level, LevelFilter};

use crate::ffi::arguments::Context;
use crate::ffi::error::{Failure, MOCKET_OK, guard};
use crate::ffi::handle::call_back;
use crate::logging::{self, Sink};

/// Log level: something failed.
pub const MOCKET_LOG_ERROR: c_int = 1;
/// Log level: something looks wrong, but work goes on.
pub const MOCKET_LOG_WARN: c_int = 2;
/// Log level: notable events, such as a refused handshake.
pub const MOCKET_LOG_INFO: c_int = 3;
/// Log level: detail for finding faults.
pub const MOCKET_LOG_DEBUG: c_int = 4;
/// Log level: everything.
pub const MOCKET_LOG_TRACE: c_int = 5;

fn level_code(level: Level) -> c_int {
    match level {
        Level::Error => MOCKET_LOG_ERROR,
        Level::Warn => MOCKET_LOG_WARN,
        Level::Info => MOCKET_LOG_INFO,
        Level::Debug => MOCKET_LOG_DEBUG,
        Level::Trace => MOCKET_LOG_TRACE,
    }
}

/// Takes one log line, which has no newline and lasts only for the call. It runs on any thread,
/// on several at once, and must not call the library.
pub type mocket_log_callback_t =
    Option<unsafe extern "C" fn(context: *mut c_void, level: c_int, line: *const c_char)>;

/// The version of the library that is running, such as "1.0.0". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn mocket_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Sends the whole process's log lines, up to a MOCKET_LOG_* level, to a callback. NULL goes back
/// to the default: stderr if the variable MOCKETS_LOG names a level, else nowhere. Waits until the
/// previous callback has returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_set_log_callback(
    level: c_int,
    callback: mocket_log_callback_t,
    context: *mut c_void,
) -> c_int {
    let context = Context::new(context);
    guard(|| {
        let Some(callback) = callback else {
            logging::set_sink(None)?;
            return Ok(MOCKET_OK);
        };
        let level: LevelFilter = Level::iter()
            .find(|&known| level_code(known) == level)
            .ok_or_else(|| Failure::invalid(&format!("{level} is not a MOCKET_LOG_* level")))?
            .to_level_filter();
        let write = Box::new(move |level: Level, line: &str| {
            let line = CString::new(line).unwrap_or_default();
            // SAFETY: the application keeps the callback valid until it sets another.
            call_back(|| unsafe { callback(context.get(), level_code(level), line.as_ptr()) });
        });
        logging::set_sink(Some(Sink { level, write }))?;
        Ok(MOCKET_OK)
    })
}
