//! The receiving half of the classic framing: duplicates, reassembly, order and what to acknowledge.

use std::collections::BTreeMap;

use super::numbering::{blocks_for, widen_span};
use super::runs::{Run, Runs};
use crate::message::{Flow, Message};
use crate::protocol::inbox::{INITIAL_WINDOW, Inbox, MOST_GAPS, memory_cost};
use crate::protocol::path::Path;
use crate::protocol::ranges::RangeSet;
use crate::protocol::saved::{SavedFragment, SavedFragments, SavedMessage, SavedRanges, countable};
use crate::protocol::timing::reassembly_timeout;
use crate::time::Time;
use crate::wire::classic::{Block, BlockFlow, Ends, Header, SAck};
use crate::wire::widen;

/// An unreliable packet that is older than this many gaps counts as a duplicate.
const UNRELIABLE_GAPS_KEPT: usize = 1024;

/// The peer is sending a reliable message over our limit, so the flow cannot go on.
#[derive(Clone, Copy, Debug)]
pub struct TooLarge;

#[derive(Debug, Default)]
pub struct Receiver {
    /// By flow: the numbers that arrived or were cancelled.
    seen: [RangeSet; 4],
    runs: [Runs; 4],
    /// Whole reliable sequenced messages behind a gap, by first number.
    waiting: BTreeMap<u64, Message>,
    /// What they count against the window. Fragments do not count, or a message larger than the
    /// window could never finish.
    waiting_cost: usize,
    next_unreliable_sequenced: u64,
}

impl Receiver {
    pub fn waiting_cost(&self) -> usize {
        self.waiting_cost
    }

    /// The memory that undelivered data takes.
    pub fn held_bytes(&self) -> usize {
        let in_runs: usize = self.runs.iter().map(Runs::cost).sum();
        in_runs + self.waiting_cost + self.seen.iter().map(RangeSet::memory).sum::<usize>()
    }

    /// Whether part of a reliable message has arrived, or a later one of its flow.
    pub fn awaits_data(&self) -> bool {
        let mut reliable = self.seen.iter().zip(&self.runs).take(Flow::RELIABLE.len());
        reliable.any(|(seen, runs)| seen.prefix() < seen.end() || runs.oldest().is_some())
    }

    pub fn on_data(
        &mut self,
        now: Time,
        path: &Path,
        inbox: &mut Inbox,
        header: &Header,
        tag: u16,
        payload: &[u8],
    ) -> Result<(), TooLarge> {
        let flow = header.flow();
        let seen = &self.seen[flow.index()];
        let near = if flow.is_reliable() { seen.prefix() } else { seen.end() };
        let Some(tsn) = widen(header.tsn, near).filter(|&tsn| !seen.contains(tsn)) else {
            inbox.stats_mut().duplicate_packets += 1;
            return Ok(());
        };
        if inbox.budget_left(|| self.held_bytes()) < memory_cost(payload.len())
            || !self.make_room(now, path, inbox, flow, tsn, payload.len())
        {
            inbox.stats_mut().no_room_packets += 1;
            return Ok(());
        }
        inbox.stats_mut().received_packets += 1;
        self.accept(inbox, flow, Run::new(now, tsn, header.ends(), tag, payload))
    }

    fn accept(&mut self, inbox: &mut Inbox, flow: Flow, fragment: Run) -> Result<(), TooLarge> {
        let numbers = fragment.start..fragment.end();
        let run = self.runs[flow.index()].join_neighbours(fragment);
        // Tiny fragments cost far more than their bytes; those of the smallest MTU, under twice.
        let limit = inbox.max_message_size();
        if run.bytes > limit || run.cost().saturating_sub(INITIAL_WINDOW) / 2 > limit {
            inbox.stats_mut().no_room_packets += run.fragments.len() as u64;
            return if flow.is_reliable() { Err(TooLarge) } else { Ok(()) };
        }
        if run.ends == Ends::WHOLE {
            self.complete(inbox, flow, run);
        } else {
            self.runs[flow.index()].insert(run);
        }
        self.mark_seen(inbox, flow, numbers);
        Ok(())
    }

    pub fn on_cancelled(&mut self, inbox: &mut Inbox, blocks: &[Block]) {
        for flow in Flow::RELIABLE {
            let own = blocks.iter().filter(|block| block.flow == BlockFlow::in_cancelled(flow));
            for span in own.flat_map(Block::spans) {
                let seen = &self.seen[flow.index()];
                let is_affordable = |start| {
                    start <= seen.prefix()
                        || (seen.range_count() < MOST_GAPS
                            && inbox.budget_left(|| self.held_bytes()) >= memory_cost(0))
                };
                if let Some(numbers) = widen_span(span, seen.prefix())
                    && is_affordable(numbers.start)
                {
                    self.mark_seen(inbox, flow, numbers);
                }
            }
        }
    }

    /// Lists up to `most_ranges` of each flow. Of more, half are the highest (as in RFC 2018,
    /// section 4), or nothing would be acknowledged behind gaps that are slow to fill.
    pub fn sack(&self, most_ranges: usize) -> SAck {
        let cumulative = |flow: Flow| (self.seen[flow.index()].prefix() as u32).wrapping_sub(1);
        let blocks = Flow::RELIABLE.into_iter().flat_map(|flow| {
            let mut above = self.seen[flow.index()].iter().filter(|range| range.start > 0);
            let highest: Vec<_> = above.by_ref().rev().take(most_ranges / 2).collect();
            let lowest = above.take(most_ranges - highest.len());
            blocks_for(BlockFlow::in_sack(flow), lowest.chain(highest.into_iter().rev()))
        });
        SAck {
            cumulative: [u32::MAX, cumulative(Flow::RELIABLE[0]), cumulative(Flow::RELIABLE[1])],
            received: None,
            blocks: blocks.collect(),
        }
    }

    pub fn save(&self) -> SavedFragments {
        let whole = self.waiting.iter().map(|(&tsn, message)| {
            let part = SavedMessage::new(message.flow, message.tag, &message.data);
            SavedFragment { part, tsn, first: true, last: true }
        });
        let mut fragments: Vec<_> = whole.collect();
        for flow in Flow::ALL {
            for run in self.runs[flow.index()].iter() {
                fragments.extend((run.start..).zip(&run.fragments).map(|(tsn, data)| {
                    SavedFragment {
                        part: SavedMessage::new(flow, run.tag, data),
                        tsn,
                        first: run.ends.first && tsn == run.start,
                        last: run.ends.last && tsn + 1 == run.end(),
                    }
                }));
            }
        }
        let seen = self.seen.each_ref().map(|seen| SavedRanges::new(seen.iter()));
        SavedFragments { fragments, seen, next_unreliable: self.next_unreliable_sequenced }
    }

    pub fn restore(&mut self, now: Time, inbox: &mut Inbox, saved: &SavedFragments) -> Option<()> {
        self.next_unreliable_sequenced = saved.next_unreliable;
        for &SavedFragment { ref part, tsn, first, last } in &saved.fragments {
            let fragment =
                Run::new(now, countable(tsn)?, Ends { first, last }, part.tag, &part.data);
            let is_new = !self.seen[part.flow().index()].contains(tsn);
            is_new.then(|| self.accept(inbox, part.flow(), fragment))?.ok()?;
        }
        for (flow, seen) in Flow::ALL.into_iter().zip(&saved.seen) {
            seen.ranges()?.into_iter().for_each(|numbers| self.mark_seen(inbox, flow, numbers));
        }
        // An acknowledgement could not list anything further ahead.
        let is_near = |seen: &RangeSet| seen.end() - seen.prefix() <= 1 << 32;
        self.seen[..Flow::RELIABLE.len()].iter().all(is_near).then_some(())
    }

    fn complete(&mut self, inbox: &mut Inbox, flow: Flow, run: Run) {
        let (start, end, tag) = (run.start, run.end(), run.tag);
        let message = Message { data: run.into_data(), flow, tag };
        match flow {
            _ if message.data.is_empty() => {}
            Flow::ReliableSequenced => {
                self.waiting_cost += memory_cost(message.data.len());
                self.waiting.insert(start, message);
            }
            Flow::UnreliableSequenced if start < self.next_unreliable_sequenced => {
                inbox.stats_mut().incomplete_packets += end - start;
            }
            Flow::UnreliableSequenced => {
                self.next_unreliable_sequenced = end;
                inbox.deliver(message);
            }
            _ => inbox.deliver(message),
        }
    }

    fn mark_seen(&mut self, inbox: &mut Inbox, flow: Flow, numbers: std::ops::Range<u64>) {
        let seen = &mut self.seen[flow.index()];
        seen.insert(numbers.clone());
        if !flow.is_reliable()
            && let Some(forgotten) = seen.keep_highest(UNRELIABLE_GAPS_KEPT)
        {
            seen.insert(0..forgotten);
        }
        let dead = self.runs[flow.index()].drop_dead(numbers, |tsn| seen.contains(tsn));
        inbox.stats_mut().incomplete_packets += dead as u64;

        let in_order = self.seen[Flow::ReliableSequenced.index()].prefix();
        while let Some(first) = self.waiting.first_entry().filter(|first| *first.key() < in_order) {
            self.waiting_cost -= memory_cost(first.get().data.len());
            inbox.deliver(first.remove());
        }
    }

    /// Drops unreliable fragments that are stale or in the way, and says whether the packet fits.
    fn make_room(
        &mut self,
        now: Time,
        path: &Path,
        inbox: &mut Inbox,
        flow: Flow,
        tsn: u64,
        length: usize,
    ) -> bool {
        let fits = |receiver: &Self, inbox: &Inbox| {
            let in_runs: usize = receiver.runs.iter().map(|runs| runs.cost()).sum();
            // Fragments of the usual size cost a twentieth more than their message.
            inbox.may_hold((in_runs + receiver.waiting_cost + length) as u64 * 7 / 8)
        };
        for index in [Flow::UnreliableUnsequenced.index(), Flow::UnreliableSequenced.index()] {
            while let Some(oldest) = self.runs[index].oldest()
                && (now - oldest.touched > reassembly_timeout(path) || !fits(self, inbox))
            {
                inbox.stats_mut().incomplete_packets += oldest.fragments.len() as u64;
                self.runs[index].remove(oldest.start);
            }
        }
        let seen = &self.seen[flow.index()];
        let is_awaited = flow.is_reliable() && tsn == seen.prefix() && length > 0;
        (fits(self, inbox) && seen.range_count() < MOST_GAPS)
            || (is_awaited && inbox.is_reader_keeping_up())
    }
}
