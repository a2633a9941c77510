//! How much queue to keep at the bottleneck: next to none on an even link, and enough to bridge
//! the surprises of an uneven one.

use super::sample::Conditions;

/// The target on an even link is this many packets, and a margin for timer noise.
const LEAST_PACKETS: f64 = 0.6;
const MARGIN: f64 = 0.004;
/// The longest target is the sum of these, and of the link's regular gap.
const MOST_SECONDS: f64 = 0.08;
const MOST_PACKETS: f64 = 9.0;
const MOST_ROUND_TRIPS: f64 = 0.2;
/// The queue delays urgent messages, so for a while after one it gets only this share of that sum.
const MOST_IF_URGENT: f64 = 0.3;
const URGENT_SECONDS: f64 = 60.0;

/// The headroom is this many times the mean error in the expected queue. One that is shorter than
/// expected weighs more, since that is what leaves the link idle.
const GAIN_IF_SHORTER: f64 = 4.0;
const GAIN_IF_LONGER: f64 = 2.0;
/// An error of up to this many packets is only rounding.
const ROUNDING: f64 = 0.5;
/// One error counts for at most this many times the longest target.
const LARGEST_SURPRISE: f64 = 5.0;
/// Flows that share a link would outbid each other. So an error is harmless up to this many times
/// the others' part of the queue's recent low, which is remembered for so long.
const HARMLESS: f64 = 1.5;
const LOW_SECONDS: f64 = 4.0;
const LOW_ROUND_TRIPS: f64 = 8.0;
/// The headroom rises and fades over these times, or over these round trips if they are longer.
const RISE_SECONDS: f64 = 0.6;
const RISE_ROUND_TRIPS: f64 = 4.0;
const FADE_SECONDS: f64 = 4.0;
const FADE_ROUND_TRIPS: f64 = 10.0;

/// A host that stalls for longer loses airtime.
const LONGEST_STALL: f64 = 0.1;
/// Gaps of the link are regular if their lengths differ by at most this share, and they come at
/// most this many lengths apart.
const GAPS_DIFFER: f64 = 0.3;
const GAPS_APART: f64 = 5.0;
const SHORTEST_GAP: f64 = 0.1;
const LONGEST_GAP: f64 = 2.0;
/// A queue of this share of such a gap fills the next slot.
const GAP_SHARE: f64 = 0.9;

#[derive(Clone, Copy, Debug, Default)]
struct Gap {
    end: f64,
    length: f64,
    is_like_the_last: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Target {
    headroom: f64,
    /// The longest that this host has recently been late to send.
    stall: f64,
    /// The length of the gaps that the link keeps making, as between a radio's slots.
    regular_gap: f64,
    last_gap: Gap,
    urgent_time_left: f64,
    /// The recent low of the queue, and the error that this makes harmless.
    low: f64,
    harmless: f64,
}

impl Target {
    /// The target on an even link. A slower flow aims at a longer queue, which evens out shares.
    pub fn least(packet_time: f64) -> f64 {
        LEAST_PACKETS * packet_time + MARGIN
    }

    /// The longest queue that is ever aimed at.
    pub fn most(&self, capacity: f64, conditions: Conditions) -> f64 {
        let packets = MOST_PACKETS * conditions.full_packet / capacity;
        let share = if self.is_urgent() { MOST_IF_URGENT } else { 1.0 };
        share * (MOST_SECONDS + packets + MOST_ROUND_TRIPS * conditions.min_rtt) + self.regular_gap
    }

    pub fn get(&self, packet_time: f64) -> f64 {
        Self::least(packet_time)
            .max(self.headroom)
            .max(self.stall)
            .max(GAP_SHARE * self.regular_gap)
    }

    pub fn headroom(&self) -> f64 {
        self.headroom
    }

    pub fn stall(&self) -> f64 {
        self.stall
    }

    pub fn regular_gap(&self) -> f64 {
        self.regular_gap
    }

    /// Whether an urgent message has left lately, so that more may come.
    pub fn is_urgent(&self) -> bool {
        self.urgent_time_left > 0.0
    }

    pub fn on_urgent(&mut self) {
        self.urgent_time_left = URGENT_SECONDS;
    }

    pub fn on_late(&mut self, lateness: f64) {
        self.stall = self.stall.max(lateness).min(LONGEST_STALL);
    }

    /// The link has delivered nothing for `length`. Only gaps that recur are worth bridging.
    pub fn on_gap(&mut self, end: f64, length: f64) {
        let last = self.last_gap;
        let is_recent = end - last.end < GAPS_APART * last.length;
        if length <= SHORTEST_GAP || (is_recent && length < last.length / 2.0) {
            return;
        }
        let is_alike = is_recent && (length - last.length).abs() < GAPS_DIFFER * last.length;
        self.last_gap = Gap { end, length, is_like_the_last: is_alike };
        if is_alike && last.is_like_the_last && length < LONGEST_GAP {
            self.regular_gap = self.regular_gap.max(length);
        }
    }

    /// `share` is our part of the fastest that the link has been.
    pub fn on_queue(&mut self, queue: f64, elapsed: f64, share: f64, conditions: Conditions) {
        let memory = LOW_SECONDS.max(LOW_ROUND_TRIPS * conditions.rtt);
        self.low =
            queue.min(self.low + (queue - self.low) * elapsed.clamp(0.0, conditions.rtt) / memory);
        self.harmless = HARMLESS * self.low * (1.0 - share).max(0.0);
    }

    /// A packet queued `error` longer than expected, `elapsed` after the last sample. As with
    /// RFC 9002's `rttvar`, one surprise counts for little, and steady ones for much.
    pub fn on_sample(
        &mut self,
        error: f64,
        has_loss: bool,
        elapsed: f64,
        capacity: f64,
        conditions: Conditions,
    ) {
        let (most, rtt) = (self.most(capacity, conditions), conditions.rtt);
        let gain = if error < 0.0 { GAIN_IF_SHORTER } else { GAIN_IF_LONGER };
        // A packet that was lost before the bottleneck has left a true gap there.
        let rounding = (ROUNDING * conditions.full_packet / capacity).max(self.harmless);
        let surprise = error.abs() - if has_loss && error < 0.0 { 0.0 } else { rounding };
        let wanted = (gain * surprise).max(0.0).min(LARGEST_SURPRISE * most);
        let fading = FADE_SECONDS.max(FADE_ROUND_TRIPS * rtt);
        let rising = RISE_SECONDS.max(RISE_ROUND_TRIPS * rtt);
        let response = if wanted > self.headroom { rising } else { fading };
        self.headroom += (wanted - self.headroom) * elapsed.clamp(0.0, rtt) / response;
        self.headroom = self.headroom.min(most);
        self.urgent_time_left -= elapsed.max(0.0);
        let kept = (-elapsed.max(0.0) / fading).exp();
        (self.stall, self.regular_gap) = (self.stall * kept, self.regular_gap * kept);
    }

    /// The buffer has overflowed, so it has no room for such a queue.
    pub fn on_overflow(&mut self) {
        self.headroom = 0.0;
    }
}
