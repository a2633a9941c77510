//! The peer's direction of one lane: its messages from their first piece until they are read.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use crate::message::{Flow, LONGEST_LANE_LABEL, Message, NO_LANE};
use crate::protocol::buffer_pool::LONGEST_SPARE;
use crate::protocol::inbox::{Inbox, memory_cost};
use crate::protocol::lane_pool::DRAINED;
use crate::protocol::partial::{Partial, Rejection};
use crate::protocol::saved::{SavedMessage, SavedPiece, SavedRanges, SavedReceiving, countable};
use crate::time::Time;
use crate::wire::native::{Piece, lane_cost};

/// An idle lane keeps room for no more unread messages than this.
const KEPT_CAPACITY: usize = 4;

/// What a lane has for its reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next<T> {
    Ready(T),
    /// Nothing yet.
    Nothing,
    /// Nothing ever again.
    End,
}

/// A message that cannot be delivered yet.
#[derive(Debug)]
enum Early {
    Arriving(Partial),
    /// With its cost.
    Skipped(u64),
}

impl Early {
    fn cost(&self) -> u64 {
        match self {
            Self::Arriving(partial) => lane_cost(partial.total as u64),
            Self::Skipped(cost) => *cost,
        }
    }

    fn held_bytes(&self) -> usize {
        if let Self::Arriving(partial) = self { partial.held_bytes() } else { memory_cost(0) }
    }
}

#[derive(Debug, Default)]
pub struct Receiving {
    /// The first message of a lane that the peer has opened is its header.
    awaits_header: bool,
    /// With their positions.
    unread: VecDeque<(u64, Message)>,
    unread_bytes: usize,
    /// How much of the first has been read as bytes.
    consumed: usize,
    /// The position of the next message to deliver.
    next: u64,
    early: BTreeMap<u64, Early>,
    early_bytes: usize,
    /// The position that the peer was last told has been read.
    reported: u64,
    end: Option<u64>,
    reset_code: Option<u32>,
    is_stopped: bool,
}

impl Receiving {
    pub fn new(awaits_header: bool) -> Self {
        Self { awaits_header, ..Self::default() }
    }

    // What the peer says

    /// What the lane counts against the credit once it has heard of these positions.
    pub fn credit_used_with(&self, positions: &Range<u64>) -> usize {
        let highest = self.highest().max(positions.end);
        if self.is_void() {
            0
        } else {
            usize::try_from(highest - self.read()).unwrap_or(usize::MAX)
        }
    }

    pub fn credit_used(&self) -> usize {
        self.credit_used_with(&(0..0))
    }

    /// Gives the header, when that is complete. `spare` bounds the memory that it may take beyond
    /// the piece's own.
    pub fn on_piece(
        &mut self,
        now: Time,
        piece: &Piece,
        spare: usize,
        inbox: &mut Inbox,
    ) -> Result<Option<Vec<u8>>, Rejection> {
        let is_header = self.awaits_header && piece.number == 0;
        if piece.number < self.next || (self.is_void() && !is_header) {
            return Ok(None);
        }
        if is_header && piece.total > 1 + LONGEST_LANE_LABEL as u64 {
            return Err(Rejection::Inconsistent);
        }
        if !is_header && piece.total > inbox.max_message_size() as u64 {
            return Err(Rejection::TooLarge);
        }
        self.check_free(piece.number, lane_cost(piece.total))?;
        let total = piece.total as usize;
        let mut buffer = || match total <= LONGEST_SPARE.min(spare.max(piece.data.len())) {
            true => inbox.take_buffer(total),
            false => Vec::new(),
        };
        if piece.number == self.next && piece.data.len() == total && self.early.is_empty() {
            let mut data = buffer();
            data.extend_from_slice(piece.data);
            return Ok(self.deliver(data, piece.tag, inbox));
        }
        let early = self.early.entry(piece.number).or_insert_with(|| {
            let new = Early::Arriving(Partial::new(now, piece, buffer()));
            self.early_bytes += new.held_bytes();
            new
        });
        if let Early::Arriving(partial) = early {
            let before = partial.held_bytes();
            let outcome = partial.add(now, piece, spare);
            self.early_bytes = self.early_bytes + partial.held_bytes() - before;
            outcome?;
        }
        Ok(self.release(inbox))
    }

    /// A skipped message that is already whole is still delivered.
    pub fn on_skip(&mut self, skipped: Range<u64>, inbox: &mut Inbox) -> Result<(), Rejection> {
        let cost = skipped.end - skipped.start;
        if cost < lane_cost(1) || (self.awaits_header && skipped.start == 0) {
            return Err(Rejection::Inconsistent);
        }
        if skipped.start < self.next || self.is_void() {
            return Ok(());
        }
        self.check_free(skipped.start, cost)?;
        match self.early.entry(skipped.start) {
            Entry::Occupied(known) if matches!(known.get(), Early::Arriving(it) if it.is_whole()) =>
            {
                return Ok(());
            }
            Entry::Occupied(mut known) => {
                self.early_bytes -= known.insert(Early::Skipped(cost)).held_bytes();
            }
            Entry::Vacant(slot) => _ = slot.insert(Early::Skipped(cost)),
        }
        self.early_bytes += memory_cost(0);
        self.release(inbox);
        Ok(())
    }

    pub fn on_finish(&mut self, end: u64) -> Result<(), Rejection> {
        let lowest = self.highest().max(if self.awaits_header { lane_cost(1) } else { 0 });
        if end < lowest || *self.end.get_or_insert(end) != end {
            return Err(Rejection::Inconsistent);
        }
        Ok(())
    }

    pub fn on_reset(&mut self, code: u32) {
        if !self.has_ended() {
            self.reset_code = Some(code);
            self.drop_messages();
        }
    }

    /// Messages that overlapped could take any memory within the credit.
    fn check_free(&self, start: u64, cost: u64) -> Result<(), Rejection> {
        let end = start + cost;
        let is_free = self.early.range(..end).next_back().is_none_or(|(&other, early)| {
            other + early.cost() <= start || (other, early.cost()) == (start, cost)
        });
        let is_sound = is_free && self.end.is_none_or(|last| end <= last);
        is_sound.then_some(()).ok_or(Rejection::Inconsistent)
    }

    /// Delivers what is whole and in order.
    fn release(&mut self, inbox: &mut Inbox) -> Option<Vec<u8>> {
        let mut header = None;
        while let Some(first) = self.early.first_entry().filter(|it| *it.key() == self.next)
            && !matches!(first.get(), Early::Arriving(partial) if !partial.is_whole())
        {
            self.early_bytes -= first.get().held_bytes();
            match first.remove() {
                Early::Skipped(cost) => self.next += cost,
                Early::Arriving(Partial { data, tag, .. }) => {
                    header = self.deliver(data, tag, inbox).or(header);
                }
            }
        }
        if self.early.is_empty() {
            // An emptied map keeps a node, which an idle lane should not pay for.
            self.early = BTreeMap::new();
        }
        header
    }

    fn deliver(&mut self, data: Vec<u8>, tag: u16, inbox: &mut Inbox) -> Option<Vec<u8>> {
        let position = self.next;
        self.next += lane_cost(data.len() as u64);
        if std::mem::take(&mut self.awaits_header) {
            return Some(data);
        }
        let message = Message { data, flow: Flow::ReliableSequenced, tag };
        inbox.count_received(message.view());
        self.unread_bytes += message.data.len();
        self.unread.push_back((position, message));
        None
    }

    // The reader's side

    /// The next message's unread bytes and its tag, or the code of the peer's reset.
    pub fn peek(&self) -> Result<Next<(&[u8], u16)>, u32> {
        match (self.unread.front(), self.reset_code) {
            (Some((_, first)), _) => Ok(Next::Ready((&first.data[self.consumed..], first.tag))),
            _ if self.is_stopped => Ok(Next::End),
            (_, Some(code)) => Err(code),
            _ => Ok(if self.has_ended() { Next::End } else { Next::Nothing }),
        }
    }

    pub fn is_readable(&self) -> bool {
        !matches!(self.peek(), Ok(Next::Nothing))
    }

    pub fn take(&mut self) -> Option<Message> {
        let (_, mut message) = self.unread.pop_front()?;
        self.unread_bytes -= message.data.len();
        message.data.drain(..std::mem::take(&mut self.consumed));
        if self.unread.is_empty() && self.unread.capacity() > KEPT_CAPACITY {
            self.unread = VecDeque::new();
        }
        Some(message)
    }

    /// Gives `sink` up to `limit` bytes, across messages.
    pub fn read_bytes(
        &mut self,
        limit: usize,
        mut sink: impl FnMut(&[u8]),
        inbox: &mut Inbox,
    ) -> usize {
        let mut filled = 0;
        while filled < limit
            && let Ok(Next::Ready((bytes, _))) = self.peek()
        {
            let length = bytes.len().min(limit - filled);
            sink(&bytes[..length]);
            filled += length;
            if length < bytes.len() {
                self.consumed += length;
                break;
            }
            self.consumed = 0;
            self.take().into_iter().for_each(|message| inbox.recycle(message.data));
        }
        filled
    }

    /// Reads no more. True if the peer has to be told.
    pub fn stop(&mut self) -> bool {
        let is_news = !self.has_ended() && !self.is_stopped;
        self.is_stopped = true;
        self.drop_messages();
        is_news
    }

    /// The position to tell the peer, if enough has been read since the last.
    pub fn take_report(&mut self) -> Option<u64> {
        let is_due = !self.is_void() && self.read() - self.reported >= DRAINED as u64;
        is_due.then(|| self.read()).inspect(|&read| self.reported = read)
    }

    /// Whether the peer has said its last word, and nothing is left to read.
    pub fn has_ended(&self) -> bool {
        let is_read = |end| self.is_stopped || (end == self.next && self.unread.is_empty());
        self.reset_code.is_some() || self.end.is_some_and(is_read)
    }

    /// Whether the reader has nothing more to do.
    pub fn is_done(&self) -> bool {
        self.is_stopped || self.has_ended()
    }

    pub fn held_bytes(&self) -> usize {
        self.early_bytes + self.unread_bytes + self.unread.len() * memory_cost(0)
    }

    /// Whether part of a message has arrived, or a later one.
    pub fn awaits_data(&self) -> bool {
        !self.early.is_empty()
    }

    /// The header is still needed, to tell the application of the lane.
    fn drop_messages(&mut self) {
        let header = self.early.remove(&0).filter(|_| self.awaits_header);
        self.early_bytes = header.as_ref().map_or(0, Early::held_bytes);
        self.early = header.map(|header| (0, header)).into_iter().collect();
        (self.unread, self.unread_bytes, self.consumed) = (VecDeque::new(), 0, 0);
    }

    fn is_void(&self) -> bool {
        self.is_stopped || self.reset_code.is_some()
    }

    /// Nothing below this position is held.
    fn read(&self) -> u64 {
        self.unread.front().map_or(self.next, |&(position, _)| position)
    }

    fn highest(&self) -> u64 {
        self.early.last_key_value().map_or(self.next, |(start, early)| start + early.cost())
    }

    // Saving

    pub fn save(&self) -> SavedReceiving {
        let mut from = self.consumed;
        let unread = self.unread.iter().map(|(position, message)| {
            (*position, message.tag, message.data[std::mem::take(&mut from)..].to_vec())
        });
        let (mut pieces, mut skipped) = (Vec::new(), Vec::new());
        for (&number, early) in &self.early {
            match early {
                Early::Skipped(cost) => skipped.push(number..number + cost),
                Early::Arriving(partial) => {
                    pieces.extend(partial.stretches().map(|(offset, data)| SavedPiece {
                        part: SavedMessage::new(Flow::ReliableSequenced, partial.tag, data),
                        number,
                        after: None,
                        offset: offset as u32,
                        total: partial.total as u32,
                    }));
                }
            }
        }
        let Self { next, reported, end, reset_code, is_stopped, .. } = *self;
        let (unread, skipped) = (unread.collect(), SavedRanges::new(skipped.into_iter()));
        SavedReceiving { unread, next, reported, pieces, skipped, end, reset_code, is_stopped }
    }

    /// The pieces arrive again, so they meet the same checks as the first time.
    pub fn restore(
        now: Time,
        saved: SavedReceiving,
        awaits_header: bool,
        inbox: &mut Inbox,
    ) -> Option<Self> {
        let SavedReceiving { next, reported, reset_code, is_stopped, .. } = saved;
        let mut restored = Self { reported, reset_code, is_stopped, ..Self::new(awaits_header) };
        restored.next = reported;
        for (position, tag, data) in saved.unread {
            (countable(position)? >= restored.next && !data.is_empty()).then_some(())?;
            restored.next = position;
            restored.deliver(data, tag, inbox);
        }
        let is_sound = countable(next)? >= restored.next && (next == 0 || !awaits_header);
        restored.next = is_sound.then_some(next)?;
        for piece in &saved.pieces {
            let piece = piece.to_piece(NO_LANE)?;
            restored.on_piece(now, &piece, usize::MAX, inbox).ok()?.is_none().then_some(())?;
        }
        for skipped in saved.skipped.ranges()? {
            restored.on_skip(skipped, inbox).ok()?;
        }
        saved.end.map_or(Ok(()), |end| restored.on_finish(end)).ok()?;
        (restored.credit_used() <= u32::MAX as usize).then_some(restored)
    }
}
