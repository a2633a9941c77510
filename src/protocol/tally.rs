//! A connection's counters, overall and by tag.

use std::collections::BTreeMap;

use crate::stats::{MessageCounts, Stats};

#[derive(Debug, Default)]
pub struct Tally {
    pub stats: Stats,
    /// Untagged messages count only overall.
    pub by_tag: BTreeMap<u16, MessageCounts>,
}

impl Tally {
    pub fn count(&mut self, tag: u16, add: impl Fn(&mut MessageCounts)) {
        add(&mut self.stats.messages);
        if tag != 0 {
            add(self.by_tag.entry(tag).or_default());
        }
    }
}
