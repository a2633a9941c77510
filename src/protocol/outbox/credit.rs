//! Flow control: a message is begun only when the peer can finish it and all that are
//! begun, so half-sent messages never deadlock.

use std::collections::VecDeque;

use crate::message::Flow;
use crate::protocol::inbox::{INITIAL_WINDOW, memory_cost};

/// What a begun message holds at the peer.
#[derive(Clone, Copy, Debug, Default)]
pub enum Claim {
    #[default]
    Nothing,
    Window(u32),
    /// Beside its window, a receiver has room for one message of any legal size.
    LargeSlot,
}

#[derive(Debug)]
struct Sequenced {
    number: u64,
    claim: Claim,
    has_ended: bool,
}

#[derive(Debug)]
pub struct Credit {
    window: usize,
    claimed: usize,
    large_slot_taken: bool,
    /// The peer holds a reliable sequenced message until all before it have arrived.
    sequenced: VecDeque<Sequenced>,
}

impl Default for Credit {
    fn default() -> Self {
        Self {
            window: INITIAL_WINDOW,
            claimed: 0,
            large_slot_taken: false,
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

    /// What a message of this length would claim, if it may begin.
    pub fn quote(&self, length: usize) -> Option<Claim> {
        let cost = memory_cost(length);
        if cost > self.window / 2 && self.window > 0 && !self.large_slot_taken {
            return Some(Claim::LargeSlot);
        }
        (self.claimed + cost <= self.window).then_some(Claim::Window(cost as u32))
    }

    pub fn claim(&mut self, flow: Flow, number: u64, length: usize) -> Claim {
        let claim = self.quote(length).unwrap_or(Claim::Window(memory_cost(length) as u32));
        match claim {
            Claim::Nothing => {}
            Claim::Window(cost) => self.claimed += cost as usize,
            Claim::LargeSlot => self.large_slot_taken = true,
        }
        if flow == Flow::ReliableSequenced {
            self.sequenced.push_back(Sequenced { number, claim, has_ended: false });
        }
        claim
    }

    pub fn release(&mut self, flow: Flow, number: u64, claim: Claim) {
        if flow != Flow::ReliableSequenced {
            return self.free(claim);
        }
        let index = match self.sequenced.front() {
            Some(oldest) if oldest.number == number => 0,
            _ => self.sequenced.partition_point(|entry| entry.number < number),
        };
        if let Some(entry) = self.sequenced.get_mut(index) {
            entry.has_ended = true;
        }
        while let Some(&Sequenced { claim, has_ended: true, .. }) = self.sequenced.front() {
            self.sequenced.pop_front();
            self.free(claim);
        }
    }

    fn free(&mut self, claim: Claim) {
        match claim {
            Claim::Nothing => {}
            Claim::Window(cost) => self.claimed -= cost as usize,
            Claim::LargeSlot => self.large_slot_taken = false,
        }
    }
}
