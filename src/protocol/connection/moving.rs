//! Our own suspensions and moves: asking the peer until it answers.

use std::time::Duration;

use rand::RngExt;

use super::{Connection, Phase};
use crate::error::{Error, ErrorKind, Result};
use crate::protocol::mobility::{LegacyKeyPair, Question, Stage};
use crate::stats::CloseReason;
use crate::time::Time;
use crate::wire::classic::Chunk;
use crate::wire::native::Frame;

const SHORTEST_RETRY: Duration = Duration::from_millis(20);
const LONGEST_RETRY: Duration = Duration::from_millis(250);
/// An old peer that gets Suspend twice never accepts a Resume, so the first gets ample time.
const CLASSIC_SUSPEND_RETRY: Duration = Duration::from_secs(1);

impl Connection {
    /// Delivers what is queued for up to `flush_timeout`, then asks the peer to wait for us.
    /// [`Self::poll_move`] tells how it ended.
    pub fn suspend(
        &mut self,
        now: Time,
        flush_timeout: Duration,
        answer_timeout: Duration,
    ) -> Result<()> {
        self.check_ready_to_move()?;
        self.mobility.stage = Stage::Flushing { until: now + flush_timeout, answer_timeout };
        self.run_mobility_timers(now);
        Ok(())
    }

    /// Whether [`Self::reestablish`] can work. Ask before giving up the old socket.
    pub fn check_reestablish(&self) -> Result<()> {
        self.check_ready_to_move()?;
        if matches!(self.phase, Phase::Classic(_)) && self.mobility.legacy_secret.is_none() {
            let message = "with an old peer, moving needs a key exchange when connecting";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }

    /// Tells the peer that we now send from `port`. No answer in time ends the connection.
    pub fn reestablish(&mut self, now: Time, port: u16, timeout: Duration) -> Result<()> {
        self.check_reestablish()?;
        self.ask(now, Question::ReEstablish { port }, timeout);
        Ok(())
    }

    /// How the last suspend, resume or re-establishment ended, once.
    pub fn poll_move(&mut self) -> Option<Result<()>> {
        self.mobility.outcome.take()
    }

    fn check_ready_to_move(&self) -> Result<()> {
        self.check_open()?;
        match self.mobility.stage {
            Stage::Active => Ok(()),
            _ => Err(Error::new(ErrorKind::WrongState, "the connection is already moving")),
        }
    }

    pub(super) fn ask(&mut self, now: Time, question: Question, timeout: Duration) {
        self.mobility.outcome = None;
        self.mobility.stage = Stage::Asking { question, next_try: now, until: now + timeout };
        self.run_mobility_timers(now);
    }

    pub(super) fn run_mobility_timers(&mut self, now: Time) {
        if self.mobility.next_timer(self.is_drained()).is_none_or(|at| at > now) {
            return;
        }
        match self.mobility.stage {
            Stage::Flushing { answer_timeout, .. } => {
                let has_short_form = self.mobility.keys_from_connect && !self.is_server;
                let needs_key_pair = matches!(self.phase, Phase::Classic(_)) && !has_short_form;
                let key_pair =
                    needs_key_pair.then(|| LegacyKeyPair::generate(&mut self.rng)).flatten();
                self.ask(now, Question::Suspend(key_pair), answer_timeout.max(SHORTEST_RETRY));
            }
            Stage::Asking { until, .. } if until <= now => self.give_up_asking(now),
            _ => self.repeat_question(now),
        }
    }

    pub(super) fn repeat_question(&mut self, now: Time) {
        let Stage::Asking { question, next_try, .. } = &mut self.mobility.stage else { return };
        let timeout = self.engine.reply_timeout();
        *next_try = now + timeout.clamp(SHORTEST_RETRY, LONGEST_RETRY);
        let proof = |port: &u16| {
            self.mobility.legacy_secret.map(|secret| secret.prove(*port)).unwrap_or_default()
        };
        let public_key;
        let chunk = match (question, &mut self.phase) {
            (Question::Resume(resumer), _) => {
                let packet = resumer.next_packet(&mut self.rng);
                return self.queue_packet(self.peer, packet);
            }
            (Question::Suspend(_), Phase::Native(_)) => {
                let secret = *self.mobility.own_secret.get_or_insert_with(|| self.rng.random());
                return self.send_frame(self.peer, &Frame::Suspend { secret });
            }
            // A native peer follows any packet from a new address.
            (_, Phase::Native(native)) => return native.greet(),
            (Question::Suspend(key_pair), _) => {
                *next_try = now + timeout.max(CLASSIC_SUSPEND_RETRY);
                public_key = key_pair.as_ref().map(|pair| pair.public_key.clone());
                public_key
                    .as_deref()
                    .map_or(Chunk::SimpleSuspend, |public_key| Chunk::Suspend { public_key })
            }
            (Question::ClassicResume { port }, _) => Chunk::Resume { proof: proof(port) },
            (Question::ReEstablish { port }, _) => Chunk::ReEstablish { proof: proof(port) },
        };
        self.send_chunks(now, self.peer, vec![chunk]);
    }

    fn give_up_asking(&mut self, now: Time) {
        let peer = self.peer;
        let no_answer =
            |to: &str| Error::new(ErrorKind::NoAnswer, format!("no answer from {peer} to {to}"));
        if self.mobility.is_suspending() {
            self.mobility.conclude(Stage::Active, Err(no_answer("the request to suspend")));
            // Only its answer may have been lost, so show the peer that we are still here.
            self.greet(now);
        } else if self.mobility.is_resuming() {
            self.end_with(CloseReason::ConnectFailed, no_answer("the request to resume"));
        } else {
            self.end_with(CloseReason::PeerSilent, no_answer("our change of address"));
        }
    }
}
