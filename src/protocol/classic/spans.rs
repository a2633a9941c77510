//! Between our 64-bit numbers and the wire's lists of wrapping 32-bit ones.

use std::ops::Range;

use crate::wire::classic::{Block, BlockFlow, Items};
use crate::wire::widen;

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
