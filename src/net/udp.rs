//! A UDP socket that sends and receives in batches.

use std::io::{self, IoSlice};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, ToSocketAddrs};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{mem, ptr};

use libc::{c_int, mmsghdr};
use socket2::{Domain, Socket, Type};

use super::batch::{Arrival, ReceiveBatch, Run, SendBatch};
use super::control::{self, Address, Control};
use crate::{Error, ErrorKind, Result};

/// Asked for in each direction. The kernel caps it, and charges only for what is queued.
const BUFFER_BYTES: usize = 4 << 20;
/// The most messages in one `sendmmsg`.
const MESSAGES_PER_CALL: usize = 16;

/// All the addresses of a host name or a numeric address, best first. May block on DNS.
pub fn resolve(host: &str, port: u16) -> Result<Vec<SocketAddr>> {
    let unresolved = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorKind::Unresolved, format!("cannot resolve host {host:?}: {cause}"))
    };
    let mut addresses = Vec::new();
    for address in (host, port).to_socket_addrs().map_err(|cause| unresolved(&cause))? {
        let address = control::canonical(address);
        if !addresses.contains(&address) {
            addresses.push(address);
        }
    }
    if addresses.is_empty() { Err(unresolved(&"it has no address")) } else { Ok(addresses) }
}

/// The address that answers when datagrams are sent to `address`: the unspecified one stands for
/// this host.
pub fn destination(address: SocketAddr) -> SocketAddr {
    let mut address = control::canonical(address);
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

/// A bound socket. It is never connected, so ICMP errors do not reach it, and sending never
/// blocks: what the kernel refuses is lost, as it might be anywhere on the path.
#[derive(Debug)]
pub struct UdpSocket {
    socket: Socket,
    local: SocketAddr,
    /// The longest datagram that the kernel is asked to segment; 0 for none.
    longest_segment: AtomicUsize,
}

impl UdpSocket {
    /// The unspecified IPv6 address takes IPv4 too.
    pub fn bind(address: SocketAddr) -> Result<Self> {
        Self::open(address).map_err(|cause| {
            let kind = match cause.raw_os_error() {
                Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM | libc::ENOBUFS) => {
                    ErrorKind::System
                }
                Some(libc::EAFNOSUPPORT) => ErrorKind::Unsupported,
                _ => ErrorKind::Bind,
            };
            Error::new(kind, format!("cannot open a UDP socket on {address}: {cause}"))
        })
    }

    /// Binds to every address of the host: of both families, or of IPv4 where there is no IPv6.
    pub fn bind_all(port: u16) -> Result<Self> {
        match Self::bind((Ipv6Addr::UNSPECIFIED, port).into()) {
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                Self::bind((Ipv4Addr::UNSPECIFIED, port).into())
            }
            result => result,
        }
    }

    /// Binds to a free port on every address of `peer`'s family.
    pub fn bind_to_reach(peer: SocketAddr) -> Result<Self> {
        Self::bind(match peer {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        })
    }

    fn open(address: SocketAddr) -> io::Result<Self> {
        let mut opened = Self::unbound(address.is_ipv6())?;
        opened.socket.bind(&address.into())?;
        opened.local = opened.socket.local_addr()?.as_socket().map_or(address, control::canonical);
        Ok(opened)
    }

    /// A socket for the application to bind through its descriptor. Its local address reads as
    /// unspecified, whatever it is bound to later.
    pub fn unbound(ipv6: bool) -> io::Result<Self> {
        let ip: IpAddr =
            if ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
        let local = SocketAddr::new(ip, 0);
        let socket = Socket::new(Domain::for_address(local), Type::DGRAM, None)?;
        if ipv6 {
            socket.set_only_v6(false)?;
        }
        // These only help, so a kernel that lacks one is no reason to fail.
        _ = socket.set_recv_buffer_size(BUFFER_BYTES);
        _ = socket.set_send_buffer_size(BUFFER_BYTES);
        // An old peer's packets cannot be cut again, so routers must be free to fragment them.
        set_option(&socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_DONT);
        Ok(Self { socket, local, longest_segment: AtomicUsize::new(0) })
    }

    /// Lets the kernel split and join runs of datagrams (GSO and GRO), if it can.
    pub fn set_offload(&self, on: bool) {
        // A kernel that does not know the option would send a whole run as one datagram.
        let segments = on && set_option(&self.socket, libc::SOL_UDP, libc::UDP_SEGMENT, 0);
        self.longest_segment.store(if segments { usize::MAX } else { 0 }, Ordering::Relaxed);
        set_option(&self.socket, libc::SOL_UDP, libc::UDP_GRO, on.into());
    }

    /// Makes each received datagram tell which local address it came to.
    pub fn report_destinations(&self) {
        match self.local {
            SocketAddr::V4(_) => set_option(&self.socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1),
            SocketAddr::V6(_) => {
                set_option(&self.socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1)
            }
        };
    }

    pub fn local_address(&self) -> SocketAddr {
        self.local
    }

    /// Whether the socket's family allows sending to `peer`.
    pub fn reaches(&self, peer: SocketAddr) -> bool {
        self.local.is_ipv4() == peer.is_ipv4() || self.local.ip() == Ipv6Addr::UNSPECIFIED
    }

    /// Sends one datagram, from `source` if that is still an address of this host.
    pub fn send_to(&self, bytes: &[u8], to: SocketAddr, source: Option<IpAddr>) -> io::Result<()> {
        self.send_each(std::iter::once(bytes), to, source)
    }

    /// Sends all that the kernel takes, and gives the last refusal.
    pub fn send(&self, batch: &SendBatch) -> io::Result<()> {
        let mut result = Ok(());
        for run in &batch.runs {
            result = self.send_run(batch, run).and(result);
        }
        result
    }

    fn send_run(&self, batch: &SendBatch, run: &Run) -> io::Result<()> {
        let separately = || self.send_each(batch.segments(run), run.to, batch.source);
        if run.length == run.segment || run.segment > self.longest_segment.load(Ordering::Relaxed) {
            return separately();
        }
        let whole = [IoSlice::new(&batch.bytes[run.start..run.start + run.length])];
        let segment = u16::try_from(run.segment).ok();
        let Err(refusal) = self.send_messages(&whole, run.to, batch.source, segment) else {
            return Ok(());
        };
        separately()?;
        // The same datagrams went one by one, so it was segmentation that was refused.
        let longest = match refusal.raw_os_error() {
            // The device or an IPsec route cannot do it.
            Some(libc::EIO) => 0,
            // Segments are never fragmented, so they must fit the route's MTU.
            Some(libc::EINVAL | libc::EMSGSIZE) => run.segment - 1,
            _ => return Ok(()),
        };
        self.longest_segment.fetch_min(longest, Ordering::Relaxed);
        Ok(())
    }

    fn send_each<'a>(
        &self,
        datagrams: impl Iterator<Item = &'a [u8]>,
        to: SocketAddr,
        source: Option<IpAddr>,
    ) -> io::Result<()> {
        let mut datagrams = datagrams.peekable();
        while datagrams.peek().is_some() {
            let mut slices = [IoSlice::new(&[]); MESSAGES_PER_CALL];
            let filled = slices.iter_mut().zip(&mut datagrams);
            let count = filled.map(|(slice, datagram)| *slice = IoSlice::new(datagram)).count();
            self.send_messages(&slices[..count], to, source, None)?;
        }
        Ok(())
    }

    fn send_messages(
        &self,
        messages: &[IoSlice<'_>],
        to: SocketAddr,
        mut source: Option<IpAddr>,
        segment: Option<u16>,
    ) -> io::Result<()> {
        let (mut address, mut control) = (Address::new(to), Control::EMPTY);
        // SAFETY: all zeroes is an empty header.
        let mut headers: [mmsghdr; MESSAGES_PER_CALL] = unsafe { mem::zeroed() };
        let mut unsent = messages;
        while !unsent.is_empty() {
            address.lend(&mut headers[0].msg_hdr);
            control.request(&mut headers[0].msg_hdr, source, segment);
            let (common, count) = (headers[0].msg_hdr, unsent.len().min(MESSAGES_PER_CALL));
            for (header, message) in headers.iter_mut().zip(unsent) {
                header.msg_hdr = common;
                header.msg_hdr.msg_iov = ptr::from_ref(message).cast_mut().cast();
                header.msg_hdr.msg_iovlen = 1;
            }
            let (fd, flags) = (self.socket.as_raw_fd(), libc::MSG_DONTWAIT as _);
            // SAFETY: `count` headers are filled, what they point to is live and only read, and
            // an `IoSlice` has the layout of an `iovec`.
            let sent = unsafe { libc::sendmmsg(fd, headers.as_mut_ptr(), count as _, flags) };
            if sent > 0 {
                unsent = &unsent[sent as usize..];
                continue;
            }
            let cause = io::Error::last_os_error();
            match cause.raw_os_error() {
                Some(libc::EINTR) => {}
                // The source address has left this host. Another may still reach the peer.
                Some(libc::ENETUNREACH | libc::EINVAL) if source.is_some() && segment.is_none() => {
                    source = None;
                }
                _ => return Err(cause),
            }
        }
        Ok(())
    }

    /// Waits for datagrams. The batch may be empty afterwards: after a signal, and always once
    /// [`Self::stop_receiving`] was called.
    pub fn receive(&self, batch: &mut ReceiveBatch) {
        self.read(batch, libc::MSG_WAITFORONE);
    }

    /// Takes the datagrams that are there already, and tells whether there were any.
    pub fn try_receive(&self, batch: &mut ReceiveBatch) -> bool {
        self.read(batch, libc::MSG_DONTWAIT);
        !batch.arrivals.is_empty()
    }

    /// Wakes a thread that waits for datagrams, and keeps it from waiting again. Sending goes on.
    pub fn stop_receiving(&self) {
        // Linux reports that the socket is not connected, but does it all the same.
        _ = self.socket.shutdown(Shutdown::Read);
    }

    fn read(&self, batch: &mut ReceiveBatch, flags: c_int) {
        const SLOTS: usize = ReceiveBatch::SLOTS;
        let mut addresses = [Address::EMPTY; SLOTS];
        let mut controls = [Control::EMPTY; SLOTS];
        // SAFETY: all zeroes is an empty header, and an empty buffer.
        let (mut headers, mut buffers): ([mmsghdr; SLOTS], [libc::iovec; SLOTS]) =
            unsafe { mem::zeroed() };
        let slots = batch.slots.chunks_mut(ReceiveBatch::SLOT_SIZE).zip(&mut buffers);
        let notes = addresses.iter_mut().zip(&mut controls);
        for ((header, (slot, buffer)), (address, control)) in
            headers.iter_mut().zip(slots).zip(notes)
        {
            *buffer = libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
            header.msg_hdr.msg_iov = buffer;
            header.msg_hdr.msg_iovlen = 1;
            address.lend(&mut header.msg_hdr);
            control.lend(&mut header.msg_hdr);
        }
        let fd = self.socket.as_raw_fd();
        // SAFETY: every header points to live buffers of the lengths that it states.
        let count = unsafe {
            libc::recvmmsg(fd, headers.as_mut_ptr(), SLOTS as _, flags as _, ptr::null_mut())
        };
        batch.arrivals.clear();
        for (slot, header) in headers.iter().enumerate().take(count.max(0) as usize) {
            let length = header.msg_len as usize;
            if length == 0 || header.msg_hdr.msg_flags & libc::MSG_TRUNC != 0 {
                continue;
            }
            // SAFETY: the kernel has just filled the header, and `controls` is live.
            let (to, segment) = unsafe { control::reported(&header.msg_hdr) };
            let (segment, from) = (segment.unwrap_or(length), addresses[slot].get());
            batch.arrivals.push(Arrival { slot, length, segment, from, to });
        }
    }
}

impl AsFd for UdpSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Tells whether the kernel took the option.
pub(super) fn set_option(socket: &impl AsFd, level: c_int, name: c_int, value: c_int) -> bool {
    let (fd, size) = (socket.as_fd().as_raw_fd(), size_of::<c_int>() as libc::socklen_t);
    // SAFETY: the value is live and has the stated size.
    unsafe { libc::setsockopt(fd, level, name, ptr::from_ref(&value).cast(), size) == 0 }
}
