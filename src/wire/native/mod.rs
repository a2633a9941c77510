//! The native framing: a short header, then frames. `docs/native-framing.md` specifies it.

mod ack;
mod compressed;
mod frame;
mod lane;
mod paths;
mod piece;

pub use ack::Ack;
pub use compressed::Compressed;
pub use frame::{Frame, Frames, KeepAlive, Repair};
pub use lane::{Signal, lane_cost};
pub use paths::{AddressList, MOST_ADDRESSES, MOST_PATHS, PathEnd, PathId, PathList};
pub use piece::{LONGEST_PIECE_HEADER, Piece, PieceContext};

use super::{Decoded, Malformed, Reader, Writer, widen};

pub const HEADER_LENGTH: usize = 9;

const PLAIN: u8 = 0x80;
const SEALED_EVEN: u8 = 0x82;
const SEALED_ODD: u8 = 0x83;
const FIRST_RESUME_STEP: u8 = 0x84;
/// Set in the kind of a packet on any path but 0. The path then takes the top bits of the number.
const NAMES_PATH: u8 = 0x08;
const PATH_BITS: u32 = 4;

/// Classic packets start with their version, 1, in the top four bits.
pub fn is_native(datagram: &[u8]) -> bool {
    datagram.first().is_some_and(|byte| byte & 0xF0 == PLAIN)
}

/// The four packets by which a suspended connection comes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResumeStep {
    Request,
    Reply,
    Confirm,
    Done,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Plain,
    /// Encrypted, under keys of an odd or even generation.
    Sealed {
        odd: bool,
    },
    Resume(ResumeStep),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: Kind,
    /// The sender's own id.
    pub id: u32,
    pub path: PathId,
    /// The low bits of a number that is never used twice on that path.
    pub number: u32,
}

impl Header {
    pub fn decode(reader: &mut Reader) -> Decoded<Self> {
        use ResumeStep::{Confirm, Done, Reply, Request};
        let first = reader.u8()?;
        let kind = match first & !NAMES_PATH {
            PLAIN => Kind::Plain,
            SEALED_EVEN => Kind::Sealed { odd: false },
            SEALED_ODD => Kind::Sealed { odd: true },
            _ => [Request, Reply, Confirm, Done]
                .get(usize::from(first.wrapping_sub(FIRST_RESUME_STEP)))
                .map(|&step| Kind::Resume(step))
                .ok_or(Malformed("unknown packet kind"))?,
        };
        let (id, number) = (reader.u32()?, reader.u32()?);
        if first & NAMES_PATH == 0 {
            return Ok(Self { kind, id, path: 0, number });
        }
        match paths::checked_path((number >> (32 - PATH_BITS)) as u8)? {
            0 => Err(Malformed("path 0 is never named")),
            path => Ok(Self { kind, id, path, number: number & (u32::MAX >> PATH_BITS) }),
        }
    }

    pub fn encode(&self, writer: &mut Writer) {
        let kind = match self.kind {
            Kind::Plain => PLAIN,
            Kind::Sealed { odd: false } => SEALED_EVEN,
            Kind::Sealed { odd: true } => SEALED_ODD,
            Kind::Resume(step) => FIRST_RESUME_STEP + step as u8,
        };
        let named =
            (self.path as u32) << (32 - PATH_BITS) | (self.number & (u32::MAX >> PATH_BITS));
        writer.u8(if self.path == 0 { kind } else { kind | NAMES_PATH });
        writer.u32(self.id);
        writer.u32(if self.path == 0 { self.number } else { named });
    }

    /// The whole number, which is the one nearest to `near`.
    pub fn widen(&self, near: u64) -> Option<u64> {
        let missing = if self.path == 0 { 0 } else { PATH_BITS };
        widen(self.number << missing, near << missing).map(|number| number >> missing)
    }
}
