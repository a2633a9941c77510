//! One direction of a bad link. The `Simulated` keys put it in front of a connection's socket, and
//! the simulator joins its endpoints with it.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::settings::LinkModel;
use crate::time::{Time, seconds};
use crate::wire::IP_UDP_HEADERS;

/// Even the shortest queue holds four full packets.
const SMALLEST_QUEUE_BYTES: f64 = 6000.0;
/// A long delay on a fast link must not hold memory without bound.
const MOST_PACKETS_UNDER_WAY: usize = 32_768;

/// Packets of any type `P` on their way over a [`LinkModel`].
#[derive(Debug)]
pub struct Link<P> {
    pub model: LinkModel,
    /// When the bottleneck will have sent all that it holds.
    pub busy_until: Time,
    rng: StdRng,
    in_burst: bool,
    /// By arrival time, then by order of sending.
    under_way: BTreeMap<(Time, u64), P>,
    scheduled: u64,
}

impl<P: Clone> Link<P> {
    pub fn new(model: LinkModel, seed: u64) -> Self {
        Self {
            model,
            busy_until: Time::ZERO,
            rng: StdRng::seed_from_u64(seed),
            in_burst: false,
            under_way: BTreeMap::new(),
            scheduled: 0,
        }
    }

    /// Puts a packet with `length` bytes of UDP payload on the link.
    pub fn send(&mut self, now: Time, length: usize, packet: P) {
        let mut leaves = now;
        if let Some(rate) = self.model.rate {
            if self.busy_until - now > self.model.queue.max(seconds(SMALLEST_QUEUE_BYTES / rate)) {
                return;
            }
            leaves = self.busy_until.max(now) + seconds((length + IP_UDP_HEADERS) as f64 / rate);
            self.busy_until = leaves;
        }
        if self.loses() || self.under_way.len() >= MOST_PACKETS_UNDER_WAY {
            return;
        }
        if self.chance(self.model.duplicates) {
            self.schedule(leaves, packet.clone());
        }
        self.schedule(leaves, packet);
    }

    pub fn next_arrival(&self) -> Option<Time> {
        self.under_way.first_key_value().map(|(&(at, _), _)| at)
    }

    /// Takes the next packet that has arrived by `now`.
    pub fn receive(&mut self, now: Time) -> Option<P> {
        let first = self.under_way.first_entry()?;
        (first.key().0 <= now).then(|| first.remove())
    }

    fn schedule(&mut self, leaves: Time, packet: P) {
        let jitter = self.model.jitter.mul_f64(self.rng.random());
        self.scheduled += 1;
        self.under_way.insert((leaves + self.model.delay + jitter, self.scheduled), packet);
    }

    /// A two-state chain whose long-run share is `loss` and whose runs average `burst`.
    fn loses(&mut self) -> bool {
        let LinkModel { loss, burst, .. } = self.model;
        if burst <= 1.0 || loss >= 1.0 {
            return self.chance(loss);
        }
        let probability =
            if self.in_burst { 1.0 - 1.0 / burst } else { loss / (burst * (1.0 - loss)) };
        self.in_burst = self.chance(probability);
        self.in_burst
    }

    fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.rng.random::<f64>() < probability
    }
}
