//! The lock for what all handles share. A child that inherited it locked could never take it, so a
//! `fork` waits for it.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::net::lock::{Mutex, MutexGuard};

static LOCK: Mutex<()> = Mutex::new(());

/// Holds every `fork` off. Keep it only for a moment, and never while the application's code runs.
pub fn hold_off() -> MutexGuard<'static, ()> {
    // Not a `Once`, which a child could inherit half run.
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.swap(true, Ordering::Relaxed) {
        // SAFETY: the handlers touch only a futex, and the library is never unloaded.
        unsafe { libc::pthread_atfork(Some(before), Some(after), Some(after)) };
    }
    LOCK.lock()
}

extern "C" fn before() {
    std::mem::forget(LOCK.lock());
}

extern "C" fn after() {
    // SAFETY: this thread, or its copy in the child, has forgotten the guard in `before`.
    unsafe { LOCK.force_unlock() };
}
