//! Lines and figures for people.

use std::time::Duration;

use mockets::Limit;

use crate::failure::Outcome;
use crate::stdio;

/// Writes a line to stdout. `println!` would panic on a closed pipe.
pub fn print(line: &str) -> Outcome {
    stdio::write_stdout(format!("{line}\n").as_bytes())
}

/// Writes one line to stderr, whatever a file name or argument in it holds.
pub fn note(line: &str) {
    let line = line.replace(char::is_control, " ");
    stdio::write_stderr(&format!("mockets: {line}\n"));
}

pub fn bytes(count: u64) -> String {
    scaled(count as f64, "B")
}

pub fn bit_rate(bits_per_second: f64) -> String {
    scaled(bits_per_second, "bit/s")
}

fn scaled(mut value: f64, unit: &str) -> String {
    for prefix in ["", "k", "M", "G"] {
        if value < 999.5 {
            let decimals = usize::from(!prefix.is_empty() && value < 99.95);
            return format!("{value:.decimals$} {prefix}{unit}");
        }
        value /= 1000.0;
    }
    format!("{value:.1} T{unit}")
}

pub fn milliseconds(value: Option<f64>) -> String {
    match value {
        Some(value) if value < 10.0 => format!("{value:.2} ms"),
        Some(value) => format!("{value:.0} ms"),
        None => "-".to_owned(),
    }
}

pub fn percent(value: Option<f64>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{value:.1}%"))
}

pub fn limit(limit: Limit) -> &'static str {
    match limit {
        Limit::Application => "application",
        Limit::Link => "link",
        Limit::PeerWindow => "peer_window",
        Limit::RateLimit => "rate_limit",
        Limit::Outage => "outage",
        _ => "other",
    }
}

/// Reads an option's value. The limit keeps sums of times from overflowing.
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=1e6).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, from 0 to 1000000")
}
