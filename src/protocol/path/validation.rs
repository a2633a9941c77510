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
    token: u64,
    challenged_at: Time,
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

    /// The token to send to `address`, from which the peer's newest packet came.
    pub fn challenge(
        &mut self,
        now: Time,
        address: SocketAddr,
        exchange_time: Duration,
        rng: &mut StdRng,
    ) -> Option<u64> {
        if let Some(known) = self.challenges.iter_mut().find(|known| known.address == address) {
            let is_due = now - known.challenged_at >= CHALLENGE_INTERVAL.max(exchange_time);
            return is_due.then(|| {
                known.challenged_at = now;
                known.token
            });
        }
        if self.challenges.len() == MOST_CHALLENGES {
            self.challenges.pop_front();
        }
        let token = rng.random();
        self.challenges.push_back(Challenge { address, token, challenged_at: now });
        Some(token)
    }

    /// Whether this response proves its source address.
    pub fn on_response(&mut self, from: SocketAddr, token: u64) -> bool {
        let is_proved =
            self.challenges.iter().any(|known| (known.address, known.token) == (from, token));
        if is_proved {
            self.challenges.clear();
        }
        is_proved
    }
}
