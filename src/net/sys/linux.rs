//! What Linux and Android spell in their own way.

use std::io;

use rustix::net::sockopt;
use socket2::Socket;

use super::posix::set_option;

/// Never steps, and runs on while the host sleeps.
pub const CLOCK: libc::clockid_t = libc::CLOCK_BOOTTIME;

/// When on, a datagram over the route's MTU fails with `EMSGSIZE`, and routers may not fragment.
pub fn set_dont_fragment(socket: &Socket, is_ipv6: bool, on: bool) {
    // An IPv6 socket follows the IPv4 option towards IPv4 peers.
    let mode = if on { libc::IP_PMTUDISC_DO } else { libc::IP_PMTUDISC_DONT };
    set_option(socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, mode);
    if is_ipv6 {
        let mode = if on { libc::IPV6_PMTUDISC_DO } else { libc::IPV6_PMTUDISC_WANT };
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, mode);
    }
}

/// From version 6.17, Linux keeps a process's sleeping threads in a table that it sizes by the number
/// of cores: 16 slots on a small machine. Each wake-up searches one slot, so with thousands of
/// threads that would cost more than their work. Older kernels refuse both calls.
pub fn expect_many_threads() {
    const PR_FUTEX_HASH: libc::c_int = 78;
    const SET_SLOTS: libc::c_ulong = 1;
    const GET_SLOTS: libc::c_ulong = 2;
    const SLOTS: libc::c_ulong = 4096;
    let futex_hash = |operation: libc::c_ulong, slots: libc::c_ulong| {
        // SAFETY: both operations take only numbers.
        unsafe {
            libc::prctl(PR_FUTEX_HASH, operation, slots, 0 as libc::c_ulong, 0 as libc::c_ulong)
        }
    };
    // With 0, the host has chosen the table that all processes share.
    if (1..SLOTS as libc::c_int).contains(&futex_hash(GET_SLOTS, 0)) {
        futex_hash(SET_SLOTS, SLOTS);
    }
}

/// The largest IP packet on a connected socket's route, as far as the kernel knows.
pub fn route_mtu(socket: &Socket, is_ipv6: bool) -> io::Result<u32> {
    Ok(if is_ipv6 { sockopt::ipv6_mtu(socket)? } else { sockopt::ip_mtu(socket)? })
}
