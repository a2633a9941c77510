//! Falling back to the listener's port, for when the port that the handshake named cannot be
//! reached: a port forward has changed the number, or a firewall admits only the listener's.
//!
//! Until the server has answered, the client also sends heartbeats to the listener's address. A
//! server that gets only those moves there, and the client follows.

use std::time::Duration;

use crate::protocol::path::Path;
use crate::protocol::timing::repeat_interval;
use crate::time::Time;

const QUICK_INTERVAL: Duration = Duration::from_millis(250);
const QUICK_TRIES: u32 = 8;
/// After the quick tries, the cause is more likely an outage.
const SLOW_INTERVAL: Duration = Duration::from_secs(2);
const TRIES_BEFORE_WARNING: u32 = 10;
/// Each comes behind a packet to the connection's own port, so fewer could be mere loss.
const ARRIVALS_TO_MOVE: u32 = 3;

#[derive(Debug, Default)]
pub struct Fallback {
    last_try: Time,
    tries: u32,
    /// A firewall may let the server's packets out, so hearing it late does not end the tries.
    tries_owed: u32,
    /// On the server: the client's packets that came to the listener's port.
    arrivals: u32,
}

impl Fallback {
    pub fn new(now: Time) -> Self {
        Self { last_try: now, ..Self::default() }
    }

    /// When the client next tries the listener's address.
    pub fn next_timer(&self, path: &Path, has_heard_peer: bool, backoff: Duration) -> Option<Time> {
        path.fallback().filter(|_| !path.has_been_acknowledged())?;
        let since = match has_heard_peer && self.tries_owed == 0 {
            true => (path.unanswered_since()? + SLOW_INTERVAL).max(self.last_try),
            false => self.last_try,
        };
        let interval = match self.tries {
            0 => QUICK_INTERVAL.max(2 * path.rtt().smoothed()),
            1..QUICK_TRIES => QUICK_INTERVAL.max(path.rtt().smoothed()),
            _ => repeat_interval(path, SLOW_INTERVAL.max(backoff).max(path.rtt().smoothed())),
        };
        Some(since + interval)
    }

    pub fn on_try(&mut self, now: Time, path: &Path, has_heard_peer: bool) {
        (self.last_try, self.tries) = (now, self.tries.saturating_add(1));
        self.tries_owed =
            if has_heard_peer { self.tries_owed.saturating_sub(1) } else { QUICK_TRIES };
        if self.tries == TRIES_BEFORE_WARNING && self.tries_owed == QUICK_TRIES {
            log::warn!(
                "no answer from {} since the handshake; if a firewall admits only the listener's \
                 port, set ShareListenerPort on the server",
                path.peer()
            );
        }
    }

    /// True once the server should move to the listener's port.
    pub fn on_arrival_at_listener(&mut self) -> bool {
        self.arrivals = self.arrivals.saturating_add(1);
        self.arrivals >= ARRIVALS_TO_MOVE
    }
}
