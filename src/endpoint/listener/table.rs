//! What a listener remembers of the connections that it has opened.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Weak};

use crate::config::Config;
use crate::endpoint::socket::Socket;
use crate::endpoint::threads::Shared;
use crate::settings::PreSharedKey;
use crate::time::Time;

struct Keyed {
    connection: Weak<Shared>,
    key: PreSharedKey,
    was_missing: bool,
}

/// Connections are named by the id in their client's packets.
#[derive(Default)]
pub struct Table {
    /// Those that share the listener's port.
    routes: HashMap<u32, Weak<Shared>>,
    /// Those whose client has not been heard. It may lack the handshake's last reply, and ask
    /// again until the given time.
    unheard: HashMap<u32, (Weak<Shared>, Time)>,
    /// The sockets that were opened for connections since it began to listen, by port.
    sockets: HashMap<u16, Weak<Socket>>,
    keyed: Vec<Keyed>,
    /// All of them, accepted or not. Some may have ended.
    opened: Vec<Weak<Shared>>,
}

impl Table {
    /// False if the id is taken.
    pub fn add_route(&mut self, id: u32, connection: &Arc<Shared>) -> bool {
        let is_free = !self.routes.contains_key(&id);
        self.routes.entry(id).or_insert_with(|| Arc::downgrade(connection));
        is_free
    }

    pub fn remove_route(&mut self, id: u32) {
        self.routes.remove(&id);
    }

    pub fn routed(&self, id: u32) -> Option<Arc<Shared>> {
        self.routes.get(&id)?.upgrade()
    }

    pub fn all_routed(&self) -> Vec<Arc<Shared>> {
        self.routes.values().filter_map(Weak::upgrade).collect()
    }

    pub fn has_routes(&self) -> bool {
        !self.routes.is_empty()
    }

    pub fn add_unheard(&mut self, id: u32, connection: &Arc<Shared>, asks_until: Time) {
        self.unheard.insert(id, (Arc::downgrade(connection), asks_until));
    }

    pub fn remove_unheard(&mut self, id: u32) {
        self.unheard.remove(&id);
    }

    pub fn unheard(&self, id: u32) -> Option<Arc<Shared>> {
        self.unheard.get(&id)?.0.upgrade()
    }

    /// Until when a client may still ask for the handshake's last reply.
    pub fn last_request(&self) -> Option<Time> {
        self.unheard.values().map(|&(_, until)| until).max()
    }

    pub fn add_socket(&mut self, socket: &Arc<Socket>) {
        if self.sockets.len() == self.sockets.capacity() {
            self.sockets.retain(|_, socket| socket.strong_count() > 0);
            self.sockets.reserve(self.sockets.len());
        }
        self.sockets.insert(socket.port(), Arc::downgrade(socket));
    }

    /// For a listener that reopens, whose earlier connections may well be alive.
    pub fn forget_sockets(&mut self) {
        self.sockets.clear();
    }

    pub fn has_socket_on(&self, port: u16) -> bool {
        self.sockets.get(&port).is_some_and(|socket| socket.strong_count() > 0)
    }

    pub fn add_opened(&mut self, connection: &Arc<Shared>) {
        prune_if_full(&mut self.opened, |opened| opened.strong_count() > 0);
        self.opened.push(Arc::downgrade(connection));
    }

    pub fn all_opened(&self) -> Vec<Arc<Shared>> {
        self.opened.iter().filter_map(Weak::upgrade).collect()
    }

    pub fn add_keyed(&mut self, connection: &Arc<Shared>, key: PreSharedKey) {
        prune_if_full(&mut self.keyed, |keyed| keyed.connection.strong_count() > 0);
        self.keyed.push(Keyed { connection: Arc::downgrade(connection), key, was_missing: false });
    }

    pub fn has_keyed(&self) -> bool {
        self.keyed.iter().any(|keyed| keyed.connection.strong_count() > 0)
    }

    /// The connections whose key the listener no longer has, each with the key's name. Unless
    /// that `is_certain`, it must be missing twice in a row: its file may be half rewritten.
    pub fn take_revoked(
        &mut self,
        config: &Config,
        is_certain: bool,
    ) -> Vec<(Arc<Shared>, String)> {
        if !config.end_revoked_connections || self.keyed.is_empty() {
            return Vec::new();
        }
        let valid: HashSet<_> = config.settings.keys.iter().map(|key| &key.bytes).collect();
        let revoked = self.keyed.extract_if(.., |keyed| {
            let is_missing = !valid.contains(&keyed.key.bytes);
            let was_missing = std::mem::replace(&mut keyed.was_missing, is_missing);
            is_missing && (is_certain || was_missing)
        });
        revoked.filter_map(|keyed| Some((keyed.connection.upgrade()?, keyed.key.name))).collect()
    }
}

/// Leaves room for as many again, so that a new connection does not pay for a look at all others.
fn prune_if_full<T>(list: &mut Vec<T>, is_alive: impl Fn(&T) -> bool) {
    if list.len() == list.capacity() {
        list.retain(is_alive);
        list.shrink_to_fit();
        list.reserve(list.len());
    }
}
