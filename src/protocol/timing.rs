//! Intervals that grow on a slow link, so that control packets leave most of its airtime to data.

use std::time::Duration;

use super::path::Path;

/// Links on which four exchanges take less than this need no such care.
const FAST: Duration = Duration::from_millis(250);
const REASSEMBLY_TIMEOUT: Duration = Duration::from_secs(10);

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
