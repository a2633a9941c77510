//! Version 1 of the saved state. The order and types of the fields are the stored format.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::message::{Flow, LaneId};
use crate::wire::Ids;
use crate::wire::classic::Offer;
use crate::wire::native::Piece;

/// Numbers travel in varints, and must have room to count on.
const HIGHEST_NUMBER: u64 = 1 << 55;
/// What the largest classic packet holds.
const LARGEST_PIECE: u16 = 2028;

#[derive(Debug, Serialize, Deserialize)]
pub struct Saved {
    pub ids: Ids,
    pub peer: String,
    pub is_server: bool,
    pub round_trip_micros: u64,
    pub cross_sequencing: bool,
    pub outbox: SavedOutbox,
    pub inbox: SavedInbox,
    pub framing: SavedFraming,
    /// See [`crate::protocol::counters::Counters::save`] for the order.
    pub counters: Vec<u64>,
    pub counts_by_tag: Vec<(u16, [u64; 9])>,
}

/// They follow [`Saved`], except in the states of release 1.0.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Additions {
    /// The native features that both ends have.
    pub features: u16,
    pub restart_watch: Option<SavedWatch>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedWatch {
    pub listener: String,
    pub port: u16,
    pub key: Option<[u8; 20]>,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum SavedFraming {
    Classic(SavedClassic),
    Native(SavedNative),
}

impl SavedFraming {
    pub fn key_name(&self) -> Option<&str> {
        if let Self::Native(native) = self { native.key_name.as_deref() } else { None }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedClassic {
    pub password: [u8; 8],
    pub id: [u8; 4],
    pub keys_from_connect: bool,
    pub received: SavedFragments,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedNative {
    pub version: u8,
    pub features: u16,
    pub peer_max_message_size: u32,
    pub secret: [u8; 32],
    /// Only the name, and only if the connection is encrypted.
    pub key_name: Option<String>,
    pub next_packet: u64,
    pub next_peer_packet: u64,
    pub received: SavedPieces,
}

impl SavedNative {
    /// Release 1.0 stores all that a client offered, also features that it does not have itself.
    pub fn agreed_features(&self, additions: &Additions) -> u16 {
        self.features & (Offer::REPAIR | Offer::ENCRYPTION | additions.features)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedOutbox {
    /// Those that are wholly sent, by id; then the others, in any order.
    pub messages: Vec<SavedOutgoing>,
    pub next_number: [u64; 4],
    pub last_id: u64,
    pub skips: [SavedRanges; 2],
    pub peer_window: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedOutgoing {
    pub id: u64,
    pub message: SavedMessage,
    pub priority: u8,
    pub wants_receipt: bool,
    pub retry_timeout_micros: Option<u64>,
    /// The clock stands still while the connection is suspended.
    pub micros_to_live: Option<u64>,
    pub number: u64,
    pub after: Option<u64>,
    pub piece_size: Option<u16>,
    pub sent: u32,
    pub acknowledged: SavedRanges,
    pub is_abandoned: bool,
}

impl SavedOutgoing {
    /// The field, unless no packet could hold such a piece.
    pub fn piece_size(&self) -> Option<Option<u16>> {
        let is_sound = self.piece_size.is_none_or(|size| (1..=LARGEST_PIECE).contains(&size));
        is_sound.then_some(self.piece_size)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedInbox {
    pub unread: Vec<SavedMessage>,
    pub window: u32,
    pub max_message_size: u32,
}

/// A message, or part of one.
#[derive(Debug, Serialize, Deserialize)]
pub struct SavedMessage {
    reliable: bool,
    sequenced: bool,
    pub tag: u16,
    pub data: Vec<u8>,
}

impl SavedMessage {
    pub fn new(flow: Flow, tag: u16, data: &[u8]) -> Self {
        Self {
            reliable: flow.is_reliable(),
            sequenced: flow.is_sequenced(),
            tag,
            data: data.into(),
        }
    }

    pub fn flow(&self) -> Flow {
        Flow::new(self.reliable, self.sequenced)
    }
}

/// What the native framing has received and not delivered.
#[derive(Debug, Serialize, Deserialize)]
pub struct SavedPieces {
    pub pieces: Vec<SavedPiece>,
    pub done: [SavedRanges; 2],
    pub next_unreliable: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedPiece {
    pub part: SavedMessage,
    pub number: u64,
    pub after: Option<u64>,
    pub offset: u32,
    pub total: u32,
}

impl SavedPiece {
    /// The piece as it arrived, unless none could have.
    pub fn to_piece(&self, lane: LaneId) -> Option<Piece<'_>> {
        let Self { ref part, after, .. } = *self;
        let (number, offset, total) =
            (countable(self.number)?, self.offset.into(), self.total.into());
        let (flow, tag, data) = (part.flow(), part.tag, part.data.as_slice());
        let is_sound = !data.is_empty() && offset + data.len() as u64 <= total;
        is_sound.then_some(Piece { lane, flow, number, tag, after, offset, total, data })
    }
}

/// What the classic framing has received and not delivered.
#[derive(Debug, Serialize, Deserialize)]
pub struct SavedFragments {
    pub fragments: Vec<SavedFragment>,
    pub seen: [SavedRanges; 4],
    pub next_unreliable: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedFragment {
    pub part: SavedMessage,
    pub tsn: u64,
    pub first: bool,
    pub last: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SavedRanges(Vec<(u64, u64)>);

impl SavedRanges {
    pub fn new(ranges: impl Iterator<Item = Range<u64>>) -> Self {
        Self(ranges.map(|range| (range.start, range.end)).collect())
    }

    pub fn ranges(&self) -> Option<Vec<Range<u64>>> {
        self.0
            .iter()
            .map(|&(start, end)| Some(start..countable(end).filter(|&end| end > start)?))
            .collect()
    }
}

/// A stored number, unless it is too high to count on from.
pub fn countable(number: u64) -> Option<u64> {
    (number <= HIGHEST_NUMBER).then_some(number)
}

#[cfg(test)]
impl Saved {
    /// Makes the state of an unused connection one that has used `count` numbers of every kind.
    pub fn skip_numbers(&mut self, count: u64) {
        let used = || SavedRanges(vec![(0, count)]);
        self.outbox.next_number = [count; 4];
        match &mut self.framing {
            SavedFraming::Classic(SavedClassic { received, .. }) => {
                received.seen = std::array::from_fn(|_| used())
            }
            SavedFraming::Native(native) => {
                (native.next_packet, native.next_peer_packet) = (count, count);
                native.received.done = [used(), used()];
            }
        }
    }
}
