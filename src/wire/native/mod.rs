//! The native framing: a short header, then frames. `docs/native-framing.md` specifies it.

mod ack;
mod compressed;
mod frame;
mod lane;
mod piece;

pub use ack::Ack;
pub use compressed::Compressed;
pub use frame::{Frame, Frames, KeepAlive, Repair};
pub use lane::{Signal, lane_cost};
pub use piece::{Piece, PieceContext};

use super::{Decoded, Malformed, Reader, Writer};

pub const HEADER_LENGTH: usize = 9;

const PLAIN: u8 = 0x80;
const SEALED_EVEN: u8 = 0x82;
const SEALED_ODD: u8 = 0x83;
const FIRST_RESUME_STEP: u8 = 0x84;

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
    /// The low bits of a number that is never used twice.
    pub number: u32,
}

impl Header {
    pub fn decode(reader: &mut Reader) -> Decoded<Self> {
        use ResumeStep::{Confirm, Done, Reply, Request};
        let kind = match reader.u8()? {
            PLAIN => Kind::Plain,
            SEALED_EVEN => Kind::Sealed { odd: false },
            SEALED_ODD => Kind::Sealed { odd: true },
            other => [Request, Reply, Confirm, Done]
                .get(usize::from(other.wrapping_sub(FIRST_RESUME_STEP)))
                .map(|&step| Kind::Resume(step))
                .ok_or(Malformed("unknown packet kind"))?,
        };
        Ok(Self { kind, id: reader.u32()?, number: reader.u32()? })
    }

    pub fn encode(&self, writer: &mut Writer) {
        writer.u8(match self.kind {
            Kind::Plain => PLAIN,
            Kind::Sealed { odd: false } => SEALED_EVEN,
            Kind::Sealed { odd: true } => SEALED_ODD,
            Kind::Resume(step) => FIRST_RESUME_STEP + step as u8,
        });
        writer.u32(self.id);
        writer.u32(self.number);
    }
}
