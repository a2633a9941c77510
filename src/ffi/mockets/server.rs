//! Listening for connections and accepting them.

use std::ffi::{c_char, c_int};

use rustix::fd::AsRawFd;

use super::connection::mocket_t;
use crate::ServerMocket;
use crate::ffi::arguments::{copy_string, non_null, optional_string, path, string, timeout};
use crate::ffi::error::{MOCKET_OK, guard};
use crate::ffi::handle::{self, Opaque, act, with};

/// A listener.
pub struct mocket_server_t;

impl Opaque for mocket_server_t {
    type Target = ServerMocket;
    const NAME: &str = "server";

    fn release(server: &ServerMocket) {
        server.release();
    }
}

/// Makes a listener that does not listen yet, or gives NULL. Free it with mocket_server_free.
#[unsafe(no_mangle)]
pub extern "C" fn mocket_server_new() -> *mut mocket_server_t {
    guard(|| Ok(handle::new(ServerMocket::new())))
}

/// Closes a listener and frees it; NULL is ignored. Calls that are blocked on it return, and it
/// waits for them. Accepted connections live on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_free(server: *mut mocket_server_t) {
    // SAFETY: the header's contract.
    unsafe { handle::free(server) }
}

/// As mocket_set, for the listener and the connections that reach it from now on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_set(
    server: *mut mocket_server_t,
    key: *const c_char,
    value: *const c_char,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(server, |server| Ok(server.set(string(key, "key")?, string(value, "value")?)?)) }
}

/// As mocket_get.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_get(
    server: *const mocket_server_t,
    key: *const c_char,
    buffer: *mut c_char,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(server, |server| copy_string(&server.get(string(key, "key")?)?, buffer, capacity))
    }
}

/// As mocket_read_config. The file is also read anew for each connection.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_read_config(
    server: *mut mocket_server_t,
    file: *const c_char,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(server, |server| Ok(server.read_config(path(file, "file")?)?)) }
}

/// As mocket_set_identifier. Accepted connections inherit it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_set_identifier(
    server: *mut mocket_server_t,
    identifier: *const c_char,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(server, |server| {
            server.set_identifier(optional_string(identifier, "identifier")?);
            Ok(MOCKET_OK)
        })
    }
}

/// As mocket_get_identifier.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_get_identifier(
    server: *const mocket_server_t,
    buffer: *mut c_char,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(server, |server| {
            copy_string(&server.identifier().unwrap_or_default(), buffer, capacity)
        })
    }
}

/// Starts listening, and gives the port; port 0 picks a free one. A NULL host means every local
/// address, IPv4 and IPv6. Blocks only to look a name up.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_listen(
    server: *mut mocket_server_t,
    host: *const c_char,
    port: u16,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(server, |server| Ok(server.listen(optional_string(host, "host")?, port)?.into()))
    }
}

/// Waits for a connection and puts it in *connection; free it with mocket_free. The port is the
/// local one for the new connection, and is normally 0, for any. It applies to the next
/// handshake: a connection that was complete before the first such call keeps the port it has.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_accept(
    server: *mut mocket_server_t,
    port: u16,
    timeout_ms: i64,
    connection: *mut *mut mocket_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(server, |server| {
            let target = non_null(connection, "connection")?;
            let accepted = server.accept_on_port(port, timeout(timeout_ms, "timeout_ms")?)?;
            target.write(handle::new(accepted));
            Ok(MOCKET_OK)
        })
    }
}

/// Gives a descriptor for poll or epoll that is readable while mocket_server_accept would not
/// block. The listener owns it: never read or close it, and stop watching it before the free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_event_fd(server: *mut mocket_server_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(server, |server| Ok(server.event_fd()?.as_raw_fd())) }
}

/// Stops listening. Blocked accepts give MOCKET_ERROR_CLOSED; accepted connections live on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_close(server: *mut mocket_server_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(server, |server| Ok(server.close()?)) }
}
