//! A message from its send until its fate is known.
//!
//! Short messages that queue up one behind the other, and ask for nothing of their own, share one
//! record: a *bundle*. It is scheduled, acknowledged and resent like one long message. Only the
//! wire and the application's counts see its seams.

use std::ops::Range;
use std::time::Duration;

use crate::message::{Flow, LaneId, MessageId, NO_LANE, Progress, SendOptions};
use crate::protocol::buffer_pool::LONGEST_SPARE;
use crate::protocol::inbox::memory_cost;
use crate::protocol::ranges::RangeSet;
use crate::protocol::saved::{SavedMessage, SavedOutgoing, SavedRanges, countable};
use crate::settings::Settings;
use crate::stats::Backlog;
use crate::time::Time;

/// A message up to this size may skip the pacer if it outranks the traffic around it.
const LARGEST_SMALL_MESSAGE: usize = 400;
/// A longer message comes in a buffer of its own, and is not worth another copy.
const LONGEST_BUNDLED: usize = LONGEST_SPARE;

slotmap::new_key_type! {
    /// Finds a message. It goes stale, harmlessly, when the message ends.
    pub struct Key;
}

/// A stretch of a message or a bundle that travels in one packet.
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
    /// A lane's header has none of its own, and repeats the one before. In a bundle, ids and
    /// numbers count up from the first message's.
    pub id: MessageId,
    pub lane: LaneId,
    pub is_lane_header: bool,
    pub data: Vec<u8>,
    /// In a bundle: where each message but the first starts.
    pub seams: Vec<u32>,
    /// Whether it may be part of a bundle.
    pub is_plain: bool,
    /// Whether it can be urgent. That holds for all messages of a bundle, or for none.
    pub is_small: bool,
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

/// Whether a message needs no record of its own. Only the reliable sequenced flow is never
/// overtaken from within, which keeps a bundle's numbers consecutive.
#[inline]
pub fn is_plain(length: usize, options: &SendOptions) -> bool {
    (1..=LONGEST_BUNDLED).contains(&length)
        && options.flow == Flow::ReliableSequenced
        && !(options.receipt || options.every_path)
        && options.retry_timeout.is_none()
        && options.time_to_live.is_none()
}

impl OutgoingMessage {
    pub fn new(id: MessageId, now: Time, data: Vec<u8>, options: &SendOptions) -> Self {
        Self {
            id,
            lane: NO_LANE,
            is_lane_header: false,
            is_small: data.len() <= LARGEST_SMALL_MESSAGE,
            data,
            seams: Vec::new(),
            is_plain: false,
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

    /// What it counts against the peer's window.
    pub fn cost(&self) -> usize {
        self.data.len() + self.count() * memory_cost(0)
    }

    /// Whether the plain message `id` may be appended.
    #[inline]
    pub fn is_joined_by(&self, id: MessageId, length: usize, options: &SendOptions) -> bool {
        self.is_plain
            && self.is_small == (length <= LARGEST_SMALL_MESSAGE)
            && !self.is_begun()
            && (self.tag, self.priority) == (options.tag, options.priority)
            && self.id + self.count() as u64 == id
    }

    #[inline]
    pub fn append(&mut self, data: &[u8]) {
        self.seams.push(self.data.len() as u32);
        self.data.extend_from_slice(data);
    }

    /// In a bundle: the messages from the seam at the start of `bytes` to the last seam within.
    #[inline]
    pub fn row(&self, bytes: Range<usize>) -> impl Iterator<Item = &[u8]> {
        let ends = self.seams[self.index_at(bytes.start)..].iter().map(|&seam| seam as usize);
        let mut start = bytes.start;
        ends.take_while(move |&end| end <= bytes.end)
            .map(move |end| &self.data[std::mem::replace(&mut start, end)..end])
    }

    /// How many of the application's messages it holds.
    pub fn count(&self) -> usize {
        self.seams.len() + 1
    }

    /// Which of them holds the byte at `offset`.
    #[inline]
    pub fn index_at(&self, offset: usize) -> usize {
        self.seams.partition_point(|&seam| seam as usize <= offset)
    }

    /// Where one of them starts, or where the last one ends.
    #[inline]
    pub fn start_of(&self, index: usize) -> usize {
        let seam =
            |before: usize| self.seams.get(before).map_or(self.data.len(), |&it| it as usize);
        index.checked_sub(1).map_or(0, seam)
    }

    pub fn whole(&self) -> Backlog {
        Backlog::new(self.count(), self.data.len())
    }

    /// The messages that have left at least in part, and the bytes that have.
    #[inline]
    pub fn begun(&self) -> Backlog {
        Backlog::new(self.sent.checked_sub(1).map_or(0, |last| self.index_at(last) + 1), self.sent)
    }

    /// The messages that have not left in full, and the bytes that have not.
    #[inline]
    pub fn waiting(&self) -> Backlog {
        match self.unsent() {
            0 => Backlog::default(),
            bytes => Backlog::new(self.count() - self.index_at(self.sent), bytes),
        }
    }

    /// The messages of a bundle that the peer has in full, by index.
    pub fn arrived(&self) -> impl DoubleEndedIterator<Item = Range<usize>> {
        let within = |Range { start, end }: Range<u64>| {
            let first = start.checked_sub(1).map_or(0, |before| self.index_at(before as usize) + 1);
            first..self.index_at(end as usize) + usize::from(end as usize == self.data.len())
        };
        let acknowledged = (!self.seams.is_empty()).then(|| self.acknowledged.iter());
        acknowledged.into_iter().flatten().map(within).filter(|indices| !indices.is_empty())
    }

    /// What those come to. They have their fate, although the bundle has not.
    #[inline]
    pub fn settled(&self) -> Backlog {
        if self.seams.is_empty() {
            return Backlog::default();
        }
        let amount = |it: Range<usize>| {
            Backlog::new(it.len(), self.start_of(it.end) - self.start_of(it.start))
        };
        self.arrived().map(amount).fold(Backlog::default(), Backlog::plus)
    }

    /// `None` if that message has its fate.
    pub fn progress(&self, index: usize) -> Option<Progress> {
        let (start, end) = (self.start_of(index), self.start_of(index + 1));
        let acknowledged = self.acknowledged_of(index).map(|it| (it.end - it.start) as usize).sum();
        let (size, sent) = (end - start, self.sent.clamp(start, end) - start);
        (acknowledged < size).then_some(Progress { size, sent, acknowledged })
    }

    /// The messages that have no fate yet, by index.
    pub fn pending(&self) -> impl Iterator<Item = (usize, Progress)> {
        (0..self.count()).filter_map(|index| Some((index, self.progress(index)?)))
    }

    /// As offsets within that message.
    fn acknowledged_of(&self, index: usize) -> impl Iterator<Item = Range<u64>> {
        let (start, end) = (self.start_of(index) as u64, self.start_of(index + 1) as u64);
        let cut = move |offset: u64| offset.clamp(start, end) - start;
        self.acknowledged
            .iter()
            .map(move |it| cut(it.start)..cut(it.end))
            .filter(|it| !it.is_empty())
    }

    pub fn may_resend(&self, now: Time, span: &Span) -> bool {
        self.flow.is_reliable()
            && !self.is_abandoned
            && self.retry_timeout.is_none_or(|timeout| now - span.first_sent < timeout)
    }

    /// A bundle is saved as its messages.
    pub fn save(&self, now: Time) -> impl Iterator<Item = SavedOutgoing> {
        let micros = |duration: Duration| u64::try_from(duration.as_micros()).unwrap_or(u64::MAX);
        self.pending().map(move |(index, Progress { size, sent, .. })| {
            let own = Label { number: self.label.number + index as u64, ..self.label };
            let label = if sent > 0 { own } else { Label::default() };
            let data = &self.data[self.start_of(index)..][..size];
            SavedOutgoing {
                id: self.id + index as u64,
                message: SavedMessage::new(self.flow, self.tag, data),
                priority: self.priority,
                wants_receipt: self.wants_receipt,
                retry_timeout_micros: self.retry_timeout.map(micros),
                micros_to_live: self.expires.map(|expires| micros(expires - now)),
                number: label.number,
                after: label.after,
                piece_size: label.piece_size,
                sent: sent as u32,
                acknowledged: SavedRanges::new(self.acknowledged_of(index)),
                is_abandoned: self.is_abandoned,
            }
        })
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
