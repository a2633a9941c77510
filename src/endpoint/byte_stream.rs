//! `Read` and `Write` over the library's byte streams.

use std::io::{self, Read, Write};
use std::time::Duration;
use std::{fmt, mem};

use super::calls::stream;
use super::calls::waiting::Deadline;
use super::threads::Shared;
use crate::{ErrorKind, Result};

/// A connection as bytes. It keeps no data itself, so any number may exist at once.
///
/// A read gives 0 after an orderly close, and fails after any other end. A write that fails has
/// taken nothing. `flush` queues the bytes that are held back, but does not await their delivery.
#[derive(Clone, Copy)]
pub struct Stream<'a> {
    shared: &'a Shared,
    timeout: Option<Duration>,
}

impl<'a> Stream<'a> {
    pub(super) fn new(shared: &'a Shared, timeout: Option<Duration>) -> Self {
        Self { shared, timeout }
    }

    /// As [`Read::read`], except that an orderly close is the error `Closed`.
    pub(super) fn read_some(&self, mut buffer: &mut [u8]) -> Result<usize> {
        let limit = buffer.len();
        let sink = |part: &[u8]| {
            let (filled, rest) = mem::take(&mut buffer).split_at_mut(part.len());
            filled.copy_from_slice(part);
            buffer = rest;
        };
        stream::read(self.shared, limit, self.timeout, sink)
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
        Ok(stream::write(self.shared, data, self.timeout)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(stream::flush(&mut self.shared.lock()?, &mut Deadline::after(self.timeout))?)
    }
}

impl fmt::Debug for Stream<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Stream").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}
