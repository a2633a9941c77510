//! A message of which some pieces have arrived.

use std::collections::BTreeMap;

use crate::protocol::inbox::memory_cost;
use crate::time::Time;
use crate::wire::native::Piece;

/// Gaps come from lost packets, so honest ones are no closer together than this.
const BYTES_PER_GAP: usize = 64;

/// Why a piece was not taken. Its packet must not be acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    NoRoom,
    TooLarge,
    Inconsistent,
}

#[derive(Debug)]
pub struct Partial {
    /// Up to the first gap.
    pub data: Vec<u8>,
    /// What lies beyond it, by offset and without overlap. Filling gaps with zeros instead would
    /// let a few bytes from the peer cost the time to clear a whole message.
    ahead: BTreeMap<usize, Vec<u8>>,
    /// Of all those buffers together.
    capacity: usize,
    pub total: usize,
    pub tag: u16,
    pub after: Option<u64>,
    pub touched: Time,
}

impl Partial {
    /// For the message that `piece` belongs to. `data` is empty.
    pub fn new(now: Time, piece: &Piece, data: Vec<u8>) -> Self {
        let Piece { tag, after, total, .. } = *piece;
        let capacity = data.capacity();
        Self {
            data,
            ahead: BTreeMap::new(),
            capacity,
            total: total as usize,
            tag,
            after,
            touched: now,
        }
    }

    pub fn held_bytes(&self) -> usize {
        self.capacity + (1 + self.ahead.len()) * memory_cost(0)
    }

    pub fn is_whole(&self) -> bool {
        self.data.len() == self.total
    }

    /// What has arrived, with the offsets.
    pub fn stretches(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let all = [(&0, &self.data)].into_iter().chain(&self.ahead);
        all.filter(|(_, data)| !data.is_empty()).map(|(&offset, data)| (offset, data.as_slice()))
    }

    /// Buffers grow ahead of what has arrived by at most `spare` bytes.
    pub fn add(&mut self, now: Time, piece: &Piece, mut spare: usize) -> Result<(), Rejection> {
        if piece.total != self.total as u64 {
            return Err(Rejection::Inconsistent);
        }
        let start = piece.offset as usize;
        if start == self.data.len() && self.ahead.is_empty() {
            self.capacity += append(&mut self.data, piece.data, self.total, &mut spare)?;
            self.touched = now;
            return Ok(());
        }
        if self.ahead.len() > self.total / BYTES_PER_GAP + 1 && start > self.data.len() {
            return Err(Rejection::NoRoom);
        }
        let (mut at, end) = (start, start + piece.data.len());
        while at < end {
            let stop = self.ahead.range(at + 1..).next().map_or(end, |(&next, _)| next.min(end));
            let total = self.total;
            let (offset, stretch) = self.stretch_at(at);
            let reach = offset + stretch.len();
            if reach < stop {
                let bytes = &piece.data[reach - start..stop - start];
                self.capacity += append(stretch, bytes, total - offset, &mut spare)?;
            }
            while let Some(next) = self.ahead.first_entry().filter(|n| *n.key() == self.data.len())
            {
                self.capacity += append(&mut self.data, next.get(), total, &mut spare)?;
                self.capacity -= next.remove().capacity();
            }
            at = stop;
        }
        self.touched = now;
        Ok(())
    }

    /// The stretch that holds `at` or ends there, and its offset. It is new if there was none.
    fn stretch_at(&mut self, at: usize) -> (usize, &mut Vec<u8>) {
        if at <= self.data.len() {
            return (0, &mut self.data);
        }
        let before = self.ahead.range(..=at).next_back();
        let reaching = before.filter(|&(offset, stretch)| offset + stretch.len() >= at);
        let offset = reaching.map_or(at, |(&offset, _)| offset);
        (offset, self.ahead.entry(offset).or_default())
    }
}

/// Takes memory as bytes arrive, never on the peer's word that `longest` will. Gives how much.
fn append(
    buffer: &mut Vec<u8>,
    bytes: &[u8],
    longest: usize,
    spare: &mut usize,
) -> Result<usize, Rejection> {
    let (before, needed) = (buffer.capacity(), buffer.len() + bytes.len());
    if needed > before {
        let ahead = (2 * needed).min(longest - needed).min(*spare);
        buffer.try_reserve_exact(bytes.len() + ahead).map_err(|_| Rejection::NoRoom)?;
        *spare -= ahead;
    }
    buffer.extend_from_slice(bytes);
    Ok(buffer.capacity() - before)
}
