//! Keeps the library usable in a forked child, which has its parent's memory and locks but none of
//! its other threads.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Condvar, Mutex, MutexGuard, Once};

use crate::sync::{self, lock};
use crate::{Error, ErrorKind, Result};

/// For what all handles share. A child could never take it if it inherited it locked.
static LOCK: Mutex<()> = Mutex::new(());
static SLEEPERS: Condvar = Condvar::new();
static FORKS: AtomicU32 = AtomicU32::new(0);

thread_local! {
    /// The lock while this thread forks. It has no destructor, so a thread that exits can fork too.
    static FORKING: Cell<Option<ManuallyDrop<MutexGuard<'static, ()>>>> = const { Cell::new(None) };
}

/// Holds every `fork` off. Keep it only for a moment, and never while logging or while the
/// application's code runs.
pub fn hold_off() -> MutexGuard<'static, ()> {
    watch();
    lock(&LOCK)
}

/// Sleeps while `condition` holds. It is looked at again after each [`wake_sleepers`].
pub fn sleep_while(mut condition: impl FnMut() -> bool) {
    drop(sync::wait_while(&SLEEPERS, hold_off(), None, |()| condition()));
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

super::sys::run_at_load!(watch);

/// Runs at load, so that the host's own fork handlers come later and run outside ours. It also runs
/// at first use, in case a static link has dropped that.
extern "C" fn watch() {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.load(Relaxed) && !IS_WATCHING.swap(true, Relaxed) {
        // Starts the clock, which a child must not inherit half started.
        super::now();
        super::sys::at_fork(before, after, in_child);
    }
}

extern "C" fn before() {
    FORKING.set(Some(ManuallyDrop::new(lock(&LOCK))));
}

extern "C" fn after() {
    drop(FORKING.take().map(ManuallyDrop::into_inner));
}

extern "C" fn in_child() {
    FORKS.fetch_add(1, Relaxed);
    after();
}
