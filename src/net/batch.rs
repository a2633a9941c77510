//! Buffers for many datagrams at a time. Both take memory only as traffic needs it.

use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::slice::Chunks;

use crate::interface::{Ends, LocalEnd};

/// The kernel refuses to segment more than this at once.
const MOST_SEGMENTS: usize = 64;
/// The largest UDP payload, which also bounds a run.
const LARGEST_RUN: usize = 65_507;

/// Adjacent datagrams to one address, all of one length but for a shorter last one: what the
/// kernel can segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct SegmentRun {
    pub start: usize,
    pub length: usize,
    pub segment: usize,
    pub to: Ends,
}

impl SegmentRun {
    fn takes(&self, length: usize, to: Ends) -> bool {
        length <= self.segment
            && self.length.is_multiple_of(self.segment)
            && self.length < MOST_SEGMENTS * self.segment
            && self.length + length <= LARGEST_RUN
            && to == self.to
    }
}

/// Datagrams to send, in order.
#[derive(Debug, Default)]
pub struct SendBatch {
    /// Forbids IP fragmentation, for a sender that finds the path's MTU itself (RFC 8899).
    pub dont_fragment: bool,
    /// The code point for differentiated services, below 64.
    pub dscp: u8,
    pub(super) bytes: Vec<u8>,
    pub(super) runs: Vec<SegmentRun>,
}

impl SendBatch {
    /// An empty batch that is sent in the same way.
    pub fn empty_like(&self) -> Self {
        Self { dont_fragment: self.dont_fragment, dscp: self.dscp, ..Self::default() }
    }

    /// Where to write the next datagram, before [`Self::commit`].
    pub fn space(&mut self, size: usize) -> &mut [u8] {
        let start = self.size();
        if self.bytes.len() < start + size {
            // Doubling would keep twice the largest batch.
            self.bytes.reserve_exact(start + size - self.bytes.len());
            self.bytes.resize(start + size, 0);
        }
        &mut self.bytes[start..start + size]
    }

    /// Adds the first `length` bytes of the last [`Self::space`] as a datagram.
    pub fn commit(&mut self, length: usize, to: impl Into<Ends>) {
        let (start, to) = (self.size(), to.into());
        match self.runs.last_mut() {
            _ if length == 0 => {}
            Some(run) if run.takes(length, to) => run.length += length,
            _ => self.runs.push(SegmentRun { start, length, segment: length, to }),
        }
    }

    pub fn push(&mut self, datagram: &[u8], to: impl Into<Ends>) {
        self.space(datagram.len()).copy_from_slice(datagram);
        self.commit(datagram.len(), to);
    }

    /// The bytes of all its datagrams.
    pub fn size(&self) -> usize {
        self.runs.last().map_or(0, |run| run.start + run.length)
    }

    /// Whether another datagram like the latest would be too much for one segmented send.
    pub fn is_full(&self) -> bool {
        self.runs.len() >= MOST_SEGMENTS
            || self.runs.last().is_some_and(|run| self.size() + run.segment > LARGEST_RUN)
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn clear(&mut self) {
        self.runs.clear();
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], Ends)> {
        self.runs.iter().flat_map(|run| self.segments(run).map(|datagram| (datagram, run.to)))
    }

    pub(super) fn segments(&self, run: &SegmentRun) -> Chunks<'_, u8> {
        self.bytes[run.start..run.start + run.length].chunks(run.segment)
    }
}

/// A datagram that arrived.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub bytes: &'a [u8],
    pub from: SocketAddr,
    /// The interface and the address that it came to, if the socket reports that.
    pub to: LocalEnd,
}

impl Datagram<'_> {
    /// The way back.
    pub fn ends(&self) -> Ends {
        Ends { peer: self.from, local: self.to }
    }
}

/// What the kernel put in one slot: datagrams of one sender and one length, the last maybe shorter.
#[derive(Clone, Copy, Debug)]
pub(super) struct FilledSlot {
    pub slot: usize,
    pub length: usize,
    pub segment: usize,
    pub from: SocketAddr,
    pub to: LocalEnd,
}

/// The datagrams of one read.
#[derive(Debug)]
pub struct ReceiveBatch {
    /// Left uninitialised, so that a page costs nothing until a datagram lands in it.
    pub(super) slots: Box<[MaybeUninit<u8>]>,
    pub(super) filled: Vec<FilledSlot>,
}

impl ReceiveBatch {
    pub(super) const SLOTS: usize = 8;
    pub(super) const SLOT_SIZE: usize = 1 << 16;

    pub fn new() -> Self {
        Self::with_slots(Self::SLOTS)
    }

    /// Fewer slots take less address space, and more system calls.
    pub fn with_slots(count: usize) -> Self {
        let size = count.clamp(1, Self::SLOTS) * Self::SLOT_SIZE;
        Self { slots: Box::new_uninit_slice(size), filled: Vec::new() }
    }

    pub fn iter(&self) -> impl Iterator<Item = Datagram<'_>> {
        self.filled.iter().flat_map(|&FilledSlot { slot, length, segment, from, to }| {
            let filled = &self.slots[slot * Self::SLOT_SIZE..][..length];
            // SAFETY: an arrival is recorded only for bytes that the kernel wrote.
            let filled = unsafe { std::slice::from_raw_parts(filled.as_ptr().cast(), length) };
            filled.chunks(segment).map(move |bytes| Datagram { bytes, from, to })
        })
    }
}
