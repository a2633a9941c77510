//! Whose turn it is to read the socket.
//!
//! Reading is the receiver thread's job. But handing each message over to the application's thread
//! costs more than the packet did, so while a caller keeps coming back for more, the receiver
//! stands back and the caller reads. The caller's turn expires by itself if it does not return.

use std::time::Duration;

use crate::endpoint::socket::ReceiveBuffer;
use crate::time::Time;

/// How long after a caller last wanted the socket the receiver takes over again, and so the
/// longest that a datagram can lie unread.
pub const CALLERS_TURN: Duration = Duration::from_millis(1);

pub struct ReadTurn {
    /// Absent while a thread is reading. There is one, so datagrams are handled in order.
    buffer: Option<ReceiveBuffer>,
    callers_turn_ends: Time,
}

impl ReadTurn {
    pub fn new() -> Self {
        Self { buffer: Some(ReceiveBuffer::default()), callers_turn_ends: Time::ZERO }
    }

    /// When the receiver should read. `None` while a thread is reading.
    pub fn receivers_turn(&self) -> Option<Time> {
        self.buffer.as_ref().and(Some(self.callers_turn_ends))
    }

    /// Starts or prolongs the caller's turn, and tells whether it was the caller's already.
    pub fn claim(&mut self, now: Time) -> bool {
        let was_callers = self.receivers_turn().is_some_and(|turn| now < turn);
        self.callers_turn_ends = now + CALLERS_TURN;
        was_callers
    }

    pub fn end_callers_turn(&mut self) {
        self.callers_turn_ends = Time::ZERO;
    }

    pub fn take_buffer(&mut self) -> Option<ReceiveBuffer> {
        self.buffer.take()
    }

    pub fn give_back(&mut self, buffer: ReceiveBuffer) {
        self.buffer = Some(buffer);
    }
}
