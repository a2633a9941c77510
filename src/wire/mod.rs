//! Bytes to typed packets and back, in both framings. Nothing here has state.
#![forbid(unsafe_code)]

mod bytes;
pub mod classic;
mod describe;
pub mod native;
pub mod status;
#[cfg(test)]
mod tests;

pub use bytes::{Decoded, Malformed, Reader, Writer, varint_len, widen};
pub use describe::describe;

/// The largest datagram that is sent or received.
pub const MAX_DATAGRAM: usize = 2048;
/// The IPv4 and UDP headers, which take airtime too.
pub const IP_UDP_HEADERS: usize = 28;

/// The numbers that the two ends of a connection put in their packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Ids {
    pub own: u32,
    pub peer: u32,
}

/// A step in closing a connection, which both framings can carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseFrame {
    Shutdown,
    ShutdownAck,
    ShutdownComplete,
    Abort,
}

/// The sender's id in a packet of an open connection, by which a shared port finds the connection.
pub fn connection_id(datagram: &[u8]) -> Option<u32> {
    let mut reader = Reader::new(datagram);
    if native::is_native(datagram) {
        return native::Header::decode(&mut reader).ok().map(|header| header.id);
    }
    let header = classic::Header::decode(&mut reader).ok()?;
    let is_request = reader.u16().is_ok_and(classic::is_for_listener);
    (!is_request).then_some(header.validation)
}

/// Runs `write` on a new datagram.
pub fn datagram(write: impl FnOnce(&mut Writer)) -> Vec<u8> {
    let mut buffer = [0; MAX_DATAGRAM];
    let mut writer = Writer::new(&mut buffer);
    write(&mut writer);
    writer.written().to_vec()
}
