//! How the application's calls wait, and when they are woken.

use std::time::Duration;

use super::shared::Locked;
use crate::protocol::Connection;
use crate::time::Time;
use crate::{Error, ErrorKind, Result, SendOptions, net};

/// What a blocked call waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    Message,
    Room,
    Flush,
    Event,
    /// The outcome of a connect, or the end.
    Change,
}

impl Awaited {
    pub const ALL: [Self; 5] = [Self::Message, Self::Room, Self::Flush, Self::Event, Self::Change];

    fn timed_out(self) -> Error {
        let message = match self {
            Self::Message => "no message arrived in time",
            Self::Room => "the send queue had no room in time",
            Self::Flush => "messages are still unacknowledged",
            Self::Event => "no event occurred in time",
            Self::Change => "the connection is still being opened or closed",
        };
        Error::new(ErrorKind::TimedOut, message)
    }
}

/// A message that the send queue had no room for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refused {
    pub length: usize,
    pub options: SendOptions,
}

#[derive(Default)]
pub struct Waiters {
    /// Calls that sleep and have not been woken yet, by what they wait for.
    asleep: [usize; Awaited::ALL.len()],
    /// What the sleeping senders want to queue.
    pub refused: Vec<Refused>,
}

impl Waiters {
    pub fn any(&self) -> bool {
        self.asleep != [0; Awaited::ALL.len()]
    }

    fn any_for(&self, awaited: Awaited) -> bool {
        self.asleep[awaited as usize] > 0
    }
}

/// A time-out that reads the clock only when the call turns out to wait.
pub struct Patience {
    timeout: Option<Duration>,
    deadline: Option<Time>,
}

impl Patience {
    pub fn new(timeout: Option<Duration>) -> Self {
        Self { timeout, deadline: None }
    }

    /// The time left; `None` is for ever.
    pub fn left(&mut self) -> Option<Duration> {
        let timeout = self.timeout?;
        if timeout.is_zero() {
            return Some(timeout);
        }
        let now = net::now();
        Some(*self.deadline.get_or_insert(now + timeout) - now)
    }
}

impl Locked<'_> {
    /// Waits until the caller should look again. Since it has nothing better to do, it first
    /// does the work that it would otherwise wake other threads for.
    pub fn wait(&mut self, awaited: Awaited, patience: &mut Patience) -> Result<()> {
        let left = patience.left();
        if left == Some(Duration::ZERO) {
            return Err(awaited.timed_out());
        }
        let has_worked = match awaited {
            Awaited::Room => self.keep_streaming(left) || self.wait_on_socket(left),
            Awaited::Change => self.stop_gathering(),
            _ => self.stop_gathering() || self.wait_on_socket(left),
        };
        if has_worked {
            return Ok(());
        }
        self.end_loan();
        self.waiters.asleep[awaited as usize] += 1;
        if !self.shared.queues[awaited as usize].wait(&mut self.guard, left) {
            self.waiters.asleep[awaited as usize] -= 1;
        }
        Ok(())
    }

    pub fn wake(&mut self, awaited: Awaited) {
        let woken = self.shared.queues[awaited as usize].notify_on_unlock(&self.guard);
        self.waiters.asleep[awaited as usize] -= woken;
    }

    /// Room comes free a batch at a time, so a blocked sender is not woken for each packet.
    pub fn wake_callers(&mut self) {
        if !self.waiters.any() {
            return;
        }
        for awaited in Awaited::ALL {
            if self.waiters.any_for(awaited) && self.has(awaited) {
                self.wake(awaited);
            }
        }
    }

    fn has(&self, awaited: Awaited) -> bool {
        let holds = |test: &dyn Fn(&Connection) -> bool| self.connection.as_ref().is_some_and(test);
        match awaited {
            Awaited::Message => holds(&|connection| connection.peek_message().is_some()),
            Awaited::Room => holds(&|connection| {
                let mut refused = self.waiters.refused.iter();
                refused.any(|it| !matches!(connection.admits(it.length, &it.options), Ok(false)))
            }),
            Awaited::Flush => holds(&Connection::is_flushed),
            Awaited::Event => self.has_event(),
            Awaited::Change => false,
        }
    }
}
