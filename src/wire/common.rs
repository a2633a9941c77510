//! What both framings have in common.

use super::bytes::Writer;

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

/// Runs `write` on a new datagram.
pub fn datagram(write: impl FnOnce(&mut Writer)) -> Vec<u8> {
    let mut buffer = [0; MAX_DATAGRAM];
    let mut writer = Writer::new(&mut buffer);
    write(&mut writer);
    writer.written().to_vec()
}
