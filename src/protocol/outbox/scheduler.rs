//! Chooses what leaves next in the four flows, among new data and data that was lost: the most
//! urgent that may leave. At equal priority, lost data goes first, and then the oldest message.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use super::credit::Credit;
use super::list::List;
use super::message::{Candidate, Key, OutgoingMessage, Span};
use super::messages::Messages;
use super::priorities::Priorities;
use super::resends::Resends;
use crate::message::{Flow, MessageId};

/// A message that a more urgent one may not pass must not be starved by the priorities between the
/// two (priority inversion). Once this many of their bytes have passed it, it shares the link with
/// them evenly. So a short message still need not wait for a long one.
const MOST_BYTES_PASSING: usize = 4096;

#[derive(Debug, Default)]
pub struct Scheduler {
    /// Reliable and unreliable, like the next. The two keep their mutual order.
    sequenced: [List; 2],
    unsequenced: [BTreeMap<u8, List>; 2],
    sequenced_priorities: Priorities,
    /// Half-sent unsequenced messages that others of their flow may not pass.
    pinned: [Option<Key>; 2],
    bytes_passing: usize,
    /// Sequenced and unsequenced.
    lost: [Resends; 2],
    /// The begun sequenced messages that outrank all later ones. The peer cannot deliver one
    /// before all earlier reliable data, so that is resent at its priority.
    ranks: VecDeque<(MessageId, u8)>,
}

impl Scheduler {
    pub fn enqueue(&mut self, key: Key, messages: &mut Messages) {
        let OutgoingMessage { flow, priority, .. } = messages[key];
        if flow.is_sequenced() {
            self.sequenced_priorities.add(priority);
            self.sequenced[kind(flow)].push(key, messages);
        } else {
            self.unsequenced[kind(flow)].entry(priority).or_default().push(key, messages);
        }
    }

    /// The message has been sent to its end, or is given up before that.
    pub fn dequeue(&mut self, key: Key, messages: &mut Messages) {
        let OutgoingMessage { flow, priority, .. } = messages[key];
        if flow.is_sequenced() {
            self.sequenced_priorities.remove(priority);
            self.sequenced[kind(flow)].remove(key, messages);
        } else if let Some(list) = self.unsequenced[kind(flow)].get_mut(&priority) {
            list.remove(key, messages);
            if list.first().is_none() {
                self.unsequenced[kind(flow)].remove(&priority);
            }
            self.pinned[kind(flow)].take_if(|pinned| *pinned == key);
        }
    }

    /// Without `interleaves`, the others of its flow wait until all of the message has left.
    pub fn on_begun(&mut self, key: Key, message: &OutgoingMessage, interleaves: bool) {
        if message.flow == Flow::ReliableSequenced || message.label.after.is_some() {
            while self.ranks.back().is_some_and(|&(_, priority)| priority <= message.priority) {
                self.ranks.pop_back();
            }
            self.ranks.push_back((message.id, message.priority));
        } else if !interleaves && !message.flow.is_sequenced() && message.unsent() > 0 {
            self.pinned[kind(message.flow)] = Some(key);
        }
    }

    pub fn resends_of(&mut self, flow: Flow) -> &mut Resends {
        &mut self.lost[usize::from(!flow.is_sequenced())]
    }

    /// The first lost span of each flow.
    #[inline]
    pub fn first_lost(&self) -> impl Iterator<Item = Span> {
        self.lost.iter().filter_map(Resends::first)
    }

    /// `credit` is absent in a framing that needs none.
    #[inline]
    pub fn next(&self, messages: &Messages, credit: Option<&Credit>) -> Option<Candidate> {
        let fresh = self.next_fresh(messages, credit);
        if self.lost.iter().all(Resends::is_empty) {
            return fresh;
        }
        let lost = self.next_lost(messages);
        lost.filter(|lost| fresh.is_none_or(|fresh| fresh.priority <= lost.priority)).or(fresh)
    }

    #[inline]
    pub fn next_lost(&self, messages: &Messages) -> Option<Candidate> {
        let sequenced = self.lost[0].first().map(|span| {
            let message = &messages[span.key];
            let later = self.ranks.partition_point(|&(id, _)| id < message.id);
            Candidate::resend(span, self.ranks.get(later).map_or(message.priority, |rank| rank.1))
        });
        let Some(span) = self.lost[1].first() else { return sequenced };
        let unsequenced = Candidate::resend(span, messages[span.key].priority);
        sequenced.filter(|it| it.priority >= unsequenced.priority).or(Some(unsequenced))
    }

    #[inline]
    fn next_fresh(&self, messages: &Messages, credit: Option<&Credit>) -> Option<Candidate> {
        let blocker = (self.bytes_passing >= MOST_BYTES_PASSING).then(|| self.blocker(messages));
        let priority = |key: Key| match blocker {
            Some(Some((blocker, blocked))) if blocker == key => blocked - 1,
            _ => messages[key].priority,
        };
        let rank = |&key: &Key| (priority(key), Reverse(messages[key].id));
        let mut key = match self.unsequenced.iter().all(BTreeMap::is_empty) {
            true => self.sequenced_head(messages),
            false => self.heads(messages).max_by_key(rank),
        }?;
        if let Some(credit) = credit.filter(|credit| !credit.may_send(&messages[key])) {
            // What is begun goes on, since finishing it makes room. Other messages would take that
            // room, so they begin only if they outrank one that holds some.
            let may_pass = |&key: &Key| {
                let message = &messages[key];
                message.is_begun()
                    || (credit.outranks(message.priority) && credit.may_send(message))
            };
            let unsequenced = self.unsequenced.iter().flat_map(BTreeMap::values);
            // In an outage, an unreliable sequenced message may have begun out of its turn.
            let out_of_turn = self.sequenced[1].first().filter(|&key| messages[key].is_begun());
            let sequenced = self.sequenced_head(messages).into_iter().chain(out_of_turn);
            let all = unsequenced.filter_map(List::first).chain(sequenced);
            key = all.filter(may_pass).max_by_key(rank)?;
        }
        Some(Candidate::rest_of(key, &messages[key], priority(key)))
    }

    /// The most urgent unreliable message that may pass the reliable ones before it.
    pub fn next_unreliable(
        &self,
        messages: &Messages,
        cross_sequencing: bool,
    ) -> Option<Candidate> {
        let sequenced = self.sequenced[1].first();
        let may_pass = !cross_sequencing || sequenced == self.sequenced_head(messages);
        let heads = sequenced.filter(|_| may_pass).into_iter().chain(self.unsequenced_head(1));
        let key = heads.max_by_key(|&key| (messages[key].priority, Reverse(messages[key].id)))?;
        Some(Candidate::rest_of(key, &messages[key], messages[key].priority))
    }

    /// The unreliable sequenced messages that were queued after a reliable one that still waits.
    pub fn behind_reliable_sequenced(&self, messages: &Messages) -> impl Iterator<Item = Key> {
        let first = self.sequenced[0].first().map_or(MessageId::MAX, |key| messages[key].id);
        self.sequenced[1].iter(messages).filter(move |&key| messages[key].id > first)
    }

    /// In a framing that does not interleave: those that are begun and still queued.
    pub fn half_sent(&self, messages: &Messages) -> impl Iterator<Item = Key> {
        let heads = self.sequenced.iter().filter_map(List::first);
        heads.chain(self.pinned.into_iter().flatten()).filter(|&key| messages[key].is_begun())
    }

    /// `length` bytes of the candidate are about to leave, be it one of a lane.
    #[inline]
    pub fn on_chosen(&mut self, candidate: &Candidate, length: usize, messages: &Messages) {
        self.bytes_passing = match self.blocker(messages) {
            None => 0,
            Some((key, _)) if key == candidate.span.key => {
                self.bytes_passing.saturating_sub(length)
            }
            Some((_, blocked)) if candidate.priority < blocked => {
                (self.bytes_passing + length).min(2 * MOST_BYTES_PASSING)
            }
            Some(_) => self.bytes_passing,
        };
    }

    /// The message that holds up the most urgent other, and the priority of that one.
    #[inline]
    fn blocker(&self, messages: &Messages) -> Option<(Key, u8)> {
        if !self.sequenced_priorities.are_mixed() && self.pinned == [None; 2] {
            return None;
        }
        let sequenced = self.sequenced_head(messages).zip(self.sequenced_priorities.highest());
        let unsequenced = (self.pinned.iter().zip(&self.unsequenced))
            .filter_map(|(pinned, lists)| pinned.zip(lists.keys().next_back().copied()));
        let blockers = unsequenced.chain(sequenced);
        blockers.filter(|&(key, blocked)| messages[key].priority < blocked).max_by_key(|it| it.1)
    }

    #[inline]
    fn heads(&self, messages: &Messages) -> impl Iterator<Item = Key> {
        [self.sequenced_head(messages), self.unsequenced_head(0), self.unsequenced_head(1)]
            .into_iter()
            .flatten()
    }

    #[inline]
    fn sequenced_head(&self, messages: &Messages) -> Option<Key> {
        match self.sequenced.map(|list| list.first()) {
            [Some(one), Some(other)] if messages[other].id < messages[one].id => Some(other),
            [one, other] => one.or(other),
        }
    }

    #[inline]
    fn unsequenced_head(&self, kind: usize) -> Option<Key> {
        self.pinned[kind].or_else(|| self.unsequenced[kind].last_key_value()?.1.first())
    }
}

fn kind(flow: Flow) -> usize {
    usize::from(!flow.is_reliable())
}
