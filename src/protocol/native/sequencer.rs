//! Puts whole messages of the two sequenced flows in order, each alone or both together.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::message::{Flow, Message};
use crate::protocol::inbox::{Inbox, memory_cost};
use crate::time::Time;

/// An unreliable message left before the reliable one that follows it, so if it is not here within
/// about a round trip it is lost.
const SHORTEST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub struct Waiting {
    pub message: Message,
    /// How many messages of the other flow come first.
    pub after: u64,
    wait_until: Time,
}

#[derive(Debug, Default)]
pub struct Sequencer {
    reliable: BTreeMap<u64, Waiting>,
    unreliable: BTreeMap<u64, Waiting>,
    /// Unreliable messages below this are delivered or passed over.
    next_unreliable: u64,
    /// When the first reliable message stops waiting for an unreliable one.
    deadline: Option<Time>,
    cost: usize,
}

impl Sequencer {
    pub fn starting_at(next_unreliable: u64) -> Self {
        Self { next_unreliable, ..Self::default() }
    }

    pub fn next_unreliable(&self) -> u64 {
        self.next_unreliable
    }

    pub fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// The memory that the waiting messages hold.
    pub fn cost(&self) -> usize {
        self.cost
    }

    /// With their numbers.
    pub fn waiting(&self) -> impl Iterator<Item = (&u64, &Waiting)> {
        self.reliable.iter().chain(&self.unreliable)
    }

    pub fn insert(
        &mut self,
        now: Time,
        reply_timeout: Duration,
        number: u64,
        after: u64,
        message: Message,
    ) {
        let wait_until = now + reply_timeout.clamp(SHORTEST_WAIT, LONGEST_WAIT);
        let is_reliable = message.flow == Flow::ReliableSequenced;
        let flow = if is_reliable { &mut self.reliable } else { &mut self.unreliable };
        self.cost += memory_cost(message.data.len());
        if let Some(repeated) = flow.insert(number, Waiting { message, after, wait_until }) {
            self.cost -= memory_cost(repeated.message.data.len());
        }
    }

    /// Delivers what is in order. Every reliable message below `complete` is here or was skipped.
    pub fn release(&mut self, now: Time, inbox: &mut Inbox, complete: u64) {
        self.deadline = None;
        loop {
            let next_reliable = self.reliable.keys().next().map_or(complete, |&n| n.min(complete));
            let unreliable = self.unreliable.first_entry();
            let waiting = if let Some(first) = unreliable.filter(|u| u.get().after <= next_reliable)
            {
                let is_overtaken = *first.key() < self.next_unreliable;
                self.next_unreliable = self.next_unreliable.max(first.key() + 1);
                Some(first.remove()).map(|waiting| (waiting, !is_overtaken))
            } else if let Some(first) = self.reliable.first_entry().filter(|r| *r.key() < complete)
            {
                if first.get().after > self.next_unreliable && now < first.get().wait_until {
                    self.deadline = Some(first.get().wait_until);
                    return;
                }
                self.next_unreliable = self.next_unreliable.max(first.get().after);
                Some((first.remove(), true))
            } else {
                None
            };
            let Some((Waiting { message, .. }, is_in_order)) = waiting else { return };
            self.cost -= memory_cost(message.data.len());
            if is_in_order {
                inbox.deliver(message);
            }
        }
    }

    /// Frees the oldest waiting unreliable message, if there is one.
    pub fn evict(&mut self) -> bool {
        let oldest = self.unreliable.pop_first();
        oldest.map(|(_, waiting)| self.cost -= memory_cost(waiting.message.data.len())).is_some()
    }
}
