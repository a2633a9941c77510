//! How long urgent messages and fresh readings take beside other traffic.

use std::time::Duration;

use super::{both_framings, native, on};
use crate::message::{Flow, SendOptions};
use crate::sim::{Network, Route, for_each_seed, millis, secs};
use crate::time::Time;

/// Its tag is its priority.
fn ranked(flow: Flow, priority: u8) -> SendOptions {
    on(flow).priority(priority).tag(priority.into())
}

impl Network {
    fn offer(&mut self, size: usize, options: SendOptions) -> bool {
        let (now, is_admitted) = (self.now, self[0].admits(size, &options) == Ok(true));
        if is_admitted {
            self[0].send(now, vec![0; size], &options);
        }
        is_admitted
    }

    fn arrived_tags(&mut self) -> Vec<u16> {
        std::iter::from_fn(|| self[1].take_message()).map(|message| message.tag).collect()
    }
}

#[test]
fn positions_keep_coming_when_the_link_fades_under_bulk() {
    for_each_seed(6, |seed| {
        for (settings, size) in
            both_framings().into_iter().flat_map(|it| [(it.clone(), 100), (it, 700)])
        {
            let mut network = Network::pair(Route::new(2000.0, 20, 2.0), &settings, seed);
            let position = ranked(Flow::UnreliableUnsequenced, 255);
            let (mut last, mut longest_gap) = (network.now, Duration::ZERO);
            for index in 0..90 {
                if index == 12 {
                    network.route.up.rate = Some(4000.0);
                }
                network[0].cancel(position.flow, position.tag);
                assert!(network.offer(size, position));
                network.run_until(millis(500), |network| {
                    while network.offer(1200, ranked(Flow::ReliableUnsequenced, 1)) {}
                    longest_gap = longest_gap.max(network.now - last);
                    if network.arrived_tags().contains(&255) {
                        last = network.now;
                    }
                    false
                });
            }
            assert!(
                longest_gap <= millis(3500),
                "{longest_gap:.1?} for {size} bytes, classic: {}",
                settings.classic_framing
            );
        }
    });
}

#[test]
fn large_messages_pass_each_other_by_priority() {
    let mut network = Network::pair(Route::new(2000.0, 50, 2.0), &native(), 1);
    for (size, priority) in [(1_500_000, 1), (900_000, 3), (300_000, 9)] {
        assert!(network.offer(size, ranked(Flow::ReliableUnsequenced, priority)));
        network.run_for(millis(500));
    }
    assert!(network.offer(4, ranked(Flow::ReliableSequenced, 10)));
    let mut order = Vec::new();
    network.run_until(secs(60), |network| {
        order.extend(network.arrived_tags());
        false
    });
    assert_eq!((order, network[1].stats().no_room_packets), (vec![10, 9, 3, 1], 0));
}

#[test]
fn an_alarm_passes_a_sequenced_message_that_has_to_wait() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::new(128.0, 25, 0.0), &settings, 1);
        assert!(network.offer(200_000, ranked(Flow::ReliableSequenced, 1)));
        network.run_for(secs(1));
        assert!(network.offer(8, ranked(Flow::UnreliableSequenced, 9).tag(0)));
        assert!(network.offer(5, ranked(Flow::ReliableUnsequenced, 9)));
        network.run_for(millis(500));
        assert_eq!(network.arrived_tags(), [9]);
    }
}

/// A sender that waits for room offers a reading of 1 kB after each pause. Gives how many arrive
/// from `settled` on, and the age of the oldest.
fn readings(network: &mut Network, pause: Duration, settled: Duration) -> (usize, Duration) {
    let (start, mut taken, mut ages) = (network.now, Vec::<Time>::new(), Vec::new());
    let mut next = start;
    while network.now < start + settled + secs(20) {
        let options = on(Flow::UnreliableSequenced).tag(taken.len() as u16);
        if next <= network.now && network.offer(1000, options) {
            taken.push(next);
            next = network.now + pause;
        }
        network.run_for(millis(5));
        let arrived = network.arrived_tags().into_iter().filter(|_| network.now > start + settled);
        ages.extend(arrived.map(|index| network.now - taken[usize::from(index)]));
    }
    (ages.len(), ages.into_iter().max().unwrap())
}

#[test]
fn a_standing_queue_of_readings_is_kept_short_and_loses_none() {
    // What was taken as a burst is not dropped, so it has to leave first.
    for (kbit, pause_ms, settled, least, oldest) in
        [(64.0, 20, 10, 130, 1), (16.0, 20, 30, 30, 4), (16.0, 330, 15, 30, 4)]
    {
        let mut network = Network::pair(Route::new(kbit, 50, 0.0).queue(5000), &native(), 1);
        let (count, age) = readings(&mut network, millis(pause_ms), secs(settled));
        println!("{kbit} kbit/s: {count} readings, the oldest {age:.1?}");
        assert!(count >= least && age <= secs(oldest));
        network.run_for(secs(10));
        assert_eq!(network[1].stats().received_bytes, network[0].stats().sent_bytes);
    }
}

#[test]
fn a_burst_of_unreliable_messages_fills_the_queue_also_after_an_overload() {
    let mut network = Network::pair(Route::new(64.0, 50, 0.0), &native(), 1);
    for _ in 0..2 {
        assert!((0..32).all(|_| network.offer(1000, on(Flow::UnreliableSequenced))));
        network.run_for(secs(10));
        network.arrived_tags();
        readings(&mut network, millis(20), secs(0));
        network.run_for(secs(1));
        network.arrived_tags();
        readings(&mut network, millis(500), secs(0));
    }
}
