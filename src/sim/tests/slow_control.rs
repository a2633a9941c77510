//! Closing, moving and restarts on the slowest and the longest links.

use std::time::Duration;

use super::{encrypted, native, on};
use crate::message::{Flow, SendOptions};
use crate::protocol::{Listener, describe};
use crate::settings::Settings;
use crate::sim::{Network, Route, secs};
use crate::stats::CloseReason;

/// Each with the time that a small packet and its answer take.
fn routes() -> [(Route, Duration); 2] {
    [
        (Route::new(0.3, 100, 0.0).queue(600_000), secs(3)),
        (Route::new(64.0, 60_000, 0.0), secs(120)),
    ]
}

fn pair(route: Route, settings: &Settings) -> Network {
    let mut network = Network::pair(route, settings, 1);
    network.say(0, "hello");
    network.flush(0);
    network.run_for(secs(600));
    network
}

#[test]
fn a_close_is_answered_and_takes_few_packets() {
    for (route, exchange) in routes() {
        let mut network = pair(route, &native());
        let (seen, start) = (network.record(), network.elapsed());
        network.close(0);
        assert_eq!(
            (network.wait_closed(0), network.wait_closed(1)),
            (CloseReason::Local, CloseReason::Peer)
        );
        assert!(!network[0].health(network.now).is_close_unanswered);
        assert!(network.elapsed() - start < 3 * exchange, "{:?}", network.elapsed() - start);
        let closing = seen.take().into_iter().filter(|it| describe(&it.bytes).contains("Shutdown"));
        assert!(closing.count() < 40);
    }
}

#[test]
fn a_connection_suspends_and_resumes_without_flooding_the_link() {
    for (route, exchange) in routes() {
        let mut network = pair(route, &encrypted());
        let (now, start) = (network.now, network.elapsed());
        network[0].suspend(now, secs(0), secs(1000)).unwrap();
        assert_eq!(network.wait_for_move(0), Ok(()));
        let state = network[0].save(network.now).unwrap();
        network.nodes[0].is_off = true;
        let (address, seen) = (network.client_address(2), network.record());
        let node = network.resume(&state, native(), address, secs(1000)).unwrap();
        assert_eq!(network.wait_for_move(node), Ok(()));
        assert!(seen.borrow().len() < 40, "{}", seen.borrow().len());
        network.say(node, "back");
        network.flush(node);
        assert!(network.elapsed() - start < 10 * exchange, "{:?}", network.elapsed() - start);
    }
}

#[test]
fn a_restart_is_noticed() {
    for (route, exchange) in routes() {
        let mut network = pair(route, &encrypted());
        network.nodes[1].is_off = true;
        network.listener = Listener::new(network.new_rng());
        // It takes two and a half heartbeat intervals, and two inquiries.
        network.run_for(secs(600).max(30 * exchange));
        assert_eq!(network[0].health(network.now).close_reason, Some(CloseReason::PeerRestarted));
    }
}

#[test]
fn an_unreliable_message_is_not_dropped_for_the_time_between_its_pieces() {
    let [(route, _), _] = routes();
    let mut network = pair(route, &native());
    network.read(1);
    network.say_with(0, vec![0; 4000], on(Flow::UnreliableUnsequenced));
    for _ in 0..20 {
        network.run_for(secs(15));
        network.say_with(0, "urgent", SendOptions { priority: 9, ..on(Flow::ReliableUnsequenced) });
    }
    network.flush(0);
    assert!(network.read(1).iter().any(|message| message.len() == 4000));
}
