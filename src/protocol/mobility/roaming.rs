//! Follows a native peer to a new address, once it has proved that it receives there.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use crate::time::Time;

/// Several, so that someone who races copies from elsewhere cannot push the real one out.
const MOST_CANDIDATES: usize = 4;
const CHALLENGE_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug)]
struct Candidate {
    address: SocketAddr,
    token: u64,
    challenged_at: Time,
}

#[derive(Debug, Default)]
pub struct Roaming {
    candidates: VecDeque<Candidate>,
}

impl Roaming {
    /// The token to send to `address`, from which the peer's newest packet came.
    pub fn challenge(&mut self, now: Time, address: SocketAddr, rng: &mut StdRng) -> Option<u64> {
        if let Some(known) = self.candidates.iter_mut().find(|known| known.address == address) {
            let is_due = now - known.challenged_at >= CHALLENGE_INTERVAL;
            return is_due.then(|| {
                known.challenged_at = now;
                known.token
            });
        }
        if self.candidates.len() == MOST_CANDIDATES {
            self.candidates.pop_front();
        }
        let token = rng.random();
        self.candidates.push_back(Candidate { address, token, challenged_at: now });
        Some(token)
    }

    /// Whether this response proves its source address.
    pub fn is_proved(&mut self, from: SocketAddr, token: u64) -> bool {
        let is_proved =
            self.candidates.iter().any(|known| (known.address, known.token) == (from, token));
        if is_proved {
            self.candidates.clear();
        }
        is_proved
    }
}
