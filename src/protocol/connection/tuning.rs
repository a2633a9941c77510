//! Warns once when a set timer or window is what holds a connection back. Old configuration files
//! have many, which made up for what the original could not measure.

use std::time::Duration;

use crate::protocol::inbox::Inbox;
use crate::protocol::path::{PROMPT_ACK_DELAY, Path};
use crate::settings::Settings;
use crate::time::Time;

/// Less time than this is not worth a warning.
const NOTABLE_DELAY: Duration = Duration::from_millis(50);
const NOTABLE_HANDSHAKE_RETRY: Duration = Duration::from_secs(1);
/// Fewer may be chance, or an outage.
const WAITS_TO_BE_SURE: u32 = 3;

#[derive(Debug, Default)]
pub struct TuningCheck {
    blamed: Option<&'static str>,
    /// When the last wait that was counted began.
    last_wait: Time,
    long_waits: u32,
}

impl TuningCheck {
    /// On a client whose handshake took `elapsed`.
    pub fn on_connected(&mut self, elapsed: Duration, path: &Path, settings: &Settings) {
        let (key, retry) = match (settings.handshake_retry, settings.initial_rtt) {
            (Some(retry), _) => ("UDPReceiveConnectionTimeout", retry),
            (None, Some(rtt)) => ("InitialAssumedRTT", rtt.saturating_mul(2)),
            (None, None) => return,
        };
        if retry <= elapsed && retry >= NOTABLE_HANDSHAKE_RETRY.max(4 * path.rtt().smoothed()) {
            self.blame(key, path);
        }
    }

    /// `holds_up_peer` says that the peer's data waits for our acknowledgements, which the
    /// settings may delay.
    pub fn on_timer(
        &mut self,
        now: Time,
        path: &Path,
        inbox: &Inbox,
        settings: &Settings,
        holds_up_peer: bool,
    ) {
        let (rtt, timeout) = (path.rtt(), path.reply_timeout());
        let needed = rtt.smoothed() + 4 * rtt.rttvar() + PROMPT_ACK_DELAY;
        let mut wait = None;
        if timeout > needed + needed.max(NOTABLE_DELAY) {
            let is_minimum = settings.minimum_rto == Some(timeout);
            let key = if is_minimum { "MinimumRTO" } else { "RTOFactor or RTOConstant" };
            wait = path.unanswered_since().filter(|&since| now - since >= timeout).zip(Some(key));
        }
        if holds_up_peer && settings.ack_delay > Some(rtt.min_rtt().max(NOTABLE_DELAY)) {
            wait = wait.or(Some((now, "SAckTransmitTimeout")));
        }
        if let Some((since, key)) = wait.filter(|&(since, _)| since != self.last_wait) {
            (self.last_wait, self.long_waits) = (since, self.long_waits.saturating_add(1));
            if self.long_waits >= WAITS_TO_BE_SURE {
                self.blame(key, path);
            }
        }
        if inbox.is_limited_by_fixed_window() {
            self.blame("MaximumWindowSize", path);
        }
    }

    #[cfg(test)]
    pub fn blamed(&self) -> Option<&'static str> {
        self.blamed
    }

    fn blame(&mut self, key: &'static str, path: &Path) {
        if self.blamed.is_none() {
            self.blamed = Some(key);
            log::warn!(
                "{key} slows the connection with {}: remove it, or set IgnoreTuning=true",
                path.peer()
            );
        }
    }
}
