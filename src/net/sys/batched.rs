//! The back end for Linux and Android: many datagrams for each system call, segmentation offload,
//! and eventfds to wake a thread.

use std::io::{self, IoSlice};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::{array, mem, ptr};

use libc::{c_int, mmsghdr};
use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};
use socket2::{SockAddr, SockAddrStorage, Socket};

use super::control::{self, ControlBuffer};
use super::posix::{counted, off_stdio, set_option};
use crate::interface::LocalEnd;
use crate::net::address::canonical;
use crate::net::batch::{FilledSlot, ReceiveBatch};

/// The most messages that one [`send`] takes.
pub const MESSAGES_PER_CALL: usize = 16;

/// An eventfd. Raising it twice, or lowering it twice, is harmless.
#[derive(Debug)]
pub struct Flag(OwnedFd);

impl Flag {
    pub fn new() -> io::Result<Self> {
        off_stdio(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?).map(Self)
    }

    pub fn raise(&self) {
        _ = rustix::io::write(&self.0, &1u64.to_ne_bytes());
    }

    pub fn lower(&self) {
        _ = rustix::io::read(&self.0, &mut [0; 8]);
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Ends all waiting for a socket's datagrams.
#[derive(Debug, Default)]
pub struct Stop(());

impl Stop {
    pub fn raise(&self, socket: &Socket) {
        // Linux reports that the socket is not connected, but does it all the same.
        _ = socket.shutdown(Shutdown::Read);
    }

    /// Waits for a datagram or for [`Self::raise`].
    pub fn wait(&self, socket: &Socket) -> io::Result<()> {
        poll(&mut [PollFd::new(socket, PollFlags::IN)], None)?;
        Ok(())
    }
}

/// Turns GSO and GRO on or off. Tells whether [`send`] may now be given a segment size.
pub fn set_offload(socket: &Socket, on: bool) -> bool {
    set_option(socket, libc::SOL_UDP, libc::UDP_GRO, on.into());
    // A kernel that does not know the option would send a whole run as one datagram.
    on && set_option(socket, libc::SOL_UDP, libc::UDP_SEGMENT, 0)
}

/// Sends without blocking, and tells how many messages left. An error is the first message's.
/// With a `segment` size, the kernel cuts each message into datagrams.
pub fn send(
    socket: &Socket,
    _is_ipv6: bool,
    messages: &[IoSlice<'_>],
    to: SocketAddr,
    local: LocalEnd,
    segment: Option<u16>,
) -> io::Result<usize> {
    // Linux takes an IPv4 address as it is on a dual-stack socket too.
    let (mut control, to) = (ControlBuffer::from_local(local, to.ip()), SockAddr::from(to));
    if let Some(segment) = segment {
        control.push(libc::SOL_UDP, libc::UDP_SEGMENT, segment);
    }
    // SAFETY: all zeroes is an empty header.
    let mut headers: [mmsghdr; MESSAGES_PER_CALL] = unsafe { mem::zeroed() };
    let mut common = headers[0].msg_hdr;
    (common.msg_name, common.msg_namelen) = (to.as_ptr().cast_mut().cast(), to.len());
    common.msg_iovlen = 1;
    control.attach(&mut common);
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

/// Adds the datagrams that have arrived to an empty batch. With `until`, it first waits for one.
pub fn receive(socket: &Socket, batch: &mut ReceiveBatch, until: Option<&Stop>) -> io::Result<()> {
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
    let (fd, flags) = (
        socket.as_raw_fd(),
        if until.is_some() { libc::MSG_WAITFORONE } else { libc::MSG_DONTWAIT },
    );
    // SAFETY: the first `room` headers point to live buffers of the lengths that it states.
    let count = counted(unsafe {
        libc::recvmmsg(fd, headers.as_mut_ptr(), room as _, flags as _, ptr::null_mut())
    })?;
    for (slot, (header, sender)) in headers.iter().zip(senders).enumerate().take(count) {
        let (length, header) = (header.msg_len as usize, &header.msg_hdr);
        // SAFETY: the kernel has just filled the header and the address, and `controls` is live.
        let (sender, to, segment) = unsafe {
            let segment = control::find::<c_int>(header, libc::SOL_UDP, libc::UDP_GRO);
            (SockAddr::new(sender, header.msg_namelen), control::destination(header), segment)
        };
        let is_whole = length > 0 && header.msg_flags & libc::MSG_TRUNC == 0;
        if let Some(from) = sender.as_socket().filter(|_| is_whole).map(canonical) {
            let segment = segment.filter(|&size| size > 0).map_or(length, |size| size as usize);
            batch.filled.push(FilledSlot { slot, length, segment, from, to });
        }
    }
    Ok(())
}
