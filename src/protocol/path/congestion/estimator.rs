//! Reads the delivery rate from when packets arrive.

use std::collections::VecDeque;

use super::sample::{Counts, Sample};
use crate::protocol::buffer_pool::shrink_if_sparse;

/// Fewer samples than this give too noisy a rate, however long they took.
const FEWEST_SAMPLES: usize = 4;
/// Packets that arrive this much further apart than they left have queued behind each other.
const CLEAR_SPREAD: f64 = 1.25;

/// What the samples of about one round trip show.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// Bytes a second through the bottleneck. Lost packets count, since they took airtime too.
    pub delivery_rate: f64,
    /// The time over which that was measured.
    pub span: f64,
    /// The shortest wait in the queue, among all the packets and among the later half.
    pub least_queue: f64,
    pub recent_queue: f64,
    pub longest_queue: f64,
    /// False if the application left airtime unused.
    pub is_backlogged: bool,
    pub has_paused: bool,
    pub counts: Counts,
}

#[derive(Clone, Debug, Default)]
pub struct Estimator {
    samples: VecDeque<Sample>,
}

impl Estimator {
    pub fn clear(&mut self) {
        self.samples.clear();
    }

    /// Keeps only the samples since the application last let the link fall idle.
    pub fn forget_rests(&mut self) {
        let rests = self.newest().map(|newest| newest.stamp.rests);
        self.samples.retain(|sample| Some(sample.stamp.rests) == rests);
    }

    pub fn newest(&self) -> Option<&Sample> {
        self.samples.back()
    }

    /// Keeps the samples of the last `span` seconds.
    pub fn add(&mut self, sample: Sample, span: f64) {
        self.samples.push_back(sample);
        while self.samples.len() > FEWEST_SAMPLES
            && sample.arrived - self.samples[1].arrived >= span
        {
            self.samples.pop_front();
        }
        shrink_if_sparse(&mut self.samples);
    }

    pub fn read(&self, queue_of: impl Fn(&Sample) -> f64) -> Option<Reading> {
        let (oldest, newest) = (self.samples.front()?, self.samples.back()?);
        let span = newest.arrived - oldest.arrived;
        let bytes = newest.stamp.sent_bytes - oldest.stamp.sent_bytes;
        if span <= 0.0 || bytes <= 0.0 {
            return None;
        }
        let half = self.samples.len() / 2;
        let bounds = |range| {
            let queues = self.samples.range(range).map(&queue_of);
            queues.fold((f64::INFINITY, 0.0_f64), |(low, high), queue| {
                (low.min(queue), high.max(queue))
            })
        };
        let (earlier, later) = (bounds(1..half), bounds(half..self.samples.len()));
        // One step in the route's delay spreads only one of the halves.
        let is_spread = |from: &Sample, to: &Sample| {
            to.arrived - from.arrived > CLEAR_SPREAD * (to.sent - from.sent)
        };
        let (middle, counts) = (&self.samples[half], newest.counts.since(oldest.counts));
        Some(Reading {
            delivery_rate: bytes / span,
            span,
            least_queue: earlier.0.min(later.0),
            recent_queue: later.0,
            longest_queue: earlier.1.max(later.1).max(queue_of(oldest)),
            is_backlogged: newest.stamp.rests == oldest.stamp.rests
                || (is_spread(oldest, middle) && is_spread(middle, newest)),
            has_paused: newest.stamp.pauses != oldest.stamp.pauses,
            counts,
        })
    }
}
