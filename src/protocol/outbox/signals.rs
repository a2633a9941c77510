//! Signals about lanes, from when they are raised until the peer has them. Each states a fact that
//! stays true, so it can be repeated without its lane, and a newer one of its kind replaces it.

use std::collections::{BTreeMap, BTreeSet};

use crate::message::LaneId;
use crate::wire::native::Signal;

/// Reports come last.
type Topic = (bool, LaneId, u8, u64);

#[derive(Debug, Default)]
pub struct Signals {
    unacknowledged: BTreeMap<Topic, Signal>,
    due: BTreeSet<Topic>,
    /// How many of them the peer needs to deliver what we have sent.
    about_sent_data: usize,
}

impl Signals {
    pub fn len(&self) -> usize {
        self.unacknowledged.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (LaneId, Signal)> {
        self.unacknowledged.iter().map(|(topic, &signal)| (topic.1, signal))
    }

    pub fn hold_back_data(&self) -> bool {
        self.about_sent_data > 0
    }

    pub fn raise(&mut self, lane: LaneId, signal: Signal) {
        let is_new = self.unacknowledged.insert(topic(lane, signal), signal).is_none();
        self.about_sent_data += usize::from(is_new && signal.is_from_sender());
        self.due.insert(topic(lane, signal));
    }

    /// The next to leave. It is a report only if all that are due are.
    #[inline]
    pub fn next(&self) -> Option<(LaneId, Signal)> {
        self.due.first().map(|topic| (topic.1, self.unacknowledged[topic]))
    }

    pub fn on_next_sent(&mut self) {
        self.due.pop_first();
    }

    pub fn on_resolved(&mut self, lane: LaneId, signal: Signal, arrived: bool) {
        let topic = topic(lane, signal);
        if self.unacknowledged.get(&topic) != Some(&signal) {
            return;
        }
        if arrived {
            self.unacknowledged.remove(&topic);
            self.due.remove(&topic);
            self.about_sent_data -= usize::from(signal.is_from_sender());
        } else {
            self.due.insert(topic);
        }
    }
}

fn topic(lane: LaneId, signal: Signal) -> Topic {
    let start = if let Signal::Skip { start, .. } = signal { start } else { 0 };
    (signal.is_report(), lane, signal.code(), start)
}
