//! Shares the link evenly among lanes of equal priority, and the four flows as one more, by
//! start-time fair queueing: whoever has been served the fewest bytes goes next.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::message::LaneId;

/// Virtual time within one priority, in bytes.
#[derive(Clone, Copy, Debug, Default)]
struct Clock {
    now: u64,
    flows_turn: u64,
}

/// A lane's place in the order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Turn {
    priority: Reverse<u8>,
    start: u64,
    lane: LaneId,
}

#[derive(Debug, Default)]
pub struct Turns {
    ready: BTreeSet<Turn>,
    clocks: BTreeMap<u8, Clock>,
}

impl Turns {
    #[inline]
    pub fn first(&self) -> Option<LaneId> {
        self.ready.first().map(|turn| turn.lane)
    }

    /// Whether data of the flows at this priority goes before every lane.
    #[inline]
    pub fn do_flows_lead(&self, priority: u8) -> bool {
        self.ready.first().is_none_or(|first| {
            let Clock { now, flows_turn } = self.clock(priority);
            (Reverse(priority), flows_turn.max(now)) <= (first.priority, first.start)
        })
    }

    /// Enters a lane that has been served until `served`. A rest earns it nothing.
    pub fn join(&mut self, lane: LaneId, priority: u8, served: u64) -> Turn {
        let start = served.max(self.clock(priority).now);
        let turn = Turn { priority: Reverse(priority), start, lane };
        self.ready.insert(turn);
        turn
    }

    pub fn leave(&mut self, turn: Turn) {
        self.ready.remove(&turn);
    }

    /// Ends a turn, and gives until when its lane has been served.
    pub fn on_served(&mut self, turn: Turn, length: usize) -> u64 {
        self.advance(turn.priority.0, turn.start, length);
        self.leave(turn);
        turn.start + length as u64
    }

    #[inline]
    pub fn on_flows_served(&mut self, priority: u8, length: usize) {
        if !self.ready.is_empty() {
            let Clock { now, flows_turn } = self.clock(priority);
            let start = flows_turn.max(now);
            self.advance(priority, start, length).flows_turn = start + length as u64;
        }
    }

    /// Time also passes while newcomers are served, or a stream of them would starve the others.
    fn advance(&mut self, priority: u8, start: u64, length: usize) -> &mut Clock {
        let clock = self.clocks.entry(priority).or_default();
        clock.now = start.max(clock.now + length.div_ceil(self.ready.len() + 2) as u64);
        clock
    }

    fn clock(&self, priority: u8) -> Clock {
        self.clocks.get(&priority).copied().unwrap_or_default()
    }
}
