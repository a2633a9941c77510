//! Getting datagrams from the line into the protocol.
//!
//! That is the receiver thread's job. But handing each message over to the application's thread
//! costs more than the packet did, so while a caller keeps coming back for more, the receiver
//! lends it the socket. A loan lapses by itself, so the caller need not say that it has gone.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use super::line::{Line, LineBuffer};
use super::shared::Locked;
use super::threads::Role;
use crate::net::{self, Datagram};
use crate::time::Time;
use crate::{CloseReason, Error};

/// How long after a caller last wanted the socket the receiver takes it back, and so the longest
/// that a datagram can lie unread.
const LOAN: Duration = Duration::from_millis(1);

pub struct Incoming {
    /// Absent while a thread is reading. There is one, so datagrams are handled in order.
    buffer: Option<LineBuffer>,
    lent_until: Time,
}

impl Default for Incoming {
    fn default() -> Self {
        Self { buffer: Some(LineBuffer::default()), lent_until: Time::ZERO }
    }
}

impl Locked<'_> {
    /// One turn of the receiver thread.
    pub fn receive_or_sleep(&mut self) {
        let line = self.line.clone().filter(|_| self.connection.is_some());
        let Some(line) = line else { return self.sleep(Role::Receiver, None) };
        let now = net::now();
        if self.incoming.buffer.is_none() {
            self.sleep(Role::Receiver, Some(now + LOAN));
        } else if now < self.incoming.lent_until && !self.waiters.any() {
            self.sleep(Role::Receiver, Some(self.incoming.lent_until));
        } else {
            self.read(line, Line::receive);
        }
    }

    /// Lets a caller that would sleep wait for a datagram instead, briefly, since nothing else
    /// can wake it there. Tells whether the lock was let go.
    pub fn wait_on_socket(&mut self, left: Option<Duration>) -> bool {
        let Some(line) = self.borrow_socket() else { return false };
        let timeout = left.map_or(LOAN, |left| left.min(LOAN));
        let arrived = self.read(line, |line, buffer| {
            if let Some(socket) = line.socket() {
                net::wait_readable([socket.as_fd()], Some(timeout));
            }
            line.try_receive(buffer);
            Ok(())
        });
        if (arrived || timeout < LOAN) && !self.waiters.any() {
            self.incoming.lent_until = net::now() + LOAN;
        } else {
            self.end_loan();
        }
        true
    }

    /// Lets a caller that is sending a stream take in the answers between batches.
    pub fn read_acknowledgements(&mut self) {
        if let Some(line) = self.borrow_socket() {
            self.read(line, |line, buffer| {
                line.try_receive(buffer);
                Ok(())
            });
        }
    }

    /// Asks for the socket, and gets it if the receiver is out on an earlier request.
    fn borrow_socket(&mut self) -> Option<Arc<Line>> {
        // Others who wait for datagrams must not depend on this caller's coming back.
        if self.waiters.any() || self.shared.event_flag.get().is_some() || self.route.is_some() {
            return None;
        }
        let line = self.line.as_ref().filter(|line| line.socket().is_some()).cloned()?;
        let (now, incoming) = (net::now(), &mut self.incoming);
        let lent = now < incoming.lent_until && incoming.buffer.is_some();
        incoming.lent_until = now + LOAN;
        (lent && self.threads.is_asleep(Role::Receiver)).then_some(line)
    }

    /// Sends the receiver back to the socket, if it had lent it.
    pub fn end_loan(&mut self) {
        if self.threads.is_asleep(Role::Receiver) && self.connection.is_some() {
            self.incoming.lent_until = Time::ZERO;
            self.rouse(Role::Receiver);
        }
    }

    /// Tells whether any datagram came.
    fn read(
        &mut self,
        line: Arc<Line>,
        read: impl FnOnce(&Line, &mut LineBuffer) -> Result<(), Error>,
    ) -> bool {
        let Some(mut buffer) = self.incoming.buffer.take() else { return false };
        let lines_left = self.moves.lines_left;
        // The line goes with the lock, since dropping a carrier runs the application's code.
        let outcome = self.unlocked(|| {
            let line = line;
            read(&line, &mut buffer)
        });
        if self.moves.lines_left != lines_left {
            // What came to the old address must not pass for the peer's answer at the new one.
            self.incoming.buffer = Some(buffer);
            return false;
        }
        let arrived = buffer.iter().next().is_some();
        match self.tunnel.session.clone() {
            _ if !arrived => {}
            Some(session) => self.take_in_sealed(&session, &buffer),
            None => self.take_in(|| buffer.iter()),
        }
        self.incoming.buffer = Some(buffer);
        if let Err(failure) = outcome {
            self.break_off(CloseReason::Aborted, failure);
        }
        arrived
    }

    /// Feeds datagrams to the protocol, and sends what it answers.
    pub fn take_in<'a, I: Iterator<Item = Datagram<'a>>>(&mut self, datagrams: impl Fn() -> I) {
        if let Some(log) = self.logs.receive.clone() {
            let lines_left = self.moves.lines_left;
            self.unlocked(|| log.record(datagrams().map(|it| (it.bytes, it.from))));
            if self.moves.lines_left != lines_left {
                return;
            }
        }
        let (core, now) = (&mut **self, net::now());
        let Some(connection) = &mut core.connection else { return };
        for datagram in datagrams() {
            if connection.receive(now, datagram.from, datagram.bytes) {
                core.source = datagram.to.or(core.source);
                if let Some(attempt) = &mut core.attempt {
                    attempt.stay_with_address();
                }
            }
        }
        self.wake_callers();
        self.transmit_inline(now);
        self.settle();
    }
}
