//! Keeps acknowledgements from filling a return path that is far slower than the way here.
//!
//! Now and then an acknowledgement carries a ping, and a second ping follows at once. The time
//! between their arrivals shows the path's rate, and so the airtime of an acknowledgement.

use std::time::Duration;

use super::congestion::Sample;
use crate::time::{Time, seconds};

/// The share of the return path that acknowledgements get.
const AIRTIME_SHARE: f64 = 0.2;
/// The acknowledgements between two pairs double from the first number to the second.
const FEWEST_ACKS_PER_PAIR: u32 = 4;
const MOST_ACKS_PER_PAIR: u32 = 64;
const LEAST_TIME_BETWEEN_PAIRS: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Default)]
pub struct AckPacing {
    acks_per_pair: u32,
    acks_since_eliciting: u32,
    last_eliciting: Time,
    last_ping: Option<Sample>,
    /// By the last two pairs. Jitter can spread one, so the lesser counts.
    airtimes: [f64; 2],
}

impl AckPacing {
    /// The least time between two acknowledgements.
    pub fn spacing(&self) -> Duration {
        seconds(self.airtimes[0].min(self.airtimes[1]) / AIRTIME_SHARE)
    }

    /// Whether the next acknowledgement should begin a pair. That also gives a side that only
    /// receives the round trip, by which it sizes its window.
    pub fn wants_pair(&self, now: Time) -> bool {
        self.acks_since_eliciting + 1 >= self.acks_per_pair.max(FEWEST_ACKS_PER_PAIR)
            && now - self.last_eliciting >= LEAST_TIME_BETWEEN_PAIRS
    }

    pub fn last_eliciting(&self) -> Time {
        self.last_eliciting
    }

    pub fn on_ack_sent(&mut self) {
        self.acks_since_eliciting = self.acks_since_eliciting.saturating_add(1);
    }

    /// Data has the rate control, and its packets carry acknowledgements along.
    pub fn on_eliciting_sent(&mut self, now: Time) {
        (self.acks_since_eliciting, self.last_eliciting) = (0, now);
    }

    pub fn on_ping_sent(&mut self, now: Time) {
        if self.wants_pair(now) {
            let acks = 2 * self.acks_per_pair.max(FEWEST_ACKS_PER_PAIR);
            self.acks_per_pair = acks.min(MOST_ACKS_PER_PAIR);
        }
        self.on_eliciting_sent(now);
    }

    pub fn on_ping_sample(&mut self, second: Sample) {
        if let Some(first) = self.last_ping.replace(second)
            && let Some(rate) = first.pair_rate(&second)
        {
            self.airtimes = [self.airtimes[1], first.size / rate];
        }
    }
}
