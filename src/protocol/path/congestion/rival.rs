//! Holds a share against a flow that fills the buffer whatever we do, such as TCP CUBIC.
//!
//! Such a flow shows in three ways at once: we have given way, a queue that is not ours stays, and
//! it overflows. The sender then keeps a window as TCP does, and gives way again now and then to
//! see whether the rival has left.

use super::sample::Counts;

/// A flow that keeps less than this share of its former rate has given way.
const STARVED: f64 = 0.6;
const ROUNDS_TO_BE_SURE: u32 = 3;
const ROUNDS_OF_CONTEST: u32 = 80;
/// As in RFC 9438.
const CUT_ON_LOSS: f64 = 0.7;
/// How much of the former rate, and of the window once the queue has gone, each round keeps.
const RATE_KEPT: f64 = 0.99;
const WINDOW_KEPT: f64 = 0.8;

/// What one round has shown.
#[derive(Clone, Copy, Debug)]
pub struct Evidence {
    pub capacity: f64,
    /// The round trip without a queue.
    pub feedback: f64,
    pub packet: f64,
    pub is_queue_foreign: bool,
    pub counts: Counts,
    /// The packets that the link's usual loss is known from.
    pub usual: Counts,
}

#[derive(Clone, Debug, Default)]
pub struct Rival {
    former_rate: f64,
    starved_rounds: u32,
    /// The counts and the usual loss when the link last had no foreign queue.
    calm: (Counts, Counts),
    /// Kept from one contest to the next.
    window: Option<f64>,
    rounds_left: u32,
    lost: f64,
    was_just_cut: bool,
}

impl Rival {
    /// The bytes to keep in flight, during a contest.
    pub fn window(&self) -> Option<f64> {
        self.window.filter(|_| self.rounds_left > 0)
    }

    pub fn is_suspected(&self) -> bool {
        self.starved_rounds > 0 || self.window.is_some()
    }

    pub fn end_round(&mut self, round: Evidence) {
        let has_loss = round.counts.lost > std::mem::replace(&mut self.lost, round.counts.lost);
        self.was_just_cut = has_loss && !self.was_just_cut;
        if let Some(window) = self.window() {
            // A whole packet a round would let a few flows with tiny windows flood a short queue.
            let grown = window + round.packet.min(window / 10.0);
            // As in TCP Westwood, what the link carries without a queue is never given up.
            let unqueued = (round.capacity * round.feedback).min(window);
            let cut = (CUT_ON_LOSS * window).max(unqueued).max(2.0 * round.packet);
            self.window = Some(if self.was_just_cut { cut } else { grown });
            (self.rounds_left, self.former_rate) = (self.rounds_left - 1, round.capacity);
            return;
        }
        self.former_rate = (RATE_KEPT * self.former_rate).max(round.capacity);
        if !round.is_queue_foreign {
            self.calm = (round.counts, round.usual);
            self.window = self.window.map(|it| WINDOW_KEPT * it).filter(|&it| it >= round.packet);
        }
        if !round.is_queue_foreign || round.capacity > STARVED * self.former_rate {
            self.starved_rounds = 0;
            return;
        }
        self.starved_rounds += 1;
        let is_sure = self.starved_rounds >= ROUNDS_TO_BE_SURE && self.overflows(round.counts);
        if is_sure || self.window.is_some() {
            self.window = Some(self.window.unwrap_or(0.0).max(self.former_rate * round.feedback));
            (self.rounds_left, self.starved_rounds) = (ROUNDS_OF_CONTEST, 0);
        }
    }

    /// Whether more is lost under the foreign queue than chance allows.
    fn overflows(&self, counts: Counts) -> bool {
        let (before, usual) = self.calm;
        let seen = counts.since(before);
        // A link that has lost nothing so far may still lose a little.
        let expected = seen.total() * (usual.lost + 0.3) / usual.total().max(1.0);
        seen.lost > 1.5 * expected + 3.0 * expected.sqrt()
    }
}
