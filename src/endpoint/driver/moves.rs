//! What the driver remembers of suspensions and changes of address.

use std::sync::Arc;
use std::time::Duration;

use crate::time::Time;
use crate::{Event, Result, State};

#[derive(Default)]
pub struct Moves {
    /// A call has started a move, and has not taken its outcome yet.
    is_awaited: bool,
    outcome: Option<Result<()>>,
    /// What is left of a connection that this side has suspended.
    saved: Option<Arc<Vec<u8>>>,
    peer_suspended_at: Option<Time>,
}

impl Moves {
    pub fn begin(&mut self) {
        self.is_awaited = true;
    }

    pub fn is_awaited(&self) -> bool {
        self.is_awaited
    }

    pub fn conclude(&mut self, outcome: Result<()>) {
        self.outcome = Some(outcome);
    }

    pub fn has_outcome(&self) -> bool {
        self.outcome.is_some()
    }

    /// Ends the wait for a move, whether it has an outcome or not.
    pub fn finish(&mut self) -> Option<Result<()>> {
        self.is_awaited = false;
        self.outcome.take()
    }

    pub fn keep(&mut self, saved: Vec<u8>) {
        self.saved = Some(Arc::new(saved));
    }

    pub fn saved(&self) -> Option<&Arc<Vec<u8>>> {
        self.saved.as_ref()
    }

    pub fn is_peer_suspended(&self) -> bool {
        self.peer_suspended_at.is_some()
    }

    /// The protocol reports a suspended peer only after a silence, but a program whose sends now
    /// fail needs the event at once.
    pub fn follow_peer(&mut self, now: Time, state: State) -> Option<Event> {
        match state {
            State::PeerSuspended if self.peer_suspended_at.is_none() => {
                self.peer_suspended_at = Some(now);
                Some(Event::PeerSuspended(Duration::ZERO))
            }
            State::Connected => Some(Event::PeerBack(now - self.peer_suspended_at.take()?)),
            _ => None,
        }
    }
}
