//! Port forwards and firewalls that leave only the listener's port in reach.

use std::net::SocketAddr;

use super::{classic, encrypted, native};
use crate::protocol::Connection;
use crate::settings::Settings;
use crate::sim::{Datagram, Network, Route, for_each_seed, secs};
use crate::stats::State;

fn handshakes() -> [Settings; 6] {
    let two_way = |settings| Settings { two_way_handshake: true, ..settings };
    let quiet = Settings { send_heartbeats: false, ..classic() };
    [native(), classic(), encrypted(), two_way(native()), two_way(classic()), quiet]
}

/// The client reaches the listener at `outside`, and no other port. The server's packets from
/// other ports get out only if `lets_out`.
fn connect_through(
    network: &mut Network,
    settings: &Settings,
    outside: SocketAddr,
    lets_out: bool,
) {
    let client = network.client_address(1);
    network.tap = Some(Box::new(move |datagram: &mut Datagram| {
        if datagram.from == client {
            return std::mem::replace(&mut datagram.to, Network::LISTENER) == outside;
        }
        let is_listeners = datagram.from == Network::LISTENER;
        datagram.from = if is_listeners { outside } else { datagram.from };
        is_listeners || lets_out
    }));
    let connection = Connection::connect(network.now, settings.clone(), outside, network.new_rng());
    network.add(client, connection.unwrap());
    assert!(network.run_until(secs(30), |network| network[0].state() == State::Connected));
}

#[test]
fn messages_flow_behind_a_forward_or_a_firewall_whoever_speaks_first() {
    let forward = SocketAddr::new(Network::LISTENER.ip(), 17_000);
    for_each_seed(16, |seed| {
        for settings in handshakes() {
            let [shares_port, is_forwarded, lets_out, server_speaks] =
                [1, 2, 4, 8].map(|bit| seed & bit != 0);
            let mut network = Network::new(Route::manet(), settings.clone(), seed);
            network.shares_port = shares_port;
            let outside = if is_forwarded { forward } else { Network::LISTENER };
            connect_through(&mut network, &settings, outside, lets_out);
            let speaker = usize::from(server_speaks);
            network.say(speaker, "hello");
            assert!(
                network.run_until(secs(20), |network| network[speaker].is_flushed()),
                "{} {} {}",
                settings.classic_framing,
                settings.two_way_handshake,
                settings.send_heartbeats
            );
            assert_eq!(
                (network.read_text(1 - speaker), network[0].peer()),
                ("hello".into(), outside)
            );
        }
    });
}

#[test]
fn a_firewall_is_passed_after_an_outage_too() {
    for settings in handshakes() {
        let mut network = Network::new(Route::clean(), settings.clone(), 1);
        connect_through(&mut network, &settings, Network::LISTENER, true);
        network.begin_outage(secs(100));
        network.say(1, "hello");
        assert!(
            network.run_until(secs(110), |network| network[1].is_flushed()),
            "{} {} {}",
            settings.classic_framing,
            settings.two_way_handshake,
            settings.send_heartbeats
        );
    }
}

#[test]
fn a_connection_that_merely_begins_with_an_outage_keeps_its_own_port() {
    for settings in handshakes() {
        let mut network = Network::new(Route::clean(), settings.clone(), 1);
        network.establish(settings);
        network.begin_outage(secs(100));
        network.say(0, "hello");
        network.flush(0);
        network.run_for(secs(30));
        let seen = network.record();
        network.run_for(secs(30));
        assert_ne!(network[0].peer(), Network::LISTENER);
        assert!(seen.borrow().iter().all(|datagram| datagram.to != Network::LISTENER));
    }
}
