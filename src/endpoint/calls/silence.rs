//! The wait with which a radio silence begins.

use std::time::Duration;

use super::waiting::{Deadline, wait_for};
use crate::endpoint::driver::Need;
use crate::endpoint::threads::Shared;

/// Only a carrier that blocks, or a call from within one, takes this long.
pub const LONGEST_NOTICE: Duration = Duration::from_secs(5);

/// If the connection keeps radio silence, waits until its last datagram has left.
pub fn await_quiet(shared: &Shared, deadline: &mut Deadline) {
    if let Ok(mut guard) = shared.lock() {
        _ = wait_for(&mut guard, Need::Quiet, deadline);
    }
}

pub fn notice_deadline() -> Deadline {
    Deadline::after(Some(LONGEST_NOTICE))
}
