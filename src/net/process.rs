//! The host process: its clock, its randomness and its threads.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::{StdRng, SysRng};

use super::sys;
use crate::time::Time;
use crate::{Error, ErrorKind, Result};

/// The system's time-outs stand still while the host sleeps, and [`now`] does not. So no timed wait
/// is longer than this, and its caller then looks at the clock again.
pub const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// The kernel is warned each time that this many threads have started, since a forked child begins
/// with a small table again.
const MANY_THREADS: usize = 256;

/// The time since the library was loaded, including any that the host has slept.
pub fn now() -> Time {
    static ORIGIN: LazyLock<Duration> = LazyLock::new(|| sys::read_clock(sys::CLOCK));
    let origin = *ORIGIN;
    Time::ZERO + sys::read_clock(sys::CLOCK).saturating_sub(origin)
}

/// Sets the calling thread's `errno`.
pub fn set_errno(number: i32) {
    errno::set_errno(errno::Errno(number));
}

/// A generator seeded by the system.
pub fn seeded_rng() -> Result<StdRng> {
    StdRng::try_from_rng(&mut SysRng).map_err(|cause| {
        Error::new(ErrorKind::System, format!("the system gives no random numbers: {cause}"))
    })
}

/// How much stack a thread needs, besides the host's thread-local data.
#[derive(Clone, Copy, Debug)]
pub enum Stack {
    /// For the library's own loops.
    Small = 512 << 10,
    /// For a thread that runs the application's callbacks.
    Ordinary = 8 << 20,
}

/// Starts a thread that asynchronous signals never reach, so that they interrupt the
/// application's own threads as it expects. The kernel shows 15 bytes of the name.
pub fn spawn(
    name: &str,
    stack: Stack,
    body: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>> {
    static STARTED: AtomicUsize = AtomicUsize::new(1);
    let are_many = STARTED.fetch_add(1, Ordering::Relaxed).is_multiple_of(MANY_THREADS);
    let body = move || {
        // This can take milliseconds, and the caller may hold a lock.
        if are_many {
            sys::expect_many_threads();
        }
        body();
    };
    // A new thread inherits the mask, so it has no moment without it.
    let _blocked = sys::BlockedSignals::new();
    let size = stack as usize + sys::thread_local_size();
    thread::Builder::new().name(name.to_owned()).stack_size(size).spawn(body).map_err(|cause| {
        Error::new(ErrorKind::System, format!("cannot start thread {name}: {cause}"))
    })
}
