//! Keeping in touch with the peer: heartbeats, noticing that it has gone silent or come back, and
//! asking its listener when it does not answer. Two ends that can tell each other their intervals
//! judge each other by those.

use std::net::SocketAddr;
use std::time::Duration;

use rand::rngs::StdRng;

use super::fallback::Fallback;
use crate::interface::Ends;
use crate::protocol::framing::Framing;
use crate::protocol::path::Path;
use crate::protocol::paths::Paths;
use crate::protocol::restart::RestartWatch;
use crate::protocol::timing::heartbeat_interval;
use crate::settings::Settings;
use crate::time::{Time, earliest};
use crate::wire::native::{KeepAlive, PathId};

const SHORTEST_WARNING_INTERVAL: Duration = Duration::from_millis(500);
const SHORTEST_KEEP_ALIVE: Duration = Duration::from_millis(10);
/// A change in the default interval by less than this factor is not worth a packet.
const NOTABLE_CHANGE: f64 = 1.5;

/// What the deadlines depend on in the rest of the connection.
pub struct Outlook<'a> {
    pub settings: &'a Settings,
    pub paths: &'a Paths,
    pub framing: &'a Framing,
    pub may_send: bool,
    /// Neither side is suspended, and this one has not said its last word.
    pub is_staying: bool,
}

impl Outlook<'_> {
    /// Whether a packet could draw an answer.
    pub fn may_ask(&self) -> bool {
        self.may_send && !self.settings.radio_silence && !self.framing.is_peer_silent()
    }
}

#[derive(Default)]
pub struct Deadlines {
    /// For [`Liveness::try_listener`].
    pub fallback: Option<Time>,
    pub heartbeat: Option<Time>,
    /// For a peer whose heartbeats may be too rare for our silence time-out.
    pub ping: Option<Time>,
    /// For [`Liveness::inquire`].
    pub inquiry: Option<Time>,
    pub warning: Option<Time>,
    give_up: Option<Time>,
}

impl Deadlines {
    #[inline]
    pub fn earliest(&self) -> Option<Time> {
        let Self { fallback, heartbeat, ping, inquiry, warning, give_up } = *self;
        earliest([fallback, heartbeat, ping, inquiry, warning, give_up])
    }
}

#[derive(Debug)]
pub struct Liveness {
    last_heard: Time,
    last_sent: Time,
    last_warning: Option<Time>,
    has_heard_peer: bool,
    /// Whether this silence has had its ping.
    has_pinged: bool,
    /// Between our heartbeats.
    interval: Duration,
    /// Whether that is by choice, ours or the peer's, rather than for a slow link.
    is_chosen: bool,
    /// What the peer has told.
    peer: Option<KeepAlive>,
    fallback: Fallback,
    /// On a client, for as long as the server stays where the listener put it.
    restart_watch: Option<RestartWatch>,
}

impl Liveness {
    pub fn new(now: Time, restart_watch: Option<RestartWatch>) -> Self {
        Self {
            last_heard: now,
            last_sent: now,
            last_warning: None,
            has_heard_peer: false,
            has_pinged: false,
            interval: Settings::DEFAULT_KEEP_ALIVE,
            is_chosen: false,
            peer: None,
            fallback: Fallback::new(now),
            restart_watch,
        }
    }

    pub fn has_heard_peer(&self) -> bool {
        self.has_heard_peer
    }

    /// Whether the present silence has been warned of.
    pub fn has_warned(&self) -> bool {
        self.last_warning.is_some()
    }

    pub fn last_heard(&self) -> Time {
        self.last_heard
    }

    pub fn last_sent(&self) -> Time {
        self.last_sent
    }

    pub fn on_sent(&mut self, now: Time) {
        self.last_sent = now;
    }

    /// The silence that has ended, if it was warned of.
    pub fn on_heard(&mut self, now: Time) -> Option<Duration> {
        (self.has_heard_peer, self.has_pinged) = (true, false);
        self.restart_watch.iter_mut().for_each(RestartWatch::on_peer_heard);
        let silence = now - std::mem::replace(&mut self.last_heard, now);
        self.last_warning.take().map(|_| silence)
    }

    pub fn set_peer_keep_alive(&mut self, keep_alive: KeepAlive) {
        self.peer = Some(keep_alive);
    }

    /// Chooses our interval, and gives what to tell the peer. One that cannot be told expects the
    /// usual interval.
    pub fn choose_interval(
        &mut self,
        settings: &Settings,
        path: &Path,
        can_tell: bool,
    ) -> KeepAlive {
        self.peer = self.peer.filter(|_| can_tell);
        let is_set = settings.keep_alive != Settings::DEFAULT_KEEP_ALIVE;
        let for_link = heartbeat_interval(path);
        let followed = self.peer.filter(|peer| peer.is_set && peer.interval > for_link);
        let chosen = match followed {
            _ if is_set || !can_tell => Some(settings.keep_alive.max(SHORTEST_KEEP_ALIVE)),
            peer => peer.map(|peer| peer.interval),
        };
        let change = for_link.max(self.interval).div_duration_f64(for_link.min(self.interval));
        if chosen.is_some() || self.is_chosen || change > NOTABLE_CHANGE {
            self.interval = chosen.unwrap_or(for_link);
        }
        self.is_chosen = chosen.is_some();
        let interval = if settings.send_heartbeats { self.interval } else { Duration::ZERO };
        KeepAlive { interval, is_set }
    }

    /// How far probes of a silent peer may back off, if heartbeats are rare by choice. Several
    /// must still fit before a silence time-out.
    pub fn longest_probe_interval(&self, settings: &Settings) -> Option<Duration> {
        let for_timeout = settings.silence_timeout.map_or(Duration::MAX, |timeout| timeout / 16);
        (self.is_chosen && self.interval > Settings::DEFAULT_KEEP_ALIVE)
            .then(|| self.interval.min(for_timeout))
    }

    /// Between our heartbeats, unless they are off.
    pub fn interval(&self, settings: &Settings) -> Option<Duration> {
        settings.send_heartbeats.then_some(self.interval)
    }

    #[inline]
    pub fn deadlines(&self, outlook: &Outlook) -> Deadlines {
        let &Outlook { settings, paths, framing, may_send, is_staying } = outlook;
        // Several paths keep themselves alive, and the peer is silent only when every one is.
        let are_pinged = outlook.may_ask() && paths.are_several_open();
        let heartbeat = (self.interval(settings).into_iter())
            .chain(framing.greeting_interval(paths.primary()))
            .min()
            .filter(|_| may_send && !are_pinged && !framing.is_holding())
            .map(|interval| self.last_sent + interval);
        if framing.is_peer_silent() {
            return Deadlines { heartbeat, ..Deadlines::default() };
        }
        let backoff = self.backoff(self.last_sent, settings);
        let may_ping = may_send && settings.send_heartbeats && !self.has_pinged;
        let may_one_answer = are_pinged && settings.send_heartbeats && paths.may_one_answer();
        Deadlines {
            fallback: (self.fallback.next_timer(&paths[0], self.has_heard_peer, backoff))
                .filter(|_| may_send && paths.is_open(0)),
            heartbeat,
            ping: settings.silence_timeout.filter(|_| may_ping).map(|it| self.last_heard + it / 2),
            inquiry: self.restart_watch.as_ref().filter(|_| is_staying).and_then(|watch| {
                let overdue = self.last_heard + self.peer_interval().saturating_mul(5) / 2;
                let overdue = settings.send_heartbeats.then_some(overdue);
                watch.next_timer(self.last_heard, overdue, paths.primary())
            }),
            warning: (!may_one_answer).then(|| self.warning_time(settings)),
            give_up: self.give_up_time(settings, false),
        }
    }

    pub fn give_up_time(&self, settings: &Settings, is_peer_silent: bool) -> Option<Time> {
        settings.silence_timeout.filter(|_| !is_peer_silent).map(|it| self.last_heard + it)
    }

    pub fn on_pinged(&mut self) {
        self.has_pinged = true;
    }

    /// Gives the silence so far.
    pub fn on_warned(&mut self, now: Time) -> Duration {
        self.last_warning = Some(now);
        now - self.last_heard
    }

    /// Gives the ends for a heartbeat to the listener's port; see [`Fallback`].
    pub fn try_listener(&mut self, now: Time, path: &Path) -> Option<Ends> {
        self.fallback.on_try(now, path, self.has_heard_peer);
        Some(Ends { peer: path.fallback()?, ..path.ends() })
    }

    /// True once a server that has not heard its client should move to the listener's port.
    pub fn on_arrival_at_listener(&mut self) -> bool {
        !self.has_heard_peer && self.fallback.on_arrival_at_listener()
    }

    /// The packets that ask the listener whether it still has the connection.
    pub fn inquire(
        &mut self,
        now: Time,
        settings: &Settings,
        paths: &Paths,
        rng: &mut StdRng,
    ) -> Vec<(PathId, Ends, Vec<u8>)> {
        let backoff = self.backoff(now, settings);
        let Some(watch) = &mut self.restart_watch else { return Vec::new() };
        let inquiry = watch.inquire(now, paths.primary(), backoff, rng);
        // The listener has the same port on each of the server's addresses.
        let packet = |id: PathId| {
            let mut ends = paths[id].ends();
            ends.peer.set_port(watch.listener().port());
            (id, ends, inquiry.clone())
        };
        paths.open_ids().map(packet).collect()
    }

    /// Takes a datagram that is not the peer's.
    pub fn is_told_of_restart(&mut self, now: Time, datagram: &[u8]) -> bool {
        self.restart_watch.as_mut().is_some_and(|watch| watch.receive(now, datagram))
    }

    /// The listener cannot speak for a peer that has moved away from it.
    pub fn on_peer_moved(&mut self, peer: SocketAddr, paths: &mut Paths) {
        self.restart_watch.take_if(|watch| !watch.covers(peer));
        paths[0].set_fallback(None);
    }

    pub fn restart_watch(&self) -> Option<&RestartWatch> {
        self.restart_watch.as_ref()
    }

    /// How often the peer should be heard.
    fn peer_interval(&self) -> Duration {
        self.peer.map(|peer| peer.interval).filter(|told| !told.is_zero()).unwrap_or(self.interval)
    }

    /// Where heartbeats are rare by choice, other packets to a silent peer become as rare.
    fn backoff(&self, now: Time, settings: &Settings) -> Duration {
        self.longest_probe_interval(settings).unwrap_or_default().min((now - self.last_heard) / 8)
    }

    /// As in the original: at the first whole interval past two missed heartbeats, then at each.
    fn warning_time(&self, settings: &Settings) -> Time {
        let interval = settings.warning_interval.max(SHORTEST_WARNING_INTERVAL);
        self.last_warning.map_or_else(
            || {
                let intervals = 2.0 * self.peer_interval().div_duration_f64(interval);
                self.last_heard + interval.saturating_mul((intervals as u32).saturating_add(1))
            },
            |last| last + interval,
        )
    }
}
