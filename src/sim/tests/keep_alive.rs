//! Each end tells its heartbeat interval, and is judged by it.

use super::{classic, encrypted, native};
use crate::event::Event;
use crate::settings::Settings;
use crate::sim::{Network, Route, for_each_seed, millis, secs};
use crate::stats::{CloseReason, State};

fn every(seconds: u64) -> Settings {
    Settings { keep_alive: secs(seconds), ..native() }
}

fn pair(route: Route, client: Settings, server: Settings, seed: u64) -> Network {
    let mut network = Network::new(route, server, seed);
    network.establish(client);
    network.run_for(secs(5));
    network
}

/// How many packets each node sends in the next 100 s.
fn packets(network: &mut Network, nodes: [usize; 2]) -> [usize; 2] {
    let seen = network.record();
    network.run_for(secs(100));
    nodes.map(|node| {
        seen.borrow().iter().filter(|it| it.from == network.nodes[node].address).count()
    })
}

#[track_caller]
fn assert_about(found: [usize; 2], expected: [usize; 2]) {
    assert!((0..2).all(|node| found[node].abs_diff(expected[node]) <= 1), "{found:?}");
}

fn alarms(network: &Network) -> usize {
    let events = network.nodes.iter().flat_map(|node| &node.events);
    events.filter(|(_, event)| matches!(event, Event::PeerSilent(_))).count()
}

#[test]
fn an_end_at_the_default_follows_a_longer_interval_and_a_set_one_does_not() {
    let short = Settings { keep_alive: millis(100), ..native() };
    for (client, server, expected) in [
        (every(25), native(), [4, 4]),
        (native(), every(25), [4, 4]),
        (every(25), every(2), [4, 50]),
        (short, native(), [999, 100]),
    ] {
        let mut network = pair(Route::clean(), client, server, 1);
        assert_about(packets(&mut network, [0, 1]), expected);
        assert_eq!(alarms(&network), 0);
    }
}

#[test]
fn a_later_change_is_told_whichever_packets_are_lost() {
    for lost in 0..4 {
        let mut network = Network::pair(Route::clean(), &encrypted(), 1);
        for (settings, expected) in [(every(25), [4, 4]), (native(), [100, 100])] {
            network.lose_nth(lost);
            network[0].reconfigure(settings);
            network.run_for(secs(5));
            assert_about(packets(&mut network, [0, 1]), expected);
        }
        assert_eq!(alarms(&network), 0);
    }
}

#[test]
fn the_intervals_hold_after_either_side_has_resumed() {
    for side in 0..2 {
        let mut network = pair(Route::clean(), every(25), native(), 1);
        let (state, settings) = (network.suspend(side), network[side].settings().clone());
        let address = if side == 0 { network.client_address(2) } else { network.server_address(2) };
        let mut nodes = [0, 1];
        nodes[side] = network.resume(&state, settings, address, secs(60)).unwrap();
        network.run_for(secs(5));
        assert_about(packets(&mut network, nodes), [4, 4]);
        assert_eq!(alarms(&network), 0);
    }
}

#[test]
fn a_silence_time_out_asks_in_time_and_still_ends_a_dead_connection() {
    for_each_seed(10, |seed| {
        let server = Settings { silence_timeout: Some(secs(10)), ..native() };
        let mut network = pair(Route::manet(), every(25), server, seed);
        network.run_for(secs(1000));
        assert_eq!(network[1].state(), State::Connected);
        network.nodes[0].is_off = true;
        network.run_for(millis(10_010));
        assert_eq!(network[1].health(network.now).close_reason, Some(CloseReason::PeerSilent));
    });
}

#[test]
fn with_a_long_interval_a_dead_peer_costs_little_and_is_still_found_again() {
    for base in [native(), classic()] {
        let settings = Settings { keep_alive: secs(60), ..base };
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.run_for(secs(5));
        network.begin_outage(secs(86_400));
        network.say(0, "anyone?");
        let before = network.wire_bytes;
        network.run_for(secs(86_400));
        assert!(network.wire_bytes - before < 400_000, "{}", network.wire_bytes - before);
        assert!(network.run_until(secs(61), |network| network[0].is_flushed()));
    }
}

#[test]
fn the_default_interval_grows_on_a_slow_link_but_not_for_a_peer_that_cannot_be_told() {
    let mut network = Network::pair(Route::new(1.2, 100, 0.0).queue(60_000), &native(), 1);
    network.run_for(secs(100));
    let counts = packets(&mut network, [0, 1]);
    assert!(counts.iter().all(|count| (5..25).contains(count)), "{counts:?}");

    for server in [native(), classic()] {
        let mut network = Network::new(Route::new(9.6, 700, 0.0), server, 1);
        network.establish(Settings { is_first_release: true, ..every(25) });
        network.run_for(secs(60));
        assert_about(packets(&mut network, [0, 1]), [4, 100]);
    }
}
