//! Airhook: short messages between two peers, delivered exactly once and in any order.
//!
//! All but `endpoint` is free of I/O: time and packets are arguments.

#![forbid(unsafe_code)]

mod endpoint;
mod outbox;
mod packet;
mod session;

#[cfg(test)]
pub mod tests;

pub use endpoint::{Endpoint, Received, random_session_id};
pub use outbox::{Outbox, check_length};
pub use packet::Messages;
pub use session::{Handshake, Session};
