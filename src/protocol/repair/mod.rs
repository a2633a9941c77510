//! Repair packets for thin streams: a sliding-window linear code over whole packets, so that most
//! losses cost no round trip.
//!
//! The erasure-code crates (`raptorq`, `reed-solomon-simd`, `reed-solomon-erasure`, `rlnc`) all
//! code a fixed block of equal symbols. Here the window moves with every acknowledgement and each
//! repair covers a different set, which is what keeps the delay short.

mod decoder;
mod encoder;
mod field;

pub use decoder::Decoder;
pub use encoder::Encoder;

/// How far back a repair packet reaches: the bits of a varint.
const REACH: u64 = 56;
/// How much larger a repair packet is than its largest source: type, sources and length.
pub const OVERHEAD: usize = 1 + 8 + 2;

/// A source's bytes behind their length, so that the padding to a common length can be told apart.
fn symbol(frames: &[u8]) -> Vec<u8> {
    [&(frames.len() as u16).to_be_bytes(), frames].concat()
}

/// The non-zero weight of a source in a repair packet, from their two numbers.
fn coefficient(repair: u64, source: u64) -> u8 {
    let mut mixed = (repair << 32 | (source & 0xFFFF_FFFF)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed >> 32) % 255) as u8 + 1
}
