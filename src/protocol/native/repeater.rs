//! Sending to a peer that keeps radio silence. Nothing is acknowledged, so packets leave at the last
//! known rate, and reliable data is repeated whenever its age has doubled.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::message::{LaneId, NO_LANE};
use crate::protocol::outbox::{Candidate, Outbox, Payload};
use crate::protocol::path::Path;
use crate::time::{Time, earliest, seconds};
use crate::wire::IP_UDP_HEADERS;
use crate::wire::native::{Ack, Signal};

/// Of the last known rate. The rest is for heartbeats, and for an estimate that was a little high.
const RATE_SHARE: f64 = 0.9;
/// A timer that fires late loses no airtime, up to this much.
const CATCH_UP: Duration = Duration::from_millis(2);
/// Losses come in runs, so the first repeat waits at least this long, and two packets more.
const SHORTEST_GAP: Duration = Duration::from_millis(250);
/// One acknowledgement cannot tell of more packets than this on a link that loses any.
const MOST_PACKETS_KEPT: usize = 8192;

/// Repeats by their time, and then in the order of their making.
type Schedule = BTreeMap<(Time, u64), Payload>;

#[derive(Debug, Default)]
pub struct Repeater {
    /// Present while the peer is silent.
    silence: Option<Silence>,
    /// The packets that the peer may still acknowledge once it speaks again, by ascending number.
    sent: VecDeque<(u64, Payload)>,
}

#[derive(Debug)]
struct Silence {
    rate: f64,
    next_slot: Time,
    gap: Duration,
    /// The first two repeats compete with new data. Later ones get only the airtime that is spare.
    pressing: Schedule,
    spare: Schedule,
    scheduled: u64,
    /// When each skip and signal first left, by its lane, kind and place. A span knows that itself.
    first_sent: BTreeMap<(LaneId, u8, u64), Time>,
}

impl Repeater {
    pub fn is_peer_silent(&self) -> bool {
        self.silence.is_some()
    }

    /// Takes over what the path has in flight.
    pub fn begin(&mut self, now: Time, path: &mut Path, outbox: &mut Outbox) {
        let rate = RATE_SHARE * path.rate();
        let two_packets = seconds(2.0 * path.packet_size() as f64 / rate);
        self.silence = Some(Silence {
            rate,
            next_slot: now,
            gap: path.rtt().min_rtt().max(SHORTEST_GAP) + two_packets,
            pressing: Schedule::new(),
            spare: Schedule::new(),
            scheduled: 0,
            first_sent: BTreeMap::new(),
        });
        outbox.begin_outage();
        for packet in path.withdraw_all() {
            self.record(now, packet.number, packet.frames.payload, outbox);
        }
    }

    /// All that waits for a repeat counts as lost, unless it has been acknowledged meanwhile.
    pub fn end(&mut self, now: Time, path: &mut Path, outbox: &mut Outbox) {
        let Some(Silence { pressing, spare, .. }) = self.silence.take() else { return };
        pressing.values().chain(spare.values()).for_each(|it| repeat(now, it, outbox));
        outbox.end_outage();
        path.restart_pto(now);
    }

    /// What should leave next. Unreliable messages need no credit, as on a one-way link.
    pub fn candidate(outbox: &Outbox) -> Option<Candidate> {
        let both = outbox.one_way_candidate().into_iter().chain(outbox.candidate());
        both.max_by_key(|candidate| candidate.priority)
    }

    pub fn next_transmit(&self, path: &Path, outbox: &Outbox) -> Option<Time> {
        let silence = self.silence.as_ref().filter(|_| has_work(outbox))?;
        Some(silence.next_slot.max(path.limit_slot()))
    }

    pub fn on_sent(
        &mut self,
        now: Time,
        (number, length): (u64, usize),
        payload: Payload,
        outbox: &mut Outbox,
    ) {
        if let Some(Silence { next_slot, rate, .. }) = &mut self.silence {
            let airtime = seconds((length + IP_UDP_HEADERS) as f64 / *rate);
            *next_slot = (now - CATCH_UP).max(*next_slot) + airtime;
        }
        self.record(now, number, payload, outbox);
    }

    fn record(&mut self, now: Time, number: u64, mut payload: Payload, outbox: &mut Outbox) {
        let Some(silence) = &mut self.silence else { return };
        payload.spans.retain(|span| outbox.keep_if_reliable(span));
        for &span in &payload.spans {
            silence.schedule(
                now,
                span.first_sent,
                Payload { spans: vec![span], ..Payload::default() },
            );
        }
        for &(lane, signal) in &payload.signals {
            let start = if let Signal::Skip { start, .. } = signal { start } else { 0 };
            let since = silence.first_sent(now, (lane, signal.code(), start));
            let signals = vec![(lane, signal)];
            silence.schedule(now, since, Payload { signals, ..Payload::default() });
        }
        // Only the lowest skips ride on each packet, so they must make way for the later ones.
        for (flow, numbers) in &payload.skips {
            outbox.skips_mut().on_acknowledged(*flow, numbers.clone());
            let since = silence.first_sent(now, (NO_LANE, flow.index() as u8, numbers.end));
            let skips = vec![(*flow, numbers.clone())];
            silence.schedule(now, since, Payload { skips, ..Payload::default() });
        }
        if !(payload.spans.is_empty() && payload.signals.is_empty()) {
            self.sent.push_back((number, payload));
        }
        if self.sent.len() > MOST_PACKETS_KEPT {
            self.sent.pop_front();
        }
    }

    #[inline]
    pub fn on_ack(&mut self, now: Time, ack: &Ack, outbox: &mut Outbox) {
        let Some(largest) = ack.largest().filter(|_| !self.sent.is_empty()) else { return };
        let covered = self.sent.partition_point(|&(number, _)| number <= largest);
        for (number, payload) in self.sent.drain(..covered) {
            let range = ack.received.get(ack.received.partition_point(|it| it.start > number));
            if range.is_some_and(|range| range.contains(&number)) {
                outbox.on_resolved(now, &payload, true);
            }
        }
        if self.sent.is_empty() {
            self.sent = VecDeque::new();
        }
    }

    /// Nothing that left on a closed path will be acknowledged.
    pub fn on_path_closed(&mut self) {
        self.sent = VecDeque::new();
    }

    pub fn next_timer(&self, outbox: &Outbox) -> Option<Time> {
        let Silence { pressing, spare, .. } = self.silence.as_ref()?;
        let first = |schedule: &Schedule| schedule.keys().next().map(|&(at, _)| at);
        earliest([first(pressing), first(spare).filter(|_| !has_work(outbox))])
    }

    pub fn on_timer(&mut self, now: Time, path: &Path, outbox: &mut Outbox) {
        let Some(Silence { pressing, spare, .. }) = &mut self.silence else { return };
        let take_due = |schedule: &mut Schedule| {
            schedule.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove())
        };
        outbox.begin_outage();
        while let Some(due) = take_due(pressing) {
            repeat(now, &due, outbox);
        }
        if has_work(outbox) {
            return;
        }
        // Frees the sender of unreliable messages that may not pass those which lack credit.
        outbox.on_outage(now, std::iter::empty());
        let mut released = 0;
        while released < path.packet_size()
            && let Some(due) = take_due(spare)
        {
            repeat(now, &due, outbox);
            released += due.spans.iter().map(|span| span.length as usize).sum::<usize>();
        }
    }
}

impl Silence {
    fn first_sent(&mut self, now: Time, what: (LaneId, u8, u64)) -> Time {
        *self.first_sent.entry(what).or_insert(now)
    }

    fn schedule(&mut self, now: Time, first_sent: Time, payload: Payload) {
        let age = now - first_sent;
        let schedule = if age < 2 * self.gap { &mut self.pressing } else { &mut self.spare };
        self.scheduled += 1;
        schedule.insert((now + age.max(self.gap), self.scheduled), payload);
    }
}

fn has_work(outbox: &Outbox) -> bool {
    Repeater::candidate(outbox).is_some()
        || !outbox.skips().is_empty()
        || outbox.lanes().signals().next().is_some()
}

fn repeat(now: Time, payload: &Payload, outbox: &mut Outbox) {
    outbox.on_resolved(now, payload, false);
    for (flow, numbers) in &payload.skips {
        outbox.skips_mut().insert(*flow, numbers.clone());
    }
}
