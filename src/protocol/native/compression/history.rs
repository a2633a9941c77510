//! The entries that we have sent, and which of them the peer is known to have.

use std::collections::VecDeque;
use std::ops::Range;

use super::{LONGEST_ENTRY, entry_of};
use crate::message::LaneId;
use crate::time::Time;
use crate::wire::native::Compressed;

/// Of the newest entries, lost ones included. The peer keeps at least as much.
const MOST_BYTES: usize = 32 << 10;
/// Half of the history may be under way, and the other half serves meanwhile.
const DICTIONARY_BYTES: usize = MOST_BYTES / 2;
const MOST_ENTRIES_UNDER_WAY: usize = Compressed::REACH as usize / 2;

/// The lane whose data may be compressed together, or `None` for all.
pub type Scope = Option<LaneId>;

#[derive(Debug)]
struct Entry {
    data: Vec<u8>,
    scope: Scope,
    sent: Time,
    is_acknowledged: bool,
}

#[derive(Debug, Default)]
pub struct History {
    /// Oldest first.
    entries: VecDeque<Entry>,
    bytes: usize,
    next_number: u64,
}

impl History {
    pub fn starting_at(next_number: u64) -> Self {
        Self { next_number, ..Self::default() }
    }

    pub fn next_number(&self) -> u64 {
        self.next_number
    }

    /// The newest entries that the peer has, as a frame names them and as one text.
    pub fn dictionary(&self, scope: Scope) -> (u64, Vec<u8>) {
        let (mut sources, mut length, mut parts) = (0, 0, VecDeque::new());
        for (age, entry) in self.entries.iter().rev().enumerate() {
            let is_usable = entry.is_acknowledged && (scope.is_none() || entry.scope == scope);
            if is_usable && length < DICTIONARY_BYTES {
                sources |= 1 << age;
                length += entry.data.len();
                parts.push_front(entry.data.as_slice());
            }
        }
        (sources, parts.make_contiguous().concat())
    }

    /// Whether another entry would leave the dictionary alone. Those that are unacknowledged and
    /// were sent before `overdue` count as lost.
    pub fn has_room(&self, overdue: Time) -> bool {
        let recent = self.entries.iter().rev().take_while(|entry| entry.sent >= overdue);
        let under_way = recent.filter(|entry| !entry.is_acknowledged);
        let (count, bytes) = under_way.fold((0, 0), |sum, it| (sum.0 + 1, sum.1 + it.data.len()));
        count < MOST_ENTRIES_UNDER_WAY && bytes + LONGEST_ENTRY <= MOST_BYTES - DICTIONARY_BYTES
    }

    pub fn keep(&mut self, now: Time, scope: Scope, expansion: &[u8]) {
        let data = entry_of(expansion);
        self.bytes += data.len();
        self.entries.push_back(Entry { data, scope, sent: now, is_acknowledged: false });
        self.next_number += 1;
        while self.bytes > MOST_BYTES || self.entries.len() as u64 > Compressed::REACH {
            self.bytes -= self.entries.pop_front().map_or(0, |oldest| oldest.data.len());
        }
    }

    pub fn on_acknowledged(&mut self, numbers: Range<u64>) {
        let first = self.next_number - self.entries.len() as u64;
        for number in numbers.start.max(first)..numbers.end {
            self.entries[(number - first) as usize].is_acknowledged = true;
        }
    }
}
