//! Requests that wait for the file thread, so that each is answered by the files as they were
//! after it arrived.

use std::mem;
use std::net::SocketAddr;
use std::sync::Arc;

use super::config::Snapshot;
use super::state::SharedListener;
use crate::interface::LocalEnd;
use crate::net::Datagram;
use crate::net::dtls::Session;
use crate::protocol::MAX_DATAGRAM;

/// A client whose request finds no room repeats it.
const MOST_PARKED: usize = 256;

pub struct ParkedRequest {
    bytes: Vec<u8>,
    from: SocketAddr,
    to: LocalEnd,
    dtls: Option<Arc<Session>>,
}

impl ParkedRequest {
    pub fn parts(&self) -> (Datagram<'_>, Option<&Arc<Session>>) {
        (Datagram { bytes: &self.bytes, from: self.from, to: self.to }, self.dtls.as_ref())
    }
}

#[derive(Default)]
pub struct Parked {
    /// Those that the snapshot under way is for.
    asked: Vec<ParkedRequest>,
    later: Vec<ParkedRequest>,
}

impl Parked {
    pub fn push(&mut self, Datagram { bytes, from, to }: Datagram<'_>, via: Option<&Arc<Session>>) {
        if self.later.len() < MOST_PARKED && bytes.len() <= MAX_DATAGRAM {
            self.later.push(ParkedRequest { bytes: bytes.to_vec(), from, to, dtls: via.cloned() });
        }
    }

    pub fn is_empty(&self) -> bool {
        self.asked.is_empty() && self.later.is_empty()
    }

    /// Gives the requests whose snapshot has come, and asks for the next.
    pub fn poll(&mut self, listener: &SharedListener) -> Option<(Snapshot, Vec<ParkedRequest>)> {
        let snapshot = if self.asked.is_empty() { None } else { listener.take_snapshot() };
        let ready = snapshot.map(|snapshot| (snapshot, mem::take(&mut self.asked)));
        if self.asked.is_empty() && !self.later.is_empty() {
            self.asked = mem::take(&mut self.later);
            listener.request_snapshot();
        }
        ready
    }
}
