//! What a peer running IHMC's library needs of us. The test plays that peer by hand.

use std::net::SocketAddr;

use super::{classic, contains, native, on};
use crate::message::{Flow, SendOptions};
use crate::settings::Settings;
use crate::sim::{Datagram, Network, Route, millis, secs};
use crate::stats::{CloseReason, State};
use crate::wire::classic::{Block, BlockFlow, Chunk, Ends, Header, Items, Opening, Packet, SAck};
use crate::wire::{CloseFrame, datagram};

/// What every old process proposes for its first connection.
const UNSEEDED: u32 = 0x6B8B_4567;

/// An old client, connected to our server, which is node 0.
struct OldClient {
    network: Network,
    address: SocketAddr,
    id: u32,
}

impl OldClient {
    fn connect_silently(settings: Settings) -> Self {
        let mut network = Network::new(Route::new(1e6, 10, 0.0), settings, 1);
        let address = network.client_address(1);
        let mut client = Self { network, address, id: UNSEEDED };
        client.send_to(
            Network::LISTENER,
            client.header(),
            vec![Chunk::Init(Opening::new(UNSEEDED))],
        );
        let reply = client.listen(25).remove(0);
        let [Chunk::InitAck { cookie, .. }] = Packet::decode(&reply).unwrap().chunks[..] else {
            panic!()
        };
        client.send_to(
            Network::LISTENER,
            client.header(),
            vec![Chunk::CookieEcho { cookie, public_key: &[] }],
        );
        assert_eq!(client.names(25), ["CookieAck"]);
        client.id = cookie.client_id();
        client
    }

    fn connect() -> Self {
        let mut client = Self::connect_silently(Settings {
            cross_sequencing: true,
            send_heartbeats: false,
            ..native()
        });
        client.send(vec![Chunk::Heartbeat(0)]);
        client.listen(25);
        client
    }

    fn header(&self) -> Header {
        Header::control(self.id, 1 << 18)
    }

    fn send_to(&mut self, to: SocketAddr, header: Header, chunks: Vec<Chunk>) {
        let bytes = datagram(|writer| Packet { header, chunks }.encode(writer));
        self.network.send(Datagram { from: self.address, to, bytes });
    }

    fn send(&mut self, chunks: Vec<Chunk>) {
        self.send_to(self.network.nodes[0].address, self.header(), chunks);
    }

    fn send_data(&mut self, flow: Flow, tsn: u32, ends: Ends, payload: &[u8]) {
        let header = self.header().with_data(flow, tsn, ends, false);
        self.send_to(self.network.nodes[0].address, header, vec![Chunk::Data { tag: 0, payload }]);
    }

    fn listen(&mut self, ms: u64) -> Vec<Vec<u8>> {
        self.network.run_for(millis(ms));
        self.network.unclaimed.drain(..).map(|datagram| datagram.bytes).collect()
    }

    /// The chunks of each packet that arrives.
    fn names(&mut self, ms: u64) -> Vec<String> {
        let names = |bytes: &Vec<u8>| {
            Packet::decode(bytes)
                .unwrap()
                .chunks
                .iter()
                .map(Chunk::name)
                .collect::<Vec<_>>()
                .join(" ")
        };
        self.listen(ms).iter().map(names).collect()
    }
}

fn sack(sequenced: u32) -> Chunk<'static> {
    Chunk::SAck(SAck {
        cumulative: [u32::MAX, sequenced, u32::MAX],
        received: None,
        blocks: Vec::new(),
    })
}

fn cancelled(first: u32, last: u32) -> Chunk<'static> {
    let flow = BlockFlow::in_cancelled(Flow::ReliableSequenced);
    Chunk::Cancelled(vec![Block { flow, items: Items::Ranges(vec![(first, last)]) }])
}

#[test]
fn we_never_pad_put_data_first_and_set_no_flag_that_it_mishandles() {
    let settings = Settings { cross_sequencing: true, ..classic() };
    let mut network = Network::new(Route::manet(), settings.clone(), 1);
    let seen = network.record();
    network.establish(settings);
    let mut traffic = [crate::sim::traffic::Traffic::default(), Default::default()];
    let rng = &mut network.new_rng();
    for index in 0..600 {
        traffic[index % 2].act_at_random(network.now, &mut network[index % 2], 5000, rng);
        network.run_for(millis(10));
    }
    network.close(0);
    network.run_for(secs(10));
    for Datagram { bytes, .. } in seen.take() {
        let Packet { header, chunks } = Packet::decode(&bytes).unwrap();
        assert!(header.prerequisites.is_none() && header.flags & 0xA0 != 0xA0);
        assert!(
            chunks
                .iter()
                .skip(1)
                .all(|chunk| !matches!(chunk, Chunk::Data { .. } | Chunk::Close(_)))
        );
        match chunks.first() {
            Some(Chunk::Data { payload, .. }) => assert!(!payload.is_empty()),
            Some(Chunk::CookieEcho { .. }) => assert_eq!(bytes[14 + 72..], [0; 4]),
            Some(Chunk::Init(opening) | Chunk::InitAck { opening, .. }) => {
                assert_eq!(opening.first_tsns, [0; 5])
            }
            _ => {}
        }
    }
}

#[test]
fn its_client_gets_an_id_of_its_own() {
    assert_ne!(OldClient::connect().id, UNSEEDED);
}

#[test]
fn data_is_held_until_its_client_speaks_or_a_time_out() {
    for speaks in [true, false] {
        let mut client = OldClient::connect_silently(native());
        client.network.say(0, "banner");
        assert_eq!(client.names(3000), [""; 0]);
        if speaks {
            client.send(vec![Chunk::Heartbeat(0)]);
        }
        assert!(client.names(if speaks { 25 } else { 2100 }).iter().any(|names| names == "Data"));
    }
}

#[test]
fn its_prerequisites_are_skipped_and_its_duplicates_and_empty_messages_dropped() {
    let mut client = OldClient::connect();
    let mut header = client.header().with_data(Flow::ReliableSequenced, 1, Ends::WHOLE, false);
    (header.flags, header.prerequisites) = (header.flags | 0x10, Some([0xDEAD_BEEF; 2]));
    client.send_to(
        client.network.nodes[0].address,
        header,
        vec![Chunk::Data { tag: 0, payload: b"a" }, Chunk::Unknown(0x7777)],
    );
    client.send_data(Flow::ReliableSequenced, 0, Ends::WHOLE, b"");
    (0..2).for_each(|_| client.send_data(Flow::UnreliableUnsequenced, 0, Ends::WHOLE, b"b"));
    client.listen(30);
    assert_eq!(client.network.read(0), [b"a", b"b"]);
}

#[test]
fn a_message_that_it_abandons_without_notice_is_dropped() {
    for flow in Flow::ALL {
        let mut client = OldClient::connect();
        for (tsn, first, last, payload) in
            [(0, true, false, b"x"), (1, true, false, b"a"), (2, false, true, b"b")]
        {
            client.send_data(flow, tsn, Ends { first, last }, payload);
        }
        client.listen(30);
        assert_eq!(client.network.read(0), [b"ab"]);
        assert_eq!(client.network[0].stats().incomplete_packets, 1);
    }
}

#[test]
fn every_cancelled_is_acknowledged_and_ours_has_a_single() {
    let mut client = OldClient::connect();
    for _ in 0..2 {
        client.send(vec![cancelled(0, 5)]);
        assert_eq!(client.names(30), ["SAck"]);
    }
    client.network.say_with(0, vec![0; 3000], SendOptions { tag: 1, ..Default::default() });
    client.listen(15);
    client.network[0].cancel(Flow::ReliableSequenced, 1);
    let packets = client.listen(1000);
    assert!(packets.len() > 1, "it is repeated");
    for bytes in packets {
        let [Chunk::Cancelled(blocks)] = &Packet::decode(&bytes).unwrap().chunks[..] else {
            panic!()
        };
        assert!(blocks.iter().any(|block| block.items == Items::Singles(vec![0])));
    }
}

#[test]
fn its_numbers_may_wrap() {
    let mut client = OldClient::connect();
    for (first, last) in [(0, (1 << 31) - 1), (1 << 31, u32::MAX - 2)] {
        client.send(vec![cancelled(first, last)]);
    }
    for (tsn, first, last, payload) in [
        (1, true, true, b"d"),
        (0, false, true, b"c"),
        (u32::MAX, false, false, b"b"),
        (u32::MAX - 1, true, false, b"a"),
    ] {
        client.send_data(Flow::ReliableSequenced, tsn, Ends { first, last }, payload);
    }
    let packets = client.listen(40);
    assert_eq!(client.network.read(0), [&b"abc"[..], b"d"]);
    assert_eq!(Packet::decode(packets.last().unwrap()).unwrap().chunks, [sack(1)]);
}

#[test]
fn a_closed_window_is_probed_with_a_duplicate() {
    let mut client = OldClient::connect();
    client.network.say(0, "first");
    client.listen(15);
    client.send_to(client.network.nodes[0].address, Header::control(client.id, 0), vec![sack(0)]);
    client.listen(15);
    client.network.say(0, "second");
    let probes = client.listen(1000);
    assert!(
        !probes.is_empty()
            && probes.iter().all(|bytes| Packet::decode(bytes).unwrap().header.tsn == 0
                && !contains(bytes, b"second"))
    );
    client.send(vec![sack(0)]);
    assert!(client.listen(25).iter().any(|bytes| contains(bytes, b"second")));
}

#[test]
fn while_it_closes_it_gets_no_sack_and_no_early_duplicate() {
    let mut client = OldClient::connect();
    client.network.say(0, "last");
    client.listen(15);
    client.send_data(Flow::ReliableSequenced, 0, Ends::WHOLE, b"x");
    client.listen(25);
    client.send(vec![Chunk::Close(CloseFrame::Shutdown)]);
    client.send_data(Flow::ReliableSequenced, 0, Ends::WHOLE, b"x");
    assert_eq!(client.names(2200), ["Heartbeat"]);
    client.send(vec![Chunk::Close(CloseFrame::ShutdownComplete)]);
    assert_eq!(client.network.wait_closed(0), CloseReason::PeerAborted);
    assert_eq!(client.network[0].health(client.network.now).backlog.messages, 1);
}

#[test]
fn its_timestamps_come_back_with_the_time_held_and_ours_measure_the_round_trip() {
    let mut client = OldClient::connect();
    client.send(vec![Chunk::Timestamp(1000)]);
    client.listen(20_010);
    client.network.say_with(0, "x", on(Flow::UnreliableUnsequenced));
    let bytes = client.listen(60).remove(0);
    let [_, Chunk::TimestampAck(echo), Chunk::Timestamp(ours)] =
        Packet::decode(&bytes).unwrap().chunks[..]
    else {
        panic!()
    };
    assert!((20_999..=21_000).contains(&echo));
    client.send(vec![Chunk::TimestampAck(ours)]);
    client.listen(20);
    assert!(
        (millis(69)..=millis(71))
            .contains(&client.network[0].health(client.network.now).round_trip.unwrap())
    );
}

#[test]
fn moves_without_a_secret_are_refused() {
    let mut client = OldClient::connect();
    client.send(vec![Chunk::SimpleSuspend]);
    client.send(vec![Chunk::Suspend { public_key: b"not a key" }]);
    client.address = client.network.client_address(2);
    client.send(vec![Chunk::Resume { proof: [0; 16] }]);
    assert_eq!((client.names(100).len(), client.network[0].state()), (0, State::Connected));
}

#[test]
fn a_flood_beyond_the_window_is_bounded() {
    let mut client =
        OldClient::connect_silently(Settings { max_message_size: 100_000, ..native() });
    for tsn in 0..3000 {
        client.send_data(
            Flow::ReliableUnsequenced,
            2 * tsn + 1,
            Ends { first: true, last: false },
            &[0; 1400],
        );
        client.listen(1);
    }
    let stats = client.network[0].stats();
    assert!(stats.received_packets * 1400 < 750_000 && stats.no_room_packets > 2000, "{stats:?}");
}
