//! Compression of the pieces in a packet, against earlier data that the peer has acknowledged.
//!
//! It happens as a packet is filled and is undone as one is read, so queues, windows and saved
//! messages know only the expanded bytes, and no packet depends on one that may be lost.

#[cfg_attr(without = "compression", path = "absent.rs")]
mod deflate;
mod expander;
mod history;
mod packer;
mod trend;

pub use expander::Expander;
pub use packer::{Access, Compressor, Outcome, Packer, Space};

pub const HAS_COMPRESSION: bool = !cfg!(without = "compression");
/// The most that all of a packet's frames may expand to.
pub const LARGEST_EXPANSION: usize = 64 << 10;
/// How much of the end of a frame's expansion its entry keeps.
const LONGEST_ENTRY: usize = 4 << 10;

fn entry_of(expansion: &[u8]) -> Vec<u8> {
    expansion[expansion.len().saturating_sub(LONGEST_ENTRY)..].to_vec()
}
