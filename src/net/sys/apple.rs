//! What macOS spells in its own way.

use std::io;
use std::num::NonZeroU32;

use socket2::Socket;

use super::posix::set_option;
use crate::net::interfaces::Interface;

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

pub fn bind_to_interface(socket: &Socket, is_ipv6: bool, interface: &Interface) -> io::Result<()> {
    let index = NonZeroU32::new(interface.index);
    if is_ipv6 {
        socket.bind_device_by_index_v6(index)
    } else {
        socket.bind_device_by_index_v4(index)
    }
}

/// No socket option tells it, so the protocol's own probes have to find it.
pub fn route_mtu(_: &Socket, _is_ipv6: bool) -> io::Result<u32> {
    Err(io::ErrorKind::Unsupported.into())
}
