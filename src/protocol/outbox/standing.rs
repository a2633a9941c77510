//! Tells a burst of unreliable messages from a standing queue of them. As in CoDel (RFC 8289), a
//! burst may fill the queue, but a lasting overload only makes every message stale.

use std::time::Duration;

use crate::time::Time;

const INTERVAL: Duration = Duration::from_secs(1);
/// A queue that is filled up or reaches a new height in this many intervals is no burst.
const MOST_RISES: u8 = 3;

/// A queue is *long* while it is over the length that a standing one may have.
#[derive(Debug, Default)]
pub struct StandingQueue {
    is_standing: bool,
    next_check: Option<Time>,
    /// Whether it has been long, or been filled up, since the last check.
    was_long: bool,
    was_filled: bool,
    /// These three count from when it became long.
    added: usize,
    height: usize,
    rises: u8,
}

impl StandingQueue {
    pub fn is_standing(&self) -> bool {
        self.is_standing
    }

    /// A message has made the queue long, or longer. If it is full at `limit` although room was
    /// made meanwhile, its sender is refilling it.
    pub fn on_lengthened(&mut self, charge: usize, is_full: bool, limit: usize) {
        self.is_standing |= is_full && self.added >= limit;
        self.added = self.added.saturating_add(charge);
        self.was_long = true;
        self.was_filled |= is_full;
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.is_standing.then(|| self.next_check.unwrap_or(Time::ZERO))
    }

    /// `long` is the queue's length, if it is long. It stands until it has been short for a whole
    /// interval.
    #[inline]
    pub fn observe(&mut self, now: Time, long: Option<usize>) {
        if long.is_none() && !self.is_standing {
            return *self = Self::default();
        }
        if now < *self.next_check.get_or_insert(now + INTERVAL) {
            return;
        }
        self.next_check = Some(now + INTERVAL);
        let was_filled = std::mem::take(&mut self.was_filled);
        if !std::mem::replace(&mut self.was_long, long.is_some()) && long.is_none() {
            *self = Self::default();
        } else if let Some(length) = long.filter(|&length| was_filled || length > self.height) {
            (self.height, self.rises) = (length, self.rises.saturating_add(1));
            self.is_standing |= self.rises >= MOST_RISES;
        }
    }
}
