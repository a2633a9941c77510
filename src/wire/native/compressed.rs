//! The frame that carries deflated pieces.

use crate::wire::{Decoded, Malformed, Reader, Writer, varint_len};

pub(super) const COMPRESSED: u8 = 0x1C;
pub(super) const COMPRESSED_AND_KEPT: u8 = 0x1D;

/// An *entry* is the end of what an earlier frame expanded to, which both sides have kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Compressed<'a> {
    /// The number of the sender's next entry.
    pub entry: u64,
    /// Whether this frame makes that entry.
    pub is_kept: bool,
    /// The entries of its dictionary. Bit `i` stands for `entry - 1 - i`.
    pub sources: u64,
    pub data: &'a [u8],
}

impl<'a> Compressed<'a> {
    /// How far back `sources` reaches, which is what a varint holds.
    pub const REACH: u64 = 56;

    /// The numbers of the entries in its dictionary, oldest first.
    pub fn dictionary(&self) -> impl Iterator<Item = u64> + use<> {
        let Self { entry, sources, .. } = *self;
        (0..Self::REACH)
            .rev()
            .filter(move |bit| sources >> bit & 1 != 0)
            .map(move |bit| entry - 1 - bit)
    }

    /// No fewer bytes than precede the data.
    pub fn overhead(&self) -> usize {
        let length = varint_len(crate::wire::MAX_DATAGRAM as u64);
        2 + varint_len(self.entry) + varint_len(self.span_and_gaps().1) + length
    }

    /// Most of the recent entries are used, so it is shorter to name the others.
    fn span_and_gaps(&self) -> (u8, u64) {
        let span = u64::BITS - self.sources.leading_zeros();
        (span as u8, self.sources ^ ((1 << span) - 1))
    }

    pub(super) fn encode(&self, writer: &mut Writer) {
        let (span, gaps) = self.span_and_gaps();
        writer.u8(if self.is_kept { COMPRESSED_AND_KEPT } else { COMPRESSED });
        writer.varint(self.entry);
        writer.u8(span);
        writer.varint(gaps);
        writer.sized_bytes(self.data);
    }

    pub(super) fn decode(code: u8, reader: &mut Reader<'a>) -> Decoded<Self> {
        let (entry, span, gaps) = (reader.varint()?, u64::from(reader.u8()?), reader.varint()?);
        if span > Self::REACH.min(entry) || gaps >> span != 0 {
            return Err(Malformed("dictionary out of range"));
        }
        let (is_kept, sources) = (code == COMPRESSED_AND_KEPT, gaps ^ ((1 << span) - 1));
        Ok(Self { entry, is_kept, sources, data: reader.sized_bytes()? })
    }
}
