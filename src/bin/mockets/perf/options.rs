//! The command line of `mockets perf`.

use std::time::Duration;

use crate::connection::{self, FlowName};
use crate::text;

const EXAMPLES: &str = "\
Examples:
  mockets perf --listen 9000                      At the far end
  mockets perf 192.0.2.7 9000                     Fill the link for ten seconds
  mockets perf hq 9000 --bitrate 20k --size 100   Latency under a light load
  mockets perf hq 9000 --json | tail -1           The summary, for a script
  mockets perf localhost 9000 -s SimulatedLoss=10 -s SimulatedRate=32000";

/// How often figures are printed.
pub const INTERVAL: Duration = Duration::from_secs(1);

/// Measure a link's goodput, round trip, loss and overhead
///
/// The client sends and the listener receives, so swap the two to measure the other direction.
/// Latency is the time until a small urgent message is answered, under that load and with any
/// retransmissions. The listener serves one client at a time, and refuses others meanwhile.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(
    override_usage = "mockets perf [OPTIONS] HOST PORT\n       mockets perf [OPTIONS] --listen PORT"
)]
pub struct Options {
    #[command(flatten)]
    pub connection: connection::Options,
    /// How long to send
    #[arg(short, long, value_name = "SECONDS", default_value = "10", conflicts_with = "listen")]
    #[arg(value_parser = parse_time)]
    pub time: Duration,
    /// Payload bits to send each second, as in 9600, 64k or 2.5M [default: all that fit]
    #[arg(short, long, value_name = "RATE", value_parser = parse_bitrate, conflicts_with = "listen")]
    pub bitrate: Option<f64>,
    /// The size of each message
    #[arg(long, value_name = "BYTES", default_value = "1400", conflicts_with = "listen")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1 << 26))]
    pub size: u32,
    /// The flow to send on
    #[arg(short, long, default_value = "rs", conflicts_with = "listen")]
    pub flow: FlowName,
    /// With --listen: exit after one client
    #[arg(short = '1', long, conflicts_with = "host")]
    pub once: bool,
    /// Print one JSON object a line
    #[arg(short = 'J', long)]
    pub json: bool,
}

fn parse_time(text: &str) -> Result<Duration, &'static str> {
    let time = text::parse_seconds(text).ok().filter(|time| *time >= INTERVAL);
    time.ok_or("expected seconds, from 1 to 1000000")
}

fn parse_bitrate(text: &str) -> Result<f64, &'static str> {
    let (digits, unit) = [(['k', 'K'], 1e3), (['m', 'M'], 1e6), (['g', 'G'], 1e9)]
        .into_iter()
        .find_map(|(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)))
        .unwrap_or((text, 1.0));
    let rate = digits.parse().map(|number: f64| number * unit).ok();
    rate.filter(|rate| (1.0..=1e12).contains(rate))
        .ok_or("expected bits a second, as in 9600, 64k or 2.5M")
}
