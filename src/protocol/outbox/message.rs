//! A message from its send until its fate is known.

use std::ops::Range;
use std::time::Duration;

use crate::message::{Flow, LaneId, MessageId, NO_LANE, SendOptions};
use crate::protocol::ranges::RangeSet;
use crate::protocol::saved::{SavedMessage, SavedOutgoing, SavedRanges, countable};
use crate::settings::Settings;
use crate::time::Time;

slotmap::new_key_type! {
    /// Finds a message. It goes stale, harmlessly, when the message ends.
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

/// The longest stretch of a message that could leave next.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub span: Span,
    pub is_resend: bool,
    /// That of its lane or its message, or that of a message which waits for it.
    pub priority: u8,
    /// Whether it may run a little ahead of the pacer and the window.
    pub is_urgent: bool,
}

impl Candidate {
    pub fn resend(span: Span, priority: u8) -> Self {
        Self { span, is_resend: true, priority, is_urgent: false }
    }

    #[inline]
    pub fn rest_of(key: Key, message: &OutgoingMessage, priority: u8) -> Self {
        let (offset, length) = (message.sent as u32, message.unsent() as u32);
        let span = Span { key, offset, length, first_sent: Time::ZERO };
        Self { span, is_resend: false, priority, is_urgent: false }
    }
}

/// What a begun message of the four flows holds at the peer.
#[derive(Clone, Copy, Debug)]
pub enum Claim {
    Nothing,
    Window(u32),
    Reserve(u32),
}

#[derive(Debug)]
pub struct OutgoingMessage {
    /// A lane's header has none of its own, and repeats the one before.
    pub id: MessageId,
    pub lane: LaneId,
    pub is_lane_header: bool,
    pub data: Vec<u8>,
    pub flow: Flow,
    pub tag: u16,
    pub priority: u8,
    pub wants_receipt: bool,
    pub goes_on_every_path: bool,
    pub retry_timeout: Option<Duration>,
    pub expires: Option<Time>,
    /// Given at the first transmission, so that cancelling what waits leaves no gap.
    pub label: Label,
    /// Bytes transmitted at least once, from the start.
    pub sent: usize,
    pub acknowledged: RangeSet,
    /// Part of it is lost and will not be sent again, but its first transmission still runs.
    pub is_abandoned: bool,
    pub claim: Claim,
    /// Its neighbours in its queue.
    pub previous: Option<Key>,
    pub next: Option<Key>,
}

/// How the wire names the parts of a message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Label {
    /// The first number that the message travels under, or its position in its lane.
    pub number: u64,
    /// The other sequenced flow's count at that time, if the two keep their mutual order.
    pub after: Option<u64>,
    /// Where each piece has a number of its own, they can never be cut differently.
    pub piece_size: Option<u16>,
}

impl OutgoingMessage {
    pub fn new(id: MessageId, now: Time, data: Vec<u8>, options: &SendOptions) -> Self {
        Self {
            id,
            lane: NO_LANE,
            is_lane_header: false,
            data,
            flow: options.flow,
            tag: options.tag,
            priority: options.priority,
            wants_receipt: options.receipt,
            goes_on_every_path: options.every_path,
            retry_timeout: options.retry_timeout,
            expires: options.time_to_live.map(|time_to_live| now + time_to_live),
            label: Label::default(),
            sent: 0,
            acknowledged: RangeSet::default(),
            is_abandoned: false,
            claim: Claim::Nothing,
            previous: None,
            next: None,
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
            && !self.is_abandoned
            && self.retry_timeout.is_none_or(|timeout| now - span.first_sent < timeout)
    }

    pub fn save(&self, now: Time) -> SavedOutgoing {
        let micros = |duration: Duration| u64::try_from(duration.as_micros()).unwrap_or(u64::MAX);
        SavedOutgoing {
            id: self.id,
            message: SavedMessage::new(self.flow, self.tag, &self.data),
            priority: self.priority,
            wants_receipt: self.wants_receipt,
            retry_timeout_micros: self.retry_timeout.map(micros),
            micros_to_live: self.expires.map(|expires| micros(expires - now)),
            number: self.label.number,
            after: self.label.after,
            piece_size: self.label.piece_size,
            sent: self.sent as u32,
            acknowledged: SavedRanges::new(self.acknowledged.iter()),
            is_abandoned: self.is_abandoned,
        }
    }

    pub fn restore(now: Time, saved: SavedOutgoing, has_fixed_pieces: bool) -> Option<Self> {
        let options = SendOptions {
            flow: saved.message.flow(),
            tag: saved.message.tag,
            priority: saved.priority,
            enqueue_timeout: None,
            retry_timeout: saved.retry_timeout_micros.map(Duration::from_micros),
            time_to_live: saved.micros_to_live.map(Duration::from_micros),
            receipt: saved.wants_receipt,
            every_path: false,
        };
        let message = Self {
            label: Label {
                number: countable(saved.number)?,
                after: saved.after.map_or(Some(None), |after| countable(after).map(Some))?,
                piece_size: saved.piece_size()?,
            },
            sent: saved.sent as usize,
            acknowledged: saved.acknowledged.ranges()?.into_iter().collect(),
            is_abandoned: saved.is_abandoned,
            ..Self::new(saved.id, now, saved.message.data, &options)
        };
        let is_sound = (1..=Settings::LARGEST_MESSAGE_LIMIT).contains(&message.data.len())
            && message.sent <= message.data.len()
            && message.acknowledged.end() <= message.sent as u64
            && saved.piece_size.is_some() == (has_fixed_pieces && message.is_begun());
        is_sound.then_some(message)
    }
}
