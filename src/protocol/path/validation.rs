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
/// A response is not taken to be for a copy that left more than this before the last.
const LONGEST_REPEATING: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug)]
struct Challenge {
    address: SocketAddr,
    token: u64,
    first_sent: Time,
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
        Some(self.new_challenge(now, address, rng))
    }

    /// A token of its own lets the response show the round trip.
    pub fn new_challenge(&mut self, now: Time, address: SocketAddr, rng: &mut StdRng) -> u64 {
        if self.challenges.len() == MOST_CHALLENGES {
            self.challenges.pop_front();
        }
        let token = rng.random();
        self.challenges.push_back(Challenge {
            address,
            token,
            first_sent: now,
            challenged_at: now,
        });
        token
    }

    pub fn forget_challenges(&mut self) {
        self.challenges.clear();
    }

    /// The round trip, if this response proves its source address.
    pub fn on_response(&mut self, now: Time, from: SocketAddr, token: u64) -> Option<Duration> {
        let known = *self.challenges.iter().find(|it| (it.address, it.token) == (from, token))?;
        self.forget_challenges();
        Some(now - known.first_sent.max(known.challenged_at - LONGEST_REPEATING))
    }
}
