//! What macOS spells in its own way.

use std::io;

use socket2::Socket;

use super::posix::set_option;

/// Never steps, and runs on while the host sleeps.
pub const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC_RAW;

/// When on, a datagram over the route's MTU fails with `EMSGSIZE`, and routers may not fragment.
pub fn set_dont_fragment(socket: &Socket, is_ipv6: bool, on: bool) {
    if is_ipv6 {
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_DONTFRAG, on.into());
    } else {
        set_option(socket, libc::IPPROTO_IP, libc::IP_DONTFRAG, on.into());
    }
}

/// No socket option tells it, so the protocol's own probes have to find it.
pub fn route_mtu(_: &Socket, _is_ipv6: bool) -> io::Result<u32> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The kernel needs no warning.
pub fn expect_many_threads() {}
