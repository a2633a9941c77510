//! The packets in flight, by a number that is never reused, and which are lost. Loss is found by
//! time alone, with an allowance for reordering that grows as it is seen (RFC 8985, section 6.2).

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::congestion::Stamp;
use crate::protocol::outbox::Payload;
use crate::time::Time;

/// Of an outage's probes, only the newest can still be answered.
const MOST_PINGS_KEPT: usize = 64;
const MOST_LOSSES_KEPT: usize = 4096;
/// How often the queues give back the room that a burst or an outage made them take. Not
/// whenever they are sparse, since a bulk sender's flight empties and fills all the time.
const TRIM_INTERVAL: Duration = Duration::from_secs(5);
/// Packets of one batch share a send time, so their reordering shows no gap.
const LEAST_REORDERING: Duration = Duration::from_micros(100);
const REORDERING_ALWAYS_ALLOWED: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Purpose {
    #[default]
    Data,
    Ping,
    MtuProbe,
}

/// What a framing put in a packet.
#[derive(Clone, Debug, Default)]
pub struct SentFrames {
    pub purpose: Purpose,
    pub payload: Payload,
    /// How much later than its neighbours a repair packet may make it arrive.
    pub repair_lag: Duration,
    /// Its data is under way on another path too, so its loss changes nothing.
    pub is_copy: bool,
}

#[derive(Clone, Debug)]
pub struct SentPacket {
    pub number: u64,
    pub at: Time,
    /// With IP and UDP headers.
    pub size: usize,
    pub stamp: Stamp,
    pub frames: SentFrames,
}

impl SentPacket {
    fn window_bytes(&self) -> usize {
        if self.frames.purpose == Purpose::Data { self.size } else { 0 }
    }
}

#[derive(Clone, Copy, Debug)]
struct Largest {
    number: u64,
    sent_at: Time,
    acknowledged_at: Time,
}

#[derive(Debug, Default)]
pub struct SentPackets {
    /// In order of number. A resolved packet leaves a hole; the first entry is never one.
    flight: VecDeque<(u64, Option<SentPacket>)>,
    /// Kept for a while, since they may only be late.
    lost: VecDeque<SentPacket>,
    largest: Option<Largest>,
    trailing_pings: usize,
    /// The numbers among which pings were dropped for being too many, and are still unanswered.
    dropped_pings: Range<u64>,
    bytes_in_flight: usize,
    /// Acknowledged packets that no unresolved one precedes. Losses are found in order and later
    /// than arrivals, so only these can be set against them.
    passed: u32,
    /// How much later a packet may be sent and still arrive first.
    reordering: Duration,
    next_trim: Option<Time>,
}

impl SentPackets {
    pub fn is_empty(&self) -> bool {
        self.flight.is_empty()
    }

    pub fn bytes_in_flight(&self) -> usize {
        self.bytes_in_flight
    }

    pub fn reordering(&self) -> Duration {
        self.reordering
    }

    /// From this number on.
    pub fn in_flight(&self, first: u64) -> impl Iterator<Item = &SentPacket> {
        let start = self.flight.partition_point(|&(number, _)| number < first);
        self.flight.range(start..).filter_map(|(_, sent)| sent.as_ref())
    }

    pub fn find(&self, number: u64) -> Option<&SentPacket> {
        let index = self.flight.binary_search_by_key(&number, |&(number, _)| number).ok()?;
        self.flight[index].1.as_ref()
    }

    pub fn push(&mut self, sent: SentPacket) {
        let is_ping = sent.frames.purpose == Purpose::Ping;
        self.trailing_pings = if is_ping { self.trailing_pings + 1 } else { 0 };
        self.bytes_in_flight += sent.window_bytes();
        self.flight.push_back((sent.number, Some(sent)));
        if self.trailing_pings.min(self.flight.len()) > MOST_PINGS_KEPT {
            let dropped = self.flight.remove(self.flight.len() - MOST_PINGS_KEPT - 1);
            self.dropped_pings.end = dropped.map_or(0, |(number, _)| number + 1);
            self.drop_holes();
        }
    }

    /// Hands over each packet in `numbers` that was not acknowledged before, with whether it had
    /// been counted as lost. Call [`Self::advance`] after the last range of an acknowledgement.
    pub fn acknowledge(
        &mut self,
        numbers: Range<u64>,
        rtt: Duration,
        mut each: impl FnMut(SentPacket, bool),
    ) {
        let (largest, reordering) = (self.largest, &mut self.reordering);
        let mut hand_over = |sent: SentPacket, was_lost| {
            let overtaker = largest.filter(|largest| largest.number > sent.number);
            if let Some(overtaker) = overtaker.filter(|_| sent.frames.repair_lag.is_zero()) {
                let shown = (overtaker.sent_at - sent.at).mul_f64(1.25);
                let allowed = rtt.max(REORDERING_ALWAYS_ALLOWED);
                *reordering = shown.clamp(LEAST_REORDERING, allowed).max(*reordering);
            }
            each(sent, was_lost);
        };
        let start = self.lost.partition_point(|sent| sent.number < numbers.start);
        let end = self.lost.partition_point(|sent| sent.number < numbers.end);
        self.lost.drain(start..end).for_each(|sent| hand_over(sent, true));

        let start = self.flight.partition_point(|&(number, _)| number < numbers.start);
        let slots = self.flight.range_mut(start..).take_while(|(number, _)| *number < numbers.end);
        for sent in slots.filter_map(|(_, slot)| slot.take()) {
            self.bytes_in_flight -= sent.window_bytes();
            hand_over(sent, false);
        }
        self.drop_holes();
    }

    /// Whether an acknowledgement of the numbers up to `end` is news, but of a dropped ping.
    pub fn is_late_answer(&mut self, end: u64) -> bool {
        let answered = self.dropped_pings.start.max(self.largest.map_or(0, |it| it.number + 1));
        let is_late = answered < end && end <= self.dropped_pings.end;
        if is_late {
            self.dropped_pings.start = end;
        }
        is_late
    }

    /// Notes the newest packet of an acknowledgement. False if a newer one was acknowledged before.
    pub fn advance(&mut self, now: Time, newest: &SentPacket) -> bool {
        let is_news = self.largest.is_none_or(|largest| newest.number > largest.number);
        if is_news {
            self.largest =
                Some(Largest { number: newest.number, sent_at: newest.at, acknowledged_at: now });
        }
        is_news
    }

    /// Takes a packet out as neither acknowledged nor lost.
    pub fn withdraw(&mut self, number: u64) {
        if let Ok(index) = self.flight.binary_search_by_key(&number, |&(number, _)| number) {
            let sent = self.flight.remove(index).and_then(|(_, sent)| sent);
            self.bytes_in_flight -= sent.map_or(0, |sent| sent.window_bytes());
            self.drop_holes();
        }
    }

    /// Empties the flight, because the path that it took is gone.
    pub fn withdraw_all(&mut self) -> Vec<SentPacket> {
        std::mem::take(self).flight.into_iter().filter_map(|(_, sent)| sent).collect()
    }

    /// When the oldest packet counts as lost. That is at once if one sent well after it has been
    /// acknowledged; otherwise a late acknowledgement gets `ack_delay` to come.
    pub fn loss_time(&self, ack_delay: Duration) -> Option<Time> {
        let oldest = self.flight.front()?.1.as_ref()?;
        let largest = self.largest.filter(|largest| largest.number > oldest.number)?;
        let allowance = self.reordering + oldest.frames.repair_lag;
        Some(match allowance.checked_sub(largest.sent_at - oldest.at) {
            None | Some(Duration::ZERO) => largest.acknowledged_at,
            Some(left) => largest.acknowledged_at + left + ack_delay,
        })
    }

    /// The next packet that is lost by `now`.
    pub fn next_lost(&mut self, now: Time, ack_delay: Duration) -> Option<&SentPacket> {
        self.loss_time(ack_delay).filter(|&at| at <= now)?;
        let sent = self.flight.pop_front()?.1?;
        self.bytes_in_flight -= sent.window_bytes();
        self.drop_holes();
        if self.lost.len() == MOST_LOSSES_KEPT {
            self.lost.pop_front();
        }
        self.lost.push_back(sent);
        self.lost.back()
    }

    pub fn take_passed(&mut self) -> u32 {
        std::mem::take(&mut self.passed)
    }

    pub fn forget_losses_before(&mut self, sent_at: Time) {
        while self.lost.front().is_some_and(|sent| sent.at < sent_at) {
            self.lost.pop_front();
        }
    }

    pub fn trim(&mut self, now: Time) {
        if self.next_trim.is_none_or(|at| at <= now) {
            self.flight.shrink_to(2 * self.flight.len() + 8);
            self.lost.shrink_to(2 * self.lost.len());
            self.next_trim = Some(now + TRIM_INTERVAL);
        }
    }

    fn drop_holes(&mut self) {
        while self.flight.front().is_some_and(|(_, sent)| sent.is_none()) {
            self.flight.pop_front();
            self.passed += 1;
        }
    }
}
