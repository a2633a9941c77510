//! Carries packets over a [`Route`]. Each meets the policer, the queue, the bottleneck, loss and
//! delay, in that order. Direction 0 is up, from the clients.

use std::collections::VecDeque;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::route::{Route, Slots, TRACE_BYTES};
use crate::endpoint::Link;
use crate::settings::LinkModel;
use crate::time::{Time, seconds};
use crate::wire::IP_UDP_HEADERS;

/// Even the shortest queue holds four full packets.
const SMALLEST_QUEUE_BYTES: f64 = 6000.0;
const MOST_RETRIES: u32 = 10;

struct Queued<P> {
    packet: P,
    size: usize,
    since: Time,
    airtime: Duration,
}

struct Direction<P> {
    queue: VecDeque<Queued<P>>,
    queued_bytes: usize,
    queued_airtime: Duration,
    /// Decides which packets are lost.
    losses: Link<()>,
    /// What has passed the bottleneck.
    under_way: Link<P>,
    last_arrival: Time,
    /// When the policer's bucket will be full again.
    bucket_full: Time,
    /// The bytes of the trace that are used or gone by.
    trace_position: usize,
}

/// A bottleneck. In half duplex both directions use the first.
#[derive(Clone, Copy, Default)]
struct Channel {
    busy_until: Time,
    /// The direction that has the turn, and since when.
    turn: Option<(usize, Time)>,
}

pub struct Medium<P> {
    start: Time,
    directions: [Direction<P>; 2],
    channels: [Channel; 2],
    rng: StdRng,
}

impl<P: Clone> Medium<P> {
    pub fn new(start: Time, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let directions = [(); 2].map(|()| Direction {
            queue: VecDeque::new(),
            queued_bytes: 0,
            queued_airtime: Duration::ZERO,
            losses: Link::new(LinkModel::default(), rng.random()),
            under_way: Link::new(LinkModel::default(), rng.random()),
            last_arrival: start,
            bucket_full: start,
            trace_position: 0,
        });
        Self { start, directions, channels: Default::default(), rng }
    }

    /// Takes a packet with `length` bytes of UDP payload.
    pub fn send(&mut self, now: Time, route: &Route, direction: usize, length: usize, packet: P) {
        self.serve(now, route);
        let (size, rate) = (length + IP_UDP_HEADERS, route.rate(direction));
        let backlog = self.backlog(now, route, direction);
        let own = &mut self.directions[direction];
        if let Some(policer) = route.policer {
            let full = own.bucket_full.max(now) + seconds(size as f64 / policer.rate);
            if full - now > seconds(policer.burst / policer.rate) {
                return;
            }
            own.bucket_full = full;
        }
        let longest = [route.up, route.down][direction].queue;
        let is_full = match route.queue_bytes {
            Some(most) => own.queued_bytes + size > most,
            None => {
                rate.is_some_and(|it| backlog > longest.max(seconds(SMALLEST_QUEUE_BYTES / it)))
            }
        };
        if !is_full {
            let airtime = route.per_packet + seconds(rate.map_or(0.0, |rate| size as f64 / rate));
            own.queued_bytes += size;
            own.queued_airtime += airtime;
            own.queue.push_back(Queued { packet, size, since: now, airtime });
        }
    }

    /// Takes the next packet that has arrived by `now`.
    pub fn receive(&mut self, now: Time, route: &Route) -> Option<P> {
        self.serve(now, route);
        self.directions.iter_mut().find_map(|direction| direction.under_way.receive(now))
    }

    pub fn next_event(&self, route: &Route) -> Option<Time> {
        let arrivals = self.directions.iter().map(|direction| direction.under_way.next_arrival());
        arrivals.chain([0, 1].map(|direction| self.ready(route, direction))).flatten().min()
    }

    /// The airtime that is ahead of a packet sent now.
    pub fn backlog(&self, now: Time, route: &Route, direction: usize) -> Duration {
        let is_one_queue = route.half_duplex && route.turns.is_none();
        let queues = [0, 1].into_iter().filter(|&index| index == direction || is_one_queue);
        let queued: Duration = queues.map(|index| self.directions[index].queued_airtime).sum();
        queued + (self.channels[channel_of(route, direction)].busy_until - now)
    }

    /// When the first packet of a direction could begin.
    fn ready(&self, route: &Route, direction: usize) -> Option<Time> {
        let since = self.directions[direction].queue.front()?.since;
        Some(since.max(self.channels[channel_of(route, direction)].busy_until))
    }

    fn serve(&mut self, now: Time, route: &Route) {
        while let Some((at, direction)) = self.next_to_send(route).filter(|&(at, _)| at <= now) {
            let channel = &mut self.channels[channel_of(route, direction)];
            let outage = route.holds.then(|| route.outage_left(at - self.start)).flatten();
            let has_turn = channel.turn.is_some_and(|(owner, _)| owner == direction);
            if let Some(left) = outage {
                channel.busy_until = at + left;
            } else if let Some(turns) = route.turns.filter(|_| !has_turn) {
                channel.busy_until = at + turns.turnaround;
                channel.turn = Some((direction, channel.busy_until));
            } else {
                self.transmit(at, route, direction);
            }
        }
    }

    /// First come, first served; but a radio keeps its turn while it has packets.
    fn next_to_send(&self, route: &Route) -> Option<(Time, usize)> {
        let ready = [0, 1].map(|direction| self.ready(route, direction));
        if let (Some(turns), Some((owner, since)), [Some(up), Some(down)]) =
            (route.turns, self.channels[0].turn, ready)
            && up == down
        {
            return Some((up, if up - since < turns.longest { owner } else { 1 - owner }));
        }
        let order =
            |index: usize| Some((ready[index]?, self.directions[index].queue[0].since, index));
        [0, 1].into_iter().filter_map(order).min().map(|(at, _, direction)| (at, direction))
    }

    fn transmit(&mut self, at: Time, route: &Route, direction: usize) {
        let (model, start) = ([route.up, route.down][direction], self.start);
        let own = &mut self.directions[direction];
        let Some(queued) = own.queue.pop_front() else { return };
        own.queued_bytes -= queued.size;
        own.queued_airtime -= queued.airtime;
        own.losses.model = LinkModel { loss: model.loss, burst: model.burst, ..Default::default() };
        let intact = (1.0 - route.bit_errors).powi(8 * queued.size as i32);

        let (mut sent, mut retries) = (at, 0);
        let arrives = loop {
            sent = start + own.pass(route, direction, &queued, sent - start);
            if !route.holds && route.outage_left(sent - start).is_some() {
                break false;
            }
            own.losses.send(at, 0, ());
            let arrives = own.losses.receive(at).is_some() && self.rng.random_bool(intact);
            if arrives || !route.retries || retries == MOST_RETRIES {
                break arrives;
            }
            retries += 1;
        };
        self.channels[channel_of(route, direction)].busy_until = sent;
        if arrives {
            let extra = route.extra_delay.as_ref().map_or(Duration::ZERO, |(step, delays)| {
                delays[(sent - start).div_duration_f64(*step) as usize % delays.len()]
            });
            // Only jitter reorders.
            own.last_arrival =
                own.last_arrival.max(sent + (model.delay + extra) * (1 + 2 * retries));
            let LinkModel { jitter, duplicates, .. } = model;
            own.under_way.model = LinkModel { jitter, duplicates, ..Default::default() };
            own.under_way.send(own.last_arrival, 0, queued.packet);
        }
    }
}

impl<P> Direction<P> {
    /// When a packet that begins at `at` has passed the bottleneck.
    fn pass(&mut self, route: &Route, index: usize, queued: &Queued<P>, at: Duration) -> Duration {
        if let Some(trace) = route.traces.as_ref().map(|traces| &traces[index]) {
            let moment = |position: usize| {
                let count = position / TRACE_BYTES;
                trace[trace.len() - 1] * (count / trace.len()) as u32 + trace[count % trace.len()]
            };
            while moment(self.trace_position) < at {
                self.trace_position = (self.trace_position + 1).next_multiple_of(TRACE_BYTES);
            }
            self.trace_position += queued.size;
            return moment(self.trace_position - 1);
        }
        let Some(Slots { frame, open }) = route.slots else { return at + queued.airtime };
        // In the time that is open to this direction, the packet just takes its airtime.
        let shift = frame / 2 * index as u32;
        let [frame, open, at] = [frame, open, at + shift].map(|time| time.as_nanos() as u64);
        let end = at / frame * open + (at % frame).min(open) + queued.airtime.as_nanos() as u64;
        Duration::from_nanos(end / open * frame + end % open) - shift
    }
}

fn channel_of(route: &Route, direction: usize) -> usize {
    if route.half_duplex { 0 } else { direction }
}
