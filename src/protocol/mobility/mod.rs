//! Connections that change their address, or their process.

mod legacy_keys;
mod roaming;

pub use legacy_keys::{LegacyKeyPair, LegacySecret};
pub use roaming::Roaming;
