//! What arrives, and in which order.

use super::{all_modes, both_framings, native, on};
use crate::error::ErrorKind;
use crate::message::{Flow, SendOptions};
use crate::settings::Settings;
use crate::sim::traffic::{Traffic, payload};
use crate::sim::{Network, Route, for_each_seed, millis, secs};
use crate::stats::CloseReason;

fn with_priority(flow: Flow, priority: u8) -> SendOptions {
    SendOptions { priority, ..on(flow) }
}

#[test]
fn every_size_arrives_whole_on_every_flow() {
    for settings in all_modes() {
        let mut network = Network::pair(Route::new(100_000.0, 1, 0.0), &settings, 1);
        for flow in Flow::ALL {
            for size in [4, 300_000].into_iter().chain(1395..1445).chain(2855..2865) {
                network.say_with(0, payload(1, size), on(flow));
                network.flush(0);
                network.run_for(millis(30));
                assert!(network.read(1) == [payload(1, size)], "{flow:?}, {size} bytes");
            }
        }
    }
}

#[test]
fn the_largest_message_arrives_and_a_larger_one_is_refused() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::new(1_000_000.0, 1, 1.0), &settings, 1);
        let refusal = network[0].admits((64 << 20) + 1, &SendOptions::default()).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::MessageTooLarge);
        let message = payload(1, 4099).repeat(16 << 10)[..64 << 20].to_vec();
        network.say(0, message.clone());
        network.flush(0);
        assert!(network.read(1) == [message]);
    }
}

#[test]
fn a_native_sender_knows_the_peers_limit_and_a_classic_receiver_enforces_it() {
    for settings in both_framings() {
        let mut network = Network::new(
            Route::clean(),
            Settings { max_message_size: 5000, ..settings.clone() },
            1,
        );
        network.establish(settings.clone());
        if settings.classic_framing {
            network.say(0, vec![0; 5001]);
            assert_eq!(network.wait_closed(1), CloseReason::MessageTooLarge);
            assert_eq!(network.wait_closed(0), CloseReason::PeerAborted);
        } else {
            let refusal = network[0].admits(5001, &SendOptions::default()).unwrap_err();
            assert!(refusal.to_string().contains("the peer's MaximumMessageSize of 5000"));
        }
    }
}

#[test]
fn an_empty_message_sends_nothing() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.say(0, "");
        network.run_for(secs(1));
        assert_eq!((network.read(1).len(), network[0].stats().sent_packets), (0, 0));
    }
}

#[test]
fn higher_priorities_leave_first_but_sequenced_messages_keep_their_order() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        for (text, flow, priority) in [
            ("a", Flow::ReliableSequenced, 1),
            ("b", Flow::ReliableUnsequenced, 1),
            ("c", Flow::UnreliableSequenced, 9),
            ("d", Flow::ReliableSequenced, 20),
            ("e", Flow::UnreliableUnsequenced, 30),
            ("f", Flow::UnreliableUnsequenced, 30),
            ("g", Flow::ReliableUnsequenced, 2),
        ] {
            network.say_with(0, text, with_priority(flow, priority));
        }
        network.run_for(secs(1));
        assert_eq!(network.read_text(1), "efgacdb");
    }
}

#[test]
fn an_urgent_message_passes_a_half_sent_one() {
    for settings in both_framings() {
        // Classic fragments of one flow cannot interleave.
        let large_flow = if settings.classic_framing {
            Flow::ReliableSequenced
        } else {
            Flow::ReliableUnsequenced
        };
        let mut network = Network::pair(Route::clean(), &settings, 1);
        let large = network.say_with(0, vec![0; 3_000_000], on(large_flow));
        network.run_for(secs(2));
        network.say_with(0, "urgent", with_priority(Flow::ReliableUnsequenced, 200));
        network.run_for(millis(50));
        assert_eq!(network.read_text(1), "urgent");
        let progress = network[0].progress(large).unwrap();
        assert!(
            0 < progress.acknowledged
                && progress.acknowledged < progress.sent
                && progress.sent < progress.size
        );
    }
}

#[test]
fn small_messages_share_packets_but_a_lone_one_leaves_at_once() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    network.run_for(secs(1));
    network.say(0, "alone");
    network.run_for(millis(21));
    assert_eq!(network.read_text(1), "alone");
    (0..100).for_each(|_| _ = network.say(0, [0; 10]));
    network.flush(0);
    assert_eq!((network.read(1).len(), network[0].stats().sent_packets), (100, 2));
}

#[test]
fn a_loss_is_repaired_without_waiting_for_a_timer() {
    for settings in both_framings() {
        let settings = Settings { minimum_rto: Some(secs(30)), repair_percent: 0, ..settings };
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.lose_first_with(b"first");
        for text in ["first", "second"] {
            network.say(0, text);
            network.run_for(millis(5));
        }
        network.run_for(millis(100));
        assert_eq!(network.read_text(1), "firstsecond");
    }
}

#[test]
fn cross_sequenced_flows_keep_their_mutual_order() {
    for_each_seed(10, |seed| {
        let route = Route::manet().with(|link| link.jitter = millis(30));
        let mut network =
            Network::pair(route, &Settings { cross_sequencing: true, ..native() }, seed);
        let mut traffic = Traffic::default();
        traffic.is_cross_sequenced = true;
        for index in 0..400 {
            assert!(traffic.send(
                network.now,
                &mut network[0],
                100,
                on(Flow::new(index % 2 == 0, true))
            ));
            network.run_for(millis(20));
        }
        network.run_for(secs(5));
        traffic.take_messages(&mut network[1]);
        assert_eq!(traffic.arrived_count(Flow::ReliableSequenced), 200);
        assert!(traffic.arrived_count(Flow::UnreliableSequenced) > 150);
    });
}

#[test]
fn a_lost_unreliable_message_holds_others_back_only_briefly() {
    let mut network =
        Network::pair(Route::clean(), &Settings { cross_sequencing: true, ..native() }, 1);
    network.lose_first_with(b"lost");
    network.say_with(0, "lost", on(Flow::UnreliableSequenced));
    network.run_for(millis(1));
    network.say(0, "next");
    network.run_for(millis(50));
    assert_eq!(network.read_text(1), "");
    network.run_for(millis(250));
    assert_eq!(network.read_text(1), "next");
}

#[test]
fn the_highest_tag_is_counted_like_any_other() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    network.say_with(0, "x", SendOptions { tag: u16::MAX, ..Default::default() });
    network.flush(0);
    assert_eq!(network[1].stats().highest_tag, Some(u16::MAX));
    assert_eq!(network[0].tag_counts()[&u16::MAX].sent, [1, 0, 0, 0]);
    assert_eq!(network[1].tag_counts()[&u16::MAX].received, [1, 0, 0, 0]);
}

#[test]
fn sequence_and_packet_numbers_wrap() {
    for_each_seed(10, |seed| {
        let mut network =
            Network::pair(Route::manet(), &both_framings()[(seed % 2) as usize], seed);
        network.run_for(secs(2));
        network.begin_outage(secs(1));
        network.run_for(secs(1));
        let (now, mut traffic, rng) = (network.now, Traffic::default(), &mut network.new_rng());
        (0..2)
            .for_each(|node| network[node] = network[node].with_numbers_used(now, (1 << 32) - 20));
        for _ in 0..500 {
            traffic.act_at_random(network.now, &mut network[0], 5000, rng);
            network.run_for(millis(10));
            traffic.take_messages(&mut network[1]);
        }
        network.close(0);
        assert_eq!(network.wait_closed(1), CloseReason::Peer);
        traffic.take_receipts(&mut network[0]);
        traffic.take_messages(&mut network[1]);
        traffic.assert_complete();
        assert!(Flow::ALL.into_iter().all(|flow| traffic.arrived_count(flow) > 50));
    });
}
