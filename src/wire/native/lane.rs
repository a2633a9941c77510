//! The frames that say something about a lane, other than its data.

use serde::{Deserialize, Serialize};

use crate::message::{LaneId, NO_LANE};
use crate::wire::{Decoded, Malformed, Reader, Writer};

/// Precedes a piece that is in another lane than the last.
pub(super) const LANE: u8 = 0x14;
pub(super) const SKIP: u8 = 0x15;
const FINISH: u8 = 0x16;
const RESET: u8 = 0x17;
const STOP: u8 = 0x18;
const READ: u8 = 0x19;
pub(super) const RETIRED: u8 = 0x1A;

/// A message's *position* in its lane is the sum of the costs of all before it.
pub fn lane_cost(length: u64) -> u64 {
    length + 64
}

/// The order of the variants is part of the saved state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Signal {
    /// The message at these positions will never be completed.
    Skip { start: u64, count: u64 },
    /// No message follows this position.
    Finish(u64),
    /// The sender has given up its direction, with the application's code.
    Reset(u32),
    /// The receiver reads no more, with the application's code.
    Stop(u32),
    /// The receiver holds nothing below this position.
    Read(u64),
    /// Of [`NO_LANE`]: how many of the peer's lanes have ended.
    Retired(u64),
}

impl Signal {
    /// Whether it belongs with the data, rather than answering it.
    pub fn is_from_sender(self) -> bool {
        matches!(self, Self::Skip { .. } | Self::Finish(_) | Self::Reset(_))
    }

    /// Whether it is a count that only grows.
    pub fn is_report(self) -> bool {
        matches!(self, Self::Read(_) | Self::Retired(_))
    }

    /// Whether varints can hold its numbers.
    pub fn fits_the_wire(self, lane: LaneId) -> bool {
        let count = if let Self::Skip { count, .. } = self { count } else { 0 };
        (lane | self.parts().2 | count) >> 56 == 0
    }

    pub fn code(self) -> u8 {
        self.parts().0
    }

    pub fn name(self) -> &'static str {
        self.parts().1
    }

    fn parts(self) -> (u8, &'static str, u64) {
        match self {
            Self::Skip { start, .. } => (SKIP, "LaneSkip", start),
            Self::Finish(end) => (FINISH, "LaneFinish", end),
            Self::Reset(code) => (RESET, "LaneReset", code.into()),
            Self::Stop(code) => (STOP, "LaneStop", code.into()),
            Self::Read(position) => (READ, "LaneRead", position),
            Self::Retired(count) => (RETIRED, "LanesRetired", count),
        }
    }

    pub(super) fn encode(self, lane: LaneId, writer: &mut Writer) {
        let (code, _, value) = self.parts();
        writer.u8(code);
        if code != RETIRED {
            writer.varint(lane);
        }
        writer.varint(value);
        if let Self::Skip { count, .. } = self {
            writer.varint(count);
        }
    }

    pub(super) fn decode(code: u8, reader: &mut Reader) -> Decoded<(LaneId, Self)> {
        let lane = if code == RETIRED { NO_LANE } else { reader.varint()? };
        let value = reader.varint()?;
        let short = u32::try_from(value).map_err(|_| Malformed("lane code over 32 bits"));
        let signal = match code {
            SKIP => Self::Skip { start: value, count: reader.varint()? },
            FINISH => Self::Finish(value),
            RESET => Self::Reset(short?),
            STOP => Self::Stop(short?),
            READ => Self::Read(value),
            _ => Self::Retired(value),
        };
        Ok((lane, signal))
    }
}
