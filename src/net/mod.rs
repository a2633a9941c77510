//! What the library asks of the operating system: sockets, files, descriptors, threads and the
//! clock. Calls that only Linux has stay in here.

#![allow(unsafe_code)]

mod batch;
mod carrier;
mod control;
pub mod dtls;
mod file;
pub mod fork;
pub mod lock;
mod process;
mod udp;
mod wait;

#[cfg(test)]
mod tests;

pub use batch::{Datagram, ReceiveBatch, SendBatch};
pub use carrier::Carrier;
pub use file::{read_small_file, write_to_stderr};
pub use fork::Process;
pub use process::{Stack, is_this_thread, now, seeded_rng, set_errno, spawn};
#[cfg(test)]
pub use tests::holds_in_forked_child;
pub use udp::{UdpSocket, destination, resolve};
pub use wait::{Flag, wait_readable, wait_readable_among};
