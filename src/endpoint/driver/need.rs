//! What the application's calls wait for.

use crate::protocol::Connection;
use crate::{Result, SendOptions};

#[derive(Clone, Copy, Debug)]
pub enum Need {
    Message,
    /// A message, or the rest of one that the stream has begun.
    Bytes,
    Room(Blocked),
    /// No more than this many bytes unsent.
    Drain(usize),
    /// The end of another thread's write to the stream.
    WriteTurn,
    Flush,
    Event,
    ConnectOutcome,
    MoveOutcome,
    /// The end, with the last datagram sent and the port free.
    Finish,
}

/// A message that the send queue had no room for.
#[derive(Clone, Copy, Debug)]
pub struct Blocked {
    pub length: usize,
    pub options: SendOptions,
}

impl Blocked {
    pub fn fits(&self, connection: &Connection) -> Result<bool> {
        connection.admits(self.length, &self.options)
    }
}
