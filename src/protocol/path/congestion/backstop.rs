//! Finds the rate by loss where the queue is too short to show as delay. It first has to learn how
//! much the link loses anyway.

use super::gauge::Counts;

const SMALLEST_BLOCK: f64 = 48.0;
const FIRST_GUESS: f64 = 0.3;
/// More than this is taken for the link's own loss only if it survives two cuts.
const PLAUSIBLE_LOSS: f64 = 0.35;
const HIGHEST_USUAL_LOSS: f64 = 0.75;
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

/// The controller's view of the link, in bytes a second and bytes.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub capacity: f64,
    pub packet: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ruling {
    Nothing,
    /// The loss may be ours; a ceiling now holds.
    Cut,
    /// The ceiling has shown the link's own loss, and is lifted.
    Lifted,
}

#[derive(Clone, Debug)]
pub struct Backstop {
    pub usual_loss: f64,
    pub ceiling: Option<f64>,
    pub block: Block,
    /// Where the current series of heavily lossy blocks began. Together they may prove what none
    /// does alone.
    heavy_since: Counts,
    weight: f64,
    strikes: u32,
    has_cut_twice: bool,
    /// The next block was sent before the cut, so it says nothing.
    is_settling: bool,
}

impl Backstop {
    pub fn new(now: f64) -> Self {
        Self {
            usual_loss: FIRST_GUESS,
            ceiling: None,
            block: Block { started_at: now, ..Block::default() },
            heavy_since: Counts::default(),
            weight: SMALLEST_BLOCK,
            strikes: 0,
            has_cut_twice: false,
            is_settling: false,
        }
    }

    pub fn has_strike(&self) -> bool {
        self.strikes > 0
    }

    pub fn restart(&mut self, now: f64, counts: Counts) {
        self.block = Block { start: counts, started_at: now, ..Block::default() };
        self.heavy_since = counts;
    }

    /// Judges the block at the end of a round, if it is large enough. Beside a rival, some loss is
    /// expected.
    pub fn judge(&mut self, now: f64, counts: Counts, link: Estimate, has_rival: bool) -> Ruling {
        let seen = counts.since(self.block.start);
        let heavy_loss = self.usual_loss.max(PLAUSIBLE_LOSS);
        // A slow flow would take minutes to fill a block.
        let is_plain = seen.total() >= SMALLEST_BLOCK / 3.0 && self.is_excessive(seen, heavy_loss);
        if seen.total() < SMALLEST_BLOCK && !is_plain && !self.is_settling {
            return Ruling::Nothing;
        }
        let expected =
            if self.block.was_limited || has_rival { heavy_loss } else { self.usual_loss };
        let is_heavy = seen.loss() > heavy_loss && self.ceiling.is_none();
        let series = counts.since(self.heavy_since);
        let ruling = if std::mem::take(&mut self.is_settling) {
            Ruling::Nothing
        } else if let Some(ceiling) = self.ceiling {
            self.judge_ceiling(seen, ceiling, heavy_loss)
        } else if self.is_excessive(seen, expected)
            || (is_heavy && self.is_excessive(series, heavy_loss))
        {
            self.strike(seen.acknowledged * link.packet / (now - self.block.started_at), link)
        } else {
            // Loss under a deep or an unseen queue may be overflow, which would feed on itself.
            if seen.loss() < self.usual_loss || (self.block.pushed_back && !self.block.was_deep) {
                self.learn(seen, MEMORY.max(4.0 * seen.total()), heavy_loss);
            }
            self.strikes = 0;
            Ruling::Nothing
        };
        let heavy_since = if is_heavy { self.heavy_since } else { counts };
        self.restart(now, counts);
        self.heavy_since = heavy_since;
        ruling
    }

    /// Whether chance cannot explain this much more loss than `expected`.
    fn is_excessive(&self, seen: Counts, expected: f64) -> bool {
        // Losses that come in runs vary more from block to block.
        let run_length = seen.lost / seen.loss_runs.max(1.0);
        let burstiness = 2.0 * (run_length * (1.0 - seen.loss())).clamp(1.0, 5.0) - 1.0;
        let variance = self.usual_loss.min(0.25) * burstiness / seen.total();
        seen.loss() > expected + 0.02 + 3.0 * variance.sqrt()
    }

    fn strike(&mut self, delivered: f64, link: Estimate) -> Ruling {
        self.strikes += 1;
        if self.strikes < STRIKES_TO_CUT {
            return Ruling::Nothing;
        }
        let carried = link.capacity.min(delivered / (1.0 - self.usual_loss));
        self.has_cut_twice = false;
        self.cut((0.9 * carried).max(link.capacity / 4.0))
    }

    /// Where flows overfill a queue together, one's small cut changes nothing.
    fn judge_ceiling(&mut self, seen: Counts, ceiling: f64, heavy_loss: f64) -> Ruling {
        if seen.loss() > heavy_loss && !std::mem::replace(&mut self.has_cut_twice, true) {
            return self.cut(ceiling / 2.0);
        }
        let highest = if self.has_cut_twice { HIGHEST_USUAL_LOSS } else { heavy_loss };
        self.learn(seen, seen.total() / 2.0, highest);
        (self.ceiling, self.strikes) = (None, 0);
        Ruling::Lifted
    }

    fn cut(&mut self, ceiling: f64) -> Ruling {
        (self.ceiling, self.is_settling) = (Some(ceiling), true);
        Ruling::Cut
    }

    fn learn(&mut self, seen: Counts, memory: f64, highest: f64) {
        self.weight = self.weight.min(memory) + seen.total();
        let step = (seen.loss() - self.usual_loss) * seen.total() / self.weight;
        self.usual_loss = (self.usual_loss + step).min(highest);
    }
}
