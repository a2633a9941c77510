//! The handle of one lane.

use std::io::IoSlice;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, mem, thread};

use super::byte_stream::Stream;
use super::calls::lanes;
use super::calls::messages::{self, Extras};
use super::threads::Shared;
use crate::protocol::{Connection, Next};
use crate::{LaneId, Message, MessageId, Result, SendOptions};

/// An independent, two-way, reliable and ordered sequence of messages inside a connection.
///
/// Any call may overlap any other. Dropping the handle never waits: it finishes this side's
/// direction and stops the peer's. In a panic it resets an unfinished lane, so that the peer cannot
/// take it for complete. The handle may outlive its [`Mocket`](crate::Mocket); its calls then fail.
pub struct Lane {
    shared: Arc<Shared>,
    id: LaneId,
    label: String,
    is_finished: AtomicBool,
}

impl Lane {
    pub(super) fn new(shared: Arc<Shared>, id: LaneId, label: String) -> Self {
        Self { shared, id, label, is_finished: AtomicBool::new(false) }
    }

    /// The lane's name in events. It is the same at both ends, and after a resume.
    pub fn id(&self) -> LaneId {
        self.id
    }

    /// The label that the lane was opened with.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// The priority of what this side sends. At both ends it starts as the opener's.
    pub fn priority(&self) -> Result<u8> {
        self.with(|connection| Ok(connection.lane_status(self.id)?.priority))
    }

    /// Changes the priority of what this side sends, including what is queued.
    pub fn set_priority(&self, priority: u8) -> Result<()> {
        self.with(|connection| connection.set_lane_priority(self.id, priority))
    }

    /// As [`Mocket::send`](crate::Mocket::send). The options' flow and priority are ignored.
    pub fn send(&self, data: &[u8], options: &SendOptions) -> Result<MessageId> {
        self.queue(data, options, None)
    }

    /// Cancels this lane's messages with `old_tag`, and sends a new one.
    pub fn replace(&self, old_tag: u16, data: &[u8], options: &SendOptions) -> Result<MessageId> {
        self.queue(data, options, Some(old_tag))
    }

    /// Gives up this lane's messages with the tag, and tells how many packets that removed.
    pub fn cancel(&self, tag: u16) -> Result<usize> {
        self.with(|connection| Ok(connection.cancel_on_lane(self.id, tag)?.packets))
    }

    /// Takes the next message. After the last, the error is `Closed` if the peer finished the lane,
    /// `LaneReset` if it reset it, and `ConnectionLost` if the connection closed before either.
    pub fn receive(&self, timeout: Option<Duration>) -> Result<Message> {
        lanes::receive(&self.shared, self.id, timeout, |it| it.take_from_lane(self.id))
    }

    /// Takes the next message if `accept` wants its data and tag, which runs under the lock.
    pub(crate) fn receive_if(
        &self,
        timeout: Option<Duration>,
        mut accept: impl FnMut(&[u8], u16) -> bool,
    ) -> Result<Option<Message>> {
        lanes::receive(&self.shared, self.id, timeout, |connection| {
            if let Next::Ready((data, tag)) = connection.peek_lane(self.id)?
                && !accept(data, tag)
            {
                return Ok(Next::Ready(None));
            }
            Ok(match connection.take_from_lane(self.id)? {
                Next::Ready(message) => Next::Ready(Some(message)),
                Next::Nothing => Next::Nothing,
                Next::End => Next::End,
            })
        })
    }

    /// The lane as `Read` and `Write`, whose calls each wait for at most `timeout`.
    pub fn stream(&self, timeout: Option<Duration>) -> Stream<'_> {
        Stream::new(&self.shared, Some(self.id), timeout)
    }

    /// Ends this side's direction after what is queued, and returns at once.
    pub fn finish(&self) -> Result<()> {
        self.with(|connection| connection.finish_lane(self.id))?;
        self.is_finished.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Ends this side's direction at once, and drops what is queued. The peer's receives then fail
    /// with `LaneReset` and this code.
    pub fn reset(&self, code: u32) -> Result<()> {
        self.with(|connection| connection.reset_lane(self.id, code))
    }

    /// Ends the peer's direction at once, and drops what is unread. The peer's sends then fail with
    /// `LaneReset` and this code.
    pub fn stop(&self, code: u32) -> Result<()> {
        self.with(|connection| connection.stop_lane(self.id, code))
    }

    /// Makes the calls that are blocked on this handle return, before it is dropped.
    pub(crate) fn end_both_ways(&self) {
        _ = (self.finish(), self.stop(0));
    }

    fn queue(&self, data: &[u8], options: &SendOptions, tag: Option<u16>) -> Result<MessageId> {
        let extras = Extras { lane: Some(self.id), replaces: tag, ..Extras::default() };
        messages::send(&self.shared, &[IoSlice::new(data)], options, extras)
    }

    fn with<T>(&self, call: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        call(self.shared.lock()?.established()?)
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        if thread::panicking() && !*self.is_finished.get_mut() {
            _ = self.reset(0);
        }
        match self.shared.lock() {
            Ok(mut guard) => _ = guard.established().map(|it| it.release_lane(self.id)),
            // In a forked child any state may be half changed, so none is dropped.
            Err(_) => mem::forget(Arc::clone(&self.shared)),
        }
    }
}

impl fmt::Debug for Lane {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Lane").field("id", &self.id).field("label", &self.label).finish()
    }
}
