//! The one-way delay without a queue, and the pause that measures it anew.
//!
//! Delay above the base is taken for a queue. If giving way does not shorten it, the sender pauses
//! for as long as that queue takes to leave. A queue shrinks in a pause, even one that other flows
//! share. Delay that does not is a longer route, and becomes the base.

use std::ops::Range;

use super::sample::Sample;

/// A deep pause that lowers the base by this share of its margin may not have reached the bottom.
/// The next one's margin is then this many times that fall.
const NOTABLE_FALL: f64 = 0.25;
const DEEPER: f64 = 6.0;

#[derive(Clone, Debug, Default)]
pub struct Pause {
    /// By how much it outlasts the queue.
    pub margin: f64,
    /// The delays above the base that it takes for a longer route.
    pub unmoved: Range<f64>,
    /// While the base keeps falling, it is repeated with margins up to this.
    pub deepest: f64,
}

impl Pause {
    pub fn may_raise_base(&self) -> bool {
        !self.unmoved.is_empty()
    }
}

#[derive(Clone, Copy, Debug)]
struct Delay {
    seconds: f64,
    size: f64,
}

impl Delay {
    /// Leaves out what the difference in size explains at `rate`, if that is known.
    fn excess(self, over: Self, rate: f64) -> f64 {
        self.seconds - over.seconds - if rate > 0.0 { (self.size - over.size) / rate } else { 0.0 }
    }
}

#[derive(Clone, Copy, Debug, Default)]
enum Stage {
    #[default]
    Idle,
    /// Nothing is sent until the queue has left, and for the margin.
    Draining,
    /// The packets sent in this time meet no queue of ours.
    Measuring { from: f64, until: f64, least: Option<Delay> },
}

/// What a pause has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    Queue,
    LongerRoute,
}

#[derive(Clone, Debug, Default)]
pub struct BaseDelay {
    base: Option<Delay>,
    /// The base, but for a rise that the rate has yet to bear out.
    confirmed: Option<Delay>,
    /// The least delay since the last pause.
    drained: Option<Delay>,
    /// The highest rate of a busy link, which is nearer to the link's own than a share of it is.
    busiest: f64,
    /// That, or the capacity if it is higher.
    link_rate: f64,
    /// The highest rate ever read, which jitter or a policer's burst may have flattered.
    fastest: f64,
    stage: Stage,
    pause: Pause,
    /// The base when that pause began.
    base_before: Option<Delay>,
}

impl BaseDelay {
    pub fn on_capacity(&mut self, capacity: f64, was_busy: bool) {
        (self.link_rate, self.fastest) = (self.busiest.max(capacity), self.fastest.max(capacity));
        if was_busy {
            self.busiest = self.link_rate;
        }
    }

    pub fn link_rate(&self) -> f64 {
        self.link_rate
    }

    pub fn fastest(&self) -> f64 {
        self.fastest
    }

    /// How long the packet queued.
    pub fn queue(&self, sample: &Sample) -> f64 {
        self.above(Some(delay_of(sample)), self.base)
    }

    /// The queue that has stayed through the last pause and since, so that it is not ours.
    pub fn foreign_queue(&self) -> f64 {
        self.above(self.drained, self.confirmed)
    }

    pub fn unconfirmed_rise(&self) -> f64 {
        self.above(self.base, self.confirmed)
    }

    pub fn confirm(&mut self) {
        self.confirmed = self.base;
    }

    pub fn revert(&mut self) {
        self.base = self.confirmed;
    }

    /// A difference in size gets the benefit of the doubt, so that it never passes for a queue.
    fn above(&self, delay: Option<Delay>, over: Option<Delay>) -> f64 {
        let Some((delay, over)) = delay.zip(over) else { return 0.0 };
        // A link that has never been busy may be faster than anything that it has carried.
        let fastest = if self.busiest > 0.0 { self.fastest } else { f64::INFINITY };
        delay.excess(over, self.link_rate).min(delay.excess(over, fastest)).max(0.0)
    }

    fn lesser(&self, known: Option<Delay>, delay: Delay) -> Option<Delay> {
        known.filter(|&known| delay.excess(known, self.link_rate) >= 0.0).or(Some(delay))
    }

    pub fn is_pausing(&self) -> bool {
        !matches!(self.stage, Stage::Idle)
    }

    /// Whether the next packet is the first after a pause.
    pub fn is_draining(&self) -> bool {
        matches!(self.stage, Stage::Draining)
    }

    pub fn begin(&mut self, pause: Pause) {
        (self.stage, self.pause, self.base_before) = (Stage::Draining, pause, self.base);
    }

    /// The queue at which the next packet may leave, in place of `target` during a pause.
    pub fn allowed_queue(&self, target: f64, free_at: f64) -> f64 {
        match self.stage {
            Stage::Idle => target,
            Stage::Draining => -self.pause.margin,
            Stage::Measuring { until, .. } => (free_at - until).clamp(0.0, target),
        }
    }

    /// A packet has left in its turn.
    pub fn on_sent(&mut self, now: f64, measuring_time: f64) {
        if let Stage::Draining = self.stage {
            self.stage = Stage::Measuring { from: now, until: now + measuring_time, least: None };
        }
    }

    /// Gives a finding if the sample ends a pause.
    pub fn on_sample(&mut self, sample: &Sample) -> Option<Finding> {
        let (delay, mut finding) = (delay_of(sample), None);
        match self.stage {
            Stage::Measuring { until, least, .. } if sample.sent >= until => {
                (self.stage, self.drained) = (Stage::Idle, self.lesser(least, delay));
                finding = Some(Finding::Queue);
                if self.pause.unmoved.contains(&self.above(self.drained, self.base)) {
                    (self.base, finding) = (self.drained, Some(Finding::LongerRoute));
                }
            }
            Stage::Measuring { from, until, least } if sample.sent >= from => {
                self.stage = Stage::Measuring { from, until, least: self.lesser(least, delay) };
            }
            _ => {}
        }
        [self.base, self.confirmed, self.drained] =
            [self.base, self.confirmed, self.drained].map(|known| self.lesser(known, delay));
        if finding.is_some() {
            self.consider_deeper_pause();
        }
        finding
    }

    /// Flows that share a link all learn its true base once the largest has paused long enough.
    fn consider_deeper_pause(&mut self) {
        let (fall, Pause { margin, deepest, .. }) =
            (self.above(self.base_before, self.base), self.pause.clone());
        if deepest > 0.0 && fall > NOTABLE_FALL * margin {
            self.begin(Pause { margin: (DEEPER * fall).min(deepest), unmoved: 0.0..0.0, deepest });
        }
    }
}

fn delay_of(sample: &Sample) -> Delay {
    Delay { seconds: sample.arrived - sample.sent, size: sample.size }
}
