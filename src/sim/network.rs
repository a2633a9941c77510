//! Clients on one side of a bad link, and a listener with its connections on the other.
//!
//! Further links may join the same hosts. On link `n`, a host's interface has the index `n + 1`, and
//! the third byte of its address is `n` higher. A datagram that names no interface takes the link
//! of its destination.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::{Index, IndexMut};
use std::sync::LazyLock;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::medium::Medium;
use super::{Route, secs};
use crate::error::Result;
use crate::event::Event;
use crate::interface::{Ends, Interface, LocalEnd};
use crate::protocol::{Connection, KeyPair, Listener, MAX_DATAGRAM, Verdict, connection_id};
use crate::settings::Settings;
use crate::stats::State;
use crate::time::{Time, earliest};
use crate::wire::IP_UDP_HEADERS;

/// A protocol that asks for this many turns without time passing is spinning. A fast sender
/// that has been stalled may send a tenth as many packets at once.
const MOST_TURNS_AT_ONE_TIME: u32 = 100_000;

/// Making one takes as long as many runs.
static KEY_PAIR: LazyLock<KeyPair> =
    LazyLock::new(|| KeyPair::generate(&mut StdRng::seed_from_u64(0)).unwrap());

#[derive(Clone, Debug)]
pub struct Datagram {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
}

/// A busy host, which runs and is stopped in turn, for random times with these means.
#[derive(Clone, Copy, Debug)]
pub struct Stalls {
    pub run: Duration,
    pub stop: Duration,
}

pub struct Node {
    pub address: SocketAddr,
    pub connection: Connection,
    pub events: Vec<(Duration, Event)>,
    /// A node that is off neither hears nor acts.
    pub is_off: bool,
    pub stalls: Option<Stalls>,
    /// While this lies ahead, the node does not act, and its datagrams wait in its socket.
    pub stopped_until: Time,
    next_stall: Time,
    socket: Vec<(Ends, Vec<u8>)>,
}

impl Node {
    fn is_running(&self, now: Time) -> bool {
        !self.is_off && self.stopped_until <= now
    }

    fn next_event(&self, now: Time) -> Option<Time> {
        let connection = &self.connection;
        match self.stopped_until {
            _ if self.is_off => None,
            until if until > now => Some(until),
            _ => earliest([connection.next_timer(), connection.next_transmit()]),
        }
    }

    fn run(&mut self, now: Time, rng: &mut StdRng) {
        if let Some(Stalls { run, stop }) = self.stalls.filter(|_| self.next_stall <= now) {
            self.stopped_until = now + stop.mul_f64(rng.random_range(0.0..2.0));
            self.next_stall = self.stopped_until + run.mul_f64(rng.random_range(0.2..1.8));
        }
        if self.is_running(now) {
            for (ends, bytes) in self.socket.drain(..) {
                self.connection.receive(now, ends, &bytes);
            }
            if self.connection.next_timer().is_some_and(|at| at <= now) {
                self.connection.on_timer(now);
            }
        }
    }
}

/// A link beside the first.
pub struct Radio {
    pub route: Route,
    /// Everything sent on it in either direction, dropped or not.
    pub wire_bytes: u64,
    medium: Medium<(usize, Datagram)>,
}

/// The link that an address is on, and the same host's address on the first.
fn locate(address: SocketAddr) -> (usize, SocketAddr) {
    let IpAddr::V4(ip) = address.ip() else { return (0, address) };
    let (link, first) = match ip.octets() {
        [192, 0, third @ 2..10, host] => (third - 2, [192, 0, 2, host]),
        [198, 51, third @ 100..108, host] => (third - 100, [198, 51, 100, host]),
        other => (0, other),
    };
    (link.into(), (first, address.port()).into())
}

/// The address on `link` of the host that has this one on the first.
pub fn on_link(link: usize, address: SocketAddr) -> SocketAddr {
    let IpAddr::V4(ip) = address.ip() else { return address };
    (Ipv4Addr::from_bits(ip.to_bits() + 256 * link as u32), address.port()).into()
}

/// Sees each datagram as it is sent, may change it, and drops it by returning false.
type Tap = Box<dyn FnMut(&mut Datagram) -> bool>;

pub struct Network {
    pub now: Time,
    pub route: Route,
    pub radios: Vec<Radio>,
    /// Whether a link carries only what is addressed to it.
    pub is_unrouted: bool,
    /// Whether all links lead through the first one's bottleneck.
    pub shares_bottleneck: bool,
    /// The links that new servers name, and whether each is on standby.
    pub server_links: Option<Vec<(usize, bool)>>,
    pub nodes: Vec<Node>,
    pub listener: Listener,
    pub server_settings: Settings,
    pub is_backlog_full: bool,
    /// Whether new connections live on the listener's port.
    pub shares_port: bool,
    /// What the next client gets in place of a new address.
    pub reused_address: Option<SocketAddr>,
    pub tap: Option<Tap>,
    /// Everything sent in either direction, dropped or not.
    pub wire_bytes: u64,
    /// What arrived for an address that no node has, for tests that play a peer themselves.
    pub unclaimed: Vec<Datagram>,
    pub rng: StdRng,
    medium: Medium<(usize, Datagram)>,
    turns_now: u32,
    next_port: u16,
}

impl Network {
    pub const LISTENER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 7000);
    /// Not zero, since the protocol must not rely on that.
    const START: Time = Time::from_nanos(4_000_000_000_000);

    pub fn new(route: Route, server_settings: Settings, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        Self {
            now: Self::START,
            medium: Medium::new(Self::START, rng.random()),
            route,
            radios: Vec::new(),
            is_unrouted: false,
            shares_bottleneck: false,
            server_links: None,
            nodes: Vec::new(),
            listener: Listener::new(StdRng::from_rng(&mut rng)),
            server_settings,
            is_backlog_full: false,
            shares_port: false,
            reused_address: None,
            tap: None,
            wire_bytes: 0,
            unclaimed: Vec::new(),
            rng,
            turns_now: 0,
            next_port: 10_000,
        }
    }

    /// A network with a client as node 0 and its server as node 1, which have heard each other.
    pub fn pair(route: Route, settings: &Settings, seed: u64) -> Self {
        let mut network = Self::new(route, settings.clone(), seed);
        network.establish(settings.clone());
        let have_met = |network: &mut Self| (0..2).all(|node| network[node].has_heard_peer());
        assert!(network.run_until(secs(600), have_met), "the two never met");
        network
    }

    pub fn add_radio(&mut self, route: Route) {
        let medium = Medium::new(Self::START, self.rng.random());
        self.radios.push(Radio { route, wire_bytes: 0, medium });
    }

    pub fn route_of(&mut self, link: usize) -> &mut Route {
        if link == 0 { &mut self.route } else { &mut self.radios[link - 1].route }
    }

    /// Gives a node these links as its interfaces, each with whether it is on standby.
    pub fn name_links(&mut self, node: usize, links: Option<&[(usize, bool)]>) {
        let (now, address) = (self.now, self.nodes[node].address);
        let interface = |&(link, is_standby): &(usize, bool)| Interface {
            name: format!("link{link}"),
            index: link as u32 + 1,
            is_running: true,
            is_standby,
            addresses: vec![(on_link(link, address).ip(), 24)],
        };
        let named: Option<Vec<_>> = links.map(|links| links.iter().map(interface).collect());
        self[node].set_interfaces(
            now,
            named.as_deref(),
            (Ipv4Addr::UNSPECIFIED, address.port()).into(),
        );
    }

    /// Connects another client, and returns its node and its server's.
    pub fn establish(&mut self, settings: Settings) -> (usize, usize) {
        let client = self.connect(Settings { connect_timeout: secs(600), ..settings });
        self.run_until(secs(600), |network| network[client].state() != State::Connecting);
        assert_eq!(self[client].failure(), None);
        (client, self.peer_of(client).expect("a server"))
    }

    pub fn connect(&mut self, settings: Settings) -> usize {
        let address = self.reused_address.take().unwrap_or_else(|| self.client_address(1));
        let rng = self.new_rng();
        self.add(address, Connection::connect(self.now, settings, Self::LISTENER, rng).unwrap())
    }

    /// Restores a saved state as a new node, and starts to resume it.
    pub fn resume(
        &mut self,
        state: &[u8],
        settings: Settings,
        address: SocketAddr,
        timeout: Duration,
    ) -> Result<usize> {
        let mut connection = Connection::restore(self.now, settings, state, self.new_rng())?;
        connection.resume(self.now, address.port(), timeout);
        Ok(self.add(address, connection))
    }

    pub fn wait_for_move(&mut self, node: usize) -> Result<()> {
        let mut outcome = None;
        self.run_until(secs(5000), |network| {
            outcome = network[node].poll_move();
            outcome.is_some()
        });
        outcome.expect("the move never ended")
    }

    pub fn add(&mut self, address: SocketAddr, connection: Connection) -> usize {
        self.nodes.push(Node {
            address,
            connection,
            events: Vec::new(),
            is_off: false,
            stalls: None,
            stopped_until: Time::ZERO,
            next_stall: Time::ZERO,
            socket: Vec::new(),
        });
        self.nodes.len() - 1
    }

    /// The newest node at its peer's address.
    pub fn peer_of(&self, node: usize) -> Option<usize> {
        self.nodes.iter().rposition(|other| other.address == locate(self[node].peer()).1)
    }

    /// An unused address on one of the hosts on the clients' side.
    pub fn client_address(&mut self, host: u8) -> SocketAddr {
        self.next_port += 1;
        SocketAddr::from(([198, 51, 100, host], self.next_port))
    }

    /// An unused address on one of the hosts on the listener's side.
    pub fn server_address(&mut self, host: u8) -> SocketAddr {
        self.next_port += 1;
        SocketAddr::from(([192, 0, 2, host], self.next_port))
    }

    pub fn new_rng(&mut self) -> StdRng {
        StdRng::from_rng(&mut self.rng)
    }

    pub fn elapsed(&self) -> Duration {
        self.now - Self::START
    }

    /// How long a packet sent now would wait at the clients' bottleneck.
    pub fn upward_queue(&self) -> Duration {
        self.medium.backlog(self.now, &self.route, 0)
    }

    pub fn begin_outage(&mut self, length: Duration) {
        self.begin_outage_on(0, length);
    }

    pub fn begin_outage_on(&mut self, link: usize, length: Duration) {
        let (now, outages) = (self.elapsed(), &mut self.route_of(link).outages);
        let end = outages.pop_if(|last| last.contains(&now)).map_or(now, |last| last.end);
        outages.insert(outages.partition_point(|it| it.start <= now), now..end.max(now + length));
    }

    pub fn run_for(&mut self, length: Duration) {
        self.run_until(length, |_| false);
    }

    /// Gives `application` a turn after each event, until it returns true or `limit` has passed.
    pub fn run_until(
        &mut self,
        limit: Duration,
        mut application: impl FnMut(&mut Self) -> bool,
    ) -> bool {
        let end = self.now + limit;
        loop {
            if application(self) {
                return true;
            }
            if self.now >= end {
                return false;
            }
            self.step(end);
        }
    }

    /// Sends what may leave, then moves on to the next event, or to `limit`.
    pub fn step(&mut self, limit: Time) {
        if !self.transmit() {
            self.advance(limit);
        }
        while let Some((link, datagram)) = self.medium.receive(self.now, &self.route) {
            self.deliver_on(link, datagram);
        }
        for index in 0..self.radios.len() {
            while let Radio { route, medium, .. } = &mut self.radios[index]
                && let Some((link, datagram)) = medium.receive(self.now, route)
            {
                self.deliver_on(link, datagram);
            }
        }
        let (now, elapsed) = (self.now, self.elapsed());
        for node in self.nodes.iter_mut().filter(|node| !node.is_off) {
            node.run(now, &mut self.rng);
            node.events
                .extend(std::iter::from_fn(|| node.connection.poll_event()).map(|n| (elapsed, n)));
        }
    }

    /// True if anything left, so that the application can refill before time moves.
    fn transmit(&mut self) -> bool {
        let mut buffer = [0; MAX_DATAGRAM];
        let mut has_sent = false;
        for index in 0..self.nodes.len() {
            let node = &mut self.nodes[index];
            if node.connection.needs_key_pair() {
                node.connection.set_key_pair(self.now, KEY_PAIR.clone());
            }
            if !node.is_running(self.now)
                || node.connection.next_transmit().is_none_or(|at| at > self.now)
            {
                continue;
            }
            while let Some(transmit) = self.nodes[index].connection.transmit(self.now, &mut buffer)
            {
                let (address, Ends { peer: to, local }) =
                    (self.nodes[index].address, transmit.ends);
                let link = (local.interface as usize).checked_sub(1).unwrap_or(locate(to).0);
                let asked = local.address.map(|ip| SocketAddr::new(ip, address.port()));
                let from = asked
                    .filter(|&it| locate(it).1 == address)
                    .unwrap_or(on_link(link % 8, address));
                self.send_on(
                    link,
                    Datagram { from, to, bytes: buffer[..transmit.length].to_vec() },
                );
                has_sent = true;
                self.count_turn();
            }
        }
        has_sent
    }

    fn advance(&mut self, limit: Time) {
        let deadline = self.nodes.iter().filter_map(|node| node.next_event(self.now)).min();
        // Real timers fire late.
        let lateness = Duration::from_micros(self.rng.random_range(20..300));
        let wake = deadline.map(|at| if at > self.now { at + lateness } else { self.now });
        let on_radios = self.radios.iter().filter_map(|it| it.medium.next_event(&it.route)).min();
        let next = earliest([wake, self.medium.next_event(&self.route), on_radios])
            .unwrap_or(limit)
            .min(limit);
        self.count_turn();
        if next > self.now {
            (self.now, self.turns_now) = (next, 0);
            log::trace!("at {:.4?}", self.elapsed());
        }
    }

    fn count_turn(&mut self) {
        self.turns_now += 1;
        assert!(self.turns_now < MOST_TURNS_AT_ONE_TIME, "spinning at {:?}", self.elapsed());
    }

    /// Puts a datagram on the route.
    pub fn send(&mut self, datagram: Datagram) {
        self.send_on(locate(datagram.to).0, datagram);
    }

    fn send_on(&mut self, link: usize, mut datagram: Datagram) {
        if link > self.radios.len() {
            return;
        }
        let length = datagram.bytes.len();
        let size = (length + IP_UDP_HEADERS) as u64;
        self.wire_bytes += size;
        let radio = link.checked_sub(1).filter(|_| !self.shares_bottleneck);
        let (route, medium) = match radio.map(|index| &mut self.radios[index]) {
            None => (&self.route, &mut self.medium),
            Some(radio) => {
                radio.wire_bytes += size;
                (&radio.route, &mut radio.medium)
            }
        };
        if self.tap.as_mut().is_some_and(|tap| !tap(&mut datagram))
            || (self.is_unrouted && locate(datagram.to).0 != link)
            || route.black_hole.is_some_and(|largest| length > largest)
            || (route.early_loss > 0.0 && self.rng.random_bool(route.early_loss))
        {
            return;
        }
        let is_upward = matches!(datagram.to, SocketAddr::V4(to) if to.ip().octets()[0] == 192);
        medium.send(self.now, route, usize::from(!is_upward), length, (link, datagram));
    }

    /// Hands a datagram straight to its destination.
    pub fn deliver(&mut self, datagram: Datagram) {
        self.deliver_on(0, datagram);
    }

    pub fn deliver_on(&mut self, link: usize, datagram: Datagram) {
        let (from, to, bytes) = (datagram.from, locate(datagram.to).1, &datagram.bytes);
        let local = LocalEnd { interface: link as u32 + 1, address: Some(datagram.to.ip()) };
        let ends = Ends { peer: from, local };
        let is_named = |links: &Vec<(usize, bool)>| links.iter().any(|&(named, _)| named == link);
        if to == Self::LISTENER
            && let Some(id) = connection_id(bytes)
        {
            let mut awake = self.nodes.iter_mut().filter(|node| !node.is_off);
            if let Some(node) = awake.find(|node| node.connection.peer_id() == id)
                && (node.address == to || node.connection.on_packet_at_listener(from))
            {
                node.address = to;
                node.connection.receive(self.now, ends, bytes);
            }
        } else if to == Self::LISTENER {
            if !self.server_links.as_ref().is_none_or(is_named) {
                return;
            }
            let reply = match self.listener.receive(self.now, &self.server_settings, from, bytes) {
                Verdict::Ignore => return,
                Verdict::Reply(reply) => reply,
                Verdict::Inquiry(inquiry) => {
                    let is_it =
                        |node: &Node| node.address == SocketAddr::new(to.ip(), inquiry.port);
                    if self.nodes.iter().any(|node| is_it(node) && !node.is_off) {
                        return;
                    }
                    inquiry.gone
                }
                Verdict::Open(request) if self.is_backlog_full => {
                    let Some(refusal) = request.turn_away() else { return };
                    refusal
                }
                Verdict::Open(request) => {
                    let (address, settings) = (
                        if self.shares_port { to } else { self.server_address(1) },
                        self.server_settings.clone(),
                    );
                    let (connection, reply) =
                        self.listener.open(self.now, settings, request, address.port());
                    let (node, now) = (self.add(address, connection), self.now);
                    self.name_links(node, self.server_links.clone().as_deref());
                    self[node].set_local(now, local);
                    reply
                }
            };
            self.send(Datagram { from: datagram.to, to: from, bytes: reply });
        } else if let Some(node) =
            self.nodes.iter_mut().find(|node| node.address == to && !node.is_off)
        {
            if node.is_running(self.now) && node.socket.is_empty() {
                node.connection.receive(self.now, ends, bytes);
            } else {
                node.socket.push((ends, datagram.bytes));
            }
        } else if self.unclaimed.len() < 10_000 {
            self.unclaimed.push(datagram);
        }
    }
}

impl Index<usize> for Network {
    type Output = Connection;

    fn index(&self, node: usize) -> &Connection {
        &self.nodes[node].connection
    }
}

impl IndexMut<usize> for Network {
    fn index_mut(&mut self, node: usize) -> &mut Connection {
        &mut self.nodes[node].connection
    }
}
