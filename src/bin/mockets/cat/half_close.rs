//! How two `cat`s tell each other that their input has ended.
//!
//! They know each other from the handshake, so no other peer sees any of this. The data stays on
//! its flow. Once all of it is acknowledged, an end opens an empty lane, which is the whole word.

use std::time::Duration;

use mockets::{Lane, Mocket};

use super::input::Source;

const CAT: u32 = u32::from_be_bytes(*b"cat1");
/// Its input is a terminal, where most likely nobody will ever type the end.
const CAT_AT_TERMINAL: u32 = u32::from_be_bytes(*b"tty1");
const NOW: Option<Duration> = Some(Duration::ZERO);

/// What this end calls itself in the handshake.
pub fn application(source: Source) -> u32 {
    if source == Source::Terminal { CAT_AT_TERMINAL } else { CAT }
}

#[derive(Default)]
pub struct HalfClose {
    /// Absent unless the peer is a `cat` with lanes. The peer learns of it when it is finished.
    ours: Option<Lane>,
    is_peers_end_due: bool,
    has_told: bool,
    has_heard: bool,
    has_told_first: bool,
}

impl HalfClose {
    pub fn new(mocket: &Mocket) -> Self {
        let peer = mocket.peer_application();
        let open = || mocket.open_lane("", u8::MAX, NOW).ok();
        let ours = [CAT, CAT_AT_TERMINAL].contains(&peer).then(open).flatten();
        Self { is_peers_end_due: ours.is_some() && peer == CAT, ours, ..Self::default() }
    }

    /// `is_delivered` says that the input has ended and is acknowledged.
    pub fn update(&mut self, mocket: &Mocket, is_delivered: bool) {
        let Some(ours) = &self.ours else { return };
        self.has_heard = self.has_heard || mocket.accept_lane(NOW).is_ok();
        if is_delivered && !self.has_told && ours.finish().is_ok() {
            (self.has_told, self.has_told_first) = (true, !self.has_heard);
        }
    }

    /// Whether all of the peer's input has arrived.
    pub fn has_heard(&self) -> bool {
        self.has_heard
    }

    /// Whether the peer has yet to tell of its input's end, and is expected to.
    pub fn awaits_peer(&self) -> bool {
        self.is_peers_end_due && !self.has_heard
    }

    /// Both inputs have ended. The end that received last closes, once it has written all out, so
    /// that a failure to write can still reach the sender.
    pub fn is_ours_to_close(&self) -> bool {
        self.has_told_first && self.has_heard
    }
}
