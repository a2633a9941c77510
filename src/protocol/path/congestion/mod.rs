//! Rate control. The sender keeps a model of the bottleneck's queue, corrects it with each
//! acknowledgement, and sends whenever that queue is under a target. `docs/rate-control.md`
//! explains the rules. Times are seconds, and sizes are bytes on the wire.

mod bandwidth_probe;
mod base_delay;
mod boost;
mod bottleneck;
mod estimator;
mod loss_response;
mod pause_schedule;
mod rival;
mod round;
mod sample;
mod start;
mod target;
#[cfg(test)]
mod tests;

use bandwidth_probe::BandwidthProbe;
use base_delay::{BaseDelay, Finding, Pause};
use boost::Boost;
use bottleneck::Bottleneck;
use estimator::{Estimator, Reading};
use loss_response::{LossResponse, Progress, Ruling};
use pause_schedule::{PauseSchedule, Scale};
use rival::{Evidence, Rival};
use round::Round;
pub use sample::{Conditions, Counts, Sample, Stamp};
use start::StartUp;
use target::Target;

const LOWEST_RATE: f64 = 20.0;
const HIGHEST_RATE: f64 = 1e11;
/// Over less time than this, a rate is mostly timer noise.
const SHORTEST_HORIZON: f64 = 0.01;
/// The longest that one packet may hold a slow link.
const LONGEST_AIRTIME: f64 = 10.0;

/// The delivery rate is read over these round trips, these regular gaps, or the headroom.
const SPAN_ROUND_TRIPS: f64 = 2.0;
const SPAN_GAPS: f64 = 5.0;
/// Past start-up, a reading must span this much of a round trip.
const SHORTEST_SPAN: f64 = 0.4;
/// Packets that arrive in less than this share of their airtime have passed in one slot.
const BUNCHED: f64 = 0.7;
/// A queue under this share of the target is empty.
const EMPTY: f64 = 0.3;
/// A queue that never fell under this share of the least target has kept the link busy.
const BUSY: f64 = 0.6;
/// In start-up it must also be this share of the round trip, as in RFC 9406.
const BUSY_AT_START: f64 = 0.1;
/// A queue that stays at this many targets ends start-up, even if the link has had a gap meanwhile.
const SWAMPED: f64 = 2.0;
/// Loss under such a queue and this much more says nothing of the link's own loss.
const DEEP: f64 = 0.05;
/// More loss than chance explains is overflow, under this many times the least target.
const OVERFLOW_QUEUE: f64 = 2.0;
/// A queue that lets less than this share pass is beyond doubt.
const MOSTLY_LOST: f64 = 0.5;
/// Packets leave at most this many times faster than the rate, or than the window in start-up.
const PACING_GAIN: f64 = 2.5;
const START_PACING_GAIN: f64 = 1.5;
/// The window is this many round trips, and this many packets more.
const WINDOW_ROUND_TRIPS: f64 = 3.0;
const WINDOW_PACKETS: f64 = 24.0;

/// A bandwidth probe lifts the target by this much of a round trip. Under this many targets it is
/// not needed, since the target itself makes the rate grow quickly enough.
const LIFT: f64 = 0.25;
const LEAST_LIFT: f64 = 1.5;
/// Queues that differ by this many least targets within a reading may be jitter.
const UNEVEN: f64 = 2.0;
/// Swings of this share of the longest target, as from a link's retries, hide any queue that is
/// aimed at. If we also get less than this share of the link's best, the lift is this many swings.
const WILD: f64 = 0.5;
const FAR_SLOWER: f64 = 0.12;
const SWINGS_OF_LIFT: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct RateControl {
    bottleneck: Bottleneck,
    estimator: Estimator,
    base: BaseDelay,
    target: Target,
    boost: Boost,
    bandwidth_probe: BandwidthProbe,
    pauses: PauseSchedule,
    losses: LossResponse,
    rival: Rival,
    start: StartUp,
    round: Round,
    /// The counters that the next packet gets.
    stamp: Stamp,

    /// What the link is believed to carry. Until it is measured, a guess.
    capacity: f64,
    is_measured: bool,
    /// Whether a reading has replaced that guess, rather than only fallen short of it.
    is_proved: bool,
    /// Whether that guess is the application's.
    is_assumed: bool,
    /// Whether the link has yet to push back.
    is_starting: bool,
    /// The capacity, or more while the queue is empty.
    rate: f64,
    /// The size of the packets being sent.
    packet: f64,
    /// How long it takes to learn a packet's fate, our own queue aside.
    feedback: f64,
    rtt: f64,
    last_ack: f64,
    has_room: bool,
    was_outage: bool,
    was_loss_ours: bool,
    /// The time between the last two samples, as a share of their airtime at the capacity.
    pace: f64,
    /// The highest capacity since the delay was at its confirmed base.
    unconfirmed_peak: f64,
}

impl RateControl {
    pub fn new(now: f64, conditions: Conditions, assumed_rate: Option<f64>) -> Self {
        let mut control = Self {
            bottleneck: Bottleneck::default(),
            estimator: Estimator::default(),
            base: BaseDelay::default(),
            target: Target::default(),
            boost: Boost::default(),
            bandwidth_probe: BandwidthProbe::default(),
            pauses: PauseSchedule::new(now),
            losses: LossResponse::default(),
            rival: Rival::default(),
            start: StartUp::default(),
            round: Round::new(now),
            stamp: Stamp::default(),
            capacity: 0.0,
            is_measured: false,
            is_proved: false,
            is_assumed: assumed_rate.is_some(),
            is_starting: true,
            rate: 0.0,
            packet: conditions.full_packet,
            feedback: 0.0,
            rtt: conditions.rtt,
            last_ack: now,
            has_room: true,
            was_outage: false,
            was_loss_ours: false,
            pace: 1.0,
            unconfirmed_peak: 0.0,
        };
        control.guess(conditions, assumed_rate);
        control
    }

    /// Sets the first flight, and a rate for it.
    fn guess(&mut self, conditions: Conditions, rate: Option<f64>) {
        self.start.plan(conditions, rate);
        let flight = self.start.first_flight();
        self.capacity = rate.unwrap_or(flight / conditions.min_rtt).max(LOWEST_RATE);
        (self.rate, self.feedback) = (self.capacity, conditions.min_rtt);
        self.packet = self.packet.min(self.largest_packet());
    }

    // What it knows

    pub fn capacity(&self) -> Option<f64> {
        self.is_measured.then_some(self.capacity)
    }

    /// The rate to plan with, measured or not.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// Whether the link has been seen to carry its capacity.
    pub fn is_proved(&self) -> bool {
        self.is_proved
    }

    pub fn is_starting(&self) -> bool {
        self.is_starting
    }

    /// The share of packets that the link loses whatever we do.
    pub fn usual_loss(&self) -> f64 {
        self.losses.usual_loss()
    }

    /// True once after it has turned out that nearly all recent loss came from our own rate.
    pub fn take_blame(&mut self) -> bool {
        std::mem::take(&mut self.was_loss_ours)
    }

    /// When the bottleneck will have sent all that it holds.
    pub fn free_at(&self) -> f64 {
        self.bottleneck.free_at()
    }

    /// Whether the link has airtime to spare.
    pub fn has_room(&self) -> bool {
        self.has_room
    }

    /// How long the packet waited at the bottleneck.
    fn queue(&self, sample: &Sample) -> f64 {
        self.base.queue(sample)
    }

    /// The largest packet that suits the link's rate. The first flight needs three to measure it.
    pub fn largest_packet(&self) -> f64 {
        match self.is_measured {
            true => LONGEST_AIRTIME * self.capacity,
            false => self.start.first_flight() / 3.0,
        }
    }

    fn packet_time(&self) -> f64 {
        self.packet / self.capacity
    }

    fn target(&self) -> f64 {
        self.target.get(self.packet_time()) + self.bandwidth_probe.lift()
    }

    fn least_target(&self) -> f64 {
        Target::least(self.packet_time())
    }

    fn ceiling(&self) -> f64 {
        self.losses.ceiling().unwrap_or(HIGHEST_RATE)
    }

    fn scale(&self) -> Scale {
        Scale {
            capacity: self.capacity,
            share: self.capacity / self.base.fastest(),
            rtt: self.rtt,
            feedback: self.feedback,
            packet_time: self.packet_time(),
            least_target: self.least_target(),
            target: self.target(),
            headroom: self.target.headroom(),
        }
    }

    // When to send

    /// The most bytes in flight. Past start-up it is loose, to outlast lost acknowledgements.
    #[inline]
    pub fn window(&self, conditions: Conditions, is_thin_stream: bool) -> usize {
        let window = if is_thin_stream && self.is_starting {
            self.proved_window().max(self.start.thin_stream_window(conditions))
        } else {
            let feedback = (self.feedback + conditions.reordering).max(SHORTEST_HORIZON);
            let time = WINDOW_ROUND_TRIPS * feedback + self.target();
            self.proved_window().min(self.rate * time + WINDOW_PACKETS * self.packet)
        };
        self.rival.window().map_or(window, |contested| contested.max(window)) as usize
    }

    fn proved_window(&self) -> f64 {
        self.start.window(self.capacity().unwrap_or(0.0) * self.feedback)
    }

    /// When the queue lets the next packet leave.
    #[inline]
    pub fn next_slot(&self, is_thin_stream: bool, in_flight: f64) -> f64 {
        // Back to back, packets measure the link.
        let is_train = self.bottleneck.busy_bytes() + self.packet / 2.0 < self.start.first_flight();
        let is_unknown = !self.is_measured && !self.start.has_pinged();
        let is_measuring = is_train || (is_thin_stream && is_unknown);
        // Beyond that window the queue decides as usual, so a rival that is not there costs nothing.
        let is_contested =
            self.rival.window().is_some_and(|it| in_flight + self.packet / 2.0 <= it);
        if (self.is_starting && !self.is_assumed && is_measuring) || is_contested {
            return 0.0;
        }
        let free_at = self.bottleneck.free_at();
        free_at - self.base.allowed_queue(self.target(), free_at)
    }

    /// The rate at which the queue may be filled, and for how long unused airtime is kept.
    pub fn pacing(&self) -> (f64, f64) {
        if self.is_starting {
            let rate = START_PACING_GAIN * self.proved_window() / self.feedback;
            return (rate, self.start.first_flight() / rate);
        }
        // As in RFC 9002, section 7.7.
        let against_rival = self.rival.window().map(|it| 1.25 * (it / self.rtt).max(self.rate));
        let rate = against_rival.unwrap_or((PACING_GAIN * self.rate).min(self.ceiling()));
        (rate.max(LOWEST_RATE), self.target.stall())
    }

    // Packets that have left

    /// Takes any packet that uses airtime.
    pub fn on_sent(&mut self, now: f64, size: f64) {
        self.stamp.queue = (self.bottleneck.free_at() - now).max(0.0);
        self.bottleneck.add(now, size, self.rate);
    }

    /// For the packet that has just left.
    pub fn stamp(&self) -> Stamp {
        Stamp { sent_bytes: self.bottleneck.sent_bytes(), ..self.stamp }
    }

    /// Comes before [`Self::on_sent`] for a packet with data. `has_rested`: the sender had run out
    /// of data since the last one.
    pub fn on_data(&mut self, now: f64, size: f64, has_rested: bool) {
        let has_fallen_idle = has_rested && now > self.bottleneck.free_at();
        self.stamp.rests = self.stamp.rests.wrapping_add(has_fallen_idle.into());
        if now >= self.next_slot(false, 0.0) {
            self.packet += (size - self.packet) / 4.0;
            self.stamp.pauses = self.stamp.pauses.wrapping_add(self.base.is_draining().into());
            self.base.on_sent(now, (self.feedback / 5.0).max(2.0 * self.packet_time()));
        }
    }

    /// Data that nothing paced must not run up a debt that later data would pay.
    pub fn forgive(&mut self, now: f64) {
        self.bottleneck.restart(now);
    }

    /// A message has left that outranks the traffic around it.
    pub fn on_urgent(&mut self) {
        self.target.on_urgent();
    }

    /// This host has let a packet wait for `lateness` past its slot.
    pub fn on_late(&mut self, lateness: f64) {
        self.target.on_late(lateness);
    }

    // Acknowledgements

    pub fn on_data_acknowledged(&mut self, size: f64) {
        self.stamp.acknowledged_bytes += size;
    }

    /// What an outage took says nothing about the link's usual loss.
    pub fn on_silence_ended(&mut self, counts: Counts) {
        self.losses.skip(counts);
    }

    /// The recent loss may have been for the packets' size, which has been lowered.
    pub fn on_suspected_black_hole(&mut self, counts: Counts) {
        self.losses.retest(counts);
    }

    /// The recent loss was for the packets' size, not for their rate.
    pub fn on_black_hole(&mut self, counts: Counts) {
        self.capacity = self.capacity.max(self.losses.uncut().unwrap_or(0.0));
        self.rate = self.rate.max(self.capacity);
        self.losses.lift(counts);
    }

    /// A ping shows the delay. Two that left together also show a slow link's rate.
    pub fn on_ping_sample(&mut self, sample: Sample, conditions: Conditions) {
        self.base.on_sample(&sample);
        if !self.is_measured && !self.is_assumed {
            let rate = self.start.on_ping(sample);
            if rate.is_some() || self.is_guess_too_low(conditions) {
                self.guess(conditions, rate);
            }
        }
        // Pings go on once our data has drained, and each would put the end of the pause off.
        if !self.base.is_draining() || sample.sent < self.free_at() {
            self.bottleneck.correct(&sample, self.queue(&sample), self.rate);
        }
    }

    /// Does for any first round trip what a ping does, since the classic framing has no pings.
    /// True if the guess was too low.
    pub fn correct_guess(&mut self, now: f64, conditions: Conditions) -> bool {
        let is_guess = !self.is_measured && !self.is_assumed && !self.start.has_pinged();
        let is_too_low =
            is_guess && self.estimator.newest().is_none() && self.is_guess_too_low(conditions);
        if is_too_low {
            self.guess(conditions, None);
            self.forgive(now);
        }
        is_too_low
    }

    /// A handshake that had to be repeated makes the link seem slower than it is.
    fn is_guess_too_low(&self, conditions: Conditions) -> bool {
        self.feedback > 1.5 * conditions.min_rtt
    }

    pub fn on_sample(&mut self, now: f64, sample: Sample, conditions: Conditions) {
        self.start.on_flight(self.stamp.acknowledged_bytes - sample.stamp.acknowledged_bytes);
        if let Some(finding) = self.base.on_sample(&sample) {
            if finding == Finding::LongerRoute {
                // There was no need to give way.
                self.capacity = self.capacity.max(self.pauses.peak());
            }
            self.pauses.on_paused(now, self.base.foreign_queue(), &self.scale());
        }
        let queue = self.queue(&sample);
        let mut ack_gap = 0.0;
        if let Some(&previous) = self.estimator.newest() {
            let airtime = (sample.stamp.sent_bytes - previous.stamp.sent_bytes) / self.capacity;
            ack_gap = airtime.min(now - self.last_ack);
            self.compare(now, &previous, &sample, airtime, conditions);
        }
        let held = if self.base.is_pausing() { 0.0 } else { queue };
        self.losses.on_queue(held, now - self.last_ack, self.packet_time());
        (self.last_ack, self.rtt) = (now, conditions.rtt);
        let feedback = now - sample.sent - queue + ack_gap;
        self.round.least_feedback = self.round.least_feedback.min(feedback);
        self.round.longest_queue = self.round.longest_queue.max(queue);

        let horizon = (conditions.rtt + conditions.reordering).max(SHORTEST_HORIZON);
        let span = (SPAN_ROUND_TRIPS * horizon)
            .max(self.target.headroom())
            .max(SPAN_GAPS * self.target.regular_gap());
        self.estimator.add(sample, span);
        if queue > self.target.most(self.capacity, conditions) {
            // The rate is far too high, and a rest long ago must not keep the reading from saying so.
            self.estimator.forget_rests();
        }
        if let Some(reading) = self.estimator.read(|sample| self.base.queue(sample))
            && (self.is_starting || reading.span > SHORTEST_SPAN * self.feedback)
        {
            self.steer(now, &sample, &reading, conditions);
        }
        self.bottleneck.correct(&sample, queue, self.rate);
    }

    /// Learns from how a sample differs from the one before, with `airtime` between them.
    fn compare(
        &mut self,
        now: f64,
        previous: &Sample,
        sample: &Sample,
        airtime: f64,
        conditions: Conditions,
    ) {
        let (queue, elapsed) = (self.queue(sample), sample.sent - previous.sent);
        let spacing = sample.arrived - previous.arrived;
        if self.is_measured {
            // In a slot, packets pass faster than the capacity. The gap is what that pace leaves.
            let pace = std::mem::replace(&mut self.pace, (spacing / airtime).min(1.0));
            let is_backlogged =
                previous.stamp.rests == sample.stamp.rests && !self.base.is_pausing();
            let used =
                if is_backlogged && pace < BUNCHED { pace * airtime } else { airtime.max(elapsed) };
            self.target.on_gap(sample.arrived, spacing - used);
        }
        if self.is_starting {
            // A burst after a rest is a train, and measures the link by itself.
            if previous.stamp.rests != sample.stamp.rests && queue < self.least_target() {
                self.estimator.clear();
            }
            return;
        }
        let (error, has_loss) =
            (queue - sample.stamp.queue, sample.counts.lost > previous.counts.lost);
        // A link that has faded leaves the same small share as other flows do.
        let share = if self.pauses.is_alone() { 1.0 } else { self.scale().share };
        self.target.on_queue(queue, elapsed, share, conditions);
        self.target.on_sample(error, has_loss, elapsed, self.capacity, conditions);
        // One long gap is an outage or a rest. Two in a row may be a much slower link.
        let is_outage =
            spacing - airtime > self.target.most(self.capacity, conditions) + self.feedback;
        if !std::mem::replace(&mut self.was_outage, is_outage) && is_outage {
            self.estimator.clear();
            self.pauses.on_under_target(now);
            self.pauses.on_drained(now, &self.scale());
        }
    }

    fn steer(&mut self, now: f64, sample: &Sample, reading: &Reading, conditions: Conditions) {
        let queue = self.queue(sample);
        // Only a link that never fell idle has shown all that it carries. But a queue that nobody
        // would aim at also disproves the capacity, as when a slot's rate was taken for the mean.
        let beyond_noise = if self.is_starting { BUSY_AT_START * conditions.min_rtt } else { 0.0 };
        let was_busy = reading.is_backlogged
            && !reading.has_paused
            && reading.least_queue > (BUSY * self.least_target()).max(beyond_noise);
        let is_swamped =
            reading.is_backlogged && queue > self.target.most(self.capacity, conditions);
        let known = if was_busy || is_swamped { 0.0 } else { self.capacity };
        // A packet that was lost on the air has used airtime, but not one that overflowed the queue.
        let overflows = reading.recent_queue > OVERFLOW_QUEUE * self.least_target()
            && self.losses.is_excessive(reading.counts);
        let was_deep = reading.longest_queue > SWAMPED * self.target() + DEEP;
        let passed =
            if overflows || was_deep { self.losses.share_passed(reading.counts) } else { 1.0 };
        self.is_proved |= passed * reading.delivery_rate >= known;
        self.set_capacity(known.max(passed * reading.delivery_rate), was_busy);
        if passed < MOSTLY_LOST {
            // Neither a longer route nor a rival does that: the link has faded.
            self.pauses.forget_peak(self.capacity);
            self.rival = Rival::default();
        }
        self.bandwidth_probe.on_queue(reading.recent_queue, self.capacity);
        if overflows || !reading.is_backlogged {
            self.bandwidth_probe.stop(self.capacity);
        }

        let target = self.target();
        let is_empty = if self.is_starting { reading.recent_queue } else { queue } < EMPTY * target;
        self.round.was_ever_empty |= is_empty;
        self.round.was_always_empty &= is_empty;
        self.has_room = !reading.is_backlogged || reading.least_queue < target / 2.0;
        if queue > SWAMPED * target + DEEP {
            self.losses.on_deep_queue();
        }
        if queue < EMPTY * target {
            self.pauses.forget_peak(self.capacity);
        }
        if queue + self.base.unconfirmed_rise() < EMPTY * target {
            self.unconfirmed_peak = self.capacity;
        }
        if queue < EMPTY * self.least_target() {
            self.pauses.on_drained(now, &self.scale());
        }
        let stays_swamped = is_swamped && reading.recent_queue > SWAMPED * target;
        if overflows || stays_swamped || (was_busy && reading.least_queue > 0.75 * target) {
            self.boost.stop();
            self.is_starting = false;
        }
        if sample.sent >= self.round.ends {
            let round = std::mem::replace(&mut self.round, Round::new(now + conditions.reordering));
            self.end_round(now, &round, sample, reading, was_busy);
            if reading.is_backlogged && !round.was_always_empty {
                self.consider_bandwidth_probe(reading, conditions);
            }
        }
        // The first flight was a train, whose rate needs no boost.
        let may_boost = is_empty && self.stamp.acknowledged_bytes > self.start.first_flight();
        let gain = if may_boost { 1.0 + self.boost.share() } else { 0.0 };
        self.rate = self.capacity.max((gain * passed * reading.delivery_rate).min(self.ceiling()));
    }

    fn set_capacity(&mut self, capacity: f64, was_busy: bool) {
        self.capacity = capacity.min(self.ceiling()).max(LOWEST_RATE);
        self.is_measured = true;
        self.base.on_capacity(self.capacity, was_busy && !self.is_starting);
        self.boost.on_capacity(self.capacity);
        self.pauses.on_capacity(self.capacity);
        self.unconfirmed_peak = self.unconfirmed_peak.max(self.capacity);
    }

    fn end_round(
        &mut self,
        now: f64,
        round: &Round,
        sample: &Sample,
        reading: &Reading,
        was_busy: bool,
    ) {
        self.feedback =
            self.feedback.midpoint(round.least_feedback.clamp(0.0, 3.0 * self.feedback));
        if !self.is_starting && reading.is_backlogged {
            self.boost.end_round(round, self.capacity, self.rtt / self.packet_time());
        }
        if was_busy {
            self.losses.on_busy_round(sample.counts, round.longest_queue, self.packet_time());
        }
        if !self.is_starting {
            self.watch_for_rival(sample.counts, reading);
        }
        self.respond_to_loss(now, sample.counts, reading);

        if !was_busy || reading.recent_queue <= 0.9 * self.target() {
            self.pauses.on_under_target(now);
        }
        let queues = (reading.recent_queue, round.longest_queue);
        if was_busy
            && self.is_steady()
            && let Some(pause) = self.pauses.due(sample.sent, queues.0, queues.1, &self.scale())
        {
            if pause.may_raise_base() {
                self.losses.forget_buffer();
            }
            self.base.begin(pause);
        }
    }

    /// Whether no pause, probe or contest is under way.
    fn is_steady(&self) -> bool {
        !self.base.is_pausing()
            && self.bandwidth_probe.lift() == 0.0
            && self.rival.window().is_none()
    }

    fn consider_bandwidth_probe(&mut self, reading: &Reading, conditions: Conditions) {
        let may_grow = self.is_steady() && self.losses.ceiling().is_none();
        if let Some(lift) = self.probe_lift(reading, conditions).filter(|_| may_grow) {
            self.bandwidth_probe.on_doubtful_round(reading.recent_queue, self.capacity, lift);
        }
    }

    /// A steady queue that leaves in a pause is beyond doubt, so an even link is never probed.
    fn probe_lift(&self, reading: &Reading, conditions: Conditions) -> Option<f64> {
        let (target, least) = (self.target(), self.least_target());
        let most = self.target.most(self.capacity, conditions);
        let swing = reading.longest_queue - reading.least_queue;
        if swing > WILD * most && self.scale().share < FAR_SLOWER && !self.target.is_urgent() {
            return Some((SWINGS_OF_LIFT * swing).min(conditions.rtt));
        }
        let is_doubtful = swing >= UNEVEN * least || self.base.foreign_queue() > least / 2.0;
        let round_trip = (conditions.rtt - reading.recent_queue).max(conditions.min_rtt);
        let lift = (LIFT * round_trip).min(most - target);
        (is_doubtful && lift > LEAST_LIFT * target).then_some(lift)
    }

    fn watch_for_rival(&mut self, counts: Counts, reading: &Reading) {
        // On a link that has faded, a packet's own airtime looks like a queue.
        let notable = 2.0 * Target::least(self.packet / self.base.link_rate()) + self.packet_time();
        self.rival.end_round(Evidence {
            capacity: self.capacity,
            feedback: self.feedback,
            packet: self.packet,
            is_queue_foreign: reading.is_backlogged && self.base.foreign_queue() > notable,
            counts,
            usual: self.losses.usual(),
        });
        if self.rival.window().is_some() {
            // Its queue may have passed for a longer route, and its overflow for ours.
            self.base.revert();
            self.losses.lift(counts);
        } else if !self.rival.is_suspected() && self.capacity > 0.9 * self.unconfirmed_peak {
            self.base.confirm();
        }
    }

    fn respond_to_loss(&mut self, now: f64, counts: Counts, reading: &Reading) {
        // A trickle on a new connection cannot have overflowed anything.
        if self.is_starting && !reading.is_backlogged && !self.start.has_filled_first_flight() {
            self.losses.skip(counts);
        }
        let progress = Progress { at: now, stamp: self.stamp };
        match self.losses.end_round(counts, reading, self.capacity, progress) {
            Ruling::Nothing => {}
            Ruling::Cut => {
                self.capacity = self.ceiling().max(LOWEST_RATE);
                self.is_starting = false;
                self.pauses.forget_peak(0.0);
                self.bandwidth_probe.stop(self.capacity);
                self.boost.on_overflow();
                self.target.on_overflow();
                if reading.least_queue > EMPTY * self.least_target() {
                    // The base may include a queue that was there before we came.
                    self.base.begin(Pause { margin: self.rtt, ..Pause::default() });
                }
            }
            Ruling::Cured => self.was_loss_ours = true,
            Ruling::Undone(capacity) => self.capacity = capacity,
        }
    }
}

impl std::fmt::Display for RateControl {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { rate, capacity, boost, losses, .. } = self;
        let queue = 1e3 * self.estimator.newest().map_or(0.0, |sample| self.queue(sample));
        let (target, boost, loss) = (1e3 * self.target(), boost.share(), losses.usual_loss());
        write!(formatter, "queue {queue:.0}ms target {target:.0}ms rate {rate:.0} ")?;
        write!(formatter, "capacity {capacity:.0} boost {boost:.2} loss {loss:.2}")?;
        losses.ceiling().iter().try_for_each(|it| write!(formatter, " ceiling {it:.0}"))?;
        self.rival.window().iter().try_for_each(|it| write!(formatter, " rival {it:.0}"))?;
        formatter.write_str(if self.base.is_pausing() { " pausing" } else { "" })
    }
}
