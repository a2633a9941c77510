//! Finds out whether a link that seems full really is, as BBR's ProbeBW does.
//!
//! Jitter, slots or a wandering route can pass for a standing queue, and then nothing makes the
//! rate grow. So the sender aims at a longer queue for a while. If that queue forms, the link is
//! full. If not, the rate grows until it does.

/// The rounds between two probes double from the first number to the second while they gain nothing.
const FEWEST_ROUNDS: f64 = 4.0;
const MOST_ROUNDS: f64 = 64.0;
/// The link is full once the queue has grown by this share of the lift.
const FORMED: f64 = 0.3;
/// A probe has gained if the capacity has risen by this factor.
const GAIN: f64 = 1.5;

#[derive(Clone, Debug, Default)]
pub struct BandwidthProbe {
    /// How much longer a queue to aim at. 0 between probes.
    lift: f64,
    queue_before: f64,
    capacity_before: f64,
    doubtful_rounds: f64,
    interval: f64,
}

impl BandwidthProbe {
    pub fn lift(&self) -> f64 {
        self.lift
    }

    /// A round has seemed to fill the link with at least `queue`, which may not have been one.
    pub fn on_doubtful_round(&mut self, queue: f64, capacity: f64, lift: f64) {
        self.doubtful_rounds += 1.0;
        if self.lift == 0.0 && self.doubtful_rounds >= self.interval.max(FEWEST_ROUNDS) {
            (self.lift, self.queue_before, self.capacity_before) = (lift, queue, capacity);
        }
    }

    /// `queue` is the least of the last round trip.
    pub fn on_queue(&mut self, queue: f64, capacity: f64) {
        if queue > self.queue_before + FORMED * self.lift {
            self.stop(capacity);
        }
    }

    pub fn stop(&mut self, capacity: f64) {
        if std::mem::take(&mut self.lift) > 0.0 {
            let longer = (2.0 * self.interval.max(FEWEST_ROUNDS)).min(MOST_ROUNDS);
            self.interval = if capacity > GAIN * self.capacity_before { 0.0 } else { longer };
            self.doubtful_rounds = 0.0;
        }
    }
}
