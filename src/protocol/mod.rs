//! The protocol's state machines. Time, packets and randomness are arguments: nothing here opens a
//! socket, starts a thread or reads a clock.
#![forbid(unsafe_code)]

mod ack_timer;
mod buffer_pool;
mod classic;
mod connection;
mod control;
mod counters;
mod framing;
mod handshake;
mod inbox;
mod lane_pool;
mod lanes;
mod listener;
mod native;
mod outbox;
mod partial;
mod path;
mod paths;
mod ranges;
mod restart;
pub mod saved;
mod timing;
mod unread;

pub use buffer_pool::{LONGEST_REUSED, LONGEST_SPARE};
pub use classic::KeyPair;
pub use connection::{Connection, LaneEvent};
pub use lanes::Next;
pub use listener::{Inquiry, Listener, Request, Verdict};
pub use saved::{SAVED_HEADER_LENGTH, saved_length};

pub use crate::wire::native::MOST_PATHS;
pub use crate::wire::{MAX_DATAGRAM, connection_id, describe};
