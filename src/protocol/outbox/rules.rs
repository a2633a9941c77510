//! What the outbox has to know of the framing.

use super::message::{Label, OutgoingMessage};

/// How messages travel. The framing sets it.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// The number under which the byte at an offset travels.
    pub number_at: fn(&Label, usize) -> u64,
    /// One past the last number to skip when a begun message is given up.
    pub skip_end: fn(&OutgoingMessage) -> u64,
    /// How far back a number can be named.
    pub reach: u64,
    /// The size of the pieces of messages that begin from now on, if it is fixed.
    pub piece_size: Option<u16>,
    /// Whether short messages may share a record, which takes one number for each.
    pub bundles: bool,
    /// Whether a message may overtake a half-sent one of its own flow.
    pub interleaves: bool,
    /// Whether a message needs credit for all of it before it begins.
    pub needs_credit: bool,
    pub acknowledges_unreliable: bool,
    /// Whether the two sequenced flows keep their mutual order.
    pub cross_sequencing: bool,
    /// What the peer has room for beside its window, where messages need credit.
    pub peer_max_message_size: usize,
    /// What all lanes share.
    pub lane_memory: usize,
}

impl Default for Rules {
    /// One number for each message, cut wherever a packet ends.
    fn default() -> Self {
        Self {
            number_at: |label, _| label.number,
            skip_end: |message| message.label.number + message.begun().messages,
            reach: u64::MAX,
            piece_size: None,
            bundles: true,
            interleaves: true,
            needs_credit: true,
            acknowledges_unreliable: true,
            cross_sequencing: false,
            peer_max_message_size: 0,
            lane_memory: 0,
        }
    }
}
