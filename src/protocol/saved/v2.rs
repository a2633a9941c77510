//! Version 2 of the saved state: all of version 1, then [`LaneState`], [`SavedCompression`] and
//! [`SavedPaths`]. The order and types of the fields are the stored format.

use serde::{Deserialize, Serialize};

use super::v1::{SavedOutgoing, SavedPiece, SavedRanges};
use crate::message::LaneId;
use crate::wire::classic::LaneLimits;
use crate::wire::native::Signal;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct LaneState {
    /// As the two ends agreed.
    pub limits: LaneLimits,
    pub table: SavedLanes,
    pub outbox: SavedLaneOutbox,
}

/// Our own entries are left behind: the first new messages take their place.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SavedCompression {
    pub next_entry: u64,
    /// Each with its number.
    pub peer_entries: Vec<(u64, Vec<u8>)>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SavedLanes {
    /// Those that wait to be accepted come last, in their order.
    pub lanes: Vec<SavedLane>,
    pub ids: SavedLaneIds,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SavedLaneIds {
    /// How many we have opened, and how many of those the peer has retired.
    pub opened: u64,
    pub retired_by_peer: u64,
    /// The peer's lanes that we have heard of, counted from 0.
    pub seen: SavedRanges,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedLane {
    pub id: LaneId,
    pub label: Vec<u8>,
    pub holder: Holder,
    pub is_announced: bool,
    pub is_retired: bool,
    pub sending: SavedSending,
    pub receiving: SavedReceiving,
}

/// Who has a lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Holder {
    /// It is the peer's, and its header has not arrived.
    Nobody,
    AcceptQueue,
    Application,
    /// The application has let go of it.
    Released,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedReceiving {
    /// Each with its position and tag.
    pub unread: Vec<(u64, u16, Vec<u8>)>,
    pub next: u64,
    pub reported: u64,
    pub pieces: Vec<SavedPiece>,
    pub skipped: SavedRanges,
    pub end: Option<u64>,
    pub reset_code: Option<u32>,
    pub is_stopped: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SavedLaneOutbox {
    /// Each with its lane, and whether it is that one's header.
    pub messages: Vec<(LaneId, bool, SavedOutgoing)>,
    pub signals: Vec<(LaneId, Signal)>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedSending {
    pub priority: u8,
    pub state: Sending,
    pub next: u64,
    pub read: u64,
    pub is_void: bool,
}

/// The state of our direction of a lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sending {
    #[default]
    Open,
    /// Its end is not known while messages wait, since they may still be cancelled.
    Finishing,
    Finished,
    Reset,
    /// By the peer, with this code.
    Stopped(u32),
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SavedPaths {
    /// From path 1 on: the next packet number of ours, and of the peer's.
    pub next_packets: Vec<(u64, u64)>,
    /// Of our last list of paths or addresses, and of the peer's last list of paths.
    pub sequences: [u64; 2],
    /// The unreliable unsequenced messages that have been delivered.
    pub unordered: SavedRanges,
}
