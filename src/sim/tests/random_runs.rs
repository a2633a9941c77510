//! Everything at once, at random: no message may be lost, repeated, altered or misordered, and
//! nothing may stall. `make simulate` runs this for long.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::all_modes;
use crate::protocol::Listener;
use crate::settings::Settings;
use crate::sim::applications::Applications;
use crate::sim::random_link::{log_uniform, random_radio, random_route};
use crate::sim::traffic::Traffic;
use crate::sim::{Network, Route, for_each_seed, millis, secs};
use crate::stats::{CloseReason, PathHealth, PathState, State};
use crate::time::seconds;

/// What has not happened by then has stalled, even at 600 bit/s.
const PATIENCE: Duration = Duration::from_secs(4000);
/// The bytes a second of two older peers' heartbeats. So slow a link needs a longer interval.
const FILLED_BY_HEARTBEATS: f64 = 100.0;

/// The links that a side names, with whether each is on standby.
type Links = Option<Vec<(usize, bool)>>;

fn random_mtu(rng: &mut StdRng) -> u16 {
    let any = rng.random_range(Settings::MIN_MTU..=Settings::MAX_MTU);
    if rng.random_bool(0.7) { 1450 } else { any }
}

fn random_settings(base: &Settings, largest: usize, rng: &mut StdRng) -> Settings {
    Settings {
        mtu: random_mtu(rng),
        max_message_size: if rng.random() { largest } else { 64 << 20 },
        receive_window: rng.random_bool(0.3).then(|| rng.random_range(1..40_000)),
        max_lanes: [1, 4, 10_000, 10_000][rng.random_range(0..4)],
        lane_memory: [0, 100_000, 64 << 20, 64 << 20][rng.random_range(0..4)],
        two_way_handshake: rng.random_bool(0.3),
        cross_sequencing: rng.random_bool(0.3),
        send_heartbeats: rng.random_bool(0.8),
        report_received_bytes: rng.random_bool(0.2),
        compression: rng.random_bool(0.4),
        isolate_lane_compression: rng.random(),
        is_first_release: rng.random_bool(0.08),
        ..base.clone()
    }
}

fn random_link(rng: &mut StdRng) -> Route {
    let (seed, duplicates) = (rng.random(), if rng.random() { 0.05 } else { 0.0 });
    let route = match rng.random_bool(0.3) {
        true => random_radio(seed, 20_000.0).0,
        false => random_route(seed, 20_000.0),
    };
    route.with(|link| link.duplicates = duplicates)
}

fn random_network(rng: &mut StdRng) -> Network {
    let settings = all_modes()[rng.random_range(0..3)].clone();
    let mut network = Network::new(random_link(rng), settings, rng.random());
    if !network.server_settings.classic_framing && rng.random_bool(0.1) {
        network.route.black_hole = Some(rng.random_range(300..1450));
    }
    for _ in 0..[0, 0, 1, 2][rng.random_range(0..4)] {
        network.add_radio(random_link(rng));
    }
    network.shares_port = rng.random_bool(0.2);
    network
}

/// One connection's life.
struct Run<'a> {
    network: &'a mut Network,
    rng: &'a mut StdRng,
    applications: Applications,
    is_native: bool,
    /// Whether the two ends have agreed on all that came after the first release.
    is_recent: bool,
    /// Whether the server may not know the client's address yet.
    has_roamed: bool,
    has_server_moved: bool,
    /// Whether the client may not know where the server is to be reached.
    has_server_changed_links: bool,
    links: [Links; 2],
    /// Messages are sized for the first link, but a far slower one may be all that is in use.
    time_to_deliver: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Ending {
    Closed,
    /// A closer that has delivered everything stops waiting after ten silent seconds, which a
    /// slow radio can imitate.
    Abandoned,
    Restarted,
}

impl<'a> Run<'a> {
    fn connect(network: &'a mut Network, rng: &'a mut StdRng) -> Self {
        let rate_of = |route: &Route| route.limit(secs(600)).min(route.rate(1).unwrap());
        let rate = rate_of(&network.route);
        let slowest = network.radios.iter().map(|it| rate_of(&it.route)).fold(rate, f64::min);
        let largest = (rate as usize * 3).clamp(200, 150_000);
        let [mut client, mut server] =
            [(); 2].map(|()| random_settings(&network.server_settings, largest, rng));
        let is_native = !client.classic_framing;
        let is_recent = is_native && !client.is_first_release && !server.is_first_release;
        if !is_recent && rate < FILLED_BY_HEARTBEATS {
            (client.keep_alive, server.keep_alive) = (secs(10), secs(10));
        }
        let all = (0..=network.radios.len()).map(|link| (link, false)).collect::<Vec<_>>();
        let links = [(); 2].map(|()| (is_recent && rng.random_bool(0.6)).then(|| all.clone()));
        (network.server_settings, network.server_links) = (server, links[1].clone());

        let client = network.connect(Settings { connect_timeout: PATIENCE, ..client });
        network.name_links(client, links[0].as_deref());
        network.run_until(PATIENCE, |network| network[client].state() != State::Connecting);
        assert_eq!(network[client].failure(), None, "on {}", network.route);
        // A two-way request opens a connection for each link that it takes. The listener drops
        // those that are not heard, but with heartbeats off a client is heard only once it sends.
        let heard = |it: &Network| (client + 1..it.nodes.len()).find(|&n| it[n].has_heard_peer());
        network.run_until(secs(300), |network| heard(network).is_some());
        let nodes = [client, heard(network).or(network.peer_of(client)).expect("a server")];
        (client + 1..network.nodes.len()).for_each(|n| network.nodes[n].is_off = n != nodes[1]);
        let applications = Applications::new(network, nodes, largest);
        Self {
            network,
            rng,
            applications,
            is_native,
            is_recent,
            has_roamed: false,
            has_server_moved: false,
            has_server_changed_links: false,
            links,
            time_to_deliver: PATIENCE.max(seconds(10.0 * largest as f64 / slowest)),
        }
    }

    fn run_until(&mut self, limit: Duration, is_done: impl Fn(&Network) -> bool) -> bool {
        self.network.run_until(limit, |network| {
            self.applications.serve(network);
            is_done(network)
        })
    }

    #[track_caller]
    fn wait_until(&mut self, is_done: impl Fn(&Network) -> bool) {
        assert!(self.run_until(PATIENCE, is_done), "stalled: {}", self.describe());
    }

    fn some_time(&mut self, longest: f64) -> Duration {
        seconds(log_uniform(self.rng, longest / 2000.0, longest))
    }

    fn pause(&mut self, longest: f64) {
        let length = self.some_time(longest);
        self.run_until(length, |_| false);
    }

    fn has_met(&self) -> bool {
        self.applications.nodes.iter().all(|&node| self.network[node].has_heard_peer())
    }

    fn act(&mut self) {
        let (side, now) = (self.rng.random_range(0..2), self.network.now);
        let (node, radios) = (self.applications.nodes[side], self.network.radios.len());
        match self.rng.random_range(0..200) {
            0..4 => self.applications.is_reading[side] ^= true,
            4..8 if radios > 0 => {
                let (link, length) = (self.rng.random_range(1..=radios), self.some_time(100.0));
                self.network.begin_outage_on(link, length);
            }
            8 | 9 => {
                let length = self.some_time(100.0);
                self.network.begin_outage(length);
            }
            10 | 11 => self.network[node].forget_path(now),
            12 => self.network.configure(node, |it| it.compression ^= true),
            13 if self.is_native => {
                self.network.configure(node, |it| it.mtu = random_mtu(self.rng))
            }
            // The server lives on, so its client must not take it for restarted.
            14 if self.has_met() => self.network.listener = Listener::new(self.network.new_rng()),
            15 | 16 if self.has_met() => self.keep_radio_silence(side),
            17 if self.is_native && self.has_met() && !self.has_server_changed_links => self.roam(),
            18..21 if self.has_met() => self.migrate(side),
            21..30 if radios > 0 => self.change_links(side),
            _ => self.applications.act(self.network, side),
        }
        if self.rng.random_bool(0.4) {
            self.pause(1.0);
        }
    }

    fn name_links(&mut self, side: usize) {
        self.network.name_links(self.applications.nodes[side], self.links[side].as_deref());
    }

    /// Links come and go. Unless `mend_links` follows, the two sides may have none in common.
    fn change_links(&mut self, side: usize) {
        let all = 0..=self.network.radios.len();
        let mut links: Vec<_> = all.map(|link| (link, self.rng.random_bool(0.2))).collect();
        links.retain(|_| self.rng.random_bool(0.8));
        // With one path, a side that changes its link may be lost to the other.
        if self.is_recent && self.has_met() && !self.has_roamed {
            // A server that nobody can reach cannot tell where it has gone.
            if side == 1 && links.first().is_none_or(|&(link, _)| link > 0) {
                links.insert(0, (0, false));
            }
            self.links[side] = Some(links).filter(|_| self.rng.random_bool(0.9));
            self.name_links(side);
            self.has_server_changed_links |= side == 1;
        }
    }

    fn mend_links(&mut self) {
        if let Some(links) = self.links[0].as_mut().filter(|links| links.iter().all(|it| it.0 > 0))
        {
            links.insert(0, (0, false));
            self.name_links(0);
        }
    }

    fn roam(&mut self) {
        let client = self.applications.nodes[0];
        let address = self.network.client_address(self.rng.random_range(1..3));
        self.network.nodes[client].address = address;
        // With heartbeats off, only an application that speaks is found again.
        self.network.configure(client, |it| it.send_heartbeats = true);
        self.name_links(0);
        self.has_roamed = true;
    }

    /// Both applications go on meanwhile.
    fn keep_radio_silence(&mut self, side: usize) {
        let node = self.applications.nodes[side];
        self.network.configure(node, |it| it.radio_silence = true);
        for _ in 0..self.rng.random_range(0..30) {
            self.applications.act(self.network, self.rng.random_range(0..2));
            self.pause(3.0);
        }
        self.network.configure(node, |it| it.radio_silence = false);
    }

    /// Suspends one side, and resumes it elsewhere from its saved state.
    fn migrate(&mut self, side: usize) {
        let nodes @ [client, server] = self.applications.nodes;
        let node = nodes[side];
        self.mend_links();
        // If both ends move before either has heard of it, they cannot find each other.
        if std::mem::take(&mut self.has_roamed) {
            return self.wait_until(|network| network.peer_of(server) == Some(client));
        }
        // New paths are not tried while a suspension is asked for.
        if self.links.iter().any(Option::is_some) && !self.network.radios.is_empty() {
            self.run_until(secs(130), |_| false);
            let works = |path: &PathHealth| path.state != PathState::Down;
            self.wait_until(|network| network[node].paths(network.now).iter().any(works));
        }
        let (now, flush_time) = (self.network.now, millis(self.rng.random_range(0..2000)));
        if self.network[node].suspend(now, flush_time, PATIENCE).is_err() {
            return;
        }
        assert_eq!(self.network.wait_for_move(node), Ok(()), "{}", self.describe());
        self.applications.serve(self.network);
        let state = self.network[node].save(self.network.now).unwrap();
        self.network.nodes[node].is_off = true;
        self.pause(20.0);

        let address =
            if side == 0 { self.network.client_address(3) } else { self.network.server_address(3) };
        let settings = self.network[node].settings().clone();
        let node = self.network.resume(&state, settings, address, PATIENCE).unwrap();
        self.applications.nodes[side] = node;
        self.applications.lanes.on_resumed(side);
        self.has_server_moved |= side == 1;
        self.name_links(side);
        assert_eq!(self.network.wait_for_move(node), Ok(()), "{}", self.describe());
        // Lanes refuse every send until the peer is known to be back.
        if self.applications.lane_share > 0.0 {
            self.wait_until(|network| network[nodes[1 - side]].check_open().is_ok());
        }
    }

    fn describe(&self) -> String {
        let Network { now, route, radios, .. } = &*self.network;
        let routes = [route].into_iter().chain(radios.iter().map(|radio| &radio.route));
        let ends = self.applications.nodes.map(|node| {
            let (address, end) = (self.network.nodes[node].address, &self.network[node]);
            format!("{address} {:?}\n{}\n{:?}", end.health(*now), end.trace(), end.settings())
        });
        let lines: Vec<_> = routes.map(Route::to_string).chain(ends).collect();
        format!("at {:?}, with {:?}\n{}", self.network.elapsed(), self.links, lines.join("\n"))
    }

    /// Waits until no link is down, and none will be. A long run of losses is an outage too, so
    /// they come singly from now on.
    fn end_outages(&mut self) {
        let (now, mut last_end) = (self.network.elapsed(), Duration::ZERO);
        for link in 0..=self.network.radios.len() {
            let Route { up, down, outages, .. } = self.network.route_of(link);
            (up.burst, down.burst) = (1.0, 1.0);
            outages.retain(|outage| outage.start <= now);
            last_end = outages.iter().map(|outage| outage.end).fold(last_end, Duration::max);
        }
        self.mend_links();
        self.run_until(last_end.saturating_sub(now), |_| false);
    }

    /// One side's process dies. A server's peer must notice if it can, and a client's peer goes
    /// on sending to the address that the next client may have.
    fn restart(mut self, side: usize) -> Ending {
        let nodes @ [client, _] = self.applications.nodes;
        self.network.nodes[nodes[side]].is_off = true;
        if side == 0 {
            self.network.reused_address = Some(self.network.nodes[client].address);
            let now = self.network.now;
            self.network[nodes[1]].close(now, Some(secs(60)));
            return Ending::Restarted;
        }
        // So do the connections that late copies of the handshake have opened.
        let nodes = self.network.nodes.iter_mut().enumerate();
        nodes.for_each(|(index, node)| node.is_off |= index != client);
        self.network.listener = Listener::new(self.network.new_rng());
        self.mend_links();
        if self.is_recent && !self.has_server_moved {
            self.network.configure(client, |it| it.send_heartbeats = true);
            // A client does not ask about a server that it last knew to keep radio silence.
            let is_settled = self.network.run_until(PATIENCE, |network| {
                let health = network[client].health(network.now);
                health.close_reason == Some(CloseReason::PeerRestarted) || health.peer_radio_silence
            });
            assert!(is_settled, "the restart went unnoticed: {}", self.describe());
        }
        self.network.nodes[client].is_off = true;
        Ending::Restarted
    }

    fn wind_up_lanes(&mut self) {
        let is_over =
            self.network.run_until(self.time_to_deliver, |it| self.applications.wind_up_lanes(it));
        assert!(is_over, "lanes stalled: {}", self.describe());
        for node in self.applications.nodes {
            assert_eq!(self.network[node].admits_lane(), Ok(true));
        }
        // So that the close still has something to deliver.
        self.applications.lane_share = 0.0;
        (0..10).for_each(|turn| self.applications.act(self.network, turn % 2));
    }

    fn close(mut self) -> Ending {
        // A closer with nothing left to deliver does not outwait an outage.
        self.end_outages();
        self.applications.is_reading = [true; 2];
        if self.applications.lane_share > 0.0 {
            self.wind_up_lanes();
        }
        let nodes = self.applications.nodes;
        for &node in [&nodes[..1], &nodes[1..], &nodes[..]][self.rng.random_range(0..3)] {
            // An application does not get a two-way connection before its peer is heard.
            self.network.close(if self.network[node].has_heard_peer() { node } else { nodes[0] });
        }
        let is_over = |it: &Network| nodes.iter().all(|&node| it[node].state() == State::Closed);
        let has_closed = self.run_until(self.time_to_deliver, is_over);
        let reasons = nodes.map(|node| self.network[node].health(self.network.now).close_reason);
        if has_closed && !reasons.contains(&Some(CloseReason::PeerAborted)) {
            self.applications.flows.iter().for_each(Traffic::assert_complete);
            Ending::Closed
        } else {
            assert!(reasons.contains(&Some(CloseReason::Local)), "stalled: {}", self.describe());
            self.applications.flows.iter().for_each(Traffic::assert_acknowledged_arrived);
            Ending::Abandoned
        }
    }
}

/// Connections follow each other until one is closed.
#[test]
fn keep_every_guarantee() {
    let (mut endings, mut lane_bytes) = (BTreeMap::<Ending, u64>::new(), 0);
    for_each_seed(300, |seed| {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut network = random_network(rng);
        loop {
            let mut run = Run::connect(&mut network, rng);
            let most_actions = if run.applications.lane_share > 0.0 { 400 } else { 150 };
            (0..run.rng.random_range(1..most_actions)).for_each(|_| run.act());
            lane_bytes += run.applications.lanes.bytes_read;
            let ending = match run.rng.random_range(0..20) {
                side @ 0..2 if run.has_met() => run.restart(side),
                _ => run.close(),
            };
            *endings.entry(ending).or_default() += 1;
            if ending != Ending::Restarted {
                break;
            }
        }
    });
    println!("connections: {endings:?}; {lane_bytes} bytes were read from lanes");
    let count = |ending| endings.get(&ending).copied().unwrap_or_default();
    assert!(count(Ending::Abandoned) <= count(Ending::Closed) / 1000);
}
