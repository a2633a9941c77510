//! A seeded network in virtual time that runs the real protocol code, and the tests that use it.

mod network;
mod random_link;
mod tests;
mod traffic;
mod workloads;

use std::time::Duration;

pub use network::{Datagram, Network, Route};

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Runs `test` for seeds 0 to `quick`. `SIM_RUNS` asks for more, and `SIM_SEED` for one alone.
pub fn for_each_seed(quick: u64, mut test: impl FnMut(u64)) {
    struct Culprit(u64);
    impl Drop for Culprit {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("failed at seed {0}; rerun it with SIM_SEED={0}", self.0);
            }
        }
    }
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let seeds =
        number("SIM_SEED").map_or(0..number("SIM_RUNS").unwrap_or(quick), |seed| seed..seed + 1);
    for seed in seeds {
        let _culprit = Culprit(seed);
        test(seed);
    }
}
