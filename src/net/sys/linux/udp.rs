//! Batched sending and receiving, segmentation offload, and path MTU discovery.

use std::io::{self, IoSlice};
use std::net::{IpAddr, Shutdown, SocketAddr};
use std::os::fd::AsRawFd;
use std::{array, mem, ptr};

use libc::{c_int, mmsghdr};
use rustix::net::sockopt;
use socket2::{SockAddr, SockAddrStorage, Socket};

use super::control::{self, ControlBuffer};
use crate::net::address::canonical;
use crate::net::batch::{FilledSlot, ReceiveBatch};
use crate::net::interfaces::Interface;

/// The most messages that one [`send`] takes.
pub const MESSAGES_PER_CALL: usize = 16;

/// Turns GSO and GRO on or off. Tells whether [`send`] may now be given a segment size.
pub fn set_offload(socket: &Socket, on: bool) -> bool {
    set_option(socket, libc::SOL_UDP, libc::UDP_GRO, on.into());
    // A kernel that does not know the option would send a whole run as one datagram.
    on && set_option(socket, libc::SOL_UDP, libc::UDP_SEGMENT, 0)
}

/// Makes [`receive`] tell which local address each datagram came to.
pub fn report_destinations(socket: &Socket, is_ipv6: bool) {
    if is_ipv6 {
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1);
    } else {
        set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1);
    }
}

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

/// By name, since binding by index came only with Linux 5.0.
pub fn bind_to_interface(socket: &Socket, _is_ipv6: bool, interface: &Interface) -> io::Result<()> {
    socket.bind_device(Some(interface.name.as_bytes()))
}

/// The largest IP packet on a connected socket's route, as far as the kernel knows.
pub fn route_mtu(socket: &Socket, is_ipv6: bool) -> io::Result<u32> {
    Ok(if is_ipv6 { sockopt::ipv6_mtu(socket)? } else { sockopt::ip_mtu(socket)? })
}

/// Wakes a thread that waits in [`receive`] or polls the socket, and keeps it from waiting again.
pub fn stop_receiving(socket: &Socket) {
    // Linux reports that the socket is not connected, but does it all the same.
    _ = socket.shutdown(Shutdown::Read);
}

/// Sends without blocking, and tells how many messages left. An error is the first message's.
/// With a `segment` size, the kernel cuts each message into datagrams.
pub fn send(
    socket: &Socket,
    messages: &[IoSlice<'_>],
    to: SocketAddr,
    source: Option<IpAddr>,
    segment: Option<u16>,
) -> io::Result<usize> {
    // Linux takes an IPv4 address as it is on a dual-stack socket too.
    let (to, mut control) = (SockAddr::from(to), ControlBuffer::EMPTY);
    // SAFETY: all zeroes is an empty header.
    let mut headers: [mmsghdr; MESSAGES_PER_CALL] = unsafe { mem::zeroed() };
    let mut common = headers[0].msg_hdr;
    (common.msg_name, common.msg_namelen) = (to.as_ptr().cast_mut().cast(), to.len());
    common.msg_iovlen = 1;
    control.request(&mut common, source, segment);
    for (header, message) in headers.iter_mut().zip(messages) {
        header.msg_hdr = common;
        header.msg_hdr.msg_iov = ptr::from_ref(message).cast_mut().cast();
    }
    let (fd, count) = (socket.as_raw_fd(), messages.len().min(MESSAGES_PER_CALL));
    // SAFETY: `count` headers are filled, what they point to is live and only read, and an
    // `IoSlice` has the layout of an `iovec`.
    counted(unsafe {
        libc::sendmmsg(fd, headers.as_mut_ptr(), count as _, libc::MSG_DONTWAIT as _)
    })
}

/// Adds the datagrams that have arrived to an empty batch, if need be after waiting for the first.
pub fn receive(socket: &Socket, batch: &mut ReceiveBatch, waits: bool) -> io::Result<()> {
    const SLOTS: usize = ReceiveBatch::SLOTS;
    let mut senders: [_; SLOTS] = array::from_fn(|_| SockAddrStorage::zeroed());
    let mut controls = [ControlBuffer::EMPTY; SLOTS];
    // SAFETY: all zeroes is an empty header, and an empty buffer.
    let (mut headers, mut buffers): ([mmsghdr; SLOTS], [libc::iovec; SLOTS]) =
        unsafe { mem::zeroed() };
    let slots = batch.slots.chunks_mut(ReceiveBatch::SLOT_SIZE).zip(&mut buffers);
    let room = slots.len();
    let notes = senders.iter_mut().zip(&mut controls);
    for ((header, (slot, buffer)), (sender, control)) in headers.iter_mut().zip(slots).zip(notes) {
        let header = &mut header.msg_hdr;
        *buffer = libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
        (header.msg_iov, header.msg_iovlen) = (buffer, 1);
        (header.msg_namelen, header.msg_name) = (sender.size_of(), ptr::from_mut(sender).cast());
        control.lend(header);
    }
    let (fd, flags) =
        (socket.as_raw_fd(), if waits { libc::MSG_WAITFORONE } else { libc::MSG_DONTWAIT });
    // SAFETY: the first `room` headers point to live buffers of the lengths that it states.
    let count = counted(unsafe {
        libc::recvmmsg(fd, headers.as_mut_ptr(), room as _, flags as _, ptr::null_mut())
    })?;
    for (slot, (header, sender)) in headers.iter().zip(senders).enumerate().take(count) {
        let (length, header) = (header.msg_len as usize, &header.msg_hdr);
        // SAFETY: the kernel has just filled the header and the address, and `controls` is live.
        let (sender, (to, segment)) =
            unsafe { (SockAddr::new(sender, header.msg_namelen), control::reported(header)) };
        let is_whole = length > 0 && header.msg_flags & libc::MSG_TRUNC == 0;
        if let Some(from) = sender.as_socket().filter(|_| is_whole).map(canonical) {
            let segment = segment.unwrap_or(length);
            batch.filled.push(FilledSlot { slot, length, segment, from, to });
        }
    }
    Ok(())
}

fn counted(result: c_int) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

/// Tells whether the kernel took the option.
pub fn set_option(socket: &Socket, level: c_int, name: c_int, value: c_int) -> bool {
    let (fd, size) = (socket.as_raw_fd(), size_of::<c_int>() as libc::socklen_t);
    // SAFETY: the value is live and has the stated size.
    unsafe { libc::setsockopt(fd, level, name, ptr::from_ref(&value).cast(), size) == 0 }
}
