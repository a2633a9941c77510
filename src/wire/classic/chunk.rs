//! The chunks of a classic packet: a type, a length and a body.

use super::{Block, Cookie, Opening, Refusal, Subject};
use crate::wire::{CloseFrame, Decoded, Malformed, Reader, Writer};

const CHUNK_HEADER: usize = 4;

const SACK: u16 = 0x1001;
const HEARTBEAT: u16 = 0x1002;
const CANCELLED: u16 = 0x1003;
const TIMESTAMP: u16 = 0x1004;
const TIMESTAMP_ACK: u16 = 0x1005;
const SACK_WITH_BYTES: u16 = 0x1006;
const DATA: u16 = 0x2001;
const INIT: u16 = 0x4001;
const INIT_ACK: u16 = 0x4002;
const COOKIE_ECHO: u16 = 0x4003;
const COOKIE_ACK: u16 = 0x4004;
const SHUTDOWN: u16 = 0x4005;
const SHUTDOWN_ACK: u16 = 0x4006;
const SHUTDOWN_COMPLETE: u16 = 0x4007;
const ABORT: u16 = 0x4008;
const SUSPEND: u16 = 0x4009;
const SUSPEND_ACK: u16 = 0x400A;
const RESUME: u16 = 0x400B;
const RESUME_ACK: u16 = 0x400C;
const REESTABLISH: u16 = 0x400D;
const REESTABLISH_ACK: u16 = 0x400E;
const SIMPLE_SUSPEND: u16 = 0x400F;
const SIMPLE_SUSPEND_ACK: u16 = 0x4010;
const SIMPLE_CONNECT: u16 = 0x4011;
const SIMPLE_CONNECT_ACK: u16 = 0x4012;
const EXTENSIONS: u16 = 0x8001;
const NOISE: u16 = 0x8002;
const REFUSAL: u16 = 0x8003;
const INQUIRY: u16 = 0x8004;
const GONE: u16 = 0x8005;

pub fn is_for_listener(chunk_type: u16) -> bool {
    matches!(chunk_type, INIT | COOKIE_ECHO | SIMPLE_CONNECT | INQUIRY)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReceivedBytes {
    pub count: u32,
    pub last_arrival_ms: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SAck {
    /// For the unused control flow, the reliable sequenced one and the reliable unsequenced one:
    /// the number up to which all has arrived.
    pub cumulative: [u32; 3],
    pub received: Option<ReceivedBytes>,
    pub blocks: Vec<Block>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Chunk<'a> {
    Data {
        tag: u16,
        payload: &'a [u8],
    },
    SAck(SAck),
    Cancelled(Vec<Block>),
    Heartbeat(u64),
    Timestamp(u64),
    TimestampAck(u64),
    Init(Opening),
    InitAck {
        opening: Opening,
        cookie: Cookie,
    },
    CookieEcho {
        cookie: Cookie,
        public_key: &'a [u8],
    },
    CookieAck {
        port: u16,
        sealed_secret: &'a [u8],
    },
    SimpleConnect(Opening),
    SimpleConnectAck {
        opening: Opening,
        port: u16,
        cookie: Cookie,
    },
    Close(CloseFrame),
    Suspend {
        public_key: &'a [u8],
    },
    SuspendAck {
        sealed_secret: &'a [u8],
    },
    SimpleSuspend,
    SimpleSuspendAck,
    Resume {
        proof: [u8; 16],
    },
    ResumeAck,
    ReEstablish {
        proof: [u8; 16],
    },
    ReEstablishAck,
    Extensions(&'a [u8]),
    Noise(&'a [u8]),
    Refusal(Refusal),
    /// With a tag, if the connection is encrypted.
    Inquiry(Subject, &'a [u8]),
    Gone(Subject, &'a [u8]),
    Unknown(u16),
}

impl<'a> Chunk<'a> {
    pub(super) fn decode(packet: &mut Reader<'a>) -> Decoded<Self> {
        let kind = packet.u16()?;
        let length = usize::from(packet.u16()?).checked_sub(CHUNK_HEADER);
        let body = &mut Reader::new(packet.bytes(length.ok_or(Malformed("chunk too short"))?)?);
        Ok(match kind {
            DATA => Self::Data { tag: body.u16()?, payload: body.rest() },
            SACK | SACK_WITH_BYTES => Self::SAck(SAck {
                cumulative: [body.u32()?, body.u32()?, body.u32()?],
                received: match kind {
                    SACK => None,
                    _ => Some(ReceivedBytes { count: body.u32()?, last_arrival_ms: body.u64()? }),
                },
                blocks: Block::decode_all(body)?,
            }),
            CANCELLED => Self::Cancelled(Block::decode_all(body)?),
            HEARTBEAT => Self::Heartbeat(body.u64()?),
            TIMESTAMP => Self::Timestamp(body.u64()?),
            TIMESTAMP_ACK => Self::TimestampAck(body.u64()?),
            INIT => Self::Init(Opening::decode(body)?),
            INIT_ACK => {
                Self::InitAck { opening: Opening::decode(body)?, cookie: Cookie::decode_cut(body)? }
            }
            COOKIE_ECHO => Self::CookieEcho {
                cookie: Cookie(body.array()?),
                public_key: decode_trailer(body, packet)?,
            },
            COOKIE_ACK => {
                Self::CookieAck { port: body.u16()?, sealed_secret: decode_trailer(body, packet)? }
            }
            SIMPLE_CONNECT => Self::SimpleConnect(Opening::decode(body)?),
            SIMPLE_CONNECT_ACK => Self::SimpleConnectAck {
                opening: Opening::decode(body)?,
                port: body.u16()?,
                cookie: Cookie::decode_cut(body)?,
            },
            SHUTDOWN => Self::Close(CloseFrame::Shutdown),
            SHUTDOWN_ACK => Self::Close(CloseFrame::ShutdownAck),
            SHUTDOWN_COMPLETE => Self::Close(CloseFrame::ShutdownComplete),
            ABORT => Self::Close(CloseFrame::Abort),
            SUSPEND => Self::Suspend { public_key: body.rest() },
            SUSPEND_ACK => Self::SuspendAck { sealed_secret: body.rest() },
            SIMPLE_SUSPEND => Self::SimpleSuspend,
            SIMPLE_SUSPEND_ACK => Self::SimpleSuspendAck,
            RESUME => Self::Resume { proof: body.array()? },
            RESUME_ACK => Self::ResumeAck,
            REESTABLISH => Self::ReEstablish { proof: body.array()? },
            REESTABLISH_ACK => Self::ReEstablishAck,
            EXTENSIONS => Self::Extensions(body.rest()),
            NOISE => Self::Noise(body.rest()),
            REFUSAL => Self::Refusal(Refusal(body.u8()?)),
            INQUIRY => Self::Inquiry(Subject::decode(body)?, body.rest()),
            GONE => Self::Gone(Subject::decode(body)?, body.rest()),
            _ => Self::Unknown(kind),
        })
    }

    pub fn encode(&self, writer: &mut Writer) {
        let start = writer.position();
        writer.u16(self.identify().0);
        writer.u16(0);
        self.encode_body(writer);
        writer.patch_length(start + 2, start);
        if let Self::CookieEcho { public_key, .. } = self {
            // Even when empty: an old listener hangs on anything else in this place.
            encode_trailer(writer, public_key);
        }
    }

    fn encode_body(&self, writer: &mut Writer) {
        match self {
            Self::Data { tag, payload } => {
                writer.u16(*tag);
                writer.bytes(payload);
            }
            Self::SAck(sack) => {
                sack.cumulative.iter().for_each(|&tsn| writer.u32(tsn));
                if let Some(received) = sack.received {
                    writer.u32(received.count);
                    writer.u64(received.last_arrival_ms);
                }
                sack.blocks.iter().for_each(|block| block.encode(writer));
            }
            Self::Cancelled(blocks) => blocks.iter().for_each(|block| block.encode(writer)),
            Self::Heartbeat(time) | Self::Timestamp(time) | Self::TimestampAck(time) => {
                writer.u64(*time);
            }
            Self::Init(opening) | Self::SimpleConnect(opening) => opening.encode(writer),
            Self::InitAck { opening, cookie } => {
                opening.encode(writer);
                writer.bytes(&cookie.0);
            }
            Self::CookieEcho { cookie, .. } => writer.bytes(&cookie.0),
            Self::CookieAck { port, sealed_secret } => {
                writer.u16(*port);
                // Inside the length: an old connection that got a late copy would read a trailer
                // as a chunk of length 0, and loop on it for ever.
                if !sealed_secret.is_empty() {
                    encode_trailer(writer, sealed_secret);
                }
            }
            Self::SimpleConnectAck { opening, port, cookie } => {
                opening.encode(writer);
                writer.u16(*port);
                writer.bytes(&cookie.0);
            }
            Self::Resume { proof } | Self::ReEstablish { proof } => writer.bytes(proof),
            Self::Suspend { public_key: body }
            | Self::SuspendAck { sealed_secret: body }
            | Self::Extensions(body)
            | Self::Noise(body) => writer.bytes(body),
            Self::Refusal(refusal) => writer.u8(refusal.0),
            Self::Inquiry(subject, tag) | Self::Gone(subject, tag) => {
                subject.encode(writer);
                writer.bytes(tag);
            }
            Self::Close(_)
            | Self::SimpleSuspend
            | Self::SimpleSuspendAck
            | Self::ResumeAck
            | Self::ReEstablishAck
            | Self::Unknown(_) => {}
        }
    }

    pub fn name(&self) -> &'static str {
        self.identify().1
    }

    fn identify(&self) -> (u16, &'static str) {
        match self {
            Self::Data { .. } => (DATA, "Data"),
            Self::SAck(SAck { received: None, .. }) => (SACK, "SAck"),
            Self::SAck(_) => (SACK_WITH_BYTES, "SAckRecBandEst"),
            Self::Cancelled(_) => (CANCELLED, "Cancelled"),
            Self::Heartbeat(_) => (HEARTBEAT, "Heartbeat"),
            Self::Timestamp(_) => (TIMESTAMP, "Timestamp"),
            Self::TimestampAck(_) => (TIMESTAMP_ACK, "TimestampAck"),
            Self::Init(_) => (INIT, "Init"),
            Self::InitAck { .. } => (INIT_ACK, "InitAck"),
            Self::CookieEcho { .. } => (COOKIE_ECHO, "CookieEcho"),
            Self::CookieAck { .. } => (COOKIE_ACK, "CookieAck"),
            Self::SimpleConnect(_) => (SIMPLE_CONNECT, "SimpleConnect"),
            Self::SimpleConnectAck { .. } => (SIMPLE_CONNECT_ACK, "SimpleConnectAck"),
            Self::Close(CloseFrame::Shutdown) => (SHUTDOWN, "Shutdown"),
            Self::Close(CloseFrame::ShutdownAck) => (SHUTDOWN_ACK, "ShutdownAck"),
            Self::Close(CloseFrame::ShutdownComplete) => (SHUTDOWN_COMPLETE, "ShutdownComplete"),
            Self::Close(CloseFrame::Abort) => (ABORT, "Abort"),
            Self::Suspend { .. } => (SUSPEND, "Suspend"),
            Self::SuspendAck { .. } => (SUSPEND_ACK, "SuspendAck"),
            Self::SimpleSuspend => (SIMPLE_SUSPEND, "SimpleSuspend"),
            Self::SimpleSuspendAck => (SIMPLE_SUSPEND_ACK, "SimpleSuspendAck"),
            Self::Resume { .. } => (RESUME, "Resume"),
            Self::ResumeAck => (RESUME_ACK, "ResumeAck"),
            Self::ReEstablish { .. } => (REESTABLISH, "ReEstablish"),
            Self::ReEstablishAck => (REESTABLISH_ACK, "ReEstablishAck"),
            Self::Extensions(_) => (EXTENSIONS, "Extensions"),
            Self::Noise(_) => (NOISE, "Noise"),
            Self::Refusal(_) => (REFUSAL, "Refusal"),
            Self::Inquiry(..) => (INQUIRY, "Inquiry"),
            Self::Gone(..) => (GONE, "Gone"),
            Self::Unknown(kind) => (*kind, "Unknown"),
        }
    }
}

/// A trailer is a size, two zero bytes and a key. It lies inside its chunk's length or just after
/// it, where the zeros tell it from a chunk, whose length they would be.
fn decode_trailer<'a>(body: &mut Reader<'a>, packet: &mut Reader<'a>) -> Decoded<&'a [u8]> {
    let reader = if body.is_empty() { packet } else { body };
    if !matches!(reader.peek(), [_, _, 0, 0, ..]) {
        return Ok(&[]);
    }
    let size = reader.u16()?;
    reader.u16()?;
    reader.bytes(size.into())
}

fn encode_trailer(writer: &mut Writer, key: &[u8]) {
    writer.u16(key.len() as u16);
    writer.u16(0);
    writer.bytes(key);
}
