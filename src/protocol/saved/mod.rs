//! A suspended connection as bytes. Each version of the body has a file, whose types never change.
//!
//! | Bytes | Field |
//! |---|---|
//! | 8 | `MOCKETS` and 0x1A |
//! | 4 | version |
//! | 8 | length of the body |
//! | 4 | CRC-32 of the above, so that a damaged length is never waited for |
//! | | body: [`State`] in the postcard format |
//! | 4 | CRC-32 of the body |

mod v1;
mod v2;

pub use v1::*;
pub use v2::*;

use crate::error::{Error, ErrorKind, Result};
use crate::wire::Reader;

pub const SAVED_HEADER_LENGTH: usize = 24;
const MAGIC: &[u8; 8] = b"MOCKETS\x1A";
const IHMC_MAGIC: [u8; 4] = [0x78, 0x56, 0x34, 0x12];
const VERSION: u32 = 2;
/// More than the queues and the lanes can hold at the largest sizes.
const LONGEST_BODY: u64 = 32 << 30;

#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub struct State {
    pub base: Saved,
    pub additions: Additions,
    pub lanes: LaneState,
    pub compression: SavedCompression,
    pub paths: SavedPaths,
}

pub fn encode(state: &State) -> Result<Vec<u8>> {
    let body =
        postcard::to_allocvec(state).map_err(|error| bad(format!("cannot be written: {error}")))?;
    let header =
        [MAGIC.as_slice(), &VERSION.to_be_bytes(), &(body.len() as u64).to_be_bytes()].concat();
    let checksum = |bytes: &[u8]| crc32fast::hash(bytes).to_be_bytes();
    Ok([header.as_slice(), &checksum(&header), &body, &checksum(&body)].concat())
}

pub fn decode(bytes: &[u8]) -> Result<State> {
    let length = saved_length(bytes)?;
    if bytes.len() != length {
        let fault = if bytes.len() < length { "is cut short" } else { "has bytes after its end" };
        return Err(bad(format!("{fault}: {} bytes, not {length}", bytes.len())));
    }
    let (body, checksum) = bytes[SAVED_HEADER_LENGTH..].split_at(length - SAVED_HEADER_LENGTH - 4);
    if crc32fast::hash(body).to_be_bytes() != checksum {
        return Err(bad("was altered: its checksum is wrong"));
    }
    let is_v1 = bytes[MAGIC.len()..].starts_with(&1u32.to_be_bytes());
    (if is_v1 { from_v1(body) } else { postcard::from_bytes(body) }).map_err(|_| inconsistent())
}

fn from_v1(body: &[u8]) -> postcard::Result<State> {
    let (base, rest) = postcard::take_from_bytes(body)?;
    let additions =
        if rest.is_empty() { Additions::default() } else { postcard::from_bytes(rest)? };
    Ok(State {
        base,
        additions,
        lanes: LaneState::default(),
        compression: SavedCompression::default(),
        paths: SavedPaths::default(),
    })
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
    if !(1..=VERSION).contains(&version) {
        return Err(bad(format!(
            "has format {version}, from a newer library; this one reads up to {VERSION}"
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
