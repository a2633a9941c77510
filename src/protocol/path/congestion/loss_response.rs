//! Finds the rate by loss, where a queue is too short to show as delay or a policer has none.
//!
//! Loss above the link's usual loss is taken for ours, and brings a ceiling. If the loss stays
//! under that ceiling, it is the link's own after all.

use super::estimator::Reading;
use super::sample::Counts;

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
/// The loss behind a cut is drawn towards the usual, as if this many more runs had shown that.
const CAUTION: f64 = 2.0;
/// A cut stands only if the round after it shows this share of the excess loss again.
const CONFIRMING: f64 = 0.3;
/// The ceiling rises by this share or this part of a packet at first, and by more at each step of
/// this many packets. So most time is spent near the rate that was found.
const FIRST_STEP: f64 = 0.005;
const FIRST_STEP_PACKETS: f64 = 0.1;
const STEP_GROWTH: f64 = 1.4;
const PACKETS_PER_STEP: f64 = 16.0;
/// How long a buffer is trusted to hold what it once held, in seconds and at least in packets.
const BUFFER_SECONDS: f64 = 30.0;
const BUFFER_PACKETS: f64 = 100.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Stage {
    #[default]
    Watching,
    /// `loss` has brought a cut from `capacity`. The first round after it left too early to tell.
    Testing { loss: f64, capacity: f64, cuts: u32, is_first_round: bool },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ruling {
    Nothing,
    Cut,
    /// The loss was the link's own, so this capacity holds again.
    Undone(f64),
}

#[derive(Clone, Debug, Default)]
pub struct LossResponse {
    usual: Counts,
    proved_loss: f64,
    /// The counts at the end of the last round.
    counted: Counts,
    /// The packets that are not judged yet.
    pending: Counts,
    stage: Stage,
    ceiling: Option<f64>,
    /// The ceiling before the last cut.
    former_ceiling: Option<f64>,
    /// The share by which the ceiling rises in the next round.
    step: f64,
    /// The count of packets at the last such rise.
    stepped_at: f64,
    /// For how many more rounds a deep queue explains any loss.
    deep_rounds: u32,
    /// The longest recent queue, which the buffer is thus known to hold.
    known_buffer: f64,
}

impl LossResponse {
    pub fn ceiling(&self) -> Option<f64> {
        self.ceiling
    }

    pub fn usual(&self) -> Counts {
        self.usual
    }

    pub fn usual_loss(&self) -> f64 {
        self.usual.loss().min(self.proved_loss.max(PLAUSIBLE_LOSS))
    }

    /// Leaves the packets so far unjudged, because their loss has another explanation.
    pub fn skip(&mut self, counts: Counts) {
        self.counted = counts;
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
            self.usual.absorb(std::mem::take(&mut self.pending), MEMORY);
            self.proved_loss = self.proved_loss.max(self.usual.loss());
        }
    }

    fn count(&mut self, counts: Counts) {
        self.pending
            .absorb(counts.since(std::mem::replace(&mut self.counted, counts)), f64::INFINITY);
    }

    pub fn end_round(&mut self, counts: Counts, reading: &Reading, capacity: f64) -> Ruling {
        if self.deep_rounds > 0 {
            self.deep_rounds -= 1;
            self.skip(counts);
        }
        self.count(counts);
        let (seen, usual) = (self.pending, self.usual_loss());
        match self.stage {
            Stage::Testing { loss, capacity, cuts, is_first_round: true } => {
                if cuts == 1 && seen.loss() < usual + CONFIRMING * (loss - usual) {
                    // These packets still left at the old rate, so the loss was a mere burst.
                    self.ceiling = self.former_ceiling;
                    (self.stage, self.pending) = Default::default();
                    return Ruling::Undone(capacity);
                }
                self.stage = Stage::Testing { loss, capacity, cuts, is_first_round: false };
            }
            Stage::Testing { loss, capacity, cuts, .. } => {
                // Wait until chance cannot explain the distance to one of the two.
                let distance = (seen.loss() - usual).max(loss - seen.loss());
                let is_unclear = distance < DEVIATIONS * seen.variance().sqrt();
                if seen.total() < if is_unclear { LONGEST_TEST } else { FEWEST_PACKETS } {
                    return Ruling::Nothing;
                }
                let is_as_high = seen.loss() > loss.midpoint(usual);
                // One cut may not be enough, as when a policer's burst had flattered the rate.
                let is_implausible = is_as_high && seen.loss() > PLAUSIBLE_LOSS && cuts < 2;
                if is_implausible || seen.loss() > HIGHEST_OWN_LOSS {
                    return self.cut(seen, reading, capacity, cuts + 1);
                }
                (self.stage, self.step, self.stepped_at) =
                    (Stage::Watching, first_step(reading), counts.total());
                if is_as_high {
                    (self.usual, self.proved_loss) = (seen, seen.loss());
                    (self.pending, self.ceiling) = Default::default();
                    return Ruling::Undone(capacity);
                }
                // What passed for usual may have been overflow too.
                self.usual.absorb(seen, if seen.loss() < usual { seen.total() } else { MEMORY });
            }
            Stage::Watching if self.usual.total() < FEWEST_PACKETS => {
                self.usual.absorb(seen, MEMORY)
            }
            Stage::Watching if self.is_excessive(seen) => {
                return self.cut(seen, reading, capacity, 1);
            }
            Stage::Watching => {
                if counts.total() - self.stepped_at >= PACKETS_PER_STEP {
                    self.ceiling =
                        self.ceiling.map(|it| it * (1.0 + self.step)).filter(|_| self.step < 1.0);
                    (self.step, self.stepped_at) =
                        ((self.step * STEP_GROWTH).min(1.0), counts.total());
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

    /// Sets the ceiling a little under what got through.
    fn cut(&mut self, seen: Counts, reading: &Reading, capacity: f64, cuts: u32) -> Ruling {
        let usual = self.usual_loss();
        let [recent, all] = [reading.counts, seen].map(|it| it.cautious_loss(usual, CAUTION));
        let passed = (1.0 - recent.max(all)) / (1.0 - usual);
        // What an application happens to send says nothing of the link.
        let rate = if reading.is_backlogged { reading.delivery_rate } else { capacity };
        let rate = rate.min(self.ceiling.unwrap_or(f64::INFINITY));
        self.former_ceiling = self.ceiling;
        self.pending = Counts::default();
        self.ceiling = Some((CUT - usual * CUT_FOR_USUAL_LOSS) * rate * passed.clamp(0.05, 1.0));
        self.stage = Stage::Testing { loss: seen.loss(), capacity, cuts, is_first_round: true };
        self.forget_buffer();
        Ruling::Cut
    }

    /// The share of these packets that passed the bottleneck, if all but the usual loss was overflow.
    pub fn share_passed(&self, seen: Counts) -> f64 {
        ((1.0 - seen.loss()) / (1.0 - self.usual_loss())).clamp(0.01, 1.0)
    }

    /// Whether chance cannot explain this much more loss than usual.
    pub fn is_excessive(&self, seen: Counts) -> bool {
        let deviation = (seen.variance() + self.usual.variance()).sqrt();
        let ruled_out = self.proved_loss.max(PLAUSIBLE_LOSS) + DEVIATIONS * seen.variance().sqrt();
        seen.total() >= FEWEST_PACKETS
            && seen.loss()
                > TOLERATED_LOSS + ruled_out.min(self.usual_loss() + DEVIATIONS * deviation)
    }
}

fn first_step(reading: &Reading) -> f64 {
    FIRST_STEP.max(FIRST_STEP_PACKETS / reading.counts.total().max(1.0))
}
