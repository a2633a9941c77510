//! Links drawn at random from all that the protocol is meant for.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::Route;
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
    let packets = seconds(400.0 * 1478.0 / route.up.rate.unwrap_or(f64::INFINITY));
    (200 * (route.up.delay + route.up.jitter)).max(packets).max(Duration::from_secs(20))
}
