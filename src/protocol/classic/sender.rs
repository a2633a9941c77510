//! The sending half of the classic framing: fragments, and which packet each last travelled in.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::numbering::{tsn_at, widen_span};
use crate::message::Flow;
use crate::protocol::inbox::INITIAL_WINDOW;
use crate::protocol::outbox::{Candidate, Outbox, Payload, Span};
use crate::protocol::path::{Path, SentFrames, Timing};
use crate::time::Time;
use crate::wire::classic::{Block, BlockFlow, Chunk, DATA_OVERHEAD, Ends, Header, SAck};
use crate::wire::{Writer, widen};

/// The answer to a resend cannot be timed for sure (Karn's rule). But when a link fades, little else
/// gets through, and a guess is better than keeping the old rate.
const MOST_UNTIMED: usize = 3;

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
    /// How many fragments in a row were acknowledged only after a resend.
    untimed: usize,
    peer_window: usize,
    /// A number that the peer has, whose repetition draws an acknowledgement.
    acknowledged: Option<(Flow, u64)>,
    /// An old peer that is closing acknowledges only every two seconds.
    is_peer_closing: bool,
}

impl Sender {
    pub fn new() -> Self {
        Self {
            unacknowledged: Default::default(),
            unacknowledged_bytes: 0,
            transmissions: 0,
            untimed: 0,
            peer_window: INITIAL_WINDOW,
            acknowledged: None,
            is_peer_closing: false,
        }
    }

    pub fn set_peer_window(&mut self, window: usize) {
        self.peer_window = window;
    }

    pub fn is_peer_closing(&self) -> bool {
        self.is_peer_closing
    }

    pub fn on_peer_closing(&mut self) {
        self.is_peer_closing = true;
    }

    /// The outbox's candidate, cut to one fragment. If the peer has no room for it, lost data
    /// still goes, since that is what makes room.
    pub fn candidate(&self, outbox: &Outbox) -> Option<Candidate> {
        self.with_credit(outbox).or_else(|| Self::lost_candidate(outbox))
    }

    pub fn with_credit(&self, outbox: &Outbox) -> Option<Candidate> {
        let fits = |candidate: &Candidate| {
            self.unacknowledged_bytes + candidate.span.length as usize + DATA_OVERHEAD
                < self.peer_window
        };
        cut(outbox, outbox.candidate()?).filter(fits)
    }

    pub fn lost_candidate(outbox: &Outbox) -> Option<Candidate> {
        cut(outbox, outbox.lost_candidate()?)
    }

    /// See [`Outbox::one_way_candidate`].
    pub fn one_way_candidate(outbox: &Outbox) -> Option<Candidate> {
        cut(outbox, outbox.one_way_candidate()?)
    }

    /// Unreliable packets give no feedback, so only reliable traffic beside them can pace them.
    pub fn slot(&self, path: &Path, outbox: &Outbox, candidate: &Candidate) -> Option<Time> {
        let is_reliable = outbox.inspect(candidate).0.flow.is_reliable();
        match is_reliable {
            true if !self.is_peer_closing => path.data_slot(outbox.demand(), candidate.is_urgent),
            false if !path.has_packets_in_flight() || skips_pacer(path, outbox, candidate) => {
                Some(path.limit_slot())
            }
            _ => Some(path.paced_slot()),
        }
    }

    pub fn write_data(
        now: Time,
        path: &mut Path,
        outbox: &mut Outbox,
        candidate: &Candidate,
        header: Header,
        writer: &mut Writer,
    ) -> Written {
        let may_skip = skips_pacer(path, outbox, candidate);
        let (message, label) = outbox.inspect(candidate);
        let (flow, bytes) = (message.flow, candidate.span.bytes());
        let tsn = tsn_at(&label, bytes.start);
        let ends = Ends { first: bytes.start == 0, last: bytes.end == message.data.len() };
        header.with_data(flow, tsn as u32, ends, candidate.is_resend).encode(writer);
        Chunk::Data { tag: message.tag, payload: &message.data[bytes.clone()] }.encode(writer);
        let stats = path.stats_mut();
        *if candidate.is_resend {
            &mut stats.retransmitted_packets
        } else {
            &mut stats.sent_packets
        } += 1;
        if candidate.is_urgent {
            path.on_urgent();
        }
        let is_open = path.data_slot(outbox.demand(), false).is_some_and(|slot| slot <= now);
        let paced = !may_skip || is_open;
        Written { flow, tsn, span: outbox.take(now, candidate, bytes.len(), paced) }
    }

    /// Books a data packet once its length is known.
    pub fn on_sent(
        &mut self,
        now: Time,
        path: &mut Path,
        outbox: &mut Outbox,
        written: Written,
        length: usize,
    ) {
        let Written { flow, tsn, span } = written;
        if !flow.is_reliable() {
            return path.on_untracked_sent(now, length);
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
        let payload = Payload { spans: vec![span], ..Payload::default() };
        let frames = SentFrames { payload, ..SentFrames::default() };
        path.on_sent(now, self.transmissions, length, frames, outbox.demand());
    }

    /// A restored connection has had no acknowledgement yet. It probes the window only once all
    /// that it sent has one, so any number that it has used will do.
    pub fn assume_acknowledged(&mut self, next_numbers: [u64; 4]) {
        let last_used = |flow: Flow| Some((flow, next_numbers[flow.index()].checked_sub(1)?));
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

    pub fn on_sack(&mut self, now: Time, path: &mut Path, outbox: &mut Outbox, sack: &SAck) {
        let Some(ranges) = Self::acknowledged_ranges(outbox, sack) else { return };
        outbox.end_outage();
        let first_skips =
            |outbox: &Outbox| Flow::RELIABLE.map(|flow| outbox.skips().of(flow).next());
        let skips_before = first_skips(outbox);
        let mut fragments = Vec::new();
        for (flow, numbers) in ranges {
            if numbers.start == 0 && !numbers.is_empty() {
                self.acknowledged = Some((flow, numbers.end - 1));
            }
            let table = &mut self.unacknowledged[flow.index()];
            while let Some((&tsn, _)) = table.range(numbers.clone()).next() {
                fragments.extend(table.remove(&tsn));
            }
            outbox.skips_mut().on_acknowledged(flow, numbers);
        }
        let acknowledges_skips = first_skips(outbox) != skips_before;
        self.on_acknowledged(now, path, outbox, &fragments);
        if acknowledges_skips || !fragments.is_empty() {
            path.restart_pto(now);
        } else if !sack.blocks.is_empty() {
            // Fragments that are never sent again can leave more gaps than an old peer's SAck
            // lists. Nothing behind them is acknowledged then, until their message is cancelled.
            outbox.expire_abandoned();
        }
        if acknowledges_skips && !path.has_packets_in_flight() {
            // Those that had no room in the last Cancelled chunk can go now.
            outbox.skips_mut().send_again();
        }
    }

    fn on_acknowledged(
        &mut self,
        now: Time,
        path: &mut Path,
        outbox: &mut Outbox,
        fragments: &[Fragment],
    ) {
        let mut transmissions = Vec::with_capacity(fragments.len());
        for fragment in fragments {
            self.unacknowledged_bytes -= fragment.span.length as usize + DATA_OVERHEAD;
            outbox.on_acknowledged(&fragment.span);
            transmissions.push(match fragment.earlier {
                // Too soon to be the answer to the last transmission.
                Some(earlier) if now - fragment.sent_at < path.rtt().min_rtt() => {
                    path.withdraw(fragment.transmission);
                    earlier
                }
                _ => fragment.transmission,
            });
        }
        let sent_once = fragments.iter().filter(|fragment| fragment.earlier.is_none());
        let certain = sent_once.map(|fragment| fragment.transmission).max();
        self.untimed = if certain.is_some() { 0 } else { self.untimed + fragments.len() };
        let guessed = transmissions.iter().copied().max().filter(|_| self.untimed > MOST_UNTIMED);
        let timing = (certain.or(guessed)).filter(|_| !self.is_peer_closing).map(|number| Timing {
            number,
            arrived: now.as_secs_f64(),
            ack_delay: Duration::ZERO,
        });
        let numbers = transmissions.into_iter().map(|number| number..number + 1);
        path.on_acknowledged(now, numbers, timing, |packet, arrived| {
            outbox.on_resolved(now, &packet.frames.payload, arrived);
        });
        outbox.grow_for_rate(path.capacity());
    }

    /// `None` if it acknowledges something that was never sent.
    fn acknowledged_ranges(outbox: &Outbox, sack: &SAck) -> Option<Vec<(Flow, Range<u64>)>> {
        let mut ranges = Vec::new();
        for (flow, cumulative) in Flow::ALL.into_iter().zip(&sack.cumulative[1..]) {
            let next = outbox.next_number(flow);
            ranges.push((flow, 0..widen(cumulative.wrapping_add(1), next)?));
            let own = sack.blocks.iter().filter(|block| block.flow == BlockFlow::in_sack(flow));
            for span in own.flat_map(Block::spans) {
                ranges.extend(widen_span(span, next).map(|numbers| (flow, numbers)));
            }
        }
        let was_sent =
            |(flow, numbers): &(Flow, Range<u64>)| numbers.end <= outbox.next_number(*flow);
        ranges.iter().all(was_sent).then_some(ranges)
    }
}

/// The candidate's next fragment.
fn cut(outbox: &Outbox, mut candidate: Candidate) -> Option<Candidate> {
    let fragment_size = outbox.inspect(&candidate).1.piece_size?;
    candidate.span.length = candidate.span.length.min(fragment_size.into());
    Some(candidate)
}

/// The pacer learns of a fade only seconds later, so a lone unreliable packet of a higher priority
/// does not wait for it either.
fn skips_pacer(path: &Path, outbox: &Outbox, candidate: &Candidate) -> bool {
    let message = outbox.inspect(candidate).0;
    let is_lone = !message.flow.is_reliable() && message.data.len() < path.packet_size();
    candidate.is_urgent || (is_lone && outbox.outranks_others(candidate))
}
