//! Corners of the protocol, packet by packet.

use std::time::Duration;

use super::codec::encode;
use super::{Node, Pair};
use crate::airhook::packet::{Header, Packet};
use crate::airhook::session::{Handshake, Rejection};
use crate::settings::LinkModel;
use crate::time::Time;

const NOW: Time = Time::ZERO;

fn pass(from: &mut Node, to: &mut Node) {
    to.receive(NOW, &from.transmit(NOW)).unwrap();
}

fn connected() -> Pair {
    let mut pair = Pair::new(LinkModel::default(), 0);
    pair.settle();
    pair
}

#[test]
fn ids_with_the_top_bit_set_connect() {
    let mut pair = Pair::new(LinkModel::default(), 0);
    pair.nodes = [Node::new(0x8000_0000), Node::new(u32::MAX)];
    pair.settle();
    assert_eq!(pair.nodes[0].session.ids(), (0x8000_0000, u32::MAX));
    assert_eq!(pair.nodes[0].session.handshakes().0, Handshake::Confirmed);
}

#[test]
fn a_late_greeting_from_an_old_instance_changes_nothing() {
    let mut pair = connected();
    let late = Node::new(2).transmit(NOW);
    pair.nodes[1] = Node::new(3);
    pair.settle();
    pair.nodes[0].receive(pair.now, &late).unwrap();
    assert_eq!(pair.nodes[0].session.ids(), (1, 3));
    assert_eq!(pair.nodes[0].next_transmit(), None);

    // A program that goes back to an earlier id is not shut out for ever.
    pair.nodes[1] = Node::new(2);
    pair.settle();
    assert_eq!(pair.nodes[0].session.ids(), (1, 2));
}

#[test]
fn a_packet_from_long_ago_is_not_taken_as_new() {
    let [mut a, mut b] = connected().nodes;
    let mut history = Vec::new();
    for _ in 0..600 {
        a.submit(b"x");
        history.push(a.transmit(NOW));
        b.receive(NOW, history.last().unwrap()).unwrap();
        pass(&mut b, &mut a);
    }
    history.iter().for_each(|old| b.receive(NOW, old).unwrap());
    assert_eq!(b.delivered.len(), 600);
}

#[test]
fn the_missed_list_is_bounded() {
    let mut node = Node::new(1);
    let skip_to = |sequence, next_message| {
        let header = Header { sequence, session: 2, next_message, ..Header::default() };
        encode(&header, [].into_iter())
    };
    node.receive(NOW, &skip_to(1, 255)).unwrap();
    assert_eq!(node.receive(NOW, &skip_to(2, 0)), Err(Rejection::TooManyMissed));
    assert_eq!(Packet::decode(&node.transmit(NOW)).unwrap().header.missed.len(), 255);
}

#[test]
fn a_sender_stops_254_packets_ahead_and_keeps_one_for_a_confirmation() {
    let [mut a, mut b] = connected().nodes;
    let confirmation = b.transmit(NOW);
    a.receive(NOW, &confirmation).unwrap();
    let confirmed = Packet::decode(&confirmation).unwrap().header.observed;
    let ahead_and_count = |node: &mut Node| {
        node.submit(b".");
        let datagram = node.transmit(NOW);
        let packet = Packet::decode(&datagram).unwrap();
        (packet.header.sequence - u16::from(confirmed), packet.message_count)
    };
    assert!((0..254).any(|_| ahead_and_count(&mut a) == (254, 1)));
    assert_eq!(ahead_and_count(&mut a), (254, 0));
    b.submit(b"c");
    pass(&mut b, &mut a);
    assert_eq!(ahead_and_count(&mut a), (255, 0));
}

#[test]
fn a_side_that_spent_its_window_on_confirmations_can_still_send() {
    let mut pair = connected();
    pair.links.iter_mut().for_each(|link| link.model.delay = Duration::from_secs(1));
    for _ in 0..254 {
        pair.nodes[0].submit(b"burst");
        pair.run_for(Duration::from_millis(1));
    }
    pair.settle();
    pair.nodes[1].submit(b"answer");
    pair.settle();
    assert_eq!(pair.nodes[0].delivered, [b"answer"]);
}

#[test]
fn a_peer_that_restarts_while_our_window_is_full_is_greeted() {
    let mut pair = Pair::new(LinkModel::default(), 0);
    pair.links[0].model.loss = 1.0;
    for id in [3, 4] {
        for _ in 0..300 {
            pair.nodes[1].submit(b"unheard");
            pair.run_for(Duration::from_millis(1));
        }
        pair.nodes[1] = Node::new(id);
    }
    pair.links[0].model.loss = 0.0;
    pair.nodes[0].submit(b"hello");
    pair.settle();
    assert_eq!(pair.nodes[1].delivered, [b"hello"]);
}

#[test]
fn a_short_buffer_gives_the_size_needed_and_a_long_one_is_not_filled() {
    let [mut a, _] = connected().nodes;
    (0..20).for_each(|_| a.submit(&[7; 210]));
    assert_eq!(a.session.transmit(NOW, &mut a.outbox, &mut [0; 100]), Err(4 + 211));
    // A seventh message would fit the buffer's 1500 bytes, but not Ethernet.
    let datagram = a.transmit(NOW);
    assert_eq!(datagram.len(), 4 + 6 * 211);
    assert_eq!(Packet::decode(&datagram).unwrap().header.next_message, 0);
}

#[test]
fn nothing_is_lost_when_two_instances_of_the_peer_hear_our_first_packets() {
    let mut pair = Pair::new(LinkModel::default(), 0);
    let [a, b] = &mut pair.nodes;
    pass(a, b);
    a.submit(b"early");
    let early = a.transmit(NOW);
    pass(b, a);
    *b = Node::new(3);
    b.receive(NOW, &early).unwrap();
    a.submit(b"late");
    pass(b, a);
    pair.settle();
    assert_eq!(pair.nodes[1].delivered, [&b"early"[..], b"early", b"late"]);
}
