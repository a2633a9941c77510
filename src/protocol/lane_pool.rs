//! How lanes share memory. Each has a little of its own, so that others can never stop it, and
//! takes the rest from a pool. One rule serves the send queues and the credit at the peer.

use super::inbox::ADDRESSABLE;

/// What each lane may hold beside the pool.
pub const OWN_MEMORY: usize = 16 << 10;
/// A lane that holds less counts as drained. So a receiver need not report less reading than this.
pub const DRAINED: usize = OWN_MEMORY / 2;

#[derive(Debug, Default)]
pub struct Pool {
    size: usize,
    /// Room for one largest message, which lanes that are not drained cannot take.
    reserve: usize,
    used: usize,
}

impl Pool {
    pub fn resize(&mut self, size: usize, reserve: usize) {
        (self.size, self.reserve) = (size.min(ADDRESSABLE), reserve);
    }

    pub fn used(&self) -> usize {
        self.used
    }

    /// A lane that held `before` now holds `after`.
    pub fn update(&mut self, before: usize, after: usize) {
        // Only a saved state can bring more than the limit, and more than a 32-bit sum holds.
        self.used = self.used.saturating_sub(share(before)).saturating_add(share(after));
    }

    /// Whether that change would stay within the limit that every sender keeps.
    pub fn may_update(&self, before: usize, after: usize) -> bool {
        share(after) <= share(before)
            || share(after) - share(before) <= (self.size + self.reserve).saturating_sub(self.used)
    }

    /// The highest use of the pool at which a lane that holds `held` may take `cost` more. One that
    /// is not drained keeps within `window`, and leaves as much free as it holds, so that lanes
    /// that stall cannot take all (dynamic thresholds, as in a switch's shared buffer).
    pub fn highest_use_for(&self, held: usize, cost: usize, window: usize) -> Option<usize> {
        let more = share(held.saturating_add(cost)) - share(held);
        if more == 0 {
            Some(usize::MAX)
        } else if held < DRAINED {
            Some((self.size + self.reserve).saturating_sub(more))
        } else {
            self.size.checked_sub(more.saturating_add(held)).filter(|_| held < window)
        }
    }
}

/// What a lane that holds this much takes from the pool.
pub fn share(held: usize) -> usize {
    held.saturating_sub(OWN_MEMORY)
}
