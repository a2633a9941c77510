//! Bad input for perf's messages. `docs/fuzzing.md` describes the target.

use rand::RngExt;
use rand::rngs::StdRng;

use super::probe::{Answer, Busy, Probe};
use super::report::Latency;

/// At most one kind decodes, and it encodes to what it was read from.
fn perf(rng: &mut StdRng) -> u64 {
    const INPUTS: u64 = 1000;
    let mut times = Vec::new();
    for _ in 0..INPUTS {
        let words = [(); 6].map(|()| u64::MAX >> rng.random_range(0..64) ^ rng.random_range(0..4));
        let (tag, bytes) = (rng.random_range(0..6), words.map(u64::to_be_bytes).concat());
        let data = &bytes[..rng.random_range(0..=bytes.len())];
        let (probe, answer) = (Probe::decode(tag, data), Answer::decode(tag, data));
        times.extend(answer.map(|it| it.sent));
        let again = [probe.map(|it| it.encode()), answer.map(|it| it.encode())];
        for (again, options) in again.iter().flatten() {
            assert!(data.starts_with(again) && options.tag == tag);
            assert!(Busy::decode(tag, data).is_none());
        }
    }
    assert_eq!(Latency::new(&mut times, INPUTS as usize).is_some(), !times.is_empty());
    INPUTS
}

mod targets {
    #[test]
    fn perf() {
        crate::fuzz_runner::fuzz("perf", 20, super::perf);
    }
}
