//! The benchmark's goals on radios, as medians over seeds in virtual time.

use std::rc::Rc;
use std::time::Duration;

use super::goals::assert_goal;
use super::native;
use crate::sim::route::Policer;
use crate::sim::workloads::{Bulk, Outcome, connected, latency_of, run_bulk, urgent_latency};
use crate::sim::{Network, Route, Stalls, for_each_seed, millis, secs};

/// The benchmark's work: seconds, and the size of a message.
type Work = (u64, usize);
const MINUTE: Work = (60, 1024);

/// Goodput in percent of the limit. The clock starts when the server has the connection.
fn share(route: &Route, (length, size): Work, stalls: Option<Stalls>, seed: u64) -> Outcome {
    let mut network = Network::new(route.clone(), native(), seed);
    // Slots and fades do not wait for the connection.
    network.run_for(millis(seed * 137 % 1000));
    network.connect(native());
    network.run_until(secs(30), |network| network.nodes.len() == 2);
    let end = network.now + secs(length);
    network.run_until(secs(30), |network| network[0].check_open().is_ok());
    if network[0].check_open().is_err() {
        return Outcome { figure: 0.0, wire: f64::INFINITY };
    }
    network.nodes[0].stalls = stalls;
    let (mut transfer, left) = ([Bulk::new((0, 1), size)], end - network.now);
    run_bulk(&mut network, &mut transfer, left);
    let [Bulk { delivered, .. }] = transfer;
    let most = route.limit(secs(length)) * length as f64;
    Outcome::new(100.0 * delivered as f64 / most, &network, delivered)
}

#[track_caller]
fn assert_share(name: &str, route: Route, work: Work, least: f64, most_wire: f64) {
    let seeds = if route.limit(secs(60)) < 20_000.0 { 15 } else { 5 };
    assert_goal(name, least.., most_wire, seeds, |seed| share(&route, work, None, seed));
}

fn high_frequency(kbit: f64, turnaround_ms: u64, longest_turn: u64) -> Route {
    Route::new(kbit, 10, 5.0).turns(millis(turnaround_ms), secs(longest_turn)).queue_bytes(16_000)
}

fn vhf() -> Route {
    let route = Route::new(16.0, 5, 0.0).turns(millis(300), secs(4)).queue_bytes(16_000);
    Route { per_packet: millis(10), bit_errors: 1e-5, ..route }
}

fn tdma() -> Route {
    Route::new(2000.0, 5, 2.0).slots(millis(200), millis(25)).queue_bytes(64_000)
}

#[test]
fn hf_1200() {
    assert_share("hf-1200", high_frequency(1.2, 2000, 30), (400, 256), 85.0, 1.70);
}

#[test]
fn hf_1200_duplex() {
    let route = Route::new(1.2, 500, 5.0).queue_bytes(16_000);
    assert_share("hf-1200-duplex", route, (400, 256), 84.0, 1.55);
}

#[test]
fn hf_2400() {
    assert_share("hf-2400", high_frequency(2.4, 1500, 20), (300, 256), 90.0, 1.45);
}

#[test]
fn hf_9600() {
    let route = Route { retries: true, ..high_frequency(9.6, 1000, 10).queue_bytes(32_000) };
    assert_share("hf-9600", route, (240, 256), 88.0, 1.20);
}

/// Under the benchmark's goal of 91; see the weak spots in `docs/rate-control.md`.
#[test]
fn vhf_16k() {
    assert_share("vhf-16k", vhf(), (180, 256), 89.5, 1.30);
}

#[test]
fn uhf_tdma() {
    assert_share("uhf-tdma", tdma(), MINUTE, 95.0, 1.10);
}

#[test]
fn uhf_dama() {
    let route = Route::new(32.0, 270, 1.0).slots(millis(1387), millis(208)).queue_bytes(16_000);
    assert_share("uhf-dama", route, (240, 256), 91.0, 1.25);
}

#[test]
fn geo_slots() {
    let route = Route::new(8000.0, 270, 0.1).slots(millis(212), Duration::from_micros(26_500));
    assert_share("geo-slots", route.queue_bytes(150_000), MINUTE, 92.0, 1.08);
}

/// Every packet waits for some earlier one's retries, so the queue never seems empty. Without the
/// probe for such swings, this gets a quarter of the link.
#[test]
fn fast_slots_with_retries() {
    let route = Route::new(500_000.0, 15, 10.0).slots(millis(300), millis(30));
    let route = Route { retries: true, ..route.with(|link| link.burst = 2.0) };
    assert_share("slots-retries", route.queue_bytes(20_000_000), (30, 1024), 40.0, 1.10);
}

#[test]
fn wifi_mesh() {
    let route = Route::new(6000.0, 3, 15.0).with(|link| link.burst = 2.0).queue_bytes(150_000);
    let per_packet = Duration::from_micros(400);
    let route = Route { half_duplex: true, retries: true, per_packet, ..route };
    assert_share("wifi-mesh", route, MINUTE, 89.0, 1.07);
}

fn noisy(bit_errors: f64) -> Route {
    Route { bit_errors, ..Route::new(256.0, 30, 0.0).queue(1000) }
}

#[test]
fn bit_errors() {
    assert_share("bit-errors", noisy(1e-4), MINUTE, 82.0, 1.90);
}

#[test]
fn mild_bit_errors() {
    assert_share("bit-errors-mild", noisy(3e-5), MINUTE, 88.0, 1.45);
}

#[test]
fn policer() {
    let policer = Some(Policer { rate: 64_000.0, burst: 16_000.0 });
    assert_share(
        "policer",
        Route { policer, ..Route::new(10_000.0, 300, 0.0) },
        MINUTE,
        87.0,
        1.20,
    );
}

/// The policer's burst lets a hundred times its rate pass for a few round trips.
#[test]
fn policer_on_a_short_path() {
    let policer = Some(Policer { rate: 32_000.0, burst: 6000.0 });
    let route = Route { policer, ..Route::new(2500.0, 2, 0.0) };
    assert_share("policer-near", route, (30, 1024), 90.0, 1.6);
}

/// Each slot's rate is far over the mean, and the wait for one looks like another flow's queue.
#[test]
fn long_slots_with_loss() {
    let route = Route::new(745.0, 33, 6.0).slots(millis(1050), millis(398)).queue_bytes(87_000);
    let worst =
        (0..8).map(|seed| share(&route, (150, 1024), None, seed).figure).fold(100.0, f64::min);
    assert!(worst >= 85.0, "{worst}");
}

#[test]
fn delay_that_wanders_beyond_a_satellite() {
    assert_goal("geo-wander", 80.0.., 1.12, 3, |seed| {
        let route = Route::new(3000.0, 525, 3.0).queue(1600);
        share(
            &route.handovers(millis(600), Duration::ZERO, millis(70), seed),
            (110, 1024),
            None,
            seed,
        )
    });
}

fn flapping() -> Route {
    Route::new(512.0, 50, 1.0).flap(secs(8), secs(4))
}

#[test]
fn flap() {
    assert_share("flap", flapping().queue(1000), MINUTE, 92.0, 1.17);
}

#[test]
fn flap_with_a_buffer_that_holds() {
    let route = Route { holds: true, ..flapping().queue_bytes(64_000) };
    assert_share("flap-hold", route, MINUTE, 94.0, 1.11);
}

#[track_caller]
fn assert_moving(name: &str, route: Route, moves: [u64; 3], least: f64, most_wire: f64) {
    let [period, gap, spread] = moves.map(millis);
    assert_goal(name, least.., most_wire, 5, |seed| {
        share(&route.clone().handovers(period, gap, spread, seed), MINUTE, None, seed)
    });
}

#[test]
fn leo_handover() {
    let route = Route::new(10_000.0, 15, 0.3).queue(100);
    assert_moving("leo-handover", route, [15_000, 100, 25], 93.0, 1.08);
}

#[test]
fn manet_reroute() {
    let route = Route::new(2000.0, 20, 2.0).queue(500);
    assert_moving("manet-reroute", route, [3000, 50, 120], 93.0, 1.12);
}

#[test]
fn delay_wander() {
    let route = Route::new(2000.0, 20, 2.0).queue(500);
    assert_moving("delay-wander", route, [300, 0, 80], 92.0, 1.10);
}

#[test]
fn delay_creep() {
    let extra_delay = Some((secs(3), (0..30).map(|step| millis(5 * step)).collect()));
    let route = Route { extra_delay, ..Route::new(2000.0, 20, 0.0).queue(500) };
    assert_share("delay-creep", route, MINUTE, 93.0, 1.07);
}

#[test]
fn busy_senders() {
    let route = Route::new(4000.0, 20, 0.0);
    for (name, run, stop, least) in [("busy-sender", 10, 20, 92.0), ("starved-sender", 3, 30, 85.0)]
    {
        let stalls = Some(Stalls { run: millis(run), stop: millis(stop) });
        assert_goal(name, least.., 1.08, 3, |seed| share(&route, MINUTE, stalls, seed));
    }
}

#[test]
fn urgent_messages_in_slots() {
    assert_goal("uhf-tdma-urgent", ..=1000.0, 1.2, 9, |seed| {
        urgent_latency(connected(&tdma(), &native(), seed), 1024, secs(60))
    });
}

#[test]
fn stream_in_slots() {
    assert_goal("uhf-tdma-stream", ..=200.0, 2.2, 9, |seed| {
        latency_of(&mut connected(&tdma(), &native(), seed), 3000, 200, millis(20))
    });
}

#[test]
fn stream_on_a_half_duplex_radio() {
    assert_goal("vhf-16k-stream", ..=1300.0, 3.5, 9, |seed| {
        latency_of(&mut connected(&vhf(), &native(), seed), 480, 100, millis(250))
    });
}

/// A file of the folder in `SIM_RECORDINGS`: a time in milliseconds on each line.
fn recording(name: &str) -> Rc<[Duration]> {
    let folder = std::env::var("SIM_RECORDINGS").expect("SIM_RECORDINGS must name a folder");
    let text = std::fs::read_to_string(format!("{folder}/{name}")).expect(name);
    text.lines().map(|line| millis(line.parse().expect(name))).collect()
}

fn recorded(up: &str, down: &str, delay_ms: u64, queue_bytes: usize) -> Route {
    let traces = Some([up, down].map(recording));
    Route { traces, ..Route::new(0.0, delay_ms, 0.0).queue_bytes(queue_bytes) }
}

macro_rules! on_recordings {
    ($($name:ident: $body:expr;)*) => {$(
        #[test]
        #[ignore = "needs the recordings; see docs/rate-control.md"]
        fn $name() {
            $body
        }
    )*};
}

fn verizon_lte() -> Route {
    recorded("verizon-lte.down", "verizon-lte.up", 25, 250_000)
}

fn evdo_up() -> Route {
    recorded("verizon-evdo.up", "verizon-evdo.down", 40, 100_000)
}

on_recordings! {
    att_lte_down: {
        let route = recorded("att-lte.down", "att-lte.up", 25, 250_000);
        assert_share("att-lte-down", route, MINUTE, 76.0, 1.15)
    };
    att_lte_up: {
        let route = recorded("att-lte.up", "att-lte.down", 25, 250_000);
        assert_share("att-lte-up", route, MINUTE, 89.0, 1.10)
    };
    verizon_lte_down: assert_share("verizon-lte-down", verizon_lte(), MINUTE, 93.0, 1.07);
    umts_down: {
        let route = recorded("tmobile-umts.down", "tmobile-umts.up", 40, 150_000);
        assert_share("umts-down", route, MINUTE, 92.0, 1.12)
    };
    evdo_down: {
        let route = recorded("verizon-evdo.down", "verizon-evdo.up", 40, 60_000);
        assert_share("evdo-down", route, MINUTE, 93.0, 1.15)
    };
    evdo_upwards: assert_share("evdo-up", evdo_up(), MINUTE, 89.0, 1.10);
    starlink: {
        let route = recorded("starlink.rate", "starlink.rate", 0, 150_000);
        let extra_delay = Some((millis(10), recording("starlink.delay")));
        let route = Route { extra_delay, ..route.with(|link| link.loss = 0.002) };
        assert_share("starlink", route, MINUTE, 94.0, 1.07)
    };
    verizon_lte_down_urgent: assert_goal("verizon-lte-down-urgent", ..=550.0, 1.1, 3, |seed| {
        urgent_latency(connected(&verizon_lte(), &native(), seed), 1024, secs(60))
    });
    evdo_up_urgent: assert_goal("evdo-up-urgent", ..=1400.0, 1.15, 3, |seed| {
        urgent_latency(connected(&evdo_up(), &native(), seed), 1024, secs(60))
    });
}

#[test]
fn a_link_is_filled_again_soon_after_jamming_has_ended() {
    for_each_seed(10, |seed| {
        let mut network = connected(&Route::new(1000.0, 5, 0.0), &native(), seed);
        let mut transfer = [Bulk::new((0, 1), 1024)];
        for (loss, seconds) in [(0.0, 5), (0.9, 10), (0.0, 30), (0.0, 5)] {
            (network.route.up.loss, transfer[0].delivered) = (loss, 0);
            run_bulk(&mut network, &mut transfer, secs(seconds));
        }
        let share = transfer[0].share_of_link(&network.route, secs(5));
        assert!(share > 0.9, "{share:.2}");
    });
}
