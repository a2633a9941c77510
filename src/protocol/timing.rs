//! Intervals that grow on a slow link, so that control packets leave most of its airtime to data.

use std::time::Duration;

use super::path::Path;
use crate::settings::Settings;

/// Links on which four exchanges take less than this need no such care.
const FAST: Duration = Duration::from_millis(250);
const REASSEMBLY_TIMEOUT: Duration = Duration::from_secs(10);
/// Heartbeats are at least this many times the airtime of one each way apart.
const EXCHANGES_PER_HEARTBEAT: u32 = 8;

/// The time between heartbeats that suits the link.
pub fn heartbeat_interval(path: &Path) -> Duration {
    Some(EXCHANGES_PER_HEARTBEAT * path.exchange_time())
        .filter(|&interval| interval >= 2 * Settings::DEFAULT_KEEP_ALIVE)
        .unwrap_or(Settings::DEFAULT_KEEP_ALIVE)
}

/// The time between copies of a control packet: `usual`, unless the link is too slow for that.
pub fn repeat_interval(path: &Path, usual: Duration) -> Duration {
    let least = 4 * path.exchange_time();
    if least > FAST { usual.max(least) } else { usual }
}

/// How long the next piece of an unreliable message is waited for. A full packet takes the airtime
/// of about 15 small exchanges, and others may come between.
pub fn reassembly_timeout(path: &Path) -> Duration {
    REASSEMBLY_TIMEOUT.max(60 * path.exchange_time())
}

/// For how long a packet on this path may still arrive after one that left later on another.
pub fn overtaking_time(path: &Path) -> Duration {
    4 * path.reply_timeout()
}
