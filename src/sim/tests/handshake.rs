//! Connecting: both handshakes, the cookie, and the choice of framing.

use super::{all_modes, classic, encrypted, native};
use crate::error::ErrorKind;
use crate::protocol::describe;
use crate::settings::Settings;
use crate::sim::{Datagram, Network, Route, for_each_seed, millis, secs};
use crate::stats::State;
use crate::wire::classic::{Chunk, Packet};

fn two_way() -> Settings {
    Settings { two_way_handshake: true, ..native() }
}

/// The datagrams of a handshake, with the CookieEcho withheld from the listener.
fn withheld_cookie_echo() -> (Network, Datagram) {
    let mut network = Network::new(Route::clean(), native(), 1);
    let seen = network.record_if(|datagram| !describe(&datagram.bytes).contains("CookieEcho"));
    network.connect(native());
    network.run_for(millis(50));
    network.nodes[0].is_off = true;
    let echo = seen.borrow()[2].clone();
    (network, echo)
}

#[test]
fn the_native_framing_costs_no_extra_packet() {
    let mut network = Network::new(Route::clean(), native(), 1);
    let seen = network.record();
    network.establish(native());
    let lines: Vec<_> = seen.borrow().iter().map(|datagram| describe(&datagram.bytes)).collect();
    let expected =
        ["Init + Extensions", "InitAck + Extensions", "CookieEcho + Extensions", "CookieAck"];
    assert_eq!(lines[..4], expected.map(|chunks| format!("classic {chunks}")));
    assert!(network.elapsed() < millis(90));
    assert!(!network[0].health(network.now).classic);
}

#[test]
fn either_side_can_force_the_classic_framing() {
    for (client, server) in [(classic(), native()), (native(), classic())] {
        for two_way_handshake in [false, true] {
            let mut network = Network::new(Route::clean(), server.clone(), 1);
            let seen = network.record();
            network.establish(Settings { two_way_handshake, ..client.clone() });
            network.say(0, "hello");
            network.flush(0);
            assert_eq!(network.read_text(1), "hello");
            assert!((0..2).all(|node| network[node].health(network.now).classic));
            // Only the request may hold anything that an old peer does not know.
            assert!(seen.borrow()[1..].iter().all(|datagram| {
                describe(&datagram.bytes).starts_with("classic")
                    && !describe(&datagram.bytes).contains("Extensions")
            }));
        }
    }
}

#[test]
fn repeated_requests_open_one_connection_at_heavy_loss() {
    for_each_seed(100, |seed| {
        for settings in all_modes().into_iter().chain([two_way()]) {
            let route = Route::new(64.0, 150, 30.0).with(|link| link.duplicates = 0.3);
            let mut network = Network::new(route, settings.clone(), seed);
            network.connect(settings);
            network.run_for(secs(31));
            assert_eq!(network[0].state(), State::Connected);
            assert_eq!(network.nodes.len(), 2);
        }
    });
}

#[test]
fn two_hundred_clients_connect_at_once_at_20_percent_loss() {
    let mut network = Network::new(Route::new(2000.0, 50, 20.0), native(), 1);
    let clients: Vec<_> = (0..200).map(|_| network.connect(native())).collect();
    network.run_until(secs(30), |network| {
        clients.iter().all(|&client| network[client].state() == State::Connected)
    });
    assert!(clients.iter().all(|&client| network[client].state() == State::Connected));
    assert_eq!(network.nodes.len(), 400);
}

#[test]
fn a_cookie_opens_nothing_if_any_bit_of_it_or_the_offer_is_changed() {
    let (mut network, echo) = withheld_cookie_echo();
    let (cookie, offer) = (18..86, echo.bytes.len() - 17..echo.bytes.len());
    for index in cookie.chain(offer) {
        let mut altered = echo.clone();
        altered.bytes[index] ^= 0x10;
        network.deliver(altered);
    }
    network
        .deliver(Datagram { bytes: echo.bytes[..echo.bytes.len() - 21].to_vec(), ..echo.clone() });
    let from = network.client_address(1);
    network.deliver(Datagram { from, ..echo.clone() });
    assert_eq!(network.nodes.len(), 1);
    network.deliver(echo);
    assert_eq!(network.nodes.len(), 2);
}

#[test]
fn a_cookie_expires() {
    for (age, connections) in [(secs(299), 1), (secs(301), 0)] {
        let (mut network, echo) = withheld_cookie_echo();
        network.run_for(age);
        network.deliver(echo);
        assert_eq!(network.nodes.len() - 1, connections);
    }
}

#[test]
fn a_client_starts_over_when_the_listener_has_restarted() {
    let (mut network, _) = withheld_cookie_echo();
    network.listener = crate::protocol::Listener::new(network.new_rng());
    (network.tap, network.nodes[0].is_off) = (None, false);
    assert!(network.run_until(secs(10), |network| network[0].state() == State::Connected));
}

#[test]
fn a_time_out_says_how_far_the_handshake_got() {
    for (blocked, kind) in
        [("InitAck", ErrorKind::NoAnswer), ("CookieEcho", ErrorKind::HandshakeIncomplete)]
    {
        let mut network = Network::new(Route::clean(), native(), 1);
        network.record_if(move |datagram| !describe(&datagram.bytes).contains(blocked));
        network.connect(Settings { connect_timeout: millis(1100), ..native() });
        network.wait_closed(0);
        assert_eq!(network[0].failure().unwrap().kind(), kind);
        assert!((millis(1100)..millis(1102)).contains(&network.elapsed()));
    }
}

#[test]
fn a_backlog_that_stays_full_ends_an_attempt_early_unless_there_is_a_key() {
    let (early, timeout) = (secs(2)..secs(4), native().connect_timeout);
    let late = timeout..timeout + millis(2);
    for (settings, when) in [(native(), &early), (two_way(), &early), (encrypted(), &late)] {
        let mut network = Network::new(Route::clean(), settings.clone(), 1);
        network.is_backlog_full = true;
        network.connect(settings);
        network.wait_closed(0);
        let failure = network[0].failure().unwrap();
        assert_eq!(failure.kind(), ErrorKind::HandshakeIncomplete);
        assert!(failure.to_string().contains("backlog"), "{failure}");
        assert!(when.contains(&network.elapsed()), "after {:?}", network.elapsed());
    }
}

#[test]
fn a_refusal_long_ago_does_not_explain_a_time_out() {
    let mut network = Network::new(Route::clean(), native(), 1);
    network.is_backlog_full = true;
    network.connect(native());
    network.run_for(secs(1));
    network.begin_outage(secs(600));
    network.wait_closed(0);
    assert!(!network[0].failure().unwrap().to_string().contains("backlog"));
}

#[test]
fn a_backlog_that_is_full_for_a_moment_only_delays_a_client() {
    for settings in all_modes().into_iter().chain([two_way()]) {
        let mut network = Network::new(Route::clean(), settings.clone(), 1);
        network.is_backlog_full = true;
        network.connect(settings);
        network.run_for(millis(1900));
        network.is_backlog_full = false;
        assert!(network.run_until(secs(2), |network| network[0].state() == State::Connected));
    }
}

#[test]
fn a_two_way_server_sends_nothing_to_an_unproved_address() {
    let mut network = Network::new(Route::clean(), native(), 1);
    network.connect(two_way());
    network.run_until(secs(1), |network| network.nodes.len() == 2);
    network.nodes[0].is_off = true;
    network.say(1, "hello");
    network.run_for(secs(20));
    assert_eq!(network.unclaimed.len(), 1);
}

#[test]
fn a_client_that_restarts_on_the_same_port_gets_a_new_connection() {
    for settings in all_modes().into_iter().chain([two_way()]) {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.nodes[0].is_off = true;
        network.say(1, "for the old client");
        let client = network.connect(settings);
        network.nodes[client].address = network.nodes[0].address;
        network.run_for(secs(3));
        network.say(3, "for the new one");
        network.flush(3);
        assert_eq!(network.read_text(client), "for the new one");
        assert!(!network[1].is_flushed());
    }
}

#[test]
fn the_message_limit_that_was_advertised_holds_if_the_listener_changes_it_halfway() {
    for base in [native(), encrypted()] {
        let mut network =
            Network::new(Route::clean(), Settings { max_message_size: 5000, ..base.clone() }, 1);
        network.connect(base);
        assert!(network.run_until(secs(1), |network| network[0].has_cookie()));
        network.server_settings.max_message_size = 1000;
        assert!(network.run_until(secs(1), |network| network[0].state() == State::Connected));
        assert_eq!(network[0].max_message_size(), 5000);
        network.say(0, vec![0; 5000]);
        network.flush(0);
        assert_eq!(network.read(1).len(), 1);
    }
}

#[test]
fn features_and_parameters_of_a_later_version_are_passed_over_but_cannot_be_altered() {
    for alters_echo in [false, true] {
        let mut network = Network::new(Route::clean(), native(), 1);
        network.tap = Some(Box::new(move |datagram| {
            let bytes = datagram.bytes.clone();
            let Ok(mut packet) = Packet::decode(&bytes) else { return true };
            if let (Some(offer), true) = (packet.extensions(), datagram.to == Network::LISTENER) {
                let value =
                    u8::from(alters_echo && matches!(packet.chunks[0], Chunk::CookieEcho { .. }));
                let later = [&[9, 0xFF, 0xFD], &offer[3..], &[77, 1, value]].concat();
                *packet.chunks.last_mut().unwrap() = Chunk::Extensions(&later);
                datagram.bytes = crate::wire::datagram(|writer| packet.encode(writer));
            }
            true
        }));
        network.connect(native());
        network.run_for(secs(1));
        assert_eq!(network[0].has_heard_peer(), !alters_echo);
        assert!(!network[0].health(network.now).classic);
    }
}

#[test]
fn a_key_exchange_waits_for_its_key_pair() {
    let settings = Settings { key_exchange: true, ..classic() };
    let mut network = Network::new(Route::clean(), settings.clone(), 1);
    network.connect(settings);
    assert!(network.run_until(secs(1), |network| network[0].needs_key_pair()));
    let now = network.now + secs(5);
    network[0].on_timer(now);
    assert!(network[0].next_transmit().is_none());
    network.run_for(secs(1));
    assert_eq!(network[0].check_reestablish(), Ok(()));
}
