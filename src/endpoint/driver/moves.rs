//! What the driver remembers of suspensions and changes of address.

use std::sync::Arc;
use std::time::Duration;

use super::stream::StreamBuffer;
use crate::config::Config;
use crate::protocol::Connection;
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

    pub fn has_outcome(&self) -> bool {
        self.outcome.is_some()
    }

    /// Ends the wait for a move, whether it has an outcome or not.
    pub fn finish(&mut self) -> Option<Result<()>> {
        self.is_awaited = false;
        self.outcome.take()
    }

    pub fn saved(&self) -> Option<&Arc<Vec<u8>>> {
        self.saved.as_ref()
    }

    /// Takes the outcome of our own move. True if that was a suspension, which is now saved.
    pub fn follow_own(
        &mut self,
        now: Time,
        connection: &mut Connection,
        stream: &mut StreamBuffer,
        config: &Config,
    ) -> bool {
        let is_suspended = connection.state() == State::Suspended;
        // A blocked write is being woken, and may have bytes to add to the saved state.
        if is_suspended && stream.is_writing() {
            return false;
        }
        // A resume ends as a connect does, so nobody awaits its outcome here.
        let Some(mut outcome) = connection.poll_move().filter(|_| self.is_awaited) else {
            return false;
        };
        if is_suspended && outcome.is_ok() {
            stream.queue(connection, config, &[]);
            stream.put_back(connection);
            outcome = connection.save(now).map(|saved| self.saved = Some(Arc::new(saved)));
            connection.close(now, None);
        }
        self.outcome = Some(outcome);
        self.saved.is_some()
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
