//! SIGINT and SIGTERM. Commands notice them between waits, and so can tell their peer first.

use std::sync::OnceLock;
use std::time::Duration;
use std::{process, thread};

use mockets::ErrorKind;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::failure::{Failure, Outcome};

/// The longest that a command waits before it calls [`check`] again.
pub const TICK: Duration = Duration::from_millis(100);
/// A command that is stuck, as in a write to a full pipe, is ended after this long.
const GRACE: Duration = Duration::from_secs(3);

static RECEIVED: OnceLock<i32> = OnceLock::new();

pub fn watch() -> Outcome {
    // SIGHUP is left alone, or `nohup` would have no effect.
    let mut signals = Signals::new([SIGINT, SIGTERM]).map_err(|cause| {
        Failure::new(format!("cannot watch for signals: {cause}"), "check `ulimit -n`")
    })?;
    thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            RECEIVED.get_or_init(|| signal);
            thread::sleep(GRACE);
            die_of(signal);
        }
    });
    Ok(())
}

pub fn check() -> Outcome {
    RECEIVED.get().map_or(Ok(()), |&signal| Err(Failure::Signal(signal)))
}

/// Repeats a call that takes a time-out until it has a result.
pub fn wait<T>(mut call: impl FnMut(Option<Duration>) -> mockets::Result<T>) -> Outcome<T> {
    loop {
        check()?;
        match call(Some(TICK)) {
            Err(error) if error.kind() == ErrorKind::TimedOut => {}
            result => return Ok(result?),
        }
    }
}

/// A shell stops its script only if the signal itself ended the command.
pub fn die_of(signal: i32) -> ! {
    _ = signal_hook::low_level::emulate_default_handler(signal);
    process::exit(128 + signal)
}
