//! Repair packets for thin streams: a sliding-window linear code over whole packets, so that most
//! losses cost no round trip.
//!
//! The erasure-code crates (`raptorq`, `reed-solomon-simd`, `reed-solomon-erasure`, `rlnc`) all
//! code a fixed block of equal symbols. Here the window moves with every acknowledgement and each
//! repair covers a different set, which is what keeps the delay short.

mod code;
mod decoder;
mod encoder;
mod field;

pub use code::OVERHEAD;
pub use decoder::Decoder;
pub use encoder::Encoder;
