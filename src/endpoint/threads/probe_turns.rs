//! Spaces out the repeated probes of all connections in the process.
//!
//! A probe's interval does not double. So when a hub's own link fails, or its host falls behind,
//! thousands of connections would probe every few milliseconds, and leave no time to read the
//! answers.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::time::Time;

/// Up to ten connections can probe as often as they like.
const SPACING: Duration = Duration::from_micros(500);
/// No connection waits for longer than between two heartbeats.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

pub static PROBE_TURNS: ProbeTurns = ProbeTurns(AtomicU64::new(0));

/// When the next free turn is, in microseconds.
pub struct ProbeTurns(AtomicU64);

impl ProbeTurns {
    /// The earliest time for the next probe of a connection that has just sent one.
    pub fn take(&self, now: Time) -> Time {
        let turn = |free: u64| free.clamp(now.as_micros(), (now + LONGEST_WAIT).as_micros());
        let after = |free| Some(turn(free) + SPACING.as_micros() as u64);
        let (Ok(free) | Err(free)) =
            self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, after);
        Time::ZERO + Duration::from_micros(turn(free))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_probe_never_waits_and_a_crowd_waits_a_second_at_most() {
        let (turns, now) = (ProbeTurns(AtomicU64::new(0)), Time::ZERO + Duration::from_secs(5));
        let waits: Vec<_> = (0..5000).map(|_| turns.take(now) - now).collect();
        assert_eq!([waits[0], waits[200], waits[4999]], [0, 100, 1000].map(Duration::from_millis));
        let later = now + 2 * LONGEST_WAIT;
        assert_eq!(turns.take(later), later);
    }
}
