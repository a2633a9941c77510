//! The order in which unsent messages leave, and how much may wait.

use std::collections::VecDeque;

use super::message::{Key, OutgoingMessage};
use crate::message::Flow;

/// What the original's queue holds, and so what legacy programs expect to queue without waiting.
const SMALLEST_LIMIT: usize = 32 << 10;
/// A longer queue would only push messages out of the processor's cache.
const LARGEST_LIMIT: usize = 256 << 10;
/// Enough to keep the link busy while a blocked sender wakes up.
const SECONDS_TO_HOLD: f64 = 0.02;
/// Beyond one largest message, all priorities together may queue this much.
const SHARED_ROOM: usize = 8 << 20;
/// Charged for each message, so that tiny ones cannot queue without bound.
const MESSAGE_CHARGE: usize = 20;

#[derive(Clone, Copy, Debug)]
struct Entry {
    key: Key,
    flow: Flow,
    priority: u8,
}

#[derive(Debug)]
pub struct Queue {
    entries: VecDeque<Entry>,
    bytes: usize,
    charge_by_priority: Box<[usize; 256]>,
    unreliable_charge: usize,
    /// Never shrinks, so room that was promised stays.
    limit: usize,
}

impl Default for Queue {
    fn default() -> Self {
        Self {
            entries: VecDeque::new(),
            bytes: 0,
            charge_by_priority: Box::new([0; 256]),
            unreliable_charge: 0,
            limit: SMALLEST_LIMIT,
        }
    }
}

impl Queue {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn front(&self) -> Option<Key> {
        self.entries.front().map(|entry| entry.key)
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.entries.iter().map(|entry| entry.key)
    }

    /// The first unreliable message. With `cross_sequencing`, a sequenced one must not be behind a
    /// reliable sequenced one.
    pub fn first_unreliable(&self, cross_sequencing: bool) -> Option<Key> {
        let mut is_barred = false;
        let may_leave = |entry: &&Entry| {
            is_barred |= cross_sequencing && entry.flow == Flow::ReliableSequenced;
            !(entry.flow.is_reliable() || (is_barred && entry.flow.is_sequenced()))
        };
        (self.unreliable_charge > 0)
            .then(|| self.entries.iter().find(may_leave))?
            .map(|entry| entry.key)
    }

    /// The unreliable sequenced messages that are.
    pub fn behind_reliable_sequenced(&self) -> impl Iterator<Item = Key> {
        let behind = self.entries.iter().skip_while(|entry| entry.flow != Flow::ReliableSequenced);
        behind.filter(|entry| entry.flow == Flow::UnreliableSequenced).map(|entry| entry.key)
    }

    pub fn grow_for_rate(&mut self, bytes_per_second: f64) {
        let wanted = (bytes_per_second * SECONDS_TO_HOLD) as usize;
        self.limit = wanted.clamp(self.limit, LARGEST_LIMIT);
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn room(&self) -> usize {
        self.limit.saturating_sub(self.charge())
    }

    /// Lower priorities do not count against a message, and its own size counts only against the
    /// hard cap, so neither an urgent nor a large one can be kept out by a stream of others.
    pub fn admits(
        &self,
        length: usize,
        priority: u8,
        passes_reliable: bool,
        largest_message: usize,
    ) -> bool {
        let not_lower = || self.charge_by_priority[priority.into()..].iter().sum::<usize>();
        self.charge() + length <= largest_message + SHARED_ROOM
            && (self.charge() < self.limit
                || not_lower() < self.limit
                || (passes_reliable && self.unreliable_charge < self.limit))
    }

    /// Moves the message ahead of lower priorities, up to the first that it may not pass.
    /// `pinned` says whether a message must stay ahead of the others of its flow.
    pub fn insert(&mut self, key: Key, message: &OutgoingMessage, pinned: impl Fn(Key) -> bool) {
        let passes = |other: &&Entry| {
            other.priority < message.priority
                && !(other.flow.is_sequenced() && message.flow.is_sequenced())
                && !(other.flow == message.flow && pinned(other.key))
        };
        let passed = self.entries.iter().rev().take_while(passes).count();
        self.insert_at(self.entries.len() - passed, key, message);
    }

    pub fn insert_at(&mut self, index: usize, key: Key, message: &OutgoingMessage) {
        let entry = Entry { key, flow: message.flow, priority: message.priority };
        if index == self.entries.len() {
            self.entries.push_back(entry);
        } else {
            self.entries.insert(index, entry);
        }
        self.bytes += message.unsent();
        self.charge_by_priority[usize::from(message.priority)] += message.unsent() + MESSAGE_CHARGE;
        if !message.flow.is_reliable() {
            self.unreliable_charge += message.unsent() + MESSAGE_CHARGE;
        }
    }

    pub fn on_sent(&mut self, message: &OutgoingMessage, length: usize) {
        self.bytes -= length;
        self.discharge(message, length);
    }

    pub fn remove(&mut self, key: Key, message: &OutgoingMessage) {
        if let Some(index) = self.entries.iter().position(|entry| entry.key == key) {
            self.entries.remove(index);
            self.refund(message);
        }
    }

    /// Takes out, in one pass, the entries for which `leaving` gives their message.
    pub fn remove_all<'a>(&mut self, leaving: impl Fn(Key) -> Option<&'a OutgoingMessage>) {
        let mut entries = std::mem::take(&mut self.entries);
        entries.retain(|entry| leaving(entry.key).map(|message| self.refund(message)).is_none());
        self.entries = entries;
    }

    fn refund(&mut self, message: &OutgoingMessage) {
        self.on_sent(message, message.unsent());
        self.discharge(message, MESSAGE_CHARGE);
    }

    fn discharge(&mut self, message: &OutgoingMessage, charge: usize) {
        self.charge_by_priority[usize::from(message.priority)] -= charge;
        if !message.flow.is_reliable() {
            self.unreliable_charge -= charge;
        }
    }

    fn charge(&self) -> usize {
        self.bytes + self.entries.len() * MESSAGE_CHARGE
    }
}
