//! A byte stream: reliable sequenced messages of one packet each.
//!
//! Held bytes join the send queue only in one step under the lock, so neither the timer nor a
//! close ever has to wait for room.

use std::mem;
use std::time::Duration;

use super::Mocket;
use super::core::Core;
use super::shared::Locked;
use super::waiting::{Awaited, Patience, Refused};
use crate::protocol::Connection;
use crate::time::Time;
use crate::{Error, ErrorKind, Flow, Message, Result, SendOptions, State, net};

/// A message this much below the MTU fits one packet, and so an old stream's buffer.
const PACKET_OVERHEAD: usize = 20;

#[derive(Default)]
pub struct Stream {
    /// Written, and waiting for more to fill its packet.
    held: Vec<u8>,
    /// When the held bytes leave anyway.
    due: Option<Time>,
    /// The message that is being read, and how much of it has been.
    reading: Vec<u8>,
    read: usize,
}

impl Stream {
    pub fn held_bytes(&self) -> usize {
        self.held.len()
    }

    pub fn unread_bytes(&self) -> usize {
        self.reading.len() - self.read
    }

    /// What is left of the message that is being read.
    pub fn take_unread(&mut self) -> Option<Message> {
        let data = mem::take(&mut self.reading).split_off(mem::take(&mut self.read));
        (!data.is_empty()).then_some(Message { flow: Flow::ReliableSequenced, tag: 0, data })
    }
}

impl Mocket {
    /// Writes to the connection as a byte stream, and tells how many bytes it took: all, unless
    /// the time-out passed or the connection closed after some. Writes do not interleave.
    ///
    /// Less than a packet's worth is held back for `DataBufferingTime`, in case more follows.
    /// Flushing and closing send it too.
    pub fn write_stream(&self, data: &[u8], timeout: Option<Duration>) -> Result<usize> {
        let mut patience = Patience::new(timeout);
        self.shared.process.check()?;
        let writer = &self.shared.stream_writer;
        let _turn = match patience.left() {
            None => writer.lock(),
            Some(left) => writer.try_lock_for(left).ok_or_else(|| {
                Error::new(ErrorKind::TimedOut, "another write was still waiting for room")
            })?,
        };
        let mut rest = data;
        match self.shared.lock()?.write_stream(&mut rest, &mut patience) {
            Err(failure) if rest.len() == data.len() => Err(failure),
            _ => Ok(data.len() - rest.len()),
        }
    }

    /// Takes all of the data or none of it.
    pub(crate) fn write_stream_all(&self, data: &[u8], timeout: Option<Duration>) -> Result<()> {
        let mut taken = self.write_stream(data, timeout)?;
        while taken < data.len() {
            taken += self.write_stream(&data[taken..], None)?;
        }
        Ok(())
    }

    /// Queues the bytes that [`Self::write_stream`] holds back. It waits only for room.
    pub fn flush_stream(&self, timeout: Option<Duration>) -> Result<()> {
        self.shared.lock()?.flush_stream(&mut Patience::new(timeout))
    }

    /// Waits for data and reads as much as has arrived and fits, across message boundaries.
    pub fn read_stream(&self, mut buffer: &mut [u8], timeout: Option<Duration>) -> Result<usize> {
        self.read_stream_into(buffer.len(), timeout, |part| {
            let (filled, rest) = mem::take(&mut buffer).split_at_mut(part.len());
            filled.copy_from_slice(part);
            buffer = rest;
        })
    }

    /// As [`Self::read_stream`], giving `sink` at most `limit` bytes in all.
    pub(crate) fn read_stream_into(
        &self,
        limit: usize,
        timeout: Option<Duration>,
        mut sink: impl FnMut(&[u8]),
    ) -> Result<usize> {
        let mut patience = Patience::new(timeout);
        let mut core = self.shared.lock()?;
        loop {
            let count = core.read_ready(limit, &mut sink)?;
            if count > 0 || limit == 0 {
                // The window may have opened, and another reader can have what is left.
                core.settle();
                if core.stream.unread_bytes() > 0 {
                    core.wake(Awaited::Message);
                }
                return Ok(count);
            }
            core.check_alive()?;
            core.events.message_reported = false;
            core.wait(Awaited::Message, &mut patience)?;
        }
    }
}

impl Core {
    /// No deadline while the queue is full: the acknowledgement that makes room brings it back.
    pub fn stream_timer(&self) -> Option<Time> {
        let due = self.stream.due.filter(|_| self.admits_held(&SendOptions::default()))?;
        let may_more_follow = self.connection.as_ref()?.state() == State::Connected;
        Some(if may_more_follow { due } else { Time::ZERO })
    }

    pub fn run_stream_timer(&mut self, now: Time) {
        if self.stream_timer().is_some_and(|due| due <= now) {
            self.queue_held(&SendOptions::default());
        }
    }

    /// Queues the held bytes ahead of a close, in the room kept for high priorities if need be.
    /// A sequenced message never passes another, so they still come last.
    pub fn finish_stream(&mut self) {
        let mut options = SendOptions::default();
        options.priority = if self.admits_held(&options) { options.priority } else { u8::MAX };
        if self.admits_held(&options) {
            self.queue_held(&options);
        }
    }

    fn admits_held(&self, options: &SendOptions) -> bool {
        let length = self.stream.held.len();
        let admits = |connection: &Connection| connection.admits_held(length, options.priority);
        length > 0 && self.connection.as_ref().is_some_and(admits)
    }

    fn queue_held(&mut self, options: &SendOptions) {
        if let Some(connection) = &mut self.connection {
            connection.send(Time::ZERO, mem::take(&mut self.stream.held), options);
            connection.expect_held_bytes(false);
            self.stream.due = None;
        }
    }

    fn read_ready(&mut self, limit: usize, sink: &mut impl FnMut(&[u8])) -> Result<usize> {
        self.established()?;
        let mut count = 0;
        while count < limit {
            if self.stream.unread_bytes() == 0 {
                self.stream.read = 0;
                self.stream.reading = Vec::new();
                let Some(message) = self.established()?.take_message() else { break };
                self.stream.reading = message.data;
            }
            let length = self.stream.unread_bytes().min(limit - count);
            sink(&self.stream.reading[self.stream.read..][..length]);
            self.stream.read += length;
            count += length;
        }
        Ok(count)
    }
}

impl Locked<'_> {
    /// Leaves in `data` what it could not take.
    fn write_stream(&mut self, data: &mut &[u8], patience: &mut Patience) -> Result<()> {
        let settings = &self.config.settings;
        let full = (usize::from(settings.mtu) - PACKET_OVERHEAD).min(settings.max_message_size);
        loop {
            // Bytes that could never leave must not be taken.
            self.check_alive()?;
            self.established()?.admits(full, &SendOptions::default())?;
            let held = &mut self.stream.held;
            let (taken, rest) = data.split_at(data.len().min(full.saturating_sub(held.len())));
            held.extend_from_slice(taken);
            *data = rest;
            self.stream.due = self.stream_due(full);
            let are_held = self.stream.due.is_some();
            self.established()?.expect_held_bytes(are_held);
            if data.is_empty() {
                break;
            }
            self.flush_stream(patience)?;
        }
        if self.stream_timer() == Some(Time::ZERO) {
            return self.flush_stream(patience);
        }
        self.wake_threads();
        self.update_event_flag();
        Ok(())
    }

    fn stream_due(&self, full: usize) -> Option<Time> {
        let wait = self.config.stream_buffering;
        match self.stream.held.len() {
            0 => None,
            length if length >= full || wait.is_zero() => Some(Time::ZERO),
            _ => self.stream.due.or_else(|| Some(net::now() + wait)),
        }
    }

    pub fn flush_stream(&mut self, patience: &mut Patience) -> Result<()> {
        let options = SendOptions::default();
        while let length @ 1.. = self.stream.held.len() {
            self.check_alive()?;
            let connection = self.established()?;
            if connection.admits_held(length, options.priority) {
                let was_idle = connection.is_idle();
                self.queue_held(&options);
                if !self.dispatch(length, was_idle) {
                    self.settle();
                }
                break;
            }
            // If this wait fails, the timer sends them as soon as there is room.
            self.stream.due = Some(Time::ZERO);
            self.wait_for_room(Refused { length, options }, patience)?;
        }
        Ok(())
    }
}
