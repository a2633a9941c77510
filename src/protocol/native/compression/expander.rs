//! The receiving half: the peer's entries, and the expansion of its frames.

use std::collections::BTreeMap;

use super::deflate::inflate;
use super::{LONGEST_ENTRY, entry_of};
use crate::protocol::inbox::memory_cost;
use crate::protocol::partial::Rejection;
use crate::wire::native::Compressed;

/// Half as much again as a sender may use, for the sake of packets that are overtaken.
const MOST_BYTES: usize = 48 << 10;
const MOST_ENTRIES: usize = 84;
/// Deflate reaches back no further.
const LONGEST_DICTIONARY: usize = 32 << 10;

#[derive(Debug, Default)]
pub struct Expander {
    entries: BTreeMap<u64, Vec<u8>>,
    bytes: usize,
}

impl Expander {
    /// The most by which one frame adds to [`Self::held_bytes`], beside the bookkeeping.
    pub const GROWTH: usize = LONGEST_ENTRY;

    /// Gives up to `most` bytes.
    pub fn expand(&mut self, frame: &Compressed, most: usize) -> Result<Vec<u8>, Rejection> {
        let mut dictionary = Vec::new();
        for number in frame.dictionary() {
            // Only a packet that is very late names an entry that is gone.
            dictionary.extend(self.entries.get(&number).ok_or(Rejection::NoRoom)?);
        }
        let is_sound = dictionary.len() <= LONGEST_DICTIONARY;
        let expansion = is_sound.then(|| inflate(&dictionary, frame.data, most)).flatten();
        let expansion = expansion.ok_or(Rejection::Inconsistent)?;
        if frame.is_kept {
            self.keep(frame.entry, &expansion);
        }
        Ok(expansion)
    }

    fn keep(&mut self, number: u64, expansion: &[u8]) {
        let entry = entry_of(expansion);
        self.bytes += entry.len();
        self.bytes -= self.entries.insert(number, entry).map_or(0, |repeated| repeated.len());
        while self.bytes > MOST_BYTES || self.entries.len() > MOST_ENTRIES {
            self.bytes -= self.entries.pop_first().map_or(0, |(_, oldest)| oldest.len());
        }
    }

    pub fn held_bytes(&self) -> usize {
        self.bytes + self.entries.len() * memory_cost(0)
    }

    pub fn save(&self) -> Vec<(u64, Vec<u8>)> {
        self.entries.clone().into_iter().collect()
    }

    pub fn restore(saved: &[(u64, Vec<u8>)]) -> Self {
        let mut restored = Self::default();
        saved.iter().for_each(|(number, entry)| restored.keep(*number, entry));
        restored
    }
}
