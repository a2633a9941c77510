//! Heartbeats, and noticing that the peer has gone silent or come back. Two ends that can tell
//! each other their intervals judge each other by those.

use std::time::Duration;

use crate::protocol::path::Path;
use crate::protocol::timing::heartbeat_interval;
use crate::settings::Settings;
use crate::time::Time;
use crate::wire::native::KeepAlive;

const SHORTEST_WARNING_INTERVAL: Duration = Duration::from_millis(500);
const SHORTEST_KEEP_ALIVE: Duration = Duration::from_millis(10);
/// A change in the default interval by less than this factor is not worth a packet.
const NOTABLE_CHANGE: f64 = 1.5;

#[derive(Clone, Debug)]
pub struct Liveness {
    last_heard: Time,
    last_sent: Time,
    last_warning: Option<Time>,
    has_heard_peer: bool,
    /// Whether this silence has had its ping.
    has_asked: bool,
    /// Between our heartbeats.
    interval: Duration,
    /// Whether that is by choice, ours or the peer's, rather than for a slow link.
    is_chosen: bool,
    /// What the peer has told.
    peer: Option<KeepAlive>,
}

impl Liveness {
    pub fn new(now: Time) -> Self {
        Self {
            last_heard: now,
            last_sent: now,
            last_warning: None,
            has_heard_peer: false,
            has_asked: false,
            interval: Settings::DEFAULT_KEEP_ALIVE,
            is_chosen: false,
            peer: None,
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
        (self.has_heard_peer, self.has_asked) = (true, false);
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

    /// How often the peer should be heard.
    pub fn peer_interval(&self) -> Duration {
        self.peer.map(|peer| peer.interval).filter(|told| !told.is_zero()).unwrap_or(self.interval)
    }

    /// A `greeting` interval applies even with heartbeats off.
    pub fn heartbeat_time(&self, settings: &Settings, greeting: Option<Duration>) -> Option<Time> {
        self.interval(settings)
            .into_iter()
            .chain(greeting)
            .min()
            .map(|interval| self.last_sent + interval)
    }

    /// When to ping a peer whose heartbeats may be too rare for our silence time-out.
    pub fn ask_time(&self, settings: &Settings) -> Option<Time> {
        let timeout =
            settings.silence_timeout.filter(|_| settings.send_heartbeats && !self.has_asked)?;
        Some(self.last_heard + timeout / 2)
    }

    pub fn on_asked(&mut self) {
        self.has_asked = true;
    }

    pub fn give_up_time(&self, settings: &Settings) -> Option<Time> {
        settings.silence_timeout.map(|timeout| self.last_heard + timeout)
    }

    /// The silence to warn of, if a warning is due.
    pub fn take_warning(&mut self, now: Time, settings: &Settings) -> Option<Duration> {
        (self.warning_time(settings) <= now).then(|| {
            self.last_warning = Some(now);
            now - self.last_heard
        })
    }

    /// As in the original: at the first whole interval past two missed heartbeats, then at each.
    pub fn warning_time(&self, settings: &Settings) -> Time {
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
