//! Binding and connecting: name look-up, and trying each of a host's addresses in turn.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use std::{io, mem};

use super::core::Core;
use super::line::Line;
use super::shared::{Locked, Shared};
use super::threads::Role;
use super::waiting::{Awaited, Patience};
use crate::net::{self, Stack};
use crate::protocol::Connection;
use crate::settings::Settings;
use crate::time::{Time, earliest};
use crate::{CloseReason, Error, ErrorKind, Result, State, StatusEvent};

/// How long each of several addresses is given at first. It doubles with every round, so that a
/// slow link gets its chance too.
const FIRST_TURN: Duration = Duration::from_secs(1);

/// A connect that is under way.
pub struct Attempt {
    host: String,
    /// What the application allowed. A resume has none.
    timeout: Option<Duration>,
    /// Also tells this attempt from an earlier one whose look-up is still running.
    deadline: Time,
    /// Empty while the name is looked up.
    addresses: Vec<SocketAddr>,
    turns: usize,
    /// When to move on to the next address.
    turn_ends: Option<Time>,
    /// The system's last refusal to send, which explains a silence better than anything else.
    pub send_error: Option<io::Error>,
    /// What a status monitor is told if it succeeds.
    pub success: StatusEvent,
}

impl Attempt {
    /// A resume has one address, and the protocol keeps its time.
    pub fn resuming(peer: SocketAddr) -> Self {
        Self {
            host: String::new(),
            timeout: None,
            deadline: Time::ZERO,
            addresses: vec![peer],
            turns: 0,
            turn_ends: None,
            send_error: None,
            success: StatusEvent::Restored,
        }
    }

    pub fn next_timer(&self) -> Option<Time> {
        earliest([self.turn_ends, self.addresses.is_empty().then_some(self.deadline)])
    }

    /// For when the present address has answered.
    pub fn stay_with_address(&mut self) {
        self.turn_ends = None;
    }

    /// Moves on to the next address, and gives it with the time that is left.
    fn take_turn(&mut self, now: Time) -> (SocketAddr, Duration) {
        let (count, left) = (self.addresses.len(), self.deadline - now);
        let (round, index) = (self.turns / count, self.turns % count);
        let mut length = FIRST_TURN * (1 << round.min(16));
        if round == 0 {
            length = length.min(left / (count - index) as u32);
        }
        self.turns += 1;
        self.turn_ends = (count > 1 && length < left).then_some(now + length);
        (self.addresses[index], left)
    }

    /// The protocol knows only the last address, and the time that was left for it.
    fn explain(&self, failure: Error) -> Error {
        let Some(timeout) = self.timeout.filter(|_| failure.kind() == ErrorKind::NoAnswer) else {
            return failure;
        };
        let tried: Vec<_> =
            self.addresses.iter().take(self.turns).map(|to| to.to_string()).collect();
        let (tried, waited) = (tried.join(" or "), timeout.as_millis());
        Error::new(ErrorKind::NoAnswer, format!("no answer from {tried} within {waited} ms"))
    }
}

impl Shared {
    pub fn bind(&self, host: &str, port: u16) -> Result<()> {
        let (line, offload) = {
            let core = self.lock()?;
            core.check_unused()?;
            if core.bound_to.is_some() {
                return Err(Error::new(ErrorKind::WrongState, "bound already"));
            }
            (core.line.clone(), !core.config.disable_offload)
        };
        let line = Line::bind(line, Some(host), port, offload)?;
        let mut core = self.lock()?;
        core.check_unused()?;
        core.line_is_chosen = true;
        core.use_line(Some(line));
        Ok(())
    }

    pub fn start_connect(
        self: &Arc<Self>,
        host: &str,
        port: u16,
        timeout: Option<Duration>,
    ) -> Result<()> {
        let mut core = self.lock()?;
        core.check_unused()?;
        core.config.check_client()?;
        core.load_certificates()?;
        core.check_unused()?;
        if port == 0 {
            return Err(Error::new(ErrorKind::InvalidArgument, "cannot connect to port 0"));
        }
        core.bind_carrier()?;
        self.start_threads(&mut core)?;

        let timeout = timeout.unwrap_or(core.config.settings.connect_timeout);
        let deadline = net::now() + timeout;
        let numeric = host.parse::<IpAddr>().ok();
        if numeric.is_none() {
            self.look_up(host.to_owned(), port, deadline)?;
        }
        core.begin_attempt(Attempt {
            host: host.to_owned(),
            timeout: Some(timeout),
            deadline,
            addresses: Vec::new(),
            turns: 0,
            turn_ends: None,
            send_error: None,
            success: StatusEvent::Connected,
        });
        if let Some(ip) = numeric {
            core.try_addresses(Ok(vec![(ip.to_canonical(), port).into()]));
        }
        core.settle();
        Ok(())
    }

    /// A look-up cannot be interrupted, so it gets a thread that nobody has to wait for.
    fn look_up(self: &Arc<Self>, host: String, port: u16, deadline: Time) -> Result<()> {
        let shared = Arc::downgrade(self);
        let resolver = net::spawn("mocket-resolve", Stack::Small, move || {
            let addresses = net::resolve(&host, port);
            let Some(shared) = shared.upgrade() else { return };
            let mut core = shared.enter();
            if core.attempt.as_ref().is_some_and(|attempt| attempt.deadline == deadline) {
                core.try_addresses(addresses);
                core.settle();
            }
        });
        resolver.map(drop)
    }

    pub fn finish_connect(&self, timeout: Option<Duration>) -> Result<()> {
        let mut patience = Patience::new(timeout);
        let mut core = self.lock()?;
        while core.attempt.is_some() {
            core.wait(Awaited::Change, &mut patience)?;
        }
        match (&core.connection, &core.failure) {
            (Some(_), _) => Ok(()),
            (None, Some(failure)) => Err(failure.clone()),
            (None, None) => Err(Error::new(ErrorKind::WrongState, "no connect was started")),
        }
    }
}

impl Core {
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
}

impl Locked<'_> {
    /// Binds a carrier that the application has left unbound.
    pub fn bind_carrier(&mut self) -> Result<()> {
        if let Some(carrier) = self.line.clone().filter(|_| self.bound_to.is_none()) {
            let line = self.unlocked(|| Line::bind(Some(carrier), None, 0, false))?;
            self.check_unused()?;
            self.use_line(Some(line));
        }
        Ok(())
    }

    /// Opens a socket unless the present line reaches `peer`, and gives the local port.
    pub fn open_line_to(&mut self, peer: SocketAddr) -> Result<u16> {
        if !self.line.as_ref().is_some_and(|line| line.reaches(peer)) {
            let socket = net::UdpSocket::bind_to_reach(peer)?;
            self.use_line(Some(Line::udp(socket, !self.config.disable_offload)));
        }
        Ok(self.bound_to.map_or(0, |address| address.port()))
    }

    pub fn begin_attempt(&mut self, attempt: Attempt) {
        self.failure = None;
        self.events.closed = None;
        self.attempt = Some(attempt);
    }

    pub fn try_addresses(&mut self, addresses: Result<Vec<SocketAddr>>) {
        let chosen = self.line.as_ref().filter(|_| self.line_is_chosen);
        let usable = addresses.and_then(|addresses| usable(addresses, chosen.map(Arc::as_ref)));
        match (usable, &mut self.attempt) {
            (Ok(addresses), Some(attempt)) => {
                attempt.addresses = addresses;
                self.try_next_address(net::now());
            }
            (Ok(_), None) => {}
            (Err(failure), _) => self.fail_connect(failure),
        }
    }

    /// Serves [`Attempt::next_timer`].
    pub fn advance_attempt(&mut self, now: Time) {
        let Some(attempt) = &self.attempt else { return };
        if attempt.next_timer().is_none_or(|due| due > now) {
            return;
        }
        if attempt.addresses.is_empty() {
            let message = format!("cannot resolve host {:?} in time", attempt.host);
            self.fail_connect(Error::new(ErrorKind::Unresolved, message));
        } else {
            self.try_next_address(now);
        }
    }

    /// Skips the addresses for which no socket can be had, as on a host without IPv6.
    fn try_next_address(&mut self, now: Time) {
        let count = self.attempt.as_ref().map_or(0, |attempt| attempt.addresses.len());
        for remaining in (0..count).rev() {
            let Some(attempt) = &mut self.attempt else { return };
            let (address, left) = attempt.take_turn(now);
            match self.start_handshake(now, address, left) {
                Ok(()) => return,
                Err(failure) if remaining == 0 => self.fail_connect(failure),
                Err(_) => {}
            }
        }
    }

    fn start_handshake(&mut self, now: Time, peer: SocketAddr, timeout: Duration) -> Result<()> {
        self.open_line_to(peer)?;
        self.start_tunnel(peer)?;
        let settings = Settings { connect_timeout: timeout, ..self.config.protocol_settings() };
        self.connection = Some(Connection::connect(now, settings, peer, net::seeded_rng()?)?);
        self.rouse(Role::Receiver);
        Ok(())
    }

    /// Leaves the handle as it was before the connect.
    pub fn fail_connect(&mut self, mut failure: Error) {
        if let Some(attempt) = &self.attempt {
            failure = attempt.explain(failure);
        }
        failure = self.end_tunnel(failure);
        if let Some(cause) = self.attempt.take().and_then(|attempt| attempt.send_error) {
            failure = Error::new(failure.kind(), format!("{failure}; sending failed: {cause}"));
        }
        self.report_opening(StatusEvent::ConnectFailed);
        self.failure = Some(failure);
        self.connection = None;
        self.events.closed = Some(CloseReason::ConnectFailed);
        self.outgoing.discard();
        if !self.line_is_chosen {
            self.use_line(None);
        }
        self.wake(Awaited::Change);
    }

    /// Moves the connection, and with it the receiver thread, to another line.
    fn use_line(&mut self, line: Option<Arc<Line>>) {
        self.bound_to = line.as_ref().and_then(|line| line.local_address());
        if let Some(old) = mem::replace(&mut self.line, line)
            && !self.line.as_ref().is_some_and(|new| Arc::ptr_eq(new, &old))
        {
            old.stop_receiving();
        }
    }
}

/// The addresses to try, in order. IPv4 comes first, because old peers listen on nothing else.
fn usable(mut addresses: Vec<SocketAddr>, line: Option<&Line>) -> Result<Vec<SocketAddr>> {
    addresses.retain(|&address| line.is_none_or(|line| line.reaches(address)));
    addresses.sort_by_key(SocketAddr::is_ipv6);
    // The system takes "any address" to mean this host, and that is where the answer comes from.
    for address in addresses.iter_mut().filter(|address| address.ip().is_unspecified()) {
        match address {
            SocketAddr::V4(address) => address.set_ip(Ipv4Addr::LOCALHOST),
            SocketAddr::V6(address) => address.set_ip(Ipv6Addr::LOCALHOST),
        }
    }
    if addresses.is_empty() {
        let message = "the host has no address of the family that the socket is bound to";
        return Err(Error::new(ErrorKind::Unresolved, message));
    }
    Ok(addresses)
}
