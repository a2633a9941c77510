//! A UDP socket that sends and receives in batches.

use std::io::{self, IoSlice};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{PoisonError, RwLock};

use rustix::fd::AsFd;
use rustix::io::Errno;
use socket2::{Domain, Socket, Type};

use super::address::{canonical, unspecified};
use super::batch::{ReceiveBatch, SegmentRun, SendBatch};
use super::{Descriptor, sys};
use crate::interface::{Ends, LocalEnd};
use crate::{Error, ErrorKind, Result};

/// Asked for in each direction. The kernel caps it, and charges only for what is queued.
const BUFFER_BYTES: usize = 4 << 20;
/// The kernel reports a passing error once. One that comes this often in a row will stay.
const RECEIVE_TRIES: usize = 16;

/// A bound socket. It is never connected, so ICMP errors do not reach it, and sending never
/// blocks: what the kernel refuses is lost, as it might be anywhere on the path.
#[derive(Debug)]
pub struct UdpSocket {
    socket: Socket,
    local: SocketAddr,
    stop: sys::Stop,
    /// The longest datagram that the kernel is asked to segment; 0 for none.
    longest_segment: AtomicUsize,
    /// The socket's present mode, held for the length of a send. Not every system can choose it
    /// for each datagram, and connections that share a port may differ.
    mode: RwLock<Mode>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Mode {
    dont_fragment: bool,
    dscp: u8,
}

impl UdpSocket {
    /// The unspecified IPv6 address takes IPv4 too.
    pub fn bind(address: SocketAddr) -> Result<Self> {
        Self::open(address).map_err(|cause| {
            let kind = match Errno::from_io_error(&cause) {
                Some(Errno::AFNOSUPPORT) => ErrorKind::Unsupported,
                _ if is_shortage(&cause) => ErrorKind::System,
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
        Self::bind(unspecified(peer.is_ipv6()))
    }

    fn open(address: SocketAddr) -> io::Result<Self> {
        let mut opened = Self::unbound(address.is_ipv6())?;
        opened.socket.bind(&address.into())?;
        opened.local = opened.socket.local_addr()?.as_socket().map_or(address, canonical);
        Ok(opened)
    }

    /// A socket for the application to bind through its descriptor. Its local address reads as
    /// unspecified, whatever it is bound to later.
    pub fn unbound(is_ipv6: bool) -> io::Result<Self> {
        let local = unspecified(is_ipv6);
        let socket = new_socket(local)?;
        if is_ipv6 {
            socket.set_only_v6(false)?;
        }
        // Large buffers only help, so a refusal is no reason to fail.
        _ = socket.set_recv_buffer_size(BUFFER_BYTES);
        _ = socket.set_send_buffer_size(BUFFER_BYTES);
        sys::set_dont_fragment(&socket, is_ipv6, false);
        let (stop, longest_segment, mode) = Default::default();
        Ok(Self { socket, local, stop, longest_segment, mode })
    }

    /// Lets the kernel split and join runs of datagrams (GSO and GRO), if it can.
    pub fn set_offload(&self, on: bool) {
        let longest = if sys::set_offload(&self.socket, on) { usize::MAX } else { 0 };
        self.longest_segment.store(longest, Ordering::Relaxed);
    }

    /// Makes each received datagram tell which local address it came to.
    pub fn report_destinations(&self) {
        sys::report_destinations(&self.socket, self.local.is_ipv6());
    }

    /// How many bytes of datagrams can wait, by what the kernel really gave. Its bookkeeping takes
    /// up to half of the buffer.
    pub fn receive_capacity(&self) -> u32 {
        self.socket.recv_buffer_size().map_or(0, |size| u32::try_from(size / 2).unwrap_or(u32::MAX))
    }

    pub fn local_address(&self) -> SocketAddr {
        self.local
    }

    /// For the options that an application sets on an MRP socket.
    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    pub fn descriptor(&self) -> Descriptor<'_> {
        self.socket.as_fd()
    }

    /// Whether the socket's family allows sending to `peer`.
    pub fn reaches(&self, peer: SocketAddr) -> bool {
        self.local.is_ipv4() == peer.is_ipv4() || self.local.ip() == Ipv6Addr::UNSPECIFIED
    }

    /// The largest UDP payload that the kernel would send to `peer` in one piece, by the interface
    /// and by what ICMP has told it. `None` if there is no route, or the system does not say.
    pub fn route_mtu(&self, ends: impl Into<Ends>) -> Option<u16> {
        let Ends { peer, local } = ends.into();
        // Only a connected socket has a route to ask about. Connecting one sends nothing.
        let (probe, mut source) = (new_socket(peer).ok()?, self.local);
        match NonZeroU32::new(local.interface) {
            None => {}
            index if peer.is_ipv6() => probe.bind_device_by_index_v6(index).ok()?,
            index => probe.bind_device_by_index_v4(index).ok()?,
        }
        if !source.ip().is_unspecified() {
            source.set_port(0);
            probe.bind(&source.into()).ok()?;
        }
        probe.connect(&peer.into()).ok()?;
        let packet = sys::route_mtu(&probe, peer.is_ipv6()).ok()?;
        let headers = if peer.is_ipv6() { 40 + 8 } else { 20 + 8 };
        u16::try_from(packet).unwrap_or(u16::MAX).checked_sub(headers)
    }

    /// Sends one datagram, from the local address if this host still has it. It may be fragmented.
    pub fn send_to(&self, bytes: &[u8], to: impl Into<Ends>) -> io::Result<()> {
        let to = to.into();
        self.in_mode(Mode::default(), || self.send_messages(&[IoSlice::new(bytes)], to, None))
    }

    /// Sends all that the kernel takes. Of its refusals, one that [`is_too_large`] comes first.
    pub fn send(&self, batch: &SendBatch) -> io::Result<()> {
        self.in_mode(Mode { dont_fragment: batch.dont_fragment, dscp: batch.dscp }, || {
            batch.runs.iter().map(|run| self.send_run(batch, run)).fold(Ok(()), worse)
        })
    }

    fn in_mode(&self, wanted: Mode, send: impl Fn() -> io::Result<()>) -> io::Result<()> {
        let mode = self.mode.read().unwrap_or_else(PoisonError::into_inner);
        if *mode == wanted {
            return send();
        }
        drop(mode);
        let mut mode = self.mode.write().unwrap_or_else(PoisonError::into_inner);
        if mode.dont_fragment != wanted.dont_fragment {
            sys::set_dont_fragment(&self.socket, self.local.is_ipv6(), wanted.dont_fragment);
        }
        if mode.dscp != wanted.dscp {
            self.set_dscp(wanted.dscp);
        }
        *mode = wanted;
        send()
    }

    /// The code point is the top six bits of the traffic class (RFC 2474). An IPv6 socket follows
    /// the IPv4 option towards IPv4 peers. A system that refuses still sends the datagram.
    fn set_dscp(&self, dscp: u8) {
        let class = u32::from(dscp) << 2;
        _ = self.socket.set_tos_v4(class);
        if self.local.is_ipv6() {
            _ = self.socket.set_tclass_v6(class);
        }
    }

    fn send_run(&self, batch: &SendBatch, run: &SegmentRun) -> io::Result<()> {
        if run.length == run.segment || run.segment > self.longest_segment.load(Ordering::Relaxed) {
            return self.send_separately(batch, run);
        }
        let whole = [IoSlice::new(&batch.bytes[run.start..run.start + run.length])];
        let segment = u16::try_from(run.segment).ok();
        let Err(refusal) = self.send_messages(&whole, run.to, segment) else {
            return Ok(());
        };
        self.send_separately(batch, run)?;
        // The same datagrams went one by one, so it was segmentation that was refused.
        let longest = match Errno::from_io_error(&refusal) {
            // The device or an IPsec route cannot do it.
            Some(Errno::IO) => 0,
            // Segments are never fragmented, so they must fit the route's MTU.
            Some(Errno::INVAL | Errno::MSGSIZE) => run.segment - 1,
            _ => return Ok(()),
        };
        self.longest_segment.fetch_min(longest, Ordering::Relaxed);
        Ok(())
    }

    fn send_separately(&self, batch: &SendBatch, run: &SegmentRun) -> io::Result<()> {
        let (mut datagrams, mut result) = (batch.segments(run), Ok(()));
        while datagrams.len() > 0 {
            let mut slices = [IoSlice::new(&[]); sys::MESSAGES_PER_CALL];
            let filled = slices.iter_mut().zip(&mut datagrams);
            let count = filled.map(|(slice, datagram)| *slice = IoSlice::new(datagram)).count();
            result = worse(result, self.send_messages(&slices[..count], run.to, None));
        }
        result
    }

    fn send_messages(
        &self,
        mut unsent: &[IoSlice<'_>],
        Ends { peer, mut local }: Ends,
        segment: Option<u16>,
    ) -> io::Result<()> {
        let mut result = Ok(());
        while !unsent.is_empty() {
            match sys::send(&self.socket, self.local.is_ipv6(), unsent, peer, local, segment) {
                Ok(sent) => unsent = &unsent[sent.max(1)..],
                Err(cause) => match Errno::from_io_error(&cause) {
                    Some(Errno::INTR) => {}
                    // The source address has left this host. Another may still reach the peer.
                    Some(Errno::NETUNREACH | Errno::INVAL | Errno::ADDRNOTAVAIL)
                        if local.address.is_some() && segment.is_none() =>
                    {
                        local = LocalEnd::on(local.interface);
                    }
                    // The last of a run may be short enough.
                    Some(Errno::MSGSIZE) => (result, unsent) = (Err(cause), &unsent[1..]),
                    _ => return worse(result, Err(cause)),
                },
            }
        }
        result
    }

    /// Waits for datagrams. The batch may be empty afterwards: after a signal, and always once
    /// [`Self::stop_receiving`] was called. An error is one that lasts, so do not call again.
    pub fn receive(&self, batch: &mut ReceiveBatch) -> Result<()> {
        self.read(batch, Some(&self.stop))
    }

    /// Takes the datagrams that are there already, and tells whether there were any. An error is
    /// one that lasts.
    pub fn try_receive(&self, batch: &mut ReceiveBatch) -> Result<bool> {
        self.read(batch, None).map(|()| !batch.filled.is_empty())
    }

    /// Waits like [`Self::receive`], even if the socket is non-blocking, but takes nothing.
    pub fn wait(&self) -> Result<()> {
        match self.stop.wait(&self.socket) {
            Err(cause) if cause.kind() != io::ErrorKind::Interrupted => Err(cannot_receive(&cause)),
            _ => Ok(()),
        }
    }

    /// Wakes a thread in [`Self::receive`] or [`Self::wait`], and keeps it from waiting again.
    /// Sending goes on.
    pub fn stop_receiving(&self) {
        self.stop.raise(&self.socket);
    }

    fn read(&self, batch: &mut ReceiveBatch, until: Option<&sys::Stop>) -> Result<()> {
        batch.filled.clear();
        let mut tries = 1;
        while let Err(cause) = sys::receive(&self.socket, batch, until) {
            if matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) {
                break;
            }
            if tries == RECEIVE_TRIES {
                return Err(cannot_receive(&cause));
            }
            tries += 1;
        }
        Ok(())
    }
}

/// Whether any socket on this host may have the UDP port, at any address. To find out, it binds
/// the port for a moment.
pub fn is_port_bound(port: u16) -> bool {
    UdpSocket::bind_all(port).is_err()
}

/// Whether a send failed because a datagram exceeds [`UdpSocket::route_mtu`].
pub fn is_too_large(refusal: &io::Error) -> bool {
    Errno::from_io_error(refusal) == Some(Errno::MSGSIZE)
}

/// Whether a send failed because of its address, so that sending again cannot help. A full buffer
/// or a missing route is only a loss.
pub fn is_bad_destination(refusal: &io::Error) -> bool {
    matches!(Errno::from_io_error(refusal), Some(Errno::INVAL | Errno::ACCESS | Errno::AFNOSUPPORT))
}

/// Whether a call failed for want of descriptors or memory.
pub fn is_shortage(cause: &io::Error) -> bool {
    let number = Errno::from_io_error(cause);
    matches!(number, Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM | Errno::NOBUFS))
}

fn cannot_receive(cause: &io::Error) -> Error {
    Error::new(ErrorKind::System, format!("cannot receive from this host's UDP socket: {cause}"))
}

fn new_socket(family_of: SocketAddr) -> io::Result<Socket> {
    sys::off_stdio(Socket::new(Domain::for_address(family_of), Type::DGRAM, None)?)
}

/// The outcome to report for two sends.
fn worse(earlier: io::Result<()>, later: io::Result<()>) -> io::Result<()> {
    if earlier.as_ref().is_err_and(is_too_large) { earlier } else { later.and(earlier) }
}
