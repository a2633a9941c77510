//! How a call waits, and for how long.

use std::time::Duration;

use crate::endpoint::driver::Need;
use crate::endpoint::threads::{Guard, io};
use crate::time::Time;
use crate::{Error, ErrorKind, Result, net};

/// A time-out that reads the clock only when the call turns out to wait.
pub struct Deadline {
    timeout: Option<Duration>,
    at: Option<Time>,
}

impl Deadline {
    /// `None` is for ever.
    pub fn after(timeout: Option<Duration>) -> Self {
        Self { timeout, at: None }
    }

    pub fn left(&mut self) -> Option<Duration> {
        let timeout = self.timeout?;
        if timeout.is_zero() {
            return Some(timeout);
        }
        let now = net::now();
        Some(*self.at.get_or_insert(now + timeout) - now)
    }
}

/// Waits until the caller should look again. After a time-out, an event follows when it is worth it.
pub fn wait(guard: &mut Guard<'_>, need: Need, deadline: &mut Deadline) -> Result<()> {
    let left = deadline.left();
    if left == Some(Duration::ZERO) {
        guard.want_event(need);
        if let Need::Room(_) = need {
            io::uncork(guard);
        }
        return Err(timed_out(need));
    }
    if !io::work_while_waiting(guard, need, left) {
        guard.block(need, left);
    }
    Ok(())
}

/// Waits until the driver meets the need.
pub fn wait_for(guard: &mut Guard<'_>, need: Need, deadline: &mut Deadline) -> Result<()> {
    while !guard.meets(need) {
        wait(guard, need, deadline)?;
    }
    Ok(())
}

fn timed_out(need: Need) -> Error {
    let message = match need {
        Need::Message | Need::Bytes | Need::LaneData(_) => "no message arrived in time",
        Need::IncomingLane => "the peer opened no lane in time",
        Need::RoomForLane => "MaximumLanes are open, and the peer ended none in time",
        Need::Room(_) => "the send queue had no room in time",
        Need::WriteTurn => "another write was still waiting for room",
        Need::Drain(_) => "much is still unsent",
        Need::Flush => "messages are still unacknowledged",
        Need::Quiet => "the last datagram before the radio silence has not left",
        Need::Event => "no event occurred in time",
        Need::ConnectOutcome | Need::MoveOutcome | Need::Finish => {
            "the connection is still being opened or closed"
        }
    };
    Error::new(ErrorKind::TimedOut, message)
}
