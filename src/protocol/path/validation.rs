//! Proof that the peer receives at an address (RFC 9000, section 8.2).

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use crate::time::Time;

/// Several, so that someone who races copies from elsewhere cannot push the real one out.
const MOST_CHALLENGES: usize = 4;
const CHALLENGE_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug)]
struct Challenge {
    address: SocketAddr,
    /// Each later token is greater by the microseconds since, so a response shows its round trip
    /// however many challenges were under way.
    first_token: u64,
    first_sent: Time,
    last_sent: Time,
}

#[derive(Debug, Default)]
pub struct Validation {
    is_peer_validated: bool,
    /// Other addresses that the peer has spoken from.
    challenges: VecDeque<Challenge>,
}

impl Validation {
    pub fn is_peer_validated(&self) -> bool {
        self.is_peer_validated
    }

    pub fn set_peer_validated(&mut self, is_validated: bool) {
        self.is_peer_validated = is_validated;
    }

    /// Whether `address`, from which the peer's newest packet came, may be challenged again.
    pub fn is_due(&self, now: Time, address: SocketAddr, exchange_time: Duration) -> bool {
        let known = self.challenges.iter().find(|known| known.address == address);
        known.is_none_or(|known| now - known.last_sent >= CHALLENGE_INTERVAL.max(exchange_time))
    }

    /// The token to send to `address`.
    pub fn challenge(&mut self, now: Time, address: SocketAddr, rng: &mut StdRng) -> u64 {
        if let Some(known) = self.challenges.iter_mut().find(|known| known.address == address) {
            known.last_sent = now;
            return known.first_token.wrapping_add((now - known.first_sent).as_micros() as u64);
        }
        if self.challenges.len() == MOST_CHALLENGES {
            self.challenges.pop_front();
        }
        let first_token = rng.random();
        let challenge = Challenge { address, first_token, first_sent: now, last_sent: now };
        self.challenges.push_back(challenge);
        first_token
    }

    pub fn forget_challenges(&mut self) {
        self.challenges.clear();
    }

    /// The round trip, if this response proves its source address.
    pub fn on_response(&mut self, now: Time, from: SocketAddr, token: u64) -> Option<Duration> {
        let known = self.challenges.iter().find(|known| known.address == from)?;
        let sent = known.first_sent + Duration::from_micros(token.wrapping_sub(known.first_token));
        (sent <= known.last_sent).then(|| {
            self.forget_challenges();
            now - sent
        })
    }
}
