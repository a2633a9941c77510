//! The ready Airhook endpoint, in the conventions of `mockets.h`.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;
use std::time::Duration;

use crate::airhook::{Endpoint, Received};
use crate::ffi::arguments::{array_start, bytes, count, non_null, optional_string, timeout};
use crate::ffi::error::{Failure, MOCKET_OK, Outcome, guard};
use crate::ffi::handle::{self, Opaque};
use crate::net::{UdpSocket, resolve};

/// `mocket_airhook_t`.
pub struct Handle;

impl Opaque for Handle {
    type Target = Endpoint;
    const NAME: &str = "endpoint";

    fn release(endpoint: &Endpoint) {
        endpoint.stop();
    }
}

fn open(
    (local_host, local_port): (Option<&str>, u16),
    (peer_host, peer_port): (Option<&str>, u16),
    retransmit_ms: u32,
) -> Outcome<Endpoint> {
    if peer_host.is_some() != (peer_port != 0) {
        return Err(Failure::invalid("give both peer_host and peer_port, or neither"));
    }
    let socket = match local_host {
        Some(host) => UdpSocket::bind(resolve(host, local_port)?[0])?,
        None => UdpSocket::bind_all(local_port)?,
    };
    let reachable = |host: &str| {
        let addresses = resolve(host, peer_port)?.into_iter().filter(|&peer| socket.reaches(peer));
        // The original speaks only IPv4.
        addresses.min_by_key(|peer| peer.is_ipv6()).ok_or_else(|| {
            Failure::invalid(&format!("{host} has no address in the local address's family"))
        })
    };
    let peer = peer_host.map(reachable).transpose()?;
    let retransmit = (retransmit_ms != 0).then(|| Duration::from_millis(retransmit_ms.into()));
    Ok(Endpoint::open(socket, peer, retransmit)?)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_airhook_open(
    local_host: *const c_char,
    local_port: u16,
    peer_host: *const c_char,
    peer_port: u16,
    retransmit_ms: u32,
    endpoint: *mut *mut Handle,
) -> c_int {
    guard(|| {
        let output = non_null(endpoint, "endpoint")?;
        // SAFETY: the header's contract.
        let (local_host, peer_host) = unsafe {
            (optional_string(local_host, "local_host")?, optional_string(peer_host, "peer_host")?)
        };
        let opened = open((local_host, local_port), (peer_host, peer_port), retransmit_ms)?;
        // SAFETY: the header's contract.
        unsafe { output.write(handle::new(opened)) };
        Ok(MOCKET_OK)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_airhook_local_port(endpoint: *const Handle) -> c_int {
    // SAFETY: the header's contract.
    unsafe { handle::with(endpoint, |endpoint| Ok(endpoint.local_address().port().into())) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_airhook_send(
    endpoint: *mut Handle,
    message: *const c_void,
    size: usize,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        handle::act(endpoint, |endpoint| {
            Ok(endpoint
                .send(bytes(message, size, "message")?, timeout(timeout_ms, "timeout_ms")?)?)
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_airhook_receive(
    endpoint: *mut Handle,
    buffer: *mut c_void,
    capacity: usize,
    timeout_ms: i64,
) -> c_int {
    let receive = |endpoint: &Endpoint| {
        let buffer = array_start(buffer.cast::<u8>(), capacity, "buffer")?;
        match endpoint.receive(capacity, timeout(timeout_ms, "timeout_ms")?)? {
            Received::Message(message) => {
                // SAFETY: the message is no longer than the buffer.
                unsafe {
                    ptr::copy_nonoverlapping(message.as_ptr(), buffer.as_ptr(), message.len())
                };
                Ok(count(message.len()))
            }
            Received::TooLong(length) => Err(Failure::too_small(capacity, length)),
        }
    };
    // SAFETY: the header's contract.
    unsafe { handle::with(endpoint, receive) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_airhook_close(endpoint: *mut Handle, timeout_ms: i64) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        handle::act(endpoint, |endpoint| Ok(endpoint.close(timeout(timeout_ms, "timeout_ms")?)?))
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_airhook_free(endpoint: *mut Handle) {
    // SAFETY: the header's contract.
    unsafe {
        // In a forked child the handle is left alone: its thread is not there to be joined.
        if !endpoint.is_null()
            && handle::enter(endpoint).is_ok_and(|call| call.check_process().is_ok())
        {
            handle::free(endpoint);
        }
    }
}
