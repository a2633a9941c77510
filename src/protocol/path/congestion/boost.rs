//! By how much to outrun the delivery rate while the queue stays empty.

use super::round::Round;

const GREATEST: f64 = 2.0;
/// The largest first step back towards a recent capacity.
const LONGEST_WAY_BACK: f64 = 0.4;
/// How much of that capacity is remembered from one round to the next.
const PEAK_KEPT: f64 = 0.97;

#[derive(Clone, Debug)]
pub struct Boost {
    share: f64,
    /// The highest recent capacity.
    peak: f64,
}

impl Default for Boost {
    fn default() -> Self {
        Self { share: GREATEST, peak: 0.0 }
    }
}

impl Boost {
    pub fn share(&self) -> f64 {
        self.share
    }

    pub fn stop(&mut self) {
        self.share = 0.0;
    }

    /// The recent capacity has overflowed the buffer, so it is nothing to return to.
    pub fn on_overflow(&mut self) {
        (self.share, self.peak) = (0.0, 0.0);
    }

    pub fn on_capacity(&mut self, capacity: f64) {
        self.peak = self.peak.max(capacity);
    }

    pub fn end_round(&mut self, round: &Round, capacity: f64, packets_in_round: f64) {
        // With few packets to a round, a fiftieth more would be lost in the rounding.
        let least = (0.25 / packets_in_round).clamp(0.02, 0.1);
        let way_back = ((self.peak / capacity - 1.0) / 2.0).min(LONGEST_WAY_BACK);
        self.share = if round.was_always_empty {
            (2.0 * self.share).max(way_back).clamp(least, GREATEST)
        } else if round.was_ever_empty {
            self.share / 2.0
        } else {
            0.0
        };
        self.peak = (PEAK_KEPT * self.peak).max(capacity);
    }
}
