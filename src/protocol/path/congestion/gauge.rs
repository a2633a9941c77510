//! Reads the bottleneck's rate and queue from when packets arrive.

use std::collections::VecDeque;

/// Fewer samples than this give too noisy a rate, however long they took.
const FEWEST_SAMPLES: usize = 4;
const JITTER_MARGIN: f64 = 1.5;
/// Seconds; less may be jitter.
const CLEAR_SPREAD: f64 = 0.04;

/// The newest packet of an acknowledgement. Times are seconds.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// On the receiver's clock.
    pub arrived: f64,
    /// Arrival less sending. The clocks' offset cancels, since only differences are used.
    pub delay: f64,
    pub size: f64,
    pub total_bytes: f64,
    pub limited: bool,
    pub counts: Counts,
}

/// Packets acknowledged and lost so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub acknowledged: f64,
    pub lost: f64,
    /// Runs of consecutive losses.
    pub loss_runs: f64,
}

impl Counts {
    pub fn since(self, earlier: Self) -> Self {
        let lost = (self.lost - earlier.lost).max(0.0);
        Self {
            acknowledged: self.acknowledged - earlier.acknowledged,
            lost,
            loss_runs: self.loss_runs - earlier.loss_runs,
        }
    }

    pub fn total(self) -> f64 {
        self.acknowledged + self.lost
    }

    pub fn loss(self) -> f64 {
        self.lost / self.total().max(1.0)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// Bytes a second through the bottleneck. Lost packets count, as they took airtime too.
    pub carried: f64,
    /// Seconds that packets wait there.
    pub queue: f64,
    /// Whether the sender left airtime unused.
    pub limited: bool,
    /// Whether the samples took much longer to arrive than to leave.
    pub is_spread_out: bool,
    pub loss: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Gauge {
    samples: VecDeque<Sample>,
    /// The sample of least delay, which met no queue.
    base: Option<Sample>,
    next_base: Option<Sample>,
    jitter: f64,
    jitter_samples: f64,
}

impl Gauge {
    pub fn forget_samples(&mut self) {
        self.samples.clear();
    }

    pub fn begin_base_check(&mut self) {
        self.next_base = None;
    }

    pub fn finish_base_check(&mut self) {
        self.base = self.next_base.or(self.base);
    }

    /// How far the least delay since the check began is above the base, beyond jitter and size.
    pub fn base_rise(&self, speed: f64) -> f64 {
        self.base.zip(self.next_base).map_or(0.0, |(base, next)| {
            next.delay - base.delay - (next.size - base.size).max(0.0) / speed - self.jitter
        })
    }

    pub fn note_delay(&mut self, sample: &Sample) {
        for least in [&mut self.base, &mut self.next_base] {
            if least.is_none_or(|least| sample.delay < least.delay) {
                *least = Some(*sample);
            }
        }
    }

    /// Adds a sample and keeps `horizon` seconds of them. `capacity` is the rate known so far.
    pub fn read(&mut self, sample: Sample, horizon: f64, capacity: f64) -> Option<Reading> {
        self.note_delay(&sample);
        if let Some(previous) = self.samples.back().copied() {
            self.measure_jitter(&previous, &sample);
            // A rate across an idle spell would be the application's, not the link's.
            if sample.limited && sample.arrived - previous.arrived > 2.0 * horizon {
                self.samples.clear();
            }
        }
        self.samples.push_back(sample);
        while self.samples.len() > FEWEST_SAMPLES
            && sample.arrived - self.samples[1].arrived >= horizon
        {
            self.samples.pop_front();
        }
        let oldest = self.samples[0];
        let span = sample.arrived - oldest.arrived;
        let bytes = sample.total_bytes - oldest.total_bytes;
        if span <= 0.0 || bytes <= 0.0 {
            return None;
        }
        let carried = bytes / span;
        Some(Reading {
            carried,
            queue: self.queue(sample.arrived, horizon, carried.max(capacity))?,
            limited: self.samples.iter().skip(1).any(|sample| sample.limited),
            is_spread_out: sample.delay - oldest.delay > CLEAR_SPREAD.max(span / 2.0),
            loss: sample.counts.since(oldest.counts).loss(),
        })
    }

    /// The least extra delay of the last half horizon, since a standing queue delays every packet.
    fn queue(&self, now: f64, horizon: f64, speed: f64) -> Option<f64> {
        let base = self.base?;
        let is_recent =
            |&(age, sample): &(usize, &Sample)| age < 2 || now - sample.arrived < horizon / 2.0;
        let least = (self.samples.iter().rev().enumerate())
            .take_while(is_recent)
            .map(|(_, sample)| sample.delay - (sample.size - base.size).max(0.0) / speed)
            .fold(f64::INFINITY, f64::min);
        Some((least - base.delay - JITTER_MARGIN * self.jitter).max(0.0))
    }

    /// Only falls in delay count: a rise may be queue.
    fn measure_jitter(&mut self, previous: &Sample, sample: &Sample) {
        if (sample.size - previous.size).abs() <= sample.size / 16.0 {
            self.jitter_samples = (self.jitter_samples + 1.0).min(16.0);
            let fall = (previous.delay - sample.delay).max(0.0);
            self.jitter += (2.0 * fall - self.jitter) / self.jitter_samples.max(2.0);
        }
    }
}
