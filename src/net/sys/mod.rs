//! The only code that names an operating system.
//!
//! `posix` holds what every Unix has. A back end supplies the rest, under the names that this file
//! takes from `linux`. One without batching or offload can move one datagram in each call, and
//! answer `false` to `set_offload`.

#[cfg(target_os = "linux")]
mod linux;
mod posix;
#[cfg(test)]
mod tests;

#[cfg(target_os = "linux")]
pub use linux::{
    Flag, MESSAGES_PER_CALL, receive, report_destinations, route_mtu, send, set_dont_fragment,
    set_errno, set_offload, stop_receiving, thread_local_size,
};
pub use posix::{
    BlockedSignals, at_fork, is_this_thread, list_directory, off_stdio, open_to_read,
    path_from_bytes, write_to_stderr,
};
#[cfg(test)]
pub use tests::holds_in_forked_child;
