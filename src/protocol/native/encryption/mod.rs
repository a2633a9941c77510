//! Seals and opens native packets, and renews their keys.

pub mod noise;

use std::time::Duration;

pub use noise::TAG_LENGTH;
use noise::{Initiator, Responder, Secret, Session};
use rand::rngs::StdRng;

use crate::settings::PreSharedKey;
use crate::time::{Time, earliest};
use crate::wire::native::{Frame, HEADER_LENGTH};

pub const REKEY_INTERVAL: Duration = Duration::from_secs(15 * 60);
const REKEY_RETRY: Duration = Duration::from_secs(2);
/// How long old keys still open late packets, once the new ones are proved.
const OLD_KEYS_KEPT: Duration = Duration::from_secs(60);

/// The keys of the other parity.
#[derive(Debug, Default)]
enum OtherKeys {
    #[default]
    None,
    /// Offered to the peer, and used once a packet arrives under them.
    Next { session: Session, request: Vec<u8>, reply: Vec<u8> },
    /// `until` is set once a packet has arrived under the current keys.
    Previous { session: Session, until: Option<Time> },
}

#[derive(Debug)]
pub struct Cipher {
    session: Session,
    generation: u64,
    other: OtherKeys,
    /// What the first handshake proved, and each later one proves again.
    root: PreSharedKey,
    /// Only the side that began the first handshake rekeys, so that two never cross.
    next_request: Option<Time>,
    request: Option<Initiator>,
}

impl Cipher {
    pub fn new(now: Time, session: Session, root: Secret) -> Self {
        Self {
            next_request: session.is_initiator().then_some(now + REKEY_INTERVAL),
            session,
            generation: 0,
            other: OtherKeys::None,
            root: PreSharedKey { name: String::new(), bytes: root },
            request: None,
        }
    }

    pub fn is_odd(&self) -> bool {
        self.generation % 2 == 1
    }

    /// Encrypts the body of the `length`-byte packet in `buffer`, and returns its new length.
    pub fn seal(&self, nonce: u64, buffer: &mut [u8], length: usize) -> Option<usize> {
        let (header, body) = buffer.get_mut(..length + TAG_LENGTH)?.split_at_mut(HEADER_LENGTH);
        self.session.seal(nonce, header, body).map(|()| length + TAG_LENGTH)
    }

    /// Decrypts a packet's body into `plain`, and returns its length.
    pub fn open(
        &mut self,
        now: Time,
        nonce: u64,
        odd: bool,
        datagram: &[u8],
        plain: &mut [u8],
    ) -> Option<usize> {
        let is_current = odd == self.is_odd();
        let session = match &self.other {
            _ if is_current => &self.session,
            OtherKeys::Next { session, .. } | OtherKeys::Previous { session, .. } => session,
            OtherKeys::None => return None,
        };
        let (header, body) = datagram.split_at_checked(HEADER_LENGTH)?;
        let length = session.open(nonce, header, body, plain)?;
        match &mut self.other {
            OtherKeys::Previous { until: until @ None, .. } if is_current => {
                *until = Some(now + OLD_KEYS_KEPT);
                self.next_request = Some(now + REKEY_INTERVAL);
            }
            OtherKeys::Next { .. } if !is_current => {
                if let OtherKeys::Next { session, .. } = std::mem::take(&mut self.other) {
                    self.switch_to(session, Some(now + OLD_KEYS_KEPT));
                }
            }
            _ => {}
        }
        Some(length)
    }

    pub fn next_timer(&self) -> Option<Time> {
        let forget = if let OtherKeys::Previous { until, .. } = self.other { until } else { None };
        earliest([self.next_request, forget])
    }

    /// The frame of the request to send, if one is due.
    pub fn on_timer(&mut self, now: Time, retry: Duration, rng: &mut StdRng) -> Option<Vec<u8>> {
        if matches!(self.other, OtherKeys::Previous { until: Some(until), .. } if until <= now) {
            self.other = OtherKeys::None;
        }
        *self.next_request.as_mut().filter(|at| **at <= now)? = now + retry.max(REKEY_RETRY);
        if self.request.is_none() {
            self.request = Initiator::new(&self.root.bytes, &self.prologue(), rng);
        }
        let message = &self.request.as_ref()?.message;
        Some(Frame::encode_all(&[Frame::RekeyRequest { generation: self.generation + 1, message }]))
    }

    /// The frame of the reply. A repeated request gets the same one.
    pub fn on_request(
        &mut self,
        generation: u64,
        message: &[u8],
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        if generation != self.generation + 1 || self.session.is_initiator() {
            return None;
        }
        if !matches!(&self.other, OtherKeys::Next { request, .. } if request == message) {
            let responder = Responder::new(&self.root.bytes, &self.prologue(), message, rng)?;
            let (session, reply) = responder.reply(&[])?;
            self.other = OtherKeys::Next { session, request: message.to_vec(), reply };
        }
        let OtherKeys::Next { reply, .. } = &self.other else { return None };
        Some(Frame::encode_all(&[Frame::RekeyReply { generation, message: reply }]))
    }

    pub fn on_reply(&mut self, generation: u64, message: &[u8]) {
        let request = self.request.as_mut().filter(|_| generation == self.generation + 1);
        if let Some((session, _)) = request.and_then(|request| request.finish(message)) {
            (self.request, self.next_request) = (None, None);
            self.switch_to(session, None);
        }
    }

    fn switch_to(&mut self, session: Session, until: Option<Time>) {
        self.other =
            OtherKeys::Previous { session: std::mem::replace(&mut self.session, session), until };
        self.generation += 1;
        log::debug!("using keys of generation {}", self.generation);
    }

    fn prologue(&self) -> Vec<u8> {
        [b"mockets rekey".as_slice(), &(self.generation + 1).to_be_bytes()].concat()
    }
}
