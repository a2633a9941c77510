//! The local end of a network path: its socket, its source address and its route's MTU.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use crate::Result;
use crate::config::Config;
use crate::endpoint::socket::{Socket, SocketId};
use crate::net::{UdpSocket, dtls};
use crate::protocol::Connection;
use crate::time::Time;

/// The system says nothing when a route's MTU grows, so a small one is asked for this often.
const ROUTE_CHECK_INTERVAL: Duration = Duration::from_secs(10);

/// Where a connection's socket came from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Origin {
    /// Opened for this connection.
    #[default]
    Opened,
    /// The application's choice, so a connect neither replaces nor drops it.
    Chosen,
    /// The listener's own, whose thread then does the receiving.
    Listener,
}

#[derive(Default)]
pub struct Binding {
    /// Present until the last datagram has left.
    socket: Option<Arc<Socket>>,
    origin: Origin,
    /// It stays known after the end.
    bound_to: Option<SocketAddr>,
    /// The local address that the peer talks to, if the socket reports that.
    source: Option<IpAddr>,
    /// The peer whose route was last looked at, and when to look again.
    route: Option<(SocketAddr, Option<Time>)>,
}

impl Binding {
    pub fn new(socket: Arc<Socket>, origin: Origin, source: Option<IpAddr>) -> Self {
        Self { bound_to: socket.local_address(), socket: Some(socket), origin, source, route: None }
    }

    pub fn socket(&self) -> Option<&Arc<Socket>> {
        self.socket.as_ref()
    }

    /// The socket, unless it is the listener's.
    pub fn own_socket(&self) -> Option<&Arc<Socket>> {
        self.socket().filter(|_| self.origin != Origin::Listener)
    }

    pub fn uses(&self, id: SocketId) -> bool {
        self.socket().is_some_and(|socket| socket.id() == id)
    }

    pub fn origin(&self) -> Origin {
        self.origin
    }

    pub fn is_bound(&self) -> bool {
        self.bound_to.is_some()
    }

    pub fn port(&self) -> u16 {
        self.bound_to.map_or(0, |address| address.port())
    }

    pub fn source(&self) -> Option<IpAddr> {
        self.source
    }

    pub fn follow_source(&mut self, source: Option<IpAddr>) {
        self.source = source.or(self.source);
    }

    pub fn local_address(&self, peer: Option<SocketAddr>) -> Option<SocketAddr> {
        let mut address = self.bound_to?;
        let is_dual_stack = self.origin == Origin::Opened && address.ip() == Ipv6Addr::UNSPECIFIED;
        match self.source {
            Some(source) => address.set_ip(source),
            None if is_dual_stack && peer.is_some_and(|peer| peer.is_ipv4()) => {
                address.set_ip(Ipv4Addr::UNSPECIFIED.into());
            }
            None => {}
        }
        Some(address)
    }

    /// Opens one socket for all these peers, unless the application has chosen one.
    pub fn open_to(&mut self, peers: &[SocketAddr], config: &Config) -> Result<()> {
        if self.origin != Origin::Chosen {
            let socket = match peers.iter().all(|peer| peer.is_ipv4() == peers[0].is_ipv4()) {
                true => UdpSocket::bind_to_reach(peers[0])?,
                false => UdpSocket::bind_all(0)?,
            };
            let socket = Socket::from_udp(socket, !config.disable_offload);
            *self = Self::new(socket, Origin::Opened, None);
        }
        Ok(())
    }

    pub fn reaches(&self, peer: SocketAddr) -> bool {
        self.socket().is_some_and(|socket| socket.reaches(peer))
    }

    /// Gives the socket away, and releases a thread that waits on it.
    pub fn take_socket(&mut self) -> Option<Arc<Socket>> {
        self.own_socket().inspect(|socket| socket.stop_receiving());
        self.socket.take()
    }

    /// For when the system has refused a datagram as too large.
    pub fn forget_route(&mut self) {
        self.route = None;
    }

    /// Tells the connection its route's MTU, if that may have changed.
    pub fn update_route_mtu(&mut self, now: Time, connection: &mut Connection, config: &Config) {
        let peer = connection.peer();
        if self.route.is_some_and(|(to, next)| to == peer && next.is_none_or(|next| now < next)) {
            return;
        }
        let Some(socket) = self.socket().and_then(|socket| socket.udp()) else { return };
        let mtu = socket.route_mtu(peer);
        let is_ample = mtu.is_some_and(|mtu| mtu >= config.settings.mtu);
        self.route = Some((peer, (!is_ample).then(|| now + ROUTE_CHECK_INTERVAL)));
        let overhead = if config.dtls { dtls::OVERHEAD } else { 0 };
        connection.set_route_mtu(mtu.map(|mtu| mtu.saturating_sub(overhead)));
    }
}
