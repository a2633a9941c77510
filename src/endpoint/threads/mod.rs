//! The receiver, the transmitter and the retransmit scanner, around one driver behind one lock.

mod cork;
mod guard;
pub mod io;
mod probe_turns;
mod read_turn;

use std::mem;
use std::sync::Arc;

pub use guard::{Change, Guard, Role, Shared};
use probe_turns::PROBE_TURNS;
use read_turn::CALLERS_TURN;

use super::deadlock::{self, Owner};
use super::socket::CARRIER_TIMEOUT;
use crate::net::{self, Stack};
use crate::protocol::KeyPair;
use crate::time::Time;
use crate::{CloseReason, Result};

/// Starts those of the threads that are not running yet. They last until the connection ends.
pub fn start(shared: &Arc<Shared>, guard: &mut Guard<'_>, roles: &[Role]) -> Result<()> {
    for &role in roles {
        let (name, stack, run): (_, _, fn(&mut Guard<'_>)) = match role {
            Role::Receiver => ("mocket-receive", Stack::Small, run_receiver),
            Role::Transmitter => ("mocket-transmit", Stack::Small, run_transmitter),
            Role::Scanner => ("mocket-scan", Stack::Ordinary, run_scanner),
        };
        if let handle @ None = &mut guard.handles()[role as usize] {
            let (owner, shared) = (Owner::of(&**shared), Arc::clone(shared));
            *handle = Some(deadlock::spawn(owner, name, stack, move || run(&mut shared.enter()))?);
        }
    }
    Ok(())
}

/// Waits until the connection has ended and its threads with it.
pub fn join(shared: &Shared, guard: &mut Guard<'_>) {
    let handles = mem::take(guard.handles()).into_iter().flatten();
    // A thread that panicked has ended the connection and said why.
    let join = || handles.for_each(|handle| _ = handle.join());
    guard.unlocked(|| deadlock::wait_unless_ring(Owner::of(shared), join));
}

fn run_receiver(guard: &mut Guard<'_>) {
    while guard.ended().is_none() {
        let now = net::now();
        match (guard.socket_to_read().cloned(), guard.deadline(Role::Receiver)) {
            (Some(socket), Some(turn)) if turn <= now || guard.has_blocked_callers() => {
                io::read(guard, socket, |socket, buffer| socket.receive(buffer, CARRIER_TIMEOUT));
            }
            // A caller that reads again and again should not have to wake this thread each time.
            (socket, _) => {
                let next_look = socket.map(|_| now + CALLERS_TURN);
                guard.sleep(Role::Receiver, now, next_look);
                // Those callers have left the look at the timers to it.
                guard.with_change(Change::Anything);
            }
        }
    }
}

fn run_transmitter(guard: &mut Guard<'_>) {
    while guard.ended().is_none() || guard.binding().socket().is_some() {
        let now = net::now();
        if guard.timekeeper() == Role::Transmitter {
            serve_timers(guard, now);
        }
        if io::transmit(guard, now) {
            continue;
        }
        if guard.ended().is_some() && guard.next_batch().is_none() && !guard.is_sending() {
            guard.close_socket();
        } else {
            guard.sleep(Role::Transmitter, now, None);
        }
    }
}

fn run_scanner(guard: &mut Guard<'_>) {
    guard.set_timekeeper(Role::Scanner);
    while guard.ended().is_none() {
        let now = net::now();
        serve_timers(guard, now);
        let served = if io::try_transmit(guard, now) { Time::ZERO } else { now };
        if guard.has_callback_due() {
            run_callback(guard);
        } else if guard.needs_key_pair() {
            make_key_pair(guard);
        } else if guard.ended().is_none() {
            guard.sleep(Role::Scanner, served, None);
        }
    }
}

fn serve_timers(guard: &mut Guard<'_>, now: Time) {
    guard.on_timer(now);
    guard.space_probes(now, || PROBE_TURNS.take(now));
}

fn run_callback(guard: &mut Guard<'_>) {
    let Some((callback, silence)) = guard.callbacks().pop() else { return };
    if away_from_timers(guard, move || callback(silence)) {
        guard.abort(net::now(), CloseReason::PeerSilent, None);
    }
}

fn make_key_pair(guard: &mut Guard<'_>) {
    match away_from_timers(guard, || {
        net::seeded_rng().and_then(|mut rng| KeyPair::generate(&mut rng))
    }) {
        Ok(pair) => guard.set_key_pair(net::now(), &pair),
        Err(failure) => guard.abort(net::now(), CloseReason::Aborted, Some(failure)),
    }
}

/// Runs slow work on the scanner, with the lock let go and the transmitter serving the timers.
fn away_from_timers<T>(guard: &mut Guard<'_>, work: impl FnOnce() -> T) -> T {
    guard.set_timekeeper(Role::Transmitter);
    let result = guard.unlocked(work);
    guard.set_timekeeper(Role::Scanner);
    result
}
