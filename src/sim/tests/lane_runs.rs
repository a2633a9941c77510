//! Lanes at random: no lane's data may be lost, repeated, altered or misordered, nothing may stall,
//! and ended lanes leave nothing behind. `make simulate` runs this for long.

use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use super::{encrypted, native};
use crate::settings::Settings;
use crate::sim::lane_traffic::LaneTraffic;
use crate::sim::random_link::{log_uniform, random_route};
use crate::sim::{Network, for_each_seed, millis, secs};
use crate::time::seconds;

struct Scenario {
    network: Network,
    /// The client's node and the server's.
    nodes: [usize; 2],
    traffic: LaneTraffic,
    rng: StdRng,
    largest: usize,
}

impl Scenario {
    fn new(seed: u64) -> Self {
        let route =
            random_route(seed, 20_000.0).with(|link| link.duplicates = 0.05 * (seed % 2) as f64);
        let largest = (route.down.rate.unwrap() as usize * 4).min(200_000);
        let mut network = Network::new(route, native(), seed);
        let mut rng = network.new_rng();
        let [client, server] = [(); 2].map(|()| Settings {
            mtu: [Settings::MIN_MTU, 600, 1450, 1450][rng.random_range(0..4)],
            max_lanes: [1, 4, 10_000, 10_000][rng.random_range(0..4)],
            lane_memory: [0, 100_000, 64 << 20, 64 << 20][rng.random_range(0..4)],
            max_message_size: largest,
            compression: rng.random_bool(0.3),
            isolate_lane_compression: rng.random(),
            ..if seed.is_multiple_of(3) { encrypted() } else { native() }
        });
        network.server_settings = server;
        let nodes = network.establish(client).into();
        assert!(network.run_until(secs(600), |it| (0..2).all(|node| it[node].has_heard_peer())));
        Self { network, nodes, traffic: LaneTraffic::default(), rng, largest }
    }

    fn run_until(&mut self, limit: Duration, is_done: impl Fn(&Network) -> bool) -> bool {
        let Self { network, nodes, traffic, rng, .. } = self;
        network.run_until(limit, |network| {
            (0..2).for_each(|side| traffic.serve(side, &mut network[nodes[side]], rng));
            is_done(network)
        })
    }

    fn act(&mut self) {
        let Self { network, nodes, traffic, rng, largest } = self;
        let (side, now, [client, server]) = (rng.random_range(0..2), network.now, *nodes);
        match rng.random_range(0..200) {
            0 => network.begin_outage(seconds(log_uniform(rng, 0.05, 60.0))),
            1 => network[nodes[side]].forget_path(now),
            2 => {
                let address = network.client_address(rng.random_range(1..3));
                network.nodes[client].address = address;
                assert!(self.run_until(secs(2000), |network| network[server].peer() == address));
            }
            3..6 => self.suspend_and_resume(side),
            6 => {
                network.configure(nodes[side], |it| it.radio_silence = true);
                for _ in 0..30 {
                    let Self { network, nodes, traffic, rng, largest } = self;
                    let (side, now) = (rng.random_range(0..2), network.now);
                    traffic.act_at_random(now, side, &mut network[nodes[side]], *largest, rng);
                    self.run_until(millis(200), |_| false);
                }
                self.network.configure(self.nodes[side], |it| it.radio_silence = false);
            }
            _ => traffic.act_at_random(now, side, &mut network[nodes[side]], *largest, rng),
        }
    }

    fn suspend_and_resume(&mut self, side: usize) {
        let Self { network, nodes, traffic, rng, .. } = self;
        let (node, now) = (nodes[side], network.now);
        network[node].suspend(now, millis(rng.random_range(0..500)), secs(1000)).unwrap();
        assert_eq!(network.wait_for_move(node), Ok(()));
        traffic.serve(side, &mut network[node], rng);
        let state = network[node].save(network.now).unwrap();
        network.nodes[node].is_off = true;
        network.run_for(seconds(log_uniform(rng, 0.01, 20.0)));
        let address = if side == 0 { network.client_address(3) } else { network.server_address(3) };
        let settings = network[node].settings().clone();
        nodes[side] = network.resume(&state, settings, address, secs(1000)).unwrap();
        assert_eq!(network.wait_for_move(nodes[side]), Ok(()));
        traffic.on_resumed(side);
        let nodes = *nodes;
        assert!(self.run_until(secs(600), |it| nodes.iter().all(|&n| it[n].check_open().is_ok())));
    }

    fn wind_up(&mut self) -> bool {
        let Self { network, nodes, traffic, rng, .. } = self;
        network.run_until(secs(4000), |network| {
            let are_done = [0, 1].map(|side| {
                let end = &mut network[nodes[side]];
                traffic.serve(side, end, rng);
                traffic.wind_up(side, end, rng) && end.has_no_trace_of_lanes()
            });
            are_done == [true; 2]
        })
    }
}

#[test]
fn keep_every_guarantee() {
    let mut bytes_read = 0;
    for_each_seed(200, |seed| {
        let mut run = Scenario::new(seed);
        for _ in 0..run.rng.random_range(1..400) {
            run.act();
            let pause = seconds(log_uniform(&mut run.rng, 0.001, 1.0));
            let pause = if run.rng.random_bool(0.3) { pause } else { Duration::ZERO };
            run.run_until(pause, |_| false);
        }
        assert!(run.wind_up(), "stalled on {:?}", run.network.route);
        for node in run.nodes {
            assert_eq!(run.network[node].stats().no_room_packets, 0, "the credit was overdrawn");
            assert_eq!(run.network[node].admits_lane(), Ok(true));
        }
        bytes_read += run.traffic.bytes_read;
    });
    println!("{bytes_read} bytes were read and checked");
}
