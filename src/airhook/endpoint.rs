//! An Airhook session on its own UDP socket, driven by one thread.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rand::RngExt;

use super::outbox::{Outbox, OwnedOutbox, check_length};
use super::packet::{LONGEST_PACKET, Packet};
use super::session::Session;
use crate::interface::{Ends, LocalEnd};
use crate::net::{self, Datagram, Flag, Process, ReceiveBatch, SendBatch, Stack, UdpSocket};
use crate::sync::{lock, wait_while};
use crate::time::Time;
use crate::{Error, ErrorKind, Result};

/// A send waits while this many messages are unconfirmed.
const MOST_UNCONFIRMED: usize = 1024;
/// Beyond this many unread messages, new ones are treated as lost, so the peer keeps them.
const MOST_UNREAD: usize = 4096;
/// Nobody answers the peer after a close, so the last confirmation is sent several times.
const LAST_CONFIRMATIONS: usize = 4;
const LAST_CONFIRMATION_SPACING: Duration = Duration::from_millis(10);
/// Fits the 576 bytes that every IPv4 host takes, and holds the longest header and message together.
const SMALLEST_MTU: usize = 548;

/// A session id that every peer can take: the original mishandles one with the top bit set.
pub fn random_session_id() -> Result<u32> {
    Ok(net::seeded_rng()?.random_range(1..1 << 31))
}

#[derive(Debug)]
pub enum Received {
    Message(Box<[u8]>),
    /// The length of a message that stays queued, since the caller has no room for it.
    TooLong(usize),
}

#[derive(Debug)]
struct State {
    session: Session,
    outbox: OwnedOutbox,
    unread: VecDeque<Box<[u8]>>,
    peer: Option<SocketAddr>,
    /// The address that the peer writes to, and so expects answers from.
    source: Option<IpAddr>,
    /// The largest packet that the route to the peer takes whole, once it is known.
    mtu: Option<usize>,
    closing: bool,
    stopped: bool,
    /// The lasting error that stopped the thread.
    failure: Option<Error>,
}

#[derive(Debug)]
struct Shared {
    socket: UdpSocket,
    state: Mutex<State>,
    /// Wakes the application's calls.
    changed: Condvar,
    /// Wakes the thread.
    work: Flag,
}

/// Any call may overlap any other. A time-out of `None` waits for ever.
#[derive(Debug)]
pub struct Endpoint {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
    process: Process,
}

impl Endpoint {
    /// Without a `peer`, the first address to send a valid packet becomes the peer.
    pub fn open(
        socket: UdpSocket,
        peer: Option<SocketAddr>,
        retransmit: Option<Duration>,
    ) -> Result<Self> {
        let mut session = Session::new(random_session_id()?);
        session.retransmit = retransmit.unwrap_or(session.retransmit);
        socket.report_destinations();
        let state = Mutex::new(State {
            session,
            outbox: OwnedOutbox::new(),
            unread: VecDeque::new(),
            peer: peer.map(net::destination),
            source: None,
            mtu: None,
            closing: false,
            stopped: false,
            failure: None,
        });
        let shared =
            Arc::new(Shared { socket, state, changed: Condvar::new(), work: Flag::new()? });
        let for_thread = Arc::clone(&shared);
        let thread = net::spawn("mockets-airhook", Stack::Small, move || for_thread.run())?;
        Ok(Self { shared, thread: Mutex::new(Some(thread)), process: Process::current() })
    }

    pub fn local_address(&self) -> SocketAddr {
        self.shared.socket.local_address()
    }

    /// Fails in a forked child, which must neither use the endpoint nor drop it.
    pub fn check_process(&self) -> Result<()> {
        self.process.check()
    }

    pub fn send(&self, message: &[u8], timeout: Option<Duration>) -> Result<()> {
        check_length(message.len())?;
        let has_room = |state: &State| state.outbox.unconfirmed() < MOST_UNCONFIRMED;
        let mut state = self.wait(timeout, |state| state.closing || has_room(state))?;
        if state.closing {
            return Err(state.why_closed());
        }
        if !has_room(&state) {
            return Err(Error::new(ErrorKind::TimedOut, "the send queue is full"));
        }
        if state.outbox.first_pending().is_none() {
            self.shared.work.raise();
        }
        state.outbox.push(message);
        Ok(())
    }

    pub fn receive(&self, longest: usize, timeout: Option<Duration>) -> Result<Received> {
        let mut state = self.wait(timeout, |state| state.stopped || !state.unread.is_empty())?;
        if let Some(message) = state.unread.front().filter(|message| message.len() > longest) {
            return Ok(Received::TooLong(message.len()));
        }
        match state.unread.pop_front() {
            Some(message) => Ok(Received::Message(message)),
            None if state.stopped => Err(state.why_closed()),
            None => Err(Error::new(ErrorKind::TimedOut, "no message has arrived")),
        }
    }

    /// Refuses further sends, waits until the peer has confirmed all messages, and stops. After a
    /// time-out the endpoint goes on trying, and this may be called again.
    pub fn close(&self, timeout: Option<Duration>) -> Result<()> {
        self.wait(None, |_| true)?.closing = true;
        self.shared.changed.notify_all();
        let is_done = |state: &State| state.stopped || state.outbox.unconfirmed() == 0;
        let state = self.wait(timeout, is_done)?;
        let unconfirmed = state.outbox.unconfirmed();
        if unconfirmed > 0 {
            let kind = if state.stopped { ErrorKind::Aborted } else { ErrorKind::TimedOut };
            let message = format!("the peer has not confirmed {unconfirmed} message(s)");
            return Err(state.failure.clone().unwrap_or(Error::new(kind, message)));
        }
        drop(state);
        self.stop();
        Ok(())
    }

    /// Gives up on unconfirmed messages, wakes all calls and ends the thread.
    pub fn stop(&self) {
        let mut state = lock(&self.shared.state);
        (state.closing, state.stopped) = (true, true);
        drop(state);
        self.shared.changed.notify_all();
        self.shared.work.raise();
        let thread = lock(&self.thread).take();
        _ = thread.map(JoinHandle::join);
    }

    /// Returns the lock once `is_ready` holds or the time-out has passed.
    fn wait(
        &self,
        timeout: Option<Duration>,
        is_ready: impl Fn(&State) -> bool,
    ) -> Result<MutexGuard<'_, State>> {
        self.check_process()?;
        let Shared { changed, state, .. } = &*self.shared;
        Ok(wait_while(changed, lock(state), timeout, |state| !is_ready(state)))
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Shared {
    fn run(&self) {
        if let Err(failure) = self.exchange_packets() {
            let mut state = lock(&self.state);
            (state.failure, state.closing, state.stopped) = (Some(failure), true, true);
            self.changed.notify_all();
        }
        self.repeat_last_confirmation();
    }

    /// Returns once the endpoint is stopped.
    fn exchange_packets(&self) -> Result<()> {
        let (mut incoming, mut outgoing) = (ReceiveBatch::new(), SendBatch::default());
        loop {
            self.socket.try_receive(&mut incoming)?;
            let (mut state, now) = (lock(&self.state), net::now());
            outgoing.clear();
            if state.stopped {
                return Ok(());
            }
            incoming.iter().for_each(|datagram| state.take_in(now, datagram));
            while state.next_transmit().is_some_and(|due| due <= now) {
                state.transmit(now, &self.socket, &mut outgoing);
            }
            let timeout = state.next_transmit().map(|due| due - now);
            drop(state);
            self.changed.notify_all();
            // What the kernel refuses is lost, and the protocol recovers it.
            _ = self.socket.send(&outgoing);
            if net::poll([self.work.descriptor(), self.socket.descriptor()], timeout)?[0] {
                self.work.lower();
            }
        }
    }

    fn repeat_last_confirmation(&self) {
        let (mut state, mut outgoing) = (lock(&self.state), SendBatch::default());
        if !state.session.peer_may_be_waiting() {
            return;
        }
        state.transmit(net::now(), &self.socket, &mut outgoing);
        drop(state);
        for _ in 0..LAST_CONFIRMATIONS {
            thread::sleep(LAST_CONFIRMATION_SPACING);
            _ = self.socket.send(&outgoing);
        }
    }
}

impl State {
    fn why_closed(&self) -> Error {
        let closed = Error::new(ErrorKind::Closed, "the Airhook endpoint is closed");
        self.failure.clone().unwrap_or(closed)
    }

    fn take_in(&mut self, now: Time, datagram: Datagram<'_>) {
        let overflows = self.unread.len() >= MOST_UNREAD
            && Packet::decode(datagram.bytes).is_ok_and(|packet| packet.message_count > 0);
        if overflows || self.peer.is_some_and(|peer| peer != datagram.from) {
            return;
        }
        match self.session.receive(now, &mut self.outbox, datagram.bytes) {
            Ok(messages) => {
                (self.peer, self.source) = (Some(datagram.from), datagram.to.address);
                self.unread.extend(messages.map(Box::from));
            }
            Err(rejection) => log::debug!("Airhook datagram from {}: {rejection}", datagram.from),
        }
    }

    fn next_transmit(&self) -> Option<Time> {
        self.peer.and(self.session.next_transmit(&self.outbox))
    }

    fn transmit(&mut self, now: Time, socket: &UdpSocket, batch: &mut SendBatch) {
        let Some(peer) = self.peer else { return };
        if self.mtu.is_none() {
            self.mtu = socket.route_mtu(peer).map(|mtu| usize::from(mtu).max(SMALLEST_MTU));
        }
        let room = batch.space(self.mtu.map_or(LONGEST_PACKET, |mtu| mtu.min(LONGEST_PACKET)));
        if let Ok(length) = self.session.transmit(now, &mut self.outbox, room) {
            batch.commit(length, Ends { peer, local: LocalEnd::at(self.source) });
        }
    }
}
