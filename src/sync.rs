//! What the library adds to `std::sync`.
//!
//! Poisoning is ignored: whoever panics under a lock ends the connection, and the other threads
//! need the lock to learn of that.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::net;

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits for a notification, but may come back without one. `None` sets no time-out.
pub fn wait<'a, T>(
    condvar: &Condvar,
    guard: MutexGuard<'a, T>,
    timeout: Option<Duration>,
) -> MutexGuard<'a, T> {
    match timeout {
        None => condvar.wait(guard).unwrap_or_else(PoisonError::into_inner),
        Some(time) => {
            let waited = condvar.wait_timeout(guard, time.min(net::LONGEST_WAIT));
            waited.unwrap_or_else(PoisonError::into_inner).0
        }
    }
}

/// Waits for as long as `condition` holds, up to the time-out.
pub fn wait_while<'a, T>(
    condvar: &Condvar,
    mut guard: MutexGuard<'a, T>,
    timeout: Option<Duration>,
    mut condition: impl FnMut(&mut T) -> bool,
) -> MutexGuard<'a, T> {
    let deadline = timeout.map(|timeout| net::now() + timeout);
    while condition(&mut guard) {
        match deadline.map(|deadline| deadline - net::now()) {
            Some(Duration::ZERO) => break,
            left => guard = wait(condvar, guard, left),
        }
    }
    guard
}

/// A field that tells a [`DropWatch`] when its owner is dropped, on whichever thread that is.
#[derive(Default)]
pub struct DropSignal(DropWatch);

#[derive(Clone, Default)]
pub struct DropWatch(Arc<(Mutex<bool>, Condvar)>);

impl DropSignal {
    pub fn watch(&self) -> DropWatch {
        self.0.clone()
    }
}

impl Drop for DropSignal {
    fn drop(&mut self) {
        let (is_dropped, changed) = &*self.0.0;
        *lock(is_dropped) = true;
        changed.notify_all();
    }
}

impl DropWatch {
    /// Returns once the signal has been dropped, or after the time-out.
    pub fn wait(&self, timeout: Option<Duration>) {
        let (is_dropped, changed) = &*self.0;
        drop(wait_while(changed, lock(is_dropped), timeout, |is_dropped| !*is_dropped));
    }
}
