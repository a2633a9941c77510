//! When the next acknowledgement has to leave.

use std::time::Duration;

use crate::time::{Time, earliest};

/// On a fast link the next arrival comes sooner than a timer could, and costs no wake-up.
const SHORTEST_TIMER: Duration = Duration::from_millis(1);

#[derive(Clone, Debug, Default)]
pub struct AckTimer {
    is_due: bool,
    deadline: Option<Time>,
    last_sent: Time,
}

impl AckTimer {
    pub fn is_due(&self) -> bool {
        self.is_due
    }

    pub fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// Whether there is anything to acknowledge, due or not.
    pub fn is_pending(&self) -> bool {
        self.is_due || self.deadline.is_some()
    }

    pub fn request_now(&mut self) {
        self.is_due = true;
    }

    /// As soon as `spacing` has passed since the last one.
    pub fn request_spaced(&mut self, now: Time, spacing: Duration) {
        match self.wait_for(now, spacing) {
            Duration::ZERO => self.is_due = true,
            wait => self.request_within(now, wait),
        }
    }

    /// How long until `spacing` has passed since the last one.
    pub fn wait_for(&self, now: Time, spacing: Duration) -> Duration {
        self.last_sent + spacing - now
    }

    pub fn request_within(&mut self, now: Time, delay: Duration) {
        self.deadline = earliest([self.deadline, Some(now + delay.max(SHORTEST_TIMER))]);
    }

    pub fn on_timer(&mut self, now: Time) {
        self.is_due |= self.deadline.take_if(|deadline| *deadline <= now).is_some();
    }

    pub fn on_sent(&mut self, now: Time) {
        *self = Self { last_sent: now, ..Self::default() };
    }
}
