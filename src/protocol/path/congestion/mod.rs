//! Rate control. The sender keeps a model of the bottleneck's queue, corrects it with each
//! acknowledgement, and sends whenever that queue is under a target. `docs/rate-control.md`
//! explains the rules. Times are seconds, and sizes are bytes on the wire.

mod base_delay;
mod boost;
mod bottleneck;
mod estimator;
mod loss_response;
mod rival;
mod round;
mod sample;
mod start;
mod target;
#[cfg(test)]
mod tests;

use base_delay::{BaseDelay, Finding};
use boost::Boost;
use bottleneck::Bottleneck;
use estimator::{Estimator, Reading};
use loss_response::{LossResponse, Ruling};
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

/// The delivery rate is read over these round trips, these regular pauses, or the headroom.
const SPAN_ROUND_TRIPS: f64 = 2.0;
const SPAN_PAUSES: f64 = 5.0;
/// Past start-up, a reading must span this much of a round trip.
const SHORTEST_SPAN: f64 = 0.4;
/// Packets that arrive in less than this share of their airtime have passed in one slot.
const BUNCHED: f64 = 0.7;
/// A queue under this share of the target is empty.
const EMPTY: f64 = 0.3;
/// A queue that never fell under this share of the least target has kept the link busy.
const BUSY: f64 = 0.6;
/// A queue that stays at this many targets ends start-up, even if the link has paused meanwhile.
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

/// The base delay is probed at least this often in seconds, round trips and packets.
const PROBE_SECONDS: f64 = 10.0;
const PROBE_ROUND_TRIPS: f64 = 10.0;
const PROBE_PACKETS: f64 = 160.0;
/// It is also probed when the capacity has fallen to this share, and the queue has stayed over the
/// target for this much of a round trip and for these headrooms.
const GIVEN_WAY: f64 = 0.95;
const PATIENCE_ROUND_TRIPS: f64 = 0.5;
const PATIENCE_HEADROOMS: f64 = 1.5;
/// On an uneven link that happens all the time, and each probe costs airtime. So a sender that is
/// alone keeps such probes this many headrooms apart, unless the delay is flat.
const SPACING_HEADROOMS: f64 = 60.0;
/// Two delays that differ by no more than this are the same.
const DELAY_NOISE: f64 = 0.001;
/// A round whose delays differ by less than this share is flat.
const FLAT: f64 = 0.06;
/// How much of a flat delay must outlast the pause.
const FLAT_UNMOVED: f64 = 0.85;

#[derive(Clone, Debug)]
pub struct RateControl {
    bottleneck: Bottleneck,
    estimator: Estimator,
    base: BaseDelay,
    target: Target,
    boost: Boost,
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
    /// The time between the last two samples, as a share of their airtime at the capacity.
    pace: f64,

    /// The highest capacity since the queue was empty or probed.
    unprobed_peak: f64,
    /// The highest capacity since the delay was at its confirmed base.
    unconfirmed_peak: f64,
    last_under_target: f64,
    /// When the queue was last empty or probed.
    last_drained: f64,
    next_probe: f64,
}

impl RateControl {
    pub fn new(now: f64, conditions: Conditions, assumed_rate: Option<f64>) -> Self {
        let mut control = Self {
            bottleneck: Bottleneck::default(),
            estimator: Estimator::default(),
            base: BaseDelay::default(),
            target: Target::default(),
            boost: Boost::default(),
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
            pace: 1.0,
            unprobed_peak: 0.0,
            unconfirmed_peak: 0.0,
            last_under_target: now,
            last_drained: now,
            next_probe: now + PROBE_SECONDS,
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
        self.target.get(self.packet_time())
    }

    fn least_target(&self) -> f64 {
        Target::least(self.packet_time())
    }

    fn ceiling(&self) -> f64 {
        self.losses.ceiling().unwrap_or(HIGHEST_RATE)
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
        self.rival.window().unwrap_or(window) as usize
    }

    fn proved_window(&self) -> f64 {
        self.start.window(self.capacity().unwrap_or(0.0) * self.feedback)
    }

    /// When the queue lets the next packet leave.
    #[inline]
    pub fn next_slot(&self, is_thin_stream: bool) -> f64 {
        // Back to back, packets measure the link.
        let is_train = self.bottleneck.busy_bytes() + self.packet / 2.0 < self.start.first_flight();
        let is_unknown = !self.is_measured && !self.start.has_pinged();
        let is_measuring = is_train || (is_thin_stream && is_unknown);
        if (self.is_starting && !self.is_assumed && is_measuring) || self.rival.window().is_some() {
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
        let against_rival = self.rival.window().map(|window| 1.25 * window / self.rtt);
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
        if now >= self.next_slot(false) {
            self.packet += (size - self.packet) / 4.0;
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

    /// The recent loss was for the packets' size, not for their rate.
    pub fn on_black_hole(&mut self, counts: Counts) {
        self.losses.lift(counts);
    }

    /// A ping shows the delay. Two that left together also show a slow link's rate.
    pub fn on_ping_sample(&mut self, sample: Sample, conditions: Conditions) {
        self.base.on_sample(&sample);
        if !self.is_measured && !self.is_assumed {
            let rate = self.start.on_ping(sample);
            // A handshake that had to be repeated made the link seem slower than it is.
            if rate.is_some() || self.feedback > 1.5 * conditions.min_rtt {
                self.guess(conditions, rate);
            }
        }
        self.bottleneck.correct(&sample, self.queue(&sample), self.rate);
    }

    /// Does for any first round trip what a ping does, since the classic framing has no pings.
    /// True if the guess was too low.
    pub fn correct_guess(&mut self, now: f64, conditions: Conditions) -> bool {
        let is_guess = !self.is_measured && !self.is_assumed && !self.start.has_pinged();
        let is_too_low = is_guess
            && self.estimator.newest().is_none()
            && self.feedback > 1.5 * conditions.min_rtt;
        if is_too_low {
            self.guess(conditions, None);
            self.forgive(now);
        }
        is_too_low
    }

    pub fn on_sample(&mut self, now: f64, sample: Sample, conditions: Conditions) {
        self.correct_guess(now, conditions);
        self.start.on_flight(self.stamp.acknowledged_bytes - sample.stamp.acknowledged_bytes);
        if let Some(finding) = self.base.on_sample(&sample) {
            if finding == Finding::LongerRoute {
                // There was no need to give way.
                self.capacity = self.capacity.max(self.unprobed_peak);
            }
            self.target.set_alone(self.base.foreign_queue() < self.least_target() / 2.0);
            (self.unprobed_peak, self.last_under_target) = (self.capacity, now);
            self.postpone_probe(now);
        }
        let queue = self.queue(&sample);
        let mut ack_gap = 0.0;
        if let Some(&previous) = self.estimator.newest() {
            let airtime = (sample.stamp.sent_bytes - previous.stamp.sent_bytes) / self.capacity;
            ack_gap = airtime.min(now - self.last_ack);
            self.compare(now, &previous, &sample, airtime, conditions);
        }
        let held = if self.base.is_probing() { 0.0 } else { queue };
        self.losses.on_queue(held, now - self.last_ack, self.packet_time());
        (self.last_ack, self.rtt) = (now, conditions.rtt);
        let feedback = now - sample.sent - queue + ack_gap;
        self.round.least_feedback = self.round.least_feedback.min(feedback);
        self.round.longest_queue = self.round.longest_queue.max(queue);

        let horizon = (conditions.rtt + conditions.reordering).max(SHORTEST_HORIZON);
        let span = (SPAN_ROUND_TRIPS * horizon)
            .max(self.target.headroom())
            .max(SPAN_PAUSES * self.target.regular_pause());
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
            // In a slot, packets pass faster than the capacity. The pause is what that pace leaves.
            let pace = std::mem::replace(&mut self.pace, (spacing / airtime).min(1.0));
            let is_backlogged =
                previous.stamp.rests == sample.stamp.rests && !self.base.is_probing();
            let used =
                if is_backlogged && pace < BUNCHED { pace * airtime } else { airtime.max(elapsed) };
            self.target.on_pause(sample.arrived, spacing - used);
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
        self.target.on_queue(queue, elapsed, self.capacity / self.base.fastest(), conditions);
        self.target.on_sample(error, has_loss, elapsed, self.capacity, conditions);
        // One long gap is an outage or a rest. Two in a row may be a much slower link.
        let is_outage =
            spacing - airtime > self.target.most(self.capacity, conditions) + self.feedback;
        if !std::mem::replace(&mut self.was_outage, is_outage) && is_outage {
            self.estimator.clear();
            self.last_under_target = now;
            self.postpone_probe(now);
        }
    }

    fn steer(&mut self, now: f64, sample: &Sample, reading: &Reading, conditions: Conditions) {
        let queue = self.queue(sample);
        // Only a link that never fell idle has shown all that it carries. But a queue that nobody
        // would aim at also disproves the capacity, as when a slot's rate was taken for the mean.
        let was_busy = reading.is_backlogged && reading.least_queue > BUSY * self.least_target();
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
            (self.unprobed_peak, self.rival) = (self.capacity, Rival::default());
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
            self.unprobed_peak = self.capacity;
        }
        if queue + self.base.unconfirmed_rise() < EMPTY * target {
            self.unconfirmed_peak = self.capacity;
        }
        if queue < EMPTY * self.least_target() {
            self.postpone_probe(now);
        }
        let stays_swamped = is_swamped && reading.recent_queue > SWAMPED * target;
        if overflows || stays_swamped || (was_busy && reading.least_queue > 0.75 * target) {
            self.boost.stop();
            self.is_starting = false;
        }
        if sample.sent >= self.round.ends {
            let round = std::mem::replace(&mut self.round, Round::new(now + conditions.reordering));
            self.end_round(now, &round, sample, reading, was_busy);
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
        self.unprobed_peak = self.unprobed_peak.max(self.capacity);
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
        self.respond_to_loss(sample.counts, reading);

        if !was_busy || reading.recent_queue <= 0.9 * self.target() {
            self.last_under_target = now;
        }
        if was_busy && !self.base.is_probing() && self.rival.window().is_none() {
            self.consider_probe(sample.sent, reading.recent_queue, round.longest_queue);
        }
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

    fn respond_to_loss(&mut self, counts: Counts, reading: &Reading) {
        // A trickle on a new connection cannot have overflowed anything.
        if self.is_starting && !reading.is_backlogged && !self.start.has_filled_first_flight() {
            self.losses.skip(counts);
        }
        match self.losses.end_round(counts, reading, self.capacity) {
            Ruling::Nothing => {}
            Ruling::Cut => {
                self.capacity = self.ceiling().max(LOWEST_RATE);
                (self.is_starting, self.unprobed_peak) = (false, 0.0);
                self.boost.on_overflow();
                self.target.on_overflow();
                if reading.least_queue > EMPTY * self.least_target() {
                    // The base may include a queue that was there before we came.
                    self.base.begin_probe(self.rtt, 0.0..0.0);
                }
            }
            Ruling::Undone(capacity) => self.capacity = capacity,
        }
    }

    /// Probes the base delay if giving way has not shortened the queue, and now and then in any
    /// case, since a base that is too high never shows.
    fn consider_probe(&mut self, sent: f64, queue: f64, longest_queue: f64) {
        let patience =
            PATIENCE_ROUND_TRIPS * self.feedback + PATIENCE_HEADROOMS * self.target.headroom();
        let margin = 0.75 * self.least_target();
        // A longer route adds the same delay to every packet, where a queue varies.
        let is_flat = longest_queue - queue < FLAT * queue + DELAY_NOISE;
        let spacing = PROBE_SECONDS.min(SPACING_HEADROOMS * self.target.headroom());
        let is_too_soon = self.target.is_alone() && sent - self.last_drained <= spacing;
        if sent - self.last_under_target > patience
            && self.capacity < GIVEN_WAY * self.unprobed_peak
            && (is_flat || !is_too_soon)
        {
            let unmoved = match is_flat {
                true => FLAT_UNMOVED * queue..f64::INFINITY,
                false => queue - DELAY_NOISE..queue + DELAY_NOISE,
            };
            self.base.begin_probe(margin, unmoved);
            self.losses.forget_buffer();
        } else if sent > self.next_probe {
            self.base.begin_probe(margin, 0.0..0.0);
        }
    }

    fn postpone_probe(&mut self, now: f64) {
        let packets = PROBE_PACKETS * self.packet_time();
        self.last_drained = now;
        self.next_probe = now + PROBE_SECONDS.max(PROBE_ROUND_TRIPS * self.rtt).max(packets);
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
        formatter.write_str(if self.base.is_probing() { " probing" } else { "" })
    }
}
