//! The receiver, the transmitter and the retransmit scanner: their loops, their sleep and their end.

use std::mem;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use super::line::LONGEST_LETTING_GO;
use super::shared::{Locked, Shared};
use super::waiting::{Awaited, Patience};
use crate::net::{self, Stack};
use crate::time::{Time, earliest};
use crate::{CloseReason, Error, ErrorKind, Result};

const AWAKE: Time = Time::ZERO;
const NEVER: Time = Time::from_nanos(u64::MAX);
/// The pause when a deadline has come but brought no work, so that no fault can spin a core.
const SHORTEST_IDLE_SLEEP: Duration = Duration::from_micros(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Receiver,
    Transmitter,
    Scanner,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Receiver, Self::Transmitter, Self::Scanner];

    fn spawn(self, shared: Arc<Shared>) -> Result<JoinHandle<()>> {
        let (name, stack) = match self {
            Self::Receiver => ("mocket-receive", Stack::Small),
            Self::Transmitter => ("mocket-transmit", Stack::Small),
            Self::Scanner => ("mocket-scan", Stack::Ordinary),
        };
        net::spawn(name, stack, move || {
            let mut core = shared.enter();
            match self {
                Self::Receiver => core.run_receiver(),
                Self::Transmitter => core.run_transmitter(),
                Self::Scanner => core.run_scanner(),
            }
        })
    }
}

#[derive(Default)]
pub struct Threads {
    handles: [Option<JoinHandle<()>>; Role::ALL.len()],
    /// When each thread will wake by itself.
    alarms: [Time; Role::ALL.len()],
}

impl Threads {
    pub fn is_asleep(&self, role: Role) -> bool {
        self.alarms[role as usize] != AWAKE
    }

    pub fn wakes_by(&self, role: Role, time: Time) -> bool {
        self.alarms[role as usize] <= time
    }
}

impl Shared {
    /// Starts the threads that are not running yet. They last until the connection ends.
    pub fn start_threads(self: &Arc<Self>, core: &mut Locked<'_>) -> Result<()> {
        for role in Role::ALL {
            let needed = role != Role::Receiver || core.route.is_none();
            if needed && core.threads.handles[role as usize].is_none() {
                core.threads.handles[role as usize] = Some(role.spawn(Arc::clone(self))?);
            }
        }
        Ok(())
    }

    /// Closes, wakes the blocked calls, and waits for the threads. Callbacks still run meanwhile,
    /// since the one for an unreachable peer may be all that ends the wait.
    pub fn release(self: &Arc<Self>) {
        let Ok(mut core) = self.lock() else {
            // In a forked child the threads are gone, and any state may be half changed.
            return mem::forget(Arc::clone(self));
        };
        if mem::replace(&mut core.released, true) {
            return;
        }
        if let Some(connection) = &mut core.connection {
            connection.stop_reading();
        }
        core.close(None);
        if core.connection.is_none() {
            core.end(CloseReason::Local, Error::new(ErrorKind::Closed, "the handle was freed"));
            core.give_up_line();
        }
        core.wake_everyone();

        let handles = mem::take(&mut core.threads.handles);
        if !handles.iter().flatten().any(net::is_this_thread) {
            // A thread that panicked has ended the connection and said why.
            core.unlocked(|| handles.into_iter().flatten().for_each(|handle| _ = handle.join()));
        }
        let callbacks = mem::take(&mut core.callbacks);
        drop(core);
        drop(callbacks);
    }

    /// Like [`Self::release`] for a connection that the application never saw, without waiting.
    pub fn abandon(&self, linger: Duration) {
        let mut core = self.enter();
        core.released = true;
        core.close(Some(linger));
    }
}

impl Locked<'_> {
    fn run_receiver(&mut self) {
        while self.ended.is_none() {
            self.receive_or_sleep();
        }
    }

    fn run_transmitter(&mut self) {
        while self.ended.is_none() || self.line.is_some() {
            let now = net::now();
            // Standing in for a scanner that is busy with a callback.
            if self.callbacks.running {
                self.run_timers(now);
            }
            let sent = self.transmit(now);
            self.settle();
            if sent {
                continue;
            }
            let due = self.transmitter_deadline();
            if self.ended.is_some() && due.is_none() && !self.outgoing.is_sending() {
                self.give_up_line();
            } else if self.ended.is_some() && due.is_none() {
                self.sleep(Role::Transmitter, Some(now + SHORTEST_IDLE_SLEEP));
            } else {
                self.sleep_after_work(Role::Transmitter, due, now);
            }
        }
    }

    fn run_scanner(&mut self) {
        while self.ended.is_none() {
            let now = net::now();
            self.run_timers(now);
            let sent = self.transmit_inline(now);
            self.settle();
            if self.callbacks.are_due() {
                self.run_callback();
            } else if self.ended.is_none() {
                let now = if sent { Time::ZERO } else { now };
                self.sleep_after_work(Role::Scanner, self.next_timer(), now);
            }
        }
    }

    fn run_timers(&mut self, now: Time) {
        if let Some(connection) = &mut self.connection {
            connection.on_timer(now);
        }
        self.advance_attempt(now);
        self.run_stream_timer(now);
        self.run_status_timer(now);
    }

    fn transmitter_deadline(&self) -> Option<Time> {
        let timer = if self.callbacks.running { self.next_timer() } else { None };
        earliest([self.next_transmit(), timer])
    }

    /// Wakes a thread only if it would sleep through its deadline.
    pub fn wake_threads(&mut self) {
        self.wake_transmitter();
        let due = if self.callbacks.are_due() { Some(Time::ZERO) } else { self.next_timer() };
        self.rouse_by(Role::Scanner, due);
    }

    pub fn wake_transmitter(&mut self) {
        self.rouse_by(Role::Transmitter, self.transmitter_deadline());
    }

    fn rouse_by(&mut self, role: Role, due: Option<Time>) {
        if due.is_some_and(|due| due < self.threads.alarms[role as usize]) {
            self.rouse(role);
        }
    }

    pub fn rouse(&mut self, role: Role) {
        self.threads.alarms[role as usize] = AWAKE;
        self.shared.beds[role as usize].notify_on_unlock(&self.guard);
    }

    /// Sleeps until `due`, having just done all that was due at `served`.
    fn sleep_after_work(&mut self, role: Role, due: Option<Time>, served: Time) {
        let stuck = due.is_some_and(|due| due <= served);
        self.sleep(role, if stuck { Some(served + SHORTEST_IDLE_SLEEP) } else { due });
    }

    pub fn sleep(&mut self, role: Role, until: Option<Time>) {
        let bed = &self.shared.beds[role as usize];
        self.threads.alarms[role as usize] = until.unwrap_or(NEVER);
        bed.wait(&mut self.guard, until.map(|until| until - net::now()));
        self.threads.alarms[role as usize] = AWAKE;
    }

    /// Waits for the port of a connection that has ended and has nothing left to send.
    pub fn await_finish(&mut self) {
        let mut patience = Patience::new(Some(LONGEST_LETTING_GO));
        while !self.is_finished() && self.wait(Awaited::Change, &mut patience).is_ok() {}
    }

    /// Lets go of the line, which frees the port and releases the receiver.
    pub fn give_up_line(&mut self) {
        let (line, route) = (self.line.take(), self.route.take());
        // A carrier takes long to let go, which only a program that moves has a reason to wait for.
        let waits = self.ended == Some(CloseReason::Suspended)
            || line.as_ref().is_some_and(|line| line.socket().is_some());
        self.lines_closing += u32::from(waits);
        self.unlocked(move || {
            if let Some(line) = line.filter(|_| route.is_none()) {
                line.stop_receiving();
                if waits {
                    line.close_last();
                }
            }
            drop(route);
        });
        self.lines_closing -= u32::from(waits);
        self.wake_everyone();
        self.update_event_flag();
    }
}
