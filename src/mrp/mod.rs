//! MRP: short messages to any number of peers, delivered at least once and in any order.
//!
//! All but `socket` is free of I/O: time and frames are arguments.

#![forbid(unsafe_code)]

mod frame;
mod receiver;
mod sender;
mod socket;
mod station;
mod timer;

#[cfg(test)]
mod tests;

pub use receiver::MOST_ACK_COPIES;
pub use socket::{Failure, Socket};
