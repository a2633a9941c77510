//! The connections that wait for `accept`, and the ports that accepts have named for them.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Mocket;
use super::line::Line;
use crate::Result;

/// Where the next connection may live.
#[derive(Clone, Default)]
pub struct Place {
    /// The port that an accept named, or 0.
    pub port: u16,
    /// The socket on that port. It is bound early, so that the accept learns of a busy port.
    pub line: Option<Arc<Line>>,
}

impl Place {
    /// Whether a handshake holds the socket.
    fn is_claimed(&self) -> bool {
        self.line.as_ref().is_some_and(|line| Arc::strong_count(line) > 1)
    }
}

#[derive(Default)]
pub struct AcceptQueue {
    /// Each with the port that was named for it.
    ready: VecDeque<(Mocket, u16)>,
    /// The port that each waiting accept has named.
    waiting: Vec<u16>,
    /// Once a port was named, a handshake needs one of the `offered` places to finish.
    ports_are_named: bool,
    offered: Vec<Place>,
}

impl AcceptQueue {
    pub fn len(&self) -> usize {
        self.ready.len()
    }

    pub fn start_waiting(&mut self, port: u16) {
        self.ports_are_named |= port != 0;
        self.waiting.push(port);
        self.withdraw_unwanted();
    }

    /// An accept that cannot block never waits, so its offer `stands` until the next accept.
    pub fn stop_waiting(&mut self, port: u16, stands: bool) {
        if let Some(index) = self.waiting.iter().position(|&other| other == port) {
            self.waiting.swap_remove(index);
        }
        if !stands {
            self.withdraw_unwanted();
        }
    }

    fn withdraw_unwanted(&mut self) {
        self.offered.retain(|place| place.is_claimed() || self.waiting.contains(&place.port));
    }

    /// Makes sure that a handshake can finish for a waiting accept.
    pub fn offer(
        &mut self,
        port: u16,
        bind: impl FnOnce() -> Result<Option<Arc<Line>>>,
    ) -> Result<()> {
        if self.ports_are_named && self.offered.iter().all(|place| place.port != port) {
            self.offered.push(Place { port, line: bind()? });
        }
        Ok(())
    }

    /// The place for a new connection, if one may be opened now.
    pub fn claim(&self) -> Option<Place> {
        if !self.ports_are_named {
            return Some(Place::default());
        }
        self.offered.iter().find(|place| !place.is_claimed()).cloned()
    }

    pub fn push(&mut self, connection: Mocket, named_port: u16) {
        self.offered.retain(|place| place.port != named_port);
        self.ready.push_back((connection, named_port));
    }

    /// The connection that was opened for this port, or else one that no other accept waits for.
    pub fn take(&mut self, port: u16) -> Option<Mocket> {
        let own = self.ready.iter().position(|&(_, named)| named == port);
        let spare = || self.ready.iter().position(|(_, named)| !self.waiting.contains(named));
        self.ready.remove(own.or_else(spare)?).map(|(connection, _)| connection)
    }

    pub fn drain(&mut self) -> Vec<Mocket> {
        self.offered.clear();
        self.ready.drain(..).map(|(connection, _)| connection).collect()
    }
}
