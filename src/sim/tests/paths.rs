//! Which paths a connection with several radios opens, keeps and uses.

use std::collections::HashSet;

use super::{all_modes, classic, encrypted, native, on};
use crate::event::Event;
use crate::message::Flow;
use crate::protocol::Next;
use crate::settings::Settings;
use crate::sim::workloads::{Bulk, connected_over, quantile, run_bulk};
use crate::sim::{Network, Route, for_each_seed, millis, on_link, secs};
use crate::stats::PathState::{self, Active, Down, Standby};
use crate::wire::Reader;
use crate::wire::native::{Header, Kind};

type Links<'a> = Option<&'a [(usize, bool)]>;
const BOTH: Links = Some(&[(0, false), (1, false)]);
const WITH_STANDBY: Links = Some(&[(0, false), (1, true)]);

fn two_links(routes: [Route; 2], settings: &Settings, seed: u64) -> Network {
    let [first, second] = routes;
    let mut network = Network::new(first, settings.clone(), seed);
    network.add_radio(second);
    network
}

fn clean() -> Network {
    two_links([Route::clean(), Route::clean()], &native(), 1)
}

impl Network {
    /// Connects node 0 to node 1, and leaves them time to find their paths.
    fn join(mut self, client: Links, server: Links) -> Self {
        self.server_links = server.map(<[_]>::to_vec);
        self.connect(self.server_settings.clone());
        self.name_links(0, client);
        self.run_for(secs(10));
        self
    }

    /// The state of each path, in the order of the client's links.
    fn states(&self, node: usize) -> Vec<PathState> {
        let mut paths = self[node].paths(self.now);
        paths.sort_by_key(|path| (path.interface.clone(), path.peer));
        paths.iter().map(|path| path.state).collect()
    }

    fn count_events(&self, node: usize, is_it: fn(&Event) -> bool) -> usize {
        self.nodes[node].events.iter().filter(|(_, event)| is_it(event)).count()
    }

    /// The kbit/s of a transfer from one node to another.
    fn transfer(&mut self, nodes: (usize, usize), seconds: u64) -> u64 {
        let mut bulk = [Bulk::new(nodes, 1024)];
        run_bulk(self, &mut bulk, secs(seconds));
        self.flush(nodes.0);
        self.read(nodes.1);
        bulk[0].delivered / 125 / seconds
    }
}

#[test]
fn each_link_gets_one_path_whichever_side_names_them() {
    for (client, server, is_unrouted) in
        [(BOTH, None, false), (None, BOTH, false), (BOTH, BOTH, false), (BOTH, BOTH, true)]
    {
        let mut network = clean();
        network.is_unrouted = is_unrouted;
        let mut network = network.join(client, server);
        assert_eq!([0, 1].map(|node| network.states(node)), [[Active; 2]; 2]);
        assert!(network.transfer((0, 1), 10) > 3600 && network.transfer((1, 0), 10) > 3600);
    }
}

#[test]
fn what_was_sent_on_a_dead_path_for_want_of_another_moves_to_the_next_that_opens() {
    let mut network = clean().join(BOTH, BOTH);
    let lane = network[0].open_lane(5, b"").unwrap();
    network.begin_outage(secs(1000));
    network.run_for(secs(10));
    network.name_links(0, Some(&[(0, false)]));
    network[0].finish_lane(lane).unwrap();
    network.say(0, "stranded");
    network.run_for(secs(1));
    network.name_links(0, BOTH);
    network.run_for(secs(20));
    assert_eq!(network.states(0), [Down, Active]);
    assert_eq!(network.read_text(1), "stranded");
    assert_eq!(network[1].accept_lane(), Some(lane));
    assert_eq!(network[1].peek_lane(lane), Ok(Next::End));
}

#[test]
fn without_names_nothing_new_is_said() {
    let mut network = clean();
    let seen = network.record();
    let network = network.join(None, None);
    let is_new = |line: String| line.contains("Path") || line.contains("Addresses");
    assert!(!seen.borrow().iter().any(|it| is_new(crate::wire::describe(&it.bytes))));
    assert_eq!((network.states(0), network.nodes[0].events.len()), (vec![Active], 1));
}

#[test]
fn a_connect_succeeds_by_whichever_link_works() {
    let two_way = Settings { two_way_handshake: true, ..native() };
    for settings in all_modes().into_iter().chain([two_way]) {
        let mut network = two_links([Route::clean(), Route::clean()], &settings, 1);
        network.begin_outage(secs(1000));
        let mut network = network.join(BOTH, None);
        network.say(0, "hello");
        network.flush(0);
        assert_eq!((network.nodes.len(), network.read_text(1).as_str()), (2, "hello"));
    }
}

#[test]
fn a_peer_that_knows_no_paths_gets_one() {
    for settings in [classic(), Settings { single_path: true, ..native() }] {
        let slow = Route::new(2000.0, 100, 0.0);
        let mut network = two_links([Route::clean(), slow], &settings, 1).join(BOTH, BOTH);
        let before = network.radios[0].wire_bytes;
        assert!(network.transfer((0, 1), 5) > 1700);
        assert_eq!((network.states(0), network.radios[0].wire_bytes), (vec![Active], before));
    }
}

#[test]
fn the_program_hears_of_each_path_but_of_silence_only_when_all_are_down() {
    let mut network = clean().join(BOTH, BOTH);
    let is_silence = |event: &Event| matches!(event, Event::PeerSilent(_));
    network.begin_outage(secs(60));
    network.run_for(secs(30));
    for node in 0..2 {
        assert_eq!(
            (network.states(node), network.count_events(node, is_silence)),
            (vec![Down, Active], 0)
        );
        assert_eq!(network.count_events(node, |event| matches!(event, Event::PathDown(_))), 1);
    }
    network.begin_outage_on(1, secs(10));
    network.run_for(secs(5));
    assert!((0..2).all(|node| network.count_events(node, is_silence) > 0));
    network.run_for(millis(25_400));
    assert_eq!([0, 1].map(|node| network.states(node)), [[Active; 2]; 2]);
    assert_eq!(network.count_events(0, |event| matches!(event, Event::PathUp(_))), 3);
}

#[test]
fn a_standby_path_carries_data_only_while_the_other_is_down() {
    for (client, server) in [(WITH_STANDBY, None), (None, WITH_STANDBY)] {
        let mut network =
            two_links([Route::manet(), Route::clean()], &native(), 1).join(client, server);
        for nodes in [(0, 1), (1, 0)] {
            let before = network.radios[0].wire_bytes;
            assert!(network.transfer(nodes, 20) > 1500);
            assert!(network.radios[0].wire_bytes - before < 200);
            network.begin_outage(secs(20));
            assert!(network.transfer(nodes, 19) > 1700);
            assert_eq!(network.states(0), [Down, Active]);
            network.run_for(secs(3));
            assert_eq!(network.states(0), [Active, Standby]);
        }
        assert_eq!(network.count_events(0, |event| matches!(event, Event::PeerSilent(_))), 0);
    }
}

#[test]
fn a_standby_path_costs_under_half_a_megabyte_a_day_alive_or_dead() {
    for is_dead in [false, true] {
        let routes = [Route::new(2000.0, 50, 20.0), Route::new(64.0, 300, 2.0)];
        let mut network = two_links(routes, &encrypted(), 1).join(WITH_STANDBY, BOTH);
        network.begin_outage_on(1, secs(if is_dead { 100_000 } else { 0 }));
        network.run_for(secs(4 * 3600));
        assert_eq!(network.states(0)[1], if is_dead { Down } else { Standby });
        // IPv6 adds 20 bytes to each packet's 53.
        let cost = 6 * network.radios[0].wire_bytes * 73 / 53;
        assert!(cost < 500_000, "{cost}");
    }
}

#[test]
fn an_announced_address_that_never_answers_gets_a_few_small_packets() {
    let mut network = clean();
    network.begin_outage_on(1, secs(100_000));
    let seen = network.record_if(|_| true);
    let mut network = network.join(None, BOTH);
    let sizes = || -> Vec<usize> {
        let unproved = on_link(1, Network::LISTENER).ip();
        seen.borrow().iter().filter(|it| it.to.ip() == unproved).map(|it| it.bytes.len()).collect()
    };
    network.run_for(secs(50));
    assert_eq!(sizes().len(), 7);
    network.run_for(secs(3600));
    assert!(sizes().len() == 13 && sizes().iter().all(|&size| size < 32));
}

#[test]
fn a_radio_that_comes_into_range_later_is_used() {
    let mut network = clean();
    network.begin_outage_on(1, secs(600));
    let mut network = network.join(BOTH, BOTH);
    assert_eq!(network.states(0), [Active]);
    network.run_for(secs(596));
    assert_eq!(network.states(0), [Active; 2]);
}

#[test]
fn a_link_is_added_although_many_tries_leave_before_the_first_is_answered() {
    let mut network =
        two_links([Route::clean(), Route::new(100.0, 15_000, 0.0)], &native(), 1).join(BOTH, None);
    network.run_for(secs(60));
    assert_eq!([0, 1].map(|node| network.states(node)), [[Active; 2]; 2]);
}

#[test]
fn nothing_is_left_on_a_dead_path_that_was_used_during_radio_silence() {
    let routes = [Route::new(2000.0, 5, 0.0), Route::new(2000.0, 100, 0.0)];
    let mut network = two_links(routes, &native(), 1).join(BOTH, BOTH);
    network.route.up.loss = 1.0;
    network.run_for(secs(10));
    network.configure(1, |settings| settings.radio_silence = true);
    network.run_for(secs(1));
    network.say(0, "orders");
    network.run_for(secs(1));
    network.configure(1, |settings| settings.radio_silence = false);
    network.run_for(secs(10));
    assert_eq!(network.read_text(1), "orders");
}

#[test]
fn a_path_that_closes_during_radio_silence_keeps_no_record_of_its_packets() {
    let mut network = clean().join(BOTH, BOTH);
    network.configure(1, |settings| settings.radio_silence = true);
    network.run_for(secs(1));
    network.say(0, vec![0; 100_000]);
    network.run_for(secs(10));
    network.name_links(0, Some(&[(1, false)]));
    network.configure(1, |settings| settings.radio_silence = false);
    network.run_for(secs(10));
    assert!(network[0].is_flushed());
    assert_eq!(format!("{:?}", network[0]).matches("Span {").count(), 0);
}

#[test]
fn a_client_does_not_swing_between_two_addresses_of_its_server() {
    let mut network = clean().join(None, None);
    let mut bulk = [Bulk::new((1, 0), 1024)];
    run_bulk(&mut network, &mut bulk, secs(1));
    let (server, mut is_first) = (network.nodes[1].address, true);
    network.tap = Some(Box::new(move |datagram| {
        if datagram.from == server && std::mem::take(&mut is_first) {
            datagram.from = on_link(1, server);
        }
        true
    }));
    let mut peers = vec![server];
    for _ in 0..1000 {
        run_bulk(&mut network, &mut bulk, millis(10));
        peers.push(network[0].peer());
    }
    peers.dedup();
    assert_eq!(peers, [server, on_link(1, server)]);
}

#[test]
fn links_are_added_demoted_and_removed_under_a_transfer() {
    let mut network = clean().join(Some(&[(0, false)]), None);
    let steps: [(Links, &[PathState], u64); 5] = [
        (BOTH, &[Active, Active], 3400),
        (WITH_STANDBY, &[Active, Standby], 1800),
        (Some(&[(1, false)]), &[Active], 1800),
        (Some(&[]), &[Active], 0),
        (None, &[Active], 1700),
    ];
    let mut bulk = [Bulk::new((0, 1), 1024)];
    for (links, states, least) in steps {
        network.name_links(0, links);
        bulk[0].delivered = 0;
        run_bulk(&mut network, &mut bulk, secs(10));
        let kbit = bulk[0].delivered / 1250;
        assert!((least..=least + 500).contains(&kbit), "{kbit} kbit/s on {links:?}");
        assert_eq!(
            (network.states(0).len(), network.states(1).len()),
            (states.len(), states.len())
        );
        assert!(least == 0 || network.states(1) == states);
    }
}

#[test]
fn a_message_for_every_path_arrives_once_if_either_copy_does() {
    let lossy = || Route::new(2000.0, 20, 30.0);
    let settings = Settings { repair_percent: 0, ..native() };
    let mut network = two_links([lossy(), lossy()], &settings, 1).join(BOTH, BOTH);
    for number in 0..1000u32 {
        network.say_with(0, number.to_be_bytes(), on(Flow::UnreliableUnsequenced).every_path(true));
        network.run_for(millis(20));
    }
    let arrived = network.read(1);
    assert!(arrived.len() > 870, "{}", arrived.len());
    assert_eq!(arrived.iter().collect::<HashSet<_>>().len(), arrived.len());
}

#[test]
fn either_side_resumes_on_all_its_links_and_no_packet_number_comes_twice() {
    let mut network = two_links([Route::clean(), Route::clean()], &encrypted(), 1);
    let seen = network.record();
    let (mut network, mut nodes) = (network.join(BOTH, BOTH), [0, 1]);
    for side in [0, 1, 0] {
        // So that ids are closed and used again.
        for links in [Some(&[(0, false)][..]), BOTH].repeat(9) {
            network.name_links(nodes[0], links);
            network.run_for(millis(500));
        }
        let state = network.suspend(nodes[side]);
        let address = if side == 0 { network.client_address(3) } else { network.server_address(3) };
        network.begin_outage(secs(3));
        nodes[side] = network.resume(&state, encrypted(), address, secs(2)).unwrap();
        network.name_links(nodes[side], BOTH);
        assert_eq!(network.wait_for_move(nodes[side]), Ok(()));
        network.run_for(secs(10));
        assert!(network.transfer((nodes[0], nodes[1]), 10) > 3500);
    }
    let seen = seen.borrow();
    let headers = seen.iter().filter_map(|it| Header::decode(&mut Reader::new(&it.bytes)).ok());
    let mut used = HashSet::new();
    for header in headers.filter(|header| matches!(header.kind, Kind::Sealed { .. })) {
        assert!(used.insert((header.id, header.path, header.number)), "{header:?}");
    }
}

#[test]
fn the_rate_limit_is_for_all_paths_together() {
    let limited = Settings { rate_limit: Some(125_000), ..native() };
    let mut network = connected_over(&[Route::clean(), Route::clean()], &limited, 1);
    assert!((900..1000).contains(&network.transfer((0, 1), 20)));
}

#[test]
fn radio_silence_is_kept_on_every_path() {
    let mut network = clean().join(BOTH, BOTH);
    network.configure(0, |settings| settings.radio_silence = true);
    let seen = network.record();
    network.run_for(secs(1));
    network.say(1, "orders");
    network.run_for(secs(120));
    let from_client = seen.borrow().iter().filter(|it| it.to.ip() < it.from.ip()).count();
    assert_eq!((from_client, network.read_text(0).as_str()), (2, "orders"));
    assert!((0..2).all(|node| network.nodes[node].events.len() == 2));
    network.configure(0, |settings| settings.radio_silence = false);
    assert!(network.transfer((1, 0), 10) > 3500);
}

#[test]
fn two_paths_through_one_bottleneck_fill_it_but_not_its_queue() {
    for_each_seed(3, |seed| {
        let route = Route::new(2000.0, 30, seed as f64).queue(5000);
        let mut network = two_links([route.clone(), route], &native(), seed);
        network.shares_bottleneck = true;
        let mut network = network.join(BOTH, None);
        let mut bulk = [Bulk::new((0, 1), 1024)];
        let queues = (0..200).map(|_| {
            run_bulk(&mut network, &mut bulk, millis(300));
            network.upward_queue().as_secs_f64()
        });
        let (queue, kbit) = (quantile(queues, 0.5), bulk[0].delivered / 125 / 60);
        assert!(queue < 0.1 && kbit > 1800, "{queue:.3} s, {kbit} kbit/s");
    });
}
