//! The structures inside handshake chunks.

use crate::wire::{Decoded, Reader, Writer, datagram, varint_len};

/// An id and five first sequence numbers. Old peers work only when those are 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opening {
    pub validation: u32,
    pub first_tsns: [u32; 5],
}

impl Opening {
    pub fn new(validation: u32) -> Self {
        Self { validation, first_tsns: [0; 5] }
    }

    pub(super) fn decode(reader: &mut Reader) -> Decoded<Self> {
        let mut opening = Self::new(reader.u32()?);
        for tsn in &mut opening.first_tsns {
            *tsn = reader.u32()?;
        }
        Ok(opening)
    }

    pub(super) fn encode(&self, writer: &mut Writer) {
        writer.u32(self.validation);
        self.first_tsns.iter().for_each(|&tsn| writer.u32(tsn));
    }
}

/// What a listener hands out and a client echoes. Clients read only the two ids, so our listener
/// keeps a MAC in the first 16 bytes, and its answer and the time of issue behind the ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cookie(pub [u8; 68]);

impl Cookie {
    pub const MAC_LENGTH: usize = 16;
    const CLIENT_ID: usize = 16;
    const SERVER_ID: usize = 20;
    const ANSWER: usize = 24;
    const ISSUED: usize = 64;

    /// A cookie whose MAC is still to be set. `answer` must be empty for an old client, which
    /// reads those bytes as first sequence numbers, and has room for 39 bytes.
    pub fn new(client_id: u32, server_id: u32, issued_ms: u32, answer: &[u8]) -> Self {
        let mut bytes = [0; 68];
        Writer::new(&mut bytes[Self::ANSWER..Self::ISSUED]).sized_bytes(answer);
        for (at, value) in
            [(Self::CLIENT_ID, client_id), (Self::SERVER_ID, server_id), (Self::ISSUED, issued_ms)]
        {
            bytes[at..at + 4].copy_from_slice(&value.to_be_bytes());
        }
        Self(bytes)
    }

    pub fn client_id(&self) -> u32 {
        self.field(Self::CLIENT_ID)
    }

    pub fn server_id(&self) -> u32 {
        self.field(Self::SERVER_ID)
    }

    /// The body of the Extensions chunk that went out with the cookie.
    pub fn answer(&self) -> &[u8] {
        Reader::new(&self.0[Self::ANSWER..Self::ISSUED]).sized_bytes().unwrap_or_default()
    }

    /// IHMC's listener has a 64-bit lifespan in milliseconds where ours has the MAC's second half.
    pub fn is_from_old_listener(&self) -> bool {
        self.field(Self::MAC_LENGTH / 2) == 0
    }

    pub fn issued_ms(&self) -> u32 {
        self.field(Self::ISSUED)
    }

    fn field(&self, at: usize) -> u32 {
        u32::from_be_bytes([self.0[at], self.0[at + 1], self.0[at + 2], self.0[at + 3]])
    }

    /// Old listeners cut the cookie short; the missing tail counts as zeros.
    pub(super) fn decode_cut(reader: &mut Reader) -> Decoded<Self> {
        let mut bytes = [0; 68];
        let length = reader.peek().len().clamp(Self::SERVER_ID + 4, bytes.len());
        bytes[..length].copy_from_slice(reader.bytes(length)?);
        Ok(Self(bytes))
    }
}

/// What one end allows the lanes of a connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct LaneLimits {
    /// How many each side may have opened at once.
    pub count: u32,
    /// The bytes that all of them share in one direction.
    pub memory: u32,
}

/// The body of an Extensions chunk: what a client can do, or what the listener chose from that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offer {
    /// The highest version of the native framing that the sender speaks.
    pub version: u8,
    pub features: u16,
    /// The largest message that the sender takes.
    pub max_message_size: u32,
    pub lanes: LaneLimits,
    /// What the sender's application speaks, or 0.
    pub application: u32,
    /// How many bytes of datagrams the sender's socket holds, or 0 if it does not know.
    pub socket_buffer: u32,
}

impl Offer {
    pub const VERSION: u8 = 1;
    /// The sender can rebuild packets from repair packets.
    pub const REPAIR: u16 = 0x0001;
    /// The sender has a pre-shared key, and insists on it.
    pub const ENCRYPTION: u16 = 0x0002;
    /// The sender knows the Inquiry and Gone chunks.
    pub const RESTART: u16 = 0x0004;
    /// The sender knows the KeepAlive frame.
    pub const KEEP_ALIVE: u16 = 0x0008;
    /// The sender knows the frames of lanes.
    pub const LANES: u16 = 0x0010;
    /// The sender knows the Silence frame.
    pub const RADIO_SILENCE: u16 = 0x0020;
    /// The sender can expand Compressed frames.
    pub const COMPRESSION: u16 = 0x0040;
    /// The sender can use several paths.
    pub const PATHS: u16 = 0x8000;

    const LANE_COUNT: u64 = 1;
    const LANE_MEMORY: u64 = 2;
    const APPLICATION: u64 = 3;
    const SOCKET_BUFFER: u64 = 4;

    pub fn has(&self, feature: u16) -> bool {
        self.features & feature != 0
    }

    /// Without all that came later.
    #[cfg(test)]
    pub fn of_first_release(self) -> Self {
        let features = self.features & (Self::REPAIR | Self::ENCRYPTION);
        Self { version: 1, features, max_message_size: self.max_message_size, ..Self::default() }
    }

    /// Version 0 is no offer. Parameters follow the fixed fields, each a varint type and sized
    /// bytes. Unknown ones are skipped, and an absent one is 0.
    pub fn decode(body: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(body);
        let (version, features) = (reader.u8().ok()?, reader.u16().ok()?);
        let max_message_size = reader.u32().ok()?;
        let mut offer = Self { version, features, max_message_size, ..Self::default() };
        while !reader.is_empty() {
            let (kind, value) = (reader.varint().ok()?, reader.sized_bytes().ok()?);
            if let Some((_, field)) = offer.parameters().into_iter().find(|it| it.0 == kind) {
                *field = Reader::new(value).varint().ok()?.try_into().ok()?;
            }
        }
        (version > 0).then_some(offer)
    }

    pub fn encode(mut self) -> Vec<u8> {
        datagram(|writer| {
            writer.u8(self.version);
            writer.u16(self.features);
            writer.u32(self.max_message_size);
            for (kind, &mut value) in self.parameters().into_iter().filter(|it| *it.1 != 0) {
                writer.varint(kind);
                writer.varint(varint_len(value.into()) as u64);
                writer.varint(value.into());
            }
        })
    }

    fn parameters(&mut self) -> [(u64, &mut u32); 4] {
        [
            (Self::LANE_COUNT, &mut self.lanes.count),
            (Self::LANE_MEMORY, &mut self.lanes.memory),
            (Self::APPLICATION, &mut self.application),
            (Self::SOCKET_BUFFER, &mut self.socket_buffer),
        ]
    }
}

/// The connection that an Inquiry or Gone chunk is about. The client's id is in the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subject {
    pub server_id: u32,
    pub port: u16,
    pub nonce: u64,
}

impl Subject {
    pub(super) fn decode(reader: &mut Reader) -> Decoded<Self> {
        Ok(Self { server_id: reader.u32()?, port: reader.u16()?, nonce: reader.u64()? })
    }

    pub fn encode(&self, writer: &mut Writer) {
        writer.u32(self.server_id);
        writer.u16(self.port);
        writer.u64(self.nonce);
    }
}

/// Why a listener opens no connection. It is not authenticated, so it ends no attempt with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal(pub u8);

impl Refusal {
    pub const STALE_COOKIE: Self = Self(1);
    pub const KEY_REQUIRED: Self = Self(2);
    pub const UNKNOWN_KEY: Self = Self(3);
    pub const BACKLOG_FULL: Self = Self(4);
}
