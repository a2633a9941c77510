//! A seeded fuzzer for all that the library reads from outside. `docs/fuzzing.md` describes it.

mod forge;
mod lanes;
mod mutate;
mod packets;
mod regressions;
mod session;
mod stored;

use std::panic::catch_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::net::seeded_rng;

/// A case that takes this long is in a loop.
const LONGEST_CASE: Duration = Duration::from_secs(120);
const MOST_FAILURES: usize = 10;

/// Runs one case, and returns how many inputs it tried.
type Target = fn(&mut StdRng) -> u64;

/// Runs seeds 0 to `quick`. `FUZZ_SECONDS` asks for new seeds for that long, and `FUZZ_SEED` for
/// one alone.
fn fuzz(name: &'static str, quick: u64, target: Target) {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let time = number("FUZZ_SECONDS").map(Duration::from_secs);
    let seeds = match (number("FUZZ_SEED"), time) {
        (Some(seed), _) => seed..seed + 1,
        (None, Some(_)) => seeded_rng().unwrap().random_range(0..1 << 40)..u64::MAX,
        (None, None) => 0..quick,
    };

    // On a thread of their own, so that a case that never ends can be named.
    let (sender, outcomes) = mpsc::sync_channel(64);
    let mut cases = seeds.clone();
    std::thread::spawn(move || {
        let run = |seed| catch_unwind(|| target(&mut StdRng::seed_from_u64(seed))).ok();
        cases.try_for_each(|seed| sender.send(run(seed)))
    });

    let (start, mut cases, mut inputs, mut failures) = (Instant::now(), 0, 0, Vec::new());
    for seed in seeds {
        match outcomes.recv_timeout(LONGEST_CASE) {
            Ok(Some(count)) => (cases, inputs) = (cases + 1, inputs + count),
            Err(RecvTimeoutError::Timeout) => panic!("{name} hangs with FUZZ_SEED={seed}"),
            _ => {
                eprintln!("{name} fails with FUZZ_SEED={seed}");
                failures.push(seed);
            }
        }
        if failures.len() == MOST_FAILURES || time.is_some_and(|time| start.elapsed() >= time) {
            break;
        }
    }
    println!("{name}: {inputs} inputs in {cases} cases, {:.0?}", start.elapsed());
    assert!(failures.is_empty(), "{name} fails with FUZZ_SEED in {failures:?}");
}

mod targets {
    use super::session::Framing::{Classic, Encrypted, Native};
    use super::{fuzz, packets, stored};

    #[test]
    fn handshake() {
        fuzz("handshake", 100, packets::handshake);
    }

    #[test]
    fn classic() {
        fuzz("classic", 300, |rng| packets::in_traffic(Classic, rng));
    }

    #[test]
    fn native() {
        fuzz("native", 600, |rng| packets::in_traffic(Native, rng));
    }

    #[test]
    fn encrypted() {
        fuzz("encrypted", 300, |rng| packets::in_traffic(Encrypted, rng));
    }

    #[test]
    fn flood() {
        fuzz("flood", 20, packets::flood);
    }

    #[test]
    fn saved() {
        fuzz("saved", 200, stored::saved_state);
    }

    #[test]
    fn config() {
        fuzz("config", 100, stored::configuration);
    }

    #[test]
    fn status() {
        fuzz("status", 1000, stored::status);
    }
}
