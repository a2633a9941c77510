//! The path alone, and each of its parts.

use std::net::SocketAddr;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::loss::LossRate;
use super::mtu::PathMtu;
use super::packet_size::PacketSize;
use super::pto::{Pto, Silence};
use super::rtt::Rtt;
use super::validation::Validation;
use super::{Keep, Path, SentFrames};
use crate::protocol::outbox::Demand;
use crate::settings::Settings;
use crate::sim::millis;
use crate::time::Time;

const BULK: Demand = Demand { unsent_bytes: 1 << 20, has_skips: false };

fn at(ms: u64) -> Time {
    Time::ZERO + millis(1000 + ms)
}

fn address(port: u16) -> SocketAddr {
    SocketAddr::from(([192, 0, 2, 1], port))
}

/// A path with a round trip of 100 ms, on which packet `n` left at `n` ms.
fn path_after(packets: u64) -> Path {
    let mut path = Path::new(at(0), address(1), &Settings::default());
    path.reset(at(0), address(1), Keep::Rtt(Some(millis(100))));
    (0..packets)
        .for_each(|number| path.on_sent(at(number), number, 1450, SentFrames::default(), BULK));
    path
}

/// What the path reports: each packet's number, and whether it arrived.
fn acknowledge(path: &mut Path, now: Time, number: u64) -> Vec<(u64, bool)> {
    let (timing, mut reports) =
        (path.timing(number, now.as_micros() as u32, millis(10)), Vec::new());
    path.on_acknowledged(now, std::iter::once(number..number + 1), timing, |packet, arrived| {
        reports.push((packet.number, arrived));
    });
    reports
}

#[test]
fn a_full_window_stops_data_until_some_is_acknowledged() {
    let mut path = path_after(0);
    let mut sent = 0;
    while path.data_slot(BULK, false).is_some() {
        path.on_sent(at(0), sent, 1450, SentFrames::default(), BULK);
        sent += 1;
        assert!(sent < 100);
    }
    assert!(path.data_slot(BULK, true).is_some(), "urgent data has an allowance");
    (0..sent).for_each(|number| _ = acknowledge(&mut path, at(100), number));
    assert!(path.data_slot(BULK, false).is_some());
}

#[test]
fn an_acknowledgement_gives_the_round_trip_less_its_delay_and_counts_once() {
    let mut path = path_after(1);
    assert_eq!(acknowledge(&mut path, at(70), 0), [(0, true)]);
    assert_eq!(acknowledge(&mut path, at(500), 0), []);
    assert_eq!((path.rtt().measured(), path.bytes_in_flight()), (Some(millis(60)), 0));
}

#[test]
fn an_overtaken_packet_is_lost_until_reordering_has_been_seen() {
    let mut path = path_after(4);
    assert_eq!(acknowledge(&mut path, at(100), 1), [(1, true), (0, false)]);
    assert_eq!(path.stats().lost_packets, 1);
    assert_eq!(acknowledge(&mut path, at(101), 0), [(0, true)]);
    assert_eq!(path.stats().lost_packets, 0);

    assert_eq!(acknowledge(&mut path, at(102), 3), [(3, true)]);
    let mut lost = Vec::new();
    path.detect_losses(path.loss_time().unwrap(), |packet, _| lost.push(packet.number));
    assert_eq!(lost, [2]);
}

#[test]
fn a_reset_hands_back_the_flight_and_keeps_only_what_it_is_told_to() {
    for (keep, rtt) in [(Keep::Measurements, Some(millis(60))), (Keep::Rtt(None), None)] {
        let mut path = path_after(3);
        acknowledge(&mut path, at(70), 0);
        let flight: Vec<_> =
            path.reset(at(80), address(2), keep).iter().map(|it| it.number).collect();
        assert_eq!((flight, path.peer(), path.rtt().measured()), (vec![1, 2], address(2), rtt));
        assert_eq!((path.unanswered_since(), path.stats().lost_packets), (None, 0));
    }
}

#[test]
fn only_a_long_silence_is_an_outage() {
    let mut path = path_after(1);
    assert!(!path.on_pto(path.pto_time(Duration::ZERO, 10)));
    assert!(path.on_pto(at(60_000)));
    assert_eq!(path.unanswered_since(), Some(at(0)));
}

#[test]
fn waiting_for_the_window_is_not_taken_for_a_busy_host() {
    assert!(path_after(3).due.is_some());
    assert_eq!(path_after(4).due, None);
}

#[test]
fn the_first_rtt_sample_replaces_the_guess_and_later_ones_are_averaged() {
    let mut rtt = Rtt::new(None, Some(millis(700)));
    assert_eq!((rtt.smoothed(), rtt.measured()), (millis(700), None));
    [100, 300].into_iter().for_each(|sample| rtt.add(millis(sample)));
    assert_eq!((rtt.measured(), rtt.min_rtt()), (Some(millis(200)), millis(100)));
}

#[test]
fn the_probe_time_out_allows_for_variation_and_keeps_within_its_bounds() {
    let (rtt, mut pto) = (Rtt::new(Some(millis(100)), None), Pto::default());
    for (least, most, expected) in
        [(None, None, 325), (Some(400), None, 400), (None, Some(150), 150)]
    {
        let (minimum_rto, maximum_rto) = (least.map(millis), most.map(millis));
        pto.configure(&Settings { minimum_rto, maximum_rto, ..Settings::default() });
        pto.restart(at(0));
        assert_eq!(pto.next(&rtt, millis(25), 0.0), at(expected));
    }
}

#[test]
fn the_mtu_search_finds_a_black_hole_and_is_not_misled_by_loss() {
    for (largest, expected) in [(1000, 968..=1000), (1450, 1450..=1450)] {
        let mut mtu = PathMtu::new(1450);
        mtu.enable_search();
        for number in 0..500 {
            let probe = mtu.probe_size().inspect(|_| mtu.on_probe_sent(number));
            let length = probe.unwrap_or(mtu.size());
            mtu.on_resolved(at(number), number, length, number > 10 && length <= largest);
        }
        assert!(expected.contains(&mtu.size()) && mtu.size() == mtu.confirmed(), "{mtu:?}");
    }
}

#[test]
fn only_its_own_token_validates_an_address_and_only_once() {
    let (mut validation, rng) = (Validation::default(), &mut StdRng::seed_from_u64(1));
    let token = validation.challenge(at(0), address(2), rng);
    assert!(!validation.is_due(at(1), address(2), Duration::ZERO));
    assert!(validation.is_due(at(100), address(2), Duration::ZERO));
    let last = validation.challenge(at(100), address(2), rng);
    assert_eq!(validation.on_response(at(150), address(3), token), None);
    for wrong in [!token, token - 1, last + 1] {
        assert_eq!(validation.on_response(at(150), address(2), wrong), None);
    }
    assert_eq!(validation.on_response(at(150), address(2), token), Some(at(150) - at(0)));
    assert_eq!(validation.on_response(at(150), address(2), last), None);
}

#[test]
fn the_loss_rate_settles_on_the_share_that_is_lost() {
    let mut loss = LossRate::default();
    for round in 0..1000 {
        loss.on_lost(5 * round, true);
        loss.add_to_rate(1);
        loss.on_arrived(4, 0);
        loss.on_passed(4);
    }
    assert!((loss.rate() - 0.2).abs() < 0.01, "{}", loss.rate());
}

#[test]
fn packets_shrink_under_bit_errors_but_not_under_loss_that_ignores_size() {
    for (loss, bit_errors, expected) in [
        (0.0, 1e-4, 200..400),
        (0.2, 3e-5, 380..750),
        (0.3, 0.0, 1478..1479),
        (0.0, 0.0, 1478..1479),
    ] {
        let (mut sizes, rng) = (PacketSize::default(), &mut StdRng::seed_from_u64(1));
        for _ in 0..3000 {
            let size = sizes.next(1478, true);
            sizes.on_sent();
            let arrives = (1.0 - loss) * f64::powi(1.0 - bit_errors, 8 * size as i32);
            sizes.on_resolved(Time::ZERO, size, rng.random_bool(arrives), 1478);
        }
        assert!(expected.contains(&sizes.next(1478, false)), "{sizes:?}");
    }
}

#[test]
fn probes_slow_down_only_while_they_may_be_flooding_the_link() {
    let (rtt, mut pto) = (Rtt::new(Some(millis(100)), None), Pto::default());
    pto.configure(&Settings::default());
    pto.restart(at(0));
    pto.on_probe(at(4_000_000), millis(325), 0.0);
    let intervals = [0, 400_000, 4_000_000].map(|now| {
        pto.suspect_flood(at(now));
        pto.next(&rtt, millis(25), 0.0) - at(4_000_000)
    });
    assert_eq!(intervals, [250, 2000, 10_000].map(millis));
}

#[test]
fn a_lossy_path_gets_more_probes_before_others_take_over() {
    let probes = [0.0, 0.2].map(|loss| {
        let mut pto = Pto::default();
        (1..).find(|&count| {
            pto.on_probe(at(100 * count), millis(50), loss);
            pto.verdict() == Silence::Stale
        })
    });
    assert_eq!(probes, [Some(3), Some(9)]);
}

#[test]
fn only_a_repeated_probe_waits_for_its_turn() {
    let (rtt, mut pto) = (Rtt::new(Some(millis(100)), None), Pto::default());
    pto.configure(&Settings::default());
    pto.restart(at(0));
    pto.on_probe(at(400), millis(325), 0.0);
    pto.space_probes(at(401), || at(900));
    assert_eq!(pto.next(&rtt, millis(25), 0.0), at(450));
    pto.space_probes(at(400), || at(900));
    assert_eq!(pto.next(&rtt, millis(25), 0.0), at(900));
    pto.restart(at(410));
    assert_eq!(pto.next(&rtt, millis(25), 0.0), at(735));
}
