//! The connections that wait for `accept`, and the ports that accepts have named for them.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::Result;
use crate::endpoint::socket::Socket;
use crate::endpoint::threads::Shared;

/// Where the next connection may live.
#[derive(Clone, Default)]
pub struct Slot {
    /// The port that an accept named, or 0.
    pub port: u16,
    /// The socket on that port. It is bound early, so that the accept learns of a busy port.
    pub socket: Option<Arc<Socket>>,
}

impl Slot {
    /// Whether a handshake holds the socket.
    fn is_claimed(&self) -> bool {
        self.socket.as_ref().is_some_and(|socket| Arc::strong_count(socket) > 1)
    }
}

#[derive(Default)]
pub struct AcceptQueue {
    /// Each with the port that was named for it.
    ready: VecDeque<(Arc<Shared>, u16)>,
    /// The port that each waiting accept has named.
    waiting: Vec<u16>,
    /// Once a port was named, a handshake needs one of the `offered` slots to finish.
    ports_are_named: bool,
    offered: Vec<Slot>,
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
        self.offered.retain(|slot| slot.is_claimed() || self.waiting.contains(&slot.port));
    }

    /// Makes sure that a handshake can finish for a waiting accept.
    pub fn offer(
        &mut self,
        port: u16,
        bind: impl FnOnce() -> Result<Option<Arc<Socket>>>,
    ) -> Result<()> {
        if self.ports_are_named && self.offered.iter().all(|slot| slot.port != port) {
            self.offered.push(Slot { port, socket: bind()? });
        }
        Ok(())
    }

    /// The slot for a new connection, if one may be opened now.
    pub fn claim(&self) -> Option<Slot> {
        if !self.ports_are_named {
            return Some(Slot::default());
        }
        self.offered.iter().find(|slot| !slot.is_claimed()).cloned()
    }

    pub fn push(&mut self, connection: Arc<Shared>, named_port: u16) {
        self.offered.retain(|slot| slot.port != named_port);
        self.ready.push_back((connection, named_port));
    }

    /// The connection that was opened for this port, or else one that no other accept waits for.
    pub fn take(&mut self, port: u16) -> Option<Arc<Shared>> {
        let own = self.ready.iter().position(|&(_, named)| named == port);
        let spare = || self.ready.iter().position(|(_, named)| !self.waiting.contains(named));
        self.ready.remove(own.or_else(spare)?).map(|(connection, _)| connection)
    }

    /// For a connection that an accept has taken, but could not start.
    pub fn put_back(&mut self, connection: Arc<Shared>, named_port: u16) {
        self.ready.push_front((connection, named_port));
    }

    pub fn remove(&mut self, connection: &Arc<Shared>) {
        self.ready.retain(|(other, _)| !Arc::ptr_eq(other, connection));
    }

    pub fn drain(&mut self) -> Vec<Arc<Shared>> {
        self.offered.clear();
        self.ready.drain(..).map(|(connection, _)| connection).collect()
    }
}
