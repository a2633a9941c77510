//! How a native connection comes back from a suspension: a fresh Noise handshake proves the secret
//! that was left with the peer, and a second round trip proves the new address.

use std::collections::VecDeque;
use std::net::SocketAddr;

use rand::rngs::StdRng;

use crate::protocol::encryption::TAG_LENGTH;
use crate::protocol::encryption::noise::{Initiator, Responder, Secret, Session};
use crate::wire::native::{HEADER_LENGTH, Header, Kind, ResumeStep};
use crate::wire::{self};

/// No packet number ever reaches it.
const PROOF_NONCE: u64 = u64::MAX - 1;
const GO_ON: u8 = 0;
const ALREADY_RESUMED: u8 = 1;
/// Several, so that a replayed request cannot push the real one out.
const MOST_ATTEMPTS: usize = 4;
const TRIES_BEFORE_FRESH_START: usize = 8;
const REFUSALS_TO_BELIEVE: usize = 3;
const SPENT_SECRETS_KEPT: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Ids {
    pub suspended: u32,
    pub waiting: u32,
}

impl Ids {
    fn prologue(self) -> Vec<u8> {
        [b"mockets resume".as_slice(), &self.suspended.to_be_bytes(), &self.waiting.to_be_bytes()]
            .concat()
    }
}

fn packet(step: ResumeStep, id: u32, body: &[u8]) -> Vec<u8> {
    wire::datagram(|writer| {
        Header { kind: Kind::Resume(step), id, number: 0 }.encode(writer);
        writer.bytes(body);
    })
}

fn proof(step: ResumeStep, id: u32, session: &Session) -> Option<Vec<u8>> {
    let mut tag = [0; TAG_LENGTH];
    session.write_message(PROOF_NONCE, &[], &mut tag).ok()?;
    Some(packet(step, id, &tag))
}

fn is_proof(datagram: &[u8], session: &Session) -> bool {
    session.read_message(PROOF_NONCE, &datagram[HEADER_LENGTH..], &mut []).is_ok()
}

#[derive(Debug)]
pub enum Progress {
    /// Send the next packet at once.
    Advanced,
    Refused,
    Resumed(Session),
}

/// The side that was suspended.
#[derive(Debug)]
pub struct Resumer {
    ids: Ids,
    pub secret: Secret,
    handshake: Initiator,
    /// The handshakes that the peer has answered, newest first. It may have completed any of them.
    sessions: VecDeque<Session>,
    tries: usize,
    refusals: usize,
}

impl Resumer {
    pub fn new(ids: Ids, secret: Secret, rng: &mut StdRng) -> Option<Self> {
        let handshake = Initiator::new(&secret, &ids.prologue(), rng)?;
        Some(Self { ids, secret, handshake, sessions: VecDeque::new(), tries: 0, refusals: 0 })
    }

    /// What to send now. The peer drops an attempt whose address changes, so an unanswered Confirm
    /// is followed by a fresh start now and then.
    pub fn next_packet(&mut self, rng: &mut StdRng) -> Option<Vec<u8>> {
        self.tries += 1;
        if !self.sessions.is_empty() {
            if !self.tries.is_multiple_of(TRIES_BEFORE_FRESH_START) {
                let session = &self.sessions[(self.tries - 1) % self.sessions.len()];
                return proof(ResumeStep::Confirm, self.ids.suspended, session);
            }
            self.handshake = Initiator::new(&self.secret, &self.ids.prologue(), rng)?;
        }
        Some(packet(ResumeStep::Request, self.ids.suspended, &self.handshake.message))
    }

    pub fn receive(&mut self, step: ResumeStep, datagram: &[u8]) -> Option<Progress> {
        match step {
            ResumeStep::Reply => {
                let (session, verdict) = self.handshake.finish(&datagram[HEADER_LENGTH..])?;
                if verdict == [GO_ON] {
                    self.sessions.push_front(session);
                    self.sessions.truncate(MOST_ATTEMPTS);
                    self.tries = 0;
                    return Some(Progress::Advanced);
                }
                // It may be our own Confirm that spent the secret, with the answer lost.
                self.refusals += 1;
                (self.sessions.is_empty() || self.refusals == REFUSALS_TO_BELIEVE)
                    .then_some(Progress::Refused)
            }
            ResumeStep::Done => {
                let index = self.sessions.iter().position(|session| is_proof(datagram, session))?;
                self.sessions.remove(index).map(Progress::Resumed)
            }
            _ => None,
        }
    }
}

#[derive(Debug)]
struct Attempt {
    from: SocketAddr,
    request: Vec<u8>,
    reply: Vec<u8>,
    session: Session,
}

#[derive(Debug)]
pub struct Confirmed {
    pub done: Vec<u8>,
    /// The new keys and the secret that they came from, unless the Confirm is a repeat.
    pub keys: Option<(Session, Secret)>,
}

/// The side that waits. A secret is spent only when a resume completes, so a failed attempt can be
/// made again from the same state.
#[derive(Debug, Default)]
pub struct Awaiter {
    secret: Option<Secret>,
    spent: VecDeque<Secret>,
    attempts: VecDeque<Attempt>,
    /// The last Confirm, and its answer in case that is lost.
    finished: Option<(Vec<u8>, Vec<u8>)>,
}

impl Awaiter {
    pub fn expect(&mut self, secret: Secret) {
        if self.secret.replace(secret) != Some(secret) {
            self.attempts.clear();
        }
    }

    pub fn on_request(
        &mut self,
        ids: Ids,
        from: SocketAddr,
        datagram: &[u8],
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        let request = &datagram[HEADER_LENGTH..];
        if let Some(known) =
            self.attempts.iter().find(|known| known.from == from && known.request == request)
        {
            return Some(known.reply.clone());
        }
        let current = self.secret.iter().map(|secret| (secret, GO_ON));
        let mut secrets = current.chain(self.spent.iter().map(|secret| (secret, ALREADY_RESUMED)));
        let (responder, verdict) = secrets.find_map(|(secret, verdict)| {
            Some((Responder::new(secret, &ids.prologue(), request, rng)?, verdict))
        })?;
        let (session, message) = responder.reply(&[verdict])?;
        let reply = packet(ResumeStep::Reply, ids.waiting, &message);
        if verdict == GO_ON {
            if self.attempts.len() == MOST_ATTEMPTS {
                self.attempts.pop_front();
            }
            self.attempts.push_back(Attempt {
                from,
                request: request.into(),
                reply: reply.clone(),
                session,
            });
        }
        Some(reply)
    }

    pub fn on_confirm(&mut self, ids: Ids, from: SocketAddr, datagram: &[u8]) -> Option<Confirmed> {
        if let Some((confirm, done)) = &self.finished
            && confirm == datagram
        {
            return Some(Confirmed { done: done.clone(), keys: None });
        }
        let is_confirmed =
            |attempt: &Attempt| attempt.from == from && is_proof(datagram, &attempt.session);
        let session = self.attempts.remove(self.attempts.iter().position(is_confirmed)?)?.session;
        let (secret, done) = (self.secret.take()?, proof(ResumeStep::Done, ids.waiting, &session)?);
        self.attempts.clear();
        self.spent.push_front(secret);
        self.spent.truncate(SPENT_SECRETS_KEPT);
        self.finished = Some((datagram.to_vec(), done.clone()));
        Some(Confirmed { done, keys: Some((session, secret)) })
    }
}
