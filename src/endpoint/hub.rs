//! What a listener's handle shares with its thread, and with the connections on its port.

use std::collections::HashMap;
use std::mem;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::Mocket;
use super::backlog::{AcceptQueue, Place};
use super::line::Line;
use super::listener::Listening;
use super::recipe::{Recipe, Step};
use super::shared::Shared;
use super::waiting::Patience;
use crate::net::dtls::{Context, Gate, Side};
use crate::net::lock::{Condvar, Mutex, MutexGuard};
use crate::net::{self, Flag, Process, Stack};
use crate::{Error, ErrorKind, Result};

/// How long the peer of a connection that nobody accepted is given to learn that it is closed.
const FAREWELL: Duration = Duration::from_secs(1);
/// How long closing waits to hear from clients that were just accepted, so that on a fast link
/// the port is free when it returns.
const CONFIRMATION_WAIT: Duration = Duration::from_millis(250);

pub struct Hub {
    process: Process,
    pub state: Mutex<HubState>,
    /// Wakes accepts, and those who wait for the thread to end.
    changed: Condvar,
    /// Wakes the thread.
    pub doorbell: OnceLock<Flag>,
    event_flag: OnceLock<Flag>,
    /// Held by calls that read a file or bind, which must not happen under `state`.
    preparing: Mutex<()>,
}

pub struct HubState {
    pub recipe: Recipe,
    pub identifier: Option<String>,
    /// Before listening, only a carrier. Gone once the handle is closed.
    pub line: Option<Arc<Line>>,
    /// Why accepts fail from now on.
    pub closed: Option<Error>,
    pub queue: AcceptQueue,
    /// The connections that share the line, by their peer's id.
    pub routes: HashMap<u32, Weak<Shared>>,
    /// Connections that nobody accepted, while they close.
    abandoned: Vec<Mocket>,
    thread: Option<JoinHandle<()>>,
    thread_is_running: bool,
    /// Whether the line is a carrier, whose code the thread may be in.
    is_carried: bool,
}

impl HubState {
    pub fn is_full(&self) -> bool {
        self.closed.is_some() || self.queue.len() >= self.recipe.config.listen_backlog
    }

    fn check_open(&self) -> Result<()> {
        self.closed.clone().map_or(Ok(()), Err)
    }
}

impl Hub {
    pub fn new(carrier: Option<Arc<Line>>) -> Arc<Self> {
        let state = HubState {
            recipe: Recipe::new(),
            identifier: None,
            is_carried: carrier.is_some(),
            line: carrier,
            closed: None,
            queue: AcceptQueue::default(),
            routes: HashMap::new(),
            abandoned: Vec::new(),
            thread: None,
            thread_is_running: false,
        };
        Arc::new(Self {
            process: Process::current(),
            state: Mutex::new(state),
            changed: Condvar::new(),
            doorbell: OnceLock::new(),
            event_flag: OnceLock::new(),
            preparing: Mutex::new(()),
        })
    }

    /// Locks for a call of the application, which may come from a forked child.
    pub fn lock(&self) -> Result<MutexGuard<'_, HubState>> {
        self.process.check().map(|()| self.state.lock())
    }

    pub fn configure(&self, step: Step) -> Result<()> {
        self.change_recipe(|recipe| recipe.add(step))
    }

    /// Keeps what `change` did even if it reports a fault, unless a listener cannot go along.
    pub fn change_recipe(&self, change: impl FnOnce(&mut Recipe) -> Result<()>) -> Result<()> {
        self.process.check()?;
        let _turn = self.preparing.lock();
        let mut recipe = self.state.lock().recipe.clone();
        let outcome = change(&mut recipe);
        let mut state = self.state.lock();
        if state.thread.is_some() {
            recipe.config.check_same_protection(&state.recipe.config)?;
        }
        state.recipe = recipe;
        outcome
    }

    pub fn listen(self: &Arc<Self>, host: Option<&str>, port: u16) -> Result<u16> {
        self.process.check()?;
        let _turn = self.preparing.lock();
        self.reopen()?;
        let state = self.state.lock();
        state.check_open()?;
        state.recipe.config.check()?;
        if state.thread.is_some() {
            return Err(Error::new(ErrorKind::WrongState, "listening already"));
        }
        let (carrier, offload) = (state.line.clone(), !state.recipe.config.disable_offload);
        let dtls_files = state.recipe.config.dtls.then(|| state.recipe.config.dtls_files.clone());
        drop(state);

        let dtls = dtls_files.map(|files| Context::load(Side::Server, &files)).transpose()?;
        Flag::once(&self.doorbell)?;
        let line = Line::bind(carrier, host, port, offload)?;
        line.socket().inspect(|socket| socket.report_destinations());
        let listening = Listening::new(Arc::clone(self), Arc::clone(&line), dtls.map(Gate::new))?;
        let mut state = self.state.lock();
        state.check_open()?;
        state.thread = Some(net::spawn("mocket-listen", Stack::Small, || listening.run())?);
        state.thread_is_running = true;
        Ok(state.line.insert(line).port())
    }

    /// Makes a closed listener as good as new, with its settings.
    fn reopen(&self) -> Result<()> {
        let mut state = self.state.lock();
        // A closed carrier is gone.
        if state.closed.is_none() || state.is_carried {
            return Ok(());
        }
        if state.thread_is_running {
            let message = "the closed listener's port still serves its connections";
            return Err(Error::new(ErrorKind::WrongState, message));
        }
        (state.closed, state.thread) = (None, None);
        let abandoned = mem::take(&mut state.abandoned);
        self.announce(&state);
        drop(state);
        drop(abandoned);
        Ok(())
    }

    /// Port 0 names none.
    pub fn accept(&self, port: u16, timeout: Option<Duration>) -> Result<Mocket> {
        let mut state = self.lock()?;
        state.check_open()?;
        if state.thread.is_none() {
            return Err(Error::new(ErrorKind::WrongState, "not listening"));
        }
        if port != 0 && state.is_carried {
            let message = "a listener on a carrier cannot name a connection's port";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        state.queue.start_waiting(port);
        let outcome = self.await_connection(&mut state, port, Patience::new(timeout));
        state.queue.stop_waiting(port, timeout == Some(Duration::ZERO));
        self.announce(&state);
        outcome
    }

    fn await_connection(
        &self,
        state: &mut MutexGuard<'_, HubState>,
        port: u16,
        mut patience: Patience,
    ) -> Result<Mocket> {
        loop {
            state.check_open()?;
            if let Some(connection) = state.queue.take(port) {
                return Ok(connection);
            }
            let HubState { queue, line, recipe: Recipe { config, .. }, .. } = &mut **state;
            queue.offer(port, || match line {
                Some(line) if port != 0 && !(config.share_listener_port && port == line.port()) => {
                    line.sibling(port, !config.disable_offload)
                }
                _ => Ok(None),
            })?;
            match patience.left() {
                Some(Duration::ZERO) => {
                    return Err(Error::new(ErrorKind::TimedOut, "no connection came in time"));
                }
                left => _ = self.changed.wait(state, left),
            }
        }
    }

    pub fn event_fd(&self) -> Result<BorrowedFd<'_>> {
        let state = self.lock()?;
        let flag = Flag::once(&self.event_flag)?;
        self.announce(&state);
        Ok(flag.as_fd())
    }

    fn announce(&self, state: &HubState) {
        match self.event_flag.get() {
            Some(flag) if state.closed.is_some() || state.queue.len() > 0 => flag.raise(),
            Some(flag) => flag.lower(),
            None => {}
        }
    }

    /// Hands a new connection to `accept`.
    pub fn admit(&self, connection: Mocket, place: &Place) {
        let mut state = self.state.lock();
        if state.closed.is_some() {
            drop(state);
            return connection.shared.abandon(FAREWELL);
        }
        state.queue.push(connection, place.port);
        self.announce(&state);
        self.changed.notify_all();
    }

    /// Makes the listener's thread pass a peer's datagrams on, unless the id is taken.
    pub fn route(self: &Arc<Self>, peer_id: u32, to: &Arc<Shared>) -> Option<Route> {
        let routes = &mut self.state.lock().routes;
        (!routes.contains_key(&peer_id)).then(|| {
            routes.insert(peer_id, Arc::downgrade(to));
            Route { hub: Arc::clone(self), peer_id }
        })
    }

    pub fn close(&self) -> Result<()> {
        self.process.check()?;
        self.stop_accepting(Error::new(ErrorKind::Closed, "the listener is closed"));
        self.await_thread();
        Ok(())
    }

    pub fn stop_accepting(&self, reason: Error) {
        let mut state = self.state.lock();
        state.closed.get_or_insert(reason);
        let (line, unaccepted) = (state.line.take(), state.queue.drain());
        self.announce(&state);
        self.changed.notify_all();
        drop(state);
        drop(line);
        unaccepted.iter().for_each(|connection| _ = connection.close_within(FAREWELL));
        self.state.lock().abandoned.extend(unaccepted);
    }

    pub fn release(self: &Arc<Self>) {
        if self.close().is_err() {
            // In a forked child the thread is gone, and any state may be half changed.
            return mem::forget(Arc::clone(self));
        }
        let abandoned = mem::take(&mut self.state.lock().abandoned);
        drop(abandoned);
    }

    /// Lets the thread see whether it is still needed, and waits for it if it is not.
    fn await_thread(&self) {
        let mut state = self.state.lock();
        if state.closed.is_none() {
            return;
        }
        self.doorbell.get().inspect(|doorbell| doorbell.raise());
        if !state.routes.is_empty() || state.thread.as_ref().is_none_or(net::is_this_thread) {
            return;
        }
        // The application may destroy its carrier next, so that wait has no limit.
        let limit = (!state.is_carried).then(|| Instant::now() + CONFIRMATION_WAIT);
        self.changed.wait_while(&mut state, |state| state.thread_is_running, limit);
        if !state.thread_is_running
            && let Some(thread) = state.thread.take()
        {
            drop(state);
            _ = thread.join();
        }
    }

    pub fn note_thread_ended(&self) {
        self.state.lock().thread_is_running = false;
        self.changed.notify_all();
    }
}

/// A connection's share in a listener's line. The line and its thread last while any share does.
pub struct Route {
    hub: Arc<Hub>,
    peer_id: u32,
}

impl Drop for Route {
    fn drop(&mut self) {
        self.hub.state.lock().routes.remove(&self.peer_id);
        self.hub.await_thread();
    }
}
