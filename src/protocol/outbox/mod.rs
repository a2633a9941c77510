//! Messages from their send until their fate is known.

mod credit;
mod message;
mod messages;
mod queue;
mod scheduler;
mod skips;

use std::collections::VecDeque;

use credit::Credit;
pub use message::{Key, Label, OutgoingMessage, Span};
use messages::Messages;
pub use scheduler::Candidate;
use scheduler::Scheduler;
pub use skips::Skips;

use super::buffer_pool::BufferPool;
use super::counters::Counters;
use super::inbox::LARGEST_WINDOW;
use super::saved::{SavedOutbox, SavedRanges, countable};
use crate::message::{Fate, Flow, MessageId, Progress, Receipt, SendOptions};
use crate::stats::Backlog;
use crate::time::Time;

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
    /// Whether a message may overtake a half-sent one of its own flow.
    pub interleaves: bool,
    /// Whether a message needs credit for all of it before it begins.
    pub needs_credit: bool,
    pub acknowledges_unreliable: bool,
    /// Whether the two sequenced flows keep their mutual order.
    pub cross_sequencing: bool,
}

impl Default for Rules {
    /// One number for each message, cut wherever a packet ends.
    fn default() -> Self {
        Self {
            number_at: |label, _| label.number,
            skip_end: |message| message.label.number + 1,
            reach: u64::MAX,
            piece_size: None,
            interleaves: true,
            needs_credit: true,
            acknowledges_unreliable: true,
            cross_sequencing: false,
        }
    }
}

/// What a path needs to know of the data that waits for it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    pub unsent_bytes: u64,
    pub has_skips: bool,
}

/// What a packet took from the outbox.
#[derive(Clone, Debug, Default)]
pub struct Payload {
    pub spans: Vec<Span>,
    pub skips: Vec<(Flow, std::ops::Range<u64>)>,
}

/// What a cancellation removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cancelled {
    /// Counted as legacy programs expect: a message for each packet that it still needed.
    pub packets: usize,
    /// Among the messages that were still waiting; `replace` inherits it.
    pub highest_priority: Option<u8>,
}

#[derive(Debug, Default)]
pub struct Outbox {
    rules: Rules,
    messages: Messages,
    scheduler: Scheduler,
    credit: Credit,
    skips: Skips,
    next_number: [u64; 4],
    /// One past the highest reliable sequenced message that the peer is known to have.
    acknowledged_end: u64,
    last_id: MessageId,
    /// By flow: the messages that are begun, and their bytes sent.
    begun: [Backlog; 4],
    receipts: VecDeque<Receipt>,
    buffers: BufferPool,
    counters: Counters,
    holds_back_odd: bool,
    is_in_outage: bool,
}

impl Outbox {
    pub fn configure(&mut self, rules: Rules, holds_back_odd: bool) {
        (self.rules, self.holds_back_odd) = (rules, holds_back_odd);
    }

    // The application's side

    pub fn admits(&self, length: usize, options: &SendOptions, largest_message: usize) -> bool {
        let passes_reliable = self.is_in_outage && !options.flow.is_reliable();
        self.scheduler.queue().admits(length, options.priority, passes_reliable, largest_message)
    }

    pub fn queue_limit(&self) -> usize {
        self.scheduler.queue().limit()
    }

    pub fn room(&self) -> usize {
        self.scheduler.queue().room()
    }

    /// An empty buffer that a finished message has left behind.
    pub fn take_buffer(&mut self, length: usize) -> Vec<u8> {
        self.buffers.take(length)
    }

    pub fn push(&mut self, now: Time, data: Vec<u8>, options: &SendOptions) -> MessageId {
        self.last_id += 1;
        let message = OutgoingMessage::new(self.last_id, now, data, options);
        if message.data.is_empty() {
            self.report(&message, Fate::Sent);
            return self.last_id;
        }
        self.counters.stats.sent_bytes += message.data.len() as u64;
        self.counters.count(options.tag, |counts| counts.sent[options.flow.index()] += 1);
        let key = self.messages.insert(message);
        self.scheduler.enqueue(key, &self.messages, self.rules.interleaves);
        self.last_id
    }

    pub fn cancel(&mut self, flow: Flow, tag: u16, packet_payload: usize) -> Cancelled {
        let mut keys = self.messages.with_tag(flow, tag);
        // An unreliable message that has left cannot be called back.
        keys.retain(|&key| flow.is_reliable() || self.messages[key].unsent() > 0);
        let mut cancelled = Cancelled::default();
        for message in keys.iter().map(|&key| &self.messages[key]) {
            let missing = message.data.len() - message.acknowledged.count() as usize;
            cancelled.packets += missing.div_ceil(packet_payload);
            let waiting = (message.unsent() > 0).then_some(message.priority);
            cancelled.highest_priority = cancelled.highest_priority.max(waiting);
        }
        if cancelled.packets > 0 {
            self.counters.count(tag, |counts| counts.cancelled_packets += cancelled.packets as u64);
        }
        self.give_up(keys, Fate::Cancelled);
        cancelled
    }

    pub fn progress(&self, id: MessageId) -> Option<Progress> {
        self.messages.iter().find(|message| message.id == id).map(|message| Progress {
            size: message.data.len(),
            sent: message.sent,
            acknowledged: message.acknowledged.count() as usize,
        })
    }

    pub fn poll_receipt(&mut self) -> Option<Receipt> {
        self.receipts.pop_front()
    }

    pub fn receipts_waiting(&self) -> usize {
        self.receipts.len()
    }

    /// Whether every message has its fate.
    pub fn is_empty(&self) -> bool {
        self.messages.len() == 0
    }

    pub fn unsent(&self) -> Backlog {
        let queue = self.scheduler.queue();
        Backlog { messages: queue.len() as u64, bytes: queue.bytes() as u64 }
    }

    pub fn unacknowledged(&self, flow: Flow) -> Backlog {
        self.begun[flow.index()]
    }

    pub fn backlog(&self) -> Backlog {
        let sent: u64 = self.begun.iter().map(|begun| begun.bytes).sum();
        Backlog { messages: self.messages.len() as u64, bytes: sent + self.unsent().bytes }
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    // Filling packets

    pub fn demand(&self) -> Demand {
        Demand { unsent_bytes: self.unsent().bytes, has_skips: !self.skips.is_empty() }
    }

    /// What should leave next.
    #[inline]
    pub fn candidate(&self) -> Option<Candidate> {
        let has_credit = |length| !self.rules.needs_credit || self.credit.quote(length).is_some();
        self.scheduler.next(&self.messages, has_credit)
    }

    /// What should leave next if nothing new may.
    pub fn lost_candidate(&self) -> Option<Candidate> {
        self.scheduler.next_lost()
    }

    /// The candidate's message, and the label that it has or would get.
    #[inline]
    pub fn inspect(&self, candidate: &Candidate) -> (&OutgoingMessage, Label) {
        let message = &self.messages[candidate.span.key];
        if message.is_begun() {
            return (message, message.label);
        }
        let other_flow = Flow::new(!message.flow.is_reliable(), true);
        let is_crossed = self.rules.cross_sequencing && message.flow.is_sequenced();
        let label = Label {
            number: self.next_number(message.flow),
            after: is_crossed.then(|| self.next_number(other_flow)),
            piece_size: self.rules.piece_size,
        };
        (message, label)
    }

    /// Records that the first `length` bytes of the candidate have left. `paced` is false if they
    /// skipped the pacer.
    pub fn take(&mut self, now: Time, candidate: &Candidate, length: usize, paced: bool) -> Span {
        let mut span = Span { length: length as u32, ..candidate.span };
        if paced {
            self.scheduler.on_paced(self.messages[span.key].priority);
        }
        if candidate.is_resend {
            self.scheduler.on_resent(span.length, &self.messages);
        } else {
            span.first_sent = now;
            self.advance(candidate, length);
        }
        self.hold_back();
        span
    }

    fn advance(&mut self, candidate: &Candidate, length: usize) {
        let (key, label) = (candidate.span.key, self.inspect(candidate).1);
        if !self.messages[key].is_begun() {
            self.messages[key].label = label;
            self.begin(key);
        }
        let message = &mut self.messages[key];
        let next_number = &mut self.next_number[message.flow.index()];
        *next_number = ((self.rules.number_at)(&label, message.sent) + 1).max(*next_number);
        message.sent += length;
        self.begun[message.flow.index()].bytes += length as u64;
        self.scheduler.on_sent(key, message, length);
        if message.unsent() == 0 {
            if message.is_abandoned {
                self.abandon(key);
            } else if !message.flow.is_reliable() && !self.rules.acknowledges_unreliable {
                self.finish(key, Fate::Sent);
            }
        }
    }

    fn begin(&mut self, key: Key) {
        let message = &mut self.messages[key];
        self.begun[message.flow.index()].messages += 1;
        if self.rules.needs_credit {
            message.claim =
                self.credit.claim(message.flow, message.label.number, message.data.len());
        }
    }

    /// For `debugStateCapture`: marks odd-numbered reliable data as sent without sending it, so
    /// that it stays unacknowledged until a resume.
    fn hold_back(&mut self) {
        while self.holds_back_odd
            && let Some(candidate) = self.candidate().filter(|candidate| !candidate.is_resend)
        {
            let (message, label) = self.inspect(&candidate);
            if !message.flow.is_reliable()
                || (self.rules.number_at)(&label, message.sent).is_multiple_of(2)
            {
                break;
            }
            let length = label.piece_size.map_or(usize::MAX, usize::from).min(message.unsent());
            self.advance(&candidate, length);
        }
    }

    /// One past the highest number used in a flow.
    pub fn next_number(&self, flow: Flow) -> u64 {
        self.next_number[flow.index()]
    }

    pub fn skips(&self) -> &Skips {
        &self.skips
    }

    pub fn skips_mut(&mut self) -> &mut Skips {
        &mut self.skips
    }

    /// Whether the peer may be holding messages behind a skip that it has not heard of.
    pub fn may_skips_hold_back(&self) -> bool {
        let first = self.skips.of(Flow::ReliableSequenced).next();
        first
            .is_some_and(|first| self.rules.cross_sequencing || first.start < self.acknowledged_end)
    }

    /// Skips a flow's next number, to give the peer something to acknowledge. False if the flow
    /// has a half-sent message, which may need that number.
    pub fn skip_next_number(&mut self, flow: Flow) -> bool {
        let is_free = self.scheduler.half_sent().all(|key| self.messages[key].flow != flow);
        if is_free {
            let number = &mut self.next_number[flow.index()];
            self.skips.insert(flow, *number..*number + 1);
            *number += 1;
        }
        is_free
    }

    // News from the path

    pub fn set_peer_window(&mut self, window: usize) {
        // What is claimed costs memory here too, so a peer's word alone must not make it endless.
        self.credit.set_window(window.min(2 * LARGEST_WINDOW));
    }

    /// Lets more wait on a faster path.
    pub fn grow_for_rate(&mut self, bytes_per_second: Option<f64>) {
        self.scheduler.grow_for_rate(bytes_per_second.unwrap_or(0.0));
    }

    /// A packet has arrived, or is lost.
    pub fn on_resolved(&mut self, now: Time, payload: &Payload, arrived: bool) {
        if !arrived {
            return payload.spans.iter().for_each(|span| self.on_lost(now, span));
        }
        payload.spans.iter().for_each(|span| self.on_acknowledged(span));
        for (flow, numbers) in &payload.skips {
            self.skips.on_acknowledged(*flow, numbers.clone());
        }
    }

    pub fn on_acknowledged(&mut self, span: &Span) {
        let Some(message) = self.messages.get_mut(span.key) else { return };
        let size = message.data.len();
        if span.length as usize != size {
            message.acknowledged.insert(span.range());
            if message.acknowledged.prefix() < size as u64 {
                return self.scheduler.drop_unwanted_resends(&self.messages);
            }
        }
        self.finish(span.key, Fate::Acknowledged);
    }

    pub fn on_lost(&mut self, now: Time, span: &Span) {
        match self.messages.get(span.key) {
            Some(message) if message.acknowledged.covers(&span.range()) => {}
            Some(message) if message.may_resend(now, span) => self.scheduler.on_lost(*span),
            Some(_) => self.abandon(span.key),
            None => {}
        }
    }

    /// No acknowledgements come, so nothing is ever reported lost. Retry time-outs then apply to
    /// what is in flight. Unreliable messages that have left count as lost, and so do those that
    /// may not pass a reliable one: keeping them would block their sender, and deliver them stale.
    pub fn on_outage<'a>(&mut self, now: Time, in_flight: impl Iterator<Item = &'a Payload>) {
        self.is_in_outage = true;
        let mut lost = self.messages.keys_where(|it| !it.flow.is_reliable() && it.unsent() == 0);
        if self.rules.cross_sequencing {
            lost.extend(self.scheduler.queue().behind_reliable_sequenced());
        }
        self.give_up(lost, Fate::Lost);
        for span in in_flight.flat_map(|payload| &payload.spans) {
            if self.messages.get(span.key).is_some_and(|message| !message.may_resend(now, span)) {
                self.abandon(span.key);
            }
        }
    }

    pub fn end_outage(&mut self) {
        self.is_in_outage = false;
    }

    /// Only the way back may be down, so in an outage unreliable messages leave as plain datagrams
    /// would: without credit or window, and past the reliable ones that wait.
    #[inline]
    pub fn one_way_candidate(&self) -> Option<Candidate> {
        self.is_in_outage
            .then(|| self.scheduler.next_unreliable(&self.messages, self.rules.cross_sequencing))?
    }

    /// Nothing will acknowledge such a packet.
    pub fn on_sent_one_way(&mut self, payload: &Payload) {
        payload.spans.iter().for_each(|span| self.abandon(span.key));
    }

    // Giving up

    pub fn next_expiry(&self) -> Option<Time> {
        self.messages.next_expiry()
    }

    /// Gives up what has outlived its time to live, or its retry time-out while it waited to be
    /// sent again.
    pub fn expire(&mut self, now: Time) {
        self.give_up(self.messages.expired(now), Fate::Expired);
        while let Some(Candidate { span, .. }) = self.scheduler.next_lost()
            && !self.messages[span.key].may_resend(now, &span)
        {
            self.scheduler.on_resent(span.length, &self.messages);
            self.abandon(span.key);
        }
        self.hold_back();
    }

    /// The half-sent reliable messages that can no longer arrive whole.
    pub fn abandoned(&self) -> impl Iterator<Item = Key> {
        let is_abandoned =
            |message: &OutgoingMessage| message.is_abandoned && message.flow.is_reliable();
        self.scheduler.half_sent().filter(move |&key| is_abandoned(&self.messages[key]))
    }

    /// For a sender that the lost parts of those hold up.
    pub fn expire_abandoned(&mut self) {
        self.give_up(self.abandoned().collect(), Fate::Expired);
    }

    pub fn give_up_all(&mut self) {
        self.give_up(self.messages.keys_where(|_| true), Fate::Unknown);
    }

    /// Ends a message that cannot arrive whole, but never cuts its first transmission short: the
    /// loss may have been a false alarm.
    fn abandon(&mut self, key: Key) {
        let Some(message) = self.messages.get_mut(key) else { return };
        message.is_abandoned = true;
        if message.unsent() == 0 {
            let fate = if message.flow.is_reliable() { Fate::Expired } else { Fate::Lost };
            self.finish(key, fate);
        }
    }

    fn give_up(&mut self, mut keys: Vec<Key>, fate: Fate) {
        if !keys.is_empty() {
            self.scheduler.remove(&mut keys, &self.messages);
            keys.sort_unstable_by_key(|&key| self.messages[key].id);
            keys.into_iter().for_each(|key| self.finish(key, fate));
        }
    }

    /// The one place where a message ends, so each gets exactly one receipt. It has left the
    /// scheduler's queue by now.
    fn finish(&mut self, key: Key, fate: Fate) {
        let Some(message) = self.messages.remove(key) else { return };
        let flow = message.flow;
        if message.is_begun() {
            self.begun[flow.index()].messages -= 1;
            self.begun[flow.index()].bytes -= message.sent as u64;
            self.credit.release(flow, message.label.number, message.claim);
            if flow.is_reliable() && fate != Fate::Acknowledged {
                let end = (self.rules.skip_end)(&message);
                self.next_number[flow.index()] = end.max(self.next_number(flow));
                self.skips.insert(flow, message.label.number..end);
            } else if flow == Flow::ReliableSequenced {
                self.acknowledged_end = self.acknowledged_end.max(message.label.number + 1);
            }
        }
        self.scheduler.drop_unwanted_resends(&self.messages);
        self.report(&message, fate);
        self.buffers.put(message.data);
    }

    fn report(&mut self, message: &OutgoingMessage, fate: Fate) {
        if message.wants_receipt {
            self.receipts.push_back(Receipt { id: message.id, tag: message.tag, fate });
        }
    }

    // Saving

    pub fn save(&self, now: Time) -> SavedOutbox {
        let mut sent: Vec<_> = self.messages.iter().filter(|it| it.unsent() == 0).collect();
        sent.sort_unstable_by_key(|message| message.id);
        let queued = self.scheduler.queue().keys().map(|key| &self.messages[key]);
        SavedOutbox {
            messages: sent.into_iter().chain(queued).map(|message| message.save(now)).collect(),
            next_number: self.next_number,
            last_id: self.last_id,
            skips: Flow::RELIABLE.map(|flow| SavedRanges::new(self.skips.of(flow))),
            peer_window: self.credit.window() as u32,
        }
    }

    /// Whatever was sent and not acknowledged counts as lost.
    pub fn restore(now: Time, saved: SavedOutbox, rules: Rules) -> Option<Self> {
        let mut outbox = Self { rules, last_id: countable(saved.last_id)?, ..Self::default() };
        outbox.set_peer_window(saved.peer_window as usize);
        for (next, number) in outbox.next_number.iter_mut().zip(saved.next_number) {
            *next = countable(number)?;
        }
        outbox.acknowledged_end = outbox.next_number(Flow::ReliableSequenced);
        for (flow, skips) in Flow::RELIABLE.into_iter().zip(&saved.skips) {
            for numbers in skips.ranges()? {
                let next = outbox.next_number(flow);
                let is_sound = numbers.end <= next && next - numbers.start <= rules.reach;
                is_sound.then(|| outbox.skips.insert(flow, numbers))?;
            }
        }
        let mut lost = Vec::new();
        for message in saved.messages {
            let message = OutgoingMessage::restore(now, message, rules.piece_size.is_some())?;
            let key = outbox.messages.insert(message);
            let message = &outbox.messages[key];
            outbox.scheduler.restore(key, message);
            if message.is_begun() {
                lost.extend(message.acknowledged.gaps(message.sent as u64).map(|gap| {
                    let (offset, length) = (gap.start as u32, (gap.end - gap.start) as u32);
                    Span { key, offset, length, first_sent: now }
                }));
                outbox.begun[message.flow.index()].bytes += message.sent as u64;
                outbox.begin(key);
            }
        }
        lost.iter().for_each(|span| outbox.on_lost(now, span));
        Some(outbox)
    }
}
