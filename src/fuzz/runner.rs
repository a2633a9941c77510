//! Runs a target over seeds. The command's fuzzer shares this file.

use std::panic::catch_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use rand::rngs::{StdRng, SysRng};
use rand::{SeedableRng, TryRng};
use rustix::time::{ClockId, clock_gettime};

/// A case that takes this long is in a loop.
const LONGEST_CASE: Duration = Duration::from_secs(120);
const MOST_FAILURES: usize = 10;

/// Runs one case, and returns how many inputs it tried.
type Target = fn(&mut StdRng) -> u64;

/// Runs seeds 0 to `quick`. `FUZZ_SECONDS` asks for new seeds until they have had that much
/// processor time, however busy the machine is. `FUZZ_SEED` asks for one alone.
pub fn fuzz(name: &'static str, quick: u64, target: Target) {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let time = number("FUZZ_SECONDS").map(Duration::from_secs);
    let seeds = match (number("FUZZ_SEED"), time) {
        (Some(seed), _) => seed..seed + 1,
        (None, Some(_)) => (SysRng.try_next_u64().unwrap() >> 24)..u64::MAX,
        (None, None) => 0..quick,
    };

    // On a thread of their own, so that a case that never ends can be named.
    let (sender, outcomes) = mpsc::sync_channel(64);
    let mut cases = seeds.clone();
    std::thread::spawn(move || {
        let run = |seed| catch_unwind(|| target(&mut StdRng::seed_from_u64(seed))).ok();
        cases.try_for_each(|seed| sender.send((run(seed), thread_time())))
    });

    let (mut used, mut cases, mut inputs, mut failures) = (Duration::ZERO, 0, 0, Vec::new());
    for seed in seeds {
        match outcomes.recv_timeout(LONGEST_CASE) {
            Ok((Some(count), total)) => (used, cases, inputs) = (total, cases + 1, inputs + count),
            Err(RecvTimeoutError::Timeout) => panic!("{name} hangs with FUZZ_SEED={seed}"),
            _ => {
                eprintln!("{name} fails with FUZZ_SEED={seed}");
                failures.push(seed);
            }
        }
        if failures.len() == MOST_FAILURES || time.is_some_and(|time| used >= time) {
            break;
        }
    }
    println!("{name}: {inputs} inputs in {cases} cases, {used:.0?} of processor time");
    assert!(failures.is_empty(), "{name} fails with FUZZ_SEED in {failures:?}");
}

fn thread_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap()
}
