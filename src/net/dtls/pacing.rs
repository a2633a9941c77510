//! Keeps a client from repeating its flight faster than the link carries it. A server repeats its
//! own only in answer, so this paces both.
//!
//! A flight is a kilobyte or more, which takes a slow radio many seconds. Doubling the wait, as in
//! RFC 6347, section 4.2.4.1, would leave too few tries on a fast link that loses much. So the wait
//! follows the link's speed, as the peer's datagrams show it.

use std::time::Duration;

use crate::time::Time;

/// The RFC's longest timer.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Pacing {
    /// When the first flight left, and its size.
    first_flight: Option<(Time, usize)>,
    /// The latest send or arrival. Nothing is repeated while the peer's flight is still coming in.
    busy_at: Time,
    /// The fastest that the link has been seen to carry a byte. `None` until the peer answers.
    time_per_byte: Option<Duration>,
}

impl Pacing {
    /// Whether the link has been quiet for as long as the bytes of a flight and of an answer take.
    /// If so, the flight counts as sent.
    pub fn allows(&mut self, now: Time, flight: usize, answer: usize) -> bool {
        let airtime = self.time_per_byte.unwrap_or_default() * (flight + answer) as u32;
        let is_quiet = now - self.busy_at >= airtime.min(LONGEST_WAIT);
        if is_quiet {
            self.busy_at = now;
            self.first_flight.get_or_insert((now, flight));
        }
        is_quiet
    }

    pub fn on_arrival(&mut self, now: Time, bytes: usize) {
        // The first answer may be to any try, so it is timed from the first.
        let first_flight = self.first_flight.filter(|_| self.time_per_byte.is_none());
        let (since, sent) = first_flight.unwrap_or((self.busy_at, 0));
        let sample = (now - since) / (sent + bytes).max(1) as u32;
        self.time_per_byte = Some(self.time_per_byte.map_or(sample, |it| it.min(sample)));
        self.busy_at = now;
    }
}
