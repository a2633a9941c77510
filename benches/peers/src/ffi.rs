//! The functions that `workload/transports/peers.cpp` calls. An error ends the run.
//!
//! The caller passes NUL-terminated strings, buffers of the sizes it states, and handles from
//! `peer_open`, each used by one thread at a time.

use std::ffi::{CStr, c_char};
use std::net::SocketAddr;
use std::slice;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::{Channel, Role};

struct Peer(Box<dyn Channel>);

unsafe extern "C" {
    fn workload_fail(reason: *const u8, length: usize) -> !;
}

fn or_fail<T>(result: Result<T>) -> T {
    result.unwrap_or_else(|error| {
        let reason = format!("{error:#}");
        // SAFETY: the pointer and the length are those of a live string.
        unsafe { workload_fail(reason.as_ptr(), reason.len()) }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn peer_open(
    name: *const c_char,
    is_server: bool,
    host: *const c_char,
    port: u16,
) -> Box<Peer> {
    // SAFETY: the caller passes NUL-terminated strings.
    let [name, host] = [name, host].map(|text| unsafe { CStr::from_ptr(text) }.to_string_lossy());
    let server = SocketAddr::new(or_fail(host.parse().context("HOST")), port);
    let role = if is_server { Role::Server } else { Role::Client };
    Box::new(Peer(or_fail(crate::open(&name, role, server))))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn peer_send(peer: &mut Peer, bytes: *const u8, size: usize) {
    // SAFETY: the caller passes `size` readable bytes.
    or_fail(peer.0.send(unsafe { slice::from_raw_parts(bytes, size) }));
}

/// Returns 0 after the time-out.
#[unsafe(no_mangle)]
unsafe extern "C" fn peer_receive(
    peer: &mut Peer,
    buffer: *mut u8,
    size: usize,
    timeout_ms: u32,
) -> usize {
    // SAFETY: the caller passes `size` initialised bytes that nothing else uses meanwhile.
    let buffer = unsafe { slice::from_raw_parts_mut(buffer, size) };
    or_fail(peer.0.receive(buffer, Duration::from_millis(timeout_ms.into()))).unwrap_or(0)
}

#[unsafe(no_mangle)]
extern "C" fn peer_wait(peer: &mut Peer, seconds: f64) {
    or_fail(peer.0.wait(Duration::try_from_secs_f64(seconds).unwrap_or_default()));
}
