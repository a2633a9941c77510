//! Links drawn at random from all that the protocol is meant for.

use std::rc::Rc;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::route::{Policer, TRACE_BYTES};
use super::{Route, Stalls, millis, secs};
use crate::settings::LinkModel;
use crate::time::seconds;

pub fn log_uniform(rng: &mut StdRng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.random())
}

/// From 9.6 kbit/s to `most_kbit`, with a delay of 1-600 ms, 0-30% loss in runs of 1-5, a queue of
/// 20 ms to 5 s and 0-50 ms of jitter. Three in ten are up to 30 times slower on the way back.
pub fn random_route(seed: u64, most_kbit: f64) -> Route {
    let rng = &mut StdRng::seed_from_u64(seed ^ 0x11_4E5);
    let kbit = log_uniform(rng, 9.6, most_kbit);
    let up = LinkModel {
        rate: Some(kbit * 125.0),
        delay: seconds(log_uniform(rng, 0.001, 0.6)),
        queue: seconds(log_uniform(rng, 0.02, 5.0)),
        loss: if rng.random_bool(0.15) { 0.0 } else { rng.random_range(0.0..0.3) },
        burst: if rng.random() { 1.0 } else { rng.random_range(1.0..5.0) },
        jitter: if rng.random() { Duration::ZERO } else { seconds(rng.random_range(0.0..0.05)) },
        duplicates: 0.0,
    };
    let slowdown = if rng.random_bool(0.3) { log_uniform(rng, 1.0, 30.0) } else { 1.0 };
    let down = LinkModel { rate: Some((kbit / slowdown).max(9.6) * 125.0), ..up };
    Route { up, down, ..Route::default() }
}

/// Long enough for start-up not to dominate: 20 s, 100 round trips and 400 packets.
pub fn fair_duration(route: &Route) -> Duration {
    let packets = seconds(400.0 * 1478.0 / route.limit(secs(3600)) * (1.0 - route.up.loss));
    let waits = route.slots.map(|slots| slots.frame).or(route.turns.map(|turns| turns.longest));
    let one_way = route.up.delay + route.up.jitter + waits.unwrap_or_default() / 2;
    (200 * one_way).max(packets).max(secs(20))
}

/// A minute of a cellular link with this mean rate. The rate wanders over about a factor of ten,
/// packets pass in bunches, and now and then nothing does for up to a second.
pub fn cellular_trace(rate: f64, rng: &mut StdRng) -> Rc<[Duration]> {
    let (mut level, mut time) = (0.0_f64, 0.0);
    let gap = TRACE_BYTES as f64 / rate;
    let mut moments = Vec::new();
    while time < 60.0 || moments.len() < 400 {
        let bunch = rng.random_range(1..=3);
        let step = rng.random_range(0.0..2.0) * gap * f64::from(bunch) / level.exp();
        let drift = (step / 3.0).min(1.0);
        level += rng.random_range(-1.4..1.4) * drift.sqrt() - level * drift;
        time += step + if rng.random_bool(drift / 5.0) { rng.random() } else { 0.0 };
        moments.extend((0..bunch).map(|_| seconds(time)));
    }
    moments.into()
}

/// A link from 600 bit/s to `most_kbit`, with a delay of 1-600 ms and up to 10% loss. It is slotted,
/// half duplex, cellular, policed or plain. Besides it may have bit errors, retries, outages, a
/// moving route, a return path up to 200 times slower, and a busy sender.
pub fn random_radio(seed: u64, most_kbit: f64) -> (Route, Option<Stalls>) {
    let rng = &mut StdRng::seed_from_u64(seed ^ 0x7AD10);
    let kbit = log_uniform(rng, 0.6, most_kbit);
    let (rate, delay) = (kbit * 125.0, log_uniform(rng, 0.001, 0.6));
    let packet_time = 1500.0 / rate;
    let loss = if rng.random_bool(0.3) { 0.0 } else { rng.random_range(0.0..10.0) };
    let burst = if rng.random_bool(0.7) { 1.0 } else { rng.random_range(1.0..3.0) };
    let mut route = Route::new(kbit, (delay * 1e3) as u64, loss).with(|link| link.burst = burst);
    // A radio's buffer covers its own pauses.
    let mut buffer = log_uniform(rng, 0.1, 5.0);
    match rng.random_range(0..6) {
        0 => {
            let (frame, users) = (log_uniform(rng, 0.02, 1.5), rng.random_range(2.0..10.0));
            route = route.with(|link| link.rate = Some(rate * users));
            route = route.slots(seconds(frame), seconds(frame / users));
            buffer += 2.0 * frame;
        }
        1 => {
            let turnaround = (packet_time * log_uniform(rng, 0.1, 2.0)).min(2.0);
            let longest = turnaround * rng.random_range(10.0..20.0);
            route = route.turns(seconds(turnaround), seconds(longest));
            buffer += 2.0 * longest;
        }
        2 if kbit > 64.0 => {
            route.traces = Some([(); 2].map(|()| cellular_trace(rate, rng)));
            buffer += 0.5;
        }
        3 if kbit > 64.0 => {
            route = route.with(|link| link.rate = Some(rate * 10.0));
            route.policer = Some(Policer { rate, burst: (rate * buffer / 10.0).max(6000.0) });
        }
        _ if rng.random_bool(0.3) => {
            route.down.rate = Some((rate / log_uniform(rng, 1.0, 200.0)).max(75.0));
        }
        _ => {}
    }
    route = route.queue_bytes((rate * buffer).max(16_000.0) as usize);
    if rng.random_bool(0.2) {
        route.bit_errors = log_uniform(rng, 1e-6, 1e-4);
    } else {
        route.retries = rng.random_bool(0.15) && delay < 0.02;
    }
    let slowness = (delay + packet_time).max(0.1);
    if rng.random_bool(0.2) {
        let (period, spread) = (log_uniform(rng, 0.3, 15.0), log_uniform(rng, 0.005, 0.12));
        let gap = if period > 2.0 { millis(rng.random_range(0..100)) } else { Duration::ZERO };
        route = route.handovers(seconds(period), gap, seconds(spread), seed);
    } else if rng.random_bool(0.15) {
        let up = slowness * log_uniform(rng, 50.0, 200.0);
        route = route.flap(seconds(up), seconds(up * rng.random_range(0.05..0.5)));
        route.holds = rng.random();
    }
    let stalls =
        Stalls { run: millis(rng.random_range(3..20)), stop: millis(rng.random_range(5..30)) };
    (route, (rng.random_bool(0.1) && kbit > 16.0).then_some(stalls))
}
