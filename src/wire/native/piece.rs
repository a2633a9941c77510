//! The frame that carries a message, or part of one.

use super::lane::{LANE, lane_cost};
use crate::message::{Flow, LaneId, NO_LANE};
use crate::wire::{Decoded, Malformed, Reader, Writer, varint_len};

pub(super) const PIECE: u8 = 0x80;
const FLOW_SHIFT: u8 = 5;
const HAS_NUMBER: u8 = 0x10;
const HAS_TAG: u8 = 0x08;
const HAS_AFTER: u8 = 0x04;
const HAS_OFFSET: u8 = 0x02;
const HAS_REMAINDER: u8 = 0x01;

/// No piece has more before its data.
pub const LONGEST_PIECE_HEADER: usize = 64;
/// The type, and a length that fits a packet.
const LONGEST_ROW_HEADER: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece<'a> {
    pub lane: LaneId,
    pub flow: Flow,
    /// The message's number within its flow, or its position within its lane.
    pub number: u64,
    pub tag: u16,
    /// With cross-sequencing: how many messages of the other sequenced flow come before it.
    pub after: Option<u64>,
    pub offset: u64,
    /// The size of the whole message.
    pub total: u64,
    pub data: &'a [u8],
}

/// What earlier pieces of the same packet imply, so that a run of small messages costs two bytes
/// each.
#[derive(Clone, Debug, Default)]
pub struct PieceContext {
    next_number: [u64; 4],
    tag: u16,
    lane: LaneId,
    next_position: u64,
}

/// The type of a piece that has no optional field.
pub(super) const fn code_of(flow: Flow) -> u8 {
    PIECE | (flow.index() as u8) << FLOW_SHIFT
}

impl PieceContext {
    /// No fewer bytes than precede the data of `piece`, however much of the data is sent.
    #[inline]
    pub fn overhead(&self, piece: &Piece, with_remainder: bool) -> usize {
        let optional = |present: bool, value: u64| if present { varint_len(value) } else { 0 };
        1 + if piece.lane == self.lane { 0 } else { 1 + varint_len(piece.lane) }
            + optional(piece.number != self.implied_number(piece.lane, piece.flow), piece.number)
            + optional(piece.tag != self.tag, piece.tag.into())
            + piece.after.map_or(0, varint_len)
            + optional(piece.offset > 0, piece.offset)
            + optional(with_remainder, piece.total - piece.offset)
            + varint_len(piece.data.len().min(crate::wire::MAX_DATAGRAM) as u64)
    }

    #[inline]
    pub fn encode(&mut self, piece: &Piece, writer: &mut Writer) {
        if piece.lane != self.lane {
            writer.u8(LANE);
            writer.varint(piece.lane);
        }
        let remainder = piece.total - piece.offset - piece.data.len() as u64;
        let has_number = piece.number != self.implied_number(piece.lane, piece.flow);
        let (position, mut code) = (writer.position(), code_of(piece.flow));
        writer.u8(code);
        let mut field = |flag: u8, is_present: bool, value: u64| {
            if is_present {
                code |= flag;
                writer.varint(value);
            }
        };
        field(HAS_NUMBER, has_number, piece.number);
        field(HAS_TAG, piece.tag != self.tag, piece.tag.into());
        field(HAS_AFTER, piece.after.is_some(), piece.after.unwrap_or(0));
        field(HAS_OFFSET, piece.offset > 0, piece.offset);
        field(HAS_REMAINDER, remainder > 0, remainder);
        writer.patch(position, &[code]);
        writer.sized_bytes(piece.data);
        self.follow(piece);
    }

    /// Writes whole messages that follow the last piece in the reliable sequenced flow, with its
    /// tag, while `keep_free` bytes stay free. Gives how much of their data that was.
    #[inline]
    pub fn encode_row<'a>(
        &mut self,
        messages: impl Iterator<Item = &'a [u8]>,
        keep_free: usize,
        writer: &mut Writer,
    ) -> usize {
        const FLOW: Flow = Flow::ReliableSequenced;
        let mut length = 0;
        for data in messages {
            if writer.room() < keep_free + LONGEST_ROW_HEADER + data.len() {
                break;
            }
            writer.u8(code_of(FLOW));
            writer.sized_bytes(data);
            self.next_number[FLOW.index()] += 1;
            length += data.len();
        }
        length
    }

    #[inline(always)]
    pub(super) fn decode<'a>(&mut self, code: u8, reader: &mut Reader<'a>) -> Decoded<Piece<'a>> {
        let flow = Flow::ALL[usize::from((code >> FLOW_SHIFT) & 3)];
        let mut field = |flag: u8| (code & flag != 0).then(|| reader.varint()).transpose();
        let number = field(HAS_NUMBER)?.unwrap_or(self.implied_number(self.lane, flow));
        let tag = field(HAS_TAG)?.map_or(Ok(self.tag), u16::try_from);
        let tag = tag.map_err(|_| Malformed("tag over 16 bits"))?;
        let after = field(HAS_AFTER)?;
        let offset = field(HAS_OFFSET)?.unwrap_or(0);
        let remainder = field(HAS_REMAINDER)?.unwrap_or(0);
        let data = reader.sized_bytes()?;
        if data.is_empty() {
            return Err(Malformed("empty piece"));
        }
        if self.lane != NO_LANE && (flow != Flow::ReliableSequenced || after.is_some()) {
            return Err(Malformed("piece of a flow in a lane"));
        }
        let total = offset + data.len() as u64 + remainder;
        // Implied positions add up, and could otherwise pass 64 bits.
        if number >> 62 != 0 {
            return Err(Malformed("position out of range"));
        }
        let piece = Piece { lane: self.lane, flow, number, tag, after, offset, total, data };
        self.follow(&piece);
        Ok(piece)
    }

    /// Reads the rest of a Lane frame, and the piece that must follow it.
    pub(super) fn decode_in_new_lane<'a>(&mut self, reader: &mut Reader<'a>) -> Decoded<Piece<'a>> {
        (self.lane, self.next_position) = (reader.varint()?, 0);
        match reader.u8()? {
            code @ PIECE.. => self.decode(code, reader),
            _ => Err(Malformed("lane without a piece")),
        }
    }

    #[inline]
    fn implied_number(&self, lane: LaneId, flow: Flow) -> u64 {
        match lane {
            NO_LANE => self.next_number[flow.index()],
            _ if lane == self.lane => self.next_position,
            _ => 0,
        }
    }

    #[inline]
    fn follow(&mut self, piece: &Piece) {
        match piece.lane {
            NO_LANE => self.next_number[piece.flow.index()] = piece.number + 1,
            _ => self.next_position = piece.number + lane_cost(piece.total),
        }
        (self.lane, self.tag) = (piece.lane, piece.tag);
    }
}
