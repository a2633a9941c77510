//! Keeps the library usable in a forked child, which has its parent's memory and locks but none of
//! its other threads.

use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use super::lock::{Condvar, Mutex, MutexGuard};
use crate::{Error, ErrorKind, Result};

/// For what all handles share. A child could never take it if it inherited it locked.
static LOCK: Mutex<()> = Mutex::new(());
static SLEEPERS: Condvar = Condvar::new();
static FORKS: AtomicU32 = AtomicU32::new(0);

/// Holds every `fork` off. Keep it only for a moment, and never while logging or while the
/// application's code runs.
pub fn hold_off() -> MutexGuard<'static, ()> {
    watch();
    LOCK.lock()
}

/// Sleeps while `condition` holds. It is looked at again after each [`wake_sleepers`].
pub fn sleep_while(mut condition: impl FnMut() -> bool) {
    SLEEPERS.wait_while(&mut hold_off(), |()| condition(), None);
}

pub fn wake_sleepers() {
    let _sleepers_are_asleep = hold_off();
    SLEEPERS.notify_all();
}

/// [`Once::call_once`], but no child inherits it half run.
#[inline]
pub fn call_once(once: &Once, work: impl FnOnce()) {
    if !once.is_completed() {
        let _no_fork = hold_off();
        once.call_once(work);
    }
}

/// The process that made something whose locks and threads a child cannot rely on.
#[derive(Clone, Copy, Debug)]
pub struct Process(u32);

impl Process {
    pub fn current() -> Self {
        watch();
        Self(FORKS.load(Relaxed))
    }

    /// Fails in a child of that process. Costs no system call.
    pub fn check(self) -> Result<()> {
        if self.0 == FORKS.load(Relaxed) {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::WrongState,
            "the handle was made before a fork, and works only in the parent process",
        ))
    }
}

/// At load, so that the host's own fork handlers come later and run outside ours.
#[used]
// SAFETY: the loader may call this function at any time; it needs nothing to be set up.
#[unsafe(link_section = ".init_array")]
static WATCH_AT_LOAD: extern "C" fn() = watch;

/// Also called at first use, in case a static link has dropped the above.
extern "C" fn watch() {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.load(Relaxed) && !IS_WATCHING.swap(true, Relaxed) {
        // Starts the clock, which a child must not inherit half started.
        super::now();
        // SAFETY: the handlers touch only atomics and a futex, and the library is never unloaded.
        unsafe { libc::pthread_atfork(Some(before), Some(after), Some(in_child)) };
    }
}

extern "C" fn before() {
    std::mem::forget(LOCK.lock());
}

extern "C" fn after() {
    // SAFETY: this thread, or its copy in the child, has forgotten the guard in `before`.
    unsafe { LOCK.force_unlock() };
}

extern "C" fn in_child() {
    FORKS.fetch_add(1, Relaxed);
    after();
}
