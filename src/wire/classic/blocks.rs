//! The lists of sequence numbers inside SAck and Cancelled chunks.

use crate::message::Flow;
use crate::wire::{Decoded, Malformed, Reader, Writer};

const RANGES: u8 = 0x10;
const SINGLES: u8 = 0x20;
const BLOCK_HEADER: usize = 3;

/// A block's flow code, whose meaning depends on the chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockFlow(pub u8);

impl BlockFlow {
    pub fn in_sack(flow: Flow) -> Self {
        Self(if flow.is_sequenced() { 0x02 } else { 0x04 })
    }

    pub fn in_cancelled(flow: Flow) -> Self {
        Self(if flow.is_sequenced() { 0x01 } else { 0x02 })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Items {
    /// First and last, inclusive.
    Ranges(Vec<(u32, u32)>),
    Singles(Vec<u32>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub flow: BlockFlow,
    pub items: Items,
}

impl Block {
    /// Every item as its first and last number.
    pub fn spans(&self) -> impl Iterator<Item = (u32, u32)> {
        let (ranges, singles) = match &self.items {
            Items::Ranges(ranges) => (ranges.as_slice(), [].as_slice()),
            Items::Singles(singles) => ([].as_slice(), singles.as_slice()),
        };
        ranges.iter().copied().chain(singles.iter().map(|&single| (single, single)))
    }

    /// Reads to the end, skipping blocks of unknown kinds.
    pub(super) fn decode_all(reader: &mut Reader) -> Decoded<Vec<Self>> {
        let mut blocks = Vec::new();
        while !reader.is_empty() {
            let code = reader.u8()?;
            let length = usize::from(reader.u16()?).checked_sub(BLOCK_HEADER);
            let mut body = Reader::new(reader.bytes(length.ok_or(Malformed("block too short"))?)?);
            let mut items = match code & 0xF0 {
                RANGES => Items::Ranges(Vec::new()),
                SINGLES => Items::Singles(Vec::new()),
                _ => continue,
            };
            while !body.is_empty() {
                match &mut items {
                    Items::Ranges(ranges) => ranges.push((body.u32()?, body.u32()?)),
                    Items::Singles(singles) => singles.push(body.u32()?),
                }
            }
            blocks.push(Self { flow: BlockFlow(code & 0x0F), items });
        }
        Ok(blocks)
    }

    pub(super) fn encode(&self, writer: &mut Writer) {
        let start = writer.position();
        let is_ranges = matches!(self.items, Items::Ranges(_));
        writer.u8(self.flow.0 | if is_ranges { RANGES } else { SINGLES });
        writer.u16(0);
        for (first, last) in self.spans() {
            writer.u32(first);
            if is_ranges {
                writer.u32(last);
            }
        }
        writer.patch_length(start + 1, start);
    }
}
