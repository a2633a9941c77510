//! `Read` and `Write` over the library's byte streams.

use std::io::{self, Read, Write};
use std::time::Duration;
use std::{fmt, mem};

use super::calls::waiting::Deadline;
use super::calls::{lanes, stream};
use super::threads::Shared;
use crate::{ErrorKind, LaneId, Result};

/// A connection or a lane as bytes. It keeps no data itself, so any number may exist at once.
///
/// A read gives 0 after the connection's orderly close or the lane's finish, and fails after any
/// other end. A write that fails has taken nothing. `flush` queues the bytes that a connection
/// holds back, but does not await their delivery. A lane holds none back.
#[derive(Clone, Copy)]
pub struct Stream<'a> {
    shared: &'a Shared,
    lane: Option<LaneId>,
    timeout: Option<Duration>,
}

impl<'a> Stream<'a> {
    pub(super) fn new(shared: &'a Shared, lane: Option<LaneId>, timeout: Option<Duration>) -> Self {
        Self { shared, lane, timeout }
    }

    /// Waits for data, and gives `sink` at most `limit` bytes in all.
    pub(crate) fn read_into(&self, limit: usize, mut sink: impl FnMut(&[u8])) -> Result<usize> {
        match self.lane {
            Some(_) if limit == 0 => Ok(0),
            Some(lane) => lanes::receive(self.shared, lane, self.timeout, |connection| {
                connection.read_lane(lane, limit, &mut sink)
            }),
            None => stream::read(self.shared, limit, self.timeout, sink),
        }
    }

    /// As [`Read::read`], except that an orderly end is the error `Closed`.
    pub(super) fn read_some(&self, mut buffer: &mut [u8]) -> Result<usize> {
        self.read_into(buffer.len(), |part| {
            let (filled, rest) = mem::take(&mut buffer).split_at_mut(part.len());
            filled.copy_from_slice(part);
            buffer = rest;
        })
    }

    pub(crate) fn write_some(&self, data: &[u8]) -> Result<usize> {
        match self.lane {
            Some(lane) => lanes::write(self.shared, lane, data, self.timeout),
            None => stream::write(self.shared, data, self.timeout),
        }
    }

    /// Waits for room, and then takes all of the data, at the latest when the time-out passes.
    pub(crate) fn write_whole(&self, data: &[u8]) -> Result<()> {
        match self.lane {
            Some(lane) => lanes::write_all(self.shared, lane, data, self.timeout),
            None => stream::write_all(self.shared, data, self.timeout),
        }
    }
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.read_some(buffer) {
            Err(end) if end.kind() == ErrorKind::Closed => Ok(0),
            read => Ok(read?),
        }
    }
}

impl Write for Stream<'_> {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        Ok(self.write_some(data)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.lane.is_none() {
            stream::flush(&mut self.shared.lock()?, &mut Deadline::after(self.timeout))?;
        }
        Ok(())
    }
}

impl fmt::Debug for Stream<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Stream").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}
