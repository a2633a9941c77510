//! The listener's thread: it answers handshakes, opens connections, and passes datagrams on to
//! those that share its line.

use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::Mocket;
use super::core::Core;
use super::half_open::{HalfOpen, Opening};
use super::hub::Hub;
use super::line::{Line, LineBuffer};
use super::security::KeyWatch;
use super::shared::Shared;
use super::tunnel;
use crate::net::dtls::{Gate, Session};
use crate::net::{self, Datagram};
use crate::protocol::{self, Connection, Listener, Request, Verdict};
use crate::time::{Time, earliest};
use crate::{CloseReason, Error, ErrorKind, Result, StatusEvent};

/// How often a closed listener looks whether its last clients have been heard.
const CONFIRMATION_CHECK: Duration = Duration::from_millis(10);

pub struct Listening {
    hub: Arc<Hub>,
    line: Arc<Line>,
    protocol: Listener,
    keys: KeyWatch,
    /// Present under DTLS.
    gate: Option<Gate>,
    half_open: HalfOpen,
    /// Connections whose client may not have our last reply, and until when it may ask again.
    /// The line stays open for them, or closing right after an accept could strand a client.
    unconfirmed: Vec<(Weak<Shared>, Time)>,
}

impl Listening {
    pub fn new(hub: Arc<Hub>, line: Arc<Line>, gate: Option<Gate>) -> Result<Self> {
        let protocol = Listener::new(net::seeded_rng()?);
        let (keys, half_open, unconfirmed) = Default::default();
        Ok(Self { hub, line, protocol, keys, gate, half_open, unconfirmed })
    }

    pub fn run(mut self) {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.serve())).unwrap_or_else(|_| {
            Err(Error::new(ErrorKind::ConnectionLost, "the listener ended after a panic"))
        });
        let hub = Arc::clone(&self.hub);
        if let Err(failure) = outcome {
            hub.stop_accepting(failure.clone());
            let sharing: Vec<_> = hub.state.lock().routes.values().cloned().collect();
            for shared in sharing.iter().filter_map(Weak::upgrade) {
                shared.enter().break_off(CloseReason::Aborted, failure.clone());
            }
        }
        drop(self);
        hub.note_thread_ended();
    }

    fn serve(&mut self) -> Result<()> {
        let mut buffer = LineBuffer::default();
        loop {
            let now = net::now();
            let closed = self.hub.state.lock().closed.is_some();
            while let Some(stale) = self.half_open.take(|it| closed || it.expires <= now) {
                self.protocol.forget(&stale.connection);
            }
            if closed {
                self.forget_confirmed(now);
                if self.unconfirmed.is_empty() && self.hub.state.lock().routes.is_empty() {
                    return Ok(());
                }
            }
            if self.line.socket().is_none() {
                self.line.receive(&mut buffer)?;
                self.sort(&buffer);
                continue;
            }
            let check = (closed && !self.unconfirmed.is_empty()).then(|| now + CONFIRMATION_CHECK);
            let until = earliest([check, self.half_open.next_expiry()]);
            for line in self.readable_lines(until.map(|until| until - now)) {
                line.try_receive(&mut buffer);
                self.sort(&buffer);
            }
        }
    }

    /// Waits on the listener's socket, on those of half-open connections, and on the doorbell.
    fn readable_lines(&self, timeout: Option<Duration>) -> Vec<Arc<Line>> {
        let lines = || self.half_open.lines().chain([&self.line]);
        let sockets = lines().filter_map(|line| line.socket()).map(AsFd::as_fd);
        let doorbell = self.hub.doorbell.get();
        let readable = net::wait_readable_among(sockets.chain(doorbell.map(AsFd::as_fd)), timeout);
        if let (Some(doorbell), Some(true)) = (doorbell, readable.last()) {
            doorbell.lower();
        }
        lines().zip(readable).filter(|pair| pair.1).map(|pair| Arc::clone(pair.0)).collect()
    }

    /// Gives each run of one connection's datagrams to that connection.
    fn sort(&mut self, buffer: &LineBuffer) {
        if self.gate.is_some() {
            return buffer.iter().for_each(|datagram| self.sort_sealed(datagram));
        }
        let all: Vec<_> = buffer.iter().map(|it| (protocol::connection_id(it.bytes), it)).collect();
        for run in all.chunk_by(|first, second| first.0 == second.0) {
            let datagrams = || run.iter().map(|&(_, datagram)| datagram);
            let Some(peer_id) = run[0].0 else {
                datagrams().for_each(|datagram| self.shake_hands(datagram, None));
                continue;
            };
            let routed = self.hub.state.lock().routes.get(&peer_id).and_then(Weak::upgrade);
            match routed {
                Some(shared) => {
                    let mut core = shared.enter();
                    // It may have moved to a socket of its own meanwhile.
                    if core.route.is_some() {
                        core.take_in(datagrams);
                    }
                }
                None => self.hear_half_open(peer_id, datagrams()),
            }
        }
    }

    /// A connection hears only its own session, whatever id another one's packets claim.
    fn sort_sealed(&mut self, sealed: Datagram<'_>) {
        let mtu = self.hub.state.lock().recipe.config.settings.mtu;
        let receive = |gate: &mut Gate| gate.receive(net::now(), mtu, sealed.bytes, sealed.from);
        let Some((session, received)) = self.gate.as_mut().and_then(receive) else { return };
        tunnel::answer(&self.line, sealed, &received);
        for packet in tunnel::packets(sealed, &received) {
            let Some(peer_id) = protocol::connection_id(packet.bytes) else {
                self.shake_hands(packet, Some(&session));
                continue;
            };
            let routed = self.hub.state.lock().routes.get(&peer_id).and_then(Weak::upgrade);
            if let Some(mut core) = routed.as_deref().map(Shared::enter)
                && core.tunnel.is(&session)
            {
                core.take_in(|| std::iter::once(packet));
            }
        }
    }

    fn shake_hands(&mut self, datagram: Datagram<'_>, session: Option<&Arc<Session>>) {
        let now = net::now();
        let Ok(settings) = self.keys.settings(now, &self.hub) else { return };
        match self.protocol.receive(now, &settings, datagram.from, datagram.bytes) {
            Verdict::Ignore => {}
            Verdict::Reply(reply) => self.reply(&reply, datagram, session),
            Verdict::Open(request) if session.is_some() && !request.proves_address() => {
                log::info!("refused {}: DTLS needs the four-way handshake", datagram.from);
            }
            Verdict::Open(request) => {
                if let Err(failure) = self.open(now, request, datagram, session) {
                    log::error!("cannot open a connection for {}: {failure}", datagram.from);
                }
            }
        }
    }

    /// A reply that is lost is asked for again.
    fn reply(&self, reply: &[u8], request: Datagram<'_>, session: Option<&Arc<Session>>) {
        let sealed = session.map(|session| session.seal_one(reply));
        _ = self.line.send_to(sealed.as_deref().unwrap_or(reply), request.from, request.to);
    }

    /// A client that there is no place for repeats its request.
    fn open(
        &mut self,
        now: Time,
        request: Box<Request>,
        datagram: Datagram<'_>,
        session: Option<&Arc<Session>>,
    ) -> Result<()> {
        let state = self.hub.state.lock();
        if state.is_full() {
            let refusal = request.turn_away().filter(|_| state.closed.is_none());
            drop(state);
            refusal.inspect(|refusal| self.reply(refusal, datagram, session));
            return Ok(());
        }
        let Some(place) = state.queue.claim() else { return Ok(()) };
        let recipe = state.recipe.clone();
        drop(state);
        let config = recipe.follow()?;

        let proven = request.proves_address();
        // One thread cannot wait on several carriers, so half-open connections get none.
        let shares = config.share_listener_port || (!proven && self.line.socket().is_none());
        let line = match &place.line {
            None if !shares => self.line.sibling(0, !config.disable_offload)?,
            named => named.clone(),
        };
        let port = line.as_ref().unwrap_or(&self.line).port();
        let (connection, reply) =
            self.protocol.open(now, config.protocol_settings(), request, port);
        let expires = now + config.settings.connect_timeout;
        let opening = Opening {
            connection,
            config,
            place,
            line,
            session: session.cloned(),
            source: datagram.to,
            expires,
        };
        if let Some((gate, session)) = self.gate.as_mut().zip(session) {
            gate.hand_over(datagram.from, session);
        }

        if proven {
            if let Some(failed) = self.launch(opening, |it| it.reply(&reply, datagram, session)) {
                self.protocol.forget(&failed.connection);
            }
            return Ok(());
        }
        self.reply(&reply, datagram, session);
        if let Some(evicted) = self.half_open.insert(opening) {
            self.protocol.forget(&evicted.connection);
        }
        Ok(())
    }

    fn hear_half_open<'a>(&mut self, peer_id: u32, datagrams: impl Iterator<Item = Datagram<'a>>) {
        let Some(opening) = self.half_open.find(peer_id) else { return };
        let now = net::now();
        let renewed = now + opening.config.settings.connect_timeout;
        if self.hub.state.lock().is_full() {
            // The peer believes that it is connected, and will say it all again.
            opening.expires = renewed;
            return;
        }
        datagrams.for_each(|it| _ = opening.connection.receive(now, it.from, it.bytes));
        let Some(heard) = self.half_open.take(|it| it.connection.has_heard_peer()) else { return };
        self.protocol.forget(&heard.connection);
        if let Some(failed) = self.launch(heard, |_| {}) {
            // Its next datagram brings another try. Its own place is still free.
            self.half_open.insert(Opening { expires: renewed, ..failed });
        }
    }

    /// Gives a connection its threads and hands it to `accept`. `confirm` runs in between, so
    /// that the client hears only of a connection that exists, and hears of it before its data.
    /// Gives the opening back if it cannot be started.
    fn launch(&mut self, opening: Opening, confirm: impl FnOnce(&Self)) -> Option<Opening> {
        let (peer_id, shares) = (opening.connection.peer_id(), opening.line.is_none());
        let line = Arc::clone(opening.line.as_ref().unwrap_or(&self.line));
        let shared = Shared::new(Core::new(opening.config.clone(), Some(line)));
        let route = shares.then(|| self.hub.route(peer_id, &shared));
        let identifier = self.hub.state.lock().identifier.clone();

        let mut core = shared.enter();
        let started = match route {
            Some(None) => Err(Error::new(ErrorKind::Bind, "its id is in use on the shared port")),
            route => {
                core.route = route.flatten();
                shared.start_threads(&mut core)
            }
        };
        if let Err(failure) = started {
            // The line must not be stopped: it is the listener's, or needed for the next try.
            let line = core.line.take();
            core.end(CloseReason::Aborted, failure.clone());
            core.give_up_line();
            drop((core, line));
            log::error!("cannot open a connection for {}: {failure}", opening.connection.peer());
            return Some(opening);
        }
        let Opening { connection, place, line, session, source, expires, .. } = opening;
        drop(line);
        core.identifier = identifier;
        core.source = source;
        core.tunnel.session = session;
        core.connection = Some(connection);
        core.report_opening(StatusEvent::Accepted);
        core.unlocked(|| confirm(self));
        core.wake_everyone();
        core.settle();
        drop(core);

        if self.line.socket().is_some() {
            self.forget_confirmed(net::now());
            self.unconfirmed.push((Arc::downgrade(&shared), expires));
        }
        self.hub.admit(Mocket { shared }, &place);
        None
    }

    fn forget_confirmed(&mut self, now: Time) {
        let is_unheard = |shared: Arc<Shared>| {
            let core = shared.enter();
            core.ended.is_none()
                && !core.connection.as_ref().is_some_and(Connection::has_heard_peer)
        };
        self.unconfirmed
            .retain(|(shared, until)| now < *until && shared.upgrade().is_some_and(is_unheard));
    }
}
