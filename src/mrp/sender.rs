//! The sending half of an MRP socket: the table of unacknowledged messages.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::net::SocketAddr;

use super::frame::Frame;
use super::timer::ResendTimer;
use crate::time::Time;

/// Each peer has its own share of the table, so a dead one blocks no other. The original's
/// receiver holds as many.
pub const MOST_PER_PEER: usize = 100;
/// The table uses at most half of all ids, so that the search for a free one is short.
const MOST_IN_ALL: usize = 32_768;
/// Beyond this many peers, the round trips of idle ones are forgotten.
const MOST_IDLE_PEERS: usize = 1024;

#[derive(Debug)]
struct Unacknowledged {
    id: u16,
    frame: Vec<u8>,
    first_sent: Time,
    last_sent: Time,
}

#[derive(Debug)]
struct Peer {
    /// In order of `last_sent`.
    waiting: VecDeque<Unacknowledged>,
    timer: ResendTimer,
}

impl Peer {
    fn next_resend(&self) -> Option<Time> {
        self.waiting.front().map(|message| message.last_sent + self.timer.timeout())
    }
}

#[derive(Debug, Default)]
pub struct Sender {
    peers: BTreeMap<SocketAddr, Peer>,
    ids_in_use: HashSet<u16>,
    next_id: u16,
}

impl Sender {
    pub fn unacknowledged(&self) -> usize {
        self.ids_in_use.len()
    }

    /// Records a message and returns its frame to send, or `None` if the table is full.
    pub fn send(&mut self, now: Time, to: SocketAddr, message: &[u8]) -> Option<(u16, Vec<u8>)> {
        if self.ids_in_use.len() >= MOST_IN_ALL {
            return None;
        }
        if self.peers.len() >= MOST_IDLE_PEERS + self.ids_in_use.len() {
            self.peers.retain(|_, peer| !peer.waiting.is_empty());
        }
        let new_peer = || Peer { waiting: VecDeque::new(), timer: ResendTimer::new() };
        let peer = self.peers.entry(to).or_insert_with(new_peer);
        if peer.waiting.len() >= MOST_PER_PEER {
            return None;
        }
        while !self.ids_in_use.insert(self.next_id) {
            self.next_id = self.next_id.wrapping_add(1);
        }
        let id = self.next_id;
        self.next_id = id.wrapping_add(1);
        let frame = Frame::Data { id, message }.encode();
        let entry = Unacknowledged { id, frame: frame.clone(), first_sent: now, last_sent: now };
        peer.waiting.push_back(entry);
        Some((id, frame))
    }

    /// Takes back a message that the system refused to send.
    pub fn withdraw(&mut self, to: SocketAddr, id: u16) {
        self.remove(to, id);
    }

    pub fn acknowledge(&mut self, now: Time, from: SocketAddr, id: u16) {
        let Some((message, timer)) = self.remove(from, id) else { return };
        if message.first_sent == message.last_sent {
            timer.measure(now - message.first_sent);
        } else {
            timer.allow_for(now - message.first_sent);
        }
    }

    pub fn next_resend(&self) -> Option<Time> {
        self.peers.values().filter_map(Peer::next_resend).min()
    }

    /// Like [`Self::next_resend`], for one peer.
    pub fn next_resend_to(&self, to: SocketAddr) -> Option<Time> {
        self.peers.get(&to)?.next_resend()
    }

    /// The frames whose time has come.
    pub fn resend(&mut self, now: Time) -> Vec<(SocketAddr, Vec<u8>)> {
        let mut frames = Vec::new();
        for (&to, peer) in &mut self.peers {
            let timeout = peer.timer.timeout();
            let due = peer.waiting.partition_point(|message| message.last_sent + timeout <= now);
            for message in peer.waiting.range_mut(..due) {
                message.last_sent = now;
                frames.push((to, message.frame.clone()));
            }
            if due > 0 {
                peer.waiting.rotate_left(due);
                peer.timer.back_off(now);
            }
        }
        frames
    }

    fn remove(&mut self, to: SocketAddr, id: u16) -> Option<(Unacknowledged, &mut ResendTimer)> {
        let peer = self.peers.get_mut(&to)?;
        let index = peer.waiting.iter().position(|message| message.id == id)?;
        self.ids_in_use.remove(&id);
        Some((peer.waiting.remove(index)?, &mut peer.timer))
    }
}
