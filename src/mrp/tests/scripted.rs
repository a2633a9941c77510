//! The original's recorded traffic, and corners of the protocol frame by frame.

use std::time::Duration;

use super::{address, route};
use crate::mrp::frame::Frame;
use crate::mrp::receiver::{MOST_UNREAD, Options};
use crate::mrp::sender::{MOST_PER_PEER, Sender};
use crate::mrp::station::Station;
use crate::time::Time;
use crate::wire::tests::traces::{self, from_hex};

const NOW: Time = Time::ZERO;
const PLAIN: Options = Options { ack_copies: None, list_acks: false, suppress_duplicates: None };

fn data(id: u16, message: &[u8]) -> Vec<u8> {
    Frame::Data { id, message }.encode()
}

fn ack(id: u16) -> Vec<u8> {
    Frame::Ack { id, more: &[] }.encode()
}

#[test]
fn recorded_frames_decode_and_get_the_originals_answers() {
    for name in ["mrp/user1-user2", "mrp/api-loss"] {
        let (mut station, mut answers) = (Station::default(), Vec::new());
        for recorded in traces::read(name) {
            let id = recorded.decoded["id"].as_u64().unwrap() as u16;
            if recorded.decoded["type"] == "A" {
                assert_eq!(Frame::decode(&recorded.bytes), Some(Frame::Ack { id, more: &[] }));
                assert!(answers.contains(&recorded.bytes));
                continue;
            }
            let message = from_hex(&recorded.decoded["data"]);
            assert_eq!(data(id, &message), recorded.bytes);
            answers.extend(station.receive(recorded.at, &PLAIN, route(1), &recorded.bytes));
            assert_eq!(station.receiver.unread.pop_front(), Some((address(1), message)));
        }
    }
}

#[test]
fn we_send_the_sample_programs_frames_and_take_its_acknowledgements() {
    let (mut station, mut sent) = (Station::default(), Vec::new());
    for recorded in traces::read("mrp/user1-user2") {
        if recorded.from == "B" {
            station.receive(recorded.at, &PLAIN, route(1), &recorded.bytes);
        } else if !sent.contains(&recorded.bytes) {
            let message = from_hex(&recorded.decoded["data"]);
            let (_, frame) = station.sender.send(recorded.at, address(1), &message).unwrap();
            assert_eq!(frame, recorded.bytes);
            sent.push(frame);
        }
    }
    assert_eq!((sent.len(), station.sender.unacknowledged()), (40, 0));
}

#[test]
fn an_acknowledgement_must_match_address_and_id() {
    let mut station = Station::default();
    station.sender.send(NOW, address(1), b"x");
    station.receive(NOW, &PLAIN, route(2), &ack(0));
    station.receive(NOW, &PLAIN, route(1), &ack(1));
    // Without the option, what follows an id means nothing.
    station.receive(NOW, &PLAIN, route(1), &Frame::Ack { id: 1, more: &[0, 0] }.encode());
    assert_eq!(station.sender.unacknowledged(), 1);
    station.receive(NOW, &PLAIN, route(1), &ack(0));
    assert_eq!(station.sender.unacknowledged(), 0);
}

#[test]
fn a_dead_peer_blocks_no_other_and_its_ids_are_skipped() {
    let mut sender = Sender::default();
    let accepted = (0..200).filter_map(|_| sender.send(NOW, address(1), b"dead")).count();
    assert_eq!(accepted, MOST_PER_PEER);
    for expected in (100..=u16::MAX).chain(100..200) {
        let (id, _) = sender.send(NOW, address(2), b"alive").unwrap();
        assert_eq!(id, expected);
        sender.acknowledge(NOW, address(2), id);
    }
}

#[test]
fn a_full_receiver_drops_data_unacknowledged_but_takes_acknowledgements() {
    let mut station = Station::default();
    station.sender.send(NOW, address(1), b"ours");
    let answered =
        (0..2000).filter_map(|id| station.receive(NOW, &PLAIN, route(1), &data(id, b"")));
    assert_eq!(answered.count(), MOST_UNREAD);
    station.receive(NOW, &PLAIN, route(1), &ack(0));
    assert_eq!(station.sender.unacknowledged(), 0);
    station.receiver.unread.pop_front();
    assert_eq!(station.receive(NOW, &PLAIN, route(1), &data(1999, b"")), Some(ack(1999)));
}

#[test]
fn suppression_goes_by_address_id_and_content_and_ends() {
    let options = Options { suppress_duplicates: Some(Duration::from_secs(5)), ..PLAIN };
    let mut station = Station::default();
    let mut is_delivered = |seconds, port, id, message: &[u8]| {
        let now = NOW + Duration::from_secs(seconds);
        assert_eq!(station.receive(now, &options, route(port), &data(id, message)), Some(ack(id)));
        station.receiver.unread.pop_front().is_some()
    };
    assert!(is_delivered(0, 1, 0, b"a"));
    assert!(!is_delivered(4, 1, 0, b"a"));
    assert!(
        is_delivered(4, 2, 0, b"a") && is_delivered(4, 1, 1, b"a") && is_delivered(4, 1, 0, b"b")
    );
    assert!(is_delivered(5, 1, 0, b"a"));
}

#[test]
fn copies_of_an_acknowledgement_are_spaced_even_when_the_timer_is_late() {
    let (mut station, options) = (Station::default(), Options { ack_copies: Some(4), ..PLAIN });
    station.receive(NOW, &options, route(1), &data(9, b""));
    let (mut last, mut copies) = (NOW, 1);
    while let Some(due) = station.next_deadline() {
        assert!(due - last >= Duration::from_millis(20));
        last = due + Duration::from_millis(60);
        assert_eq!(station.receiver.repeat(last), [(route(1), ack(9))]);
        copies += 1;
    }
    assert_eq!(copies, 4);
}

#[test]
fn a_closing_station_acknowledges_resends_but_nothing_new() {
    let mut station = Station::default();
    station.receive(NOW, &PLAIN, route(1), &data(0, b"old"));
    station.receiver.refuses_new = true;
    assert_eq!(station.receive(NOW, &PLAIN, route(1), &data(0, b"old")), Some(ack(0)));
    assert_eq!(station.receive(NOW, &PLAIN, route(1), &data(1, b"new")), None);
}
