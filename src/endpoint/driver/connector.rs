//! A connect that is under way. A host's addresses are raced, as in RFC 8305, section 5.
//!
//! A listener opens a connection when its cookie comes back. So once one address has sent a
//! cookie, the others pause, and no listener is left with a connection that nobody uses.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::config::Config;
use crate::net::dtls::{Context, Session};
use crate::net::{self, Datagram};
use crate::protocol::Connection;
use crate::settings::Settings;
use crate::time::{Time, earliest};
use crate::{Error, ErrorKind, Result, State};

/// The RFC's Connection Attempt Delay, and the least that it may shrink to.
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);
const SHORTEST_ATTEMPT_DELAY: Duration = Duration::from_millis(10);
/// The least time for which the others pause.
const SHORTEST_LEAD: Duration = Duration::from_secs(5);
/// The least time that silent addresses get after another has refused us.
const SHORTEST_GRACE: Duration = Duration::from_secs(1);

/// The handshake with one address.
pub struct Attempt {
    pub connection: Connection,
    pub dtls: Option<Arc<Session>>,
    started: Time,
    has_led: bool,
}

impl Attempt {
    fn is_answered(&self) -> bool {
        self.has_led || self.dtls.as_ref().is_some_and(|session| session.has_heard_peer())
    }

    fn runs(&self, lead_ends: Option<Time>) -> bool {
        self.has_led || lead_ends.is_none()
    }
}

#[derive(Default)]
pub struct Connector {
    /// The name, while it is being looked up.
    unresolved: Option<String>,
    /// What the application allowed. A resume has none, since the protocol keeps its time.
    timeout: Option<Duration>,
    deadline: Time,
    certificates: Option<Context>,
    untried: VecDeque<SocketAddr>,
    tried: Vec<SocketAddr>,
    next_start: Time,
    attempts: Vec<Attempt>,
    /// Until when only those that have a cookie go on.
    lead_ends: Option<Time>,
    /// When to give up the addresses that have not answered.
    grace_ends: Option<Time>,
    /// The failure that says most.
    failure: Option<Error>,
    /// The system's last refusal to send, which explains a silence better than anything else.
    send_error: Option<io::Error>,
}

impl Connector {
    pub fn new(now: Time, host: &str, timeout: Duration, certificates: Option<Context>) -> Self {
        let (unresolved, deadline) = (Some(host.to_owned()), now + timeout);
        Self { unresolved, timeout: Some(timeout), deadline, certificates, ..Self::default() }
    }

    pub fn resuming(now: Time, connection: Connection) -> Self {
        let tried = vec![connection.peer()];
        let attempts = vec![Attempt { connection, dtls: None, started: now, has_led: false }];
        Self { tried, attempts, ..Self::default() }
    }

    pub fn is_resume(&self) -> bool {
        self.timeout.is_none()
    }

    /// The deadline tells this connect from an earlier one whose look-up is still running.
    pub fn awaits_addresses(&self, deadline: Time) -> bool {
        self.unresolved.is_some() && self.deadline == deadline
    }

    /// The families take turns (section 4). IPv4 leads, since old peers listen on nothing else.
    pub fn set_addresses(&mut self, addresses: impl Iterator<Item = SocketAddr>) {
        let mut counts = [0; 2];
        let ranked = addresses.map(|address| {
            let count = &mut counts[usize::from(address.is_ipv6())];
            *count += 1;
            (*count, address)
        });
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_by_key(|(rank, address)| (*rank, address.is_ipv6()));
        self.untried = ranked.into_iter().map(|(_, address)| address).collect();
        self.unresolved = None;
        if self.untried.is_empty() {
            let message = "the host has no address of the family that the socket is bound to";
            self.failure = Some(Error::new(ErrorKind::Unresolved, message));
        }
    }

    pub fn last_tried(&self) -> Option<SocketAddr> {
        self.tried.last().copied()
    }

    /// The attempts that have not paused.
    pub fn running(&self) -> impl Iterator<Item = &Attempt> {
        self.attempts.iter().filter(|attempt| attempt.runs(self.lead_ends))
    }

    pub fn running_mut(&mut self) -> impl Iterator<Item = &mut Attempt> {
        self.attempts.iter_mut().filter(|attempt| attempt.runs(self.lead_ends))
    }

    pub fn is_running(&self) -> bool {
        self.running().next().is_some()
    }

    pub fn next_transmit(&self) -> Option<Time> {
        self.running().filter_map(|attempt| attempt.connection.next_transmit()).min()
    }

    pub fn next_timer(&self) -> Option<Time> {
        let may_start = self.lead_ends.is_none() && !self.untried.is_empty();
        earliest([
            self.unresolved.as_ref().map(|_| self.deadline),
            may_start.then_some(self.next_start),
            self.lead_ends,
            self.grace_ends,
            self.running().filter_map(|attempt| attempt.connection.next_timer()).min(),
        ])
    }

    /// `prepare` sees each handshake before it acts.
    pub fn on_timer(
        &mut self,
        now: Time,
        config: &Config,
        mut prepare: impl FnMut(&mut Connection),
    ) {
        if let Some(host) = self.unresolved.take_if(|_| self.deadline <= now) {
            let message = format!("cannot resolve host {host:?} in time");
            self.failure = Some(Error::new(ErrorKind::Unresolved, message));
        }
        self.lead_ends.take_if(|end| *end <= now);
        if self.lead_ends.is_none()
            && self.next_start <= now
            && let Some(address) = self.untried.pop_front()
        {
            self.start(now, address, config);
        }
        if self.grace_ends.take_if(|end| *end <= now).is_some() {
            self.attempts.retain(Attempt::is_answered);
        }
        for attempt in self.running_mut() {
            prepare(&mut attempt.connection);
            attempt.connection.on_timer(now);
        }
    }

    fn start(&mut self, now: Time, peer: SocketAddr, config: &Config) {
        log::debug!("connecting to {peer}");
        let left = self.deadline - now;
        // A short time-out must still reach the last address.
        let share = left / (self.untried.len() as u32 + 1);
        self.next_start = now + share.clamp(SHORTEST_ATTEMPT_DELAY, ATTEMPT_DELAY);
        self.tried.push(peer);
        let attempt = || {
            let session = |it| Session::connect(it, config.settings.mtu, peer).map(Arc::new);
            let dtls = self.certificates.as_ref().map(session).transpose()?;
            let settings = Settings { connect_timeout: left, ..config.protocol_settings() };
            let connection = Connection::connect(now, settings, peer, net::seeded_rng()?)?;
            Ok(Attempt { connection, dtls, started: now, has_led: false })
        };
        match attempt() {
            Ok(attempt) => self.attempts.push(attempt),
            Err(failure) => self.note_failure(now, now, failure),
        }
    }

    pub fn receive(&mut self, now: Time, via: Option<&Arc<Session>>, datagram: Datagram<'_>) {
        for attempt in &mut self.attempts {
            if attempt.runs(self.lead_ends) && is_same_session(attempt.dtls.as_ref(), via) {
                attempt.connection.receive(now, datagram.ends(), datagram.bytes);
                if !attempt.has_led && attempt.connection.has_cookie() {
                    // The second round trip should take no longer than the first, but may be lost.
                    let lead = (4 * (now - attempt.started)).max(SHORTEST_LEAD);
                    (attempt.has_led, self.lead_ends) = (true, Some(now + lead));
                }
            }
        }
    }

    pub fn on_dtls_failure(&mut self, now: Time, session: &Arc<Session>, failure: Error) {
        let owns = |attempt: &mut Attempt| is_same_session(attempt.dtls.as_ref(), Some(session));
        let failed = self.attempts.extract_if(.., owns).next();
        if let Some(attempt) = failed {
            self.note_failure(now, attempt.started, failure);
        }
    }

    pub fn on_send_error(&mut self, cause: io::Error) {
        self.send_error = Some(cause);
    }

    /// The winner, or the failure once no address is left.
    pub fn poll_outcome(&mut self, now: Time) -> Option<Result<Attempt>> {
        let is_over = |attempt: &Attempt| attempt.connection.state() != State::Connecting;
        while let Some(index) = self.attempts.iter().position(is_over) {
            let attempt = self.attempts.remove(index);
            let Some(failure) = attempt.connection.failure() else { return Some(Ok(attempt)) };
            self.note_failure(now, attempt.started, self.explain(&attempt, failure));
        }
        if self.unresolved.is_some() || !self.attempts.is_empty() || !self.untried.is_empty() {
            return None;
        }
        let failure = self.failure.take()?;
        Some(Err(match &self.send_error {
            Some(cause) => {
                Error::new(failure.kind(), format!("{failure}; sending failed: {cause}"))
            }
            None => failure,
        }))
    }

    fn note_failure(&mut self, now: Time, started: Time, failure: Error) {
        log::debug!("an attempt to connect failed: {failure}");
        self.next_start = now;
        if !self.attempts.iter().any(|attempt| attempt.has_led) {
            self.lead_ends = None;
        }
        if self.deadline <= now {
            self.untried.clear();
        }
        let starts = ATTEMPT_DELAY * self.untried.len() as u32;
        self.grace_ends = Some(now + starts + (now - started).max(SHORTEST_GRACE));
        if self.failure.as_ref().is_none_or(|known| known.kind() == ErrorKind::NoAnswer) {
            self.failure = Some(failure);
        }
    }

    /// The protocol knows only its own address, the time that was left for it, and nothing of DTLS.
    fn explain(&self, attempt: &Attempt, failure: Error) -> Error {
        let Some(timeout) = self.timeout.filter(|_| failure.kind() == ErrorKind::NoAnswer) else {
            return failure;
        };
        let tried: Vec<_> = self.tried.iter().map(SocketAddr::to_string).collect();
        let (tried, waited) = (tried.join(" or "), timeout.as_millis());
        let silence = format!("no answer from {tried} within {waited} ms");
        match attempt.dtls.as_ref().filter(|session| !session.is_established()) {
            Some(session) if session.has_heard_peer() => Error::new(
                ErrorKind::HandshakeIncomplete,
                format!("the DTLS handshake began, but then {silence}"),
            ),
            Some(_) => Error::new(failure.kind(), format!("{silence}; it may not be using DTLS")),
            None => Error::new(failure.kind(), silence),
        }
    }
}

/// Whether both are the same DTLS session, or both are none.
pub fn is_same_session(first: Option<&Arc<Session>>, second: Option<&Arc<Session>>) -> bool {
    first.map(Arc::as_ptr) == second.map(Arc::as_ptr)
}
