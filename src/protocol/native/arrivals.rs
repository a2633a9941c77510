//! Which packets have arrived, and when and how to acknowledge them.

use std::collections::VecDeque;
use std::time::Duration;

use crate::protocol::ack_timer::AckTimer;
use crate::protocol::inbox::Inbox;
use crate::protocol::path::{PROMPT_ACK_DELAY, Path};
use crate::protocol::ranges::RangeSet;
use crate::time::Time;
use crate::wire::Writer;
use crate::wire::native::Ack;

/// The replay window. Anything older than this many gaps counts as a duplicate.
const GAPS_KEPT: usize = 4096;
/// So does a packet that has been overtaken by this much. A lost packet's gap never fills,
/// so a lossy link would otherwise creep up to the limit above.
const GAP_LIFETIME: Duration = Duration::from_secs(60);
/// Each arrival is reported this often, so lost acknowledgements cause no resends.
const REPORTS_PER_ARRIVAL: usize = 32;
/// The sender measures the link from the first packets, one by one.
const PACKETS_ACKNOWLEDGED_AT_ONCE: u64 = 16;
const MOST_PACKETS_PER_ACK: usize = 32;
const LONGEST_ACK: usize = 400;
/// Enough for one range, whatever the numbers.
const SHORTEST_ACK: usize = 40;
const SMALL_PACKET: usize = 500;
const THIN_ACK_DELAY: Duration = Duration::from_millis(100);
const SHORTEST_ACK_DELAY: Duration = Duration::from_millis(10);

/// How long the acknowledgement of a lone packet is held back, to share a packet with a reply.
pub fn lazy_ack_delay(packet_size: usize, rtt: Duration) -> Duration {
    let longest = if packet_size < SMALL_PACKET { THIN_ACK_DELAY } else { PROMPT_ACK_DELAY };
    rtt.clamp(SHORTEST_ACK_DELAY, longest)
}

/// What a packet asks of the receiver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Elicits {
    #[default]
    Nothing,
    /// A gap before it may still be filled by a repair packet.
    LazyAck,
    Ack,
    ImmediateAck,
}

#[derive(Debug, Default)]
pub struct Arrivals {
    received: RangeSet,
    /// Read only in part: never acknowledged, but not to be read again.
    rejected: RangeSet,
    floor: u64,
    /// The gaps below this number are forgotten at this time.
    gaps_expire: Option<(u64, Time)>,
    /// The highest packet that asks for acknowledgement, and when it came.
    largest: Option<(u64, Time)>,
    /// For each recent acknowledgement, the lowest number that was news in it.
    reported: VecDeque<u64>,
    lowest_unreported: Option<u64>,
    unreported_bytes: usize,
    eliciting_packets: u64,
    /// A wrapping count of the packets that were rebuilt.
    repaired: u8,
    timer: AckTimer,
    longest_delay: Option<Duration>,
}

impl Arrivals {
    /// For a connection that has had every packet below `end`, or no longer wants it.
    pub fn starting_at(end: u64) -> Self {
        Self { floor: end, ..Self::default() }
    }

    pub fn set_longest_delay(&mut self, delay: Option<Duration>) {
        self.longest_delay = delay;
    }

    /// One past the highest number so far.
    pub fn end(&self) -> u64 {
        self.received.end().max(self.floor)
    }

    pub fn is_new(&self, number: u64) -> bool {
        number >= self.floor && !self.received.contains(number) && !self.rejected.contains(number)
    }

    pub fn record_rejected(&mut self, number: u64) {
        self.rejected.insert(number..number + 1);
        self.floor = self.floor.max(self.rejected.keep_highest(GAPS_KEPT).unwrap_or(0));
    }

    pub fn record(&mut self, now: Time, path: &Path, number: u64, length: usize, asks: Elicits) {
        let is_out_of_turn = number != self.end();
        self.received.insert(number..number + 1);
        if is_out_of_turn {
            self.forget_old_gaps(now);
        }
        if asks == Elicits::Nothing {
            return;
        }
        if self.largest.is_none_or(|(largest, _)| number > largest) {
            self.largest = Some((number, now));
        }
        self.lowest_unreported = Some(self.lowest_unreported.map_or(number, |low| low.min(number)));
        self.unreported_bytes += length;
        self.eliciting_packets += 1;

        // The peer's packets may be smaller than ours.
        let full_packets = self.unreported_bytes / length.max(SMALL_PACKET * 2);
        let cap = self.longest_delay.unwrap_or(Duration::MAX);
        let spacing = path.ack_spacing().min(cap);
        if full_packets >= MOST_PACKETS_PER_ACK {
            self.timer.request_now();
        } else if asks == Elicits::ImmediateAck
            || self.eliciting_packets <= PACKETS_ACKNOWLEDGED_AT_ONCE
        {
            self.timer.request_spaced(now, spacing);
        } else if full_packets >= 2 || (is_out_of_turn && asks == Elicits::Ack) {
            self.timer.request_spaced(now, path.prompt_ack_delay().min(cap).max(spacing));
        } else {
            let delay = lazy_ack_delay(length, path.rtt().smoothed()).min(cap);
            self.timer.request_within(now, delay.max(self.timer.wait_for(now, spacing)));
        }
    }

    fn forget_old_gaps(&mut self, now: Time) {
        self.floor = self.floor.max(self.received.keep_highest(GAPS_KEPT).unwrap_or(0));
        if let Some((end, _)) = self.gaps_expire.take_if(|&mut (_, at)| at <= now) {
            let end = self.lowest_to_report().map_or(end, |lowest| lowest.min(end));
            self.received.remove(0..end);
            self.floor = self.floor.max(end);
        }
        self.gaps_expire.get_or_insert((self.received.end(), now + GAP_LIFETIME));
    }

    fn lowest_to_report(&self) -> Option<u64> {
        self.reported.iter().copied().chain(self.lowest_unreported).min()
    }

    pub fn record_repaired(&mut self, now: Time, path: &Path, number: u64, length: usize) {
        self.record(now, path, number, length, Elicits::LazyAck);
        self.repaired = self.repaired.wrapping_add(1);
    }

    pub fn request_ack(&mut self) {
        self.timer.request_now();
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.timer.deadline()
    }

    pub fn on_timer(&mut self, now: Time) {
        self.timer.on_timer(now);
    }

    pub fn is_ack_due(&self) -> bool {
        self.timer.is_due()
    }

    /// Writes an acknowledgement if there is any news, due or not, and room for one.
    pub fn write_ack(&mut self, now: Time, path: &Path, inbox: &mut Inbox, writer: &mut Writer) {
        if !self.timer.is_pending() || writer.room() < SHORTEST_ACK {
            return;
        }
        let longest = writer.room().min(path.packet_size() / 3);
        self.fitting_ack(now, inbox.advertise(0), longest).encode(writer);
        self.on_ack_sent(now);
    }

    /// It leaves out the oldest ranges if they do not fit; the peer then merely resends more.
    pub fn fitting_ack(&self, now: Time, window: usize, longest: usize) -> Ack {
        let longest = longest.min(LONGEST_ACK);
        let mut ack = self.ack(now, window, 4 * longest);
        let mut scratch = [0; LONGEST_ACK];
        while ack.received.len() > 1
            && !Writer::new(&mut scratch[..longest]).attempt(|attempt| ack.encode(attempt))
        {
            ack.received.truncate(ack.received.len() * 3 / 4);
        }
        ack
    }

    /// Lists up to `most_ranges`, highest first.
    fn ack(&self, now: Time, window: usize, most_ranges: usize) -> Ack {
        let (end, arrived) = self.largest.map_or((0, now), |(number, at)| (number + 1, at));
        let lowest = self.lowest_to_report().unwrap_or(0);
        let received = (self.received.iter().rev())
            .skip_while(|range| range.start >= end)
            .take_while(|range| range.end > lowest)
            .map(|range| range.start.max(lowest)..range.end.min(end));
        Ack {
            arrival_micros: arrived.as_micros() as u32,
            delay_micros: (now - arrived).as_micros() as u64,
            window: window as u64,
            repaired: self.repaired,
            received: received.take(most_ranges).collect(),
        }
    }

    fn on_ack_sent(&mut self, now: Time) {
        self.reported.extend(self.lowest_unreported.take());
        if self.reported.len() > REPORTS_PER_ARRIVAL {
            self.reported.pop_front();
        }
        self.unreported_bytes = 0;
        self.timer.on_sent(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Settings;

    /// One packet a second for 1,000 s, and every other is lost.
    fn after_losses(acknowledges: bool) -> Arrivals {
        let path = Path::new(Time::ZERO, ([192, 0, 2, 1], 7000).into(), &Settings::default());
        let mut arrivals = Arrivals::default();
        for number in (0..1000).step_by(2) {
            let now = Time::ZERO + Duration::from_secs(number);
            arrivals.record(now, &path, number, 100, Elicits::Ack);
            if acknowledges {
                arrivals.on_ack_sent(now);
            }
        }
        arrivals
    }

    #[test]
    fn a_gap_is_forgotten_after_a_minute_or_two() {
        let arrivals = after_losses(true);
        assert!(arrivals.received.range_count() <= 64);
        assert!((0..1000).step_by(2).all(|number| !arrivals.is_new(number)));
        assert!((939..1000).step_by(2).all(|number| arrivals.is_new(number)));
    }

    #[test]
    fn what_arrived_in_radio_silence_is_kept_until_it_is_acknowledged() {
        assert_eq!(after_losses(false).ack(Time::ZERO, 0, 1000).received.len(), 500);
    }
}
