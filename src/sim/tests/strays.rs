//! Packets that do not belong: replayed, reflected, altered, or from an earlier connection.

use super::{all_modes, classic, encrypted, native, on};
use crate::message::Flow;
use crate::sim::{Datagram, Network, Route, for_each_seed, millis, secs};
use crate::stats::State;
use crate::wire::classic::{Chunk, Header, Packet, SAck};
use crate::wire::datagram;
use crate::wire::native::{self, Ack, Frame, Piece, PieceContext};

/// The datagrams of a short exchange on all flows. The messages have been read.
fn exchange(network: &mut Network) -> Vec<Datagram> {
    let seen = network.record();
    for flow in Flow::ALL {
        (0..2).for_each(|node| _ = network.say_with(node, "once", on(flow)));
        network.run_for(millis(200));
    }
    assert_eq!((network.read(0).len(), network.read(1).len()), (4, 4));
    seen.take()
}

#[track_caller]
fn assert_undisturbed(network: &mut Network, [client, server]: [usize; 2]) {
    network.run_for(secs(1));
    assert_eq!((network.read(client).len(), network.read(server).len()), (0, 0));
    assert_eq!((network.peer_of(client), network.peer_of(server)), (Some(server), Some(client)));
    network.say(client, "still here");
    network.flush(client);
    assert_eq!(network.read_text(server), "still here");
}

#[test]
fn replayed_and_reflected_packets_deliver_nothing_and_move_nothing() {
    for settings in all_modes() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        let stranger = network.client_address(9);
        for old in exchange(&mut network) {
            network.deliver(old.clone());
            network.deliver(Datagram { from: stranger, ..old.clone() });
            network.deliver(Datagram { from: old.to, to: old.from, ..old });
        }
        assert_undisturbed(&mut network, [0, 1]);
        assert_eq!(network.unclaimed.len(), 0);
    }
}

#[test]
fn packets_of_an_earlier_connection_on_the_same_ports_are_ignored() {
    for settings in all_modes() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        let mut earlier = exchange(&mut network);
        let farewells = network.record();
        network.close(0);
        network.wait_closed(1);
        earlier.extend(farewells.take());
        let (client, server) = network.establish(settings);
        for Datagram { from, bytes, .. } in earlier {
            let (from, to) =
                if from == network.nodes[0].address { (client, server) } else { (server, client) };
            let (now, from) = (network.now, network.nodes[from].address);
            assert!(!network[to].receive(now, from, &bytes));
        }
        assert_undisturbed(&mut network, [client, server]);
    }
}

#[test]
fn no_change_to_an_encrypted_packet_gets_past() {
    for_each_seed(3, |seed| {
        let mut network = Network::pair(Route::clean(), &encrypted(), seed);
        network.run_for(millis(200));
        let seen = network.record_if(|_| false);
        network.say(0, "genuine");
        network.run_for(millis(1));
        let (Datagram { from, bytes, .. }, now) = (seen.borrow()[0].clone(), network.now);
        for bit in 0..bytes.len() * 8 {
            let mut altered = bytes.clone();
            altered[bit / 8] ^= 1 << (bit % 8);
            assert!(!network[1].receive(now, from, &altered));
            assert!(!network[1].receive(now, from, &bytes[..bit / 8]));
        }
        assert!(network[1].receive(now, from, &bytes));
        assert_eq!(network.read_text(1), "genuine");
    });
}

#[test]
fn an_acknowledgement_of_what_was_never_sent_is_ignored() {
    for settings in [native(), classic()] {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.begin_outage(secs(1));
        network.say(0, "unseen");
        network.run_for(millis(10));
        let id = network[0].peer_id();
        let bytes = datagram(|writer| {
            if settings.classic_framing {
                let sack = SAck {
                    cumulative: [u32::MAX, 500, u32::MAX],
                    received: None,
                    blocks: Vec::new(),
                };
                Packet { header: Header::control(id, 1 << 18), chunks: vec![Chunk::SAck(sack)] }
                    .encode(writer);
            } else {
                native::Header { kind: native::Kind::Plain, id, path: 0, number: 50 }
                    .encode(writer);
                let received = std::iter::once(0..500).collect();
                Frame::Ack(Ack {
                    arrival_micros: 0,
                    delay_micros: 0,
                    window: 1 << 18,
                    repaired: 0,
                    received,
                })
                .encode(writer);
            }
        });
        network.deliver(Datagram {
            from: network.nodes[1].address,
            to: network.nodes[0].address,
            bytes,
        });
        assert!(!network[0].is_flushed());
        network.flush(0);
        assert_eq!((network.read_text(1), network[0].state()), ("unseen".into(), State::Connected));
    }
}

#[test]
fn a_packet_that_is_refused_partway_delivers_nothing_twice() {
    let whole = Piece {
        lane: 0,
        flow: Flow::UnreliableUnsequenced,
        number: 0,
        tag: 0,
        after: None,
        offset: 0,
        total: 4,
        data: b"once",
    };
    let largest = native().max_message_size as u64;
    let begun = |number, total| Piece { flow: Flow::ReliableUnsequenced, number, total, ..whole };
    let without_room = [begun(1, largest), begun(2, largest)];
    let inconsistent = [begun(1, 100), begun(1, 200)];
    for refused in [without_room, inconsistent] {
        let mut network = Network::pair(Route::clean(), &native(), 1);
        let id = network[1].peer_id();
        let bytes = datagram(|writer| {
            native::Header { kind: native::Kind::Plain, id, path: 0, number: 50 }.encode(writer);
            let mut context = PieceContext::default();
            [whole].iter().chain(&refused).for_each(|piece| context.encode(piece, writer));
        });
        let (now, from) = (network.now, network.nodes[0].address);
        (0..2).for_each(|_| _ = network[1].receive(now, from, &bytes));
        assert_eq!(network.read_text(1), "once");
    }
}

#[test]
fn a_copy_that_comes_after_thousands_of_gaps_is_still_no_news() {
    for settings in all_modes() {
        let mut network = Network::pair(Route::new(100_000.0, 1, 0.0), &settings, 1);
        let earliest = exchange(&mut network);
        network.route.up.loss = 0.3;
        for _ in 0..25_000 {
            network.say_with(0, "filler", on(Flow::UnreliableUnsequenced));
            network.run_for(millis(2));
            network.read(1);
        }
        network.route.up.loss = 0.0;
        network.run_for(secs(1));
        network.read(1);
        earliest.into_iter().for_each(|copy| network.deliver(copy));
        assert_undisturbed(&mut network, [0, 1]);
    }
}
