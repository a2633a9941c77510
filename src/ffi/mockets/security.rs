//! Pre-shared keys, and asking how a connection is protected.

use std::ffi::{c_char, c_int, c_void};

use super::connection::mocket_t;
use super::server::mocket_server_t;
use crate::ffi::arguments::{bytes, copy_string, string};
use crate::ffi::error::{Failure, MOCKET_ERROR_WRONG_STATE, Outcome};
use crate::ffi::handle::{act, with};

/// The bytes of a pre-shared key. They must be random: a password is no key.
pub const MOCKET_KEY_SIZE: usize = 32;

fn whole_key(key: &[u8]) -> Outcome<&[u8; MOCKET_KEY_SIZE]> {
    let size = key.len();
    key.try_into()
        .map_err(|_| Failure::invalid(&format!("a key has {MOCKET_KEY_SIZE} bytes, not {size}")))
}

/// Encrypts the connection with a key that the listener also has. Call it before connecting. The
/// key is copied, and takes the place of PreSharedKeyFile. Gives MOCKET_ERROR_SECURITY if it is too
/// late, or if MOCKETS_CONFIG has set the keys.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_set_key(
    connection: *mut mocket_t,
    key: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| Ok(connection.set_key(whole_key(bytes(key, size, "key")?)?)?))
    }
}

/// Copies this side's name for the key that the peer proved, as mocket_get copies a value. A key
/// from a file has the file's name without its extension, and one from mocket_set_key has "".
/// Gives MOCKET_ERROR_WRONG_STATE if no key has been proved.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_key_name(
    connection: *const mocket_t,
    buffer: *mut c_char,
    capacity: usize,
) -> c_int {
    let none = || Failure::new(MOCKET_ERROR_WRONG_STATE, "no peer has proved a pre-shared key");
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            copy_string(&connection.key_name().ok_or_else(none)?, buffer, capacity)
        })
    }
}

/// Gives 1 if a pre-shared key or DTLS protects the connection, or will once it is made; else 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_is_encrypted(connection: *const mocket_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(connection, |connection| Ok(connection.is_encrypted().into())) }
}

/// Admits the clients that have this key, in place of any earlier key of that name. Both are
/// copied. The first key must come before mocket_server_listen; from then on no client connects
/// without one, even when all are removed. Gives MOCKET_ERROR_SECURITY if it is too late, or if
/// MOCKETS_CONFIG has set the keys.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_add_key(
    server: *mut mocket_server_t,
    name: *const c_char,
    key: *const c_void,
    size: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(server, |server| {
            Ok(server.add_key(string(name, "name")?, whole_key(bytes(key, size, "key")?)?)?)
        })
    }
}

/// Refuses a key from mocket_server_add_key from now on. Connections that it has opened go on;
/// mocket_key_name tells which they are.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_remove_key(
    server: *mut mocket_server_t,
    name: *const c_char,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(server, |server| Ok(server.remove_key(string(name, "name")?)?)) }
}
