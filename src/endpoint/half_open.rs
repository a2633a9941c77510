//! Connections from the two-way handshake whose peer has not spoken yet. Their addresses may be
//! forged, so they get no threads, stay out of `accept`'s sight, and are few.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;

use super::backlog::Place;
use super::line::Line;
use crate::config::Config;
use crate::net::dtls::Session;
use crate::protocol::Connection;
use crate::time::Time;

/// Each may hold a descriptor, of which a process often has only 1024.
const MOST_HALF_OPEN: usize = 256;

/// A connection that has no threads yet.
pub struct Opening {
    pub connection: Connection,
    pub config: Config,
    pub place: Place,
    /// `None` if it shares the listener's.
    pub line: Option<Arc<Line>>,
    pub session: Option<Arc<Session>>,
    /// The local address that the request came to.
    pub source: Option<IpAddr>,
    /// When its client will have given up.
    pub expires: Time,
}

/// Oldest first.
#[derive(Default)]
pub struct HalfOpen(VecDeque<Opening>);

impl HalfOpen {
    /// Gives the entry that had to make room.
    pub fn insert(&mut self, opening: Opening) -> Option<Opening> {
        self.0.push_back(opening);
        if self.0.len() > MOST_HALF_OPEN { self.0.pop_front() } else { None }
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.0.iter().map(|opening| opening.expires).min()
    }

    pub fn lines(&self) -> impl Iterator<Item = &Arc<Line>> {
        self.0.iter().filter_map(|opening| opening.line.as_ref())
    }

    pub fn find(&mut self, peer_id: u32) -> Option<&mut Opening> {
        self.0.iter_mut().find(|opening| opening.connection.peer_id() == peer_id)
    }

    pub fn take(&mut self, wanted: impl Fn(&Opening) -> bool) -> Option<Opening> {
        self.0.remove(self.0.iter().position(wanted)?)
    }
}
