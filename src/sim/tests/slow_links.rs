//! Connecting, starting and acknowledging where every packet counts.

use std::time::Duration;

use super::{all_modes, both_framings, native, on};
use crate::message::{Flow, SendOptions};
use crate::settings::Settings;
use crate::sim::workloads::{Bulk, connected, goodput, quantile, run_bulk};
use crate::sim::{Network, Route, for_each_seed, millis, secs};
use crate::stats::State;
use crate::wire::IP_UDP_HEADERS;

/// How long a connect takes, if it succeeds.
fn connect(route: &Route, settings: &Settings, seed: u64) -> Option<Duration> {
    let mut network = Network::new(route.clone(), settings.clone(), seed);
    network.connect(settings.clone());
    network.run_until(secs(3600), |network| network[0].state() != State::Connecting);
    network[0].failure().is_none().then(|| network.elapsed())
}

#[test]
fn the_slowest_links_connect_within_the_default_time() {
    let half_duplex = Route::new(1.2, 10, 0.0).turns(secs(2), secs(30));
    for route in [Route::new(0.3, 100, 0.0), Route::new(0.6, 500, 0.0), half_duplex] {
        for settings in both_framings() {
            let took = connect(&route.clone().queue_bytes(16_000), &settings, 1);
            assert!(took.is_some(), "{route}");
        }
    }
}

#[test]
fn slow_and_long_links_connect_and_carry_data_in_every_mode() {
    for route in [Route::new(0.3, 100, 5.0).queue_bytes(16_000), Route::new(64.0, 60_000, 5.0)] {
        for mut settings in all_modes() {
            if settings.classic_framing {
                // The heartbeat that old peers expect each second is more than 300 bit/s carry.
                settings.keep_alive = secs(30);
            }
            let mut network = connected(&route, &settings, 1);
            network.say(0, vec![7; 3000]);
            assert!(network.run_until(secs(1200), |network| network[0].is_flushed()), "{route}");
            assert_eq!(network.read(1), [vec![7; 3000]]);
        }
    }
}

#[test]
fn a_lossy_link_connects_quickly_and_always() {
    for (loss, most) in [(10.0, millis(250)), (30.0, millis(700)), (50.0, secs(6))] {
        let route = Route::new(1000.0, 50, loss);
        let times = (0..200).map(|seed| connect(&route, &native(), seed).unwrap().as_secs_f64());
        let median = quantile(times, 0.5);
        assert!(median < most.as_secs_f64(), "{median} s at {loss}%");
    }
}

#[test]
fn bulk_fills_a_link_of_300_bits_a_second() {
    let route = Route::new(0.3, 100, 0.0).queue_bytes(16_000);
    let outcome = goodput(connected(&route, &native(), 1), secs(3600), 256);
    assert!(outcome.figure > 0.8 * 0.3, "{outcome:?}");
}

#[test]
fn a_new_connection_does_not_overfill_a_slow_link() {
    let route = Route::new(2.4, 300, 0.0).queue(120_000);
    let mut network = connected(&route, &native(), 1);
    for _ in 0..50 {
        network.say(0, vec![0; 200]);
        network.run_for(millis(100));
    }
    network.say_with(0, "!", SendOptions { priority: 200, ..on(Flow::ReliableUnsequenced) });
    assert!(network.run_until(secs(8), |network| network.read(1).contains(&b"!".to_vec())));
}

#[test]
fn acknowledgements_fit_a_return_path_that_is_200_times_slower() {
    for kbit in [64.0, 480.0, 4000.0] {
        let mut route = Route::new(kbit, 100, 1.0).queue_bytes(200_000);
        route.down.rate = Some(kbit * 125.0 / 200.0);
        let mut network = connected(&route, &native(), 1);
        let mut transfer = [Bulk::new((0, 1), 1024)];
        run_bulk(&mut network, &mut transfer, secs(300));
        let (seen, client) = (network.record(), network.nodes[0].address);
        transfer[0].delivered = 0;
        run_bulk(&mut network, &mut transfer, secs(100));
        let back = seen.take().into_iter().filter(|datagram| datagram.to == client);
        let back: usize = back.map(|datagram| datagram.bytes.len() + IP_UDP_HEADERS).sum();
        let airtime = back as f64 / route.down.rate.unwrap() / 100.0;
        let share = transfer[0].share_of_link(&route, secs(100));
        assert!(share > 0.85 && airtime < 0.5, "{share} with {airtime} on {route}");
    }
}

#[test]
fn probes_back_off_when_their_answers_come_too_late_to_count() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    network.run_for(secs(5));
    network.begin_outage(secs(1));
    network.say(0, "lost");
    network.run_for(millis(900));
    // As behind a full queue on a slow link.
    network.route = Route::new(2000.0, 15_000, 0.0);
    network.flush(0);
    assert_eq!(network.read_text(1), "lost");
}

#[test]
fn the_first_acknowledgement_corrects_a_rate_from_a_handshake_that_sat_out_an_outage() {
    for_each_seed(20, |seed| {
        for settings in both_framings() {
            let settings = Settings { two_way_handshake: true, ..settings };
            let mut network = Network::new(Route::new(2000.0, 5, 30.0), settings.clone(), seed);
            network.begin_outage(secs(60));
            network.establish(settings);
            network.say(0, "first");
            network.flush(0);
            network.say(0, vec![0; 20_000]);
            assert!(network.run_until(secs(60), |network| network[0].is_flushed()));
        }
    });
}
