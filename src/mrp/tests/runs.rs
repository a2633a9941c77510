//! Seeded runs over bad links.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;

use super::{Pair, assert_all_arrived, lossy, route, transfer};
use crate::mrp::frame::Frame;
use crate::mrp::receiver::Options;
use crate::mrp::station::Station;
use crate::settings::LinkModel;

const COUNT: u32 = 4000;

fn per_message(frames: usize) -> f64 {
    frames as f64 / f64::from(COUNT)
}

#[test]
fn every_message_arrives_at_any_loss_and_once_if_duplicates_are_suppressed() {
    for seed in 0..22 {
        let (jitter, loss) = (Duration::from_millis(40), (seed % 11) as f64 * 0.05);
        let model = LinkModel { jitter, duplicates: 0.1, burst: 3.0, ..lossy(loss) };
        let suppress_duplicates = (seed >= 11).then_some(Duration::from_secs(600));
        let options = Options { suppress_duplicates, list_acks: seed % 2 == 0, ack_copies: None };
        let delivered = transfer(model, options, 1000, seed).delivered.len();
        assert_eq!(delivered == 1000, suppress_duplicates.is_some(), "seed {seed}");
    }
}

#[test]
fn repeated_acknowledgements_bring_the_cost_near_the_limit() {
    for seed in 0..3 {
        for (loss, most) in [(0.3, 1.6), (0.5, 2.5)] {
            let cost =
                per_message(transfer(lossy(loss), Options::default(), COUNT, seed).frames_sent[0]);
            assert!(cost < most, "{cost} at {loss}");
        }
    }
}

#[test]
fn a_single_acknowledgement_costs_what_theory_says() {
    let options = Options { ack_copies: Some(1), ..Options::default() };
    let cost = per_message(transfer(lossy(0.5), options, COUNT, 0).frames_sent[0]);
    assert!((3.8..4.2).contains(&cost), "{cost}");
}

#[test]
fn a_clean_link_soon_carries_one_acknowledgement_for_each_frame() {
    let pair = transfer(lossy(0.0), Options::default(), COUNT, 0);
    assert_eq!(pair.frames_sent, [COUNT as usize, COUNT as usize + 64]);
}

#[test]
fn listing_ids_saves_datagrams() {
    let datagrams = |list_acks| {
        let pair = transfer(lossy(0.3), Options { list_acks, ..Options::default() }, COUNT, 0);
        per_message(pair.frames_sent.iter().sum())
    };
    assert!(datagrams(true) < 0.75 * datagrams(false));
}

#[test]
fn a_loss_on_a_fast_link_costs_a_fraction_of_a_second() {
    for (earlier_messages, patience) in [(0, 800), (10, 200)] {
        let mut pair = transfer(lossy(0.0), Options::default(), earlier_messages, 0);
        pair.links[0].model.loss = 1.0;
        pair.send(b"lost once");
        pair.links[0].model.loss = 0.0;
        pair.run_for(Duration::from_millis(patience));
        assert_eq!(pair.delivered.last().unwrap(), b"lost once");
    }
}

#[test]
fn the_timer_learns_a_long_round_trip() {
    for round_trip in [600, 3000, 20_000] {
        let model = LinkModel { delay: Duration::from_millis(round_trip / 2), ..lossy(0.0) };
        let mut pair = transfer(model, Options::default(), 1000, 0);
        let before = pair.frames_sent[0];
        (0..500).for_each(|_| pair.send(b"in time"));
        pair.settle();
        assert_eq!(pair.frames_sent[0] - before, 500, "{round_trip} ms");
    }
}

#[test]
fn an_outage_is_probed_gently_and_left_promptly() {
    let mut pair = transfer(lossy(0.0), Options::default(), 10, 0);
    pair.links[0].model.loss = 1.0;
    pair.send(b"patient");
    pair.run_for(Duration::from_secs(400));
    assert!(pair.frames_sent[0] < 10 + 110);
    pair.links[0].model.loss = 0.0;
    pair.run_for(Duration::from_millis(4100));
    assert_eq!(pair.delivered.last().unwrap(), b"patient");
}

#[test]
fn ids_wrap_under_loss() {
    let options =
        Options { suppress_duplicates: Some(Duration::from_secs(60)), ..Options::default() };
    assert_eq!(transfer(lossy(0.1), options, 70_000, 0).delivered.len(), 70_000);
}

#[test]
fn either_side_can_restart() {
    for seed in 0..11 {
        let options =
            Options { suppress_duplicates: Some(Duration::from_secs(60)), ..Options::default() };
        let mut pair = Pair::new(lossy(seed as f64 * 0.05), options, seed);
        for number in 0..1000u32 {
            pair.send(&number.to_be_bytes());
            if number % 170 == 169 {
                pair.stations[1] = Station::default();
            } else if number % 300 == 299 {
                pair.settle();
                pair.stations[0] = Station::default();
            }
        }
        pair.settle();
        assert_all_arrived(&pair, 1000);
    }
}

proptest! {
    #[test]
    fn only_well_formed_frames_decode_and_they_encode_to_the_same_bytes(
        kind in prop_oneof![Just(b'D'), Just(b'A'), any::<u8>()],
        rest in prop_oneof![vec(any::<u8>(), 0..4), vec(any::<u8>(), 0..120), vec(any::<u8>(), 101..104)],
    ) {
        let bytes = [&[kind], &rest[..]].concat();
        let is_well_formed = b"DA".contains(&kind) && (3..=103).contains(&bytes.len());
        prop_assert_eq!(Frame::decode(&bytes).map(Frame::encode), is_well_formed.then_some(bytes));
    }

    #[test]
    fn malformed_frames_get_no_answer_and_lose_nothing(
        seed in 0..1000u64,
        junk in vec(vec(any::<u8>(), 0..110), 20),
    ) {
        let mut pair = Pair::new(lossy(0.3), Options::default(), seed);
        for (number, junk) in (0u32..).zip(&junk) {
            pair.send(&number.to_be_bytes());
            for (side, station) in (0..).zip(&mut pair.stations).filter(|_| Frame::decode(junk).is_none()) {
                prop_assert_eq!(station.receive(pair.now, &pair.options, route(1 - side), junk), None);
            }
        }
        pair.settle();
        assert_all_arrived(&pair, 20);
    }
}
