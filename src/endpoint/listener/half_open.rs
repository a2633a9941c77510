//! Connections from the two-way handshake whose peer has not spoken yet. Their addresses may be
//! forged, so they get no threads, stay out of `accept`'s sight, and are few.

use std::collections::VecDeque;
use std::sync::Arc;

use super::backlog::Slot;
use crate::config::Config;
use crate::endpoint::socket::Socket;
use crate::net::dtls::Session;
use crate::protocol::Connection;
use crate::settings::PreSharedKey;
use crate::time::Time;

/// Each may hold a descriptor, of which a process often has only 1024.
const MOST_HALF_OPEN: usize = 256;

/// A connection that has no threads yet.
pub struct NewConnection {
    pub connection: Connection,
    pub config: Config,
    pub slot: Slot,
    /// `None` if it shares the listener's.
    pub socket: Option<Arc<Socket>>,
    pub dtls: Option<Arc<Session>>,
    pub key: Option<PreSharedKey>,
    /// The local address that the request came to.
    /// When its client will have given up.
    pub expires: Time,
}

/// Oldest first.
#[derive(Default)]
pub struct HalfOpen(VecDeque<NewConnection>);

impl HalfOpen {
    /// Gives the entry that had to make room.
    pub fn insert(&mut self, new: NewConnection) -> Option<NewConnection> {
        self.0.push_back(new);
        if self.0.len() > MOST_HALF_OPEN { self.0.pop_front() } else { None }
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.0.iter().map(|new| new.expires).min()
    }

    pub fn sockets(&self) -> impl Iterator<Item = &Arc<Socket>> {
        self.0.iter().filter_map(|new| new.socket.as_ref())
    }

    pub fn find(&mut self, peer_id: u32) -> Option<&mut NewConnection> {
        self.0.iter_mut().find(|new| new.connection.peer_id() == peer_id)
    }

    pub fn take(&mut self, wanted: impl Fn(&NewConnection) -> bool) -> Option<NewConnection> {
        self.0.remove(self.0.iter().position(wanted)?)
    }
}
