//! The probe time-out (RFC 9002, section 6.2): when to ask a quiet peer for an acknowledgement.
//! That covers lost last packets and outages. Unlike the RFC's, it does not double, since a link
//! that comes back should be noticed at once.

use std::time::Duration;

use super::rtt::Rtt;
use crate::settings::Settings;
use crate::time::{Time, seconds};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(5);
const LONGEST_INTERVAL: Duration = Duration::from_millis(250);
/// Probes take at most this share of the rate.
const AIRTIME_SHARE: f64 = 0.05;
/// They slow down to this on a link that they have flooded.
const LONGEST_INTERVAL_IF_FLOODED: Duration = Duration::from_secs(10);
/// If they may have, the interval is one part in so many of the time that this has lasted.
const SUSPICION_PARTS: u32 = 200;
const DEFAULT_RTO_FACTOR: f64 = 2.0;
/// A path is stale once the first probe is overdue and this many have left. It is down after more
/// probes and more time, since that may cost money on a standby path.
const PROBES_UNTIL_STALE: u32 = 3;
const PROBES_UNTIL_DOWN: u32 = 7;
/// A lossy path gets this many more for each share of its loss, since losses come in runs.
const PROBES_PER_LOSS: f64 = 30.0;
const STALE_UNTIL_DOWN: Duration = Duration::from_millis(500);

/// How sure it is that a path has failed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Silence {
    #[default]
    None,
    /// Other paths take over its data.
    Stale,
    /// The application is told, and standby paths take over too.
    Down,
}

/// The original's time-out, `(rtt + constant) * factor`, which a configuration may ask for.
#[derive(Clone, Copy, Debug)]
struct Formula {
    constant: Duration,
    factor: f64,
    backs_off: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Pto {
    /// The last acknowledgement, or the first packet after all had been acknowledged.
    waiting_since: Time,
    first_probe: Time,
    last_probe: Time,
    /// No probe is repeated before this, since other connections have their turns.
    turn: Time,
    verdict: Silence,
    /// When the first and the last answers came to probes that were too old to count.
    late_answers: Option<(Time, Time)>,
    /// When the probes were last suspected of keeping their own answers out.
    suspected_at: Time,
    pto_count: u32,
    formula: Option<Formula>,
    minimum: Duration,
    maximum: Duration,
    longest_interval: Duration,
}

impl Pto {
    pub fn configure(&mut self, settings: &Settings) {
        let has_formula = settings.rto_factor.is_some() || settings.rto_constant.is_some();
        self.formula = has_formula.then(|| Formula {
            constant: settings.rto_constant.unwrap_or_default(),
            factor: settings.rto_factor.unwrap_or(DEFAULT_RTO_FACTOR),
            backs_off: settings.rto_backoff,
        });
        self.minimum = settings.minimum_rto.unwrap_or_default();
        self.maximum = settings.maximum_rto.unwrap_or(Duration::MAX);
    }

    pub fn set_longest_interval(&mut self, interval: Option<Duration>) {
        self.longest_interval = interval.unwrap_or_default();
    }

    pub fn restart(&mut self, now: Time) {
        (self.waiting_since, self.pto_count, self.verdict) = (now, 0, Silence::None);
        self.late_answers = None;
    }

    /// If such answers keep coming, the link is slower than was thought, and the probes stand in its
    /// queue. After an outage in which the link held them, they come all at once.
    pub fn on_late_answer(&mut self, now: Time) {
        self.late_answers.get_or_insert((now, now)).1 = now;
    }

    pub fn suspect_flood(&mut self, now: Time) {
        self.suspected_at = now;
    }

    pub fn is_probing(&self) -> bool {
        self.pto_count > 0
    }

    pub fn waiting_since(&self) -> Time {
        self.waiting_since
    }

    pub fn silence(&self, now: Time) -> Duration {
        now - self.waiting_since
    }

    pub fn verdict(&self) -> Silence {
        self.verdict
    }

    /// `timeout` is how long the answer to a probe may take, and `loss` is the path's usual share.
    pub fn on_probe(&mut self, now: Time, timeout: Duration, loss: f64) {
        if !self.is_probing() {
            self.first_probe = now;
        }
        (self.last_probe, self.pto_count) = (now, self.pto_count.saturating_add(1));
        let overdue = self.first_probe + timeout;
        let unexplained = self.pto_count.saturating_sub((PROBES_PER_LOSS * loss) as u32);
        if unexplained >= PROBES_UNTIL_DOWN && now >= overdue + STALE_UNTIL_DOWN {
            self.verdict = Silence::Down;
        } else if unexplained >= PROBES_UNTIL_STALE && now >= overdue {
            self.verdict = self.verdict.max(Silence::Stale);
        }
    }

    /// Takes a turn for the next probe, if one has left at `now`.
    pub fn space_probes(&mut self, now: Time, next_turn: impl Fn() -> Time) {
        if self.is_probing() && self.last_probe == now {
            self.turn = next_turn();
        }
    }

    /// How long an acknowledgement may take, if the peer can hold it back for `ack_delay`.
    pub fn timeout(&self, rtt: &Rtt, ack_delay: Duration, pto_count: u32) -> Duration {
        let timeout = match self.formula {
            Some(Formula { constant, factor, backs_off }) => {
                let backoff = if backs_off { f64::from(pto_count) + 1.0 } else { 1.0 };
                seconds(rtt.smoothed().saturating_add(constant).as_secs_f64() * factor * backoff)
            }
            None => rtt.smoothed() + 4 * rtt.rttvar() + ack_delay,
        };
        timeout.min(self.maximum).max(self.minimum).max(Duration::from_millis(1))
    }

    /// When the next probe is due. `airtime` is what one takes at the current rate, in seconds.
    pub fn next(&self, rtt: &Rtt, ack_delay: Duration, airtime: f64) -> Time {
        if !self.is_probing() {
            return self.waiting_since + self.timeout(rtt, ack_delay, 0);
        }
        if self.formula.is_some() {
            return self.turn.max(self.last_probe + self.timeout(rtt, ack_delay, self.pto_count));
        }
        let flooded = self.late_answers.map_or(Duration::ZERO, |(first, last)| last - first);
        let for_flood = (flooded / 8).max(self.silence(self.suspected_at) / SUSPICION_PARTS);
        let interval = (self.silence(self.last_probe) / 8)
            .clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL.max(self.longest_interval))
            .max(seconds(airtime / AIRTIME_SHARE))
            .max(for_flood.min(LONGEST_INTERVAL_IF_FLOODED))
            .min(self.maximum.max(SHORTEST_INTERVAL))
            .max(self.minimum);
        self.turn.max(self.last_probe + interval)
    }
}
