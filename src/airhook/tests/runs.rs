//! Seeded runs over bad links.

use std::collections::BTreeSet;
use std::time::Duration;

use proptest::prelude::*;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Node, Pair};
use crate::airhook::packet::Packet;
use crate::settings::LinkModel;

fn lossy(loss: f64) -> LinkModel {
    LinkModel { loss, delay: Duration::from_millis(20), ..LinkModel::default() }
}

fn numbered(number: u32, length: usize) -> Vec<u8> {
    number.to_be_bytes().into_iter().cycle().take(length).collect()
}

fn numbers(messages: &[Vec<u8>]) -> Vec<u32> {
    let number = |message: &Vec<u8>| {
        let number = u32::from_be_bytes(*message.first_chunk().unwrap());
        assert_eq!(*message, numbered(number, message.len()));
        number
    };
    let mut numbers: Vec<_> = messages.iter().map(number).collect();
    numbers.sort_unstable();
    numbers
}

/// Both sides send `count` messages in uneven bursts, and each must arrive exactly once.
fn exchange(pair: &mut Pair, count: u32, seed: u64) {
    let mut rng = StdRng::seed_from_u64(seed);
    for number in 0..count {
        for node in &mut pair.nodes {
            node.submit(&numbered(
                number,
                if rng.random() { 4 } else { rng.random_range(4..=256) },
            ));
        }
        if rng.random_ratio(1, 8) {
            pair.run_for(Duration::from_millis(rng.random_range(0..60)));
        }
    }
    pair.settle();
    for node in &pair.nodes {
        assert!(numbers(&node.delivered).into_iter().eq(0..count), "seed {seed}");
    }
}

#[test]
fn each_message_arrives_exactly_once_at_any_loss() {
    for seed in 0..66 {
        let mut model = lossy((seed % 11) as f64 * 0.05);
        if seed % 2 == 1 {
            (model.jitter, model.duplicates, model.burst) = (Duration::from_millis(30), 0.1, 4.0);
        }
        exchange(&mut Pair::new(model, seed), 1500, seed);
    }
}

#[test]
fn only_lost_messages_are_sent_again() {
    let mut pair = Pair::new(lossy(0.0), 1);
    // With the way back down for a while, every message arrives but none is confirmed.
    pair.settle();
    pair.links[1].model.loss = 1.0;
    (0..200).for_each(|number| pair.nodes[0].submit(&numbered(number, 100)));
    pair.run_for(Duration::from_secs(60));
    pair.links[1].model.loss = 0.0;
    pair.settle();
    assert_eq!((pair.messages_sent, pair.nodes[1].delivered.len()), (200, 200));
}

#[test]
fn sequence_numbers_wrap() {
    let mut pair = Pair::new(lossy(0.2), 7);
    for number in 0..70_000 {
        pair.nodes[0].submit(&numbered(number, 4));
        pair.run_for(Duration::from_millis(5));
    }
    pair.settle();
    assert!(pair.datagrams_sent > 2 * 65_536);
    assert!(numbers(&pair.nodes[1].delivered).into_iter().eq(0..70_000));
}

#[test]
fn full_windows_survive_an_outage_of_either_direction_or_both() {
    for (seed, down) in [&[0][..], &[1], &[0, 1]].into_iter().enumerate() {
        let mut pair = Pair::new(lossy(0.0), seed as u64);
        pair.settle();
        down.iter().for_each(|&side| pair.links[side].model.loss = 1.0);
        for number in 0..600 {
            pair.nodes.iter_mut().for_each(|node| node.submit(&numbered(number, 4)));
            pair.run_for(Duration::from_millis(10));
        }
        pair.links.iter_mut().for_each(|link| link.model.loss = 0.3);
        pair.settle();
        assert!(pair.nodes.iter().all(|node| numbers(&node.delivered).into_iter().eq(0..600)));
    }
}

/// One side or both restart at random moments, in mid-handshake too. All that the last
/// instances sent must reach some instance, and each at most once if it was sent to a known peer.
#[test]
fn restarts_lose_nothing_that_a_living_sender_holds() {
    for seed in 0..2000 {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut pair = Pair::new(lossy((seed % 6) as f64 * 0.1), seed);
        let (mut owed, mut arrived) = ([vec![], vec![]], BTreeSet::new());
        let (mut sent_blind, mut doubled) = (BTreeSet::new(), BTreeSet::new());
        let mut retire = |node: &Node| {
            let numbers = numbers(&node.delivered);
            doubled.extend(numbers.windows(2).filter(|two| two[0] == two[1]).map(|two| two[0]));
            arrived.extend(numbers);
        };
        let mut next_number = 0..;
        for id in 3..12 {
            for _ in 0..rng.random_range(0..30) {
                let side = rng.random_range(0..2);
                for number in next_number.by_ref().take(rng.random_range(0..40)) {
                    pair.nodes[side].submit(&numbered(number, 4));
                    owed[side].push(number);
                    if pair.nodes[side].session.ids().1 == 0 {
                        sent_blind.insert(number);
                    }
                }
                let longest = if rng.random() { 10 } else { 400 };
                pair.run_for(Duration::from_millis(rng.random_range(0..longest)));
            }
            let side = rng.random_range(0..2);
            retire(&std::mem::replace(&mut pair.nodes[side], Node::new(id)));
            owed[side].clear();
        }
        pair.settle();
        pair.nodes.iter().for_each(retire);
        assert!(doubled.is_subset(&sent_blind), "seed {seed}: a duplicate");
        assert!(owed.concat().iter().all(|number| arrived.contains(number)), "seed {seed}: a loss");
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn rejected_datagrams_lose_nothing(
        seed in 0..1000u64,
        junk in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..40), 50),
    ) {
        let mut pair = Pair::new(lossy(0.2), seed);
        for (number, junk) in (0..).zip(&junk) {
            pair.nodes[0].submit(&numbered(number, 9));
            pair.run_for(Duration::from_millis(100));
            if Packet::decode(junk).is_err() {
                for node in &mut pair.nodes {
                    prop_assert!(node.receive(pair.now, junk).is_err());
                }
            }
        }
        pair.settle();
        prop_assert!(numbers(&pair.nodes[1].delivered).into_iter().eq(0..50));
    }

    /// The format has no checksum, so a damaged packet can pass. The session must stay sound.
    #[test]
    fn damaged_packets_never_break_a_session(seed in any::<u64>()) {
        let mut rng = StdRng::seed_from_u64(seed);
        let (mut nodes, now) = ([Node::new(1), Node::new(2)], crate::time::Time::ZERO);
        for number in 0..1500 {
            let side = rng.random_range(0..2);
            nodes[side].submit(&numbered(number, 4));
            let mut datagram = nodes[side].transmit(now);
            prop_assert!(Packet::decode(&datagram).is_ok());
            if rng.random_ratio(1, 30) {
                let at = rng.random_range(0..datagram.len());
                datagram[at] = rng.random();
            }
            if rng.random() {
                _ = nodes[1 - side].receive(now, &datagram);
            }
        }
    }
}
