//! How long to wait for one peer's acknowledgement: RFC 6298, adapted to links that lose a lot.

use std::time::Duration;

use super::receiver::ACK_TRAIN;
use crate::time::Time;

/// Before any measurement: more than a round trip over a geostationary satellite.
const FIRST_TIMEOUT: Duration = Duration::from_millis(750);
/// Covers a peer whose thread is scheduled late.
const SMALLEST_MARGIN: Duration = Duration::from_millis(75);
/// The time-out grows by this factor. Doubling would make the mean wait at 50% loss unbounded.
const BACKOFF: f64 = 1.5;
/// Backing off stops here, unless acknowledgements have been seen to take longer.
const USUAL_CEILING: Duration = Duration::from_secs(4);
const HIGHEST_CEILING: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug)]
pub struct ResendTimer {
    /// The smoothed round trip and its mean deviation.
    estimate: Option<(Duration, Duration)>,
    timeout: Duration,
    ceiling: Duration,
    next_backoff: Time,
}

impl ResendTimer {
    pub fn new() -> Self {
        Self {
            estimate: None,
            timeout: FIRST_TIMEOUT,
            ceiling: USUAL_CEILING,
            next_backoff: Time::ZERO,
        }
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// A message that was sent once has been acknowledged after `round_trip`.
    pub fn measure(&mut self, round_trip: Duration) {
        let (mean, deviation) = match self.estimate {
            None => (round_trip, round_trip / 2),
            Some((mean, deviation)) => {
                ((mean * 7 + round_trip) / 8, (deviation * 3 + mean.abs_diff(round_trip)) / 4)
            }
        };
        self.estimate = Some((mean, deviation));
        self.timeout = mean + (deviation * 4).max(SMALLEST_MARGIN) + ACK_TRAIN;
        self.ceiling = USUAL_CEILING.max(self.timeout);
    }

    /// A resent message has been acknowledged, `waited` after it first left. That measures
    /// nothing, but the round trip may be that long, so the timeout must be able to pass it.
    pub fn allow_for(&mut self, waited: Duration) {
        self.ceiling = self.ceiling.max((waited * 2).min(HIGHEST_CEILING));
    }

    /// Messages have timed out. Those that do so within one timeout count as one event.
    pub fn back_off(&mut self, now: Time) {
        if now >= self.next_backoff {
            self.timeout = self.timeout.mul_f64(BACKOFF).min(self.ceiling);
            self.next_backoff = now + self.timeout;
        }
    }
}
