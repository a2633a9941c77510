//! The only code that names an operating system.
//!
//! `posix` and `loader` hold what every Unix has. A back end supplies the rest, under the names that this file
//! takes from `linux`. One without batching or offload can move one datagram in each call, and
//! answer `false` to `set_offload`.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(feature = "dtls")]
mod loader;
mod posix;
#[cfg(test)]
mod tests;

#[cfg(target_os = "linux")]
pub use linux::{
    Flag, MESSAGES_PER_CALL, bind_to_interface, clock, receive, report_destinations, route_mtu,
    send, set_dont_fragment, set_errno, set_offload, stop_receiving, thread_local_size,
};
#[cfg(feature = "dtls")]
pub use loader::{file_of, linked_symbol};
pub(crate) use posix::run_at_load;
pub use posix::{
    BlockedSignals, at_fork, close_descriptor, list_directory, off_stdio, open_to_read,
    path_from_bytes, write_to_stderr,
};
#[cfg(test)]
pub use tests::holds_in_forked_child;
