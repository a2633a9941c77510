//! The frames of a native packet.

use std::ops::Range;
use std::time::Duration;

use super::ack::{ACK_WITH_BITMAP, ACK_WITH_RUNS};
use super::compressed::{COMPRESSED, COMPRESSED_AND_KEPT};
use super::lane::{self, LANE};
use super::paths::{self, checked_path};
use super::piece::{PIECE, code_of};
use super::{Ack, AddressList, Compressed, PathId, PathList, Piece, PieceContext, Signal};
use crate::message::{Flow, LaneId, NO_LANE};
use crate::wire::{CloseFrame, Decoded, Malformed, Reader, Writer};

const PADDING: u8 = 0x00;
const PING: u8 = 0x01;
const SKIP_SEQUENCED: u8 = 0x04;
const SKIP_UNSEQUENCED: u8 = 0x05;
const PROTECTED: u8 = 0x06;
const REPAIR: u8 = 0x07;
const SHUTDOWN: u8 = 0x08;
const SHUTDOWN_ACK: u8 = 0x09;
const SHUTDOWN_COMPLETE: u8 = 0x0A;
const ABORT: u8 = 0x0B;
const CHALLENGE: u8 = 0x0C;
const RESPONSE: u8 = 0x0D;
const SUSPEND: u8 = 0x0E;
const SUSPEND_ACK: u8 = 0x0F;
const REKEY_REQUEST: u8 = 0x10;
const REKEY_REPLY: u8 = 0x11;
const KEEP_ALIVE: u8 = 0x12;
const KEEP_ALIVE_SET: u8 = 0x13;
const SILENCE: u8 = 0x1B;

/// A linear combination of earlier protected packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Repair<'a> {
    /// Bit `i` stands for the packet `i + 1` before this one.
    pub sources: u64,
    pub symbol: &'a [u8],
}

/// How often the sender will be heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeepAlive {
    /// Zero if it sends no heartbeats.
    pub interval: Duration,
    /// Whether its application chose that.
    pub is_set: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// Fills the rest of the packet.
    Padding,
    /// Asks for an acknowledgement at once.
    Ping,
    Ack(Ack),
    Piece(Piece<'a>),
    Compressed(Compressed<'a>),
    /// Reliable messages that will never be sent again.
    Skip {
        flow: Flow,
        numbers: Range<u64>,
    },
    Signal(LaneId, Signal),
    /// The rest of the packet, whose frames follow as usual, may be named by repair packets.
    Protected(&'a [u8]),
    Repair(Repair<'a>),
    Close(CloseFrame),
    Challenge(u64),
    Response(u64),
    Suspend {
        secret: [u8; 32],
    },
    SuspendAck,
    KeepAlive(KeepAlive),
    /// The sender keeps radio silence until its next packet.
    Silence,
    RekeyRequest {
        generation: u64,
        message: &'a [u8],
    },
    RekeyReply {
        generation: u64,
        message: &'a [u8],
    },
    Paths(PathList),
    Addresses(AddressList),
    /// Asks for a `RelayedAck` of this path, which has fallen silent.
    AckRequest(PathId),
    RelayedAck(PathId, Ack),
    /// A repair for another path, as if it came there in the packet with this number.
    RelayedRepair(PathId, u64, Repair<'a>),
}

impl Frame<'_> {
    /// A packet with more than one piece must write them through one [`PieceContext`] instead.
    pub fn encode(&self, writer: &mut Writer) {
        match self {
            Self::Padding => writer.bytes(&[PADDING; crate::wire::MAX_DATAGRAM][..writer.room()]),
            Self::Ping => writer.u8(PING),
            Self::Ack(ack) => ack.encode(writer),
            Self::Piece(piece) => PieceContext::default().encode(piece, writer),
            Self::Compressed(compressed) => compressed.encode(writer),
            Self::Silence => writer.u8(SILENCE),
            Self::Skip { flow, numbers } => {
                writer.u8(if flow.is_sequenced() { SKIP_SEQUENCED } else { SKIP_UNSEQUENCED });
                writer.varint(numbers.start);
                writer.varint(numbers.end - numbers.start);
            }
            Self::Signal(lane, signal) => signal.encode(*lane, writer),
            Self::Protected(_) => writer.u8(PROTECTED),
            Self::Repair(repair) => {
                writer.u8(REPAIR);
                writer.varint(repair.sources);
                writer.bytes(repair.symbol);
            }
            Self::Close(close) => writer.u8(SHUTDOWN + *close as u8),
            Self::Challenge(token) | Self::Response(token) => {
                writer.u8(if matches!(self, Self::Challenge(_)) { CHALLENGE } else { RESPONSE });
                writer.u64(*token);
            }
            Self::Suspend { secret } => {
                writer.u8(SUSPEND);
                writer.bytes(secret);
            }
            Self::SuspendAck => writer.u8(SUSPEND_ACK),
            Self::KeepAlive(KeepAlive { interval, is_set }) => {
                writer.u8(if *is_set { KEEP_ALIVE_SET } else { KEEP_ALIVE });
                writer.varint(interval.as_millis().min(u32::MAX.into()) as u64);
            }
            Self::RekeyRequest { generation, message }
            | Self::RekeyReply { generation, message } => {
                let is_request = matches!(self, Self::RekeyRequest { .. });
                writer.u8(if is_request { REKEY_REQUEST } else { REKEY_REPLY });
                writer.varint(*generation);
                writer.sized_bytes(message);
            }
            Self::Paths(list) => list.encode(writer),
            Self::Addresses(list) => list.encode(writer),
            Self::AckRequest(path) => writer.bytes(&[paths::ACK_REQUEST, *path as u8]),
            Self::RelayedAck(path, ack) => {
                writer.bytes(&[paths::RELAYED_ACK, *path as u8]);
                ack.encode(writer);
            }
            Self::RelayedRepair(path, number, repair) => {
                writer.bytes(&[paths::RELAYED_REPAIR, *path as u8]);
                writer.varint(*number);
                writer.varint(repair.sources);
                writer.bytes(repair.symbol);
            }
        }
    }

    pub fn encode_all(frames: &[Self]) -> Vec<u8> {
        crate::wire::datagram(|writer| frames.iter().for_each(|frame| frame.encode(writer)))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Padding => "Padding",
            Self::Ping => "Ping",
            Self::Ack(_) => "Ack",
            Self::Piece(Piece { lane: NO_LANE, .. }) => "Piece",
            Self::Piece(_) => "LanePiece",
            Self::Signal(_, signal) => signal.name(),
            Self::Compressed(_) => "Compressed",
            Self::Silence => "Silence",
            Self::Skip { .. } => "Skip",
            Self::Protected(_) => "Protected",
            Self::Repair(_) => "Repair",
            Self::Close(CloseFrame::Shutdown) => "Shutdown",
            Self::Close(CloseFrame::ShutdownAck) => "ShutdownAck",
            Self::Close(CloseFrame::ShutdownComplete) => "ShutdownComplete",
            Self::Close(CloseFrame::Abort) => "Abort",
            Self::Challenge(_) => "Challenge",
            Self::Response(_) => "Response",
            Self::Suspend { .. } => "Suspend",
            Self::SuspendAck => "SuspendAck",
            Self::KeepAlive(_) => "KeepAlive",
            Self::RekeyRequest { .. } => "RekeyRequest",
            Self::RekeyReply { .. } => "RekeyReply",
            Self::Paths(_) => "Paths",
            Self::Addresses(_) => "Addresses",
            Self::AckRequest(_) => "AckRequest",
            Self::RelayedAck(..) => "RelayedAck",
            Self::RelayedRepair(..) => "RelayedRepair",
        }
    }
}

/// Reads a packet's frames. It ends after the first error.
#[derive(Clone, Debug)]
pub struct Frames<'a> {
    reader: Reader<'a>,
    pieces: PieceContext,
}

impl<'a> Frames<'a> {
    pub fn new(body: &'a [u8]) -> Self {
        Self { reader: Reader::new(body), pieces: PieceContext::default() }
    }

    /// The next frame, if it is a whole reliable sequenced message that follows from the last piece.
    /// Small messages come in long rows of these, and this is the quick way through one.
    #[inline(always)]
    pub fn next_in_row(&mut self) -> Option<Piece<'a>> {
        const CODE: u8 = code_of(Flow::ReliableSequenced);
        let mut reader = self.reader.clone();
        reader.u8().ok().filter(|&code| code == CODE)?;
        let piece = self.pieces.decode(CODE, &mut reader).ok()?;
        self.reader = reader;
        Some(piece)
    }

    #[inline]
    fn decode(&mut self, code: u8) -> Decoded<Frame<'a>> {
        let reader = &mut self.reader;
        Ok(match code {
            PIECE.. => Frame::Piece(self.pieces.decode(code, reader)?),
            LANE => Frame::Piece(self.pieces.decode_in_new_lane(reader)?),
            lane::SKIP..=lane::RETIRED => {
                Signal::decode(code, reader).map(|(lane, signal)| Frame::Signal(lane, signal))?
            }
            PADDING => {
                reader.rest();
                Frame::Padding
            }
            PING => Frame::Ping,
            COMPRESSED | COMPRESSED_AND_KEPT => {
                Frame::Compressed(Compressed::decode(code, reader)?)
            }
            SILENCE => Frame::Silence,
            ACK_WITH_RUNS | ACK_WITH_BITMAP => Frame::Ack(Ack::decode(code, reader)?),
            SKIP_SEQUENCED | SKIP_UNSEQUENCED => {
                let (first, count) = (reader.varint()?, reader.varint()?);
                let flow = Flow::new(true, code == SKIP_SEQUENCED);
                Frame::Skip { flow, numbers: first..first + count }
            }
            PROTECTED => {
                // So that these bytes mean the same when they are rebuilt on their own.
                self.pieces = PieceContext::default();
                Frame::Protected(reader.peek())
            }
            REPAIR => Frame::Repair(Repair { sources: reader.varint()?, symbol: reader.rest() }),
            SHUTDOWN => Frame::Close(CloseFrame::Shutdown),
            SHUTDOWN_ACK => Frame::Close(CloseFrame::ShutdownAck),
            SHUTDOWN_COMPLETE => Frame::Close(CloseFrame::ShutdownComplete),
            ABORT => Frame::Close(CloseFrame::Abort),
            CHALLENGE => Frame::Challenge(reader.u64()?),
            RESPONSE => Frame::Response(reader.u64()?),
            SUSPEND => Frame::Suspend { secret: reader.array()? },
            SUSPEND_ACK => Frame::SuspendAck,
            KEEP_ALIVE | KEEP_ALIVE_SET => Frame::KeepAlive(KeepAlive {
                interval: Duration::from_millis(reader.varint()?),
                is_set: code == KEEP_ALIVE_SET,
            }),
            REKEY_REQUEST => {
                Frame::RekeyRequest { generation: reader.varint()?, message: reader.sized_bytes()? }
            }
            REKEY_REPLY => {
                Frame::RekeyReply { generation: reader.varint()?, message: reader.sized_bytes()? }
            }
            paths::PATHS => Frame::Paths(PathList::decode(reader)?),
            paths::ADDRESSES => Frame::Addresses(AddressList::decode(reader)?),
            paths::ACK_REQUEST => Frame::AckRequest(checked_path(reader.u8()?)?),
            paths::RELAYED_ACK => match (checked_path(reader.u8()?)?, reader.u8()?) {
                (path, code @ (ACK_WITH_RUNS | ACK_WITH_BITMAP)) => {
                    Frame::RelayedAck(path, Ack::decode(code, reader)?)
                }
                _ => return Err(Malformed("only an acknowledgement can be relayed")),
            },
            paths::RELAYED_REPAIR => {
                let (path, number) = (checked_path(reader.u8()?)?, reader.varint()?);
                let repair = Repair { sources: reader.varint()?, symbol: reader.rest() };
                Frame::RelayedRepair(path, number, repair)
            }
            _ => return Err(Malformed("unknown frame")),
        })
    }
}

impl<'a> Iterator for Frames<'a> {
    type Item = Decoded<Frame<'a>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let code = self.reader.u8().ok()?;
        let frame = self.decode(code);
        if frame.is_err() {
            self.reader.rest();
        }
        Some(frame)
    }
}
