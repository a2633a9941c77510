//! When to ask a quiet peer for an acknowledgement. That covers lost last packets and outages.

use std::time::Duration;

use crate::settings::Settings;
use crate::time::{Time, seconds};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(5);
const LONGEST_INTERVAL: Duration = Duration::from_millis(250);
/// Probes take at most this share of the rate.
const AIRTIME_SHARE: f64 = 0.05;

#[derive(Clone, Debug, Default)]
pub struct Prober {
    /// The last acknowledgement, or the first packet after all had been acknowledged.
    waiting_since: Time,
    last_probe: Time,
    pub tries: u32,
}

impl Prober {
    pub fn restart(&mut self, now: Time) {
        (self.waiting_since, self.tries) = (now, 0);
    }

    pub fn silence(&self, now: Time) -> Duration {
        now - self.waiting_since
    }

    pub fn on_probe(&mut self, now: Time) {
        (self.last_probe, self.tries) = (now, self.tries.saturating_add(1));
    }

    /// `airtime` is what a probe takes at the current rate, in seconds.
    pub fn next(&self, settings: &Settings, timeout: Duration, airtime: f64) -> Time {
        if self.tries == 0 {
            return self.waiting_since + timeout;
        }
        if settings.rto_factor.is_some() || settings.rto_constant.is_some() {
            return self.last_probe + timeout;
        }
        let interval = (self.silence(self.last_probe) / 8)
            .clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL)
            .max(seconds(airtime / AIRTIME_SHARE))
            .min(settings.maximum_rto.unwrap_or(Duration::MAX).max(SHORTEST_INTERVAL))
            .max(settings.minimum_rto.unwrap_or_default());
        self.last_probe + interval
    }
}
