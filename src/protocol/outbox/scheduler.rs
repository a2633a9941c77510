//! Chooses what leaves next, among new data and data that was lost.

use std::collections::VecDeque;

use super::message::{Key, OutgoingMessage, Span};
use super::messages::Messages;
use super::queue::Queue;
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

#[derive(Debug, Default)]
pub struct Scheduler {
    queue: Queue,
    /// The queued messages that are begun, oldest first.
    half_sent: Vec<Key>,
    /// The first is always one that is still wanted.
    lost: VecDeque<Span>,
    /// The priority of the last span that waited for the pacer.
    background_priority: Option<u8>,
}

impl Scheduler {
    pub fn queue(&self) -> &Queue {
        &self.queue
    }

    pub fn grow_for_rate(&mut self, bytes_per_second: f64) {
        self.queue.grow_for_rate(bytes_per_second);
    }

    pub fn half_sent(&self) -> impl Iterator<Item = Key> {
        self.half_sent.iter().copied()
    }

    /// Without `interleaves`, the message stays behind a half-sent one of its flow.
    pub fn enqueue(&mut self, key: Key, messages: &Messages, interleaves: bool) {
        let is_pinned = |other| !interleaves && self.half_sent.contains(&other);
        self.queue.insert(key, &messages[key], is_pinned);
    }

    /// Takes the messages of a saved state, in their order.
    pub fn restore(&mut self, key: Key, message: &OutgoingMessage) {
        if message.unsent() > 0 {
            self.queue.insert_at(self.queue.len(), key, message);
            if message.is_begun() {
                self.half_sent.insert(0, key);
            }
        }
    }

    /// A small urgent message, else lost data, else the queue's head. If the peer has no room for
    /// the head, what is half sent goes on, since finishing it makes room.
    #[inline]
    pub fn next(
        &self,
        messages: &Messages,
        has_credit: impl Fn(usize) -> bool,
    ) -> Option<Candidate> {
        let may_send =
            |message: &OutgoingMessage| message.is_begun() || has_credit(message.data.len());
        let head = self.queue.front().filter(|&key| may_send(&messages[key]));
        let fresh = head.or(self.half_sent.last().copied()).map(|key| self.rest_of(key, messages));
        fresh.filter(|fresh| fresh.is_urgent).or(self.next_lost()).or(fresh)
    }

    #[inline]
    pub fn next_lost(&self) -> Option<Candidate> {
        self.lost.front().map(|&span| Candidate { span, is_resend: true, is_urgent: false })
    }

    /// The first unreliable message that may pass the reliable ones before it.
    pub fn next_unreliable(
        &self,
        messages: &Messages,
        cross_sequencing: bool,
    ) -> Option<Candidate> {
        let key = self.queue.first_unreliable(cross_sequencing)?;
        Some(Candidate { is_urgent: false, ..self.rest_of(key, messages) })
    }

    #[inline]
    fn rest_of(&self, key: Key, messages: &Messages) -> Candidate {
        let message = &messages[key];
        let (offset, length) = (message.sent as u32, message.unsent() as u32);
        Candidate {
            span: Span { key, offset, length, first_sent: Time::ZERO },
            is_resend: false,
            is_urgent: self.background_priority.is_some_and(|other| message.priority > other)
                && message.data.len() <= LARGEST_URGENT_MESSAGE,
        }
    }

    pub fn on_paced(&mut self, priority: u8) {
        self.background_priority = Some(priority);
    }

    /// The last `length` of the bytes that the message counts as sent have just left.
    #[inline]
    pub fn on_sent(&mut self, key: Key, message: &OutgoingMessage, length: usize) {
        self.queue.on_sent(message, length);
        if message.unsent() == 0 {
            self.queue.remove(key, message);
            self.half_sent.retain(|&other| other != key);
        } else if message.sent == length {
            self.half_sent.push(key);
        }
    }

    pub fn on_lost(&mut self, span: Span) {
        self.lost.push_back(span);
    }

    /// The first `length` bytes of [`Self::next_lost`] need not leave any more.
    pub fn on_resent(&mut self, length: u32, messages: &Messages) {
        self.lost[0].offset += length;
        self.lost[0].length -= length;
        self.drop_unwanted_resends(messages);
    }

    /// To be called whenever a message ends, or part of one is acknowledged.
    #[inline]
    pub fn drop_unwanted_resends(&mut self, messages: &Messages) {
        while let Some(span) = self.lost.front() {
            let is_missing = |it: &OutgoingMessage| !it.acknowledged.covers(&span.range());
            if span.length > 0 && messages.get(span.key).is_some_and(is_missing) {
                break;
            }
            self.lost.pop_front();
        }
    }

    /// Takes messages out of the queue, in one pass. It sorts `keys`.
    pub fn remove(&mut self, keys: &mut [Key], messages: &Messages) {
        keys.sort_unstable();
        self.half_sent.retain(|key| keys.binary_search(key).is_err());
        match *keys {
            [key] if messages[key].unsent() == 0 => {}
            [key] => self.queue.remove(key, &messages[key]),
            _ => self.queue.remove_all(|key| keys.binary_search(&key).ok().map(|_| &messages[key])),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::{Flow, SendOptions};

    #[derive(Default)]
    struct Bench {
        scheduler: Scheduler,
        messages: Messages,
    }

    impl Bench {
        fn add(&mut self, flow: Flow, priority: u8, length: usize, interleaves: bool) -> Key {
            let options = SendOptions { flow, priority, ..SendOptions::default() };
            let key = self.messages.insert(OutgoingMessage::new(
                0,
                Time::ZERO,
                vec![0; length],
                &options,
            ));
            self.scheduler.enqueue(key, &self.messages, interleaves);
            key
        }

        fn next(&self) -> Option<Candidate> {
            self.scheduler.next(&self.messages, |_| true)
        }

        /// Sends up to 1,000 bytes of what comes next.
        fn send(&mut self) -> Option<Span> {
            let Candidate { span, is_resend, .. } = self.next()?;
            let (length, message) = (span.length.min(1000), &mut self.messages[span.key]);
            self.scheduler.on_paced(message.priority);
            if is_resend {
                self.scheduler.on_resent(length, &self.messages);
            } else {
                message.sent += length as usize;
                self.scheduler.on_sent(span.key, message, length as usize);
            }
            Some(Span { length, ..span })
        }

        fn drain(&mut self) -> Vec<Key> {
            std::iter::from_fn(|| self.send()).map(|span| span.key).collect()
        }
    }

    const ANY_ORDER: Flow = Flow::ReliableUnsequenced;

    #[test]
    fn priority_reorders_all_but_sequenced_messages_among_themselves() {
        let mut bench = Bench::default();
        let first = bench.add(Flow::ReliableSequenced, 1, 10, true);
        let second = bench.add(Flow::UnreliableSequenced, 5, 10, true);
        let highest = bench.add(ANY_ORDER, 9, 10, true);
        assert_eq!(bench.drain(), [highest, first, second]);
    }

    #[test]
    fn lost_data_goes_before_new_data_but_after_a_small_urgent_message() {
        let mut bench = Bench::default();
        let [lost, new] = [(); 2].map(|()| bench.add(ANY_ORDER, 5, 1000, true));
        let span = bench.send().unwrap();
        bench.scheduler.on_lost(span);
        let urgent = bench.add(ANY_ORDER, 9, LARGEST_URGENT_MESSAGE, true);
        let large = bench.add(ANY_ORDER, 9, LARGEST_URGENT_MESSAGE + 1, true);
        assert!(bench.next().unwrap().is_urgent);
        assert_eq!(bench.drain(), [urgent, lost, large, new]);
    }

    #[test]
    fn a_half_sent_message_is_overtaken_in_its_flow_only_where_they_may_interleave() {
        for interleaves in [false, true] {
            let mut bench = Bench::default();
            let half_sent = bench.add(ANY_ORDER, 1, 2000, interleaves);
            bench.send();
            let later = bench.add(ANY_ORDER, 9, 10, interleaves);
            assert_eq!(bench.drain()[0], if interleaves { later } else { half_sent });
        }
    }

    #[test]
    fn without_credit_only_what_is_begun_goes_on() {
        let mut bench = Bench::default();
        let half_sent = bench.add(ANY_ORDER, 1, 2000, true);
        bench.send();
        bench.add(ANY_ORDER, 9, 10, true);
        assert_eq!(bench.scheduler.next(&bench.messages, |_| false).unwrap().span.key, half_sent);
        bench.scheduler.remove(&mut [half_sent], &bench.messages);
        assert!(bench.scheduler.next(&bench.messages, |_| false).is_none());
    }

    #[test]
    fn lost_data_that_arrives_after_all_is_not_sent_again() {
        let mut bench = Bench::default();
        let key = bench.add(ANY_ORDER, 5, 2000, true);
        let spans = [(); 2].map(|()| bench.send().unwrap());
        spans.into_iter().for_each(|span| bench.scheduler.on_lost(span));
        bench.messages[key].acknowledged.insert(spans[0].range());
        bench.scheduler.drop_unwanted_resends(&bench.messages);
        assert_eq!(bench.send().unwrap().offset, 1000);
        assert!(bench.next().is_none());
    }
}
