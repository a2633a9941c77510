//! The progress bar. It counts what was acknowledged or received, not what was only queued.

use std::io::{self, IsTerminal};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use mockets::Mocket;

use super::input::Source;
use crate::text;

const WITH_LENGTH: &str = "{percent:>3}% [{bar:20}] {decimal_bytes} of {decimal_total_bytes}, \
    {decimal_bytes_per_sec} {wide_msg}";
const WITHOUT_LENGTH: &str = "{decimal_bytes} in {elapsed}, {decimal_bytes_per_sec} {wide_msg}";
/// A few heartbeats.
const NOTABLE_SILENCE: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(is_quiet: bool, source: Source, peer: &str) -> Self {
        if is_quiet || !io::stderr().is_terminal() {
            return Self(ProgressBar::hidden());
        }
        text::note(&format!("connected to {peer}"));
        let (bar, template) = match source {
            // It would be drawn over what is being typed.
            Source::Terminal if io::stdout().is_terminal() => return Self(ProgressBar::hidden()),
            Source::File { length: length @ 1.. } => (ProgressBar::new(length), WITH_LENGTH),
            _ => (ProgressBar::no_length(), WITHOUT_LENGTH),
        };
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        Self(bar.with_style(style.progress_chars("=> ")))
    }

    pub fn update(&self, mocket: &Mocket, awaits_peer: bool) {
        if self.0.is_hidden() || self.0.is_finished() {
            return;
        }
        let (stats, health) = (mocket.stats(), mocket.health());
        let acknowledged = stats.sent_bytes.saturating_sub(health.backlog.bytes);
        let received = if self.0.length().is_some() { 0 } else { stats.received_bytes };
        // The two readings are not of one instant, and a step back would spoil the estimates.
        self.0.set_position(self.0.position().max(acknowledged + received));
        self.0.set_message(if health.silence >= NOTABLE_SILENCE {
            format!("(peer silent for {} s)", health.silence.as_secs())
        } else if awaits_peer {
            "(waiting for the peer's input to end)".to_owned()
        } else if self.0.length().is_some_and(|length| acknowledged < length) && acknowledged > 0 {
            format!("({:#} left)", indicatif::HumanDuration(self.0.eta()))
        } else {
            String::new()
        });
    }

    /// Makes way, for good, for data that goes to the same terminal.
    pub fn hide(&self) {
        if !self.0.is_finished() {
            self.0.finish_and_clear();
        }
    }

    pub fn finish(&self, mocket: &Mocket, has_succeeded: bool) {
        let was_shown = !self.0.is_hidden() && !self.0.is_finished();
        self.hide();
        if was_shown && has_succeeded {
            let stats = mocket.stats();
            let [sent, received] = [stats.sent_bytes, stats.received_bytes].map(text::bytes);
            let seconds = self.0.elapsed().as_secs_f64();
            text::note(&format!("sent {sent} and received {received} in {seconds:.1} s"));
        }
    }
}
