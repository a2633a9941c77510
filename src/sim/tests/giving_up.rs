//! Cancelling, replacing and expiry, and the receipts that report them.

use super::{both_framings, classic, native, on};
use crate::message::{Fate, Flow, SendOptions};
use crate::settings::Settings;
use crate::sim::{Network, Route, for_each_seed, millis, secs};
use crate::wire::classic::{Chunk, Items, Packet};

fn tagged(tag: u16) -> SendOptions {
    SendOptions { tag, receipt: true, ..Default::default() }
}

fn fates(network: &mut Network) -> Vec<Fate> {
    std::iter::from_fn(|| network[0].poll_receipt()).map(|receipt| receipt.fate).collect()
}

fn pairs() -> impl Iterator<Item = Network> {
    let without_repair = |settings| Settings { repair_percent: 0, ..settings };
    both_framings()
        .map(|settings| Network::pair(Route::clean(), &without_repair(settings), 1))
        .into_iter()
}

#[test]
fn cancel_removes_only_its_own_flow_and_tag() {
    for mut network in pairs() {
        network.say_with(0, vec![b'x'; 3000], SendOptions { priority: 9, ..tagged(7) });
        network.say_with(0, "a", tagged(8));
        network.say_with(0, "b", SendOptions { flow: Flow::ReliableUnsequenced, ..tagged(7) });
        let cancelled = network[0].cancel(Flow::ReliableSequenced, 7);
        assert_eq!((cancelled.packets, cancelled.highest_priority), (3, Some(9)));
        network.flush(0);
        assert_eq!(network.read_text(1), "ab");
        assert_eq!(fates(&mut network), [Fate::Cancelled, Fate::Acknowledged, Fate::Acknowledged]);
    }
}

#[test]
fn a_message_cancelled_in_flight_never_blocks_later_ones() {
    for mut network in pairs() {
        network.lose_first_with(b"stale");
        network.say_with(0, "stale", tagged(7));
        network.run_for(millis(1));
        network[0].cancel(Flow::ReliableSequenced, 7);
        network.say_with(0, "fresh", tagged(7));
        network.run_for(millis(25));
        assert_eq!(network.read_text(1), "fresh");
    }
}

#[test]
fn large_messages_still_arrive_after_a_half_sent_one_is_cancelled() {
    for flow in Flow::ALL {
        for mut network in pairs() {
            network.say_with(0, vec![1; 500_000], SendOptions { flow, ..tagged(7) });
            let limited = Settings { rate_limit: Some(100_000), ..network[0].settings().clone() };
            network[0].reconfigure(limited);
            network.run_for(millis(300));
            assert!(network[0].cancel(flow, 7).packets > 0);
            network.say_with(0, vec![2; 5000], on(flow));
            network.run_for(secs(2));
            assert!(network.read(1) == [vec![2; 5000]], "{flow:?}");
        }
    }
}

#[test]
fn a_retry_time_out_stops_resending_but_allows_the_first_transmission() {
    for mut network in pairs() {
        let once = SendOptions { retry_timeout: Some(millis(1)), ..tagged(0) };
        network.say_with(0, vec![1; 100_000], once);
        network.flush(0);
        assert_eq!(network.read(1).len(), 1);
        network.lose_first_with(b"once");
        network.say_with(0, "once", once);
        network.run_for(millis(1));
        network.say(0, "next");
        network.run_for(secs(2));
        assert_eq!(network.read_text(1), "next");
        assert_eq!(fates(&mut network), [Fate::Acknowledged, Fate::Expired]);
    }
}

#[test]
fn a_stale_message_leaves_the_queue_unsent() {
    for mut network in pairs() {
        network.begin_outage(secs(5));
        network.say(0, vec![b'x'; 20_000]);
        network.say_with(0, "stale", SendOptions { time_to_live: Some(secs(1)), ..tagged(0) });
        network.run_for(millis(990));
        assert_eq!(fates(&mut network), []);
        network.run_for(millis(20));
        assert_eq!(fates(&mut network), [Fate::Expired]);
        network.flush(0);
        assert_eq!(network.read(1).len(), 1);
    }
}

#[test]
fn an_unreliable_messages_receipt_says_what_the_framing_can_know() {
    for (settings, expected) in
        [(native(), [Fate::Lost, Fate::Acknowledged]), (classic(), [Fate::Sent; 2])]
    {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.lose_first_with(b"lost");
        for text in ["lost", "kept"] {
            network.say_with(
                0,
                text,
                SendOptions { flow: Flow::UnreliableUnsequenced, ..tagged(0) },
            );
            network.flush(0);
        }
        assert_eq!(fates(&mut network), expected);
    }
}

#[test]
fn an_outage_does_not_block_a_sender_of_unreliable_messages() {
    for mut network in pairs() {
        network.begin_outage(secs(100));
        for _ in 0..600 {
            network.say_with(0, [0; 500], on(Flow::UnreliableSequenced));
            network.run_for(millis(100));
        }
        assert!(network[0].stats().unsent.messages < 10);
    }
}

#[test]
fn the_end_of_the_connection_gives_every_open_message_its_receipt() {
    for mut network in pairs() {
        network.say_with(0, vec![0; 20_000], tagged(1));
        network.say_with(0, "unsent", tagged(2));
        network.run_for(millis(1));
        network[0].abort_silently();
        assert_eq!(fates(&mut network), [Fate::Unknown; 2]);
    }
}

#[test]
fn lost_parts_of_an_expired_message_do_not_block_a_small_window() {
    for settings in both_framings() {
        let settings = Settings { receive_window: Some(4096), keep_alive: millis(50), ..settings };
        let mut network = Network::pair(Route::manet(), &settings, 1);
        network.say_with(
            0,
            vec![0; 200_000],
            SendOptions { retry_timeout: Some(millis(1)), ..tagged(0) },
        );
        network.flush(0);
        network.say(0, "next");
        network.flush(0);
        assert_eq!(
            (network.read_text(1), fates(&mut network)),
            ("next".into(), vec![Fate::Expired])
        );
    }
}

#[test]
fn a_very_slow_link_is_not_taken_for_an_outage() {
    let mut network = Network::pair(Route::new(2.4, 10, 0.0).queue(60_000), &native(), 1);
    (0..8).for_each(|_| _ = network.say_with(0, [0; 1400], on(Flow::UnreliableUnsequenced)));
    network.flush(0);
    assert_eq!(network.read(1).len(), 8);
}

/// Lost fragments that are never sent again left more gaps than an acknowledgement can list.
#[test]
fn expired_messages_never_leave_the_link_idle() {
    for_each_seed(6, |seed| {
        for settings in both_framings() {
            let settings = Settings { mtu: [128, 256][seed as usize % 2], ..settings };
            let mut network = Network::pair(Route::new(1000.0, 50, 0.0), &settings, seed);
            network.route.up.loss = 0.2;
            let size = [300_000, 5000, 200][seed as usize % 3];
            let once = SendOptions { retry_timeout: Some(millis(50)), ..Default::default() };
            for _ in 0..300_000 / size {
                let now = network.now;
                network[0].send(now, vec![0; size], &once);
            }
            let now = network.now;
            network[0].send(now, b"next".to_vec(), &tagged(1));
            let has_arrived = network.run_until(secs(10), |network| {
                std::iter::from_fn(|| network[1].take_message()).any(|message| message.tag == 1)
            });
            assert!(has_arrived, "classic: {}", settings.classic_framing);
        }
    });
}

#[test]
fn nor_does_one_with_a_peer_that_lists_only_its_lowest_gaps() {
    let mut network =
        Network::pair(Route::new(1000.0, 50, 0.0), &Settings { mtu: 256, ..classic() }, 1);
    network.route.up.loss = 0.2;
    network.tap = Some(Box::new(|datagram| {
        let bytes = datagram.bytes.clone();
        let mut packet = Packet::decode(&bytes).unwrap();
        if let Some(Chunk::SAck(sack)) = packet.chunks.first_mut() {
            for block in &mut sack.blocks {
                block.items = Items::Ranges(block.spans().take(6).collect());
            }
        }
        datagram.bytes = crate::wire::datagram(|writer| packet.encode(writer));
        true
    }));
    network.say_with(
        0,
        vec![0; 300_000],
        SendOptions { retry_timeout: Some(millis(50)), ..tagged(0) },
    );
    assert!(network.run_until(secs(5), |network| network[0].is_flushed()));
}
