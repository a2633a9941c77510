//! The classic framing, which IHMC's library speaks: a header, then chunks.

mod blocks;
mod chunk;
mod handshake;

pub use blocks::{Block, BlockFlow, Items};
pub use chunk::{Chunk, ReceivedBytes, SAck, is_for_listener};
pub use handshake::{Cookie, LaneLimits, Offer, Opening, Refusal, Subject};

use super::{Decoded, Reader, Writer};
use crate::message::Flow;

/// What precedes the payload of a Data packet: the header, the chunk's own, and the tag.
pub const DATA_OVERHEAD: usize = 20;

const VERSION: u16 = 0x1000;
const RELIABLE: u16 = 0x001;
const SEQUENCED: u16 = 0x002;
const MESSAGE: u16 = 0x004;
const PREREQUISITES: u16 = 0x010;
const FIRST: u16 = 0x020;
const MIDDLE: u16 = 0x040;
const LAST: u16 = 0x080;
const RETRANSMITTED: u16 = 0x100;

/// Which ends of its message a fragment holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ends {
    pub first: bool,
    pub last: bool,
}

impl Ends {
    pub const WHOLE: Self = Self { first: true, last: true };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The version is in the top four bits.
    pub flags: u16,
    pub window: u32,
    /// The sender's own id.
    pub validation: u32,
    pub tsn: u32,
    /// Old peers may send these, but never fill them in.
    pub prerequisites: Option<[u32; 2]>,
}

impl Header {
    /// For a packet without data.
    pub fn control(validation: u32, window: u32) -> Self {
        Self { flags: VERSION | MESSAGE, window, validation, tsn: 0, prerequisites: None }
    }

    pub fn with_data(mut self, flow: Flow, tsn: u32, ends: Ends, retransmitted: bool) -> Self {
        let flag = |set: bool, flag: u16| if set { flag } else { 0 };
        self.tsn = tsn;
        self.flags |= flag(flow.is_reliable(), RELIABLE)
            | flag(flow.is_sequenced(), SEQUENCED)
            | flag(retransmitted, RETRANSMITTED)
            | match (ends.first, ends.last) {
                // An old peer acknowledges a packet with both flags, and then loses it.
                (true, true) => 0,
                (true, false) => FIRST,
                (false, false) => MIDDLE,
                (false, true) => LAST,
            };
        self
    }

    pub fn flow(&self) -> Flow {
        Flow::new(self.flags & RELIABLE != 0, self.flags & SEQUENCED != 0)
    }

    pub fn ends(&self) -> Ends {
        match self.flags & (FIRST | MIDDLE | LAST) {
            0 => Ends::WHOLE,
            flags => Ends { first: flags & FIRST != 0, last: flags & LAST != 0 },
        }
    }

    pub fn decode(reader: &mut Reader) -> Decoded<Self> {
        let (flags, window) = (reader.u16()?, reader.u32()?);
        let (validation, tsn) = (reader.u32()?, reader.u32()?);
        let prerequisites =
            if flags & PREREQUISITES != 0 { Some([reader.u32()?, reader.u32()?]) } else { None };
        Ok(Self { flags, window, validation, tsn, prerequisites })
    }

    pub fn encode(&self, writer: &mut Writer) {
        writer.u16(self.flags);
        writer.u32(self.window);
        writer.u32(self.validation);
        writer.u32(self.tsn);
        self.prerequisites.iter().flatten().for_each(|&field| writer.u32(field));
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub header: Header,
    pub chunks: Vec<Chunk<'a>>,
}

impl<'a> Packet<'a> {
    pub fn decode(datagram: &'a [u8]) -> Decoded<Self> {
        let mut reader = Reader::new(datagram);
        let header = Header::decode(&mut reader)?;
        let mut chunks = Vec::new();
        while !reader.is_empty() {
            chunks.push(Chunk::decode(&mut reader)?);
        }
        Ok(Self { header, chunks })
    }

    pub fn encode(&self, writer: &mut Writer) {
        self.header.encode(writer);
        self.chunks.iter().for_each(|chunk| chunk.encode(writer));
    }

    /// The body of the Extensions chunk.
    pub fn extensions(&self) -> Option<&'a [u8]> {
        self.chunks.iter().find_map(|chunk| match *chunk {
            Chunk::Extensions(body) => Some(body),
            _ => None,
        })
    }

    /// The body of the Noise chunk.
    pub fn noise(&self) -> Option<&'a [u8]> {
        self.chunks.iter().find_map(|chunk| match *chunk {
            Chunk::Noise(body) => Some(body),
            _ => None,
        })
    }
}
