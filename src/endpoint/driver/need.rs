//! What the application's calls wait for.

use crate::protocol::Connection;
use crate::{LaneId, Result, SendOptions};

#[derive(Clone, Copy, Debug)]
pub enum Need {
    Message,
    /// A message, or the rest of one that the stream has begun.
    Bytes,
    Room(Blocked),
    /// A message on this lane, or its end.
    LaneData(LaneId),
    IncomingLane,
    /// Fewer lanes open than the limit.
    RoomForLane,
    /// No more than this many bytes unsent.
    Drain(usize),
    /// The end of another thread's write to the stream.
    WriteTurn,
    Flush,
    Event,
    ConnectOutcome,
    MoveOutcome,
    /// The last datagram before a radio silence sent.
    Quiet,
    /// The end, with the last datagram sent and the port free.
    Finish,
}

/// A message that its send queue had no room for.
#[derive(Clone, Copy, Debug)]
pub struct Blocked {
    /// `None` for the flows.
    pub lane: Option<LaneId>,
    pub length: usize,
    pub options: SendOptions,
}

impl Blocked {
    #[inline]
    pub fn fits(&self, connection: &Connection) -> Result<bool> {
        match self.lane {
            Some(lane) => connection.lane_admits(lane, self.length, &self.options),
            None => connection.admits(self.length, &self.options),
        }
    }
}
