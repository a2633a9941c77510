//! Bytes to typed packets and back, in both framings. Nothing here has state.
#![forbid(unsafe_code)]

mod bytes;
pub mod classic;
mod common;
mod inspect;
pub mod native;
pub mod status;
#[cfg(test)]
pub mod tests;

pub use bytes::{Decoded, Malformed, Reader, Writer, varint_len, widen};
pub use common::{CloseFrame, IP_UDP_HEADERS, Ids, MAX_DATAGRAM, datagram};
pub use inspect::{connection_id, describe};
