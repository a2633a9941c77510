//! Sent messages until their fate is settled: what leaves next, and what leaves again.

mod credit;
mod giving_up;
mod outgoing;
mod queue;
mod saving;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use credit::Credit;
pub use giving_up::Cancelled;
pub use outgoing::{Key, Numbering, Outgoing, Span};
use queue::Queue;
use slotmap::SlotMap;

use super::inbox::LARGEST_WINDOW;
use super::ranges::RangeSet;
use super::spares::Spares;
use crate::message::{Fate, Flow, MessageId, Progress, Receipt, SendOptions};
use crate::stats::Backlog;
use crate::time::Time;

/// A message up to this size may skip the pacer if it outranks the traffic around it.
const LARGEST_URGENT_MESSAGE: usize = 400;

/// The longest stretch of a message that could leave next.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub span: Span,
    pub is_resend: bool,
    pub is_urgent: bool,
}

#[derive(Debug)]
pub struct Outbox {
    messages: SlotMap<Key, Outgoing>,
    queue: Queue,
    half_sent: Vec<Key>,
    /// Lost spans. The first is always one that is still wanted.
    resend: VecDeque<Span>,
    deadlines: BTreeSet<(Time, Key)>,
    /// Messages with a tag other than 0, so that `replace` need not search.
    tagged: BTreeMap<(u16, Flow, MessageId), Key>,
    credit: Credit,
    next_number: [u64; 4],
    last_id: MessageId,
    /// The priority of the last span that waited for the pacer.
    background_priority: u8,
    /// By flow: the messages that are begun, and their bytes sent.
    begun: [Backlog; 4],
    /// By reliable flow: numbers that were given up, until the peer acknowledges that.
    pub skips: [RangeSet; 2],
    /// Whether a skip has not been sent yet.
    pub has_new_skip: bool,
    pub receipts: VecDeque<Receipt>,
    pub spares: Spares,
    /// Set in the classic framing, which numbers fragments and has its own flow control.
    pub fragment_size: Option<u16>,
    pub cross_sequencing: bool,
    pub holds_back_odd: bool,
}

impl Outbox {
    pub fn new() -> Self {
        Self {
            messages: SlotMap::with_key(),
            queue: Queue::new(),
            half_sent: Vec::new(),
            resend: VecDeque::new(),
            deadlines: BTreeSet::new(),
            tagged: BTreeMap::new(),
            credit: Credit::new(),
            next_number: [0; 4],
            last_id: 0,
            background_priority: u8::MAX,
            begun: Default::default(),
            skips: Default::default(),
            has_new_skip: false,
            receipts: VecDeque::new(),
            spares: Spares::default(),
            fragment_size: None,
            cross_sequencing: false,
            holds_back_odd: false,
        }
    }

    pub fn admits(&self, length: usize, priority: u8, largest_message: usize) -> bool {
        self.queue.admits(length, priority, largest_message)
    }

    pub fn room(&self) -> usize {
        self.queue.room()
    }

    pub fn grow_for_rate(&mut self, bytes_per_second: f64) {
        self.queue.grow_for_rate(bytes_per_second);
    }

    pub fn set_peer_window(&mut self, window: usize) {
        // What is claimed costs memory here too, so a peer's word alone must not make it endless.
        self.credit.window = window.min(2 * LARGEST_WINDOW);
    }

    pub fn push(&mut self, now: Time, data: Vec<u8>, options: &SendOptions) -> MessageId {
        self.last_id += 1;
        let message = Outgoing::new(self.last_id, now, data, options);
        if message.data.is_empty() {
            self.report(&message, Fate::Sent);
            return self.last_id;
        }
        let key = self.store(message);
        // Classic fragments of one flow must not interleave.
        let pinned = |other| self.fragment_size.is_some() && self.half_sent.contains(&other);
        self.queue.insert(key, &self.messages[key], pinned);
        self.last_id
    }

    /// A small urgent message, else lost data, else the queue's head. If the peer has no room for
    /// the head, what is half sent goes on, since finishing it makes room.
    #[inline]
    pub fn candidate(&self) -> Option<Candidate> {
        let head = self.queue.front().filter(|&key| self.may_send(&self.messages[key]));
        let fresh = head.or(self.half_sent.last().copied()).map(|key| {
            let message = &self.messages[key];
            let (offset, length) = (message.sent as u32, message.unsent() as u32);
            Candidate {
                span: Span { key, offset, length, first_sent: Time::ZERO },
                is_resend: false,
                is_urgent: message.priority > self.background_priority
                    && message.data.len() <= LARGEST_URGENT_MESSAGE,
            }
        });
        fresh.filter(|fresh| fresh.is_urgent).or(self.lost_candidate()).or(fresh)
    }

    #[inline]
    pub fn lost_candidate(&self) -> Option<Candidate> {
        self.resend.front().map(|&span| Candidate { span, is_resend: true, is_urgent: false })
    }

    /// The candidate's message, and the numbering that it has or would get.
    #[inline]
    pub fn inspect(&self, candidate: &Candidate) -> (&Outgoing, Numbering) {
        let message = &self.messages[candidate.span.key];
        if message.is_begun() {
            return (message, message.numbering);
        }
        let other_flow = Flow::new(!message.flow.is_reliable(), true);
        let is_crossed = self.cross_sequencing && message.flow.is_sequenced();
        let numbering = Numbering {
            number: self.next_number[message.flow.index()],
            after: is_crossed.then(|| self.next_number[other_flow.index()]),
            fragment_size: self.fragment_size,
        };
        (message, numbering)
    }

    /// Records that the first `length` bytes of the candidate have left. `paced` is false if they
    /// skipped the pacer.
    pub fn take(&mut self, now: Time, candidate: &Candidate, length: usize, paced: bool) -> Span {
        let mut span = Span { length: length as u32, ..candidate.span };
        if paced {
            self.background_priority = self.messages[span.key].priority;
        }
        if candidate.is_resend {
            self.resend[0].offset += span.length;
            self.resend[0].length -= span.length;
            self.drop_unwanted_resends();
        } else {
            span.first_sent = now;
            self.advance(candidate, length);
        }
        self.hold_back();
        span
    }

    fn advance(&mut self, candidate: &Candidate, length: usize) {
        let (key, numbering) = (candidate.span.key, self.inspect(candidate).1);
        let message = &mut self.messages[key];
        let flow = message.flow;
        if !message.is_begun() {
            message.numbering = numbering;
            self.begun[flow.index()].messages += 1;
            if numbering.fragment_size.is_none() {
                message.claim = self.credit.begin(flow, numbering.number, message.data.len());
            }
            if length < message.data.len() {
                self.half_sent.push(key);
            }
        }
        let next_number = &mut self.next_number[flow.index()];
        *next_number = (numbering.number_at(message.sent) + 1).max(*next_number);
        message.sent += length;
        self.begun[flow.index()].bytes += length as u64;
        self.queue.on_sent(message.priority, length);
        if message.unsent() == 0 {
            self.queue.remove(key, message);
            self.half_sent.retain(|&other| other != key);
            if message.doomed {
                self.doom(key);
            } else if !flow.is_reliable() && numbering.fragment_size.is_some() {
                self.settle(key, Fate::Sent);
            }
        }
    }

    pub fn on_acknowledged(&mut self, span: &Span) {
        let Some(message) = self.messages.get_mut(span.key) else { return };
        let size = message.data.len();
        if span.length as usize != size {
            message.acknowledged.insert(span.range());
            if message.acknowledged.prefix() < size as u64 {
                return self.drop_unwanted_resends();
            }
        }
        self.settle(span.key, Fate::Acknowledged);
    }

    pub fn on_lost(&mut self, now: Time, span: &Span) {
        match self.messages.get(span.key) {
            Some(message) if message.acknowledged.covers(&span.range()) => {}
            Some(message) if message.may_resend(now, span) => self.resend.push_back(*span),
            Some(_) => self.doom(span.key),
            None => {}
        }
    }

    pub fn progress(&self, id: MessageId) -> Option<Progress> {
        self.messages.values().find(|message| message.id == id).map(|message| Progress {
            size: message.data.len(),
            sent: message.sent,
            acknowledged: message.acknowledged.count() as usize,
        })
    }

    /// Whether every message has its fate.
    pub fn is_settled(&self) -> bool {
        self.messages.is_empty()
    }

    pub fn has_skips(&self) -> bool {
        self.skips.iter().any(|skips| !skips.is_empty())
    }

    pub fn unsent(&self) -> Backlog {
        Backlog { messages: self.queue.len() as u64, bytes: self.queue.bytes() as u64 }
    }

    pub fn unacknowledged(&self, flow: Flow) -> Backlog {
        self.begun[flow.index()]
    }

    pub fn backlog(&self) -> Backlog {
        let sent: u64 = self.begun.iter().map(|begun| begun.bytes).sum();
        Backlog { messages: self.messages.len() as u64, bytes: sent + self.queue.bytes() as u64 }
    }

    /// One past the highest number used in a flow.
    pub fn next_number(&self, flow: Flow) -> u64 {
        self.next_number[flow.index()]
    }

    fn may_send(&self, message: &Outgoing) -> bool {
        message.is_begun()
            || self.fragment_size.is_some()
            || self.credit.quote(message.data.len()).is_some()
    }

    fn store(&mut self, message: Outgoing) -> Key {
        let Outgoing { expires, tag, flow, id, .. } = message;
        let key = self.messages.insert(message);
        if let Some(expires) = expires {
            self.deadlines.insert((expires, key));
        }
        if tag != 0 {
            self.tagged.insert((tag, flow, id), key);
        }
        key
    }

    /// The one place where a message ends, so each gets exactly one receipt. The caller has taken
    /// it out of the queue.
    fn settle(&mut self, key: Key, fate: Fate) {
        let Some(message) = self.messages.remove(key) else { return };
        if let Some(expires) = message.expires {
            self.deadlines.remove(&(expires, key));
        }
        if message.tag != 0 {
            self.tagged.remove(&(message.tag, message.flow, message.id));
        }
        if message.is_begun() {
            self.begun[message.flow.index()].messages -= 1;
            self.begun[message.flow.index()].bytes -= message.sent as u64;
            self.credit.settle(message.flow, message.numbering.number, message.claim);
            if message.unsent() > 0 {
                self.half_sent.retain(|&other| other != key);
            }
            if message.flow.is_reliable() && fate != Fate::Acknowledged {
                self.skip(&message);
            }
        }
        self.drop_unwanted_resends();
        self.report(&message, fate);
        self.spares.put(message.data);
    }

    fn report(&mut self, message: &Outgoing, fate: Fate) {
        if message.wants_receipt {
            self.receipts.push_back(Receipt { id: message.id, tag: message.tag, fate });
        }
    }

    fn drop_unwanted_resends(&mut self) {
        while let Some(span) = self.resend.front() {
            let is_missing = |message: &Outgoing| !message.acknowledged.covers(&span.range());
            if span.length > 0 && self.messages.get(span.key).is_some_and(is_missing) {
                break;
            }
            self.resend.pop_front();
        }
    }
}
