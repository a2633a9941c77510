//! The classic framing numbers fragments, not messages, and in wrapping 32 bits where we have 64.

use std::ops::Range;

use crate::protocol::outbox::{Label, OutgoingMessage, Rules};
use crate::wire::classic::{Block, BlockFlow, DATA_OVERHEAD, Items};
use crate::wire::widen;

/// A message is a run of consecutive numbers, so those of one flow must not interleave. The
/// sender has a flow control of its own.
pub fn rules(packet_size: usize) -> Rules {
    Rules {
        number_at: tsn_at,
        skip_end,
        reach: 1 << 31,
        piece_size: Some((packet_size - DATA_OVERHEAD) as u16),
        bundles: false,
        interleaves: false,
        needs_credit: false,
        acknowledges_unreliable: false,
        ..Rules::default()
    }
}

/// The number of the fragment that holds the byte at `offset`.
pub fn tsn_at(label: &Label, offset: usize) -> u64 {
    label.number + label.piece_size.map_or(0, |size| (offset / usize::from(size)) as u64)
}

/// Only a cancelled fragment tells the peer that the rest of a half-sent message will never come.
fn skip_end(message: &OutgoingMessage) -> u64 {
    tsn_at(&message.label, message.sent - 1) + 1 + u64::from(message.unsent() > 0)
}

/// The numbers from `first` to `last`, taken to lie around `near`.
pub fn widen_span((first, last): (u32, u32), near: u64) -> Option<Range<u64>> {
    let start = widen(first, near)?;
    let further = last.wrapping_sub(first);
    (further < 1 << 31).then(|| start..start + u64::from(further) + 1)
}

/// Old peers ignore a range that wraps and never finish one that ends at the highest number, so
/// that number always goes alone.
pub fn blocks_for(flow: BlockFlow, numbers: impl Iterator<Item = Range<u64>>) -> Vec<Block> {
    let (mut ranges, mut singles) = (Vec::new(), Vec::new());
    for Range { mut start, end } in numbers {
        while start < end {
            let highest = start | u64::from(u32::MAX);
            let stop = if start == highest { start + 1 } else { end.min(highest) };
            if stop - start == 1 {
                singles.push(start as u32);
            } else {
                ranges.push((start as u32, (stop - 1) as u32));
            }
            start = stop;
        }
    }
    let lists = [Items::Ranges(ranges), Items::Singles(singles)];
    let blocks = lists.into_iter().map(|items| Block { flow, items });
    blocks.filter(|block| block.spans().next().is_some()).collect()
}
