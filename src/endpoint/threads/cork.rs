//! Corking: messages that come in quick succession wait until they fill a batch, since a system
//! call costs as much as copying dozens of packets. A lone message leaves at once.

use std::time::Duration;

use crate::time::Time;

/// A send that follows the last this closely belongs to a burst.
const BURST_GAP: Duration = Duration::from_micros(20);
/// How long a burst's messages wait for more. It doubles with each batch that fills in time,
/// because the transmitter must wake once in each such period.
const SHORTEST_CORK: Duration = Duration::from_micros(100);
pub const LONGEST_CORK: Duration = Duration::from_millis(1);
pub const BATCH_BYTES: usize = 64 << 10;
pub const LEAST_MESSAGE_HEADER: usize = 2;

/// What to do about a message that was just queued.
#[derive(Debug, PartialEq, Eq)]
pub enum Dispatch {
    SendNow,
    /// It waits, with any others, until this time.
    Corked(Time),
    BatchIsFull,
}

#[derive(Default)]
pub struct Cork {
    /// While corked: when what has gathered must leave.
    until: Option<Time>,
    period: Duration,
    /// About how many bytes of packets have gathered.
    gathered: usize,
    last_lone_send: Time,
}

impl Cork {
    /// Most messages of a burst need no look at the clock.
    #[inline]
    pub fn add(&mut self, length: usize, was_idle: bool, now: impl Fn() -> Time) -> Dispatch {
        self.gathered += length + LEAST_MESSAGE_HEADER;
        if self.gathered >= BATCH_BYTES {
            self.period = match self.until.take() {
                Some(_) => (self.period * 2).min(LONGEST_CORK),
                None => SHORTEST_CORK,
            };
            Dispatch::BatchIsFull
        } else if let Some(until) = self.until {
            Dispatch::Corked(until)
        } else if was_idle || now() - self.last_lone_send > BURST_GAP {
            self.gathered = 0;
            Dispatch::SendNow
        } else {
            self.period = SHORTEST_CORK;
            Dispatch::Corked(*self.until.insert(now() + self.period))
        }
    }

    pub fn on_lone_send(&mut self, now: Time) {
        self.last_lone_send = now;
    }

    pub fn on_batch(&mut self, size: usize) {
        self.gathered = self.gathered.saturating_sub(size);
    }

    /// With a backlog, look again sooner than it grows by another batch.
    pub fn set_unsent(&mut self, unsent: usize) {
        self.gathered = if unsent < BATCH_BYTES { unsent } else { BATCH_BYTES / 2 };
    }

    /// Keeps other threads from sending, for one period after `from`.
    pub fn cork(&mut self, from: Time) {
        self.until = Some(from + self.period);
    }

    /// Tells whether it was corked.
    pub fn uncork(&mut self) -> bool {
        self.until.take().is_some()
    }

    pub fn is_corked(&self) -> bool {
        self.until.is_some()
    }

    pub fn delay(&self, due: Time) -> Time {
        due.max(self.until.unwrap_or(due))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_burst_waits_and_never_for_longer_than_the_longest_cork() {
        let (mut cork, now) = (Cork::default(), Time::ZERO + Duration::from_secs(1));
        assert_eq!(cork.add(100, false, || now), Dispatch::SendNow);
        cork.on_lone_send(now);
        assert_eq!(cork.add(100, true, || now), Dispatch::SendNow);
        assert_eq!(cork.add(100, false, || now), Dispatch::Corked(now + SHORTEST_CORK));
        for _ in 0..10 {
            assert_eq!(cork.add(BATCH_BYTES, false, || now), Dispatch::BatchIsFull);
            cork.set_unsent(0);
            cork.cork(now);
        }
        assert_eq!(cork.delay(now), now + LONGEST_CORK);
        assert!(cork.uncork());
        assert_eq!(cork.add(100, false, || now + LONGEST_CORK), Dispatch::SendNow);
    }
}
