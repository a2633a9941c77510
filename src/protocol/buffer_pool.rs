//! Buffers of messages, kept for the next ones. At a million messages a second the allocator
//! would otherwise cost more than the protocol.

use std::collections::VecDeque;
use std::time::Duration;

use crate::time::Time;

/// A longer message costs more to copy than to allocate.
pub const LONGEST_SPARE: usize = 2048;
/// Up to this length, a message that the application has read leaves its buffer to the next. That
/// one would otherwise be moved several times as it grows, and fault its pages in.
pub const LONGEST_REUSED: usize = 128 << 10;
const MOST_BYTES: usize = 512 << 10;
/// What the allocator spends on each buffer besides.
const OVERHEAD: usize = 40;
/// Spares are freed this often, or a connection would keep what its largest burst once needed.
const SPARES_LIFETIME: Duration = Duration::from_millis(500);

/// Gives back what a queue took at its fullest.
#[inline]
pub fn shrink_if_sparse<T>(queue: &mut VecDeque<T>) {
    const KEPT: usize = 32;
    if queue.capacity() > 4 * (queue.len() + KEPT) {
        queue.shrink_to(2 * queue.len() + KEPT);
    }
}

#[derive(Debug, Default)]
pub struct BufferPool {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
    expires: Time,
}

impl BufferPool {
    pub fn release_spares(&mut self, now: Time) {
        if now >= self.expires {
            *self = Self { expires: now + SPARES_LIFETIME, ..Self::default() };
        }
    }

    /// An empty buffer with room for `length` bytes, and not for many more.
    #[inline]
    pub fn take(&mut self, length: usize) -> Vec<u8> {
        self.take_spare(length).unwrap_or_else(|| Vec::with_capacity(length))
    }

    /// The same, but it never allocates.
    #[inline]
    pub fn take_spare(&mut self, length: usize) -> Option<Vec<u8>> {
        let spare = self.buffers.pop().inspect(|spare| self.bytes -= spare.capacity() + OVERHEAD);
        let fits =
            |spare: &Vec<u8>| (length..=length + length / 4 + 16).contains(&spare.capacity());
        spare.filter(fits)
    }

    /// A copy with room for at least `capacity` bytes.
    #[inline]
    pub fn copy(&mut self, data: &[u8], capacity: usize) -> Vec<u8> {
        let mut buffer = self.take(data.len().max(capacity));
        buffer.extend_from_slice(data);
        buffer
    }

    #[inline]
    pub fn put(&mut self, buffer: Vec<u8>) {
        self.put_up_to(LONGEST_SPARE, buffer);
    }

    #[inline]
    pub fn put_up_to(&mut self, longest: usize, mut buffer: Vec<u8>) {
        if buffer.capacity() <= longest && self.bytes < MOST_BYTES {
            buffer.clear();
            self.bytes += buffer.capacity() + OVERHEAD;
            self.buffers.push(buffer);
        }
    }
}
