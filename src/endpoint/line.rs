//! What datagrams travel over: a UDP socket, or the application's carrier.

use std::io::{self, ErrorKind as Io};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use crate::net::{self, Datagram, ReceiveBatch, SendBatch, UdpSocket};
use crate::protocol::MAX_DATAGRAM;
use crate::{Carrier, Error, ErrorKind, Result};

/// Nothing can wake a thread that waits in a carrier, so it comes out this often.
const CARRIER_TIMEOUT: Duration = Duration::from_millis(100);
/// The pause after a carrier's error, which might otherwise repeat without end.
const CARRIER_RETRY: Duration = Duration::from_millis(10);
/// Only a carrier that blocks for longer than it was asked to takes this long.
pub const LONGEST_LETTING_GO: Duration = Duration::from_secs(5);
const LETTING_GO_CHECK: Duration = Duration::from_micros(50);

pub enum Line {
    Udp(UdpSocket),
    Carrier { carrier: Box<dyn Carrier>, bound_to: OnceLock<SocketAddr> },
}

/// The datagrams of one read from a line.
#[derive(Default)]
pub struct LineBuffer {
    batch: Option<ReceiveBatch>,
    carried: Vec<u8>,
    carried_from: Option<SocketAddr>,
}

impl LineBuffer {
    pub fn iter(&self) -> impl Iterator<Item = Datagram<'_>> {
        let carried =
            self.carried_from.map(|from| Datagram { bytes: &self.carried, from, to: None });
        self.batch.iter().flat_map(ReceiveBatch::iter).chain(carried)
    }

    fn for_socket(&mut self) -> &mut ReceiveBatch {
        self.batch.get_or_insert_with(ReceiveBatch::new)
    }
}

impl Line {
    pub fn udp(socket: UdpSocket, offload: bool) -> Arc<Self> {
        socket.set_offload(offload);
        Arc::new(Self::Udp(socket))
    }

    pub fn over(carrier: Box<dyn Carrier>) -> Arc<Self> {
        Arc::new(Self::Carrier { carrier, bound_to: OnceLock::new() })
    }

    /// Binds `carrier` if there is one, and otherwise a new socket. No host means all addresses.
    pub fn bind(
        carrier: Option<Arc<Self>>,
        host: Option<&str>,
        port: u16,
        offload: bool,
    ) -> Result<Arc<Self>> {
        let mut addresses = match (host, &carrier) {
            (Some(host), _) => net::resolve(host, port)?,
            (None, Some(_)) => vec![(Ipv4Addr::UNSPECIFIED, port).into()],
            (None, None) => return Ok(Self::udp(UdpSocket::bind_all(port)?, offload)),
        };
        // As in connecting, so that both ends of "localhost" meet at the first try.
        addresses.sort_by_key(SocketAddr::is_ipv6);
        // One address only: were its port busy, taking another would hide that.
        match carrier {
            Some(line) => line.bind_carrier(addresses[0]).map(|()| line),
            None => Ok(Self::udp(UdpSocket::bind(addresses[0])?, offload)),
        }
    }

    fn bind_carrier(&self, address: SocketAddr) -> Result<()> {
        let Self::Carrier { carrier, bound_to } = self else { return Ok(()) };
        let local = carrier.bind(address).and_then(|()| carrier.local_address());
        let local = local.map_err(|cause| {
            Error::new(ErrorKind::Bind, format!("cannot bind the carrier to {address}: {cause}"))
        })?;
        bound_to.get_or_init(|| local);
        Ok(())
    }

    /// A line like this listener's, on another port, for a connection that it accepts.
    /// `None` if the carrier has only the one.
    pub fn sibling(&self, port: u16, offload: bool) -> Result<Option<Arc<Self>>> {
        let mut address = self.local_address().unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into());
        address.set_port(port);
        let Self::Carrier { carrier, .. } = self else {
            let socket = UdpSocket::bind(address)?;
            socket.report_destinations();
            return Ok(Some(Self::udp(socket, offload)));
        };
        let instance = carrier.new_instance().map_err(|cause| {
            Error::new(ErrorKind::System, format!("the carrier gave no new instance: {cause}"))
        })?;
        instance.map(Self::over).map(|line| line.bind_carrier(address).map(|()| line)).transpose()
    }

    pub fn socket(&self) -> Option<&UdpSocket> {
        match self {
            Self::Udp(socket) => Some(socket),
            Self::Carrier { .. } => None,
        }
    }

    pub fn local_address(&self) -> Option<SocketAddr> {
        match self {
            Self::Udp(socket) => Some(socket.local_address()),
            Self::Carrier { bound_to, .. } => bound_to.get().copied(),
        }
    }

    pub fn port(&self) -> u16 {
        self.local_address().map_or(0, |address| address.port())
    }

    pub fn reaches(&self, peer: SocketAddr) -> bool {
        self.socket().is_none_or(|socket| socket.reaches(peer))
    }

    pub fn set_offload(&self, on: bool) {
        self.socket().inspect(|socket| socket.set_offload(on));
    }

    /// Sends all that the line takes, and gives the last refusal. Only a carrier can block.
    pub fn send(&self, batch: &SendBatch) -> io::Result<()> {
        match self {
            Self::Udp(socket) => socket.send(batch),
            Self::Carrier { carrier, .. } => {
                let outcomes = batch.iter().map(|(datagram, to)| carrier.send_to(datagram, to));
                outcomes.filter(io::Result::is_err).last().unwrap_or(Ok(()))
            }
        }
    }

    pub fn send_to(&self, bytes: &[u8], to: SocketAddr, source: Option<IpAddr>) -> io::Result<()> {
        match self {
            Self::Udp(socket) => socket.send_to(bytes, to, source),
            Self::Carrier { carrier, .. } => carrier.send_to(bytes, to),
        }
    }

    /// Waits for datagrams, but may come back with none. Fails only if the line is gone for good.
    pub fn receive(&self, buffer: &mut LineBuffer) -> Result<()> {
        let carrier = match self {
            Self::Udp(socket) => {
                socket.receive(buffer.for_socket())?;
                return Ok(());
            }
            Self::Carrier { carrier, .. } => carrier,
        };
        buffer.carried_from = None;
        buffer.carried.resize(MAX_DATAGRAM, 0);
        let started = net::now();
        match carrier.receive(&mut buffer.carried, CARRIER_TIMEOUT) {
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

    /// Takes what a socket already holds.
    pub fn try_receive(&self, buffer: &mut LineBuffer) {
        if let Some(socket) = self.socket() {
            _ = socket.try_receive(buffer.for_socket());
        }
    }

    /// Releases a thread that waits in [`Self::receive`].
    pub fn stop_receiving(&self) {
        self.socket().inspect(|socket| socket.stop_receiving());
    }

    /// Waits until the other threads have let go, so that the port is free on return.
    pub fn close_last(self: Arc<Self>) {
        let (until, mut pause) = (net::now() + LONGEST_LETTING_GO, LETTING_GO_CHECK);
        while Arc::strong_count(&self) > 1 && net::now() < until {
            thread::sleep(pause);
            pause = (2 * pause).min(CARRIER_RETRY);
        }
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        if let Self::Carrier { carrier, .. } = self {
            carrier.close();
        }
    }
}
