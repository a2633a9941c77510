//! The numbers of reliable messages that were given up, until the peer acknowledges that it will
//! not wait for them.

use std::ops::Range;

use crate::message::Flow;
use crate::protocol::ranges::RangeSet;

#[derive(Debug, Default)]
pub struct Skips {
    by_flow: [RangeSet; 2],
    is_due: bool,
}

impl Skips {
    pub fn is_empty(&self) -> bool {
        self.by_flow.iter().all(RangeSet::is_empty)
    }

    /// Those of a reliable flow, lowest first.
    pub fn of(&self, flow: Flow) -> impl Iterator<Item = Range<u64>> {
        self.by_flow[flow.index()].iter()
    }

    pub fn insert(&mut self, flow: Flow, numbers: Range<u64>) {
        self.by_flow[flow.index()].insert(numbers);
        self.is_due = true;
    }

    pub fn on_acknowledged(&mut self, flow: Flow, numbers: Range<u64>) {
        self.by_flow[flow.index()].remove(numbers);
    }

    /// Whether they should leave even if no data does.
    pub fn is_due(&self) -> bool {
        self.is_due && !self.is_empty()
    }

    pub fn send_again(&mut self) {
        self.is_due = true;
    }

    pub fn on_sent(&mut self) {
        self.is_due = false;
    }
}
