//! The life of an opaque handle: calls may overlap, and freeing wakes them and waits for them.

use std::cell::Cell;
use std::ffi::c_int;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::arguments::non_null;
use super::error::{MOCKET_OK, Outcome, Returned, guard};
use crate::net::{Process, fork};

// `Shared::users` holds two flags and a count of the calls that are inside the handle.
/// The application has not freed the handle yet. Once this is clear, the last call frees it.
const OWNED: usize = 1;
/// A free is waiting for the other calls to return.
const FREEING: usize = 2;
const ONE_CALL: usize = 4;

thread_local! {
    static IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
}

/// Runs the application's code. A free from inside it does not wait for other calls, which may
/// themselves be waiting for it.
pub fn call_back<T>(callback: impl FnOnce() -> T) -> T {
    let outer = IN_CALLBACK.replace(true);
    let result = callback();
    IN_CALLBACK.set(outer);
    result
}

pub fn is_in_callback() -> bool {
    IN_CALLBACK.get()
}

/// The type that C sees as an incomplete struct. It is never made; its pointers lead to a `Target`.
pub trait Opaque: Sized {
    type Target: Send + Sync;
    /// The parameter's name in the header.
    const NAME: &str;

    /// Makes every blocked call return, and ends the target's work.
    fn release(target: &Self::Target);
}

struct Shared<T> {
    users: AtomicUsize,
    process: Process,
    target: T,
}

pub fn new<H: Opaque>(target: H::Target) -> *mut H {
    Box::into_raw(Box::new(Shared {
        users: AtomicUsize::new(OWNED),
        process: Process::current(),
        target,
    }))
    .cast()
}

/// Keeps the target alive for the length of a call.
pub struct Call<T>(NonNull<Shared<T>>);

/// # Safety
/// `handle` is null, or came from [`new`] and has not been freed.
#[inline]
pub unsafe fn enter<H: Opaque>(handle: *const H) -> Outcome<Call<H::Target>> {
    let shared: NonNull<Shared<H::Target>> = non_null(handle, H::NAME)?.cast();
    // SAFETY: the caller's promise.
    unsafe { shared.as_ref() }.users.fetch_add(ONE_CALL, Ordering::Relaxed);
    Ok(Call(shared))
}

/// Runs the body of an exported function on its handle, under [`guard`].
///
/// # Safety
/// As for [`enter`].
#[inline]
pub(super) unsafe fn with<H: Opaque, T: Returned>(
    handle: *const H,
    body: impl FnOnce(&H::Target) -> Outcome<T>,
) -> T {
    // SAFETY: the caller's promise.
    guard(|| body(&*unsafe { enter(handle) }?))
}

/// As [`with`], for a function that gives only `MOCKET_OK` or an error.
///
/// # Safety
/// As for [`enter`].
#[inline]
pub(super) unsafe fn act<H: Opaque>(
    handle: *const H,
    body: impl FnOnce(&H::Target) -> Outcome<()>,
) -> c_int {
    // SAFETY: the caller's promise.
    unsafe { with(handle, |target| body(target).map(|()| MOCKET_OK)) }
}

/// The whole body of an exported `_free`.
///
/// # Safety
/// As for [`enter`]; no call starts afterwards.
pub unsafe fn free<H: Opaque>(handle: *mut H) {
    if handle.is_null() {
        return;
    }
    guard(|| {
        // SAFETY: the caller's promise.
        let call = unsafe { enter(handle) }?;
        call.users().fetch_sub(OWNED, Ordering::AcqRel);
        H::release(&call);
        // A forked child inherits the count of its parent's calls, which never return here.
        if !is_in_callback() && call.shared().process.check().is_ok() {
            call.users().fetch_add(FREEING, Ordering::AcqRel);
            let is_used = || call.users().load(Ordering::Acquire) != FREEING + ONE_CALL;
            if is_used() {
                fork::sleep_while(is_used);
            }
        }
        Ok(())
    });
}

impl<T> Call<T> {
    fn shared(&self) -> &Shared<T> {
        // SAFETY: this call is counted, so the allocation lives.
        unsafe { self.0.as_ref() }
    }

    fn users(&self) -> &AtomicUsize {
        &self.shared().users
    }
}

impl<T> Deref for Call<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.shared().target
    }
}

impl<T> Drop for Call<T> {
    #[inline]
    fn drop(&mut self) {
        let others = self.users().fetch_sub(ONE_CALL, Ordering::AcqRel) - ONE_CALL;
        if others & !FREEING == 0 {
            // SAFETY: the allocation came from a box, and neither its owner nor a call is left.
            drop(unsafe { Box::from_raw(self.0.as_ptr()) });
        } else if others == FREEING + ONE_CALL {
            // The owner may free the handle at any moment now, so it is woken through a static.
            fork::wake_sleepers();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Barrier};

    use super::*;

    /// Releasing it meets a blocked call at the barrier.
    struct Gate;

    impl Opaque for Gate {
        type Target = Arc<Barrier>;
        const NAME: &str = "gate";

        fn release(barrier: &Arc<Barrier>) {
            barrier.wait();
        }
    }

    #[test]
    fn free_wakes_a_blocked_call_and_waits_for_it() {
        let barrier = Arc::new(Barrier::new(2));
        let gate = new::<Gate>(barrier.clone());
        let address = gate.expose_provenance();
        let caller = std::thread::spawn(move || {
            // SAFETY: the free starts only after the first meeting.
            let call = unsafe { enter::<Gate>(std::ptr::with_exposed_provenance(address)) };
            let call = call.unwrap();
            call.wait();
            call.wait();
            std::thread::sleep(std::time::Duration::from_millis(20));
        });
        barrier.wait();
        // SAFETY: freed once.
        unsafe { free(gate) };
        assert_eq!(Arc::strong_count(&barrier), 1);
        caller.join().unwrap();
    }

    #[test]
    fn free_inside_a_callback_leaves_the_rest_to_the_last_call() {
        let barrier = Arc::new(Barrier::new(1));
        let gate = new::<Gate>(barrier.clone());
        // SAFETY: not yet freed.
        let call = unsafe { enter(gate) }.unwrap();
        // SAFETY: freed once.
        call_back(|| unsafe { free(gate) });
        assert_eq!(Arc::strong_count(&barrier), 2);
        drop(call);
        assert_eq!(Arc::strong_count(&barrier), 1);
    }
}
