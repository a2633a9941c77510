//! Faults that the fuzzer or a review found, each with the shortest input that shows it.

use rand::RngExt;

use super::mutate::FILLER;
use super::session::{self, Framing, LARGEST_MESSAGE};
use super::stored::{resume, suspend, with_body};
use crate::message::{Flow, SendOptions};
use crate::protocol::{Connection, MAX_DATAGRAM, SAVED_HEADER_LENGTH, saved};
use crate::settings::Settings;
use crate::sim::{Network, Route, secs};
use crate::stats::CloseReason;
use crate::wire::classic::{Chunk, Ends, Header, Packet, SAck};
use crate::wire::datagram;
use crate::wire::native::{Frame, Piece};

fn whole(flow: Flow, number: u64, data: &[u8]) -> Piece<'_> {
    Piece { lane: 0, flow, number, tag: 0, after: None, offset: 0, total: data.len() as u64, data }
}

fn deliver_piece(network: &mut Network, piece: Piece) {
    session::deliver_frames(network, 0, &datagram(|writer| Frame::Piece(piece).encode(writer)));
}

#[test]
fn a_piece_far_into_a_message_costs_only_its_own_bytes() {
    let mut network = Network::pair(Route::clean(), &Settings::default(), 0);
    let total = 64 << 20;
    let first = whole(Flow::UnreliableUnsequenced, 0, &[1]);
    deliver_piece(&mut network, Piece { offset: total - 1, total, ..first });
    session::assert_bounded(&network[1]);
}

/// Ending such a connection never returned.
#[test]
fn a_saved_lane_that_is_retired_but_still_has_a_message_is_refused() {
    let mut network = Network::pair(Route::clean(), &Settings::default(), 0);
    let (now, lane) = (network.now, network[0].open_lane(5, b"").unwrap());
    network[0].send_on_lane(now, lane, vec![FILLER], &SendOptions::new());
    let mut state = saved::decode(&network[0].save_as_it_is(now)).unwrap();
    state.lanes.table.lanes[0].is_retired = true;
    let state = saved::encode(&state).unwrap();
    assert!(Connection::restore(now, Settings::default(), &state, network.new_rng()).is_err());
}

/// Their resends were taken for one, longer than the first message, and sending it never returned.
#[test]
fn a_saved_lane_whose_header_and_message_share_an_id_is_refused() {
    let mut network = Network::pair(Route::clean(), &Settings::default(), 0);
    let (now, lane) = (network.now, network[0].open_lane(5, b"").unwrap());
    let id = network[0].send_on_lane(now, lane, vec![FILLER; 100], &SendOptions::new());
    let mut state = saved::decode(&network[0].save_as_it_is(now)).unwrap();
    state.lanes.outbox.messages.iter_mut().for_each(|(_, _, message)| message.id = id);
    let state = saved::encode(&state).unwrap();
    assert!(Connection::restore(now, Settings::default(), &state, network.new_rng()).is_err());
}

#[test]
#[cfg(not(without = "compression"))]
fn a_packet_expands_to_no_more_than_its_limit() {
    use crate::wire::native::Compressed;
    let mut network = Network::pair(Route::clean(), &Settings::default(), 0);
    for (copies, frames, delivered) in [(250, 1, 1), (260, 1, 0), (100, 3, 2)] {
        // An unreliable message with a number of its own: one byte, and then copies of that.
        let length = 1 + 258 * copies;
        let deflated = |index: u8| {
            let start = datagram(|writer| {
                writer.bytes(&[0xF0, (copies / 10) as u8 + index]);
                writer.varint(length as u64);
                writer.u8(FILLER);
            });
            [&[0, 6, 0, !6, 0xFF], &start[..], &super::forge::run_of_copies(copies)].concat()
        };
        let streams: Vec<_> = (0..frames).map(deflated).collect();
        let frame =
            |data| Frame::Compressed(Compressed { entry: 0, is_kept: true, sources: 0, data });
        let frames: Vec<_> = streams.iter().map(|data| frame(data)).collect();
        session::deliver_frames(&mut network, 0, &Frame::encode_all(&frames));
        let arrived = std::iter::from_fn(|| network[1].take_message()).map(|it| it.data);
        assert!(arrived.eq(vec![vec![FILLER; length]; delivered]));
    }
}

#[test]
fn overlapping_pieces_in_any_order_make_the_message() {
    let mut network = Network::pair(Route::clean(), &Settings::default(), 0);
    let data: Vec<u8> = (0..5000).map(|index| (index % 251) as u8).collect();
    for number in 0..50 {
        while network[1].peek_message().is_none() {
            let offset = network.rng.random_range(0..5200usize).saturating_sub(200);
            let end = data.len().min(offset + network.rng.random_range(1..900));
            let piece = whole(Flow::ReliableSequenced, number, &data);
            let part = Piece { offset: offset as u64, data: &data[offset..end], ..piece };
            deliver_piece(&mut network, part);
        }
        assert!(network[1].take_message().unwrap().data == data);
    }
}

#[test]
fn messages_that_wait_for_the_other_flow_are_bounded() {
    let mut network = Network::pair(Route::clean(), &Framing::Native.settings(), 0);
    for number in 0..3000 {
        let piece = whole(Flow::ReliableSequenced, number, &[FILLER; 1900]);
        deliver_piece(&mut network, Piece { after: Some(1), ..piece });
    }
    session::assert_bounded(&network[1]);
}

#[test]
fn a_message_in_one_byte_fragments_cannot_hold_many_times_the_limit() {
    let mut network = Network::pair(Route::clean(), &Framing::Classic.settings(), 0);
    let header = Header::control(network[1].peer_id(), 1 << 20);
    for tsn in 0..LARGEST_MESSAGE as u32 {
        let ends = Ends { first: tsn == 0, last: false };
        let packet = Packet {
            header: header.with_data(Flow::ReliableSequenced, tsn, ends, false),
            chunks: vec![Chunk::Data { tag: 0, payload: &[1] }],
        };
        session::deliver(&mut network, 0, datagram(|writer| packet.encode(writer)));
    }
    assert_eq!(network[1].health(network.now).close_reason, Some(CloseReason::MessageTooLarge));
}

#[test]
fn a_window_probe_after_a_resume_spares_a_half_sent_message() {
    let settings = Settings { receive_window: Some(8000), ..Framing::Classic.settings() };
    let mut network = Network::pair(Route::clean(), &settings, 0);
    let options = SendOptions { flow: Flow::ReliableUnsequenced, ..SendOptions::default() };
    let (now, sizes) = (network.now, [7000, 20_000]);
    sizes.iter().for_each(|&size| _ = network[0].send(now, vec![FILLER; size], &options));
    network.run_for(secs(5));
    let progress = network[0].progress(2).unwrap();
    assert!((1..progress.size).contains(&progress.sent), "{progress:?}");

    let state = suspend(&mut network);
    let restored = Connection::restore(network.now, settings, &state, network.new_rng()).unwrap();
    resume(&mut network, restored);
    network.run_for(secs(5));
    let mut arrived = Vec::new();
    network.run_until(secs(20), |network| {
        arrived.extend(network[1].take_message().map(|message| message.data.len()));
        false
    });
    assert_eq!(arrived, sizes);
}

#[test]
fn a_long_acknowledgement_leaves_while_a_cancellation_is_unanswered() {
    let mut network = Network::pair(Route::clean(), &Framing::Classic.settings(), 0);
    network.run_for(secs(1));
    let (now, buffer) = (network.now, &mut [0; MAX_DATAGRAM]);
    network[1].send(now, vec![FILLER], &SendOptions::default());
    while network[1].transmit(now, buffer).is_some() {}
    network[1].cancel(Flow::ReliableSequenced, 0);
    let header = Header::control(network[1].peer_id(), 1 << 20);
    for tsn in (0..1000).filter(|tsn| tsn % 3 != 0) {
        let packet = Packet {
            header: header.with_data(Flow::ReliableSequenced, tsn, Ends::WHOLE, false),
            chunks: vec![Chunk::Data { tag: 0, payload: &[1] }],
        };
        session::deliver(&mut network, 0, datagram(|writer| packet.encode(writer)));
    }
    let sent = std::iter::from_fn(|| network[1].transmit(now, buffer)).take(100).count();
    assert!((1..=3).contains(&sent), "{sent} packets");
}

/// Changes each number in turn, in a state that has a skip, a gap and a half-sent message.
#[test]
fn no_number_in_a_classic_state_makes_a_connection_spin_or_panic() {
    let settings = Framing::Classic.settings();
    let mut network = Network::pair(Route::clean(), &settings, 0);
    network.run_for(secs(1));
    let (now, buffer) = (network.now, &mut [0; MAX_DATAGRAM]);
    for node in 0..2 {
        network[node].send(now, vec![FILLER], &SendOptions::default());
        while network[node].transmit(now, buffer).is_some() {}
    }
    network[0].cancel(Flow::ReliableSequenced, 0);
    let options = SendOptions { flow: Flow::ReliableUnsequenced, ..SendOptions::default() };
    network[0].send(now, vec![FILLER; 1600], &options);
    network[0].transmit(now, buffer).unwrap();
    network[1].send(now, vec![FILLER], &SendOptions::default());
    let length = network[1].transmit(now, buffer).unwrap().length;
    session::deliver(&mut network, 1, buffer[..length].to_vec());
    let state = suspend(&mut network);
    let body = &state[SAVED_HEADER_LENGTH..state.len() - 4];
    let huge = datagram(|writer| writer.varint(1 << 44));
    let mut resumed = 0;
    let places = (0..body.len()).filter(|&at| body[at] != FILLER);
    for (at, new) in
        places.flat_map(|at| [(at, huge.clone()), (at, vec![body[at].wrapping_sub(1)])])
    {
        let changed = with_body(&state, &[&body[..at], &new, &body[at + 1..]].concat());
        let (now, rng) = (network.now, network.new_rng());
        let Ok(mut connection) = Connection::restore(now, settings.clone(), &changed, rng) else {
            continue;
        };
        connection.resume(now, 1, secs(1));
        let header = Header::control(connection.peer_id(), 1 << 20);
        let answer = Packet { header, chunks: vec![Chunk::ResumeAck] };
        let answer = datagram(|writer| answer.encode(writer));
        resumed += u32::from(connection.receive(now, connection.peer(), &answer));
        let sent = std::iter::from_fn(|| connection.transmit(now, buffer)).take(100).count();
        assert!(sent < 100, "with {new:?} at byte {at}");
        for unsequenced in 0..2 {
            let cumulative = [u32::MAX, 0, unsequenced];
            let chunks = vec![Chunk::SAck(SAck { cumulative, received: None, blocks: Vec::new() })];
            let sack = datagram(|writer| Packet { header, chunks }.encode(writer));
            connection.receive(now, connection.peer(), &sack);
        }
    }
    assert!(resumed > 10);
}
