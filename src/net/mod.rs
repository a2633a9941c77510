//! What the library asks of the operating system: sockets, files, descriptors, threads and the
//! clock. Only `sys` knows which system that is.

#![allow(unsafe_code)]

mod address;
mod batch;
mod carrier;
pub mod dtls;
mod file;
pub mod fork;
mod interfaces;
mod process;
mod sys;
mod udp;
mod wait;

#[cfg(test)]
mod tests;

pub use address::{destination, resolve};
pub use batch::{Datagram, ReceiveBatch, SendBatch};
pub use carrier::Carrier;
pub use file::{create_file, read_small_file};
pub use fork::Process;
pub use interfaces::find_interfaces;
pub use process::{LONGEST_WAIT, Stack, now, seeded_rng, set_errno, spawn};
#[cfg(test)]
pub use sys::holds_in_forked_child;
pub use sys::{close_descriptor, list_directory, path_from_bytes, write_to_stderr};
pub use udp::{UdpSocket, is_bad_destination, is_port_bound, is_shortage, is_too_large};
pub use wait::{Descriptor, Flag, poll};
