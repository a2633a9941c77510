//! Events for a program that waits in `poll` instead of in our calls.
//!
//! No queue is kept. Each kind of event is a fact about the connection, so events take no memory
//! when nobody reads them, and none is missed by a program that starts reading late.

use std::cmp::Reverse;
use std::mem;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use super::callbacks::PeerNews;
use super::core::Core;
use super::shared::{Locked, Shared};
use super::waiting::{Awaited, Patience, Refused};
use crate::net::Flag;
use crate::protocol::{Connection, Notice};
use crate::{CloseReason, Event, Result};

#[derive(Default)]
pub struct Events {
    pub connected: bool,
    pub peer: PeerNews,
    pub message_reported: bool,
    pub flush_timed_out: bool,
    pub closed: Option<CloseReason>,
    /// Of the sends that found no room, the one that will fit first.
    refused: Option<Refused>,
    flag_is_raised: bool,
}

impl Events {
    pub fn note_refusal(&mut self, refused: Refused) {
        let all = self.refused.into_iter().chain([refused]);
        self.refused = all.min_by_key(|it| (Reverse(it.options.priority), it.length));
    }
}

impl Core {
    pub fn has_event(&self) -> bool {
        self.events.connected
            || !self.events.peer.is_empty()
            || self.has_unreported_message()
            || self.has_become_writable()
            || self.has_become_flushed()
            || self.connection.as_ref().is_some_and(Connection::has_receipt)
            || self.has_unreported_end()
    }

    fn take_event(&mut self) -> Option<Event> {
        if mem::take(&mut self.events.connected) {
            return Some(Event::Connected);
        }
        match self.events.peer.pop() {
            Some(Notice::PeerSilent { silence }) => return Some(Event::PeerSilent(silence)),
            Some(Notice::PeerSuspended { silence }) => return Some(Event::PeerSuspended(silence)),
            Some(Notice::PeerBack { silence }) => return Some(Event::PeerBack(silence)),
            _ => {}
        }
        if self.has_unreported_message() {
            self.events.message_reported = true;
            return Some(Event::Message);
        }
        if self.has_become_writable() {
            self.events.refused = None;
            return Some(Event::Writable);
        }
        if let Some(receipt) = self.connection.as_mut().and_then(Connection::poll_receipt) {
            return Some(Event::Receipt(receipt));
        }
        if self.has_become_flushed() {
            self.events.flush_timed_out = false;
            return Some(Event::Flushed);
        }
        if self.has_unreported_end() { self.events.closed.take().map(Event::Closed) } else { None }
    }

    fn has_unreported_message(&self) -> bool {
        !self.events.message_reported
            && self.connection.as_ref().and_then(Connection::peek_message).is_some()
    }

    fn has_become_writable(&self) -> bool {
        let (Some(refused), Some(connection)) = (&self.events.refused, &self.connection) else {
            return false;
        };
        matches!(connection.admits(refused.length, &refused.options), Ok(true))
    }

    fn has_become_flushed(&self) -> bool {
        self.events.flush_timed_out
            && self.ended.is_none()
            && self.connection.as_ref().is_some_and(Connection::is_flushed)
    }

    /// The end is told only after the last packet has left, so the program may exit on it.
    fn has_unreported_end(&self) -> bool {
        self.events.closed.is_some() && (self.ended.is_none() || self.is_finished())
    }
}

impl Shared {
    pub fn event_fd(&self) -> Result<BorrowedFd<'_>> {
        let mut core = self.lock()?;
        let flag = Flag::once(&self.event_flag)?;
        core.update_event_flag();
        Ok(flag.as_fd())
    }

    pub fn next_event(&self, timeout: Option<Duration>) -> Result<Event> {
        let mut patience = Patience::new(timeout);
        let mut core = self.lock()?;
        loop {
            core.check_held()?;
            if let Some(event) = core.take_event() {
                core.update_event_flag();
                return Ok(event);
            }
            if core.is_finished() {
                core.check_alive()?;
            }
            core.update_event_flag();
            core.wait(Awaited::Event, &mut patience)?;
        }
    }
}

impl Locked<'_> {
    pub fn update_event_flag(&mut self) {
        let Some(flag) = self.shared.event_flag.get() else { return };
        let raise = self.has_event();
        match (mem::replace(&mut self.events.flag_is_raised, raise), raise) {
            (false, true) => flag.raise(),
            (true, false) => flag.lower(),
            _ => {}
        }
    }
}
