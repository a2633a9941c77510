//! The host process: its clock, its randomness and its threads.

use std::mem::MaybeUninit;
use std::os::unix::thread::JoinHandleExt;
use std::sync::LazyLock;
use std::thread::{self, JoinHandle};
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::{StdRng, SysRng};

use crate::time::Time;
use crate::{Error, ErrorKind, Result};

/// The monotonic clock, counted from when the library was loaded.
pub fn now() -> Time {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    Time::ZERO + ORIGIN.elapsed()
}

/// A generator seeded by the system.
pub fn seeded_rng() -> Result<StdRng> {
    StdRng::try_from_rng(&mut SysRng).map_err(|cause| {
        Error::new(ErrorKind::System, format!("the system gives no random numbers: {cause}"))
    })
}

/// Sets the calling thread's `errno`.
pub fn set_errno(number: libc::c_int) {
    // SAFETY: the location is this thread's, and always valid.
    unsafe { *libc::__errno_location() = number };
}

/// How much stack a thread needs.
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
    // A new thread inherits the mask, so it has no moment without it.
    let _blocked = BlockedSignals::new();
    thread::Builder::new().name(name.to_owned()).stack_size(stack as usize).spawn(body).map_err(
        |cause| Error::new(ErrorKind::System, format!("cannot start thread {name}: {cause}")),
    )
}

/// Whether the caller is that thread. `thread::current` would allocate on a thread that Rust did
/// not start, and for the main thread a leak checker reports that.
pub fn is_this_thread(thread: &JoinHandle<()>) -> bool {
    // SAFETY: the call takes nothing and cannot fail.
    thread.as_pthread_t() as usize == unsafe { libc::pthread_self() } as usize
}

/// Holds the signal mask to restore.
struct BlockedSignals(libc::sigset_t);

impl BlockedSignals {
    /// Blocking a fault would bypass the application's crash handler.
    const FAULTS: [libc::c_int; 6] =
        [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGTRAP, libc::SIGSYS];

    fn new() -> Self {
        let mut blocked = MaybeUninit::<libc::sigset_t>::zeroed();
        let mut previous = MaybeUninit::<libc::sigset_t>::zeroed();
        // SAFETY: both sets are live, and all zeroes is a valid set.
        unsafe {
            libc::sigfillset(blocked.as_mut_ptr());
            for fault in Self::FAULTS {
                libc::sigdelset(blocked.as_mut_ptr(), fault);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), previous.as_mut_ptr());
            Self(previous.assume_init())
        }
    }
}

impl Drop for BlockedSignals {
    fn drop(&mut self) {
        // SAFETY: the set is live, and the old one is not asked for.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, std::ptr::null_mut()) };
    }
}
