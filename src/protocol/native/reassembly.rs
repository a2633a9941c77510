//! Joins pieces into messages, once each, within a bound on memory.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use super::sequencer::{Sequencer, Waiting};
use crate::message::{Flow, Message, MessageRef, NO_LANE};
use crate::protocol::buffer_pool::LONGEST_SPARE;
use crate::protocol::inbox::{Inbox, MOST_GAPS, memory_cost};
use crate::protocol::partial::{Partial, Rejection};
use crate::protocol::path::Path;
use crate::protocol::ranges::RangeSet;
use crate::protocol::saved::{SavedMessage, SavedPiece, SavedPieces, SavedRanges, countable};
use crate::protocol::timing::reassembly_timeout;
use crate::time::Time;
use crate::wire::native::Piece;

const UNRELIABLE_FLOWS: [Flow; 2] = [Flow::UnreliableUnsequenced, Flow::UnreliableSequenced];
const UNORDERED_GAPS_KEPT: usize = 4096;

#[derive(Debug, Default)]
pub struct Reassembly {
    /// By flow and number.
    partial: [BTreeMap<u64, Partial>; 4],
    /// What they will take when they are whole, and what they take now. The first is the peer's
    /// word, and can pass 4 GiB.
    partial_cost: u64,
    partial_held: usize,
    /// By reliable flow: the numbers that are whole or skipped.
    done: [RangeSet; 2],
    sequencer: Sequencer,
    /// The unreliable unsequenced messages that are whole, since copies may come by other paths.
    /// Those below the number are too old to tell.
    unordered: (RangeSet, u64),
}

impl Reassembly {
    /// `spare` bounds the memory that it may take beyond the piece's own.
    #[inline(always)]
    pub fn on_piece(
        &mut self,
        now: Time,
        path: &Path,
        inbox: &mut Inbox,
        piece: &Piece,
        spare: usize,
    ) -> Result<(), Rejection> {
        let Piece { flow, number, tag, data, .. } = *piece;
        // The usual case, like TCP's header prediction: a whole message in its turn, and none waits.
        let is_usual = flow == Flow::ReliableSequenced
            && piece.after.is_none()
            && piece.total == data.len() as u64
            && (self.partial_cost, self.sequencer.cost()) == (0, 0)
            && data.len() <= inbox.max_message_size()
            && inbox.may_hold(memory_cost(data.len()) as u64);
        if !(is_usual && self.done[flow.index()].extend_prefix(number)) {
            // With a copy here, the usual case can keep the piece in registers.
            return self.on_other_piece(now, path, inbox, &{ *piece }, spare);
        }
        inbox.deliver_copy(MessageRef { data, flow, tag });
        Ok(())
    }

    #[inline(never)]
    fn on_other_piece(
        &mut self,
        now: Time,
        path: &Path,
        inbox: &mut Inbox,
        piece: &Piece,
        spare: usize,
    ) -> Result<(), Rejection> {
        let Piece { flow, number, tag, after, .. } = *piece;
        if piece.total > inbox.max_message_size() as u64 {
            return Err(Rejection::TooLarge);
        }
        let is_spent = match flow {
            Flow::UnreliableUnsequenced => {
                number < self.unordered.1 || self.unordered.0.contains(number)
            }
            Flow::UnreliableSequenced => number < self.sequencer.next_unreliable(),
            _ => self.done[flow.index()].contains(number),
        };
        if is_spent {
            return Ok(());
        }
        let total = piece.total as usize;
        if !self.partial[flow.index()].contains_key(&number) {
            if !self.make_room(now, path, inbox, piece) {
                return Err(Rejection::NoRoom);
            }
            if piece.data.len() == total {
                let mut data = inbox.take_buffer(total);
                data.extend_from_slice(piece.data);
                self.complete(now, path, inbox, number, after, Message { data, flow, tag });
                return Ok(());
            }
        }
        let partials = &mut self.partial[flow.index()];
        let partial = match partials.entry(number) {
            Entry::Occupied(partial) => partial.into_mut(),
            Entry::Vacant(slot) => {
                let room = if total <= LONGEST_SPARE.min(spare) {
                    inbox.take_buffer(total)
                } else {
                    let fitting = inbox.ready_mut().pool.take_spare(total);
                    fitting.filter(|it| it.capacity() <= spare).unwrap_or_default()
                };
                let partial = slot.insert(Partial::new(now, piece, room));
                self.partial_held += partial.held_bytes();
                self.partial_cost += memory_cost(total) as u64;
                partial
            }
        };
        let before = partial.held_bytes();
        let outcome = partial.add(now, piece, spare);
        let held = partial.held_bytes();
        self.partial_held = self.partial_held + held - before;
        outcome?;
        if partial.is_whole()
            && let Some(Partial { data, tag, after, .. }) = partials.remove(&number)
        {
            self.partial_cost -= memory_cost(total) as u64;
            self.partial_held -= held;
            self.complete(now, path, inbox, number, after, Message { data, flow, tag });
        }
        Ok(())
    }

    /// A skipped message that is already whole is still delivered.
    pub fn on_skip(
        &mut self,
        now: Time,
        path: &Path,
        inbox: &mut Inbox,
        flow: Flow,
        numbers: Range<u64>,
    ) -> Result<(), Rejection> {
        let done = &mut self.done[flow.index()];
        if done.range_count() >= MOST_GAPS && numbers.start > done.prefix() {
            return Err(Rejection::NoRoom);
        }
        done.insert(numbers.clone());
        while let Some((&number, _)) = self.partial[flow.index()].range(numbers.clone()).next() {
            self.discard(path, inbox, flow, number);
        }
        self.release(now, inbox);
        Ok(())
    }

    pub fn held_bytes(&self) -> usize {
        self.partial_held
            + self.sequencer.cost()
            + self.done.iter().chain([&self.unordered.0]).map(RangeSet::memory).sum::<usize>()
    }

    /// Whether part of a reliable message has arrived, or a later one of its flow.
    pub fn awaits_data(&self) -> bool {
        let mut reliable = self.done.iter().zip(&self.partial);
        reliable.any(|(done, partial)| done.prefix() < done.end() || !partial.is_empty())
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.sequencer.deadline()
    }

    pub fn release(&mut self, now: Time, inbox: &mut Inbox) {
        self.sequencer.release(now, inbox, self.done[Flow::ReliableSequenced.index()].prefix());
    }

    pub fn save(&self) -> SavedPieces {
        let waiting = self.sequencer.waiting();
        let whole = waiting.map(|(&number, Waiting { message, after, .. })| SavedPiece {
            part: SavedMessage::new(message.flow, message.tag, &message.data),
            number,
            after: Some(*after),
            offset: 0,
            total: message.data.len() as u32,
        });
        let mut pieces: Vec<_> = whole.collect();
        for flow in Flow::ALL {
            for (&number, partial) in &self.partial[flow.index()] {
                pieces.extend(partial.stretches().map(|(offset, data)| SavedPiece {
                    part: SavedMessage::new(flow, partial.tag, data),
                    number,
                    after: partial.after,
                    offset: offset as u32,
                    total: partial.total as u32,
                }));
            }
        }
        let done = self.done.each_ref().map(|done| SavedRanges::new(done.iter()));
        SavedPieces { pieces, done, next_unreliable: self.sequencer.next_unreliable() }
    }

    /// The unreliable unsequenced messages that must not be delivered any more.
    pub fn save_unordered(&self) -> SavedRanges {
        let (whole, floor) = &self.unordered;
        let spent: RangeSet = whole.iter().chain(Some(0..*floor).filter(|_| *floor > 0)).collect();
        SavedRanges::new(spent.iter())
    }

    pub fn restore_unordered(&mut self, saved: &SavedRanges) -> Option<()> {
        self.unordered.0 = saved.ranges()?.into_iter().collect();
        Some(())
    }

    /// The pieces arrive again, so they meet the same checks as the first time.
    pub fn restore(now: Time, path: &Path, inbox: &mut Inbox, saved: &SavedPieces) -> Option<Self> {
        let sequencer = Sequencer::starting_at(countable(saved.next_unreliable)?);
        let mut restored = Self { sequencer, ..Self::default() };
        for piece in &saved.pieces {
            restored.on_piece(now, path, inbox, &piece.to_piece(NO_LANE)?, usize::MAX).ok()?;
        }
        for (done, saved) in restored.done.iter_mut().zip(&saved.done) {
            saved.ranges()?.into_iter().for_each(|numbers| done.insert(numbers));
        }
        restored.release(now, inbox);
        Some(restored)
    }

    fn complete(
        &mut self,
        now: Time,
        path: &Path,
        inbox: &mut Inbox,
        number: u64,
        after: Option<u64>,
        message: Message,
    ) {
        let flow = message.flow;
        if flow.is_reliable() {
            self.done[flow.index()].insert(number..number + 1);
        } else if flow == Flow::UnreliableUnsequenced {
            let (whole, floor) = &mut self.unordered;
            whole.insert(number..number + 1);
            *floor = whole.keep_highest(UNORDERED_GAPS_KEPT).unwrap_or(0).max(*floor);
        }
        let is_next = flow == Flow::ReliableSequenced
            && after.is_none()
            && self.sequencer.cost() == 0
            && self.done[flow.index()].prefix() > number;
        if is_next || !flow.is_sequenced() {
            inbox.deliver(message);
        } else {
            self.sequencer.insert(now, path.reply_timeout(), number, after.unwrap_or(0), message);
            self.release(now, inbox);
        }
    }

    /// Drops unreliable data that is stale or in the way, and says whether a new message fits.
    fn make_room(&mut self, now: Time, path: &Path, inbox: &mut Inbox, piece: &Piece) -> bool {
        let fits = |reassembly: &Self, inbox: &Inbox| {
            let held = reassembly.partial_cost + reassembly.sequencer.cost() as u64;
            inbox.may_hold(held + memory_cost(piece.total as usize) as u64)
        };
        for flow in UNRELIABLE_FLOWS {
            while let Some((&number, oldest)) = self.partial[flow.index()].first_key_value()
                && (now - oldest.touched > reassembly_timeout(path) || !fits(self, inbox))
            {
                self.discard(path, inbox, flow, number);
            }
        }
        while !fits(self, inbox) && self.sequencer.evict() {}
        let Some(done) = self.done.get(piece.flow.index()) else { return fits(self, inbox) };
        // While the sequencer waits for the other flow, more of this one would only pile up.
        let is_awaited = piece.number == done.prefix() && self.sequencer.deadline().is_none();
        (fits(self, inbox) && done.range_count() < MOST_GAPS)
            || (is_awaited && inbox.is_reader_keeping_up())
    }

    fn discard(&mut self, path: &Path, inbox: &mut Inbox, flow: Flow, number: u64) {
        if let Some(partial) = self.partial[flow.index()].remove(&number) {
            self.partial_cost -= memory_cost(partial.total) as u64;
            self.partial_held -= partial.held_bytes();
            let bytes: usize = partial.stretches().map(|(_, data)| data.len()).sum();
            inbox.stats_mut().incomplete_packets += bytes.div_ceil(path.packet_size()) as u64;
        }
    }
}
