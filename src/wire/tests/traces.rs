//! Reads the recorded traffic in `tests/vectors`.

use std::time::Duration;

use serde_json::Value;

use crate::time::Time;

/// One recorded datagram.
pub struct Recorded {
    pub at: Time,
    pub from: String,
    pub to: String,
    pub bytes: Vec<u8>,
    pub lost: bool,
    pub decoded: Value,
}

pub fn read(name: &str) -> Vec<Recorded> {
    let path = format!("{}/tests/vectors/{name}.jsonl", env!("CARGO_MANIFEST_DIR"));
    let parse = |line| {
        let line: Value = serde_json::from_str(line).unwrap();
        Recorded {
            at: Time::ZERO + Duration::from_secs_f64(line["t_ms"].as_f64().unwrap() / 1e3),
            from: line["from"].as_str().unwrap().to_owned(),
            to: line["to"].as_str().unwrap().to_owned(),
            bytes: from_hex(&line["hex"]),
            lost: line["lost"] == true,
            decoded: line["decoded"].clone(),
        }
    };
    let trace: Vec<_> = std::fs::read_to_string(path).unwrap().lines().map(parse).collect();
    assert!(!trace.is_empty());
    trace
}

pub fn from_hex(text: &Value) -> Vec<u8> {
    let text = text.as_str().unwrap();
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
        .collect()
}
