//! The protocol's state machines. Time, packets and randomness are arguments: nothing here opens a
//! socket, starts a thread or reads a clock.
#![forbid(unsafe_code)]

mod ack_timer;
mod classic;
mod closing;
mod connection;
mod encryption;
mod engine;
mod handshake;
mod inbox;
mod ledger;
mod liveness;
mod mobility;
mod native;
mod outbox;
mod path_mtu;
mod probe;
mod ranges;
mod rate;
mod repair;
mod round_trip;
mod spares;
mod tally;

use std::net::SocketAddr;
use std::time::Duration;

pub use connection::Connection;
pub use handshake::{Listener, Request, Verdict};
pub use mobility::saved::{SAVED_HEADER_LENGTH, saved_length};
pub use spares::LONGEST_SPARE;

use crate::stats::CloseReason;
pub use crate::wire::{MAX_DATAGRAM, connection_id, describe};

/// A datagram that has been written into the caller's buffer.
#[derive(Clone, Copy, Debug)]
pub struct Transmit {
    pub length: usize,
    pub to: SocketAddr,
}

/// Something that the application may want to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    Connected,
    /// Repeats for as long as the silence lasts.
    PeerSilent {
        silence: Duration,
    },
    /// Takes the place of `PeerSilent` while the peer is suspended.
    PeerSuspended {
        silence: Duration,
    },
    /// Once, on the first packet after either of those.
    PeerBack {
        silence: Duration,
    },
    /// Comes after every receipt.
    Closed(CloseReason),
}
