//! Socket addresses as the socket calls pass them.

use std::net::{IpAddr, SocketAddr};
use std::ptr;

use libc::{sockaddr, sockaddr_in, sockaddr_in6, socklen_t};
use socket2::{SockAddr, SockAddrStorage};

use crate::ffi::error::{Failure, Outcome};

/// # Safety
/// `address` is null or points to `length` bytes.
pub unsafe fn read_address(address: *const sockaddr, length: socklen_t) -> Outcome<SocketAddr> {
    if address.is_null() {
        return Err(Failure::new(libc::EDESTADDRREQ, "the address is null"));
    }
    let mut storage = SockAddrStorage::zeroed();
    let length = length.min(storage.size_of());
    // SAFETY: both have `length` bytes, and the rest of the storage is zero.
    let address = unsafe {
        let target = ptr::from_mut(storage.view_as::<libc::sockaddr_storage>());
        ptr::copy_nonoverlapping(address.cast::<u8>(), target.cast(), length as usize);
        SockAddr::new(storage, length)
    };
    let needed =
        if address.is_ipv6() { size_of::<sockaddr_in6>() } else { size_of::<sockaddr_in>() };
    if (length as usize) < needed {
        return Err(Failure::invalid(&format!(
            "the address has {length} bytes, but needs {needed}"
        )));
    }
    let unknown = || Failure::new(libc::EAFNOSUPPORT, "the address is neither IPv4 nor IPv6");
    address.as_socket().ok_or_else(unknown)
}

/// Writes as much of the address as fits, and sets `length` to its full size.
///
/// # Safety
/// `target` has room for `length` bytes.
pub unsafe fn write_address(
    mut address: SocketAddr,
    as_ipv6: bool,
    target: *mut sockaddr,
    length: &mut socklen_t,
) {
    if let (IpAddr::V4(ip), true) = (address.ip(), as_ipv6) {
        address.set_ip(ip.to_ipv6_mapped().into());
    }
    let address = SockAddr::from(address);
    let copied = address.len().min(*length) as usize;
    // SAFETY: neither is shorter than `copied`.
    unsafe { ptr::copy_nonoverlapping(address.as_ptr().cast::<u8>(), target.cast(), copied) };
    *length = address.len();
}
