//! Spreads packets out in time.

use std::time::Duration;

use crate::time::{Time, seconds};

/// A timer that fires late loses no airtime, up to this much.
const CATCH_UP: Duration = Duration::from_millis(2);
/// Faster than this, packets leave in batches: a wake-up for each would cost more than it gains.
const BATCH_INTERVAL: Duration = Duration::from_micros(200);

#[derive(Clone, Debug, Default)]
pub struct Pacer {
    next_slot: Time,
    /// Extra wait after the slot, so that a batch builds up.
    batching: Duration,
}

impl Pacer {
    pub fn next_slot(&self) -> Time {
        self.next_slot + self.batching
    }

    /// Pays for a packet. Unused airtime is kept for up to `saved`.
    pub fn charge(&mut self, now: Time, bytes: usize, rate: f64, saved: Duration) {
        let airtime = seconds(bytes as f64 / rate);
        self.next_slot = self.next_slot.max(now - saved.max(CATCH_UP)) + airtime;
        let has_caught_up = self.next_slot > now;
        self.batching =
            if has_caught_up { BATCH_INTERVAL.saturating_sub(airtime) } else { Duration::ZERO };
    }

    /// Forgives debt that was run up at a lower rate.
    pub fn hasten(&mut self, latest: Time) {
        self.next_slot = self.next_slot.min(latest);
    }
}
