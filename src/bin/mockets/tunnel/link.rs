//! A Mockets connection and its lanes as futures. Each call is tried with no time-out, and again
//! after the connection's event for it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io::{self, Write};
use std::os::fd::BorrowedFd;
use std::rc::Rc;
use std::time::Duration;

use mockets::{ErrorKind, Event, Flow, LaneId, Message, Mocket, SendOptions};
use tokio::net::unix::pipe;
use tokio::sync::{Notify, SetOnce};
use tokio::task::{coop, spawn_blocking, spawn_local};
use tokio::time::timeout;

use super::log::Peer;
use super::protocol::{Reason, Request, is_tunnel};
use crate::connection::Connection;
use crate::failure::Failure;

pub const NOW: Option<Duration> = Some(Duration::ZERO);
/// After the end, how long lanes may go on handing over what has arrived.
pub const DRAIN_TIME: Duration = Duration::from_secs(1);
/// How long closing then tries to deliver what finished lanes have queued.
const LINGER_TIME: Duration = Duration::from_secs(1);
/// How long a peer that the library calls silent must stay so to be in an outage.
const OUTAGE_TIME: Duration = Duration::from_secs(2);
/// Each is a second in which something arrived.
const HEARINGS_FOR_PROOF: usize = 8;

/// The event descriptor of a connection or a listener.
pub struct Readiness(pipe::Receiver);

impl Readiness {
    /// It is only polled, never read, so it need not be a pipe.
    pub fn new(descriptor: BorrowedFd<'_>) -> io::Result<Self> {
        pipe::Receiver::from_owned_fd_unchecked(descriptor.try_clone_to_owned()?).map(Self)
    }

    /// Repeats `call` until it gives other than a time-out.
    pub async fn retry<T>(
        &self,
        call: impl Fn() -> mockets::Result<T>,
    ) -> io::Result<mockets::Result<T>> {
        loop {
            self.0.readable().await?;
            coop::consume_budget().await;
            let outcome = self.0.try_io(|| match call() {
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    Err(io::ErrorKind::WouldBlock.into())
                }
                outcome => Ok(outcome),
            });
            if let Ok(outcome) = outcome {
                return Ok(outcome);
            }
        }
    }
}

pub fn loop_failure(cause: io::Error) -> Failure {
    Failure::new(format!("the event loop has failed: {cause}"), "check `ulimit -n`")
}

#[derive(Default)]
struct LaneEvents {
    readable: Notify,
    writable: Notify,
}

pub struct Link {
    connection: Connection,
    lanes: RefCell<HashMap<LaneId, Rc<LaneEvents>>>,
    /// For the events that name no lane, apart from messages.
    changed: Notify,
    has_messages: Notify,
    has_room: Notify,
    has_no_lanes: Notify,
    is_silent: Cell<bool>,
    ended: SetOnce<()>,
}

impl Link {
    /// The link lives until its connection has ended.
    pub fn new(connection: Connection) -> io::Result<Rc<Self>> {
        let readiness = Readiness::new(connection.event_fd()?)?;
        let link = Rc::new(Self {
            connection,
            lanes: RefCell::default(),
            changed: Notify::new(),
            has_messages: Notify::new(),
            has_room: Notify::new(),
            has_no_lanes: Notify::new(),
            is_silent: Cell::new(false),
            ended: SetOnce::new(),
        });
        spawn_local(Rc::clone(&link).dispatch_events(readiness));
        Ok(link)
    }

    async fn dispatch_events(self: Rc<Self>, readiness: Readiness) {
        let wake = |lane, which: fn(&LaneEvents) -> &Notify| {
            self.lanes.borrow().get(&lane).inspect(|events| which(events).notify_waiters());
        };
        loop {
            let event = readiness.retry(|| self.connection.next_event(NOW)).await;
            match event.and_then(|event| Ok(event?)) {
                Ok(Event::Closed(_)) | Err(_) => return self.end(),
                Ok(Event::LaneReadable(lane)) => wake(lane, |events| &events.readable),
                Ok(Event::LaneWritable(lane)) => wake(lane, |events| &events.writable),
                Ok(Event::Message) => self.has_messages.notify_waiters(),
                Ok(Event::Writable) => self.has_room.notify_waiters(),
                Ok(event) => {
                    match event {
                        Event::PeerSilent(_) => self.is_silent.set(true),
                        Event::PeerBack(_) => self.is_silent.set(false),
                        _ => {}
                    }
                    self.changed.notify_waiters();
                }
            }
        }
    }

    /// Tells every task that waits on the link to give up.
    pub fn end(&self) {
        _ = self.ended.set(());
        for all in [&self.changed, &self.has_messages, &self.has_room] {
            all.notify_waiters();
        }
        for events in self.lanes.borrow().values() {
            events.readable.notify_waiters();
            events.writable.notify_waiters();
        }
    }

    pub async fn ended(&self) {
        self.ended.wait().await;
    }

    /// Lets the lanes wind up, and then closes the connection.
    pub async fn close(&self) {
        self.end();
        if !self.lanes.borrow().is_empty() {
            _ = timeout(DRAIN_TIME, self.has_no_lanes.notified()).await;
        }
        _ = self.connection.close_within(LINGER_TIME);
        let mocket = self.connection.share();
        _ = spawn_blocking(move || mocket.wait_closed(None)).await;
    }

    /// Sends a message about the whole tunnel, unless the peer is some other program.
    pub fn tell(&self, tag: u16, data: &[u8]) {
        let options = SendOptions::new().flow(Flow::ReliableUnsequenced).tag(tag);
        let options = options.priority(u8::MAX).enqueue_timeout(Duration::ZERO);
        if is_tunnel(self.connection.peer_application()) {
            _ = self.connection.send(data, &options);
        }
    }

    pub fn mocket(&self) -> &Mocket {
        &self.connection
    }

    pub fn peer(&self) -> Peer {
        Peer { address: self.connection.peer(), key: self.connection.key_name() }
    }

    pub fn is_silent(&self) -> bool {
        self.is_silent.get()
    }

    /// Waits until [`Self::is_silent`] is as given.
    pub async fn await_silence(&self, is_silent: bool) {
        while self.is_silent() != is_silent {
            self.changed.notified().await;
        }
    }

    /// Waits for a silence that is more than a few lost heartbeats.
    pub async fn await_outage(&self) {
        loop {
            self.await_silence(true).await;
            if timeout(OUTAGE_TIME, self.await_silence(false)).await.is_err() {
                return;
            }
        }
    }

    /// Waits until the peer has been heard so often that the network cannot be why another
    /// connection to it stays silent. False if the link ends first.
    pub async fn is_heard_for_long(&self) -> bool {
        let received = || self.connection.stats().wire_bytes_received;
        let mut hearings = 0;
        while hearings < HEARINGS_FOR_PROOF {
            let before = received();
            if timeout(Duration::from_secs(1), self.ended()).await.is_ok() {
                return false;
            }
            hearings += usize::from(received() > before);
        }
        true
    }

    pub async fn connected(&self) -> mockets::Result<()> {
        loop {
            match self.connection.finish_connect(NOW) {
                Err(error) if error.kind() == ErrorKind::TimedOut => self.changed.notified().await,
                outcome => return outcome,
            }
        }
    }

    /// The peer hears of the lane with its first message, or when a receive first waits.
    pub async fn open(self: &Rc<Self>, request: &Request, priority: u8) -> Result<Lane, Reason> {
        let label = request.to_string();
        let lane = self.retry(&self.has_room, || self.connection.open_lane(&label, priority, NOW));
        Ok(self.adopt(lane.await?))
    }

    pub async fn accept(self: &Rc<Self>) -> Result<Lane, Reason> {
        Ok(self.adopt(self.retry(&self.changed, || self.connection.accept_lane(NOW)).await?))
    }

    /// The next message outside the lanes.
    pub async fn receive(&self) -> Result<Message, Reason> {
        self.retry(&self.has_messages, || self.connection.receive(NOW)).await
    }

    fn adopt(self: &Rc<Self>, lane: mockets::Lane) -> Lane {
        let events = Rc::<LaneEvents>::default();
        self.lanes.borrow_mut().insert(lane.id(), Rc::clone(&events));
        Lane { lane, events, link: Rc::clone(self), is_finished: Cell::new(false) }
    }

    /// No event can slip in between the call and the wait, since all tasks share one thread.
    async fn retry<T>(
        &self,
        event: &Notify,
        mut call: impl FnMut() -> mockets::Result<T>,
    ) -> Result<T, Reason> {
        coop::consume_budget().await;
        loop {
            match call() {
                Err(error) if error.kind() == ErrorKind::TimedOut && !self.ended.initialized() => {
                    event.notified().await;
                }
                outcome => return outcome.map_err(|error| reason(&error)),
            }
        }
    }
}

fn reason(error: &mockets::Error) -> Reason {
    match error.reset_code() {
        Some(code) => Reason::from_code(code),
        None if error.kind() == ErrorKind::TooManyLanes => Reason::Overloaded,
        None => Reason::TunnelEnded,
    }
}

/// Unlike the library's lane, it is reset if it is dropped unfinished.
pub struct Lane {
    lane: mockets::Lane,
    events: Rc<LaneEvents>,
    link: Rc<Link>,
    is_finished: Cell<bool>,
}

impl Lane {
    pub fn id(&self) -> LaneId {
        self.lane.id()
    }

    pub fn link(&self) -> &Link {
        &self.link
    }

    pub fn request(&self) -> Option<Request> {
        Request::parse(self.lane.label())
    }

    pub fn priority(&self) -> u8 {
        self.lane.priority().unwrap_or(SendOptions::new().priority)
    }

    /// `None` once the peer has finished.
    pub async fn receive(&self) -> Result<Option<Message>, Reason> {
        let receive = || match self.lane.receive(NOW) {
            Err(error) if error.kind() == ErrorKind::Closed => Ok(None),
            outcome => outcome.map(Some),
        };
        self.link.retry(&self.events.readable, receive).await
    }

    /// A message that has arrived. An end or a failure is left for [`Self::receive`].
    pub fn try_receive(&self) -> Option<Message> {
        self.lane.receive(NOW).ok()
    }

    /// Skips all messages, and tells how the peer's direction ended.
    pub async fn ended(&self) -> Result<(), Reason> {
        while self.receive().await?.is_some() {}
        Ok(())
    }

    /// Tells how many bytes there was room for. A failure is left for [`Self::write_all`].
    pub fn try_write(&self, data: &[u8]) -> usize {
        self.write_now(data).unwrap_or(0)
    }

    pub async fn write_all(&self, mut data: &[u8]) -> Result<(), Reason> {
        while !data.is_empty() {
            data = &data[self.link.retry(&self.events.writable, || self.write_now(data)).await?..];
        }
        Ok(())
    }

    fn write_now(&self, data: &[u8]) -> mockets::Result<usize> {
        let written = self.lane.stream(NOW).write(data);
        written.map_err(|error| error.downcast().expect("a lane's stream fails with our errors"))
    }

    /// Sends a message that is not data.
    pub async fn say(&self, tag: u16, text: &str) -> Result<(), Reason> {
        let options = SendOptions::new().tag(tag).enqueue_timeout(Duration::ZERO);
        // An empty message would not be sent.
        let text = if text.is_empty() { "." } else { text };
        let send = || self.lane.send(text.as_bytes(), &options).map(drop);
        self.link.retry(&self.events.writable, send).await
    }

    pub fn finish(&self) {
        self.is_finished.set(true);
        _ = self.lane.finish();
    }

    /// Makes the peer's writes fail.
    pub fn stop(&self, reason: Reason) {
        _ = self.lane.stop(reason as u32);
    }

    /// Ends both directions at once, except that one that is finished is still delivered.
    pub fn abort(&self, reason: Reason) {
        if !self.is_finished.replace(true) {
            _ = self.lane.reset(reason as u32);
        }
        self.stop(reason);
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.abort(Reason::TunnelEnded);
        let mut lanes = self.link.lanes.borrow_mut();
        lanes.remove(&self.id());
        if lanes.is_empty() {
            self.link.has_no_lanes.notify_waiters();
        }
    }
}
