//! The local end of a connection: its socket, and the MTU of each path's route.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use crate::Result;
use crate::config::Config;
use crate::endpoint::socket::{Socket, SocketId};
use crate::interface::Ends;
use crate::net::{UdpSocket, dtls};
use crate::protocol::{Connection, MOST_PATHS};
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
    /// By path: the ends whose route was last looked at, and when to look again.
    routes: [Option<(Ends, Option<Time>)>; MOST_PATHS],
}

impl Binding {
    pub fn new(socket: Arc<Socket>, origin: Origin) -> Self {
        Self { bound_to: socket.local_address(), socket: Some(socket), origin, ..Self::default() }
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

    pub fn receive_capacity(&self) -> u32 {
        self.socket().map_or(0, |socket| socket.receive_capacity())
    }

    pub fn port(&self) -> u16 {
        self.bound_to.map_or(0, |address| address.port())
    }

    pub fn local_address(
        &self,
        peer: Option<SocketAddr>,
        source: Option<IpAddr>,
    ) -> Option<SocketAddr> {
        let mut address = self.bound_to?;
        let is_dual_stack = self.origin == Origin::Opened && address.ip() == Ipv6Addr::UNSPECIFIED;
        match source {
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
            // Another interface may reach the peer in the other family.
            let is_one_family = config.interfaces.is_none()
                && peers.iter().all(|peer| peer.is_ipv4() == peers[0].is_ipv4());
            let socket = match is_one_family {
                true => UdpSocket::bind_to_reach(peers[0])?,
                false => UdpSocket::bind_all(0)?,
            };
            let socket = Socket::from_udp(socket, !config.disable_offload);
            *self = Self::new(socket, Origin::Opened);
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
        self.routes = Default::default();
    }

    /// Tells the connection each route's MTU, if that may have changed.
    pub fn update_route_mtu(&mut self, now: Time, connection: &mut Connection, config: &Config) {
        let Some(socket) = self.socket.as_ref().and_then(|socket| socket.udp()) else { return };
        let is_known = |route: Option<(Ends, Option<Time>)>, ends| {
            route.is_some_and(|(known, next)| known == ends && next.is_none_or(|next| now < next))
        };
        while let Some((path, ends)) =
            { connection.routes().find(|&(path, ends)| !is_known(self.routes[path], ends)) }
        {
            let mtu = socket.route_mtu(ends);
            let is_ample = mtu.is_some_and(|mtu| mtu >= config.settings.mtu);
            self.routes[path] = Some((ends, (!is_ample).then(|| now + ROUTE_CHECK_INTERVAL)));
            let overhead = if config.dtls { dtls::OVERHEAD } else { 0 };
            connection.set_route_mtu(path, mtu.map(|mtu| mtu.saturating_sub(overhead)));
        }
    }
}
