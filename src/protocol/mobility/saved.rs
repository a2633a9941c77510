//! A suspended connection as bytes. These types are a stored format: a change to them needs a new
//! version, and a way to read the old one.
//!
//! | Bytes | Field |
//! |---|---|
//! | 8 | `MOCKETS` and 0x1A |
//! | 4 | version |
//! | 8 | length of the body |
//! | 4 | CRC-32 of the above, so that a damaged length is never waited for |
//! | | body: [`Saved`] in the postcard format |
//! | 4 | CRC-32 of the body |

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind, Result};
use crate::message::Flow;
use crate::protocol::ranges::RangeSet;
use crate::wire::Reader;

pub const SAVED_HEADER_LENGTH: usize = 24;
const MAGIC: &[u8; 8] = b"MOCKETS\x1A";
const IHMC_MAGIC: [u8; 4] = [0x78, 0x56, 0x34, 0x12];
const VERSION: u32 = 1;
/// More than both queues can hold at the largest settings.
const LONGEST_BODY: u64 = 6 << 30;
/// Numbers travel in varints, and must have room to count on.
const HIGHEST_NUMBER: u64 = 1 << 55;

#[derive(Debug, Serialize, Deserialize)]
pub struct Saved {
    pub own_id: u32,
    pub peer_id: u32,
    pub peer: String,
    pub is_server: bool,
    pub round_trip_micros: u64,
    pub cross_sequencing: bool,
    pub outbox: SavedOutbox,
    pub inbox: SavedInbox,
    pub framing: SavedFraming,
    /// See [`crate::protocol::tally::Tally::save`] for the order.
    pub counters: Vec<u64>,
    pub counts_by_tag: Vec<(u16, [u64; 9])>,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum SavedFraming {
    Classic { password: [u8; 8], id: [u8; 4], keys_from_connect: bool, received: SavedFragments },
    Native(SavedNative),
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

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedOutbox {
    /// Those that are wholly sent, by id; then the queue, in order.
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
    pub fragment_size: Option<u16>,
    pub sent: u32,
    pub acknowledged: SavedRanges,
    pub doomed: bool,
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

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedRanges(Vec<(u64, u64)>);

impl SavedRanges {
    pub fn new(set: &RangeSet) -> Self {
        Self(set.iter().map(|range| (range.start, range.end)).collect())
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

impl Saved {
    pub fn encode(&self) -> Result<Vec<u8>> {
        let body = postcard::to_allocvec(self)
            .map_err(|error| bad(format!("cannot be written: {error}")))?;
        let header =
            [MAGIC.as_slice(), &VERSION.to_be_bytes(), &(body.len() as u64).to_be_bytes()].concat();
        let checksum = |bytes: &[u8]| crc32fast::hash(bytes).to_be_bytes();
        Ok([header.as_slice(), &checksum(&header), &body, &checksum(&body)].concat())
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let length = saved_length(bytes)?;
        if bytes.len() != length {
            let fault =
                if bytes.len() < length { "is cut short" } else { "has bytes after its end" };
            return Err(bad(format!("{fault}: {} bytes, not {length}", bytes.len())));
        }
        let (body, checksum) =
            bytes[SAVED_HEADER_LENGTH..].split_at(length - SAVED_HEADER_LENGTH - 4);
        if crc32fast::hash(body).to_be_bytes() != checksum {
            return Err(bad("was altered: its checksum is wrong"));
        }
        postcard::from_bytes(body).map_err(|_| inconsistent())
    }
}

/// The length of a whole saved state, from its first [`SAVED_HEADER_LENGTH`] bytes.
pub fn saved_length(start: &[u8]) -> Result<usize> {
    if start.starts_with(&IHMC_MAGIC) {
        return Err(bad("was made by IHMC's library, and only that can resume it"));
    }
    if !MAGIC.iter().zip(start).all(|(expected, found)| expected == found) {
        return Err(bad("is not one of a Mockets connection"));
    }
    let mut reader = Reader::new(start.get(MAGIC.len()..).unwrap_or_default());
    let (Ok(version), Ok(length), Ok(checksum)) = (reader.u32(), reader.u64(), reader.u32()) else {
        return Err(bad(format!("is cut short: {} bytes", start.len())));
    };
    if crc32fast::hash(&start[..SAVED_HEADER_LENGTH - 4]) != checksum {
        return Err(bad("was altered: its header's checksum is wrong"));
    }
    if version != VERSION {
        return Err(bad(format!(
            "has format {version}, from a newer library; this one reads {VERSION}"
        )));
    }
    let whole = length.min(LONGEST_BODY) + SAVED_HEADER_LENGTH as u64 + 4;
    usize::try_from(whole).ok().filter(|_| length <= LONGEST_BODY).ok_or_else(inconsistent)
}

pub fn inconsistent() -> Error {
    bad("contradicts itself")
}

fn bad(fault: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::BadState, format!("the saved state {fault}"))
}

#[cfg(test)]
impl Saved {
    /// Makes the state of an unused connection one that has used `count` numbers of every kind.
    pub fn skip_numbers(&mut self, count: u64) {
        let used = || SavedRanges(vec![(0, count)]);
        self.outbox.next_number = [count; 4];
        match &mut self.framing {
            SavedFraming::Classic { received, .. } => {
                received.seen = std::array::from_fn(|_| used())
            }
            SavedFraming::Native(native) => {
                (native.next_packet, native.next_peer_packet) = (count, count);
                native.received.done = [used(), used()];
            }
        }
    }
}
