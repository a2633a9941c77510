//! Keeps the library's threads from waiting for each other in a ring.
//!
//! Freeing a handle waits for its threads, and those threads run the application's code, which may
//! free other handles. The wait that would close a ring is left out.

use std::cell::Cell;
use std::sync::Mutex;
use std::thread::JoinHandle;

use crate::Result;
use crate::net::{self, Stack, fork};
use crate::sync::lock;

/// The connection or listener that a thread works for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owner(usize);

impl Owner {
    pub fn of<T>(shared: &T) -> Self {
        Self(std::ptr::from_ref(shared).addr())
    }
}

/// Whose threads are waiting for whose. Locked only while forks are held off.
static WAITS: Mutex<Vec<(Owner, Owner)>> = Mutex::new(Vec::new());

thread_local! {
    static OWNER: Cell<Option<Owner>> = const { Cell::new(None) };
}

pub fn spawn(
    owner: Owner,
    name: &str,
    stack: Stack,
    body: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>> {
    net::spawn(name, stack, move || {
        OWNER.set(Some(owner));
        body();
    })
}

/// Runs `wait`, which waits for the threads of `target`, unless those are waiting for this one.
pub fn wait_unless_ring(target: Owner, wait: impl FnOnce()) {
    // Nothing of ours waits for the application's own threads.
    let Some(waiter) = OWNER.get() else { return wait() };
    {
        let (_no_fork, mut waits) = (fork::hold_off(), lock(&WAITS));
        if leads_to(&waits, target, waiter) {
            return;
        }
        waits.push((waiter, target));
    }
    wait();
    let (_no_fork, mut waits) = (fork::hold_off(), lock(&WAITS));
    waits.extract_if(.., |wait| *wait == (waiter, target)).next();
}

fn leads_to(waits: &[(Owner, Owner)], from: Owner, to: Owner) -> bool {
    from == to || waits.iter().any(|&(waiter, next)| waiter == from && leads_to(waits, next, to))
}
