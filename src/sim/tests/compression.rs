//! What compression saves, what it costs, and what it may share. The random runs check that it
//! alters nothing.

use std::collections::HashSet;

use rand::Rng;

use super::{classic, encrypted, native, on};
use crate::message::{Flow, SendOptions};
use crate::protocol::Next;
use crate::settings::Settings;
use crate::sim::positions::Team;
use crate::sim::workloads::connected_over;
use crate::sim::{Datagram, Network, Route, millis, secs};
use crate::wire::native::{Frame, Frames, HEADER_LENGTH};

fn compressing() -> Settings {
    Settings { compression: true, ..native() }
}

fn noise(network: &mut Network, length: usize) -> Vec<u8> {
    let mut data = vec![0; length];
    network.rng.fill_bytes(&mut data);
    data
}

fn is_compressed(datagram: &Datagram) -> bool {
    Frames::new(&datagram.bytes[HEADER_LENGTH..]).any(|it| matches!(it, Ok(Frame::Compressed(_))))
}

impl Network {
    /// The bytes on the wire that it takes to deliver one message.
    fn cost_of(&mut self, node: usize, data: &[u8]) -> u64 {
        let before = self[node].stats().wire_bytes_sent;
        self.say(node, data);
        self.flush(node);
        self[node].stats().wire_bytes_sent - before
    }

    /// Keeps node 0's queue full, and gives how many messages arrive, each as it was sent.
    fn saturate(
        &mut self,
        flow: Flow,
        seconds: u64,
        mut next: impl FnMut(&mut Self) -> Vec<u8>,
    ) -> usize {
        let (mut under_way, mut arrived) = (HashSet::new(), 0);
        self.run_until(secs(seconds), |network| {
            while network[0].admits(1, &on(flow)) == Ok(true) {
                let data = next(network);
                under_way.insert(data.clone());
                network.say_with(0, data, on(flow));
            }
            for data in network.read(1) {
                assert!(under_way.remove(&data));
                arrived += 1;
            }
            false
        });
        arrived
    }
}

#[test]
fn six_times_as_many_position_reports_cross_a_narrowband_link() {
    for flow in Flow::ALL {
        let [plain, compressed] = [native(), compressing()].map(|settings| {
            let mut network = Network::pair(Route::new(64.0, 150, 5.0).queue(1000), &settings, 1);
            let mut team = Team::new(20, network.new_rng());
            network.saturate(flow, 30, |_| team.report())
        });
        println!("{flow:?}: {compressed} reports, against {plain}");
        assert!(compressed >= 6 * plain);
    }
}

#[test]
fn a_fast_path_does_not_outrun_the_history_of_a_slow_one() {
    let routes = [Route::new(256.0, 5, 0.0), Route::new(256.0, 300, 0.0)];
    let mut network = connected_over(&routes, &compressing(), 1);
    let mut team = Team::new(20, network.new_rng());
    let arrived = network.saturate(Flow::ReliableUnsequenced, 20, |_| team.report());
    println!("{arrived} reports");
    assert_eq!(network[1].stats().no_room_packets, 0);
    assert!(network[0].stats().wire_bytes_sent > 20 * 32_000 * 5 / 4, "one path did it all");
}

#[test]
fn a_lone_report_shrinks_against_earlier_ones_also_after_either_end_has_resumed() {
    let settings = Settings { compression: true, ..encrypted() };
    let mut network = Network::pair(Route::clean(), &settings, 1);
    let (mut team, mut nodes) = (Team::new(20, network.new_rng()), [0, 1]);
    for moving in [Some(1), Some(0), None] {
        let reports: Vec<_> = (0..60).map(|_| team.report()).collect();
        let costs: Vec<_> = reports.iter().map(|it| network.cost_of(nodes[0], it)).collect();
        assert_eq!(network.read(nodes[1]), reports);
        let mean = costs[30..].iter().sum::<u64>() / 30;
        println!("{} bytes take {mean} on the wire, with 53 of headers", reports[0].len());
        assert!(mean < 150);
        let Some(side) = moving else { break };
        let state = network.suspend(nodes[side]);
        let address = [network.client_address(3), network.server_address(3)][side];
        nodes[side] = network.resume(&state, settings.clone(), address, secs(60)).unwrap();
        assert_eq!(network.wait_for_move(nodes[side]), Ok(()));
        network.run_for(secs(1));
    }
    assert!(nodes.iter().all(|&node| network[node].stats().no_room_packets == 0));
}

#[test]
fn a_message_does_not_wait_for_a_lost_one_that_it_resembles() {
    let settings = Settings { repair_percent: 0, ..compressing() };
    let mut network = Network::pair(Route::new(2000.0, 200, 0.0), &settings, 1);
    let [mut first, mut second] = [(); 2].map({
        let data = noise(&mut network, 500);
        move |()| data.clone()
    });
    first.push(1);
    second.push(2);
    let client = network.nodes[0].address;
    let mut is_lost = false;
    network.record_if(move |it| {
        it.from != client || it.bytes.len() < 500 || std::mem::replace(&mut is_lost, true)
    });
    network.say_with(0, first.clone(), on(Flow::ReliableUnsequenced));
    network.run_for(millis(50));
    network.say_with(0, second.clone(), on(Flow::ReliableUnsequenced));
    network.run_for(millis(230));
    assert!(network.read(1) == [second.clone()]);
    network.flush(0);
    assert!(network.read(1) == [first]);
    assert!(network.cost_of(0, &second) < 250);
}

#[test]
fn data_that_does_not_shrink_costs_under_a_percent_and_is_soon_left_alone() {
    for size in [16, 200, 1400, 20_000] {
        let [plain, tried] = [native(), compressing()].map(|settings| {
            let mut network = Network::pair(Route::new(2000.0, 20, 0.0), &settings, 1);
            let packets = network.record();
            network.saturate(Flow::ReliableSequenced, 5, |network| noise(network, size));
            let (stats, packets) = (network[0].stats(), packets.take());
            let tries = packets.iter().filter(|it| is_compressed(it)).count() as u64;
            assert!(tries * 15 < stats.sent_packets, "{tries} tries");
            stats.wire_bytes_sent as f64 / (stats.sent_bytes - stats.unsent.bytes) as f64
        });
        assert!(tried < 1.01 * plain, "{tried} against {plain} for {size} bytes");
    }
}

#[test]
fn a_photo_does_not_stop_the_compression_of_reports_beside_it() {
    let mut network = Network::pair(Route::new(256.0, 20, 0.0), &compressing(), 1);
    let (photo, mut team) = (noise(&mut network, 300_000), Team::new(20, network.new_rng()));
    network.say_with(0, photo, on(Flow::ReliableUnsequenced));
    for _ in 0..400 {
        network.say_with(0, team.report(), on(Flow::ReliableUnsequenced).priority(9));
        network.run_for(millis(25));
        network.read(1);
    }
    network.flush(0);
    let cost = (network[0].stats().wire_bytes_sent - 310_000) / 400;
    assert!(cost < 200, "{cost}");
}

#[test]
fn an_isolated_lane_shrinks_only_against_its_own_data() {
    for is_isolated in [false, true] {
        let settings = Settings { isolate_lane_compression: is_isolated, ..compressing() };
        let mut network = Network::pair(Route::clean(), &settings, 1);
        let secret = noise(&mut network, 400);
        let lanes = [(); 4].map(|()| network[0].open_lane(5, b"").unwrap());
        let mut copies_sent = |lanes: &[u64]| {
            let (now, before) = (network.now, network[0].stats().wire_bytes_sent);
            for &lane in lanes {
                network[0].send_on_lane(now, lane, secret.clone(), &SendOptions::new());
            }
            network.flush(0);
            while network[1].accept_lane().is_some() {}
            for &lane in lanes {
                let next = network[1].take_from_lane(lane);
                assert!(matches!(next, Ok(Next::Ready(it)) if it.data == secret));
            }
            (network[0].stats().wire_bytes_sent - before) / 400
        };
        let copies = [&lanes[..2], &lanes[..1], &lanes[2..3]].map(&mut copies_sent);
        assert_eq!(copies, if is_isolated { [2, 0, 1] } else { [1, 0, 0] });
    }
}

#[test]
fn the_window_counts_expanded_bytes() {
    let mut network = Network::pair(Route::clean(), &compressing(), 1);
    network.run_until(secs(10), |network| {
        while network[0].admits(10_000, &SendOptions::new()) == Ok(true) {
            network.say(0, vec![0; 10_000]);
        }
        false
    });
    assert!((200_000..400_000).contains(&network[1].held_bytes()));
    assert!(network[0].stats().wire_bytes_sent < 10_000);
    assert_eq!(network[1].stats().no_room_packets, 0);
}

#[test]
fn only_the_sender_needs_the_key_and_it_does_nothing_towards_an_old_peer() {
    for (server, shrinks) in [(native(), true), (classic(), false)] {
        let mut network = Network::new(Route::clean(), server, 1);
        network.establish(compressing());
        assert_eq!(network.cost_of(0, &[7; 5000]) < 1000, shrinks);
        assert!(network.cost_of(1, &[7; 5000]) > 5000);
        assert_eq!([network.read(0), network.read(1)], [[[7; 5000]]; 2]);
    }
}
