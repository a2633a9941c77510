//! How a native connection comes back from a suspension: a fresh Noise handshake proves the secret
//! that was left with the peer, and a second round trip proves the new address.

use std::collections::VecDeque;
use std::net::SocketAddr;

use rand::RngExt;
use rand::rngs::StdRng;

use super::encryption::TAG_LENGTH;
use super::encryption::noise::{Initiator, Responder, Secret, Session};
use crate::protocol::control::{Arrival, Control, Received};
use crate::wire::native::{HEADER_LENGTH, Header, Kind, ResumeStep};
use crate::wire::{self, Ids};

/// No packet number ever reaches it.
const PROOF_NONCE: u64 = u64::MAX - 1;
const GO_ON: u8 = 0;
const ALREADY_RESUMED: u8 = 1;
/// Several, so that a replayed request cannot push the real one out.
const MOST_EXCHANGES: usize = 4;
const TRIES_BEFORE_FRESH_START: usize = 8;
const REFUSALS_TO_BELIEVE: usize = 3;
const SPENT_SECRETS_KEPT: usize = 8;

/// New keys, and the secret that they came from.
type NewKeys = (Session, Secret);

/// Both sides of it, since either end may suspend.
#[derive(Debug, Default)]
pub struct Resumption {
    /// The same for each attempt to suspend, since the answer to an earlier one may still come.
    own_secret: Option<Secret>,
    /// From the peer's last Suspend, until that is accepted.
    offered_secret: Option<Secret>,
    resumer: Option<Box<Resumer>>,
    awaiter: Awaiter,
}

impl Resumption {
    pub fn with_secret(secret: Secret) -> Self {
        Self { own_secret: Some(secret), ..Self::default() }
    }

    /// The secret to leave with the peer.
    pub fn own_secret(&mut self, rng: &mut StdRng) -> Secret {
        *self.own_secret.get_or_insert_with(|| rng.random())
    }

    pub fn saved_secret(&self) -> Option<Secret> {
        self.own_secret
    }

    /// Whether the peer has already resumed with this secret.
    pub fn is_spent(&self, secret: &Secret) -> bool {
        self.awaiter.spent.contains(secret)
    }

    pub fn on_suspend(&mut self, secret: Secret) {
        self.offered_secret = Some(secret);
    }

    pub fn accept_suspend(&mut self) {
        self.offered_secret.take().into_iter().for_each(|secret| self.awaiter.expect(secret));
    }

    pub fn is_resuming(&self) -> bool {
        self.resumer.is_some()
    }

    /// Starts to resume, or goes on with it.
    pub fn next_packet(&mut self, ids: Ids, rng: &mut StdRng) -> Option<Vec<u8>> {
        if let Some(secret) = self.own_secret.take() {
            self.resumer = Resumer::new(ids, secret, rng).map(Box::new);
        }
        self.resumer.as_mut()?.next_packet(rng)
    }

    pub fn receive(
        &mut self,
        ids: Ids,
        step: ResumeStep,
        Arrival { from, bytes, .. }: Arrival,
        rng: &mut StdRng,
    ) -> Option<(Received, Option<NewKeys>)> {
        let (mut received, mut keys) = (Received::default(), None);
        match (&mut self.resumer, step) {
            (Some(resumer), _) => match resumer.receive(step, bytes)? {
                Outcome::Advanced => received = Control::ResumeReply { is_refused: false }.into(),
                Outcome::Refused => received = Control::ResumeReply { is_refused: true }.into(),
                Outcome::Resumed(session) => {
                    (received.is_answer, keys) = (true, Some((session, resumer.secret)));
                    self.resumer = None;
                }
            },
            (None, ResumeStep::Request) => {
                received.reply = Some((from, self.awaiter.on_request(ids, from, bytes, rng)?));
            }
            (None, ResumeStep::Confirm) => {
                let confirmed = self.awaiter.on_confirm(ids, from, bytes)?;
                (received.reply, keys) = (Some((from, confirmed.done)), confirmed.keys);
                received.controls.extend(keys.is_some().then_some(Control::Moved));
            }
            (None, _) => return None,
        }
        received.may_be_replay = keys.is_none();
        Some((received, keys))
    }
}

fn prologue(suspended_id: u32, waiting_id: u32) -> Vec<u8> {
    [b"mockets resume".as_slice(), &suspended_id.to_be_bytes(), &waiting_id.to_be_bytes()].concat()
}

fn packet(step: ResumeStep, id: u32, body: &[u8]) -> Vec<u8> {
    wire::datagram(|writer| {
        Header { kind: Kind::Resume(step), id, path: 0, number: 0 }.encode(writer);
        writer.bytes(body);
    })
}

fn proof(step: ResumeStep, id: u32, session: &Session) -> Option<Vec<u8>> {
    let mut tag = [0; TAG_LENGTH];
    session.seal(PROOF_NONCE, &[], &mut tag)?;
    Some(packet(step, id, &tag))
}

fn is_proof(datagram: &[u8], session: &Session) -> bool {
    session.open(PROOF_NONCE, &[], &datagram[HEADER_LENGTH..], &mut [0; TAG_LENGTH]).is_some()
}

#[derive(Debug)]
enum Outcome {
    /// Send the next packet at once.
    Advanced,
    Refused,
    Resumed(Session),
}

/// The side that was suspended.
#[derive(Debug)]
struct Resumer {
    ids: Ids,
    secret: Secret,
    handshake: Initiator,
    /// The handshakes that the peer has answered, newest first. It may have completed any of them.
    sessions: VecDeque<Session>,
    tries: usize,
    refusals: usize,
}

impl Resumer {
    fn new(ids: Ids, secret: Secret, rng: &mut StdRng) -> Option<Self> {
        let handshake = Initiator::new(&secret, &prologue(ids.own, ids.peer), rng)?;
        Some(Self { ids, secret, handshake, sessions: VecDeque::new(), tries: 0, refusals: 0 })
    }

    /// What to send now. The peer drops an attempt whose address changes, so an unanswered Confirm
    /// is followed by a fresh start now and then.
    fn next_packet(&mut self, rng: &mut StdRng) -> Option<Vec<u8>> {
        self.tries += 1;
        if !self.sessions.is_empty() {
            if !self.tries.is_multiple_of(TRIES_BEFORE_FRESH_START) {
                let session = &self.sessions[(self.tries - 1) % self.sessions.len()];
                return proof(ResumeStep::Confirm, self.ids.own, session);
            }
            self.handshake =
                Initiator::new(&self.secret, &prologue(self.ids.own, self.ids.peer), rng)?;
        }
        Some(packet(ResumeStep::Request, self.ids.own, &self.handshake.message))
    }

    fn receive(&mut self, step: ResumeStep, datagram: &[u8]) -> Option<Outcome> {
        match step {
            ResumeStep::Reply => {
                let (session, verdict) = self.handshake.finish(&datagram[HEADER_LENGTH..])?;
                if verdict == [GO_ON] {
                    self.sessions.push_front(session);
                    self.sessions.truncate(MOST_EXCHANGES);
                    self.tries = 0;
                    return Some(Outcome::Advanced);
                }
                // It may be our own Confirm that spent the secret, with the answer lost.
                self.refusals += 1;
                (self.sessions.is_empty() || self.refusals == REFUSALS_TO_BELIEVE)
                    .then_some(Outcome::Refused)
            }
            ResumeStep::Done => {
                let index = self.sessions.iter().position(|session| is_proof(datagram, session))?;
                self.sessions.remove(index).map(Outcome::Resumed)
            }
            _ => None,
        }
    }
}

#[derive(Debug)]
struct Exchange {
    from: SocketAddr,
    request: Vec<u8>,
    reply: Vec<u8>,
    session: Session,
}

#[derive(Debug)]
struct Confirmed {
    done: Vec<u8>,
    /// Unless the Confirm is a repeat.
    keys: Option<NewKeys>,
}

/// The side that waits. A secret is spent only when a resume completes, so a failed attempt can be
/// made again from the same state.
#[derive(Debug, Default)]
struct Awaiter {
    secret: Option<Secret>,
    spent: VecDeque<Secret>,
    exchanges: VecDeque<Exchange>,
    /// The last Confirm, and its answer in case that is lost.
    finished: Option<(Vec<u8>, Vec<u8>)>,
}

impl Awaiter {
    fn expect(&mut self, secret: Secret) {
        if self.secret.replace(secret) != Some(secret) {
            self.exchanges.clear();
        }
    }

    fn on_request(
        &mut self,
        ids: Ids,
        from: SocketAddr,
        datagram: &[u8],
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        let request = &datagram[HEADER_LENGTH..];
        if let Some(known) =
            self.exchanges.iter().find(|known| known.from == from && known.request == request)
        {
            return Some(known.reply.clone());
        }
        let current = self.secret.iter().map(|secret| (secret, GO_ON));
        let mut secrets = current.chain(self.spent.iter().map(|secret| (secret, ALREADY_RESUMED)));
        let (responder, verdict) = secrets.find_map(|(secret, verdict)| {
            Some((Responder::new(secret, &prologue(ids.peer, ids.own), request, rng)?, verdict))
        })?;
        let (session, message) = responder.reply(&[verdict])?;
        let reply = packet(ResumeStep::Reply, ids.own, &message);
        if verdict == GO_ON {
            if self.exchanges.len() == MOST_EXCHANGES {
                self.exchanges.pop_front();
            }
            self.exchanges.push_back(Exchange {
                from,
                request: request.into(),
                reply: reply.clone(),
                session,
            });
        }
        Some(reply)
    }

    fn on_confirm(&mut self, ids: Ids, from: SocketAddr, datagram: &[u8]) -> Option<Confirmed> {
        if let Some((confirm, done)) = &self.finished
            && confirm == datagram
        {
            return Some(Confirmed { done: done.clone(), keys: None });
        }
        let is_confirmed = |it: &Exchange| it.from == from && is_proof(datagram, &it.session);
        let session = self.exchanges.remove(self.exchanges.iter().position(is_confirmed)?)?.session;
        let (secret, done) = (self.secret.take()?, proof(ResumeStep::Done, ids.own, &session)?);
        self.exchanges.clear();
        self.spent.push_front(secret);
        self.spent.truncate(SPENT_SECRETS_KEPT);
        self.finished = Some((datagram.to_vec(), done.clone()));
        Some(Confirmed { done, keys: Some((session, secret)) })
    }
}
