//! The sending half of the classic framing: fragments, and their numbers in the ledger.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::spans::{blocks_for, widen_span};
use crate::message::Flow;
use crate::protocol::engine::{Engine, Timing};
use crate::protocol::inbox::INITIAL_WINDOW;
use crate::protocol::ledger::Cargo;
use crate::protocol::outbox::{Candidate, Span};
use crate::time::Time;
use crate::wire::classic::{Block, BlockFlow, Chunk, DATA_OVERHEAD, Ends, Header, SAck};
use crate::wire::{Writer, widen};

/// More would not fit the smallest packet.
const MOST_CANCELLED_RANGES: usize = 3;

/// A reliable fragment that is not acknowledged.
#[derive(Clone, Copy, Debug)]
struct Fragment {
    span: Span,
    transmission: u64,
    sent_at: Time,
    /// The transmission before. An acknowledgement does not say which one arrived.
    earlier: Option<u64>,
}

/// A fragment that has been written into a packet.
#[derive(Debug)]
pub struct Written {
    flow: Flow,
    tsn: u64,
    span: Span,
}

#[derive(Debug)]
pub struct Sender {
    unacknowledged: [BTreeMap<u64, Fragment>; 2],
    unacknowledged_bytes: usize,
    transmissions: u64,
    pub peer_window: usize,
    /// A number that the peer has, whose repetition draws an acknowledgement.
    acknowledged: Option<(Flow, u64)>,
    /// An old peer that is closing acknowledges only every two seconds.
    pub peer_is_closing: bool,
}

impl Sender {
    pub fn new() -> Self {
        Self {
            unacknowledged: Default::default(),
            unacknowledged_bytes: 0,
            transmissions: 0,
            peer_window: INITIAL_WINDOW,
            acknowledged: None,
            peer_is_closing: false,
        }
    }

    /// The outbox's candidate, cut to one fragment. If the peer has no room for it, lost data
    /// still goes, since that is what makes room.
    pub fn candidate(&self, engine: &Engine) -> Option<Candidate> {
        let cut = |mut candidate: Candidate| {
            let fragment_size = engine.outbox.inspect(&candidate).1.fragment_size?;
            candidate.span.length = candidate.span.length.min(fragment_size.into());
            Some(candidate)
        };
        let fits = |candidate: &Candidate| {
            self.unacknowledged_bytes + candidate.span.length as usize + DATA_OVERHEAD
                < self.peer_window
        };
        cut(engine.outbox.candidate()?)
            .filter(fits)
            .or_else(|| cut(engine.outbox.lost_candidate()?))
    }

    /// Unreliable packets give no feedback, so only reliable traffic beside them can pace them.
    pub fn slot(&self, engine: &Engine, candidate: &Candidate) -> Option<Time> {
        let is_reliable = engine.outbox.inspect(candidate).0.flow.is_reliable();
        match is_reliable {
            true if !self.peer_is_closing => engine.data_slot(candidate.is_urgent),
            false if engine.ledger.is_empty() || candidate.is_urgent => Some(engine.limit_slot()),
            _ => Some(engine.paced_slot()),
        }
    }

    pub fn write_data(
        now: Time,
        engine: &mut Engine,
        candidate: &Candidate,
        header: Header,
        writer: &mut Writer,
    ) -> Written {
        let (message, numbering) = engine.outbox.inspect(candidate);
        let (flow, bytes) = (message.flow, candidate.span.bytes());
        let tsn = numbering.number_at(bytes.start);
        let ends = Ends { first: bytes.start == 0, last: bytes.end == message.data.len() };
        header.with_data(flow, tsn as u32, ends, candidate.is_resend).encode(writer);
        Chunk::Data { tag: message.tag, payload: &message.data[bytes.clone()] }.encode(writer);
        let stats = &mut engine.tally.stats;
        *if candidate.is_resend {
            &mut stats.retransmitted_packets
        } else {
            &mut stats.sent_packets
        } += 1;
        let paced = !candidate.is_urgent || engine.paced_slot() <= now;
        Written { flow, tsn, span: engine.outbox.take(now, candidate, bytes.len(), paced) }
    }

    /// Books a data packet once its length is known.
    pub fn on_sent(&mut self, now: Time, engine: &mut Engine, written: Written, length: usize) {
        let Written { flow, tsn, span } = written;
        if !flow.is_reliable() {
            engine.charge(now, length);
            if engine.ledger.is_empty() {
                engine.forgive_pacing(now);
            }
            return;
        }
        self.transmissions += 1;
        let table = &mut self.unacknowledged[flow.index()];
        let previous = table.get(&tsn);
        let earlier = previous.map(|fragment| fragment.transmission);
        self.unacknowledged_bytes += span.length as usize + DATA_OVERHEAD;
        self.unacknowledged_bytes -=
            previous.map_or(0, |fragment| fragment.span.length as usize + DATA_OVERHEAD);
        table.insert(
            tsn,
            Fragment { span, transmission: self.transmissions, sent_at: now, earlier },
        );
        let cargo = Cargo { spans: vec![span], ..Cargo::default() };
        engine.on_sent(now, self.transmissions, length, cargo);
    }

    /// A restored connection has had no acknowledgement yet. It probes the window only once all
    /// that it sent has one, so any number that it has used will do.
    pub fn restore(&mut self, engine: &Engine) {
        let last_used = |flow| Some((flow, engine.outbox.next_number(flow).checked_sub(1)?));
        self.acknowledged =
            last_used(Flow::ReliableUnsequenced).or_else(|| last_used(Flow::ReliableSequenced));
    }

    /// Writes a one-byte repeat of what the peer has, to make it tell its window. False if it has
    /// nothing yet.
    pub fn write_window_probe(&self, header: Header, writer: &mut Writer) -> bool {
        let Some((flow, tsn)) = self.acknowledged else { return false };
        header.with_data(flow, tsn as u32, Ends::WHOLE, true).encode(writer);
        Chunk::Data { tag: 0, payload: &[0] }.encode(writer);
        true
    }

    /// Each range's first number goes as a single: an old peer does not answer a repeated range.
    pub fn cancelled(engine: &Engine) -> Chunk<'static> {
        let blocks = Flow::ALL.into_iter().zip(&engine.outbox.skips).flat_map(|(flow, skips)| {
            let split = |all: Range<u64>| [all.start..all.start + 1, all.start + 1..all.end];
            let numbers = skips.iter().take(MOST_CANCELLED_RANGES).flat_map(split);
            blocks_for(BlockFlow::in_cancelled(flow), numbers)
        });
        Chunk::Cancelled(blocks.collect())
    }

    pub fn on_sack(&mut self, now: Time, engine: &mut Engine, sack: &SAck) {
        let Some(ranges) = Self::acknowledged_ranges(engine, sack) else { return };
        let skips_before = engine.outbox.skips.each_ref().map(|skips| skips.iter().next());
        let mut fragments = Vec::new();
        for (flow, numbers) in ranges {
            if numbers.start == 0 && !numbers.is_empty() {
                self.acknowledged = Some((flow, numbers.end - 1));
            }
            let table = &mut self.unacknowledged[flow.index()];
            while let Some((&tsn, _)) = table.range(numbers.clone()).next() {
                fragments.extend(table.remove(&tsn));
            }
            engine.outbox.skips[flow.index()].remove(numbers);
        }
        let skips_after = engine.outbox.skips.each_ref().map(|skips| skips.iter().next());
        let has_news = !fragments.is_empty() || skips_after != skips_before;
        self.settle(now, engine, &fragments);
        if has_news {
            engine.prober.restart(now);
            // Those that had no room in the last Cancelled chunk can go now.
            engine.outbox.has_new_skip |= skips_after != skips_before && engine.ledger.is_empty();
        }
    }

    fn settle(&mut self, now: Time, engine: &mut Engine, fragments: &[Fragment]) {
        let mut transmissions = Vec::with_capacity(fragments.len());
        for fragment in fragments {
            self.unacknowledged_bytes -= fragment.span.length as usize + DATA_OVERHEAD;
            engine.outbox.on_acknowledged(&fragment.span);
            transmissions.push(match fragment.earlier {
                // Too soon to be the answer to the last transmission.
                Some(earlier) if now - fragment.sent_at < engine.rtt.least => {
                    engine.ledger.withdraw(fragment.transmission);
                    earlier
                }
                _ => fragment.transmission,
            });
        }
        let sent_once = fragments.iter().filter(|fragment| fragment.earlier.is_none());
        let timing = (sent_once.map(|fragment| fragment.transmission).max())
            .filter(|_| !self.peer_is_closing)
            .map(|number| Timing { number, arrived: now.as_secs_f64(), ack_delay: Duration::ZERO });
        let numbers = transmissions.into_iter().map(|number| number..number + 1);
        engine.on_acknowledged(now, numbers, timing, |_, _| {});
    }

    /// `None` if it acknowledges something that was never sent.
    fn acknowledged_ranges(engine: &Engine, sack: &SAck) -> Option<Vec<(Flow, Range<u64>)>> {
        let mut ranges = Vec::new();
        for (flow, cumulative) in Flow::ALL.into_iter().zip(&sack.cumulative[1..]) {
            let next = engine.outbox.next_number(flow);
            ranges.push((flow, 0..widen(cumulative.wrapping_add(1), next)?));
            let own = sack.blocks.iter().filter(|block| block.flow == BlockFlow::in_sack(flow));
            for span in own.flat_map(Block::spans) {
                ranges.extend(widen_span(span, next).map(|numbers| (flow, numbers)));
            }
        }
        let was_sent =
            |(flow, numbers): &(Flow, Range<u64>)| numbers.end <= engine.outbox.next_number(*flow);
        ranges.iter().all(was_sent).then_some(ranges)
    }
}
