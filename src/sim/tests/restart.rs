//! A client notices a restarted server, and never takes a live one for restarted.

use std::time::Duration;

use super::{encrypted, key, native};
use crate::protocol::{Listener, Verdict, describe};
use crate::settings::Settings;
use crate::sim::{Datagram, Network, Route, for_each_seed, millis, on_link, secs};
use crate::stats::{CloseReason, State};
use crate::wire::classic::{Chunk, Packet};
use crate::wire::datagram;

fn pair(route: Route, settings: &Settings, shares_port: bool, seed: u64) -> Network {
    let mut network = Network::new(route, settings.clone(), seed);
    network.shares_port = shares_port;
    network.establish(settings.clone());
    network.say(0, "hello");
    network.flush(0);
    network
}

fn reopen_listener(network: &mut Network) {
    network.listener = Listener::new(network.new_rng());
}

fn restart_server(network: &mut Network) {
    network.nodes[1].is_off = true;
    reopen_listener(network);
}

#[track_caller]
fn assert_notices(network: &mut Network, node: usize, limit: Duration) {
    network.run_until(limit, |network| network[node].state() == State::Closed);
    assert_eq!(network[node].health(network.now).close_reason, Some(CloseReason::PeerRestarted));
}

fn is_inquiry(datagram: &Datagram) -> bool {
    describe(&datagram.bytes).contains("Inquiry")
}

#[test]
fn the_client_ends_within_seconds_whether_idle_sending_or_closing() {
    for (settings, shares_port) in
        [native(), encrypted()].iter().flat_map(|it| [(it, false), (it, true)])
    {
        for (downtime, activity) in [0, 100].into_iter().flat_map(|it| [(it, 0), (it, 1), (it, 2)])
        {
            let mut network = pair(Route::clean(), settings, shares_port, 1);
            restart_server(&mut network);
            network.begin_outage(secs(downtime));
            if activity > 0 {
                network.say(0, "anyone?");
            }
            if activity > 1 {
                network.close(0);
            }
            network.run_for(secs(downtime));
            assert_notices(&mut network, 0, secs(4));
        }
    }
}

#[test]
fn it_is_noticed_on_a_slow_and_lossy_link() {
    for_each_seed(20, |seed| {
        let mut network = pair(Route::new(9.6, 700, 20.0), &encrypted(), false, seed);
        restart_server(&mut network);
        // Heartbeats are 12 s apart here, and inquiries 6 s.
        assert_notices(&mut network, 0, secs(120));
    });
}

#[test]
fn with_heartbeats_off_only_unanswered_data_brings_inquiries() {
    let settings = Settings { send_heartbeats: false, ..native() };
    let mut network = pair(Route::clean(), &settings, false, 1);
    network.run_for(secs(1));
    restart_server(&mut network);
    let seen = network.record();
    network.run_for(secs(60));
    assert_eq!(seen.borrow().len(), 0);
    network.say(0, "anyone?");
    assert_notices(&mut network, 0, secs(4));
}

#[test]
fn a_resumed_client_still_notices() {
    let mut network = pair(Route::clean(), &encrypted(), false, 1);
    let state = network.suspend(0);
    let address = network.client_address(2);
    let client = network.resume(&state, native(), address, secs(60)).unwrap();
    assert_eq!(network.wait_for_move(client), Ok(()));
    restart_server(&mut network);
    assert_notices(&mut network, client, secs(4));
}

#[test]
fn a_silent_server_lives_on_whether_or_not_its_listener_was_reopened() {
    for is_reopened in [false, true] {
        let mut network = pair(Route::clean(), &native(), false, 1);
        if is_reopened {
            reopen_listener(&mut network);
        } else {
            // Its port is free, but the listener knows that it has not been restarted.
            network.nodes[1].is_off = true;
        }
        let server = network.nodes[1].address;
        let seen = network.record_if(move |datagram| datagram.from != server);
        network.run_for(secs(60));
        assert!(seen.borrow().iter().any(is_inquiry));
        assert_eq!(network[0].state(), State::Connected);
    }
}

#[test]
fn a_server_that_is_suspended_or_has_resumed_elsewhere_is_not_asked_about() {
    let mut network = pair(Route::clean(), &native(), false, 1);
    let state = network.suspend(1);
    reopen_listener(&mut network);
    let seen = network.record();
    network.run_for(secs(60));
    let address = network.server_address(2);
    let server = network.resume(&state, native(), address, secs(60)).unwrap();
    assert_eq!(network.wait_for_move(server), Ok(()));
    network.nodes[server].is_off = true;
    network.run_for(secs(60));
    assert!(!seen.borrow().iter().any(is_inquiry));
    assert_eq!(network[0].state(), State::Connected);
}

#[test]
fn answers_are_void_once_the_peer_is_heard_and_cannot_be_replayed() {
    let mut network = pair(Route::clean(), &encrypted(), false, 1);
    let seen = network.record();
    for _ in 0..3 {
        restart_server(&mut network);
        let answers = || seen.borrow().iter().filter(|it| it.from == Network::LISTENER).count();
        let before = answers();
        assert!(network.run_until(secs(10), |_| answers() > before));
        network.run_for(millis(100));
        network.nodes[1].is_off = false;
        network.run_for(secs(5));
    }
    let answers =
        seen.take().into_iter().filter(|it| it.from == Network::LISTENER).collect::<Vec<_>>();
    network.begin_outage(secs(100));
    for _ in 0..20 {
        answers.iter().for_each(|answer| network.deliver(answer.clone()));
        network.run_for(secs(1));
    }
    assert_eq!(network[0].state(), State::Connected);
}

#[test]
fn with_a_key_only_its_holder_can_end_the_connection() {
    for keys in [vec![], vec![key(2)]] {
        let mut network = pair(Route::clean(), &encrypted(), false, 1);
        restart_server(&mut network);
        network.server_settings.keys = keys;
        let seen = network.record();
        for _ in 0..30 {
            network.run_for(secs(1));
            // An eavesdropper turns each inquiry round, with its tag and without.
            for inquiry in seen.take().into_iter().filter(is_inquiry) {
                let Packet { header, chunks } = Packet::decode(&inquiry.bytes).unwrap();
                let Chunk::Inquiry(subject, tag) = chunks[0] else { panic!("{chunks:?}") };
                for tag in [tag, &tag[..1], &[]] {
                    let forged = Packet { header, chunks: vec![Chunk::Gone(subject, tag)] };
                    let bytes = datagram(|writer| forged.encode(writer));
                    network.deliver(Datagram { from: inquiry.to, to: inquiry.from, bytes });
                }
            }
        }
        assert_eq!(network[0].state(), State::Connected);
        network.server_settings.keys.push(key(1));
        assert_notices(&mut network, 0, secs(4));
    }
}

#[test]
fn inquiries_cost_the_link_and_the_listener_little() {
    let mut network = pair(Route::clean(), &encrypted(), false, 1);
    network.begin_outage(secs(100));
    let seen = network.record();
    network.run_for(secs(100));
    let inquiries: Vec<_> = seen.take().into_iter().filter(is_inquiry).collect();
    assert!((40..=50).contains(&inquiries.len()), "{}", inquiries.len());

    reopen_listener(&mut network);
    let Datagram { from, bytes, .. } = &inquiries[0];
    let answers = (0..5000).filter_map(|_| {
        match network.listener.receive(network.now, &encrypted(), *from, bytes) {
            Verdict::Inquiry(inquiry) => Some(inquiry.gone.len()),
            _ => None,
        }
    });
    let lengths: Vec<_> = answers.collect();
    assert!((1..=1000).contains(&lengths.len()) && lengths[0] <= bytes.len());
}

#[test]
fn a_server_that_answers_from_its_other_address_is_still_asked_about() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    network.add_radio(Route::clean());
    let first = network.nodes[1].address;
    let second = on_link(1, first);
    network.tap = Some(Box::new(move |datagram| {
        if datagram.from == first {
            datagram.from = second;
        }
        true
    }));
    network.run_for(secs(10));
    assert_eq!(network[0].peer(), second);
    network.nodes[1].is_off = true;
    network.listener = Listener::new(network.new_rng());
    network.run_for(secs(30));
    assert_eq!(network[0].health(network.now).close_reason, Some(CloseReason::PeerRestarted));
}
