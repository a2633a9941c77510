//! How a client learns that its server was restarted: while the peer is silent it asks the
//! listener, and a listener that is sure says that the connection is gone. Unlike QUIC's stateless
//! reset (RFC 9000, section 10.3), this needs no secret that outlives the process.

use std::net::SocketAddr;
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use rand::RngExt;
use rand::rngs::StdRng;
use sha1::Sha1;

use super::path::{Path, is_same};
use super::saved::SavedWatch;
use super::timing::repeat_interval;
use crate::settings::PreSharedKey;
use crate::time::{Time, earliest};
use crate::wire::classic::{Chunk, Header, Packet, Subject};
use crate::wire::{self, Ids};

/// The least silence before the first inquiry, and the least time between two.
const INTERVAL: Duration = Duration::from_secs(2);
/// One answer may come just as the server moves to another port. By the second, it has been heard.
const CONFIRMATION_DELAY: Duration = Duration::from_secs(1);
const TAG_LENGTH: usize = 16;

/// Authenticates the inquiries of one connection, and their answers. It gives nothing away about
/// the pre-shared key, so it may be saved.
type TagKey = [u8; 20];

/// The client's side.
#[derive(Debug)]
pub struct RestartWatch {
    listener: SocketAddr,
    ids: Ids,
    /// The server's port as its own host knows it.
    port: u16,
    key: Option<TagKey>,
    /// What an answer must echo. Hearing the peer voids it.
    nonce: Option<u64>,
    has_one_answer: bool,
    not_before: Time,
}

impl RestartWatch {
    pub fn new(listener: SocketAddr, ids: Ids, port: u16, key: Option<&PreSharedKey>) -> Self {
        let key = key.map(|key| tag_key(key, ids.own, ids.peer));
        Self {
            listener,
            ids,
            port,
            key,
            nonce: None,
            has_one_answer: false,
            not_before: Time::ZERO,
        }
    }

    pub fn listener(&self) -> SocketAddr {
        self.listener
    }

    /// Whether a listener can speak for a peer there. A server with several addresses may answer
    /// from any, but keeps its port.
    pub fn covers(&self, peer: SocketAddr) -> bool {
        is_same(self.listener, peer) || peer.port() == self.port
    }

    pub fn on_peer_heard(&mut self) {
        (self.nonce, self.has_one_answer, self.not_before) = (None, false, Time::ZERO);
    }

    /// `overdue` is when the peer counts as silent, unless the application wants an idle link quiet.
    pub fn next_timer(&self, last_heard: Time, overdue: Option<Time>, path: &Path) -> Option<Time> {
        let wait = repeat_interval(path, INTERVAL.max(path.reply_timeout()));
        let unanswered = path.unanswered_since().map(|since| since.max(last_heard) + wait);
        let first = earliest([unanswered, overdue.map(|overdue| overdue.max(last_heard + wait))])?;
        Some(first.max(self.not_before))
    }

    /// The packet for the listener. The next waits for `backoff`, if that is longer than usual.
    pub fn inquire(
        &mut self,
        now: Time,
        path: &Path,
        backoff: Duration,
        rng: &mut StdRng,
    ) -> Vec<u8> {
        let interval = if self.has_one_answer { INTERVAL } else { INTERVAL.max(backoff) };
        self.not_before = now + repeat_interval(path, interval);
        let nonce = *self.nonce.get_or_insert_with(|| rng.random());
        packet(self.ids.own, self.subject(nonce), false, self.key.as_ref())
    }

    /// True once the connection is known to be gone.
    pub fn receive(&mut self, now: Time, datagram: &[u8]) -> bool {
        let expected = self.nonce.map(|nonce| (self.ids.own, self.subject(nonce)));
        if expected.is_none() || read(datagram, true, self.key.as_ref()) != expected {
            return false;
        }
        self.nonce = None;
        log::debug!("{}: the listener does not know the connection", self.listener);
        self.not_before = now + CONFIRMATION_DELAY;
        std::mem::replace(&mut self.has_one_answer, true)
    }

    pub fn save(&self) -> SavedWatch {
        SavedWatch { listener: self.listener.to_string(), port: self.port, key: self.key }
    }

    pub fn restore(ids: Ids, saved: &SavedWatch) -> Option<Self> {
        Some(Self {
            key: saved.key,
            ..Self::new(saved.listener.parse().ok()?, ids, saved.port, None)
        })
    }

    fn subject(&self, nonce: u64) -> Subject {
        Subject { server_id: self.ids.peer, port: self.port, nonce }
    }
}

/// The listener's side: the packet that says "gone", if the inquiry is authentic.
pub fn answer(
    inquiry: &[u8],
    client_id: u32,
    subject: Subject,
    keys: &[PreSharedKey],
) -> Option<Vec<u8>> {
    let tag_keys = keys.iter().map(|key| Some(tag_key(key, client_id, subject.server_id)));
    let mut candidates = tag_keys.chain(keys.is_empty().then_some(None));
    let key = candidates.find(|key| read(inquiry, false, key.as_ref()).is_some())?;
    Some(packet(client_id, subject, true, key.as_ref()))
}

fn packet(client_id: u32, subject: Subject, is_answer: bool, key: Option<&TagKey>) -> Vec<u8> {
    let tag = key.map(|key| mac(key, client_id, subject, is_answer).finalize().into_bytes());
    let tag = tag.as_ref().map_or(&[][..], |tag| &tag[..TAG_LENGTH]);
    wire::datagram(|writer| {
        Header::control(client_id, 0).encode(writer);
        if is_answer { Chunk::Gone(subject, tag) } else { Chunk::Inquiry(subject, tag) }
            .encode(writer);
    })
}

/// The client's id and the subject, if the tag is right.
fn read(datagram: &[u8], is_answer: bool, key: Option<&TagKey>) -> Option<(u32, Subject)> {
    let Packet { header, chunks } = Packet::decode(datagram).ok()?;
    let ((&[Chunk::Inquiry(subject, tag)], false) | (&[Chunk::Gone(subject, tag)], true)) =
        (&chunks[..], is_answer)
    else {
        return None;
    };
    let is_authentic = key.map_or(tag.is_empty(), |key| {
        let mac = mac(key, header.validation, subject, is_answer);
        tag.len() == TAG_LENGTH && mac.verify_truncated_left(tag).is_ok()
    });
    is_authentic.then_some((header.validation, subject))
}

fn mac(key: &TagKey, client_id: u32, subject: Subject, is_answer: bool) -> Hmac<Sha1> {
    let fields = wire::datagram(|writer| subject.encode(writer));
    keyed(key)
        .chain_update([u8::from(is_answer)])
        .chain_update(client_id.to_be_bytes())
        .chain_update(fields)
}

fn tag_key(key: &PreSharedKey, client_id: u32, server_id: u32) -> TagKey {
    let mac = keyed(&key.bytes).chain_update(b"mockets restart");
    let mac = mac.chain_update(client_id.to_be_bytes()).chain_update(server_id.to_be_bytes());
    mac.finalize().into_bytes().into()
}

fn keyed(key: &[u8]) -> Hmac<Sha1> {
    Hmac::new_from_slice(key).expect("HMAC takes a key of any length")
}
