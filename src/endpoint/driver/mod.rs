//! A connection with its socket, timers and events. It has no lock and no thread, is told the time,
//! and never blocks: whoever holds it does the waiting and the I/O.
//!
//! [`Driver::receive`] and [`Driver::on_timer`] feed it, [`Driver::poll_transmit`] takes packets
//! out, and [`Driver::next_transmit`], [`Driver::next_timer`] and [`Driver::meets`] tell who has
//! something to do.

mod binding;
mod callbacks;
mod connector;
mod events;
mod interfaces;
mod link;
mod moves;
mod need;
mod output;
mod packet_log;
mod quota;
mod status;
mod stream;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{io, mem};

pub use binding::{Binding, Origin};
pub use callbacks::{Callback, Callbacks, Occasion, PeerReachable, PeerUnreachable};
use connector::{Connector, is_same_session};
use events::Events;
pub use interfaces::InterfaceWatch;
#[cfg(test)]
pub use link::Link;
use moves::Moves;
pub use need::{Blocked, Need};
use output::{Outbound, Output};
use packet_log::{PacketLog, PacketLogs};
pub use quota::{Pool, Quota};
use status::StatusReporter;
use stream::StreamBuffer;

use super::socket::{Socket, SocketId};
use crate::config::Config;
use crate::net::dtls::{Context, Session};
use crate::net::{self, Datagram, SendBatch};
use crate::protocol::{Connection, KeyPair};
use crate::time::{Time, earliest};
use crate::{CloseReason, Error, ErrorKind, Event, Health, Result, State, StatusEvent};

/// Something of a listener's that a connection keeps for a while, and gives back by dropping it.
pub type Lease = Box<dyn Send>;

/// A connection as a listener hands it over.
pub struct Incoming {
    pub connection: Connection,
    pub dtls: Option<Arc<Session>>,
    pub binding: Binding,
    pub quota: Quota,
    /// Given back once the client has been heard, or never will be.
    pub until_heard: Lease,
}

pub struct Driver {
    config: Config,
    binding: Binding,
    interfaces: InterfaceWatch,
    connector: Option<Connector>,
    /// The protocol's state, once the handshake has succeeded. It stays after the end.
    connection: Option<Connection>,
    dtls: Option<Arc<Session>>,
    /// Why the last connect failed, or the connection ended.
    failure: Option<Error>,
    ended: Option<CloseReason>,
    /// It has ended, its last datagram has left, and its port is free.
    is_finished: bool,
    /// The application has let go of its handle.
    is_released: bool,
    /// Present until the application accepts the connection.
    quota: Option<Quota>,
    until_heard: Option<Lease>,

    output: Output,
    stream: StreamBuffer,
    events: Events,
    callbacks: Callbacks,
    moves: Moves,
    status: StatusReporter,
    logs: PacketLogs,
}

// Setting up, and looking on.
impl Driver {
    pub fn new(now: Time, config: Config, carrier: Option<Arc<Socket>>) -> Self {
        let binding = carrier.map(|carrier| Binding::new(carrier, Origin::Chosen));
        let mut driver = Self {
            config,
            binding: binding.unwrap_or_default(),
            interfaces: InterfaceWatch::default(),
            connector: None,
            connection: None,
            dtls: None,
            failure: None,
            ended: None,
            is_finished: false,
            is_released: false,
            quota: None,
            until_heard: None,
            output: Output::new(),
            stream: StreamBuffer::default(),
            events: Events::default(),
            callbacks: Callbacks::default(),
            moves: Moves::default(),
            status: StatusReporter::default(),
            logs: PacketLogs::default(),
        };
        driver.output.impair(now, driver.config.settings.impairment);
        driver.logs.configure(&driver.config);
        driver
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Takes the new configuration, except for a change of protection once a connect has begun.
    pub fn configure(&mut self, now: Time, mut config: Config) -> Result<()> {
        let is_new = self.state() == State::New;
        let outcome = if is_new { Ok(()) } else { config.keep_security_of(&self.config) };
        if config.disable_offload != self.config.disable_offload
            && let Some(socket) = self.binding.own_socket().and_then(|socket| socket.udp())
        {
            socket.set_offload(!config.disable_offload);
        }
        self.output.impair(now, config.settings.impairment);
        self.logs.configure(&config);
        self.binding.forget_route();
        self.connections_mut().for_each(|it| it.reconfigure(config.protocol_settings()));
        self.config = config;
        self.follow_interfaces(now);
        outcome
    }

    pub fn identifier(&self) -> Option<&str> {
        self.status.identifier()
    }

    pub fn set_identifier(&mut self, identifier: Option<&str>) {
        self.status.set_identifier(identifier);
    }

    pub fn callbacks(&mut self) -> &mut Callbacks {
        &mut self.callbacks
    }

    pub fn binding(&self) -> &Binding {
        &self.binding
    }

    /// Moves to another socket, and gives the old one, whose dropping may run a carrier's code.
    pub fn rebind(&mut self, binding: Binding) -> Option<Arc<Socket>> {
        mem::replace(&mut self.binding, binding).take_socket()
    }

    fn follow_interfaces(&mut self, now: Time) {
        if let Some((connection, socket)) = self.connection.as_mut().zip(self.binding.socket()) {
            self.interfaces.update(now, connection, &self.config, socket);
        }
    }

    pub fn local_address(&self) -> Option<SocketAddr> {
        self.local_address_for(self.connection().map(Connection::peer))
    }

    fn local_address_for(&self, peer: Option<SocketAddr>) -> Option<SocketAddr> {
        self.binding.local_address(peer, self.connection().and_then(Connection::source))
    }

    /// The established connection, or else the first handshake that is running.
    pub fn connection(&self) -> Option<&Connection> {
        self.connections().next().map(|(connection, _)| connection)
    }

    pub fn state(&self) -> State {
        match &self.connection {
            _ if self.moves.saved().is_some() => State::Suspended,
            _ if self.ended.is_some() => State::Closed,
            _ if self.connector.is_some() => State::Connecting,
            Some(connection) => connection.state(),
            None => State::New,
        }
    }

    pub fn health(&self, now: Time) -> Health {
        let mut health = self.connection().map(|it| it.health(now)).unwrap_or_default();
        health.backlog.messages += u64::from(self.stream.held_bytes() > 0);
        health.backlog.bytes += self.stream.held_bytes() as u64;
        Health { state: self.state(), close_reason: self.ended, ..health }
    }

    pub fn ended(&self) -> Option<CloseReason> {
        self.ended
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Whether a call that waits for this can return, be it with an error.
    pub fn meets(&self, need: Need) -> bool {
        let is_over = self.ended.is_some() || self.is_released;
        let holds = |test: &dyn Fn(&Connection) -> bool| {
            is_over || self.connection.as_ref().is_none_or(test)
        };
        match need {
            Need::Message => holds(&|it| it.peek_message().is_some()),
            Need::Bytes => self.stream.unread_bytes() > 0 || self.meets(Need::Message),
            Need::Room(blocked) => holds(&|it| blocked.fits(it) != Ok(false)),
            Need::LaneData(lane) => {
                holds(&|it| it.lane_status(lane).map_or(true, |lane| lane.is_readable))
            }
            Need::IncomingLane => holds(&Connection::has_incoming_lane),
            Need::RoomForLane => holds(&|it| it.admits_lane() != Ok(false)),
            Need::Drain(most) => holds(&|it| {
                it.stats().unsent.bytes <= most as u64 || self.moves.is_peer_suspended()
            }),
            Need::WriteTurn => !self.stream.is_writing(),
            Need::Flush => holds(&Connection::is_flushed),
            Need::Event => self.has_event() || self.is_finished || self.is_released,
            Need::ConnectOutcome => self.connector.is_none(),
            Need::MoveOutcome => self.moves.has_outcome() || is_over,
            Need::Quiet => {
                let is_busy = self.is_sending() || self.next_transmit().is_some();
                !(self.config.settings.radio_silence && is_busy)
            }
            Need::Finish => self.is_finished || self.is_released || self.state() == State::New,
        }
    }

    #[inline]
    pub fn check_held(&self) -> Result<()> {
        if self.is_released {
            return Err(Error::new(ErrorKind::Closed, "the connection's handle was freed"));
        }
        Ok(())
    }

    /// Fails with the reason, once the connection has ended.
    #[inline]
    pub fn check_alive(&self) -> Result<()> {
        match &self.failure {
            Some(failure) if self.ended.is_some() => Err(failure.clone()),
            _ => Ok(()),
        }
    }

    pub fn check_unused(&self) -> Result<()> {
        let problem = match self.state() {
            State::New => return self.check_held(),
            State::Connecting => "a connect is under way",
            State::Closed => "the connection has ended; use a new handle",
            State::Suspended => "the connection is suspended; resume it on a new handle",
            _ => "connected already",
        };
        Err(Error::new(ErrorKind::WrongState, problem))
    }

    /// For calls that can only fail unless something is sent.
    pub fn check_may_transmit(&self) -> Result<()> {
        if self.config.settings.radio_silence {
            return Err(Error::new(
                ErrorKind::WrongState,
                "RadioSilence is set, so nothing may be sent",
            ));
        }
        Ok(())
    }

    /// The established connection, or the handshakes that are running, with their DTLS sessions.
    fn connections(&self) -> impl Iterator<Item = (&Connection, Option<&Arc<Session>>)> {
        let attempts = self.connector.iter().flat_map(Connector::running);
        let established = self.connection.as_ref().map(|it| (it, self.dtls.as_ref()));
        established.into_iter().chain(attempts.map(|it| (&it.connection, it.dtls.as_ref())))
    }

    fn connections_mut(&mut self) -> impl Iterator<Item = &mut Connection> {
        let attempts = self.connector.iter_mut().flat_map(Connector::running_mut);
        self.connection.iter_mut().chain(attempts.map(|attempt| &mut attempt.connection))
    }
}

// Opening.
impl Driver {
    /// Starts a connect, which goes on at [`Self::on_resolved`].
    pub fn connect(&mut self, now: Time, host: &str, timeout: Duration, dtls: Option<Context>) {
        self.begin(Connector::new(now, host, timeout, dtls));
    }

    /// Takes the addresses for the connect that has this deadline, if it is still waiting.
    pub fn on_resolved(&mut self, now: Time, deadline: Time, found: Result<Vec<SocketAddr>>) {
        let Some(connector) = self.connector.as_mut().filter(|it| it.awaits_addresses(deadline))
        else {
            return;
        };
        let opened = found.and_then(|addresses| {
            let addresses: Vec<_> = addresses.into_iter().map(net::destination).collect();
            self.binding.open_to(&addresses, &self.config)?;
            self.config.settings.socket_buffer = self.binding.receive_capacity();
            connector.set_addresses(addresses.into_iter().filter(|&it| self.binding.reaches(it)));
            Ok(())
        });
        match opened {
            Ok(()) => self.on_timer(now),
            Err(failure) => self.fail_connect(now, failure),
        }
    }

    /// Goes on with a restored connection. It ends as a connect does.
    pub fn resume(&mut self, now: Time, mut connection: Connection, wait: Duration) -> Result<()> {
        let peer = connection.peer();
        self.binding.open_to(&[peer], &self.config)?;
        if !self.binding.reaches(peer) {
            let message = format!("the socket is bound to an address that cannot reach {peer}");
            return Err(Error::new(ErrorKind::Bind, message));
        }
        log::debug!("resuming the connection with {peer}");
        if let Some(socket) = self.binding.socket() {
            self.interfaces.update(now, &mut connection, &self.config, socket);
        }
        connection.resume(now, self.binding.port(), wait);
        self.config.settings.cross_sequencing = connection.is_cross_sequenced();
        self.config.settings.socket_buffer = self.binding.receive_capacity();
        connection.reconfigure(self.config.protocol_settings());
        self.begin(Connector::resuming(now, connection));
        Ok(())
    }

    fn begin(&mut self, connector: Connector) {
        (self.connector, self.failure) = (Some(connector), None);
        self.events.withdraw_closed();
    }

    /// How the last connect or resume ended.
    pub fn connect_outcome(&self) -> Result<()> {
        match (&self.connection, &self.failure) {
            (Some(_), _) => Ok(()),
            (None, Some(failure)) => Err(failure.clone()),
            (None, None) => Err(Error::new(ErrorKind::WrongState, "no connect was started")),
        }
    }

    pub fn open_incoming(&mut self, now: Time, mut incoming: Incoming) {
        incoming.quota.set_held(incoming.connection.held_bytes());
        (self.quota, self.until_heard) = (Some(incoming.quota), Some(incoming.until_heard));
        self.binding = incoming.binding;
        self.open(now, incoming.connection, incoming.dtls, StatusEvent::Accepted);
        self.process_events(now);
    }

    pub fn is_unaccepted(&self) -> bool {
        self.quota.is_some()
    }

    pub fn on_accepted(&mut self) {
        self.quota = None;
        self.connections_mut().for_each(|connection| connection.limit_held_bytes(None));
    }

    /// Whether a client that keeps sending to the listener's port cannot reach the connection's.
    pub fn on_packet_at_listener(&mut self, via: Option<&Arc<Session>>, from: SocketAddr) -> bool {
        is_same_session(self.dtls.as_ref(), via)
            && self.ended.is_none()
            && self.connection.as_mut().is_some_and(|it| it.on_packet_at_listener(from))
    }

    fn open(
        &mut self,
        now: Time,
        mut new: Connection,
        dtls: Option<Arc<Session>>,
        how: StatusEvent,
    ) {
        let peer = new.peer();
        self.binding.update_route_mtu(now, &mut new, &self.config);
        log::debug!("{how:?}: peer {peer}, local port {}", self.binding.port());
        (self.connector, self.connection, self.dtls) = (None, Some(new), dtls);
        self.follow_interfaces(now);
        self.report(now, peer, how);
    }

    /// Leaves the handle as it was before the connect.
    fn fail_connect(&mut self, now: Time, mut failure: Error) {
        if mem::take(&mut self.interfaces).are_all_absent() {
            let message = format!("{failure}; none of the Interfaces is there with an address");
            failure = Error::new(failure.kind(), message);
        }
        log::debug!("cannot connect: {failure}");
        self.drop_connector(now);
        self.failure = Some(failure);
        self.events.push(Event::Closed(CloseReason::ConnectFailed));
        if self.binding.origin() != Origin::Chosen {
            self.rebind(Binding::default());
        }
    }

    fn drop_connector(&mut self, now: Time) {
        if let Some(peer) = self.connector.take().and_then(|connector| connector.last_tried()) {
            self.output.discard(now);
            self.report(now, peer, StatusEvent::ConnectFailed);
        }
    }
}

// Packets and timers.
impl Driver {
    /// The socket that the connection's receiver should read.
    pub fn socket_to_read(&self) -> Option<&Arc<Socket>> {
        let is_open = self.connection.is_some() || self.connector.is_some();
        self.binding.own_socket().filter(|_| is_open && self.ended.is_none())
    }

    pub fn receive_log(&self) -> Option<Arc<PacketLog>> {
        self.logs.receive.clone()
    }

    /// The DTLS session for datagrams to or from this address.
    pub fn dtls_session(&self, peer: SocketAddr) -> Option<&Arc<Session>> {
        let is_peer = |it: SocketAddr| (it.ip(), it.port()) == (peer.ip(), peer.port());
        let of_attempt = || self.connections().find(|(it, _)| is_peer(it.peer()))?.1;
        self.dtls.as_ref().or_else(of_attempt)
    }

    /// The session of a sealed datagram, and the datagram as it has to be answered. `None` if it
    /// has come by an interface that the session does not use.
    pub fn admit_sealed<'a>(
        &mut self,
        now: Time,
        sealed: Datagram<'a>,
    ) -> Option<(Arc<Session>, Datagram<'a>)> {
        let session = Arc::clone(self.dtls_session(sealed.from)?);
        let is_established = self.connection.is_some();
        let is_its = |it: &&mut Connection| is_established || it.peer().ip() == sealed.from.ip();
        let to = self.connections_mut().find(is_its)?.pin(now, sealed.to)?;
        Some((session, Datagram { to, ..sealed }))
    }

    /// Takes packets that came to a socket, through the DTLS session `via` if there is one.
    pub fn receive<'a>(
        &mut self,
        now: Time,
        socket: SocketId,
        via: Option<&Arc<Session>>,
        mut datagrams: impl Iterator<Item = Datagram<'a>>,
    ) {
        // What came to an old address must not pass for the peer's answer at the new one.
        if !self.binding.uses(socket) {
            return;
        }
        while let Some(connector) = &mut self.connector
            && let Some(datagram) = datagrams.next()
        {
            connector.receive(now, via, datagram);
            self.process_events(now);
        }
        let is_ours = is_same_session(self.dtls.as_ref(), via);
        let Some(connection) = self.connection.as_mut().filter(|_| is_ours) else { return };
        for datagram in datagrams {
            self.quota.as_ref().inspect(|quota| connection.limit_held_bytes(Some(quota.limit())));
            connection.receive(now, datagram.ends(), datagram.bytes);
            if let Some(quota) = &mut self.quota {
                quota.set_held(connection.held_bytes());
            }
        }
        self.process_events(now);
    }

    /// For when the socket will never receive again. Sending may still work, so the peer is told.
    pub fn on_receive_failure(&mut self, now: Time, failure: Error) {
        log::error!("{failure}");
        self.abort(now, CloseReason::Aborted, Some(failure));
    }

    pub fn on_dtls_failure(&mut self, now: Time, session: &Arc<Session>, failure: Error) {
        if let Some(connector) = &mut self.connector {
            connector.on_dtls_failure(now, session, failure);
            self.process_events(now);
        } else if is_same_session(self.dtls.as_ref(), Some(session)) {
            self.abort_silently(now, failure);
        }
    }

    /// When [`Self::poll_transmit`] will next give a batch. Never while one is out.
    #[inline]
    pub fn next_transmit(&self) -> Option<Time> {
        if self.output.is_sending() || self.binding.socket().is_none() {
            return None;
        }
        let fresh = match &self.connection {
            Some(connection) => connection.next_transmit(),
            None => self.connector.as_ref().filter(|it| it.is_running())?.next_transmit(),
        };
        earliest([fresh, self.output.next_arrival()])
    }

    #[inline]
    pub fn may_owe_window_update(&self) -> bool {
        self.connection.as_ref().is_some_and(Connection::may_owe_window_update)
    }

    pub fn is_sending(&self) -> bool {
        self.output.is_sending()
    }

    /// The packets that may leave now. Send them, and then call [`Self::on_sent`].
    pub fn poll_transmit(&mut self, now: Time) -> Option<Outbound> {
        let socket = self.binding.socket().cloned()?;
        let attempts = self.connector.iter_mut().flat_map(Connector::running_mut);
        let mut all = self.connection.iter_mut().chain(attempts.map(|it| &mut it.connection));
        let mut batch = all.find_map(|connection| {
            self.binding.update_route_mtu(now, connection, &self.config);
            self.output.fill(now, connection)
        })?;
        drop(all);
        let dtls = batch.iter().next().and_then(|(_, to)| self.dtls_session(to.peer)).cloned();
        // A simulated link may still hold packets of an attempt that has failed.
        if self.config.dtls && dtls.is_none() {
            batch.clear();
        }
        batch.dscp = self.config.dscp;
        Some(Outbound { batch, socket, dtls, log: self.logs.transmit.clone() })
    }

    pub fn on_sent(&mut self, batch: SendBatch, outcome: io::Result<()>) {
        self.output.give_back(batch);
        match (outcome, &mut self.connector) {
            (Err(cause), Some(connector)) => connector.on_send_error(cause),
            (Err(cause), None) if net::is_too_large(&cause) => self.binding.forget_route(),
            _ => {}
        }
    }

    pub fn next_timer(&self) -> Option<Time> {
        let Some(connection) = &self.connection else {
            return self.connector.as_ref()?.next_timer();
        };
        let own = earliest([self.status.next_timer(&self.config), self.interfaces.next_timer()]);
        let own = own.filter(|_| self.ended.is_none());
        earliest([connection.next_timer(), self.stream.next_timer(connection), own])
    }

    pub fn on_timer(&mut self, now: Time) {
        if let Some(connector) = &mut self.connector {
            connector.on_timer(now, &self.config, |attempt| {
                let Some(socket) = self.binding.socket() else { return };
                self.interfaces.update(now, attempt, &self.config, socket);
            });
        } else if self.interfaces.next_timer().is_some_and(|at| at <= now) {
            self.follow_interfaces(now);
        }
        if let Some(connection) = &mut self.connection {
            if self.stream.next_timer(connection).is_some_and(|due| due <= now) {
                self.stream.queue(connection, &self.config, &[]);
            }
            connection.on_timer(now);
        }
        if self.ended.is_none() && self.status.on_timer(now, &self.config) {
            self.report_counts(now);
        }
        self.process_events(now);
    }

    /// See [`Connection::space_probes`].
    pub fn space_probes(&mut self, now: Time, next_turn: impl Fn() -> Time) {
        self.connection.iter_mut().for_each(|it| it.space_probes(now, &next_turn));
    }

    /// Whether a handshake or a suspension with an old peer waits for an RSA key, which takes too
    /// long to make under a lock.
    pub fn needs_key_pair(&self) -> bool {
        self.connections().any(|(connection, _)| connection.needs_key_pair())
    }

    pub fn set_key_pair(&mut self, now: Time, pair: &KeyPair) {
        let waiting = self.connections_mut().filter(|connection| connection.needs_key_pair());
        waiting.for_each(|connection| connection.set_key_pair(now, pair.clone()));
        self.process_events(now);
    }

    /// Acts on what the protocol has decided. Each method that can change its state ends here.
    fn process_events(&mut self, now: Time) {
        if self.connector.is_some() {
            self.follow_connector(now);
        }
        self.follow_moves(now);
        while let Some(connection) = &mut self.connection {
            if connection.has_heard_peer() {
                self.until_heard = None;
            }
            match connection.poll_event() {
                None => break,
                Some(event @ (Event::Connected | Event::PathUp(_) | Event::PathDown(_))) => {
                    self.events.push(event)
                }
                Some(Event::Closed(reason)) => {
                    let failure = connection.failure().unwrap_or_else(closed);
                    self.end(now, reason, failure);
                }
                Some(about_peer) => {
                    self.events.push(about_peer);
                    self.callbacks.push(about_peer);
                }
            }
        }
    }

    /// Out of line, since a whole connection passes through its frame, and every thread would
    /// touch that much stack.
    #[inline(never)]
    fn follow_connector(&mut self, now: Time) {
        if let Some(connector) = &mut self.connector {
            let is_resume = connector.is_resume();
            let how = if is_resume { StatusEvent::Restored } else { StatusEvent::Connected };
            match connector.poll_outcome(now) {
                Some(Ok(winner)) => self.open(now, winner.connection, winner.dtls, how),
                Some(Err(failure)) => self.fail_connect(now, failure),
                None => {}
            }
        }
    }

    fn report_counts(&mut self, now: Time) {
        if let (Some(connection), Some(_)) = (&self.connection, self.config.status_address) {
            self.report(
                now,
                connection.peer(),
                StatusEvent::Report(status::report(now, connection, &self.config)),
            );
        }
    }

    fn report(&mut self, now: Time, peer: SocketAddr, event: StatusEvent) {
        self.status.send(now, &self.config, (self.local_address_for(Some(peer)), peer), event);
    }
}

// The application's messages and events.
impl Driver {
    /// The connection, for its calls about messages. What has arrived can be read after the end.
    #[inline]
    pub fn established(&mut self) -> Result<&mut Connection> {
        self.with_stream().map(|(_, connection, _)| connection)
    }

    /// Like [`Self::established`], but fails with the reason once the connection has ended.
    #[inline]
    pub fn alive(&mut self) -> Result<&mut Connection> {
        self.check_alive()?;
        self.established()
    }

    pub fn stream(&self) -> &StreamBuffer {
        &self.stream
    }

    /// Like [`Self::established`], for the stream's calls.
    #[inline]
    pub fn with_stream(&mut self) -> Result<(&mut StreamBuffer, &mut Connection, &Config)> {
        self.check_held()?;
        match (&mut self.connection, &self.failure) {
            (Some(connection), _) => Ok((&mut self.stream, connection, &self.config)),
            (_, Some(failure)) if self.ended.is_some() => Err(failure.clone()),
            _ => Err(Error::new(ErrorKind::WrongState, "not connected")),
        }
    }

    /// Ends a write to the stream, queuing `rest` whether there is room or not.
    pub fn end_write(&mut self, now: Time, rest: &[u8]) {
        let Some(connection) = &mut self.connection else { return };
        if !rest.is_empty() {
            self.stream.queue(connection, &self.config, rest);
        }
        self.stream.set_writing(connection, false);
        self.process_events(now);
    }

    pub fn want_event(&mut self, need: Need) {
        match (need, &mut self.connection) {
            (Need::Room(Blocked { lane: Some(lane), length, .. }), Some(connection)) => {
                connection.watch_lane_room(lane, length);
            }
            _ => self.events.want(need),
        }
    }

    pub fn has_event(&self) -> bool {
        self.events.any(self.connection.as_ref(), self.ended.is_some())
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop(self.connection.as_mut(), self.ended.is_some())
    }

    pub fn has_callback_due(&self) -> bool {
        self.callbacks.are_due()
    }
}

// Moving.
impl Driver {
    /// Forgets what was measured of the path.
    pub fn forget_path(&mut self, now: Time) {
        self.binding.forget_route();
        self.connection.iter_mut().for_each(|connection| connection.forget_path(now));
    }

    pub fn check_not_dtls(&self) -> Result<()> {
        if self.config.dtls {
            let message = "a connection under DTLS cannot move; use a pre-shared key";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }

    pub fn movable(&mut self) -> Result<&mut Connection> {
        self.check_not_dtls()?;
        self.check_alive()?;
        self.check_may_transmit()?;
        if self.moves.is_awaited() {
            return Err(Error::new(ErrorKind::WrongState, "the connection is already moving"));
        }
        self.established()
    }

    /// Starts a suspension, whose outcome [`Self::finish_move`] gives.
    pub fn suspend(&mut self, now: Time, flush: Duration, answer: Duration) -> Result<()> {
        self.movable()?.check_open()?;
        self.queue_held_bytes();
        self.established()?.suspend(now, flush, answer)?;
        self.moves.begin();
        self.process_events(now);
        Ok(())
    }

    /// Asks the peer to follow to the present socket. [`Self::finish_move`] gives the outcome.
    pub fn reestablish(&mut self, now: Time, timeout: Duration) -> Result<()> {
        let port = self.binding.port();
        log::debug!("moving to local port {port}");
        self.follow_interfaces(now);
        self.movable()?.reestablish(now, port, timeout)?;
        self.moves.begin();
        self.process_events(now);
        Ok(())
    }

    pub fn finish_move(&mut self) -> Result<()> {
        self.moves.finish().unwrap_or_else(|| self.check_held().and(self.check_alive()))
    }

    pub fn saved_state(&self) -> Option<&Arc<Vec<u8>>> {
        self.moves.saved()
    }

    fn follow_moves(&mut self, now: Time) {
        let Some(connection) = &mut self.connection else { return };
        self.moves.follow_peer(now, connection.state()).inspect(|&event| self.events.push(event));
        // It ends in the same step, so that nothing the application does next can lose the state.
        if self.moves.follow_own(now, connection, &mut self.stream, &self.config) {
            self.output.discard(now);
            let message =
                "the connection is suspended, and goes on where its saved state is resumed";
            self.end(now, CloseReason::Suspended, Error::new(ErrorKind::Suspended, message));
        }
    }
}

// Ending.
impl Driver {
    /// Starts an orderly close, or gives up a connect. `linger` overrides the configured time.
    pub fn close(&mut self, now: Time, linger: Option<Duration>) {
        self.queue_held_bytes();
        if self.connector.is_some() {
            self.fail_connect(now, Error::new(ErrorKind::Closed, "closed while connecting"));
        }
        self.connection.iter_mut().for_each(|connection| connection.close(now, linger));
        self.process_events(now);
    }

    /// Closes for an application that has let go of the handle. False if it had already.
    pub fn release(&mut self, now: Time, linger: Option<Duration>) -> bool {
        if mem::replace(&mut self.is_released, true) {
            return false;
        }
        self.connection.iter_mut().for_each(Connection::stop_reading);
        self.close(now, linger);
        if self.connection.is_none() {
            self.end(
                now,
                CloseReason::Local,
                Error::new(ErrorKind::Closed, "the handle was freed"),
            );
        }
        true
    }

    /// Ends at once, and tells the peer. Without a `failure`, the protocol words the error.
    pub fn abort(&mut self, now: Time, reason: CloseReason, failure: Option<Error>) {
        if self.ended.is_none() {
            failure.into_iter().for_each(|failure| self.end(now, reason, failure));
            self.connection.iter_mut().for_each(|connection| connection.abort(reason));
            self.process_events(now);
        }
    }

    /// Ends at once, and sends nothing more.
    pub fn abort_silently(&mut self, now: Time, failure: Error) {
        self.end(now, CloseReason::Aborted, failure);
        self.output.discard(now);
        self.connection.iter_mut().for_each(Connection::abort_silently);
        self.process_events(now);
    }

    /// For when the protocol's state is so damaged that even aborting it panics.
    pub fn drop_connection(&mut self) {
        (self.connection, self.connector) = (None, None);
        self.ended.get_or_insert(CloseReason::Aborted);
    }

    /// Gives the socket away after the end. Close it, and then call [`Self::on_socket_closed`].
    pub fn take_socket(&mut self) -> Option<Arc<Socket>> {
        self.binding.take_socket()
    }

    pub fn on_socket_closed(&mut self) {
        if let Some(reason) = self.ended.filter(|_| !self.is_finished) {
            self.is_finished = true;
            // Only now, so that a program may exit on this event.
            self.events.push(Event::Closed(reason));
        }
    }

    fn queue_held_bytes(&mut self) {
        if let Some(connection) = &mut self.connection {
            self.stream.queue(connection, &self.config, &[]);
        }
    }

    /// Records the end. The protocol may still have some last packets to send.
    fn end(&mut self, now: Time, reason: CloseReason, failure: Error) {
        if self.ended.is_some() {
            return;
        }
        self.drop_connector(now);
        self.report_counts(now);
        if let Some(peer) = self.connection.as_ref().map(Connection::peer) {
            log::debug!("the connection with {peer} has ended ({reason:?}): {failure}");
            self.report(now, peer, StatusEvent::Disconnected);
        }
        (self.ended, self.failure, self.until_heard) = (Some(reason), Some(failure), None);
        self.events.withdraw_closed();
        if self.binding.socket().is_none() {
            self.on_socket_closed();
        }
    }
}

fn closed() -> Error {
    Error::new(ErrorKind::Closed, "the connection is closed")
}
