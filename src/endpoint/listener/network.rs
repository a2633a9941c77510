//! The listener's network thread: it answers handshakes, opens connections, and passes datagrams
//! on to those that share its port.

use std::iter;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::config::Snapshot;
use super::half_open::{HalfOpen, NewConnection};
use super::parked::Parked;
use super::state::{SharedListener, Worker};
use crate::config::Config;
use crate::endpoint::driver::{Binding, Driver, Incoming, InterfaceWatch, Origin, Pool, Quota};
use crate::endpoint::socket::{CARRIER_RETRY, CARRIER_TIMEOUT, ReceiveBuffer, Socket};
use crate::endpoint::threads::{self, Role, Shared, io};
use crate::interface::LocalEnd;
use crate::net::dtls::{Gate, Session};
use crate::net::{self, Datagram};
use crate::protocol::{self, Inquiry, Listener, Request, Verdict};
use crate::time::{Time, earliest};
use crate::{Error, ErrorKind, Result};

/// The DTLS session that a packet came through, if any.
type Via<'a> = Option<&'a Arc<Session>>;

pub struct NetworkThread {
    listener: Arc<SharedListener>,
    socket: Arc<Socket>,
    protocol: Listener,
    /// Present under DTLS.
    gate: Option<Gate>,
    half_open: HalfOpen,
    parked: Parked,
    /// The file thread's last answer, by which a closed listener repeats its replies.
    last_snapshot: Option<Snapshot>,
    pool: Pool,
}

impl NetworkThread {
    pub fn new(
        listener: Arc<SharedListener>,
        socket: Arc<Socket>,
        gate: Option<Gate>,
    ) -> Result<Self> {
        let protocol = Listener::new(net::seeded_rng()?);
        let (half_open, parked, last_snapshot, pool) = Default::default();
        Ok(Self { listener, socket, protocol, gate, half_open, parked, last_snapshot, pool })
    }

    pub fn run(mut self) {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.serve())).unwrap_or_else(|_| {
            Err(Error::new(ErrorKind::ConnectionLost, "the listener ended after a panic"))
        });
        let listener = Arc::clone(&self.listener);
        if let Err(failure) = outcome {
            log::error!("the listener on port {} has failed: {failure}", self.socket.port());
            listener.stop_accepting(failure.clone());
            let routed = listener.enter().table().all_routed();
            routed.iter().for_each(|it| it.enter().on_receive_failure(net::now(), failure.clone()));
        }
        drop(self);
        listener.note_ended(&mut listener.enter(), Worker::Network);
    }

    fn serve(&mut self) -> Result<()> {
        let mut buffer = ReceiveBuffer::default();
        loop {
            if let Some((snapshot, requests)) = self.parked.poll(&self.listener) {
                for (datagram, via) in requests.iter().map(|request| request.parts()) {
                    self.answer(&snapshot, datagram, via);
                }
                self.last_snapshot = Some(snapshot);
            }
            let (now, mut state) = (net::now(), self.listener.enter());
            let is_closed = state.check_open().is_err();
            let last_request = is_closed.then(|| state.table().last_request()).flatten();
            let last_request = last_request.filter(|&until| now < until);
            if is_closed && last_request.is_none() && !state.table().has_routes() {
                return Ok(());
            }
            drop(state);
            if is_closed {
                // The file thread may have ended. These clients ask again.
                self.parked = Parked::default();
            }
            while let Some(stale) = self.half_open.take(|it| is_closed || it.expires <= now) {
                self.protocol.forget(&stale.connection);
            }
            if self.socket.udp().is_some() {
                let until = earliest([last_request, self.half_open.next_expiry()]);
                self.read_sockets(&mut buffer, until)?;
            } else {
                // A carrier cannot wait for the waker too.
                let timeout = if self.parked.is_empty() { CARRIER_TIMEOUT } else { CARRIER_RETRY };
                self.socket.receive(&mut buffer, timeout)?;
                self.sort(&buffer, true);
            }
        }
    }

    /// Waits on the waker, on the sockets of half-open connections, and on the listener's.
    fn read_sockets(&mut self, buffer: &mut ReceiveBuffer, until: Option<Time>) -> Result<()> {
        let sockets = || self.half_open.sockets().chain([&self.socket]);
        let waker = self.listener.waker()?;
        let descriptors = sockets().filter_map(|it| it.udp()).map(|it| it.descriptor());
        let timeout = until.map(|until| until - net::now());
        let readable = net::poll(iter::once(waker.descriptor()).chain(descriptors), timeout)?;
        if readable[0] {
            waker.lower();
        }
        let ready = sockets().zip(&readable[1..]).filter(|(_, is_readable)| **is_readable);
        for socket in ready.map(|(socket, _)| Arc::clone(socket)).collect::<Vec<_>>() {
            socket.receive_within(buffer, Default::default())?;
            self.sort(buffer, socket.id() == self.socket.id());
        }
        Ok(())
    }

    fn sort(&mut self, buffer: &ReceiveBuffer, at_listener: bool) {
        if self.gate.is_some() {
            buffer.iter().for_each(|datagram| self.sort_sealed(datagram));
        } else {
            self.sort_packets(buffer.iter(), None, at_listener);
        }
    }

    /// `None` if `Interfaces` leaves out the one that it came by. Without that key, the routes
    /// choose the way of an answer.
    fn admit<'a>(&self, config: &Config, datagram: Datagram<'a>) -> Option<Datagram<'a>> {
        let Some(names) = config.interfaces.as_ref().filter(|_| self.socket.udp().is_some()) else {
            return Some(Datagram { to: LocalEnd::at(datagram.to.address), ..datagram });
        };
        let named = net::find_interfaces(net::now(), names)?;
        let interface = named.iter().find(|it| it.index == datagram.to.interface)?;
        Some(Datagram { to: interface.departure(datagram.to), ..datagram })
    }

    fn sort_sealed(&mut self, sealed: Datagram<'_>) {
        let config = Arc::clone(self.listener.enter().config());
        let Some(admitted) = self.admit(config.base(), sealed) else { return };
        let mtu = config.base().settings.mtu;
        let receive = |gate: &mut Gate| gate.receive(net::now(), mtu, sealed.bytes, sealed.from);
        let Some((session, received)) = self.gate.as_mut().and_then(receive) else { return };
        if !received.replies.is_empty()
            && let Some(_permit) = self.listener.permit_answer()
        {
            self.socket.reply_for_dtls(admitted, &received, self.dscp());
        }
        self.sort_packets(io::packets(sealed, &received), Some(&session), true);
        if let Some(failure) = received.failure.filter(|_| session.is_established()) {
            let routed = self.listener.enter().table().all_routed();
            let tell = |it: &Arc<Shared>| {
                it.enter().on_dtls_failure(net::now(), &session, failure.clone())
            };
            routed.iter().for_each(tell);
        }
    }

    /// Gives each run of one connection's packets to that connection.
    fn sort_packets<'a>(
        &mut self,
        packets: impl Iterator<Item = Datagram<'a>>,
        via: Via<'_>,
        at_listener: bool,
    ) {
        let all: Vec<_> = packets.map(|it| (protocol::connection_id(it.bytes), it)).collect();
        for run in all.chunk_by(|first, second| first.0 == second.0) {
            let packets = || run.iter().map(|&(_, packet)| packet);
            let Some(id) = run[0].0 else {
                packets().for_each(|packet| self.on_request(packet, via));
                continue;
            };
            let routed = self.listener.enter().table().routed(id);
            match routed.filter(|_| at_listener) {
                Some(shared) => io::feed(&mut shared.enter(), self.socket.id(), via, packets),
                None => packets().for_each(|it| self.on_unrouted(id, it, via, at_listener)),
            }
        }
    }

    fn on_request(&mut self, datagram: Datagram<'_>, via: Via<'_>) {
        let state = self.listener.enter();
        let (config, is_open) = (Arc::clone(state.config()), state.check_open().is_ok());
        drop(state);
        if config.has_files() && is_open {
            return self.parked.push(datagram, via);
        }
        let last = self.last_snapshot.clone().filter(|_| config.has_files());
        self.answer(&last.unwrap_or_else(|| config.snapshot()), datagram, via);
    }

    fn answer(&mut self, snapshot: &Snapshot, datagram: Datagram<'_>, via: Via<'_>) {
        let permit = self.listener.permit_answer();
        if permit.is_none() || snapshot.config.settings.radio_silence {
            return;
        }
        let (now, from) = (net::now(), datagram.from);
        let Some(datagram) = self.admit(&snapshot.config, datagram) else { return };
        match self.protocol.receive(now, &snapshot.config.settings, from, datagram.bytes) {
            Verdict::Ignore => {}
            Verdict::Reply(reply) => self.reply(&reply, datagram, via),
            Verdict::Inquiry(inquiry) if self.is_gone(&inquiry) => {
                log::debug!("telling {from} that its connection ended before this listener began");
                self.reply(&inquiry.gone, datagram, via);
            }
            Verdict::Inquiry(_) => {}
            Verdict::Open(request) if via.is_some() && !request.proves_address() => {
                log::info!("refused {from}: DTLS needs the four-way handshake");
            }
            Verdict::Open(request) => {
                if let Err(failure) = self.open(now, snapshot, request, datagram, via) {
                    log::error!("cannot open a connection for {from}: {failure}");
                }
            }
        }
    }

    /// Whether a connection that an earlier listener opened is surely dead. A live one holds its
    /// port, in whichever process it is.
    fn is_gone(&self, &Inquiry { client_id, port, .. }: &Inquiry) -> bool {
        let mut state = self.listener.enter();
        let (routed, is_ours) =
            (state.table().routed(client_id), state.table().has_socket_on(port));
        drop(state);
        let is_free = || self.socket.udp().is_some() && !net::is_port_bound(port);
        routed.is_none() && (port == self.socket.port() || is_ours || is_free())
    }

    fn reply(&self, reply: &[u8], request: Datagram<'_>, via: Via<'_>) {
        let sealed = via.map(|session| session.seal_one(reply));
        self.socket.reply(request, sealed.as_deref().unwrap_or(reply), self.dscp());
    }

    fn dscp(&self) -> u8 {
        self.listener.enter().config().base().dscp
    }

    /// Opens a connection, unless the backlog has no room. The client then repeats its request.
    fn open(
        &mut self,
        now: Time,
        snapshot: &Snapshot,
        request: Box<Request>,
        datagram: Datagram<'_>,
        via: Via<'_>,
    ) -> Result<()> {
        let state = self.listener.enter();
        let (is_full, is_open, slot) =
            (state.is_full(), state.check_open().is_ok(), state.claim_slot());
        drop(state);
        if is_full {
            log::debug!("no room in the backlog for {}", datagram.from);
            request.turn_away().filter(|_| is_open).inspect(|it| self.reply(it, datagram, via));
            return Ok(());
        }
        let Some(slot) = slot else { return Ok(()) };
        snapshot.fault.clone().map_or(Ok(()), Err)?;
        let mut config = Config::clone(&snapshot.config);
        config.stop_loading_keys();

        let (is_proved, key) = (request.proves_address(), request.key().cloned());
        // One thread cannot wait on several carriers, so half-open connections get none.
        let shares = config.share_listener_port || (!is_proved && self.socket.udp().is_none());
        let socket = match &slot.socket {
            None if !shares => self.socket.sibling(0, !config.disable_offload)?,
            named => named.clone(),
        };
        socket.iter().for_each(|socket| self.listener.enter().table().add_socket(socket));
        let own = socket.as_ref().unwrap_or(&self.socket);
        let (mut connection, reply) =
            self.protocol.open(now, config.protocol_settings(), request, own.port());
        InterfaceWatch::default().update(now, &mut connection, &config, own);
        connection.set_local(now, datagram.to);
        let dtls = via.cloned();
        let expires = now + config.settings.connect_timeout;
        let new = NewConnection { connection, config, slot, socket, dtls, key, expires };
        if let Some((gate, session)) = self.gate.as_mut().zip(via) {
            gate.hand_over(datagram.from, session);
        }

        let dropped = if is_proved {
            self.launch(new, || self.reply(&reply, datagram, via))
        } else {
            self.reply(&reply, datagram, via);
            self.half_open.insert(new)
        };
        dropped.inspect(|new| self.protocol.forget(&new.connection));
        Ok(())
    }

    /// Takes a packet for a connection that is half open, or that has a port of its own.
    fn on_unrouted(&mut self, id: u32, packet: Datagram<'_>, via: Via<'_>, at_listener: bool) {
        let Some(new) = self.half_open.find(id) else {
            return self.offer_listeners_port(id, packet, via, at_listener);
        };
        if at_listener && new.socket.is_some() {
            if !new.connection.on_packet_at_listener(packet.from) {
                return;
            }
            warn_of_firewall(packet);
            new.socket = None;
        }
        let now = net::now();
        let renewed = now + new.config.settings.connect_timeout;
        let permit = self.listener.permit_answer();
        if permit.is_none() || self.listener.enter().is_full() {
            // The client believes that it is connected, and will say it all again.
            new.expires = renewed;
            return;
        }
        new.connection.receive(now, packet.ends(), packet.bytes);
        let Some(heard) = self.half_open.take(|it| it.connection.has_heard_peer()) else { return };
        self.protocol.forget(&heard.connection);
        if let Some(failed) = self.launch(heard, || {}) {
            // Its next datagram brings another try. It has just left the table, so it displaces nobody.
            self.half_open.insert(NewConnection { expires: renewed, ..failed });
        }
    }

    /// Moves a connection onto the listener's port, if its client can reach no other.
    fn offer_listeners_port(&self, id: u32, packet: Datagram<'_>, via: Via<'_>, at_listener: bool) {
        let unheard = self.listener.enter().table().unheard(id);
        let Some(shared) = unheard.filter(|_| at_listener) else { return };
        let mut guard = shared.enter();
        if guard.on_packet_at_listener(via, packet.from)
            && let Ok(route) = self.listener.route(id, &shared)
        {
            warn_of_firewall(packet);
            guard.replace_route(Some(route));
            let own = guard.rebind(Binding::new(Arc::clone(&self.socket), Origin::Listener));
            io::feed(&mut guard, self.socket.id(), via, || iter::once(packet));
            guard.unlocked(|| drop(own));
        }
    }

    /// Gives a connection its threads and hands it to `accept`. `confirm` runs in between, so
    /// that the client hears only of a connection that exists, and hears of it before its data.
    /// Gives the connection back if it cannot be started.
    fn launch(&self, new: NewConnection, confirm: impl FnOnce()) -> Option<NewConnection> {
        let (now, id) = (net::now(), new.connection.peer_id());
        let shared = Shared::new(Driver::new(now, new.config.clone(), None));
        // The scanner's large stack is for callbacks, so it waits for the accept.
        let start = |roles| threads::start(&shared, &mut shared.enter(), roles);
        let started = match new.socket {
            Some(_) => start(&[Role::Transmitter, Role::Receiver][..]).map(|()| None),
            None => start(&[Role::Transmitter])
                .and_then(|()| self.listener.route(id, &shared).map(Some)),
        };
        let route = match started {
            Ok(route) => route,
            Err(failure) => {
                log::error!("cannot open a connection for {}: {failure}", new.connection.peer());
                shared.enter().release(now, None);
                return Some(new);
            }
        };
        confirm();

        let NewConnection { connection, config, slot, socket, dtls, key, expires } = new;
        let binding = match socket {
            Some(socket) => Binding::new(socket, Origin::Opened),
            None => Binding::new(Arc::clone(&self.socket), Origin::Listener),
        };
        // Closing a listener must not wait long for its carrier.
        let asks_until = if self.socket.udp().is_some() { expires } else { now };
        let until_heard = self.listener.await_client(id, &shared, asks_until);
        let quota = Quota::new(self.pool.clone(), &config);
        let identifier = self.listener.enter().identifier().clone();
        let mut guard = shared.enter();
        guard.set_identifier(identifier.as_deref());
        guard.replace_route(route);
        guard.open_incoming(now, Incoming { connection, dtls, binding, quota, until_heard });
        drop(guard);
        self.listener.admit(shared, slot.port, key);
        None
    }
}

fn warn_of_firewall(packet: Datagram<'_>) {
    log::warn!(
        "{} cannot reach its connection's port, so it stays on the listener's; \
         behind a firewall or a forward, set ShareListenerPort",
        packet.from
    );
}
