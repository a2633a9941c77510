//! Goodput over random links, in the situations that the benchmark's table leaves out. Each test
//! prints its figures; `make simulate` runs 1,000 links for each.

use std::time::Duration;

use super::goals::join;
use super::native;
use crate::message::{Flow, SendOptions};
use crate::sim::random_link::{fair_duration, random_radio, random_route};
use crate::sim::workloads::{Bulk, connected, quantile, run_bulk};
use crate::sim::{Network, Route, for_each_seed, millis};

/// The quick runs leave out the fastest links, which take longest to simulate.
fn most_kbit() -> f64 {
    if cfg!(debug_assertions) { 1000.0 } else { 100_000.0 }
}

/// Asserts the median and the worst tenth of what `run` returns, a share of rate x (1 - loss).
#[track_caller]
fn assert_shares(name: &str, least: [f64; 2], run: impl Fn(Route, Duration, u64) -> f64) {
    let mut shares = Vec::new();
    for_each_seed(20, |seed| {
        let route = random_route(seed, most_kbit());
        let share = run(route.clone(), fair_duration(&route), seed);
        if share < least[1] {
            println!("  {name}, seed {seed}: {share:.2} on {route}",);
        }
        shares.push(share);
    });
    let [median, tenth, worst] = [0.5, 0.1, 0.0].map(|at| quantile(shares.iter().copied(), at));
    let summary = format!("{name}: median {median:.3}, worst tenth {tenth:.3}, worst {worst:.3}");
    println!("{summary}");
    assert!(median >= least[0] && tenth >= least[1], "{summary}");
}

fn bulk_share(network: &mut Network, length: Duration) -> f64 {
    let mut transfer = [Bulk::new((0, 1), 1024)];
    run_bulk(network, &mut transfer, length);
    transfer[0].share_of_link(&network.route, length)
}

#[test]
fn one_transfer() {
    assert_shares("one transfer", [0.9, 0.8], |route, length, seed| {
        bulk_share(&mut connected(&route, &native(), seed), length)
    });
}

#[test]
fn radios() {
    let mut shares = Vec::new();
    for_each_seed(40, |seed| {
        let (route, stalls) = random_radio(seed, most_kbit());
        // A trace's mean rate holds for whole laps.
        let lap = route.traces.as_ref().and_then(|[up, _]| up.last().copied());
        let least = fair_duration(&route);
        let length = lap.map_or(least, |lap| lap.mul_f64(least.div_duration_f64(lap).ceil()));
        let mut network = connected(&route, &native(), seed);
        network.nodes[0].stalls = stalls;
        let mut transfer = [Bulk::new((0, 1), 1024)];
        run_bulk(&mut network, &mut transfer, length);
        let share = transfer[0].delivered as f64 / length.as_secs_f64() / route.limit(length);
        if share < 0.8 {
            println!("  radios, seed {seed}: {share:.2} on {route}, {stalls:?}");
        }
        shares.push(share);
    });
    let [median, tenth, worst] = [0.5, 0.1, 0.0].map(|at| quantile(shares.iter().copied(), at));
    let summary = format!("radios: median {median:.3}, worst tenth {tenth:.3}, worst {worst:.3}");
    println!("{summary}");
    assert!(median >= 0.9 && tenth >= 0.8 && worst >= 0.5, "{summary}");
}

#[test]
fn unreliable_transfer() {
    assert_shares("unreliable", [0.9, 0.8], |route, length, seed| {
        let mut network = connected(&route, &native(), seed);
        let mut transfer = [Bulk::new((0, 1), 1380)];
        transfer[0].options.flow = Flow::UnreliableUnsequenced;
        run_bulk(&mut network, &mut transfer, length);
        let offered = network.wire_bytes as f64 / route.up.rate.unwrap() / length.as_secs_f64();
        // Flooding would fill the link too.
        transfer[0].share_of_link(&route, length) / (offered / 1.1).max(1.0)
    });
}

#[test]
fn both_directions() {
    assert_shares("both directions", [0.85, 0.75], |route, length, seed| {
        let route = Route { down: route.up, ..route };
        let mut network = connected(&route, &native(), seed);
        let mut transfers = [Bulk::new((0, 1), 1024), Bulk::new((1, 0), 1024)];
        run_bulk(&mut network, &mut transfers, length);
        transfers.iter().map(|transfer| transfer.share_of_link(&route, length)).fold(1.0, f64::min)
    });
}

#[test]
fn five_flows() {
    let fairness = std::cell::RefCell::new(Vec::new());
    assert_shares("five flows", [0.9, 0.8], |route, length, seed| {
        let mut network = connected(&route, &native(), seed);
        let mut transfers = vec![Bulk::new((0, 1), 1024)];
        for _ in 1..5 {
            let next = join(&mut network, &mut transfers);
            transfers.push(next);
        }
        transfers.iter_mut().for_each(|transfer| transfer.delivered = 0);
        run_bulk(&mut network, &mut transfers, 2 * length);
        let shares = || transfers.iter().map(|transfer| transfer.share_of_link(&route, 2 * length));
        let total: f64 = shares().sum();
        fairness
            .borrow_mut()
            .push(total * total / 5.0 / shares().map(|share| share * share).sum::<f64>());
        total
    });
    let [median, tenth] = [0.5, 0.1].map(|at| quantile(fairness.borrow().iter().copied(), at));
    println!("five flows, Jain's index: median {median:.2}, worst tenth {tenth:.2}");
    assert!(median >= 0.8 && tenth >= 0.5);
}

#[test]
fn loss_before_the_bottleneck() {
    assert_shares("early loss", [0.9, 0.8], |route, length, seed| {
        let route = Route { early_loss: route.up.loss, ..route }.with(|link| link.loss = 0.0);
        // Such loss costs no airtime, so the whole rate is there to be had.
        bulk_share(&mut connected(&route, &native(), seed), length)
    });
}

#[test]
fn burst_after_a_long_trickle() {
    assert_shares("after a trickle", [0.9, 0.8], |route, length, seed| {
        let mut network = connected(&route, &native(), seed);
        for _ in 0..300 {
            let now = network.now;
            network[0].send(now, vec![0; 50], &SendOptions::default());
            network.run_for(millis(if seed % 2 == 0 { 1000 } else { 200 }));
            while network[1].take_message().is_some() {}
        }
        bulk_share(&mut network, length)
    });
}

#[test]
fn route_whose_delay_changes() {
    assert_shares("delay changes", [0.85, 0.75], |route, length, seed| {
        let mut network = connected(&route, &native(), seed);
        let longer = route.clone().with(|link| link.delay += millis(20 + seed % 10 * 20));
        let mut shares = 0.0;
        for leg in [&route, &longer, &route] {
            network.route = leg.clone();
            shares += bulk_share(&mut network, length);
        }
        shares / 3.0
    });
}
