//! Counters, overall and by tag. Each part of a connection keeps its own, and reports add them up.

use std::collections::BTreeMap;

use super::saved::countable;
use crate::stats::{MessageCounts, Stats};

#[derive(Clone, Debug, Default)]
pub struct Counters {
    pub stats: Stats,
    /// Untagged messages count only overall.
    pub by_tag: BTreeMap<u16, MessageCounts>,
}

impl Counters {
    #[inline]
    pub fn count(&mut self, tag: u16, add: impl Fn(&mut MessageCounts)) {
        add(&mut self.stats.messages);
        if tag != 0 {
            add(self.by_tag.entry(tag).or_default());
        }
    }

    /// The overall counters, in the order of [`counters`], and those of each tag; tag 0 stands for all.
    pub fn save(&self) -> (Vec<u64>, Vec<(u16, [u64; 9])>) {
        let tags = [(&0, &self.stats.messages)].into_iter().chain(&self.by_tag);
        let by_tag =
            tags.map(|(&tag, counts)| (tag, fields(&mut counts.clone()).map(|count| *count)));
        (counters(&mut self.stats.clone()).map(|counter| *counter).to_vec(), by_tag.collect())
    }

    pub fn restore(saved: &[u64], by_tag: &[(u16, [u64; 9])]) -> Option<Self> {
        let mut all = Self::default();
        for (counter, &value) in counters(&mut all.stats).into_iter().zip(saved) {
            *counter = countable(value)?;
        }
        for &(tag, values) in by_tag {
            let counts =
                if tag == 0 { &mut all.stats.messages } else { all.by_tag.entry(tag).or_default() };
            for (count, value) in fields(counts).into_iter().zip(values) {
                *count = countable(value)?;
            }
        }
        Some(all)
    }
}

pub fn add_stats(mut sum: Stats, mut other: Stats) -> Stats {
    counters(&mut sum).into_iter().zip(counters(&mut other)).for_each(|(sum, more)| *sum += *more);
    Stats { messages: add_counts(sum.messages, other.messages), ..sum }
}

pub fn add_counts(mut sum: MessageCounts, mut other: MessageCounts) -> MessageCounts {
    fields(&mut sum).into_iter().zip(fields(&mut other)).for_each(|(sum, more)| *sum += *more);
    sum
}

/// The order is part of the saved state: add new counters at the end.
fn counters(stats: &mut Stats) -> [&mut u64; 13] {
    [
        &mut stats.sent_bytes,
        &mut stats.sent_packets,
        &mut stats.retransmitted_packets,
        &mut stats.lost_packets,
        &mut stats.repair_packets,
        &mut stats.received_bytes,
        &mut stats.received_packets,
        &mut stats.repaired_packets,
        &mut stats.duplicate_packets,
        &mut stats.no_room_packets,
        &mut stats.incomplete_packets,
        &mut stats.wire_bytes_sent,
        &mut stats.wire_bytes_received,
    ]
}

fn fields(counts: &mut MessageCounts) -> [&mut u64; 9] {
    let MessageCounts { sent: [a, b, c, d], received: [e, f, g, h], cancelled_packets } = counts;
    [a, b, c, d, e, f, g, h, cancelled_packets]
}
