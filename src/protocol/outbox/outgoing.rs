//! A message from its send until its fate is settled.

use std::ops::Range;
use std::time::Duration;

use super::credit::Claim;
use crate::message::{Flow, MessageId, SendOptions};
use crate::protocol::ranges::RangeSet;
use crate::time::Time;

slotmap::new_key_type! {
    /// Finds a message. It goes stale, harmlessly, when the message is settled.
    pub struct Key;
}

/// A stretch of a message that travels in one packet.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub key: Key,
    pub offset: u32,
    pub length: u32,
    /// The retry time-out runs from here.
    pub first_sent: Time,
}

impl Span {
    pub fn bytes(&self) -> Range<usize> {
        self.offset as usize..(self.offset + self.length) as usize
    }

    pub fn range(&self) -> Range<u64> {
        self.offset.into()..(self.offset + self.length).into()
    }
}

#[derive(Debug)]
pub struct Outgoing {
    pub id: MessageId,
    pub data: Vec<u8>,
    pub flow: Flow,
    pub tag: u16,
    pub priority: u8,
    pub wants_receipt: bool,
    pub retry_timeout: Option<Duration>,
    pub expires: Option<Time>,
    /// Given at the first transmission, so that cancelling what waits leaves no gap.
    pub numbering: Numbering,
    /// Bytes transmitted at least once, from the start.
    pub sent: usize,
    pub acknowledged: RangeSet,
    /// Part of it is lost and will not be sent again, but its first transmission still runs.
    pub doomed: bool,
    pub claim: Claim,
}

/// How the wire names the parts of a message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Numbering {
    /// The message's own number or, in the classic framing, its first fragment's.
    pub number: u64,
    /// The other sequenced flow's count at that time, if the two keep their mutual order.
    pub after: Option<u64>,
    /// The classic framing numbers fragments, so it can never cut them differently.
    pub fragment_size: Option<u16>,
}

impl Numbering {
    /// The number under which the byte at `offset` travels.
    pub fn number_at(&self, offset: usize) -> u64 {
        self.number + self.fragment_size.map_or(0, |size| (offset / usize::from(size)) as u64)
    }
}

impl Outgoing {
    pub fn new(id: MessageId, now: Time, data: Vec<u8>, options: &SendOptions) -> Self {
        Self {
            id,
            data,
            flow: options.flow,
            tag: options.tag,
            priority: options.priority,
            wants_receipt: options.receipt,
            retry_timeout: options.retry_timeout,
            expires: options.time_to_live.map(|time_to_live| now + time_to_live),
            numbering: Numbering::default(),
            sent: 0,
            acknowledged: RangeSet::default(),
            doomed: false,
            claim: Claim::Nothing,
        }
    }

    pub fn is_begun(&self) -> bool {
        self.sent > 0
    }

    pub fn unsent(&self) -> usize {
        self.data.len() - self.sent
    }

    pub fn may_resend(&self, now: Time, span: &Span) -> bool {
        self.flow.is_reliable()
            && !self.doomed
            && self.retry_timeout.is_none_or(|timeout| now - span.first_sent < timeout)
    }
}
