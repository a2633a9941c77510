//! The ways in which a message ends undelivered.

use super::{Key, Outbox, Outgoing, Span};
use crate::message::{Fate, Flow, MessageId};
use crate::time::Time;

/// What a cancellation removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cancelled {
    /// Counted as legacy programs expect: a message for each packet that it still needed.
    pub packets: usize,
    /// Among the messages that were still waiting; `replace` inherits it.
    pub highest_priority: Option<u8>,
}

impl Outbox {
    pub fn cancel(&mut self, flow: Flow, tag: u16, packet_payload: usize) -> Cancelled {
        let mut keys: Vec<Key> = if tag == 0 {
            self.keys_where(|message| message.tag == 0 && message.flow == flow)
        } else {
            let same = self.tagged.range((tag, flow, 0)..=(tag, flow, MessageId::MAX));
            same.map(|(_, &key)| key).collect()
        };
        // An unreliable message that has left cannot be called back.
        keys.retain(|&key| flow.is_reliable() || self.messages[key].unsent() > 0);
        let mut cancelled = Cancelled::default();
        for message in keys.iter().map(|&key| &self.messages[key]) {
            let missing = message.data.len() - message.acknowledged.count() as usize;
            cancelled.packets += missing.div_ceil(packet_payload);
            let waiting = (message.unsent() > 0).then_some(message.priority);
            cancelled.highest_priority = cancelled.highest_priority.max(waiting);
        }
        self.give_up(keys, Fate::Cancelled);
        cancelled
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.deadlines.first().map(|&(at, _)| at)
    }

    /// Gives up what has outlived its time to live, or its retry time-out while it waited to be
    /// sent again.
    pub fn expire(&mut self, now: Time) {
        let due = self.deadlines.iter().take_while(|&&(at, _)| at <= now);
        self.give_up(due.map(|&(_, key)| key).collect(), Fate::Expired);
        while let Some(&span) = self.resend.front() {
            if self.messages[span.key].may_resend(now, &span) {
                break;
            }
            self.resend.pop_front();
            self.drop_unwanted_resends();
            self.doom(span.key);
        }
        self.hold_back();
    }

    /// Applies the retry time-out to a span that is neither acknowledged nor known to be lost.
    pub fn expire_unanswered(&mut self, now: Time, span: &Span) {
        let is_over = |message: &Outgoing| !message.may_resend(now, span);
        if self.messages.get(span.key).is_some_and(is_over) {
            self.doom(span.key);
        }
    }

    /// While the link is down, unreliable messages are lost, as plain datagrams would be. Keeping
    /// them would block their sender, and deliver them stale.
    pub fn shed_unreliable(&mut self) {
        self.give_up(self.keys_where(|message| !message.flow.is_reliable()), Fate::Lost);
    }

    /// For a sender that cannot go on while the lost parts of these messages fill the peer's window.
    pub fn expire_doomed(&mut self) {
        self.give_up(self.doomed().collect(), Fate::Expired);
    }

    /// The half-sent reliable messages that can no longer arrive whole.
    pub fn doomed(&self) -> impl Iterator<Item = Key> {
        let is_doomed =
            |&key: &Key| self.messages[key].doomed && self.messages[key].flow.is_reliable();
        self.half_sent.iter().copied().filter(is_doomed)
    }

    pub fn abandon_all(&mut self) {
        self.give_up(self.keys_where(|_| true), Fate::Unknown);
    }

    /// Ends a message that cannot arrive whole, but never cuts its first transmission short: the
    /// loss may have been a false alarm.
    pub(super) fn doom(&mut self, key: Key) {
        let Some(message) = self.messages.get_mut(key) else { return };
        message.doomed = true;
        if message.unsent() == 0 {
            let fate = if message.flow.is_reliable() { Fate::Expired } else { Fate::Lost };
            self.settle(key, fate);
        }
    }

    /// Tells the peer not to wait for a begun message.
    pub(super) fn skip(&mut self, message: &Outgoing) {
        let (flow, numbering) = (message.flow.index(), message.numbering);
        let mut end = numbering.number_at(message.sent - 1) + 1;
        if message.unsent() > 0 && numbering.fragment_size.is_some() {
            // Only a cancelled fragment tells a classic peer that the rest will never come.
            end += 1;
            self.next_number[flow] = end;
        }
        self.skips[flow].insert(numbering.number..end);
        self.has_new_skip = true;
    }

    /// Whether the peer may be holding messages behind a skip that it has not heard of.
    pub fn may_skips_hold_back(&self) -> bool {
        let flow = Flow::ReliableSequenced.index();
        let first = self.skips[flow].iter().next();
        first.is_some_and(|first| self.cross_sequencing || first.end < self.next_number[flow])
    }

    /// Uses up a number without a message, which a classic peer must acknowledge. A flow with a
    /// half-sent message has none to spare: its next numbers belong to that.
    pub fn skip_unused_number(&mut self) {
        let is_free =
            |flow: &Flow| self.half_sent.iter().all(|&key| self.messages[key].flow != *flow);
        let flows = [Flow::ReliableUnsequenced, Flow::ReliableSequenced];
        if let Some(flow) = flows.into_iter().find(is_free) {
            let number = &mut self.next_number[flow.index()];
            self.skips[flow.index()].insert(*number..*number + 1);
            *number += 1;
            self.has_new_skip = true;
        }
    }

    fn keys_where(&self, matches: impl Fn(&Outgoing) -> bool) -> Vec<Key> {
        self.messages.iter().filter(|(_, message)| matches(message)).map(|(key, _)| key).collect()
    }

    fn give_up(&mut self, mut keys: Vec<Key>, fate: Fate) {
        if let [key] = keys[..] {
            if self.messages[key].unsent() > 0 {
                self.queue.remove(key, &self.messages[key]);
            }
        } else if !keys.is_empty() {
            keys.sort_unstable();
            let messages = &self.messages;
            self.queue.remove_all(|key| keys.binary_search(&key).ok().map(|_| &messages[key]));
            keys.sort_unstable_by_key(|&key| messages[key].id);
        }
        keys.into_iter().for_each(|key| self.settle(key, fate));
    }
}
