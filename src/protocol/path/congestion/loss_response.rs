//! Finds the rate by loss, where a queue is too short to show as delay or a policer has none.
//!
//! Loss above the link's usual loss is taken for ours, and brings a ceiling. If the loss stays
//! under that ceiling, it is the link's own after all. If that is unclear, a second cut goes down to
//! what really got through, where any loss that is left must be the link's own.

use super::estimator::Reading;
use super::sample::{Counts, Stamp};

/// More than this counts as the link's own loss only once a cut has shown it to be.
const PLAUSIBLE_LOSS: f64 = 0.35;
const HIGHEST_OWN_LOSS: f64 = 0.8;
/// About how many packets the usual loss is averaged over.
const MEMORY: f64 = 1000.0;
const FEWEST_PACKETS: f64 = 12.0;
/// A test under a ceiling ends after this many packets, however unclear it is.
const LONGEST_TEST: f64 = 80.0;
/// Chance explains this many standard deviations, and this much loss is never excessive.
const DEVIATIONS: f64 = 2.5;
const TOLERATED_LOSS: f64 = 0.01;
/// The ceiling is this share of what got through, less this much of the usual loss, whose
/// estimate is uncertain.
const CUT: f64 = 0.97;
const CUT_FOR_USUAL_LOSS: f64 = 0.3;
/// A cut leaves at least this share. One after the second leaves more, since the rate is then
/// unlikely to be the cause.
const DEEPEST_CUT: f64 = 0.05;
const DEEPEST_LATER_CUT: f64 = 0.5;
/// The loss behind a cut is drawn towards the usual, as if this many more runs had shown that.
const CAUTION: f64 = 2.0;
/// A cut stands only if the round after it shows this share of the excess loss again.
const CONFIRMING: f64 = 0.3;
/// Loss that a cut leaves is unexplained if it exceeds the proved loss by this, and by chance.
const UNEXPLAINED_LOSS: f64 = 0.03;
/// Less loss than this is no sign of bit errors.
const CURED: f64 = 0.1;
/// The ceiling rises by this share or this part of a packet at first, and by more at each step of
/// this many packets. So most time is spent near the rate that was found.
const FIRST_STEP: f64 = 0.005;
const FIRST_STEP_PACKETS: f64 = 0.1;
const STEP_GROWTH: f64 = 1.4;
const PACKETS_PER_STEP: f64 = 16.0;
/// A ceiling that only one test has found may stem from jamming, and hold a fast link back for
/// minutes. So these few packets make a step too, if they take this long.
const PACKETS_PER_EARLY_STEP: f64 = 3.0;
const SECONDS_PER_EARLY_STEP: f64 = 0.7;
/// Two tests agree if their ceilings differ by less than this factor.
const AGREEING: f64 = 1.4;
/// How long a buffer is trusted to hold what it once held, in seconds and at least in packets.
const BUFFER_SECONDS: f64 = 30.0;
const BUFFER_PACKETS: f64 = 100.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Stage {
    #[default]
    Watching,
    Testing(Test),
}

/// `loss` has brought a cut from `capacity` to `ceiling`.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Test {
    loss: f64,
    capacity: f64,
    ceiling: f64,
    /// What got through under the first cut, once there has been a second.
    goodput: Option<f64>,
    /// The end of the first round after the cut, whose packets left too early to tell.
    began: Option<Progress>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    pub at: f64,
    pub stamp: Stamp,
}

impl Progress {
    /// The bytes a second that have arrived since `earlier`, unless the application has rested.
    fn goodput_since(self, earlier: Self) -> Option<f64> {
        let bytes = self.stamp.acknowledged_bytes - earlier.stamp.acknowledged_bytes;
        (self.stamp.rests == earlier.stamp.rests && self.at > earlier.at)
            .then(|| bytes / (self.at - earlier.at))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ruling {
    Nothing,
    Cut,
    /// The cut has ended nearly all loss.
    Cured,
    /// The loss was the link's own, so this capacity holds again.
    Undone(f64),
}

#[derive(Clone, Debug, Default)]
pub struct LossResponse {
    usual: Counts,
    /// The packets whose loss cannot have been ours.
    proved: Counts,
    /// The counts at the end of the last round.
    counted: Counts,
    /// The packets that are not judged yet.
    pending: Counts,
    stage: Stage,
    ceiling: Option<f64>,
    /// The capacity before there was one.
    uncut: f64,
    /// The ceiling before the last cut.
    former_ceiling: Option<f64>,
    /// The share by which the ceiling rises in the next round.
    step: f64,
    /// The count of packets and the time at the last such rise.
    stepped_at: (f64, f64),
    /// The ceiling that the last test has left, and whether the one before agrees.
    found: f64,
    is_found_again: bool,
    /// For how many more rounds a deep queue explains any loss.
    deep_rounds: u32,
    /// The longest recent queue, which the buffer is thus known to hold.
    known_buffer: f64,
}

impl LossResponse {
    pub fn ceiling(&self) -> Option<f64> {
        self.ceiling
    }

    /// The capacity that the ceiling took the place of.
    pub fn uncut(&self) -> Option<f64> {
        self.ceiling.map(|_| self.uncut)
    }

    pub fn usual(&self) -> Counts {
        self.usual
    }

    pub fn usual_loss(&self) -> f64 {
        self.usual.loss().min(self.proved.loss().max(PLAUSIBLE_LOSS))
    }

    /// Leaves the packets so far unjudged, because their loss has another explanation.
    pub fn skip(&mut self, counts: Counts) {
        self.counted = counts;
    }

    /// The same, and a test goes back to its first cut.
    pub fn retest(&mut self, counts: Counts) {
        if let Stage::Testing(test) = &mut self.stage {
            (test.began, test.goodput, self.ceiling) = (None, None, Some(test.ceiling));
        }
        self.pending = Counts::default();
        self.skip(counts);
    }

    /// Ends any ceiling, since our rate did not cause the loss.
    pub fn lift(&mut self, counts: Counts) {
        (self.ceiling, self.stage, self.pending) = Default::default();
        self.skip(counts);
    }

    /// A packet has waited for `queue`, `elapsed` after the last sample.
    pub fn on_queue(&mut self, queue: f64, elapsed: f64, packet_time: f64) {
        let memory = BUFFER_SECONDS.max(BUFFER_PACKETS * packet_time);
        self.known_buffer = queue.max(self.known_buffer * (-elapsed / memory).exp());
    }

    /// The delay alone will slow the sender, and overflow must not pass for the usual loss.
    pub fn on_deep_queue(&mut self) {
        self.deep_rounds = 2;
    }

    /// What seemed a queue may have been a longer route.
    pub fn forget_buffer(&mut self) {
        self.known_buffer = 0.0;
    }

    /// A round has kept the link busy. If its queue was well short of what the buffer holds,
    /// nothing overflowed, so its loss is the link's own.
    pub fn on_busy_round(&mut self, counts: Counts, longest_queue: f64, packet_time: f64) {
        let has_room = self.known_buffer > 1.25 * longest_queue + packet_time / 2.0;
        if has_room && self.deep_rounds == 0 && self.ceiling.is_none() {
            self.count(counts);
            self.proved.absorb(self.pending, MEMORY);
            self.usual.absorb(std::mem::take(&mut self.pending), MEMORY);
        }
    }

    fn count(&mut self, counts: Counts) {
        self.pending
            .absorb(counts.since(std::mem::replace(&mut self.counted, counts)), f64::INFINITY);
    }

    pub fn end_round(
        &mut self,
        counts: Counts,
        reading: &Reading,
        capacity: f64,
        progress: Progress,
    ) -> Ruling {
        if self.deep_rounds > 0 {
            self.deep_rounds -= 1;
            self.skip(counts);
        }
        self.count(counts);
        let (seen, usual) = (self.pending, self.usual_loss());
        match self.stage {
            Stage::Testing(test @ Test { began: None, .. }) => {
                if test.goodput.is_none() && seen.loss() < usual + CONFIRMING * (test.loss - usual)
                {
                    // These packets still left at the old rate, so the loss was a mere burst.
                    self.ceiling = self.former_ceiling;
                    (self.stage, self.pending) = Default::default();
                    return Ruling::Undone(test.capacity);
                }
                self.stage = Stage::Testing(Test { began: Some(progress), ..test });
            }
            Stage::Testing(test @ Test { began: Some(began), .. }) => {
                // Wait until chance cannot explain the distance to one of the two.
                let distance = (seen.loss() - usual).max(test.loss - seen.loss());
                let is_unclear = distance < DEVIATIONS * seen.variance().sqrt();
                if seen.total() < if is_unclear { LONGEST_TEST } else { FEWEST_PACKETS } {
                    return Ruling::Nothing;
                }
                (self.step, self.stepped_at) = (first_step(reading), (counts.total(), progress.at));
                let ruling = self.end_test(test, progress.goodput_since(began));
                if let Some(new) = self.ceiling.filter(|_| self.stage == Stage::Watching) {
                    let old = std::mem::replace(&mut self.found, new);
                    self.is_found_again = new.max(old) < AGREEING * new.min(old);
                }
                return ruling;
            }
            Stage::Watching if self.usual.total() < FEWEST_PACKETS => {
                self.usual.absorb(seen, MEMORY)
            }
            Stage::Watching if self.is_excessive(seen) => {
                return self.cut(seen, reading, capacity);
            }
            Stage::Watching => {
                if self.is_step_due(counts, progress.at) {
                    self.ceiling =
                        self.ceiling.map(|it| it * (1.0 + self.step)).filter(|_| self.step < 1.0);
                    (self.step, self.stepped_at) =
                        ((self.step * STEP_GROWTH).min(1.0), (counts.total(), progress.at));
                }
                if seen.loss() > usual + TOLERATED_LOSS {
                    // More rounds may prove what this one does not.
                    return Ruling::Nothing;
                }
                self.usual.absorb(seen, MEMORY);
            }
        }
        self.pending = Counts::default();
        Ruling::Nothing
    }

    fn is_step_due(&self, counts: Counts, now: f64) -> bool {
        let (packets, time) = (counts.total() - self.stepped_at.0, now - self.stepped_at.1);
        let may_be_early = !self.is_found_again && time >= SECONDS_PER_EARLY_STEP;
        packets >= if may_be_early { PACKETS_PER_EARLY_STEP } else { PACKETS_PER_STEP }
    }

    /// Sets the ceiling a little under what got through.
    fn cut(&mut self, seen: Counts, reading: &Reading, capacity: f64) -> Ruling {
        let usual = self.usual_loss();
        let [recent, all] = [reading.counts, seen].map(|it| it.cautious_loss(usual, CAUTION));
        let passed = (1.0 - recent.max(all)) / (1.0 - usual);
        // What an application happens to send says nothing of the link.
        let rate = if reading.is_backlogged { reading.delivery_rate } else { capacity };
        let rate = rate.min(self.ceiling.unwrap_or(f64::INFINITY));
        self.former_ceiling = self.ceiling;
        self.uncut = self.ceiling.map_or(capacity, |_| self.uncut);
        self.pending = Counts::default();
        let ceiling = (CUT - usual * CUT_FOR_USUAL_LOSS) * rate * passed.clamp(DEEPEST_CUT, 1.0);
        let test = Test { loss: seen.loss(), capacity, ceiling, goodput: None, began: None };
        (self.ceiling, self.stage) = (Some(ceiling), Stage::Testing(test));
        self.forget_buffer();
        Ruling::Cut
    }

    fn end_test(&mut self, test: Test, goodput: Option<f64>) -> Ruling {
        let (seen, ceiling) = (std::mem::take(&mut self.pending), self.ceiling.unwrap_or(0.0));
        let (loss, proved) = (seen.loss(), self.proved.loss());
        let is_as_high = loss > test.loss.midpoint(self.usual_loss());
        let is_unexplained = loss > proved + UNEXPLAINED_LOSS.max(seen.variance().sqrt());
        // A policer's burst flatters the rate, and what passed for usual may have been ours too.
        let is_unclear = is_unexplained && (loss > PLAUSIBLE_LOSS || !is_as_high);
        if loss > HIGHEST_OWN_LOSS || (is_unclear && test.goodput.is_none()) {
            let least =
                if test.goodput.is_none() { DEEPEST_CUT } else { DEEPEST_LATER_CUT } * ceiling;
            let goodput = goodput.unwrap_or(ceiling * (1.0 - loss)).max(least);
            let sure = (proved - 2.0 * self.proved.variance().sqrt()).max(0.0);
            self.ceiling = Some(ceiling.min(CUT * goodput / (1.0 - sure)));
            self.stage = Stage::Testing(Test { goodput: Some(goodput), began: None, ..test });
            return Ruling::Cut;
        }
        self.stage = Stage::Watching;
        if is_as_high {
            (self.usual, self.proved, self.ceiling) = (seen, seen, None);
            return Ruling::Undone(test.capacity);
        }
        for known in [&mut self.usual, &mut self.proved] {
            known.absorb(seen, if loss < known.loss() { seen.total() } else { MEMORY });
        }
        if let Some(goodput) = test.goodput {
            self.usual = self.proved;
            self.ceiling = Some(ceiling.max(CUT * goodput / (1.0 - self.proved.loss())));
        }
        if self.proved.loss() < CURED { Ruling::Cured } else { Ruling::Nothing }
    }

    /// The share of these packets that passed the bottleneck, if all but the usual loss was overflow.
    pub fn share_passed(&self, seen: Counts) -> f64 {
        ((1.0 - seen.loss()) / (1.0 - self.usual_loss())).clamp(0.01, 1.0)
    }

    /// Whether chance cannot explain this much more loss than usual.
    pub fn is_excessive(&self, seen: Counts) -> bool {
        let deviation = (seen.variance() + self.usual.variance()).sqrt();
        let ruled_out =
            self.proved.loss().max(PLAUSIBLE_LOSS) + DEVIATIONS * seen.variance().sqrt();
        seen.total() >= FEWEST_PACKETS
            && seen.loss()
                > TOLERATED_LOSS + ruled_out.min(self.usual_loss() + DEVIATIONS * deviation)
    }
}

fn first_step(reading: &Reading) -> f64 {
    FIRST_STEP.max(FIRST_STEP_PACKETS / reading.counts.total().max(1.0))
}
