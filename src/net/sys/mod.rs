//! The only code that names an operating system.
//!
//! | Part | Supplies | One of |
//! |---|---|---|
//! | `back_end` | sending, receiving and waking | `batched` on Linux and Android; `portable` elsewhere, or with the feature of that name |
//! | `os` | what each system spells in its own way | `linux`, which includes Android, and `apple` |
//! | the rest | what every Unix has | `posix`, `control` and `loader` |
//!
//! A system that is no Unix would supply the names that this file exports from a file of its own.

#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple")))]
compile_error!("Mockets runs on Linux, Android and macOS; see docs/platforms.md");

#[cfg(target_vendor = "apple")]
mod apple;
#[cfg(not(any(target_vendor = "apple", feature = "portable")))]
mod batched;
mod control;
#[cfg(target_env = "gnu")]
mod glibc;
#[cfg(not(target_vendor = "apple"))]
mod linux;
#[cfg(feature = "dtls")]
mod loader;
#[cfg(any(target_vendor = "apple", feature = "portable"))]
mod portable;
mod posix;
#[cfg(test)]
mod tests;

#[cfg(target_vendor = "apple")]
use apple as os;
#[cfg(not(any(target_vendor = "apple", feature = "portable")))]
use batched as back_end;
#[cfg(not(target_vendor = "apple"))]
use linux as os;
#[cfg(any(target_vendor = "apple", feature = "portable"))]
use portable as back_end;

pub use back_end::{Flag, MESSAGES_PER_CALL, Stop, receive, send, set_offload};
pub use control::report_destinations;
#[cfg(target_env = "gnu")]
pub use glibc::thread_local_size;
#[cfg(feature = "dtls")]
pub use loader::{file_of, linked_symbol};
pub use os::{CLOCK, expect_many_threads, route_mtu, set_dont_fragment};
pub(crate) use posix::run_at_load;
pub use posix::{
    BlockedSignals, at_fork, close_descriptor, list_directory, off_stdio, open_to_read,
    path_from_bytes, read_clock, write_to_stderr,
};
#[cfg(test)]
pub use tests::holds_in_forked_child;

/// Other C libraries keep thread-local data apart from the stack.
#[cfg(not(target_env = "gnu"))]
pub fn thread_local_size() -> usize {
    0
}
