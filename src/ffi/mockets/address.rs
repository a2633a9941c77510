//! Socket addresses, in a form that needs no `sockaddr` casts.

use std::ffi::c_int;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV6};

/// An IP address and port. inet_ntop(a.family, a.bytes, ...) gives its text.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_address_t {
    /// AF_INET, AF_INET6, or 0 if there is no address.
    pub family: u16,
    /// In host byte order.
    pub port: u16,
    /// The interface of a link-local IPv6 address, else 0.
    pub scope_id: u32,
    /// In network byte order. IPv4 uses the first four.
    pub bytes: [u8; 16],
}

impl From<SocketAddr> for mocket_address_t {
    fn from(address: SocketAddr) -> Self {
        let port = address.port();
        match address {
            SocketAddr::V4(v4) => {
                let mut bytes = [0; 16];
                bytes[..4].copy_from_slice(&v4.ip().octets());
                Self { family: libc::AF_INET as u16, port, scope_id: 0, bytes }
            }
            SocketAddr::V6(v6) => Self {
                family: libc::AF_INET6 as u16,
                port,
                scope_id: v6.scope_id(),
                bytes: v6.ip().octets(),
            },
        }
    }
}

impl mocket_address_t {
    pub(super) fn to_socket_address(self) -> Option<SocketAddr> {
        let Self { family, port, scope_id, bytes: bytes @ [a, b, c, d, ..] } = self;
        match c_int::from(family) {
            libc::AF_INET => Some((Ipv4Addr::new(a, b, c, d), port).into()),
            libc::AF_INET6 => Some(SocketAddrV6::new(bytes.into(), port, 0, scope_id).into()),
            _ => None,
        }
    }
}
