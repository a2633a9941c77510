//! Traffic recorded from the original.

use std::collections::{HashMap, HashSet};

use super::Node;
use super::codec::encode;
use crate::airhook::outbox::Outbox;
use crate::airhook::packet::{Header, Packet};
use crate::wire::tests::traces::{self, from_hex};

const WHOLE: [&str; 5] =
    ["aircat-start-data", "aircat-loss", "aircat-restart", "airproxy-echo", "lib-wrap-message"];
const EXCERPTS: [&str; 2] = ["lib-wrap-sequence", "lib-window-full"];

#[test]
fn every_packet_decodes_as_recorded_and_encodes_to_the_same_bytes() {
    for name in WHOLE.iter().chain(&EXCERPTS) {
        for recorded in traces::read(&format!("airhook/{name}")) {
            let fields = &recorded.decoded;
            let number = |key: &str| fields[key].as_u64().unwrap();
            let id = |key: &str| {
                fields[key].as_str().map_or(0, |id| u32::from_str_radix(id, 16).unwrap())
            };
            let list = |key: &str| fields[key].as_array().into_iter().flatten();
            let missed: Vec<u8> = list("missed").map(|n| n.as_u64().unwrap() as u8).collect();
            let header = Header {
                observed: number("obs") as u8,
                sequence: number("seq") as u16,
                peer_session: id("obs_session"),
                session: id("session"),
                next_message: number("next") as u8,
                missed: &missed,
            };
            let messages: Vec<_> = list("msgs").map(from_hex).collect();

            let packet = Packet::decode(&recorded.bytes).unwrap();
            assert_eq!(packet.header, header);
            assert_eq!(packet.messages.collect::<Vec<_>>(), messages);
            assert_eq!(encode(&header, packet.messages), recorded.bytes);
        }
    }
}

/// Our sessions stand in for all parties, and are given each message when it first appears.
#[test]
fn in_the_originals_place_we_send_the_same_bytes_when_it_did() {
    for name in WHOLE {
        let mut nodes: HashMap<String, Node> = HashMap::new();
        let mut undelivered = HashSet::new();
        for recorded in traces::read(&format!("airhook/{name}")) {
            let packet = Packet::decode(&recorded.bytes).unwrap();
            let place = format!("{name} at {} ms", recorded.at.as_millis());
            let sender = match packet.header.session {
                0 => nodes.get_mut(&recorded.from).unwrap(),
                id => nodes.entry(recorded.from).or_insert_with(|| Node::new(id)),
            };
            if sender.outbox.first_pending().is_none() {
                packet.messages.for_each(|message| sender.submit(message));
                undelivered.extend(packet.messages.map(<[u8]>::to_vec));
            }
            assert!(sender.next_transmit().is_some_and(|due| due <= recorded.at), "{place}");
            assert_eq!(sender.transmit(recorded.at), recorded.bytes, "{place}");

            // In the library's trace both sides exist from the start.
            if name == "lib-wrap-message" {
                nodes.entry(recorded.to.clone()).or_insert_with(|| Node::new(0x0b0b_0b0b));
            }
            // B is down between these times.
            let is_down =
                name == "aircat-restart" && (1900..3300).contains(&recorded.at.as_millis());
            if let Some(receiver) =
                nodes.get_mut(&recorded.to).filter(|_| !recorded.lost && !is_down)
            {
                assert_eq!(receiver.receive(recorded.at, &recorded.bytes), Ok(()), "{place}");
                for message in receiver.delivered.drain(..) {
                    undelivered.remove(&message);
                }
            }
        }
        assert_eq!(undelivered, HashSet::new(), "{name}");
        assert!(nodes.values().all(|node| node.next_transmit().is_none()), "{name}");
    }
}
