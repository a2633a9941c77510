//! Control messages as the kernel lays them out.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, msghdr};

/// Room for a segment size and a local address of each family.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct ControlBuffer([u8; 112]);

impl ControlBuffer {
    pub const EMPTY: Self = Self([0; 112]);

    /// Lends the whole buffer to `header`, for the kernel to fill.
    pub fn lend(&mut self, header: &mut msghdr) {
        header.msg_control = self.0.as_mut_ptr().cast();
        header.msg_controllen = self.0.len() as _;
    }

    /// Makes `header` ask for a source address and for segmentation.
    pub fn request(&mut self, header: &mut msghdr, source: Option<IpAddr>, segment: Option<u16>) {
        let mut used = 0;
        match source {
            Some(IpAddr::V4(source)) => {
                let info = in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: libc::in_addr { s_addr: source.to_bits().to_be() },
                    ipi_addr: libc::in_addr { s_addr: 0 },
                };
                self.put(&mut used, libc::IPPROTO_IP, libc::IP_PKTINFO, info);
            }
            Some(IpAddr::V6(source)) => {
                let ipi6_addr = libc::in6_addr { s6_addr: source.octets() };
                let info = in6_pktinfo { ipi6_addr, ipi6_ifindex: 0 };
                self.put(&mut used, libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info);
            }
            None => {}
        }
        if let Some(segment) = segment {
            self.put(&mut used, libc::SOL_UDP, libc::UDP_SEGMENT, segment);
        }
        header.msg_control = self.0.as_mut_ptr().cast();
        header.msg_controllen = used as _;
    }

    fn put<T>(&mut self, used: &mut usize, level: c_int, kind: c_int, value: T) {
        let size = size_of::<T>() as u32;
        // SAFETY: this only computes a length.
        let space = unsafe { libc::CMSG_SPACE(size) } as usize;
        let message = self.0[*used..*used + space].as_mut_ptr().cast::<cmsghdr>();
        *used += space;
        // SAFETY: the slice above has room for the header and the value, and it is aligned
        // because the buffer is and each space is a multiple of the alignment.
        unsafe {
            (*message).cmsg_level = level;
            (*message).cmsg_type = kind;
            (*message).cmsg_len = libc::CMSG_LEN(size) as _;
            libc::CMSG_DATA(message).cast::<T>().write_unaligned(value);
        }
    }
}

/// The local address and the segment size that came with a datagram.
///
/// # Safety
/// The kernel must have filled `header`, and its control buffer must still be live.
pub unsafe fn reported(header: &msghdr) -> (Option<IpAddr>, Option<usize>) {
    let (mut local, mut segment) = (None, None);
    // SAFETY: the kernel's lengths keep the walk inside the buffer, which has room for every
    // message that our sockets ask for. Each type of message holds the value read from it.
    unsafe {
        let mut message = libc::CMSG_FIRSTHDR(header);
        while !message.is_null() {
            let data = libc::CMSG_DATA(message);
            match ((*message).cmsg_level, (*message).cmsg_type) {
                (libc::SOL_UDP, libc::UDP_GRO) => {
                    segment = usize::try_from(data.cast::<c_int>().read_unaligned()).ok();
                }
                (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                    let address = data.cast::<in_pktinfo>().read_unaligned().ipi_spec_dst;
                    local = Some(Ipv4Addr::from_bits(u32::from_be(address.s_addr)).into());
                }
                (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                    let address = data.cast::<in6_pktinfo>().read_unaligned().ipi6_addr;
                    local = Some(Ipv6Addr::from(address.s6_addr).to_canonical());
                }
                _ => {}
            }
            message = libc::CMSG_NXTHDR(header, message);
        }
    }
    (local, segment.filter(|&segment| segment > 0))
}
