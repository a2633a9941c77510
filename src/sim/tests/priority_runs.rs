//! Over random flows, lanes, sizes, priorities, fades and outages: no data leaves, new or resent,
//! while a more urgent message waits that may leave. `make simulate` runs this for long.

use std::collections::BTreeSet;

use rand::RngExt;
use rand::rngs::StdRng;

use super::{classic, native};
use crate::message::{Flow, LaneId, MessageId, NO_LANE, SendOptions};
use crate::protocol::Connection;
use crate::sim::random_link::{log_uniform, random_route};
use crate::sim::{Network, for_each_seed, secs};
use crate::time::seconds;
use crate::wire::classic::{Chunk, Packet};
use crate::wire::native::{Frame, Frames, HEADER_LENGTH, is_native};

const PRIORITIES: [u8; 5] = [0, 1, 5, 9, 255];

/// Its tag is its id.
#[derive(Clone, Copy, Debug)]
struct Sent {
    id: MessageId,
    lane: LaneId,
    flow: Flow,
    priority: u8,
}

#[derive(Default)]
struct Model {
    is_classic: bool,
    sent: Vec<Sent>,
    /// The messages that are not wholly transmitted.
    waiting: BTreeSet<MessageId>,
    /// How often data left while something else waited.
    choices: u64,
}

impl Model {
    /// Whether `later` can be delivered only after `earlier` has left. The old wire also cannot
    /// interleave two messages of one flow.
    fn holds_up(&self, earlier: &Sent, later: &Sent, is_begun: bool) -> bool {
        let are_ordered = earlier.flow.is_sequenced() && later.flow.is_sequenced();
        let is_pinned = self.is_classic && earlier.flow == later.flow && is_begun;
        earlier.lane == later.lane
            && (are_ordered && earlier.id < later.id || is_pinned && earlier.id != later.id)
    }

    fn waiting(&self) -> impl Iterator<Item = &Sent> {
        self.waiting.iter().map(|&id| &self.sent[id as usize - 1])
    }

    fn update(&mut self, sender: &Connection) {
        self.waiting.retain(|&id| sender.progress(id).is_some_and(|it| it.sent < it.size));
    }

    /// Those that wait for nothing but their turn.
    fn free_to_leave(&self, sender: &Connection) -> Vec<Sent> {
        let is_begun = |it: &Sent| sender.progress(it.id).is_some_and(|it| it.sent > 0);
        let is_free =
            |it: &&Sent| !self.waiting().any(|other| self.holds_up(other, it, is_begun(other)));
        self.waiting().filter(is_free).copied().collect()
    }

    /// Checks data that has left although all of `passed` could have.
    fn check(&mut self, (id, is_probe): (MessageId, bool), passed: &[Sent], is_outage: bool) {
        let left = self.sent[id as usize - 1];
        let inherited = self.sent.iter().filter(|it| self.holds_up(&left, it, true));
        let priority = inherited.map(|it| it.priority).fold(left.priority, u8::max);
        self.choices += u64::from(!passed.is_empty());
        for other in passed.iter().filter(|other| other.priority > priority) {
            // In an outage only unreliable data can leave, and only reliable data draws an answer.
            let is_behind_unreliable =
                passed.iter().any(|it| !it.flow.is_reliable() && it.priority >= other.priority);
            let is_excused = match other.flow.is_reliable() {
                true => is_outage && !left.flow.is_reliable() || is_probe && is_behind_unreliable,
                false => is_probe,
            };
            assert!(is_excused, "{left:?} passed {other:?}");
        }
    }

    fn send(&mut self, network: &mut Network, lanes: &[(LaneId, u8)], rng: &mut StdRng) {
        let (now, id) = (network.now, self.sent.len() as MessageId + 1);
        let largest = (network.route.up.rate.unwrap() * 5.0).min(400_000.0);
        let size = log_uniform(rng, 1.0, largest) as usize;
        let (flow, priority) =
            (Flow::ALL[rng.random_range(0..4)], PRIORITIES[rng.random_range(0..5)]);
        let options = SendOptions::new().flow(flow).priority(priority).tag(id as u16);
        let sent = match lanes.get(rng.random_range(0..8)) {
            Some(&(lane, priority)) => {
                // So little that no lane waits for credit.
                network[0].send_on_lane(now, lane, vec![0; size.min(3000)], &options);
                Sent { id, lane, flow: Flow::ReliableSequenced, priority }
            }
            None if network[0].admits(size, &options) == Ok(true) => {
                network[0].send(now, vec![0; size], &options);
                Sent { id, lane: NO_LANE, flow, priority }
            }
            None => return,
        };
        self.sent.push(sent);
        self.waiting.insert(id);
    }
}

/// The messages that a datagram has parts of, and whether it may be a probe of the old wire.
fn contents(datagram: &[u8]) -> Vec<(MessageId, bool)> {
    let mut found = Vec::new();
    if is_native(datagram) {
        for frame in Frames::new(&datagram[HEADER_LENGTH..]) {
            if let Frame::Piece(piece) = frame.unwrap() {
                found.push((piece.tag.into(), false));
            }
        }
    } else {
        let (packet, is_resend) = (Packet::decode(datagram).unwrap(), datagram[0] & 1 != 0);
        for chunk in &packet.chunks {
            if let Chunk::Data { tag, .. } = chunk {
                found.push(((*tag).into(), is_resend));
            }
        }
    }
    found.retain(|&(id, _)| id != 0);
    found
}

fn run_and_check(seed: u64) -> u64 {
    let is_classic = seed % 2 == 1;
    let settings = if is_classic { classic() } else { native() };
    let mut network = Network::pair(random_route(seed, 5000.0), &settings, seed);
    let (rng, full_rate) = (&mut network.new_rng(), network.route.up.rate.unwrap());
    let lane = |priority| Some((network[0].open_lane(priority, b"").ok()?, priority));
    let lanes: Vec<_> = [1, 5, 9].into_iter().filter_map(lane).collect();
    let (seen, client) = (network.record(), network.nodes[0].address);
    let mut model = Model { is_classic, ..Model::default() };
    let run = |model: &mut Model, network: &mut Network, length| {
        let end = network.now + length;
        while network.now < end && !(length > secs(100) && network[0].is_flushed()) {
            network.read(1);
            model.update(&network[0]);
            let (mut passed, is_outage) =
                (model.free_to_leave(&network[0]), network[0].is_in_outage());
            let had_credit = network[0].has_credit();
            network.step(end);
            model.update(&network[0]);
            // The old wire has one window for all, and only lost data may leave while it is full.
            if is_classic && !(had_credit && network[0].has_credit()) {
                passed.clear();
            }
            let still_free = model.free_to_leave(&network[0]);
            passed.retain(|it| still_free.iter().any(|other| other.id == it.id));
            for datagram in seen.take().iter().filter(|datagram| datagram.from == client) {
                contents(&datagram.bytes)
                    .into_iter()
                    .for_each(|it| model.check(it, &passed, is_outage));
            }
        }
    };
    for _ in 0..100 {
        match rng.random_range(0..50) {
            0 => network.begin_outage(seconds(log_uniform(rng, 0.05, 30.0))),
            1 | 2 => network.route.up.rate = Some(log_uniform(rng, 1200.0, full_rate + 1.0)),
            3 => network.route.up.rate = Some(full_rate),
            _ => model.send(&mut network, &lanes, rng),
        }
        if rng.random() {
            run(&mut model, &mut network, seconds(log_uniform(rng, 0.001, 1.0)));
        }
    }
    network.route.up.rate = Some(full_rate);
    run(&mut model, &mut network, secs(4000));
    assert!(network[0].is_flushed(), "stalled");
    model.choices
}

#[test]
fn the_most_urgent_data_that_may_leave_leaves_next() {
    let mut choices = 0;
    for_each_seed(100, |seed| choices += run_and_check(seed));
    println!("{choices} times, data left while other data could have");
    assert!(choices > 0);
}
