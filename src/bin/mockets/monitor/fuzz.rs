//! Bad status datagrams for the monitor's logs and table. `docs/fuzzing.md` describes the target.

use std::time::{Duration, Instant, SystemTime};

use mockets::StatusNotice;
use rand::RngExt;
use rand::rngs::StdRng;

use super::record::Record;
use super::table::Table;

fn monitor(rng: &mut StdRng) -> u64 {
    const INPUTS: u64 = 200;
    // A report of zeros: its type, process, identifier, addresses, figures, end mark and link.
    let (name, link) = ("=a,\"é\"".as_bytes(), [if rng.random() { 0x80 } else { 0 }]);
    let length = (name.len() as u16).to_ne_bytes();
    let mut parent =
        [&[4, 0, 0, 0, 0][..], &length, name, &[0; 85], &[1], &link, &[0; 30]].concat();
    assert!(StatusNotice::decode(&parent).is_some());
    let mut now = Instant::now();
    let mut table = Table::new(([127, 0, 0, 1], 1400).into());
    for _ in 0..INPUTS {
        let mut bytes = parent.clone();
        let start = rng.random_range(0..bytes.len());
        let value = [0, 0x1B, 0x7F, 0xFF, rng.random()][rng.random_range(0..5)];
        bytes[start..].iter_mut().take(rng.random_range(1..=8)).for_each(|byte| *byte = value);
        let Some(notice) = StatusNotice::decode(&bytes) else { continue };
        let record = Record { time: SystemTime::now(), host: [127, 0, 0, 1].into(), notice };
        if record.report().is_some() {
            parent = bytes;
        }
        serde_json::from_str::<serde_json::Value>(&record.json()).unwrap();
        let mut lines = vec![record.line(), record.json(), record.csv()];
        now += Duration::from_millis([0, 1, 5000][rng.random_range(0..3)]);
        table.add(now, record);
        lines.extend(table.lines(now, rng.random_range(0..200), rng.random_range(0..20)));
        assert!(lines.iter().all(|line| !line.contains(char::is_control)), "{lines:?}");
    }
    INPUTS
}

mod targets {
    #[test]
    fn monitor() {
        crate::fuzz_runner::fuzz("monitor", 10, super::monitor);
    }
}
