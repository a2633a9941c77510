//! Connections that move: to another socket, or through a saved state to another process.

use std::mem;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::Mocket;
use super::callbacks::PeerUnreachable;
use super::connect::Attempt;
use super::core::Core;
use super::line::Line;
use super::shared::Locked;
use super::threads::Role;
use super::waiting::{Awaited, Patience};
use crate::net::{self, UdpSocket};
use crate::protocol::{self, Connection, Notice};
use crate::time::Time;
use crate::{CloseReason, Error, ErrorKind, Result, State};

#[derive(Default)]
pub struct Moves {
    /// What is left of a connection that this side has suspended.
    pub saved: Option<Arc<Vec<u8>>>,
    /// Tells datagrams that were read from a line that has been left since.
    pub lines_left: u64,
    /// A call has started a move, and has not taken its outcome yet.
    is_awaited: bool,
    outcome: Option<Result<()>>,
    peer_suspended_at: Option<Time>,
}

impl Mocket {
    /// How much of a saved state [`Self::saved_length`] needs.
    pub const SAVED_HEADER_LENGTH: usize = protocol::SAVED_HEADER_LENGTH;

    /// Delivers what is queued for up to `flush_timeout`, then asks the peer to wait until the
    /// connection is resumed. What is still undelivered or unread goes into [`Self::saved_state`].
    ///
    /// On success this handle's part is over: its port is free, its other calls fail with
    /// `Suspended`, and dropping it tells the peer nothing. Without an answer the connection goes
    /// on as before. If the peer suspends first, the error is `Suspended`.
    pub fn suspend(
        &self,
        flush_timeout: Option<Duration>,
        answer_timeout: Option<Duration>,
    ) -> Result<()> {
        let flush_timeout = flush_timeout.unwrap_or(Duration::MAX);
        let answer_timeout = time_to_answer(answer_timeout)?;
        let mut core = self.shared.lock()?;
        core.movable()?;
        core.finish_stream();
        if core.stream.held_bytes() > 0 && core.state() == State::Connected {
            let message = "the send queue has no room for the stream's last bytes; flush it first";
            return Err(Error::new(ErrorKind::WrongState, message));
        }
        core.established()?.suspend(net::now(), flush_timeout, answer_timeout)?;
        core.await_move()?;
        core.await_finish();
        Ok(())
    }

    /// All that [`Self::resume`] needs, once [`Self::suspend`] has succeeded. Keep it secret: it
    /// holds messages, and whoever has it can take the connection.
    pub fn saved_state(&self) -> Result<Vec<u8>> {
        self.shared_state().map(Arc::unwrap_or_clone)
    }

    pub(crate) fn shared_state(&self) -> Result<Arc<Vec<u8>>> {
        let saved = self.shared.lock()?.moves.saved.clone();
        saved.ok_or_else(|| Error::new(ErrorKind::WrongState, "the connection is not suspended"))
    }

    /// The length of a whole saved state, from its first [`Self::SAVED_HEADER_LENGTH`] bytes, for
    /// taking one from a stream. It is only a claim: let the buffer grow as the bytes come.
    pub fn saved_length(header: &[u8]) -> Result<usize> {
        protocol::saved_length(header)
    }

    /// Goes on with a saved connection, in place of connecting. The handle keeps its own
    /// configuration and callbacks. After a failure it can resume or connect again.
    pub fn resume(&self, state: &[u8], timeout: Option<Duration>) -> Result<()> {
        let timeout = time_to_answer(timeout)?;
        let mut core = self.shared.lock()?;
        core.check_unused()?;
        core.bind_carrier()?;
        core.config.check()?;
        core.refuse_dtls()?;
        let (settings, rng) = (core.config.settings.clone(), net::seeded_rng()?);
        let mut connection = Connection::restore(net::now(), settings, state, rng)?;

        let peer = connection.peer();
        if core.line_is_chosen && !core.line.as_ref().is_some_and(|line| line.reaches(peer)) {
            let message = format!("the socket is bound to an address that cannot reach {peer}");
            return Err(Error::new(ErrorKind::Bind, message));
        }
        self.shared.start_threads(&mut core)?;
        let port = core.open_line_to(peer)?;
        connection.resume(net::now(), port, timeout);
        core.config.settings.cross_sequencing = connection.is_cross_sequenced();
        core.begin_attempt(Attempt::resuming(peer));
        core.connection = Some(connection);
        core.rouse(Role::Receiver);
        core.settle();
        drop(core);
        self.finish_connect(None)
    }

    /// Moves the connection to a new socket, and waits until the peer has followed. No answer in
    /// time ends the connection. An old peer needs `ExchangeKeys` when connecting.
    pub fn reestablish(&self, timeout: Option<Duration>) -> Result<()> {
        let timeout = time_to_answer(timeout)?;
        let mut core = self.shared.lock()?;
        let connection = core.movable()?;
        connection.check_reestablish()?;
        let (peer, offload) = (connection.peer(), !core.config.disable_offload);
        let old = core.line.clone();
        let new = core.unlocked(move || successor(old.as_deref(), peer, offload))?;

        if let Err(failure) = core.movable().and_then(|it| it.check_reestablish()) {
            // Dropping a carrier runs the application's code.
            drop(core);
            return Err(failure);
        }
        let (mut left_line, mut left_route) = (None, None);
        if let Some(new) = new {
            // Without a route the connection needs a receiver of its own.
            left_route = core.route.take();
            if let Err(failure) = self.shared.start_threads(&mut core) {
                core.route = left_route;
                drop(core);
                return Err(failure);
            }
            (core.bound_to, core.source) = (new.local_address(), None);
            core.moves.lines_left += 1;
            left_line = core.line.replace(new);
            if let (Some(line), None) = (&left_line, &left_route) {
                line.stop_receiving();
            }
        }
        let port = core.bound_to.map_or(0, |address| address.port());
        core.established()?.reestablish(net::now(), port, timeout)?;
        core.moves.is_awaited = true;
        core.settle();
        core.unlocked(move || drop((left_line, left_route)));
        core.await_move()
    }

    /// Sets what to call in place of [`Self::on_peer_unreachable`]'s callback while the peer is
    /// suspended. It is timed alike, and also ends the connection by returning true.
    pub fn on_peer_suspended(&self, callback: Option<PeerUnreachable>) {
        let mut callback = callback.map(Arc::from);
        if let Ok(mut core) = self.shared.lock() {
            mem::swap(&mut core.callbacks.suspended, &mut callback);
        }
    }
}

impl Core {
    fn movable(&mut self) -> Result<&mut Connection> {
        self.refuse_dtls()?;
        self.check_alive()?;
        if self.moves.is_awaited {
            return Err(Error::new(ErrorKind::WrongState, "the connection is already moving"));
        }
        self.established()
    }

    fn refuse_dtls(&self) -> Result<()> {
        if self.config.dtls {
            let message = "a connection under DTLS cannot move; use a pre-shared key";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }
}

impl Locked<'_> {
    /// Acts on what the protocol has decided about moves of either side.
    pub fn follow_moves(&mut self) {
        let Some(connection) = &mut self.connection else { return };
        let (state, outcome) = (connection.state(), connection.poll_move());
        self.follow_peer(state);
        // A resume ends like a connect, so nobody waits for it here.
        if let Some(outcome) = outcome.filter(|_| self.moves.is_awaited) {
            let is_suspended = outcome.is_ok() && state == State::Suspended;
            self.moves.outcome = Some(if is_suspended { self.put_away() } else { outcome });
            self.wake(Awaited::Change);
        }
    }

    /// The protocol's notices come only after a silence, but a program whose sends now fail needs
    /// its events at once.
    fn follow_peer(&mut self, state: State) {
        match (state, self.moves.peer_suspended_at) {
            (State::PeerSuspended, None) => {
                self.moves.peer_suspended_at = Some(net::now());
                self.events.peer.push(Notice::PeerSuspended { silence: Duration::ZERO });
            }
            (State::Connected, Some(since)) => {
                self.moves.peer_suspended_at = None;
                self.events.peer.push(Notice::PeerBack { silence: net::now() - since });
            }
            _ => {}
        }
    }

    /// Saves and ends at once, so that nothing the application does next can lose the state.
    fn put_away(&mut self) -> Result<()> {
        let half_read = self.stream.take_unread();
        let Some(connection) = &mut self.connection else { return Ok(()) };
        half_read.into_iter().for_each(|rest| connection.put_back(rest));
        let now = net::now();
        let saved = connection.save(now);
        connection.close(now, None);
        self.moves.saved = Some(Arc::new(saved?));
        self.outgoing.discard();
        let message = "the connection is suspended, and goes on where its saved state is resumed";
        self.end(CloseReason::Suspended, Error::new(ErrorKind::Suspended, message));
        Ok(())
    }

    fn await_move(&mut self) -> Result<()> {
        self.moves.is_awaited = true;
        self.settle();
        let outcome = loop {
            if let Some(outcome) = self.moves.outcome.take() {
                break outcome;
            }
            let waited = self.check_held().and_then(|()| self.check_alive());
            if let Err(failure) =
                waited.and_then(|()| self.wait(Awaited::Change, &mut Patience::new(None)))
            {
                break Err(failure);
            }
        };
        self.moves.is_awaited = false;
        outcome
    }
}

/// The line to move to. `None` for a carrier that has only the one, which then stays in use.
fn successor(old: Option<&Line>, peer: SocketAddr, offload: bool) -> Result<Option<Arc<Line>>> {
    let Some(old) = old else { return Ok(None) };
    let Some(socket) = old.socket() else { return old.sibling(0, offload) };
    // An address that the application chose is kept for as long as the host has it.
    let mut address = socket.local_address();
    address.set_port(0);
    let socket = UdpSocket::bind(address).or_else(|_| UdpSocket::bind_to_reach(peer))?;
    Ok(Some(Line::udp(socket, offload)))
}

fn time_to_answer(timeout: Option<Duration>) -> Result<Duration> {
    if timeout == Some(Duration::ZERO) {
        let message = "a time-out of 0 leaves the peer no time to answer";
        return Err(Error::new(ErrorKind::InvalidArgument, message));
    }
    Ok(timeout.unwrap_or(Duration::MAX))
}
