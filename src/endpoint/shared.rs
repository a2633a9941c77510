//! The lock that a connection's handles and threads share, and what follows from each change
//! made under it.

use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};
use std::thread;

use super::core::Core;
use super::threads::Role;
use super::waiting::Awaited;
use crate::config::Config;
use crate::net::lock::{Condvar, Mutex, MutexGuard};
use crate::net::{Flag, Process};
use crate::protocol::{Connection, Notice};
use crate::{CloseReason, Error, ErrorKind, Result, State};

pub struct Shared {
    pub process: Process,
    core: Mutex<Core>,
    /// Where each of the connection's threads sleeps.
    pub beds: [Condvar; Role::ALL.len()],
    /// Where the application's calls sleep, by what they wait for.
    pub queues: [Condvar; Awaited::ALL.len()],
    pub event_flag: OnceLock<Flag>,
    /// Held while a new configuration is worked out, which may read a file and so must not
    /// happen under `core`.
    configuring: Mutex<()>,
    /// Held through a write to the stream, which lets go of `core` while it waits for room.
    pub stream_writer: Mutex<()>,
}

impl Shared {
    pub fn new(core: Core) -> Arc<Self> {
        Arc::new(Self {
            process: Process::current(),
            core: Mutex::new(core),
            beds: Default::default(),
            queues: Default::default(),
            event_flag: OnceLock::new(),
            configuring: Mutex::new(()),
            stream_writer: Mutex::new(()),
        })
    }

    /// Locks for a call of the application, which may come from a forked child.
    pub fn lock(&self) -> Result<Locked<'_>> {
        self.process.check()?;
        Ok(self.enter())
    }

    /// Locks for one of the library's threads.
    pub fn enter(&self) -> Locked<'_> {
        Locked { shared: self, guard: self.core.lock(), was_panicking: thread::panicking() }
    }

    /// Keeps whatever `change` did to the configuration, even if it also reports a fault.
    pub fn configure(&self, change: impl FnOnce(&mut Config) -> Result<()>) -> Result<()> {
        self.process.check()?;
        let _turn = self.configuring.lock();
        let mut config = self.enter().config.clone();
        let mut result = change(&mut config);
        let mut core = self.enter();
        if core.state() != State::New {
            result = config.keep_security_of(&core.config).and(result);
        }
        if let Some(line) = &core.line
            && config.disable_offload != core.config.disable_offload
            && core.route.is_none()
        {
            line.set_offload(!config.disable_offload);
        }
        core.config = config;
        core.apply_config();
        core.settle();
        result
    }
}

/// The held lock. Whoever changes the protocol's state calls [`Self::settle`] before letting go.
pub struct Locked<'a> {
    pub shared: &'a Shared,
    pub guard: MutexGuard<'a, Core>,
    was_panicking: bool,
}

impl Locked<'_> {
    /// Runs a system call or the application's code. Anything may have changed afterwards.
    pub fn unlocked<T>(&mut self, work: impl FnOnce() -> T) -> T {
        MutexGuard::unlocked(&mut self.guard, work)
    }

    /// Acts on the protocol's notices, and wakes exactly those who now have something to do.
    pub fn settle(&mut self) {
        self.follow_moves();
        while let Some(notice) = self.connection.as_mut().and_then(Connection::poll_notice) {
            self.act_on(notice);
        }
        self.wake_threads();
        self.wake_callers();
        self.update_event_flag();
    }

    fn act_on(&mut self, notice: Notice) {
        match notice {
            Notice::Connected => {
                if let Some(attempt) = self.attempt.take() {
                    self.report_opening(attempt.success);
                }
                self.events.connected = true;
                self.wake(Awaited::Change);
            }
            Notice::PeerSilent { .. } | Notice::PeerSuspended { .. } | Notice::PeerBack { .. } => {
                self.events.peer.push(notice);
                self.callbacks.queue(notice);
            }
            Notice::Closed(reason) => {
                let failure = self.connection.as_ref().and_then(Connection::failure);
                let failure = failure
                    .unwrap_or_else(|| Error::new(ErrorKind::Closed, "the connection is closed"));
                if self.attempt.is_some() {
                    self.fail_connect(failure);
                } else {
                    self.end(reason, failure);
                }
            }
        }
    }

    /// Records the end. The transmitter then sends the last packets and gives up the line.
    pub fn end(&mut self, reason: CloseReason, failure: Error) {
        if self.ended.is_some() {
            return;
        }
        self.report_end();
        if self.attempt.take().is_some() {
            self.connection = None;
        }
        self.ended = Some(reason);
        self.failure = Some(failure);
        self.events.closed = Some(reason);
        self.wake_everyone();
    }

    /// Ends the connection at once, for a cause that the protocol cannot see.
    pub fn break_off(&mut self, reason: CloseReason, failure: Error) {
        self.end(reason, failure);
        self.outgoing.discard();
        if let Some(connection) = &mut self.connection {
            connection.abort_silently();
        }
        self.settle();
    }

    pub fn wake_everyone(&mut self) {
        Role::ALL.into_iter().for_each(|role| self.rouse(role));
        Awaited::ALL.into_iter().for_each(|awaited| self.wake(awaited));
    }
}

impl Deref for Locked<'_> {
    type Target = Core;

    fn deref(&self) -> &Core {
        &self.guard
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut Core {
        &mut self.guard
    }
}

impl Drop for Locked<'_> {
    /// A panic leaves work half done, and others would wait for it for ever.
    fn drop(&mut self) {
        if thread::panicking() && !self.was_panicking {
            let message = "the connection ended after a panic in the library or in a callback";
            let failure = Error::new(ErrorKind::ConnectionLost, message);
            let break_off = || self.break_off(CloseReason::Aborted, failure);
            if catch_unwind(AssertUnwindSafe(break_off)).is_err() {
                self.connection = None;
            }
            self.give_up_line();
        }
    }
}
