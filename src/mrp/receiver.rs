//! The receiving half of an MRP socket: the table of received messages, and acknowledgements.
//!
//! A lost acknowledgement costs a data frame, so each is repeated. A duplicate shows that all the
//! copies were lost and adds one; a long run without duplicates takes one away.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::frame::Frame;
use crate::time::Time;

pub const MOST_ACK_COPIES: u8 = 4;
const FIRST_ACK_COPIES: u8 = 2;
/// Copies less than 20 ms apart can deadlock the original's `r_close`.
const ACK_SPACING: Duration = Duration::from_millis(25);
/// The longest time from an acknowledgement's first copy to its last.
pub const ACK_TRAIN: Duration = ACK_SPACING.saturating_mul(MOST_ACK_COPIES as u32 - 1);
const CLEAN_RUN: u32 = 64;
const MOST_LISTED_IDS: usize = 8;
/// How long frames are remembered when duplicates are delivered. It outlasts the original's resend timer.
const USUAL_MEMORY: Duration = Duration::from_secs(15);

pub const MOST_UNREAD: usize = 1024;
const MOST_REMEMBERED: usize = 16_384;
const MOST_PEERS: usize = 1024;
const MOST_COPIES_DUE: usize = 16_384;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// A fixed number of copies of each acknowledgement, from 1. `None` follows the link.
    pub ack_copies: Option<u8>,
    /// Whether acknowledgements list other recent ids, and such lists are believed.
    pub list_acks: bool,
    /// For how long a frame with the same source, id and content is not delivered again.
    pub suppress_duplicates: Option<Duration>,
}

/// Where a frame came from, and so the way its acknowledgement goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub peer: SocketAddr,
    /// The sender believes only an answer from the address that it wrote to.
    pub local: Option<IpAddr>,
}

/// A frame's source and id, and a hash of its message.
type Fingerprint = (SocketAddr, u16, u64);

#[derive(Debug)]
struct Peer {
    ack_copies: u8,
    /// Frames since the last duplicate, or since `ack_copies` last fell.
    clean_run: u32,
    /// The latest frames' ids and arrival times, newest first.
    recent: VecDeque<(u16, Time)>,
}

#[derive(Debug)]
struct Repeat {
    due: Time,
    to: Route,
    id: u16,
    copies_left: u8,
}

#[derive(Debug, Default)]
pub struct Receiver {
    /// Messages in order of arrival.
    pub unread: VecDeque<(SocketAddr, Vec<u8>)>,
    /// Set while closing: frames that were acknowledged before still are, but no others.
    pub refuses_new: bool,
    peers: HashMap<SocketAddr, Peer>,
    remembered: HashSet<Fingerprint>,
    /// The remembered frames again, with arrival times, oldest first.
    remembered_order: VecDeque<(Fingerprint, Time)>,
    /// In order of `due`.
    repeats: VecDeque<Repeat>,
}

impl Receiver {
    /// Takes in a data frame and returns its acknowledgement, unless there is no room for it.
    pub fn receive(
        &mut self,
        now: Time,
        options: &Options,
        from: Route,
        id: u16,
        message: &[u8],
    ) -> Option<Vec<u8>> {
        self.forget_old(now, options.suppress_duplicates.unwrap_or(USUAL_MEMORY));
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(message);
        let fingerprint = (from.peer, id, hash);
        let is_duplicate = self.remembered.contains(&fingerprint);
        let is_wanted =
            !is_duplicate || (options.suppress_duplicates.is_none() && !self.refuses_new);
        if is_wanted {
            if self.refuses_new || self.unread.len() >= MOST_UNREAD {
                return None;
            }
            self.unread.push_back((from.peer, message.to_vec()));
        }
        if self.remembered.insert(fingerprint) {
            self.remembered_order.push_back((fingerprint, now));
        }

        let peer = self.peer(from.peer);
        peer.adapt(is_duplicate);
        let copies_left = options.ack_copies.unwrap_or(peer.ack_copies) - 1;
        // Only what a copy could still acknowledge is listed: a restarted sender reuses ids.
        peer.recent.retain(|&(other, arrived)| other != id && now - arrived <= ACK_TRAIN);
        peer.recent.truncate(MOST_LISTED_IDS);
        let listed = peer.recent.iter().filter(|_| options.list_acks);
        let more: Vec<u8> = listed.flat_map(|(other, _)| other.to_be_bytes()).collect();
        peer.recent.push_front((id, now));

        self.repeat_later(Repeat { due: now + ACK_SPACING, to: from, id, copies_left });
        Some(Frame::Ack { id, more: &more }.encode())
    }

    pub fn next_repeat(&self) -> Option<Time> {
        self.repeats.front().map(|repeat| repeat.due)
    }

    /// The copies of acknowledgements whose time has come.
    pub fn repeat(&mut self, now: Time) -> Vec<(Route, Vec<u8>)> {
        let mut frames = Vec::new();
        for _ in 0..self.repeats.partition_point(|repeat| repeat.due <= now) {
            let Some(Repeat { to, id, copies_left, .. }) = self.repeats.pop_front() else { break };
            frames.push((to, Frame::Ack { id, more: &[] }.encode()));
            self.repeat_later(Repeat {
                due: now + ACK_SPACING,
                to,
                id,
                copies_left: copies_left - 1,
            });
        }
        frames
    }

    fn repeat_later(&mut self, repeat: Repeat) {
        if repeat.copies_left > 0 && self.repeats.len() < MOST_COPIES_DUE {
            self.repeats.push_back(repeat);
        }
    }

    fn forget_old(&mut self, now: Time, memory: Duration) {
        while let Some(&(fingerprint, arrived)) = self.remembered_order.front()
            && (now - arrived >= memory || self.remembered.len() >= MOST_REMEMBERED)
        {
            self.remembered.remove(&fingerprint);
            self.remembered_order.pop_front();
        }
    }

    fn peer(&mut self, address: SocketAddr) -> &mut Peer {
        // Forgetting a peer costs only a few acknowledgements while its number of copies is learnt again.
        if self.peers.len() >= MOST_PEERS && !self.peers.contains_key(&address) {
            self.peers.clear();
        }
        let new = || Peer { ack_copies: FIRST_ACK_COPIES, clean_run: 0, recent: VecDeque::new() };
        self.peers.entry(address).or_insert_with(new)
    }
}

impl Peer {
    fn adapt(&mut self, saw_duplicate: bool) {
        self.clean_run += 1;
        if saw_duplicate {
            (self.ack_copies, self.clean_run) = ((self.ack_copies + 1).min(MOST_ACK_COPIES), 0);
        } else if self.clean_run > CLEAN_RUN {
            (self.ack_copies, self.clean_run) = ((self.ack_copies - 1).max(1), 0);
        }
    }
}
