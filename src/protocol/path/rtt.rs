//! The round-trip estimate (RFC 9002, section 5).

use std::time::Duration;

const INITIAL_RTT: Duration = Duration::from_millis(100);
const SHORTEST: Duration = Duration::from_micros(20);
const LONGEST: Duration = Duration::from_secs(600);

#[derive(Clone, Debug)]
pub struct Rtt {
    smoothed: Duration,
    latest: Duration,
    rttvar: Duration,
    min_rtt: Duration,
    /// Stops counting at 8, where the plain average becomes the RFC's moving one.
    samples: u32,
    is_assumed: bool,
}

impl Rtt {
    /// The handshake's figure stands only until the first sample, since a repeated request
    /// inflates it.
    pub fn new(handshake: Option<Duration>, assumed: Option<Duration>) -> Self {
        let smoothed = handshake.or(assumed).unwrap_or(INITIAL_RTT).clamp(SHORTEST, LONGEST);
        let is_assumed = handshake.is_none();
        Self {
            smoothed,
            latest: smoothed,
            rttvar: smoothed / 2,
            min_rtt: smoothed,
            samples: 0,
            is_assumed,
        }
    }

    pub fn smoothed(&self) -> Duration {
        self.smoothed
    }

    /// Forgets a queue at once when it has gone.
    pub fn recent(&self) -> Duration {
        self.smoothed.min(self.latest)
    }

    pub fn rttvar(&self) -> Duration {
        self.rttvar
    }

    pub fn min_rtt(&self) -> Duration {
        self.min_rtt
    }

    /// The smoothed round trip, unless it is only assumed.
    pub fn measured(&self) -> Option<Duration> {
        (!self.is_assumed).then_some(self.smoothed)
    }

    pub fn add(&mut self, sample: Duration) {
        let sample = sample.clamp(SHORTEST, LONGEST);
        self.samples = (self.samples + 1).min(8);
        if self.samples == 1 {
            (self.rttvar, self.min_rtt) = (sample / 2, sample);
        } else {
            self.rttvar = (self.rttvar * 3 + sample.abs_diff(self.smoothed)) / 4;
        }
        self.smoothed = (self.smoothed * (self.samples - 1) + sample) / self.samples;
        self.min_rtt = self.min_rtt.min(sample);
        (self.latest, self.is_assumed) = (sample, false);
    }
}
