//! The packets about suspensions and moves: the peer's requests, and its answers to ours.

use std::net::SocketAddr;
use std::time::Duration;

use super::{Connection, Phase};
use crate::error::{Error, ErrorKind};
use crate::protocol::Notice;
use crate::protocol::encryption::Cipher;
use crate::protocol::encryption::noise::{Secret, Session};
use crate::protocol::mobility::resume::{Confirmed, Ids, Progress};
use crate::protocol::mobility::{LegacySecret, Question, Stage};
use crate::stats::CloseReason;
use crate::time::Time;
use crate::wire::classic::Chunk;
use crate::wire::native::{Frame, ResumeStep};

/// Classic packets have no order, but none comes this long after the Suspend that followed it.
const LONGEST_OVERTAKING: Duration = Duration::from_millis(500);

impl Connection {
    /// Takes a classic chunk about moving. `None` if it is none; else whether it was accepted.
    pub(super) fn on_classic_move(
        &mut self,
        now: Time,
        from: SocketAddr,
        chunk: &Chunk,
    ) -> Option<bool> {
        let is_peer = self.is_peer(from);
        let accepted = match *chunk {
            Chunk::Resume { proof } => self.on_classic_return(now, from, proof, Chunk::ResumeAck),
            Chunk::ReEstablish { proof } => {
                self.on_classic_return(now, from, proof, Chunk::ReEstablishAck)
            }
            Chunk::Suspend { public_key } => is_peer && self.on_classic_suspend(now, public_key),
            Chunk::SimpleSuspend => {
                let accepted =
                    is_peer && self.mobility.legacy_secret.is_some() && self.lets_peer_suspend(now);
                if accepted {
                    self.send_chunks(now, from, vec![Chunk::SimpleSuspendAck]);
                }
                accepted
            }
            Chunk::SuspendAck { sealed_secret } => {
                is_peer && self.on_suspend_ack(Some(sealed_secret))
            }
            Chunk::SimpleSuspendAck => is_peer && self.on_suspend_ack(None),
            _ => return None,
        };
        Some(accepted)
    }

    fn on_classic_suspend(&mut self, now: Time, public_key: &[u8]) -> bool {
        let known = self.mobility.last_sealed.clone().filter(|(key, _)| key == public_key);
        // Never a second secret: if our answer were lost, the peer would keep the first.
        let secret =
            self.mobility.legacy_secret.unwrap_or_else(|| LegacySecret::generate(&mut self.rng));
        let sealed = known.map(|(_, sealed)| sealed);
        let sealed = sealed.or_else(|| secret.seal(public_key, &mut self.rng));
        let Some(sealed) = sealed.filter(|_| self.lets_peer_suspend(now)) else { return false };
        self.send_chunks(now, self.peer, vec![Chunk::SuspendAck { sealed_secret: &sealed }]);
        self.mobility.legacy_secret = Some(secret);
        self.mobility.last_sealed = Some((public_key.to_vec(), sealed));
        true
    }

    fn on_classic_return(
        &mut self,
        now: Time,
        from: SocketAddr,
        proof: [u8; 16],
        answer: Chunk,
    ) -> bool {
        if !self.mobility.legacy_secret.is_some_and(|secret| secret.accepts(proof)) {
            return false;
        }
        self.send_chunks(now, from, vec![answer]);
        if self.mobility.is_peer_suspended() || !self.is_peer(from) {
            self.welcome_back(now, from);
        }
        true
    }

    pub(super) fn on_native_suspend(&mut self, now: Time, from: SocketAddr, secret: Secret) {
        if self.lets_peer_suspend(now) {
            self.mobility.awaiter.expect(secret);
            self.send_frame(from, &Frame::SuspendAck);
        }
    }

    /// If both sides ask at once, the larger id goes first. A closing side's Shutdown is its answer.
    fn lets_peer_suspend(&mut self, now: Time) -> bool {
        let goes_first = match self.mobility.stage {
            Stage::Asking { question: Question::Suspend(_), .. } => self.own_id > self.peer_id,
            Stage::Asking { .. } => true,
            _ => self.closing.has_said_farewell(),
        };
        if !goes_first {
            let error = Error::new(ErrorKind::Suspended, "the peer suspended the connection first");
            self.mobility.conclude(Stage::PeerSuspended { asked_at: now }, Err(error));
        }
        !goes_first
    }

    pub(super) fn on_suspend_ack(&mut self, sealed_secret: Option<&[u8]>) -> bool {
        let Stage::Asking { question: Question::Suspend(key_pair), .. } = &self.mobility.stage
        else {
            return false;
        };
        if let Some(key_pair) = key_pair {
            let Some(secret) = sealed_secret.and_then(|sealed| key_pair.unseal(sealed)) else {
                return false;
            };
            self.mobility.legacy_secret = Some(secret);
        }
        self.control.clear();
        self.mobility.conclude(Stage::Suspended, Ok(()));
        true
    }

    pub(super) fn on_resume_packet(
        &mut self,
        now: Time,
        from: SocketAddr,
        step: ResumeStep,
        datagram: &[u8],
    ) -> Option<()> {
        let ids = Ids { suspended: self.peer_id, waiting: self.own_id };
        if let Stage::Asking { question: Question::Resume(resumer), .. } = &mut self.mobility.stage
        {
            match resumer.receive(step, datagram)? {
                Progress::Advanced => self.repeat_question(now),
                Progress::Refused => {
                    let error =
                        Error::new(ErrorKind::Refused, "this saved state has been resumed before");
                    self.end_with(CloseReason::ConnectFailed, error);
                }
                Progress::Resumed(session) => {
                    let secret = resumer.secret;
                    self.use_keys(now, session, secret);
                    self.on_heard(now);
                    self.on_answer(now);
                }
            }
        } else if step == ResumeStep::Request {
            let reply = self.mobility.awaiter.on_request(ids, from, datagram, &mut self.rng)?;
            self.queue_packet(from, Some(reply));
        } else if step == ResumeStep::Confirm {
            let Confirmed { done, keys } = self.mobility.awaiter.on_confirm(ids, from, datagram)?;
            if let Some((session, secret)) = keys {
                self.control.clear();
                self.use_keys(now, session, secret);
                self.on_heard(now);
                self.welcome_back(now, from);
            }
            self.queue_packet(from, Some(done));
        } else {
            return None;
        }
        Some(())
    }

    /// The peer has sent an ordinary packet to where we are now.
    pub(super) fn on_answer(&mut self, now: Time) {
        let is_resuming = self.mobility.is_resuming();
        if is_resuming
            || matches!(
                self.mobility.stage,
                Stage::Asking { question: Question::ReEstablish { .. }, .. }
            )
        {
            self.mobility.conclude(Stage::Active, Ok(()));
            self.forget_path(now);
            self.greet(now);
        }
        if is_resuming {
            self.notify(Notice::Connected);
        }
    }

    /// Traffic from a peer that had asked to suspend shows that it never got our answer.
    pub(super) fn on_peer_traffic(&mut self, now: Time, is_known_later: bool) {
        if let Stage::PeerSuspended { asked_at } = self.mobility.stage
            && (is_known_later || now - asked_at > LONGEST_OVERTAKING)
        {
            self.welcome_back(now, self.peer);
        }
    }

    fn welcome_back(&mut self, now: Time, address: SocketAddr) {
        if self.mobility.is_peer_suspended() {
            self.mobility.stage = Stage::Active;
        }
        self.peer = address;
        self.forget_path(now);
        self.greet(now);
    }

    fn use_keys(&mut self, now: Time, session: Session, secret: Secret) {
        if let Phase::Native(native) = &mut self.phase {
            native.cipher = self.key_name.is_some().then(|| Cipher::new(now, session, secret));
        }
    }

    /// What went to the old address is sent again. A new port alone is likely the same link.
    pub(super) fn follow_to(&mut self, now: Time, address: SocketAddr) {
        if std::mem::replace(&mut self.peer, address).ip() == address.ip() {
            self.engine.recall_flight(now);
            self.engine.prober.restart(now);
            if let Phase::Native(native) = &mut self.phase {
                native.mtu.forget_probe();
            }
        } else {
            self.forget_path(now);
        }
        self.greet(now);
    }
}
