//! Host names, and the one spelling of each address.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use crate::{Error, ErrorKind, Result};

/// All the addresses of a host name or a numeric address, best first. May block on DNS.
pub fn resolve(host: &str, port: u16) -> Result<Vec<SocketAddr>> {
    let unresolved = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Unresolved, format!("cannot resolve host {host:?}: {cause}"))
    };
    let mut addresses = Vec::new();
    for address in (host, port).to_socket_addrs().map_err(|cause| unresolved(&cause))? {
        let address = canonical(address);
        if !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    if addresses.is_empty() { Err(unresolved(&"it has no address")) } else { Ok(addresses) }
}

/// The address that answers when datagrams are sent to `address`: the unspecified one stands for
/// this host.
pub fn destination(address: SocketAddr) -> SocketAddr {
    let mut address = canonical(address);
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

/// Gives an IPv4 peer one spelling, whichever kind of socket it reached.
pub(super) fn canonical(address: SocketAddr) -> SocketAddr {
    match address.ip().to_canonical() {
        IpAddr::V4(ip) => (ip, address.port()).into(),
        IpAddr::V6(_) => address,
    }
}

/// Any address and any port of one family.
pub(super) fn unspecified(is_ipv6: bool) -> SocketAddr {
    if is_ipv6 { (Ipv6Addr::UNSPECIFIED, 0).into() } else { (Ipv4Addr::UNSPECIFIED, 0).into() }
}
