//! Messages from their send until their fate is known.

mod credit;
mod lane_queues;
mod list;
mod message;
mod messages;
mod priorities;
mod resends;
mod room;
mod rules;
mod scheduler;
mod signals;
mod skips;
mod standing;
#[cfg(test)]
mod tests;
mod turns;

use std::borrow::Cow;
use std::collections::{BTreeSet, VecDeque};

use credit::Credit;
use lane_queues::LaneQueues;
use message::is_plain;
pub use message::{Candidate, Key, Label, OutgoingMessage, Span};
use messages::Messages;
use resends::Resends;
use room::Room;
pub use rules::Rules;
use scheduler::Scheduler;
pub use skips::Skips;

use super::buffer_pool::BufferPool;
use super::counters::Counters;
use super::inbox::{LARGEST_WINDOW, memory_cost};
use super::saved::{SavedLane, SavedLaneOutbox, SavedOutbox, SavedRanges, Sending, countable};
use crate::message::{Fate, Flow, LaneId, MessageId, NO_LANE, Progress, Receipt, SendOptions};
use crate::settings::Settings;
use crate::stats::Backlog;
use crate::time::{Time, earliest};
use crate::wire::native::{Signal, lane_cost};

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
    pub signals: Vec<(LaneId, Signal)>,
    /// The entries that it adds to the history for compression.
    pub entries: std::ops::Range<u64>,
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
    room: Room,
    lanes: LaneQueues,
    skips: Skips,
    next_number: [u64; 4],
    /// One past the highest reliable sequenced message that the peer is known to have.
    acknowledged_end: u64,
    last_id: MessageId,
    /// The priority of the last span that waited for the pacer.
    background_priority: Option<u8>,
    /// These three leave out the headers of lanes, which are not the application's messages.
    backlog: Backlog,
    unsent: Backlog,
    /// By flow: the messages that are begun, and their bytes sent.
    begun: [Backlog; 4],
    receipts: VecDeque<Receipt>,
    pub buffers: BufferPool,
    counters: Counters,
    holds_back_odd: bool,
    is_in_outage: bool,
}

impl Outbox {
    pub fn configure(&mut self, rules: Rules, settings: &Settings) {
        self.holds_back_odd = settings.hold_back_odd;
        self.rules = Rules { bundles: rules.bundles && !self.holds_back_odd, ..rules };
        let Rules { lane_memory, peer_max_message_size, .. } = rules;
        self.credit.set_largest_message(peer_max_message_size.min(Settings::LARGEST_MESSAGE_LIMIT));
        self.lanes.set_limits(lane_memory, settings.max_message_size, peer_max_message_size);
        self.lanes.set_queue_limit(self.room.limit());
    }

    // The application's side

    #[inline]
    pub fn admits(&self, length: usize, options: &SendOptions, largest_message: usize) -> bool {
        self.room.admits(length, options, self.is_in_outage, largest_message)
    }

    pub fn queue_limit(&self) -> usize {
        self.room.limit()
    }

    pub fn room(&self) -> usize {
        self.room.left()
    }

    #[inline]
    pub fn push(
        &mut self,
        now: Time,
        lane: LaneId,
        data: Cow<'_, [u8]>,
        options: &SendOptions,
    ) -> MessageId {
        self.last_id += 1;
        if !data.is_empty() {
            self.counters.stats.sent_bytes += data.len() as u64;
            self.counters.count(options.tag, |counts| counts.sent[options.flow.index()] += 1);
        }
        let is_plain = lane == NO_LANE && self.rules.bundles && is_plain(data.len(), options);
        if is_plain
            && let Some(bundle) = self.messages.newest_mut()
            && bundle.is_joined_by(self.last_id, data.len(), options)
            && bundle.cost() + memory_cost(data.len()) <= self.credit.bundle_limit()
        {
            let added = Backlog::new(1, data.len());
            bundle.append(&data);
            self.room.add(bundle, added);
            (self.backlog, self.unsent) = (self.backlog.plus(added), self.unsent.plus(added));
        } else {
            self.push_alone(now, (lane, is_plain), data, options);
        }
        self.last_id
    }

    #[inline(never)]
    fn push_alone(
        &mut self,
        now: Time,
        (lane, is_plain): (LaneId, bool),
        data: Cow<'_, [u8]>,
        options: &SendOptions,
    ) {
        // The bundle after a full one is likely to grow as long.
        let is_full = |it: &&mut OutgoingMessage| {
            is_plain && it.count() > 1 && 2 * it.cost() > self.credit.bundle_limit()
        };
        let (bytes, seams) = self
            .messages
            .newest_mut()
            .filter(is_full)
            .map_or((0, 0), |it| (it.data.len(), it.seams.len()));
        let data = match data {
            Cow::Owned(data) => data,
            Cow::Borrowed(data) => self.buffers.copy(data, bytes),
        };
        let new = OutgoingMessage::new(self.last_id, now, data, options);
        let message = OutgoingMessage { lane, is_plain, seams: Vec::with_capacity(seams), ..new };
        if message.data.is_empty() {
            self.report(&message, Fate::Sent);
        } else {
            self.insert(message);
        }
    }

    #[inline]
    fn insert(&mut self, message: OutgoingMessage) -> Key {
        let (lane, waiting) = (message.lane, message.waiting());
        if !message.is_lane_header {
            self.backlog = self.backlog.plus(message.whole());
            self.unsent = self.unsent.plus(waiting);
            let begun = &mut self.begun[message.flow.index()];
            *begun = begun.plus(message.begun());
        }
        let key = self.messages.insert(message);
        if lane != NO_LANE {
            self.lanes.add(key, &mut self.messages);
        } else if waiting.bytes > 0 {
            self.room.add(&self.messages[key], waiting);
            self.scheduler.enqueue(key, &mut self.messages);
        }
        key
    }

    pub fn cancel(
        &mut self,
        lane: LaneId,
        flow: Flow,
        tag: u16,
        packet_payload: usize,
    ) -> Cancelled {
        let mut keys = self.messages.take_tagged(lane, flow, tag..=tag);
        // An unreliable message that has left cannot be called back.
        keys.retain(|&key| flow.is_reliable() || self.messages[key].unsent() > 0);
        let mut cancelled = Cancelled::default();
        for message in keys.iter().map(|&key| &self.messages[key]) {
            let missing = message.pending().map(|(_, it)| it.size - it.acknowledged);
            cancelled.packets += missing.map(|bytes| bytes.div_ceil(packet_payload)).sum::<usize>();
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
        self.messages.with_id(id).and_then(|(message, index)| message.progress(index))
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
        self.unsent
    }

    pub fn unacknowledged(&self, flow: Flow) -> Backlog {
        self.begun[flow.index()]
    }

    pub fn backlog(&self) -> Backlog {
        self.backlog
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    // Lanes

    pub fn lanes(&self) -> &LaneQueues {
        &self.lanes
    }

    pub fn open_lane(&mut self, lane: LaneId, priority: u8) {
        self.lanes.open(lane, priority);
    }

    pub fn push_lane_header(&mut self, lane: LaneId, header: Vec<u8>) {
        let message = OutgoingMessage::new(self.last_id, Time::ZERO, header, &SendOptions::new());
        self.insert(OutgoingMessage { lane, is_lane_header: true, ..message });
    }

    pub fn set_lane_priority(&mut self, lane: LaneId, priority: u8) {
        self.lanes.set_priority(lane, priority, &self.messages);
    }

    pub fn watch_lane_room(&mut self, lane: LaneId, length: Option<usize>) {
        self.lanes.watch_room(lane, length, &self.messages);
    }

    pub fn finish_lane(&mut self, lane: LaneId) {
        self.lanes.finish(lane, &self.messages);
    }

    pub fn reset_lane(&mut self, lane: LaneId, code: u32) {
        self.cut_lane(lane, Sending::Reset, code);
    }

    pub fn on_lane_stopped(&mut self, lane: LaneId, code: u32) {
        self.cut_lane(lane, Sending::Stopped(code), code);
    }

    fn cut_lane(&mut self, lane: LaneId, state: Sending, code: u32) {
        if self.lanes.reset(lane, state, code, &self.messages) {
            let keys = self.messages.take_tagged(lane, Flow::ReliableSequenced, 0..=u16::MAX);
            self.give_up(keys, Fate::Cancelled);
        }
    }

    pub fn on_lane_read(&mut self, lane: LaneId, position: u64) {
        self.lanes.on_read(lane, position, &self.messages);
    }

    #[inline]
    pub fn poll_settled_lane(&mut self) -> Option<LaneId> {
        self.lanes.poll_settled()
    }

    pub fn forget_lane(&mut self, lane: LaneId) {
        self.lanes.forget(lane, &self.messages);
    }

    pub fn raise_signal(&mut self, lane: LaneId, signal: Signal) {
        self.lanes.signals_mut().raise(lane, signal);
    }

    pub fn on_signal_sent(&mut self) {
        self.lanes.signals_mut().on_next_sent();
    }

    // Filling packets

    /// What is unsent, except in lanes that wait for their reader.
    #[inline]
    pub fn sendable(&self) -> Backlog {
        self.room.unsent().plus(self.lanes.sendable())
    }

    pub fn demand(&self) -> Demand {
        Demand { unsent_bytes: self.sendable().bytes, has_skips: !self.skips.is_empty() }
    }

    /// What should leave next: the most urgent data that may, be it new or lost.
    #[inline]
    pub fn candidate(&self) -> Option<Candidate> {
        let credit = self.rules.needs_credit.then_some(&self.credit);
        let best =
            self.lanes.choose(self.scheduler.next(&self.messages, credit), &self.messages)?;
        let is_urgent = self.outranks_others(&best) && self.messages[best.span.key].is_small;
        Some(Candidate { is_urgent, ..best })
    }

    /// Whether traffic of a lower priority shares the link with it.
    #[inline]
    pub fn outranks_others(&self, candidate: &Candidate) -> bool {
        self.background_priority.is_some_and(|other| candidate.priority > other)
    }

    /// The candidate's bytes and those that wait behind it, in its lane or at its priority.
    pub fn queued_with(&self, candidate: &Candidate) -> usize {
        let message = &self.messages[candidate.span.key];
        let unsent = match message.lane {
            NO_LANE => self.room.queued_at(message.priority),
            lane => self.lanes.unsent_bytes(lane),
        };
        unsent + if candidate.is_resend { candidate.span.length as usize } else { 0 }
    }

    /// Whether the peer drops the candidate's message if a later one arrives first.
    pub fn must_keep_order(&self, candidate: &Candidate) -> bool {
        self.messages[candidate.span.key].flow == Flow::UnreliableSequenced
    }

    /// The message of a span that has left, unless the peer no longer needs that span.
    pub fn awaiting(&self, span: &Span) -> Option<&OutgoingMessage> {
        self.messages.get(span.key).filter(|message| !message.acknowledged.covers(&span.range()))
    }

    /// What should leave next in the four flows if nothing new may.
    pub fn lost_candidate(&self) -> Option<Candidate> {
        self.scheduler.next_lost(&self.messages)
    }

    /// The candidate's message, and the label that it has or would get.
    #[inline]
    pub fn inspect(&self, candidate: &Candidate) -> (&OutgoingMessage, Label) {
        let message = &self.messages[candidate.span.key];
        if message.is_begun() {
            return (message, message.label);
        }
        if message.lane != NO_LANE {
            let number = self.lanes.next_position(message.lane);
            return (message, Label { number, ..Label::default() });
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
            self.background_priority = Some(candidate.priority);
        }
        self.scheduler.on_chosen(candidate, length, &self.messages);
        let message = &self.messages[span.key];
        if message.lane == NO_LANE {
            self.lanes.on_flows_served(candidate.priority, length);
        }
        if !candidate.is_resend {
            span.first_sent = now;
            self.advance(candidate, length);
        } else if message.lane == NO_LANE {
            self.scheduler.resends_of(message.flow).on_resent(message, &span);
        } else {
            self.lanes.on_sent(&span, true, &mut self.messages);
        }
        self.hold_back();
        span
    }

    fn advance(&mut self, candidate: &Candidate, length: usize) {
        let (key, label) = (candidate.span.key, self.inspect(candidate).1);
        let message = &mut self.messages[key];
        let (offset, was_begun, was_waiting) = (message.sent, message.begun(), message.waiting());
        message.label = label;
        message.sent += length;
        let (begun, left) = (message.begun(), was_waiting.minus(message.waiting()));
        let (flow, lane, is_sent) = (message.flow, message.lane, message.unsent() == 0);
        if !message.is_lane_header {
            self.begun[flow.index()] = self.begun[flow.index()].plus(begun).minus(was_begun);
            self.unsent = self.unsent.minus(left);
        }
        if offset == 0 {
            self.begin(key);
        }
        if lane == NO_LANE {
            let end = (self.rules.number_at)(&label, offset) + begun.messages;
            self.next_number[flow.index()] = end.max(self.next_number(flow));
            self.room.remove(&self.messages[key], left);
            if is_sent {
                self.scheduler.dequeue(key, &mut self.messages);
            }
        } else {
            let span = Span { length: length as u32, ..candidate.span };
            self.lanes.on_sent(&span, false, &mut self.messages);
        }
        if is_sent && self.messages[key].is_abandoned {
            self.abandon(key);
        } else if is_sent && !flow.is_reliable() && !self.rules.acknowledges_unreliable {
            self.finish(key, Fate::Sent);
        }
    }

    fn begin(&mut self, key: Key) {
        let message = &mut self.messages[key];
        if message.lane == NO_LANE {
            self.scheduler.on_begun(key, message, self.rules.interleaves);
            if self.rules.needs_credit {
                self.credit.claim(message);
            }
        }
    }

    fn change_resends(&mut self, key: Key, change: impl FnOnce(&mut Resends, &OutgoingMessage)) {
        let message = &self.messages[key];
        match message.lane {
            NO_LANE => change(self.scheduler.resends_of(message.flow), message),
            lane => self.lanes.change_resends(lane, &self.messages, |lost| change(lost, message)),
        }
    }

    /// For `debugStateCapture`: marks odd-numbered reliable data as sent without sending it, so
    /// that it stays unacknowledged until a resume.
    #[inline]
    fn hold_back(&mut self) {
        while self.holds_back_odd
            && let Some(candidate) = self.candidate().filter(|candidate| !candidate.is_resend)
        {
            let (message, label) = self.inspect(&candidate);
            if !message.flow.is_reliable()
                || message.lane != NO_LANE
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

    /// Whether the peer may be holding messages behind a skip that it has not heard of, or does not
    /// know yet how a lane ends.
    pub fn may_skips_hold_back(&self) -> bool {
        let first = self.skips.of(Flow::ReliableSequenced).next();
        self.lanes.signals().hold_back_data()
            || first.is_some_and(|first| {
                self.rules.cross_sequencing || first.start < self.acknowledged_end
            })
    }

    /// Skips a flow's next number, to give the peer something to acknowledge. False if the flow
    /// has a half-sent message, which may need that number.
    pub fn skip_next_number(&mut self, flow: Flow) -> bool {
        let is_free =
            self.scheduler.half_sent(&self.messages).all(|key| self.messages[key].flow != flow);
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
        if let Some(rate) = bytes_per_second {
            self.room.set_rate(rate);
            self.lanes.set_queue_limit(self.room.limit());
        }
    }

    /// Lets a lane have more under way on a path that holds more.
    pub fn grow_for_flight(&mut self, bytes: usize) {
        self.lanes.on_flight(bytes);
    }

    /// A packet has arrived, or is lost.
    pub fn on_resolved(&mut self, now: Time, payload: &Payload, arrived: bool) {
        for &(lane, signal) in &payload.signals {
            self.lanes.on_signal_resolved(lane, signal, arrived, &self.messages);
        }
        if !arrived {
            return payload.spans.iter().for_each(|span| self.on_lost(now, span));
        }
        payload.spans.iter().for_each(|span| self.on_acknowledged(span));
        for (flow, numbers) in &payload.skips {
            self.skips.on_acknowledged(*flow, numbers.clone());
        }
    }

    /// A packet's path has fallen silent, so what may be sent again is queued for another.
    pub fn reinject(&mut self, now: Time, payload: &Payload) {
        for &(lane, signal) in &payload.signals {
            self.lanes.on_signal_resolved(lane, signal, false, &self.messages);
        }
        for span in &payload.spans {
            if self.awaiting(span).is_some_and(|message| message.may_resend(now, span)) {
                self.on_lost(now, span);
            }
        }
    }

    /// Undoes that, for the spans that still wait.
    pub fn withdraw_resends(&mut self, payload: &Payload) {
        for span in &payload.spans {
            if self.awaiting(span).is_some() {
                self.change_resends(span.key, |lost, message| lost.on_resent(message, span));
            }
        }
    }

    /// The path stays silent, so the rest of the packet counts as lost too.
    pub fn lose_unreliable(&mut self, now: Time, payload: &Payload) {
        for span in &payload.spans {
            if self.awaiting(span).is_some_and(|message| !message.may_resend(now, span)) {
                self.abandon(span.key);
            }
        }
    }

    pub fn on_acknowledged(&mut self, span: &Span) {
        let Some(message) = self.messages.get_mut(span.key) else { return };
        let size = message.data.len();
        if span.length as usize != size {
            let before = message.settled();
            message.acknowledged.insert(span.range());
            let (news, begun) =
                (message.settled().minus(before), &mut self.begun[message.flow.index()]);
            (self.backlog, *begun) = (self.backlog.minus(news), begun.minus(news));
            if let Some(last) = message.arrived().next_back() {
                let end = message.label.number + last.end as u64;
                self.acknowledged_end = self.acknowledged_end.max(end);
            }
            if message.acknowledged.prefix() < size as u64 {
                return self.change_resends(span.key, |lost, it| lost.on_acknowledged(it, span));
            }
        }
        self.finish(span.key, Fate::Acknowledged);
    }

    pub fn on_lost(&mut self, now: Time, span: &Span) {
        match self.messages.get(span.key) {
            Some(message) if message.acknowledged.covers(&span.range()) => {}
            Some(message) if message.may_resend(now, span) => {
                self.change_resends(span.key, |lost, message| lost.insert(message, *span));
            }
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
            lost.extend(self.scheduler.behind_reliable_sequenced(&self.messages));
        }
        self.give_up(lost, Fate::Lost);
        for span in in_flight.flat_map(|payload| &payload.spans) {
            if self.messages.get(span.key).is_some_and(|message| !message.may_resend(now, span)) {
                self.abandon(span.key);
            }
        }
    }

    /// Lets unreliable messages leave as in an outage, but gives nothing up.
    pub fn begin_outage(&mut self) {
        self.is_in_outage = true;
    }

    pub fn is_in_outage(&self) -> bool {
        self.is_in_outage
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

    /// For a span that will not be acknowledged soon. True if it is worth sending again.
    pub fn keep_if_reliable(&mut self, span: &Span) -> bool {
        let is_reliable = self.messages.get(span.key).is_some_and(|it| it.flow.is_reliable());
        if !is_reliable {
            self.abandon(span.key);
        }
        is_reliable
    }

    // Giving up

    pub fn next_expiry(&self) -> Option<Time> {
        earliest([self.messages.next_expiry(), self.room.next_timer()])
    }

    /// Gives up what has outlived its time to live, or its retry time-out while it waited to be
    /// sent again.
    pub fn expire(&mut self, now: Time) {
        self.give_up(self.messages.expired(now), Fate::Expired);
        while let Some(span) = self.overdue_resend(now) {
            self.change_resends(span.key, |lost, message| lost.on_resent(message, &span));
            self.abandon(span.key);
        }
        self.room.on_timer(now);
        self.hold_back();
    }

    #[inline]
    fn overdue_resend(&self, now: Time) -> Option<Span> {
        let mut next = self.scheduler.first_lost().chain(self.lanes.first_lost());
        next.find(|span| !self.messages[span.key].may_resend(now, span))
    }

    /// The half-sent reliable messages that can no longer arrive whole.
    pub fn abandoned(&self) -> impl Iterator<Item = Key> {
        let is_abandoned =
            |message: &OutgoingMessage| message.is_abandoned && message.flow.is_reliable();
        self.scheduler
            .half_sent(&self.messages)
            .filter(move |&key| is_abandoned(&self.messages[key]))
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
            keys.sort_unstable_by_key(|&key| self.messages[key].id);
            keys.into_iter().for_each(|key| self.finish(key, fate));
        }
    }

    /// The one place where a message ends, so each gets exactly one receipt.
    fn finish(&mut self, key: Key, fate: Fate) {
        let Some(message) = self.messages.get(key) else { return };
        if message.lane != NO_LANE {
            self.lanes.remove(key, fate == Fate::Acknowledged, &mut self.messages);
        } else {
            self.scheduler.resends_of(message.flow).remove_all_of(message);
            if message.unsent() > 0 {
                self.room.remove(message, message.waiting());
                self.scheduler.dequeue(key, &mut self.messages);
            }
        }
        let Some(message) = self.messages.remove(key).filter(|it| !it.is_lane_header) else {
            return;
        };
        let (flow, settled) = (message.flow, message.settled());
        self.backlog = self.backlog.plus(settled).minus(message.whole());
        self.unsent = self.unsent.minus(message.waiting());
        self.begun[flow.index()] = self.begun[flow.index()].plus(settled).minus(message.begun());
        if message.is_begun() && message.lane == NO_LANE {
            self.credit.release(&message);
            let number = message.label.number;
            if flow.is_reliable() && fate != Fate::Acknowledged {
                let arrived = message.index_at(message.acknowledged.prefix() as usize);
                let end = (self.rules.skip_end)(&message);
                self.next_number[flow.index()] = end.max(self.next_number(flow));
                self.skips.insert(flow, number + arrived as u64..end);
            } else if flow == Flow::ReliableSequenced {
                self.acknowledged_end = self.acknowledged_end.max(number + message.count() as u64);
            }
        }
        self.report(&message, fate);
        self.buffers.put(message.data);
    }

    fn report(&mut self, message: &OutgoingMessage, fate: Fate) {
        if message.wants_receipt {
            self.receipts.push_back(Receipt { id: message.id, tag: message.tag, fate });
        }
    }

    // Saving

    pub fn save(&self, now: Time) -> (SavedOutbox, SavedLaneOutbox) {
        let mut all: Vec<_> = self.messages.iter().map(|(_, message)| message).collect();
        all.sort_unstable_by_key(|message| (message.unsent() > 0, message.id));
        let (flows, lanes): (Vec<_>, Vec<_>) = all.into_iter().partition(|it| it.lane == NO_LANE);
        let of_lanes = lanes
            .iter()
            .flat_map(|it| it.save(now).map(|saved| (it.lane, it.is_lane_header, saved)));
        let lanes = SavedLaneOutbox {
            messages: of_lanes.collect(),
            signals: self.lanes.signals().iter().collect(),
        };
        let flows = SavedOutbox {
            messages: flows.iter().flat_map(|message| message.save(now)).collect(),
            next_number: self.next_number,
            last_id: self.last_id,
            skips: Flow::RELIABLE.map(|flow| SavedRanges::new(self.skips.of(flow))),
            peer_window: self.credit.window() as u32,
        };
        (flows, lanes)
    }

    /// Whatever was sent and not acknowledged counts as lost.
    pub fn restore(
        now: Time,
        (saved, of_lanes): (SavedOutbox, SavedLaneOutbox),
        lanes: &[SavedLane],
        rules: Rules,
        settings: &Settings,
    ) -> Option<Self> {
        let mut outbox = Self { last_id: countable(saved.last_id)?, ..Self::default() };
        outbox.configure(rules, settings);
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
        lanes.iter().try_for_each(|lane| outbox.lanes.restore(lane.id, &lane.sending))?;
        let of_flows = saved.messages.into_iter().map(|message| (NO_LANE, false, message));
        let mut all: Vec<_> = of_flows.chain(of_lanes.messages).collect();
        all.sort_by_key(|(_, is_lane_header, message)| (message.id, *is_lane_header));
        let (mut lost, mut ids) = (Vec::new(), BTreeSet::new());
        for (lane, is_lane_header, message) in all {
            // A header has the id of an earlier message, but never of one in its own lane.
            ids.insert((lane, message.id)).then_some(())?;
            let message = OutgoingMessage::restore(now, message, rules.piece_size.is_some())?;
            let key =
                outbox.restore_message(OutgoingMessage { lane, is_lane_header, ..message })?;
            let message = &outbox.messages[key];
            lost.extend(message.acknowledged.gaps(message.sent as u64).map(|gap| {
                let (offset, length) = (gap.start as u32, (gap.end - gap.start) as u32);
                Span { key, offset, length, first_sent: now }
            }));
        }
        for (lane, signal) in of_lanes.signals {
            signal.fits_the_wire(lane).then(|| outbox.raise_signal(lane, signal))?;
        }
        for lane in lanes {
            outbox.lanes.restore_state(lane.id, lane.sending.state, &outbox.messages);
            // A lane that has ended must never get or keep a message, not even its header.
            let is_sound = (lane.is_announced || lane.sending.state == Sending::Open)
                && (!lane.is_retired || outbox.lanes.is_settled(lane.id));
            is_sound.then_some(())?;
        }
        lost.iter().for_each(|span| outbox.on_lost(now, span));
        Some(outbox)
    }

    fn restore_message(&mut self, message: OutgoingMessage) -> Option<Key> {
        let OutgoingMessage { id, lane, flow, is_lane_header, sent, label, .. } = message;
        let end = if sent > 0 { label.number + lane_cost(message.data.len() as u64) } else { 0 };
        let fits_lane = flow == Flow::ReliableSequenced
            && label.after.is_none()
            && self.lanes.contains(lane)
            && end <= self.lanes.next_position(lane);
        let is_sound = id <= self.last_id
            && (is_lane_header || self.messages.with_id(id).is_none())
            && if lane == NO_LANE { !is_lane_header } else { fits_lane };
        let key = is_sound.then(|| self.insert(message))?;
        if sent > 0 {
            self.begin(key);
        }
        Some(key)
    }
}
