//! The benchmark's goals on two radios, and goodput over random pairs of links.

use super::goals::assert_goal;
use super::native;
use crate::message::Flow;
use crate::sim::random_link::{fair_duration, random_route};
use crate::sim::workloads::{
    Bulk, Outcome, connected, connected_over, goodput, latency_of, quantile, run_bulk,
    urgent_latency,
};
use crate::sim::{Route, for_each_seed, millis, secs};

fn unequal() -> [Route; 2] {
    [Route::manet(), Route::new(2000.0, 300, 1.0).queue(600)]
}

fn dying() -> [Route; 2] {
    let outages = vec![secs(5)..secs(20)];
    [Route { outages, ..Route::new(10_000.0, 20, 0.0) }, Route::new(64.0, 150, 0.0).queue(1000)]
}

#[test]
fn unequal_links_add_up() {
    assert_goal("unequal", 3250.0.., 1.18, 5, |seed| {
        goodput(connected_over(&unequal(), &native(), seed), secs(30), 1024)
    });
}

#[test]
fn a_slow_link_does_not_hold_a_fast_one_back() {
    let routes = [Route::new(5000.0, 20, 0.0), Route::new(9.6, 500, 0.0).queue(5000)];
    assert_goal("fast-slow", 4650.0.., 1.08, 3, |seed| {
        goodput(connected_over(&routes, &native(), seed), secs(30), 1024)
    });
}

#[test]
fn bulk_goes_on_while_the_fast_link_is_down() {
    assert_goal("dies-bulk", 5800.0.., 1.08, 3, |seed| {
        goodput(connected_over(&dying(), &native(), seed), secs(40), 1024)
    });
    assert_goal("dies-gap", ..=1000.0, 1.08, 5, |seed| {
        let (mut network, mut transfer) =
            (connected_over(&dying(), &native(), seed), [Bulk::new((0, 1), 1024)]);
        run_bulk(&mut network, &mut transfer, secs(25));
        Outcome::new(transfer[0].longest_gap.as_secs_f64() * 1e3, &network, transfer[0].delivered)
    });
}

#[test]
fn a_stream_goes_on_while_the_fast_link_is_down() {
    assert_goal("dies-stream", ..=600.0, 2.2, 5, |seed| {
        latency_of(&mut connected_over(&dying(), &native(), seed), 350, 200, millis(100))
    });
}

#[test]
fn two_lossy_links_repair_each_other() {
    let routes = [(); 2].map(|()| Route::new(2000.0, 50, 20.0));
    assert_goal("both-lossy", ..=150.0, 3.0, 9, |seed| {
        latency_of(&mut connected_over(&routes, &native(), seed), 1500, 200, millis(20))
    });
}

#[test]
fn urgent_messages_beside_bulk_take_the_quick_link() {
    let routes = [Route::new(2000.0, 20, 0.0), Route::new(2000.0, 300, 0.0).queue(600)];
    assert_goal("urgent-of-two", ..=60.0, 1.1, 3, |seed| {
        urgent_latency(connected_over(&routes, &native(), seed), 1024, secs(30))
    });
}

#[test]
fn unreliable_sequenced_bulk_takes_the_widest_link_and_is_not_overtaken() {
    let routes = [Route::new(64.0, 10, 0.0), Route::new(2000.0, 300, 0.0).queue(600)];
    assert_goal("ordered-of-two", 1500.0.., 1.12, 3, |seed| {
        let (mut network, mut transfer) =
            (connected_over(&routes, &native(), seed), [Bulk::new((0, 1), 1380)]);
        transfer[0].options.flow = Flow::UnreliableSequenced;
        run_bulk(&mut network, &mut transfer, secs(40));
        Outcome::new(transfer[0].delivered as f64 / 125.0 / 40.0, &network, transfer[0].delivered)
    });
}

/// The quick run leaves out the fastest links, which take longest to simulate.
#[test]
fn random_pairs() {
    let most_kbit = if cfg!(debug_assertions) { 1000.0 } else { 20_000.0 };
    let (mut of_sum, mut of_better) = (Vec::new(), Vec::new());
    for_each_seed(20, |seed| {
        let routes = [2 * seed, 2 * seed + 1].map(|seed| random_route(seed, most_kbit));
        let limits = routes.each_ref().map(|route| route.limit(secs(1)));
        // A link that adds next to nothing must not make the run endless.
        let matters = |link: &usize| 20.0 * limits[*link] > limits[1 - link];
        let length = (0..2).filter(matters).map(|link| fair_duration(&routes[link])).max().unwrap();
        let rate = |network| 125.0 * goodput(network, length, 1024).figure;
        let both = |seed| rate(connected_over(&routes, &native(), seed));
        let better = |seed| {
            let alone = (0..2).filter(|&link| 2.0 * limits[link] > limits[1 - link]);
            alone.map(|link| rate(connected(&routes[link], &native(), seed))).fold(0.0, f64::max)
        };
        let (mut both_rate, mut better_rate) = (both(seed), better(seed));
        if both_rate < 0.95 * better_rate {
            // One link in eight differs that much from itself between two runs, so take the mean of five.
            let seeds = || (1..5).map(|run| seed + (run << 32));
            both_rate = (both_rate + seeds().map(both).sum::<f64>()) / 5.0;
            better_rate = (better_rate + seeds().map(better).sum::<f64>()) / 5.0;
        }
        let shares = [both_rate / (limits[0] + limits[1]), both_rate / better_rate];
        if shares[0] < 0.7 || shares[1] < 0.95 {
            println!("  pairs, seed {seed}: {shares:.2?} on {} and {}", routes[0], routes[1]);
        }
        of_sum.push(shares[0]);
        of_better.push(shares[1]);
    });
    let [median, tenth] = [0.5, 0.1].map(|at| quantile(of_sum.iter().copied(), at));
    let hundredth = quantile(of_better, 0.01);
    let summary = format!(
        "pairs: median {median:.3} and worst tenth {tenth:.3} of the sum, worst hundredth {hundredth:.3} of the better"
    );
    println!("{summary}");
    assert!(median >= 0.88 && hundredth >= 0.95, "{summary}");
}
