//! The sessions of a listener's port.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::record::records;
use super::{Context, Received, Session};
use crate::time::Time;

/// Old clients cannot answer a HelloVerifyRequest, so any source address gets a session.
pub(super) const MOST_HALF_OPEN: usize = 256;
/// From the last datagram. On the slowest links, one exchange takes minutes.
pub(super) const HALF_OPEN_LIFE: Duration = Duration::from_secs(300);

/// A session that has no connection yet.
struct Handshake {
    peer: SocketAddr,
    random: [u8; 32],
    heard_at: Time,
    session: Arc<Session>,
}

/// Finds or starts the session that each datagram belongs to.
pub struct Gate {
    context: Context,
    /// Oldest first.
    half_open: VecDeque<Handshake>,
    /// Sessions that connections own, for packets that still come to this port.
    open: HashMap<SocketAddr, Weak<Session>>,
}

impl Gate {
    pub fn new(context: Context) -> Self {
        Self { context, half_open: VecDeque::new(), open: HashMap::new() }
    }

    /// What came of a datagram, and in which session. A new handshake from the address of an open
    /// connection does not disturb it.
    pub fn receive(
        &mut self,
        now: Time,
        mtu: u16,
        datagram: &[u8],
        from: SocketAddr,
    ) -> Option<(Arc<Session>, Received)> {
        self.half_open.retain(|it| now - it.heard_at < HALF_OPEN_LIFE);
        if let Some(random) = records(datagram).next()?.client_random() {
            self.start_session(now, mtu, from, random);
        }
        if let Some(entry) = self.half_open.iter_mut().find(|it| it.peer == from) {
            entry.heard_at = now;
            let received = entry.session.receive_at(now, datagram, from);
            if let Some(failure) = &received.failure {
                log::info!("refused {from}: {failure}");
            }
            if !received.packets.is_empty() || !received.replies.is_empty() {
                return Some((Arc::clone(&entry.session), received));
            }
        }
        let session = self.open.get(&from)?.upgrade()?;
        let received = session.receive_at(now, datagram, from);
        Some((session, received))
    }

    /// Leaves the session's life to the connection that it has opened.
    pub fn hand_over(&mut self, peer: SocketAddr, session: &Arc<Session>) {
        self.half_open.retain(|it| !Arc::ptr_eq(&it.session, session));
        self.open.retain(|_, session| session.strong_count() > 0);
        self.open.insert(peer, Arc::downgrade(session));
    }

    fn start_session(&mut self, now: Time, mtu: u16, peer: SocketAddr, random: [u8; 32]) {
        if self.half_open.iter().any(|it| it.peer == peer && it.random == random) {
            return;
        }
        self.half_open.retain(|it| it.peer != peer);
        if self.half_open.len() == MOST_HALF_OPEN {
            // An established session has proved its address, so a flood must not push it out.
            let unproved = self.half_open.iter().position(|it| !it.session.is_established());
            self.half_open.remove(unproved.unwrap_or(0));
        }
        match Session::accept(&self.context, mtu).map(Arc::new) {
            Ok(session) => {
                self.half_open.push_back(Handshake { peer, random, heard_at: now, session })
            }
            Err(failure) => log::error!("cannot answer {peer}: {failure}"),
        }
    }
}
