//! The round-trip estimate, and the time-outs that follow from it.

use std::time::Duration;

use crate::settings::Settings;
use crate::time::seconds;

pub const ASSUMED_ROUND_TRIP: Duration = Duration::from_millis(100);
const SHORTEST: Duration = Duration::from_micros(20);
const LONGEST: Duration = Duration::from_secs(60);
const DEFAULT_RTO_FACTOR: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct RoundTrip {
    pub smoothed: Duration,
    pub variation: Duration,
    pub least: Duration,
    samples: u32,
    is_assumed: bool,
}

impl RoundTrip {
    /// The handshake's figure stands only until the first sample, since a repeated request
    /// inflates it.
    pub fn new(handshake: Option<Duration>, settings: &Settings) -> Self {
        let start = handshake.or(settings.initial_rtt).unwrap_or(ASSUMED_ROUND_TRIP);
        let smoothed = start.clamp(SHORTEST, LONGEST);
        let is_assumed = handshake.is_none();
        Self { smoothed, variation: smoothed / 2, least: smoothed, samples: 0, is_assumed }
    }

    pub fn measured(&self) -> Option<Duration> {
        (!self.is_assumed).then_some(self.smoothed)
    }

    pub fn add(&mut self, sample: Duration) {
        let sample = sample.clamp(SHORTEST, LONGEST);
        self.samples = (self.samples + 1).min(8);
        if self.samples == 1 {
            (self.variation, self.least) = (sample / 2, sample);
        } else {
            self.variation = (self.variation * 3 + sample.abs_diff(self.smoothed)) / 4;
        }
        self.smoothed = (self.smoothed * (self.samples - 1) + sample) / self.samples;
        self.least = self.least.min(sample);
        self.is_assumed = false;
    }

    /// How long an acknowledgement may take, if the peer can hold it back for `ack_delay`.
    pub fn timeout(&self, settings: &Settings, ack_delay: Duration, tries: u32) -> Duration {
        let timeout = if settings.rto_factor.is_some() || settings.rto_constant.is_some() {
            let base = self.smoothed.saturating_add(settings.rto_constant.unwrap_or_default());
            let backoff = if settings.rto_backoff { f64::from(tries) + 1.0 } else { 1.0 };
            seconds(
                base.as_secs_f64() * settings.rto_factor.unwrap_or(DEFAULT_RTO_FACTOR) * backoff,
            )
        } else {
            self.smoothed + 4 * self.variation + ack_delay
        };
        let timeout = timeout.min(settings.maximum_rto.unwrap_or(Duration::MAX));
        timeout.max(settings.minimum_rto.unwrap_or_default()).max(Duration::from_millis(1))
    }
}
