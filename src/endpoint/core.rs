//! Everything that a connection's lock guards.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::callbacks::Callbacks;
use super::connect::Attempt;
use super::events::Events;
use super::hub::Route;
use super::line::Line;
use super::mobility::Moves;
use super::packet_log::PacketLogs;
use super::receive::Incoming;
use super::stream::Stream;
use super::threads::Threads;
use super::transmit::Outgoing;
use super::tunnel::Tunnel;
use super::waiting::Waiters;
use crate::config::Config;
use crate::protocol::Connection;
use crate::time::{Time, earliest};
use crate::{CloseReason, Error, ErrorKind, Health, Result, State, net};

pub struct Core {
    pub config: Config,
    pub identifier: Option<String>,

    /// The protocol's state, from the first handshake packet on. It stays after the end.
    pub connection: Option<Connection>,
    /// A connect that is under way.
    pub attempt: Option<Attempt>,
    /// Why the last connect failed, or the connection ended.
    pub failure: Option<Error>,
    /// Set once the connection has ended for good.
    pub ended: Option<CloseReason>,
    /// The application has let go of its handle.
    pub released: bool,

    /// Where datagrams come and go, until the last one has left.
    pub line: Option<Arc<Line>>,
    /// How many threads have taken the line away, and not closed it yet.
    pub lines_closing: u32,
    /// The line is the application's choice, so a connect neither replaces nor drops it.
    pub line_is_chosen: bool,
    /// Present if the line is a listener's, whose thread then does the receiving.
    pub route: Option<Route>,
    /// What the line is bound to. It stays known after the end.
    pub bound_to: Option<SocketAddr>,
    /// The local address that an accepted connection's peer talks to.
    pub source: Option<IpAddr>,

    pub tunnel: Tunnel,
    pub incoming: Incoming,
    pub outgoing: Outgoing,
    pub stream: Stream,
    pub logs: PacketLogs,
    pub next_status_report: Time,
    pub callbacks: Callbacks,
    pub events: Events,
    pub moves: Moves,
    pub waiters: Waiters,
    pub threads: Threads,
}

impl Core {
    pub fn new(config: Config, line: Option<Arc<Line>>) -> Self {
        let mut core = Self {
            config,
            identifier: None,
            connection: None,
            attempt: None,
            failure: None,
            ended: None,
            released: false,
            lines_closing: 0,
            line_is_chosen: line.is_some(),
            bound_to: line.as_ref().and_then(|line| line.local_address()),
            line,
            route: None,
            source: None,
            tunnel: Tunnel::default(),
            incoming: Incoming::default(),
            outgoing: Outgoing::default(),
            stream: Stream::default(),
            logs: PacketLogs::default(),
            next_status_report: Time::ZERO,
            callbacks: Callbacks::default(),
            events: Events::default(),
            moves: Moves::default(),
            waiters: Waiters::default(),
            threads: Threads::default(),
        };
        core.apply_config();
        core
    }

    /// Brings every part in line with `config`.
    pub fn apply_config(&mut self) {
        self.outgoing.impair(self.config.settings.impairment);
        self.logs.configure(&self.config);
        if let Some(connection) = &mut self.connection {
            connection.reconfigure(self.config.protocol_settings());
        }
    }

    pub fn state(&self) -> State {
        match &self.connection {
            _ if self.moves.saved.is_some() => State::Suspended,
            _ if self.ended.is_some() => State::Closed,
            _ if self.attempt.is_some() => State::Connecting,
            Some(connection) => connection.state(),
            None => State::New,
        }
    }

    pub fn health(&self) -> Health {
        let health = self.connection.as_ref().map(|connection| connection.health(net::now()));
        let mut health = health.unwrap_or_default();
        health.backlog.messages += u64::from(self.stream.held_bytes() > 0);
        health.backlog.bytes += self.stream.held_bytes() as u64;
        Health { state: self.state(), close_reason: self.ended, ..health }
    }

    pub fn local_address(&self) -> Option<SocketAddr> {
        let mut address = self.bound_to?;
        if let Some(source) = self.source {
            address.set_ip(source);
        }
        Some(address)
    }

    /// The scanner's deadline.
    pub fn next_timer(&self) -> Option<Time> {
        earliest([
            self.connection.as_ref().and_then(Connection::next_timer),
            self.attempt.as_ref().and_then(Attempt::next_timer),
            self.stream_timer(),
            self.status_timer(),
        ])
    }

    /// The protocol's state, if the handshake has succeeded and the handle is still held.
    pub fn established(&mut self) -> Result<&mut Connection> {
        self.check_held()?;
        match (&mut self.connection, &self.failure) {
            (Some(connection), _) if self.attempt.is_none() => Ok(connection),
            (_, Some(failure)) if self.ended.is_some() => Err(failure.clone()),
            _ => Err(Error::new(ErrorKind::WrongState, "not connected")),
        }
    }

    pub fn check_held(&self) -> Result<()> {
        if self.released {
            return Err(Error::new(ErrorKind::Closed, "the connection's handle was freed"));
        }
        Ok(())
    }

    /// Fails with the reason, once the connection has ended.
    pub fn check_alive(&self) -> Result<()> {
        match &self.failure {
            Some(failure) if self.ended.is_some() => Err(failure.clone()),
            _ => Ok(()),
        }
    }

    /// Whether the connection has ended and its last datagram has left.
    pub fn is_finished(&self) -> bool {
        self.ended.is_some() && self.line.is_none() && self.lines_closing == 0
    }
}
