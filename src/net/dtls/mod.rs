//! DTLS 1.2 beneath the protocol, as IHMC's library has it: a handshake with the listener's port,
//! then one record for each packet, in a session that goes on at the connection's own port.
//!
//! Sessions turn datagrams into datagrams; the caller moves them.

#[cfg_attr(not(feature = "dtls"), path = "absent.rs")]
mod engine;
mod gate;
#[cfg(feature = "dtls")]
mod linkage;
mod pacing;
mod record;
mod session;
#[cfg(all(test, feature = "dtls"))]
mod tests;

use std::path::PathBuf;

pub use engine::Context;
pub use gate::Gate;
pub use session::{Received, Session};

/// What a record adds to a packet: its header, AES-GCM's nonce, and the tag.
pub const OVERHEAD: u16 = 13 + 8 + 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

/// PEM files. The first two default to `client-cert.pem` and the like in the working directory.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Files {
    pub certificate: Option<PathBuf>,
    pub private_key: Option<PathBuf>,
    /// Without them the peer's certificate is not checked.
    pub authorities: Option<PathBuf>,
}
