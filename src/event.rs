//! What a connection tells its application.

use std::time::Duration;

use crate::{CloseReason, LaneId, Receipt};

/// Something that happened to a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The handshake has succeeded.
    Connected,
    /// Messages can be read. It comes again only after a receive has found none.
    Message,
    /// There is room again, after a send or an `open_lane` found none.
    Writable,
    /// The fate of every message is settled, after a flush timed out.
    Flushed,
    /// The fate of a message that asked for a receipt.
    Receipt(Receipt),
    /// The peer has been silent for this long. It repeats while the silence lasts.
    PeerSilent(Duration),
    /// The peer has suspended the connection, and has been silent for this long. It comes at
    /// once, and then takes the place of `PeerSilent`.
    PeerSuspended(Duration),
    /// The peer is heard again after a silence or a suspension of this length.
    PeerBack(Duration),
    /// The connection has ended, or a connect has failed. It comes after all receipts.
    Closed(CloseReason),
    /// Lanes can be accepted. It comes again only after an accept has found none.
    LaneOpened,
    /// This lane has messages, or has ended. It comes again only once all have been read.
    LaneReadable(LaneId),
    /// This lane has room again, or its sends now fail, after a send found no room.
    LaneWritable(LaneId),
    /// The path with this id has opened, or answers again. Only a connection that has had several
    /// paths gets this and the next.
    PathUp(u8),
    /// The path with this id has stopped answering, or is closed.
    PathDown(u8),
}
