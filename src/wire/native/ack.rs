//! The frame that says which packets arrived, and when.

use std::ops::Range;

use crate::wire::{Decoded, Malformed, Reader, Writer, varint_len};

pub(super) const ACK_WITH_RUNS: u8 = 0x02;
pub(super) const ACK_WITH_BITMAP: u8 = 0x03;
const WINDOW_UNIT: u64 = 1024;
const DELAY_UNIT_MICROS: u64 = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ack {
    /// When the largest packet arrived, on the receiver's clock.
    pub arrival_micros: u32,
    /// How long ago that was.
    pub delay_micros: u64,
    /// Room for new messages, in bytes.
    pub window: u64,
    /// A wrapping count of the packets that were rebuilt from repair packets.
    pub repaired: u8,
    /// Packet numbers, highest first, with gaps between the ranges. Empty in a bare window update.
    pub received: Vec<Range<u64>>,
}

impl Ack {
    pub fn largest(&self) -> Option<u64> {
        self.received.first().map(|range| range.end - 1)
    }

    pub(super) fn decode(code: u8, reader: &mut Reader) -> Decoded<Self> {
        let end = reader.varint()?;
        let arrival_micros = reader.u32()?;
        let delay_micros = reader.varint()?.saturating_mul(DELAY_UNIT_MICROS);
        let window = reader.varint()?.saturating_mul(WINDOW_UNIT);
        let repaired = reader.u8()?;
        let list = reader.sized_bytes()?;
        let received =
            if code == ACK_WITH_RUNS { decode_runs(end, list)? } else { decode_bitmap(end, list)? };
        Ok(Self { arrival_micros, delay_micros, window, repaired, received })
    }

    /// Lists the packets in whichever form is shorter.
    pub fn encode(&self, writer: &mut Writer) {
        let end = self.received.first().map_or(0, |range| range.end);
        let span = self.received.last().map_or(0, |range| end - range.start);
        let runs_length: usize = self.runs().map(varint_len).sum();
        let as_runs = runs_length as u64 <= span.div_ceil(8);
        writer.u8(if as_runs { ACK_WITH_RUNS } else { ACK_WITH_BITMAP });
        writer.varint(end);
        writer.u32(self.arrival_micros);
        writer.varint(self.delay_micros / DELAY_UNIT_MICROS);
        // Rounded up, so that a window that is open at all stays open.
        writer.varint(self.window.div_ceil(WINDOW_UNIT));
        writer.u8(self.repaired);
        if as_runs {
            writer.varint(runs_length as u64);
            self.runs().for_each(|run| writer.varint(run));
        } else {
            let mut bitmap = vec![0; span.div_ceil(8) as usize];
            for number in self.received.iter().cloned().flatten() {
                let bit = (end - 1 - number) as usize;
                bitmap[bit / 8] |= 1 << (bit % 8);
            }
            writer.sized_bytes(&bitmap);
        }
    }

    /// Lengths of received and missing runs in turn, downwards.
    fn runs(&self) -> impl Iterator<Item = u64> {
        self.received.iter().enumerate().flat_map(|(index, range)| {
            let gap = index.checked_sub(1).map(|above| self.received[above].start - range.end);
            gap.into_iter().chain([range.end - range.start])
        })
    }
}

const BELOW_ZERO: Malformed = Malformed("acknowledgement reaches below packet 0");

fn decode_runs(mut end: u64, list: &[u8]) -> Decoded<Vec<Range<u64>>> {
    let mut reader = Reader::new(list);
    let mut received = Vec::new();
    let mut arrived = true;
    while !reader.is_empty() {
        let start = end.checked_sub(reader.varint()?).ok_or(BELOW_ZERO)?;
        if start == end {
            return Err(Malformed("empty run"));
        }
        if arrived {
            received.push(start..end);
        }
        (end, arrived) = (start, !arrived);
    }
    Ok(received)
}

fn decode_bitmap(end: u64, bitmap: &[u8]) -> Decoded<Vec<Range<u64>>> {
    let mut received: Vec<Range<u64>> = Vec::new();
    for bit in (0..bitmap.len() * 8).filter(|bit| bitmap[bit / 8] & (1 << (bit % 8)) != 0) {
        let number = end.checked_sub(bit as u64 + 1).ok_or(BELOW_ZERO)?;
        match received.last_mut() {
            Some(range) if range.start == number + 1 => range.start = number,
            _ => received.push(number..number + 1),
        }
    }
    Ok(received)
}
