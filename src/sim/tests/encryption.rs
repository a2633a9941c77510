//! Pre-shared keys: who gets in, and what an outsider can see or change.

use super::{classic, contains, encrypted, key, native};
use crate::error::ErrorKind;
use crate::protocol::describe;
use crate::settings::Settings;
use crate::sim::traffic::Traffic;
use crate::sim::{Datagram, Network, Route, for_each_seed, millis, secs};
use crate::stats::State;
use crate::wire::classic::{Chunk, Packet, Refusal};
use crate::wire::datagram;

fn with_keys(bytes: &[u8]) -> Settings {
    Settings { keys: bytes.iter().map(|&byte| key(byte)).collect(), ..native() }
}

#[test]
fn nothing_shows_and_a_packet_grows_by_16_bytes_in_no_more_round_trips() {
    let observe = |settings: Settings| {
        let mut network = Network::new(Route::clean(), settings.clone(), 1);
        network.establish(Settings { two_way_handshake: !settings.keys.is_empty(), ..settings });
        let round_trips = network.elapsed().as_millis() / 40;
        network.run_for(millis(500));
        let seen = network.record();
        network.say(0, "a secret");
        network.flush(0);
        let bytes = seen.borrow()[0].bytes.clone();
        (round_trips, bytes.len(), contains(&bytes, b"secret"))
    };
    let (round_trips, length, is_visible) = observe(native());
    assert!(is_visible);
    assert_eq!(observe(encrypted()), (round_trips, length + 16, false));
}

#[test]
fn a_listener_tells_which_of_its_keys_a_peer_used() {
    let mut network = Network::new(Route::clean(), with_keys(&[1, 2, 3]), 1);
    let (_, server) = network.establish(with_keys(&[2]));
    assert_eq!(network[server].key_name(), Some("key-2"));
}

#[test]
fn a_mismatch_gives_no_connection_and_says_why() {
    for (client, server, cause) in [
        (with_keys(&[2]), with_keys(&[1]), "does not know our pre-shared key"),
        (native(), with_keys(&[1]), "requires a pre-shared key"),
        (
            Settings { two_way_handshake: true, ..native() },
            with_keys(&[1]),
            "requires a pre-shared key",
        ),
        (with_keys(&[1]), native(), "has no pre-shared key"),
        (with_keys(&[1]), classic(), "only the classic framing"),
        (classic(), with_keys(&[1]), "no answer"),
    ] {
        let mut network = Network::new(Route::manet(), server, 1);
        network.connect(client);
        network.wait_closed(0);
        let error = network[0].failure().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(error.kind() == ErrorKind::Security, cause != "no answer");
        assert_eq!(network.nodes.len(), 1);
    }
}

#[test]
fn forged_refusals_end_nothing() {
    for refusal in [Refusal::STALE_COOKIE, Refusal::KEY_REQUIRED, Refusal::UNKNOWN_KEY] {
        let mut network = Network::new(Route::clean(), encrypted(), 1);
        let seen = network.record();
        network.connect(encrypted());
        network.run_for(millis(1));
        let request = seen.borrow()[0].clone();
        let header = Packet::decode(&request.bytes).unwrap().header;
        let bytes = datagram(|writer| {
            Packet { header, chunks: vec![Chunk::Refusal(refusal)] }.encode(writer)
        });
        for _ in 0..100 {
            network.deliver(Datagram { from: request.to, to: request.from, bytes: bytes.clone() });
            network.run_for(millis(1));
        }
        assert_eq!((network[0].state(), network.nodes.len()), (State::Connected, 2));
    }
}

#[test]
fn an_altered_handshake_never_gives_a_plain_or_a_wrong_connection() {
    for packet in 0..4 {
        for index in (0..160).step_by(3) {
            let mut network = Network::new(Route::clean(), encrypted(), 1);
            let mut count = 0..;
            network.tap = Some(Box::new(move |datagram| {
                if let Some(byte) =
                    datagram.bytes.get_mut(index).filter(|_| count.next() == Some(packet))
                {
                    *byte ^= 2;
                }
                true
            }));
            let (client, server) = network.establish(encrypted());
            let seen = network.record();
            network.say(client, "a secret");
            network.flush(client);
            assert_eq!(network.read_text(server), "a secret");
            assert!(!seen.borrow().iter().any(|datagram| contains(&datagram.bytes, b"secret")));
        }
    }
}

#[test]
fn a_repeated_cookie_echo_gets_the_same_bytes() {
    let mut network = Network::new(Route::clean(), encrypted(), 1);
    let seen = network.record();
    network.establish(encrypted());
    let echo = seen.borrow()[2].clone();
    network.deliver(echo);
    let seen = seen.borrow();
    assert!(describe(&seen[3].bytes).contains("CookieAck + Noise"));
    assert_eq!(seen.last().unwrap().bytes, seen[3].bytes);
}

#[test]
fn keys_are_renewed_under_traffic_loss_and_outages() {
    for_each_seed(6, |seed| {
        let route = Route::new(64.0, 100, 30.0).with(|link| link.jitter = millis(200));
        let mut network = Network::pair(route, &encrypted(), seed);
        network.route.outages = vec![secs(899 + seed)..secs(1100)];
        let seen = network.record();
        let mut traffic = [Traffic::default(), Traffic::default()];
        for _ in 0..1500 {
            for (node, traffic) in traffic.iter_mut().enumerate() {
                traffic.send(network.now, &mut network[node], 50, Default::default());
                traffic.take_messages(&mut network[1 - node]);
            }
            network.run_for(secs(2));
        }
        for (node, traffic) in traffic.iter_mut().enumerate() {
            network.flush(node);
            traffic.take_receipts(&mut network[node]);
            traffic.take_messages(&mut network[1 - node]);
            traffic.assert_complete();
            let from_node = seen
                .borrow()
                .iter()
                .filter(|datagram| datagram.from == network.nodes[node].address)
                .filter(|datagram| datagram.to != Network::LISTENER)
                .map(|datagram| datagram.bytes[0])
                .collect::<Vec<_>>();
            assert_eq!(from_node.chunk_by(|a, b| a == b).count(), 4, "three changes of key");
        }
    });
}
