//! Connections that move to another socket or another process.

use std::ffi::{c_int, c_void};

use super::connection::mocket_t;
use super::events::{mocket_unreachable_callback_t, warning};
use crate::Mocket;
use crate::ffi::arguments::{bytes, copy_out, timeout};
use crate::ffi::error::{MOCKET_OK, guard};
use crate::ffi::handle::{act, with};

/// How many bytes of a saved state mocket_saved_length needs. Every state is longer.
pub const MOCKET_SAVED_HEADER_LENGTH: usize = 24;

const _: () = assert!(MOCKET_SAVED_HEADER_LENGTH == Mocket::SAVED_HEADER_LENGTH);

/// Delivers what is queued for up to flush_timeout_ms, then blocks for up to answer_timeout_ms
/// (not 0) while it asks the peer to wait for mocket_resume. What is still undelivered or unread
/// goes into the saved state. On success the port is free, other calls give
/// MOCKET_ERROR_SUSPENDED, and mocket_free neither blocks nor tells the peer. After
/// MOCKET_ERROR_NO_ANSWER the connection goes on; MOCKET_ERROR_SUSPENDED means that the peer
/// suspended first. Under DTLS it gives MOCKET_ERROR_UNSUPPORTED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_suspend(
    connection: *mut mocket_t,
    flush_timeout_ms: i64,
    answer_timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| {
            let flush_timeout = timeout(flush_timeout_ms, "flush_timeout_ms")?;
            Ok(connection
                .suspend(flush_timeout, timeout(answer_timeout_ms, "answer_timeout_ms")?)?)
        })
    }
}

/// Copies a suspended connection's state into the buffer and gives its length, which never
/// changes. With a NULL buffer of capacity 0 it only gives the length. Keep the state secret: it
/// holds messages, and whoever has it can take the connection.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_saved_state(
    connection: *const mocket_t,
    buffer: *mut c_void,
    capacity: usize,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let state = connection.shared_state()?;
            copy_out(&state, buffer, capacity)?;
            Ok(state.len() as i64)
        })
    }
}

/// Gives the length of a whole saved state from its first MOCKET_SAVED_HEADER_LENGTH bytes, so
/// that one can be taken from a stream without reading past its end. The length is only a claim:
/// let the buffer grow as the bytes come.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_saved_length(header: *const c_void, size: usize) -> i64 {
    // SAFETY: the header's contract.
    guard(|| Ok(Mocket::saved_length(unsafe { bytes(header, size, "header") }?)? as i64))
}

/// Goes on with a saved connection, in place of connecting, in any process on any host. Blocks for
/// up to timeout_ms (not 0). The handle keeps its own configuration and callbacks, and after a
/// failure it can try again. MOCKET_ERROR_BAD_STATE is for a state that cannot be read, and
/// MOCKET_ERROR_REFUSED for one that has been resumed before.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_resume(
    connection: *mut mocket_t,
    state: *const c_void,
    size: usize,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| {
            Ok(connection
                .resume(bytes(state, size, "state")?, timeout(timeout_ms, "timeout_ms")?)?)
        })
    }
}

/// Moves the connection to a new local port, and blocks until the peer has followed. No answer in
/// timeout_ms (not 0) ends the connection. MOCKET_ERROR_UNSUPPORTED leaves it as it was: under
/// DTLS, or in the classic framing if the client did not connect with ExchangeKeys.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_reestablish(connection: *mut mocket_t, timeout_ms: i64) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(
            connection,
            |connection| Ok(connection.reestablish(timeout(timeout_ms, "timeout_ms")?)?),
        )
    }
}

/// Takes the place of mocket_on_peer_unreachable's callback while the peer is suspended, with the
/// same timing and the same result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_on_peer_suspended(
    connection: *mut mocket_t,
    callback: mocket_unreachable_callback_t,
    context: *mut c_void,
) -> c_int {
    // SAFETY: the header's contract, which covers the callback too.
    unsafe {
        with(connection, |connection| {
            connection.on_peer_suspended(warning(callback, context));
            Ok(MOCKET_OK)
        })
    }
}
