//! The figures of a measurement, as a table or as JSON.

use std::time::Duration;

use mockets::{Health, Limit, Stats};
use serde::Serialize;

use super::options::INTERVAL;
use super::paths::PathFigures;
use crate::connection::Connection;
use crate::failure::Outcome;
use crate::text;

/// One second's figures, or a whole run's. What an end cannot know is `None`.
#[derive(Serialize)]
pub struct Figures {
    /// When the span ended, in seconds from the start.
    time: f64,
    bytes: u64,
    goodput_bps: Option<f64>,
    round_trip_ms: Option<f64>,
    loss_percent: Option<f64>,
    overhead_percent: Option<f64>,
    #[serde(skip)]
    limited_by: Option<&'static str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    paths: Vec<PathFigures>,
}

impl Figures {
    /// For `bytes` that were delivered during `span`.
    pub fn new(time: Duration, bytes: u64, span: Duration, health: &Health) -> Self {
        Self {
            time: time.as_millis() as f64 / 1e3,
            bytes,
            goodput_bps: match ratio(bytes, span.as_micros() as u64) {
                Some(rate) => Some((rate * 8e6).round()),
                // On a slow link, a second may pass without news though data is arriving.
                None => (health.silence >= INTERVAL).then_some(0.0),
            },
            round_trip_ms: health.round_trip.map(milliseconds),
            loss_percent: None,
            overhead_percent: None,
            limited_by: None,
            paths: Vec::new(),
        }
    }

    pub fn with_limit(self, limit: Option<Limit>) -> Self {
        Self { limited_by: limit.map(text::limit), ..self }
    }

    pub fn with_paths(self, paths: Vec<PathFigures>) -> Self {
        Self { paths, ..self }
    }

    /// `repaired` is `None` where loss cannot be known.
    pub fn with_sent(mut self, before: &Stats, after: &Stats, repaired: Option<u64>) -> Self {
        let grown = |count: fn(&Stats) -> u64| count(after).saturating_sub(count(before));
        let packets = grown(|it| it.sent_packets + it.retransmitted_packets);
        let payload = grown(|it| it.sent_bytes.saturating_sub(it.unsent.bytes));
        let wire = grown(|it| it.wire_bytes_sent);
        self.loss_percent = repaired
            .and_then(|count| percent(count.saturating_add(grown(|it| it.lost_packets)), packets));
        self.overhead_percent = percent(wire.saturating_sub(payload), wire);
        self
    }
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// A loss is noticed after its packet has left, so a short span can see more than it sent.
fn percent(part: u64, whole: u64) -> Option<f64> {
    ratio(part.min(whole), whole).map(|share| (share * 1e4).round() / 100.0)
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}

#[derive(Debug, PartialEq, Serialize)]
pub struct Latency {
    probes: usize,
    unanswered: usize,
    min_ms: f64,
    p50_ms: f64,
    p90_ms: f64,
    p99_ms: f64,
    max_ms: f64,
}

impl Latency {
    /// Percentiles by nearest rank.
    pub fn new(samples: &mut [Duration], probes: usize) -> Option<Self> {
        samples.sort_unstable();
        let at = |percent: usize| {
            let rank = (samples.len() * percent).div_ceil(100);
            samples.get(rank.saturating_sub(1)).copied().map(milliseconds)
        };
        Some(Self {
            probes,
            unanswered: probes.saturating_sub(samples.len()),
            min_ms: at(0)?,
            p50_ms: at(50)?,
            p90_ms: at(90)?,
            p99_ms: at(99)?,
            max_ms: at(100)?,
        })
    }
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Record<'a> {
    Start {
        peer: &'a str,
        framing: &'a str,
    },
    Interval {
        #[serde(flatten)]
        figures: &'a Figures,
        limited_by: Option<&'a str>,
    },
    Summary {
        #[serde(flatten)]
        figures: &'a Figures,
        latency: Option<&'a Latency>,
    },
}

pub struct Report {
    json: bool,
}

impl Report {
    pub fn start(connection: &Connection, json: bool) -> Outcome<Self> {
        let framing = if connection.health().classic { "classic" } else { "native" };
        let report = Self { json };
        report.print(&Record::Start { peer: &connection.peer(), framing })?;
        Ok(report)
    }

    pub fn interval(&self, figures: &Figures) -> Outcome {
        self.print(&Record::Interval { figures, limited_by: figures.limited_by })
    }

    pub fn summary(&self, figures: &Figures, latency: Option<&Latency>) -> Outcome {
        self.print(&Record::Summary { figures, latency })
    }

    fn print(&self, record: &Record) -> Outcome {
        if self.json {
            return text::print(&serde_json::to_string(record).expect("records have string keys"));
        }
        text::print(&match record {
            Record::Start { peer, framing } => {
                let heading =
                    row(["Time", "Goodput", "Round trip", "Loss", "Overhead", "Limited by"]);
                format!("Connected to {peer}, in the {framing} framing\n{heading}")
            }
            Record::Interval { figures, .. } => {
                figures_row(&format!("{:.0} s", figures.time), figures)
            }
            Record::Summary { figures, latency } => format!(
                "{}\nDelivered {} in {:.1} s{}",
                figures_row("Total", figures),
                text::bytes(figures.bytes),
                figures.time,
                latency.map_or_else(String::new, latency_line),
            ),
        })
    }
}

fn row([time, goodput, round_trip, loss, overhead, limit]: [&str; 6]) -> String {
    format!("{time:>7} {goodput:>14} {round_trip:>12} {loss:>8} {overhead:>10}  {limit}")
}

fn figures_row(time: &str, figures: &Figures) -> String {
    let own = row([
        time,
        &figures.goodput_bps.map_or_else(|| "-".to_owned(), text::bit_rate),
        &text::milliseconds(figures.round_trip_ms),
        &text::percent(figures.loss_percent),
        &text::percent(figures.overhead_percent),
        figures.limited_by.unwrap_or("-"),
    ]);
    figures.paths.iter().fold(own, |rows, path| format!("{rows}\n{}", path_row(path)))
}

fn path_row(path: &PathFigures) -> String {
    let rate = path.wire_bps.map_or_else(|| "-".to_owned(), text::bit_rate);
    let (round_trip, loss) =
        (text::milliseconds(path.round_trip_ms), text::percent(path.loss_percent));
    format!("{}   {}", row(["", &rate, &round_trip, &loss, "", ""]).trim_end(), path.label())
}

fn latency_line(it: &Latency) -> String {
    let [min, p50, p90, p99, max] = [it.min_ms, it.p50_ms, it.p90_ms, it.p99_ms, it.max_ms]
        .map(|time| text::milliseconds(Some(time)));
    let unanswered = match it.unanswered {
        0 => String::new(),
        count => format!(" ({count} unanswered)"),
    };
    let probes = it.probes;
    format!(
        "\nLatency of {probes} probes{unanswered}: min {min}, p50 {p50}, p90 {p90}, p99 {p99}, max {max}"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let mut samples: Vec<_> = (1..=200).rev().map(Duration::from_millis).collect();
        let it = Latency::new(&mut samples, 203).unwrap();
        let figures = [it.min_ms, it.p50_ms, it.p90_ms, it.p99_ms, it.max_ms];
        assert_eq!((figures, it.unanswered), ([1.0, 100.0, 180.0, 198.0, 200.0], 3));
        assert_eq!(Latency::new(&mut [], 5), None);
    }

    #[test]
    fn goodput_is_in_bits_a_second_even_for_terabytes() {
        let span = Duration::from_secs(8000);
        assert_eq!(
            Figures::new(span, 10_u64.pow(13), span, &Health::default()).goodput_bps,
            Some(1e10)
        );
    }
}
