//! Control messages as the kernel lays them out, and those for a datagram's local end.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ptr;

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, msghdr};
use socket2::Socket;

use super::posix::set_option;
use crate::interface::LocalEnd;

/// Room for a segment size and a local address of each family.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct ControlBuffer {
    bytes: [u8; 112],
    used: usize,
}

impl ControlBuffer {
    pub const EMPTY: Self = Self { bytes: [0; 112], used: 0 };

    /// Asks that a datagram to `peer` leave by this interface and from this address.
    pub fn from_local(local: LocalEnd, peer: IpAddr) -> Self {
        let mut buffer = Self::EMPTY;
        let any = if peer.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        match local.address.unwrap_or(any) {
            _ if local == LocalEnd::default() => {}
            IpAddr::V4(source) => {
                let info = in_pktinfo {
                    ipi_ifindex: local.interface as _,
                    ipi_spec_dst: libc::in_addr { s_addr: source.to_bits().to_be() },
                    ipi_addr: libc::in_addr { s_addr: 0 },
                };
                buffer.push(libc::IPPROTO_IP, libc::IP_PKTINFO, info);
            }
            IpAddr::V6(source) => {
                let ipi6_addr = libc::in6_addr { s6_addr: source.octets() };
                let info = in6_pktinfo { ipi6_addr, ipi6_ifindex: local.interface as _ };
                buffer.push(libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info);
            }
        }
        buffer
    }

    pub fn push<T>(&mut self, level: c_int, kind: c_int, value: T) {
        let size = size_of::<T>() as u32;
        // SAFETY: this only computes a length.
        let space = unsafe { libc::CMSG_SPACE(size) } as usize;
        let message = self.bytes[self.used..self.used + space].as_mut_ptr().cast::<cmsghdr>();
        self.used += space;
        // SAFETY: the slice above has room for the header and the value, and it is aligned
        // because the buffer is and each space is a multiple of the alignment.
        unsafe {
            (*message).cmsg_level = level;
            (*message).cmsg_type = kind;
            (*message).cmsg_len = libc::CMSG_LEN(size) as _;
            libc::CMSG_DATA(message).cast::<T>().write_unaligned(value);
        }
    }

    /// Makes `header` carry the messages that were pushed.
    pub fn attach(&mut self, header: &mut msghdr) {
        // macOS refuses a buffer that is there but empty.
        let start = if self.used > 0 { self.bytes.as_mut_ptr() } else { ptr::null_mut() };
        (header.msg_control, header.msg_controllen) = (start.cast(), self.used as _);
    }

    /// Lends the whole buffer to `header`, for the kernel to fill.
    pub fn lend(&mut self, header: &mut msghdr) {
        header.msg_control = self.bytes.as_mut_ptr().cast();
        header.msg_controllen = self.bytes.len() as _;
    }
}

/// Makes each datagram come with its [`destination`].
pub fn report_destinations(socket: &Socket, is_ipv6: bool) {
    if is_ipv6 {
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1);
    } else {
        set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1);
    }
}

/// The interface and the local address that a datagram came to.
///
/// # Safety
/// The kernel must have filled `header`, and its control buffer must still be live.
pub unsafe fn destination(header: &msghdr) -> LocalEnd {
    // SAFETY: the caller's promise, and these are the types of the two messages.
    let (v4, v6) = unsafe {
        (
            find::<in_pktinfo>(header, libc::IPPROTO_IP, libc::IP_PKTINFO),
            find::<in6_pktinfo>(header, libc::IPPROTO_IPV6, libc::IPV6_PKTINFO),
        )
    };
    let v4 = v4.map(|info| {
        // The first is a unicast address even for a broadcast, but macOS leaves it empty.
        let address = if info.ipi_spec_dst.s_addr != 0 { info.ipi_spec_dst } else { info.ipi_addr };
        let address = Some(Ipv4Addr::from_bits(u32::from_be(address.s_addr)).into());
        LocalEnd { interface: info.ipi_ifindex as _, address }
    });
    let v6 = v6.map(|info| {
        let address = Some(Ipv6Addr::from(info.ipi6_addr.s6_addr).to_canonical());
        LocalEnd { interface: info.ipi6_ifindex as _, address }
    });
    v4.or(v6).unwrap_or_default()
}

/// The value of one kind of message.
///
/// # Safety
/// As for [`destination`], and that kind must hold a `T`.
pub unsafe fn find<T>(header: &msghdr, level: c_int, kind: c_int) -> Option<T> {
    // SAFETY: the kernel's lengths keep the walk inside the buffer, and the value is read only if
    // it is whole.
    unsafe {
        let mut message = libc::CMSG_FIRSTHDR(header);
        while let Some(it) = message.as_ref() {
            let is_whole = it.cmsg_len >= libc::CMSG_LEN(size_of::<T>() as u32) as _;
            if (it.cmsg_level, it.cmsg_type) == (level, kind) && is_whole {
                return Some(libc::CMSG_DATA(message).cast::<T>().read_unaligned());
            }
            message = libc::CMSG_NXTHDR(header, message);
        }
    }
    None
}
