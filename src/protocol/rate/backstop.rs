//! Finds the rate by loss where the queue is too short to show as delay. It first has to learn how
//! much the link loses anyway.

use super::gauge::Counts;

const SMALLEST_BLOCK: f64 = 48.0;
const FIRST_GUESS: f64 = 0.3;
const HIGHEST_USUAL_LOSS: f64 = 0.4;
/// About how many packets the usual loss is averaged over.
const MEMORY: f64 = 500.0;
/// One lossy block may be a burst.
const STRIKES_TO_CUT: u32 = 2;

/// What was seen while a block of packets was under way.
#[derive(Clone, Copy, Debug, Default)]
pub struct Block {
    start: Counts,
    started_at: f64,
    pub pushed_back: bool,
    pub was_deep: bool,
    pub was_limited: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ruling {
    Nothing,
    /// The loss is ours; a ceiling now holds.
    Cut,
    /// The ceiling has shown the link's own loss, and is lifted.
    Lifted,
}

#[derive(Clone, Debug)]
pub struct Backstop {
    pub usual_loss: f64,
    pub ceiling: Option<f64>,
    pub block: Block,
    weight: f64,
    strikes: u32,
    /// The next block was sent before the cut, so it says nothing.
    is_settling: bool,
}

impl Backstop {
    pub fn new(now: f64) -> Self {
        Self {
            usual_loss: FIRST_GUESS,
            ceiling: None,
            block: Block { started_at: now, ..Block::default() },
            weight: SMALLEST_BLOCK,
            strikes: 0,
            is_settling: false,
        }
    }

    pub fn has_strike(&self) -> bool {
        self.strikes > 0
    }

    pub fn restart_block(&mut self, now: f64, counts: Counts) {
        self.block = Block { start: counts, started_at: now, ..Block::default() };
    }

    /// Judges the block at the end of a round, if it is large enough. Beside a rival, loss is
    /// expected.
    pub fn judge(&mut self, now: f64, counts: Counts, link: Estimate, has_rival: bool) -> Ruling {
        let seen = counts.since(self.block.start);
        let ruling = if std::mem::take(&mut self.is_settling) {
            Ruling::Nothing
        } else if seen.total() < SMALLEST_BLOCK {
            return Ruling::Nothing;
        } else if self.ceiling.take().is_some() {
            self.learn(seen, seen.total() / 2.0);
            self.strikes = 0;
            Ruling::Lifted
        } else if !has_rival && self.is_excessive(seen) {
            self.strike(seen.acknowledged * link.packet / (now - self.block.started_at), link)
        } else {
            // Loss under a deep or an unseen queue may be overflow, which would feed on itself.
            if seen.loss() < self.usual_loss || (self.block.pushed_back && !self.block.was_deep) {
                self.learn(seen, MEMORY.max(4.0 * seen.total()));
            }
            self.strikes = 0;
            Ruling::Nothing
        };
        self.restart_block(now, counts);
        ruling
    }

    fn is_excessive(&self, seen: Counts) -> bool {
        let expected = if self.block.was_limited { HIGHEST_USUAL_LOSS } else { self.usual_loss };
        seen.loss() > expected + 0.02 + 3.0 * (self.usual_loss / seen.total()).sqrt()
    }

    fn strike(&mut self, delivered: f64, link: Estimate) -> Ruling {
        self.strikes += 1;
        if self.strikes < STRIKES_TO_CUT {
            return Ruling::Nothing;
        }
        let carried = link.capacity.min(delivered / (1.0 - self.usual_loss));
        self.ceiling = Some((0.9 * carried).max(link.capacity / 4.0));
        self.is_settling = true;
        Ruling::Cut
    }

    fn learn(&mut self, seen: Counts, memory: f64) {
        self.weight = self.weight.min(memory) + seen.total();
        let step = (seen.loss() - self.usual_loss) * seen.total() / self.weight;
        self.usual_loss = (self.usual_loss + step).min(HIGHEST_USUAL_LOSS);
    }
}

/// The controller's view of the link, in bytes a second and bytes.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub capacity: f64,
    pub packet: f64,
}
