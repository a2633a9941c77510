//! A seeded network in virtual time that runs the real protocol code, and the tests that use it.

mod applications;
mod cubic;
mod lane_traffic;
mod medium;
mod network;
#[cfg(not(without = "compression"))]
mod positions;
mod random_link;
mod route;
mod tests;
mod traffic;
pub mod workloads;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

pub use network::{Datagram, Network, Node, Stalls, on_link};
pub use route::Route;

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Runs `test` for seeds 0 to `quick`. `SIM_RUNS` asks for more, and `SIM_SEED` for one alone, or
/// for where those begin.
pub fn for_each_seed(quick: u64, mut test: impl FnMut(u64)) {
    crate::logging::start();
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let (first, runs) = (number("SIM_SEED"), number("SIM_RUNS"));
    let count = runs.unwrap_or(if first.is_some() { 1 } else { quick });
    let seeds = first.unwrap_or(0)..first.unwrap_or(0) + count;
    let fails = |&seed: &u64| {
        let has_failed = catch_unwind(AssertUnwindSafe(|| test(seed))).is_err();
        if has_failed {
            eprintln!("failed at seed {seed}; rerun it with SIM_SEED={seed}");
        }
        has_failed
    };
    // A few more failures than one often show what they have in common.
    let failed: Vec<u64> = seeds.filter(fails).take(10).collect();
    assert!(failed.is_empty(), "failed at seeds {failed:?}");
}
