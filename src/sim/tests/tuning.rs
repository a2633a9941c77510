//! Each setting has its effect.

use std::time::Duration;

use super::{both_framings, classic, native, on};
use crate::message::Flow;
use crate::protocol::describe;
use crate::settings::Settings;
use crate::sim::workloads::{Bulk, run_bulk};
use crate::sim::{Network, Route, millis, secs};

/// When the sender transmits to its peer in the first seconds of an outage, in tenths of a second.
fn retry_times(settings: Settings) -> Vec<u128> {
    let settings = Settings { send_heartbeats: false, repair_percent: 0, ..settings };
    let mut network = Network::pair(Route::new(1e6, 50, 0.0), &settings, 1);
    network.run_for(secs(1));
    network.begin_outage(secs(100));
    let (seen, start) = (network.record(), network.elapsed());
    network.say(0, "x");
    let mut times = Vec::new();
    network.run_until(millis(2150), |network| {
        let tenths = ((network.elapsed() - start).as_millis() + 20) / 100;
        let sent = seen.take().into_iter().filter(|datagram| datagram.to != Network::LISTENER);
        times.extend(sent.map(|_| tenths));
        false
    });
    times
}

#[test]
fn the_retransmission_timer_follows_the_manuals_formula_when_it_is_set() {
    for base in both_framings() {
        let factor = Settings { rto_factor: Some(2.0), ..base.clone() };
        assert_eq!(retry_times(factor.clone()), [0, 2, 6, 12, 20]);
        assert_eq!(
            retry_times(Settings { rto_constant: Some(millis(200)), ..base.clone() }),
            [0, 6, 18]
        );
        assert_eq!(
            retry_times(Settings { rto_backoff: false, ..factor.clone() })[..4],
            [0, 2, 4, 6]
        );
        assert_eq!(
            retry_times(Settings { maximum_rto: Some(millis(500)), ..factor }),
            [0, 2, 6, 11, 16, 21]
        );
        assert_eq!(retry_times(Settings { minimum_rto: Some(secs(1)), ..base }), [0, 10, 20]);
    }
}

#[test]
fn the_rate_limit_is_a_ceiling_on_every_flow() {
    for settings in both_framings() {
        for flow in Flow::ALL {
            let mut network = Network::pair(
                Route::clean(),
                &Settings { rate_limit: Some(20_000), ..settings.clone() },
                1,
            );
            let mut transfer = [Bulk { options: on(flow), ..Bulk::new((0, 1), 1000) }];
            run_bulk(&mut network, &mut transfer, secs(20));
            assert!((370_000..=400_000).contains(&transfer[0].delivered), "{:?}", transfer[0]);
        }
    }
}

#[test]
fn no_packet_exceeds_the_mtu() {
    for settings in super::all_modes() {
        for mtu in [Settings::MIN_MTU, 600, Settings::MAX_MTU] {
            let mut network =
                Network::pair(Route::manet(), &Settings { mtu, ..settings.clone() }, 1);
            let seen = network.record();
            run_bulk(&mut network, &mut [Bulk::new((0, 1), 5000), Bulk::new((1, 0), 50)], secs(3));
            assert_eq!(
                seen.borrow().iter().map(|datagram| datagram.bytes.len()).max(),
                Some(mtu.into())
            );
        }
    }
}

#[test]
fn the_acknowledgement_delay_can_be_capped() {
    let time_to_flush = |ack_delay: Option<Duration>| {
        let mut network = Network::pair(
            Route::new(1e6, 50, 0.0),
            &Settings { ack_delay, repair_percent: 0, ..native() },
            1,
        );
        let mut last = Duration::ZERO;
        for _ in 0..20 {
            let start = network.elapsed();
            network.say(0, "x");
            network.flush(0);
            last = network.elapsed() - start;
        }
        last.as_millis() / 10
    };
    assert_eq!((time_to_flush(None), time_to_flush(Some(millis(10)))), (20, 11));
}

#[test]
fn handshake_retries_follow_their_setting_or_the_assumed_round_trip() {
    let requests = |settings: Settings| {
        let mut network = Network::new(Route::clean(), native(), 1);
        let seen = network.record_if(|_| false);
        network.connect(settings);
        network.run_for(millis(2900));
        seen.borrow().len()
    };
    assert_eq!(requests(Settings { handshake_retry: Some(millis(100)), ..native() }), 29);
    assert_eq!(requests(Settings { initial_rtt: Some(secs(1)), ..native() }), 2);
}

#[test]
fn an_assumed_rate_paces_the_start() {
    let first_bytes = |initial_rate| {
        let mut network =
            Network::pair(Route::new(1e5, 500, 0.0), &Settings { initial_rate, ..native() }, 1);
        let before = network.wire_bytes;
        network.say(0, vec![0; 20_000]);
        network.run_for(millis(800));
        network.wire_bytes - before
    };
    let (usual, assumed) = (first_bytes(None), first_bytes(Some(300)));
    assert!(usual > 3 * 1450 && assumed <= 1450, "{usual} and {assumed}");
}

#[test]
fn a_classic_receiver_can_report_what_arrived() {
    let mut network =
        Network::pair(Route::clean(), &Settings { report_received_bytes: true, ..classic() }, 1);
    let seen = network.record();
    network.say(0, "x");
    network.flush(0);
    assert!(
        seen.borrow().iter().any(|datagram| describe(&datagram.bytes).contains("SAckRecBandEst"))
    );
}

#[test]
fn health_reports_the_link() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::manet(), &settings, 1);
        run_bulk(&mut network, &mut [Bulk::new((0, 1), 1024)], secs(20));
        let health = network[0].health(network.now);
        assert!((millis(100)..millis(140)).contains(&health.round_trip.unwrap()), "{health:?}");
        assert!((0.06..0.15).contains(&health.loss), "{health:?}");
        assert!((220_000..280_000).contains(&health.rate.unwrap()), "{health:?}");
    }
}

#[test]
fn a_setting_is_blamed_only_when_it_holds_the_connection_back() {
    let (lossy, clean, long) =
        (Route::new(2000.0, 10, 20.0), Route::clean(), Route::new(2000.0, 300, 0.0));
    let cases = [
        (Settings { minimum_rto: Some(secs(1)), ..native() }, &lossy, "MinimumRTO"),
        (Settings { rto_constant: Some(secs(1)), ..classic() }, &lossy, "RTOConstant"),
        (Settings { ack_delay: Some(millis(500)), ..classic() }, &lossy, "SAckTransmitTimeout"),
        (Settings { receive_window: Some(30_000), ..native() }, &long, "MaximumWindowSize"),
    ];
    let blamed = |settings: &Settings, route: &Route, size| {
        let mut network = Network::pair(route.clone(), settings, 1);
        for _ in 0..100 {
            network.say(0, vec![0; size]);
            if size < 1000 {
                network.flush(0);
            }
            network.run_until(secs(100), |network| {
                network.read(1);
                network[0].admits(size, &Default::default()) == Ok(true)
            });
        }
        network[0].blamed_key().or(network[1].blamed_key())
    };
    for (settings, route, key) in cases {
        let size = if key.contains("RTO") { 100 } else { 5000 };
        assert!(blamed(&settings, route, size).is_some_and(|blamed| blamed.contains(key)), "{key}");
        assert_eq!(blamed(&native(), route, size), None);
        assert_eq!(blamed(&settings, &clean, 100), None, "{key}");
    }
}

#[test]
fn a_set_handshake_timer_is_blamed_when_a_request_is_lost() {
    let retry = Settings { handshake_retry: Some(secs(3)), ..native() };
    let assumed = Settings { initial_rtt: Some(secs(3)), ..native() };
    for (settings, key) in [(retry, "UDPReceiveConnectionTimeout"), (assumed, "InitialAssumedRTT")]
    {
        for (lost, expected) in [(0, Some(key)), (100, None)] {
            let mut network = Network::new(Route::clean(), native(), 1);
            network.lose_nth(lost);
            network.establish(settings.clone());
            assert_eq!(network[0].blamed_key(), expected);
        }
    }
}
