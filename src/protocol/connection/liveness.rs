//! Heartbeats, and noticing that the peer has gone silent or come back.

use std::time::Duration;

use crate::settings::Settings;
use crate::time::{Time, earliest};

const SHORTEST_WARNING_INTERVAL: Duration = Duration::from_millis(500);
const SHORTEST_KEEP_ALIVE: Duration = Duration::from_millis(10);

#[derive(Clone, Debug)]
pub struct Liveness {
    last_heard: Time,
    last_sent: Time,
    last_warning: Option<Time>,
    has_heard_peer: bool,
}

impl Liveness {
    pub fn new(now: Time) -> Self {
        Self { last_heard: now, last_sent: now, last_warning: None, has_heard_peer: false }
    }

    pub fn has_heard_peer(&self) -> bool {
        self.has_heard_peer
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
        self.has_heard_peer = true;
        let silence = now - std::mem::replace(&mut self.last_heard, now);
        self.last_warning.take().map(|_| silence)
    }

    /// A `greeting` interval applies even with heartbeats off.
    pub fn heartbeat_time(&self, settings: &Settings, greeting: Option<Duration>) -> Option<Time> {
        let usual = settings.send_heartbeats.then(|| settings.keep_alive.max(SHORTEST_KEEP_ALIVE));
        usual.into_iter().chain(greeting).min().map(|interval| self.last_sent + interval)
    }

    pub fn give_up_time(&self, settings: &Settings) -> Option<Time> {
        settings.silence_timeout.map(|timeout| self.last_heard + timeout)
    }

    pub fn next_timer(&self, settings: &Settings) -> Option<Time> {
        earliest([Some(self.warning_time(settings)), self.give_up_time(settings)])
    }

    /// The silence to warn of, if a warning is due.
    pub fn take_warning(&mut self, now: Time, settings: &Settings) -> Option<Duration> {
        (self.warning_time(settings) <= now).then(|| {
            self.last_warning = Some(now);
            now - self.last_heard
        })
    }

    /// As in the original: at the first whole interval past two missed heartbeats, then at each.
    fn warning_time(&self, settings: &Settings) -> Time {
        let interval = settings.warning_interval.max(SHORTEST_WARNING_INTERVAL);
        self.last_warning.map_or_else(
            || {
                let intervals = 2.0 * settings.keep_alive.div_duration_f64(interval);
                self.last_heard + interval.saturating_mul((intervals as u32).saturating_add(1))
            },
            |last| last + interval,
        )
    }
}
