//! A slow reader slows the sender, and bounds memory at both ends.

use super::{both_framings, native, on};
use crate::message::{Flow, SendOptions};
use crate::settings::Settings;
use crate::sim::workloads::Bulk;
use crate::sim::{Network, Route, for_each_seed, millis, secs};

fn flood(network: &mut Network, flows: &[Flow], size: usize, seconds: u64) -> usize {
    let mut sent = 0;
    network.run_until(secs(seconds), |network| {
        while flows.iter().all(|&flow| network[0].admits(size, &on(flow)) == Ok(true)) {
            network.say_with(0, vec![0; size], on(flows[sent % flows.len()]));
            sent += 1;
        }
        false
    });
    sent
}

#[test]
fn on_a_short_path_a_stalled_receiver_is_sent_no_more_than_its_socket_holds() {
    for (delay_micros, classic_framing) in [(50, false), (50, true), (5000, false)] {
        let delay = std::time::Duration::from_micros(delay_micros);
        let route = Route::new(2e6, 0, 0.0).with(|link| link.delay = delay);
        let server = Settings { socket_buffer: 100_000, classic_framing, ..Settings::default() };
        let mut network = Network::new(route, server, 1);
        // An old peer cannot tell its size.
        let socket_buffer = if classic_framing { 100_000 } else { 4 << 20 };
        network.establish(Settings { socket_buffer, ..Settings::default() });
        network.say(0, vec![0; 60 << 20]);
        network.run_for(millis(100));
        network.nodes[1].is_off = true;
        let before = network[0].stats().wire_bytes_sent;
        network.run_for(millis(20));
        let sent = network[0].stats().wire_bytes_sent - before;
        assert_eq!(sent < 160_000, delay_micros < 500, "{sent}");
    }
}

#[test]
fn a_reader_that_stops_holds_a_bounded_amount_while_every_flow_floods() {
    for settings in both_framings() {
        for size in [1, 1000, 100_000] {
            let mut network = Network::pair(Route::manet(), &settings, 1);
            flood(&mut network, &Flow::ALL, size, 60);
            let held = network[1].available_bytes();
            assert!((1000..600_000).contains(&held), "{held} bytes of size {size}");
            assert!(network[0].health(network.now).backlog.bytes < 600_000);
            assert_eq!(network[1].stats().no_room_packets, 0);
            network.run_until(secs(600), |network| {
                network.read(1).is_empty() && network[0].is_flushed()
            });
            assert!(network[0].is_flushed());
        }
    }
}

#[test]
fn a_window_reopens_without_heartbeats_even_if_the_update_is_lost() {
    for settings in both_framings() {
        for flow in [Flow::ReliableSequenced, Flow::UnreliableUnsequenced] {
            let settings =
                Settings { send_heartbeats: false, rate_limit: Some(100_000), ..settings.clone() };
            let mut network = Network::pair(Route::clean(), &settings, 1);
            flood(&mut network, &[flow], 1000, 20);
            assert!(!network[0].is_flushed());
            network.begin_outage(millis(100));
            network.read(1);
            assert!(network.run_until(secs(2), |network| network[0].is_flushed()), "{flow:?}");
        }
    }
}

#[test]
fn large_messages_that_overtake_each_other_never_deadlock_a_small_window() {
    for_each_seed(5, |seed| {
        for settings in both_framings() {
            let settings =
                Settings { receive_window: Some(8000), max_message_size: 100_000, ..settings };
            let mut network = Network::pair(Route::manet(), &settings, seed);
            for priority in 0..12 {
                let options = SendOptions { priority, ..on(Flow::new(true, priority % 3 == 0)) };
                network.say_with(0, vec![priority; 100_000], options);
                network.run_for(millis(50));
            }
            let mut count = 0;
            assert!(network.run_until(secs(600), |network| {
                count += network.read(1).len();
                count == 12
            }));
        }
    });
}

#[test]
fn a_full_queue_keeps_room_for_higher_priorities_under_a_hard_cap() {
    let mut network =
        Network::pair(Route::clean(), &Settings { max_message_size: 1 << 20, ..native() }, 1);
    while network[0].send_room() > 100 {
        network.say(0, [0; 100]);
    }
    network.say(0, [0; 100]);
    assert_eq!(network[0].admits(1, &SendOptions::default()), Ok(false));
    let takes = |network: &mut Network, priority| {
        let options = SendOptions { priority, ..Default::default() };
        network[0].admits(1 << 20, &options) == Ok(true)
            && network.say_with(0, vec![0; 1 << 20], options) > 0
    };
    assert_eq!((6..=255).filter(|&priority| takes(&mut network, priority)).count(), 8);
}

#[test]
fn a_freed_reader_does_not_stall_the_close() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        flood(&mut network, &[Flow::ReliableSequenced], 1000, 10);
        network[1].stop_reading();
        network.close(1);
        network.wait_closed(1);
        assert_eq!(network[0].health(network.now).backlog.messages, 0);
    }
}

#[test]
fn the_window_follows_a_route_that_grows_longer() {
    let mut network = Network::pair(Route::new(10_000.0, 1, 0.0), &native(), 1);
    let mut transfer = Bulk::new((0, 1), 1024);
    for (delay, seconds) in [(1, 2), (300, 30), (300, 10)] {
        (network.route, transfer.delivered) = (Route::new(10_000.0, delay, 0.0), 0);
        crate::sim::workloads::run_bulk(
            &mut network,
            std::slice::from_mut(&mut transfer),
            secs(seconds),
        );
    }
    assert!(transfer.share_of_link(&network.route, secs(10)) > 0.85);
}

#[test]
fn an_urgent_message_without_room_does_not_hold_up_resends() {
    let settings = Settings { receive_window: Some(4096), ..super::classic() };
    let mut network = Network::pair(Route::clean(), &settings, 1);
    network.begin_outage(millis(500));
    network.say(0, vec![0; 4020]);
    network.run_for(millis(1));
    network.say_with(0, [0; 100], SendOptions { priority: 9, ..on(Flow::ReliableUnsequenced) });
    network.flush(0);
    assert_eq!(network.read(1).len(), 2);
}
