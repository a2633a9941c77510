//! How many things of each priority there are.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

#[derive(Debug, Default)]
pub struct Priorities(BTreeMap<u8, usize>);

impl Priorities {
    pub fn lowest(&self) -> Option<u8> {
        self.0.keys().next().copied()
    }

    pub fn highest(&self) -> Option<u8> {
        self.0.keys().next_back().copied()
    }

    pub fn are_mixed(&self) -> bool {
        self.0.len() > 1
    }

    pub fn add(&mut self, priority: u8) {
        *self.0.entry(priority).or_default() += 1;
    }

    pub fn remove(&mut self, priority: u8) {
        if let Entry::Occupied(mut count) = self.0.entry(priority) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
