//! The benchmark's goals on bad links, as medians over seeds in virtual time.

use std::time::Duration;

use super::{classic, encrypted, native};
use crate::settings::Settings;
use crate::sim::cubic::Cubic;
use crate::sim::workloads::{
    Bulk, Outcome, connected, freshness, goodput, quantile, run_bulk, stream_latency,
    urgent_latency,
};
use crate::sim::{Network, Route, for_each_seed, millis, secs};

/// Asserts that the median figure lies in `goal`, at a median wire ratio of at most `most_wire`.
#[track_caller]
pub fn assert_goal(
    name: &str,
    goal: impl std::ops::RangeBounds<f64>,
    most_wire: f64,
    seeds: u64,
    run: impl Fn(u64) -> Outcome,
) {
    let mut outcomes = Vec::new();
    for_each_seed(seeds, |seed| outcomes.push(run(seed)));
    let [low, median, high] =
        [0.1, 0.5, 0.9].map(|at| quantile(outcomes.iter().map(|o| o.figure), at));
    let wire = quantile(outcomes.iter().map(|outcome| outcome.wire), 0.5);
    let summary = format!("{name}: {median:.1} ({low:.1} to {high:.1}), wire {wire:.3}");
    println!("{summary}");
    assert!(goal.contains(&median) && wire <= most_wire, "{summary}");
}

fn bulk(
    route: Route,
    settings: Settings,
    length: Duration,
    size: usize,
) -> impl Fn(u64) -> Outcome {
    move |seed| goodput(connected(&route, &settings, seed), length, size)
}

fn satcom() -> Route {
    Route::new(10_000.0, 300, 1.0).queue(600)
}

fn narrowband() -> Route {
    Route::new(64.0, 150, 5.0).queue(1000)
}

#[test]
fn wan() {
    let route = Route::new(100_000.0, 20, 0.1).queue(50);
    assert_goal("wan", 92_000.0.., 1.08, 1, bulk(route, native(), secs(20), 1024));
}

#[test]
fn satellite() {
    assert_goal("satcom", 8600.0.., 1.10, 5, bulk(satcom(), native(), secs(40), 1024));
}

#[test]
fn a_long_fast_link_with_a_short_queue() {
    assert_goal(
        "long-fast",
        38_000.0..,
        1.15,
        1,
        bulk(Route::new(50_000.0, 300, 0.0), native(), secs(30), 1024),
    );
}

#[test]
fn manet() {
    assert_goal("manet", 1700.0.., 1.20, 9, bulk(Route::manet(), native(), secs(30), 1024));
}

#[test]
fn manet_with_small_messages() {
    assert_goal("manet-small", 1620.0.., 1.27, 5, bulk(Route::manet(), native(), secs(30), 64));
}

#[test]
fn manet_encrypted() {
    assert_goal(
        "manet, encrypted",
        0.97 * 1700.0..,
        1.22,
        3,
        bulk(Route::manet(), encrypted(), secs(30), 1024),
    );
}

#[test]
fn manet_in_the_classic_framing() {
    assert_goal(
        "manet, classic",
        0.85 * 1800.0..,
        1.35,
        9,
        bulk(Route::manet(), classic(), secs(30), 1024),
    );
}

#[test]
fn satellite_in_the_classic_framing() {
    assert_goal(
        "satcom, classic",
        0.8 * 9900.0..,
        1.2,
        3,
        bulk(satcom(), classic(), secs(40), 1024),
    );
}

#[test]
fn jammed() {
    let route = Route::new(1000.0, 100, 30.0).with(|link| link.burst = 3.0);
    assert_goal("jammed", 630.0.., 1.60, 15, bulk(route, native(), secs(40), 1024));
}

#[test]
fn narrow_band() {
    assert_goal("narrowband", 56.0.., 1.18, 21, bulk(narrowband(), native(), secs(45), 1024));
}

#[test]
fn high_frequency() {
    let route = Route::new(9.6, 500, 10.0).queue(5000);
    assert_goal("hf", 7.5.., 1.35, 21, bulk(route, native(), secs(120), 256));
}

#[test]
fn half_duplex() {
    let route = Route { half_duplex: true, ..Route::new(256.0, 30, 5.0) }
        .with(|link| link.jitter = millis(20));
    assert_goal("half-duplex", 221.0.., 1.18, 15, bulk(route, native(), secs(40), 1024));
}

#[test]
fn fading() {
    assert_goal("fading", 1180.0.., 1.13, 9, |seed| {
        let mut network = connected(&Route::new(4000.0, 40, 2.0), &native(), seed);
        let mut transfer = [Bulk::new((0, 1), 1024)];
        run_bulk(&mut network, &mut transfer, secs(10) - millis(160));
        network.route = Route::new(400.0, 40, 2.0);
        run_bulk(&mut network, &mut transfer, secs(30) + millis(160));
        Outcome::new(transfer[0].delivered as f64 / 125.0 / 40.0, &network, transfer[0].delivered)
    });
}

#[test]
fn beside_itself() {
    assert_goal("beside-self", 35.0..=65.0, 1.25, 9, |seed| {
        let mut network = connected(&Route::manet(), &native(), seed);
        let mut transfers = vec![Bulk::new((0, 1), 1024)];
        run_bulk(&mut network, &mut transfers, secs(2));
        transfers.push(join(&mut network, &mut transfers.clone()));
        run_bulk(&mut network, &mut transfers, secs(38));
        run_bulk(&mut network, &mut transfers[1..], secs(2));
        let total = transfers[0].delivered + transfers[1].delivered;
        Outcome::new(100.0 * transfers[0].delivered as f64 / total as f64, &network, total)
    });
}

/// Each flow sees the others' queue as part of the route, and must not pile its own on top.
#[test]
fn five_flows_leave_a_deep_buffer_nearly_empty() {
    assert_goal("five-flows-queue", ..=250.0, 1.08, 9, |seed| {
        queue_of_five_flows((seed % 2) as f64, seed)
    });
}

fn queue_of_five_flows(loss: f64, seed: u64) -> Outcome {
    let mut network = connected(&Route::new(2000.0, 30, loss).queue(5000), &native(), seed);
    let mut transfers = vec![Bulk::new((0, 1), 1024)];
    for _ in 1..5 {
        run_bulk(&mut network, &mut transfers, secs(1));
        let next = join(&mut network, &mut transfers);
        transfers.push(next);
    }
    let queues = (0..200).map(|_| {
        run_bulk(&mut network, &mut transfers, millis(300));
        network.upward_queue().as_secs_f64() * 1e3
    });
    let median = quantile(queues, 0.5);
    Outcome::new(median, &network, transfers.iter().map(|transfer| transfer.delivered).sum())
}

/// A flow that comes later takes the standing queue for the base, until a deep pause drains it.
#[test]
fn five_flows_come_to_know_the_true_base() {
    assert_goal("five-flows-base", ..=170.0, 1.08, 9, |seed| queue_of_five_flows(0.0, seed));
}

#[test]
fn beside_tcp() {
    assert_goal("beside-tcp", 35.0..=65.0, 1.12, 5, |seed| {
        let mut network = connected(&Route::new(10_000.0, 25, 0.0).queue(100), &native(), seed);
        let (mut transfer, mut tcp) = ([Bulk::new((0, 1), 1024)], Cubic::default());
        run_bulk(&mut network, &mut transfer, secs(2));
        for _ in 0..380 {
            network.run_until(millis(100), |network| {
                transfer[0].turn(network);
                tcp.turn(network);
                false
            });
            run_bulk(&mut network, &mut transfer, Duration::ZERO);
        }
        let total = transfer[0].delivered + tcp.delivered;
        Outcome::new(100.0 * transfer[0].delivered as f64 / total as f64, &network, total)
    });
}

/// Connects one more client while the others keep the link busy.
pub fn join(network: &mut Network, running: &mut [Bulk]) -> Bulk {
    let client = network.connect(Settings { connect_timeout: secs(600), ..native() });
    while network.peer_of(client).is_none() {
        run_bulk(network, running, millis(5));
    }
    Bulk::new((client, network.peer_of(client).unwrap()), 1024)
}

#[test]
fn manet_stream() {
    let run = |seed| stream_latency(&mut connected(&Route::manet(), &native(), seed), 1500);
    assert_goal("manet-stream", ..=140.0, 2.10, 9, run);
}

#[test]
fn satellite_stream() {
    let run =
        |seed| stream_latency(&mut connected(&Route::new(1000.0, 300, 5.0), &native(), seed), 1500);
    assert_goal("satcom-stream", ..=450.0, 2.10, 9, run);
}

#[test]
fn outage() {
    assert_goal("outage", ..=15_600.0, 1.12, 5, |seed| {
        let route = Route { outages: vec![secs(4)..secs(19)], ..Route::new(2000.0, 50, 1.0) };
        let mut network = connected(&route, &native(), seed);
        let mut transfer = [Bulk::new((0, 1), 1024)];
        run_bulk(&mut network, &mut transfer, secs(40));
        Outcome::new(transfer[0].longest_gap.as_secs_f64() * 1e3, &network, transfer[0].delivered)
    });
}

#[test]
fn urgent() {
    let route = Route::new(256.0, 50, 0.0).queue(2000);
    assert_goal("urgent", ..=160.0, 1.15, 5, |seed| {
        urgent_latency(connected(&route, &native(), seed), 1024, secs(30))
    });
}

#[test]
fn urgent_beside_large_messages() {
    let route = Route::new(256.0, 50, 0.0).queue(2000);
    let run = |seed| urgent_latency(connected(&route, &native(), seed), 100_000, secs(30));
    assert_goal("urgent, large bulk", ..=160.0, 1.3, 3, run);
}

#[test]
fn fresh() {
    assert_goal("fresh", ..=340.0, 1.35, 15, |seed| {
        freshness(connected(&narrowband(), &native(), seed))
    });
}

#[test]
fn half_of_all_packets_lost() {
    assert_goal(
        "50% loss",
        0.7 * 500.0..,
        2.3,
        9,
        bulk(Route::new(1000.0, 50, 50.0), native(), secs(60), 1024),
    );
}

#[test]
fn queue_of_four_packets() {
    for (loss, most_wire) in [(0.0, 1.25), (10.0, 1.4)] {
        let route = Route::new(20_000.0, 20, loss).queue(0);
        let least = 0.8 * 200.0 * (100.0 - loss);
        assert_goal("short queue", least.., most_wire, 3, bulk(route, native(), secs(20), 1024));
    }
}

/// A busy host, whose emulator and both ends all stop now and then.
#[test]
fn stalls() {
    assert_goal("manet with stalls", 0.8 * 1700.0.., 1.20, 5, |seed| {
        let mut network = connected(&Route::manet(), &native(), seed);
        let mut transfer = [Bulk::new((0, 1), 1024)];
        for _ in 0..30 {
            run_bulk(&mut network, &mut transfer, millis(920));
            network.now += millis(80);
        }
        Outcome::new(transfer[0].delivered as f64 / 125.0 / 30.0, &network, transfer[0].delivered)
    });
}

#[test]
fn encryption_costs_slow_links_under_three_percent() {
    let half_duplex = Route { half_duplex: true, ..Route::new(256.0, 30, 5.0) };
    for route in [Route::new(9.6, 500, 10.0).queue(5000), narrowband(), half_duplex] {
        // Long enough for the luck of the draw not to count.
        let length = crate::time::seconds(4e6 / route.up.rate.unwrap());
        let [plain, sealed] = [native(), encrypted()].map(|settings| {
            quantile(
                (0..3).map(|seed| bulk(route.clone(), settings.clone(), length, 256)(seed).figure),
                0.5,
            )
        });
        println!("{sealed:.2} against {plain:.2}");
        assert!(sealed > 0.97 * plain, "{sealed} against {plain}");
    }
}

#[test]
fn acknowledging_a_fast_stream_does_not_starve_a_slow_one() {
    let slow = Settings { rate_limit: Some(2000), ..native() };
    let mut network = Network::new(Route::new(50_000.0, 2, 1.0), native(), 1);
    network.establish(slow);
    let mut transfers = [Bulk::new((1, 0), 1024), Bulk::new((0, 1), 1024)];
    run_bulk(&mut network, &mut transfers, secs(1));
    transfers[1].delivered = 0;
    run_bulk(&mut network, &mut transfers, secs(4));
    assert!(transfers[1].delivered >= 3000, "{:?}", transfers[1]);
}
