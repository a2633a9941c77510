//! When to pause, so that the base delay can be measured anew, as BBR's ProbeRTT does.

use super::base_delay::Pause;

/// The sender pauses at least this often in seconds, round trips and packets, since a base that is
/// too high never shows by itself.
const INTERVAL_SECONDS: f64 = 10.0;
const INTERVAL_ROUND_TRIPS: f64 = 10.0;
const INTERVAL_PACKETS: f64 = 160.0;
/// It also pauses when the capacity has fallen to this share, and the queue has stayed over the
/// target for this much of a round trip and for these headrooms.
const GIVEN_WAY: f64 = 0.95;
const PATIENCE_ROUND_TRIPS: f64 = 0.5;
const PATIENCE_HEADROOMS: f64 = 1.5;
/// On an uneven link that happens all the time, and each pause costs airtime. So a sender that is
/// alone keeps such pauses this many headrooms apart, unless the delay is flat.
const SPACING_HEADROOMS: f64 = 60.0;
/// A pause outlasts the queue by this share of the least target.
const MARGIN: f64 = 0.75;
/// Two delays that differ by no more than this are the same.
const DELAY_NOISE: f64 = 0.001;
/// A round whose delays differ by less than this share is flat.
const FLAT: f64 = 0.06;
/// How much of a flat delay must outlast the pause.
const FLAT_UNMOVED: f64 = 0.85;

/// A flow that has had less than this share of the link may have taken the others' queue for the
/// base. So once an interval its pause is deep, and the first comes after this share of one.
const SHARED: f64 = 0.6;
const FIRST_DEEP: f64 = 0.3;
/// A deep pause outlasts the queue by this much of a round trip, up to this much of an interval.
const DEEP_ROUND_TRIPS: f64 = 0.3;
const DEEP_INTERVALS: f64 = 0.005;
/// Under a target longer than this much of an interval, as between slots, it would cost too much airtime.
const LONGEST_TARGET_FOR_DEEP: f64 = 0.01;

/// The times and the rate that pauses scale with.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub capacity: f64,
    /// Our part of the fastest that the link has been.
    pub share: f64,
    pub rtt: f64,
    /// The round trip without our own queue.
    pub feedback: f64,
    pub packet_time: f64,
    pub least_target: f64,
    pub target: f64,
    pub headroom: f64,
}

impl Scale {
    fn interval(&self) -> f64 {
        let packets = INTERVAL_PACKETS * self.packet_time;
        INTERVAL_SECONDS.max(INTERVAL_ROUND_TRIPS * self.rtt).max(packets)
    }
}

#[derive(Clone, Debug, Default)]
pub struct PauseSchedule {
    /// The highest capacity since the queue was short or the sender paused.
    peak: f64,
    last_under_target: f64,
    /// When the queue was last empty, or the sender paused.
    last_drained: f64,
    next: f64,
    next_deep: Option<f64>,
    has_shared: bool,
    /// Whether the last pause emptied the queue, so that no other flow seems to use the link.
    is_alone: bool,
}

impl PauseSchedule {
    pub fn new(now: f64) -> Self {
        let next = now + INTERVAL_SECONDS;
        Self { last_under_target: now, last_drained: now, next, ..Self::default() }
    }

    /// The capacity before the sender began to give way.
    pub fn peak(&self) -> f64 {
        self.peak
    }

    pub fn is_alone(&self) -> bool {
        self.is_alone
    }

    pub fn on_capacity(&mut self, capacity: f64) {
        self.peak = self.peak.max(capacity);
    }

    /// The fall to `capacity` has a known cause, so it calls for no pause.
    pub fn forget_peak(&mut self, capacity: f64) {
        self.peak = capacity;
    }

    pub fn on_under_target(&mut self, now: f64) {
        self.last_under_target = now;
    }

    /// The queue has been empty.
    pub fn on_drained(&mut self, now: f64, scale: &Scale) {
        (self.last_drained, self.next) = (now, now + scale.interval());
    }

    /// A pause has ended, and `foreign_queue` has outlasted it.
    pub fn on_paused(&mut self, now: f64, foreign_queue: f64, scale: &Scale) {
        self.is_alone = foreign_queue < scale.least_target / 2.0;
        (self.peak, self.last_under_target) = (scale.capacity, now);
        self.on_drained(now, scale);
    }

    /// A round has kept the link busy, with queues from `least` to `longest`.
    pub fn due(&mut self, now: f64, least: f64, longest: f64, scale: &Scale) -> Option<Pause> {
        let patience = PATIENCE_ROUND_TRIPS * scale.feedback + PATIENCE_HEADROOMS * scale.headroom;
        let has_given_way =
            now - self.last_under_target > patience && scale.capacity < GIVEN_WAY * self.peak;
        // A longer route adds the same delay to every packet, where a queue varies.
        let is_flat = longest - least < FLAT * least + DELAY_NOISE;
        let spacing = scale.interval().min(SPACING_HEADROOMS * scale.headroom);
        let is_too_soon = self.is_alone && now - self.last_drained <= spacing;
        let unmoved = match (has_given_way, is_flat) {
            (true, true) => FLAT_UNMOVED * least..f64::INFINITY,
            (true, false) if !is_too_soon => least - DELAY_NOISE..least + DELAY_NOISE,
            _ => 0.0..0.0,
        };
        let mut pause = Pause { margin: MARGIN * scale.least_target, unmoved, deepest: 0.0 };

        self.has_shared |= scale.share < SHARED;
        let next_deep = self.next_deep.get_or_insert(now + FIRST_DEEP * scale.interval());
        if self.has_shared
            && now > *next_deep
            && scale.target < LONGEST_TARGET_FOR_DEEP * scale.interval()
        {
            (self.has_shared, *next_deep) = (false, now + scale.interval());
            pause.margin = pause
                .margin
                .max((DEEP_ROUND_TRIPS * scale.feedback).min(DEEP_INTERVALS * scale.interval()));
            pause.deepest = scale.rtt;
        }
        (pause.may_raise_base() || pause.deepest > 0.0 || now > self.next).then_some(pause)
    }
}
