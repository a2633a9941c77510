//! What the two ends say to each other. Times are microseconds on the clock of whoever took them.

use std::time::Duration;

use mockets::{Flow, SendOptions};

pub const LOAD_TAG: u16 = 1;
const PROBE_TAG: u16 = 2;
const ANSWER_TAG: u16 = 3;
const BUSY_TAG: u16 = 4;

/// The listener has another client, whose load would spoil the figures of both.
pub struct Busy;

/// Asks for an [`Answer`].
pub struct Probe {
    pub sent: Duration,
}

#[derive(Clone, Copy, Default)]
pub struct Answer {
    /// Repeated from the probe.
    pub sent: Duration,
    /// When the probe arrived, counted from the listener's first message.
    pub arrived: Duration,
    /// The load that had been delivered by then.
    pub bytes: u64,
    /// Packets that the link lost and the listener rebuilt, which the sender counts as arrived.
    pub repaired: u64,
}

impl Busy {
    pub fn encode() -> (Vec<u8>, SendOptions) {
        encode(BUSY_TAG, [0])
    }

    pub fn decode(tag: u16, data: &[u8]) -> Option<Self> {
        decode::<1>(BUSY_TAG, tag, data).map(|_| Self)
    }
}

impl Probe {
    pub fn encode(&self) -> (Vec<u8>, SendOptions) {
        encode(PROBE_TAG, [self.sent.as_micros() as u64])
    }

    pub fn decode(tag: u16, data: &[u8]) -> Option<Self> {
        decode(PROBE_TAG, tag, data).map(|[sent]| Self { sent: Duration::from_micros(sent) })
    }
}

impl Answer {
    pub fn encode(&self) -> (Vec<u8>, SendOptions) {
        let [sent, arrived] = [self.sent, self.arrived].map(|time| time.as_micros() as u64);
        encode(ANSWER_TAG, [sent, arrived, self.bytes, self.repaired])
    }

    pub fn decode(tag: u16, data: &[u8]) -> Option<Self> {
        let [sent, arrived, bytes, repaired] = decode(ANSWER_TAG, tag, data)?;
        let [sent, arrived] = [sent, arrived].map(Duration::from_micros);
        Some(Self { sent, arrived, bytes, repaired })
    }
}

/// These messages pass the queued load, and wait neither for room nor for each other.
fn encode<const N: usize>(tag: u16, words: [u64; N]) -> (Vec<u8>, SendOptions) {
    let mut options = SendOptions::default();
    (options.flow, options.tag, options.priority) = (Flow::ReliableUnsequenced, tag, u8::MAX);
    options.enqueue_timeout = Some(Duration::ZERO);
    (words.map(u64::to_be_bytes).concat(), options)
}

/// Later versions may add words.
fn decode<const N: usize>(wanted: u16, tag: u16, data: &[u8]) -> Option<[u64; N]> {
    let words = data.as_chunks().0.first_chunk::<N>()?;
    (tag == wanted).then(|| words.map(u64::from_be_bytes))
}
