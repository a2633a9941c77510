//! The application's callbacks about its peer.

use std::sync::Arc;
use std::time::Duration;

use super::events::PeerEvents;
use crate::Event;

/// Told how long the peer has been silent; returns true to end the connection.
pub type PeerUnreachable = Box<dyn Fn(Duration) -> bool + Send + Sync>;
/// Told how long the silence was that has just ended.
pub type PeerReachable = Box<dyn Fn(Duration) + Send + Sync>;

/// Dropping one runs the application's code, so never drop one under a lock.
pub type Callback = Arc<dyn Fn(Duration) -> bool + Send + Sync>;

#[derive(Clone, Copy)]
pub enum Occasion {
    Unreachable,
    Reachable,
    Suspended,
}

#[derive(Default)]
pub struct Callbacks {
    by_occasion: [Option<Callback>; 3],
    due: PeerEvents,
}

impl Callbacks {
    /// Gives the one that it replaces.
    pub fn set(&mut self, occasion: Occasion, callback: Option<Callback>) -> Option<Callback> {
        std::mem::replace(&mut self.by_occasion[occasion as usize], callback)
    }

    pub fn push(&mut self, event: Event) {
        if self.by_occasion.iter().any(Option::is_some) {
            self.due.push(event);
        }
    }

    pub fn are_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// The next callback to run, with its argument.
    pub fn pop(&mut self) -> Option<(Callback, Duration)> {
        let (occasion, silence) = match self.due.pop()? {
            Event::PeerSilent(silence) => (Occasion::Unreachable, silence),
            Event::PeerSuspended(silence) => (Occasion::Suspended, silence),
            Event::PeerBack(silence) => (Occasion::Reachable, silence),
            _ => return None,
        };
        Some((self.by_occasion[occasion as usize].clone()?, silence))
    }
}
