//! Everything at once, at random: no message may be lost, repeated, altered or misordered, and
//! nothing may stall. `make simulate` runs this for long.

use rand::RngExt;
use rand::rngs::StdRng;

use super::{classic, encrypted, native};
use crate::settings::Settings;
use crate::sim::random_link::{log_uniform, random_route};
use crate::sim::traffic::Traffic;
use crate::sim::{Network, for_each_seed, millis, secs};
use crate::stats::{CloseReason, State};
use crate::time::seconds;

fn random_settings(base: &Settings, rng: &mut StdRng) -> Settings {
    Settings {
        mtu: if rng.random_bool(0.7) {
            1450
        } else {
            rng.random_range(Settings::MIN_MTU..=Settings::MAX_MTU)
        },
        receive_window: rng.random_bool(0.3).then(|| rng.random_range(1..40_000)),
        two_way_handshake: rng.random_bool(0.3),
        cross_sequencing: rng.random_bool(0.3),
        send_heartbeats: rng.random_bool(0.8),
        report_received_bytes: rng.random_bool(0.2),
        compression: rng.random_bool(0.3),
        ..base.clone()
    }
}

struct Scenario {
    network: Network,
    /// The client's node and the server's.
    nodes: [usize; 2],
    traffic: [Traffic; 2],
    is_reading: [bool; 2],
    is_native: bool,
    /// Whether the server may not know the client's address yet.
    has_roamed: bool,
    /// What each side names, with whether each link is on standby.
    links: [Option<Vec<(usize, bool)>>; 2],
    largest: usize,
}

impl Scenario {
    fn new(seed: u64) -> Self {
        let route =
            random_route(seed, 20_000.0).with(|link| link.duplicates = 0.05 * (seed % 2) as f64);
        let base = [native(), classic(), encrypted()][(seed % 3) as usize].clone();
        let largest = (route.down.rate.unwrap() as usize * 2).min(100_000);
        let mut network = Network::new(route, base.clone(), seed);
        let settings = [(); 2].map(|()| random_settings(&base, &mut network.rng));
        let is_native = !base.classic_framing;
        if is_native && network.rng.random_bool(0.1) {
            network.route.black_hole = Some(network.rng.random_range(300..1450));
        }
        for radio in 0..[0, 0, 1, 2][(seed / 3 % 4) as usize] {
            network.add_radio(random_route(!seed - radio, 20_000.0));
        }
        network.server_settings = settings[1].clone();
        let (client, server) = network.establish(settings[0].clone());
        let traffic = settings.map(|settings| {
            let mut traffic = Traffic::default();
            traffic.is_cross_sequenced = settings.cross_sequencing && is_native;
            traffic
        });
        Self {
            network,
            nodes: [client, server],
            traffic,
            is_reading: [true; 2],
            is_native,
            has_roamed: false,
            links: [None, None],
            largest,
        }
    }

    fn run_until(
        &mut self,
        limit: std::time::Duration,
        is_done: impl Fn(&Network) -> bool,
    ) -> bool {
        let Self { network, nodes, traffic, is_reading, .. } = self;
        network.run_until(limit, |network| {
            for side in 0..2 {
                traffic[side].take_receipts(&mut network[nodes[side]]);
                if is_reading[1 - side] {
                    traffic[side].take_messages(&mut network[nodes[1 - side]]);
                }
            }
            is_done(network)
        })
    }

    fn act(&mut self, rng: &mut StdRng) {
        let (side, now) = (rng.random_range(0..2), self.network.now);
        let node = self.nodes[side];
        match rng.random_range(0..100) {
            8..=14 if !self.network.radios.is_empty() => self.change_links(side, rng),
            15..=17 if !self.network.radios.is_empty() => {
                let link = rng.random_range(1..=self.network.radios.len());
                self.network.begin_outage_on(link, seconds(log_uniform(rng, 0.05, 100.0)));
            }
            0 => self.network.begin_outage(seconds(log_uniform(rng, 0.05, 100.0))),
            1..=3 => self.is_reading[side] ^= true,
            6 => self.migrate(side, rng),
            4 => self.network[node].forget_path(now),
            7 if self.has_met() => self.keep_radio_silence(side, rng),
            5 if self.is_native && side == 0 && self.network[self.nodes[1]].has_heard_peer() => {
                self.network.nodes[node].address =
                    self.network.client_address(rng.random_range(1..3));
                // With heartbeats off, only an application that speaks is found again.
                let settings =
                    Settings { send_heartbeats: true, ..self.network[node].settings().clone() };
                self.network[node].reconfigure(settings);
                self.network.name_links(node, self.links[0].as_deref());
                self.has_roamed = true;
            }
            _ => self.traffic[side].act_at_random(now, &mut self.network[node], self.largest, rng),
        }
    }

    /// Links come and go. Unless `mend_links` follows, the two sides may have none in common.
    fn change_links(&mut self, side: usize, rng: &mut StdRng) {
        let all = 0..=self.network.radios.len();
        let mut links: Vec<_> = all.map(|link| (link, rng.random_bool(0.2))).collect();
        links.retain(|_| rng.random_bool(0.8));
        // With one path, a side that changes its link may be lost to the other.
        if self.is_native && self.has_met() && !self.has_roamed {
            // A server that nobody can reach cannot tell where it has gone.
            if side == 1 && links.first().is_none_or(|&(link, _)| link > 0) {
                links.insert(0, (0, false));
            }
            self.links[side] = Some(links).filter(|_| rng.random_bool(0.9));
            self.network.name_links(self.nodes[side], self.links[side].as_deref());
        }
    }

    fn mend_links(&mut self) {
        if let Some(links) = self.links[0].as_mut().filter(|links| links.iter().all(|it| it.0 > 0))
        {
            links.insert(0, (0, false));
            self.network.name_links(self.nodes[0], Some(links));
        }
    }

    fn has_met(&self) -> bool {
        self.nodes.iter().all(|&node| self.network[node].has_heard_peer())
    }

    /// Both applications go on meanwhile.
    fn keep_radio_silence(&mut self, side: usize, rng: &mut StdRng) {
        self.network.configure(self.nodes[side], |it| it.radio_silence = true);
        for _ in 0..rng.random_range(0..30) {
            let (side, now) = (rng.random_range(0..2), self.network.now);
            let sender = &mut self.network[self.nodes[side]];
            self.traffic[side].act_at_random(now, sender, self.largest, rng);
            self.run_until(seconds(log_uniform(rng, 0.001, 3.0)), |_| false);
        }
        self.network.configure(self.nodes[side], |it| it.radio_silence = false);
    }

    /// Suspends one side, and resumes it elsewhere from its saved state.
    fn migrate(&mut self, side: usize, rng: &mut StdRng) {
        let node = self.nodes[side];
        self.mend_links();
        // The classic framing cannot follow a peer whose address it has not seen yet.
        let has_met = self.has_met();
        // If both ends move before either has heard of it, they cannot find each other.
        if std::mem::take(&mut self.has_roamed) {
            let [client, server] = self.nodes;
            assert!(self.run_until(secs(2000), |network| network.peer_of(server) == Some(client)));
            return;
        }
        if !has_met {
            return;
        }
        // New paths are not tried while a suspension is asked for.
        if self.links.iter().any(Option::is_some) {
            self.run_until(secs(130), |_| false);
        }
        let now = self.network.now;
        if self.network[node].suspend(now, millis(rng.random_range(0..2000)), secs(1000)).is_err() {
            return;
        }
        assert_eq!(self.network.wait_for_move(node), Ok(()));
        self.traffic[side].take_receipts(&mut self.network[node]);
        let state = self.network[node].save(self.network.now).unwrap();
        self.network.nodes[node].is_off = true;
        self.run_until(seconds(log_uniform(rng, 0.01, 20.0)), |_| false);
        let address =
            if side == 0 { self.network.client_address(3) } else { self.network.server_address(3) };
        let settings = self.network[node].settings().clone();
        self.nodes[side] = self.network.resume(&state, settings, address, secs(1000)).unwrap();
        self.network.name_links(self.nodes[side], self.links[side].as_deref());
        assert_eq!(self.network.wait_for_move(self.nodes[side]), Ok(()));
    }

    fn describe(&self) -> String {
        let ends = self.nodes.map(|node| {
            let (address, end) = (self.network.nodes[node].address, &self.network[node]);
            format!(
                "{address} {:?} {} {:?}",
                end.health(self.network.now),
                end.trace(),
                end.settings()
            )
        });
        format!("{:?}\n{}", self.network.route, ends.join("\n"))
    }

    fn close(&mut self, rng: &mut StdRng) {
        // A closer with nothing left to deliver does not outwait an outage.
        let routes =
            self.network.radios.iter().map(|radio| &radio.route).chain([&self.network.route]);
        let link_is_up = routes.flat_map(|route| &route.outages).map(|outage| outage.end).max();
        self.mend_links();
        self.run_until(
            link_is_up.unwrap_or_default().saturating_sub(self.network.elapsed()),
            |_| false,
        );
        self.is_reading = [true; 2];
        let nodes = self.nodes;
        for &node in [&nodes[..1], &nodes[1..], &nodes[..]][rng.random_range(0..3)] {
            let now = self.network.now;
            // An application does not get a two-way connection before its peer is heard.
            let node = if self.network[node].has_heard_peer() { node } else { nodes[0] };
            self.network[node].close(now, None);
        }
    }
}

/// False if the closer stopped waiting for its peer.
fn run_and_check(seed: u64) -> bool {
    let mut run = Scenario::new(seed);
    let nodes = run.nodes;
    assert!(run.run_until(secs(600), |network| network[nodes[1]].has_heard_peer()
        || network.elapsed() > secs(300)));
    let rng = &mut run.network.new_rng();
    for _ in 0..rng.random_range(1..150) {
        run.act(rng);
        let pause = if rng.random() { millis(0) } else { seconds(log_uniform(rng, 0.001, 1.0)) };
        run.run_until(pause, |_| false);
    }
    run.close(rng);
    let nodes = run.nodes;
    let is_over =
        |network: &Network| nodes.iter().all(|&node| network[node].state() == State::Closed);
    let has_closed = run.run_until(secs(4000), is_over);
    let reasons = nodes.map(|node| run.network[node].health(run.network.now).close_reason);
    if has_closed && !reasons.contains(&Some(CloseReason::PeerAborted)) {
        run.traffic.iter().for_each(Traffic::assert_complete);
        true
    } else {
        assert!(reasons.contains(&Some(CloseReason::Local)), "stalled: {}", run.describe());
        run.traffic.iter().for_each(Traffic::assert_acknowledged_arrived);
        false
    }
}

#[test]
fn keep_every_guarantee() {
    let mut abandoned = 0;
    let mut runs = 0;
    for_each_seed(300, |seed| {
        runs += 1;
        abandoned += u64::from(!run_and_check(seed));
    });
    // A closer that has delivered everything stops waiting after ten silent seconds, which a long
    // run of losses can imitate.
    println!("{runs} runs; in {abandoned} the closer stopped waiting for its peer");
    assert!(abandoned <= runs / 1000);
}

/// A window probe used up a number that belonged to a half-sent message, which was then lost.
#[test]
fn a_resumed_classic_sender_with_a_closed_window_loses_nothing() {
    assert!([11_791, 16_219].into_iter().all(run_and_check));
}
