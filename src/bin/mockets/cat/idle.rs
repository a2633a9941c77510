//! Decides when a peer that does not say so has stopped sending. Closing too early would cut its
//! data off.

use std::time::{Duration, Instant};

use mockets::Health;

use crate::interrupt::TICK;

/// A full packet has about this many times the bytes of the exchange that measured the round trip,
/// so it cannot take longer to arrive than this many round trips.
const ROUND_TRIPS_PER_PACKET: u32 = 15;
/// A peer that never sent data may have exited without closing, so its silence is not waited out.
const PATIENCE_BEFORE_DATA: Duration = Duration::from_secs(10);
/// A longer gap between two packets is an outage, not a slow link.
const LONGEST_GAP: Duration = Duration::from_secs(30);

pub struct IdleTimer {
    /// The option `--wait`.
    wait: Duration,
    expects_heartbeats: bool,
    /// When data last moved in either direction.
    last_busy: Instant,
    received_packets: u64,
    /// When the last packet came, if it left a message incomplete.
    incomplete_since: Option<Instant>,
    /// The recent gaps between the packets of one message. Only the link can have caused those.
    packet_gap: Duration,
}

impl IdleTimer {
    pub fn new(now: Instant, wait: Duration, expects_heartbeats: bool) -> Self {
        Self {
            wait,
            expects_heartbeats,
            last_busy: now,
            received_packets: 0,
            incomplete_since: None,
            packet_gap: Duration::ZERO,
        }
    }

    /// Call it every [`TICK`]. `is_busy` says that this end is still sending or writing out.
    pub fn has_expired(
        &mut self,
        now: Instant,
        is_busy: bool,
        received_packets: u64,
        health: &Health,
    ) -> bool {
        let has_received = received_packets != self.received_packets;
        if has_received {
            let gap = self.incomplete_since.map_or(Duration::ZERO, |since| now - since);
            self.packet_gap = gap.min(LONGEST_GAP).max(self.packet_gap * 3 / 4);
            self.incomplete_since = health.awaits_data.then_some(now);
            self.received_packets = received_packets;
        }
        if is_busy || has_received || health.awaits_data {
            self.last_busy = now;
            return false;
        }
        let needed =
            if self.wait.is_zero() { self.wait } else { self.wait.max(2 * self.packet_gap) };
        // `last_busy` is noticed late, and the first heartbeat after it must not just miss.
        let doubtful = self.doubtful_silence(health).saturating_sub((2 * TICK).min(needed / 4));
        (now - self.last_busy).saturating_sub(doubtful) >= needed
    }

    /// How much of the peer's silence may hide data: behind an outage, or in a packet that is still
    /// crossing a slow link. Only a heartbeat shows that the link is up and has nothing to carry.
    fn doubtful_silence(&self, health: &Health) -> Duration {
        let round_trip = health.round_trip.unwrap_or_default();
        let packet_time = (round_trip * ROUND_TRIPS_PER_PACKET).min(LONGEST_GAP);
        health.silence.min(match (self.expects_heartbeats, self.received_packets) {
            (false, _) => packet_time,
            (true, 0) => packet_time.max(PATIENCE_BEFORE_DATA),
            (true, _) => Duration::MAX,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Clone, Copy, PartialEq)]
    enum Arrival {
        Heartbeat,
        Part,
        Whole,
    }
    use Arrival::{Heartbeat, Part, Whole};

    /// The tick at which a timer of one second expires, given what arrives at which tick.
    fn expiry(expects_heartbeats: bool, arrivals: &[(u32, Arrival)]) -> Option<u32> {
        let start = Instant::now();
        let mut timer = IdleTimer::new(start, Duration::from_secs(1), expects_heartbeats);
        let (mut health, mut packets) = (Health::default(), 0);
        health.round_trip = Some(4 * TICK);
        (1..1000).find(|&tick| {
            health.silence += TICK;
            for &(_, arrival) in arrivals.iter().filter(|(at, _)| *at == tick) {
                health.silence = Duration::ZERO;
                if arrival != Heartbeat {
                    (packets, health.awaits_data) = (packets + 1, arrival == Part);
                }
            }
            timer.has_expired(start + tick * TICK, false, packets, &health)
        })
    }

    #[test]
    fn a_heartbeat_after_the_wait_ends_it() {
        assert_eq!(expiry(true, &[(9, Heartbeat)]), Some(10));
        assert_eq!(expiry(true, &[(5, Whole), (15, Heartbeat)]), Some(15));
    }

    #[test]
    fn an_outage_is_waited_out_once_the_peer_has_sent_data() {
        assert_eq!(expiry(true, &[(5, Whole), (500, Heartbeat)]), Some(500));
        assert_eq!(expiry(true, &[]), Some(108));
    }

    #[test]
    fn a_slow_first_packet_is_waited_for_even_without_heartbeats() {
        assert_eq!(expiry(true, &[(30, Whole), (40, Heartbeat)]), Some(40));
        assert!(expiry(false, &[(30, Whole)]).is_some_and(|tick| tick > 60));
    }

    #[test]
    fn gaps_inside_a_message_stretch_the_wait_and_pauses_between_messages_do_not() {
        let heartbeats = (1..100).map(|second| (10 * second + 1, Heartbeat));
        let with = |data: [_; 2]| heartbeats.clone().chain(data).collect::<Vec<_>>();
        assert_eq!(expiry(true, &with([(1, Part), (31, Whole)])), Some(91));
        assert_eq!(expiry(true, &with([(1, Whole), (10, Whole)])), Some(21));
    }
}
