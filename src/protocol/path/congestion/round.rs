//! A round: the time from one acknowledgement until a packet sent after it is acknowledged.

#[derive(Clone, Copy, Debug)]
pub struct Round {
    /// It ends when a packet sent from this time on is acknowledged.
    pub ends: f64,
    /// The least time that it took to learn a packet's fate, the queue aside.
    pub least_feedback: f64,
    pub longest_queue: f64,
    pub was_ever_empty: bool,
    pub was_always_empty: bool,
}

impl Round {
    pub fn new(ends: f64) -> Self {
        Self {
            ends,
            least_feedback: f64::INFINITY,
            longest_queue: 0.0,
            was_ever_empty: false,
            was_always_empty: true,
        }
    }
}
