//! The sender's model of the bottleneck: when it will have sent all that it holds.

use super::sample::Sample;

#[derive(Clone, Debug, Default)]
pub struct Bottleneck {
    free_at: f64,
    sent_bytes: f64,
    /// When it last began from empty, and the bytes that were sent before.
    busy_since: (f64, f64),
}

impl Bottleneck {
    pub fn free_at(&self) -> f64 {
        self.free_at
    }

    pub fn sent_bytes(&self) -> f64 {
        self.sent_bytes
    }

    /// The bytes sent since it was last empty.
    pub fn busy_bytes(&self) -> f64 {
        self.sent_bytes - self.busy_since.1
    }

    pub fn add(&mut self, now: f64, size: f64, rate: f64) {
        if self.free_at < now {
            self.restart(now);
        }
        self.free_at += size / rate;
        self.sent_bytes += size;
    }

    /// Takes the bottleneck to be empty.
    pub fn restart(&mut self, now: f64) {
        (self.free_at, self.busy_since) = (now, (now, self.sent_bytes));
    }

    /// Works the queue out anew, from a packet that waited `queue` and all that was sent after it.
    pub fn correct(&mut self, sample: &Sample, queue: f64, rate: f64) {
        let behind = self.sent_bytes - sample.stamp.sent_bytes + sample.size;
        self.free_at = sample.sent + queue + behind / rate;
        let (since, before) = self.busy_since;
        if before >= sample.stamp.sent_bytes {
            // Airtime that went unused since then is gone.
            self.free_at = self.free_at.max(since + self.busy_bytes() / rate);
        }
    }
}
