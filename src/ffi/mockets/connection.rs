//! A connection's life: making, configuring, connecting, closing and freeing it.

use std::ffi::{c_char, c_int};
use std::net::SocketAddr;
use std::time::Duration;

use super::address::mocket_address_t;
use super::state::{mocket_backlog_t, state_code};
use crate::Mocket;
use crate::ffi::arguments::{copy_string, non_null, optional_string, path, string, timeout};
use crate::ffi::error::{Failure, MOCKET_ERROR_WRONG_STATE, MOCKET_OK, Outcome, guard};
use crate::ffi::handle::{self, Opaque, act, with};

/// A connection.
pub struct mocket_t;

impl Opaque for mocket_t {
    type Target = Mocket;
    const NAME: &str = "connection";

    fn release(connection: &Mocket) {
        connection.release();
    }
}

/// Makes an unconnected connection, or gives NULL. Free it with mocket_free.
#[unsafe(no_mangle)]
pub extern "C" fn mocket_new() -> *mut mocket_t {
    guard(|| Ok(handle::new(Mocket::new())))
}

/// Closes a connection and frees it; NULL is ignored. Blocks until what is queued has been
/// delivered, which by default may be for ever: bound it with LingerTime, mocket_close_within or
/// mocket_abort. Calls that are blocked on the handle return, and it waits for them and for a
/// running callback. Inside the connection's own callback, or where two callbacks would wait for
/// each other, it does not wait and finishes later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_free(connection: *mut mocket_t) {
    // SAFETY: the header's contract.
    unsafe { handle::free(connection) }
}

/// Sets a configuration key, before or after connecting. A bad value changes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_set(
    connection: *mut mocket_t,
    key: *const c_char,
    value: *const c_char,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| {
            Ok(connection.set(string(key, "key")?, string(value, "value")?)?)
        })
    }
}

/// Copies a key's value and a NUL into the buffer, and gives the value's length. With a NULL
/// buffer of capacity 0 it only gives the length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_get(
    connection: *const mocket_t,
    key: *const c_char,
    buffer: *mut c_char,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            copy_string(&connection.get(string(key, "key")?)?, buffer, capacity)
        })
    }
}

/// Applies a configuration file. If some lines are bad, the others still apply, and the error
/// names the file, line and key. An unknown key is only logged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_read_config(
    connection: *mut mocket_t,
    file: *const c_char,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(connection, |connection| Ok(connection.read_config(path(file, "file")?)?)) }
}

/// Names the connection in logs and status datagrams. The text is copied; NULL clears it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_set_identifier(
    connection: *mut mocket_t,
    identifier: *const c_char,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            connection.set_identifier(optional_string(identifier, "identifier")?);
            Ok(MOCKET_OK)
        })
    }
}

/// Copies the identifier as mocket_get copies a value. Without one it gives "".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_get_identifier(
    connection: *const mocket_t,
    buffer: *mut c_char,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            copy_string(&connection.identifier().unwrap_or_default(), buffer, capacity)
        })
    }
}

/// Chooses the local address and port (0 for any), before connecting. Blocks to look a name up.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_bind(
    connection: *mut mocket_t,
    host: *const c_char,
    port: u16,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(connection, |connection| Ok(connection.bind(string(host, "host")?, port)?)) }
}

/// Connects to a host name or an IPv4 or IPv6 address. Blocks until the handshake ends, and gives
/// it up after timeout_ms, or with -1 after ConnectTimeout; the handle can then try again. With 0
/// it is mocket_connect_async followed by mocket_finish_connect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_connect(
    connection: *mut mocket_t,
    host: *const c_char,
    port: u16,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let (host, timeout) = (string(host, "host")?, timeout(timeout_ms, "timeout_ms")?);
            if timeout == Some(Duration::ZERO) {
                connection.connect_async(host, port)?;
                connection.finish_connect(timeout)?;
            } else {
                connection.connect(host, port, timeout)?;
            }
            Ok(MOCKET_OK)
        })
    }
}

/// Starts connecting, for at most ConnectTimeout. Never blocks, not even to look a name up. The
/// result comes from mocket_finish_connect, and as MOCKET_EVENT_CONNECTED or MOCKET_EVENT_CLOSED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_connect_async(
    connection: *mut mocket_t,
    host: *const c_char,
    port: u16,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| Ok(connection.connect_async(string(host, "host")?, port)?))
    }
}

/// Waits for the result of mocket_connect_async. MOCKET_ERROR_TIMED_OUT means that the handshake
/// is still under way.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_finish_connect(
    connection: *mut mocket_t,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| {
            Ok(connection.finish_connect(timeout(timeout_ms, "timeout_ms")?)?)
        })
    }
}

/// Gives a MOCKET_STATE_*.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_state(connection: *const mocket_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(connection, |connection| Ok(state_code(connection.state()))) }
}

/// The local address; MOCKET_ERROR_WRONG_STATE before there is one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_local_address(
    connection: *const mocket_t,
    address: *mut mocket_address_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(connection, |connection| write_address(connection.local_address(), address)) }
}

/// The peer's address; MOCKET_ERROR_WRONG_STATE before there is one. A client sees the port that
/// the server gave this connection, which is not normally the one it listens on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_peer_address(
    connection: *const mocket_t,
    address: *mut mocket_address_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(connection, |connection| write_address(connection.peer_address(), address)) }
}

/// # Safety
/// `target` is null or writable.
unsafe fn write_address(
    address: Option<SocketAddr>,
    target: *mut mocket_address_t,
) -> Outcome<c_int> {
    let target = non_null(target, "address")?;
    let address =
        address.ok_or_else(|| Failure::new(MOCKET_ERROR_WRONG_STATE, "there is no address yet"))?;
    // SAFETY: not null, and by the caller's promise.
    unsafe { target.write(address.into()) };
    Ok(MOCKET_OK)
}

/// Starts an orderly close, or gives a handshake up. Never blocks. What both sides have queued is
/// still delivered, for at most LingerTime, but neither can send more. With all of its own
/// delivered, this side stops waiting for a peer that has been silent for 10 s.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_close(connection: *mut mocket_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(connection, |connection| Ok(connection.close()?)) }
}

/// As mocket_close, but gives up what is undelivered after deadline_ms (0 or more). Never blocks.
/// It can also bring forward the end of a close that is under way.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_close_within(connection: *mut mocket_t, deadline_ms: i64) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| {
            let deadline = u64::try_from(deadline_ms)
                .map_err(|_| Failure::invalid("deadline_ms must not be negative"))?;
            Ok(connection.close_within(Duration::from_millis(deadline))?)
        })
    }
}

/// Waits until most of a large message has left: until about 32 KiB are unsent, or a rest that fits
/// the send queue has stalled, or the connection has ended or is suspended. It works during a close
/// too. Inside a callback it returns at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_drain(connection: *mut mocket_t, timeout_ms: i64) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let timeout = timeout(timeout_ms, "timeout_ms")?;
            // Callbacks mostly close because the peer is silent, and then nothing would leave.
            if !handle::is_in_callback() {
                connection.drain(timeout)?;
            }
            Ok(MOCKET_OK)
        })
    }
}

/// Waits until the connection has ended, however it does, and tells what stayed undelivered
/// (which may be NULL). A port that was its own is then free, as it is after mocket_abort. But a
/// handle that never connected keeps the port of mocket_bind, for its next try.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_wait_closed(
    connection: *mut mocket_t,
    timeout_ms: i64,
    undelivered: *mut mocket_backlog_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let backlog = connection.wait_closed(timeout(timeout_ms, "timeout_ms")?)?;
            if !undelivered.is_null() {
                undelivered.write(backlog.into());
            }
            Ok(MOCKET_OK)
        })
    }
}

/// Ends the connection at once, drops what is queued and tells the peer nothing. Blocked calls
/// give MOCKET_ERROR_ABORTED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_abort(connection: *mut mocket_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(connection, |connection| Ok(connection.abort()?)) }
}

/// As mocket_abort, but tells the peer, whose calls then give MOCKET_ERROR_CONNECTION_LOST. Never
/// blocks. Nothing confirms those last packets; mocket_wait_closed and mocket_free wait until they
/// have left. A connection that has ended stays as it is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_abort_and_tell_peer(connection: *mut mocket_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(connection, |connection| Ok(connection.abort_and_tell_peer()?)) }
}
