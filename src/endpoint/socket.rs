//! What datagrams travel over: a UDP socket, or the application's carrier in its place.

use std::io::{self, ErrorKind as Io};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use crate::net::dtls::Received;
use crate::net::{self, Datagram, ReceiveBatch, SendBatch, UdpSocket};
use crate::protocol::MAX_DATAGRAM;
use crate::sync::DropSignal;
use crate::{Carrier, Error, ErrorKind, Result};

/// Nothing can wake a thread that waits in a carrier, so it comes out this often.
pub const CARRIER_TIMEOUT: Duration = Duration::from_millis(100);
/// The pause after a carrier's error, which might otherwise repeat without end.
pub const CARRIER_RETRY: Duration = Duration::from_millis(10);
/// Only a carrier that blocks for longer than it was asked to takes this long to close.
pub const LONGEST_CLOSE: Duration = Duration::from_secs(5);

/// Names a socket without keeping it open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SocketId(usize);

pub struct Socket {
    id: SocketId,
    kind: Kind,
    /// Last, so that it is dropped once the port is free.
    closed: DropSignal,
}

enum Kind {
    Udp(UdpSocket),
    Carrier { carrier: Box<dyn Carrier>, bound_to: OnceLock<SocketAddr> },
}

/// The datagrams of one read.
#[derive(Default)]
pub struct ReceiveBuffer {
    batch: Option<ReceiveBatch>,
    is_small: bool,
    carried: Vec<u8>,
    carried_from: Option<SocketAddr>,
}

impl ReceiveBuffer {
    pub fn iter(&self) -> impl Iterator<Item = Datagram<'_>> {
        let carried = self.carried_from.map(|from| Datagram {
            bytes: &self.carried,
            from,
            to: Default::default(),
        });
        self.batch.iter().flat_map(ReceiveBatch::iter).chain(carried)
    }

    /// A small buffer trades speed for memory.
    pub fn set_small(&mut self, is_small: bool) {
        if std::mem::replace(&mut self.is_small, is_small) != is_small {
            self.batch = None;
        }
    }

    fn batch(&mut self) -> &mut ReceiveBatch {
        let new = if self.is_small { || ReceiveBatch::with_slots(1) } else { ReceiveBatch::new };
        self.batch.get_or_insert_with(new)
    }
}

impl Socket {
    fn new(kind: Kind) -> Arc<Self> {
        static NEXT_ID: AtomicUsize = AtomicUsize::new(0);
        let id = SocketId(NEXT_ID.fetch_add(1, Ordering::Relaxed));
        Arc::new(Self { id, kind, closed: DropSignal::default() })
    }

    pub fn from_udp(socket: UdpSocket, offload: bool) -> Arc<Self> {
        socket.set_offload(offload);
        Self::new(Kind::Udp(socket))
    }

    pub fn from_carrier(carrier: Box<dyn Carrier>) -> Arc<Self> {
        Self::new(Kind::Carrier { carrier, bound_to: OnceLock::new() })
    }

    /// Binds `carrier` if there is one, and otherwise a new socket. No host means all addresses.
    pub fn bind(
        carrier: Option<Arc<Self>>,
        host: Option<&str>,
        port: u16,
        offload: bool,
    ) -> Result<Arc<Self>> {
        let address = match (host, &carrier) {
            (Some(host), _) => address_to_bind(host, port)?,
            (None, Some(_)) => (Ipv4Addr::UNSPECIFIED, port).into(),
            (None, None) => return Ok(Self::from_udp(UdpSocket::bind_all(port)?, offload)),
        };
        match carrier {
            Some(socket) => socket.bind_carrier(address).map(|()| socket),
            None => Ok(Self::from_udp(UdpSocket::bind(address)?, offload)),
        }
    }

    fn bind_carrier(&self, address: SocketAddr) -> Result<()> {
        let Kind::Carrier { carrier, bound_to } = &self.kind else { return Ok(()) };
        let local = carrier.bind(address).and_then(|()| carrier.local_address());
        let local = local.map_err(|cause| {
            Error::new(ErrorKind::Bind, format!("cannot bind the carrier to {address}: {cause}"))
        })?;
        bound_to.get_or_init(|| local);
        Ok(())
    }

    /// A socket like this one, on another port. `None` if the carrier has only the one.
    pub fn sibling(&self, port: u16, offload: bool) -> Result<Option<Arc<Self>>> {
        let mut address = self.local_address().unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into());
        address.set_port(port);
        let Kind::Carrier { carrier, .. } = &self.kind else {
            let socket = UdpSocket::bind(address)?;
            socket.report_destinations();
            return Ok(Some(Self::from_udp(socket, offload)));
        };
        let instance = carrier.new_instance().map_err(|cause| {
            Error::new(ErrorKind::System, format!("the carrier gave no new instance: {cause}"))
        })?;
        instance.map(Self::from_carrier).map(|it| it.bind_carrier(address).map(|()| it)).transpose()
    }

    pub fn id(&self) -> SocketId {
        self.id
    }

    /// `None` for a carrier, which may block and cannot be polled.
    pub fn udp(&self) -> Option<&UdpSocket> {
        match &self.kind {
            Kind::Udp(socket) => Some(socket),
            Kind::Carrier { .. } => None,
        }
    }

    pub fn local_address(&self) -> Option<SocketAddr> {
        match &self.kind {
            Kind::Udp(socket) => Some(socket.local_address()),
            Kind::Carrier { bound_to, .. } => bound_to.get().copied(),
        }
    }

    /// 0 for a carrier, which does not tell.
    pub fn receive_capacity(&self) -> u32 {
        self.udp().map_or(0, UdpSocket::receive_capacity)
    }

    pub fn port(&self) -> u16 {
        self.local_address().map_or(0, |address| address.port())
    }

    pub fn reaches(&self, peer: SocketAddr) -> bool {
        self.udp().is_none_or(|socket| socket.reaches(peer))
    }

    /// Sends all that the socket takes, and gives the last refusal.
    pub fn send(&self, batch: &SendBatch) -> io::Result<()> {
        match &self.kind {
            Kind::Udp(socket) => socket.send(batch),
            Kind::Carrier { carrier, .. } => {
                let outcomes =
                    batch.iter().map(|(datagram, to)| carrier.send_to(datagram, to.peer));
                outcomes.filter(io::Result::is_err).last().unwrap_or(Ok(()))
            }
        }
    }

    /// Answers from the address that was asked. A reply that is lost is asked for again.
    pub fn reply(&self, request: Datagram<'_>, reply: &[u8], dscp: u8) {
        let mut batch = SendBatch::default();
        batch.dscp = dscp;
        batch.push(reply, request.ends());
        _ = self.send(&batch);
    }

    /// Sends the DTLS handshake's replies to a datagram.
    pub fn reply_for_dtls(&self, request: Datagram<'_>, received: &Received, dscp: u8) {
        received.replies.iter().for_each(|reply| self.reply(request, reply, dscp));
    }

    /// Waits for datagrams, but may come back with none. Fails only if no more will ever come.
    pub fn receive(&self, buffer: &mut ReceiveBuffer, carrier_timeout: Duration) -> Result<()> {
        let carrier = match &self.kind {
            Kind::Udp(socket) => return socket.receive(buffer.batch()),
            Kind::Carrier { carrier, .. } => carrier,
        };
        buffer.carried_from = None;
        buffer.carried.resize(MAX_DATAGRAM, 0);
        let started = net::now();
        match carrier.receive(&mut buffer.carried, carrier_timeout) {
            Ok((length @ 1..=MAX_DATAGRAM, from)) => {
                buffer.carried.truncate(length);
                buffer.carried_from = Some(from);
            }
            Err(cause) if cause.kind() == Io::BrokenPipe => {
                let message = format!("the carrier has failed: {cause}");
                return Err(Error::new(ErrorKind::ConnectionLost, message));
            }
            _ => thread::sleep(started + CARRIER_RETRY - net::now()),
        }
        Ok(())
    }

    /// Takes what comes to a UDP socket within the time-out.
    pub fn receive_within(&self, buffer: &mut ReceiveBuffer, timeout: Duration) -> Result<()> {
        let Some(socket) = self.udp() else { return Ok(()) };
        let waited = if timeout.is_zero() {
            Ok(())
        } else {
            net::poll([socket.descriptor()], Some(timeout)).map(drop)
        };
        socket.try_receive(buffer.batch()).and(waited)
    }

    /// Releases a thread that waits in [`Self::receive`].
    pub fn stop_receiving(&self) {
        self.udp().inspect(|socket| socket.stop_receiving());
    }

    /// Waits until the other threads have let go too, so that the port is free on return.
    pub fn close(self: Arc<Self>) {
        let closed = self.closed.watch();
        drop(self);
        closed.wait(Some(LONGEST_CLOSE));
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Kind::Carrier { carrier, .. } = &self.kind {
            carrier.close();
        }
    }
}

/// One of a host's addresses only: were its port busy, taking another would hide that.
pub fn address_to_bind(host: &str, port: u16) -> Result<SocketAddr> {
    let mut addresses = net::resolve(host, port)?;
    // IPv4 first, as in connecting, so that both ends of "localhost" meet at the first try.
    addresses.sort_by_key(SocketAddr::is_ipv6);
    Ok(addresses[0])
}
