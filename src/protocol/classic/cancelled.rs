//! Tells the peer which numbers will never come, in Cancelled chunks, until it acknowledges them.

use std::ops::Range;
use std::time::Duration;

use super::numbering::blocks_for;
use crate::message::Flow;
use crate::protocol::outbox::Skips;
use crate::protocol::path::Path;
use crate::time::Time;
use crate::wire::Writer;
use crate::wire::classic::{BlockFlow, Chunk};

const BYTES_PER_RANGE: usize = 12;
/// The packet's header, the chunk's and its blocks', and a range that wraps.
const OVERHEAD: usize = 48;
/// A list that is too long for one packet gets this many, once a round trip.
const MOST_PAGES: usize = 8;

#[derive(Debug, Default)]
pub struct Cancellations {
    sent_at: Time,
    next_page: usize,
    paged_at: Time,
}

impl Cancellations {
    pub fn repeat_time(&self, skips: &Skips, interval: Duration) -> Option<Time> {
        (!skips.is_empty() && !skips.is_due()).then(|| self.sent_at + interval)
    }

    /// Writes a chunk, if there are skips and it fits.
    pub fn append(&mut self, now: Time, path: &Path, skips: &mut Skips, writer: &mut Writer) {
        if skips.is_empty() {
            return;
        }
        let all =
            || Flow::RELIABLE.into_iter().flat_map(|flow| skips.of(flow).map(move |it| (flow, it)));
        let per_page = (path.packet_size() - OVERHEAD) / BYTES_PER_RANGE;
        let page: Vec<_> = all().skip(self.next_page * per_page).take(per_page).collect();
        let has_more = all().nth((self.next_page + 1) * per_page).is_some();
        let blocks = Flow::RELIABLE.into_iter().flat_map(|flow| {
            // Each range's first number goes as a single: an old peer does not answer a repeated range.
            let split =
                |(_, all): &(Flow, Range<u64>)| [all.start..all.start + 1, all.start + 1..all.end];
            let numbers = page.iter().filter(move |(own, _)| *own == flow).flat_map(split);
            blocks_for(BlockFlow::in_cancelled(flow), numbers)
        });
        let chunk = Chunk::Cancelled(blocks.collect());
        if !page.is_empty() && !writer.attempt(|writer| chunk.encode(writer)) {
            return;
        }
        self.sent_at = now;
        let may_page = self.next_page > 0 || now - self.paged_at >= path.rtt().smoothed();
        if has_more && may_page && skips.is_due() && self.next_page + 1 < MOST_PAGES {
            (self.next_page, self.paged_at) = (self.next_page + 1, now);
        } else {
            self.next_page = 0;
            skips.on_sent();
        }
    }
}
