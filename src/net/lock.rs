//! Locks that still work in a forked child.
//!
//! Sleepers queue in the kernel. `parking_lot` queues them in one table for the whole process, where
//! a child would find its parent's threads, linked through stacks that it has since reused.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use lock_api::RawMutex as _;

pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Held, and others may be asleep on it.
const WANTED: u32 = 2;
/// Most holders let go sooner than a sleep would take.
const SPINS: usize = 100;

pub struct RawMutex(AtomicU32);

impl RawMutex {
    #[cold]
    fn contend(&self, deadline: Option<Instant>) -> bool {
        for _ in 0..SPINS {
            match self.0.load(Relaxed) {
                FREE if self.try_lock() => return true,
                WANTED => break,
                _ => std::hint::spin_loop(),
            }
        }
        self.lock_after_sleep(deadline)
    }

    /// Whoever an unlock may have woken must see to it that the next sleeper is woken too.
    fn lock_after_sleep(&self, deadline: Option<Instant>) -> bool {
        while self.0.swap(WANTED, Acquire) != FREE {
            if has_passed(deadline) {
                return false;
            }
            sleep_while(&self.0, WANTED, deadline);
        }
        true
    }
}

// SAFETY: only the thread that changes the word from `FREE` gets the lock.
unsafe impl lock_api::RawMutex for RawMutex {
    const INIT: Self = Self(AtomicU32::new(FREE));
    type GuardMarker = lock_api::GuardNoSend;

    #[inline]
    fn lock(&self) {
        if !self.try_lock() {
            self.contend(None);
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.0.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok()
    }

    #[inline]
    unsafe fn unlock(&self) {
        if self.0.swap(FREE, Release) == WANTED {
            wake(&self.0, 1);
        }
    }
}

// SAFETY: as above.
unsafe impl lock_api::RawMutexTimed for RawMutex {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_for(&self, timeout: Duration) -> bool {
        self.try_lock() || self.contend(Instant::now().checked_add(timeout))
    }

    fn try_lock_until(&self, deadline: Instant) -> bool {
        self.try_lock() || self.contend(Some(deadline))
    }
}

/// A condition variable for one mutex. It never wakes without cause, and notifying it costs no
/// system call while nobody waits.
#[derive(Debug, Default)]
pub struct Condvar {
    /// The low half counts the waiters, and the high half the notifications that found any.
    state: AtomicU64,
    /// What waiters sleep on. It changes after each such notification.
    signal: AtomicU32,
}

impl Condvar {
    pub const fn new() -> Self {
        Self { state: AtomicU64::new(0), signal: AtomicU32::new(0) }
    }

    /// Tells whether it was notified before the time-out. `None` waits for ever.
    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>, timeout: Option<Duration>) -> bool {
        self.wait_until(guard, timeout.and_then(|timeout| Instant::now().checked_add(timeout)))
    }

    pub fn wait_while<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: impl FnMut(&mut T) -> bool,
        deadline: Option<Instant>,
    ) {
        while condition(guard) && self.wait_until(guard, deadline) {}
    }

    fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, deadline: Option<Instant>) -> bool {
        let round = self.state.fetch_add(1, SeqCst) >> 32;
        let is_unnotified = |state: u64| state >> 32 == round;
        let mutex = raw(guard);
        // SAFETY: the guard holds the lock, stays borrowed, and gets it back below.
        unsafe { mutex.unlock() };
        let mut was_woken = false;
        loop {
            let signal = self.signal.load(SeqCst);
            if !is_unnotified(self.state.load(SeqCst)) || has_passed(deadline) {
                break;
            }
            was_woken |= sleep_while(&self.signal, signal, deadline);
        }
        if was_woken {
            mutex.lock_after_sleep(None);
        } else {
            mutex.lock();
        }
        let leave = |state| is_unnotified(state).then(|| state - 1);
        self.state.fetch_update(SeqCst, SeqCst, leave).is_err()
    }

    pub fn notify_all(&self) {
        if self.end_round() > 0 {
            wake(&self.signal, i32::MAX);
        }
    }

    /// Makes the waiters wake when the lock is let go, since they could do nothing sooner. Gives
    /// their number.
    pub fn notify_on_unlock<T>(&self, guard: &MutexGuard<'_, T>) -> usize {
        let waiters = self.end_round();
        if waiters > 0 {
            let (mutex, signal) = (&raw(guard).0, self.signal.as_ptr());
            mutex.store(WANTED, Relaxed);
            let (requeue, all) =
                (libc::FUTEX_REQUEUE | libc::FUTEX_PRIVATE_FLAG, i32::MAX as usize);
            // SAFETY: both words are live.
            unsafe { libc::syscall(libc::SYS_futex, signal, requeue, 0, all, mutex.as_ptr()) };
        }
        waiters
    }

    fn end_round(&self) -> usize {
        let next = |state: u64| (state as u32 > 0).then(|| (state | 0xffff_ffff).wrapping_add(1));
        let Ok(ended) = self.state.fetch_update(SeqCst, SeqCst, next) else { return 0 };
        self.signal.fetch_add(1, SeqCst);
        ended as u32 as usize
    }
}

fn raw<'a, T>(guard: &MutexGuard<'a, T>) -> &'a RawMutex {
    // SAFETY: only `wait_until` unlocks through it, and it locks again before the guard is used.
    unsafe { MutexGuard::mutex(guard).raw() }
}

fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| deadline <= Instant::now())
}

/// Tells whether another thread ended the sleep. A signal may end it early too.
fn sleep_while(word: &AtomicU32, value: u32, deadline: Option<Instant>) -> bool {
    let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
    let timeout = left.map(super::wait::timespec);
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    let wait = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the word is live, and the time-out is live or null.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), wait, value, timeout) == 0 }
}

fn wake(word: &AtomicU32, sleepers: i32) {
    let wake = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the kernel uses the address only as a name.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), wake, sleepers) };
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn threads_that_take_turns_miss_no_wake_up_and_each_is_counted_once() {
        const THREADS: usize = 6;
        // The turn, and the waiters that neither a notification nor a time-out has taken off.
        let (state, changed) = (Mutex::new((0, 0)), Condvar::new());
        let play = |me: usize| {
            let timeout = (me < 2).then_some(Duration::from_micros(20));
            for _ in 0..500 {
                let mut state = state.lock();
                while state.0 % THREADS != me {
                    state.1 += 1;
                    if !changed.wait(&mut state, timeout) {
                        state.1 -= 1;
                    }
                }
                state.0 += 1;
                assert_eq!(changed.notify_on_unlock(&state), std::mem::take(&mut state.1));
            }
        };
        thread::scope(|scope| (0..THREADS).for_each(|me| _ = scope.spawn(move || play(me))));
        assert_eq!(*state.lock(), (500 * THREADS, 0));
    }

    #[test]
    fn waits_end_at_their_time_outs() {
        let (mutex, timeout) = (Mutex::new(()), Duration::from_millis(5));
        let (mut guard, start) = (mutex.lock(), Instant::now());
        assert!(!Condvar::new().wait(&mut guard, Some(timeout)));
        assert!(mutex.try_lock_for(timeout).is_none());
        assert!(start.elapsed() >= 2 * timeout);
        drop(guard);
        assert!(mutex.try_lock_for(Duration::MAX).is_some());
    }
}
