//! What a listener's handle shares with its threads and its connections.
//!
//! A connection may take this lock while it holds its own, so never do the reverse.

use std::mem;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

use super::backlog::{AcceptQueue, Slot};
use super::config::{ListenerConfig, Snapshot};
use super::table::Table;
use crate::endpoint::calls::waiting::Deadline;
use crate::endpoint::calls::{closing, silence};
use crate::endpoint::deadlock::{self, Owner};
use crate::endpoint::driver::Lease;
use crate::endpoint::socket::Socket;
use crate::endpoint::threads::Shared;
use crate::net::{self, Descriptor, Flag, Process, Stack};
use crate::settings::PreSharedKey;
use crate::sync::{self, lock};
use crate::time::Time;
use crate::{CloseReason, Error, ErrorKind, Result};

/// How long the peer of a connection that nobody accepted is given to learn that it is closed.
const UNACCEPTED_LINGER: Duration = Duration::from_secs(1);
/// How long closing waits to hear from clients that were just accepted, so that on a fast link
/// the port is free when it returns.
const CONFIRMATION_WAIT: Duration = Duration::from_millis(250);

#[derive(Clone, Copy)]
pub enum Worker {
    /// Answers handshakes, and carries the data of the connections that share the port.
    Network,
    /// Reads files for the other. It runs only if there are any.
    Files,
}

pub struct SharedListener {
    process: Process,
    state: Mutex<ListenerState>,
    /// Wakes accepts, and those who wait for a thread to end.
    changed: Condvar,
    /// Wakes the file thread.
    files_wanted: Condvar,
    /// Wakes the network thread.
    waker: OnceLock<Flag>,
    event_flag: OnceLock<Flag>,
    /// Held while reading a file or binding, which must not happen under `state`.
    preparing: Mutex<()>,
}

pub struct ListenerState {
    config: Arc<ListenerConfig>,
    identifier: Option<String>,
    /// Before listening, only a carrier. Gone once the handle is closed.
    socket: Option<Arc<Socket>>,
    /// Whether the socket is a carrier, whose code the network thread may be in.
    is_carried: bool,
    /// Why accepts fail from now on.
    closed: Option<Error>,
    queue: AcceptQueue,
    table: Table,
    /// Connections that nobody accepted, while they close.
    abandoned: Vec<Arc<Shared>>,
    handles: [Option<JoinHandle<()>>; 2],
    is_running: [bool; 2],
    /// The network thread's request to the file thread, and the answer.
    wants_snapshot: bool,
    snapshot: Option<Snapshot>,
    /// Whether the network thread has found that it may transmit, and is not done yet.
    is_answering: bool,
}

impl ListenerState {
    pub fn config(&self) -> &Arc<ListenerConfig> {
        &self.config
    }

    pub fn identifier(&mut self) -> &mut Option<String> {
        &mut self.identifier
    }

    pub fn socket(&self) -> Option<&Arc<Socket>> {
        self.socket.as_ref()
    }

    pub fn table(&mut self) -> &mut Table {
        &mut self.table
    }

    pub fn is_listening(&self) -> bool {
        self.closed.is_none() && self.is_serving()
    }

    /// Whether the port is open, which it may be for a while after a close.
    pub fn is_serving(&self) -> bool {
        self.is_running[Worker::Network as usize]
    }

    pub fn is_full(&self) -> bool {
        self.closed.is_some() || self.queue.len() >= self.config.base().listen_backlog
    }

    pub fn claim_slot(&self) -> Option<Slot> {
        self.queue.claim()
    }

    pub fn check_open(&self) -> Result<()> {
        self.closed.clone().map_or(Ok(()), Err)
    }

    /// Whether the key directory must be watched although no handshake comes.
    pub fn watches_keys(&self) -> bool {
        let config = self.config.base();
        config.end_revoked_connections && config.has_key_directory() && self.table.has_keyed()
    }

    fn needs_file_thread(&self) -> bool {
        self.closed.is_none() || self.watches_keys()
    }
}

impl SharedListener {
    pub fn new(carrier: Option<Arc<Socket>>) -> Arc<Self> {
        let state = ListenerState {
            config: Arc::new(ListenerConfig::from_environment()),
            identifier: None,
            is_carried: carrier.is_some(),
            socket: carrier,
            closed: None,
            queue: AcceptQueue::default(),
            table: Table::default(),
            abandoned: Vec::new(),
            handles: Default::default(),
            is_running: [false; 2],
            wants_snapshot: false,
            snapshot: None,
            is_answering: false,
        };
        Arc::new(Self {
            process: Process::current(),
            state: Mutex::new(state),
            changed: Condvar::new(),
            files_wanted: Condvar::new(),
            waker: OnceLock::new(),
            event_flag: OnceLock::new(),
            preparing: Mutex::new(()),
        })
    }

    /// Locks for a call of the application, which may come from a forked child.
    pub fn lock(&self) -> Result<MutexGuard<'_, ListenerState>> {
        self.process.check().map(|()| self.enter())
    }

    /// Locks for one of the library's threads.
    pub fn enter(&self) -> MutexGuard<'_, ListenerState> {
        lock(&self.state)
    }

    /// Keeps the configuration from changing, without holding up the network thread.
    pub fn prepare(&self) -> Result<MutexGuard<'_, ()>> {
        self.process.check().map(|()| lock(&self.preparing))
    }

    pub fn waker(&self) -> Result<&Flag> {
        Flag::once(&self.waker)
    }

    pub fn event_descriptor(&self) -> Result<Descriptor<'_>> {
        let state = self.lock()?;
        let flag = Flag::once(&self.event_flag)?;
        self.announce(&state);
        Ok(flag.descriptor())
    }

    fn announce(&self, state: &ListenerState) {
        match self.event_flag.get() {
            Some(flag) if state.closed.is_some() || state.queue.len() > 0 => flag.raise(),
            Some(flag) => flag.lower(),
            None => {}
        }
    }

    fn wake_network_thread(&self) {
        self.waker.get().inspect(|waker| waker.raise());
    }

    // Configuration and files.

    /// Call it while holding [`Self::prepare`].
    pub fn set_config(&self, config: ListenerConfig) {
        let mut state = self.enter();
        state.config = Arc::new(config);
        if state.snapshot.take().is_some() {
            state.wants_snapshot = true;
        }
        self.files_wanted.notify_one();
    }

    /// Lets the network thread transmit for as long as the lease lasts, except in radio silence.
    pub fn permit_answer(self: &Arc<Self>) -> Option<Lease> {
        let mut state = self.enter();
        state.is_answering = !state.config.base().settings.radio_silence;
        state.is_answering.then(|| {
            self.lease(|listener| {
                let mut state = listener.enter();
                state.is_answering = false;
                if state.config.base().settings.radio_silence {
                    listener.changed.notify_all();
                }
            })
        })
    }

    /// Gives every connection the listener's new `RadioSilence`, and waits for their last datagrams.
    pub fn spread_radio_silence(&self, is_silent: bool) {
        let is_late = |state: &mut ListenerState| is_silent && state.is_answering;
        let limit = Some(silence::LONGEST_NOTICE);
        let all = sync::wait_while(&self.changed, self.enter(), limit, is_late).table.all_opened();
        for connection in &all {
            _ = connection.configure(|config| {
                config.settings.radio_silence = is_silent;
                Ok(())
            });
        }
        let mut deadline = silence::notice_deadline();
        all.iter().for_each(|connection| silence::await_quiet(connection, &mut deadline));
    }

    pub fn request_snapshot(&self) {
        self.enter().wants_snapshot = true;
        self.files_wanted.notify_one();
    }

    /// The file thread's wait. Tells whether a snapshot is wanted; `None` ends the thread.
    pub fn await_file_work(&self, key_check: Time) -> Option<bool> {
        let mut state = self.enter();
        while state.needs_file_thread() {
            let left = state.watches_keys().then(|| key_check - net::now());
            if state.wants_snapshot || left == Some(Duration::ZERO) {
                return Some(mem::take(&mut state.wants_snapshot));
            }
            state = sync::wait(&self.files_wanted, state, left);
        }
        // In the same hold of the lock, or a listener that reopens would count on this thread.
        self.note_ended(&mut state, Worker::Files);
        None
    }

    pub fn deliver_snapshot(&self, snapshot: Snapshot) {
        self.enter().snapshot = Some(snapshot);
        self.wake_network_thread();
    }

    pub fn take_snapshot(&self) -> Option<Snapshot> {
        self.enter().snapshot.take()
    }

    /// Ends the connections whose key is gone, if the configuration asks for that.
    pub fn end_revoked(&self, is_certain: bool) {
        let revoked = self.take_revoked(&mut self.enter(), is_certain);
        revoked.into_iter().for_each(end_revoked);
    }

    fn take_revoked(
        &self,
        state: &mut ListenerState,
        is_certain: bool,
    ) -> Vec<(Arc<Shared>, String)> {
        let revoked = state.table.take_revoked(state.config.base(), is_certain);
        revoked.iter().for_each(|(connection, _)| state.queue.remove(connection));
        self.announce(state);
        revoked
    }

    // Threads.

    /// Does nothing if it is running.
    pub fn start_file_thread(&self, body: impl FnOnce() + Send + 'static) -> Result<()> {
        self.start(&mut self.enter(), Worker::Files, body)
    }

    /// Fails if the listener was closed while the socket was being bound.
    pub fn start_listening(
        &self,
        socket: &Arc<Socket>,
        body: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        let mut state = self.enter();
        state.check_open()?;
        self.start(&mut state, Worker::Network, body)?;
        state.socket = Some(Arc::clone(socket));
        Ok(())
    }

    fn start(
        &self,
        state: &mut ListenerState,
        worker: Worker,
        body: impl FnOnce() + Send + 'static,
    ) -> Result<()> {
        if !state.is_running[worker as usize] {
            let name = ["mocket-listen", "mocket-files"][worker as usize];
            let handle = deadlock::spawn(Owner::of(self), name, Stack::Small, body)?;
            state.handles[worker as usize] = Some(handle);
            state.is_running[worker as usize] = true;
        }
        Ok(())
    }

    pub fn note_ended(&self, state: &mut ListenerState, worker: Worker) {
        state.is_running[worker as usize] = false;
        self.changed.notify_all();
    }

    /// Waits for a thread to end, as long as it has no reason to go on, and up to the time-out.
    fn join(
        &self,
        worker: Worker,
        timeout: Option<Duration>,
        is_needed: fn(&ListenerState) -> bool,
    ) {
        deadlock::wait_unless_ring(Owner::of(self), || {
            let is_ending =
                |state: &mut ListenerState| state.is_running[worker as usize] && !is_needed(state);
            let mut state = sync::wait_while(&self.changed, self.enter(), timeout, is_ending);
            let has_ended = !state.is_running[worker as usize];
            let handle = state.handles[worker as usize].take_if(|_| has_ended);
            drop(state);
            handle.map(JoinHandle::join);
        });
    }

    /// Lets the network thread see whether it is still needed, and waits for it if it is not.
    fn join_network_thread(&self) {
        let state = self.enter();
        // The application may destroy its carrier next, so that wait has no limit.
        let (is_closed, limit) =
            (state.closed.is_some(), (!state.is_carried).then_some(CONFIRMATION_WAIT));
        drop(state);
        if is_closed {
            self.wake_network_thread();
            self.join(Worker::Network, limit, |it| it.closed.is_none() || it.table.has_routes());
        }
    }

    // Listening and accepting.

    /// Makes a closed listener as good as new, with its settings.
    pub fn reopen(&self) -> Result<()> {
        let mut state = self.enter();
        // A closed carrier is gone.
        if state.closed.is_none() || state.is_carried {
            return state.check_open();
        }
        if state.is_serving() {
            let message = "the closed listener's port still serves its connections";
            return Err(Error::new(ErrorKind::WrongState, message));
        }
        (state.closed, state.wants_snapshot, state.snapshot) = (None, false, None);
        state.table.forget_sockets();
        self.announce(&state);
        self.changed.notify_all();
        drop(state);
        self.release_abandoned();
        Ok(())
    }

    /// Port 0 names none.
    pub fn accept(&self, port: u16, timeout: Option<Duration>) -> Result<Arc<Shared>> {
        let mut deadline = Deadline::after(timeout);
        let mut state = self.lock()?;
        state.check_open()?;
        if !state.is_listening() {
            return Err(Error::new(ErrorKind::WrongState, "not listening"));
        }
        if port != 0 && state.is_carried {
            let message = "a listener on a carrier cannot name a connection's port";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        state.queue.start_waiting(port);
        let outcome = loop {
            if let Some(outcome) = take_or_offer(&mut state, port).transpose() {
                break outcome;
            }
            match deadline.left() {
                Some(Duration::ZERO) => {
                    break Err(Error::new(ErrorKind::TimedOut, "no connection came in time"));
                }
                left => state = sync::wait(&self.changed, state, left),
            }
        };
        state.queue.stop_waiting(port, timeout == Some(Duration::ZERO));
        self.announce(&state);
        outcome
    }

    /// Hands a new connection to `accept`.
    pub fn admit(&self, connection: Arc<Shared>, named_port: u16, key: Option<PreSharedKey>) {
        self.enqueue(&connection, |state| {
            state.queue.push(Arc::clone(&connection), named_port);
            state.table.add_opened(&connection);
            key.into_iter().for_each(|key| state.table.add_keyed(&connection, key));
        });
    }

    pub fn put_back(&self, connection: Arc<Shared>, named_port: u16) {
        self.enqueue(&connection, |state| {
            state.queue.put_back(Arc::clone(&connection), named_port)
        });
    }

    fn enqueue(&self, connection: &Shared, push: impl FnOnce(&mut ListenerState)) {
        let mut state = self.enter();
        if state.closed.is_some() {
            drop(state);
            connection.enter().release(net::now(), Some(UNACCEPTED_LINGER));
            return;
        }
        push(&mut state);
        // A call may have removed the key during the handshake. The file thread sees to the others.
        let is_watched = state.config.base().has_key_directory();
        let revoked = if is_watched { Vec::new() } else { self.take_revoked(&mut state, true) };
        self.announce(&state);
        drop(state);
        self.changed.notify_all();
        self.files_wanted.notify_one();
        revoked.into_iter().for_each(end_revoked);
    }

    /// Makes the network thread pass a client's datagrams on, unless the id is taken. The
    /// listener's port stays open while any such lease lasts.
    pub fn route(self: &Arc<Self>, id: u32, to: &Arc<Shared>) -> Result<Lease> {
        if !self.enter().table.add_route(id, to) {
            return Err(Error::new(ErrorKind::Bind, "its id is in use on the shared port"));
        }
        Ok(self.lease(move |listener| {
            listener.enter().table.remove_route(id);
            listener.join_network_thread();
        }))
    }

    /// Keeps the listener's port open for a client that may ask again until then. Otherwise a
    /// close right after an accept could strand it.
    pub fn await_client(self: &Arc<Self>, id: u32, of: &Arc<Shared>, until: Time) -> Lease {
        self.enter().table.add_unheard(id, of, until);
        self.lease(move |listener| {
            let mut state = listener.enter();
            state.table.remove_unheard(id);
            if state.closed.is_some() {
                listener.wake_network_thread();
            }
        })
    }

    fn lease(self: &Arc<Self>, end: impl Fn(&Self) + Send + 'static) -> Lease {
        struct OnDrop<F: Fn()>(F);
        impl<F: Fn()> Drop for OnDrop<F> {
            fn drop(&mut self) {
                (self.0)();
            }
        }
        let listener = Arc::clone(self);
        Box::new(OnDrop(move || end(&listener)))
    }

    // Closing.

    pub fn close(&self) -> Result<()> {
        self.process.check()?;
        self.stop_accepting(Error::new(ErrorKind::Closed, "the listener is closed"));
        self.join_network_thread();
        self.join(Worker::Files, Some(CONFIRMATION_WAIT), ListenerState::needs_file_thread);
        Ok(())
    }

    pub fn stop_accepting(&self, reason: Error) {
        let mut state = self.enter();
        state.closed.get_or_insert(reason);
        let (socket, unaccepted) = (state.socket.take(), state.queue.drain());
        self.announce(&state);
        drop(state);
        self.changed.notify_all();
        self.files_wanted.notify_one();
        drop(socket);
        unaccepted.iter().for_each(|it| closing::close(&mut it.enter(), Some(UNACCEPTED_LINGER)));
        self.enter().abandoned.extend(unaccepted);
    }

    pub fn release(self: &Arc<Self>) {
        match self.close() {
            Ok(()) => self.release_abandoned(),
            // In a forked child the threads are gone, and any state may be half changed.
            Err(_) => mem::forget(Arc::clone(self)),
        }
    }

    fn release_abandoned(&self) {
        let abandoned = mem::take(&mut self.enter().abandoned);
        abandoned.iter().for_each(closing::release);
    }
}

/// Takes a connection, or else makes sure that a handshake can finish for this accept.
fn take_or_offer(state: &mut ListenerState, port: u16) -> Result<Option<Arc<Shared>>> {
    state.check_open()?;
    if let Some(connection) = state.queue.take(port) {
        return Ok(Some(connection));
    }
    let config = state.config.base();
    let needs_socket =
        |it: &&Arc<Socket>| port != 0 && !(config.share_listener_port && port == it.port());
    let Some(listener) = state.socket.as_ref().filter(needs_socket) else {
        return state.queue.offer(port, || Ok(None)).map(|()| None);
    };
    let bind = || {
        let socket = listener.sibling(port, !config.disable_offload)?;
        Ok(socket.inspect(|socket| state.table.add_socket(socket)))
    };
    state.queue.offer(port, bind).map(|()| None)
}

fn end_revoked((connection, key): (Arc<Shared>, String)) {
    let failure =
        Error::new(ErrorKind::Security, format!("the pre-shared key {key:?} was revoked"));
    let mut guard = connection.enter();
    if let Some(peer) = guard.connection().map(|it| it.peer()).filter(|_| guard.ended().is_none()) {
        log::info!("ending the connection with {peer}: {failure}");
    }
    guard.abort(net::now(), CloseReason::Aborted, Some(failure));
}
