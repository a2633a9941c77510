//! Flow control of the four flows: a message is begun only when the peer can finish it and all
//! that are begun, so half-sent messages never deadlock.

use std::collections::VecDeque;

use super::message::{Claim, OutgoingMessage};
use super::priorities::Priorities;
use crate::message::Flow;
use crate::protocol::inbox::{INITIAL_WINDOW, memory_cost};

/// A bundle claims and frees its credit all at once, so it may take only this part of the window.
const BUNDLES_PER_WINDOW: usize = 64;
/// A larger one would save no more time.
const LARGEST_BUNDLE: usize = 32 << 10;

#[derive(Debug)]
struct Sequenced {
    number: u64,
    claim: Claim,
    priority: u8,
    has_ended: bool,
}

#[derive(Debug)]
pub struct Credit {
    window: usize,
    claimed: usize,
    /// Beside its window, a receiver has room for one message of the largest size.
    reserve: usize,
    reserved: usize,
    /// Of the messages that hold claims.
    holders: Priorities,
    /// The peer holds a reliable sequenced message until all before it have arrived.
    sequenced: VecDeque<Sequenced>,
}

impl Default for Credit {
    fn default() -> Self {
        Self {
            window: INITIAL_WINDOW,
            claimed: 0,
            reserve: 0,
            reserved: 0,
            holders: Priorities::default(),
            sequenced: VecDeque::new(),
        }
    }
}

impl Credit {
    pub fn window(&self) -> usize {
        self.window
    }

    pub fn set_window(&mut self, window: usize) {
        self.window = window;
    }

    /// The cost at which a bundle stops growing.
    pub fn bundle_limit(&self) -> usize {
        (self.window / BUNDLES_PER_WINDOW).min(LARGEST_BUNDLE)
    }

    pub fn set_largest_message(&mut self, length: usize) {
        self.reserve = memory_cost(length);
    }

    #[inline]
    pub fn may_send(&self, message: &OutgoingMessage) -> bool {
        message.is_begun() || self.quote(message).is_some()
    }

    /// Whether a less urgent message holds a claim.
    pub fn outranks(&self, priority: u8) -> bool {
        self.holders.lowest().is_some_and(|lowest| lowest < priority)
    }

    /// What a message would claim, if it may begin. The reserve is for one large message, and for
    /// those that would otherwise wait for less urgent ones.
    #[inline]
    fn quote(&self, message: &OutgoingMessage) -> Option<Claim> {
        let cost = message.cost();
        let is_reading = self.window > 0;
        if is_reading && cost > self.window / 2 && self.reserved == 0 {
            Some(Claim::Reserve(cost as u32))
        } else if self.claimed + cost <= self.window {
            Some(Claim::Window(cost as u32))
        } else {
            let fits = is_reading && self.reserved + cost <= self.reserve;
            (fits && self.outranks(message.priority)).then_some(Claim::Reserve(cost as u32))
        }
    }

    pub fn claim(&mut self, message: &mut OutgoingMessage) {
        let forced = Claim::Window(message.cost() as u32);
        let (claim, priority) = (self.quote(message).unwrap_or(forced), message.priority);
        match claim {
            Claim::Nothing => {}
            Claim::Window(cost) => self.claimed += cost as usize,
            Claim::Reserve(cost) => self.reserved += cost as usize,
        }
        self.holders.add(priority);
        if message.flow == Flow::ReliableSequenced {
            let number = message.label.number;
            self.sequenced.push_back(Sequenced { number, claim, priority, has_ended: false });
        }
        message.claim = claim;
    }

    pub fn release(&mut self, message: &OutgoingMessage) {
        if message.flow != Flow::ReliableSequenced {
            return self.free(message.claim, message.priority);
        }
        let number = message.label.number;
        let index = match self.sequenced.front() {
            Some(oldest) if oldest.number == number => 0,
            _ => self.sequenced.partition_point(|entry| entry.number < number),
        };
        if let Some(entry) = self.sequenced.get_mut(index) {
            entry.has_ended = true;
        }
        while let Some(&Sequenced { claim, priority, has_ended: true, .. }) = self.sequenced.front()
        {
            self.sequenced.pop_front();
            self.free(claim, priority);
        }
    }

    fn free(&mut self, claim: Claim, priority: u8) {
        match claim {
            Claim::Nothing => return,
            Claim::Window(cost) => self.claimed -= cost as usize,
            Claim::Reserve(cost) => self.reserved -= cost as usize,
        }
        self.holders.remove(priority);
    }
}
