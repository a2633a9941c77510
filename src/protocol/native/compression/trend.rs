//! How well each kind of data has compressed lately, so that a photo costs no processor time and
//! does not stop the compression of the reports beside it.

use std::time::Duration;

use crate::message::NO_LANE;
use crate::time::Time;
use crate::wire::MAX_DATAGRAM;
use crate::wire::native::Piece;

/// A piece must shrink to this share of its size to be worth the work.
const WORTHWHILE: f32 = 0.97;
/// The first pieces have no history yet, so this many may fail without a pause.
const FAILURES_FORGIVEN: u8 = 2;
/// A pause lasts for some bytes, which bounds the airtime that tries waste, and for some time,
/// which bounds their work. Both double with each failure.
const MOST_DOUBLINGS: u8 = 7;
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const PAUSE_BYTES: (usize, usize) = (64, 32 << 10);
/// Lanes share this many trends. Each flow has two, for small and for large messages.
const LANE_TRENDS: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Trend {
    /// Bytes on the wire for each expanded one.
    cost: f32,
    failures: u8,
    pause_bytes: usize,
    pause_until: Time,
}

#[derive(Debug)]
pub struct Trends([Trend; 8 + LANE_TRENDS]);

impl Default for Trends {
    fn default() -> Self {
        Self(
            [Trend { cost: 1.0, failures: 0, pause_bytes: 0, pause_until: Time::ZERO };
                8 + LANE_TRENDS],
        )
    }
}

impl Trends {
    pub fn of(&mut self, piece: &Piece) -> &mut Trend {
        &mut self.0[match piece.lane {
            NO_LANE => 2 * piece.flow.index() + usize::from(piece.total > MAX_DATAGRAM as u64),
            lane => 8 + (lane / 2) as usize % LANE_TRENDS,
        }]
    }
}

impl Trend {
    /// Whether this much data should pass untried.
    pub fn pauses(&mut self, now: Time, length: usize) -> bool {
        let is_paused = self.pause_bytes > 0 || now < self.pause_until;
        self.pause_bytes = self.pause_bytes.saturating_sub(length);
        is_paused
    }

    /// How much data is likely to fit this much room.
    pub fn filling(&self, room: usize) -> usize {
        (room as f32 / self.cost) as usize
    }

    /// `length` bytes became `deflated`, and `overhead` more with their frame.
    pub fn on_tried(&mut self, now: Time, length: usize, deflated: usize, overhead: usize) {
        // Aiming too high wastes a whole try, so bad news counts at once.
        let cost = deflated as f32 / length as f32;
        self.cost = cost.max(cost.midpoint(self.cost));
        if ((deflated + overhead) as f32) < WORTHWHILE * length as f32 {
            self.failures = 0;
            return;
        }
        self.failures = self.failures.saturating_add(1);
        if self.failures > FAILURES_FORGIVEN {
            let factor = 1 << (self.failures - FAILURES_FORGIVEN).min(MOST_DOUBLINGS);
            self.pause_bytes = ((length + PAUSE_BYTES.0) * factor as usize).min(PAUSE_BYTES.1);
            self.pause_until = now + SHORTEST_PAUSE * factor;
        }
    }
}
