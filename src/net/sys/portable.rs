//! The back end for any Unix: one datagram for each system call, and pipes to wake a thread.

use std::io::{self, IoSlice};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::{Mutex, OnceLock};
use std::{mem, ptr};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{SockAddr, SockAddrStorage, Socket};

use super::control::{self, ControlBuffer};
use super::posix::{counted, off_stdio};
use crate::interface::LocalEnd;
use crate::net::address::canonical;
use crate::net::batch::{FilledSlot, ReceiveBatch};
use crate::sync::lock;

/// The most messages that one [`send`] takes.
pub const MESSAGES_PER_CALL: usize = 1;
const WAIT_WITHOUT_FLAG: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// A pipe. Raising it twice, or lowering it twice, is harmless.
#[derive(Debug)]
pub struct Flag {
    reader: OwnedFd,
    writer: OwnedFd,
}

impl Flag {
    pub fn new() -> io::Result<Self> {
        let prepare = |end: OwnedFd| {
            rustix::io::ioctl_fionbio(&end, true)?;
            off_stdio(end)
        };
        let (reader, writer) = io::pipe()?;
        Ok(Self { reader: prepare(reader.into())?, writer: prepare(writer.into())? })
    }

    pub fn raise(&self) {
        // A pipe that is too full for the byte is readable already.
        _ = rustix::io::write(&self.writer, &[1]);
    }

    pub fn lower(&self) {
        let mut bytes = [0; 256];
        while rustix::io::read(&self.reader, &mut bytes) == Ok(bytes.len()) {}
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.reader.as_fd()
    }
}

/// Ends all waiting for a socket's datagrams. Only Linux lets `shutdown` do that.
#[derive(Debug, Default)]
pub struct Stop {
    is_raised: Mutex<bool>,
    /// Opened for the first wait, so that a half-open connection costs only its socket.
    flag: OnceLock<Flag>,
}

impl Stop {
    pub fn raise(&self, _: &Socket) {
        *lock(&self.is_raised) = true;
        self.flag.get().inspect(|flag| flag.raise());
    }

    /// Waits for a datagram or for [`Self::raise`], but may come back early.
    pub fn wait(&self, socket: &Socket) -> io::Result<()> {
        let flag =
            self.flag.get().or_else(|| Flag::new().ok().map(|new| self.flag.get_or_init(|| new)));
        if *lock(&self.is_raised) {
            return Ok(());
        }
        let entry = |descriptor| PollFd::from_borrowed_fd(descriptor, PollFlags::IN);
        match flag {
            Some(flag) => poll(&mut [socket.as_fd(), flag.descriptor()].map(entry), None)?,
            // The host is out of descriptors, which is no reason to end a connection.
            None => poll(&mut [entry(socket.as_fd())], Some(&WAIT_WITHOUT_FLAG))?,
        };
        Ok(())
    }
}

/// Tells that [`send`] may not be given a segment size.
pub fn set_offload(_: &Socket, _on: bool) -> bool {
    false
}

/// Sends the first message without blocking, and tells that one has left.
pub fn send(
    socket: &Socket,
    is_ipv6: bool,
    messages: &[IoSlice<'_>],
    mut to: SocketAddr,
    local: LocalEnd,
    _segment: Option<u16>,
) -> io::Result<usize> {
    if let (true, IpAddr::V4(ip)) = (is_ipv6, to.ip()) {
        to.set_ip(ip.to_ipv6_mapped().into());
    }
    let (mut control, to) = (ControlBuffer::from_local(local, to.ip()), SockAddr::from(to));
    // SAFETY: all zeroes is an empty header.
    let mut header: libc::msghdr = unsafe { mem::zeroed() };
    (header.msg_name, header.msg_namelen) = (to.as_ptr().cast_mut().cast(), to.len());
    (header.msg_iov, header.msg_iovlen) = (ptr::from_ref(&messages[0]).cast_mut().cast(), 1);
    control.attach(&mut header);
    // SAFETY: what the header points to is live and only read, and an `IoSlice` has the layout of
    // an `iovec`.
    counted(unsafe { libc::sendmsg(socket.as_raw_fd(), &header, libc::MSG_DONTWAIT) }).map(|_| 1)
}

/// Adds the datagrams that have arrived to an empty batch. With `until`, it first waits for one.
pub fn receive(socket: &Socket, batch: &mut ReceiveBatch, until: Option<&Stop>) -> io::Result<()> {
    until.map_or(Ok(()), |stop| stop.wait(socket))?;
    for (slot, bytes) in batch.slots.chunks_mut(ReceiveBatch::SLOT_SIZE).enumerate() {
        let (mut sender, mut control) = (SockAddrStorage::zeroed(), ControlBuffer::EMPTY);
        let mut buffer = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: bytes.len() };
        // SAFETY: all zeroes is an empty header.
        let mut header: libc::msghdr = unsafe { mem::zeroed() };
        (header.msg_iov, header.msg_iovlen) = (&mut buffer, 1);
        (header.msg_namelen, header.msg_name) = (sender.size_of(), (&raw mut sender).cast());
        control.lend(&mut header);
        // SAFETY: the header points to live buffers of the lengths that it states.
        let result = unsafe { libc::recvmsg(socket.as_raw_fd(), &mut header, libc::MSG_DONTWAIT) };
        let length = match counted(result) {
            Ok(length) => length,
            // An error that lasts comes again, as the first of the next batch.
            Err(_) if slot > 0 => break,
            Err(cause) => return Err(cause),
        };
        // SAFETY: the kernel has just filled the header and the address, and `control` is live.
        let (sender, to) =
            unsafe { (SockAddr::new(sender, header.msg_namelen), control::destination(&header)) };
        let is_whole = length > 0 && header.msg_flags & libc::MSG_TRUNC == 0;
        if let Some(from) = sender.as_socket().filter(|_| is_whole).map(canonical) {
            batch.filled.push(FilledSlot { slot, length, segment: length, from, to });
        }
    }
    Ok(())
}
