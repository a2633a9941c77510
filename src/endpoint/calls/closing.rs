//! The ways in which the application ends a connection.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::waiting::{Deadline, wait_for};
use crate::endpoint::driver::Need;
use crate::endpoint::socket::LONGEST_CLOSE;
use crate::endpoint::threads::{self, Guard, Shared, io};
use crate::protocol::{Connection, MAX_DATAGRAM};
use crate::{Backlog, CloseReason, Error, ErrorKind, Result, net};

/// The most that IHMC's `send` leaves unsent.
const OLD_QUEUE_LIMIT: usize = 32 << 10;
/// A send queue that has not shrunk for this long has stalled.
const STALL: Duration = Duration::from_secs(2);

/// `linger` overrides the configured time.
pub fn close(guard: &mut Guard<'_>, linger: Option<Duration>) {
    guard.close(net::now(), linger);
    hand_back(guard);
}

/// Leaves the socket and any corked messages to the threads, since the caller will not return.
fn hand_back(guard: &mut Guard<'_>) {
    io::recall_receiver(guard);
    io::uncork(guard);
}

pub fn drain(shared: &Shared, timeout: Option<Duration>) -> Result<()> {
    let (mut guard, mut deadline) = (shared.lock()?, Deadline::after(timeout));
    let down_to = |limit| Need::Drain(limit + 2 * MAX_DATAGRAM);
    let own_limit = guard.connection().map_or(0, Connection::send_queue_limit);
    wait_for(&mut guard, down_to(own_limit), &mut deadline)?;
    // Our queue grows past IHMC's on a fast link. Small messages can fill it without blocking, and
    // must not make a close hang on a dead peer, so that part is awaited only while it shrinks.
    let unsent = |guard: &Guard<'_>| guard.connection().map(|it| it.stats().unsent.bytes);
    loop {
        let (before, left) = (unsent(&guard), deadline.left().unwrap_or(STALL));
        let mut slice = Deadline::after(Some(left.min(STALL)));
        let outcome = wait_for(&mut guard, down_to(OLD_QUEUE_LIMIT), &mut slice);
        if outcome.is_ok() || left < STALL {
            return outcome;
        }
        if unsent(&guard) == before {
            return Ok(());
        }
    }
}

pub fn wait_closed(shared: &Shared, timeout: Option<Duration>) -> Result<Backlog> {
    let mut guard = shared.lock()?;
    wait_for(&mut guard, Need::Finish, &mut Deadline::after(timeout))?;
    if !guard.is_finished() {
        guard.check_held()?;
    }
    Ok(guard.health(net::now()).backlog)
}

pub fn abort(shared: &Shared) -> Result<()> {
    let mut guard = shared.lock()?;
    if guard.ended() == Some(CloseReason::Aborted) && guard.is_finished() {
        return Err(Error::new(ErrorKind::WrongState, "the connection is aborted already"));
    }
    guard.abort_silently(net::now(), aborted());
    guard.close_socket();
    await_port(&mut guard);
    Ok(())
}

pub fn abort_and_tell_peer(shared: &Shared) -> Result<()> {
    let mut guard = shared.lock()?;
    guard.abort(net::now(), CloseReason::Aborted, Some(aborted()));
    close_unused_socket(&mut guard);
    Ok(())
}

/// Closes, wakes the blocked calls, and waits for the threads. Callbacks still run meanwhile,
/// since the one for an unreachable peer may be all that ends the wait.
pub fn release(shared: &Arc<Shared>) {
    let Ok(mut guard) = shared.lock() else {
        // In a forked child the threads are gone, and any state may be half changed.
        return mem::forget(Arc::clone(shared));
    };
    if guard.release(net::now(), None) {
        hand_back(&mut guard);
        close_unused_socket(&mut guard);
        threads::join(shared, &mut guard);
        let callbacks = mem::take(guard.callbacks());
        drop(guard);
        drop(callbacks);
    }
}

/// Waits for the port of a connection that has ended and has nothing left to send.
pub fn await_port(guard: &mut Guard<'_>) {
    _ = wait_for(guard, Need::Finish, &mut Deadline::after(Some(LONGEST_CLOSE)));
}

/// A handle that never connected may have no transmitter to do this.
fn close_unused_socket(guard: &mut Guard<'_>) {
    if guard.connection().is_none() {
        guard.close_socket();
    }
}

fn aborted() -> Error {
    Error::new(ErrorKind::Aborted, "the connection was aborted")
}
